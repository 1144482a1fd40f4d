"""Excel and OpenDocument workbooks."""

import re
import zipfile
from typing import IO, Any

from phjax._errors import InputError
from phjax.data._read.layout import from_rows
from phjax.data._read.messages import listing, option, quote
from phjax.data._read.source import parsing
from phjax.data._read.spelling import fold, is_number
from phjax.data._read.table import SAMPLE_ROWS, Table, cell_text

MAX_CELLS = 20_000_000


def read_workbook(file: IO[bytes], sheet: str | int | None, header: int | None) -> Table:
    """The table on the given sheet, or on the only visible sheet that lists numbers."""
    from python_calamine import CalamineWorkbook, SheetVisibleEnum

    with parsing("workbook"):
        _check_extent(file)
        book = CalamineWorkbook.from_filelike(file)
        if sheet is None:
            shown = [s.name for s in book.sheets_metadata if s.visible == SheetVisibleEnum.Visible]
        else:
            shown = [_named(book.sheet_names, sheet)]
        sheets = {name: book.get_sheet_by_name(name) for name in shown}
        counts = {name: _rows_with_numbers(cells) for name, cells in sheets.items()}
        names = [name for name in shown if counts[name] > 2]
        names = names or [name for name in shown if counts[name]] or shown[:1]
        if len(names) != 1:
            candidates = listing([quote(name) for name in names or book.sheet_names])
            raise InputError(
                f"The claims could be on the sheets {candidates}. Choose one with "
                f"{option('sheet', 'NAME')}."
            )
        rows = sheets[names[0]].to_python(skip_empty_area=False)
    table = from_rows(([cell_text(cell) for cell in row] for row in rows), header)
    if others := [quote(name) for name in shown if counts[name] and name != names[0]]:
        table.notes.append(f"Read sheet {quote(names[0])}, and not {listing(others)}.")
    return table


def _named(names: list[str], sheet: str | int) -> str:
    if found := [name for name in names if isinstance(sheet, str) and fold(name) == fold(sheet)]:
        return found[0]
    if str(sheet).isdecimal() and 1 <= int(sheet) <= len(names):
        return names[int(sheet) - 1]
    raise InputError(
        f"There is no sheet {quote(sheet)}. The sheets are {listing([quote(n) for n in names])}. "
        f"Give {option('sheet', 'NAME')}, or its number counted from 1."
    )


def _rows_with_numbers(sheet: Any) -> int:
    rows = sheet.to_python(nrows=SAMPLE_ROWS)
    return sum(any(is_number(cell_text(cell).strip()) for cell in row) for row in rows)


def _check_extent(file: IO[bytes]) -> None:
    """A sheet is loaded as a full rectangle, so one stray far cell could exhaust the memory."""
    if zipfile.is_zipfile(file):
        with zipfile.ZipFile(file) as archive:
            for name in archive.namelist():
                if not name.startswith("xl/worksheets/"):
                    continue
                with archive.open(name) as xml:
                    corner = re.search(rb'dimension ref="\w+:([A-Z]+)(\d+)"', xml.read(4096))
                if corner:
                    width = sum((c - 64) * 26**k for k, c in enumerate(reversed(corner[1])))
                    if width * int(corner[2]) > MAX_CELLS:
                        raise InputError(
                            f"A sheet reaches to cell {corner[1].decode()}{int(corner[2])}, beyond "
                            f"the limit of {MAX_CELLS:,} cells. Delete the rows and columns that "
                            "you do not need, or save the claims as CSV."
                        )
    file.seek(0)
