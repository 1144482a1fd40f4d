"""The times at which claims arrived."""

import math
import warnings
from dataclasses import dataclass
from typing import Self, cast

import numpy as np

from phjax._errors import InputError
from phjax._notice import Notice
from phjax._text import number
from phjax.data.base import correlation, digest_of
from phjax.data.columns import (
    Dates,
    days_of,
    finite_column,
    numbers_of,
)
from phjax.data.dates import date_parts, is_period
from phjax.data.series import Gaps, Series
from phjax.data.span import Day, quiet_by_chance, span_of
from phjax.data.summary import DataSummary
from phjax.data.terms import Terms

_FAR = 2  # times the quiet spell that chance explains
_FEWEST_GAPS = 4  # the gaps to tell it by
_BLOCK = 128  # gaps are padded to a multiple of this, so that like series share a program


@dataclass(frozen=True, init=False, repr=False, eq=False)
class ClaimTimes(Series):
    """The times at which claims arrived, no two at once.

    Args:
        times: Numbers in any unit, such as days. From gaps, give their cumulative sum. Or dates,
            which become days since the start, and are taken at noon if they have no time of day.
        start: When observation began, in the same unit; for dates, the first day.
        end: When it ended. By default that is with the last claim. For dates, both ends have
            the default of `risk.claim_frequency`.
    """

    times: np.ndarray
    start: float
    end: float
    covariates = None

    def __init__(
        self, times: Dates, start: float | Day = 0.0, end: float | Day | None = None
    ) -> None:
        if _are_dates(times):
            times, start, end = _in_days(times, cast(Day, start) or None, cast(Day | None, end))
        moments = np.sort(finite_column("times", times))
        end = moments[-1] if end is None else end
        first, last = numbers_of("start and end", [start, end]).tolist()
        if not (-np.inf < first <= moments[0] and moments[-1] <= last < np.inf):
            raise InputError(
                f"The times run from {moments[0]:g} to {moments[-1]:g}, which is not within "
                f"start = {first:g} and end = {last:g}. Widen those."
            )
        if (tied := np.diff(moments, prepend=first) == 0).any():
            raise InputError(
                f"The time {moments[tied.argmax()]:g} is that of two claims, or of the start. "
                "Times that are rounded, as dates are, must be fitted as ClaimCounts in periods."
            )
        vars(self).update(times=moments, start=first, end=last, weights=np.ones(moments.size))
        for notice in self._warnings():
            warnings.warn(notice, stacklevel=2)

    def _warnings(self) -> list[Notice]:
        """A start or an end so far from the claims that it is likely to be wrong."""
        gaps = np.diff(self.times)
        if gaps.size < _FEWEST_GAPS:
            return []
        spells = {"start": self.times[0] - self.start, "end": self.end - self.times[-1]}
        return [
            Notice(
                "doubtful-date",
                f"The times run from {number(self.times[0], 6)} to {number(self.times[-1], 6)}, "
                f"far from {name} = {number(getattr(self, name), 6)}. The time between counts as a "
                f"spell with no claims, and lowers the rate. Give the true {name} of observation.",
            )
            for name, spell in spells.items()
            if spell > _FAR * quiet_by_chance(gaps, gaps.mean())
        ]

    @property
    def largest(self) -> float:
        return float(self.times[-1])

    def _totals(self) -> tuple[float, float]:
        return self.n, self.end - self.start

    def _series(self, unit: float = 1.0) -> Gaps:
        size = -(-(len(self) + 1) // _BLOCK) * _BLOCK
        gaps = np.diff(self.times, prepend=self.start, append=self.end) / unit
        return Gaps(np.pad(gaps, (0, size - gaps.size)), np.arange(size) < len(self))

    def _jacobian(self, terms: Terms, summary: DataSummary) -> float:
        return -self.n * math.log(summary.unit)

    def _poisson_log_likelihood(self, log_rate: float, growth: float) -> float:
        return np.sum(log_rate + growth * (self.times - self.start) / (self.end - self.start))

    @property
    def _values(self) -> np.ndarray:
        """The gaps."""
        return np.diff(self.times, prepend=self.start)

    def _conditions(self) -> np.ndarray:
        """Each row lasts until its claim, and not for a fixed time."""
        return np.full(len(self), np.inf)

    def _recorded(self, values: np.ndarray, rng: np.random.Generator) -> Self:
        """As many claims as these, watched until the last."""
        times = self.start + values.cumsum()
        like = object.__new__(type(self))
        vars(like).update(vars(self), times=times, end=times[-1])
        return like

    def _statistics(self) -> dict[str, float]:
        gaps = self._values
        return {
            "mean gap": float(gaps.mean()),
            "a gap's deviation over its mean": float(gaps.std() / gaps.mean()),
            "correlation with the next": correlation(gaps[:-1], gaps[1:]),
            "longest gap": float(gaps.max()),
        }

    def _fingerprint(self) -> str:
        return digest_of([("times", np.append(self.times, [self.start, self.end]))])

    def __repr__(self) -> str:
        return f"ClaimTimes(n={self.n:,}, from {self.start:g} to {self.end:g})"


def _are_dates(times: Dates) -> bool:
    cells = np.asarray(times)
    first = str(cells[0]) if cells.ndim == 1 and cells.size else ""
    return bool(first) and (cells.dtype.kind == "M" or bool(date_parts(first)) or is_period(first))


def _in_days(times: Dates, start: Day | None, end: Day | None) -> tuple[np.ndarray, float, float]:
    """Dates as days since the start of their span; and that span's ends."""
    moments = np.asarray(times)
    is_timed = moments.dtype.kind == "M" and (moments != moments.astype("M8[D]")).any()
    days, _ = days_of("times", moments if is_timed else times)
    span = span_of(days, np.ones(days.size), start, end)
    if span.grain != "day" and not is_timed:
        raise InputError(f"These dates are {span.grain}s alone. Count them, and fit ClaimCounts.")
    for notice in span.warnings:
        warnings.warn(notice, stacklevel=3)
    day = np.timedelta64(1, "D")
    time_of_day = (moments - days) / day if is_timed else 0.5
    return (days - span.first) / day + time_of_day, 0.0, (span.after - span.first) / day
