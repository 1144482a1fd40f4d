"""Dates and periods as people write them, for `Claims` and the reader alike.

The way of writing is settled for a whole column. A period is read as its first day.
"""

import contextlib
import re
from collections.abc import Callable, Sequence
from datetime import date, timedelta

import numpy as np

from phjax._text import fold, option

# Raises if any spelling is marked. It is given the marks, the problem and the remedy.
Refusal = Callable[[np.ndarray, str, str], None]

ORDERS = ("dmy", "mdy", "ymd")
YEARS = range(1600, 2200)  # any other is taken for a slip
MONTHS_IN = {"month": 1, "quarter": 3, "half-year": 6, "year": 12}
EXCEL = "Excel day number"
_EXCEL_EPOCH = date(1899, 12, 30)
_SERIAL = r"[1-7][0-9]{4}(?:[.,][0-9]+)?"

_MONTHS = (
    "january januar janvier enero gennaio januari janeiro janner",
    "february februar fevrier febrero febbraio februari fevereiro",
    "march marz mrz mars marts marzo maart mrt marco",
    "april avril abril aprile",
    "may mai maj mayo maggio mei maio",
    "june juni juin junio giugno junho",
    "july juli juillet julio luglio julho",
    "august aout agosto augustus augusti",
    "september septembre septiembre settembre setembro",
    "october oktober octobre octubre ottobre outubro",
    "november novembre noviembre novembro",
    "december dezember decembre desember diciembre dicembre dezembro",
)
TIME = r"(?i)(?:T[0-9]{2}|(?:T|,? +(?:at +)?)[0-9]{1,2}:[0-9]{2}.*)$"
_WEEKDAY = r"^(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,? +"
_PART = r"([0-9]{1,4}|[a-z]{3,10})(?:st|nd|rd|th|er)?"
_GAP = r"(?: de |[-/., 年月]+)"
_DATE = re.compile(rf"{_PART}{_GAP}{_PART}{_GAP}{_PART}[.日]?")

_YEAR = r"(?P<year>(?:19|20)\d\d)"
_SHORT_YEAR = r"(?P<year>(?:19|20)?\d\d)"
_MONTH = r"(?P<part>\d\d?|[a-z]{3,})"
_PERIODS = {
    "year": [rf"(?:fy ?)?{_YEAR}(?:\.0)?", rf"(?:fy ?)?{_YEAR}[-/](?P<next>\d\d|\d{{4}})"],
    "half-year": [rf"{_YEAR}\W?h(?P<part>\d)", rf"h(?P<part>\d)\W?{_SHORT_YEAR}"],
    "quarter": [rf"{_YEAR}\W?q(?P<part>\d)", rf"(?:q|(?=\dq))(?P<part>\d)q?\W?{_SHORT_YEAR}"],
    "month": [
        rf"{_YEAR}(?:[-/ m年]|(?=\d\d$)){_MONTH}月?",
        rf"{_MONTH}\.?[-/. ]{_YEAR}",
        rf"(?P<part>[a-z]{{3,}})\.?-{_SHORT_YEAR}",
    ],
}


def read_dates(
    spellings: Sequence[str], refuse: Refusal, order: str | None = None
) -> tuple[np.ndarray, str]:
    """The day of each distinct spelling, and what they are: "day", `EXCEL` or a kind of period."""
    # 2011/12 is a month, unless it has company that is all like 2010/11.
    kinds = list(_PERIODS)[:: 1 if len(spellings) > 1 else -1]
    firsts = np.array([_first_days(one, kinds) for one in spellings], "M8[D]").T
    best = np.isnat(firsts).sum(1).argmin()
    if (unlike := np.isnat(firsts[best])).mean() < 0.5:
        refuse(unlike, f"Most dates are {kinds[best]}s, but not those", "Write them all one way.")
        return firsts[best], kinds[best]
    is_excel = any(re.fullmatch(_SERIAL, one) for one in spellings)
    return _days(spellings, refuse, order), EXCEL if is_excel else "day"


def date_parts(cell: str) -> tuple[str, ...] | None:
    """The three parts of a date in their written order, without weekday or time."""
    text = re.sub(_WEEKDAY, "", fold(re.sub(TIME, "", cell[:80]))).lstrip("'")
    text = re.sub(r"^([0-9]{1,2})([a-z]{3})([0-9]{2,4})(:.*)?$", r"\1 \2 \3", text)  # 03JAN1980
    match = _DATE.fullmatch(text)
    if not match:
        return None
    words = [part for part in match.groups() if part.isalpha()]
    if words:
        return match.groups() if len(words) == 1 and _month(words[0]) else None
    first, middle, last = map(len, match.groups())
    fits = middle <= 2 and ((first == 4 and last <= 2) or (first <= 2 and last in (2, 4)))
    return match.groups() if fits and "," not in text and re.search("[-/.年]", text) else None


def is_period(cell: str) -> bool:
    """Whether a cell is written as a month, a quarter or a year, and not as a plain number."""
    is_plain = re.fullmatch(r"[\d.]*", cell)
    return not is_plain and any(_first_days(cell[:80], list(_PERIODS)))


def _days(spellings: Sequence[str], refuse: Refusal, order: str | None) -> np.ndarray:
    """Full dates, in the one order of day, month and year that fits them all."""
    orders = [order] if order else ORDERS
    readings = np.array([_readings(one, orders) for one in spellings], "M8[D]").T
    failed = np.isnat(readings)
    problem = f"There is no date in the order {order}" if order else "There is no full date"
    refuse(np.asarray(failed.all(0)), problem, "Write it as 2024-12-31.")
    best = failed.sum(1).argmin()
    fitting = np.flatnonzero(~failed.any(1))
    problem = f"Most dates are in the order {orders[best]}, but not those"
    refuse(failed[best], problem, "Write them all one way.")
    flags = " or ".join(option("date_order", orders[k]) for k in fitting)
    refuse(
        (readings[fitting] != readings[best]).any(0),
        "The order of day, month and year is in doubt",
        f"Write dates as 2024-12-31, or read the file with {flags}.",
    )
    return readings[best]


def _readings(text: str, orders: Sequence[str]) -> list[date | None]:
    """The date under each order, or None. A spelling that fixes its order ignores the others."""
    if re.fullmatch(_SERIAL, text):
        return [_EXCEL_EPOCH + timedelta(int(text[:5]))] * len(orders)
    if re.fullmatch("[0-9]{8}", text):
        day = _date((text[:4], text[4:6], text[6:]), "ymd")
        return [day or _date((text[:2], text[2:4], text[4:]), order) for order in orders]
    first, middle, last = parts = date_parts(text) or ("", "", "")
    fixed = "mdy" if first.isalpha() else "ymd" if len(first) == 4 else None
    if not fixed and middle.isalpha() and (len(last) == 4 or orders != ["ymd"]):
        fixed = "dmy"
    return [_date(parts, fixed or order) for order in orders]


def _first_days(text: str, kinds: list[str]) -> list[date | None]:
    """The first day of the period under each kind, or None. The year 2019/20 counts as 2019."""
    text = fold(text).lstrip("'")
    days = dict.fromkeys(kinds)
    for kind, form in ((one, form) for one in kinds for form in _PERIODS[one]):
        if match := re.fullmatch(form, text):
            found = {"part": "1", "next": ""} | match.groupdict()
            month = (_month(found["part"]) - 1) * MONTHS_IN[kind] + 1
            if str(int(found["year"]) + 1).endswith(found["next"]):
                days[kind] = _date((found["year"], str(month), "1"), "ymd")
    return list(days.values())


def _date(parts: tuple[str, ...], order: str) -> date | None:
    """A year of two digits is the latest that is not after next year."""
    year, month, day = (parts[order.index(letter)] for letter in "ymd")
    latest = date.today().year + 1
    with contextlib.suppress(ValueError):
        number = latest - (latest - int(year)) % 100 if len(year) == 2 else int(year)
        return date(number, _month(month), int(day)) if number in YEARS else None


def _month(word: str) -> int:
    """The month that a number, or a folded name or abbreviation, stands for; 0 for none."""
    if word.isdigit():
        return int(word)
    matches = [k for k, names in enumerate(_MONTHS, 1) if f" {word}" in f" {names}"]
    return matches[0] if len(matches) == 1 else 0
