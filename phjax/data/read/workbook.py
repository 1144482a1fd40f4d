"""Excel and OpenDocument workbooks as rows of cells."""

import io
import re
import zipfile
from collections.abc import Callable, Iterator
from itertools import islice

from phjax._errors import InputError
from phjax._text import fold, option
from phjax.data.read.layout import Row
from phjax.data.read.source import ZIP, parsing
from phjax.data.read.spelling import CURRENCY, is_number
from phjax.data.read.table import SAMPLE_ROWS, cell_text, listing, quote

Sheets = tuple[dict[str, bool], Callable[[str], Iterator[Row]]]  # which are visible; their rows


def workbook_rows(content: bytes, sheet: str | int | None, notes: list[str]) -> Iterator[Row]:
    """The rows of the given sheet, or of the only visible sheet that lists numbers."""
    with parsing("workbook"):
        visible, rows_of = (_by_openpyxl if _needs_care(content) else _by_calamine)(content)
        names = [name for name in visible if visible[name]]
        if sheet is not None:
            names = [
                name for name in visible if isinstance(sheet, str) and fold(name) == fold(sheet)
            ]
            names = names[:1] or [name for k, name in enumerate(visible, 1) if str(k) == str(sheet)]
        rows = {name: rows_of(name) for name in names}
        heads = {name: list(islice(rows[name], SAMPLE_ROWS)) for name in names}
        counts = {k: sum(any(is_number(x.strip()) for x in row) for row in heads[k]) for k in names}
        candidates = (
            [k for k in names if counts[k] > 2] or [k for k in names if counts[k]] or names[:1]
        )
        if len(candidates) != 1:
            cause = (
                "The claims could be on"
                if candidates
                else f"There is no sheet {quote(sheet)} among"
            )
            choices = listing(candidates or list(visible))
            raise InputError(f"{cause} the sheets {choices}. Give {option('sheet', 'NAME')}.")
        if others := [name for name in names if counts[name] and name != candidates[0]]:
            notes.append(f"Read sheet {quote(candidates[0])}, and not {listing(others)}.")
        yield from heads[candidates[0]]
        yield from rows[candidates[0]]


def _currency(number_format: str) -> str:
    """The currency that a format such as '[$€-407] #,##0' or '0 "kr."' shows, if any."""
    first = number_format.replace("&quot;", "").partition(";")[0]
    shown = re.sub(r'\[\$|-\w+\]|\[\w+\]|[_*].|[]#0.,() "\\?-]', "", first)
    return shown if re.fullmatch(CURRENCY, shown, re.I) else ""


def _needs_care(content: bytes) -> bool:
    """Whether the workbook needs openpyxl, though Calamine is ten times as fast.

    Calamine reads error cells as blanks, is blind to currencies in formats, and fills the whole
    rectangle up to any far cell.
    """
    if not content.startswith(ZIP):
        return False
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        xml = [
            archive.read(n) for n in archive.namelist() if re.fullmatch(r"xl/(sty|works).*xml", n)
        ]
    formats = [code.decode() for part in xml for code in re.findall(rb'formatCode="([^"]*)"', part)]
    far = rb'<dimension ref="\w+:([A-Z]{3}\d|[A-Z]{2}\d{6})'
    marked = any(b' t="e"' in part or re.search(far, part[:4096]) for part in xml)
    return marked or len(set(map(_currency, formats)) - {""}) > 1


def _by_calamine(content: bytes) -> Sheets:
    from python_calamine import CalamineWorkbook, SheetVisibleEnum

    def rows_of(name: str) -> Iterator[Row]:
        sheet = book.get_sheet_by_name(name, load_merged_cells=False)
        rows = sheet.to_python(skip_empty_area=False)
        return (list(map(cell_text, row)) for row in rows)

    book = CalamineWorkbook.from_filelike(io.BytesIO(content))
    return {s.name: s.visible == SheetVisibleEnum.Visible for s in book.sheets_metadata}, rows_of


def _by_openpyxl(content: bytes) -> Sheets:
    import openpyxl

    def rows_of(name: str) -> Iterator[Row]:
        book[name].reset_dimensions()  # pyright: ignore[reportAttributeAccessIssue]
        for row in book[name].iter_rows():
            signs = [
                _currency(c.number_format) if c.data_type == "n" and c.value else "" for c in row
            ]
            yield [
                f"{cell_text(c.value)} {sign}".strip() for c, sign in zip(row, signs, strict=True)
            ]

    book = openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=True)
    return {sheet.title: sheet.sheet_state == "visible" for sheet in book.worksheets}, rows_of
