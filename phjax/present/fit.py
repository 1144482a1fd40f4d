"""The document of a fit to one column of claims."""

from collections.abc import Callable, Iterator, Mapping

from phjax._text import chance, number, percent
from phjax.present.cautions import add_cautions
from phjax.present.document import Assumptions, Block, Document, Heading, Origin, Table, Text
from phjax.present.rounding import significant
from phjax.present.wording import (
    Record,
    as_precise,
    cells,
    fitted,
    is_flexible,
    layer_name,
    of_portfolio,
    ranged,
    sample_var,
)

EVIDENCE = Heading.MODEL, Heading.TAIL, Heading.RISK, Heading.SAMPLER
INDEPENDENT = "Claims are independent, fully developed, and in the money of one date."
_ONE_CLAIM = "All figures are for one claim. `phjax price` gives those of a year."
_PORTFOLIO = "The portfolio: a claim from any risk, in the mix that these claims have."
_REFERENCE_RISK = (
    "The reference risk alone. It has mean covariates and the commonest levels, and may be like no "
    "real risk."
)
_FLEXIBLE = (
    "A flexible tail takes its slope from the upper half of the claims, and may bend. Its name "
    "says how it expects the tail to go on where the claims give out. The other models are laws of "
    "the whole range, which lose weight if the largest claims do not follow them."
)
_BY_RISK = (
    "Each risk has a flexible tail of its own, drawn towards those of the rest as far as its "
    "claims allow. The laws below give all risks tails of one shape, so no figure rests on them."
)
_EFFECTS = (
    "Each row compares two risks that are otherwise the reference risk. A tail index under 1 times "
    "the other's is a heavier tail; it is read between the 90% and the 99.5% quantile."
)
_PASSED = "No VaR conflicts with the sample's own."
_SURE = 0.9  # the probability at which a tail is said to settle
_SETTLED = "The large claims settle to a power, so they decide the tail index."
_UNSETTLED = (
    "The claims do not show that the tail settles to a power, so its index is a loose guide."
)
_REPORTED_MODELS = 10  # of those that were compared


def fit_document(record: Record, origin: Origin | None = None) -> Document:
    """The answer and its warnings, and then what it rests on."""
    overall = of_portfolio(record)
    headings = Heading.SEGMENTS, Heading.DATA, Heading.ASSUMPTIONS, *EVIDENCE
    document = Document("Claim sizes", headings, record.get("unit"), origin)
    is_checked = all(row["sample_var_interval"] for row in overall["risk"])
    add_cautions(document, record, list(map(layer_name, record["layers"])), _PASSED * is_checked)
    document.add_headline(f"{headline(record)}.")
    document.figures.append(risk_table(overall))
    whose = _PORTFOLIO if "portfolio" in record else _REFERENCE_RISK * ("coefficients" in record)
    remarks = [whose, *interval_notes(record), *record["notes"]]
    document.remarks += map(Text, filter(None, remarks))
    document.add_details(Heading.ASSUMPTIONS, Assumptions([INDEPENDENT, _ONE_CLAIM]))
    add_grounds(document, record, document.add)
    return document


def add_grounds(document: Document, record: Record, add: Callable[..., None]) -> None:
    """Add what the sizes rest on. What differs by risk goes by `add`, a method of the document."""
    if "portfolio" in record:
        segments = {f"{x['covariate']} {x['level']}": x for x in record["segments"]}
        for table in side_by_side("segment", segments):
            add(Heading.SEGMENTS, table)
    if record.get("effects"):
        add(Heading.SEGMENTS, _effects(record))
    elif "coefficients" in record and not is_flexible(record):
        add(Heading.SEGMENTS, coefficient_table(record))
    own = [row for row in of_portfolio(record)["risk"] if row["sample_var_interval"]]
    if rows := [(f"VaR {percent(row['level'])}", sample_var(row)) for row in own]:
        header = "with no model", "the sample's own, and its 95% interval"
        document.add_details(Heading.RISK, Table(header, rows))
    if "portfolio" in record:
        document.add_details(Heading.RISK, Text(_REFERENCE_RISK), risk_table(record))
    document.add_details(Heading.MODEL, *_model(record))
    if "sampler" in record:
        document.add_details(Heading.SAMPLER, _sampler(record), *_sensitivity(record))


def _model(record: Record) -> Iterator[Block]:
    """The models of an average, the best single law, and how that was chosen."""
    if len(record.get("rests_on", ())) > 1:
        yield _rests_on(record)
    by_risk = is_flexible(record) and "coefficients" in record
    if is_flexible(record):
        yield Text(_BY_RISK if by_risk else _FLEXIBLE, "note")
    subject = f"The best single law is {record['model']}. " if is_flexible(record) else ""
    yield Text(
        f"{subject}Maximum log-likelihood {record['log_likelihood']:.3f} with "
        f"{record['parameters']} parameters; AIC {record['aic']:.1f}, BIC {record['bic']:.1f}."
        + (f" Fitted on {record['device']}." if record["device"] else ""),
        apart=True,
    )
    if "law_in_words" in record:  # older files do not hold it
        yield Text(record["law_in_words"], "law")
    if by_risk:
        yield coefficient_table(record)
    if "selection" in record:
        yield Text(record["selection"]["reason"], apart=True)
        yield _selection(record)
    else:
        yield Text(f"The model, {record['model']}, was named, not chosen.")


def headline(record: Record) -> str:
    """What was fitted, and to how many claims."""
    what = record["model"]
    count = len(record.get("rests_on", ()))
    if is_flexible(record):
        what = f"An average of {count} models" if count > 1 else "A flexible tail"
        what = "A flexible tail for each risk" if "coefficients" in record else what
    elif count > 1:
        what = f"An average of models led by {what}"
    return fitted(what, record)


def highest(record: Record) -> Record:
    """The figures at the highest level."""
    return max(record["risk"], key=lambda row: row["level"])


def side_by_side(title: str, records: Mapping[str, Record]) -> list[Table]:
    """The main figures of groups or segments, by name; and any layers' costs in each."""
    rows = []
    for name, record in records.items():
        top = highest(record)
        largest = record.get("largest")
        is_unseen = top["sample_var"] is None and largest
        sample = f"largest {number(largest)}" if is_unseen else number(top["sample_var"])
        index = ranged(record["tail_index"], "no power tail")
        rows.append((name, f"{record['n']:,.10g}", index, ranged(top["var"]), sample))
    levels = [f"VaR {percent(highest(record)['level'])}" for record in records.values()]
    costs = [
        (name, layer_name(row), *cells(row["cost"]), number(row["burning_cost"]))
        for name, record in records.items()
        for row in record["layers"]
    ]
    tables = (
        Table((title, "claims", "tail index", *levels[:1], "sample"), rows),
        Table((title, "layer", "cost per claim", "95% interval", "burning cost"), costs, (0, 1)),
    )
    return [table for table in tables if table.rows]


def _effects(record: Record) -> Table:
    rows = [
        (
            f"{x['covariate']} {x['level']} against {x['against']}",
            *map(ranged, (x["size"], x["tail"])),
        )
        for x in record["effects"]
    ]
    return Table(
        ("effect, as a ratio", "on the median claim", "on the tail index"), rows, note=_EFFECTS
    )


def risk_table(record: Record) -> Table:
    """The tail index, VaR, TVaR and layers, with the sample's own figures."""
    hill = record["sample_tail_index"]
    local = record["local_tail_index"]
    by_draws = "probability_of_infinite_mean" in record
    sample = f"{number(hill['estimate'], 3)} (Hill, top {hill['exceedances']:,})" if hill else "-"
    infinite = "likely inf" if by_draws else "inf if right"
    rows = [
        ("tail index", *cells(record["tail_index"], "no power tail"), sample),
        (f"local tail index at {number(local['at'])}", *cells(local), "-"),
    ]
    for row in record["risk"]:
        rows.append((f"VaR {percent(row['level'])}", *cells(row["var"]), number(row["sample_var"])))
    rows += [
        (f"TVaR {percent(row['level'])}", *cells(row["tvar"], infinite), number(row["sample_tvar"]))
        for row in record["risk"]
    ]
    rows += [
        (
            f"predictive VaR {percent(row['level'])}",
            as_precise(row["predictive_var"], row["var"]),
            "-",
            "-",
        )
        for row in record["risk"]
        if "predictive_var" in row
    ]
    for row in record["layers"]:
        name = f"cost per claim, {layer_name(row)}"
        rows.append((name, *cells(row["cost"], infinite), number(row["burning_cost"])))
    header = "for one claim", "median" if by_draws else "estimate", "95% interval", "sample"
    return Table(header, rows)


def _rests_on(record: Record) -> Table:
    """Each model of an average, with its weight and its own figures."""
    rows = [
        (
            part["model"],
            f"{part['weight']:.0%}",
            cells(part["tail_index"], "none")[0],
            *cells(highest(part)["var"]),
            *(cells(layer["cost"])[0] for layer in part["layers"]),
        )
        for part in record["rests_on"]
    ]
    var = f"VaR {percent(highest(record)['level'])}"
    header = "the answer rests on", "weight", "tail index", var, "95% interval"
    return Table((*header, *map(layer_name, record["layers"])), rows)


def interval_notes(record: Record) -> list[str]:
    """What the intervals allow for, and how well the tail is known."""
    if record["intervals"] is None:
        return ["There are no intervals without the claims. Give them to phjax.load."]
    if is_flexible(record):
        notes = ["Intervals allow for the choice of model, and for its being wrong in the tail."]
    elif "choice of model" in record["allows_for"]:
        notes = ["Intervals hold only if one of these models is right."]
    else:
        notes = [
            f"Intervals are from the {record['intervals']}, and hold only if this model is right."
        ]
    if (settled := record.get("probability_of_settled_tail")) is not None:
        notes.append(_SETTLED if settled >= _SURE else _UNSETTLED)
    is_warned_of = "infinite-mean" in record.get("warning_codes", ())
    if "probability_of_infinite_mean" in record and not is_warned_of:
        probability = chance(of_portfolio(record)["probability_of_infinite_mean"])
        notes.append(f"Probability that the mean, and so TVaR, is infinite: {probability}.")
    return notes


def _sensitivity(record: Record) -> list[Text]:
    """How far the prior matters."""
    if not (sensitivity := record.get("prior_sensitivity")):
        return []
    index, var = (
        " and ".join(significant(sensitivity[name][k]) for k in ("weaker", "stronger"))
        for name in ("tail_index", "VaR")
    )
    text = f"With the prior half and twice as strong, the tail index is {index}, and VaR 99.5% is"
    return [Text(f"{text} {var}.")]


def coefficient_table(record: Record) -> Table:
    """A regression's coefficients."""
    rows = [(name, *cells(figure)) for name, figure in record["coefficients"].items()]
    return Table(("covariate", "coefficient", "95% interval"), rows)


def _selection(record: Record) -> Table:
    """The best of the models that were compared."""
    rows = [
        (
            candidate["model"],
            str(candidate["parameters"]),
            f"{candidate['log_likelihood']:.2f}",
            f"{candidate['score']:.1f}",
            candidate["set_aside"] or "",
        )
        for candidate in record["selection"]["candidates"][:_REPORTED_MODELS]
    ]
    criterion = record["selection"]["criterion"].upper()
    header = "model", "parameters", "log-likelihood", criterion, "set aside because"
    return Table(header, rows, (0, 4)).without(() if any(row[-1] for row in rows) else header[-1:])


def _sampler(record: Record) -> Table:
    rows = [
        (part["model"], f"{part['weight']:.0%}", part["health"], "good" if part["ok"] else "FAILED")
        for part in record["sampler"]
    ]
    return Table(("model", "weight", "sampler's health", ""), rows, (0, 2, 3))
