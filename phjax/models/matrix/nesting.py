"""One clock that holds six families."""

from typing import ClassVar

import equinox as eqx
import jax
import jax.numpy as jnp
from jax import Array

from phjax.distributions.clocks import Clock
from phjax.models.core.space import Vector
from phjax.numerics.chain import Chain

LINKS = "exp", "softplus", "identity"
_EXP, _SOFTPLUS, _IDENTITY = range(len(LINKS))
_AS_EXP = -36  # below this, softplus is exp to the last bit
_LOG_OF_ZERO = -700.0  # finite, so that gradients are


class NestingClock(Clock):
    """h(y) = g(v)^power with v = shape·log(y / scale), and g one of exp, softplus and identity.

    It holds six families, so that they share one compiled program. It is for fitters alone.
    """

    logs: Array  # of shape, scale and power
    link: Vector  # the place of g in LINKS
    is_shape: Vector  # marks the one of the logs that the family calls its shape
    _ranks: ClassVar = {"logs": 1, "is_shape": 1}

    def _shifted(self, name: str, shift: Array) -> Clock:
        if name != "shape":
            return super()._shifted(name, shift)
        return self._replaced(logs=self.logs + shift[..., None] * self.is_shape)

    def _inner(self, y: Array) -> tuple[Array, Array]:
        """log g(v) and log g′(v)."""
        v = jnp.exp(self.logs[..., 0]) * (jnp.log(jnp.where(y > 0, y, 1.0)) - self.logs[..., 1])
        plain = (self.link == _EXP) | (self.link == _SOFTPLUS) & (v < _AS_EXP)
        soft = jax.nn.softplus(v)
        g = jnp.where(self.link == _SOFTPLUS, soft, v)
        log_g = jnp.where(g > 0, jnp.log(jnp.where(plain | (g <= 0), 1.0, g)), _LOG_OF_ZERO)
        log_slope = jnp.where(self.link == _IDENTITY, 0.0, v - (self.link == _SOFTPLUS) * soft)
        return jnp.where(plain, v, log_g), log_slope

    def __call__(self, y: Array) -> Array:
        return jnp.where(y > 0, jnp.exp(jnp.exp(self.logs[..., 2]) * self._inner(y)[0]), 0.0)

    def log_rate(self, y: Array) -> Array:
        log_g, log_slope = self._inner(y)
        return (
            self.logs[..., 0]
            + self.logs[..., 2]
            + jnp.expm1(self.logs[..., 2]) * log_g
            + log_slope
            - jnp.log(y)
        )

    def inverse(self, z: Array) -> Array:
        g = z ** jnp.exp(-self.logs[..., 2])
        beyond_g = (self.link == _SOFTPLUS) * jnp.log(-jnp.expm1(-g))
        v = jnp.where(self.link == _EXP, jnp.log(g), g + beyond_g)
        return jnp.exp(v * jnp.exp(-self.logs[..., 0]) + self.logs[..., 1])

    def tail_index(self, chain: Chain) -> Array:
        index = jnp.exp(self.logs[..., 0]) * chain.decay_rate()
        light = (self.link == _EXP) | (self.logs[..., 2] > 0)
        return jnp.where(light, jnp.inf, jnp.where(self.logs[..., 2] < 0, 0.0, index))


class NestingBuilder(eqx.Module):
    """As `ClockBuilder`, in standard units."""

    link: Vector
    is_shape: Vector

    def __call__(self, entries: Array) -> tuple[Clock, float]:
        return NestingClock(entries, self.link, self.is_shape), 1.0
