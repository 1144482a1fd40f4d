"""A document for a spreadsheet, in which text stays text and never runs as a formula."""

import csv
import io
import math
import re
from collections.abc import Collection, Mapping, Sequence
from pathlib import Path

from phjax._errors import InputError
from phjax.present.document import Assumptions, Cell, Document, Heading, Sheet, Text

_NARROWEST, _WIDEST = 11, 110  # a column, in characters
_CONTROLS = r"[\x00-\x08\x0b-\x1f\x7f\ud800-\udfff\ufffe\uffff]"


def check_name(path: str) -> None:
    """Refuse a kind of file that cannot be written, before any work."""
    if Path(path).suffix.lower() not in (".xlsx", ".csv"):
        raise InputError(f"Cannot tell what kind of table {path} is. End it in .xlsx or .csv.")


def as_sheets(document: Document, path: str) -> bytes:
    """A workbook of the document's sheets and its notes; or for a .csv file, the first sheet.

    The first sheet's last column points to the warnings. In a CSV file it holds them.
    """
    check_name(path)
    is_csv = Path(path).suffix.lower() == ".csv"
    warnings = [warning.text for warning in document.warnings]
    pointer = f"{len(warnings)}: see Notes" if warnings else ""
    column = {"warnings": " ".join(warnings) if is_csv else pointer}
    first, figures = next(iter(document.sheets.items()))
    sheets = document.sheets | {first: [{**row, **column} for row in figures]}
    grids = {
        name: [list(map(_plain, row)) for row in (rows[0], *(row.values() for row in rows))]
        for name, rows in (sheets | {"Notes": _notes(document)}).items()
        if rows
    }
    return _as_csv(grids[first]) if is_csv else _as_workbook(grids, document.shares)


def _notes(document: Document) -> Sheet:
    """The warnings, what else is said of the figures and the data, and the command; each once."""
    kinds = {warning.text: "warning" for warning in document.warnings}
    headings = Heading.DATA, Heading.ASSUMPTIONS, Heading.COMMAND
    sections = (block for heading in headings for block in document.sections.get(heading, ()))
    for block in (*document.answer, Text(document.unit_note), *sections):
        if isinstance(block, Assumptions):
            kinds |= {text: "assumption" for text in block.texts if text not in kinds}
        elif isinstance(block, Text):
            kinds.setdefault(str(block), "basis" if block.kind in ("lead", "note") else block.kind)
    return [{"kind": kind, "note": text} for text, kind in kinds.items()]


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


def _number_format(title: str, values: Sequence[float], shares: Collection[str]) -> str:
    """One format for a column: enough decimals for its smallest figure, and separators."""
    if title in shares:
        scale, ending = 100, "%"
    elif title == "year":
        return "0"
    else:
        scale, ending = 1, ""
    least = min((abs(scale * value) for value in values if value % 1), default=math.inf)
    decimals = sum(least < bound for bound in (1000, 100, 1, 0.1, 0.01))
    return f"#,##0{'.' * bool(decimals)}{'0' * decimals}{ending}"


def _as_workbook(grids: Mapping[str, list[list[Cell]]], shares: Collection[str]) -> bytes:
    from openpyxl import Workbook
    from openpyxl.styles import Alignment, Font

    book = Workbook()
    content = io.BytesIO()
    book.remove(book.worksheets[0])
    for name, grid in grids.items():
        sheet = book.create_sheet(name)
        for row in grid:
            sheet.append(row)
        for column, (title, *values) in zip(sheet.columns, zip(*grid, strict=True), strict=True):
            figures = [value for value in values if isinstance(value, int | float)]
            figures = [value for value in figures if not isinstance(value, bool)]
            pattern = _number_format(str(title), figures, shares)
            for cell in column:
                side = "right" if figures else "left"
                cell.alignment = Alignment(side, "top", wrap_text=True)
                if isinstance(cell.value, str):
                    cell.data_type = "s"
                    cell.quotePrefix = True
                elif figures:
                    cell.number_format = pattern
            words = [*str(title).split(), *(x for x in values if isinstance(x, str))]
            lengths = [*map(len, words), *(len(f"{x:,.0f}") + pattern.count("0") for x in figures)]
            width = min(max(*lengths, _NARROWEST) + 2, _WIDEST)
            sheet.column_dimensions[column[0].column_letter].width = width
            column[0].font = Font(bold=True)
        sheet.freeze_panes = "B2"
    book.save(content)
    return content.getvalue()
