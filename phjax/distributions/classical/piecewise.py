"""A law whose survival function is a broken line on log axes."""

from typing import ClassVar

import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike

from phjax.distributions.core.base import Continuous, Tails
from phjax.numerics.broken_line import BrokenLine, heights_of, piece_of
from phjax.numerics.logspace import log1mexp, mean_growth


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

    def _slopes(self) -> tuple[Array, Array]:
        """The indices, with 1 in place of inf; and where that is, so that the law has ended."""
        ended = jnp.isinf(self.indices)
        return jnp.where(ended, 1.0, self.indices), ended

    def _line(self) -> tuple[BrokenLine, Array]:
        """−log P(Y > y), with those slopes; and where the law has ended."""
        slopes, ended = self._slopes()
        return BrokenLine(self.knots, slopes, heights_of(self.knots, self.indices)), ended

    def _hazard_and_index(self, y: Array) -> tuple[Array, Array]:
        """−log P(Y > y), and its slope in log y."""
        line, ended = self._line()
        piece = piece_of(self.knots, y)
        hazard, index = line.height(y, piece)
        return jnp.where(ended[piece], jnp.inf, hazard), index

    def _inner_log_prob(self, y: Array) -> Array:
        hazard, index = self._hazard_and_index(y)
        return jnp.log(index / y) - hazard

    def _inner_log_tails(self, y: Array) -> Tails:
        hazard, _ = self._hazard_and_index(y)
        return log1mexp(-hazard), -hazard

    def _invert(self, log_cdf: Array, log_sf: Array) -> Array:
        line, ended = self._line()
        piece = piece_of(line.heights, -log_sf)
        return self.knots[piece] * jnp.exp(jnp.where(ended[piece], 0.0, line.run(-log_sf, piece)))

    def _partial_moment(self, k: ArrayLike, lower: ArrayLike, upper: ArrayLike) -> Array:
        """A piece (y, y·exp(w)] adds index·yᵏ·P(Y > y)·∫ exp((k − index)·t) dt over (0, w)."""
        slopes, ended = self._slopes()
        starts = jnp.maximum(self.knots, lower)
        ends = jnp.minimum(jnp.append(self.knots[1:], jnp.inf), upper)
        used = (ends > starts) & ~(ended & (starts > self.knots))
        endless = used & jnp.isinf(ends)
        starts = jnp.where(used, starts, self.knots)
        widths = jnp.log(jnp.where(used & ~endless, ends, starts) / starts)
        hazards = heights_of(self.knots, self.indices) + slopes * jnp.log(starts / self.knots)
        decay = slopes - k
        integrals = jnp.where(
            endless, 1 / jnp.where(decay > 0, decay, 1.0), widths * mean_growth(-decay * widths)
        )
        # Where the law ends, all that is left of it lies at the knot.
        factors = jnp.where(ended, 1.0, slopes * integrals)
        total = jnp.sum(factors * jnp.exp(jnp.where(used, k * jnp.log(starts) - hazards, -jnp.inf)))
        return jnp.where((endless & ~ended & (decay <= 0)).any(), jnp.inf, total)
