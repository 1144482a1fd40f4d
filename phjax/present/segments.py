"""The document of a price for each segment of a listing."""

from collections.abc import Callable, Iterator, Mapping
from itertools import starmap

from phjax._text import listed, money, number
from phjax.present import quote
from phjax.present.document import Assumptions, Document, Heading, Origin, Sheet, Table, Text
from phjax.present.groups import add_group_cautions, by_text
from phjax.present.shared_figures import periods_table
from phjax.present.wording import Record, flagged, maximum_note, ranged


def segments_document(record: Record, origin: Origin | None = None) -> Document:
    """The segments' figures side by side. One that could not be priced has only its warning."""
    column = record["by"]
    records = {one["group"]: one for one in record["groups"]}
    priced = {name: one for name, one in records.items() if "error" not in one}
    first = next(iter(priced.values()))
    headings = Heading.DATA, Heading.ASSUMPTIONS
    document = Document(f"Prices by {column}", headings, record["unit"], origin)
    add_group_cautions(document, _with_one_warning_of_reach(records))
    year = f" for {first['year']}" if "year" in first else ""
    document.add_headline(f"Each {column} is fitted and priced alone{year}.")
    if first["layers"]:
        document.figures.append(_stacked(column, priced, quote.layers_table))
        document.remarks += map(Text, quote.terms_of(first))
    if "return_periods" in first:
        document.figures.append(_stacked(column, priced, _periods))
    if "increased_limits" in first:
        document.figures.append(_limits(column, priced))
    document.remarks += map(Text, maximum_note(first["maximum_loss"]))
    document.remarks += map(Text, dict.fromkeys(map(quote.basis, priced.values())))
    document.add(Heading.DATA, *(Text(note, "read") for note in record["notes"][:1]))
    document.add_details(Heading.DATA, *(Text(note, "read") for note in record["notes"][1:]))
    texts = {name: [*x["assumptions"], *x["severity"]["notes"]] for name, x in priced.items()}
    assumptions = [
        text if len(names) == len(priced) else f"For {', '.join(names)}: {text}"
        for text, names in by_text(texts).items()
    ]
    document.add_details(Heading.ASSUMPTIONS, Assumptions(assumptions))
    document.shares = quote.SHARES
    document.sheets = dict(_sheets(column, priced, origin))
    return document


def _with_one_warning_of_reach(records: Mapping[str, Record]) -> Mapping[str, Record]:
    """Where several segments are warned of figures above their largest loss, one text serves."""

    def is_of_reach(text: str, code: str) -> bool:
        return code == "beyond-the-claims" and "largest loss" in text

    def warnings_of(record: Record) -> Iterator[tuple[str, str]]:
        return zip(record.get("warnings", ()), record.get("warning_codes", ()), strict=True)

    warned = {k: x for k, x in records.items() if any(starmap(is_of_reach, warnings_of(x)))}
    if len(warned) < 2:
        return records
    losses = listed([f"{number(x['largest'])} in {name}" for name, x in warned.items()])
    shared = (
        "Figures that reach above the largest loss rest on how the tail is taken to go on. That "
        f"loss is {losses}."
    )

    def reworded(record: Record) -> Record:
        texts = (shared if is_of_reach(*pair) else pair[0] for pair in warnings_of(record))
        return record | {"warnings": list(dict.fromkeys(texts))}

    return {**records, **{name: reworded(record) for name, record in warned.items()}}


def _periods(record: Record) -> Table:
    """With no sample's figures, which not every segment has."""
    keys = "years", "occurrence", "aggregate"
    return periods_table([{key: row[key] for key in keys} for row in record["return_periods"]])


def _stacked(
    column: str, records: Mapping[str, Record], layout: Callable[[Record], Table]
) -> Table:
    tables = {flagged(name, record): layout(record) for name, record in records.items()}
    first = next(iter(tables.values()))
    rows = [(name, *row) for name, table in tables.items() for row in table.rows]
    return Table((column, *first.header), rows, (0, 1), first.note)


def _limits(column: str, records: Mapping[str, Record]) -> Table:
    basic, *others = (money(x["limit"]) for x in next(iter(records.values()))["increased_limits"])
    rows = [
        (
            flagged(name, record),
            f"{record['n']:,.10g}",
            *(ranged(row["factor"]) for row in record["increased_limits"][1:]),
        )
        for name, record in records.items()
    ]
    note = f"Increased-limit factors over a limit of {basic}: medians, with 95% intervals."
    return Table((column, "claims", *others), rows, note=note)


def _sheets(
    column: str, records: Mapping[str, Record], origin: Origin | None
) -> Iterator[tuple[str, Sheet]]:
    each = {name: quote.sheets_of(x, origin and origin.name) for name, x in records.items()}
    for title in dict.fromkeys(title for sheets in each.values() for title in sheets):
        rows = ((name, row) for name, sheets in each.items() for row in sheets.get(title, ()))
        yield title, [{f"segment ({column})": name, **row} for name, row in rows]
