"""Clocks: monotone maps z = h(y) from a loss to the time of a Markov chain.

A family of laws is a clock and nothing else.
"""

import abc
import dataclasses
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
from jax import Array

from phjax._numerics.chain import Chain
from phjax._numerics.logspace import log1mexp, safe_log, times


class Clock(eqx.Module):
    """h maps the support onto (0, inf). By default the support is (0, inf) and h increases."""

    @abc.abstractmethod
    def __call__(self, y: Array) -> Array:
        """h(y)."""

    @abc.abstractmethod
    def log_rate(self, y: Array) -> Array:
        """log |h′(y)|."""

    @abc.abstractmethod
    def inverse(self, z: Array) -> Array:
        """The y with h(y) = z."""

    @abc.abstractmethod
    def tail_index(self, chain: Chain) -> Array:
        """The tail index of this chain when it is read on this clock."""

    @property
    def increasing(self) -> bool:
        return True

    def support(self) -> tuple[Array, Array]:
        return jnp.zeros(()), jnp.array(jnp.inf)

    def log_time(self, y: Array) -> Array:
        """log h(y), also where h(y) underflows."""
        return safe_log(self(y))

    def log_inverse(self, z: Array) -> Array:
        """log |y| at h(y) = z, also where y overflows."""
        return safe_log(jnp.abs(self.inverse(z)))

    def growth(self) -> tuple[Array | float, int] | None:
        """(c, d) if dy/dz = c + d·y with d = 0 or 1, which gives moments in closed form."""
        return None

    def onset(self) -> Array:
        """The power of the distance by which h leaves 0, if it does so at an end of the support."""
        return jnp.ones(())


def _log_ratio(y: Array, scale: Array) -> Array:
    """log(y / scale), accurate near 1 and where the ratio leaves the range of a float."""
    near = (y > 0.5 * scale) & (y < 2 * scale)
    close = jnp.log1p((jnp.where(near, y, scale) - scale) / scale)
    return jnp.where(near, close, safe_log(y) - jnp.log(scale))


def _log1p_ratio(y: Array, scale: Array) -> Array:
    small = y < scale
    close = jnp.log1p(jnp.where(small, y, 0.0) / scale)
    return jnp.where(small, close, jnp.log(y + scale) - jnp.log(scale))


def _log_expm1(z: Array) -> Array:
    return z + log1mexp(-z)


def _log_softplus(x: Array) -> Array:
    return jnp.where(x < -40, x, jnp.log(jax.nn.softplus(jnp.maximum(x, -40.0))))


class IdentityClock(Clock):
    """h(y) = y."""

    def __call__(self, y: Array) -> Array:
        return y

    def log_rate(self, y: Array) -> Array:
        return jnp.zeros_like(y)

    def inverse(self, z: Array) -> Array:
        return z

    def growth(self) -> tuple[Array | float, int] | None:
        return 1.0, 0

    def tail_index(self, chain: Chain) -> Array:
        return jnp.array(jnp.inf)


class LogClock(Clock):
    """h(y) = log(y / scale), for y ≥ scale."""

    scale: Array

    def __call__(self, y: Array) -> Array:
        return _log_ratio(y, self.scale)

    def log_rate(self, y: Array) -> Array:
        return -jnp.log(y)

    def inverse(self, z: Array) -> Array:
        return self.scale * jnp.exp(z)

    def log_inverse(self, z: Array) -> Array:
        return jnp.log(self.scale) + z

    def growth(self) -> tuple[Array | float, int] | None:
        return 0.0, 1

    def support(self) -> tuple[Array, Array]:
        return self.scale, jnp.array(jnp.inf)

    def tail_index(self, chain: Chain) -> Array:
        return chain.decay_rate()


class ParetoClock(Clock):
    """h(y) = log(1 + y / scale)."""

    scale: Array

    def __call__(self, y: Array) -> Array:
        return _log1p_ratio(y, self.scale)

    def log_rate(self, y: Array) -> Array:
        return -jnp.log(self.scale + y)

    def inverse(self, z: Array) -> Array:
        return self.scale * jnp.expm1(z)

    def log_inverse(self, z: Array) -> Array:
        return jnp.log(self.scale) + _log_expm1(z)

    def growth(self) -> tuple[Array | float, int] | None:
        return self.scale, 1

    def tail_index(self, chain: Chain) -> Array:
        return chain.decay_rate()


class _PowerClock(Clock):
    """A clock that starts as (y / scale)^shape."""

    shape: Array
    scale: Array

    def onset(self) -> Array:
        return self.shape

    def inverse(self, z: Array) -> Array:
        return jnp.exp(self.log_inverse(z))


class WeibullClock(_PowerClock):
    """h(y) = (y / scale)^shape."""

    def log_time(self, y: Array) -> Array:
        return self.shape * _log_ratio(y, self.scale)

    def __call__(self, y: Array) -> Array:
        return jnp.exp(self.log_time(y))

    def log_rate(self, y: Array) -> Array:
        return jnp.log(jnp.abs(self.shape)) + self.log_time(y) - jnp.log(y)

    def log_inverse(self, z: Array) -> Array:
        return jnp.log(self.scale) + safe_log(z) / self.shape

    def tail_index(self, chain: Chain) -> Array:
        return jnp.array(jnp.inf)


class LognormalClock(_PowerClock):
    """h(y) = log(1 + y / scale)^shape."""

    def log_time(self, y: Array) -> Array:
        return self.shape * _log_softplus(_log_ratio(y, self.scale))

    def __call__(self, y: Array) -> Array:
        return jnp.exp(self.log_time(y))

    def log_rate(self, y: Array) -> Array:
        inner = _log_softplus(_log_ratio(y, self.scale))
        return jnp.log(self.shape) + (self.shape - 1) * inner - jnp.log(self.scale + y)

    def log_inverse(self, z: Array) -> Array:
        return jnp.log(self.scale) + _log_expm1(z ** (1 / self.shape))

    def tail_index(self, chain: Chain) -> Array:
        return jnp.where(self.shape == 1, chain.decay_rate(), jnp.where(self.shape > 1, jnp.inf, 0))


class LoglogisticClock(_PowerClock):
    """h(y) = log(1 + (y / scale)^shape)."""

    def __call__(self, y: Array) -> Array:
        return jax.nn.softplus(self.shape * _log_ratio(y, self.scale))

    def log_time(self, y: Array) -> Array:
        return _log_softplus(self.shape * _log_ratio(y, self.scale))

    def log_rate(self, y: Array) -> Array:
        power = self.shape * _log_ratio(y, self.scale)
        return jnp.log(jnp.abs(self.shape)) - jnp.log(y) - jax.nn.softplus(-power)

    def log_inverse(self, z: Array) -> Array:
        return jnp.log(self.scale) + _log_expm1(z) / self.shape

    def tail_index(self, chain: Chain) -> Array:
        return self.shape * chain.decay_rate()


class GompertzClock(Clock):
    """h(y) = (exp(rate·y) − 1) / rate."""

    rate: Array

    def __call__(self, y: Array) -> Array:
        return jnp.expm1(self.rate * y) / self.rate

    def log_rate(self, y: Array) -> Array:
        return self.rate * y

    def inverse(self, z: Array) -> Array:
        return jnp.log1p(self.rate * z) / self.rate

    def tail_index(self, chain: Chain) -> Array:
        return jnp.array(jnp.inf)


class GEVClock(Clock):
    """h(y) = (1 + shape·u)^(−1/shape) with u = (y − loc) / scale, which decreases; e^−u at 0."""

    shape: Array
    loc: Array
    scale: Array

    @property
    def increasing(self) -> bool:
        return False

    def support(self) -> tuple[Array, Array]:
        end = self.loc - self.scale / jnp.where(self.shape == 0, 1.0, self.shape)
        return jnp.where(self.shape > 0, end, -jnp.inf), jnp.where(self.shape < 0, end, jnp.inf)

    def log_time(self, y: Array) -> Array:
        u = (y - self.loc) / self.scale
        small = jnp.abs(self.shape * u) < 1e-3
        x = jnp.where(small, self.shape * u, 0.0)
        series = u * jnp.polyval(jnp.array([-1 / 6, 1 / 5, -1 / 4, 1 / 3, -1 / 2, 1.0]), x)
        shape = jnp.where(small, 1.0, self.shape)
        direct = jnp.log1p(jnp.where(small, 0.0, jnp.maximum(shape * u, 2.0**-53 - 1))) / shape
        return -jnp.where(small, series, direct)

    def __call__(self, y: Array) -> Array:
        return jnp.exp(self.log_time(y))

    def log_rate(self, y: Array) -> Array:
        return (1 + self.shape) * self.log_time(y) - jnp.log(self.scale)

    def inverse(self, z: Array) -> Array:
        return self.at_log_time(jnp.log(z))

    def at_log_time(self, log_z: Array) -> Array:
        """The y with log h(y) = log_z."""
        v = -log_z
        small = jnp.abs(self.shape * v) < 1e-3
        x = jnp.where(small, self.shape * v, 0.0)
        series = v * jnp.polyval(jnp.array([1 / 720, 1 / 120, 1 / 24, 1 / 6, 1 / 2, 1.0]), x)
        shape = jnp.where(small, 1.0, self.shape)
        direct = jnp.expm1(jnp.where(small, 0.0, shape * v)) / shape
        return self.loc + self.scale * jnp.where(small, series, direct)

    def log_inverse(self, z: Array) -> Array:
        power = -self.shape * jnp.log(z)
        vast = power > 300
        scale = self.scale / jnp.where(vast, jnp.abs(self.shape), 1.0)
        return jnp.where(vast, jnp.log(scale) + power, super().log_inverse(jnp.where(vast, 0.7, z)))

    def onset(self) -> Array:
        return -1 / jnp.where(self.shape < 0, self.shape, -1.0)

    def tail_index(self, chain: Chain) -> Array:
        heavy = self.shape > 0
        return jnp.where(heavy, chain.shortest_path() / jnp.where(heavy, self.shape, 1.0), jnp.inf)


class RestartedClock(Clock):
    """h(y) − h(start), for y ≥ start and an increasing h.

    Given that it exceeds `start`, an IPH law is an IPH law on this clock, with the same T.
    """

    clock: Clock
    start: Any

    def __call__(self, y: Array) -> Array:
        return jnp.maximum(self.clock(y) - self.clock(self.start), 0.0)

    def log_rate(self, y: Array) -> Array:
        return self.clock.log_rate(y)

    def inverse(self, z: Array) -> Array:
        return jnp.maximum(self.clock.inverse(z + self.clock(self.start)), self.start)

    def log_inverse(self, z: Array) -> Array:
        return self.clock.log_inverse(z + self.clock(self.start))

    def growth(self) -> tuple[Array | float, int] | None:
        return self.clock.growth()

    def support(self) -> tuple[Array, Array]:
        return self.start, self.clock.support()[1]

    def tail_index(self, chain: Chain) -> Array:
        return self.clock.tail_index(chain)


class AdjustedClock(Clock):
    """speed·h((y − shift) / stretch): a location, a unit, or the effect of covariates."""

    clock: Clock
    shift: Any
    stretch: Any
    speed: Any

    def _inner(self, y: Array) -> Array:
        return (y - self.shift) / self.stretch

    @property
    def increasing(self) -> bool:
        return self.clock.increasing

    def __call__(self, y: Array) -> Array:
        return self.speed * self.clock(self._inner(y))

    def log_time(self, y: Array) -> Array:
        return jnp.log(self.speed) + self.clock.log_time(self._inner(y))

    def log_rate(self, y: Array) -> Array:
        return self.clock.log_rate(self._inner(y)) + jnp.log(self.speed / self.stretch)

    def inverse(self, z: Array) -> Array:
        return self.shift + self.stretch * self.clock.inverse(z / self.speed)

    def log_inverse(self, z: Array) -> Array:
        far = self.clock.log_inverse(z / self.speed) + jnp.log(self.stretch)
        vast = far > 300
        return jnp.where(vast, far, super().log_inverse(jnp.where(vast, 1e-3 * self.speed, z)))

    def support(self) -> tuple[Array, Array]:
        lower, upper = self.clock.support()
        return self.shift + times(lower, self.stretch), self.shift + times(upper, self.stretch)

    def onset(self) -> Array:
        return self.clock.onset()

    def tail_index(self, chain: Chain) -> Array:
        jumps, exits = chain.jumps * self.speed, chain.exits * self.speed
        return self.clock.tail_index(dataclasses.replace(chain, jumps=jumps, exits=exits))
