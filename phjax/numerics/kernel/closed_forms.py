"""One phase and two, whose exponentials are formulas."""

import functools
import math
from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from phjax.numerics.chain import Chain
from phjax.numerics.kernel.limits import MAX_LOG_RATIO
from phjax.numerics.logspace import TINY, log1mexp, safe_log
from phjax.numerics.short_axes import most

Pair = tuple[Array, ...]  # a vector over two phases
_NEAR = 0.25  # eigenvalues are near while half their gap, times the time, is less than this
# cosh √w and sinh √w / √w as polynomials in w, exact up to w = 1/4.
_COSH = [1 / math.factorial(2 * k) for k in range(8)]
_SINH = [1 / math.factorial(2 * k + 1) for k in range(8)]
_SINH_SLOPE = [k * coefficient for k, coefficient in enumerate(_SINH)][1:]
_LONG = 1e50  # past this time, a power of it is lost in the rounding of the exponent
_SMALL = 1e-100  # a smaller value is lifted before its log, whose second derivative would overflow


def one_phase(chain: Chain, z: Array, vectors: Array, absorbed: bool) -> Array:
    """The values of `log_readout`."""
    exponent = -chain.exits * z[:, None]
    columns = [safe_log(vectors[0]) + exponent] + ([log1mexp(exponent)] if absorbed else [])
    return jnp.log(chain.alpha) + jnp.concatenate(columns, 1)


def two_phases(chain: Chain, z: Array, vectors: Array, absorbed: bool) -> Array:
    """The values of `log_readout`."""
    q = jnp.maximum(most(jax.lax.stop_gradient(chain).rates), TINY)
    _, forth, back, _ = jnp.unstack(jnp.ravel(chain.jumps))
    rates = _Rates(*(rate / q for rate in (forth, back, *jnp.unstack(chain.exits))))
    alpha = jnp.unstack(chain.alpha, axis=-1)

    def read(v: Array) -> Array:
        size = jax.lax.stop_gradient(jnp.maximum(most(v), TINY))
        return _log_read(alpha, rates, z * q, jnp.unstack(v / size)) + jnp.log(size)

    columns = [read(v) for v in jnp.unstack(vectors, axis=1)]
    return jnp.stack(columns + ([_log_absorbed(alpha, rates, z * q)] if absorbed else []), 1)


class _Rates(NamedTuple):
    """The rates of jumping from each phase to the other, and of leaving each, all at most 1."""

    forth: Array
    back: Array
    first: Array
    second: Array

    @property
    def determinant(self) -> Array:
        return self.first * self.second + self.forth * self.second + self.back * self.first


_Slopes = tuple[Pair, _Rates, Array, Pair]


class _Spectrum(NamedTuple):
    """T = N − shift·I, where T has the real eigenvalues −mean ± gap.

    While they are `near`, the shift is their mean, and exp(Nz) is a series in w = (gap·z)², which
    has derivatives where they meet. Once they are apart, the shift is the faster of the two, and N
    has no negative entry. `decay` is the rate that stays in the exponent: the mean or the slower.
    """

    near: Array
    time: Array
    w: Array
    square: Array
    gap: Array
    decay: Array
    diagonal: Pair  # of N


def _spectrum(rates: _Rates, z: Array) -> _Spectrum:
    leaving = rates.forth + rates.first, rates.back + rates.second
    mean, tilt = (leaving[0] + leaving[1]) / 2, (leaving[0] - leaving[1]) / 2
    square = tilt * tilt + rates.forth * rates.back
    time = jnp.where(z < _LONG, z, _LONG)
    near = square * time * time < _NEAR**2
    gap = jnp.sqrt(jnp.where(square > _LONG**-3, square, 1.0))
    larger = gap + jnp.where(tilt > 0, tilt, -tilt)
    smaller = rates.forth * rates.back / larger
    diagonal = (
        jnp.where(near, -tilt, jnp.where(tilt > 0, smaller, larger)),
        jnp.where(near, tilt, jnp.where(tilt > 0, larger, smaller)),
    )
    decay = jnp.where(near, mean, rates.determinant / (mean + gap))
    w = jnp.where(near, square * time * time, 0.0)
    return _Spectrum(near, time, w, square, gap, decay, diagonal)


def _dot(a: Pair, b: Pair) -> Array:
    return a[0] * b[0] + a[1] * b[1]


def _combined(a: Array, x: Pair, b: Array, y: Pair) -> Pair:
    return a * x[0] + b * y[0], a * x[1] + b * y[1]


def _read(alpha: Pair, rates: _Rates, z: Array, v: Pair) -> tuple[Array, Callable[[], _Slopes]]:
    """log(α·exp(Tz)·v), where exp(Tz) = exp(−decay·z)·(own·I + mixed·N).

    The second result works out its slopes in the four arguments.
    """
    near, time, w, square, gap, decay, (top, bottom) = _spectrum(rates, z)
    moved_v = _dot((top, rates.forth), v), _dot((rates.back, bottom), v)
    moved_alpha = _dot(alpha, (top, rates.back)), _dot(alpha, (rates.forth, bottom))
    stays, moves = _dot(alpha, v), _dot(alpha, moved_v)

    # If the slow term is absent, the fast one must not underflow beside it.
    lag = jnp.where(near, 1.0, 2 * gap * z)
    kept = jnp.where((moves == 0) & (lag > MAX_LOG_RATIO), MAX_LOG_RATIO, lag)
    fast = jnp.exp(-kept)
    cosh, sinh = _polynomial(_COSH, w), _polynomial(_SINH, w)
    per_gap = 0.5 / gap
    own = jnp.where(near, cosh, fast)
    mixed = jnp.where(near, time * sinh, (1 - fast) * per_gap)
    value = own * stays + mixed * moves
    logs = _log(value) - decay * z - jnp.where(kept < lag, lag - kept, 0.0)

    def share(part: Array) -> Array:
        lift = _lift(value)
        return part * lift / jnp.where(value > 0, value * lift, jnp.inf)

    def slopes() -> _Slopes:
        # The means over s of own(s)·own(z − s), own(s)·mixed(z − s) and mixed(s)·mixed(z − s).
        average = (1 - fast) / lag
        neither = share(jnp.where(near, (cosh + sinh) / 2, fast))
        either = share(jnp.where(near, mixed / 2, (average - fast) * per_gap))
        both = share(
            jnp.where(
                near,
                time * time * _polynomial(_SINH_SLOPE, w),
                (1 + fast - 2 * average) * per_gap**2,
            )
        )
        after = _combined(neither, v, either, moved_v), _combined(either, v, both, moved_v)
        from_first, from_second = (
            _combined(alpha[i], after[0], moved_alpha[i], after[1]) for i in range(2)
        )
        by_rate = _Rates(
            z * (from_first[1] - from_first[0]),
            z * (from_second[0] - from_second[1]),
            -z * from_first[0],
            -z * from_second[1],
        )
        direct, across = share(own), share(mixed)
        by_time = (
            direct * moves + jnp.where(near, square * across, -2 * gap * direct) * stays - decay
        )
        by_alpha = _combined(direct, v, across, moved_v)
        return by_alpha, by_rate, by_time, _combined(direct, alpha, across, moved_alpha)

    return logs, slopes


@jax.custom_jvp
def _log_read(alpha: Pair, rates: _Rates, z: Array, v: Pair) -> Array:
    """JAX's own derivative of this takes twice as long to compile, and to run."""
    return _read(alpha, rates, z, v)[0]


@_log_read.defjvp
def _(primals: tuple[Pair, _Rates, Array, Pair], tangents: object) -> tuple[Array, Array]:
    logs, slopes = _read(*primals)
    pairs = zip(jax.tree.leaves(slopes()), jax.tree.leaves(tangents), strict=True)
    total = functools.reduce(jnp.add, (slope * change for slope, change in pairs))
    # XLA never repeats a division, so it works out a cotangent once, and not again for each slope.
    return logs, total / jnp.where(jnp.isnan(logs), jnp.nan, 1.0)


def _log_absorbed(alpha: Pair, rates: _Rates, z: Array) -> Array:
    """The CDF is that of the two eigenvalues in series, plus a term for leaving at once."""
    near, time, w, _, gap, decay, _ = _spectrum(rates, z)
    lead = jnp.exp(-decay * z)
    cosh, sinh = _polynomial(_COSH, w), _polynomial(_SINH, w)
    mixed = lead * jnp.where(near, time * sinh, (1 - jnp.exp(-2 * gap * time)) * (0.5 / gap))
    in_series = jnp.where(near, 1 - lead * cosh, -jnp.expm1(-decay * z)) - decay * mixed

    # Early on, that difference is taken term by term, and a factor of z is kept out of the floats.
    early = near & (decay * time < 2 * _NEAR)
    x = jnp.where(early, decay * time, 0.0)
    onset = rates.determinant * time * (_slope(_COSH, x * x, w) + x * _slope(_SINH, x * x, w))
    at_once, mass = _dot(alpha, (rates.first, rates.second)), alpha[0] + alpha[1]
    value = jnp.where(
        early, lead * (at_once * sinh + mass * onset), at_once * mixed + mass * in_series
    )
    return _log(value) + _log(jnp.where(early, time, 1.0))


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


def _lift(x: Array) -> Array:
    return jnp.where(x < _SMALL, _SMALL**-1.5, 1.0)


def _log(x: Array) -> Array:
    return safe_log(x * _lift(x)) + (x < _SMALL) * (1.5 * math.log(_SMALL))
