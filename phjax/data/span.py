"""The time that a listing of claims covers."""

from datetime import date

import numpy as np

from phjax._errors import InputError

Day = str | date | np.datetime64
_USUAL_GAPS = 5  # within so many of New Year, a listing is taken to begin or end with the year


def span_of(
    dates: np.ndarray, gaps: float, start: Day | None = None, end: Day | None = None
) -> tuple[np.datetime64, np.datetime64]:
    """The first day, and the day after the last.

    An end that is not given moves to New Year if it is near enough for chance to explain. `gaps` is
    the number of gaps between the dates, which sets the length of a usual one.
    """
    first, after = dates.min(), dates.max() + 1
    slack = _USUAL_GAPS * (after - first).astype(int) / gaps
    opening = first.astype("M8[Y]").astype("M8[D]")
    closing = (dates.max().astype("M8[Y]") + 1).astype("M8[D]")
    first = opening if (first - opening).astype(int) <= slack else first
    after = closing if (closing - after).astype(int) <= slack else after
    try:
        first = np.array([start], "M8[D]").min() if start else first
        after = np.array([end], "M8[D]").min() + 1 if end else after
    except (TypeError, ValueError) as error:
        raise InputError(f"start or end is not a date ({error}). Write it as 2024-12-31.") from None
    if dates.min() < first or dates.max() >= after:
        raise InputError("Some claims fall outside the span from start to end. Widen it.")
    return first, after


def years_of(dates: np.ndarray) -> np.ndarray:
    """The calendar year of each date."""
    return dates.astype("M8[Y]").astype(int) + 1970


def shares_covered(dates: np.ndarray, years: np.ndarray) -> np.ndarray:
    """How much of each year the listing covers. Only its first and last can be partly covered."""
    first, after = span_of(dates, np.unique(dates).size / 2)
    starts, ends = ((years - 1970 + i).astype("M8[Y]").astype("M8[D]") for i in (0, 1))
    shares = (np.minimum(ends, after) - np.maximum(starts, first)) / (ends - starts)
    return np.where(shares > 0, shares, 1.0)
