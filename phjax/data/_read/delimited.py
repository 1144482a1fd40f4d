"""Text files: their encoding and their delimiter."""

import codecs
import csv
import io
import re
from collections.abc import Iterable, Iterator
from contextlib import ExitStack
from itertools import chain, islice
from typing import IO, Any

from phjax._errors import InputError
from phjax.data._read.layout import COMMENT, Row, find_layout, from_rows, strip
from phjax.data._read.messages import option, quote
from phjax.data._read.source import foreign, peek
from phjax.data._read.spelling import PADDING, is_number, is_value
from phjax.data._read.table import SAMPLE_ROWS, Table, check_rows

MAX_LINE = 2**20
_ONE_COLUMN = "\0"  # a delimiter that no text file holds
_DELIMITERS = {"tab": "\t", "\\t": "\t", "space": " ", "none": _ONE_COLUMN}
_BOMS = {  # UTF-32 first: its mark begins with that of UTF-16
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
# One number with commas or spaces inside it.
_WHOLE = (
    r"\D*(?:\d+,\d+|\d{1,3}(?:[.\s']\d{3})+(?:[.,]\d+)?|\d{1,3}(?:,\d\d)*(?:,\d{3})+(?:\.\d+)?)"
)


def read_text(
    file: IO[bytes],
    stack: ExitStack,
    encoding: str | None,
    delimiter: str | None,
    header: int | None,
    decimal: str | None,
) -> Table:
    """The table in a CSV file, a TSV file or a plain list."""
    lines = stack.enter_context(io.TextIOWrapper(file, _encoding(file, encoding)))
    head = list(islice(lines, header or 0))
    head += _sample(lines)
    if head:
        head[0] = head[0].lstrip("\ufeff")
    if re.match(r"""\s*(<[!?a-z]+[ >]|[\[{]\s*["{\[]|\[[-\d., \s]+\])""", "".join(head), re.I):
        raise foreign("JSON, HTML or XML")
    if head and (hint := re.match(r'"?sep=(.)"?[\s,;]*$', head[0], re.I)):  # Excel's convention
        head[0], delimiter = "\n", delimiter or hint[1]
    if delimiter is None:
        delimiter = _find_delimiter(head[header - 1 :] if header else head, bool(header), decimal)
    delimiter = _DELIMITERS.get(delimiter, delimiter)
    if not isinstance(delimiter, str) or len(delimiter) != 1 or delimiter in '"\r\n':
        raise InputError(f"{option('delimiter', delimiter)}: give a character, tab, space or none.")
    return from_rows(_rows(chain(head, lines), delimiter), header, delimiter)


def _encoding(file: IO[bytes], given: str | None) -> str:
    """The encoding under which the whole file reads as text of a size that phjax takes."""
    head = peek(file, 4096)
    if given:
        guesses = [given]
    elif marked := [name for mark, name in _BOMS.items() if head.startswith(mark)]:
        guesses = marked[:1]
    elif head.count(0) > len(head) / 4:
        guesses = ["utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be"]
    else:  # Latin-1 takes the five bytes that Windows-1252 leaves undefined.
        guesses = ["utf-8", "cp1252", "latin-1"]
    for guess in guesses:
        try:
            _scan(file, guess)
        except LookupError:
            raise InputError(f"{option('encoding', given)} is unknown. Try cp1252.") from None
        except UnicodeError:
            continue
        return guess
    raise InputError(
        f"The file is not valid {guesses[0]} text. Save it again as CSV in UTF-8, or give "
        f"{option('encoding', 'NAME')}."
    )


def _scan(file: IO[bytes], encoding: str) -> None:
    """One quick pass, so that a file beyond the limits is refused before it is parsed."""
    file.seek(0)
    "".encode(encoding)  # refuses codecs that are not text encodings
    decoder, count = codecs.getincrementaldecoder(encoding)(), 0
    while raw := file.read(MAX_LINE):
        block = decoder.decode(raw)
        if re.search("[\0-\x08]", block[:4096]) or "\0" in block:
            raise foreign("binary data, or damaged text")
        ends = max(block.count("\n"), block.count("\r"))
        if len(raw) == MAX_LINE and not ends:
            raise InputError("A line is longer than 1 MB. Put each claim on a line of its own.")
        count += ends
        check_rows(count - 1)
    decoder.decode(b"", final=True)
    file.seek(0)


def _sample(lines: Iterator[str]) -> Iterator[str]:
    filled = 0
    for line in lines:
        yield line
        filled += not line.isspace()
        if filled == SAMPLE_ROWS:
            return


def _reader(lines: Iterable[str], delimiter: str) -> Any:
    if delimiter == " ":
        lines = (line.replace("\t", " ").strip() + "\n" for line in lines)
    return csv.reader(lines, delimiter=delimiter, skipinitialspace=True)


def _rows(lines: Iterable[str], delimiter: str) -> Iterator[Row]:
    reader, line = _reader(lines, delimiter), 1
    try:
        for row in reader:
            if reader.line_num != line:
                if _swallows_rows(row, delimiter):
                    raise csv.Error("it takes in the rows below")
                line = reader.line_num
            line += 1
            yield row
    except csv.Error as error:
        raise InputError(
            f"A cell on line {line} does not end ({error}). Close or remove the "
            'quotation mark (") that opens it.'
        ) from None


def _swallows_rows(row: Row, delimiter: str) -> bool:
    """Whether a cell of several lines holds other claims, as a stray quote would have it."""
    for cell in row:
        later = [line for line in cell.split("\n")[1:] if line.strip()]
        tabular = cell.count(delimiter) >= 0.9 * (len(row) - 1) * len(later)
        pieces = (piece.strip() for line in later for piece in line.split(delimiter))
        if tabular and any(map(is_value, pieces)):
            return True
    return False


def _find_delimiter(lines: list[str], headed: bool, decimal: str | None) -> str:
    """The first delimiter that splits most rows, preferring one under which there is a header."""
    lines = [line for line in lines if line.strip(PADDING)]
    found: list[tuple[bool, str]] = []
    for delimiter in "\t;|, ":
        try:
            rows = list(_reader(lines, delimiter))
        except csv.Error:
            continue
        data = [
            row for row in rows if re.search(r"\d", "".join(row)) and not re.match(COMMENT, row[0])
        ]
        if not any(len(row) > 1 for row in data) or 2 * sum(len(r) > 1 for r in data) < len(data):
            continue
        header = 0 if headed else find_layout(rows).header
        titles = [] if header is None else rows[header]
        if delimiter in ", " and _is_one_column(lines, header or 0, titles, delimiter, decimal):
            continue
        values = any(is_value(cell) for row in data for cell in strip(row))
        found.append((len(titles) > 1 and values, delimiter))
    return max(found, key=lambda item: item[0])[1] if found else _ONE_COLUMN


def _is_one_column(
    lines: list[str], top: int, titles: Row, delimiter: str, decimal: str | None
) -> bool:
    """Whether the commas or spaces lie inside numbers, as in a list of 1,5 or of 1 204."""
    cells = [line.strip(PADDING) for line in lines]
    below = range(top + bool(titles), len(cells))
    first = next((i for i in below if is_value(cells[i].strip('"'))), len(cells))
    data = [cell.strip('"') for cell in cells[first:] if re.search(r"\d", cell)]
    whole = [
        cell
        for cell in data
        if is_number(cell)
        and (
            not re.search(r"\d[, ]+\d", cell)
            or re.fullmatch(_WHOLE + r"(e[-+]?\d+)?\D*", cell, re.I)
        )
    ]
    spoiled = len(data) - len(whole)  # allow for a total, a footnote or a slip
    if not whole or spoiled > max(2, len(data) / 10) or spoiled >= len(whole):
        return False
    between = [len(re.findall(rf"\d{delimiter}\d", cell)) for cell in whole]
    above = next((cell for cell in reversed(cells[:first]) if not re.match(COMMENT, cell)), "")
    above = above or (cells[top] if titles else "")
    if delimiter == "," and len(titles) > 1 and re.search(r",\S", above):
        return False  # the header has two names
    if len(set(between)) > 1 or not between[0] or (above and delimiter not in above):
        return True
    if delimiter == "," and (decimal or all('"' in cell for cell in cells[first:])):
        return decimal == "," or len(titles) < 2
    raise InputError(
        f"A line such as {quote(whole[0])} may be one number or several columns. Give "
        f"{option('delimiter', 'none')} for one number, or "
        f"{option('delimiter', 'space' if delimiter == ' ' else delimiter)} for columns."
    )
