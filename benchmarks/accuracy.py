"""Every value of the high-precision reference cases, as a share of its tolerance.

Run as `python -m benchmarks.accuracy [ID PREFIX ...]`. It needs ../shared/reference.
"""

import json
import sys
from pathlib import Path

import phjax  # isort: skip  (turns on float64)
import jax
import numpy as np

REFERENCE = Path(__file__).resolve().parents[2] / "shared/reference/distributions.json"
FAMILIES = {
    "ph": phjax.PhaseType,
    "logph": phjax.LogPH,
    "pareto": phjax.MatrixPareto,
    "weibull": phjax.MatrixWeibull,
    "lognormal": phjax.MatrixLognormal,
    "loglogistic": phjax.MatrixLoglogistic,
    "gompertz": phjax.MatrixGompertz,
    "gev": phjax.MatrixGEV,
}


def worst(found, expected, scale):
    found, expected = np.asarray(found, float), np.asarray(expected, float)
    with np.errstate(all="ignore"):
        error = np.where(found == expected, 0.0, np.abs(found - expected) / scale(expected))
    return float(np.nan_to_num(error, nan=np.inf).max())


def errors(case):
    """Each kind of value's worst error over its tolerance: it passes at 1 or less."""
    family, y = FAMILIES[case["family"]], np.array(case["y"])
    law = family(case["alpha"], case["T"], **case["params"])
    logs = {"logpdf": law.log_prob(y), "logsf": law.log_sf(y), "logcdf": law.log_cdf(y)}
    result = {k: worst(v, case[k], lambda x: 1e-9 * np.maximum(1, abs(x))) for k, v in logs.items()}
    others = {
        "quantiles": (law.quantile(case["quantiles"]["levels"]), case["quantiles"]["values"]),
        "moments": ([law.mean(), law.moment(2)], [case["mean"], case["second_moment"]]),
    }
    if case["tail_index"] is not None:
        others["tail_index"] = law.tail_index(), case["tail_index"]
    result |= {k: worst(*pair, lambda x: 1e-7 * abs(x)) for k, pair in others.items()}
    if "grad" in case:
        given = {"alpha": np.array(case["alpha"]), "T": np.array(case["T"]), **case["params"]}
        found = jax.jit(jax.grad(lambda free: family(**free).log_prob(y).sum()))(given)
        expected = {**case["grad"], **case["grad"]["params"]}
        found, expected = (
            np.concatenate([np.ravel(x[k]) for k in given]) for x in (found, expected)
        )
        result["grad"] = worst(found, expected, lambda x: 1e-6 * abs(x).max())
    return result


def main():
    largest, failed = {}, 0
    for case in json.loads(REFERENCE.read_text())["cases"]:
        if case["id"].startswith(tuple(sys.argv[1:] or [""])):
            found = errors(case)
            largest |= {k: max(v, largest.get(k, 0)) for k, v in found.items()}
            if bad := {k: v for k, v in found.items() if v > 1}:
                failed += 1
                print("FAILED", case["id"], bad, flush=True)
            jax.clear_caches()
    print("Worst error / tolerance:", {k: float(f"{v:.2g}") for k, v in largest.items()})
    sys.exit(failed > 0)


if __name__ == "__main__":
    main()
