"""Reading the table of years: an index, exposures, thresholds and development factors."""

import os
import re
from collections.abc import Mapping

import numpy as np

from phjax._errors import InputError
from phjax._text import fold
from phjax.data.columns import Column as Values
from phjax.data.columns import DataFrame
from phjax.data.dates import YEARS
from phjax.data.read import fields
from phjax.data.read.claims import decimal_mark, read_table
from phjax.data.read.numbers import numbers
from phjax.data.read.spelling import ERROR, NO_AMOUNT
from phjax.data.read.table import Column, listing

COLUMNS = ("Year", "Index", "Exposure", "Threshold", "Development", "Count development")


def _key(name: str) -> str:
    return re.sub(r"\(.*\)|[\s_.-]", "", fold(name))


def read_years(
    source: str | os.PathLike[str] | Mapping[str, Values] | DataFrame,
    decimal: str | None,
    notes: list[str],
) -> dict[str, np.ndarray]:
    """The columns that the table has, by their names in `COLUMNS`. Blanks are NaN."""
    try:
        mark = decimal_mark(decimal)
        return _columns(read_table(source, notes, decimal=mark), mark, notes)
    except InputError as error:
        raise InputError(f"In the table of years: {error}") from None


def _columns(table: list[Column], mark: str | None, notes: list[str]) -> dict[str, np.ndarray]:
    known = {_key(name): name for name in COLUMNS}
    names = [one.name for one in table]
    used = {known[_key(one.name)]: one for one in table if _key(one.name) in known}
    unknown = [one.name for one in table if _key(one.name) not in known]
    if "Year" not in used or (unknown and len(used) == 1):
        raise InputError(
            f"The columns are {listing(names)}. Name one Year, and the others "
            f"{', '.join(COLUMNS[1:-1])} or {COLUMNS[-1]}."
        )
    if len(used) + len(unknown) < len(table):
        raise InputError(f"Two of the columns {listing(names)} have one name. Remove one.")
    if unknown:
        notes.append(
            f"In the table of years, {listing(unknown)} was not read. Only "
            f"{', '.join(COLUMNS)} are."
        )
    values = {name: numbers(column, mark) for name, column in used.items()}
    for name, column in used.items():
        blank = column.blank(NO_AMOUNT) & ~column.matches(ERROR) & (name != "Year")
        fields.check_numbers(column, values[name], ~blank)
        if name == "Threshold":
            column.refuse(values[name] < 0, "The threshold is negative", "Use 0 for none.")
        else:
            column.refuse(values[name] <= 0, f"The {name.lower()} is not positive", "Correct it.")
    years = values["Year"]
    column = used["Year"]
    column.refuse(~np.isin(years, YEARS), "There is no year", "Write it as 2024.")
    column.refuse(
        np.append(False, np.diff(years) <= 0),
        "The years do not rise",
        "Give each year once, oldest first, and the year to price last.",
    )
    return values
