"""Scaling and squaring of one small matrix for each point, with its derivatives worked out too.

It is for points that share no T. The points lie along the last axis of every array, so that the
processor's vectors run over them. The gradient of α·exp(X)·v in X is the transposed derivative of
exp(X) in the direction v·α, which is carried through the same squarings, with no tape. No number
is ever negative, so the same steps work on logarithms, which are slow and cannot underflow.
"""

import functools
import math
import sys
from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from phjax.numerics.chain import Chain
from phjax.numerics.kernel.careful import careful
from phjax.numerics.kernel.limits import LATE, MAX_LOG_RATIO, UNDERFLOW
from phjax.numerics.kernel.products import written_out
from phjax.numerics.kernel.series import with_absorbed
from phjax.numerics.logspace import TINY
from phjax.runtime.devices import on_cpu

_ORDER = 8  # of the series; its relative error in any rate is (2^−_SPARE)^_ORDER / _ORDER!
_SPARE = 4  # squarings more than those that leave one jump to a step
_MAX_SLOPE = math.exp(MAX_LOG_RATIO)  # of a log, in a rate or a start that is 0
_CHUNK = 128  # points that a CPU takes together: they stay in its cache, and share their depth


class _Point(NamedTuple):
    """α, each rate times z with the exits last, and a readout with the absorbing state last."""

    alpha: Array
    moves: Array
    readout: Array


class _Numbers(NamedTuple):
    """Arithmetic on some form of the numbers that are not negative."""

    of: Callable[[Array], Array]
    plain: Callable[[Array], Array]
    log: Callable[[Array], Array]
    plus: Callable[[Array, Array], Array]
    times: Callable[[Array, Array], Array]
    over: Callable[[Array, Array], Array]
    total: Callable[[Array, int], Array]
    product: Callable[[Array, Array], Array]


def _same(x: Array) -> Array:
    return x


def _added(x: Array, axis: int) -> Array:
    return functools.reduce(jnp.add, jnp.unstack(x, axis=axis))


def _log_added(x: Array, axis: int) -> Array:
    terms = jnp.unstack(x, axis=axis)
    top = functools.reduce(jnp.maximum, terms, jnp.array(-sys.float_info.max))
    return top + jnp.log(functools.reduce(jnp.add, (jnp.exp(term - top) for term in terms)))


def _log_product(a: Array, b: Array) -> Array:
    return _log_added(a[:, :, None] + b, 1)


_FLOATS = _Numbers(_same, _same, jnp.log, jnp.add, jnp.multiply, jnp.divide, _added, written_out)
_LOGS = _Numbers(
    jnp.log, jnp.exp, _same, jnp.logaddexp, jnp.add, jnp.subtract, _log_added, _log_product
)


class _Power(NamedTuple):
    """exp(X) and its derivative, the log of the scale taken out, and a bound on underflow."""

    matrix: Array
    change: Array | None
    log_scale: Array
    lost: Array


def _series(numbers: _Numbers, step: Array, h: Array, direction: Array | None) -> _Power:
    """exp((step − I)·h), by Horner's rule."""
    of, times, plus, product = numbers.of, numbers.times, numbers.plus, numbers.product
    identity = of(jnp.broadcast_to(np.eye(len(step))[..., None], step.shape))
    small = times(of(step), of(h))

    def term(k: Array, power: _Power) -> _Power:
        share = of(1.0 / (_ORDER - k))
        matrix = plus(identity, times(product(small, power.matrix), share))
        if power.change is None or direction is None:
            return power._replace(matrix=matrix)
        change = plus(product(small, power.change), product(direction, power.matrix))
        return power._replace(matrix=matrix, change=times(change, share))

    none = None if direction is None else of(jnp.zeros_like(step))
    start = _Power(identity, none, jnp.zeros_like(h), jnp.full_like(h, UNDERFLOW))
    power = jax.lax.fori_loop(0, _ORDER, term, start)
    matrix, change = jax.tree.map(lambda x: times(x, of(jnp.exp(-h))), power[:2])
    return power._replace(matrix=matrix, change=change)


def _squared(numbers: _Numbers, power: _Power) -> _Power:
    """Early on, rows are made to sum to 1 again, as on the ladder. Later, a scale is taken out."""
    of, times, over, product = numbers.of, numbers.times, numbers.over, numbers.product
    transient = np.arange(len(power.matrix)) < len(power.matrix) - 1
    alive = numbers.total(power.matrix[:, :-1], 1)
    top = alive.max(0)
    late = (top < of(jnp.array(LATE))) | (power.log_scale < 0)
    top = jnp.where(late, jnp.maximum(top, of(jnp.array(TINY))), of(jnp.array(1.0)))
    divisor = jnp.where(late, top, numbers.plus(alive, power.matrix[:, -1]))[:, None]
    kept = transient[:, None] | ~late
    matrix = jnp.where(kept, over(power.matrix, divisor), of(jnp.array(0.0)))
    matrix = jax.lax.optimization_barrier(matrix)  # or XLA divides again for every term
    change = power.change
    if change is not None:
        change = numbers.plus(product(matrix, change), product(change, matrix))
        change = times(change, over(of(jnp.array(0.5)), top))
    log_scale = 2 * (power.log_scale + numbers.log(top))
    return _Power(product(matrix, matrix), change, log_scale, 3 * power.lost / numbers.plain(top))


Answer = tuple[Array, _Point | None]  # logs, and perhaps their slopes in each part of the points


def _worked_out(numbers: _Numbers, points: _Point, slopes: bool) -> tuple[Answer, Array]:
    """The answer, and which points' values are beyond the reach of underflow."""
    of, times, total = numbers.of, numbers.times, numbers.total
    p = len(points.alpha)
    rates = _added(points.moves, 1)
    q = jnp.maximum(rates.max(0), TINY)
    moves = points.moves + (q - rates)[:, None] * np.eye(p, p + 1)[..., None]
    absorbing = jnp.broadcast_to(np.eye(1, p + 1, p)[..., None], (1, p + 1, q.size))
    jumps = q + 2 * p  # so many may be on a path that counts
    mantissa, exponent = jnp.frexp(jumps)
    size = jnp.maximum(points.readout.max(0), TINY)
    alpha, readout = of(jnp.pad(points.alpha, [(0, 1), (0, 0)])), of(points.readout / size)

    direction = times(readout[:, None], alpha) if slopes else None
    h = q / jumps * mantissa * 2.0**-_SPARE
    power = _series(numbers, jnp.concatenate([moves / q, absorbing]), h, direction)

    def square(level: Array, power: _Power) -> _Power:
        due = level < exponent + _SPARE
        return jax.tree.map(functools.partial(jnp.where, due), _squared(numbers, power), power)

    power = jax.lax.fori_loop(0, exponent.max() + _SPARE, square, power)
    ends = total(times(power.matrix, readout), 1)
    value = total(times(alpha, ends), 0)
    certain = (power.log_scale < 0) & (points.readout[-1] > 0)
    good = certain | ~(numbers.plain(value) <= power.lost) | (q == TINY)
    logs = jnp.where(certain, 0.0, numbers.log(value) + power.log_scale + jnp.log(size))
    if power.change is None:
        return (logs, None), good

    def share(part: Array, whole: Array) -> Array:
        ratio = numbers.plain(numbers.over(part, whole))
        return jnp.where(certain | (logs == -jnp.inf), 0.0, ratio)

    # The diagonal holds the shares of time in each state. Their sum is the value, to its rounding.
    times_in = jnp.diagonal(power.change).T
    flows = share(power.change.swapaxes(0, 1)[:p], total(times_in, 0))
    by_move = flows - jnp.diagonal(flows).T[:, None]
    by_readout = share(total(times(alpha[:, None], power.matrix), 0), value) / size
    found = _Point(share(ends[:p], value), by_move, by_readout)
    units = _Point(jnp.ones(()), jnp.clip(q, _MAX_SLOPE * TINY, 1.0), jnp.ones(()))
    return (logs, jax.tree.map(_capped, found, points, units)), good


def _capped(slope: Array, at: Array, unit: Array) -> Array:
    return jnp.where(at > TINY, slope, jnp.minimum(slope, _MAX_SLOPE / unit))


class _Method(NamedTuple):
    """Which forms of numbers to try.

    With no logs, a point that floats fail on is NaN. With no floats, a z of 0 marks a point whose
    value is not wanted.
    """

    floats: bool
    logs: bool


def _chunk_answer(method: _Method, slopes: bool, points: _Point) -> Answer:
    def by_logs() -> Answer:
        return _worked_out(_LOGS, points, slopes)[0]

    if not method.floats:
        nothing = jax.tree.map(jnp.zeros_like, (points.alpha[0], points if slopes else None))
        return jax.lax.cond(points.moves.any(), by_logs, lambda: nothing)
    answer, good = _worked_out(_FLOATS, points, slopes)
    if not method.logs:
        return jnp.where(good, answer[0], jnp.nan), answer[1]
    return jax.lax.cond(good.all(), lambda: answer, by_logs)


@functools.cache
def _answerer(method: _Method, slopes: bool) -> Callable[[_Point], Answer]:
    """A function of points on a first axis, which takes the axis of any `vmap` as more points."""
    of_chunk = functools.partial(_chunk_answer, method, slopes)

    @jax.custom_batching.custom_vmap
    def answer(points: _Point) -> Answer:
        return _in_chunks(of_chunk, points)

    @answer.def_vmap
    def _(size: int, batched: list[_Point], points: _Point) -> tuple[Answer, object]:
        def joined(x: Array, has_axis: bool) -> Array:
            return jax.lax.collapse(x if has_axis else jax.lax.broadcast(x, [size]), 0, 2)

        count = points.alpha.shape[-2]
        results = answer(jax.tree.map(joined, points, batched[0]))
        results = jax.tree.map(lambda x: x.reshape(size, count, *x.shape[1:]), results)
        return results, jax.tree.map(lambda _: True, results)

    return answer


def _in_chunks(of_chunk: Callable[[_Point], Answer], points: _Point) -> Answer:
    count = len(points.alpha)
    chunks = -(-count // _CHUNK) if on_cpu() else 1
    width = -(-count // chunks // 8) * 8 if chunks > 1 else count

    def folded(x: Array) -> Array:
        padded = jnp.pad(x, [(0, chunks * width - count)] + [(0, 0)] * (x.ndim - 1))
        return jnp.moveaxis(padded.reshape(chunks, width, *x.shape[1:]), 1, -1)

    answers = jax.lax.map(of_chunk, jax.tree.map(folded, points))
    return jax.tree.map(lambda x: jax.lax.collapse(jnp.moveaxis(x, -1, 1), 0, 2)[:count], answers)


@functools.partial(jax.custom_jvp, nondiff_argnums=(0,))
def _logs(method: _Method, points: _Point) -> Array:
    return _answerer(method, False)(points)[0]


@_logs.defjvp
def _(method: _Method, primals: tuple[_Point], tangents: tuple[_Point]) -> tuple[Array, Array]:
    logs, slopes = _with_slopes(method, *primals)
    changes = jax.tree.map(lambda a, b: (a * b).sum(range(1, a.ndim)), slopes, *tangents)
    return logs, functools.reduce(jnp.add, changes)


@functools.partial(jax.custom_jvp, nondiff_argnums=(0,))
def _with_slopes(method: _Method, points: _Point) -> Answer:
    return _answerer(method, True)(points)


@_with_slopes.defjvp
def _(method: _Method, primals: tuple[_Point], tangents: tuple[_Point]) -> tuple[Answer, Answer]:
    """Higher derivatives are rare, and are left to JAX, through the careful ladder."""

    def log_of(point: _Point) -> Array:
        # A jump from each phase to itself changes nothing, and leaves a rate where z is 0.
        jumps = point.moves[:, :-1] + np.eye(point.alpha.size)
        chain = Chain(point.alpha, jumps, point.moves[:, -1])
        return careful(chain, jnp.ones(1), point.readout[:, None])[0, 0]

    of_chunk = jax.checkpoint(jax.vmap(jax.value_and_grad(log_of), -1, -1))
    _, changes = jax.jvp(functools.partial(_in_chunks, of_chunk), primals, tangents)
    return _with_slopes(method, *primals), changes


def squaring(chain: Chain, z: Array, vectors: Array, absorbed: bool, floats: bool = True) -> Array:
    """The values of `log_readout`. Without `floats`, it goes to logarithms at once."""
    rates = jnp.column_stack([chain.jumps, chain.exits])
    readout = with_absorbed(vectors, absorbed).T
    shape = z.size, len(readout)

    def for_each(x: Array, rank: int) -> Array:
        core = x.shape[-rank:]
        return jnp.broadcast_to(x, shape + core).reshape(-1, *core)

    points = _Point(
        for_each(chain.alpha[..., None, :], 1),
        for_each(rates * z[:, None, None, None], 2),
        for_each(readout, 1),
    )
    return _logs(_Method(floats, not chain.quick), points).reshape(shape)
