"""Whether a law has put a spike on an amount that claims share, as rounded claims do.

A density's likelihood has no bound there, so such a law wins on any score and means nothing.
"""

import numpy as np

from phjax.data.claims import Claims
from phjax.data.ties import ties_of
from phjax.diagnostics.tail_check import HasSurvival

SPIKE = "it has a spike on tied claims"
# The ends of a tie's cell and of the cell's core, in widths of the cell.
_EDGES = np.array([-0.5, -0.125, 0.125, 0.5])
_IN_THE_CORE = 0.6  # the share of its cell's probability that makes a spike; a flat law has 0.25


class SpikeJudge:
    """The test, for the heaviest ties that are not atoms. It reads a law at `size` amounts."""

    def __init__(self, claims: Claims, atoms: np.ndarray, size: int) -> None:
        amounts, counts, widths = ties_of(claims, atoms)
        heaviest = np.argsort(-counts, kind="stable")[: size // _EDGES.size]
        self.edges = amounts[heaviest, None] + widths[heaviest, None] * _EDGES
        self.size = size
        self.n = claims.n

    def __call__(self, law: HasSurvival) -> bool:
        if not self.edges.size:
            return False
        logs = np.asarray(law.log_sf(np.resize(self.edges, self.size)))[: self.edges.size]
        left, core, right = -np.diff(np.exp(logs).reshape(self.edges.shape)).T
        return bool(((core > _IN_THE_CORE * (left + core + right)) & (core * self.n > 0.5)).any())
