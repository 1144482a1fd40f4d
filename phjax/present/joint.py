"""The document of a joint law of several columns."""

from phjax._text import number, percent
from phjax.present.cautions import add_cautions
from phjax.present.document import Assumptions, Document, Heading, Origin, Table, Text
from phjax.present.fit import _SURE, INDEPENDENT, coefficient_table
from phjax.present.wording import Record, cells, fitted, is_flexible, layer_name, sample_var

_TREATMENTS = {
    "loss_only": "loss only",
    "included": "expenses included",
    "pro_rata": "expenses pro rata",
}
_COSTS = "cost per claim", "95% interval", "burning cost"
_INTERVALS = {
    "delta": "They are a normal approximation; --bayes gives the posterior's.",
    "posterior": "Estimates are posterior medians.",
}


def joint_document(record: Record, origin: Origin | None = None) -> Document:
    """The layers, each margin and the total, and the dependence."""
    headings = Heading.AMOUNTS, Heading.DEPENDENCE, Heading.DATA, Heading.ASSUMPTIONS, Heading.LAW
    document = Document("Joint claims", headings, record.get("unit"), origin)
    add_cautions(document, record, list(map(layer_name, record["layers"])))
    document.add_headline(_headline(record))
    if record["layers"]:
        layers = _layers_with_expenses if record["expenses"] else _layers
        document.figures.append(layers(record))
        document.add(Heading.AMOUNTS, _amounts(record, in_brief=True))
    else:
        document.figures.append(_amounts(record, in_brief=True))
    document.add_details(Heading.AMOUNTS, _amounts(record, in_brief=False))
    document.remarks += map(Text, [_basis(record), *record["notes"]])
    document.add(Heading.DEPENDENCE, _dependence(record))
    scores = (
        f"Log-likelihood {record['log_likelihood']:.3f} with {record['parameters']} parameters; "
        f"BIC {record['bic']:.1f}."
    )
    document.add_details(Heading.LAW, Text(scores))
    if "coefficients" in record:
        document.add(Heading.LAW, coefficient_table(record))
    document.add_details(Heading.ASSUMPTIONS, Assumptions([INDEPENDENT]))
    return document


def _headline(record: Record) -> str:
    if not any(map(_is_flexible, _each_amount(record))):
        return f"{fitted(record['model'], record)}."
    return (
        f"{fitted('flexible tails for the columns and their total', record)}. The dependence and "
        f"the shares come from one joint law: {record['model']}."
    )


def _each_amount(record: Record) -> list[Record]:
    return [*record["margins"], record["total"] | {"name": "Total"}]


def _is_flexible(amount: Record) -> bool:
    """Records in older files do not say what they allow for."""
    return "allows_for" in amount and is_flexible(amount)


def _by_the_law(record: Record) -> str:
    return f"hold if the joint law is right. {_INTERVALS[record['intervals']]}"


def _amounts(record: Record, in_brief: bool) -> Table:
    """In brief, each amount's tail index and its highest level; otherwise all the rest."""
    rows = []
    top = max(row["level"] for row in record["total"]["risk"])
    for amount in _each_amount(record):
        own = []
        if in_brief:
            hill = amount.get("sample_tail_index")
            sample = f"{number(hill['estimate'], 3)} (Hill)" if hill else "-"
            own.append(("tail index", *cells(amount["tail_index"], "no power tail"), sample))
        for row in (row for row in amount["risk"] if (row["level"] == top) == in_brief):
            level = percent(row["level"])
            tvar = cells(row["tvar"], "likely inf" if _is_flexible(amount) else "inf")
            own.append((f"VaR {level}", *cells(row["var"]), sample_var(row)))
            own.append((f"TVaR {level}", *tvar, number(row.get("sample_tvar"))))
        if not in_brief and (share := amount.get("share_of_tvar")) is not None:
            own.append((f"share of total TVaR {percent(top)}", f"{share:.1%}", "-", "-"))
        rows += [("" if i else amount["name"], *row) for i, row in enumerate(own)]
    return Table(("", "", "estimate", "95% interval", "sample"), rows, (0, 1))


def _basis(record: Record) -> str:
    """What the intervals of the margins and the total allow for."""
    flexible = list(filter(_is_flexible, _each_amount(record)))
    if not flexible:
        return f"Intervals {_by_the_law(record)}"
    text = (
        "Estimates are medians of draws, and intervals allow for any one model being wrong in the "
        "tail. The total is fitted to the claims' own totals, so its figures and the columns' need "
        "not agree."
        if _is_flexible(record["total"])
        else "Estimates by flexible tails are medians of draws."
    )
    if others := [x["name"] for x in _each_amount(record) if not _is_flexible(x)]:
        text += f" But the intervals for {' and '.join(others)} {_by_the_law(record)}"
    if _is_flexible(record["total"]):
        text += _above_its_parts(record)
    settled = [x["name"] for x in flexible if x["probability_of_settled_tail"] >= _SURE]
    if not settled:
        return f"{text} No tail is seen to settle to a power, so each index is a loose guide."
    text += f" The claims decide the tail index of {' and '.join(settled)}."
    return text if len(settled) == len(flexible) else f"{text} Any other is a loose guide."


def _above_its_parts(record: Record) -> str:
    """No total has a TVaR above the sum of its parts', but estimates that are made apart may."""
    *margins, total = _each_amount(record)
    for row, *rows in list(zip(*(x["risk"] for x in (total, *margins)), strict=True))[::-1]:
        bound = sum(float(x["tvar"]["estimate"]) for x in rows)
        if float(row["tvar"]["estimate"]) > bound:
            return (
                f" Its TVaR {percent(row['level'])} is above the sum of theirs, {number(bound)}, "
                "which a true one cannot be: go by the intervals."
            )
    return ""


def _dependence(record: Record) -> Table:
    rows = []
    for pair in record["dependence"]:
        sample = pair["sample"]
        counted = pair["sample"]["joint_extremes"]
        margins = ", ".join(pair["margins"])
        extremes = pair["joint_extremes"]
        seen = "{observed:,.10g} of {of:,.10g}".format(**counted) if counted else "-"
        rows += [
            (
                margins,
                "Kendall's tau",
                *cells(pair["kendall_tau"]),
                number(sample["kendall_tau"], 3),
            ),
            ("", "Spearman's rho", *cells(pair["spearman_rho"]), number(sample["spearman_rho"], 3)),
            ("", f"joint extremes at {percent(pair['level'])}", *cells(extremes), seen),
            ("", "joint extremes in the limit", *cells(pair["tail_dependence"]), "-"),
        ]
    note = "Joint extremes: the chance that the second is above its VaR, given that the first is."
    if any(map(_is_flexible, _each_amount(record))):
        note += f" These intervals {_by_the_law(record)}"
    return Table(("", "", "estimate", "95% interval", "sample"), rows, (0, 1), note)


def _layers(record: Record) -> Table:
    """Each layer on the total, and on each column alone."""
    *margins, total = _each_amount(record)
    rows = [
        (
            layer_name(row) if amount is total else "",
            amount["name"] if amount is total else f"{amount['name']} alone",
            *cells(row["cost"]),
            number(row["burning_cost"]),
        )
        for i in range(len(record["layers"]))
        for amount in (total, *margins)
        for row in [amount["layers"][i]]
    ]
    return Table(("layer", "on", *_COSTS), rows, (0, 1))


def _layers_with_expenses(record: Record) -> Table:
    rows = [
        (
            layer_name(layer) if key == "loss_only" else "",
            words,
            *cells(layer[key]["cost"]),
            number(layer[key]["burning_cost"]),
        )
        for layer in record["layers"]
        for key, words in _TREATMENTS.items()
    ]
    note = (
        f"The loss is {record['margins'][0]['name']}, before any policy limit; the rest are "
        "expenses. Included, the layer applies to their sum. Pro rata, it applies to the loss, and "
        "pays the same share of the expenses on top. The burning cost takes amounts as recorded, "
        "so it is too low where they are censored."
    )
    return Table(("layer", "", *_COSTS), rows, (0, 1), note)
