"""A comparison of fitters, as text."""

from collections import Counter
from collections.abc import Mapping, Sequence

from phjax._text import number, paragraphs, percent, plural, table
from phjax.present.text import SCREEN
from phjax.present.wording import Record

_COSTS = "steps", "evaluations", "seconds", "cpu_seconds"
_TIMES = "wall", "CPU"
_ENDINGS = {
    "step limit": "Stopped by the step limit",
    "stalled": "Stalled where the gradient had not vanished",
    "not finite": "Stopped by a likelihood that was not finite",
    "degenerate": "Ended at a degenerate law, and counted as failed",
}


def comparison_text(record: Record, noun: str, details: bool = True) -> str:
    """Warnings, a table for each model, how to read those, and any table of whole methods.

    `noun` is what the data hold, such as "claim". Without `details`, the last two parts are left
    out if the screen has no room for them.
    """
    title = (
        f"Each model is fitted to {plural(record['n'], noun)} on {record['device']}, "
        f"from {plural(record['starts'], 'random start')}, with at most "
        f"{plural(record['max_steps'], 'step')} from each."
    )
    sections = [
        paragraphs(*(f"Warning: {warning}" for warning in record["warnings"])),
        paragraphs(title, *record["notes"]),
        *(_model_section(record, model) for model in record["models"]),
        _key(record),
        _methods_section(record) if record["methods"] else "",
    ]
    whole = "\n\n".join(filter(None, sections))
    if details or whole.count("\n") < SCREEN:
        return whole
    more = "--details adds how to read this" + ", and the whole searches" * bool(record["methods"])
    return "\n\n".join(filter(None, [*sections[:-2], f"{more}."]))


def _model_section(record: Record, model: Record) -> str:
    name, best = model["model"], model["best_known"]
    rows = [row for row in record["table"] if row["model"] == name]
    runs = [run for run in record["runs"] if run["model"] == name]
    lead = best - model["search"]
    if lead > record["within"]:
        finder = f"{lead:.3f} above that of fit's search"
    else:
        missed = "" if any(row["reached"] for row in rows) else ", which every start missed"
        finder = f"that of fit's search{missed}"
    header = "", "reached", "interval", "least", "median", "steps", "evaluations", *_TIMES, *_TIMES
    groups = {1: "runs", 2: "95%", 4: "shortfall", 8: "expected cost to reach", 10: "compiling"}
    cells = [_fitter_cells(row, [r for r in runs if r["fitter"] == row["fitter"]]) for row in rows]
    heading = paragraphs(f"{name}: the best log-likelihood known is {best:.3f}, {finder}.")
    return "\n".join([heading, _grouped_table(groups, header, cells), *_endings(runs)])


def _fitter_cells(row: Record, runs: Sequence[Record]) -> list[str]:
    if row["reached"]:
        sign, costs = "", [row[f"expected_{cost}"] for cost in _COSTS]
    else:
        sign, costs = ">", [sum(run[cost] for run in runs) for cost in _COSTS]
    return [
        row["fitter"],
        f"{row['reached']}/{row['starts']}",
        f"{100 * row['share_lower']:.0f}-{row['share_upper']:.0%}",
        f"{row['least_shortfall']:.3f}",
        f"{row['median_shortfall']:.3f}",
        *(f"{sign}{count:,.0f}" for count in costs[:2]),
        *(sign + _seconds(seconds) for seconds in costs[2:]),
        f"{row['compile_seconds']:.1f}",
        f"{row['compile_cpu_seconds']:.1f}",
    ]


def _seconds(seconds: float) -> str:
    decimals = 1 + sum(seconds < limit for limit in (10, 1, 0.01))
    return f"{seconds:,.{decimals}f}"


def _endings(runs: Sequence[Record]) -> list[str]:
    """A line for each way in which some runs ended other than at a maximum."""
    lines = []
    for ending, words in _ENDINGS.items():
        ended = (run for run in runs if run["stop"] == ending or run.get(ending))
        if counts := Counter(run["fitter"] for run in ended):
            listed = ", ".join(f"{count} of {fitter}" for fitter, count in counts.items())
            lines.append(paragraphs(f"{words}: {listed}."))
    return lines


def _key(record: Record) -> str:
    sentences = [
        f"A run has reached the best known once it is within {record['within']}. The expected cost "
        "is that of all the runs, each until it reached or stopped, divided by the number that "
        "reached. Times are in seconds."
    ]
    if not all(row["reached"] for row in record["table"]):
        sentences.append("Where none reached, > shows what they all cost.")
    if any(run["stop"] == "sampled" for run in record["runs"]):
        sentences.append("NUTS samples near a maximum, and is not meant to reach it.")
    return paragraphs(" ".join(sentences))


def _methods_section(record: Record) -> str:
    figures = "log-likelihood", "tail index", f"VaR {percent(record['level'])}", "converged"
    rows = [
        (
            row["fitter"],
            f"{row['log_likelihood']:.3f}",
            number(row["tail_index"]),
            number(row["var"]),
            "yes" if row["converged"] else "NO",
            f"{row['steps']:,}",
            _seconds(row["seconds"]),
            _seconds(row["cpu_seconds"]),
            f"{row['compile_seconds']:.1f}",
            f"{row['compile_cpu_seconds']:.1f}",
        )
        for row in record["methods"]
    ]
    header = "", *figures, "steps", *_TIMES, *_TIMES
    return (
        "The whole search of fit, and the posterior\n"
        f"{_grouped_table({7: 'running', 9: 'compiling'}, header, rows)}\n"
        "For NUTS: the best draw's likelihood, medians, and leapfrog steps."
    )


def _grouped_table(
    groups: Mapping[int, str], header: Sequence[str], rows: Sequence[Sequence[str]]
) -> str:
    """A table under a line of titles, each of which ends with the column that is its key."""
    widths = [max(map(len, column)) for column in zip(header, *rows, strict=True)]
    titles = ""
    for last, title in groups.items():
        titles += title.rjust(sum(widths[: last + 1]) + 2 * last - len(titles))
    return f"{titles}\n{table(header, rows)}"
