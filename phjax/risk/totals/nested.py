"""The whole survival function of a year's sum of payments, under many draws at once.

It is found on nested grids, each eight times as coarse as the last, so that a heavy tail costs a
few more FFTs and no more cells. Every grid keeps a payment's mean, and has the limit as a point.
"""

import functools
import math
import warnings
from collections.abc import Iterator

import numpy as np

from phjax._errors import InputError
from phjax.distributions.core.base import Distribution
from phjax.numerics.logspace import HUGE, TINY
from phjax.risk.frequency.counts import Counts
from phjax.risk.layer import Layer
from phjax.risk.totals import lattice
from phjax.risk.totals.jumps import Jumps
from phjax.risk.totals.severity import Severity
from phjax.risk.totals.tabulating import tabulated_law
from phjax.risk.totals.total import Curve, Grid, Refinement, Total, compound, widths

_RATIO = 8  # of the steps of one grid and the last
_OF_A_LAW = Refinement(first=1 << 12, growth=2, most=1 << 21, tolerance=1e-5)
_OF_DRAWS = _OF_A_LAW._replace(first=1 << 7, tolerance=1e-3)
_TRACED_CELLS = 1 << 14  # of the one grid under jit or grad
_LEAST_IN_A_LIMIT = 16  # cells of that grid
# Two chances of a larger total, given that there is any payment.
_FAR = 1e-6  # here the grids stop, once they are past every finite end of a range
_FAINT = 1e-9  # below this the grids are too noisy, and an unlimited tail is extrapolated
LARGEST_TOTAL = 1e150  # the grids stop here however heavy the tail
_MOST_LIMITS = 1024  # multiples of the limit whose masses are kept apart


def grids(total: Total, top: float, cells: int) -> Iterator[Grid]:
    """Ever coarser grids up to `top`. Each is wanted from where the last one ends."""
    from scipy.fft import next_fast_len

    typical = total.severity.typical
    limit = total.severity.layer.limit
    payments = total.mean_count * total.severity.chance_of_any.mean()
    reach = min(_RATIO * typical * max(payments, 1.0), top)
    unit = limit if math.isfinite(limit) else typical
    step = unit * 2.0 ** math.ceil(math.log2(reach / unit / cells))
    first = 0
    while step * cells <= top:
        yield Grid(step, cells, first)
        step = step * _RATIO
        first = cells // _RATIO
    yield Grid(step, next_fast_len(int(top / step) + 2, True) or cells, first)


def _joined(total: Total, ranges: np.ndarray, draws: np.ndarray, cells: int) -> Curve:
    """The curve under these draws, on nested grids of so many cells each."""
    curves = []
    last_finite = ranges[np.isfinite(ranges)].max()
    for grid in grids(total, ranges.max(), cells):
        curves.append(curve := total.curve(draws, grid, ranges))
        enough = _FAR if curve.edges[-1] > last_finite else lattice.NOISE
        if curve.tail[-1] <= enough * total.above_zero.mean() or curve.edges[-1] > LARGEST_TOTAL:
            break
    return Curve(
        curves[0].above_zero,
        np.concatenate([[0.0], *(one.edges[1:] for one in curves)]),
        np.minimum.accumulate(np.concatenate([one.tail for one in curves])),
        np.sum([one.areas for one in curves], 0).clip(0),
    )


def curve_of(total: Total, ranges: np.ndarray) -> Curve:
    """The curve to the end of the ranges. Cells are doubled until a few draws' figures settle."""
    draws = total.draws
    is_one = total.draws.size == 1
    ranks = np.unique((draws.size * np.array([0.1, 0.5, 0.9])).astype(int))
    probes = np.argsort(total.severity.chance_of_any)[ranks]
    probed = functools.lru_cache(1)(functools.partial(_joined, total, ranges, probes))

    def figures_on(cells: int) -> tuple[np.ndarray, float]:
        """What must settle: each range's area, and the quantiles summed over two bands."""
        _, edges, tail, _ = probed(cells)
        bounded = tail @ widths(edges, np.where(np.isinf(ranges), 2 * ranges[:, :1], ranges))
        levels = total.above_zero.mean() * np.array([[0.1], [1e-3]])
        spreads = (np.clip(tail, levels, 5 * levels) - levels) @ np.diff(edges)
        return np.append(bounded + 1e-7 * tail @ np.diff(edges), spreads), 0.0

    figures, errors, cells = (_OF_A_LAW if is_one else _OF_DRAWS).run(figures_on)
    if (error := np.max(errors / np.maximum(figures, TINY))) > _OF_DRAWS.tolerance:
        warnings.warn(
            f"There are too many small claims for the grid: a year's figures may be {error:.1%} "
            "out. Count only the claims above a higher threshold.",
            stacklevel=5,
        )
    return probed(cells) if is_one else _joined(total, ranges, draws, cells)


def traced_curve(law: Distribution, layer: Layer, counts: Counts, ranges: np.ndarray) -> Curve:
    """As `curve_of`, in JAX, on one fixed grid up to the last finite end of a range.

    Only its areas and moments can be read.
    """
    limit = layer.limit
    top = ranges[np.isfinite(ranges)].max()
    if top > limit * _TRACED_CELLS / _LEAST_IN_A_LIMIT:
        most = _TRACED_CELLS // _LEAST_IN_A_LIMIT
        raise InputError(
            f"Under jit or grad, annual terms may reach {most:,} limits at most. "
            "Leave out an aggregate limit that is never reached."
        )
    step = limit / math.floor(_TRACED_CELLS * limit / top) if limit < top else top / _TRACED_CELLS
    width = min(limit, top) * (1 + 1e-9)
    size = math.ceil(top / step)
    claim = lattice.survival_integral(
        law, layer.attachment, limit, 1e-9 * width, width, lattice.FINE
    )
    payment = claim.averages(step, size)
    edges = Grid(step, size).edges
    tail = lattice.compound_tail(functools.partial(compound, counts), [payment], lattice.PADDING)
    return Curve(np.nan, edges, tail, (tail @ widths(edges, ranges))[None])


def _full_limits(total: Total, edges: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The multiples of the limit that are on the grids, and the mass of the total at each."""
    severity = total.severity
    limit = severity.layer.limit
    full = severity.chance_of_limit[:, None]
    if not (size := int(min(edges[-1] / limit, _MOST_LIMITS))):
        return np.zeros(0), np.zeros(0)
    others = np.maximum(severity.chance_of_any[:, None] - full, 0.0)
    jumps = Jumps(np.ones(1), full[None], others, total.counts._at(total.draws))
    masses = -np.diff(jumps.tail(np.ones(1), size + 1).mean(0)).clip(None, 0)
    points = limit * np.arange(1, size + 1)
    nearest = edges[np.searchsorted(edges, points * (1 - 1e-12)).clip(None, edges.size - 1)]
    is_on_grid = np.isclose(nearest, points, 1e-11, 0)
    return nearest[is_on_grid], masses[is_on_grid]


def law_of(total: Total, curve: Curve, lower: float, upper: float) -> Distribution:
    """The law of min(max(total − lower, 0), upper − lower), with parameters drawn once a year."""
    severity = total.severity
    edges = curve.edges
    points, masses = _full_limits(total, edges)
    jumps_above = np.append(np.cumsum(masses[::-1])[::-1], 0.0)
    smooth = curve.tail - jumps_above[np.searchsorted(points, edges[1:])]
    # At each multiple of the limit the density jumps, so the value there is taken from the left.
    before = np.searchsorted(edges, points).clip(2) - 1
    amounts = np.append(curve.points()[0], points)
    values = np.concatenate(
        [[curve.above_zero - masses.sum()], smooth, 1.5 * smooth[before] - 0.5 * smooth[before - 1]]
    )
    order = np.argsort(amounts, kind="stable")
    amounts = amounts[order]
    values = np.minimum.accumulate(values[order]).clip(0)
    last = max(int(np.sum(values > _FAINT * curve.above_zero)), 1)
    if np.isinf(severity.layer.limit) and amounts[last - 1] < upper:
        amounts, values = _with_far_tail(severity, amounts[:last], values[:last])
    top = min(upper, amounts[-1])
    inside = (amounts > lower) & (amounts < top)
    first, final = np.interp([lower, upper], amounts, values, right=0.0)
    paid = np.clip(points - lower, 0, upper - lower)
    paid[paid < 1e-12 * lower] = 0.0
    paid[np.isclose(paid, upper - lower, 1e-12, 0)] = upper - lower
    return tabulated_law(
        np.concatenate([[lower], amounts[inside], [max(top, lower)]]) - lower,
        np.concatenate([[first], values[inside], [np.interp(top, amounts, values)]]) - final,
        np.append(paid, min(upper - lower, HUGE)),
        np.append(masses, final),
        severity.tail_index if np.isinf(upper) else np.inf,
    )


def _with_far_tail(
    severity: Severity, amounts: np.ndarray, values: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Beyond the grids, a total is large because one claim is, and its tail falls as a claim's."""
    far = max(amounts[-1], severity.typical) * np.exp(np.linspace(0, 8, 128) ** 2)
    survival = severity.survival(far).mean(0)
    kept = np.flatnonzero(survival > 1e-200)[1:]
    far_values = values[-1] * survival[kept] / survival[0]
    return np.append(amounts, far[kept]), np.append(values, far_values)
