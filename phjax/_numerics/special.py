"""Normal and gamma tails in log scale, where JAX's own underflow or lose digits."""

import math

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.scipy import special

from phjax._numerics.logspace import log1mexp

LOG_ROOT_2PI = 0.5 * math.log(2 * math.pi)
_MILLS_SERIES = np.cumprod(np.append(1.0, -np.arange(1.0, 20.0, 2.0)))[::-1]
_DEPTH = 300  # holds 1e-10 for shapes up to about 2,000


def log_mills(z: Array) -> Array:
    """log(Φ(−z) / φ(z)) for z ≥ 0."""
    far = z > 20
    x, near = jnp.where(far, z, 20.0), jnp.where(far, 0.0, z)
    series = jnp.log(jnp.polyval(jnp.asarray(_MILLS_SERIES), x**-2)) - jnp.log(x)
    direct = jnp.log(special.erfc(near / math.sqrt(2)) / 2) + near**2 / 2 + LOG_ROOT_2PI
    return jnp.where(far, series, direct)


def log_normal_sf(z: Array) -> Array:
    """log Φ(−z) for z ≥ 0."""
    return log_mills(z) - z**2 / 2 - LOG_ROOT_2PI


def log_gamma_tails(shape: Array, x: Array) -> tuple[Array, Array]:
    """The logs of both regularised incomplete gamma functions, with derivatives of any order.

    A series gives the lower one below the mean, and Legendre's continued fraction the upper one
    above it. Around the mean of a very large shape both are slow, and JAX's function is used.
    """
    shape, x = jnp.broadcast_arrays(shape, x)
    low = x < shape + 1
    below, above = jnp.where(low, x, shape / 2), jnp.where(low, shape + 2, x)

    def deepen(state: tuple[Array, Array], j: Array) -> tuple[tuple[Array, Array], None]:
        series, fraction = state
        fraction = above + 2 * j - 1 - shape + j * (shape - j) / fraction
        return (1 + series * below / (shape + j), fraction), None

    start = jnp.ones_like(x), above + 2 * _DEPTH + 1 - shape
    (series, fraction), _ = jax.lax.scan(deepen, start, jnp.arange(_DEPTH, 0.0, -1.0))
    front = shape * jnp.log(x) - x - special.gammaln(shape)
    known = front + jnp.where(low, jnp.log(series / shape), -jnp.log(fraction))
    slow = (shape > 2000) & (x > 0.9 * shape) & low
    usual = special.gammainc(jnp.where(slow, shape, 1.0), jnp.where(slow, x, 1.0))
    known = jnp.where(slow, jnp.log(usual), known)
    other = log1mexp(known)
    return jnp.where(low, known, other), jnp.where(low, other, known)
