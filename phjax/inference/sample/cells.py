"""Claims as a table: for each cell of like risks and each piece, how many ended and were at risk.

The log-likelihood of a piecewise Pareto law needs no more: it is Σ ends · log index − exposure ·
index, where a claim's exposure is the length in log y of its way through the piece.
"""

import dataclasses
from typing import NamedTuple

import numpy as np

from phjax.data.claims import Claims
from phjax.data.summary import DataSummary
from phjax.inference.sample.shrinkage import Expansion
from phjax.inference.sample.sizes import log_excesses
from phjax.models.flexible_tail.features import Features
from phjax.models.flexible_tail.pieces import SEEN, Pieces, pieces_of
from phjax.models.flexible_tail.prior import middles
from phjax.models.flexible_tail.regression import TailRegression, location_and_spread
from phjax.models.flexible_tail.risk_prior import nodes_for

_FURTHEST = 200.0  # of a residual whose exponential is taken
_ROOM = 0.5  # below the least residual, where the law begins
_ROWS = 20_000  # claims whose exposures are held at once
_EDGE = 1e-9  # a claim that made a cut belongs below it, whatever the rounding


class Cells(NamedTuple):
    """Arrays with a row for each cell, those whose claims go furthest first.

    Only the first `reach[piece]` cells have a claim that gets as far as the piece. `offset` is the
    part of the log-likelihood that turns on the sizes alone.
    """

    features: np.ndarray
    ends: np.ndarray
    exposures: np.ndarray
    reach: np.ndarray
    offset: float

    def tempered(self, power: float) -> "Cells":
        """With the likelihood raised to a power."""
        return self._replace(
            ends=power * self.ends, exposures=power * self.exposures, offset=power * self.offset
        )

    def likelihood(self, logs: np.ndarray, variances: np.ndarray) -> Expansion:
        """In expectation, over normal log indices."""
        expected = self.exposures * np.exp(np.minimum(logs + variances / 2, _FURTHEST))
        return np.sum(self.ends * logs - expected), self.ends - expected, expected

    def crude(self) -> np.ndarray:
        """Each piece's log index from its own claims; beyond them, that of the last."""
        seen = int(np.count_nonzero(self.reach))
        logs = np.log((self.ends.sum(0)[:seen] + 0.1) / self.exposures.sum(0)[:seen])
        return np.pad(logs, (0, self.reach.size - seen), "edge")


def residuals(
    claims: Claims, columns: np.ndarray, start: float, features: Features, size: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Of each claim, and of its deductible."""
    location, spread = map(np.asarray, location_and_spread(features, size, columns))
    logs, entries = log_excesses(claims, start)
    return (logs - location) / spread, (entries - location) / spread


def cut_up(
    claims: Claims, columns: np.ndarray, summary: DataSummary, features: Features, size: np.ndarray
) -> tuple[TailRegression, Pieces] | None:
    """The model for claims on no atom, and the pieces of their residuals; None if they are few."""
    ends, entries = residuals(claims, columns, summary.start, features, size)
    late = np.isfinite(entries).any()
    pooled = Claims(
        np.exp(ends.clip(-_FURTHEST, _FURTHEST)),
        censored=~claims.exact,
        weights=claims.weights,
        truncated_below=np.exp(entries.clip(max=_FURTHEST)) if late else None,
    )
    plain = dataclasses.replace(summary, start=0.0, atoms=np.zeros(0), shares=np.zeros(0))
    if (pieces := pieces_of(pooled, plain, {})) is None:
        return None
    cuts = np.log(np.asarray(pieces.layout.knots)[pieces.free[:SEEN].argmax() :]) + _EDGE
    lengths = np.exp(pieces.rough[pieces.free][: cuts.size - 1]) * np.diff(cuts)
    tail = middles(pieces)
    depths = np.append((np.cumsum(lengths) - lengths / 2)[: pieces.free.sum() - tail.size], tail)
    cuts[0] = min(cuts[0], ends.min()) - _ROOM
    atoms, cuts, depths = (tuple(x.tolist()) for x in (summary.atoms, cuts, depths))
    nodes = nodes_for(features, depths[-1])
    step = float(pieces.layout.step)
    name = f"flexible tails, {'scaled to each risk' if size[1:].any() else 'at fixed amounts'}"
    start = float(summary.start)
    return TailRegression(name, features, start, atoms, cuts, depths, nodes, step), pieces


def cells_of(claims: Claims, columns: np.ndarray, model: TailRegression, size: np.ndarray) -> Cells:
    """The table of claims that are on no atom."""
    features = model.features
    seen = len(model.cuts) - 1
    ends = residuals(claims, columns, model.start, features, size)[0]
    pieces = (np.searchsorted(model.cuts, ends) - 1).clip(0, seen - 1)
    distinct, cells = np.unique(features.rounded(columns), axis=0, return_inverse=True)
    counts, exposures = np.zeros((2, len(distinct), len(model.depths)))
    events = claims.weights * claims.exact
    np.add.at(counts, (cells, pieces), events)

    below = np.zeros(len(claims)) if claims.truncated_below is None else claims.truncated_below
    with np.errstate(divide="ignore"):
        spans = np.log(np.array([below, claims.losses]) / (model.start or 1.0))[..., None]
    total = 0.0
    for first in range(0, len(claims), _ROWS):
        rows = slice(first, first + _ROWS)
        knots = model.log_knots(*location_and_spread(features, size, columns[rows]))
        ways = np.minimum(spans[1, rows], knots[:, 1:]) - np.maximum(spans[0, rows], knots[:, :-1])
        offsets = np.asarray(model.offsets(knots, size))[:, :seen]
        total += events[rows] @ offsets[np.arange(len(offsets)), pieces[rows]]
        speeds = claims.weights[rows, None] * np.exp(offsets)
        np.add.at(exposures[:, :seen], cells[rows], ways.clip(0) * speeds)

    last = np.zeros(len(distinct), int)
    np.maximum.at(last, cells, pieces)
    order = np.argsort(-last, kind="stable")
    reached = last[order, None] >= np.arange(len(model.depths))
    rows = np.asarray(features(distinct[order]))
    return Cells(rows, counts[order], exposures[order] * reached, reached.sum(0), float(total))
