"""The document of a treaty's price."""

import re
from collections.abc import Iterator

from phjax._text import listed, number, p_equals, percent, share
from phjax.present import fit
from phjax.present import shared_figures as shared
from phjax.present.cautions import add_cautions
from phjax.present.document import Assumptions, Document, Heading, Origin, Sheet, Table, Text
from phjax.present.rounding import significant
from phjax.present.wording import Record, as_precise, cells, flagged, maximum_note, of_portfolio

_HEADINGS = Heading.YEAR, Heading.ASSUMPTIONS, Heading.DATA, Heading.BURNING_COST
_YEARS = {
    "factor": "A year's amounts were multiplied by its factor.",
    "exposure": "An exposure is a share of that of the year to price.",
}
_SPREADS = (
    "These allow for the doubt about the law and the rate. The percentages at the right are levels "
    "that a year stays within."
)
_BURNING = (
    "Each year's losses as if now, under the same terms. The burning cost is their sum over the "
    "sum of those years' exposures."
)
_MONEY = "no inflation|are put in the money of"  # the words of the assumption on it
_PASSED = "No price differs from its burning cost by more than chance allows."
SHARES = "rate_on_line", "probability_of_attaching", "probability_of_exhausting"
_COPIED = (  # keys of a layer that are columns of a sheet as they stand
    "burning_cost",
    "standard_deviation",
    "premium",
    "rate_on_line",
    "probability_of_attaching",
    "probability_of_exhausting",
)


def quote_document(record: Record, origin: Origin | None = None) -> Document:
    """The layers' prices and the whole year, and then the years and the sizes that they rest on."""
    document = Document(_title(record), (*_HEADINGS, *fit.EVIDENCE), record["unit"], origin)
    layers = record["layers"]
    is_checked = bool(layers) and all(row["burning_p_value"] is not None for row in layers)
    add_cautions(document, record, [row["name"] for row in layers], _PASSED * is_checked)
    document.add_headline(_headline(record))
    if layers:
        document.figures.append(layers_table(record))
        document.remarks += map(Text, terms_of(record))
    document.figures += shared.asked_for(record)
    document.remarks += map(Text, [*maximum_note(record.get("maximum_loss")), basis(record)])
    if "years" in record:
        document.add(Heading.ASSUMPTIONS, Assumptions(_on_money(record)))
        document.add(Heading.DATA, Text(_frequency(record)))
    document.add(Heading.DATA, *(Text(note, "read") for note in record["notes"][:1]))
    document.add_details(Heading.DATA, *(Text(note, "read") for note in record["notes"][1:]))
    if "years" in record:
        _add_years(document, record)
    document.add_details(Heading.ASSUMPTIONS, Assumptions(record["severity"]["notes"]))
    sizes = record["severity"]
    document.add_details(Heading.MODEL, Text(f"{fit.headline(sizes)}."))
    notes = map(Text, fit.interval_notes(sizes)[1:])
    document.add_details(Heading.RISK, fit.risk_table(of_portfolio(sizes)), *notes)
    fit.add_grounds(document, sizes, document.add_details)
    document.shares = SHARES
    document.sheets = sheets_of(record, origin and origin.name)
    return document


def _title(record: Record) -> str:
    if record["layers"]:
        return "Treaty price"
    return "Return periods" if "return_periods" in record else "Increased limits"


def _on_money(record: Record) -> list[str]:
    """The assumption about inflation, which moves a price more than the others do."""
    return [text for text in record["assumptions"] if re.search(_MONEY, text)]


def _add_years(document: Document, record: Record) -> None:
    """The past years, the year to come, and each layer's part in both."""
    document.add_details(Heading.DATA, _years(record), *_tests_of_counts(record))
    others = [text for text in record["assumptions"] if text not in _on_money(record)]
    document.add_details(Heading.ASSUMPTIONS, Assumptions(others))
    if annual := record["annual"]:
        document.add(Heading.YEAR, shared.annual_table(annual))
        document.add(Heading.YEAR, *shared.tvar_tables(annual))
    if not record["layers"]:
        return
    document.add_details(Heading.YEAR, _spreads(record))
    if _loadings(record):
        rates = [(row["name"], _rate_on_line(row)) for row in record["layers"]]
        document.add_details(Heading.YEAR, Table(("layer", "rate on line, with no loading"), rates))
    document.add_details(Heading.BURNING_COST, _payments(record))


def _share(value: float | None) -> str:
    return share(value) if value else "-"


def _rate_on_line(row: Record) -> str:
    """As precise as the expected loss that it is made from."""
    rate = row["rate_on_line"]
    return (
        f"{as_precise(100 * rate, row['expected_loss'])}%"
        if rate and rate >= 1e-5
        else _share(rate)
    )


def _headline(record: Record) -> str:
    claims = f"{record['n']:,.10g} claims"
    if "years" not in record:
        return f"{flagged(f'Increased limits, from {claims}', record)}."
    years = record["years"]
    span = f"{years[0]['year']} to {years[-1]['year']}"
    kind = "Prices" if record["layers"] else "Figures"
    text = f"{kind} for {record['year']}, from {claims} of {span}"
    return f"{flagged(text, record)}."


def layers_table(record: Record) -> Table:
    """The price of each layer, beside its burning cost."""
    is_loaded = bool(_loadings(record))
    rows = [
        (
            row["name"],
            *cells(loss),
            "at least " * row["burning_cost_is_minimum"] + number(row["burning_cost"]),
            as_precise(row["premium"], loss),
            as_precise(row["technical_premium"], loss) if is_loaded else _rate_on_line(row),
        )
        for row in record["layers"]
        for loss in [row["expected_loss"]]
    ]
    header = "layer", "expected loss", "95% interval", "burning cost", "premium"
    return Table((*header, "technical premium" if is_loaded else "rate on line"), rows)


def _loadings(record: Record) -> list[str]:
    given = record.get("loadings", {}).items()
    return [f"{percent(rate)} for {name.replace('_', ' ')}" for name, rate in given if rate]


def _premiums(record: Record) -> str:
    """What the premiums hold."""
    if loadings := _loadings(record):
        return f"A premium has no loading. A technical premium allows {listed(loadings)}."
    return "A premium has no loading for expenses, capital or profit."


def terms_of(record: Record) -> list[str]:
    """The layers' annual terms, and what their premiums hold."""
    return [*_terms(record), _premiums(record)]


def _terms(record: Record) -> list[str]:
    """Each set of annual terms, with the layers that have it."""
    if not any(row["annual_terms"] for row in record["layers"]):
        return ["There are no annual terms: reinstatements are unlimited and free."]
    terms: dict[str, list[str]] = {}
    for row in record["layers"]:
        terms.setdefault(row["annual_terms"] or "no annual terms", []).append(row["name"])
    if len(terms) == 1 and len(record["layers"]) > 1:
        return [f"Every layer: {text}." for text in terms]
    return [f"{listed(names)}: {text}." for text, names in terms.items()]


def _spreads(record: Record) -> Table:
    """How each layer's year may turn out."""
    rows = [
        (
            row["name"],
            significant(row["standard_deviation"]),
            *(_share(row[f"probability_of_{event}"]) for event in ("attaching", "exhausting")),
            *map(significant, shared.quantiles(row).values()),
        )
        for row in record["layers"]
    ]
    header = "a layer's year", "std. deviation", "attaches", "exhausts"
    return Table((*header, *shared.quantiles(record["layers"][0])), rows, note=_SPREADS)


def _years(record: Record) -> Table:
    """Each year's claims, and whichever of its factor, exposure and threshold have any effect."""
    keys = "factor", "exposure", "threshold", "threshold_as_if", "claims", "expected_claims"
    rows = [(str(row["year"]), *(number(row[key]) for key in keys)) for row in record["years"]]
    as_if = f"as if {record['year']}"
    header = "year", "factor", "exposure", "threshold", as_if, "claims", "expected"
    neutral = {"factor": 1, "exposure": 1, "threshold": 0}
    idle = {key for key, x in neutral.items() if all(row[key] == x for row in record["years"])}
    idle |= {as_if} if idle & {"factor", "threshold"} else set()
    note = " ".join(text for key, text in _YEARS.items() if key not in idle)
    return Table(header, rows, note=note).without(idle)


def _paid_by_year(record: Record) -> list[list[float | None]]:
    """What each layer would have paid in each year; None where its burning cost omits the year."""
    return [
        [
            None if year["year"] in layer["years_left_out"] else layer["payments"][i]
            for layer in record["layers"]
        ]
        for i, year in enumerate(record.get("years", ()))
    ]


def _payments(record: Record) -> Table:
    rows = [
        (str(year["year"]), *("left out" if x is None else number(x) for x in paid))
        for year, paid in zip(record["years"], _paid_by_year(record), strict=True)
    ]
    rows.append(("burning cost", *(number(one["burning_cost"]) for one in record["layers"])))
    p_values = (number(one["burning_p_value"], 2) for one in record["layers"])
    rows.append(("p-value under the model", *p_values))
    return Table(("year", *(one["name"] for one in record["layers"])), rows, note=_BURNING)


def _frequency(record: Record) -> str:
    """The rate of claims, in words."""
    above = f" of at least {number(record['threshold'])}" if record["threshold"] else ""
    return "{} losses{above} are expected in {year} (95% interval {}).".format(
        *cells(record["frequency"]["rate"]), above=above, year=record["year"]
    )


def _tests_of_counts(record: Record) -> Iterator[Text]:
    counts = record["frequency"]
    if counts["dispersion"] is not None:
        ratio, p = number(counts["dispersion"], 2), p_equals(counts["dispersion_p_value"])
        yield Text(f"The counts' variance is {ratio} times Poisson's ({p}).")
    if counts["trend"] is not None:
        p = p_equals(counts["trend_p_value"])
        yield Text(f"The counts' trend is {counts['trend']:+.1%} a year ({p}).")


def basis(record: Record) -> str:
    """What the intervals allow for."""
    if record["severity"]["intervals"] == "profile likelihood":
        return "Intervals hold only if this model is right."
    return fit.interval_notes(record["severity"])[0]


def sheets_of(record: Record, file_name: str | None) -> dict[str, Sheet]:
    """The figures in full. The first sheet stands alone, since it is all that a CSV file holds."""

    def quantiles(row: Record) -> dict[str, float]:
        return {f"quantile {level}": amount for level, amount in shared.quantiles(row).items()}

    layers = [
        {
            "layer": row["name"],
            **{key: row[key] for key in ("limit", "attachment", "annual_terms")},
            "expected_loss": row["expected_loss"]["estimate"],
            **{f"{end} 95%": row["expected_loss"][end] for end in ("lower", "upper")},
            **{key: row[key] for key in _COPIED},
            "technical_premium": row.get("technical_premium"),
            **quantiles(row),
            "year": record["year"],
            "unit": record["unit"],
            "file": file_name,
            "converged": record["converged"],
        }
        for row in record["layers"]
    ]
    annual = [
        {"year": name, "mean": row["mean"], **quantiles(row), **_tvars(record["annual"], name)}
        for name, row in (record.get("annual") or {}).items()
    ]
    titles = [f"paid by layer {i}, {row['name']}" for i, row in enumerate(record["layers"], 1)]
    years = [
        year | dict(zip(titles, paid, strict=True))
        for year, paid in zip(record.get("years", ()), _paid_by_year(record), strict=True)
    ]
    sheets = {"Layers": layers, **shared.sheets(record), "Annual": annual, "Years": years}
    return {title: rows for title, rows in sheets.items() if rows}


def _tvars(annual: Record, name: str) -> dict[str, float | None]:
    """A year's median TVaRs as columns, which are empty for the ceded year."""
    own = {figure["level"]: figure["estimate"] for figure in annual[name].get("tvar", ())}
    levels = (figure["level"] for figure in annual["gross"].get("tvar", ()))
    return {f"median TVaR {percent(level)}": own.get(level) for level in levels}
