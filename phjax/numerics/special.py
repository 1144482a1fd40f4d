"""Normal and gamma tails in log scale, where JAX's own underflow or lose digits."""

import math

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.scipy import special

from phjax.numerics.logspace import log1mexp

LOG_ROOT_2PI = 0.5 * math.log(2 * math.pi)
_MILLS_SERIES = np.cumprod(np.append(1.0, -np.arange(1.0, 20.0, 2.0)))[::-1]
_MILLS_FAR = 20.0  # past this, Mills's ratio is taken from that asymptotic series
_LOG_UNDERFLOW = -700.0
# Terms of the gamma series and continued fraction: good to 1e-10 at the mean, up to shape 2,000.
_DEPTH = 300
# Temme's expansion serves above this shape, within this share of the mean.
_LARGE_SHAPE = 1000
_NEAR_MEAN = 0.15
# Temme's c₀, c₁ and c₂ in rising powers of η (NIST DLMF, section 8.12).
_TEMME = (
    (-1 / 3, 1 / 12, -2 / 135, 1 / 864, 1 / 2835, -139 / 777600, 1 / 25515, -571 / 261273600),
    (-1 / 540, -1 / 288, 1 / 378, -77 / 77760, 1 / 4860),
    (25 / 6048, -139 / 51840),
)


def log_mills(z: Array) -> Array:
    """log(Φ(−z) / φ(z)) for z ≥ 0."""
    far = z > _MILLS_FAR
    x = jnp.where(far, z, _MILLS_FAR)
    near = jnp.where(far, 0.0, z)
    series = jnp.log(jnp.polyval(jnp.asarray(_MILLS_SERIES), x**-2)) - jnp.log(x)
    direct = jnp.log(special.erfc(near / math.sqrt(2)) / 2) + near**2 / 2 + LOG_ROOT_2PI
    return jnp.where(far, series, direct)


def log_normal_sf(z: Array) -> Array:
    """log Φ(−z) for z ≥ 0."""
    return log_mills(z) - z**2 / 2 - LOG_ROOT_2PI


def normal_score(log_cdf: Array) -> Array:
    """The z of 0 or less with this log Φ(z), also where Φ(z) underflows."""
    far = (log_cdf < _LOG_UNDERFLOW) & (log_cdf > -jnp.inf)
    bare = square = -2 * (jnp.where(far, log_cdf, _LOG_UNDERFLOW) + LOG_ROOT_2PI)
    for _ in range(4):  # z² = bare + 2·log(Mills's ratio), which gains three digits a round
        square = bare - jnp.log(square) + (5 / square - 2) / square
    return jnp.where(far, -jnp.sqrt(square), special.ndtri(jnp.exp(jnp.where(far, -1.0, log_cdf))))


def _log_temme(shape: Array, gap: Array, sign: Array) -> Array:
    """The log of the upper (sign 1) or lower (−1) tail at shape·(1 + gap), for |gap| < 0.15."""
    eta = gap * jnp.sqrt(jnp.polyval(2 / jnp.arange(20.0, 1.0, -1.0), -gap))
    terms = (jnp.polyval(jnp.array(c[::-1]), eta) / shape**k for k, c in enumerate(_TEMME))
    z = sign * eta * jnp.sqrt(shape)
    ratio = jnp.exp(log_mills(z)) + sign * sum(terms) / jnp.sqrt(shape)
    return jnp.log(ratio) - z**2 / 2 - LOG_ROOT_2PI


def log_gamma_tails(shape: Array, x: Array) -> tuple[Array, Array]:
    """The logs of both regularised incomplete gamma functions, with derivatives of any order.

    A series gives the lower one below the mean, and Legendre's continued fraction the upper one
    above it. Around the mean of a very large shape both are slow, and Temme's expansion is used.
    """
    shape, x = jnp.broadcast_arrays(shape, x)
    low = x < shape + 1
    slow = (shape > _LARGE_SHAPE) & (jnp.abs(x - shape) < _NEAR_MEAN * shape)
    below = jnp.where(low & ~slow, x, shape / 2)
    above = jnp.where(low | slow, 2 * shape + 2, x)

    def deepen(state: tuple[Array, Array], j: Array) -> tuple[tuple[Array, Array], None]:
        series, fraction = state
        fraction = above + 2 * j - 1 - shape + j * (shape - j) / fraction
        return (1 + series * below / (shape + j), fraction), None

    start = jnp.ones_like(x), above + 2 * _DEPTH + 1 - shape
    (series, fraction), _ = jax.lax.scan(deepen, start, jnp.arange(_DEPTH, 0.0, -1.0))
    front = shape * jnp.log(x) - x - special.gammaln(shape)
    known = front + jnp.where(low, jnp.log(series / shape), -jnp.log(fraction))
    large = jnp.where(slow, shape, _LARGE_SHAPE)
    gap = jnp.where(slow, (x - shape) / shape, 0.0)
    known = jnp.where(slow, _log_temme(large, gap, jnp.where(low, -1.0, 1.0)), known)
    other = log1mexp(known)
    return jnp.where(low, known, other), jnp.where(low, other, known)
