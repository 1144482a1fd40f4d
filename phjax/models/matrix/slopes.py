"""The builder of a piecewise Pareto model's clocks."""

import equinox as eqx

from phjax.distributions.clocks import Clock
from phjax.distributions.core.ranges import assemble
from phjax.distributions.piecewise_clock import PiecewiseParetoClock
from phjax.models.core.space import Vector
from phjax.numerics.tracing import namespace


class SlopesBuilder(eqx.Module):
    """As `ClockBuilder`. The entries are the logs of all the slopes but one, which is 1.

    Attributes:
        pieces: Marks, in a row for each entry, the pieces whose slope it is. Spare entries, which
            are −inf, have none.
        shares: The share of the claims in each entry's piece.
    """

    knots: Vector
    rounding: Vector
    pieces: Vector
    shares: Vector

    def __call__(self, entries: Vector) -> tuple[Clock, float]:
        xp = namespace(entries)
        slopes = xp.exp(xp.where(xp.isneginf(entries), 0.0, entries) @ self.pieces)
        fields = {"knots": self.knots, "slopes": slopes, "rounding": self.rounding}
        return assemble(PiecewiseParetoClock, **fields), 1.0
