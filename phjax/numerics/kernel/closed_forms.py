"""One phase and two, whose exponentials are formulas."""

import math

import jax
import jax.numpy as jnp
from jax import Array

from phjax.numerics.chain import Chain
from phjax.numerics.logspace import TINY, log1mexp, safe_log

_NEAR = 0.25  # eigenvalues are near while half their gap, times the time, is less than this
# cosh √w and sinh √w / √w as polynomials in w, exact up to w = 1/4.
_COSH = [1 / math.factorial(2 * k) for k in range(8)]
_SINH = [1 / math.factorial(2 * k + 1) for k in range(8)]
_LONG = 1e50  # past this time, a power of it is lost in the rounding of the exponent
_MAX_LOG_RATIO = 200.0  # of a derivative to its value, so that it stays finite
_SMALL = 1e-100  # a smaller value is lifted before its log, whose second derivative would overflow


def one_phase(chain: Chain, z: Array, vectors: Array, absorbed: bool) -> Array:
    """The values of `log_readout`."""
    exponent = -chain.exits * z[:, None]
    columns = [safe_log(vectors[0]) + exponent] + ([log1mexp(exponent)] if absorbed else [])
    return jnp.log(chain.alpha) + jnp.concatenate(columns, 1)


def two_phases(chain: Chain, z: Array, vectors: Array, absorbed: bool) -> Array:
    """The values of `log_readout`.

    T has real eigenvalues −mean ± gap. While they are near, exp(Tz) is a series in gap², which has
    derivatives where they meet. Once they are apart it is a sum of two terms that are not negative.
    """
    forth, back = chain.jumps[0, 1], chain.jumps[1, 0]
    first, second = chain.exits
    q = jax.lax.stop_gradient(jnp.maximum(jnp.maximum(forth + first, back + second), TINY))
    forth, back, first, second = (rate / q for rate in (forth, back, first, second))
    z = z * q
    time = jnp.where(z < _LONG, z, _LONG)

    mean = (forth + first + back + second) / 2
    tilt = ((forth + first) - (back + second)) / 2
    determinant = first * second + forth * second + back * first
    square = tilt * tilt + forth * back
    near = square * time * time < _NEAR**2
    w = jnp.where(near, square * time * time, 0.0)

    gap = jnp.sqrt(jnp.where(square > 0, square, 1.0))
    slow = determinant / (mean + gap)
    larger = gap + jnp.where(tilt > 0, tilt, -tilt)
    smaller = forth * back / larger
    diagonal = jnp.where(tilt > 0, smaller, larger), jnp.where(tilt > 0, larger, smaller)
    start, other = chain.alpha[..., 0], chain.alpha[..., 1]
    decay = jnp.where(near, mean, slow)
    cosh, sinh = _polynomial(_COSH, w), _polynomial(_SINH, w)

    def read(v: Array) -> Array:
        size = jax.lax.stop_gradient(jnp.maximum(jnp.maximum(v[0], v[1]), TINY))
        left, right = v[0] / size, v[1] / size
        stays = start * left + other * right
        crosses = start * forth * right + other * back * left
        close = stays * cosh + (crosses + tilt * (other * right - start * left)) * time * sinh
        lasts = (crosses + start * diagonal[0] * left + other * diagonal[1] * right) / (2 * gap)
        # If the slow term is absent, the fast one must not underflow beside it.
        lag = jnp.where(near, 0.0, gap * z)
        beyond = (lasts == 0) & (lag > _MAX_LOG_RATIO / 2)
        fast = jnp.exp(-2 * jnp.where(beyond, _MAX_LOG_RATIO / 2, lag))
        rest = jnp.where(beyond, _MAX_LOG_RATIO - 2 * lag, 0.0)
        value = jnp.where(near, close, stays * fast + lasts * (1 - fast))
        return _log(value) + jnp.log(size) - decay * z + rest

    def log_absorbed() -> Array:
        # The CDF is that of the two eigenvalues in series, plus a term for leaving at once.
        lead = jnp.exp(-decay * z)
        between = lead * jnp.where(near, time * sinh, (1 - jnp.exp(-2 * gap * time)) / (2 * gap))
        apart = -jnp.expm1(-decay * z) - decay * between
        in_series = jnp.where(near, 1 - lead * cosh - mean * between, apart)
        early = near & (mean * time < 2 * _NEAR)
        x = jnp.where(early, mean * time, 0.0)
        onset = determinant * time * (_slope(_COSH, x * x, w) + x * _slope(_SINH, x * x, w))
        at_once, mass = start * first + other * second, start + other
        value = jnp.where(
            early, lead * (at_once * sinh + mass * onset), at_once * between + mass * in_series
        )
        return _log(value) + _log(jnp.where(early, time, 1.0))

    columns = [jax.vmap(read, 1, 1)(vectors)] + ([log_absorbed()[:, None]] if absorbed else [])
    return jnp.concatenate(columns, 1)


def _polynomial(coefficients: list[float], x: Array) -> Array:
    value = jnp.full_like(x, coefficients[-1])
    for coefficient in coefficients[-2::-1]:
        value = value * x + coefficient
    return value


def _slope(coefficients: list[float], x: Array, y: Array) -> Array:
    """(P(x) − P(y)) / (x − y) for a polynomial P, with no subtraction."""
    value, slope = jnp.zeros_like(x), jnp.zeros_like(x)
    for coefficient in coefficients[:0:-1]:
        value = value * y + coefficient
        slope = slope * x + value
    return slope


def _log(x: Array) -> Array:
    small = x < _SMALL
    return safe_log(x * jnp.where(small, _SMALL**-1.5, 1.0)) + small * (1.5 * math.log(_SMALL))
