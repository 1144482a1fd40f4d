"""The total loss of a period's claims."""

import copy
import dataclasses
import functools
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from phjax._errors import InputError
from phjax._runtime import in_parallel
from phjax.distributions import checks
from phjax.distributions.checks import Numbers
from phjax.risk import measures, totals
from phjax.risk.frequency import Counts, Frequency, Poisson
from phjax.risk.lattice import NOISE
from phjax.risk.layers import checked_layer
from phjax.risk.results import Estimate, summarise, warn
from phjax.risk.sources import Source, is_posterior

METHODS = ("exact", "simulation", "asymptotic", "discard")
MAX_FREQUENCY = 1e7
_FIRST, _LAST = 1 << 10, 1 << 22  # cells
_Found = tuple[float, float]  # a value and its error


class Aggregate:
    """The law of the total. With `full_output=True`, each method returns an `Estimate`.

    For a law, its bounds are the change at the last refinement of the grid, or a simulation's 95%
    interval. For a posterior each method returns draws, and `predictive` mixes them into one law.
    """

    def __init__(
        self, severity: totals.Severity, counts: Counts, method: str, samples: int, seed: int
    ) -> None:
        self._severity, self._counts, self._method = severity, counts, method
        self._samples, self._seed = samples, seed
        self._apart = is_posterior(severity.source)
        self._tolerance = 1e-3 if self._apart else 1e-4
        self._typical, self._lumpy = severity.outline
        self._count = int(np.prod(severity.shape))
        self._years = functools.cache(self._simulate)

    @property
    def predictive(self) -> "Aggregate":
        """One law for next year's total, in which the parameters are drawn once for the year."""
        mixed = copy.copy(self)
        mixed._apart = False
        return mixed

    def _simulate(self, draws: Sequence[int]) -> np.ndarray:
        years, top = -(-self._samples // self._count), 1e20 * self._typical
        rngs = (np.random.default_rng([self._seed, draw]) for draw in draws)
        found = [
            totals.simulated(self._severity, d, self._counts, years, rng, top)
            for d, rng in zip(draws, rngs, strict=True)
        ]
        return np.sort(np.concatenate(found))

    def _curve(self, draws: Sequence[int], top: float, size: int) -> tuple[np.ndarray, np.ndarray]:
        """Amounts up to `top` or a little more, and the chance that the total exceeds each."""
        step, limit = top / (size - 4), self._severity.layer[1]
        if step < limit < np.inf:  # then a full limit stays on the grid
            step = limit / np.floor(limit / step)
        method = getattr(totals, self._method)
        tail: Any = sum(method(self._severity, draw, self._counts, step, size) for draw in draws)
        tail = np.minimum.accumulate(np.clip(tail / len(draws), 0, 1))
        return np.append(0.0, step * (np.arange(size) + 0.5)), tail

    def _refined(self, draws: Sequence[int], top: float, read: Callable[..., float]) -> _Found:
        """A figure read from ever finer grids, until it stops changing."""
        size, value = _FIRST, read(*self._curve(draws, top, _FIRST))
        while True:
            size, before = 4 * size, value
            value = read(*self._curve(draws, top, size))
            if (
                abs(value - before) <= self._tolerance * abs(value) + NOISE * (value < 1e-6)
                or size >= _LAST
            ):
                return value, abs(value - before)

    def _sf(self, draws: Sequence[int], x: float) -> _Found:
        if not 0 <= x < np.inf:
            return float(x < 0), 0.0
        if self._method == "simulation":
            years = self._years(draws)
            share = float(np.mean(years > x))
            return share, max(1.96 * np.sqrt(share * (1 - share) / years.size), 3 / years.size)
        if x == 0:
            return float(self._curve(draws, self._typical, _FIRST)[1][0]), 0.0

        def read(amounts: np.ndarray, tail: np.ndarray) -> float:
            # A jump at x itself is spread over a cell or two, and must be left behind.
            return float(np.interp(x + 4 * amounts[1] * self._lumpy, amounts, tail))

        value, error = self._refined(draws, x, read)
        return value, error + NOISE

    def _reach(self, draws: Sequence[int], level: float) -> float:
        """The top of a grid that just holds the quantile; 0 or inf if that is."""
        top = 4 * self._typical * max(self._counts.mean, 1.0)
        for _ in range(300):
            amounts, tail = self._curve(draws, top, _FIRST)
            if tail[0] <= 1 - level or top > 1e250:
                return 0.0 if tail[0] <= 1 - level else np.inf
            found = _crossing(amounts, tail, level)
            if 0.4 * top < found < 0.9 * top:
                return top
            top = 16 * top if tail[-1] > 1 - level else max(1.3 * found, top / 100)
        return top

    def _quantile(self, draws: Sequence[int], level: float) -> _Found:
        if self._method == "simulation":
            reach = 1.96 * np.sqrt(level * (1 - level) / self._years(draws).size)
            levels = np.clip([level, level - reach, level + reach], 0, 1)
            value, low, high = np.quantile(self._years(draws), levels, method="inverted_cdf")
            return value, max(value - low, high - value) if level + reach < 1 else np.inf
        top = self._reach(draws, level)
        if top in (0, np.inf):
            return top, 0.0
        return self._refined(draws, top, lambda amounts, tail: _crossing(amounts, tail, level))

    def _tvar(self, draws: Sequence[int], level: float) -> _Found:
        mean = float(self._means[list(draws)].mean())
        if self._method == "simulation" and np.isfinite(mean):
            var = self._quantile(draws, level)[0]
            excess = np.maximum(self._years(draws) - var, 0) / (1 - level)
            return var + excess.mean(), 1.96 * excess.std() / np.sqrt(excess.size)
        top = self._reach(draws, level) if np.isfinite(mean) else np.inf
        if top in (0, np.inf):
            return mean / (1 - level), 0.0

        def read(amounts: np.ndarray, tail: np.ndarray) -> float:
            var, step = _crossing(amounts, tail, level), 2 * amounts[1]
            capped = tail[1:] @ np.clip(var - (amounts[1:] - step / 2), 0, step)
            return float(var + (mean - capped) / (1 - level))

        return self._refined(draws, top, read)

    @functools.cached_property
    def _means(self) -> np.ndarray:
        layer = self._severity.layer
        return self._counts.mean * self._severity.each(lambda law: measures.layer_cost(law, *layer))

    def _report(
        self, figure: Callable[..., _Found], points: Any, full_output: bool, ceiling: float = np.inf
    ) -> Any:
        points = np.asarray(points, float)
        groups = [(d,) for d in range(self._count)] if self._apart else [tuple(range(self._count))]
        found = [[figure(groups[0], x) for x in points.flat]]  # this fills the caches
        found += in_parallel(lambda draws: [figure(draws, x) for x in points.flat], groups[1:])
        shape = (*self._severity.shape, *points.shape) if self._apart else points.shape
        value, error = (x.reshape(shape) for x in np.moveaxis(np.reshape(found, (-1, 2)), -1, 0))
        reasons = self._reasons(value, error)
        if not full_output:
            warn(reason for reason in reasons if "infinite" not in reason)
            return value[()]
        if self._apart:
            return summarise(value, reasons)
        return Estimate(
            value[()],
            np.maximum(value - error, 0)[()],
            np.minimum(value + error, ceiling)[()],
            reasons,
        )

    def _reasons(self, value: np.ndarray, error: np.ndarray) -> tuple[str, ...]:
        found = []
        if np.isinf(value).any():
            share = f" in {100 * np.isinf(value).mean():.3g}% of draws" if self._apart else ""
            found.append(
                f"The value is infinite{share}: a claim has no finite moment of this order."
            )
        if (error > (0.1 if self._method == "simulation" else 0.01) * value).any():
            found.append("The numerical error is large beside the value: see the bounds.")
        if self._method == "discard":
            share = max(self._severity.parts(d, self._typical)[0] for d in range(self._count))
            if self._counts.mean * share > 0.1:
                found.append(
                    "Out of range: corrected discard allows one heavy claim, and "
                    f"{self._counts.mean * share:.2g} "
                    "are expected, so it is too low. Raise the threshold, or use the exact method."
                )
        return tuple(found)

    def _checked(self, result: Any, amounts: Any) -> Any:
        """The asymptotic holds only where the other claims are small beside the largest."""
        if self._method != "asymptotic":
            return result

        def others(x: float) -> float:
            (claim,) = self._severity.parts(0, x)[1]
            return self._counts.mean * (claim(0.0) - claim(x)) / x

        small = all(x == np.inf or (x > 0 and others(x) < 0.05) for x in np.ravel(amounts).tolist())
        heavy = np.isfinite(self._severity.each(lambda law: law.tail_index())).all()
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
        """P(total > x)."""
        x = checks.checked("x", x, lambda x: x == x, "amounts")
        return self._checked(self._report(self._sf, x, full_output, 1.0), x)

    def cdf(self, x: Numbers, *, full_output: bool = False) -> Any:
        """P(total ≤ x)."""
        found = self.sf(x, full_output=full_output)
        if not full_output:
            return 1 - found
        draws = None if found.draws is None else 1 - found.draws
        return Estimate(1 - found.value, 1 - found.upper, 1 - found.lower, found.reasons, draws)

    def quantile(self, q: Numbers, *, full_output: bool = False) -> Any:
        """The total's value at risk."""
        found = self._report(self._quantile, measures.checked_level(q, "q"), full_output)
        return self._checked(found, np.min(getattr(found, "value", found)))

    def tail_value_at_risk(self, q: Numbers, *, full_output: bool = False) -> Any:
        """The mean of the worst 1 − q of totals."""
        if self._method in ("asymptotic", "discard"):
            raise InputError(f"The {self._method} approximation has no TVaR. Use method='exact'.")
        return self._report(self._tvar, measures.checked_level(q, "q"), full_output)

    def mean(self, *, full_output: bool = False) -> Any:
        """E N × E Y, whatever the method."""
        return self._report(
            lambda draws, _: (self._means[list(draws)].mean(), 0.0), 0.0, full_output
        )

    def variance(self, *, full_output: bool = False) -> Any:
        """Exact, whatever the method."""
        counts, layer = self._counts, self._severity.layer
        spreads = counts.mean * self._severity.each(
            lambda law: measures.layer_variance(law, *layer)
        )

        def total(draws: Sequence[int], _: float) -> _Found:
            spread, means = spreads[list(draws)], self._means[list(draws)]
            if np.isinf(spread).any():
                return np.inf, 0.0
            return np.mean(spread + counts.variance * (means / counts.mean) ** 2) + means.var(), 0.0

        return self._report(total, 0.0, full_output)


def _crossing(amounts: np.ndarray, tail: np.ndarray, level: float) -> float:
    i = int(np.searchsorted(-tail, level - 1))
    return float(np.interp(level - 1, -tail[max(i - 1, 0) : i + 1], amounts[max(i - 1, 0) : i + 1]))


def aggregate(
    d: Source,
    frequency: Counts | Frequency | float,
    *,
    attachment: float = 0.0,
    limit: float = np.inf,
    method: str = "exact",
    threshold: float | None = None,
    samples: int = 200_000,
    draws: int = 200,
    seed: int = 0,
) -> Aggregate:
    """The total of a period's claims, or of what a layer pays on each.

    Args:
        frequency: A number, for Poisson counts; or `Poisson`, `NegativeBinomial`, `Binomial`, or
            what `claim_frequency` returns. It counts the claims that the law describes.
        method: "exact" (FFT on a grid that it picks), "simulation" of `samples` periods,
            "asymptotic" (one big claim) or "discard" (corrected; heavy claims are those above
            `threshold`, or a two-part mixture's second part).
        draws: How many of a posterior's draws to use.
    """
    counts = frequency.law if isinstance(frequency, Frequency) else frequency
    counts = counts if isinstance(counts, Counts) else Poisson(counts)
    if method not in METHODS:
        raise InputError(f"method = {method!r} is not known. Give one of {', '.join(METHODS)}.")
    if counts.mean > MAX_FREQUENCY:
        raise InputError(
            f"{counts.mean:g} claims a period are past the limit of {MAX_FREQUENCY:,.0f}."
        )
    if method == "discard" and not isinstance(counts, Poisson):
        raise InputError("Corrected discard is for Poisson counts. Use method='exact'.")
    checks.checked(
        "samples and draws", [samples, draws], lambda n: (n >= 1) & (n <= 1e9), "1 to 1e9"
    )
    attachment, limit = map(float, checked_layer(attachment, limit))
    severity = totals.Severity(
        d, (attachment, limit), int(draws), threshold if method == "discard" else False
    )
    return Aggregate(severity, counts, method, int(samples), seed)
