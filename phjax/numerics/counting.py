"""Poisson and negative binomial probabilities and draws that keep their digits.

The textbook formulas subtract terms of size n·log n, or (1 / contagion)·log(1 / contagion). These
are in Loader's saddle-point form, whose terms are no larger than the result.
"""

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.scipy import special

from phjax.numerics.control import largest
from phjax.numerics.logspace import log1mexp
from phjax.numerics.special import LOG_ROOT_2PI

# Stirling's series, in falling powers of 1 / x², serves above this x.
_STIRLING_FROM = 15.0
_STIRLING = np.array([1 / 1188, -1 / 1680, 1 / 1260, -1 / 360, 1 / 12])
# And this one for the deviance, where count and mean differ by under this share of their sum.
_NEAR = 0.1
_DEVIANCE = 1 / np.arange(17.0, 2.0, -2.0)
# The beta fraction's depth is the first, plus the second times the cube root of its lesser shape.
_LEAST_DEPTH = 150
_DEPTH_PER_ROOT = 12
_REJECTION_FROM = 10.0  # a smaller mean is drawn by inversion
_LEAST_MASS = 1e-18  # at which that stops, since only rounding is left of the level


def _stirling_error(x: Array) -> Array:
    """log x! less Stirling's formula for it, for x above 0."""
    is_large = x > _STIRLING_FROM
    inverse = 1 / jnp.where(is_large, x, _STIRLING_FROM)
    small = jnp.where(is_large, 1.0, x)
    direct = special.gammaln(small + 1) - (small + 0.5) * jnp.log(small) + small - LOG_ROOT_2PI
    return jnp.where(is_large, inverse * jnp.polyval(_STIRLING, inverse**2, unroll=8), direct)


def _deviance(x: Array, mean: Array, gap: Array) -> Array:
    """x·log(x / mean) − gap for x of 0 or more, where gap is x − mean with all of its digits."""
    is_near = abs(gap) < _NEAR * (x + mean)
    v = jnp.where(is_near, gap, 0.0) / (x + mean)
    series = gap * v + 2 * x * v * v * v * jnp.polyval(_DEVIANCE, v * v, unroll=8)
    direct = x * (jnp.log(jnp.where(x > 0, x, 1.0)) - jnp.log(mean)) - gap
    return jnp.where(is_near, series, direct)


def log_poisson(n: Array, mean: Array) -> Array:
    """log(meanⁿ·exp(−mean) / n!), for any real n of 0 or more."""
    some = jnp.where(n > 0, n, 1.0)
    spread = _stirling_error(some) + 0.5 * jnp.log(some) + LOG_ROOT_2PI
    return -_deviance(n, mean, n - mean) - jnp.where(n > 0, spread, 0.0)


def log_negative_binomial(n: Array, mean: Array, contagion: Array) -> Array:
    """log P(N = n), for the count whose variance is mean + contagion·mean²."""
    size = 1 / contagion
    some = jnp.where(n > 0, n, 1.0)
    ratio, gap = (x / (1 + contagion * mean) for x in (1 + contagion * n, n - mean))
    spread = _stirling_error(some) + _stirling_error(size) - _stirling_error(some + size)
    spread += 0.5 * (jnp.log(some) + jnp.log1p(contagion * some)) + LOG_ROOT_2PI
    deviance = _deviance(n, mean * ratio, gap) + _deviance(size, size * ratio, -gap)
    return -deviance - jnp.where(n > 0, spread, 0.0)


def _log_sf(n: Array, mean: Array, contagion: Array) -> Array:
    """The smaller tail is an incomplete beta function, by DiDonato and Morris's fraction."""
    odds = contagion * mean
    size = 1 / contagion
    p = 1 / (1 + odds)
    q = odds / (1 + odds)
    gap = (n + 1 - mean) / (1 + odds)
    is_upper = gap > q - p
    a, b, x, y, gap = (
        jnp.where(is_upper, *pair)
        for pair in ((n + 1, size), (size, n + 1), (q, p), (p, q), (gap, -gap))
    )
    depth = _LEAST_DEPTH + _DEPTH_PER_ROOT * jnp.cbrt(jax.lax.stop_gradient(jnp.minimum(a, b)))
    depth = largest(depth.astype(int).max(initial=_LEAST_DEPTH))

    def denominator(m: Array) -> Array:
        rest = (a + m) / (a + 2 * m + 1) * (gap + 1 + m * (1 + y))
        return m + m * ((b - m) * x / (a + 2 * m - 1)) + rest

    def climb(step: Array, fraction: Array) -> Array:
        m = (depth - step).astype(float)
        width = a + 2 * m - 1
        numerator = (a + m - 1) / width * ((a + b + m - 1) * x / width) * m * ((b - m) * x)
        return denominator(m - 1) + numerator / fraction

    # The last step is taken apart, since its terms would be 0 / 0 where a is 1.
    fraction = jax.lax.fori_loop(0, depth - 1, climb, denominator(depth.astype(float)))
    fraction = a / (a + 1) * (gap + 1 + (a + b) * x / (a + 1) * (b - 1) * x / fraction)
    known = log_negative_binomial(n + 1, mean, contagion) + jnp.log((n + 1) / fraction)
    return jnp.where(is_upper, known, log1mexp(jnp.where(is_upper, -1.0, known)))


@jax.custom_jvp
def log_negative_binomial_sf(n: Array, mean: Array, contagion: Array) -> Array:
    """log P(N > n), at each whole n of 0 or more. Near 0, it keeps the digits of P(N ≤ n)."""
    return _log_sf(n, mean, contagion)


@log_negative_binomial_sf.defjvp
def _(primals: tuple[Array, ...], tangents: tuple[Array, ...]) -> tuple[Array, Array]:
    """A loop of no fixed length has only forward derivatives, so both are worked out that way."""
    n, *parameters = primals
    slopes = jax.jacfwd(lambda both: _log_sf(n, *both))(jnp.stack(parameters))
    return log_negative_binomial_sf(*primals), slopes @ jnp.stack(tangents[1:])


def poisson_draws(key: Array, means: Array) -> Array:
    """A Poisson count for each mean, as a float. JAX's own sampler works in float32.

    A mean that is not finite gives NaN.
    """
    means = jax.lax.stop_gradient(means)
    first, second = jax.random.split(key)
    is_small = means < _REJECTION_FROM
    is_large = (means >= _REJECTION_FROM) & (means < jnp.inf)
    small = _by_inversion(first, jnp.where(is_small, means, 0.0))
    large = _by_rejection(second, jnp.where(is_large, means, _REJECTION_FROM), is_large)
    return jnp.where(is_small, small, jnp.where(is_large, large, jnp.nan))


def _by_inversion(key: Array, means: Array) -> Array:
    """Take the masses of 0, 1, 2, ... from a uniform level, until none of it is left."""

    def is_open(state: tuple[Array, ...]) -> Array:
        _, mass, left = state
        return (left >= mass) & (mass > _LEAST_MASS)

    def step(state: tuple[Array, ...]) -> tuple[Array, ...]:
        n, mass, left = state
        later = n + 1, mass * means / (n + 1), left - mass
        return tuple(jnp.where(is_open(state), *pair) for pair in zip(later, state, strict=True))

    start = jnp.zeros(means.shape), jnp.exp(-means), jax.random.uniform(key, means.shape)
    return jax.lax.while_loop(lambda state: is_open(state).any(), step, start)[0]


def _by_rejection(key: Array, means: Array, is_wanted: Array) -> Array:
    """Hörmann's transformed rejection, PTRS, for means of 10 or more."""
    b = 0.931 + 2.53 * jnp.sqrt(means)
    a = 0.02483 * b - 0.059
    height = 1.1239 + 1.1328 / (b - 3.4)

    def attempt(state: tuple[Array, ...]) -> tuple[Array, ...]:
        counts, is_open, key = state
        key, first, second = jax.random.split(key, 3)
        u, v = (jax.random.uniform(x, means.shape) for x in (first, second))
        edge = 0.5 - abs(u - 0.5)
        proposed = jnp.floor((2 * a / edge + b) * (u - 0.5) + means + 0.43)
        bar = jnp.log(v * height / (a / edge**2 + b))
        is_accepted = (proposed >= 0) & (bar <= log_poisson(proposed, means))
        return jnp.where(is_open, proposed, counts), is_open & ~is_accepted, key

    start = jnp.zeros(means.shape), is_wanted, key
    return jax.lax.while_loop(lambda state: state[1].any(), attempt, start)[0]
