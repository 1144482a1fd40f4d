"""Separate analyses of the groups of one file, as lines of business or years."""

import re
from collections.abc import Mapping

from phjax._text import paragraphs, table
from phjax.analysis import tables
from phjax.analysis.record import Record
from phjax.data.claims import Claims


def split(claims: Claims, column: str) -> dict[str, Claims]:
    """The claims of each level of a covariate, in natural order, without that covariate."""
    others = dict(claims.covariates or {})
    labels = others.pop(column)
    groups = {
        str(k): group
        for k, group in claims.replace(covariates=others or None)._split(labels).items()
    }

    def natural(name: str) -> list[str | int]:
        return [int(x) if i % 2 else x.casefold() for i, x in enumerate(re.split(r"(\d+)", name))]

    return {name: groups[name] for name in sorted(groups, key=natural)}


def _figures(record: Record) -> dict[str, str]:
    return tables.in_brief(tables.of_portfolio(record))


def _method(record: Record) -> str:
    if record["intervals"] != "pooled posterior":
        return "Each group is fitted alone; --bayes would pool them."
    return (
        f"The groups share one model ({record['model']}), and each one's tail index and scale are "
        "drawn towards the rest."
    )


def as_text(column: str, records: Mapping[str, Record]) -> str:
    """Warnings, and then a row for each group. The record of one that failed has its "error"."""
    fitted = {name: record for name, record in records.items() if "error" not in record}
    header = list(_figures(next(iter(fitted.values()))))
    rows, warned, noted = [], {}, {}
    for name, record in records.items():
        if name in fitted:
            cells, texts = list(_figures(record).values()), record["warnings"]
            status = "see warnings" if texts else ""
            status = status if record["converged"] else "NOT CONVERGED"
            for note in [*record["notes"], tables.interval_notes(record)[0]]:
                noted.setdefault(note, []).append(name)
        else:
            cells, status, texts = ["-"] * len(header), "FAILED", [record["error"]]
        rows.append((name, f"{record['n']:,.10g}", *cells, status))
        for text in texts:
            warned.setdefault(str(text), []).append(name)

    def whose(names: list[str]) -> str:
        return "every group" if len(names) == len(records) else ", ".join(names)

    notes = [
        text if len(names) == len(fitted) else f"For {whose(names)}: {text}"
        for text, names in noted.items()
    ]
    blocks = (
        paragraphs(*(f"Warning for {whose(names)}: {text}" for text, names in warned.items())),
        table((column, "claims", *header, ""), rows, (0, len(header) + 2)),
        paragraphs(f"{_method(next(iter(fitted.values())))} Ranges are 95% intervals.", *notes),
    )
    return "\n\n".join(filter(None, blocks))
