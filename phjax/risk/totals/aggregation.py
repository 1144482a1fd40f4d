"""The total loss of a period's claims."""

import copy
import dataclasses
import functools
from collections.abc import Callable

import numpy as np
from jax import Array

from phjax._checks import checked_choice
from phjax._errors import InputError
from phjax._text import Remark
from phjax.distributions.core import checks
from phjax.distributions.core.base import Distribution
from phjax.distributions.core.checks import Numbers
from phjax.risk.frequency.counts import Counts
from phjax.risk.frequency.rates import FrequencyLike, counts_for
from phjax.risk.layer import Layer
from phjax.risk.measures import Measured, checked_level
from phjax.risk.results import Estimate, summarise, warn
from phjax.risk.sources import Source, is_posterior
from phjax.risk.totals import nested
from phjax.risk.totals.figures import Draws, Figure, OnGrids, Simulated
from phjax.risk.totals.severity import Severity
from phjax.risk.totals.total import Total
from phjax.runtime.threads import in_parallel, progress

METHODS = ("exact", "simulation", "asymptotic", "discard")
MAX_FREQUENCY = 1e7
DRAWS = 200  # of a posterior, behind a figure that is found under each draw
# Relative errors past which a figure warns.
_LARGE_ERROR = 0.01
_LARGE_SIMULATED_ERROR = 0.1
_MOST_HEAVY_CLAIMS = 0.1  # expected in a period; past this, corrected discard warns
_MOST_FROM_OTHERS = 0.05  # the smaller claims' sum over the amount; past this, the asymptotic warns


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
        self, severity: Severity, counts: Counts, method: str, samples: int, seed: int
    ) -> None:
        self._severity = severity
        self._method = method
        self._total = Total(severity, counts, method)
        self._by_draw = is_posterior(severity.source)
        self._draws = tuple(range(severity.count))
        self._figures = (
            Simulated(self._total, samples, seed)
            if method == "simulation"
            else OnGrids(self._total)
        )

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
        total = Total(self._severity, self._total.counts)
        curve = nested.curve_of(total, np.array([[0.0, np.inf]]))
        return nested.law_of(total, curve, 0.0, np.inf)

    def sample(self, key: Array, sample_shape: int | tuple[int, ...] = ()) -> Array:
        """Independent totals from `distribution`, of shape `sample_shape`, by a JAX `key`."""
        return self.distribution.sample(key, sample_shape)

    def _report(
        self,
        figure: Callable[[Draws, float], Figure],
        points: Numbers,
        full_output: bool,
        ceiling: float = np.inf,
    ) -> Measured:
        """A figure at each point, under each draw or their mixture, as the user asked for it."""
        points = np.asarray(points, float)
        groups = [(draw,) for draw in self._draws] if self._by_draw else [self._draws]
        by_draw = [[figure(groups[0], x) for x in points.flat]]  # this fills the caches

        def of_draw(draws: Draws) -> list[Figure]:
            progress(f"A year's total, under draw {draws[0] + 1} of {len(self._draws)}")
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

    def _sf(self, draws: Draws, x: float) -> Figure:
        return self._figures.sf(draws, x) if 0 <= x < np.inf else (float(x < 0), 0.0)

    def _reasons(self, value: np.ndarray, error: np.ndarray) -> tuple[str, ...]:
        reasons = []
        if np.isinf(value).any():
            share = f" in {100 * np.isinf(value).mean():.3g}% of draws" if self._by_draw else ""
            reasons.append(
                Remark(
                    f"The $figure is infinite{share}: a claim has no finite moment of this order."
                )
            )
        large = _LARGE_SIMULATED_ERROR if self._method == "simulation" else _LARGE_ERROR
        if (error > large * value).any():
            reasons.append(
                Remark("The numerical error is large beside the $figure: see the bounds.")
            )
        if self._method == "discard":
            share = max(self._severity.parts(d, self._severity.typical)[0] for d in self._draws)
            if (heavy := self._total.mean_count * share) > _MOST_HEAVY_CLAIMS:
                reasons.append(
                    "Out of range: corrected discard allows one heavy claim, and "
                    f"{heavy:.2g} are expected, so it is too low. Raise the threshold, or use the "
                    "exact method."
                )
        return tuple(reasons)

    def _with_asymptotic_warning(self, result: Measured, amounts: Numbers) -> Measured:
        """The asymptotic holds only where the other claims are small beside the largest."""
        if self._method != "asymptotic":
            return result

        def share_of_others(x: float) -> float:
            (claim,) = self._severity.parts(0, x)[1]
            return self._total.mean_count * float(claim(0.0) - claim(x)) / x

        small = all(
            x == np.inf or (x > 0 and share_of_others(x) < _MOST_FROM_OTHERS)
            for x in np.asarray(amounts).ravel().tolist()
        )
        heavy = np.isfinite(self._severity.each(Distribution.tail_index)).all()
        if small and heavy and np.isinf(self._severity.layer.limit):
            return result
        reason = (
            "Out of range: the single-claim asymptotic needs an unlimited power tail, and "
            "amounts far above the usual total."
        )
        if isinstance(result, Estimate):
            return dataclasses.replace(result, reasons=(*result.reasons, reason))
        warn([reason])
        return result

    def sf(self, x: Numbers, *, full_output: bool = False) -> Measured:
        """The probability that the total exceeds `x`.

        Args:
            x: Amounts, in the claims' unit.
            full_output: Return an `Estimate`, with error bounds or a posterior's interval.
        """
        x = checks.checked("x", x, lambda x: x == x, "amounts")
        return self._with_asymptotic_warning(self._report(self._sf, x, full_output, 1.0), x)

    def cdf(self, x: Numbers, *, full_output: bool = False) -> Measured:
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

    def quantile(self, q: Numbers, *, full_output: bool = False) -> Measured:
        """The total's value at risk: the amount that it stays within with probability `q`.

        Args:
            q: Probabilities strictly between 0 and 1.
            full_output: Return an `Estimate`, with error bounds or a posterior's interval.
        """
        quantiles = self._report(self._figures.quantile, checked_level(q, "q"), full_output)
        return self._with_asymptotic_warning(
            quantiles, np.min(getattr(quantiles, "value", quantiles))
        )

    def tail_value_at_risk(self, q: Numbers, *, full_output: bool = False) -> Measured:
        """The mean of the worst 1 − q of totals, in the claims' unit.

        Args:
            q: Probabilities strictly between 0 and 1.
            full_output: Return an `Estimate`, with error bounds or a posterior's interval.
        """
        if self._method in ("asymptotic", "discard"):
            raise InputError(f"The {self._method} approximation has no TVaR. Use method='exact'.")
        return self._report(self._figures.tail_mean, checked_level(q, "q"), full_output)

    def mean(self, *, full_output: bool = False) -> Measured:
        """The mean total, E N × E Y, in the claims' unit. It is exact, whatever the method.

        Args:
            full_output: Return an `Estimate`, with error bounds or a posterior's interval.
        """
        return self._report(lambda draws, _: (self._figures.mean(draws), 0.0), 0.0, full_output)

    def variance(self, *, full_output: bool = False) -> Measured:
        """The variance of the total. It is exact, whatever the method.

        Args:
            full_output: Return an `Estimate`, with error bounds or a posterior's interval.
        """
        return self._report(lambda draws, _: (self._figures.variance(draws), 0.0), 0.0, full_output)


def aggregate(
    d: Source,
    frequency: FrequencyLike,
    *,
    attachment: float = 0.0,
    limit: float = np.inf,
    method: str = "exact",
    threshold: float | None = None,
    samples: int = 200_000,
    draws: int = DRAWS,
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
    method = checked_choice("method", method, METHODS)
    if (mean := np.mean(counts.mean)) > MAX_FREQUENCY:
        raise InputError(f"{mean:g} claims a period are past the limit of {MAX_FREQUENCY:,.0f}.")
    if method == "discard" and not counts._is_poisson:
        raise InputError("Corrected discard is for Poisson counts. Use method='exact'.")
    layer = Layer._per_claim(attachment, limit)
    severity = Severity(d, layer, int(draws), method == "discard", threshold)
    return Aggregate(severity, counts, method, int(samples), seed)
