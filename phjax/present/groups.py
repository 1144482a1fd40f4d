"""The document of one file's groups, each fitted alone or all pooled."""

from collections.abc import Mapping

from phjax.present import fit
from phjax.present.cautions import verdict
from phjax.present.document import Assumptions, Document, Heading, Origin, Table, Text
from phjax.present.wording import Record, flagged, is_flexible, of_portfolio

_POOLED = "pooled posterior"  # the intervals of groups that share a model


def groups_document(
    column: str,
    records: Mapping[str, Record],
    origin: Origin | None = None,
    unit: str | None = None,
    read: str = "",
) -> Document:
    """A row for each group, by its name. The record of one that failed has its "error".

    `read` says what was read from the file, where there is no `origin` to say it.
    """
    fitted = {name: record for name, record in records.items() if "error" not in record}
    first = next(iter(fitted.values()))
    overall = {name: of_portfolio(record) for name, record in fitted.items()}
    own = {name: flagged(f"{column}: {name}", record) for name, record in fitted.items()}
    headings = Heading.DATA, Heading.ASSUMPTIONS, *own.values()
    document = Document(f"Claim sizes by {column}", headings, unit, origin)
    add_group_cautions(document, records)
    overview, *layers = fit.side_by_side(column, overall)
    document.add_headline(_method(first))
    document.figures += [_with_status(overview, records), *layers]
    document.remarks += [Text("Figures are for one claim. Ranges are 95% intervals.")]
    document.remarks += [Text(read, "read")] if read else []
    notes = {name: [*x["notes"], fit.interval_notes(x)[0]] for name, x in fitted.items()}
    for text, names in by_text(notes).items():
        if len(names) == len(fitted):
            document.remarks.append(Text(text))
        else:
            document.add(Heading.ASSUMPTIONS, Assumptions([f"For {', '.join(names)}: {text}"]))
    document.add_details(Heading.ASSUMPTIONS, Assumptions([fit.INDEPENDENT]))
    for name, record in fitted.items():
        document.add_details(own[name], fit.risk_table(overall[name]))
        if record["intervals"] != _POOLED:
            document.add_details(own[name], Text(f"{fit.headline(record)}.", "note"))
    return document


def add_group_cautions(document: Document, records: Mapping[str, Record]) -> None:
    """Add each warning once, with the groups that have it, and the verdict on them all."""
    fitted = [record for record in records.values() if "error" not in record]
    warnings = {k: [x["error"]] if "error" in x else x["warnings"] for k, x in records.items()}
    for text, names in by_text(warnings).items():
        whose = "every group" if len(names) == len(records) else ", ".join(names)
        document.add_warnings([text], f"Warning for {whose}")
    codes = [code for record in fitted for code in record["warning_codes"]]
    is_converged = all(record["converged"] for record in fitted)
    document.verdict = verdict(is_converged, codes, len(document.warnings))


def by_text(texts: Mapping[str, list[str]]) -> dict[str, list[str]]:
    """Each text once, with the groups that have it."""
    groups: dict[str, list[str]] = {}
    for name, own in texts.items():
        for text in own:
            groups.setdefault(str(text), []).append(name)
    return groups


def _with_status(overview: Table, records: Mapping[str, Record]) -> Table:
    """The fitted groups' table, with rows for those that failed, and a mark on any in doubt."""
    fitted = {row[0]: row for row in overview.rows}
    rows = []
    for name, record in records.items():
        if "error" in record:
            rows.append((name, f"{record['n']:,.10g}", "-", "-", "-", "FAILED"))
        else:
            status = "see warnings" if record["warnings"] else ""
            rows.append((*fitted[name], status if record["converged"] else "NOT CONVERGED"))
    return Table((*overview.header, ""), rows, (0, len(overview.header)))


def _method(record: Record) -> str:
    if record["intervals"] != _POOLED:
        return "Each group is fitted alone; --bayes would pool them."
    if is_flexible(record):
        return "Each group has its own size and its own flexible tail, drawn towards the rest."
    return (
        f"The groups share one model ({record['model']}), and each one's tail index and scale are "
        "drawn towards the rest."
    )
