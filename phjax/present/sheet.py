"""A document for a spreadsheet, in which text stays text and never runs as a formula."""

import csv
import io
import math
import re
from collections.abc import Mapping
from pathlib import Path

from phjax._errors import InputError
from phjax.present.document import Assumptions, Cell, Document, Heading, Sheet, Text

_CONTROLS = r"[\x00-\x08\x0b-\x1f\x7f\ud800-\udfff\ufffe\uffff]"


def check_name(path: str) -> None:
    """Refuse a kind of file that cannot be written, before any work."""
    if Path(path).suffix.lower() not in (".xlsx", ".csv"):
        raise InputError(f"Cannot tell what kind of table {path} is. End it in .xlsx or .csv.")


def as_sheets(document: Document, path: str) -> bytes:
    """A workbook of the document's sheets and its notes; or for a .csv file, the first sheet."""
    check_name(path)
    grids = {
        name: [list(map(_plain, row)) for row in (rows[0], *(row.values() for row in rows))]
        for name, rows in (document.sheets | {"Notes": _notes(document)}).items()
        if rows
    }
    is_csv = Path(path).suffix.lower() == ".csv"
    return _as_csv(next(iter(grids.values()))) if is_csv else _as_workbook(grids)


def _notes(document: Document) -> Sheet:
    """What a terminal says in words, warnings first; and the command."""
    notes: list[tuple[str, str]] = []
    for block in (*document.printed, *document.sections.get(Heading.COMMAND, ())):
        if isinstance(block, Assumptions):
            notes += [("assumption", text) for text in block.texts]
        elif isinstance(block, Text):
            kind = "basis" if block.kind in ("lead", "note") else block.kind
            notes.append((kind, str(block).removeprefix("Warning: ")))
    notes.sort(key=lambda note: note[0] != "warning")
    return [{"kind": kind, "note": text} for kind, text in notes]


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

    book = Workbook()
    content = io.BytesIO()
    book.remove(book.worksheets[0])
    for name, grid in grids.items():
        sheet = book.create_sheet(name)
        for row in grid:
            sheet.append(row)
        for column in sheet.columns:
            for cell in column:
                if isinstance(cell.value, str):
                    cell.data_type = "s"
                    cell.quotePrefix = True
                elif isinstance(cell.value, float):
                    cell.number_format = "#,##0" if abs(cell.value) >= 1000 else "General"
            longest = max(len(cell.value) for cell in column if isinstance(cell.value, str))
            sheet.column_dimensions[column[0].column_letter].width = min(max(longest + 2, 14), 120)
            column[0].font = Font(bold=True)
        sheet.freeze_panes = "B2"
    book.save(content)
    return content.getvalue()
