"""The default `--bayes` on real claims, once compiled: its CPU time, and whether it converges.

Run as `python -m benchmarks.sampler files`, or `samples [COUNT]`. It needs ../shared/data.
"""

import itertools
import sys
import time
import warnings

import phjax  # isort: skip  (turns on float64)
import jax.monitoring
import numpy as np

from benchmarks.timing import DATA, verdict
from phjax.runtime.threads import listening

FILES = (
    "danish danish2492 secura soa_medical aus_bodily_injury french_motor norwegian_fire us_motor "
    "belgian_motor belgian_fire us_injury liability_limits"
)


def _note(event, seconds, **_):
    if event.endswith("backend_compile_duration"):
        COMPILING.append(seconds)


COMPILING = []
jax.monitoring.register_event_duration_secs_listener(_note)


def claims_of(name):
    with warnings.catch_warnings(action="ignore"):
        return phjax.read_claims(DATA / f"{name}.csv", limit="Limit" if "limits" in name else None)


def indexed_norwegian():
    """1983 to 1992 in the money of 2012, each year above its own threshold."""
    (year, loss), prices = (
        np.loadtxt(DATA / f"norwegian_{name}.csv", delimiter=",", skiprows=1).T
        for name in ("fire", "prices")
    )
    factor, kept = 100 / np.interp(year, *prices), (year >= 1983) & (year <= 1992)
    return phjax.Claims(loss * factor, truncated_below=500 * factor)[kept]


def timed(label, claims):
    """A run that had to compile is made again."""
    began, said = time.process_time(), []
    COMPILING.clear()
    with listening(said.append):
        post = phjax.analyse(claims, bayes=True).posterior
    if sum(COMPILING) > 0.5:
        return timed(label, claims)
    retries = sorted({text.partition("sampling ")[2] for text in said if "attempt" in text})
    spent = time.process_time() - began
    parts = (
        f"{p.weight:.0%} {p.name} ({p.statistics['n_steps'].mean():.0f} steps; {p.health})"
        for p in post.parts
    )
    print(
        f"{label}: {spent:.1f} CPU s, converged {post.converged}, retries {retries}",
        *(warning for warning in post.warnings if warning.code == "model-dropped"),
        *parts,
        sep="\n    ",
        flush=True,
    )
    return spent


def main():
    if sys.argv[1] == "files":
        timed("indexed Norwegian", indexed_norwegian())
        for name in sys.argv[2:] or FILES.split():
            timed(name, claims_of(name))
        return
    names, times = itertools.cycle(FILES.split()), []
    for seed, name in zip(range(int(sys.argv[2]) if sys.argv[2:] else 100), names, strict=False):
        claims, rng = claims_of(name), np.random.default_rng([150, seed])
        rows = rng.permutation(len(claims))[: rng.choice([300, 1000, 5000])]
        times.append(timed(f"{name}, {rows.size} claims", claims[rows]))
    verdict(
        f"The slowest over the median of {np.median(times):.0f} s",
        max(times) / np.median(times),
        5,
        True,
    )


if __name__ == "__main__":
    main()
