"""Finding the table in rows of cells: its title, header, empty rows and footnotes."""

import re
from collections.abc import Iterator
from itertools import chain, islice, zip_longest
from statistics import median_high
from typing import TypeVar

import polars as pl

from phjax._errors import InputError
from phjax._text import option
from phjax.data.read.names import is_plain_loss_name
from phjax.data.read.spelling import CURRENCY, PADDING, STORED, is_blank, is_number, is_value
from phjax.data.read.table import (
    SAMPLE_ROWS,
    Table,
    check_rows,
    quote,
    rows_phrase,
    table_of,
)

Row = list[str]
Line = TypeVar("Line", str, Row)
MAX_COLUMNS = 2_000
_BATCH_ROWS = 20_000
# The most that are looked for above and below the table.
_DETAIL_ROWS = 20
_FOOTNOTE_ROWS = 50
COMMENT = r"^(?:#+ +[^0-9 ]|[-=_]{3,}[-=_+| ]*$|```)"
_YEAR = r"\0?(?:19|20)\d\d"
_SCALE = r"['’]?000s?|thousands|millions|[kmt]|mn|mio\.?|tsd\.?"
_UNIT = (
    rf"(?i)[\[(](?:\D*|\D*000\D*)[\])]|(?:in )?(?:{_SCALE})? ?{CURRENCY} ?(?:{_SCALE})?|"
    r"(?:in |['’])000s?|(?:in )?(?:thousands|millions)|[dmy]+[-/.][dmy]+[-/.][dmy]+"
)
_UNIT_OR_AMOUNT = rf"(?i){_YEAR}|(?:{CURRENCY})? ?\0?1?(?:[,.' ]?000){{1,2}} ?(?:{CURRENCY})?"
_FOOTNOTE = r"(?i)^(?:(?:sources?|notes?|quelle) ?:|(?:generated|exported|printed|created) )"


def strip(row: Row) -> Row:
    """A row without padding, or empty cells at its end."""
    cells = [cell.strip(PADDING) for cell in row]
    while cells and not cells[-1]:
        cells.pop()
    return cells


def first_rows(rows: Iterator[Line], skip: int) -> list[Line]:
    """Enough rows to judge the layout by, with `skip` more for a known title."""
    head = list(islice(rows, skip))
    filled = 0
    while filled < SAMPLE_ROWS and (row := next(rows, None)) is not None:
        head.append(row)
        filled += bool("".join(row).strip())
    return head


def find_header(rows: dict[int, Row], notes: list[str]) -> int:
    """The fullest row of words above the first row of values, counted from 1; or 0."""
    values = {i: {j for j, cell in enumerate(row) if is_value(cell)} for i, row in rows.items()}
    filled = {i: {j for j, cell in enumerate(row) if not is_blank(cell)} for i, row in rows.items()}
    body = [i for i in rows if values[i]]
    if not (body := body[len(body) // 3 :]):  # clear of the title
        return min(rows)
    numeric = {
        j
        for j in set().union(*(values[i] for i in body))
        if 2 * sum(j in values[i] for i in body) >= sum(j in filled[i] for i in body)
    }
    titles = {i: (filled[i] - values[i]) & numeric for i in rows}
    usual = median_high(len(filled[i]) for i in body)

    def is_claim(i: int) -> bool:
        full = 2 * len(filled[i]) > usual and not rows[i][0].endswith(":")
        return full and bool(values[i] & numeric) and not titles[i]

    def is_header(i: int) -> bool:
        years = all(re.fullmatch(_YEAR, rows[i][j]) for j in values[i])
        return bool(titles[i]) and years and 2 * len(rows[i]) > usual

    def names_loss(i: int) -> bool:
        return any(is_plain_loss_name(rows[i][j]) for j in titles[i])

    def merit(i: int) -> tuple[bool, int, bool, int]:
        return not re.match(COMMENT, rows[i][0]), len(filled[i]), names_loss(i), i

    first_claim = next(filter(is_claim, rows), body[0])
    headers = [i for i in rows if i < first_claim and is_header(i)]
    # Details such as 'Year,2024' pass for claims, until an empty row and the real header follow.
    later = [
        i for i in rows if first_claim < i <= _DETAIL_ROWS and i - 1 not in rows and is_header(i)
    ]
    if later and names_loss(later[0]) and not any(map(names_loss, headers)):
        notes.append(f"Took row {later[0]} as the header, and skipped the rows above it.")
        return later[0]
    return max(headers, key=merit, default=0)


def _continues_header(row: Row, below: list[Row]) -> bool:
    """Whether the row under the header gives units, a year, or the columns' numbers."""
    values = [cell for cell in row if is_value(cell) and not re.fullmatch(_UNIT, cell)]
    if not values:
        return any(re.fullmatch(_UNIT, cell) for cell in row)
    pairs = [(cell, rest) for cell, *rest in zip_longest(row, *below, fillvalue="") if rest]
    if [cell.strip("\0()") for cell in row] == [str(j + 1) for j in range(len(pairs))]:
        return len(row) > 2 or any(not any(map(is_number, rest)) for _, rest in pairs)
    is_unlike_the_rest = any(
        2 * sum(bool(re.search(sign, x)) for x in rest) > len(rest) and not re.search(sign, cell)
        for cell, rest in pairs
        for sign in (".", r"\d")
    )
    return is_unlike_the_rest and all(re.fullmatch(_UNIT_OR_AMOUNT, cell) for cell in values)


def from_rows(
    rows: Iterator[Row], delimiter: str | None, header: int | None, notes: list[str]
) -> Table:
    """The table in rows of text. `header` counts from 1, and 0 means that there is none."""
    head = first_rows(rows, header or 0)
    if not (filled := {i: row for i, row in enumerate(map(strip, head), 1) if row}):
        raise InputError("The file is empty. Give a file with one claim on each row.")
    top = filled[min(filled)]
    widest = max(map(len, filled.values()))
    if not header and len(filled) == 1 and len(top) > 2 and all(map(is_number, top[:MAX_COLUMNS])):
        return from_rows(([cell] for cell in top), None, 0, notes)  # a list on one line
    if widest > MAX_COLUMNS:
        raise InputError(f"There are over {MAX_COLUMNS:,} columns. Save only those that you need.")
    if header and header not in filled:
        raise InputError(f"{option('header', header)} is an empty row. Rows count from 1.")
    start = header_row = find_header(filled, notes) if header is None else header
    if header is None and not header_row:  # then only lone lines of words count as a title
        claims = (i for i, row in filled.items() if row[1:] or is_value(row[0]) or is_blank(row[0]))
        start = next(claims) - 1
    titles = filled.get(header_row, [])
    body = {i: row for i, row in filled.items() if i > start}
    if not body:
        raise InputError(f"There are no claims, only {quote(' '.join(top))}. Give one on each row.")
    first, *others = body.values()
    numbered = all(
        x[0] == str(k) and len(x) == len(titles) + 1 for k, x in enumerate(body.values(), 1)
    )
    if titles and numbered and delimiter in (" ", "\t"):  # R's row numbers have no heading
        titles = ["", *titles]
    width = widest
    if delimiter in (",", " "):  # these also occur inside numbers, so a longer row is a fault
        width = len(head[start - 1]) if delimiter == "," else len(titles)
        width = width if titles else median_high(map(len, body.values()))
    titles += [""] * (width - len(titles))
    names = [" ".join(name.strip(STORED).split()) for name in titles]
    if width == 1 and re.search(r"\d{3}|\d[.,]\d", names[0]) and not is_plain_loss_name(names[0]):
        notes.append(f"Read {quote(names[0])} as the heading of the list, not as a claim.")
    if _continues_header(first, others):
        start = min(body)
        units = quote(" ".join(filter(None, first)))
        notes.append(f"Skipped row {start} ({units}), as a row of units or a second header.")
    longest = max(width, median_high(len(head[i - 1]) for i in body))
    frame = _frame(chain(head[start:], rows), start + 1, width, longest, delimiter)
    frame = _without_remarks(frame, titles, notes)
    return table_of(names, frame.drop("row").get_columns(), frame["row"].to_numpy())


def _frame(
    rows: Iterator[Row], first: int, width: int, longest: int, mark: str | None
) -> pl.DataFrame:
    """The rows, numbered from `first`, with null for empty cells. Footnotes are marked as such."""
    parts = []
    slipped = []
    number = first
    schema = {str(j): pl.String for j in range(width)}
    while number == first + _BATCH_ROWS * len(parts):  # until a batch comes up short
        cells = []
        for at, row in enumerate(islice(rows, _BATCH_ROWS), number):
            if len(row) != width:
                slipped += [(at, row)] if mark and _has_slipped(row, width, longest, mark) else []
                row = (row + [""] * width)[:width]
            cells += row
        parts.append(pl.DataFrame([cells[j::width] for j in range(width)], schema, orient="col"))
        check_rows((number := number + parts[-1].height) - first)
    frame = pl.concat(parts).select(pl.all().str.strip_chars(PADDING).replace("", None))
    frame = frame.with_row_index("row", first).with_columns(footnote=False)
    first_footnote = number
    for at, *cells, _ in reversed(frame.slice(1).tail(_FOOTNOTE_ROWS).rows()):
        cells = list(filter(None, dict(slipped[-_FOOTNOTE_ROWS:]).get(at, cells)))
        prose = cells and re.search(r"[^\W\d]{2}\W+(\S+ +)?[^\W\d]{2}", cells[0])
        if cells and not (re.match(_FOOTNOTE, cells[0]) or (prose and len(cells) == 1)):
            break
        first_footnote = at
    for at, row in slipped:
        if at < first_footnote:
            raise InputError(
                f"Row {at} ({quote(str(mark).join(row))}) has {len(row)} cells, but the table has "
                f'{width}. Put quotes around any cell that holds the delimiter, such as "1,204". '
                f"Or give {option('delimiter', 'CHAR')} or {option('header', 'ROW')}."
            )
    return frame.with_columns(footnote=pl.col("row") >= first_footnote)


def _has_slipped(row: Row, width: int, longest: int, mark: str) -> bool:
    """Whether the cells of a row of the wrong length may lie in the wrong columns."""
    if not (cells := strip(row)) or re.match(COMMENT, cells[0]):
        return False
    split = mark == "," and re.search(r"(^|,)\D?\d{1,3},\d{3}([,.]|$)", ",".join(cells))
    return mark == " " or len(cells) > width or (len(row) > longest and bool(split))


def _without_remarks(frame: pl.DataFrame, titles: Row, notes: list[str]) -> pl.DataFrame:
    """The frame without its comments, footnotes, repeated headers and empty rows."""
    named = [pl.col(str(j)) == title for j, title in enumerate(titles) if title]
    repeats = named or [pl.lit(False)]
    empty = pl.all_horizontal(pl.col(pl.String).is_null())
    remark = pl.col("0").str.contains(COMMENT) | pl.all_horizontal(repeats) | pl.col("footnote")
    remark = remark.fill_null(False) & ~empty
    kept = frame.filter(~remark & ~empty).drop("footnote")
    if (rows := frame.filter(remark)["row"].to_numpy()).size:
        notes.append(f"Skipped a note or a repeated header in {rows_phrase(rows)}.")
    gaps = frame.filter(empty & (pl.col("row") < (kept["row"].max() or 0)))["row"].to_numpy()
    if len(titles) == 1 and gaps.size:  # in a list, an empty row may be a missing amount
        notes.append(f"Skipped the empty {rows_phrase(gaps)} within the list.")
    return kept
