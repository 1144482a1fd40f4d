"""Functions of a matrix by Padé approximation, from products and solves alone.

Nothing is diagonalised, so they hold for defective matrices. They are accurate in norm: for small
entries of exp(Tz), or very stiff T, use the kernel.
"""

import math

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from phjax.numerics.control import repeat

_ROOTS = 8  # square roots that `logm` takes
_ITERATIONS = 48  # for each square root
_SQUARINGS = 64  # the most in `scaled_expm`, which gives NaN for a matrix that needs more
_LOG_NODES, _LOG_WEIGHTS = np.polynomial.legendre.leggauss(10)  # of `logm`'s partial fractions
_EXP = [math.comb(6, j) / math.perm(12, j) for j in range(7)]  # the [6/6] approximant


def scaled_expm(matrix: Array) -> tuple[Array, Array]:
    """exp(matrix) as (M, s), for M·e^s, so that it cannot overflow or underflow."""
    eye = jnp.eye(len(matrix))
    norm = jax.lax.stop_gradient(jnp.abs(matrix).sum(1).max())
    count = jnp.maximum(jnp.frexp(norm)[1] + 1, 0)
    small = matrix * jnp.ldexp(1.0, -count)
    square = small @ small
    even = _EXP[0] * eye + square @ (_EXP[2] * eye + square @ (_EXP[4] * eye + _EXP[6] * square))
    odd = small @ (_EXP[1] * eye + square @ (_EXP[3] * eye + _EXP[5] * square))

    def square_once(state: tuple[Array, Array], count: Array, i: Array) -> tuple[Array, Array]:
        power, log_scale = state
        product = power @ power
        size = jax.lax.stop_gradient(jnp.abs(product).max())
        more = i < count
        power = jnp.where(more, product / size, power)
        return power, jnp.where(more, 2 * log_scale + jnp.log(size), log_scale)

    start = jnp.linalg.solve(even - odd, even + odd), jnp.where(count > _SQUARINGS, jnp.nan, 0.0)
    return repeat(square_once, start, count, count, _SQUARINGS)


def expm(matrix: Array) -> Array:
    """exp(matrix)."""
    power, log_scale = scaled_expm(matrix)
    return power * jnp.exp(log_scale)


def _sqrtm(matrix: Array) -> Array:
    """The principal square root, by the coupled iteration of Denman and Beavers."""

    def step(pair: Array, _: None) -> tuple[Array, None]:
        return (pair + jnp.linalg.inv(pair)[::-1]) / 2, None

    return jax.lax.scan(step, jnp.stack([matrix, jnp.eye(len(matrix))]), length=_ITERATIONS)[0][0]


def logm(matrix: Array) -> Array:
    """The principal logarithm, for eigenvalues with positive real parts, as those of −T have.

    Square roots bring the matrix near I, where the Padé approximant is a sum of partial fractions.
    """
    eye = jnp.eye(len(matrix))
    log_size = jax.lax.stop_gradient(jnp.linalg.slogdet(matrix)[1]) / len(matrix)
    scaled = matrix * jnp.exp(-log_size)
    root = jax.lax.scan(lambda m, _: (_sqrtm(m), None), scaled, length=_ROOTS)[0]
    gap = root - eye
    fractions = jnp.linalg.solve(
        eye + (_LOG_NODES[:, None, None] + 1) / 2 * gap,
        jnp.broadcast_to(gap, (_LOG_NODES.size, *gap.shape)),
    )
    return 2.0**_ROOTS * jnp.tensordot(_LOG_WEIGHTS / 2, fractions, 1) + log_size * eye


def power(matrix: Array, exponent: Array) -> Array:
    """matrix^exponent, for any real exponent."""
    return expm(exponent * logm(matrix))
