"""What the benchmarks share."""

import time
from pathlib import Path

import jax
import numpy as np

import phjax

DATA = Path(__file__).resolve().parents[2] / "shared/data"


def losses(name):
    return phjax.read_claims(DATA / name).losses


def simulated(rng, size=2000):
    """Claims from one to three lognormal, gamma or Lomax laws."""
    kinds = (
        lambda n: rng.lognormal(0, rng.uniform(0.4, 1.5), n),
        lambda n: rng.gamma(rng.uniform(0.7, 4), 0.5, n),
        lambda n: rng.pareto(rng.uniform(1.2, 3), n),
    )
    counts = rng.multinomial(size, rng.dirichlet(np.full(rng.integers(1, 4), 2.0)))
    return np.concatenate([rng.lognormal(0, 1.2) * kinds[rng.integers(3)](n) for n in counts])


def data_sets(count):
    """Of 200 to 3,000 claims, in many units. A quarter have a threshold, and a quarter a limit."""
    sets = []
    for i, rng in enumerate(np.random.default_rng(0).spawn(count)):
        y = simulated(rng, rng.integers(200, 3001)) * 10 ** rng.uniform(0, 6)
        low, high = np.quantile(y, [0.1, 0.98])
        if i % 4 == 2:
            sets.append(phjax.Claims(y[y > low], truncated_below=low))
        elif i % 4 == 3:
            sets.append(phjax.Claims(np.minimum(y, high), censored=y > high))
        else:
            sets.append(phjax.Claims(y))
    return sets


def seconds(function, repeats=1):
    """The shortest of some runs, waiting for JAX to finish."""
    found = []
    for _ in range(repeats):
        began = time.perf_counter()
        jax.block_until_ready(function())
        found.append(time.perf_counter() - began)
    return min(found)


def verdict(label, ratio, target, at_most=False):
    met = ratio <= target if at_most else ratio >= target
    print(
        f"{label}: {ratio:,.1f}× (target {'≤' if at_most else '≥'} {target}: "
        f"{'met' if met else 'MISSED'})",
        flush=True,
    )
