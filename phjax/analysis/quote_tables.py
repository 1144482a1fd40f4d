"""A quote's figures as rows of text, the same for the terminal and the report."""

import math

from phjax._text import number, paragraphs, percent, table
from phjax.analysis import tables
from phjax.analysis.record import Record
from phjax.analysis.tables import Table


def _share(value: float | None) -> str:
    return "-" if not value else "under 0.001%" if 0 < value < 1e-5 else f"{100 * value:.3g}%"


def headline(record: Record) -> str:
    years = record["years"]
    status = "" if record["converged"] else " (NOT CONVERGED)"
    return (
        f"Prices for {record['year']}, from {record['n']:,.10g} claims of {years[0]['year']} to "
        f"{years[-1]['year']}{status}."
    )


def layers(record: Record) -> Table:
    """The price of each layer, beside its burning cost."""
    rows = [
        (
            row["name"],
            *tables.cells(row["expected_loss"]),
            "at least " * row["burning_cost_is_minimum"] + number(row["burning_cost"]),
            number(row["premium"]),
            _share(row["rate_on_line"]),
        )
        for row in record["layers"]
    ]
    header = "layer", "expected loss", "95% interval", "burning cost", "premium", "rate on line"
    return Table(header, rows)


def terms(record: Record) -> list[str]:
    """Each layer's annual terms, in a sentence."""
    if not any(row["annual_terms"] for row in record["layers"]):
        return ["There are no annual terms: reinstatements are unlimited and free."]
    return [
        f"{row['name']}: {row['annual_terms'] or 'no annual terms'}." for row in record["layers"]
    ]


def _levels(row: Record) -> list[str]:
    return [percent(one["level"]) for one in row["quantiles"]]


def _amounts(row: Record) -> list[str]:
    return [number(one["amount"]) for one in row["quantiles"]]


def spreads(record: Record) -> Table:
    """How each layer's year may turn out."""
    rows = [
        (
            row["name"],
            number(row["standard_deviation"]),
            *(_share(row[f"probability_of_{event}"]) for event in ("attaching", "exhausting")),
            *_amounts(row),
        )
        for row in record["layers"]
    ]
    header = "a layer's year", "std. deviation", "attaches", "exhausts"
    return Table((*header, *_levels(record["layers"][0])), rows)


def annual(record: Record) -> Table:
    """The gross, ceded and net year."""
    rows = [(name, number(row["mean"]), *_amounts(row)) for name, row in record["annual"].items()]
    return Table(("the whole year", "mean", *_levels(record["annual"]["gross"])), rows)


def annual_notes(record: Record) -> list[str]:
    """Why a mean is infinite."""
    if not record["annual"] or math.isfinite(record["annual"]["gross"]["mean"]):
        return []
    return ["A mean is inf if, under even one draw, a claim with no limit has no finite mean."]


def years(record: Record) -> Table:
    """Each year's threshold and claims."""
    keys = "factor", "exposure", "threshold", "threshold_as_if", "claims", "expected_claims"
    rows = [(str(row["year"]), *(number(row[key]) for key in keys)) for row in record["years"]]
    header = "year", "factor", "exposure", "threshold", f"as if {record['year']}", "claims"
    return Table((*header, "expected"), rows)


def payments(record: Record) -> Table:
    """What each layer would have paid in each year."""
    rows = [
        (
            str(year["year"]),
            *(
                "left out" if year["year"] in one["years_left_out"] else number(one["payments"][i])
                for one in record["layers"]
            ),
        )
        for i, year in enumerate(record["years"])
    ]
    rows.append(("burning cost", *(number(one["burning_cost"]) for one in record["layers"])))
    p_values = (number(one["burning_p_value"], 2) for one in record["layers"])
    rows.append(("p-value under the model", *p_values))
    return Table(("year", *(one["name"] for one in record["layers"])), rows)


def frequency(record: Record) -> str:
    """The rate of claims and its tests, in words."""
    counts = record["frequency"]
    above = f" of at least {number(record['threshold'])}" if record["threshold"] else ""
    text = "{} losses{above} are expected in {year} (95% interval {}).".format(
        *tables.cells(counts["rate"]), above=above, year=record["year"]
    )
    if counts["dispersion"] is not None:
        text += (
            f" The counts' variance is {number(counts['dispersion'], 2)} times Poisson's "
            f"(p = {counts['dispersion_p_value']:.1g})."
        )
    if counts["trend"] is not None:
        text += (
            f" Their trend is {counts['trend']:+.1%} a year (p = {counts['trend_p_value']:.1g})."
        )
    return text


def sizes(record: Record) -> str:
    """The law of claim sizes, in words."""
    severity = tables.of_portfolio(record["severity"])
    index = "{} ({})".format(*tables.cells(severity["tail_index"], "infinite"))
    note = tables.interval_notes(severity)[0]
    if severity["intervals"] == "profile likelihood":
        note = "Intervals hold only if this model is right."
    return f"Sizes: {tables.headline(severity)}. The tail index is {index}. {note}"


def as_text(record: Record) -> str:
    """A quote for the terminal, warnings first."""
    blocks = [
        paragraphs(*(f"Warning: {warning}" for warning in record["warnings"])),
        paragraphs(f"{headline(record)} {tables.unit(record)}"),
        table(*layers(record)),
        paragraphs(*terms(record)),
        table(*spreads(record)),
        table(*annual(record)) if record["annual"] else "",
        paragraphs(*annual_notes(record)),
        table(*years(record)),
        paragraphs(frequency(record), sizes(record), *record["notes"]),
        paragraphs("Assumptions:", *(f"- {text}" for text in record["assumptions"])),
    ]
    return "\n\n".join(filter(None, blocks))
