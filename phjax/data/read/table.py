"""The table that every format becomes, its columns, and how messages point into them."""

from collections.abc import Sequence
from dataclasses import dataclass
from decimal import Decimal

import numpy as np
import polars as pl

from phjax._errors import InputError
from phjax.data.read.spelling import STORED

# The layout and the columns are judged on a sample.
MAX_ROWS = 20_000_000
SAMPLE_ROWS = 200
# The most that a message shows.
LISTED_ROWS = 5
LISTED_NAMES = 20
_QUOTED_LENGTH = 40


@dataclass(eq=False)
class Column:
    """Stripped cells, null where empty, with the row numbers that a spreadsheet would show."""

    name: str
    cells: pl.Series
    rows: np.ndarray

    def text(self) -> pl.Series:
        """The cells as a person would see them."""
        return as_text(self.cells).str.strip_prefix(STORED)

    def sample(self) -> list[str]:
        """The first cells, by which the column is judged."""
        return as_text(self.cells.head(SAMPLE_ROWS)).fill_null("").to_list()

    def matches(self, pattern: str) -> np.ndarray:
        """True where the cell fits the pattern; False where it is empty."""
        return as_text(self.cells).str.contains(pattern).fill_null(False).to_numpy()

    def blank(self, pattern: str) -> np.ndarray:
        """True where the cell is empty, or is text that fits the pattern."""
        empty = self.cells.is_null().to_numpy()
        return empty if self.cells.dtype.is_numeric() else empty | self.matches(pattern)

    def where(self, mask: np.ndarray) -> str:
        """The first marked rows and their cells, as in "row 4 ('-20') of column 'Loss'"."""
        marked = np.flatnonzero(mask)
        cells = as_text(self.cells.gather(marked[:LISTED_ROWS])).str.strip_prefix(STORED)
        return f"{rows_phrase(self.rows[marked], cells.to_list())} of column {quote(self.name)}"

    def refuse(self, mask: np.ndarray, problem: str, remedy: str) -> None:
        """Raise if any row is marked."""
        if mask.any():
            raise InputError(f"{problem} in {self.where(mask)}. {remedy}")

    def __getitem__(self, keep: np.ndarray) -> "Column":
        return self if keep.all() else Column(self.name, self.cells.filter(keep), self.rows[keep])


Table = list[Column]


def table_of(names: Sequence[str], columns: Sequence[pl.Series], rows: np.ndarray) -> Table:
    """Columns that have no name are called by their position."""
    if not rows.size:
        raise InputError("There are no claims: the table is empty. Give one claim on each row.")
    check_rows(rows.size)
    return [Column(names[j] or f"column {j + 1}", cells, rows) for j, cells in enumerate(columns)]


def check_rows(count: int) -> None:
    if count > MAX_ROWS:
        raise InputError(
            f"There are more than {MAX_ROWS:,} rows, the most that phjax reads. Count equal "
            "amounts into a column of weights, or pass an array to phjax.Claims."
        )


def as_text(cells: pl.Series) -> pl.Series:
    """Cells of any type as text, with stored numbers marked."""
    text = cells.cast(pl.String)
    return STORED + text.str.strip_suffix(".0") if cells.dtype.is_numeric() else text


def cell_text(value: object) -> str:
    """A cell of a workbook, or of a column of mixed types, as text."""
    if isinstance(value, float | int | Decimal | np.number) and not isinstance(value, bool):
        return "" if value != value else STORED + str(value).removesuffix(".0")
    return "" if value is None else str(value)


def quote(text: object) -> str:
    """A user's text, short and with its control characters escaped."""
    text = str(text).replace(STORED, "")
    return repr(text if len(text) <= _QUOTED_LENGTH else text[: _QUOTED_LENGTH - 3] + "...")


def joined(items: Sequence[str], total: int) -> str:
    """The first items of `total`, as 'a, b and c' or 'a, b and 7 more'."""
    shown = [*items, f"{total - len(items):,} more"] if total > len(items) else items
    return " and ".join(filter(None, [", ".join(shown[:-1]), *shown[-1:]]))


def listing(names: Sequence[str]) -> str:
    """The first names, in quotes."""
    return joined(list(map(quote, names[:LISTED_NAMES])), len(names))


def rows_phrase(rows: np.ndarray, cells: Sequence[str | None] = (None,) * LISTED_ROWS) -> str:
    """'row 4', or "rows 4 ('n/a'), 9 and 12"."""
    pairs = zip(rows, cells, strict=False)
    places = [f"{row} ({quote(cell)})" if cell else str(row) for row, cell in pairs]
    return f"row{'s' * (len(rows) > 1)} {joined(places, len(rows))}"
