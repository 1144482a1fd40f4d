"""Cutting the range of the claims into the pieces of a piecewise Pareto law.

Cuts are placed by *depth*, −log P(Y > y), so that they need no threshold and no unit. The median
has depth 0.69, and the 99.5% quantile 5.3.
"""

from typing import NamedTuple

import numpy as np

from phjax.data.claims import Claims
from phjax.data.empirical import risk_table
from phjax.data.summary import DataSummary
from phjax.data.terms import Points, Terms, padded
from phjax.distributions.classical.piecewise import PiecewisePareto
from phjax.distributions.combinators.mixture import WithAtoms
from phjax.distributions.core.base import Distribution
from phjax.distributions.core.ranges import assemble
from phjax.numerics.logspace import TINY
from phjax.numerics.tracing import Values, namespace

FEWEST_AMOUNTS = 20  # distinct losses or bins
# The body is cut at these shares of the claims, and the tail, from the median on, at depths whose
# steps lengthen as the claims thin out. The last of those is reached by one claim in 70 million.
_BODY_SHARES = np.array([0.1, 0.3, 1, 2, 3.5, 5, 7.5, 10, 15, 20, 25, 30, 35, 40, 45]) / 100
_TAIL_DEPTHS = np.log(2) + np.append(0.0, np.cumsum(0.1 + 0.025 * np.arange(34)))
# The fewest in a piece of the body, which borrows nothing from its neighbours. The margin keeps the
# rounding of fractional weights, and so the order of the rows, from moving a cut.
_BODY_CLAIMS = 8 - 1e-6
_SLIVER = 0.05  # of the median piece: a narrower one is a cluster of round amounts, not a slope
SEEN = _BODY_SHARES.size + _TAIL_DEPTHS.size + 1  # pieces, up to the largest claim
# Past the largest claim the law goes on bending for these pieces, to ten times as rare a loss, or
# to the 1-in-2,000 loss if that is further. One last piece is its limit.
UNSEEN = 4
_LEAST_REACH = np.log(10)
_LEAST_DEPTH = np.log(2000)
PIECES = SEEN + UNSEEN + 1


class Layout(NamedTuple):
    """The knots up to the largest claim, the depth of each piece beyond it, and the atoms."""

    knots: Values
    step: np.ndarray
    atoms: np.ndarray

    def law(self, u: Values) -> Distribution:
        """The law whose log indices, and then the log odds of whose atoms, are `u`.

        Leading axes of `u` and the knots, which must be the same, make stacked laws.
        """
        xp = namespace(u, self.knots)
        indices = xp.exp(u[..., :PIECES])
        widths = xp.minimum(self.step / indices[..., SEEN:-1], 100.0)  # a knot must fit in a float
        beyond = self.knots[..., -1:] * xp.exp(xp.cumsum(widths, -1))
        knots = xp.concatenate([self.knots, beyond], -1)
        law = assemble(PiecewisePareto, knots=knots, indices=indices)
        if not self.atoms.size:
            return law
        odds = xp.exp(u[..., PIECES:])
        masses = odds / (1 + odds.sum(-1, keepdims=True))
        return assemble(
            WithAtoms, law=law, points=xp.broadcast_to(self.atoms, masses.shape), masses=masses
        )


class Pieces(NamedTuple):
    """A layout, with what the claims say of it. Spare pieces come first, and are empty.

    Attributes:
        layout: In the claims' unit. The fitters' unit is the summary's, as it is for `terms`.
        depths: At both ends of each piece of the tail, which are the last pieces; the limit apart.
        rough: A first guess at `u`, from each piece's own claims.
        free: Which entries of `u` belong to a piece that is not empty, or to an atom.
        terms: The likelihood's terms, with one point for the claims in each piece.
    """

    layout: Layout
    summary: DataSummary
    depths: np.ndarray
    rough: np.ndarray
    free: np.ndarray
    terms: Terms

    @property
    def standard_layout(self) -> Layout:
        """The layout in the summary's unit."""
        knots, step, atoms = self.layout
        return Layout(self.summary.standard(knots), step, self.summary.standard(atoms))


def pieces_of(claims: Claims, summary: DataSummary, terms: Terms) -> Pieces | None:
    """The pieces for claims with these standard terms; None if they have too few amounts."""
    smooth = claims[(claims.weights > 0) & ~(claims.exact & np.isin(claims.losses, summary.atoms))]
    # A claim that is known only to lie in a bin counts at its top, so that no cut divides a bin.
    amounts, events, at_risk = risk_table(smooth, place_in_bin=1.0)
    if amounts.size < FEWEST_AMOUNTS:
        return None
    depths = np.cumsum(events / at_risk)
    counts = np.cumsum(events)
    body, tail = _cuts(amounts, depths, counts)
    cuts = np.append(body, tail).astype(int)
    knots = amounts[cuts]
    depths = np.append(0.0, depths[cuts])

    # The law begins one typical gap below the smallest claim, and ends no piece short of a limit.
    gap = np.log(amounts[max(cuts[0], 1)] / amounts[0]) / max(cuts[0], 1)
    knots = np.append(max(summary.start, amounts[0] * np.exp(-gap)), knots)
    rough = np.log(np.diff(depths) / np.log(knots[1:] / knots[:-1]))
    knots[-1] = max(knots[-1], smooth.losses.max())

    step = max(_LEAST_REACH, _LEAST_DEPTH - depths[-1]) / UNSEEN
    depths = np.append(depths[body.size + 1 :], depths[-1] + step * np.arange(1, UNSEEN + 1))
    spare = SEEN - rough.size
    odds = summary.shares / (1 - summary.shares.sum())
    rough = np.append(np.pad(rough, (spare, UNSEEN + 1), "edge"), np.log(odds))
    return Pieces(
        Layout(np.pad(knots, (spare, 0), "edge"), np.asarray(step), summary.atoms),
        summary,
        depths,
        rough,
        np.arange(rough.size) >= spare,
        {
            kind: _condensed(kind, points, *map(summary.standard, (knots, summary.atoms)))
            for kind, points in terms.items()
        },
    )


def _cuts(
    amounts: np.ndarray, depths: np.ndarray, counts: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Which amounts end the pieces below the median, and which is the median or ends one above."""
    last = amounts.size - 1
    # If limits hide the median, the tail is the upper half of the amounts that are known.
    first = min(int(np.searchsorted(depths, _TAIL_DEPTHS[0])), last - FEWEST_AMOUNTS // 2)
    tail = np.unique([first, *np.searchsorted(depths, _TAIL_DEPTHS).clip(first, last), last])
    widths = np.diff(np.log(amounts[tail]))
    wide = widths >= _SLIVER * np.median(widths)
    tail = np.append(tail[:-1][np.append(True, wide[:-1] & (wide[1:] | wide[-1]))], last)

    body = []
    counted = 0.0
    for cut in np.searchsorted(depths, -np.log1p(-_BODY_SHARES)).clip(0, first):
        if min(counts[cut] - counted, counts[first] - counts[cut]) >= _BODY_CLAIMS:
            body.append(cut)
            counted = counts[cut]
    return np.array(body, int), tail


def _condensed(kind: str, points: Points, knots: np.ndarray, atoms: np.ndarray) -> Points:
    """A sum with one point for each piece, padded to a size that many files share.

    Within a piece the log density and log survival are linear in log y, so the mean of log y stands
    for all the points. Atoms, and terms of opposite sign, are kept apart.
    """
    if kind != "between":
        edges = np.union1d(knots, [*atoms, *np.nextafter(atoms, -np.inf)])
        groups = 2 * np.searchsorted(edges, points.y) + (points.weight > 0)
        order = np.argsort(groups, kind="stable")
        starts = np.flatnonzero(np.diff(groups[order], prepend=-1))
        weight = points.weight[order]
        y = points.y[order]
        totals = np.add.reduceat(weight, starts)
        means = np.exp(np.add.reduceat(weight * np.log(y.clip(TINY)), starts) / totals)
        ends = np.minimum.reduceat(y, starts), np.maximum.reduceat(y, starts)
        points = Points(totals, means.clip(*ends))
    return padded(points, max(64, 1 << (points.y.size - 1).bit_length()))
