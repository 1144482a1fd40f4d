"""Plots of models, and of the searches that found them."""

from collections.abc import Sequence
from typing import Literal

import jax
import numpy as np
from matplotlib.axes import Axes

from phjax._checks import checked_choice
from phjax._errors import InputError
from phjax._text import number
from phjax.distributions.matrix.iph import IPH
from phjax.inference.optimise.runs import NEAR
from phjax.plots import canvas
from phjax.results.fit import Fit
from phjax.risk.sources import Source, as_law
from phjax.workflows.comparison.race import Run
from phjax.workflows.comparison.result import Comparison
from phjax.workflows.selection.ranking import Ranking

Point = tuple[float, float]
_COSTS = {
    "steps": "steps",
    "evaluations": "evaluations of the likelihood",
    "seconds": "wall seconds",
    "cpu_seconds": "CPU seconds",
}
_RADIUS = 14  # of the circle of a phase, in points
_CLOSEST = 1e-5  # smaller gaps in log-likelihood are drawn as this
_LEAST_START = 1e-6  # a smaller starting probability gets no arrow
_LEAST_RATE = 1e-4  # nor does a smaller share of the rate of leaving a phase


def ranking(result: Ranking, count: int = 12, *, ax: Axes | None = None) -> Axes:
    """Plot how far each leading model's score is from the winner's.

    Args:
        result: What `select` returns.
        count: The most models to show.
        ax: The matplotlib axes to draw on; by default new ones.
    """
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


def convergence(
    *fits: Fit | Comparison,
    against: Literal["steps", "evaluations", "seconds", "cpu_seconds"] = "steps",
    ax: Axes | None = None,
) -> Axes:
    """Plot how far fitters still were from the best log-likelihood known, as they went on.

    A fit shows its winning start, by steps. A comparison shows each fitter from every start, with
    the median in bold. A run has reached the best once it is under the dotted line.

    Args:
        *fits: Fits, or what `compare` returns. Of several models pick one, as in `study[0]`.
        against: "steps"; for comparisons also "evaluations", "seconds" or "cpu_seconds".
        ax: The matplotlib axes to draw on; by default new ones.
    """
    cost = checked_choice("against", against, _COSTS)
    best = max(f.log_likelihood if isinstance(f, Fit) else f._race.best_known for f in fits)
    ax = canvas.axes(ax, _COSTS[cost], "log-likelihood still to gain", "xy", powers="y")
    for one in fits:
        if isinstance(one, Comparison):
            for fitter, runs in one._race.runs.items():
                _draw_runs(ax, fitter, runs, best, cost)
        elif cost == "steps":
            gaps = np.maximum(best - one.history, _CLOSEST)
            ax.plot(np.arange(gaps.size) + 1, gaps, label=one.method)
        else:
            raise InputError("A fit records only its steps. Give what phjax.compare returns.")
    ax.axhline(NEAR, color=canvas.DATA, lw=0.8, ls=":")
    return canvas.with_legend(ax)


def _draw_runs(ax: Axes, fitter: str, runs: Sequence[Run], best: float, cost: str) -> None:
    """Runs that were degenerate or never finite have no line, and count in the median as worst."""
    paths = [
        (getattr(run, cost), np.maximum(best - run.log_likelihood, _CLOSEST))
        for run in runs
        if np.isfinite(run.log_likelihood[-1]) and not run.degenerate
    ]
    spent = np.concatenate([getattr(run, cost) for run in runs])
    spent = spent[spent > 0]
    grid = np.geomspace(spent.min(), spent.max(), 200) if spent.size else spent
    curves = [np.interp(grid, x, gaps) for x, gaps in paths]
    curves += [np.full(grid.size, np.inf)] * (len(runs) - len(paths))
    (line,) = ax.plot(grid, np.median(curves, 0), lw=2, label=fitter, zorder=3)
    for x, gaps in paths:
        ax.plot(x, gaps, color=line.get_color(), lw=0.5, alpha=0.2)


def phase_diagram(source: Source, *, ax: Axes | None = None) -> Axes:
    """Draw a matrix law's Markov chain: starting probabilities above, and rates on the arrows.

    Args:
        source: A matrix law, or a fit of one.
        ax: The matplotlib axes to draw on; by default new ones.
    """
    law = as_law(source)
    inside = [x for x in jax.tree.leaves(law, lambda x: isinstance(x, IPH)) if isinstance(x, IPH)]
    if len(inside) != 1:
        raise InputError(f"A {type(law).__name__} has no phases to draw. Give a matrix law.")
    alpha, jumps, exits = map(np.asarray, jax.tree.leaves(inside[0].chain))
    ax = canvas.axes(ax, "", "")
    size = 9 if alpha.size < 8 else 6
    visible = _LEAST_RATE * (jumps.sum(1) + exits)

    def arrow(start: Point, end: Point, value: float, colour: str, bend: float = 0.0) -> None:
        style = {"arrowstyle": "-|>", "connectionstyle": f"arc3,rad={bend}", "color": colour}
        gaps = {"shrinkA": _RADIUS * (start[1] == 0), "shrinkB": _RADIUS * (end[1] == 0)}
        ax.annotate("", end, start, arrowprops=style | gaps)
        x = (start[0] + end[0]) / 2 + 0.3 * bool(bend)  # clear of the arrows that go down
        y = (start[1] + end[1]) / 2 - bend * (end[0] - start[0]) / 2
        y += 0.2 * (start[1] == end[1] and not bend)  # a long label would hide a short arrow
        box = {"fc": "white", "ec": "none", "pad": 1}
        ax.text(x, y, number(value, 3), ha="center", va="center", size=size, color=colour, bbox=box)

    circle = {"boxstyle": "circle,pad=0.5", "fc": "#dde8f5", "ec": canvas.MODEL}
    for i in range(alpha.size):
        ax.text(i, 0, str(i + 1), ha="center", va="center", bbox=circle)
        if alpha[i] > _LEAST_START:
            arrow((i, 1), (i, 0), alpha[i], canvas.MODEL)
        if exits[i] > visible[i]:
            arrow((i, 0), (i, -1), exits[i], canvas.ACCENT)
        for j in np.flatnonzero(jumps[i] > visible[i]).tolist():
            arrow((i, 0), (j, 0), jumps[i, j], canvas.DATA, 0 if j == i + 1 else -0.35)
    reach = max(1.2, 0.2 * alpha.size)
    ax.text(-0.5, 0.9, "start", color=canvas.MODEL)
    ax.text(-0.5, -0.9, "exit", color=canvas.ACCENT)
    ax.set(xlim=(-0.6, alpha.size - 0.5), ylim=(-reach, reach), aspect="equal")
    ax.axis("off")
    return ax
