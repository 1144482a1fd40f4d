"""The further columns of amounts in joint claims."""

import contextlib
from collections.abc import Sequence

import numpy as np

from phjax._errors import InputError
from phjax._text import option
from phjax.data.read import columns, fields
from phjax.data.read.numbers import numbers
from phjax.data.read.rows import Sieve
from phjax.data.read.spelling import NO_AMOUNT
from phjax.data.read.table import Column, Table


def other_columns(
    table: Table, asked: dict[str, object], has_covariates: bool, blanks: str | None
) -> list[Column]:
    """The margins after the first. A list of names in `asked` is replaced by the first of them."""
    names = asked.get("column")
    others = []
    if isinstance(names, Sequence) and not isinstance(names, str):
        asked["column"] = whole = ",".join(map(str, names))
        with contextlib.suppress(InputError):  # the command line splits a name that has a comma
            columns.named(table, whole, "column")
            names = [whole]
        if len(names) > 1:
            asked["column"] = str(names[0]).strip()
            others = [columns.named(table, str(name).strip(), "column") for name in names[1:]]
    if others and (has_covariates or {"by", "dates"} & asked.keys()):
        raise InputError("Joint claims take no covariates, groups or dates. Leave those out.")
    if blanks == "missing" and not others:
        raise InputError(
            f"{option('blanks', blanks)} is for several columns of amounts. Use 'drop'."
        )
    return others


def amounts(column: Column, sieve: Sieve, decimal: str | None) -> np.ndarray:
    """A further margin, with NaN where it is missing. Doubtful rows go to the sieve."""
    values = numbers(column, decimal)
    blank = column.blank(NO_AMOUNT)
    if sieve.choices["blanks"] != "missing":
        sieve.sift("blanks", column, blank, may_be_missing=True)
    elif (kept := blank & sieve.keep).any():
        sieve.notes.append(f"Took as unknown the amount in {column.where(kept)}.")
    fields.check_numbers(column, values, sieve.keep & ~blank)
    values = np.where(
        blank, np.nan, 0.0 - values if sieve.choices["negatives"] == "flip" else values
    )
    sieve.sift("negatives", column, values < 0)
    return values
