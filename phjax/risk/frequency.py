"""The rate of claims from their dates, allowing for exposure and for thresholds that change."""

from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
from jax import Array

from phjax._errors import InputError
from phjax._numerics.logspace import TINY
from phjax.data.claims import Claims
from phjax.data.empirical import survival_curve
from phjax.data.experience import Experience
from phjax.data.span import Day, span_of
from phjax.distributions.discrete import CountLaw
from phjax.distributions.law import Law
from phjax.risk import count_tests
from phjax.risk.counts import Counts, DrawnCounts, NegativeBinomial, Poisson
from phjax.risk.fitted_counts import FittedCounts, fitted_counts
from phjax.risk.lattice import Values
from phjax.risk.severity import survival_at
from phjax.risk.sources import Source, contents, in_rows, is_posterior

_PERIODS = {"day": ("D", 1.0), "month": ("M", 365.25 / 12), "year": ("Y", 365.25)}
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
        period: "day", "month" or "year".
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


FrequencyLike = Counts | CountLaw | FittedCounts | Frequency | Experience | float | Array


def claim_frequency(
    dates: Any,
    period: str = "year",
    start: Day | None = None,
    end: Day | None = None,
    *,
    source: Source | None = None,
) -> Frequency:
    """The rate of claims, with tests of their dispersion and trend.

    Args:
        dates: Dates, `Claims` that have them, or an `Experience`. Dates that all fall on 1 January
            stand for whole years.
        period: "day", "month" or "year".
        start: The first day that the listing covers. By default it is the first claim's, moved to
            New Year if that is within a few usual gaps between claims.
        end: The last day that the listing covers, with a like default.
        source: A law, fit or posterior that says how many losses a higher threshold hides. By
            default it is the claims' own product-limit curve.

    Returns:
        A `Frequency`, which `aggregate` and `price` take.
    """
    if period not in _PERIODS:
        raise InputError(f"period = {period!r} is not known. Give one of {', '.join(_PERIODS)}.")
    if isinstance(dates, Experience):
        if period != "year" or start or end:
            raise InputError("An Experience has its own years. Give no period, start or end.")
        claims, counts = dates.claims, dates.counts
        listing = _listing(claims, dates.rows, dates.exposures, dates.thresholds)
    else:
        claims = (
            dates if isinstance(dates, Claims) else Claims(np.ones(np.size(dates)), dates=dates)
        )
        listing, counts = _by_period(claims[claims.weights > 0], period, start, end)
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
    if claims.dates is None:
        raise InputError("These claims have no dates. Read them with dates=True, or --dates.")
    years = claims.dates.astype("M8[Y]")
    if (claims.dates == years).all():
        if period != "year":
            raise InputError(f"These dates are years alone, so period cannot be {period!r}.")
        end = end or (years.max() + 1).astype("M8[D]") - 1
    first, after = span_of(claims.dates, claims.n, start, end)
    unit, days = _PERIODS[period]
    edges = np.arange(first.astype(f"M8[{unit}]"), after.astype(f"M8[{unit}]") + 1).astype("M8[D]")
    edges = edges[edges >= first]
    is_whole = edges.size > 1 and edges[0] == first and edges[-1] == after
    span = edges.size - 1 if is_whole else (after - first).astype(int) / days
    rows = np.searchsorted(edges, claims.dates, "right")
    counts = np.bincount(rows, claims.weights, edges.size + 1)[1:-1]
    size = max(counts.size, 1)
    return _listing(claims, (rows - 1).clip(0, size - 1), np.full(size, span / size), None), counts


def _listing(
    claims: Claims, rows: np.ndarray, exposures: np.ndarray, declared: np.ndarray | None
) -> _Listing:
    """The listing of claims that lie in the periods `rows`.

    A period with no claims has its declared threshold, or else those of the next with some.
    """
    below = np.zeros(len(claims)) if claims.truncated_below is None else claims.truncated_below
    weights, empty = claims.weights, np.setdiff1d(np.arange(exposures.size), rows)
    if declared is not None:
        below, rows = np.append(below, declared[empty]), np.append(rows, empty)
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
    law, variance = Poisson(rate), 1 / listing.total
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
    padded = np.resize(thresholds, _THRESHOLDS if thresholds.size <= _THRESHOLDS else _QUANTILES)
    amounts = np.where(padded > 0, padded * (1 - 1e-12), -np.inf)
    return in_rows(source, survival_at, amounts, draws=draws)[:, : thresholds.size]


def of_all_risks(source: Source) -> Source:
    """For a regression, the source of a claim from any of its risks; else the source itself."""
    portfolio = contents(source).portfolio
    return portfolio() if portfolio else source


def counts_for(
    frequency: FrequencyLike, source: Source, draws: int | None, seed: int
) -> Counts | DrawnCounts:
    """The law of the number of the source's claims, under each of its draws."""
    if isinstance(frequency, Law | FittedCounts):
        return fitted_counts(frequency, len(_survival(source, np.zeros(1), draws)), seed)
    if isinstance(frequency, Experience):
        frequency = claim_frequency(frequency, source=source)
    if not isinstance(frequency, Frequency):
        return frequency if isinstance(frequency, Counts) else Poisson(frequency)  # pyright: ignore[reportArgumentType]
    listing, law = frequency._listing, frequency.law
    rates = listing.total / listing.reach(_survival(source, listing.thresholds, draws)).sum(-1)
    if is_posterior(source):
        from scipy.special import gammaincinv

        # The rate's own error: each draw gets a gamma factor, from evenly spread quantiles.
        levels = (np.random.default_rng(seed).permutation(rates.size) + 0.5) / rates.size
        errors = gammaincinv(frequency.relative_error**-2, levels)
        rates = rates * errors / errors.mean()
    return DrawnCounts(rates, (law.variance - law.mean) / law.mean**2)
