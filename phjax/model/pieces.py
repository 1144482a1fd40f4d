"""Cutting the range of the claims into the pieces of a piecewise Pareto law.

Cuts are placed by *depth*, −log P(Y > y), so that they need no threshold and no unit. The median
has depth 0.69, and the 99.5% quantile 5.3.
"""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from phjax._numerics.logspace import TINY
from phjax.data.claims import Claims
from phjax.data.empirical import risk_table
from phjax.distributions.base import Distribution, assemble
from phjax.distributions.mixture import WithAtoms
from phjax.distributions.piecewise import PiecewisePareto
from phjax.model.outline import Outline
from phjax.model.terms import Points, Terms, padded

FEWEST_AMOUNTS = 20  # distinct losses or bins
# The body is cut at these shares of the claims, and the tail, from the median on, at depths whose
# steps lengthen as the claims thin out. The last of those is reached by one claim in 70 million.
_BODY_SHARES = np.array([0.1, 0.3, 1, 2, 3.5, 5, 7.5, 10, 15, 20, 25, 30, 35, 40, 45]) / 100
_TAIL_DEPTHS = np.log(2) + np.append(0.0, np.cumsum(0.1 + 0.025 * np.arange(34)))
_BODY_CLAIMS = 8  # the fewest in a piece of the body, which borrows nothing from its neighbours
_SLIVER = 0.05  # of the median piece: a narrower one is a cluster of round amounts, not a slope
SEEN = _BODY_SHARES.size + _TAIL_DEPTHS.size + 1  # pieces, up to the largest claim
# Past the largest claim the law goes on bending for these pieces, to ten times as rare a loss, or
# to the 1-in-2,000 loss if that is further. One last piece is its limit.
UNSEEN, _LEAST_REACH, _LEAST_DEPTH = 4, np.log(10), np.log(2000)
PIECES = SEEN + UNSEEN + 1


class Layout(NamedTuple):
    """The knots up to the largest claim, the depth of each piece beyond it, and the atoms."""

    knots: np.ndarray
    step: np.ndarray
    atoms: np.ndarray

    def law(self, u: Array) -> Distribution:
        """The law whose log indices, and then the log odds of whose atoms, are `u`."""
        indices = jnp.exp(u[:PIECES])
        widths = jnp.minimum(self.step / indices[SEEN:-1], 100.0)  # a knot must fit in a float
        knots = jnp.append(self.knots, self.knots[-1] * jnp.exp(jnp.cumsum(widths)))
        law = assemble(PiecewisePareto, knots=knots, indices=indices)
        if not self.atoms.size:
            return law
        odds = jnp.exp(u[PIECES:])
        return assemble(WithAtoms, law=law, points=self.atoms, masses=odds / (1 + odds.sum()))


class Pieces(NamedTuple):
    """A layout, with what the claims say of it. Spare pieces come first, and are empty.

    Attributes:
        layout: In the claims' unit. The fitters' unit is the outline's, as it is for `terms`.
        depths: At both ends of each piece of the tail, which are the last pieces; the limit apart.
        rough: A first guess at `u`, from each piece's own claims.
        free: Which entries of `u` belong to a piece that is not empty, or to an atom.
        terms: The likelihood's terms, with one point for the claims in each piece.
    """

    layout: Layout
    outline: Outline
    depths: np.ndarray
    rough: np.ndarray
    free: np.ndarray
    terms: Terms

    @property
    def standard_layout(self) -> Layout:
        """The layout in the outline's unit."""
        knots, step, atoms = self.layout
        return Layout(self.outline.standard(knots), step, self.outline.standard(atoms))


def pieces_of(claims: Claims, outline: Outline, terms: Terms) -> Pieces | None:
    """The pieces for claims with these standard terms; None if they have too few amounts."""
    smooth = claims[(claims.weights > 0) & ~(claims.exact & np.isin(claims.losses, outline.atoms))]
    # A claim that is known only to lie in a bin counts at its top, so that no cut divides a bin.
    amounts, events, at_risk = risk_table(smooth, place_in_bin=1.0)
    if amounts.size < FEWEST_AMOUNTS:
        return None
    depths, counts = np.cumsum(events / at_risk), np.cumsum(events)
    body, tail = _cuts(amounts, depths, counts)
    cuts = np.append(body, tail).astype(int)
    knots, depths = amounts[cuts], np.append(0.0, depths[cuts])

    # The law begins one typical gap below the smallest claim, and ends no piece short of a limit.
    gap = np.log(amounts[max(cuts[0], 1)] / amounts[0]) / max(cuts[0], 1)
    knots = np.append(max(outline.start, amounts[0] * np.exp(-gap)), knots)
    rough = np.log(np.diff(depths) / np.log(knots[1:] / knots[:-1]))
    knots[-1] = max(knots[-1], smooth.losses.max())

    step = max(_LEAST_REACH, _LEAST_DEPTH - depths[-1]) / UNSEEN
    depths = np.append(depths[body.size + 1 :], depths[-1] + step * np.arange(1, UNSEEN + 1))
    spare = SEEN - rough.size
    odds = outline.shares / (1 - outline.shares.sum())
    rough = np.append(np.pad(rough, (spare, UNSEEN + 1), "edge"), np.log(odds))
    return Pieces(
        Layout(np.pad(knots, (spare, 0), "edge"), np.asarray(step), outline.atoms),
        outline,
        depths,
        rough,
        np.arange(rough.size) >= spare,
        {
            kind: _condensed(kind, points, *map(outline.standard, (knots, outline.atoms)))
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

    body, counted = [], 0.0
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
        weight, y = points.weight[order], points.y[order]
        totals = np.add.reduceat(weight, starts)
        means = np.exp(np.add.reduceat(weight * np.log(y.clip(TINY)), starts) / totals)
        ends = np.minimum.reduceat(y, starts), np.maximum.reduceat(y, starts)
        points = Points(totals, means.clip(*ends))
    return padded(points, max(64, 1 << (points.y.size - 1).bit_length()))
