"""The classical laws of severity, on the same interface as the matrix laws."""

import abc
from math import exp
from typing import ClassVar, Self

import jax
import jax.numpy as jnp
from jax import Array

from phjax.distributions import clocks
from phjax.distributions.core.base import (
    JUST_INSIDE,
    Continuous,
    Distribution,
    Tails,
    log_add,
    sharpened,
)
from phjax.distributions.core.checks import Numbers, finite, is_whole, positive
from phjax.distributions.core.hazards import falling_slope, hazard
from phjax.distributions.core.parameters import declared, parameter
from phjax.distributions.core.ranges import assemble, grown
from phjax.numerics import special as tails
from phjax.numerics.counting import log_poisson
from phjax.numerics.logspace import LOG_NEGLIGIBLE, log1mexp, log_diff, safe_log

MAX_SHAPE = 200.0  # the default bound on a fitted shape
_FAR_SCORE = 1e4  # past this normal score, the inverse Gaussian survival takes its limiting form


def _shape(least: float = exp(-9), most: float = MAX_SHAPE) -> Array:
    return parameter(bounds=(least, most), prior=(0.5, 1.25))


def _amount() -> Array:
    return parameter(unit=1, bounds=(exp(-20), exp(20)))


class _Classical(Continuous):
    """A law whose log survival is a formula."""

    _index_parameter: ClassVar[str] = "shape"  # which the tail index grows with, if there is one

    def _shifted(self, name: str, shift: Array) -> Distribution:
        if name != "scale":
            return super()._shifted(self._index_parameter if name == "tail_index" else name, shift)
        amounts = (name for name, spec in declared(type(self)).items() if spec.unit)
        return self._replaced(**{name: grown(getattr(self, name), shift) for name in amounts})

    def _hazard(self, y: Array) -> Array:
        return hazard(self, y, self._far_hazard)

    def _far_hazard(self, y: Array) -> Array:
        return falling_slope(lambda y: self._inner_log_tails(y)[1], y)


class _FromZero(_Classical):
    """A law on (0, inf), whose CDF leaves 0 as a power of y."""

    def support(self) -> tuple[Array, Array]:
        return jnp.zeros(()), jnp.array(jnp.inf)

    def _onset(self) -> Array:
        """The power of y by which the CDF leaves 0; inf if it is flatter than any power."""
        return jnp.array(jnp.inf)

    def _tail_index(self) -> Array:
        return jnp.array(jnp.inf)

    def _log_prob(self, y: Array) -> Array:
        onset = self._onset()
        zero = y == 0
        nearby = jnp.where(onset == 1, JUST_INSIDE, 1.0) * jax.lax.stop_gradient(self._interior())
        value = super()._log_prob(jnp.where(zero, nearby, y))
        return jnp.where(zero & (onset != 1), jnp.where(onset < 1, jnp.inf, -jnp.inf), value)


class _OnePhase(_Classical):
    """One exponential phase, read on a clock."""

    @abc.abstractmethod
    def _clock_and_rate(self) -> tuple[clocks.Clock, Array | float]:
        """The clock and the phase's rate."""

    def _rising(self) -> bool:
        """Whether the clock rises with the loss. If not, exp(−rate·h(y)) is the CDF."""
        return True

    def _interior(self) -> Array:
        return self._clock_and_rate()[0].inverse(jnp.array(0.7))

    def _inner_log_prob(self, y: Array) -> Array:
        clock, rate = self._clock_and_rate()
        return jnp.log(rate) + clock.log_rate(y) - rate * clock(y)

    def _inner_log_tails(self, y: Array) -> Tails:
        clock, rate = self._clock_and_rate()
        log_hazard = jnp.log(rate) + clock.log_time(y)
        after = -rate * clock(y)
        early = log_hazard < LOG_NEGLIGIBLE
        before = jnp.where(early, log_hazard, log1mexp(jnp.where(early, -1.0, after)))
        return (before, after) if self._rising() else (after, before)

    def _far_hazard(self, y: Array) -> Array:
        clock, rate = self._clock_and_rate()
        return rate * jnp.exp(clock.log_rate(y)) if self._rising() else super()._far_hazard(y)

    def _invert(self, log_cdf: Array, log_sf: Array) -> Array:
        clock, rate = self._clock_and_rate()
        return clock.inverse(-(log_sf if self._rising() else log_cdf) / rate)


class Pareto(_OnePhase):
    """The Pareto law: S(y) = (y / scale)^−shape for y ≥ scale.

    Args:
        shape: The tail index, above 0.
        scale: The smallest possible loss, in the claims' unit.
    """

    shape: Array = _shape()
    scale: Array = _amount()

    def __init__(self, shape: Numbers, scale: Numbers = 1.0) -> None:
        self.shape = positive("shape", shape)
        self.scale = positive("scale", scale)

    def _clock_and_rate(self) -> tuple[clocks.Clock, Array | float]:
        return clocks.LogClock(self.scale), self.shape

    def support(self) -> tuple[Array, Array]:
        return self.scale, jnp.array(jnp.inf)

    def _tail_index(self) -> Array:
        return self.shape


class _ShapeAndScale(_FromZero):
    """A law with a shape and a scale.

    Each subclass names this constructor again, or type checkers would make one from the fields.
    """

    shape: Array = _shape()
    scale: Array = _amount()

    def __init__(self, shape: Numbers, scale: Numbers = 1.0) -> None:
        self.shape = positive("shape", shape)
        self.scale = positive("scale", scale)


class Weibull(_ShapeAndScale, _OnePhase):
    """The Weibull law: S(y) = exp(−(y / scale)^shape).

    Args:
        shape: A number above 0, with no unit.
        scale: An amount above 0, in the claims' unit.
    """

    __init__ = _ShapeAndScale.__init__

    def _clock_and_rate(self) -> tuple[clocks.Clock, Array | float]:
        return clocks.WeibullClock(self.shape, self.scale), 1.0

    def _onset(self) -> Array:
        return self.shape

    @classmethod
    def _with_slope(cls, shape: Array, y: Array, slope: Array) -> Self:
        """The law of this shape whose log density has this slope in log y."""
        return cls(shape, y * (shape / (shape - 1 - slope)) ** (1 / shape))


class InverseWeibull(_ShapeAndScale, _OnePhase):
    """The inverse Weibull, or Fréchet, law: F(y) = exp(−(scale / y)^shape).

    Args:
        shape: The tail index, above 0.
        scale: An amount above 0, in the claims' unit.
    """

    __init__ = _ShapeAndScale.__init__

    def _clock_and_rate(self) -> tuple[clocks.Clock, Array | float]:
        return clocks.WeibullClock(-self.shape, self.scale), 1.0

    def _rising(self) -> bool:
        return False

    def _tail_index(self) -> Array:
        return self.shape


class _TwoShapes(_FromZero, _OnePhase):
    shape1: Array = _shape(most=exp(15))
    shape2: Array = _shape()
    scale: Array = _amount()

    def __init__(self, shape1: Numbers, shape2: Numbers, scale: Numbers = 1.0) -> None:
        self.shape1 = positive("shape1", shape1)
        self.shape2 = positive("shape2", shape2)
        self.scale = positive("scale", scale)


class Burr(_TwoShapes):
    """The Burr law: S(y) = (1 + (y / scale)^shape2)^−shape1. Its tail index is shape1 × shape2.

    Args:
        shape1: The outer power, above 0.
        shape2: The inner power, above 0.
        scale: An amount above 0, in the claims' unit.
    """

    _index_parameter: ClassVar[str] = "shape1"

    __init__ = _TwoShapes.__init__

    def _clock_and_rate(self) -> tuple[clocks.Clock, Array | float]:
        return clocks.LoglogisticClock(self.shape2, self.scale), self.shape1

    def _onset(self) -> Array:
        return self.shape2

    def _tail_index(self) -> Array:
        return self.shape1 * self.shape2


class InverseBurr(_TwoShapes):
    """The inverse Burr, or Dagum, law: F(y) = (1 + (scale / y)^shape2)^−shape1.

    Args:
        shape1: The outer power, above 0.
        shape2: The inner power, above 0. It is the tail index.
        scale: An amount above 0, in the claims' unit.
    """

    _index_parameter: ClassVar[str] = "shape2"

    __init__ = _TwoShapes.__init__

    def _clock_and_rate(self) -> tuple[clocks.Clock, Array | float]:
        return clocks.LoglogisticClock(-self.shape2, self.scale), self.shape1

    def _rising(self) -> bool:
        return False

    def _onset(self) -> Array:
        return self.shape1 * self.shape2

    def _tail_index(self) -> Array:
        return self.shape2


def Lomax(shape: Numbers, scale: Numbers = 1.0) -> Burr:
    """The Pareto law from 0, S(y) = (1 + y / scale)^−shape, as `Burr(shape, 1, scale)`.

    Args:
        shape: The tail index, above 0.
        scale: An amount above 0, in the claims' unit.
    """
    return Burr(positive("shape", shape), 1.0, scale)


def Loglogistic(shape: Numbers, scale: Numbers = 1.0) -> Burr:
    """The loglogistic law, S(y) = 1 / (1 + (y / scale)^shape), as `Burr(1, shape, scale)`.

    Args:
        shape: The tail index, above 0.
        scale: The median, in the claims' unit.
    """
    return Burr(1.0, positive("shape", shape), scale)


def Paralogistic(shape: Numbers, scale: Numbers = 1.0) -> Burr:
    """The paralogistic law, `Burr(shape, shape, scale)`. Its tail index is shape².

    Args:
        shape: A number above 0, with no unit.
        scale: An amount above 0, in the claims' unit.
    """
    return Burr(positive("shape", shape), shape, scale)


def InversePareto(shape: Numbers, scale: Numbers = 1.0) -> InverseBurr:
    """The inverse Pareto law, `InverseBurr(shape, 1, scale)`. Its tail index is 1.

    Args:
        shape: A number above 0, with no unit.
        scale: An amount above 0, in the claims' unit.
    """
    return InverseBurr(positive("shape", shape), 1.0, scale)


def InverseParalogistic(shape: Numbers, scale: Numbers = 1.0) -> InverseBurr:
    """The inverse paralogistic law, `InverseBurr(shape, shape, scale)`.

    Args:
        shape: The tail index, above 0.
        scale: An amount above 0, in the claims' unit.
    """
    return InverseBurr(positive("shape", shape), shape, scale)


class _Extreme(_Classical):
    """GEV and GPD share h(y) = (1 + shape·(y − loc) / scale)^(−1/shape)."""

    shape: Array = parameter(real=True, bounds=(-0.99, 10), prior=(0.4, 0.5))
    loc: Array = parameter(unit=1, real=True, bounds=(-50, 50), prior=(1.0, 2.0))
    scale: Array = _amount()

    def _shifted(self, name: str, shift: Array) -> Distribution:
        if name == "tail_index":
            return self._replaced(shape=grown(self.shape, -shift))
        return super()._shifted(name, shift)

    @property
    def _clock(self) -> clocks.GEVClock:
        return clocks.GEVClock(self.shape, self.loc, self.scale)

    def _tail_index(self) -> Array:
        return jnp.where(self.shape > 0, 1 / jnp.where(self.shape > 0, self.shape, 1.0), jnp.inf)

    def _log_prob(self, y: Array) -> Array:
        end = (self.shape < 0) & (self.shape != -1) & (y == self.support()[1])
        return jnp.where(end, jnp.where(self.shape < -1, jnp.inf, -jnp.inf), super()._log_prob(y))


class GEV(_Extreme, _OnePhase):
    """The generalised extreme-value law: F(y) = exp(−(1 + shape·(y − loc) / scale)^(−1/shape)).

    Args:
        shape: The extreme-value index, of any sign. Above 0 the tail index is 1 / shape, and 0
            gives Gumbel's law.
        loc: The location, in the claims' unit.
        scale: An amount above 0, in the claims' unit.
    """

    def __init__(self, shape: Numbers, loc: Numbers = 0.0, scale: Numbers = 1.0) -> None:
        self.shape = finite("shape", shape)
        self.loc = finite("loc", loc)
        self.scale = positive("scale", scale)

    def _clock_and_rate(self) -> tuple[clocks.Clock, Array | float]:
        return self._clock, 1.0

    def _rising(self) -> bool:
        return False

    def _bounded_below(self) -> bool:
        return False

    def support(self) -> tuple[Array, Array]:
        return self._clock.support()


class GPD(_Extreme):
    """The generalised Pareto law: S(y) = (1 + shape·(y − loc) / scale)^(−1/shape) for y ≥ loc.

    Args:
        shape: The extreme-value index, of any sign. Above 0 the tail index is 1 / shape, and 0
            gives the exponential law.
        scale: An amount above 0, in the claims' unit.
        loc: The smallest possible loss, in the claims' unit.
    """

    def __init__(self, shape: Numbers, scale: Numbers = 1.0, *, loc: Numbers = 0.0) -> None:
        self.shape = finite("shape", shape)
        self.loc = finite("loc", loc)
        self.scale = positive("scale", scale)

    def support(self) -> tuple[Array, Array]:
        return self.loc, self._clock.support()[1]

    def _interior(self) -> Array:
        return self._clock.inverse(jnp.array(0.5))

    def _inner_log_prob(self, y: Array) -> Array:
        return self._clock.log_rate(y)

    def _inner_log_tails(self, y: Array) -> Tails:
        log_sf = self._clock.log_time(y)
        return log1mexp(log_sf), log_sf

    def _invert(self, log_cdf: Array, log_sf: Array) -> Array:
        return self._clock.at_log_time(log_sf)


class Lognormal(_FromZero):
    """The lognormal law: log Y is normal.

    Args:
        mu: The mean of log Y.
        sigma: The standard deviation of log Y, above 0.
    """

    mu: Array = parameter(real=True, bounds=(-50, 50))
    sigma: Array = parameter(bounds=(exp(-9), MAX_SHAPE), prior=(-0.3, 1.0))

    def __init__(self, mu: Numbers, sigma: Numbers) -> None:
        self.mu = finite("mu", mu)
        self.sigma = positive("sigma", sigma)

    def _shifted(self, name: str, shift: Array) -> Distribution:
        return super()._shifted("mu" if name == "scale" else name, shift)

    def _interior(self) -> Array:
        return jnp.exp(self.mu)

    def _inner_log_prob(self, y: Array) -> Array:
        z = (jnp.log(y) - self.mu) / self.sigma
        return -0.5 * z**2 - jnp.log(y) - jnp.log(self.sigma) - tails.LOG_ROOT_2PI

    def _inner_log_tails(self, y: Array) -> Tails:
        z = (jnp.log(y) - self.mu) / self.sigma
        smaller = tails.log_normal_sf(jnp.where(z < 0, -z, z))
        larger = jnp.log1p(-jnp.exp(smaller))
        return jnp.where(z < 0, smaller, larger), jnp.where(z < 0, larger, smaller)

    def _invert(self, log_cdf: Array, log_sf: Array) -> Array:
        left = log_cdf < log_sf
        z = tails.normal_score(jnp.where(left, log_cdf, log_sf))
        return jnp.exp(self.mu + self.sigma * jnp.where(left, z, -z))

    @classmethod
    def _with_slope(cls, sigma: Array, y: Array, slope: Array) -> Self:
        return cls(jnp.log(y) + sigma**2 * (slope + 1), sigma)


class Gamma(_ShapeAndScale):
    """The gamma law: f(y) ∝ y^(shape − 1)·exp(−y / scale). Its mean is shape × scale.

    Args:
        shape: A number above 0, with no unit.
        scale: An amount above 0, in the claims' unit.
    """

    __init__ = _ShapeAndScale.__init__

    shape: Array = _shape(exp(-20), exp(20))

    def _interior(self) -> Array:
        return self.shape * self.scale

    def _onset(self) -> Array:
        return self.shape

    def _inner_log_prob(self, y: Array) -> Array:
        return log_poisson(self.shape, y / self.scale) + jnp.log(self.shape) - jnp.log(y)

    def _inner_log_tails(self, y: Array) -> Tails:
        return tails.log_gamma_tails(self.shape, y / self.scale)

    def _partial_moment(self, k: Array, lower: Array, upper: Array) -> Array:
        """Weighting by y^k gives the gamma law of shape + k."""
        if not is_whole(k):
            return super()._partial_moment(k, lower, upper)
        whole = self.scale**k * jnp.prod(self.shape + jnp.arange(int(k)))
        tilted = assemble(Gamma, shape=self.shape + k, scale=self.scale)
        return whole * jnp.exp(tilted._log_between(jnp.asarray(lower), jnp.maximum(lower, upper)))

    @classmethod
    def _with_slope(cls, shape: Array, y: Array, slope: Array) -> Self:
        return cls(shape, y / (shape - 1 - slope))


class InverseGaussian(_FromZero):
    """The inverse Gaussian law, whose variance is mu³ / shape.

    Args:
        mu: The mean, in the claims' unit.
        shape: An amount above 0, in the claims' unit.
    """

    mu: Array = _amount()
    shape: Array = _amount()

    def __init__(self, mu: Numbers, shape: Numbers) -> None:
        self.mu = positive("mu", mu)
        self.shape = positive("shape", shape)

    def _interior(self) -> Array:
        return self.mu

    def _inner_log_prob(self, y: Array) -> Array:
        square = self.shape / y * (y / self.mu - 1) ** 2
        return 0.5 * (jnp.log(self.shape) - square) - 1.5 * jnp.log(y) - tails.LOG_ROOT_2PI

    def _inner_log_tails(self, y: Array) -> Tails:
        # F = Φ(a) + φ(a)·R(b) and S = φ(a)·(R(a) − R(b)), where R is Mills's ratio.
        root = jnp.sqrt(self.shape / y)
        a = root * (y / self.mu - 1)
        b = root * (y / self.mu + 1)
        near = tails.log_mills(jnp.where(a < 0, -a, a))
        far = tails.log_mills(b)
        log_phi = -0.5 * a**2 - tails.LOG_ROOT_2PI
        below = log_phi + log_add(near, far)
        vast = a > _FAR_SCORE  # R(a) − R(b) is then (b − a) / (a·b), to the last bit of log S
        limit = safe_log(2 * root / jnp.where(vast, a * b, 1.0))
        above = log_phi + jnp.where(vast, limit, log_diff(near, jnp.where(vast, near - 1, far)))
        known = jnp.where(a < 0, below, above)
        other = log1mexp(known)
        return sharpened(jnp.where(a < 0, known, other), jnp.where(a < 0, other, known))
