"""Arrivals as one series, in which each row depends on those before it."""

import abc
from collections.abc import Iterator
from typing import ClassVar, NamedTuple, Self

import jax
import numpy as np

from phjax._errors import InputError
from phjax.data.base import Data, DataLike, correlation
from phjax.data.counts import ClaimCounts
from phjax.data.summary import Atoms, DataSummary, plain_summary
from phjax.data.terms import SERIES, Points, Rows, Terms
from phjax.numerics.convolution import STRIDE

MAX_IN_PERIOD = 300  # claims in one period of a series
MAX_LENGTHS = 32  # lengths that differ


class Gaps(NamedTuple):
    """Waits, and whether each ended in a claim."""

    lengths: np.ndarray | jax.Array
    has_claim: np.ndarray | jax.Array


class Periods(NamedTuple):
    """A series of counts in periods.

    Attributes:
        lengths: The distinct lengths of period.
        which: Each period's index into `lengths`.
        counts: Each period's number of claims.
        possible: 0, 1, 2, ... up to the largest count, or a little further.
    """

    lengths: np.ndarray
    which: np.ndarray
    counts: np.ndarray
    possible: np.ndarray


class Series(Data):
    """Times of claims, or counts in periods. The whole series is one term of the likelihood."""

    _noun: ClassVar[str] = "observation"
    _variable: ClassVar[str] = "observation"
    _is_series: ClassVar[bool] = True

    @classmethod
    def _of(cls, given: DataLike, taker: str) -> "Series":
        if isinstance(given, Series):
            return given
        if not isinstance(given, ClaimCounts):
            raise InputError(
                f"A {taker} cannot tell what these numbers are. Give phjax.ClaimTimes(times), "
                "or phjax.ClaimCounts(counts, exposure=lengths)."
            )
        return CountSeries(given.counts, given.exposure, given.weights, covariates=given.covariates)

    @abc.abstractmethod
    def _totals(self) -> tuple[float, float]:
        """The claims, and the time over which they were counted."""

    @abc.abstractmethod
    def _series(self, unit: float = 1.0) -> Gaps | Periods:
        """The series as a law reads it, with time in this unit."""

    @abc.abstractmethod
    def _poisson_log_likelihood(self, log_rate: float, growth: float) -> float:
        """Under a Poisson rate whose log begins at `log_rate`, and rises evenly by `growth`.

        The expected number of claims is not taken off.
        """

    def _summary(self, atoms: Atoms, start: float) -> DataSummary:
        """The unit is the mean gap, and the sketch holds the number of claims."""
        claims, span = self._totals()
        if claims < 2:
            raise InputError("There are fewer than two claims, so no arrivals can be fitted.")
        return plain_summary(self.n, span / claims, np.array([claims]), atoms)

    def _terms(self, summary: DataSummary | None = None, x: np.ndarray | None = None) -> Terms:
        series = self._series(summary.unit if summary else 1.0)
        return {SERIES: Points(np.ones(1), jax.tree.map(lambda column: column[None], series))}

    def _row_terms(self, start: float = 0.0) -> Iterator[tuple[str, Rows, Points]]:
        yield SERIES, slice(None), self._terms()[SERIES]

    def _picked(self, rows: Rows, weights: np.ndarray) -> Self:
        raise InputError(
            "Each row of a series depends on those before it, so none can be left out or drawn "
            "again. Use 'bic' or 'aic' in place of cross-validation."
        )


class CountSeries(Series, ClaimCounts):
    """`ClaimCounts` in order of time, whose exposures are the lengths of their periods."""

    def _totals(self) -> tuple[float, float]:
        return float(self.counts.sum()), float(self.exposure.sum())

    def _series(self, unit: float = 1.0) -> Periods:
        lengths, which = np.unique(self.exposure, return_inverse=True)
        if (self.weights != 1).any():
            raise InputError(
                "Arrivals take a row for each period, in order of time, and no weights."
            )
        if self.largest > MAX_IN_PERIOD:
            raise InputError(
                f"A period has {self.largest:,.0f} claims, past the limit of {MAX_IN_PERIOD} for "
                "arrivals. Use shorter periods."
            )
        if lengths.size > MAX_LENGTHS:
            raise InputError(
                f"The periods have {lengths.size:,} different lengths, past the limit of "
                f"{MAX_LENGTHS}. Round them."
            )
        # The possible counts are padded, so that like series share a program.
        possible = np.arange(-(-(int(self.largest) + 1) // STRIDE) * STRIDE)
        return Periods(lengths / unit, which, self.counts.astype(int), possible)

    def _poisson_log_likelihood(self, log_rate: float, growth: float) -> float:
        from scipy.special import exprel, gammaln

        shares = self.exposure / self.exposure.sum()
        log_rates = log_rate + growth * (shares.cumsum() - shares)
        log_means = log_rates + np.log(self.exposure * exprel(growth * shares))
        return self.counts @ log_means - gammaln(self.counts + 1).sum()

    def _statistics(self) -> dict[str, float]:
        rates = self.counts / self.exposure
        dependence = {"correlation with the next": correlation(rates[:-1], rates[1:])}
        return super()._statistics() | dependence
