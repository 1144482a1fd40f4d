"""Text files as rows of cells, and the doubt whether 12,50 is one number or two."""

import csv
import io
import re
from collections.abc import Iterable, Iterator
from itertools import chain

from charset_normalizer import CharsetMatch, from_bytes

from phjax._errors import InputError
from phjax._text import option
from phjax.data.read.layout import COMMENT, Row, find_header, first_rows, strip
from phjax.data.read.spelling import PADDING, is_number, is_value
from phjax.data.read.table import quote

_ONE_COLUMN = "\0"  # a delimiter that no text file holds
_FILLED_SHARE = 0.9  # of a table's delimiters, that a cell holds if it has swallowed rows
_DELIMITERS = {"tab": "\t", "\\t": "\t", "space": " ", "none": _ONE_COLUMN}
_ENCODINGS = ["utf_8", "cp1252", "latin_1", "utf_16", "utf_16_le", "utf_16_be", "utf_32"]
# The start of a PDF, RTF, HTML or JSON file, or a control character.
_FOREIGN = r"""(?i)\s*(%PDF|\{\\rtf|<[!?a-z]+[ >]|[\[{]\s*["{\[]|\[[-\d., \s]+\])|[^\0]*[\0-\x08]"""
# One number, with or without commas or spaces inside it.
_WHOLE = (
    r"(?i)\D*(?:\d+,\d+|\d{1,3}(?:[.\s']\d{3})+(?:[.,]\d+)?|\d{1,3}(?:,\d\d)*(?:,\d{3})+(?:\.\d+)?)"
    r"(e[-+]?\d+)?\D*|(?!.*\d[, ]+\d).*"
)


def text_rows(
    content: bytes, encoding: str | None, delimiter: str | None, header: int, decimal: str | None
) -> tuple[Iterator[Row], str]:
    """The rows of a CSV file, a TSV file or a plain list, and their delimiter."""
    lines = io.TextIOWrapper(io.BytesIO(_as_utf8(content, encoding)), "utf-8-sig")
    head = first_rows(lines, header) or [""]
    if hint := re.match(r'"?sep=(.)"?[\s,;]*$', head[0], re.I):  # Excel's convention
        head[0] = "\n"
        delimiter = delimiter or hint[1]
    if delimiter is None:
        delimiter = _delimiter(head[max(header - 1, 0) :], header > 0, decimal)
    delimiter = _DELIMITERS.get(delimiter, delimiter)
    if not isinstance(delimiter, str) or len(delimiter) != 1 or delimiter in '"\r\n':
        raise InputError(f"{option('delimiter', delimiter)}: give a character, tab, space or none.")
    return _rows(chain(head, lines), delimiter), delimiter


def _doubts(match: CharsetMatch) -> tuple[bool, ...]:
    """A key that ranks encodings. The library's own goes by letters, of which claims have few."""
    return not re.search("[0-9]", str(match)), "\0" in str(match), match.encoding != "utf_8"


def _as_utf8(content: bytes, encoding: str | None) -> bytes:
    try:
        if encoding:
            text = content.decode(encoding)
        else:
            guesses = from_bytes(content, cp_isolation=_ENCODINGS, threshold=10)
            text = str(min(guesses, key=_doubts))
    except (LookupError, ValueError):
        raise InputError(
            f"The file's encoding is unknown or is not {encoding}. Save it as CSV in UTF-8, or "
            f"give {option('encoding', 'NAME')}."
        ) from None
    if "\0" in text or re.match(_FOREIGN, text[:4096]):
        raise InputError(
            "The file is damaged text, binary data, JSON, HTML, a PDF or another format that "
            "phjax does not read. Save the claims as CSV, Excel (.xlsx) or Parquet."
        )
    return text.encode(errors="replace")


def _rows(lines: Iterable[str], delimiter: str) -> Iterator[Row]:
    if delimiter == " ":
        lines = (line.replace("\t", " ").strip() + "\n" for line in lines)
    reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True)
    line = 0
    try:
        for row in reader:
            if reader.line_num > line + 1 and _swallows_rows(row, delimiter):
                raise csv.Error("it takes in the rows below")
            line = reader.line_num
            yield row
    except csv.Error as error:
        raise InputError(
            f"A cell on line {line + 1} does not end ({error}). Close or remove any quotation "
            'mark (") that opens it, and put each claim on a line of its own.'
        ) from None


def _swallows_rows(row: Row, delimiter: str) -> bool:
    """Whether a cell of several lines holds other claims, as a stray quote would have it."""
    for cell in row:
        later = [line for line in cell.split("\n")[1:] if line.strip()]
        tabular = cell.count(delimiter) >= _FILLED_SHARE * (len(row) - 1) * len(later)
        if tabular and any(is_value(x.strip()) for line in later for x in line.split(delimiter)):
            return True
    return False


def _delimiter(lines: list[str], is_headed: bool, decimal: str | None) -> str:
    """The first mark that splits most claims, preferring one that puts a header over amounts.

    `csv.Sniffer` and CleverCSV count characters, and so take a decimal comma for the delimiter.
    """
    lines = [
        x[:20_000].strip(" \n") for x in lines if x.strip(PADDING) and not re.match(COMMENT, x)
    ]
    if _is_list(lines, is_headed, decimal):
        return _ONE_COLUMN
    candidates = {}
    for mark in "\t;|, ":
        split = [next(csv.reader([x], delimiter=mark, skipinitialspace=True)) for x in lines]
        data = [row for row in split if re.search(r"\d", "".join(row))]
        if 2 * sum(len(row) > 1 for row in data) >= len(data) > 0:
            rows = {i: row for i, row in enumerate(map(strip, split), 1) if row} or {1: [""]}
            titles = rows.get(1 if is_headed else find_header(rows, []), [])
            has_values = any(is_value(cell) for row in data for cell in strip(row))
            candidates[mark] = has_values, len(titles) > 1
    return max(candidates, key=candidates.__getitem__, default=_ONE_COLUMN)


def _is_list(lines: list[str], is_headed: bool, decimal: str | None) -> bool:
    """Whether each line is one amount, even with commas or spaces in it, as 1,5 or 1 204."""
    data = [line for line in lines[is_headed:] if re.search(r"\d", line)]
    cells = {line: re.sub(r'^"([^"]*)"$', r"\1", line) for line in data}
    whole = [x for x in data if is_number(cells[x]) and re.fullmatch(_WHOLE, cells[x])]
    first = next((i for i, line in enumerate(lines) if is_value(cells.get(line, ""))), 0)
    spoiled = sum(line in cells for line in lines[first:]) - len(whole)  # a total, or a slip
    if spoiled > max(2, len(data) / 10) or spoiled >= len(whole) or 2 * len(whole) < len(data) - 1:
        return False
    above = lines[first - 1] if first else ""
    bare = [x * (x == cells[x]) for x in whole]
    has_commas = 2 * sum("," in x for x in bare) >= len(bare)
    if re.search(r"[\t;|,]\S" if has_commas else r"[\t;|]\S", above):
        return False  # the line above has two cells
    for mark, name in ((",", ","), (" ", "space")):
        between = {len(re.findall(rf"\d{mark}\d", x)) for x in bare}
        if len(between) == 1 and any(between) and (mark in above or not above):
            if mark == "," and decimal:
                return decimal == "," or not above
            raise InputError(
                f"A line such as {quote(whole[0])} may be one number or several columns. Give "
                f"{option('delimiter', 'none')} for one, or {option('delimiter', name)} for more."
            )
    return True
