"""Kim and Kim's eigenvalue plot: two phases fitted to the log excesses over every threshold.

Thousands of fits run side by side in the usual loop. Two phases have a density in closed form, and
each threshold sums over a hundred or so nodes, taken from Gauss rules that all thresholds share.
"""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from phjax._errors import InputError
from phjax.data.claims import ClaimsLike
from phjax.inference.optimise import loop
from phjax.inference.optimise.em import QuasiNewton
from phjax.inference.optimise.objective import Evaluation
from phjax.numerics.compression import gauss_rules
from phjax.numerics.logspace import TINY
from phjax.runtime.fusing import Loop
from phjax.runtime.mapping import Call, run_all
from phjax.runtime.programs import cached_jit
from phjax.runtime.threads import in_parallel, progress
from phjax.tail.order_statistics import Path
from phjax.tail.sample import descending

BARRIER = 1.22  # the line that the plot draws for KS·√k
MAX_THRESHOLDS = 100_000  # past this, they are spaced evenly in log k
_LEAST_EXCEEDANCES = 3
_NODES = 4  # of each Gauss rule
_BATCH = 256  # thresholds that are fitted side by side
_KS_POINTS = 512  # evenly spaced ranks at which the KS distance is read
_LARGEST_THETA = 40.0  # the bound on the logit and the logs of the rates
_LEAST_GAIN = 1e-6  # in log-likelihood over one phase, for the second to count
_GOOD_KS = 1  # a threshold's law fits if KS·√k is under this
# A stable stretch starts at so many exceedances or more, has so many thresholds, and mostly fits.
_STABLE_START = 15
_STABLE_THRESHOLDS = 10
_STABLE_SHARE = 0.9


@dataclass(frozen=True)
class EigenvaluePath(Path):
    """The result of `eigenvalue_path`: a `Path` of tail indices, with how well each law fits.

    Attributes:
        deleted: The number of losses at or below each threshold: Kim and Kim's horizontal axis.
        ks: Each fit's Kolmogorov–Smirnov distance, times the square root of its exceedances.
        log_likelihood: Each fit's log-likelihood, for the logs of the losses over the threshold.
        stable: The first and last number of exceedances of the steadiest stretch that fits, or
            None.
        estimate: The median tail index in that stretch, or None.
    """

    deleted: np.ndarray
    ks: np.ndarray
    log_likelihood: np.ndarray
    stable: tuple[int, int] | None
    estimate: float | None


def _both_phases(theta: Array, x: Array) -> tuple[Array, Array, Array, Array]:
    """The chance of each phase at x, times e^(slow·x); the second rate; and `slow`, the lesser one.

    θ is the logit of starting in the first phase, and the logs of the two rates.
    Passing from the first phase to the second adds rate₁·x·(1 − e^−g) / g, with
    g = |rate₂ − rate₁|·x. Without the factor e^(slow·x) the far tail would underflow.
    """
    alpha = jax.nn.sigmoid(theta[0])
    first, second = jnp.exp(theta[1:])
    slow = jnp.minimum(first, second)
    gap = jnp.abs(second - first) * x + TINY
    drop = jnp.expm1(-gap)
    ratio = jnp.where(gap < 1e-5, 1 - gap / 2, -drop / jnp.maximum(gap, 1e-5))
    in_second = alpha * first * x * ratio + jax.nn.sigmoid(-theta[0]) * jnp.where(
        first < second, 1 + drop, 1.0
    )
    return alpha * jnp.where(first < second, 1.0, 1 + drop), in_second, second, slow


def _log_likelihood(theta: Array, x: Array, weights: Array) -> Array:
    _, in_second, second, slow = _both_phases(theta, x)
    return weights @ (jnp.log(second * in_second) - slow * x)


class _Excesses(NamedTuple):
    """The likelihood of one threshold's log excesses, for the fitter to maximise."""

    x: Array
    weights: Array
    has_m_step: bool = False

    def evaluate(self, theta: Array) -> Evaluation:
        value, gradient = jax.value_and_grad(_log_likelihood)(theta, self.x, self.weights)
        sound = jnp.isfinite(value + gradient.sum()) & (jnp.abs(theta).max() < _LARGEST_THETA)
        value = jnp.where(sound, value, -jnp.inf)
        alpha = jax.nn.sigmoid(theta[0])
        exposure = 1 + self.weights.sum() * jnp.array([alpha * (1 - alpha), alpha, 0.1])
        return Evaluation(value, gradient, exposure, value)


@Loop
def _maximise(thetas: Array, x: Array, weights: Array, steps: Array) -> tuple[Array, Array]:
    """For each threshold and start: θ and its log-likelihood after so many steps."""

    def one(theta: Array, x: Array, weights: Array) -> tuple[Array, Array]:
        fitter = QuasiNewton()
        surface = _Excesses(x, weights)
        state = jax.lax.fori_loop(
            0,
            steps,
            lambda _, state: fitter.advance(surface, state, loop.TOLERANCE),
            fitter.before(surface, theta),
        )
        return state.theta, state.at.value

    return jax.vmap(one)(thetas, x, weights)


@cached_jit
def _survival(thetas: Array, x: Array) -> Array:
    in_first, in_second, _, slow = jax.vmap(_both_phases)(thetas, x)
    return (in_first + in_second) * jnp.exp(-slow[:, None] * x)


class _Rules:
    """Gauss rules for the runs of 4, 8, 16, ... consecutive order statistics."""

    def __init__(self, logs: np.ndarray) -> None:
        self.logs = logs
        sizes = _NODES << np.arange(max(int(np.log2(logs.size / _NODES)), 1))
        rules = [gauss_rules(logs[: logs.size // s * s].reshape(-1, s), _NODES) for s in sizes]
        self.sizes = sizes
        self.firsts = np.cumsum([0, *(len(nodes) for nodes, _ in rules)])
        self.nodes, self.weights = (np.concatenate(column) for column in zip(*rules, strict=True))

    def excesses(self, k: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Nodes and weights for the k largest. Runs are short near the threshold and the top."""
        end = k - k % _NODES
        rest = end[:, None] + np.arange(_NODES)
        nodes = [self.logs[np.minimum(rest, k[:, None] - 1)]]
        weights = [1.0 * (rest < k[:, None])]
        while end.any():
            room = np.maximum(np.minimum(2 * (k - end), 0.8 * end), _NODES)
            level = ((end[:, None] % self.sizes == 0) & (self.sizes <= room[:, None])).sum(1) - 1
            run = self.firsts[level] + np.maximum(end // self.sizes[level] - 1, 0)
            nodes.append(np.where(end[:, None] > 0, self.nodes[run], self.logs[0]))
            weights.append(self.weights[run] * (end[:, None] > 0))
            end = np.maximum(end - self.sizes[level], 0)
        return np.hstack(nodes) - self.logs[k, None], np.hstack(weights)


def _starts(logs: np.ndarray, k: np.ndarray, mean: np.ndarray) -> np.ndarray:
    """θ of shape (starts, thresholds, 3), in units of the mean excess."""
    fixed = [(-2.5, -0.7, 0.15), (0.0, -0.3, 1.0), (2.5, 0.1, 2.0), (1.0, 0.4, 0.7)]
    starts = [np.tile(start, (k.size, 1)) for start in fixed]
    # These starts have a fast phase for the few losses nearest the threshold.
    for rank, odds in ((1, 1.0), (4, 0.25), (1, 100.0), (20, 0.05)):
        nearest = (logs[np.maximum(k - rank, 0)] - logs[k]) / mean
        fast = np.log(np.maximum(1.5 / nearest, 3.0))
        starts.append(np.column_stack([np.log(odds * k), 0 * fast, fast]))
    return np.array(starts)


def _fit(rules: _Rules, k: np.ndarray, width: int) -> np.ndarray:
    """Rows of tail index, KS·√k and log-likelihood, for one batch of thresholds."""
    progress(f"Eigenvalue plot, at {k[0]:,} exceedances")
    logs = rules.logs
    rows = np.arange(k.size)
    x, weights = (np.pad(a, [(0, 0), (0, width - a.shape[1])]) for a in rules.excesses(k))
    mean = (x * weights).sum(1) / k
    x = x / mean[:, None]

    def improved(starts: Iterable[np.ndarray], steps: int) -> tuple[np.ndarray, np.ndarray]:
        """θ and the log-likelihood after so many steps from each start, the best first."""
        each = [(start, x, weights, np.asarray(steps)) for start in starts]
        runs = run_all([Call(_maximise, arguments, False, x.size // 8) for arguments in each])
        thetas, values = map(np.array, zip(*runs, strict=True))
        order = np.argsort(-values, 0)
        return thetas[order, rows], values[order, rows]

    thetas, _ = improved(_starts(logs, k, mean), 14)
    thetas, _ = improved(thetas[:2], 25)
    # Neighbouring thresholds have nearly the same optima, so each tries those that others found.
    thetas, _ = improved([thetas[0], *(np.roll(thetas[0], i, 0) for i in (-2, 2))], 12)
    (theta, *_), (value, *_) = improved(thetas[:1], 30)

    # Where a second phase adds nothing its rate is arbitrary, and the fit is Hill's.
    theta = np.where((value + k < _LEAST_GAIN)[:, None], [-_LARGEST_THETA, 0.0, 0.0], theta)
    ranks = np.minimum(
        (np.arange(_KS_POINTS) * np.maximum(k, _KS_POINTS)[:, None]) // _KS_POINTS, k[:, None] - 1
    )
    model = np.asarray(_survival(theta, (logs[ranks] - logs[k, None]) / mean[:, None]))
    ks = (np.abs(model - (ranks + 0.5) / k[:, None]).max(1) + 0.5 / k) * np.sqrt(k)
    index = np.exp(theta[:, 1:].min(1)) / mean
    return np.column_stack([index, ks, np.maximum(value, -k) - k * np.log(mean)])


def _stable(
    k: np.ndarray, index: np.ndarray, ks: np.ndarray
) -> tuple[tuple[int, int] | None, float | None]:
    """Of the stretches from k to 2k that mostly fit, the one whose estimates vary least.

    The estimates' own error is added to their spread, so that a short calm stretch does not win.
    """
    stretches = []
    starts = np.geomspace(_STABLE_START, max(k[-1] / 2, _STABLE_START), 60)
    for first in np.unique(starts.astype(int)):
        in_window = (k >= first) & (k <= 2 * first)
        if (
            in_window.sum() >= _STABLE_THRESHOLDS
            and np.mean(ks[in_window] < _GOOD_KS) >= _STABLE_SHARE
        ):
            low, middle, high = np.quantile(np.log(index[in_window]), [0.1, 0.5, 0.9])
            ends = int(k[in_window][0]), int(k[in_window][-1])
            stretches.append((high - low + 1 / np.sqrt(first), ends, float(np.exp(middle))))
    return min(stretches)[1:] if stretches else (None, None)


def eigenvalue_path(y: ClaimsLike, shift: bool | float = False) -> EigenvaluePath:
    """Kim and Kim's estimate of the tail index: a 2-phase LogPH law, fitted above each loss.

    It goes down to 3 exceedances. Losses that equal a threshold are left out of its fit.

    Args:
        y: An array of losses, or `Claims` that are exact and have at most one truncation point.
        shift: An amount to take from every loss first, or True for the smallest loss. It is for
            data that begin above 0 for another reason than truncation.

    Returns:
        An `EigenvaluePath`, with an estimate for each threshold.
    """
    losses = descending(y, "The eigenvalue plot")
    location = losses[-1] if shift is True else float(shift)
    if not np.isfinite(location):
        raise InputError(f"shift = {shift} is not allowed. Give True, or an amount.")
    logs = np.log(descending(np.maximum(losses - location, 0), "The eigenvalue plot"))
    k = np.arange(_LEAST_EXCEEDANCES, logs.size)
    if k.size > MAX_THRESHOLDS:
        k = np.unique(np.geomspace(_LEAST_EXCEEDANCES, k[-1], MAX_THRESHOLDS).astype(int))
    above = np.searchsorted(-logs, -logs[k])
    k = k[above >= _LEAST_EXCEEDANCES]
    above = above[above >= _LEAST_EXCEEDANCES]
    if not k.size:
        raise InputError(
            f"No threshold has {_LEAST_EXCEEDANCES} losses above it. The eigenvalue plot needs "
            "more claims."
        )
    distinct, which = np.unique(above, return_inverse=True)
    rules = _Rules(logs)
    batches = np.resize(distinct, (-(-distinct.size // _BATCH), _BATCH))
    width = -(-max(rules.excesses(batch)[0].shape[1] for batch in batches) // 16) * 16
    fits = np.concatenate(in_parallel(lambda batch: _fit(rules, batch, width), batches))
    index, ks, value = fits[which].T
    thresholds = np.exp(logs[k]) + location
    return EigenvaluePath(k, thresholds, index, losses.size - k, ks, value, *_stable(k, index, ks))
