"""The grain of a listing's dates, the time that it covers, and dates that do not belong."""

from datetime import date
from typing import NamedTuple

import numpy as np

from phjax._errors import InputError
from phjax._notice import Notice
from phjax.data.calendar import Calendar
from phjax.data.columns import days_of
from phjax.data.dates import MONTHS_IN

Day = str | int | date | np.datetime64
GRAINS = ("day", *MONTHS_IN)  # from the finest to the coarsest
FAR = "far from all the others"
FUTURE = "in the future"

# Chance explains a quiet spell of so many mean gaps, or so many times the longest that was seen.
_MEAN_GAPS = 7
_LONGEST_GAPS = 1.5
_YEAR = 366  # days
_UNLIKELY = 1e-6  # the chance of a gap that sets dates apart
# Shares: of the span that such a gap takes, and of the rows beyond it.
_MATERIAL = 0.05
_FEW = 0.1
_STATE_IT = "state its span: with a table of years (--years), or with start and end."


class Span(NamedTuple):
    """The time that a listing covers: from the day `first`, up to but not with the day `after`."""

    first: np.datetime64
    after: np.datetime64
    grain: str
    warnings: list[Notice]

    def periods(self, grain: str) -> tuple[np.ndarray, np.ndarray]:
        """The first day of each calendar period that it touches, and the share that it covers."""
        starts, ends = map(np.unique, period_of(np.arange(self.first, self.after), grain))
        covered = np.minimum(ends, self.after) - np.maximum(starts, self.first)
        return starts, covered / (ends - starts)


def period_of(dates: np.ndarray, grain: str) -> tuple[np.ndarray, np.ndarray]:
    """The first day of the calendar period that holds each date, and the day after its last."""
    if grain == "day":
        return dates, dates + 1
    months = dates.astype("M8[M]")
    length = MONTHS_IN[grain]
    opening = months - months.astype(int) % length
    return opening.astype("M8[D]"), (opening + length).astype("M8[D]")


def grain_of(dates: np.ndarray) -> str:
    """The period that each date stands for: the longest in which all have the same place.

    That place may be the period's first day, its last, or any other, such as the 15th of a month.
    """
    days = np.unique(dates)
    opening, closing = period_of(days, "year")
    if (days == opening).all() or (days + 1 == closing).all():
        return "year"
    opening, closing = period_of(days, "month")
    is_at_an_end = (days == opening).all() or (days + 1 == closing).all()
    if days.size < 2 or not (is_at_an_end or np.ptp(days - opening) == 0):
        return "day"
    steps = np.diff(days.astype("M8[M]").astype(int))
    grain = [grain for grain, length in MONTHS_IN.items() if not (steps % length).any()][-1]
    # Two storms can share their day of the month by chance.
    return grain if days.size > 2 or is_at_an_end or grain == "year" else "day"


def quiet_by_chance(gaps: np.ndarray, mean_gap: float) -> float:
    """The longest spell with no claim that chance explains, from the spells between claims.

    The longest of those allows for seasons, and for claims that come in storms.
    """
    return max(_MEAN_GAPS * mean_gap, _LONGEST_GAPS * float(gaps.max(initial=0)))


def _quiet_days(dates: np.ndarray, grain: str, claims: float) -> float:
    starts, ends = period_of(np.unique(dates), grain)
    return quiet_by_chance(
        (starts[1:] - ends[:-1]).astype(int), (ends[-1] - starts[0]).astype(int) / claims
    )


def _far(dates: np.ndarray) -> np.ndarray:
    """The dates beyond a gap that chance cannot explain, such as 1900-01-01 for one not known."""
    far = np.zeros(dates.size, bool)
    while (days := np.unique(dates[~far])).size > 1:
        gaps = np.diff(days).astype(int)
        late = dates > days[gaps.argmax()]
        beyond = ~far & (late if late[~far].mean() < 0.5 else ~late)
        rest = np.sort(dates[~far & ~beyond])
        edge = int(_FEW * rest.size) // 2  # other strays may be among the rest
        grain = grain_of(rest[edge : rest.size - edge])
        events = np.unique(rest).size if grain == "day" else rest.size  # a storm is one event
        quiet = gaps.max() - _YEAR * MONTHS_IN.get(grain, 0) / 12
        share = quiet / (gaps.sum() + _YEAR)
        is_long = quiet > min(_YEAR, 2 * _quiet_days(rest, grain, events)) and share > _MATERIAL
        is_a_hole = beyond.mean() > _FEW and share < 0.5  # years are missing from the listing
        if not is_long or is_a_hole or events * (1 - share) ** events > _UNLIKELY:
            break
        far |= beyond
    return far


def doubtful_dates(dates: np.ndarray) -> dict[str, np.ndarray]:
    """For each doubt that there is, the dates that it marks."""
    far = _far(dates)
    future = period_of(dates, grain_of(dates[~far]))[0] > np.datetime64("today")
    marks = {FAR: far, FUTURE: future & ~far}
    return {doubt: marked for doubt, marked in marks.items() if marked.any()}


def span_of(
    dates: np.ndarray | None,
    weights: np.ndarray,
    start: Day | None = None,
    end: Day | None = None,
    *,
    has_years: bool = False,
    calendar: Calendar | None = None,
) -> Span:
    """The span of claims with these dates. `has_years` says that a table lists their years.

    An end that is not given is that of the first or last claim's period. It moves to the
    `calendar`'s New Year if chance explains the quiet spell between.
    """
    if dates is None:
        raise InputError("These claims have no dates. Read them with dates=True, or --dates.")
    rows = np.flatnonzero(weights > 0)
    dates = dates[rows]
    claims = float(weights.sum())
    is_stated = has_years or not (start is None or end is None)
    doubts = doubtful_dates(dates)
    warnings = [_doubt(doubt, dates, rows, marked) for doubt, marked in doubts.items()]
    usual = dates[~doubts[FAR]] if FAR in doubts else dates
    bounds = np.array([dates.min(), dates.max()])
    open_ended = np.where([start is None, end is None], bounds, [usual.min(), usual.max()])
    if not has_years and np.ptp(open_ended) > 2 * np.ptp(usual) + _YEAR:
        raise InputError(f"{warnings[0]} If the listing does cover that time, {_STATE_IT}")

    grain = grain_of(usual)
    (first, last), (_, after) = period_of(bounds, grain)
    calendar = calendar or Calendar()
    opening, closing = calendar.first_days(calendar.years_of(bounds) + np.arange(2))
    if first == last and not is_stated:
        warnings.append(_lone_date(dates[0], grain))
    quiet = np.inf if first == last else _quiet_days(usual, grain, claims)
    first = opening if (first - opening).astype(int) <= quiet else first
    after = closing if (closing - after).astype(int) <= quiet else after
    first = first if start is None else _bounds_of("start", start)[0]
    after = after if end is None else _bounds_of("end", end)[1]
    starts, ends = period_of(bounds, grain)
    if ends[0] <= first or starts[1] >= after or first >= after:
        raise InputError("Some claims fall outside the span from start to end. Widen it.")
    return Span(first, after, grain, warnings)


def _bounds_of(name: str, day: Day) -> tuple[np.datetime64, np.datetime64]:
    """The first day of a date or period that the user gave, and the day after its last."""
    days, kind = days_of(name, [str(day)])
    first, after = period_of(days, kind if kind in GRAINS else "day")
    return first[0], after[0]


def _doubt(doubt: str, dates: np.ndarray, rows: np.ndarray, marked: np.ndarray) -> Notice:
    others = f", and so are {marked.sum() - 1:,} more" if marked.sum() > 1 else ""
    return Notice(
        "doubtful-date",
        f"The date {dates[marked][0]} (dates[{rows[marked][0]}]) is {doubt}{others}. A wrong date "
        "stretches the listing, and so lowers the rate of claims. Correct it, or remove the claim.",
    )


def _lone_date(day: np.datetime64, grain: str) -> Notice:
    text = f"Every claim has the date {day}"
    if grain != "year":
        raise InputError(
            f"{text}, which does not show what time the listing covers. So {_STATE_IT}"
        )
    return Notice("lone-date", f"{text}, which is taken to stand for the whole of that year.")
