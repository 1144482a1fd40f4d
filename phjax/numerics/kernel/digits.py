"""The ladder for a GPU: q·z = k + r, where each base-16 digit of k picks one of 16 shared matrices.

A GPU waits for the host at every pass of a loop whose length depends on the data, and a batch takes
as many passes as its stiffest member. So this does the same work whatever the data, in few and wide
operations, and reaches as far as the ladder. On a CPU that is several times as slow.

The matrices act on the vectors, and α comes last, so each point may have its own. There are only
reverse-mode derivatives. Each barrier ends one of the GPU's kernels, which would otherwise repeat
work or be slow to compile. `benchmarks.gpu` counts the effect of any change to them.
"""

import math
from collections.abc import Callable, Iterable
from functools import partial, reduce

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.lax import optimization_barrier as barrier

from phjax.numerics.chain import Chain
from phjax.numerics.kernel.ladder import LEVELS, Climbed, split_time, vouched_logs
from phjax.numerics.kernel.limits import LATE
from phjax.numerics.kernel.products import stacked_product, written_out
from phjax.numerics.kernel.series import (
    inverse_factorials,
    orbit,
    term_count,
    with_absorbed,
)
from phjax.numerics.logspace import TINY
from phjax.numerics.short_axes import most, total
from phjax.numerics.tracing import PyTree

_RUNGS = LEVELS // 2  # each is the fourth power of the last, and two of them make a digit
_DIGITS = _RUNGS // 2
_BASE = 16
_MOST_UNROLLED = 5  # states of a chain; with more, written-out steps take too long to compile
_PLACES = np.arange(_DIGITS, dtype=np.int32)
# An array over the columns of the readout and the points, for each state of the chain. Kept apart,
# they let XLA take a point through all its digits in one kernel.
_Vector = list[Array]


def _scan(
    step: Callable[[PyTree, PyTree], tuple[PyTree, PyTree]],
    start: PyTree,
    levels: PyTree,
    states: int,
    reverse: bool = False,
) -> tuple[PyTree, PyTree]:
    """`lax.scan`, written out for a GPU, where a loop's counting and stacking take kernels too."""
    scan = partial(jax.lax.scan, step, reverse=reverse)
    unrolled = partial(scan, unroll=states <= _MOST_UNROLLED)
    return jax.lax.platform_dependent(start, levels, cpu=scan, default=unrolled)


def _rescaling(matrix: Array) -> tuple[Array, Array]:
    """What to multiply a power of the chain by, and the scale that this takes out.

    Early on, rows are made to sum to 1 again, as on the ladder. Once it is late, the absorbing
    state is dropped, which marks every later power as late too.
    """
    p = len(matrix) - 1
    top = most(total(matrix[:p, :p]))
    late = (top < LATE) | (matrix[p, p] == 0)
    scale = jnp.where(late, jnp.maximum(top, TINY), 1.0)
    transient = np.arange(p + 1) < p
    kept = np.outer(transient, transient) | ~late
    return jnp.divide(kept, jnp.where(late, scale, total(matrix)[:, None])), scale


@jax.custom_vjp
def _rungs(first: Array) -> tuple[Array, Array]:
    """The powers 1, 4, 16, ... of a stochastic matrix, and the scale taken out at each."""
    return _rungs_forward(first)[0]


def _rungs_forward(first: Array) -> tuple[tuple[Array, Array], tuple[Array, Array]]:
    def climb(matrix: Array, _: Array) -> tuple[Array, Array]:
        rung = matrix * _rescaling(matrix)[0]
        square = written_out(rung, rung)
        return barrier(written_out(square, square)), matrix

    powers = barrier(_scan(climb, first, np.arange(_RUNGS), len(first))[1])
    factors, scales = jax.vmap(_rescaling)(powers)
    rungs = powers * factors
    return (rungs, scales), (rungs, factors)


def _rungs_backward(kept: tuple[Array, Array], slopes: tuple[Array, Array]) -> tuple[Array]:
    """The scales count as constants, since what they take out is put back."""

    def descend(slope: Array, level: tuple[Array, ...]) -> tuple[Array, None]:
        rung, square, factor, direct = level
        slope = barrier(_before_squaring(slope, square))
        return barrier(factor * (_before_squaring(slope, rung) + direct)), None

    rungs, factors = kept
    levels = barrier((rungs, stacked_product(rungs, rungs), factors, slopes[0]))
    return (_scan(descend, jnp.zeros_like(rungs[0]), levels, len(rungs[0]), reverse=True)[0],)


def _before_squaring(slope: Array, matrix: Array) -> Array:
    return written_out(slope, matrix.T) + written_out(matrix.T, slope)


_rungs.defvjp(_rungs_forward, _rungs_backward)


def _tables(rungs: Array) -> Array:
    """For each digit's place, the 16 matrices that the digit picks from."""
    squares = stacked_product(rungs, rungs)
    identity = jnp.broadcast_to(jnp.eye(rungs.shape[-1]), rungs.shape)
    powers = jnp.stack([identity, rungs, squares, stacked_product(squares, rungs)], 1)
    low, high = jnp.unstack(powers.reshape(_DIGITS, 2, *powers.shape[1:]), axis=1)
    tables = stacked_product(high[:, :, None], low[:, None])
    return tables.reshape(_DIGITS, _BASE, *rungs.shape[1:])


def _series(terms: Array, rest: Array) -> Array:
    """Σ termsⱼ·restʲ/j!, by Horner's rule, with the points on a new last axis."""
    value = terms[-1][..., None]
    for j in range(len(terms) - 1, 0, -1):
        value = terms[j - 1][..., None] + value * (rest * (1 / j))
    return value


def _moments(slope: Array, rest: Array, count: int) -> Array:
    """The sums over the points of slope·restʲ/j!, for j < count.

    The powers are built onto the slope, since XLA would store `monomials` for every point.
    """
    parts = slope[None]
    for bit in range((count - 1).bit_length()):
        is_set = (np.arange(count) >> bit & 1 == 1).reshape(-1, 1, 1, 1)
        parts = jnp.where(is_set, parts * rest ** (1 << bit), parts)
    return parts.sum(-1) * inverse_factorials(count)[:, None, None]


def _digits_of(whole: Array) -> Array:
    return ((whole >> 4 * _PLACES[:, None]) & (_BASE - 1)).astype(jnp.uint8)


def _picked(tables: Array, place: Array, digit: Array) -> list[_Vector]:
    """The rows of the matrix that each point's digit picks."""
    size = tables.shape[-1]
    flat = tables.reshape(-1, size * size)
    index = _BASE * place + digit.astype(jnp.int32)
    entries = flat.at[index].get(mode="promise_in_bounds", wrap_negative_indices=False)
    return [[entries[:, i * size + j] for j in range(size)] for i in range(size)]


def _dot(a: Iterable[Array], b: Iterable[Array]) -> Array:
    return reduce(jnp.add, map(jnp.multiply, a, b))


_Kept = tuple[Array, Array, Array, Array, _Vector]


@jax.custom_vjp
def _states(tables: Array, terms: Array, digits: Array, rest: Array) -> _Vector:
    """The series in `rest`, times a matrix for each row of digits."""
    return _states_forward(tables, terms, digits, rest)[0]


def _states_forward(
    tables: Array, terms: Array, digits: Array, rest: Array
) -> tuple[_Vector, _Kept]:
    def advance(state: _Vector, level: tuple[Array, Array]) -> tuple[_Vector, _Vector]:
        return [_dot(row, state) for row in _picked(tables, *level)], state

    start = list(barrier(_series(terms, rest)))
    last, earlier = _scan(advance, start, (_PLACES, digits), len(start))
    return barrier(last), (tables, terms, digits, rest, earlier)


def _states_backward(kept: _Kept, slope: _Vector) -> tuple[Array, Array, None, Array]:
    tables, terms, digits, rest, earlier = kept

    def retreat(slope: _Vector, level: tuple[Array, Array, _Vector]) -> tuple[_Vector, Array]:
        place, digit, state = level
        # Masked sums, since in a scatter most points would queue to add to the matrix for 0.
        chosen = digit == np.arange(_BASE, dtype=digit.dtype)[:, None, None]
        parts = [jnp.where(chosen, a, 0.0) * b for a in slope for b in state]
        sums = jax.lax.reduce(parts, [0.0] * len(parts), partial(jax.tree.map, jnp.add), (1, 2))
        columns = zip(*_picked(tables, place, digit), strict=True)
        return [_dot(column, slope) for column in columns], jnp.stack(sums)

    levels = _PLACES, digits, earlier
    slope, by_tables = _scan(retreat, barrier(slope), levels, len(slope), reverse=True)
    by_start = barrier(jnp.stack(barrier(slope)))
    by_terms = _moments(by_start, rest, len(terms))
    by_rest = _dot(by_start, _series(terms[1:], rest)).sum(0)
    return by_tables.mT.reshape(tables.shape), by_terms, None, by_rest


_states.defvjp(_states_forward, _states_backward)


def _taken_out(scales: Array, whole: Array) -> tuple[Array, Array]:
    """For each point, the log of the scale taken out, and how far that has magnified underflow."""
    level = np.arange(_RUNGS)
    gap = level[:, None] - level
    logs = jnp.log(scales)
    gains = (np.where(gap >= 0, 4.0**gap, 0.0) * logs).sum(1)
    growth = ((gap >= 0) * (math.log(4) - logs)).sum(1)
    gains, growth = barrier((gains, growth))
    uses = (whole >> 2 * level[:, None]) & 3
    log_growth = jnp.where(uses > 0, growth[:, None], 0.0).max(0)
    return (uses * gains[:, None]).sum(0), jnp.exp(log_growth)


def digits(chain: Chain, z: Array, vectors: Array, absorbed: bool) -> tuple[Array, Array]:
    """The values of `log_readout`, and which points' values are beyond the reach of underflow."""
    p = chain.phases
    q, step = chain.uniformised()
    powers = orbit(jnp.eye(p + 1), step, term_count(p), stacked_product)
    weights = inverse_factorials(len(powers)) / math.e
    rungs, scales = _rungs((powers * weights[:, None, None]).sum(0))

    rows = p + absorbed  # nothing leads out of absorption, so the other columns are 0 there
    terms = stacked_product(powers, with_absorbed(vectors, absorbed))[:, :rows]
    time = split_time(z * q)
    tables = barrier(_tables(rungs[:, :rows, :rows]))
    state = _states(tables, terms, *barrier((_digits_of(time.whole), time.rest)))
    values = _dot(jnp.unstack(chain.alpha, axis=-1), state[:p])
    climbed = Climbed(values, *_taken_out(jax.lax.stop_gradient(scales), time.whole))
    return vouched_logs(chain, z, vectors, time, climbed)
