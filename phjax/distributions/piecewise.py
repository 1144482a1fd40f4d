"""A law whose survival function is a broken line on log axes."""

from typing import ClassVar

import jax
import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike

from phjax._numerics.logspace import log1mexp, mean_growth
from phjax.distributions.base import Continuous, Tails

_VAST_INDEX = 1e100  # stands for inf, so that its product with a width of 0 is 0


class PiecewisePareto(Continuous):
    """P(Y > y) falls as y^−indices[j] from knots[j] to the next knot. The last piece has no end.

    The knots are positive and do not fall; a piece between two equal knots is empty. A knot belongs
    to the piece below it. If the last index is inf, the law ends at the last knot.
    """

    knots: Array
    indices: Array
    _ranks: ClassVar = {"knots": 1, "indices": 1}

    def support(self) -> tuple[Array, Array]:
        return self.knots[..., 0], jnp.array(jnp.inf)

    def _tail_index(self) -> Array:
        return self.indices[..., -1]

    def _interior(self) -> Array:
        return 2 * self.knots[0]

    @property
    def _slopes(self) -> Array:
        """The indices, with a vast number in place of inf."""
        return jnp.minimum(self.indices, _VAST_INDEX)

    def _hazards(self) -> Array:
        """−log P(Y > knot) at each knot."""
        widths = jnp.log(self.knots[1:] / self.knots[:-1])
        return jnp.append(0.0, jnp.cumsum(self.indices[:-1] * widths))

    def _hazard_and_index(self, y: Array) -> tuple[Array, Array]:
        """−log P(Y > y), and its slope in log y."""
        piece = _piece(self.knots, y)
        index = self._slopes[piece]
        return self._hazards()[piece] + index * jnp.log(y / self.knots[piece]), index

    def _inner_log_prob(self, y: Array) -> Array:
        hazard, index = self._hazard_and_index(y)
        return jnp.log(index / y) - hazard

    def _inner_log_tails(self, y: Array) -> Tails:
        hazard, _ = self._hazard_and_index(y)
        return log1mexp(-hazard), -hazard

    def _invert(self, log_cdf: Array, log_sf: Array) -> Array:
        hazards = self._hazards()
        piece = _piece(hazards, -log_sf)
        return self.knots[piece] * jnp.exp((-log_sf - hazards[piece]) / self._slopes[piece])

    def _partial_moment(self, k: ArrayLike, lower: ArrayLike, upper: ArrayLike) -> Array:
        """A piece (y, y·exp(w)] adds index·yᵏ·P(Y > y)·∫ exp((k − index)·t) dt over (0, w)."""
        starts = jnp.maximum(self.knots, lower)
        ends = jnp.minimum(jnp.append(self.knots[1:], jnp.inf), upper)
        used = ends > starts
        endless, starts = used & jnp.isinf(ends), jnp.where(used, starts, self.knots)
        widths = jnp.log(jnp.where(used & ~endless, ends, starts) / starts)
        hazards = self._hazards() + self._slopes * jnp.log(starts / self.knots)
        decay = self._slopes - k
        integrals = jnp.where(
            endless, 1 / jnp.where(decay > 0, decay, 1.0), widths * mean_growth(-decay * widths)
        )
        total = jnp.sum(self._slopes * integrals * jnp.exp(k * jnp.log(starts) - hazards))
        return jnp.where((endless & (decay <= 0)).any(), jnp.inf, total)


def _piece(edges: Array, x: Array) -> Array:
    """The last edge below x, or the first edge if there is none."""
    edges, x = jax.lax.stop_gradient((edges, x))
    return jnp.maximum(jnp.searchsorted(edges, x, method="scan_unrolled") - 1, 0)
