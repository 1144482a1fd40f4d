"""Confidence intervals for any function of a fitted law."""

import contextlib
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from phjax.distributions.core.law import Law
from phjax.inference.optimise.curvature import information, whitening
from phjax.inference.optimise.race import lifted
from phjax.inference.optimise.solution import Solution
from phjax.inference.stacked import over_laws, stacked
from phjax.models.core.space import ParameterSpace, Position
from phjax.models.regression.portfolio import Mix
from phjax.numerics.logspace import TINY
from phjax.numerics.tracing import PyTree
from phjax.risk.results import Estimate
from phjax.runtime.threads import in_parallel, progress

_NO_INDEX = 0.01, 1000.0  # a tail index beyond these is as good as 0, or inf
_FAR = 100.0  # a bound so many times from the estimate has followed the tail index to its end
_NOISE = 4.0  # the log-likelihood that one more phase or component can gain by chance
_DELTA_STEP = 1e-4  # of the differences that give a figure's slope
_PROFILE_STEP = 1e-6  # likewise
# The least curvature that a flat direction is given.
_DELTA_FLOOR = 1e-4
_PROFILE_FLOOR = 0.25
_FLOORS = 10.0 ** np.arange(-1.5, -7, -0.5)  # to which probabilities of 0 may be raised
_CHEAP = 0.1  # the share of the room above the cut that raising them may cost
# Shortfalls in log-likelihood.
_ON_THE_CUT = 2e-3
_FAR_OUTSIDE = 30
_WALL = 1e3  # the height that SLSQP is shown where a figure has no finite logarithm
_SLSQP = {"maxiter": 60, "ftol": 2e-4}
_LAWS_AT_ONCE = 12


class _Measure:
    """The function, flattened and followed by the tail index, at many θ of one space.

    In a regression it is of the reference risk, or else of a `mix` of risks.
    """

    def __init__(
        self, solution: Solution, function: Callable[..., PyTree], arguments: tuple, mix: Mix | None
    ) -> None:
        self.mix = mix
        self.solution = solution
        self.function = _WithIndex(function)
        self.arguments = arguments
        values, index = self._raw(solution.best.point.space, solution.best.point.theta[None])
        self.shape = values.shape[1:]
        self.estimate = np.append(values, index)
        # Positive figures are worked in logs, which suits their skew and keeps bounds positive.
        self.logged = self.estimate > 0

    def _raw(self, space: ParameterSpace, thetas: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        with np.errstate(all="ignore"):
            laws = stacked(self.solution.model, space, thetas, self.solution.summary)
            if self.mix:
                laws = self.mix.law(self.solution.model.predictor(laws, space.entries(thetas)))
        return over_laws(self.function, laws, *self.arguments, size=_LAWS_AT_ONCE)

    def __call__(self, space: ParameterSpace, thetas: np.ndarray) -> np.ndarray:
        values, index = self._raw(space, thetas)
        return np.column_stack([values.reshape(len(thetas), -1), index])

    def at(self, point: Position) -> np.ndarray:
        return self(point.space, point.theta[None])[0]

    def bounds(self, lower: np.ndarray, upper: np.ndarray) -> Estimate:
        value, lower, upper = (x[:-1].reshape(self.shape) for x in (self.estimate, lower, upper))
        return Estimate(value, lower, upper)


class _WithIndex(NamedTuple):
    function: Callable[..., PyTree]

    def __call__(self, law: Law, *arguments: object) -> PyTree:
        return jnp.asarray(self.function(law, *arguments), float), law.tail_index().min()


def key_of(seed: int, i: int) -> Array:
    """The random key of the i-th simulated sample."""
    bits = jax.device_put(np.random.SeedSequence([seed, i]).generate_state(2))
    return jax.random.wrap_key_data(bits, impl="threefry2x32")


def normal_point(level: float) -> float:
    """The standard errors on each side of a normal interval of this level."""
    from statistics import NormalDist

    return NormalDist().inv_cdf((1 + level) / 2)


def _root(solution: Solution, point: Position, floor: float) -> np.ndarray:
    """The whitening at a point. Adding a constant to logits changes nothing, so it is left out."""
    free = point.space.active.copy()
    for name in point.space.simplexes:
        places = point.indices(name)
        free[places[np.argmax(np.where(free[places], point.theta[places], -np.inf))]] = False

    def gradient(theta: np.ndarray) -> np.ndarray:
        return np.asarray(solution.at(Position(point.space, theta)).gradient)

    return whitening(information(gradient, point.theta, free), free, floor)


def covariance(solution: Solution) -> np.ndarray:
    """The inverse observed information in θ."""
    root = _root(solution, solution.best.point, _DELTA_FLOOR)
    return root @ root.T


def delta(
    solution: Solution,
    function: Callable[..., PyTree],
    level: float,
    *arguments: object,
    mix: Mix | None = None,
) -> Estimate:
    """The normal approximation at the optimum."""
    measure = _Measure(solution, function, arguments, mix)
    point = solution.best.point
    root = _root(solution, point, _DELTA_FLOOR)
    values = measure(point.space, point.theta + _DELTA_STEP * np.vstack([root.T, -root.T]))
    finite = np.isfinite(measure.estimate)
    estimate = measure.estimate
    with np.errstate(all="ignore"):
        slopes = np.subtract(*np.split(values, 2)) / (2 * _DELTA_STEP)
        reach = normal_point(level) * np.linalg.norm(slopes, axis=0)
        ends = [
            np.where(measure.logged, estimate * np.exp(side / estimate), estimate + side)
            for side in (-reach, reach)
        ]
    lower = np.where(finite & ~np.isnan(ends[0]), ends[0], np.where(measure.logged, 0.0, -np.inf))
    return measure.bounds(lower, np.where(finite & ~np.isnan(ends[1]), ends[1], np.inf))


def bootstrap(
    solution: Solution,
    function: Callable[..., PyTree],
    level: float,
    resamples: int,
    *arguments: object,
    mix: Mix | None = None,
) -> Estimate:
    """Percentiles over refits to resampled rows; for a series, to ones simulated from the fit."""
    measure = _Measure(solution, function, arguments, mix)
    claims = solution.claims

    def one(i: int) -> np.ndarray:
        progress(f"Bootstrap {i + 1} of {resamples}" if i % 20 == 0 else None)
        if claims._is_series:
            sample = solution.law(solution.best.point).replicate(key_of(solution.seed, i), claims)
            return measure.at(solution.refit(sample).point)
        rng = np.random.default_rng([solution.seed, i])
        counts = rng.multinomial(max(round(claims.n), 1), claims.weights / claims.weights.sum())
        return measure.at(solution.refit(claims._reweighted(counts)).point)

    values = np.array(in_parallel(one, range(resamples)))
    levels = (1 - level) / 2, (1 + level) / 2
    return measure.bounds(*np.quantile(values, levels, 0, method="inverted_cdf"))


def profile(
    solution: Solution,
    function: Callable[..., PyTree],
    level: float,
    *arguments: object,
    mix: Mix | None = None,
) -> Estimate:
    """The function's range over the laws whose log-likelihood is within χ²/2 of the best.

    That set has several pieces, so the search starts from each optimum, and from smaller fits
    with a faint slow phase added. The tail index goes first: its extremes are where moments end.
    """
    progress("Profiling the likelihood")
    measure = _Measure(solution, function, arguments, mix)
    best = solution.best.point
    cut = solution.at(best).value - normal_point(level) ** 2 / 2
    starts = [optimum.point for optimum in solution.result.optima]
    if below := solution.result.below:
        # Spare phases buy a little likelihood by chasing noise, which must not raise the bar.
        gain = solution.best.value - below.optima[0].value
        cut -= gain if gain < _NOISE else 0.0
        smaller = below.optima[0].point
        faint = solution.model.slower_starts(smaller, solution.summary)
        starts += solution.model.positions(faint, solution.summary, smaller)
    starts = [_off_boundary(solution, p, cut) for p in starts if solution.at(p).value > cut]
    known = [(p, measure.at(p)) for p in starts]
    size = measure.estimate.size

    def push(task: tuple[int, int]) -> list[tuple[Position, np.ndarray]]:
        j, sign = task
        if any(sign * values[j] == np.inf for _, values in known):
            return []
        usable = [i for i, (_, values) in enumerate(known) if np.isfinite(values[j])]
        furthest = sorted(usable, key=lambda i: -sign * known[i][1][j])[:1]
        chosen = {*[i for i in usable if i < len(starts)][:3], *furthest}
        return [_extreme(measure, known[i][0], j, sign, cut) for i in sorted(chosen)]

    for columns in ([size - 1], range(size - 1)):
        tasks = [(j, sign) for j in columns for sign in (-1, 1)]
        known += [extreme for side in in_parallel(push, tasks) for extreme in side]
    values = np.array([measure.estimate, *(values for _, values in known)])
    lower = np.nanmin(values, 0)
    upper = np.nanmax(values, 0)
    # A figure is open where it follows the tail index to its end. Another far bound may be real.
    if lower[-1] < _NO_INDEX[0] < measure.estimate[-1]:
        lower = np.where(measure.logged & (lower < measure.estimate / _FAR), 0.0, lower)
        upper = np.where(measure.logged & (upper > measure.estimate * _FAR), np.inf, upper)
    if upper[-1] > _NO_INDEX[1]:
        upper = np.where(values.max(0) == values[:, -1].max(), np.inf, upper)
    return measure.bounds(lower, upper)


def _off_boundary(solution: Solution, point: Position, cut: float) -> Position:
    """The point with probabilities of 0 raised, as far as is cheap, to where they can move."""
    value = solution.at(point).value
    for floor in _FLOORS:
        raised = lifted(point, floor)
        if value - solution.at(raised).value < _CHEAP * (value - cut):
            return raised
    return point


def _extreme(
    measure: _Measure, start: Position, j: int, sign: int, cut: float
) -> tuple[Position, np.ndarray]:
    """The furthest point of the set that SLSQP meets, pushing one figure one way."""
    from scipy.optimize import minimize

    solution = measure.solution
    space = start.space
    root = _root(solution, start, _PROFILE_FLOOR)
    size = root.shape[1]
    best = (start, measure.at(start))
    seen = {}

    def look(v: np.ndarray) -> tuple[Any, ...]:
        nonlocal best
        if (key := v.tobytes()) not in seen:
            point = Position(space, start.theta + root @ v)
            at = solution.at(point)
            if at.value < cut - _FAR_OUTSIDE:  # the constraint alone sends the step back
                return _WALL, np.zeros(size), max(at.value - cut, -1e6), np.zeros(size)
            steps = np.vstack([np.zeros(len(root)), _PROFILE_STEP * root.T])
            values = measure(space, point.theta + steps)
            if at.value > cut - _ON_THE_CUT and sign * values[0, j] > sign * best[1][j]:
                best = point, values[0]
            with np.errstate(all="ignore"):
                heights = -sign * (np.log(values[:, j]) if measure.logged[j] else values[:, j])
                slope = (heights[1:] - heights[0]) / _PROFILE_STEP
            slope = np.nan_to_num(slope, posinf=0, neginf=0)
            height = np.nan_to_num(heights[0], nan=_WALL, posinf=_WALL, neginf=-_WALL)
            seen[key] = height, slope, at.value - cut, at.gradient @ root
        return seen[key]

    def stop(v: np.ndarray) -> None:
        value = best[1][j]
        index = best[1][-1]
        ended = value == index and (index < _NO_INDEX[0] if sign < 0 else index > _NO_INDEX[1])
        if ended or sign * value == np.inf:
            raise StopIteration

    origin = np.zeros(size)
    height, slope, _, _ = look(origin)
    unit = max(float(np.linalg.norm(slope)), 1e-3 if measure.logged[j] else TINY)
    with contextlib.suppress(StopIteration):
        minimize(
            lambda v: ((look(v)[0] - height) / unit, look(v)[1] / unit),
            origin,
            jac=True,
            method="SLSQP",
            constraints={"type": "ineq", "fun": lambda v: look(v)[2], "jac": lambda v: look(v)[3]},
            options=_SLSQP,
            callback=stop,
        )
    return best
