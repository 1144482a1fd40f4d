"""The table: α·exp(Tz) on a grid, so that a point costs one look-up and one polynomial."""

import math

import jax
import jax.numpy as jnp
from jax import Array

from phjax.numerics.chain import Chain
from phjax.numerics.kernel.series import (
    inverse_factorials,
    monomials,
    orbit,
    term_count,
    with_absorbed,
)

CELLS = 4096
_WIDTH = 0.25  # of a cell, in units of 1/q
_TERMS = 12  # of the polynomial within a cell
_MARGIN = 1e12  # a value must be this many times the bound on its remainder
_MIN_VALUE = 1e-135  # a smaller one is passed on to the ladder


def table(chain: Chain, z: Array, vectors: Array, absorbed: bool) -> tuple[Array, Array]:
    """The values of `log_readout`, and which points' series have a remainder below 1e-12."""
    p = chain.phases
    terms = term_count(chain.phases)
    q, step = chain.uniformised()
    powers = orbit(jnp.eye(p + 1), step, terms)
    weights = inverse_factorials(terms) * _WIDTH ** jnp.arange(terms) * math.exp(-_WIDTH)
    grid = orbit(jnp.append(chain.alpha, 0.0)[None], jnp.tensordot(weights, powers, 1), CELLS)[:, 0]

    readout = with_absorbed(vectors, absorbed)
    coefficients = jnp.einsum("ka,jam->kmj", grid, powers[:_TERMS] @ readout)

    in_range = z * q < (CELLS - 1) * _WIDTH
    scaled = jnp.where(in_range, z * q, 0.0)
    cell = jax.lax.stop_gradient(scaled / _WIDTH).astype(jnp.int32)
    rest = scaled - cell * _WIDTH
    rows = coefficients.at[cell].get(mode="promise_in_bounds")
    values = jnp.sum(rows * monomials(rest, _TERMS).T[:, None], -1)

    # No later coefficient exceeds the mass still in play times the largest entry of the readout.
    ceiling = grid[:, :p].sum(1, keepdims=True) * readout.max(0) + grid[:, p:] * readout[p]
    remainder = ceiling.at[cell].get(mode="promise_in_bounds") * rest[:, None] ** _TERMS
    needed = jnp.maximum(remainder * (_MARGIN / math.factorial(_TERMS)), _MIN_VALUE)
    good = (values > needed).all(1) & in_range
    return jnp.log(jnp.where(good[:, None], values, 1.0)) - rest[:, None], good
