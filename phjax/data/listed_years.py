"""Which years of a listing count as experience, and how much of each its dates cover."""

from typing import NamedTuple

import numpy as np

from phjax._errors import InputError
from phjax._notice import Notice
from phjax._text import year_ranges
from phjax.data.calendar import Calendar, in_window
from phjax.data.claims import Claims
from phjax.data.span import FAR, doubtful_dates, grain_of, span_of

Table = dict[str, np.ndarray]


class ListedYears(NamedTuple):
    """The years that count, and their claims.

    Attributes:
        table: The rows of the table of years that count, and last that of the year to price.
        covered: The share of each year that the listing covers.
    """

    claims: Claims
    table: Table
    years: np.ndarray
    covered: np.ndarray
    warnings: list[Notice]


def listed_years(
    claims: Claims,
    table: Table | None,
    calendar: Calendar,
    from_year: int | None,
    to_year: int | None,
) -> ListedYears:
    """The years within a window. The window does not change which year is priced."""
    assert claims.dates is not None
    dates = claims.dates[claims.weights > 0]
    is_far = doubtful_dates(dates).get(FAR, np.zeros(dates.size, bool))
    calendar.check_grain(grain_of(dates[~is_far]))
    claim_years = calendar.years_of(dates)
    inside = in_window(claim_years, from_year, to_year)
    weights = claims.weights.copy()
    weights[weights > 0] *= inside

    # Where the listing goes on past the window, it covers the window to its edge.
    start = end = None
    if from_year and (claim_years[~is_far] < from_year).any():
        start = calendar.first_days([from_year])[0]
    if to_year and (claim_years[~is_far] > to_year).any():
        end = calendar.first_days([to_year + 1])[0] - 1
    span = span_of(
        claims.dates, weights, start, end, has_years=table is not None, calendar=calendar
    )
    first, last = calendar.years_of(np.array([span.first, span.after - 1]))
    if table is None:
        target = claim_years[inside | ~is_far].max() + 1.0
        table = {"Year": np.append(np.arange(first, last + 1), target)}
    counted = (table["Year"] >= (from_year or 0)) & (table["Year"] <= (to_year or np.inf))
    counted[-1] = True
    table = {name: column[counted] for name, column in table.items()}
    years = _years_of_experience(table["Year"].astype(int), first, last)

    edges = calendar.first_days(np.append(years, years[-1] + 1))
    covered = np.diff(edges.clip(span.first, span.after)) / np.diff(edges)
    covered[covered == 0] = 1.0  # the table says that such a year counts, though it has no claims
    warnings = list(span.warnings)
    if (from_year or years[0]) < years[0] or (to_year or years[-1]) > years[-1]:
        text = (
            f"The window reaches beyond the listing, so only {year_ranges(years)} count. To count "
            "further years as having no claims, give them rows in a table of years."
        )
        warnings.append(Notice("window-of-years", text))
    return ListedYears(claims[weights > 0], table, years, covered, warnings)


def _years_of_experience(listed: np.ndarray, first: int, last: int) -> np.ndarray:
    """The table's years that count. They must have no hole, and hold the listing's own."""
    years = listed if last >= listed[-1] else listed[:-1]
    both = np.append(years, [first, last])
    if (missing := np.setdiff1d(np.arange(both.min(), both.max() + 1), years)).size:
        raise InputError(
            f"The table of years has no row for {year_ranges(missing)}. Give one for every year of "
            "the listing, with claims or without, and the year to price last."
        )
    return years
