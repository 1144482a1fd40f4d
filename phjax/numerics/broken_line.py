"""A rising function of y that is a broken line against log y, and is 0 at its first knot."""

import operator
from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

_FEW_EDGES = 32  # a search among more is a loop, which is quicker both to compile and to run


def heights_of(knots: Array, slopes: Array) -> Array:
    """The line's value at each knot."""
    widths = jnp.log(knots[1:] / knots[:-1])
    return jnp.append(0.0, jnp.cumsum(slopes[:-1] * widths))


def piece_of(edges: Array, x: Array) -> Array:
    """The last edge below x, or the first edge if there is none."""
    edges, x = jax.lax.stop_gradient((edges, x))
    method = "scan_unrolled" if edges.size <= _FEW_EDGES else "scan"
    return jnp.maximum(jnp.searchsorted(edges, x, method=method) - 1, 0)


def masked(values: Array, piece: Array) -> Array:
    """`values[piece]` with no scatter in its gradient, which a fused loop could not do."""
    return jnp.where(piece[..., None] == np.arange(values.size), values, 0.0).sum(-1)


class BrokenLine(NamedTuple):
    """Each piece's first amount, slope and first value; and how to `pick` one piece's."""

    knots: Array
    slopes: Array
    heights: Array
    pick: Callable[[Array, Array], Array] = operator.getitem

    def height(self, y: Array, piece: Array) -> tuple[Array, Array]:
        """The value and the slope at amounts that lie in these pieces."""
        knot, slope, first = (self.pick(x, piece) for x in (self.knots, self.slopes, self.heights))
        return first + slope * jnp.log(y / knot), slope

    def run(self, height: Array, piece: Array) -> Array:
        """log(y / knot) where the line reaches values that lie in these pieces."""
        return (height - self.pick(self.heights, piece)) / self.pick(self.slopes, piece)

    def log_inverse(self, height: Array) -> Array:
        """log y where the line reaches these values."""
        piece = piece_of(self.heights, height)
        return jnp.log(self.pick(self.knots, piece)) + self.run(height, piece)
