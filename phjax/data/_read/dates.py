"""Dates as people write them. The order of day and month is settled for a whole column."""

import re
from collections.abc import Sequence
from datetime import date, timedelta

import numpy as np
import polars as pl

from phjax.data._read.messages import option
from phjax.data._read.spelling import STORED, TIME, date_parts, month
from phjax.data._read.table import Column, as_text, slices

ORDERS = ("dmy", "mdy", "ymd")
_SERIAL = r"[1-7][0-9]{4}(?:[.,][0-9]+)?"


def dates(column: Column, order: str | None, notes: list[str]) -> np.ndarray:
    """The column as days. Each distinct spelling is parsed once."""
    parts = [
        as_text(p).str.strip_prefix(STORED).str.replace(TIME, "") for p in slices(column.cells)
    ]
    spellings = pl.concat([part.unique() for part in parts]).unique()
    known = pl.Enum(spellings)
    codes = np.concatenate([part.cast(known).to_physical().to_numpy() for part in parts])
    del parts
    orders = [order] if order else ORDERS
    readings = np.array([_readings(text, orders) for text in spellings], "datetime64[D]").T
    failed = np.isnat(readings)
    column.refuse(
        np.asarray(failed.all(axis=0))[codes],
        f"There is no date in the order {order}" if order else "There is no full date",
        "Write it as 2024-12-31.",
    )
    fitting = np.flatnonzero(~failed.any(axis=1))
    if not fitting.size:
        best = failed.sum(axis=1).argmin()
        column.refuse(
            failed[best][codes],
            f"Most dates are in the order {orders[best]}, but not those",
            "Write them all one way.",
        )
    column.refuse(
        (readings[fitting] != readings[fitting[0]]).any(axis=0)[codes],
        "The order of day, month and year is in doubt",
        f"Give {' or '.join(option('date_order', orders[k]) for k in fitting)}.",
    )
    days = readings[fitting[0]]
    if spellings.str.contains(f"^{_SERIAL}$").any():
        notes.append(
            f"Read the numbers in column {column.name!r} as Excel's count of days: the dates run "
            f"from {days.min()} to {days.max()}."
        )
    return days[codes]


def _readings(text: str, orders: Sequence[str]) -> list[date | None]:
    """The date under each order, or None. A spelling that fixes its order ignores the others."""
    if re.fullmatch(_SERIAL, text):
        return [date(1899, 12, 30) + timedelta(int(text[:5]))] * len(orders)
    if re.fullmatch("[0-9]{8}", text):
        if day := _date((text[:4], text[4:6], text[6:]), "ymd"):
            return [day] * len(orders)
        parts = (text[:2], text[2:4], text[4:])
    elif not (parts := date_parts(text)):
        return [None] * len(orders)
    if len(parts[0]) == 4 and parts[0].isdigit():
        return [_date(parts, "ymd")] * len(orders)
    if parts[0].isalpha():
        return [_date(parts, "mdy")] * len(orders)
    if parts[1].isalpha() and (len(parts[2]) == 4 or list(orders) != ["ymd"]):
        return [_date(parts, "dmy")] * len(orders)
    return [_date(parts, order) for order in orders]


def _date(parts: tuple[str, ...], order: str) -> date | None:
    year, name, day = (parts[order.index(letter)] for letter in "ymd")
    try:
        number = int(year)
        if len(year) == 2:
            number += 1900 if number >= 69 else 2000  # as POSIX has it
        if not 1600 <= number < 2200:
            return None
        return date(number, (month(name) or 0) if name.isalpha() else int(name), int(day))
    except ValueError:
        return None
