"""Products of polynomials with matrices for coefficients, which lie along the last axis.

They are summed term by term. A Fourier transform would lose the small coefficients, and a Toeplitz
matrix would not fit in the processor's cache.
"""

import jax
import jax.numpy as jnp
from jax import Array

from phjax.numerics.kernel.products import written_out

STRIDE = 8  # coefficients that one turn of the loop takes; their number must be a multiple of it


def product(a: Array, b: Array, terms: int | Array) -> Array:
    """a·b, cut to their length. Only the first `terms` coefficients of `a` may differ from 0.

    It has every derivative if `terms` is a plain integer.
    """
    size = a.shape[-1]
    padded = jnp.concatenate([jnp.zeros_like(b), b], -1)

    def window(array: Array, first: Array, length: int) -> Array:
        return jax.lax.dynamic_slice_in_dim(array, first, length, -1, allow_negative_indices=False)

    def add(turn: Array, total: Array) -> Array:
        factors = window(a, turn * STRIDE, STRIDE)
        delayed = window(padded, size - (turn + 1) * STRIDE, size + STRIDE)
        for k in range(STRIDE):
            total += written_out(factors[..., k, None], delayed[..., STRIDE - k :][..., :size])
        return total

    return jax.lax.fori_loop(0, -(-terms // STRIDE), add, jnp.zeros_like(a))


@jax.custom_vjp
def quick_square(a: Array, terms: Array) -> Array:
    """`product(a, a, terms)` for a traced `terms`. It has reverse-mode derivatives only."""
    return product(a, a, terms)


def _pull_back(given: tuple[Array, Array], cotangent: Array) -> tuple[Array, None]:
    """Both factors' parts are correlations, and so products with the cotangent reversed."""
    a, terms = given
    backwards = cotangent[..., ::-1]
    left = product(a, backwards.swapaxes(0, 1), terms).swapaxes(0, 1)
    right = product(a.swapaxes(0, 1), backwards, terms)
    return (left + right)[..., ::-1], None


quick_square.defvjp(lambda a, terms: (product(a, a, terms), (a, terms)), _pull_back)
