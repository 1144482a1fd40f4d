"""The table that every format becomes, and its columns."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from decimal import Decimal

import numpy as np
import polars as pl

from phjax._errors import InputError
from phjax.data._read.messages import listing, quote
from phjax.data._read.spelling import STORED

MAX_ROWS = 20_000_000
SAMPLE_ROWS = 200


@dataclass
class Table:
    """Named columns, read once and in chunks so that only those in use stay in memory.

    A chunk has the columns "0", "1", ... and "row", the number that a spreadsheet would show.
    Its text is stripped, and its empty cells are null. `sample` holds each column's first
    cells as text. `notes` gathers what the user must be told.
    """

    names: list[str]
    sample: list[list[str]]
    chunks: Iterable[pl.DataFrame]
    notes: list[str] = field(default_factory=list)


@dataclass
class Column:
    """One column's cells, which can say where a fault lies."""

    name: str
    cells: pl.Series
    rows: np.ndarray

    def text(self) -> pl.Series:
        """The cells as a person would see them."""
        return as_text(self.cells).str.strip_prefix(STORED)

    def matches(self, pattern: str) -> np.ndarray:
        """True where the cell fits the pattern; False where it is empty."""
        found = [as_text(part).str.contains(pattern) for part in slices(self.cells)]
        return pl.concat(found).fill_null(False).to_numpy()

    def blank(self, pattern: str) -> np.ndarray:
        """True where the cell is empty, or is text that fits the pattern."""
        empty = self.cells.is_null().to_numpy()
        return empty if self.cells.dtype.is_numeric() else empty | self.matches(pattern)

    def where(self, mask: np.ndarray) -> str:
        """The first marked rows and their cells, as in "row 4 ('-20') of column 'Loss'"."""
        found = np.flatnonzero(mask)
        shown = Column(self.name, self.cells.gather(found[:5]), self.rows[found[:5]])
        places = [
            f"{row} ({quote(cell)})" if cell else str(row)
            for row, cell in zip(shown.rows, shown.text(), strict=True)
        ]
        noun = "row" if found.size == 1 else "rows"
        return f"{noun} {listing(places, found.size)} of column {quote(self.name)}"

    def refuse(self, mask: np.ndarray, problem: str, remedy: str) -> None:
        """Raise if any row is marked."""
        if mask.any():
            raise InputError(f"{problem} in {self.where(mask)}. {remedy}")

    def __getitem__(self, keep: np.ndarray) -> "Column":
        if keep.all():
            return self
        return Column(self.name, self.cells.filter(pl.Series(keep)), self.rows[keep])


def as_text(cells: pl.Series) -> pl.Series:
    """Cells of any type as text, with stored numbers marked."""
    text = cells.cast(pl.String)
    return STORED + text.str.strip_suffix(".0") if cells.dtype.is_numeric() else text


def slices(cells: pl.Series, size: int = 250_000) -> Iterator[pl.Series]:
    """Views of a long column, which keep the temporaries of parsing small."""
    return (cells.slice(start, size) for start in range(0, max(len(cells), 1), size))


def cell_text(value: object) -> str:
    """A cell of a workbook, or of a column of mixed types, as text."""
    if isinstance(value, float | int | Decimal | np.number) and not isinstance(value, bool):
        return "" if value != value else STORED + str(value).removesuffix(".0")
    return "" if value is None else str(value)


def check_rows(count: int) -> None:
    """Refuse a table beyond the limit."""
    if count > MAX_ROWS:
        raise InputError(
            f"There are more than {MAX_ROWS:,} rows, the most that phjax reads. Count equal "
            "amounts into a column of weights, or pass an array to phjax.Claims."
        )
