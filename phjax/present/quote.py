"""The document of a treaty's price."""

from phjax._text import chance, number, percent
from phjax.present import fit
from phjax.present.document import Assumptions, Document, Heading, Origin, Sheet, Table, Text
from phjax.present.wording import Record, cells, flagged, of_portfolio, ranged

_HEADINGS = Heading.LAYERS, Heading.YEAR, Heading.ASSUMPTIONS, Heading.DATA, Heading.BURNING_COST
_YEARS = (
    "A year's amounts were multiplied by its factor. Its exposure is a share of that of the year "
    "to price."
)
_SPREADS = (
    "These allow for the doubt about the law and the rate. The percentages at the right are levels "
    "that a year stays within."
)
_BURNING = (
    "Each year's losses as if now, under the same terms. The burning cost is their sum over the "
    "sum of those years' exposures."
)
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
    document = Document("Treaty price", (*_HEADINGS, *fit.EVIDENCE), record["unit"], origin)
    document.add(Heading.LAYERS, Text(f"{_headline(record)} {document.unit_note}", "lead"))
    document.add(Heading.LAYERS, _layers(record), *map(Text, _terms(record)))
    document.add(Heading.LAYERS, *_loaded(record))
    document.add_warnings(Heading.LAYERS, record["warnings"])
    document.add(Heading.YEAR, _spreads(record))
    if record["annual"]:
        document.add(Heading.YEAR, _annual(record))
        if (share := record["annual"]["gross"].get("probability_of_infinite_mean")) is not None:
            text = f"The gross mean is the median draw's. Its chance of being inf: {chance(share)}."
            document.add(Heading.YEAR, Text(text, "note"))
    document.add_details(Heading.YEAR, Text(_SPREADS, "note"))
    document.add(Heading.DATA, _years(record))
    document.add_details(Heading.DATA, Text(_YEARS, "note"))
    document.add(Heading.DATA, Text(_frequency(record)))
    document.add(Heading.ASSUMPTIONS, Text(_sizes(record)))
    document.add(Heading.DATA, *(Text(note, "read") for note in record["notes"]))
    document.add(Heading.ASSUMPTIONS, Assumptions(record["assumptions"], "Assumptions"))
    document.add_details(Heading.ASSUMPTIONS, Assumptions(record["severity"]["notes"]))
    document.add_details(Heading.BURNING_COST, _payments(record))
    sizes = fit.fit_document(record["severity"])
    document.sections |= {heading: sizes.sections[heading] for heading in fit.EVIDENCE}
    document.sheets = _sheets(record, origin and origin.name)
    return document


def _share(value: float | None) -> str:
    return "-" if not value else "under 0.001%" if 0 < value < 1e-5 else f"{100 * value:.3g}%"


def _headline(record: Record) -> str:
    years = record["years"]
    span = f"{years[0]['year']} to {years[-1]['year']}"
    text = f"Prices for {record['year']}, from {record['n']:,.10g} claims of {span}"
    return f"{flagged(text, record)}."


def _layers(record: Record) -> Table:
    """The price of each layer, beside its burning cost."""
    rows = [
        (
            row["name"],
            *cells(row["expected_loss"]),
            "at least " * row["burning_cost_is_minimum"] + number(row["burning_cost"]),
            number(row["premium"]),
            _share(row["rate_on_line"]),
        )
        for row in record["layers"]
    ]
    header = "layer", "expected loss", "95% interval", "burning cost", "premium", "rate on line"
    return Table(header, rows)


def _loaded(record: Record) -> list[Text]:
    """The technical premiums, if there is any loading."""
    if not any(record.get("loadings", {}).values()):
        return []
    each = (f"{number(row['technical_premium'])} for {row['name']}" for row in record["layers"])
    return [Text(f"With its loadings, the technical premium is {'; '.join(each)}.")]


def _terms(record: Record) -> list[str]:
    """Each layer's annual terms, in a sentence."""
    if not any(row["annual_terms"] for row in record["layers"]):
        return ["There are no annual terms: reinstatements are unlimited and free."]
    return [
        f"{row['name']}: {row['annual_terms'] or 'no annual terms'}." for row in record["layers"]
    ]


def _quantiles(row: Record) -> dict[str, float]:
    """The amounts that a year stays within, by their levels."""
    return {percent(one["level"]): one["amount"] for one in row["quantiles"]}


def _spreads(record: Record) -> Table:
    """How each layer's year may turn out."""
    rows = [
        (
            row["name"],
            number(row["standard_deviation"]),
            *(_share(row[f"probability_of_{event}"]) for event in ("attaching", "exhausting")),
            *map(number, _quantiles(row).values()),
        )
        for row in record["layers"]
    ]
    header = "a layer's year", "std. deviation", "attaches", "exhausts"
    return Table((*header, *_quantiles(record["layers"][0])), rows)


def _annual(record: Record) -> Table:
    """The gross, ceded and net year."""
    rows = [
        (name, number(row["mean"]), *map(number, _quantiles(row).values()))
        for name, row in record["annual"].items()
    ]
    return Table(("the whole year", "mean", *_quantiles(record["annual"]["gross"])), rows)


def _years(record: Record) -> Table:
    """Each year's threshold and claims."""
    keys = "factor", "exposure", "threshold", "threshold_as_if", "claims", "expected_claims"
    rows = [(str(row["year"]), *(number(row[key]) for key in keys)) for row in record["years"]]
    header = "year", "factor", "exposure", "threshold", f"as if {record['year']}", "claims"
    return Table((*header, "expected"), rows)


def _paid_by_year(record: Record) -> list[list[float | None]]:
    """What each layer would have paid in each year; None where its burning cost omits the year."""
    return [
        [
            None if year["year"] in layer["years_left_out"] else layer["payments"][i]
            for layer in record["layers"]
        ]
        for i, year in enumerate(record["years"])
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
    """The rate of claims and its tests, in words."""
    counts = record["frequency"]
    above = f" of at least {number(record['threshold'])}" if record["threshold"] else ""
    text = "{} losses{above} are expected in {year} (95% interval {}).".format(
        *cells(counts["rate"]), above=above, year=record["year"]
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


def _sizes(record: Record) -> str:
    """The law of claim sizes, in words."""
    severity = of_portfolio(record["severity"])
    index = ranged(severity["tail_index"], "infinite")
    note = fit.interval_notes(severity)[0]
    if severity["intervals"] == "profile likelihood":
        note = "Intervals hold only if this model is right."
    return f"Sizes: {fit.headline(severity)}. The tail index is {index}. {note}"


def _sheets(record: Record, file_name: str | None) -> dict[str, Sheet]:
    """The figures in full. The first sheet stands alone, since it is all that a CSV file holds."""

    def quantiles(row: Record) -> dict[str, float]:
        return {f"quantile {level}": amount for level, amount in _quantiles(row).items()}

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
            "warnings": " ".join(record["warnings"]),
        }
        for row in record["layers"]
    ]
    annual = [
        {"year": name, "mean": row["mean"], **quantiles(row)}
        for name, row in (record["annual"] or {}).items()
    ]
    titles = [f"paid by layer {i}, {row['name']}" for i, row in enumerate(record["layers"], 1)]
    years = [
        year | dict(zip(titles, paid, strict=True))
        for year, paid in zip(record["years"], _paid_by_year(record), strict=True)
    ]
    return {"Layers": layers, "Annual": annual, "Years": years}
