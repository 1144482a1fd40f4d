"""What the benchmarks share."""

import time
from pathlib import Path

import jax

import phjax

DATA = Path(__file__).resolve().parents[2] / "shared/data"


def losses(name):
    return phjax.read_claims(DATA / name).losses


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
