"""Each fitter against the best fits known, for three seeds. It needs ../shared.

Run as `python -m benchmarks.optima`.
"""

import json
from pathlib import Path

import phjax

SHARED = Path(__file__).resolve().parents[2] / "shared"


def problem(known):
    claims = phjax.read_claims(
        SHARED / "data" / known["file"], known["column"], censored=known["censored"]
    )
    claims = claims[claims.losses > (known["only_above"] or 0)]
    return claims, phjax.Model(known["family"], known["phases"], fixed=known["fixed"])


def main():
    print("Least gain over the best known log-likelihood: auto, EM, gradient; seconds for auto")
    for known in json.loads((SHARED / "reference/best_fits.json").read_text()):
        claims, model = problem(known)
        fits = [
            [phjax.fit(claims, model, m, seed) for seed in range(3)]
            for m in ("auto", "em", "gradient")
        ]
        gains = (min(fit.log_likelihood for fit in own) - known["log_likelihood"] for own in fits)
        print(
            f"{known['file']:21}{model.name:31}",
            *(f"{x:8.3f}" for x in gains),
            f"{fits[0][-1].seconds:6.2f}",
            flush=True,
        )


if __name__ == "__main__":
    main()
