"""A broken line against log y whose corners are rounded, so that it is smooth on all of (0, inf).

At each knot the slope moves to its next value along a logistic curve in log y. It starts from 0.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from phjax.numerics.broken_line import BrokenLine, heights_of
from phjax.numerics.logspace import LOG_NEGLIGIBLE, safe_log, times
from phjax.numerics.roots import implicit, newton


class RoundedLine(NamedTuple):
    """The knots, each piece's slope, and the scale of the logistic curves. Below, x is log y.

    Past its `ends`, the line is an exponential on the left and straight on the right, to the last
    bit. Those forms take over there, so nothing underflows or cancels.
    """

    knots: Array
    slopes: Array
    rounding: Array

    @property
    def ends(self) -> Array:
        margin = -LOG_NEGLIGIBLE * self.rounding
        return jnp.stack([jnp.log(self.knots[0]) - margin, jnp.log(self.knots[-1]) + margin])

    def _between_ends(self, x: Array) -> tuple[Array, Array]:
        """The height and the slope, as sums over the pieces with no negative term."""
        past = (x[..., None] - jnp.log(self.knots)) / self.rounding

        def summed(from_knots: Array) -> Array:
            from_next = jnp.concatenate([from_knots[..., 1:], 0 * from_knots[..., :1]], -1)
            return ((from_knots - from_next) * self.slopes).sum(-1)

        return self.rounding * summed(jax.nn.softplus(past)), summed(jax.nn.sigmoid(past))

    def _parts(self, y: Array) -> tuple[Array, Array, Array]:
        """The height and slope with x raised to the left end, and the log of what lowers both."""
        inside, below, above = _split(safe_log(jnp.where(y < 0, 0.0, y)), self.ends)
        height, slope = self._between_ends(inside)
        return height + times(above, self.slopes[-1]), slope, times(below, 1 / self.rounding)

    def height(self, y: Array) -> Array:
        height, _, log_factor = self._parts(y)
        return height * jnp.exp(log_factor)

    def log_height(self, y: Array) -> Array:
        height, _, log_factor = self._parts(y)
        return jnp.log(height) + log_factor

    def log_slope(self, y: Array) -> Array:
        _, slope, log_factor = self._parts(y)
        return jnp.log(slope) + log_factor

    def log_inverse(self, height: Array) -> Array:
        """The x at which the line reaches each height."""
        inside, below, above = _split(height, self._between_ends(self.ends)[0])
        log_factor = safe_log(jnp.where(below < 0, height, inside)) - jnp.log(inside)
        x = implicit(_solve, _gap, (self, inside))
        return x + times(log_factor, self.rounding) + times(above, 1 / self.slopes[-1])


def _split(x: Array, ends: Array) -> tuple[Array, Array, Array]:
    """The nearest value between two ends, and how far x is below and above it."""
    inside = jnp.where(x < ends[0], ends[0], jnp.where(x > ends[1], ends[1], x))
    return inside, jnp.where(x < ends[0], x - inside, 0.0), jnp.where(x > ends[1], x - inside, 0.0)


def _gap(problem: tuple[RoundedLine, Array], x: Array) -> Array:
    line, target = problem
    return jnp.log(line._between_ends(x)[0] / target)


def _solve(problem: tuple[RoundedLine, Array]) -> Array:
    """Newton's method, from where the line would reach the target if its corners were sharp."""
    line, target = problem

    def gap_and_slope(x: Array) -> tuple[Array, Array]:
        height, slope = line._between_ends(x)
        return jnp.log(height / target), slope / height

    sharp = BrokenLine(line.knots, line.slopes, heights_of(line.knots, line.slopes))
    return newton(gap_and_slope, sharp.log_inverse(target))
