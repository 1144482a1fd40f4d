"""Finding the table in rows of cells: its title, header, empty rows and footnotes."""

import re
from collections.abc import Iterable, Iterator
from itertools import chain, islice, zip_longest
from statistics import median_high
from typing import NamedTuple

import numpy as np
import polars as pl

from phjax._errors import InputError
from phjax.data._read.messages import option, quote, rows_phrase
from phjax.data._read.names import is_plain_loss_name
from phjax.data._read.spelling import CURRENCY, PADDING, STORED, is_blank, is_number, is_value
from phjax.data._read.table import SAMPLE_ROWS, Table, check_rows

Row = list[str]
MAX_COLUMNS = 2_000
_CHUNK_CELLS = 100_000
COMMENT = r"^(?:#+ +[^0-9 ]|[-=_]{3,}[-=_+| ]*$|```)"
_UNIT = rf"(?i)[\[(][^0-9]*[\])]|(?:in )?{CURRENCY}|[dmy]+[-/.][dmy]+[-/.][dmy]+"
_FOOTNOTE = r"(?i)^(?:(?:sources?|notes?|quelle) ?:|(?:generated|exported|printed|created) )"


class Layout(NamedTuple):
    """Indices into the first rows: the header, if there is one, and the first claim."""

    header: int | None
    start: int
    below_numbers: bool = False


def strip(row: Row) -> Row:
    """A row without padding, or empty cells at its end."""
    cells = [cell.strip(PADDING) for cell in row]
    while cells and not cells[-1]:
        cells.pop()
    return cells


def first_rows(rows: Iterator[Row], skip: int = 0) -> list[Row]:
    """Enough rows to judge the layout by, with `skip` more for a known title."""
    head, filled = list(islice(rows, skip)), 0
    for row in rows:
        head.append(row)
        filled += any(row)
        if filled == SAMPLE_ROWS:
            break
    return head


def find_layout(head: list[Row]) -> Layout:
    """The header is the fullest row of words above the first row of values."""
    rows = {index: row for index, row in enumerate(map(strip, head)) if row}
    values = {i: {j for j, cell in enumerate(row) if is_value(cell)} for i, row in rows.items()}
    words = {
        i: {j for j, cell in enumerate(row) if j not in values[i] and not is_blank(cell)}
        for i, row in rows.items()
    }
    body = [i for i in rows if values[i]]
    body = body[len(body) // 3 :]  # clear of the title
    if not body:
        first = next(iter(rows), 0)
        return Layout(first, first + 1)
    numeric = {
        j
        for j in set().union(*(values[i] for i in body))
        if sum(j in values[i] for i in body) >= sum(j in words[i] for i in body)
    }
    usual = median_high(len(values[i] | words[i]) for i in body)

    def is_claim(i: int) -> bool:
        full = 2 * len(values[i] | words[i]) > usual and not rows[i][0].endswith(":")
        return full and bool(values[i] & numeric) and not words[i] & numeric

    def is_header(i: int) -> bool:
        years = all(re.fullmatch(r"\0?(19|20)\d\d", rows[i][j]) for j in values[i])
        return bool(words[i] & numeric) and years and 2 * len(rows[i]) > usual

    def names_loss(i: int) -> bool:
        return any(is_plain_loss_name(rows[i][j]) for j in words[i] & numeric)

    def merit(i: int) -> tuple[bool, int, bool, int]:
        remark = bool(re.match(COMMENT, rows[i][0]))
        return not remark, len(values[i] | words[i]), names_loss(i), i

    first_claim = next(filter(is_claim, rows), body[0])
    headers = [i for i in rows if i < first_claim and is_header(i)]
    # Details such as 'Year,2024' pass for claims, until an empty row and the real header follow.
    later = [i for i in rows if first_claim < i < 20 and i - 1 not in rows and is_header(i)]
    if later and names_loss(later[0]) and not any(map(names_loss, headers)):
        return Layout(later[0], later[0] + 1, below_numbers=True)
    if headers:
        header = max(headers, key=merit)
        return Layout(header, header + 1)
    # With no header, only lone lines of words count as a title.
    lone = {i for i in rows if not values[i] and len(words[i]) == 1 and len(rows[i]) == 1}
    return Layout(None, next(i for i in rows if i not in lone))


def from_rows(rows: Iterable[Row], header: int | None, delimiter: str | None = None) -> Table:
    """The table in rows of text. `header` counts from 1, and 0 means that there is none."""
    rows = iter(rows)
    head = first_rows(rows, header or 0)
    filled = [row for row in map(strip, head) if row]
    if not filled:
        raise InputError("The file is empty. Give a file with one claim on each row.")
    if not header and len(filled) == 1 and len(filled[0]) > 2 and all(map(is_number, filled[0])):
        return from_rows(([cell] for cell in filled[0]), 0)  # a list on one line
    if (widest := max(map(len, filled))) > MAX_COLUMNS:
        raise InputError(
            f"There are {widest:,} columns, and the limit is {MAX_COLUMNS:,}. Put each claim on "
            "a row of its own, and save only the columns you need."
        )
    if header is None:
        layout = find_layout(head)
    elif header and (header > len(head) or not strip(head[header - 1])):
        raise InputError(f"{option('header', header)} is an empty row. Rows count from 1.")
    else:
        layout = Layout(header - 1 if header else None, header)
    titles = [] if layout.header is None else strip(head[layout.header])
    body = [row for row in head[layout.start :] if strip(row)]
    if not body:
        raise InputError(
            f"There are no claims, only {quote(' '.join(filled[-1]))}. Give a file with one "
            "claim on each row."
        )
    if delimiter in (" ", "\t") and titles and _has_row_names(titles, body):
        titles = ["", *titles]
    if titles and delimiter in (",", " "):  # these also occur inside numbers
        width = len(head[layout.start - 1]) if delimiter == "," else len(titles)
    else:
        width = median_high(len(strip(row)) for row in body)
        width = max(width, len(titles)) if delimiter in (",", " ") else widest
    titles += [""] * (width - len(titles))
    names = [" ".join(name.strip(STORED).split()) for name in titles]
    sample = list(zip_longest(*map(strip, body), [""] * width, fillvalue=""))[:width]
    table = Table(
        [name or f"column {j}" for j, name in enumerate(names, 1)],
        [list(column[:-1]) for column in sample],
        (),
    )
    if layout.below_numbers:
        table.notes.append(f"Took row {layout.start} as the header, and skipped the rows above it.")
    if width == 1 and re.search(r"\d{3}|\d[.,]\d", names[0]) and not is_plain_loss_name(names[0]):
        table.notes.append(f"Read {quote(names[0])} as the heading of the list, not as a claim.")
    reader = _Body(titles, median_high(map(len, body)), delimiter, table.notes)
    table.chunks = reader.chunks(chain(head[layout.start :], rows), layout.start + 1)
    return table


def _has_row_names(titles: Row, body: list[Row]) -> bool:
    """R's write.table gives its column of row numbers no heading."""
    numbered = all(row[0] == str(number) for number, row in enumerate(body, 1))
    return numbered and all(len(row) == len(titles) + 1 for row in body)


class _Body:
    """Turns the rows below the header into chunks, and reports the rows that hold no claim."""

    def __init__(self, titles: Row, length: int, delimiter: str | None, notes: list[str]) -> None:
        self.titles, self.length, self.delimiter, self.notes = titles, length, delimiter, notes
        self.width = len(titles)
        self.remarks: list[int] = []
        self.empty: list[np.ndarray] = []

    def chunks(self, rows: Iterator[Row], first: int) -> Iterator[pl.DataFrame]:
        size, last = max(_CHUNK_CELLS // max(self.width, self.length), 50), 0
        batch, ahead = list(islice(rows, size)), list(islice(rows, size))
        cells = strip(batch[0])
        if any(re.fullmatch(_UNIT, cell) for cell in cells) and not any(map(is_value, cells)):
            self.remarks.append(first)
            batch[0] = []
        while batch:
            following = list(islice(rows, size))
            if not following:  # the footnotes lie within the last two batches
                batch, ahead = batch + ahead, []
                self._blank_footnotes(batch, first)
            check_rows(first + len(batch) - 2)
            chunk = self._chunk(batch, first)
            last = chunk["row"][-1] if chunk.height else last
            yield chunk
            first, batch, ahead = first + len(batch), ahead, following
        if self.remarks:
            self.notes.append(
                "Skipped a note, units or a repeated header in "
                f"{rows_phrase(sorted(self.remarks))}."
            )
        if self.width == 1:  # in a list, an empty row may be a missing amount
            gaps = np.setdiff1d(np.concatenate(self.empty), self.remarks)
            if (gaps := gaps[gaps < last]).size:
                self.notes.append(f"Skipped the empty {rows_phrase(gaps)} within the list.")

    def _blank_footnotes(self, batch: list[Row], first: int) -> None:
        for index in reversed(range(max(len(batch) - 50, 1), len(batch))):
            cells = [cell for cell in strip(batch[index]) if cell]
            if not cells:
                continue
            prose = re.search(r"[^\W\d]{2}\W+(\S+ +)?[^\W\d]{2}", cells[0])
            if not (re.match(_FOOTNOTE, cells[0]) or (prose and len(cells) == 1)):
                return
            self.remarks.append(first + index)
            batch[index] = []

    def _chunk(self, batch: list[Row], first: int) -> pl.DataFrame:
        if set(map(len, batch)) != {self.width}:
            batch = [self._fit(row, number) for number, row in enumerate(batch, first)]
        cells = list(chain.from_iterable(batch))
        keys = [str(j) for j in range(self.width)]
        text = pl.all().str.strip_chars(PADDING)
        chunk = (
            pl.DataFrame([pl.Series(k, cells[int(k) :: self.width], pl.String) for k in keys])
            .select(text)
            .select(pl.when(pl.col(key) != "").then(pl.col(key)) for key in keys)
            .with_row_index("row", first)
        )
        repeats = [pl.col(k) == title for k, title in zip(keys, self.titles, strict=True) if title]
        remark = pl.col("0").str.contains(COMMENT) | pl.all_horizontal(repeats or [pl.lit(False)])
        remark, empty = remark.fill_null(False), pl.all_horizontal(pl.col(keys).is_null())
        self.remarks += chunk.filter(remark)["row"].to_list()
        self.empty.append(chunk.filter(empty)["row"].to_numpy())
        return chunk.filter(~remark & ~empty)

    def _fit(self, row: Row, number: int) -> Row:
        """A row at the table's width, unless its cells may have slipped into other columns."""
        if len(row) == self.width:
            return row
        cells = strip(row)
        if cells and not re.match(COMMENT, cells[0]) and self._has_slipped(row, cells):
            raise InputError(
                f"Row {number} ({quote((self.delimiter or ' ').join(row).replace(STORED, ''))}) "
                f"has {len(row)} cells, but the table has {self.width}. Put quotes around any "
                'cell that holds the delimiter, such as "1,204". If the layout was misjudged, '
                f"give {option('delimiter', 'CHAR')} or {option('header', 'ROW')}."
            )
        return (cells + [""] * self.width)[: self.width]

    def _has_slipped(self, row: Row, cells: Row) -> bool:
        if self.delimiter == " ":
            return True
        if self.delimiter is None:  # a workbook's cells cannot slip
            return False
        split_number = re.search(r"(^|,)\D?\d{1,3},\d{3}([,.]|$)", ",".join(cells))
        longer = len(row) > max(self.width, self.length) and self.delimiter == ","
        return len(cells) > self.width or (longer and bool(split_number))
