"""Models, and how they were found."""

from typing import Any

import numpy as np

from phjax._errors import InputError
from phjax._text import number
from phjax.inference.fit import Fit
from phjax.plots import canvas
from phjax.risk.sources import as_law
from phjax.selection.comparison import Comparison
from phjax.selection.ranking import Ranking


def ranking(result: Ranking, count: int = 12, *, ax: Any = None) -> Any:
    """How far each leading model's score is from the winner's."""
    shown = result.leading(count)
    ax = canvas.axes(ax, f"{result.criterion.upper()} above the chosen model's", "")
    gaps = [c.score - shown[0].score for c in shown]
    colours = [canvas.ACCENT if c.set_aside else canvas.MODEL for c in shown]
    bars = ax.barh([c.fit.model.name for c in shown], gaps, color=colours)
    labels = [
        f"{gap:.1f}" + ", set aside" * bool(c.set_aside) for gap, c in zip(gaps, shown, strict=True)
    ]
    ax.bar_label(bars, ["chosen", *labels[1:]], padding=3, fontsize=8)
    ax.margins(x=0.4)
    ax.invert_yaxis()
    return ax


def convergence(*fits: Fit | Comparison, ax: Any = None) -> Any:
    """How far each fit's winning start was from the best log-likelihood, step by step."""
    each = [
        one for f in fits for one in ((f.em, f.gradient) if isinstance(f, Comparison) else (f,))
    ]
    ax = canvas.axes(ax, "evaluations of the likelihood", "log-likelihood still to gain", "y")
    best = max(fit.log_likelihood for fit in each)
    for fit in each:
        ax.plot(
            np.arange(fit.history.size) + 1, np.maximum(best - fit.history, 1e-8), label=fit.method
        )
    ax.legend(frameon=False)
    return ax


def phase_diagram(source: Any, *, ax: Any = None) -> Any:
    """The Markov chain of a matrix law: starting probabilities above, and rates on the arrows."""
    law: Any = as_law(source)
    while hasattr(law, "law"):
        law = law.law
    if not hasattr(law, "chain"):
        raise InputError(f"A {type(law).__name__} has no phases to draw. Give a matrix law.")
    alpha, jumps, exits = map(np.asarray, (law.alpha, law.chain.jumps, law.exits))
    ax, size = canvas.axes(ax, "", ""), 9 if alpha.size < 8 else 6
    visible = 1e-4 * (jumps.sum(1) + exits)

    def arrow(start: Any, end: Any, bend: float, value: float, colour: str, shrink: Any) -> None:
        style = {"arrowstyle": "-|>", "connectionstyle": f"arc3,rad={bend}", "color": colour}
        ax.annotate(
            "",
            end,
            start,
            arrowprops=style | dict(zip(("shrinkA", "shrinkB"), shrink, strict=True)),
        )
        middle = (start[0] + end[0]) / 2, (start[1] + end[1]) / 2 - bend * (end[0] - start[0]) / 2
        middle = middle[0] + 0.3 * bool(bend), middle[1]  # clear of the arrows that go down
        box = {"fc": "white", "ec": "none", "pad": 1}
        ax.text(
            *middle, number(value, 3), ha="center", va="center", size=size, color=colour, bbox=box
        )

    for i in range(alpha.size):
        ax.text(
            i,
            0,
            str(i + 1),
            ha="center",
            va="center",
            bbox={"boxstyle": "circle,pad=0.5", "fc": "#dde8f5", "ec": canvas.MODEL},
        )
        if alpha[i] > 1e-6:
            arrow((i, 1), (i, 0), 0, alpha[i], canvas.MODEL, (0, 14))
        if exits[i] > visible[i]:
            arrow((i, 0), (i, -1), 0, exits[i], canvas.ACCENT, (14, 0))
        for j in np.flatnonzero(jumps[i] > visible[i]):
            arrow((i, 0), (j, 0), 0 if j == i + 1 else -0.35, jumps[i, j], canvas.DATA, (14, 14))
    reach = max(1.2, 0.2 * alpha.size)
    ax.text(-0.5, 0.9, "start", color=canvas.MODEL)
    ax.text(-0.5, -0.9, "exit", color=canvas.ACCENT)
    ax.set(xlim=(-0.6, alpha.size - 0.5), ylim=(-reach, reach), aspect="equal")
    ax.axis("off")
    return ax
