"""Products of small matrices, written out, since a call to a library costs more than they do."""

import jax
import jax.numpy as jnp
from jax import Array

SMALL = 11  # rows: ten phases and the absorbing state


def written_out(a: Array, b: Array) -> Array:
    """a·b as a sum of elementwise products. Matrices may be stacked along a last axis."""
    return sum((a[:, k, None] * b[k] for k in range(1, len(b))), a[:, :1] * b[0])


def stacked_product(a: Array, b: Array) -> Array:
    """a·b for matrices stacked along their first axes, as one sum that a GPU can fuse."""
    return (a[..., None] * b[..., None, :, :]).sum(-2)


@jax.jit
def _behind_barrier(a: Array, b: Array) -> Array:
    # Without the barrier, XLA would work each factor out again for every term that reads it.
    return written_out(*jax.lax.optimization_barrier((a, b)))


@jax.custom_vjp
def small_product(a: Array, b: Array) -> Array:
    """a·b, where a has few rows and columns. It has reverse-mode derivatives only."""
    return _behind_barrier(a, b)


def _pull_back(factors: tuple[Array, Array], cotangent: Array) -> tuple[Array, Array]:
    a, b = factors
    if b.shape[1] <= 2 * SMALL:
        left = _behind_barrier(cotangent, b.T)
    else:  # a long sum is vectorised only as a matrix times a vector
        left = jnp.stack([b @ row for row in cotangent])
    return left, _behind_barrier(a.T, cotangent)


small_product.defvjp(lambda a, b: (_behind_barrier(a, b), (a, b)), _pull_back)
