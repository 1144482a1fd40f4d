"""The pieces of exp(Qz) = e^−r Σ Pʲ rʲ/j!, r = qz: a series with no negative term."""

import math
from collections.abc import Callable
from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

_EXTRA_TERMS = 17  # 1/18! is about the rounding error of a float


def term_count(phases: int) -> int:
    """Terms that make every entry exact for r ≤ 1. Its first `phases` terms may all be 0."""
    return phases + _EXTRA_TERMS


def inverse_factorials(count: int) -> np.ndarray:
    return np.array([1 / math.factorial(j) for j in range(count)])


@partial(jax.custom_jvp, nondiff_argnums=(1,))
def monomials(r: Array, count: int) -> Array:
    """rʲ/j! for j < count, one row for each j, by repeated squaring."""
    result = jnp.asarray(inverse_factorials(count))[:, None]
    power = r
    for digit in range((count - 1).bit_length()):
        result = result * jnp.where((np.arange(count)[:, None] >> digit) & 1 == 1, power, 1.0)
        power = power * power
    return result


@monomials.defjvp
def _(count: int, primals: tuple[Array], tangents: tuple[Array]) -> tuple[Array, Array]:
    value = monomials(primals[0], count)
    slope = jnp.pad(value[:-1], [(1, 0), (0, 0)])
    return value, slope * tangents[0]


def orbit(
    rows: Array, matrix: Array, count: int, product: Callable[[Array, Array], Array] = jnp.matmul
) -> Array:
    """rows·matrixʲ for j < count, on a new first axis, by doubling."""
    stack = rows
    size = rows.shape[0]
    while stack.shape[0] < count * size:
        stack = jnp.concatenate([stack, product(stack[: count * size - stack.shape[0]], matrix)])
        matrix = product(matrix, matrix)
    return stack.reshape(count, *rows.shape)


def with_absorbed(vectors: Array, absorbed: bool) -> Array:
    """The vectors with a row for the absorbing state and, if asked, a column that reads it."""
    readout = jnp.pad(vectors, [(0, 1), (0, int(absorbed))])
    return readout.at[-1, -1].set(1.0) if absorbed else readout
