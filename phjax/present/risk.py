"""The document of a saved result's risk figures: one claim, a year's total, and ruin."""

from collections.abc import Iterator

from phjax._text import money, percent
from phjax.present import shared_figures as shared
from phjax.present.document import Document, Heading, Table, Text
from phjax.present.wording import Record, cells, layer_name


def risk_document(record: Record) -> Document:
    """A row for each figure, with its interval if the result had draws."""
    document = Document("Risk figures")
    has_draws = record["risk"][0]["var"]["lower"] is not None
    header = ("", "median", "95% interval") if has_draws else ("", "estimate")
    rows = [(label, *cells(figure))[: len(header)] for label, figure in _labelled(record)]
    document.add_warnings(record["warnings"])
    document.figures.append(Table(header, rows))
    if "return_periods" in record:
        document.figures.append(shared.periods_table(record["return_periods"]))
    if annual := record.get("annual"):
        document.figures += shared.tvar_tables(annual, has_draws) if record["layers"] else []
        document.add(Heading.YEAR, shared.annual_table(annual, has_draws))
    document.remarks += map(Text, record["notes"])
    return document


def _labelled(record: Record) -> Iterator[tuple[str, Record]]:
    yield from _at_levels("", record["risk"])
    for layer in record["layers"]:
        yield f"cost per claim, {layer_name(layer)}", layer["cost"]
    for row in record.get("increased_limits", ()):
        yield f"increased-limit factor at {money(row['limit'])}", row["factor"]
    if "aggregate" in record:
        subjects = [(f" in {layer_name(layer)}", layer) for layer in record["layers"]]
        for within, subject in [("", record), *subjects]:
            yield f"year's total{within}, mean", subject["aggregate"]["mean"]
            yield from _at_levels(f"year's total{within}, ", subject["aggregate"]["risk"])
    for row in record.get("ruin", ()):
        yield f"ruin probability with capital {money(row['capital'])}", row["probability"]
    if "required_capital" in record:
        yield f"capital for ruin probability {record['ruin_target']:g}", record["required_capital"]


def _at_levels(prefix: str, rows: list[Record]) -> Iterator[tuple[str, Record]]:
    for name in ("VaR", "TVaR"):
        yield from ((f"{prefix}{name} {percent(row['level'])}", row[name.lower()]) for row in rows)
