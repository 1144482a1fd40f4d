"""The total loss of a period's claims."""

import copy
import dataclasses
import functools
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np
from jax import Array

from phjax._errors import InputError
from phjax._runtime import in_parallel, progress
from phjax.distributions import checks
from phjax.distributions.base import Distribution
from phjax.distributions.checks import Numbers
from phjax.risk import annual, measures, totals
from phjax.risk.counts import Counts, DrawnCounts, Poisson
from phjax.risk.frequency import FrequencyLike, counts_for
from phjax.risk.jumps import common_step
from phjax.risk.lattice import NOISE
from phjax.risk.layers import checked_layer
from phjax.risk.results import Estimate, summarise, warn
from phjax.risk.severity import Severity
from phjax.risk.sources import Source, is_posterior

METHODS = ("exact", "simulation", "asymptotic", "discard")
MAX_FREQUENCY = 1e7
_FIRST_CELLS, _MOST_CELLS = 1 << 10, 1 << 22
_MANY_CLAIMS = 1e4  # past this, a grid from 0 would be too coarse for one claim
_TOLERANCE, _TOLERANCE_OF_A_DRAW = 1e-4, 1e-3  # the relative change at the last refinement
_LARGE_ERROR, _LARGE_SIMULATED_ERROR = 0.01, 0.1  # relative errors past which a figure warns
_MOST_HEAVY_CLAIMS = 0.1  # expected in a period; past this, corrected discard warns
_MOST_FROM_OTHERS = 0.05  # the smaller claims' sum over the amount; past this, the asymptotic warns
_LARGEST_SIMULATED = 1e20  # typical payments; a larger claim is simulated as this
_WIDEST_GRID = 1e250  # a quantile beyond it counts as infinite
_MOST_REGRIDS = 300  # in the search for a grid that holds a quantile
_Z = 1.96  # a simulation's bounds are 95%
_Figure = tuple[float, float]  # a value and its error


class _Curve(NamedTuple):
    """The chance that the total exceeds 0, and then the middle of each cell of width `step`."""

    amounts: np.ndarray
    tail: np.ndarray
    step: float


class Aggregate:
    """The law of the total of a period's claims. `aggregate` makes it.

    For a posterior each method returns draws, and `predictive` mixes them into one law. Every risk
    measure takes it, as its `distribution`.

    With `full_output=True`, each method returns an `Estimate`. For a law, its bounds are the change
    at the last refinement of the grid, or a simulation's 95% interval.

    Args:
        severity: The law of the payment on one claim.
        counts: The law of the number of claims.
        method: How the total is computed, as in `aggregate`.
        samples: The number of periods to simulate.
        seed: Fixes the simulation.
    """

    def __init__(
        self, severity: Severity, counts: Counts | DrawnCounts, method: str, samples: int, seed: int
    ) -> None:
        self._severity, self._counts, self._method = severity, counts, method
        self._samples, self._seed = samples, seed
        self._by_draw = is_posterior(severity.source)
        self._tolerance = _TOLERANCE_OF_A_DRAW if self._by_draw else _TOLERANCE
        self._typical = severity.typical
        self._draw_count = severity.count
        self._jumps = [severity.jumps(draw, counts._at(draw)) for draw in range(self._draw_count)]
        atoms = np.unique(np.concatenate([one.amounts for one in self._jumps]))
        self._has_atoms = atoms.size > 0
        self._jump_steps = common_step(atoms), severity.layer[1]  # jumps lie at their multiples
        self._floors = functools.cache(lambda draw: severity.floor(draw, counts._at(draw)))
        self._years = functools.cache(self._simulate)

    @property
    def predictive(self) -> "Aggregate":
        """One law for next year's total, in which the parameters are drawn once for the year."""
        mixed = copy.copy(self)
        mixed._by_draw = False
        return mixed

    @functools.cached_property
    def distribution(self) -> Distribution:
        """The total as a law like any other, by FFT; for a posterior, the predictive law."""
        if self._method == "discard":
            raise InputError("Corrected discard gives no whole law. Use method='exact'.")
        curve = annual.curve_of(self._severity, self._counts, np.array([[0.0, np.inf]]))
        return annual.law_of(curve, self._severity, self._counts, 0.0, np.inf)

    def sample(self, key: Array, sample_shape: int | tuple[int, ...] = ()) -> Array:
        """Independent totals from `distribution`, of shape `sample_shape`, by a JAX `key`."""
        return self.distribution.sample(key, sample_shape)

    def _simulate(self, draws: Sequence[int]) -> np.ndarray:
        years, top = -(-self._samples // self._draw_count), _LARGEST_SIMULATED * self._typical
        rngs = (np.random.default_rng([self._seed, draw]) for draw in draws)
        simulated = [
            totals.simulated(self._severity, d, self._counts._at(d), years, rng, top)
            for d, rng in zip(draws, rngs, strict=True)
        ]
        return np.sort(np.concatenate(simulated))

    def _floor(self, draws: Sequence[int]) -> tuple[float, float]:
        """Where the grid may start, and its least width. Both are 0 unless claims are very many."""
        if self._method != "exact" or self._counts.mean < _MANY_CLAIMS:
            return 0.0, 0.0
        floor, margin = min(self._floors(draw) for draw in draws)
        return floor, 2 * margin * (floor > 0)

    def _curve(self, draws: Sequence[int], top: float, size: int, floor: float = 0.0) -> _Curve:
        """Amounts up to `top` or a little more, and the chance that the total exceeds each."""
        from scipy.fft import next_fast_len

        step, method = (top - floor) / (size - 4), totals.ON_A_GRID[self._method]
        if unit := next((x for x in self._jump_steps if step < x < np.inf), None):
            step = unit / np.floor(unit / step)  # then the jumps stay on the grid
        # The grid adds variance of its own, and so reaches lower than the true total.
        blur = 12 * min(self._counts.mean * step**2 / 4, top * step) ** 0.5 + 70 * step
        if skipped := int(max(floor - blur, 0) / step):
            method = functools.partial(method, skipped=skipped)
        size = next_fast_len(size + int(floor / step) - skipped + bool(floor), True) or size
        tail: Any = sum(
            method(self._severity, draw, self._counts._at(draw), step, size) for draw in draws
        )
        tail = np.minimum.accumulate(np.clip(tail / len(draws), 0, 1))
        return _Curve(np.append(0.0, step * (skipped + np.arange(size) + 0.5)), tail, step)

    def _refined(
        self, draws: Sequence[int], top: float, read: Callable[[_Curve], _Figure], floor: float
    ) -> _Figure:
        """A figure read from ever finer grids, until it stops changing.

        `read` gives the figure, and any error that the change would not show.
        """
        size, value = _FIRST_CELLS, read(self._curve(draws, top, _FIRST_CELLS, floor))[0]
        while True:
            size, before = 4 * size, value
            value, hidden = read(self._curve(draws, top, size, floor))
            error = max(abs(value - before), hidden)
            if (
                error <= self._tolerance * abs(value) + NOISE * size * (value < 1e-12) + NOISE
                or size >= _MOST_CELLS
            ):
                return value, error

    def _sf(self, draws: Sequence[int], x: float) -> _Figure:
        if not 0 <= x < np.inf:
            return float(x < 0), 0.0
        if self._method == "simulation":
            years = self._years(draws)
            share = float(np.mean(years > x * (1 + 1e-10)))  # a drawn atom is off by 1e-11
            return share, max(_Z * np.sqrt(share * (1 - share) / years.size), 3 / years.size)
        if x == 0:
            return float(self._curve(draws, self._typical, _FIRST_CELLS).tail[0]), 0.0
        if self._method == "exact" and self._has_jumps(draws):
            return self._sf_with_jumps(draws, x)
        floor, width = self._floor(draws)
        has_jumps = self._method != "exact" and self._has_atoms

        def read(curve: _Curve) -> _Figure:
            # An approximation's jump is spread over a cell or two.
            left, right = np.interp(x + 2 * has_jumps * curve.step * np.array([-1, 1]), *curve[:2])
            return float(right), float(left - right)

        value, error = self._refined(draws, max(x, floor + width), read, floor)
        return value, error + NOISE

    def _has_jumps(self, draws: Sequence[int]) -> bool:
        return any(self._jumps[draw].mass > 1e-3 * NOISE for draw in draws)

    def _sf_with_jumps(self, draws: Sequence[int], x: float) -> _Figure:
        """The years made of atoms alone are counted apart, and the rest is read from the grid."""
        parts = [self._jumps[draw] for draw in draws]
        counted, counting_error = np.mean([part.above(x) for part in parts], 0)
        if max(part.smooth for part in parts) < 1e-15:
            return float(np.clip(counted, 0, 1)), counting_error + NOISE

        def read(curve: _Curve) -> _Figure:
            amounts, tail, step = curve
            smeared = [
                np.append(one.mass, one.tail(one.amounts / step, tail.size - 1)) for one in parts
            ]
            # What is left has no jumps, but it may have a corner within a cell of x.
            left, at, right = np.interp(
                x + step * np.arange(-1, 2), amounts, tail - np.mean(smeared, 0)
            )
            return float(np.clip(counted + at, 0, 1)), abs(left - 2 * at + right)

        value, error = self._refined(draws, x, read, 0.0)
        return value, error + counting_error + NOISE

    def _grid_top(self, draws: Sequence[int], level: float) -> float:
        """The top of a grid that just holds the quantile; or the quantile, if it is 0 or inf."""
        floor, least = self._floor(draws)
        width = least or 4 * self._typical * max(self._counts.mean, 1.0)
        for _ in range(_MOST_REGRIDS):
            curve = self._curve(draws, floor + width, _FIRST_CELLS * (16 if floor else 1), floor)
            if curve.tail[0] <= 1 - level or width > _WIDEST_GRID:
                return 0.0 if curve.tail[0] <= 1 - level else np.inf
            above_floor = _crossing(curve, level) - floor
            if above_floor < 0.9 * width and (above_floor > 0.4 * width or width == least):
                break
            width = (
                16 * width
                if curve.tail[-1] > 1 - level
                else max(1.3 * above_floor, width / 100, least)
            )
        return floor + width

    def _quantile(self, draws: Sequence[int], level: float) -> _Figure:
        if self._method == "simulation":
            reach = _Z * np.sqrt(level * (1 - level) / self._years(draws).size)
            levels = np.clip([level, level - reach, level + reach], 0, 1)
            value, low, high = np.quantile(self._years(draws), levels, method="inverted_cdf")
            return value, max(value - low, high - value) if level + reach < 1 else np.inf
        top = self._grid_top(draws, level)
        if top in (0, np.inf):
            return top, 0.0
        has_jumps = self._has_jumps(draws)

        def read(curve: _Curve) -> _Figure:
            return _crossing(curve, level), has_jumps * curve.step

        value, error = self._refined(draws, top, read, self._floor(draws)[0])
        if not has_jumps:
            return value, error
        # A quantile within its error of a jump is moved onto it.
        jumps = (unit * round(value / unit) for unit in self._jump_steps if 0 < unit < np.inf)
        return next((jump for jump in jumps if abs(jump - value) <= error), value), 2 * error

    def _tvar(self, draws: Sequence[int], level: float) -> _Figure:
        mean = float(self._means[list(draws)].mean())
        if self._method == "simulation" and np.isfinite(mean):
            var = self._quantile(draws, level)[0]
            excess = np.maximum(self._years(draws) - var, 0) / (1 - level)
            return var + excess.mean(), _Z * excess.std() / np.sqrt(excess.size)
        top = self._grid_top(draws, level) if np.isfinite(mean) else np.inf
        if top in (0, np.inf):
            return mean / (1 - level), 0.0

        def read(curve: _Curve) -> _Figure:
            var, edges = _crossing(curve, level), curve.amounts[1:] - curve.step / 2
            capped = edges[0] + curve.tail[1:] @ np.clip(var - edges, 0, curve.step)
            return float(var + (mean - capped) / (1 - level)), 0.0

        return self._refined(draws, top, read, self._floor(draws)[0])

    @property
    def _means(self) -> np.ndarray:
        return self._moments[0]

    @functools.cached_property
    def _moments(self) -> tuple[Any, Any]:
        return self._severity.of_total(self._counts, exact=True)

    def _report(
        self,
        figure: Callable[..., _Figure],
        points: Any,
        full_output: bool,
        ceiling: float = np.inf,
    ) -> Any:
        """A figure at each point, under each draw or their mixture, as the user asked for it."""
        points = np.asarray(points, float)
        groups = (
            [(d,) for d in range(self._draw_count)]
            if self._by_draw
            else [tuple(range(self._draw_count))]
        )
        by_draw = [[figure(groups[0], x) for x in points.flat]]  # this fills the caches

        def of_draw(draws: tuple[int, ...]) -> list[_Figure]:
            progress(f"A year's total, under draw {draws[0] + 1} of {self._draw_count}")
            return [figure(draws, x) for x in points.flat]

        by_draw += in_parallel(of_draw, groups[1:])
        shape = (*self._severity.shape, *points.shape) if self._by_draw else points.shape
        value, error = (x.reshape(shape) for x in np.moveaxis(np.reshape(by_draw, (-1, 2)), -1, 0))
        reasons = self._reasons(value, error)
        if not full_output:
            warn(reason for reason in reasons if "infinite" not in reason)
            return value[()]
        if self._by_draw:
            return summarise(value, reasons)
        return Estimate(
            value[()],
            np.maximum(value - error, 0)[()],
            np.minimum(value + error, ceiling)[()],
            reasons,
        )

    def _reasons(self, value: np.ndarray, error: np.ndarray) -> tuple[str, ...]:
        reasons = []
        if np.isinf(value).any():
            share = f" in {100 * np.isinf(value).mean():.3g}% of draws" if self._by_draw else ""
            reasons.append(
                f"The value is infinite{share}: a claim has no finite moment of this order."
            )
        large = _LARGE_SIMULATED_ERROR if self._method == "simulation" else _LARGE_ERROR
        if (error > large * value).any():
            reasons.append("The numerical error is large beside the value: see the bounds.")
        if self._method == "discard":
            share = max(self._severity.parts(d, self._typical)[0] for d in range(self._draw_count))
            if self._counts.mean * share > _MOST_HEAVY_CLAIMS:
                reasons.append(
                    "Out of range: corrected discard allows one heavy claim, and "
                    f"{self._counts.mean * share:.2g} "
                    "are expected, so it is too low. Raise the threshold, or use the exact method."
                )
        return tuple(reasons)

    def _with_asymptotic_warning(self, result: Any, amounts: Any) -> Any:
        """The asymptotic holds only where the other claims are small beside the largest."""
        if self._method != "asymptotic":
            return result

        def share_of_others(x: float) -> float:
            (claim,) = self._severity.parts(0, x)[1]
            return self._counts.mean * (claim(0.0) - claim(x)) / x

        small = all(
            x == np.inf or (x > 0 and share_of_others(x) < _MOST_FROM_OTHERS)
            for x in np.ravel(amounts).tolist()
        )
        heavy = np.isfinite(self._severity.each(Distribution.tail_index)).all()
        if small and heavy and np.isinf(self._severity.layer[1]):
            return result
        reason = (
            "Out of range: the single-claim asymptotic needs an unlimited power tail, and "
            "amounts far above the usual total."
        )
        if isinstance(result, Estimate):
            return dataclasses.replace(result, reasons=(*result.reasons, reason))
        warn([reason])
        return result

    def sf(self, x: Numbers, *, full_output: bool = False) -> Any:
        """The probability that the total exceeds `x`.

        Args:
            x: Amounts, in the claims' unit.
            full_output: Return an `Estimate`, with error bounds or a posterior's interval.
        """
        x = checks.checked("x", x, lambda x: x == x, "amounts")
        return self._with_asymptotic_warning(self._report(self._sf, x, full_output, 1.0), x)

    def cdf(self, x: Numbers, *, full_output: bool = False) -> Any:
        """The probability that the total is at most `x`.

        Args:
            x: Amounts, in the claims' unit.
            full_output: Return an `Estimate`, with error bounds or a posterior's interval.
        """
        above = self.sf(x, full_output=full_output)
        if not full_output:
            return 1 - above
        draws = None if above.draws is None else 1 - above.draws
        return Estimate(1 - above.value, 1 - above.upper, 1 - above.lower, above.reasons, draws)

    def quantile(self, q: Numbers, *, full_output: bool = False) -> Any:
        """The total's value at risk: the amount that it stays within with probability `q`.

        Args:
            q: Probabilities strictly between 0 and 1.
            full_output: Return an `Estimate`, with error bounds or a posterior's interval.
        """
        quantiles = self._report(self._quantile, measures.checked_level(q, "q"), full_output)
        return self._with_asymptotic_warning(
            quantiles, np.min(getattr(quantiles, "value", quantiles))
        )

    def tail_value_at_risk(self, q: Numbers, *, full_output: bool = False) -> Any:
        """The mean of the worst 1 − q of totals, in the claims' unit.

        Args:
            q: Probabilities strictly between 0 and 1.
            full_output: Return an `Estimate`, with error bounds or a posterior's interval.
        """
        if self._method in ("asymptotic", "discard"):
            raise InputError(f"The {self._method} approximation has no TVaR. Use method='exact'.")
        return self._report(self._tvar, measures.checked_level(q, "q"), full_output)

    def mean(self, *, full_output: bool = False) -> Any:
        """The mean total, E N × E Y, in the claims' unit. It is exact, whatever the method.

        Args:
            full_output: Return an `Estimate`, with error bounds or a posterior's interval.
        """
        return self._report(
            lambda draws, _: (self._means[list(draws)].mean(), 0.0), 0.0, full_output
        )

    def variance(self, *, full_output: bool = False) -> Any:
        """The variance of the total. It is exact, whatever the method.

        Args:
            full_output: Return an `Estimate`, with error bounds or a posterior's interval.
        """

        def total(draws: Sequence[int], _: float) -> _Figure:
            means, variances = (x[list(draws)] for x in self._moments)
            return np.inf if np.isinf(variances).any() else variances.mean() + means.var(), 0.0

        return self._report(total, 0.0, full_output)


def _crossing(curve: _Curve, level: float) -> float:
    """The amount at which the curve falls to 1 − level."""
    amounts, tail, _ = curve
    i = int(np.searchsorted(-tail, level - 1))
    return float(np.interp(level - 1, -tail[max(i - 1, 0) : i + 1], amounts[max(i - 1, 0) : i + 1]))


def aggregate(
    d: Source,
    frequency: FrequencyLike,
    *,
    attachment: float = 0.0,
    limit: float = np.inf,
    method: str = "exact",
    threshold: float | None = None,
    samples: int = 200_000,
    draws: int = 200,
    seed: int = 0,
) -> Aggregate:
    """The law of the total of a period's claims, or of what a layer pays on them.

    Args:
        d: The size of one claim: a law, fit, posterior or analysis.
        frequency: The claims in a period: their mean number, for Poisson counts, or anything else
            that `price` takes. It counts the claims that the law describes.
        attachment: The loss at which the layer starts to pay, in the claims' unit.
        limit: The most that is paid on one claim, in the claims' unit; it may be inf.
        method: "exact" (FFT on a grid that it picks), "simulation" of `samples` periods,
            "asymptotic" (one big claim) or "discard" (corrected; heavy claims are those above
            `threshold`, or a two-part mixture's second part).
        threshold: For "discard", the amount above which a claim is heavy.
        samples: For "simulation", the number of periods.
        draws: How many of a posterior's draws to use.
        seed: Fixes the simulation, and the draws of an estimated claim rate.

    Returns:
        An `Aggregate`, with the total's `mean`, `quantile`, `sf` and so on.

    Example:
        >>> import phjax
        >>> law = phjax.distributions.Pareto(2.0, scale=1000.0)
        >>> total = phjax.risk.aggregate(law, 10, attachment=2000, limit=3000)
        >>> round(float(total.mean())), round(float(total.quantile(0.99)), -2)
        (3000, 10500.0)
    """
    checks.checked(
        "samples and draws", [samples, draws], lambda n: (n >= 1) & (n <= 1e9), "1 to 1e9"
    )
    counts = counts_for(frequency, d, int(draws), seed)
    if method not in METHODS:
        raise InputError(f"method = {method!r} is not known. Give one of {', '.join(METHODS)}.")
    if counts.mean > MAX_FREQUENCY:
        raise InputError(
            f"{counts.mean:g} claims a period are past the limit of {MAX_FREQUENCY:,.0f}."
        )
    if method == "discard" and not isinstance(counts._at(0), Poisson):
        raise InputError("Corrected discard is for Poisson counts. Use method='exact'.")
    attachment, limit = map(float, checked_layer(attachment, limit))
    severity = Severity(
        d, (attachment, limit), int(draws), threshold if method == "discard" else False
    )
    return Aggregate(severity, counts, method, int(samples), seed)
