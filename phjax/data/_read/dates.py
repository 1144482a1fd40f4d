"""Dates as people write them. The order of day and month is settled for a whole column."""

import contextlib
import re
from datetime import date, datetime, timedelta

import numpy as np
import polars as pl

from phjax.data._read.spelling import TIME, date_parts, month
from phjax.data._read.table import Column, option

ORDERS = {"dmy": "%d %m %Y", "mdy": "%m %d %Y", "ymd": "%Y %m %d"}
YEARS = range(1600, 2200)  # any other is taken for a slip
_EXCEL_EPOCH = date(1899, 12, 30)  # from which a serial number counts days
_SERIAL, _YEAR = r"^[1-7][0-9]{4}(?:[.,][0-9]+)?$", r"^(?:19|20)[0-9]{2}(?:\.0)?$"


def dates(column: Column, order: str | None, notes: list[str]) -> np.ndarray:
    """The column as days. Each distinct spelling is parsed once."""
    text, orders = column.text().str.replace(TIME, ""), [order] if order else list(ORDERS)
    spellings = text.unique()
    if spellings.str.contains(_YEAR).all():
        notes.append(f"Read the years in column {column.name!r} as their first days.")
        return (text.str.head(4) + "-01-01").str.to_date().to_numpy()
    codes = text.cast(pl.Enum(spellings)).to_physical().to_numpy()
    readings = np.array([_readings(one, orders) for one in spellings], "datetime64[D]").T
    failed = np.isnat(readings)
    problem = f"There is no date in the order {order}" if order else "There is no full date"
    column.refuse(np.asarray(failed.all(0))[codes], problem, "Write it as 2024-12-31.")
    best, fitting = failed.sum(1).argmin(), np.flatnonzero(~failed.any(1))
    problem = f"Most dates are in the order {orders[best]}, but not those"
    column.refuse(failed[best][codes], problem, "Write them all one way.")
    column.refuse(
        (readings[fitting] != readings[best]).any(0)[codes],
        "The order of day, month and year is in doubt",
        f"Give {' or '.join(option('date_order', orders[k]) for k in fitting)}.",
    )
    if spellings.str.contains(_SERIAL).any():
        span = f"from {readings[best].min()} to {readings[best].max()}"
        notes.append(f"Read column {column.name!r} as Excel's count of days, {span}.")
    return readings[best][codes]


def _readings(text: str, orders: list[str]) -> list[date | None]:
    """The date under each order, or None. A spelling that fixes its order ignores the others."""
    if re.match(_SERIAL, text):
        return [_EXCEL_EPOCH + timedelta(int(text[:5]))] * len(orders)
    if re.fullmatch("[0-9]{8}", text):
        day = _date((text[:4], text[4:6], text[6:]), "ymd")
        return [day or _date((text[:2], text[2:4], text[4:]), order) for order in orders]
    first, middle, last = parts = date_parts(text) or ("", "", "")
    fixed = "mdy" if first.isalpha() else "ymd" if len(first) == 4 else None
    if not fixed and middle.isalpha() and (len(last) == 4 or orders != ["ymd"]):
        fixed = "dmy"
    return [_date(parts, fixed or order) for order in orders]


def _date(parts: tuple[str, ...], order: str) -> date | None:
    text = " ".join(str(month(part)) if part.isalpha() else part for part in parts)
    form = ORDERS[order] if len(parts[order.index("y")]) == 4 else ORDERS[order].lower()
    with contextlib.suppress(ValueError):
        day = datetime.strptime(text, form).date()
        return day if day.year in YEARS else None
