"""A record's figures as rows of text, the same for the terminal and the report."""

from typing import Any, NamedTuple

from phjax._text import number, percent
from phjax.report.record import Record


class Table(NamedTuple):
    """`left` lists the columns that hold words."""

    header: tuple[str, ...]
    rows: list[tuple[str, ...]]
    left: tuple[int, ...] = (0,)


def cells(figure: Record) -> tuple[str, str]:
    """The estimate and the interval."""
    known = figure["lower"] is not None
    interval = f"{number(figure['lower'])} to {number(figure['upper'])}" if known else "-"
    return number(figure["estimate"]), interval


def headline(record: Record) -> str:
    status = "" if record["converged"] else " (NOT CONVERGED)"
    averaged = len(record.get("sampler", ())) > 1
    what = f"An average of models led by {record['model']}" if averaged else record["model"]
    return f"{what[0].upper()}{what[1:]}, fitted to {record['n']:,.10g} claims{status}"


def scores(record: Record) -> str:
    return (
        f"Maximum log-likelihood {record['log_likelihood']:.3f} with {record['parameters']} "
        f"parameters; AIC {record['aic']:.1f}, BIC {record['bic']:.1f}."
    )


def risk(record: Record) -> Table:
    """The tail index, VaR, TVaR and layers, with the sample's own figures."""
    hill: Any = record["sample_tail_index"]
    sample = f"{number(hill['estimate'])} (Hill, top {hill['exceedances']:,})" if hill else "-"
    rows = [("tail index", *cells(record["tail_index"]), sample)]
    if local := record.get("local_tail_index"):
        rows.append((f"local tail index at {number(local['at'])}", *cells(local), "-"))
    for key, label in (("var", "VaR"), ("tvar", "TVaR")):
        for row in record["risk"]:
            rows.append(
                (f"{label} {percent(row['level'])}", *cells(row[key]), number(row[f"sample_{key}"]))
            )
    for row in record["risk"]:
        if "predictive_var" in row:
            rows.append(
                (f"predictive VaR {percent(row['level'])}", number(row["predictive_var"]), "-", "-")
            )
    for layer in record["layers"]:
        name = f"cost per claim, {number(layer['limit'], 8)} xs {number(layer['attachment'], 8)}"
        rows.append((name, *cells(layer["cost"]), "-"))
    return Table(
        ("", "median" if "sampler" in record else "estimate", "95% interval", "sample"),
        rows,
        (0, 3),
    )


def interval_notes(record: Record) -> list[str]:
    """What the intervals are, and for a posterior how far the prior matters."""
    if record["intervals"] is None:
        return ["A saved fit has no intervals. Save a posterior, with --bayes, to get them."]
    if "sampler" not in record:
        return [
            f"Intervals are by {record['intervals']}, and take this model to be right. --bayes, "
            "with no family named, also allows for the choice of model."
        ]
    index, var = (
        " and ".join(number(record["prior_sensitivity"][name][k]) for k in ("weaker", "stronger"))
        for name in ("tail_index", "VaR")
    )
    return [
        f"Probability that the mean is infinite: {record['probability_of_infinite_mean']:.1%}.",
        f"With the prior half and twice as strong, the tail index is {index}, and VaR "
        f"99.5% is {var}.",
    ]


def coefficients(record: Record) -> Table:
    rows = [(name, *cells(figure)) for name, figure in record["coefficients"].items()]
    return Table(("covariate", "coefficient", "95% interval"), rows)


def selection(record: Record, count: int) -> Table:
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
