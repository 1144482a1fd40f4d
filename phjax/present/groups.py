"""The document of one file's groups, each fitted alone or all pooled."""

from collections.abc import Mapping

from phjax.present import fit
from phjax.present.document import Assumptions, Document, Heading, Origin, Table, Text
from phjax.present.wording import Record, flagged, is_flexible, of_portfolio

_POOLED = "pooled posterior"  # the intervals of groups that share a model


def groups_document(
    column: str,
    records: Mapping[str, Record],
    origin: Origin | None = None,
    unit: str | None = None,
) -> Document:
    """A row for each group, by its name. The record of one that failed has its "error"."""
    fitted = {name: record for name, record in records.items() if "error" not in record}
    first = next(iter(fitted.values()))
    own = {name: flagged(f"{column}: {name}", record) for name, record in fitted.items()}
    headings = Heading.GROUPS, Heading.DATA, Heading.ASSUMPTIONS, *own.values()
    document = Document(f"Claim sizes by {column}", headings, unit, origin)

    def whose(names: list[str]) -> str:
        return "every group" if len(names) == len(records) else ", ".join(names)

    document.add(
        Heading.GROUPS, _overview(column, records, list(fit.in_brief(of_portfolio(first))))
    )
    document.add(Heading.GROUPS, Text(f"{_method(first)} Ranges are 95% intervals."))
    warnings = {k: x["warnings"] if k in fitted else [x["error"]] for k, x in records.items()}
    for text, names in _by_text(warnings).items():
        document.add(Heading.GROUPS, Text(text, "warning", f"Warning for {whose(names)}"))
    notes = {name: [*x["notes"], fit.interval_notes(x)[0]] for name, x in fitted.items()}
    for text, names in _by_text(notes).items():
        label = "" if len(names) == len(fitted) else f"For {whose(names)}: "
        document.add(Heading.ASSUMPTIONS, Assumptions([label + text]))
    document.add_details(Heading.ASSUMPTIONS, Assumptions([fit.INDEPENDENT]))
    for name, record in fitted.items():
        overall = of_portfolio(record)
        document.add_details(own[name], Text(fit.answer(overall), "lead"), fit.risk_table(overall))
        if record["intervals"] != _POOLED:
            document.add_details(own[name], Text(f"{fit.headline(record)}.", "note"))
    return document


def _by_text(texts: Mapping[str, list[str]]) -> dict[str, list[str]]:
    """Each text once, with the groups that have it."""
    groups: dict[str, list[str]] = {}
    for name, own in texts.items():
        for text in own:
            groups.setdefault(str(text), []).append(name)
    return groups


def _overview(column: str, records: Mapping[str, Record], figures: list[str]) -> Table:
    rows = []
    for name, record in records.items():
        if "error" in record:
            cells = ["-"] * len(figures)
            status = "FAILED"
        else:
            cells = fit.in_brief(of_portfolio(record)).values()
            status = "see warnings" if record["warnings"] else ""
            status = status if record["converged"] else "NOT CONVERGED"
        rows.append((name, f"{record['n']:,.10g}", *cells, status))
    return Table((column, "claims", *figures, ""), rows, (0, len(figures) + 2))


def _method(record: Record) -> str:
    if record["intervals"] != _POOLED:
        return "Each group is fitted alone; --bayes would pool them."
    if is_flexible(record):
        return "Each group has its own size and its own flexible tail, drawn towards the rest."
    return (
        f"The groups share one model ({record['model']}), and each one's tail index and scale are "
        "drawn towards the rest."
    )
