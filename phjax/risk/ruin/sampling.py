"""Ruin methods that run on the host: simulation, and a phase-type law for the ladder heights."""

import jax
import numpy as np
from jax import Array

from phjax.numerics.chain import Chain
from phjax.risk.ruin.formulas import CERTAIN, of_ladder_chain
from phjax.risk.totals import lattice
from phjax.risk.totals.sampling import Quantiles, check_work
from phjax.runtime.programs import cached_jit
from phjax.runtime.threads import progress

# The laws that are mixed to fit the ladder heights.
_EXPONENTIALS = 22
_ERLANGS = 6


def _share_ruined(deficits: np.ndarray, u: np.ndarray) -> np.ndarray:
    """The share of paths that are ruined, with Clopper and Pearson's 95% bounds."""
    from scipy.special import betaincinv

    n = deficits.size
    k = n - np.searchsorted(np.sort(deficits), u, "right")
    lower = np.where(k > 0, betaincinv(np.maximum(k, 1), n - k + 1, 0.025), 0.0)
    return np.array(
        [k / n, lower, np.where(k < n, betaincinv(k + 1, np.maximum(n - k, 1), 0.975), 1.0)]
    )


def forever(
    heights: lattice.Integral, rho: float, u: np.ndarray, paths: int, rng: np.random.Generator
) -> np.ndarray:
    """Simulate the largest deficit ever, as a geometric sum of ladder heights."""
    if rho >= CERTAIN:
        return np.ones((3, *u.shape))
    check_work(paths / (1 - rho))
    deficits = np.zeros(paths)
    live = np.arange(paths)
    height = Quantiles(heights)
    while (live := live[(rng.random(live.size) < rho) & (deficits[live] <= u.max())]).size:
        progress()
        deficits[live] += height(1 - rng.random(live.size))
    return _share_ruined(deficits, u)


def within(
    claim: lattice.Integral,
    premium: float,
    claims: float,
    u: np.ndarray,
    paths: int,
    rng: np.random.Generator,
) -> np.ndarray:
    """Simulate paths over a horizon that brings this premium, and so many claims on average."""
    check_work(paths * claims)
    earned, paid, deficits = np.zeros((3, paths))
    live = np.arange(paths)
    amount = Quantiles(claim)
    while live.size:
        progress()
        earned[live] += rng.exponential(premium / claims, live.size)
        live = live[(earned[live] <= premium) & (deficits[live] <= u.max())]
        paid[live] += amount(1 - rng.random(live.size))
        deficits[live] = np.maximum(deficits[live], paid[live] - earned[live])
    return _share_ruined(deficits, u)


def by_phase_type(heights: lattice.Integral, rho: float, u: np.ndarray) -> np.ndarray:
    """Fit exponential and Erlang phases to the ladder heights, and use the matrix formula.

    An error of at most ε in their survival function moves ruin by at most ε·ρ / (1 − ρ).
    """
    from scipy.optimize import nnls
    from scipy.special import gammaincc

    if rho >= CERTAIN:
        return np.ones((3, *u.shape))
    x = heights.knots
    sf = heights.values
    middle = max(x[np.argmax(sf <= max(0.5, sf[-1]))], x[1])
    shapes = np.repeat([1, 3], [_EXPONENTIALS, _ERLANGS])
    means = np.append(
        np.geomspace(middle / 30, 10 * max(x[-1], middle), _EXPONENTIALS),
        middle * np.geomspace(0.3, 5, _ERLANGS),
    )
    basis = gammaincc(shapes, x[:, None] * shapes / means)
    scale = 1 / (sf + 1e-6)
    weights = nnls(basis * scale[:, None], sf * scale, maxiter=5000)[0] + 1e-30
    weights /= weights.sum()
    block = np.repeat(np.arange(shapes.size), shapes)
    rates = (shapes / means)[block]
    last = np.diff(block, append=-1) != 0
    alpha = weights[block] * (np.diff(block, prepend=-1) != 0)
    ladder = Chain(alpha, np.diag((rates * ~last)[:-1], 1), rates * last)
    value = np.asarray(_at_each(ladder, rho, u.ravel())).reshape(u.shape)
    error = np.abs(basis @ weights - sf).max() * rho / (1 - rho)
    return np.array([value, np.maximum(value - error, 0), np.minimum(value + error, 1)])


@cached_jit
def _at_each(ladder: Chain, rho: Array, u: Array) -> Array:
    return jax.vmap(lambda u: of_ladder_chain(ladder, rho, u))(u)
