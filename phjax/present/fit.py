"""The document of a fit to one column of claims."""

import math

from phjax._text import chance, number, percent
from phjax.present.document import Assumptions, Document, Heading, Origin, Table, Text
from phjax.present.wording import (
    Record,
    cells,
    fitted,
    flagged,
    is_flexible,
    layer_name,
    of_portfolio,
    ranged,
)

EVIDENCE = Heading.MODEL, Heading.TAIL, Heading.RISK, Heading.SAMPLER
INDEPENDENT = "Claims are independent, fully developed, and in the money of one date."
_ONE_CLAIM = "All figures are for one claim. `phjax price` gives those of a year."
_PORTFOLIO = "The portfolio: a claim from any risk, in the mix that these claims have."
_REFERENCE_RISK = (
    "The reference risk alone. It has mean covariates and the commonest levels, and may be like no "
    "real risk:"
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
_SURE = 0.9  # the probability at which a tail is said to settle
_SETTLED = "The large claims settle to a power, so they decide the tail index."
_UNSETTLED = (
    "The claims do not show that the tail settles to a power, so its index is a loose guide."
)
_PRINTED_MODELS = 6  # of those that were compared
_REPORTED_MODELS = 10  # likewise


def fit_document(record: Record, origin: Origin | None = None) -> Document:
    """The answer and its warnings, and then what it rests on."""
    overall = of_portfolio(record)
    notes = interval_notes(record)
    first = flagged(Heading.LAYERS, record) if record["layers"] else Heading.ANSWER
    headings = first, Heading.ANSWER, Heading.DATA, Heading.ASSUMPTIONS, *EVIDENCE
    document = Document("Claim sizes", headings, record.get("unit"), origin)
    if record["layers"]:
        document.add_details(first, _layers(overall))
    document.add_warnings(first, record["warnings"])
    document.add_details(Heading.ANSWER, Text(answer(overall), "lead"))
    document.add(Heading.ANSWER, Text(headline(record)))
    document.add_details(Heading.ANSWER, Text(notes[0]))
    if not is_flexible(record):
        _add_best_law(document, record)
    document.add(Heading.ASSUMPTIONS, Assumptions(record["notes"]))
    document.add_details(Heading.ASSUMPTIONS, Assumptions([INDEPENDENT, _ONE_CLAIM]))
    if record.get("unit"):
        document.printed.append(Text(document.unit_note, apart=True))
    if "portfolio" in record:
        document.add_details(Heading.ANSWER, Text(_PORTFOLIO))
        document.add(
            Heading.RISK, Text(_PORTFOLIO, apart=True), risk_table(overall), _segments(record)
        )
    if record.get("effects"):
        document.add(Heading.RISK, _effects(record), Text(_EFFECTS, "note"))
    if "coefficients" in record:
        if not is_flexible(record):
            document.add(Heading.MODEL, coefficient_table(record))
        document.add(Heading.RISK, Text(_REFERENCE_RISK, apart=is_flexible(record)))
    document.add(Heading.RISK, risk_table(record), *(Text(note, "note") for note in notes))
    if len(record.get("rests_on", ())) > 1:
        document.add(Heading.MODEL, _rests_on(record))
    if "sampler" in record:
        document.add(Heading.SAMPLER, _sampler(record))
    if is_flexible(record):
        by_risk = "coefficients" in record
        document.add_details(Heading.MODEL, Text(_BY_RISK if by_risk else _FLEXIBLE, "note"))
        _add_best_law(document, record)
        if by_risk:
            document.add_details(Heading.MODEL, coefficient_table(record))
    if "selection" in record:
        document.add(
            Heading.MODEL, Text(record["selection"]["reason"], apart=True), _selection(record)
        )
    else:
        document.add_details(
            Heading.MODEL, Text(f"The model, {record['model']}, was named, not chosen.")
        )
    return document


def _add_best_law(document: Document, record: Record) -> None:
    """The log-likelihood, AIC and BIC; and the law as code, where a report has a table."""
    subject = f"The best single law is {record['model']}. " if is_flexible(record) else ""
    scores = (
        f"{subject}Maximum log-likelihood {record['log_likelihood']:.3f} with "
        f"{record['parameters']} parameters; AIC {record['aic']:.1f}, BIC {record['bic']:.1f}."
        + (f" Fitted on {record['device']}." if record["device"] else "")
    )
    document.add(Heading.MODEL, Text(scores, apart=is_flexible(record)))
    document.printed.append(Text(record["law"]))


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


def _highest(record: Record) -> Record:
    """The figures at the highest level."""
    return max(record["risk"], key=lambda row: row["level"])


def answer(record: Record) -> str:
    """The main figures in words. One that may be infinite is left to the table and the warnings."""
    top = _highest(record)
    local = record["local_tail_index"]
    text = f"At {percent(top['level'])}, VaR for one claim is {ranged(top['var'])}"
    if math.isfinite(top["tvar"]["upper"] or top["tvar"]["estimate"]):
        text += f" and TVaR is {ranged(top['tvar'])}"
    if math.isfinite(record["tail_index"]["estimate"]):
        text += f". The tail index is {ranged(record['tail_index'])}"
    elif math.isfinite(local["estimate"]):
        text += f". The tail index at the largest claim is {ranged(local)}"
    if "probability_of_infinite_mean" in record:
        probability = chance(record["probability_of_infinite_mean"])
        text += f". The probability that the mean is infinite is {probability}"
    return f"{text}. The ranges are 95% intervals."


def _layers(record: Record) -> Table:
    """Each layer's cost for one claim, beside its burning cost."""
    rows = [
        (layer_name(row), *cells(row["cost"]), number(row["burning_cost"]))
        for row in record["layers"]
    ]
    return Table(("layer", "cost per claim", "95% interval", "burning cost"), rows)


def in_brief(record: Record) -> dict[str, str]:
    """A group's or segment's main figures, by the titles of their columns."""
    top = _highest(record)
    figures = {
        "tail index": ranged(record["tail_index"], "no power tail"),
        f"VaR {percent(top['level'])}": ranged(top["var"]),
    }
    for row in record["layers"]:
        figures[layer_name(row)] = f"{ranged(row['cost'])}; burnt {number(row['burning_cost'])}"
    return figures


def _segments(record: Record) -> Table:
    def cells_of(segment: Record) -> list[str]:
        index, var, *layers = in_brief(segment).values()
        own = _highest(segment)["sample_var"]
        largest = segment.get("largest")
        sample = f"largest {number(largest)}" if own is None and largest else number(own)
        return [f"{segment['n']:,.10g}", index, var, sample, *layers]

    rows = [(f"{one['covariate']} {one['level']}", *cells_of(one)) for one in record["segments"]]
    index, var, *layers = in_brief(record["portfolio"])
    return Table(("segment", "claims", index, var, "sample", *layers), rows)


def _effects(record: Record) -> Table:
    rows = [
        (
            f"{x['covariate']} {x['level']} against {x['against']}",
            *map(ranged, (x["size"], x["tail"])),
        )
        for x in record["effects"]
    ]
    return Table(("effect, as a ratio", "on the median claim", "on the tail index"), rows)


def risk_table(record: Record) -> Table:
    """The tail index, VaR, TVaR and layers, with the sample's own figures."""
    hill = record["sample_tail_index"]
    local = record["local_tail_index"]
    by_draws = "probability_of_infinite_mean" in record
    sample = f"{number(hill['estimate'])} (Hill, top {hill['exceedances']:,})" if hill else "-"
    infinite = "likely inf" if by_draws else "inf if right"
    rows = [
        ("tail index", *cells(record["tail_index"], "no power tail"), sample),
        (f"local tail index at {number(local['at'])}", *cells(local), "-"),
    ]
    for row in record["risk"]:
        sample = number(row["sample_var"])
        if bounds := row["sample_var_interval"]:
            sample += f" ({number(bounds['lower'])} to {number(bounds['upper'])})"
        rows.append((f"VaR {percent(row['level'])}", *cells(row["var"]), sample))
    rows += [
        (f"TVaR {percent(row['level'])}", *cells(row["tvar"], infinite), number(row["sample_tvar"]))
        for row in record["risk"]
    ]
    rows += [
        (f"predictive VaR {percent(row['level'])}", number(row["predictive_var"]), "-", "-")
        for row in record["risk"]
        if "predictive_var" in row
    ]
    for row in record["layers"]:
        name = f"cost per claim, {layer_name(row)}"
        rows.append((name, *cells(row["cost"], infinite), number(row["burning_cost"])))
    return Table(("", "median" if by_draws else "estimate", "95% interval", "sample"), rows, (0, 3))


def _rests_on(record: Record) -> Table:
    """Each model of an average, with its weight and its own figures."""
    rows = [
        (
            part["model"],
            f"{part['weight']:.0%}",
            cells(part["tail_index"], "none")[0],
            *cells(_highest(part)["var"]),
            *(cells(layer["cost"])[0] for layer in part["layers"]),
        )
        for part in record["rests_on"]
    ]
    var = f"VaR {percent(_highest(record)['level'])}"
    header = "the answer rests on", "weight", "tail index", var, "95% interval"
    return Table((*header, *map(layer_name, record["layers"])), rows)


def interval_notes(record: Record) -> list[str]:
    """What the intervals allow for, and for a posterior how far the prior matters."""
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
    if "probability_of_infinite_mean" in record:
        probability = chance(record["probability_of_infinite_mean"])
        notes.append(f"Probability that the mean, and so TVaR, is infinite: {probability}.")
    if sensitivity := record.get("prior_sensitivity"):
        index, var = (
            " and ".join(number(sensitivity[name][k]) for k in ("weaker", "stronger"))
            for name in ("tail_index", "VaR")
        )
        notes.append(
            f"With the prior half and twice as strong, the tail index is {index}, and VaR "
            f"99.5% is {var}."
        )
    return notes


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
    return Table(header, rows, (0, 4), printed=_PRINTED_MODELS)


def _sampler(record: Record) -> Table:
    rows = [
        (part["model"], f"{part['weight']:.0%}", part["health"], "good" if part["ok"] else "FAILED")
        for part in record["sampler"]
    ]
    return Table(("model", "weight", "sampler's health", ""), rows, (0, 2, 3))
