"""The rate of claims from their dates, allowing for exposure and for thresholds that change."""

import warnings
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
from jax import Array

from phjax._checks import checked_choice
from phjax._errors import InputError
from phjax.data.claims import Claims
from phjax.data.columns import Dates
from phjax.data.empirical import survival_curve
from phjax.data.experience import Experience
from phjax.data.span import GRAINS, Day, span_of
from phjax.distributions.core.law import Law
from phjax.numerics.logspace import TINY
from phjax.numerics.tracing import Values
from phjax.risk.frequency import count_tests
from phjax.risk.frequency.counts import Counts, DrawnCounts, NegativeBinomial, Poisson
from phjax.risk.frequency.fitted import HoldsCounts, fitted_counts
from phjax.risk.measures.formulas import survival_and_atoms
from phjax.risk.sources import Source, contents, in_rows, is_posterior

_THRESHOLDS = 64  # up to so many distinct thresholds are kept as they are
_QUANTILES = 8 * _THRESHOLDS  # with more, each goes to the nearest of so many quantiles of them
_SIGNIFICANT = 0.05  # a p-value under which counts are not taken as Poisson


class _Listing(NamedTuple):
    """What is known of each period, before any law of claim sizes."""

    total: float  # the claims, with those outside the whole periods
    exposures: np.ndarray  # they sum to the whole span, in periods to be priced
    thresholds: np.ndarray
    shares: np.ndarray  # of each period's claims that were reported above each threshold

    def reach(self, survival: Values) -> Values:
        """Each period's exposure, times its chance of reporting a loss.

        `survival` is the chance of reaching each threshold, and may have a row for each draw.
        """
        # A claim above a threshold that one loss in five passes stands for five losses.
        return self.exposures / (1 / survival.clip(TINY) @ self.shares.T)


@dataclass(frozen=True)
class Frequency:
    """The result of `claim_frequency`: the rate of claims, and whether their counts are Poisson.

    `aggregate` and `price` find the rate afresh under each draw of the law, with its own error.

    Attributes:
        period: The period that `rate` and `counts` are for, such as "year".
        rate: Losses a period above the lowest threshold, at the exposure of the period to price.
        counts: The number of claims in each whole period.
        chi_square: Pearson's statistic for Poisson counts; None if the periods are too few for it,
            or their means differ.
        p_value: The p-value of `chi_square`, or None.
        dispersion: The counts' variance over their mean, which is 1 for Poisson counts.
        dispersion_p_value: The p-value of `dispersion`.
        law: Poisson, or negative binomial if the counts are wide and a test fails at 5%.
        expected: The mean number in each of those periods, at that rate.
        relative_error: The rate's standard error over the rate, if the law of sizes is known.
        trend: The rate's rise in each period, as 0.03 for 3%. `rate` is the average over the past,
            and does not carry a trend on.
        trend_p_value: The p-value of `trend`.
    """

    period: str
    rate: float
    counts: np.ndarray
    chi_square: float | None
    p_value: float | None
    dispersion: float | None
    dispersion_p_value: float | None
    law: Counts
    expected: np.ndarray
    relative_error: float
    trend: float | None
    trend_p_value: float | None
    _listing: _Listing = field(repr=False)

    @property
    def threshold(self) -> float:
        """The lowest threshold: nothing is known of smaller losses."""
        return float(self._listing.thresholds[0])


FrequencyLike = Counts | HoldsCounts | Frequency | Experience | float | Array


def claim_frequency(
    dates: Dates | Claims | Experience,
    period: str = "year",
    start: Day | None = None,
    end: Day | None = None,
    *,
    source: Source | None = None,
) -> Frequency:
    """The rate of claims, with tests of their dispersion and trend.

    Args:
        dates: Dates or periods, `Claims` that have them, or an `Experience`. Dates that all have
            one place in their month, quarter or year stand for the whole of it.
        period: "day", "month", "quarter", "half-year" or "year".
        start: The first day or period that the listing covers. By default it is the first claim's,
            moved to New Year if chance explains the quiet spell between.
        end: The last day or period that the listing covers, with a like default.
        source: A law, fit or posterior that says how many losses a higher threshold hides. By
            default it is the claims' own product-limit curve.

    Returns:
        A `Frequency`, which `aggregate` and `price` take.
    """
    period = checked_choice("period", period, GRAINS)
    if isinstance(dates, Experience):
        if period != "year" or start or end:
            raise InputError("An Experience has its own years. Give no period, start or end.")
        claims = dates.claims
        counts = dates.counts
        listing = _listing(claims, dates.rows, dates.exposures, dates.thresholds)
    else:
        claims = (
            dates
            if isinstance(dates, Claims)
            else Claims(np.ones(np.asarray(dates).size), dates=dates)
        )
        listing, counts = _by_period(claims, period, start, end)
    if source is None:
        amounts, curve = survival_curve(claims)
        survival = np.append(1.0, curve)[np.searchsorted(amounts, listing.thresholds)]
    else:
        survival = _survival(of_all_risks(source), listing.thresholds, None).mean(0)
    reach = np.asarray(listing.reach(survival / survival[0]))
    expected = reach[: counts.size] * counts.sum() / reach.sum()
    return _tested(period, claims.n / reach.sum(), counts, expected, listing)


def _by_period(
    claims: Claims, period: str, start: Day | None, end: Day | None
) -> tuple[_Listing, np.ndarray]:
    """The listing, and the counts of the whole periods."""
    span = span_of(claims.dates, claims.weights, start, end)
    if GRAINS.index(period) < GRAINS.index(span.grain):
        raise InputError(
            f"These dates are {span.grain}s alone, so period cannot be {period!r}. Give "
            f"{span.grain!r}, or a longer one."
        )
    for notice in span.warnings:
        warnings.warn(notice, stacklevel=3)
    claims = claims[claims.weights > 0]
    starts, shares = span.periods(period)
    assert claims.dates is not None
    rows = np.searchsorted(starts[1:], claims.dates, "right")
    counts = np.bincount(rows, claims.weights, starts.size)[shares == 1]
    size = max(counts.size, 1)
    rows = (rows - (shares[0] < 1)).clip(0, size - 1)
    return _listing(claims, rows, np.full(size, shares.sum() / size), None), counts


def _listing(
    claims: Claims, rows: np.ndarray, exposures: np.ndarray, declared: np.ndarray | None
) -> _Listing:
    """The listing of claims that lie in the periods `rows`.

    A period with no claims has its declared threshold, or else those of the next with some.
    """
    below = np.zeros(len(claims)) if claims.truncated_below is None else claims.truncated_below
    weights = claims.weights
    empty = np.setdiff1d(np.arange(exposures.size), rows)
    if declared is not None:
        below = np.append(below, declared[empty])
        rows = np.append(rows, empty)
        weights = np.append(weights, np.ones(empty.size))
    thresholds = np.unique(below)
    if thresholds.size > _THRESHOLDS:
        thresholds = np.unique(np.quantile(below, np.linspace(0, 1, _QUANTILES)))
    nearest = np.searchsorted((thresholds[1:] + thresholds[:-1]) / 2, below)
    shares = np.zeros((exposures.size, thresholds.size))
    np.add.at(shares, (rows, nearest), weights)
    filled = np.flatnonzero(shares.any(1))
    shares = shares[filled[np.searchsorted(filled[:-1], np.arange(exposures.size))]]
    return _Listing(claims.n, exposures, thresholds, shares / shares.sum(1, keepdims=True))


def _tested(
    period: str, rate: float, counts: np.ndarray, expected: np.ndarray, listing: _Listing
) -> Frequency:
    """Test the counts, and choose their law and the rate's error by the outcome."""
    law = Poisson(rate)
    variance = 1 / listing.total
    shape = spread = trend = None, None
    if counts.size > 1 and counts.any():
        shape = count_tests.poisson_shape(counts, expected)
        spread = dispersion, p_value = count_tests.dispersion(counts, expected)
        trend = count_tests.trend(counts, expected)
        contagion = max(dispersion - 1, 0.0) / expected.mean()
        if contagion and min(p_value, 1 if shape[1] is None else shape[1]) < _SIGNIFICANT:
            law = NegativeBinomial(rate, rate + contagion * rate**2)
        # Any excess widens the rate's error, tested or not, and by more if few periods show it.
        widening = (counts.size - 1) / max(counts.size - 3, 1)
        variance += widening * contagion * (expected @ expected) / expected.sum() ** 2
    return Frequency(
        period, float(rate), counts, *shape, *spread, law, expected, variance**0.5, *trend, listing
    )


def _survival(source: Source, thresholds: np.ndarray, draws: int | None) -> Values:
    """P(Y ≥ threshold), with a row for each draw."""
    # Two amounts share the program that reads a law at a layer's ends.
    size = next((size for size in (2, _THRESHOLDS) if thresholds.size <= size), _QUANTILES)
    padded = np.resize(thresholds, size)
    amounts = np.where(padded > 0, padded * (1 - 1e-12), -np.inf)
    return in_rows(source, survival_and_atoms, amounts, draws=draws)[0][:, : thresholds.size]


def of_all_risks(source: Source) -> Source:
    """For a regression, the source of a claim from any of its risks; else the source itself."""
    portfolio = contents(source).portfolio
    return portfolio() if portfolio else source


def counts_for(frequency: FrequencyLike, source: Source, draws: int | None, seed: int) -> Counts:
    """The law of the number of the source's claims, under each of its draws."""
    if isinstance(frequency, Law | HoldsCounts):
        return fitted_counts(frequency, len(_survival(source, np.zeros(1), draws)), seed)
    if isinstance(frequency, Experience):
        frequency = claim_frequency(frequency, source=source)
    if not isinstance(frequency, Frequency):
        return frequency if isinstance(frequency, Counts) else Poisson(frequency)  # pyright: ignore[reportArgumentType]
    listing = frequency._listing
    law = frequency.law
    rates = listing.total / listing.reach(_survival(source, listing.thresholds, draws)).sum(-1)
    if is_posterior(source):
        from scipy.special import gammaincinv

        # The rate's own error: each draw gets a gamma factor, from evenly spread quantiles.
        levels = (np.random.default_rng(seed).permutation(rates.size) + 0.5) / rates.size
        errors = gammaincinv(frequency.relative_error**-2, levels)
        rates = rates * errors / errors.mean()
    return DrawnCounts(rates, (law.variance - law.mean) / law.mean**2)
