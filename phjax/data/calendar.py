"""Years that may start on any day, and the window of them that counts."""

import re
from datetime import date
from typing import NamedTuple, Self

import numpy as np
from numpy.typing import ArrayLike

from phjax._errors import InputError
from phjax._text import option
from phjax.data.dates import MONTHS_IN, YEARS

_COMMON_YEAR = 2001  # it has only the days that every year has


class Calendar(NamedTuple):
    """Years that start on this month and day. Each is named for the year in which it starts."""

    month: int = 1
    day: int = 1

    @classmethod
    def starting(cls, text: str) -> Self:
        """The calendar whose years start on a day that is written MM-DD."""
        match = re.fullmatch(r"(\d\d)-(\d\d)", str(text))
        month, day = map(int, match.groups()) if match else (0, 0)
        try:
            date(_COMMON_YEAR, month, day)
        except ValueError:
            raise InputError(
                f"{option('year_starts', text)} is not a day that every year has. Write the month "
                "and then the day, as 07-01 for 1 July."
            ) from None
        return cls(month, day)

    def first_days(self, years: ArrayLike) -> np.ndarray:
        """The day on which each of these years starts."""
        months = 12 * (np.asarray(years, int) - 1970) + self.month - 1
        return np.asarray(months).astype("M8[M]").astype("M8[D]") + (self.day - 1)

    def years_of(self, dates: np.ndarray) -> np.ndarray:
        """The year that holds each date."""
        years = dates.astype("M8[Y]").astype(int) + 1970
        return years - (dates < self.first_days(years))

    def check_grain(self, grain: str) -> None:
        """Refuse dates that stand for periods, if a new year would start within one."""
        if grain != "day" and (self.day > 1 or (self.month - 1) % MONTHS_IN[grain]):
            raise InputError(
                f"These dates are {grain}s alone, so they do not show which claims fall before "
                f"{self.month:02}-{self.day:02}. Give full dates, or leave out --year-starts "
                "(year_starts=)."
            )


def in_window(years: np.ndarray, from_year: int | None, to_year: int | None) -> np.ndarray:
    """Which of the claims' years lie in a window. Both ends are included, and None is no end."""
    for name, year in (("from_year", from_year), ("to_year", to_year)):
        if year is not None and year not in YEARS:
            raise InputError(f"{option(name, year)} is not a year. Write it as 2024.")
    inside = (years >= (from_year or -np.inf)) & (years <= (to_year or np.inf))
    if not inside.any():
        window = f"from {from_year or 'the start'} to {to_year or 'the end'}"
        raise InputError(
            f"There is no claim {window}: the listing runs from {years.min()} to {years.max()}. "
            "Give years that overlap those, the earlier one first."
        )
    return inside
