"""Clocks: monotone maps z = h(y) from a loss to the time of a Markov chain.

A family of laws is a clock and nothing else.
"""

import abc
import dataclasses
from math import exp
from typing import cast

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from phjax.distributions.core.parameters import Starts, declared, parameter
from phjax.distributions.core.ranges import Ranged, grown
from phjax.numerics.chain import Chain
from phjax.numerics.logspace import LOG_NEGLIGIBLE, log1mexp, safe_log, times
from phjax.numerics.order import quantiles
from phjax.numerics.roots import bisect, implicit
from phjax.numerics.tracing import Leaf

MAX_SHAPE = 100.0  # sharper clocks only chase single claims
# A tail index with no formula is read at these two amounts. It has settled if they agree so well.
FAR_AMOUNTS = (1e30, 1e40)
SETTLED = 1e-4
_SERIES_BELOW = 1e-3  # the GEV clock uses Taylor series where shape × argument is this small
_LOG_VAST = 300  # past this log y, an added location is lost in rounding, and y may overflow


class Clock(Ranged):
    """A monotone transform h that defines a family of laws: Y is such that h(Y) is phase-type.

    Declare each parameter with `phjax.parameter`, and write `__call__` with `jax.numpy`. The rest
    is derived from it, though closed forms of `log_rate` and `inverse` are faster. h must map the
    support onto (0, inf). By default the support is (0, inf), and h increases.

    Subclass it to make your own family, and give the subclass to `Model`.
    """

    @abc.abstractmethod
    def __call__(self, y: Array) -> Array:
        """h(y), for each amount."""

    def log_rate(self, y: Array) -> Array:
        """The log of the clock's speed, log |h′(y)|, at each amount `y`."""
        return jnp.log(jnp.abs(jax.jvp(self.__call__, (y,), (jnp.ones_like(y),))[1]))

    def inverse(self, z: Array) -> Array:
        """The amount y at which h(y) = z, for each time `z` of the chain."""
        return implicit(_bisect_inverse, _time_gap, (self, jnp.asarray(z, float)))

    def tail_index(self, chain: Chain) -> Array:
        """The tail index of a `chain` on this clock, by the slope of h against log y far out."""
        far = jnp.array(FAR_AMOUNTS)
        slopes = self.log_rate(far) + jnp.log(far)
        slopes -= 0.0 if self.increasing else self.log_time(far)
        drift = jnp.nan_to_num(slopes[1] - slopes[0], nan=1.0)
        factor = chain.decay_rate() if self.increasing else chain.shortest_path()
        bounded = jnp.isfinite(self.support()[1])
        settled = (jnp.abs(drift) < SETTLED) & ~bounded
        index = factor * jnp.exp(jnp.where(settled, slopes[1], 0.0))
        return jnp.where(settled, index, jnp.where(bounded | (drift > 0), jnp.inf, 0.0))

    def typical_rate(self, median: Array) -> Array | float:
        """The size of the chain's rates for claims of this `median`: 1, unless h has a unit."""
        return 1.0

    @property
    def increasing(self) -> bool:
        """Whether h rises with the loss. Override it for a clock that falls."""
        return True

    def support(self) -> tuple[Array, Array]:
        """The smallest and the largest possible loss; by default 0 and inf."""
        return jnp.zeros(()), jnp.array(jnp.inf)

    def log_time(self, y: Array) -> Array:
        """log h(y) at each amount `y`. Override it to stay accurate where h(y) underflows."""
        return safe_log(self(y))

    def log_inverse(self, z: Array) -> Array:
        """log |y| where h(y) = z, at each time `z`. Override it where y may overflow."""
        return safe_log(jnp.abs(self.inverse(z)))

    def growth(self) -> tuple[Array | float, int] | None:
        """(c, d) if dy/dz = c + d·y with d = 0 or 1, which gives moments in closed form."""
        return None

    def onset(self) -> Array:
        """The power p for which h grows from 0 as (distance from the end of the support)^p."""
        return jnp.ones(())

    def _units(self) -> dict[str, int]:
        """The parameters that a law on this clock shows, and the power of the currency in each."""
        return {name: spec.unit for name, spec in declared(type(self)).items()}

    def _kinks(self) -> Array:
        """The times at which the clock's speed jumps."""
        return jnp.zeros(0)

    def _shifted(self, name: str, shift: Array) -> "Clock":
        """As well as a parameter, "scale" multiplies the loss, and "speed" the chain's time."""
        if name not in ("scale", "speed"):
            return cast(Clock, super()._shifted(name, shift))
        return AdjustedClock(self, np.zeros(()), np.ones(()), np.ones(()))._shifted(name, shift)


def _time_gap(problem: tuple[Clock, Array], y: Array) -> Array:
    clock, z = problem
    return clock(y) - z if clock.increasing else z - clock(y)


def _bisect_inverse(problem: tuple[Clock, Array]) -> Array:
    lower, upper = (jnp.full_like(problem[1], end) for end in problem[0].support())
    return bisect(lambda y: jnp.nan_to_num(_time_gap(problem, y), nan=1.0), lower, upper)


def _scale(starts: Starts) -> Array:
    """An amount. With no starts it is not fitted, since the support or the rates settle it."""
    return parameter(unit=1, bounds=(exp(-18), exp(18)), starts=starts)


def _shape(starts: Starts, least: float = exp(-20)) -> Array:
    return parameter(bounds=(least, MAX_SHAPE), starts=starts, prior=(0.5, 1.25))


def _log_ratio(y: Array, scale: Array) -> Array:
    """log(y / scale), accurate near 1 and where the ratio leaves the range of a float."""
    near = (y > 0.5 * scale) & (y < 2 * scale)
    close = jnp.log1p((jnp.where(near, y, scale) - scale) / scale)
    return jnp.where(near, close, safe_log(y) - jnp.log(scale))


def _log1p_ratio(y: Array, scale: Array) -> Array:
    """log(1 + y / scale), also where the ratio would overflow."""
    small = y < scale
    close = jnp.log1p(jnp.where(small, y, 0.0) / scale)
    return jnp.where(small, close, jnp.log(y + scale) - jnp.log(scale))


def _log_expm1(z: Array) -> Array:
    return z + log1mexp(-z)


def _log_softplus(x: Array) -> Array:
    return jnp.where(
        x < LOG_NEGLIGIBLE, x, jnp.log(jax.nn.softplus(jnp.maximum(x, LOG_NEGLIGIBLE)))
    )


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

    def typical_rate(self, median: Array) -> Array | float:
        return 1 / median

    def tail_index(self, chain: Chain) -> Array:
        return jnp.array(jnp.inf)


class LogClock(Clock):
    """h(y) = log(y / scale), for y ≥ scale."""

    scale: Array = _scale(())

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

    scale: Array = _scale((0.1, 1.0, 10.0))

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

    shape: Array = _shape((0.5, 1.2, 2.5))
    scale: Array = _scale(())

    def typical_rate(self, median: Array) -> Array | float:
        return (self.scale / median) ** self.shape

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

    shape: Array = _shape((1.2, 3.0), least=exp(-4))
    scale: Array = _scale((0.05, 1.0))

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

    shape: Array = _shape((1.5, 10.0))
    scale: Array = _scale(lambda claims: quantiles(claims, [0.04, 0.5]))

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

    rate: Array = parameter(
        unit=-1,
        bounds=(exp(-20), exp(25)),
        starts=lambda claims: np.array([0.1, 3.0]) / claims[-1],
        prior=(-3.0, 2.0),
    )

    def typical_rate(self, median: Array) -> Array | float:
        return 1 / median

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

    shape: Array = parameter(real=True, bounds=(-1, 10), starts=(0.1, 0.5, 1.5), prior=(0.4, 0.5))
    loc: Array = parameter(unit=1, real=True, prior=(1.0, 2.0))
    scale: Array = parameter(unit=1, bounds=(exp(-25), exp(25)))

    @property
    def increasing(self) -> bool:
        return False

    def support(self) -> tuple[Array, Array]:
        end = self.loc - self.scale / jnp.where(self.shape == 0, 1.0, self.shape)
        return jnp.where(self.shape > 0, end, -jnp.inf), jnp.where(self.shape < 0, end, jnp.inf)

    def log_time(self, y: Array) -> Array:
        u = (y - self.loc) / self.scale
        small = jnp.abs(self.shape * u) < _SERIES_BELOW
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
        small = jnp.abs(self.shape * v) < _SERIES_BELOW
        x = jnp.where(small, self.shape * v, 0.0)
        series = v * jnp.polyval(jnp.array([1 / 720, 1 / 120, 1 / 24, 1 / 6, 1 / 2, 1.0]), x)
        shape = jnp.where(small, 1.0, self.shape)
        direct = jnp.expm1(jnp.where(small, 0.0, shape * v)) / shape
        return self.loc + self.scale * jnp.where(small, series, direct)

    def log_inverse(self, z: Array) -> Array:
        power = -self.shape * jnp.log(z)
        vast = power > _LOG_VAST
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
    start: Leaf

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

    def _kinks(self) -> Array:
        return self.clock._kinks() - self.clock(self.start)

    def _shifted(self, name: str, shift: Array) -> Clock:
        return self._replaced(clock=self.clock._shifted(name, shift))

    def tail_index(self, chain: Chain) -> Array:
        return self.clock.tail_index(chain)


class AdjustedClock(Clock):
    """speed·h((y − shift) / stretch): a location, a unit, or the effect of covariates."""

    clock: Clock
    shift: Leaf
    stretch: Leaf
    speed: Leaf

    def _shifted(self, name: str, shift: Array) -> Clock:
        if name == "scale":
            return self._replaced(stretch=grown(self.stretch, shift))
        if name == "speed":
            return self._replaced(speed=grown(self.speed, shift))
        return self._replaced(clock=self.clock._shifted(name, shift))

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
        vast = far > _LOG_VAST
        return jnp.where(vast, far, super().log_inverse(jnp.where(vast, 1e-3 * self.speed, z)))

    def support(self) -> tuple[Array, Array]:
        lower, upper = self.clock.support()
        return self.shift + times(lower, self.stretch), self.shift + times(upper, self.stretch)

    def onset(self) -> Array:
        return self.clock.onset()

    def _kinks(self) -> Array:
        return self.speed * self.clock._kinks()

    def tail_index(self, chain: Chain) -> Array:
        jumps = chain.jumps * self.speed
        exits = chain.exits * self.speed
        return self.clock.tail_index(dataclasses.replace(chain, jumps=jumps, exits=exits))


def broadcasts(clock: Clock) -> bool:
    """Whether its formulas are known to hold for arrays of parameters, as all those here do."""
    inner = getattr(clock, "clock", None)
    return type(clock).__module__ == __name__ and (inner is None or broadcasts(inner))
