"""The clock of a piecewise Pareto law."""

from typing import ClassVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from phjax._errors import InputError
from phjax.distributions.clocks import Clock
from phjax.distributions.core import checks
from phjax.distributions.core.batching import batch_shape
from phjax.numerics.broken_line import BrokenLine, heights_of, masked, piece_of
from phjax.numerics.chain import Chain
from phjax.numerics.rounded_line import RoundedLine


class PiecewiseParetoClock(Clock):
    """A clock that is a broken line against log y. One phase gives a piecewise Pareto law.

    It is 0 at the first knot, where the law begins. From `knots[j]` to the next knot it gains
    `slopes[j]` for each unit of log y, and the last piece has no end. The tail index is the last
    slope × T's decay rate. The density jumps at each knot, which belongs to the piece below it.

    Args:
        knots: Amounts above 0 that do not fall, in the claims' unit. Leading axes make a batch.
        slopes: A finite number above 0 for each knot. With one phase of rate 1, each is the Pareto
            index of its piece.
        rounding: A width in log y, above 0, that rounds the corners: at each knot the slope then
            moves to its next value along a logistic curve of this scale. The density is smooth,
            and the law reaches down to 0. By default the corners are sharp.

    Example:
        >>> import phjax
        >>> clock = phjax.PiecewiseParetoClock([100.0, 1000.0], [1.0, 2.0])
        >>> law = phjax.IPH([1.0], [[-1.0]], clock)
        >>> round(float(law.sf(10_000.0)), 6), float(law.tail_index())
        (0.001, 2.0)
    """

    knots: Array
    slopes: Array
    rounding: Array | None
    _ranks: ClassVar = {"knots": 1, "slopes": 1}

    def __init__(
        self, knots: checks.Numbers, slopes: checks.Numbers, rounding: checks.Numbers | None = None
    ) -> None:
        self.knots = checks.positive("knots", knots)
        self.slopes = checks.positive("slopes", slopes)
        self.rounding = None if rounding is None else checks.positive("rounding", rounding)
        if self.knots.shape[-1:] in ((), (0,)) or self.knots.shape[-1:] != self.slopes.shape[-1:]:
            raise InputError(
                f"knots has shape {self.knots.shape}, and slopes {self.slopes.shape}. Give a "
                "vector of knots, and the slope of the piece that begins at each."
            )
        batch_shape(self)
        if not checks.is_traced(self.knots) and (falls := np.diff(self.knots) < 0).any():
            fallen = np.asarray(self.knots)[..., 1:][falls][0]
            raise InputError(f"The knot {fallen:g} is below the one before it. Give them in order.")

    def _in_range(self) -> Array:
        values = jnp.concatenate([jnp.ravel(leaf) for leaf in jax.tree.leaves(self)])
        return jnp.all((values > 0) & (values < jnp.inf)) & jnp.all(jnp.diff(self.knots) >= 0)

    def _units(self) -> dict[str, int]:
        return {"knots": 1, "slopes": 0, "rounding": 0}

    def _sharp(self) -> BrokenLine:
        return BrokenLine(self.knots, self.slopes, heights_of(self.knots, self.slopes), masked)

    def _rounded(self) -> RoundedLine | None:
        if self.rounding is None:
            return None
        return RoundedLine(self.knots, self.slopes, self.rounding)

    def _kinks(self) -> Array:
        """Rounded corners count too, since they may be too narrow for quadrature to find."""
        return self(self.knots[1:])

    def __call__(self, y: Array) -> Array:
        y = jnp.asarray(y, float)
        if rounded := self._rounded():
            return rounded.height(y)
        y = jnp.where(y < self.knots[0], self.knots[0], y)
        return self._sharp().height(y, piece_of(self.knots, y))[0]

    def log_time(self, y: Array) -> Array:
        rounded = self._rounded()
        return rounded.log_height(y) if rounded else super().log_time(y)

    def log_rate(self, y: Array) -> Array:
        if rounded := self._rounded():
            return rounded.log_slope(y) - jnp.log(y)
        return masked(jnp.log(self.slopes), piece_of(self.knots, y)) - jnp.log(y)

    def inverse(self, z: Array) -> Array:
        if self.rounding is not None:
            return jnp.exp(self.log_inverse(z))
        line = self._sharp()
        piece = piece_of(line.heights, z)
        return masked(self.knots, piece) * jnp.exp(line.run(z, piece))  # exact at the knots

    def log_inverse(self, z: Array) -> Array:
        return (self._rounded() or self._sharp()).log_inverse(jnp.asarray(z, float))

    def support(self) -> tuple[Array, Array]:
        if self.rounding is not None:
            return super().support()
        return self.knots[..., 0], jnp.array(jnp.inf)

    def onset(self) -> Array:
        return super().onset() if self.rounding is None else 1 / self.rounding

    def tail_index(self, chain: Chain) -> Array:
        return self.slopes[..., -1] * chain.decay_rate()
