"""Refusing amounts in more than one currency."""

import numpy as np
import polars as pl

from phjax.data.read.names import says
from phjax.data.read.spelling import CURRENCY, MISSING, SIGNS
from phjax.data.read.table import SAMPLE_ROWS, Column, Table, quote

_REMEDY = "Convert all amounts to one currency"
_FEW_MARKED = 1 / 3  # a share of the amounts
_MOSTLY_CODES = 0.9  # the share of its cells that makes a column one of currencies


def _codes(mark: str) -> set[str]:
    """The currencies that a sign or a code may stand for."""
    key = mark.lower().rstrip(".")
    return {code for code, signs in SIGNS.items() if key in (code, *signs.split())} or {key}


def _check_one(column: Column, marks: pl.Series, remedy: str) -> None:
    written = marks.drop_nulls().unique(maintain_order=True)
    possible = _codes(written[0])
    for mark in written:
        if not (possible := possible & _codes(mark)):
            problem = f"The currency is not {quote(written[0])}, as it is above,"
            column.refuse((marks == mark).fill_null(False).to_numpy(), problem, remedy)


def check_marks(column: Column, marks: pl.Series) -> None:
    """Marks must agree. A few that stand out among bare amounts are likely to be foreign."""
    marked = marks.is_not_null().to_numpy()
    if marked.any():
        _check_one(column, marks, f"{_REMEDY}.")
        filled = np.flatnonzero(column.cells.is_not_null())
        stated = says(column.name, "|".join(_codes(marks.drop_nulls()[0])).replace("$", ""))
        # A ledger marks only its first and last amounts.
        if marked[filled].mean() < _FEW_MARKED and not (stated or marked[filled[0]]):
            column.refuse(marked, "There is a currency", f"{_REMEDY}, and mark all or none.")


def check_columns(free: Table, losses: Column, keep: np.ndarray) -> None:
    """A column of currencies must hold one, unless the losses' name says which they are in."""
    if says(losses.name, f"{CURRENCY}|converted|base|reporting"):
        return
    for column in free:
        head = column.cells.head(SAMPLE_ROWS).drop_nulls().cast(pl.String)
        is_named = says(column.name, "currency|ccy|curr|wahrung|devise|valuta|moneda")
        code = f"{CURRENCY}|[a-z]{{3}}" if is_named else CURRENCY
        if head.str.contains(f"(?i)^(?:{code})$").sum() > _MOSTLY_CODES * len(head):
            filled = column[keep & ~column.blank(MISSING)]
            remedy = f"{_REMEDY}, and name it in their heading, as 'Loss EUR'; or give --by (by=)."
            if filled.rows.size:
                _check_one(filled, filled.text(), remedy)
