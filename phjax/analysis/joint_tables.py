"""A joint record as rows of text, the same for the terminal and the report."""

from phjax._text import number, paragraphs, percent, table
from phjax.analysis.joint import TREATMENTS
from phjax.analysis.record import Record
from phjax.analysis.tables import Table, cells, layer_name
from phjax.distributions.display import parameter_rows
from phjax.distributions.joint import JointPH

_TREATED = "loss only", "expenses included", "expenses pro rata"
_INTERVALS = {
    "delta": "They are a normal approximation; --bayes gives the posterior's.",
    "posterior": "Estimates are posterior medians.",
}


def headline(record: Record) -> str:
    status = "" if record["converged"] else " (NOT CONVERGED)"
    model = record["model"]
    return (
        f"{model[0].upper()}{model[1:]}, fitted to {record['n']:,.10g} claims{status}. "
        f"Log-likelihood {record['log_likelihood']:.3f} with {record['parameters']} parameters; "
        f"BIC {record['bic']:.1f}."
    )


def _amounts(record: Record) -> Table:
    rows, top = [], percent(max(row["level"] for row in record["total"]["risk"]))
    for margin in [*record["margins"], record["total"] | {"name": "Total"}]:
        rows.append(
            (margin["name"], "tail index", *cells(margin["tail_index"], "no power tail"), "-")
        )
        for row in margin["risk"]:
            level = percent(row["level"])
            rows.append(("", f"VaR {level}", *cells(row["var"]), number(row["sample_var"])))
            rows.append(("", f"TVaR {level}", *cells(row["tvar"]), "-"))
        if (share := margin.get("share_of_tvar")) is not None:
            rows.append(("", f"share of the total's TVaR {top}", f"{share:.1%}", "-", "-"))
    return Table(("", "", "estimate", "95% interval", "sample"), rows, (0, 1))


def _dependence(record: Record) -> Table:
    rows = []
    for pair in record["dependence"]:
        sample, counted = pair["sample"], pair["sample"]["joint_extremes"]
        rows += [
            (
                ", ".join(pair["margins"]),
                "Kendall's tau",
                *cells(pair["kendall_tau"]),
                number(sample["kendall_tau"]),
            ),
            ("", "Spearman's rho", *cells(pair["spearman_rho"]), number(sample["spearman_rho"])),
            (
                "",
                f"joint extremes at {percent(pair['level'])}",
                *cells(pair["joint_extremes"]),
                "{observed:,.10g} of {of:,.10g}".format(**counted) if counted else "-",
            ),
            ("", "joint extremes in the limit", *cells(pair["tail_dependence"]), "-"),
        ]
    return Table(("", "", "estimate", "95% interval", "sample"), rows, (0, 1))


def _layers(record: Record) -> Table:
    rows = [
        (
            layer_name(layer) if key == TREATMENTS[0] else "",
            words,
            *cells(layer[key]["cost"]),
            number(layer[key]["burning_cost"]),
        )
        for layer in record["layers"]
        for key, words in zip(TREATMENTS, _TREATED, strict=True)
    ]
    return Table(("layer", "", "cost per claim", "95% interval", "burning cost"), rows, (0, 1))


def sections(record: Record) -> dict[str, tuple[Table, str]]:
    """Each table by its title, with a note on how to read it."""
    loss = record["margins"][0]["name"]
    layers = (
        f"The loss is {loss}, before any policy limit; the rest are expenses. Included, the layer "
        "applies to their sum. Pro rata, it applies to the loss, and pays the same share of the "
        "expenses on top. The burning cost takes amounts as recorded, so it is too low "
        "where they are censored."
    )
    return ({"The layers": (_layers(record), layers)} if record["layers"] else {}) | {
        "The amounts": (
            _amounts(record),
            "Intervals hold if this one model is right. "
            f"{_INTERVALS[record['intervals']]} Sample figures take censored amounts as recorded.",
        ),
        "The dependence": (
            _dependence(record),
            "Joint extremes: the chance that the second is above its VaR, given that the first is.",
        ),
    }


def parameters(law: JointPH) -> list[tuple[str, str]]:
    """The law's parameters as (name, value)."""
    rows = [(f"chance of starting in phase {i}", number(x, 6)) for i, x in enumerate(law.alpha, 1)]
    rows += [] if law.shape is None else [("shape of the shared gamma scale", number(law.shape, 6))]
    for name, chain, clock, zeros in zip(law.names, law.chains, law.clocks, law.zeros, strict=True):
        rows += parameter_rows(chain, f"{name}: ")[law.phases :]  # the start is shared
        rows += parameter_rows(clock, f"{name}: clock's ")
        chances = enumerate(() if zeros is None else zeros, 1)
        rows += [(f"{name}: chance of 0 from phase {i}", number(x, 6)) for i, x in chances]
    return rows


def as_text(record: Record) -> str:
    blocks = [
        paragraphs(*(f"Warning: {warning}" for warning in record["warnings"]), headline(record))
    ]
    blocks += [f"{table(*rows)}\n{paragraphs(note)}" for rows, note in sections(record).values()]
    return "\n\n".join([*blocks, paragraphs(*record["notes"])])
