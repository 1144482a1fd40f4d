"""Figures, colours, axes and bands that the plots share."""

import io
import textwrap
from collections.abc import Callable

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from numpy.typing import ArrayLike

from phjax.distributions.core.base import Distribution
from phjax.plots import ticks
from phjax.risk.results import summarise
from phjax.risk.sources import Source, apply, is_posterior

MODEL = "#1f5fa8"
DATA = "#30343b"
ACCENT = "#b3541e"
_LONGEST_LABEL = 40  # characters on a line
_DRAWS = 500  # of a posterior, behind a band
# The most positions of each kind that `thinned` keeps.
_LOG_SPACED = 1200
_EVENLY_SPACED = 400


def figure(inches: tuple[float, float], dpi: int = 130) -> Figure:
    """A figure for a file, which needs no screen."""
    return Figure(inches, dpi=dpi, layout="constrained")


def image(figure: Figure, path: str = "") -> bytes:
    """The content of a figure's file: PDF or SVG if the path ends so, and otherwise PNG."""
    kind = path.rpartition(".")[2].lower()
    content = io.BytesIO()
    figure.savefig(content, format=kind if kind in ("pdf", "svg") else "png")
    return content.getvalue()


def axes(
    ax: Axes | None,
    xlabel: str,
    ylabel: str,
    log: str = "",
    *,
    amounts: str = "",
    chances: str = "",
    powers: str = "",
) -> Axes:
    """The given axes or new ones, labelled in plain numbers.

    The other arguments name axes, as "x" or "xy": those that are logarithmic, those that show
    amounts or chances, and those that keep their powers of ten.
    """
    if ax is None:
        import matplotlib.pyplot as plt

        ax = plt.subplots(layout="constrained")[1]
    ax.set(xlabel=xlabel, ylabel=ylabel, **{f"{axis}scale": "log" for axis in log})
    for name, axis in {"x": ax.xaxis, "y": ax.yaxis}.items():
        if name in chances:
            ticks.label_plainly(axis, ticks.Chances())
        elif name in amounts:
            ticks.label_plainly(axis, ticks.Amounts())
        elif name in log and name not in powers:
            ticks.label_plainly(axis, ticks.Plain())
    ax.spines[["top", "right"]].set_visible(False)
    ax.grid(alpha=0.2)
    return ax


def escaped(text: str) -> str:
    """A user's text, which matplotlib must not read as a formula."""
    return text.replace("$", r"\$")


def name_unit(ax: Axes, unit: str | None) -> None:
    """Add the unit to the label of each axis of amounts."""
    for axis in (ax.xaxis, ax.yaxis):
        if unit and isinstance(axis.get_major_formatter(), ticks.Amounts):
            label = f"{axis.get_label_text()} ({escaped(unit)})"
            axis.set_label_text(textwrap.fill(label, _LONGEST_LABEL))


def with_legend(ax: Axes) -> Axes:
    ax.legend(frameon=False)
    return ax


def band(ax: Axes, x: np.ndarray, values: ArrayLike, label: str = "model") -> None:
    """A curve; for draws of shape (chains, draws, points), its median and 95% band."""
    values = np.asarray(values)
    if values.ndim == 3:
        summary = summarise(values)
        lower, upper = np.array([summary.lower, summary.upper])
        ax.fill_between(x, lower, upper, color=MODEL, alpha=0.2, lw=0, label="95% band")
        values = summary.value
    ax.plot(x, values, color=MODEL, label=label)


def curve(
    ax: Axes, source: Source, x: np.ndarray, function: Callable[[Distribution], ArrayLike]
) -> None:
    """A function of a law, of a fit's law, or of a posterior's draws."""
    band(ax, x, apply(source, function, _DRAWS), "median" if is_posterior(source) else "model")


def thinned(size: int) -> np.ndarray:
    """Positions among sorted points: all of the last few hundred, and ever fewer before them."""
    back = np.append(np.geomspace(1, size, _LOG_SPACED), np.linspace(1, size, _EVENLY_SPACED))
    return size - np.unique(back.round().astype(int))[::-1]


def dots(ax: Axes, x: np.ndarray, y: np.ndarray, label: str = "claims") -> None:
    kept = thinned(len(x))
    ax.plot(x[kept], y[kept], ".", color=DATA, ms=4, alpha=0.7, label=label)
