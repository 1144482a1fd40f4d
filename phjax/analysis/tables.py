"""A record's figures as rows of text, the same for the terminal and the report."""

import math
from typing import NamedTuple

from phjax import _text
from phjax._text import chance, number, paragraphs, percent, table
from phjax.analysis.record import Record

PORTFOLIO = "The portfolio: a claim from any risk, in the mix that these claims have."
REFERENCE_RISK = (
    "The reference risk alone. It has mean covariates and the commonest levels, and may be like no "
    "real risk:"
)
_CANDIDATES = 6  # models listed in the terminal


class Table(NamedTuple):
    """Cells of text. `left` lists the columns that hold words, and so are set flush left."""

    header: tuple[str, ...]
    rows: list[tuple[str, ...]]
    left: tuple[int, ...] = (0,)


def cells(figure: Record, infinite: str = "inf") -> tuple[str, str]:
    """The estimate, or the words for an infinite one; and the interval, if it says anything."""
    known = figure["lower"] is not None and figure["lower"] != math.inf
    interval = f"{number(figure['lower'])} to {number(figure['upper'])}" if known else "-"
    return infinite if figure["estimate"] == math.inf else number(figure["estimate"]), interval


def is_flexible(record: Record) -> bool:
    """Whether the answer includes flexible tails, and so allows for every law being wrong."""
    return "wrong tail" in record["allows_for"]


def headline(record: Record) -> str:
    """What was fitted, and to how many claims."""
    status = "" if record["converged"] else " (NOT CONVERGED)"
    what, count = record["model"], len(record.get("rests_on", ()))
    if is_flexible(record):
        what = f"An average of {count} models" if count > 1 else "A flexible tail"
    elif count > 1:
        what = f"An average of models led by {what}"
    return f"{what[0].upper()}{what[1:]}, fitted to {record['n']:,.10g} claims{status}"


def answer(record: Record) -> str:
    """The main figures in words. One that may be infinite is left to the table and the warnings."""

    def ranged(figure: Record) -> str:
        return "{} ({})".format(*cells(figure))

    top, local = max(record["risk"], key=lambda row: row["level"]), record["local_tail_index"]
    text = f"At {percent(top['level'])}, VaR for one claim is {ranged(top['var'])}"
    if math.isfinite(top["tvar"]["upper"] or top["tvar"]["estimate"]):
        text += f" and TVaR is {ranged(top['tvar'])}"
    if math.isfinite(record["tail_index"]["estimate"]):
        text += f". The tail index is {ranged(record['tail_index'])}"
    elif math.isfinite(local["estimate"]):
        text += f". The tail index at the largest claim is {ranged(local)}"
    if "probability_of_infinite_mean" in record:
        text += (
            ". The probability that the mean is infinite is "
            f"{chance(record['probability_of_infinite_mean'])}"
        )
    return f"{text}. The ranges are 95% intervals."


def scores(record: Record) -> str:
    """The log-likelihood, AIC and BIC, in a sentence."""
    subject = f"The best single law is {record['model']}. " if is_flexible(record) else ""
    return (
        f"{subject}Maximum log-likelihood {record['log_likelihood']:.3f} with "
        f"{record['parameters']} parameters; AIC {record['aic']:.1f}, BIC {record['bic']:.1f}."
        + (f" Fitted on {record['device']}." if record["device"] else "")
    )


def layer_name(layer: Record) -> str:
    return _text.layer_name(layer["limit"], layer["attachment"])


def of_portfolio(record: Record) -> Record:
    """The record, with a regression's portfolio in place of its reference risk."""
    return record | record.get("portfolio", {})


def unit(record: Record) -> str:
    return f"Amounts are in {record.get('unit') or 'the unit of the claims file'}."


def layers(record: Record) -> Table:
    """Each layer's cost for one claim, beside its burning cost."""
    rows = [
        (layer_name(row), *cells(row["cost"]), number(row["burning_cost"]))
        for row in record["layers"]
    ]
    return Table(("layer", "cost per claim", "95% interval", "burning cost"), rows)


def in_brief(record: Record) -> dict[str, str]:
    """A group's or segment's main figures, by the titles of their columns."""

    def ranged(figure: Record, infinite: str = "inf") -> str:
        estimate, interval = cells(figure, infinite)
        return estimate if interval == "-" else f"{estimate} ({interval})"

    top = max(record["risk"], key=lambda row: row["level"])
    figures = {
        "tail index": ranged(record["tail_index"], "no power tail"),
        f"VaR {percent(top['level'])}": ranged(top["var"]),
    }
    for row in record["layers"]:
        figures[layer_name(row)] = f"{ranged(row['cost'])}; burnt {number(row['burning_cost'])}"
    return figures


def segments(record: Record) -> Table:
    rows = [
        (f"{one['covariate']} {one['level']}", f"{one['n']:,.10g}", *in_brief(one).values())
        for one in record["segments"]
    ]
    return Table(("segment", "claims", *in_brief(record["portfolio"])), rows)


def risk(record: Record) -> Table:
    """The tail index, VaR, TVaR and layers, with the sample's own figures."""
    hill, local = record["sample_tail_index"], record["local_tail_index"]
    by_draws = "rests_on" in record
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
    rows += [
        (
            f"cost per claim, {layer_name(layer)}",
            *cells(layer["cost"], infinite),
            number(layer["burning_cost"]),
        )
        for layer in record["layers"]
    ]
    return Table(("", "median" if by_draws else "estimate", "95% interval", "sample"), rows, (0, 3))


def rests_on(record: Record) -> Table:
    """Each model of an average, with its weight and its own figures."""
    top = max(range(len(record["risk"])), key=lambda i: record["risk"][i]["level"])
    rows = [
        (
            part["model"],
            f"{part['weight']:.0%}",
            cells(part["tail_index"], "none")[0],
            *cells(part["risk"][top]["var"]),
            *(cells(layer["cost"])[0] for layer in part["layers"]),
        )
        for part in record["rests_on"]
    ]
    var = f"VaR {percent(record['risk'][top]['level'])}"
    layers = map(layer_name, record["layers"])
    return Table(
        ("the answer rests on", "weight", "tail index", var, "95% interval", *layers), rows
    )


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


def coefficients(record: Record) -> Table:
    rows = [(name, *cells(figure)) for name, figure in record["coefficients"].items()]
    return Table(("covariate", "coefficient", "95% interval"), rows)


def selection(record: Record, count: int) -> Table:
    """The best `count` of the models that were compared."""
    chosen = record["selection"]
    rows = [
        (
            c["model"],
            str(c["parameters"]),
            f"{c['log_likelihood']:.2f}",
            f"{c['score']:.1f}",
            c["set_aside"] or "",
        )
        for c in chosen["candidates"][:count]
    ]
    header = (
        "model",
        "parameters",
        "log-likelihood",
        chosen["criterion"].upper(),
        "set aside because",
    )
    return Table(header, rows, (0, 4))


def sampler(record: Record) -> Table:
    rows = [
        (part["model"], f"{part['weight']:.0%}", part["health"], "good" if part["ok"] else "FAILED")
        for part in record["sampler"]
    ]
    return Table(("model", "weight", "sampler's health", ""), rows, (0, 2, 3))


def _regression(record: Record) -> list[str]:
    blocks = [table(*coefficients(record)), paragraphs(REFERENCE_RISK)]
    if "portfolio" not in record:
        return blocks
    return [PORTFOLIO, table(*risk(of_portfolio(record))), table(*segments(record)), *blocks]


def as_text(record: Record) -> str:
    """A record for the terminal, warnings first."""
    law = [scores(record), record["law"]]
    blocks = [
        paragraphs(*(f"Warning: {warning}" for warning in record["warnings"])),
        paragraphs(headline(record), *([] if is_flexible(record) else law), *record["notes"]),
        paragraphs(unit(record)) if record.get("unit") else "",
        *(_regression(record) if "coefficients" in record else []),
        table(*risk(record)),
        paragraphs(*interval_notes(record)),
        table(*rests_on(record)) if len(record.get("rests_on", ())) > 1 else "",
        table(*sampler(record)) if "sampler" in record else "",
        paragraphs(*law) if is_flexible(record) else "",
    ]
    if "selection" in record:
        blocks += [
            paragraphs(record["selection"]["reason"]),
            table(*selection(record, _CANDIDATES)),
        ]
    return "\n\n".join(filter(None, blocks))
