"""The ladder: write q·z = k + r, take r by series, and k by one shared squaring for each bit."""

import math
from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from phjax.numerics.chain import Chain
from phjax.numerics.control import repeater
from phjax.numerics.kernel.limits import LATE, UNDERFLOW
from phjax.numerics.kernel.products import SMALL, small_product
from phjax.numerics.kernel.series import (
    inverse_factorials,
    monomials,
    orbit,
    term_count,
    with_absorbed,
)
from phjax.numerics.logspace import TINY, safe_log

LEVELS = 48  # binary digits of q·z; a later point is passed on
_LANES = 8  # columns come in multiples of this, which fills the processor's vectors
# The least value to vouch for. Second derivatives divide by its square, and quick mode has none.
_MIN_VALUE = 1e-140
_MIN_QUICK_VALUE = 1e-280


class Time(NamedTuple):
    """q·z as a whole number and the rest. Both are 0 at a point that is not in range."""

    whole: Array
    rest: Array
    in_range: Array


def split_time(scaled: Array) -> Time:
    in_range = scaled < 2.0**LEVELS
    scaled = jnp.where(in_range, scaled, 0.0)
    whole = scaled.astype(jnp.int64)
    return Time(whole, scaled - whole, in_range)


class Climbed(NamedTuple):
    """Each point's values, as a column, after all the rungs.

    Attributes:
        log_scales: The log of what was taken out of them. It is below 0 at a late point.
        magnified: A bound on the factor by which that has magnified what underflow lost.
    """

    values: Array
    log_scales: Array
    magnified: Array


class _State(NamedTuple):
    """The rung and each point's state, as columns, and the logs of the scales taken out of them."""

    matrix: Array
    log_scale: Array
    points: Array
    log_scales: Array


def _climb(product: Callable[..., Array], state: _State, bits: Array, level: Array) -> _State:
    """Square the rung, and apply it to the points whose binary digit `level` is 1."""
    state = state._replace(
        log_scale=jax.lax.stop_gradient(state.log_scale),
        log_scales=jax.lax.stop_gradient(state.log_scales),
    )
    size = state.matrix.shape[0]
    transient = (np.arange(size) < size - 1)[:, None]
    matrix = jax.lax.stop_gradient(state.matrix[:, :size])
    top = jnp.sum(matrix * transient, 0).max()

    # Early on, probabilities are made to sum to 1 again, or rounding would double at each
    # squaring and swamp the slow rates of a stiff chain. Later, a scale is taken out instead.
    late = top < LATE
    top = jnp.maximum(top, TINY)
    factor = jnp.where(late, transient / top, 1 / jnp.maximum(matrix.sum(0), 0.5))
    gain = jnp.where(late, state.log_scale + jnp.log(top), 0.0)
    rung = state.matrix[:, :size] * factor
    moves = (bits >> level) & 1 == 1
    return _State(
        product(rung, state.matrix),
        state.log_scale + gain,
        jnp.where(moves, product(rung, state.points), state.points),
        state.log_scales + jnp.where(moves, gain, 0.0),
    )


def _powers(step: Array, alpha: Array, terms: int, small: bool) -> tuple[Array, Array]:
    """The step's powers, transposed and perhaps with spare columns; and α after each of them."""
    size = alpha.size
    if not small:
        powers = orbit(jnp.eye(size), step.T, terms)
        return powers, powers @ alpha
    width = -(-(size + 1) // _LANES) * _LANES
    starts = jnp.column_stack([jnp.eye(size, width - 1), alpha])
    _, powers = jax.lax.scan(lambda x, _: (small_product(step.T, x), x), starts, length=terms)
    return powers, powers[..., -1]


def ladder(chain: Chain, z: Array, vectors: Array, absorbed: bool) -> tuple[Array, Array]:
    """The values of `log_readout`, and which points' values are beyond the reach of underflow."""
    p = chain.phases
    terms = term_count(chain.phases)
    q, step = chain.uniformised()
    small = chain.quick and p < SMALL
    product = small_product if small else jnp.matmul
    is_shared = chain.alpha.ndim == 1
    start = jnp.append(chain.alpha, 0.0) if is_shared else jnp.zeros(p + 1)
    powers, visits = _powers(step, start, terms, small)
    first = jnp.tensordot(inverse_factorials(terms) / math.e, powers, 1)

    time = split_time(z * q)
    bits, rest, _ = time
    if is_shared:
        points = product(visits.T, monomials(rest, terms))
    else:  # each point has a row of α
        each = product(powers[..., :p].T.reshape(-1, terms), monomials(rest, terms))
        points = jnp.sum(each.reshape(p, p + 1, -1) * chain.alpha.T[:, None], 0)

    levels = 64 - jax.lax.clz(bits.max())
    loop = repeater(chain.quick)
    state = _State(first, jnp.zeros(()), points, jnp.zeros(bits.size))
    matrix, _, points, log_scales = loop(partial(_climb, product), state, bits, levels, LEVELS)
    values = with_absorbed(vectors, absorbed).T @ points

    # Late rungs magnify what underflow lost, by no more than the matrix has shrunk.
    shrunk = jnp.maximum(jax.lax.stop_gradient(matrix[:p, :p]).max(), TINY)
    climbed = Climbed(values, log_scales, (2.0 * p) ** levels / shrunk)
    return vouched_logs(chain, z, vectors, time, climbed)


def vouched_logs(
    chain: Chain, z: Array, vectors: Array, time: Time, climbed: Climbed
) -> tuple[Array, Array]:
    """The logs, with a row for each point, and which points are beyond the reach of underflow."""
    values, log_scales, magnified = climbed
    late = log_scales < 0
    lost = jnp.where(late, magnified, 1.0) * UNDERFLOW * vectors.max(initial=1.0)
    # At a late point, the column for absorption is exactly 1.
    certain = late & (np.arange(values.shape[0]) >= vectors.shape[1])[:, None]
    least = jnp.maximum(lost, _MIN_QUICK_VALUE if chain.quick else _MIN_VALUE)
    good = (certain | (values > least)).all(0)
    good = (good & time.in_range) | (z == 0)
    logs = safe_log(jnp.where(good & ~certain, values, 1.0)) + log_scales - time.rest
    return jnp.where(certain, 0.0, logs).T, good
