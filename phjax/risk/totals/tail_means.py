"""The TVaR of a year's total under many draws at once.

TVaR is the least of v + (E X − E min(X, v)) / (1 − level) over all amounts v. A grid that keeps a
claim's mean can only overstate it, so the least over all the edges of all the grids is taken.
"""

import functools
import warnings

import numpy as np

from phjax.numerics.logspace import TINY
from phjax.risk.totals import lattice, nested
from phjax.risk.totals.total import Refinement, Total, compound

_REFINEMENT = Refinement(first=1 << 8, growth=2, most=1 << 17, tolerance=1e-3)
_PROBES = 8  # draws, on which the number of cells is chosen
_CELLS_AT_ONCE = 1 << 16
_LARGE_ERROR = 0.01


def tail_means(total: Total, draws: np.ndarray, levels: np.ndarray) -> np.ndarray:
    """The TVaR at each level, with a row for each of these draws; inf where the mean is."""
    means = np.asarray(total.moments(exact=False)[0])
    claims = total.severity.whole

    def on_grids(rows: np.ndarray, cells: int) -> np.ndarray:
        least = np.full((rows.size, levels.size), np.inf)
        combine = functools.partial(compound, total.counts._at(rows))
        for step, size, *_ in nested.grids(total, nested.LARGEST_TOTAL, cells):
            payments = claims.rows(rows).averages(step, size)
            tails = lattice.compound_tail(combine, [payments], lattice.PADDING)
            excess = means[rows, None] - step * np.pad(tails.cumsum(1), [(0, 0), (1, 0)])
            bounds = step * np.arange(size + 1) + excess.clip(0)[:, None] / (1 - levels[:, None])
            least = np.minimum(least, bounds.min(-1))
            if tails[:, -1].max() < 1 - levels.max():
                break
        return least

    figures = np.full((draws.size, levels.size), np.inf)
    if not (finite := np.flatnonzero(np.isfinite(means[draws]))).size:
        return figures
    probes = draws[finite[:: -(-finite.size // _PROBES)]]
    probed, errors, cells = _REFINEMENT.run(lambda cells: (on_grids(probes, cells), 0.0))
    if (error := np.max(errors / np.maximum(probed, TINY))) > _LARGE_ERROR:
        warnings.warn(
            f"There are too many small claims for the grid: a year's gross and net TVaR are too "
            f"high, by {error:.0%} or more. Count only the claims above a higher threshold.",
            stacklevel=4,
        )
    for places in np.array_split(
        finite, min(-(-finite.size * cells // _CELLS_AT_ONCE), finite.size)
    ):
        figures[places] = on_grids(draws[places], cells)
    return figures
