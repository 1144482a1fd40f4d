"""A quote as the sheets of a workbook. The first stands alone, since it is all that a CSV holds."""

from phjax._text import percent
from phjax.analysis import quote_tables
from phjax.analysis.record import Record
from phjax.io.spreadsheet import Cell, Sheet

_COPIED = (  # keys of a layer that are columns as they stand
    "burning_cost",
    "standard_deviation",
    "premium",
    "rate_on_line",
    "probability_of_attaching",
    "probability_of_exhausting",
)


def _quantiles(row: Record) -> dict[str, Cell]:
    return {f"quantile {percent(one['level'])}": one["amount"] for one in row["quantiles"]}


def sheets(record: Record, name: str, command: str) -> dict[str, Sheet]:
    """Each sheet's rows, by its title. `name` is that of the claims file."""
    layers = [
        {
            "layer": row["name"],
            **{key: row[key] for key in ("limit", "attachment", "annual_terms")},
            "expected_loss": row["expected_loss"]["estimate"],
            **{f"{end} 95%": row["expected_loss"][end] for end in ("lower", "upper")},
            **{key: row[key] for key in _COPIED},
            **_quantiles(row),
            "year": record["year"],
            "unit": record["unit"],
            "file": name,
            "converged": record["converged"],
            "warnings": " ".join(record["warnings"]),
        }
        for row in record["layers"]
    ]
    titles = [f"paid by layer {i + 1}, {row['name']}" for i, row in enumerate(record["layers"])]
    years = [
        year
        | {
            title: None if year["year"] in row["years_left_out"] else row["payments"][i]
            for title, row in zip(titles, record["layers"], strict=True)
        }
        for i, year in enumerate(record["years"])
    ]
    annual = record["annual"] or {}
    notes = {
        "warning": record["warnings"],
        "basis": [
            f(record) for f in (quote_tables.headline, quote_tables.frequency, quote_tables.sizes)
        ],
        "read": record["notes"],
        "assumption": record["assumptions"],
        "command": [command],
    }
    return {
        "Layers": layers,
        "Annual": [
            {"year": k, "mean": row["mean"], **_quantiles(row)} for k, row in annual.items()
        ],
        "Years": years,
        "Notes": [{"kind": kind, "note": text} for kind, texts in notes.items() for text in texts],
    }
