"""Placing the knots of a piecewise Pareto model.

They are some of the flexible tails' knots. Those tails lean on a prior, and can have a piece for
one claim. A model is also fitted by maximum likelihood, so each of its pieces must hold enough
claims to fix a slope.
"""

import dataclasses
from typing import NamedTuple

import jax
import numpy as np

from phjax._errors import InputError
from phjax.data.claims import Claims
from phjax.data.empirical import as_points, risk_table
from phjax.data.summary import DataSummary
from phjax.models.core.design import Design
from phjax.models.flexible_tail.pieces import FEWEST_AMOUNTS, pieces_of

# Pieces begin near these depths among the claims that were seen: from the 2% quantile to the
# 1-in-5,000 claim.
_DEPTHS = np.array([0.02, 0.1, 0.3, 0.69, 1.3, 2.1, 3.0, 4.1, 5.4, 6.9, 8.5])
MOST_PIECES = _DEPTHS.size + 1
_FEWEST_CLAIMS = 15 - 1e-6  # in a piece. The margin is for the rounding of fractional weights.
_ROUNDING = 0.2  # of the median piece's width
# In roundings: the width below which a slope is lost between its two corners; and how far below a
# truncation point the first corner lies, so that it does not bend the law above that point.
_NARROWEST = 2.5
_CLEARANCE = 8.0
_RIDGE = 1e-6  # for the least squares, in which groups repeat the constant


class Knots(NamedTuple):
    """A clock's knots and rounding; slopes to start from; and each piece's share of the claims."""

    amounts: np.ndarray
    rounding: float
    slopes: np.ndarray
    shares: np.ndarray


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True, eq=False)
class KnottedSummary(DataSummary):
    """A summary that also holds the knots which the claims settle."""

    knots: Knots | None = None


def with_knots(summary: DataSummary, claims: Claims, design: Design | None) -> KnottedSummary:
    """The summary of these claims, with knots for the reference risk's law."""
    claims = claims[(claims.weights > 0) & ~(claims.exact & np.isin(claims.losses, summary.atoms))]
    if design and "scale" in design.fixed + design.varying:
        claims = _of_reference_size(claims, design)
    return KnottedSummary(**vars(summary), knots=_placed(claims, summary))


def _of_reference_size(claims: Claims, design: Design) -> Claims:
    """The claims less what acts on their scale, by least squares on the logs."""
    columns = design.matrix(claims.covariates)
    groups = columns[:, -1:] == np.arange(len(design.sizes))
    parts = [columns[:, : len(design.names)]] * ("scale" in design.fixed)
    x = np.hstack(parts + [groups] * ("scale" in design.varying), dtype=float)
    amounts = as_points(claims)[0]
    weights = claims.weights * (amounts > 0)
    logs = np.log(np.where(amounts > 0, amounts, 1.0))
    centred = x - np.average(x, 0, weights)
    gram = (centred.T * weights) @ centred + _RIDGE * weights.sum() * np.eye(x.shape[1])
    scales = np.exp(x @ np.linalg.solve(gram, (centred.T * weights) @ logs))
    names = "losses", "upper", "truncated_below", "truncated_above"
    given = {name: getattr(claims, name) for name in names}
    return claims.replace(
        **{k: column / scales for k, column in given.items() if column is not None}
    )


def _placed(claims: Claims, summary: DataSummary) -> Knots:
    none = np.zeros(0)
    start = claims._start
    pieces = pieces_of(
        claims, dataclasses.replace(summary, start=start, atoms=none, shares=none), {}
    )
    if pieces is None:
        raise InputError(
            f"A piecewise Pareto law needs {FEWEST_AMOUNTS} distinct amounts or bins to place its "
            "knots, and these claims have fewer. Use another family, or give the knots: "
            "Model(PiecewiseParetoClock(knots, slopes, rounding), phases)."
        )
    edges = np.unique(pieces.layout.knots)
    amounts, events, at_risk = risk_table(claims, place_in_bin=1.0)
    reached = np.append(0, np.searchsorted(amounts, edges[1:], "right"))
    counts, depths = (np.append(0.0, np.cumsum(x))[reached] for x in (events, events / at_risk))
    logs = np.log(edges)

    shares = -np.expm1(-_DEPTHS)[:, None]
    wanted = np.abs(counts / counts[-1] - shares).argmin(1)
    kept = _spaced(wanted, counts, logs, 0.0)
    rounding = _ROUNDING * float(np.median(np.diff(logs[kept])))
    kept = _spaced(wanted, counts, logs, _NARROWEST * rounding)
    knots = edges[kept[:-1]]
    if knots[0] < start * np.exp(rounding):
        knots[0] = start * np.exp(-_CLEARANCE * rounding)
    slopes = np.diff(depths[kept]) / np.diff(logs[kept])
    return Knots(knots, rounding, slopes, np.diff(counts[kept]) / counts[-1])


def _spaced(wanted: np.ndarray, counts: np.ndarray, logs: np.ndarray, width: float) -> list[int]:
    """The first and last edge, and those wanted between that leave every piece large enough.

    The last piece fixes the tail index, and holds the square root of the number of claims or more.
    """
    kept = [0]
    fewest_in_last = max(_FEWEST_CLAIMS, np.sqrt(counts[-1]) - 1e-6)
    for edge in wanted.tolist():
        is_full = counts[edge] - counts[kept[-1]] >= _FEWEST_CLAIMS
        is_wide = min(logs[edge] - logs[kept[-1]], logs[-1] - logs[edge]) >= width
        if is_full and is_wide and counts[-1] - counts[edge] >= fewest_in_last:
            kept.append(edge)
    return [*kept, counts.size - 1]
