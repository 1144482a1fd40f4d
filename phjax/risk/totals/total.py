"""A period's total on an even grid, by FFT, and the refinement of such grids.

Every price, and every figure of an aggregate that is not simulated, is read from these curves.
"""

import functools
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple, TypeVar, cast

import numpy as np

from phjax.numerics.tracing import Values, namespace
from phjax.risk.frequency.counts import Counts
from phjax.risk.totals import lattice
from phjax.risk.totals.jumps import Jumps
from phjax.risk.totals.severity import Severity
from phjax.runtime.threads import in_parallel, progress

Figures = TypeVar("Figures", float, np.ndarray)
_CELLS_AT_ONCE = 1 << 16  # over all the draws in one call; more fall out of the cache
_NEGLIGIBLE_DEPTH = 70.0  # −log of a probability that is taken as 0
_NO_RANGES = np.zeros((0, 2))


class Grid(NamedTuple):
    """`size` cells of width `step`, of which those from number `first` on are wanted.

    They start `shift` cells above 0, and the total must have no mass below that.
    """

    step: float
    size: int
    first: int = 0
    shift: int = 0

    @property
    def edges(self) -> np.ndarray:
        return self.step * np.arange(self.shift + self.first, self.shift + self.size + 1.0)


class Curve(NamedTuple):
    """The chance of a larger total, averaged over some draws.

    Attributes:
        above_zero: The chance of any payment.
        edges: The ends of the cells.
        tail: The mean of that chance over each cell.
        areas: Each draw's integral of it, over each of the ranges asked for.
    """

    above_zero: float
    edges: np.ndarray
    tail: Values
    areas: Values

    @property
    def step(self) -> float:
        """The width of the first cell."""
        return self.edges[1] - self.edges[0]

    def points(self) -> tuple[np.ndarray, np.ndarray]:
        """0 and the middle of each cell, and the chance of a larger total at each."""
        middles = (self.edges[:-1] + self.edges[1:]) / 2
        return np.append(0.0, middles), np.append(self.above_zero, self.tail)

    def quantile(self, level: float) -> float:
        """The amount at which the curve falls to 1 − level."""
        amounts, tail = self.points()
        i = int(np.searchsorted(-tail, level - 1))
        beside = slice(max(i - 1, 0), i + 1)
        return float(np.interp(level - 1, -tail[beside], amounts[beside]))

    def moment(self, order: int, lower: float, upper: float) -> Values:
        """A moment of min(max(total − lower, 0), upper − lower), as far as the cells hold it."""
        return self.tail @ np.diff((self.edges.clip(lower, upper) - lower) ** order)


def widths(edges: np.ndarray, ranges: np.ndarray) -> np.ndarray:
    """How much of each cell (a row) lies in each range (a column)."""
    return np.diff(edges[:, None].clip(*ranges.T), axis=0)


def compound(counts: Counts, gap: Values, log_shift: np.ndarray | float = 0.0) -> Values:
    """1 − pgf of the total, from 1 − pgf of a payment. The pgf is divided by exp(log_shift)."""
    log_pgf = counts._log_pgf(gap) - log_shift
    return -namespace(log_pgf).expm1(log_pgf)


@dataclass
class Total:
    """The sum of a period's payments, under each draw of the parameters.

    The `method` "asymptotic" takes it to be its one largest claim, and "discard" to be the light
    claims and at most one heavy claim. Any other takes it as it is.
    """

    severity: Severity
    counts: Counts
    method: str = "exact"

    @property
    def draws(self) -> np.ndarray:
        return np.arange(self.severity.count)

    @functools.cached_property
    def mean_count(self) -> float:
        """The mean number of claims, over all the draws."""
        return float(np.mean(self.counts.mean))

    def moments(self, exact: bool) -> tuple[Values, Values]:
        """Each draw's mean and variance."""
        first, second = self.severity.moments(exact).T
        xp = namespace(first)
        counts = self.counts
        square = xp.where(xp.isinf(second), 0.0, first) ** 2
        variance = counts.mean * xp.maximum(second - square, 0.0) + counts.variance * square
        return counts.mean * first, variance

    @functools.cached_property
    def above_zero(self) -> np.ndarray:
        """The chance of any payment, under each draw."""
        share, parts = self.severity.parts(self.draws, self.severity.typical)
        reached = (part.values[:, :1] for part in parts)
        return np.real(self._combined(self.draws, share, 0.0, *reached))[:, 0]

    @functools.cached_property
    def jumps(self) -> list[Jumps]:
        """The periods in which every payment is an atom, under each draw."""
        return [self.severity.jumps(draw, self.counts._at(draw)) for draw in self.draws]

    def floor(self, draw: int) -> tuple[float, float]:
        """An amount that the total all but surely passes, and how far below the usual total it is.

        By Chernoff's bound, P(total < a) ≤ exp(θa)·E exp(−θ·total) for any θ > 0.
        """
        typical = self.severity.typical
        counts = self.counts._at(draw)
        (claim,) = self.severity.parts(draw, typical * counts.mean)[1]
        theta = np.geomspace(1e-3, 1e3, 60) / (typical * counts.mean**0.5)
        gaps = theta * (np.exp(-np.outer(theta, claim.knots[1:])) @ -np.diff(claim.areas))
        bounds = (-np.real(counts._log_pgf(gaps)) - _NEGLIGIBLE_DEPTH) / theta
        return max(float(bounds.max()), 0.0), 2 * _NEGLIGIBLE_DEPTH / float(theta[bounds.argmax()])

    def _combined(
        self, draws: np.ndarray, heavy_share: Values, log_shift: np.ndarray | float, *gaps: Values
    ) -> Values:
        """1 − pgf of the total by this method, from 1 − pgf of each part of the severity."""
        counts = self.counts._at(draws)
        if self.method == "asymptotic":
            return counts.mean * gaps[0]
        if self.method != "discard":
            return compound(counts, gaps[0], log_shift)
        light, heavy = gaps
        share = heavy_share[:, None]
        of_light = compound(counts, (1 - share) * light)
        return of_light + (1 - of_light) * compound(counts, share) * heavy

    def _tails(self, draws: np.ndarray, grid: Grid) -> Values:
        """The chance of a larger total in each wanted cell, with a row for each draw."""
        share, parts = self.severity.parts(draws, grid.step * grid.size)
        payments = [part.averages(grid.step, grid.size) for part in parts]
        log_shift = grid.shift and grid.shift * lattice.log_frequencies(lattice.PADDING * grid.size)
        combine = functools.partial(self._combined, draws, share, log_shift)
        if self.method == "asymptotic":  # it is linear, so it needs no FFT
            return combine(*payments)[:, grid.first :]
        return lattice.compound_tail(combine, payments, lattice.PADDING)[:, grid.first :]

    def curve(self, draws: np.ndarray, grid: Grid, ranges: np.ndarray = _NO_RANGES) -> Curve:
        """The curve under these draws. `ranges` has a row (from, to) for each area to keep."""
        self.severity.parts(0, grid.step * grid.size)  # read once, before the threads share it
        edges = grid.edges
        batch = max(_CELLS_AT_ONCE // grid.size, 1)
        in_ranges = widths(edges, ranges)

        def of_batch(start: int) -> tuple[Values, Values]:
            progress()
            tails = self._tails(draws[start : start + batch], grid)
            return tails.sum(0), tails @ in_ranges

        sums, areas = zip(*in_parallel(of_batch, range(0, draws.size, batch)), strict=True)
        above_zero = min(float(self.above_zero[draws].mean()), 1.0)
        tail = np.minimum.accumulate(np.clip(sum(sums) / draws.size, 0, above_zero))
        return Curve(above_zero, edges, tail, np.concatenate(areas))


class Refinement(NamedTuple):
    """Cells grow from `first` by a factor, until figures settle to a relative `tolerance`."""

    first: int
    growth: int
    most: int
    tolerance: float

    def run(
        self, figures_on: Callable[[int], tuple[Figures, float]], noise: float = 0.0
    ) -> tuple[Figures, Figures, int]:
        """The last figures, their error, and the number of cells that gave them.

        Args:
            figures_on: From a number of cells, the figures and any error that a change would hide.
            noise: An absolute error that is allowed too; for a figure of about 0, in each cell.
        """
        cells = self.first
        value = figures_on(self.first)[0]
        while True:
            cells = self.growth * cells
            before = value
            value, hidden = figures_on(cells)
            error = cast(Figures, np.maximum(abs(value - before), hidden))
            allowed = self.tolerance * abs(value) + noise * (1 + cells * (value < 1e-12))
            if np.all(error <= allowed) or cells >= self.most:
                return value, error, cells
