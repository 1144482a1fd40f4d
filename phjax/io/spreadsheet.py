"""Tables for a spreadsheet, in which text stays text and never runs as a formula."""

import csv
import io
import math
import re
from collections.abc import Mapping, Sequence
from pathlib import Path

from phjax._errors import InputError
from phjax.io import atomic

Cell = str | float | None
Sheet = Sequence[Mapping[str, Cell]]
_CONTROLS = r"[\x00-\x08\x0b-\x1f\x7f\ud800-\udfff\ufffe\uffff]"


def check_name(path: str) -> None:
    """Refuse a kind of file that cannot be written, before any work."""
    if Path(path).suffix.lower() not in (".xlsx", ".csv"):
        raise InputError(f"Cannot tell what kind of table {path} is. End it in .xlsx or .csv.")


def write(path: str, sheets: Mapping[str, Sheet]) -> None:
    """A workbook with a sheet for each table; or for CSV, the first table alone."""
    check_name(path)
    grids = {
        name: [list(map(_plain, row)) for row in (rows[0], *(row.values() for row in rows))]
        for name, rows in sheets.items()
        if rows
    }
    is_csv = Path(path).suffix.lower() == ".csv"
    atomic.write(path, _as_csv(next(iter(grids.values()))) if is_csv else _as_workbook(grids))


def _plain(cell: Cell) -> Cell:
    if isinstance(cell, float) and not math.isfinite(cell):
        return str(cell)
    return re.sub(_CONTROLS, "?", cell) if isinstance(cell, str) else cell


def _as_csv(grid: list[list[Cell]]) -> bytes:
    def inert(cell: Cell) -> Cell:
        return f"'{cell}" if isinstance(cell, str) and re.match(r"\s*[-=+@]", cell) else cell

    text = io.StringIO()
    csv.writer(text, quoting=csv.QUOTE_NONNUMERIC).writerows(map(inert, row) for row in grid)
    return text.getvalue().encode("utf-8-sig")


def _as_workbook(grids: Mapping[str, list[list[Cell]]]) -> bytes:
    from openpyxl import Workbook
    from openpyxl.styles import Font

    book, content = Workbook(), io.BytesIO()
    book.remove(book.worksheets[0])
    for name, grid in grids.items():
        sheet = book.create_sheet(name)
        for row in grid:
            sheet.append(row)
        for column in sheet.columns:
            for cell in column:
                if isinstance(cell.value, str):
                    cell.data_type, cell.quotePrefix = "s", True
                elif isinstance(cell.value, float):
                    cell.number_format = "#,##0" if abs(cell.value) >= 1000 else "General"
            longest = max(len(cell.value) for cell in column if isinstance(cell.value, str))
            sheet.column_dimensions[column[0].column_letter].width = min(max(longest + 2, 14), 120)
            column[0].font = Font(bold=True)
        sheet.freeze_panes = "B2"
    book.save(content)
    return content.getvalue()
