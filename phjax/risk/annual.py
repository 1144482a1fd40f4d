"""The whole survival function of a year's sum of payments, under many draws at once.

It is found on nested grids, each eight times as coarse as the last, so that a heavy tail costs a
few more FFTs and no more cells. Every grid keeps a payment's mean, and has the limit as a point.
"""

import math
import warnings
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from phjax._errors import InputError
from phjax._numerics.logspace import HUGE, TINY
from phjax._runtime import in_parallel, progress
from phjax.distributions.base import Distribution
from phjax.risk import lattice
from phjax.risk.counts import Counts, DrawnCounts
from phjax.risk.jumps import Jumps
from phjax.risk.lattice import Values, namespace
from phjax.risk.severity import Severity
from phjax.risk.tabulating import tabulated_law

_RATIO = 8  # of the steps of one grid and the last
_CELLS, _CELLS_OF_A_DRAW = 1 << 13, 1 << 8  # of each grid, before any doubling
_MOST_CELLS = 1 << 21
_TRACED_CELLS = 1 << 14  # of the one grid under jit or grad
_LEAST_IN_A_LIMIT = 16  # cells of that grid
_TOLERANCE, _TOLERANCE_OF_A_DRAW = 1e-5, 1e-3  # the change at the last doubling of the cells
_CELLS_AT_ONCE = 1 << 16  # over all the draws in one call; more fall out of the cache
# Two chances of a larger total, given that there is any payment.
_FAR = 1e-6  # here the grids stop, once they are past every finite end of a range
_FAINT = 1e-9  # below this the grids are too noisy, and an unlimited tail is extrapolated
_LARGEST_TOTAL = 1e150  # the grids stop here however heavy the tail
_MOST_LIMITS = 1024  # multiples of the limit whose masses are kept apart


class Curve(NamedTuple):
    """The chance of a larger total, as its mean over each cell and over the draws.

    `areas` has each draw's integral of it over each of the ranges asked for.
    """

    edges: np.ndarray
    tail: Values
    areas: Values

    def second_moment(self, lower: float, upper: float) -> Values:
        """The second moment of min(max(total − lower, 0), upper − lower)."""
        return self.tail @ np.diff((self.edges.clip(lower, upper) - lower) ** 2)


def _tails(claim: lattice.Integral, counts: Counts, step: float, size: int) -> Values:
    """The chance that the total exceeds each point of one grid."""
    xp = namespace(claim.knots, counts.mean)
    payment = xp.asarray(claim.averages(step, size))
    return lattice.compound_tail(
        lambda gap: -xp.expm1(counts._log_pgf(gap)), [payment], lattice.PADDING
    )


def _widths(edges: np.ndarray, ranges: np.ndarray) -> np.ndarray:
    """How much of each cell (a row) lies in each range (a column)."""
    return np.diff(edges[:, None].clip(*ranges.T), axis=0)


def chance_of_any(severity: Severity, counts: Counts | DrawnCounts) -> float:
    """The probability that a year has a payment."""
    each = counts._at(np.arange(severity.count))._log_pgf(severity.chance_of_any[:, None])
    return float(-np.expm1(each.real).mean())


def _grids(
    severity: Severity, counts: Counts | DrawnCounts, top: float, cells: int
) -> Iterator[tuple[float, int, int]]:
    """The step of each grid, the first cell that no finer one has, and its size."""
    from scipy.fft import next_fast_len

    typical, limit = severity.typical, severity.layer[1]
    reach = min(_RATIO * typical * max(counts.mean * severity.chance_of_any.mean(), 1.0), top)
    unit = limit if math.isfinite(limit) else typical
    step, first = unit * 2.0 ** math.ceil(math.log2(reach / unit / cells)), 0
    while step * cells <= top:
        yield step, first, cells
        step, first = step * _RATIO, cells // _RATIO
    yield step, first, next_fast_len(int(top / step) + 2, True) or cells


def _curve(
    severity: Severity,
    counts: Counts | DrawnCounts,
    ranges: np.ndarray,
    draws: np.ndarray,
    cells: int,
) -> Curve:
    """The curve under these draws, on nested grids of so many cells each."""
    any_payment, edges, tails = chance_of_any(severity, counts), [np.zeros(1)], []
    areas, last_finite = np.zeros((draws.size, len(ranges))), ranges[np.isfinite(ranges)].max()
    for step, first, size in _grids(severity, counts, ranges.max(), cells):
        amounts = step * np.arange(first, size + 1)
        severity.parts(0, amounts[-1])  # read once, before the threads share it

        def of_batch(
            rows: np.ndarray, step: float = step, first: int = first, amounts: np.ndarray = amounts
        ) -> tuple[np.ndarray, np.ndarray]:
            progress()
            (claim,) = severity.parts(rows, amounts[-1])[1]
            tail = _tails(claim, counts._at(rows), step, first + amounts.size - 1)[:, first:]
            return np.asarray(tail.sum(0)), np.asarray(tail @ _widths(amounts, ranges))

        batches = np.array_split(draws, min(-(-draws.size * size // _CELLS_AT_ONCE), draws.size))
        sums, parts = zip(*in_parallel(of_batch, batches), strict=True)
        edges.append(amounts[1:].astype(float))
        tails.append(np.sum(sums, 0) / draws.size)
        areas += np.concatenate(parts)
        enough = _FAR if amounts[-1] > last_finite else lattice.NOISE
        if tails[-1][-1] <= enough * any_payment or amounts[-1] > _LARGEST_TOTAL:
            break
    tail = np.minimum.accumulate(np.concatenate(tails).clip(0, 1))
    return Curve(np.concatenate(edges), tail, areas.clip(0))


def curve_of(severity: Severity, counts: Counts | DrawnCounts, ranges: np.ndarray) -> Curve:
    """The curve to the end of the ranges. Cells are doubled until a few draws' figures settle."""
    draws, is_one = np.arange(severity.count), severity.count == 1
    cells, tolerance = (_CELLS, _TOLERANCE) if is_one else (_CELLS_OF_A_DRAW, _TOLERANCE_OF_A_DRAW)
    ranks = np.unique((draws.size * np.array([0.1, 0.5, 0.9])).astype(int))
    probes, any_payment = np.argsort(severity.chance_of_any)[ranks], chance_of_any(severity, counts)

    def figures(curve: Curve) -> np.ndarray:
        """What must settle: each range's area, and the quantiles summed over two bands."""
        tail, widths = np.asarray(curve.tail), np.diff(curve.edges)
        bounded = tail @ _widths(curve.edges, np.where(np.isinf(ranges), 2 * ranges[:, :1], ranges))
        spreads = [
            np.maximum(np.minimum(tail, 5 * p) - p, 0) @ widths
            for p in any_payment * np.array([0.1, 1e-3])
        ]
        return np.append(bounded + 1e-7 * tail @ widths, spreads)

    curve = _curve(severity, counts, ranges, probes, cells // 2)
    while True:
        before, curve = figures(curve), _curve(severity, counts, ranges, probes, cells)
        error = np.max(np.abs(figures(curve) - before) / np.maximum(before, TINY))
        if error <= tolerance or cells >= _MOST_CELLS:
            break
        cells *= 2
    if error > _TOLERANCE_OF_A_DRAW:
        warnings.warn(
            f"There are too many small claims for the grid: a year's figures may be {error:.1%} "
            "out. Count only the claims above a higher threshold.",
            stacklevel=5,
        )
    return curve if is_one else _curve(severity, counts, ranges, draws, cells)


def traced_curve(
    law: Distribution, layer: tuple[float, float], counts: Counts, ranges: np.ndarray
) -> Curve:
    """As `curve_of`, in JAX, on one fixed grid up to the last finite end of a range."""
    limit, top = layer[1], ranges[np.isfinite(ranges)].max()
    if top > limit * _TRACED_CELLS / _LEAST_IN_A_LIMIT:
        most = _TRACED_CELLS // _LEAST_IN_A_LIMIT
        raise InputError(
            f"Under jit or grad, annual terms may reach {most:,} limits at most. "
            "Leave out an aggregate limit that is never reached."
        )
    step = limit / math.floor(_TRACED_CELLS * limit / top) if limit < top else top / _TRACED_CELLS
    width, size = min(limit, top) * (1 + 1e-9), math.ceil(top / step)
    claim = lattice.survival_integral(law, *layer, 1e-9 * width, width, lattice.FINE)
    tail, edges = _tails(claim, counts, step, size), step * np.arange(size + 1)
    return Curve(edges, tail, (tail @ _widths(edges, ranges))[None])


def _full_limits(
    severity: Severity, counts: Counts | DrawnCounts, edges: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The multiples of the limit that are on the grids, and the mass of the total at each."""
    limit, full = severity.layer[1], severity.chance_of_limit[:, None]
    if not (size := int(min(edges[-1] / limit, _MOST_LIMITS))):
        return np.zeros(0), np.zeros(0)
    others = np.maximum(severity.chance_of_any[:, None] - full, 0.0)
    jumps = Jumps(np.ones(1), full[None], others, counts._at(np.arange(severity.count)))  # pyright: ignore[reportArgumentType]
    masses = -np.diff(jumps.tail(np.ones(1), size + 1).mean(0)).clip(None, 0)
    points = limit * np.arange(1, size + 1)
    nearest = edges[np.searchsorted(edges, points * (1 - 1e-12)).clip(None, edges.size - 1)]
    is_on_grid = np.isclose(nearest, points, 1e-11, 0)
    return nearest[is_on_grid], masses[is_on_grid]


def law_of(
    curve: Curve, severity: Severity, counts: Counts | DrawnCounts, lower: float, upper: float
) -> Distribution:
    """The law of min(max(total − lower, 0), upper − lower), with parameters drawn once a year."""
    edges, any_payment = curve.edges, chance_of_any(severity, counts)
    points, masses = _full_limits(severity, counts, edges)
    jumps_above = np.append(np.cumsum(masses[::-1])[::-1], 0.0)
    smooth = curve.tail - jumps_above[np.searchsorted(points, edges[1:])]
    # At each multiple of the limit the density jumps, so the value there is taken from the left.
    before = np.searchsorted(edges, points).clip(2) - 1
    amounts = np.concatenate([[0.0], (edges[:-1] + edges[1:]) / 2, points])
    values = np.concatenate(
        [[any_payment - masses.sum()], smooth, 1.5 * smooth[before] - 0.5 * smooth[before - 1]]
    )
    order = np.argsort(amounts, kind="stable")
    amounts, values = amounts[order], np.minimum.accumulate(values[order]).clip(0)
    last = max(int(np.sum(values > _FAINT * any_payment)), 1)
    if np.isinf(severity.layer[1]) and amounts[last - 1] < upper:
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
