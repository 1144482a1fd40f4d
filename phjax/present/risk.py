"""The document of a saved result's risk figures: one claim, a year's total, and ruin."""

import re
from collections.abc import Iterable, Iterator, Sequence

from phjax._text import listed, money, percent
from phjax.present import shared_figures as shared
from phjax.present.document import Document, Heading, Table, Text
from phjax.present.wording import Record, cells, layer_name

_NO_MEAN = re.compile(r"The (.+) is infinite(.*?: .* no finite (?:mean|moment).*)")


def risk_document(record: Record) -> Document:
    """A row for each figure, with its interval if the result had draws; and then the year."""
    document = Document("Risk figures")
    has_draws = record["risk"][0]["var"]["lower"] is not None
    header = ("", "median", "95% interval") if has_draws else ("", "estimate")

    def table(labelled: Iterable[tuple[str, Record]]) -> Table:
        return Table(header, [(label, *cells(x))[: len(header)] for label, x in labelled])

    document.add_warnings(_no_mean_said_once(record["warnings"]))
    document.figures.append(table(_labelled(record)))
    if "return_periods" in record:
        document.figures.append(shared.periods_table(record["return_periods"]))
    if annual := record.get("annual"):
        document.add(Heading.YEAR, shared.annual_table(annual, has_draws))
    if annual and record["layers"]:
        document.add(Heading.YEAR, *shared.tvar_tables(annual, has_draws))
    for layer in record["layers"] if "aggregate" in record else ():
        rows = _at_levels(f"year's total in {layer_name(layer)}, ", layer["aggregate"]["risk"])
        document.add(Heading.LAYERS, table(rows))
    document.remarks += map(Text, record["notes"])
    return document


def _no_mean_said_once(warnings: Sequence[str]) -> list[str]:
    """Figures that are infinite for lack of a mean share the first's warning, from every draw."""
    matches = [match for match in map(_NO_MEAN.fullmatch, warnings) if match]
    if len(matches) < 2:
        return list(warnings)
    names = listed([f"the {match[1]}" for match in matches])
    joined = f"T{names[1:]} are infinite{matches[0][2]}"
    return list(dict.fromkeys(joined if _NO_MEAN.fullmatch(x) else x for x in warnings))


def _labelled(record: Record) -> Iterator[tuple[str, Record]]:
    yield from _at_levels("one claim, ", record["risk"])
    for layer in record["layers"]:
        yield f"cost per claim, {layer_name(layer)}", layer["cost"]
    for row in record.get("increased_limits", ()):
        yield f"increased-limit factor at {money(row['limit'])}", row["factor"]
    if "aggregate" in record:
        yield "year's total, mean", record["aggregate"]["mean"]
        yield from _at_levels("year's total, ", record["aggregate"]["risk"])
        for layer in record["layers"]:
            yield f"year's total in {layer_name(layer)}, mean", layer["aggregate"]["mean"]
    for row in record.get("ruin", ()):
        yield f"ruin probability with capital {money(row['capital'])}", row["probability"]
    if "required_capital" in record:
        yield f"capital for ruin probability {record['ruin_target']:g}", record["required_capital"]


def _at_levels(prefix: str, rows: list[Record]) -> Iterator[tuple[str, Record]]:
    for name in ("VaR", "TVaR"):
        yield from ((f"{prefix}{name} {percent(row['level'])}", row[name.lower()]) for row in rows)
