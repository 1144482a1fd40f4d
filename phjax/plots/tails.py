"""Estimates of the tail index over every threshold."""

from collections.abc import Sequence
from typing import cast

import numpy as np
from matplotlib.axes import Axes

from phjax import tail
from phjax.data.claims import ClaimsLike, as_claims
from phjax.plots import canvas
from phjax.present.rounding import significant
from phjax.results.fit import Fit
from phjax.risk.sources import Source, contents
from phjax.tail.eigenvalue import BARRIER

Panels = Sequence[Axes] | np.ndarray
_NEAR = 3  # the axis stretches to a model's index that is within this factor of Hill's


def hill(y: Source | ClaimsLike, *, ax: Axes | None = None) -> Axes:
    """Plot Hill's estimate of the tail index against the number of largest claims that it uses.

    Args:
        y: `Claims` or losses; or a fit, posterior or analysis, whose best fit's tail index is drawn
            too.
        ax: The matplotlib axes to draw on; by default new ones.
    """
    y = best if isinstance(best := contents(y).best, Fit) else y
    path = tail.hill(as_claims(y._data) if isinstance(y, Fit) else cast(ClaimsLike, y))
    ax = canvas.axes(ax, "claims above the threshold", "tail index", "x")
    kept = path.exceedances.size - 1 - canvas.thinned(path.exceedances.size)
    k = path.exceedances[kept]
    index = path.tail_index[kept]
    ends = path.lower[kept], path.upper[kept]
    ax.fill_between(k, *ends, color=canvas.DATA, alpha=0.15, lw=0, label="95% band")
    ax.plot(k, index, color=canvas.DATA, lw=1, label="Hill")
    low, high = np.quantile(index[np.isfinite(index)], [0.02, 0.98])
    if isinstance(y, Fit) and np.isfinite(fitted_index := float(y.distribution.tail_index())):
        is_near = low / _NEAR < fitted_index < high * _NEAR
        label = "model" if is_near else f"model, at {significant(fitted_index)}"
        ax.axhline(fitted_index, color=canvas.MODEL, label=label)
        if is_near:
            low, high = min(low, fitted_index), max(high, fitted_index)
    ax.set_ylim(0.5 * low, 1.7 * high)
    return canvas.with_legend(ax)


def tail_panel(y: ClaimsLike, shift: bool | float = False, *, ax: Panels | None = None) -> Panels:
    """Plot Hill's estimate, the eigenvalue estimate and the latter's KS distance, in three panels.

    Args:
        y: An array of losses, or `Claims` that are exact and have at most one truncation point.
        shift: An amount to take from every loss first, or True for the smallest loss. It is for
            data that begin above 0 for another reason than truncation.
        ax: Three matplotlib axes to draw on; by default new ones.

    Returns:
        The three axes.
    """
    if ax is None:
        import matplotlib.pyplot as plt

        ax = cast(Panels, plt.subplots(3, sharex=True, figsize=(7, 8), layout="constrained")[1])
    path = tail.eigenvalue_path(y, shift)
    top, middle, bottom = ax
    hill(y, ax=top).set_xlabel("")
    canvas.axes(middle, "", "tail index, 2 phases", "x")
    middle.plot(path.exceedances, path.tail_index, color=canvas.MODEL, lw=1)
    middle.set_ylim(top.get_ylim())
    canvas.axes(bottom, "claims above the threshold", "KS × √k", "x")
    bottom.plot(path.exceedances, path.ks, color=canvas.DATA, lw=1)
    bottom.axhline(BARRIER, color=canvas.ACCENT, ls="--", label="barrier")
    bottom.set_ylim(0, 2)
    bottom.legend(frameon=False)
    if path.stable:
        for panel in (middle, bottom):
            panel.axvspan(*path.stable, color=canvas.MODEL, alpha=0.12, lw=0)
    return ax
