"""How many claims there are in a period."""

import abc
from dataclasses import dataclass
from typing import Any

import numpy as np

from phjax._errors import InputError
from phjax.data.claims import Claims
from phjax.distributions import checks


class Counts(abc.ABC):
    """A law of the number of claims."""

    mean: float
    variance: float

    @abc.abstractmethod
    def _log_pgf(self, gap: Any) -> Any:
        """log E z^N at z = 1 − gap."""

    @abc.abstractmethod
    def _sample(self, rng: np.random.Generator, size: int) -> np.ndarray: ...


def _log1p(z: Any) -> Any:
    """log(1 + z), accurate for small complex z, which NumPy's is not."""
    z = np.asarray(z, complex)
    with np.errstate(divide="ignore"):
        return 0.5 * np.log1p(np.maximum(2 * z.real + abs(z) ** 2, -1 + 1e-16)) + 1j * np.angle(
            1 + z
        )


@dataclass
class Poisson(Counts):
    """Claims that arrive independently."""

    mean: float  # pyright: ignore[reportIncompatibleVariableOverride]

    def __post_init__(self) -> None:
        self.mean = self.variance = _single("the claim frequency", self.mean)

    def _log_pgf(self, gap: Any) -> Any:
        return -self.mean * gap

    def _sample(self, rng: np.random.Generator, size: int) -> np.ndarray:
        return rng.poisson(self.mean, size)


@dataclass
class NegativeBinomial(Counts):
    """Counts that vary more than Poisson's."""

    mean: float
    variance: float

    def __post_init__(self) -> None:
        self.mean, self.variance = _single("mean", self.mean), _single("variance", self.variance)
        if self.variance <= self.mean:
            raise InputError(
                "A negative binomial's variance exceeds its mean. Raise it, or use Poisson."
            )

    def _log_pgf(self, gap: Any) -> Any:
        excess = self.variance / self.mean - 1
        return -self.mean / excess * _log1p(excess * gap)

    def _sample(self, rng: np.random.Generator, size: int) -> np.ndarray:
        return rng.negative_binomial(
            self.mean**2 / (self.variance - self.mean), self.mean / self.variance, size
        )


@dataclass
class Binomial(Counts):
    """So many risks, each with one claim or none."""

    trials: int
    probability: float

    def __post_init__(self) -> None:
        if _single("trials", self.trials) % 1 or _single("probability", self.probability) > 1:
            raise InputError("Give a whole number of trials, and a probability of at most 1.")
        self.mean = self.trials * self.probability
        self.variance = self.mean * (1 - self.probability)

    def _log_pgf(self, gap: Any) -> Any:
        return self.trials * _log1p(-self.probability * gap)

    def _sample(self, rng: np.random.Generator, size: int) -> np.ndarray:
        return rng.binomial(int(self.trials), self.probability, size)


def _single(name: str, value: Any) -> float:
    array = checks.positive(name, value)
    if array.ndim:
        raise InputError(f"{name} has shape {array.shape}. Give one number.")
    return float(array)


@dataclass(frozen=True)
class Frequency:
    """Claims for each period, and whether their numbers are Poisson.

    Attributes:
        rate: Claims a period, over the whole span.
        counts: The claims in each whole period.
        chi_square, p_value: Pearson's test of the counts; None if the periods are too few for it.
        dispersion, dispersion_p_value: Their variance over their mean, and its one-sided test.
        law: Poisson, or negative binomial if the counts are wide and a test fails at 5%.
    """

    period: str
    rate: float
    counts: np.ndarray
    chi_square: float | None
    p_value: float | None
    dispersion: float | None
    dispersion_p_value: float | None
    law: Counts


_PERIODS = {"day": ("D", 1.0), "month": ("M", 365.25 / 12), "year": ("Y", 365.25)}


def claim_frequency(
    dates: Any, period: str = "year", start: Any = None, end: Any = None
) -> Frequency:
    """The frequency from dates, or from `Claims` that have them. `period` is day, month or year.

    The span runs from the first claim to the last. An end that falls within a few usual gaps of
    New Year is moved there. Give `start` and `end`, both included, if you know them. Dates that
    all fall on 1 January stand for whole years.
    """
    from scipy import stats

    if period not in _PERIODS:
        raise InputError(f"period = {period!r} is not known. Give one of {', '.join(_PERIODS)}.")
    claims = dates if isinstance(dates, Claims) else Claims(np.ones(np.size(dates)), dates=dates)
    if claims.dates is None:
        raise InputError("These claims have no dates. Read them with dates=True, or --dates.")
    years = claims.dates.astype("M8[Y]")
    if (claims.dates == years).all():
        if period != "year":
            raise InputError(f"These dates are years alone, so period cannot be {period!r}.")
        end = end or (years.max() + 1).astype("M8[D]") - 1
    first, after = _span(claims.dates, claims.n, start, end)
    unit, days = _PERIODS[period]
    edges = np.arange(first.astype(f"M8[{unit}]"), after.astype(f"M8[{unit}]") + 1).astype("M8[D]")
    edges = edges[edges >= first]
    whole = edges.size > 1 and edges[0] == first and edges[-1] == after
    rate = claims.n / (edges.size - 1 if whole else (after - first).astype(int) / days)
    counts = np.bincount(
        np.searchsorted(edges, claims.dates, "right"), claims.weights, edges.size + 1
    )[1:-1]
    if counts.size < 2 or not counts.any():
        return Frequency(period, rate, counts, None, None, None, None, Poisson(rate))

    dispersion = float(counts.var(ddof=1) / counts.mean())
    wide = float(stats.chi2.sf(dispersion * (counts.size - 1), counts.size - 1))
    # Cells are merged until each expects 5 periods.
    fitted, tops, taken = stats.poisson(counts.mean()), [], 0.0
    least = 5 / counts.size
    while taken + 2 * least <= 1 and fitted.sf(top := fitted.ppf(taken + least)) >= least:
        tops.append(top)
        taken = fitted.cdf(top)
    expected = counts.size * np.diff([0, *fitted.cdf(tops), 1])
    observed = np.bincount(np.searchsorted(tops, counts), minlength=expected.size)
    test: Any = (
        map(float, stats.chisquare(observed, expected, ddof=1)) if len(tops) > 1 else (None, None)
    )
    statistic, p_value = test
    rejected = dispersion > 1 and min(wide, 1 if p_value is None else p_value) < 0.05
    law = NegativeBinomial(rate, rate * dispersion) if rejected else Poisson(rate)
    return Frequency(period, rate, counts, statistic, p_value, dispersion, wide, law)


def _span(dates: np.ndarray, n: float, start: Any, end: Any) -> tuple[Any, Any]:
    """The first day, and the day after the last."""
    first, after = dates.min(), dates.max() + 1
    slack = 5 * (after - first).astype(int) / n
    opening, closing = (
        year.astype("M8[D]") for year in (first.astype("M8[Y]"), dates.max().astype("M8[Y]") + 1)
    )
    try:
        first = (
            np.datetime64(start, "D")
            if start
            else opening
            if (first - opening).astype(int) <= slack
            else first
        )
        after = (
            np.datetime64(end, "D") + 1
            if end
            else closing
            if (closing - after).astype(int) <= slack
            else after
        )
    except (TypeError, ValueError) as error:
        raise InputError(f"start or end is not a date ({error}). Write it as 2024-12-31.") from None
    if dates.min() < first or dates.max() >= after:
        raise InputError("Some claims fall outside the span from start to end. Widen it.")
    return first, after
