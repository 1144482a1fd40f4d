"""Colours, axes and bands that the plots share."""

from collections.abc import Callable
from typing import TYPE_CHECKING, Any

import numpy as np

from phjax.risk.results import summarise
from phjax.risk.sources import Source, apply, is_posterior

if TYPE_CHECKING:
    from matplotlib.axes import Axes

MODEL, DATA, ACCENT = "#1f5fa8", "#30343b", "#b3541e"
_DRAWS = 500  # of a posterior, behind a band
_LOG_SPACED, _EVENLY_SPACED = 1200, 400  # the most positions of each kind that `thinned` keeps


def axes(ax: "Axes | None", xlabel: str, ylabel: str, log: str = "") -> "Axes":
    """The given axes or new ones, labelled. `log` names the logarithmic axes."""
    if ax is None:
        import matplotlib.pyplot as plt

        ax = plt.subplots(layout="constrained")[1]
    ax.set(xlabel=xlabel, ylabel=ylabel, **{f"{axis}scale": "log" for axis in log})
    ax.spines[["top", "right"]].set_visible(False)
    ax.grid(alpha=0.2)
    return ax


def band(ax: "Axes", x: np.ndarray, values: Any, label: str = "model") -> None:
    """A curve; for draws of shape (chains, draws, points), its median and 95% band."""
    values = np.asarray(values)
    if values.ndim == 3:
        summary = summarise(values)
        lower, upper = np.array([summary.lower, summary.upper])
        ax.fill_between(x, lower, upper, color=MODEL, alpha=0.2, lw=0, label="95% band")
        values = summary.value
    ax.plot(x, values, color=MODEL, label=label)


def curve(ax: "Axes", source: Source, x: np.ndarray, function: Callable[[Any], Any]) -> None:
    """A function of a law, of a fit's law, or of a posterior's draws."""
    band(ax, x, apply(source, function, _DRAWS), "median" if is_posterior(source) else "model")


def thinned(size: int) -> np.ndarray:
    """Positions among sorted points: all of the last few hundred, and ever fewer before them."""
    back = np.append(np.geomspace(1, size, _LOG_SPACED), np.linspace(1, size, _EVENLY_SPACED))
    return size - np.unique(back.round().astype(int))[::-1]


def dots(ax: "Axes", x: np.ndarray, y: np.ndarray, label: str = "claims") -> None:
    kept = thinned(len(x))
    ax.plot(x[kept], y[kept], ".", color=DATA, ms=4, alpha=0.7, label=label)
