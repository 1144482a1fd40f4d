"""Loops and branches that follow the data, yet can be differentiated and batched."""

from collections.abc import Callable
from functools import partial
from typing import Any, TypeVar

import jax
import jax.numpy as jnp
from jax import Array

State = TypeVar("State")
_BLOCK = 4


@jax.custom_batching.custom_vmap
def largest(count: Array) -> Array:
    """The largest integer or flag of an array, and under `vmap` of the whole batch.

    A branch on the result stays a branch under `vmap`, where it would otherwise run both ways.
    """
    return count.max()


@largest.def_vmap
def _(_size: int, _batched: Any, count: Array) -> tuple[Array, bool]:
    return largest(count), False


def repeat(step: Callable[[State], State], state: State, count: Array, limit: int) -> State:
    """Apply `step` at least `count` times (up to `limit`), with derivatives of every kind."""
    count = largest(count)

    def block(state: State) -> State:
        return jax.lax.scan(lambda state, _: (step(state), None), state, length=_BLOCK)[0]

    @partial(jax.checkpoint, prevent_cse=False)
    def maybe(state: State, done: Array) -> tuple[State, None]:
        return jax.lax.cond(done < count, block, lambda state: state, state), None

    return jax.lax.scan(maybe, state, jnp.arange(0, limit, _BLOCK))[0]


@partial(jax.custom_vjp, nondiff_argnums=(0, 3))
def repeat_quickly(step: Callable[[State], State], state: State, count: Array, limit: int) -> State:
    """As `repeat`, with less overhead but no forward-mode derivative."""
    return jax.lax.fori_loop(0, jnp.minimum(count, limit), lambda _, state: step(state), state)


def _record(step: Callable[[State], State], state: State, count: Array, limit: int) -> Any:
    def advance(i: Array, carry: Any) -> Any:
        state, tape = carry
        return step(state), jax.tree.map(
            lambda rows, x: jax.lax.dynamic_update_index_in_dim(
                rows, x, i, 0, allow_negative_indices=False
            ),
            tape,
            state,
        )

    count = jnp.minimum(count, limit)
    tape = jax.tree.map(lambda x: jax.lax.empty((limit, *x.shape), x.dtype), state)
    state, tape = jax.lax.fori_loop(0, count, advance, (state, tape))
    return state, (tape, count)


def _rewind(step: Callable[[State], State], _limit: int, record: Any, cotangent: State) -> Any:
    tape, count = record

    def retreat(i: Array, cotangent: State) -> State:
        read = partial(jax.lax.dynamic_index_in_dim, keepdims=False, allow_negative_indices=False)
        state = jax.tree.map(lambda rows: read(rows, count - 1 - i), tape)
        return jax.vjp(step, state)[1](cotangent)[0]

    return jax.lax.fori_loop(0, count, retreat, cotangent), None


repeat_quickly.defvjp(_record, _rewind)


def patch(method: Callable[[Array], Array], z: Array, values: Array, good: Array) -> Array:
    """Replace the rows of `values` that are not `good` by `method(z)`, which costs only for them."""
    n = z.size
    chunk = min(n, max(128, -(-n // 256)))

    def redo(z: Array, bad: Array) -> Array:
        return jax.lax.cond(
            largest(bad),
            lambda: method(jnp.where(bad, z, 0.0)),
            lambda: jnp.zeros((chunk, values.shape[1])),
        )

    if chunk == n:
        return jnp.where(good[:, None], values, jax.checkpoint(redo)(z, ~good))

    def gathered() -> Array:
        rows = jnp.flatnonzero(~good, size=-(-n // chunk) * chunk, fill_value=n).reshape(-1, chunk)
        points = z.at[rows].get(mode="fill", fill_value=0.0)
        once = jax.checkpoint(lambda part: redo(*part), prevent_cse=False)
        return values.at[rows].set(jax.lax.map(once, (points, rows < n)), mode="drop")

    return jax.checkpoint(lambda: jax.lax.cond(largest(~good), gathered, lambda: values))()
