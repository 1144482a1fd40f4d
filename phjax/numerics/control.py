"""Loops and branches that follow the data, yet can be differentiated and batched."""

from collections.abc import Callable
from functools import partial
from typing import TypeVar

import jax
import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike

from phjax.numerics.tracing import is_traced

State = TypeVar("State")
Step = Callable[[State, Array, Array], State]
BLOCK = 4  # `repeat` runs or skips this many steps at a time
# Code that is traced inside `with fixed_lengths(True)` is for a GPU, and avoids loops where it can.
# JAX keys its traces on this value. A stored program must be keyed on whatever sets it.
fixed_lengths = jax.make_user_context(False)


@jax.custom_batching.custom_vmap
def largest(count: Array) -> Array:
    """The largest integer or flag of an array, and under `vmap` of the whole batch.

    A branch on the result stays a branch under `vmap`, where it would otherwise run both ways.
    """
    return count.max()


@largest.def_vmap
def _(_size: int, _batched: list[bool], count: Array) -> tuple[Array, bool]:
    return largest(count), False


def while_loop(
    goes_on: Callable[[State], ArrayLike], step: Callable[[State], State], state: State
) -> State:
    """JAX's loop for a state that is traced, and Python's for one on the host."""
    if is_traced(state):
        return jax.lax.while_loop(goes_on, step, state)
    while goes_on(state):
        state = step(state)
    return state


def repeat(step: Step[State], state: State, given: Array, count: Array, limit: int) -> State:
    """Apply `step(state, given, i)` for i below `count`, rounded up to a multiple of `BLOCK`.

    It stops at `limit` in any case. It has derivatives of every kind in the state, and none in
    `given`.
    """
    count = largest(count)

    def block(state: State, start: Array) -> State:
        steps = start + jnp.arange(BLOCK)
        return jax.lax.scan(lambda state, i: (step(state, given, i), None), state, steps)[0]

    @partial(jax.checkpoint, prevent_cse=False)
    def block_if_needed(state: State, start: Array) -> tuple[State, None]:
        return jax.lax.cond(start < count, block, lambda state, _: state, state, start), None

    return jax.lax.scan(block_if_needed, state, jnp.arange(0, limit, BLOCK))[0]


@partial(jax.custom_vjp, nondiff_argnums=(0, 4))
def repeat_quickly(
    step: Step[State], state: State, given: Array, count: Array, limit: int
) -> State:
    """As `repeat`, with less overhead and no rounding up, but no forward-mode derivative."""
    count = jnp.minimum(largest(count), limit)
    return jax.lax.fori_loop(0, count, lambda i, state: step(state, given, i), state)


def _record(
    step: Step[State], state: State, given: Array, count: Array, limit: int
) -> tuple[State, tuple[State, Array, Array]]:
    """The forward pass of `repeat_quickly`, which keeps the state before each step on a tape."""
    write = partial(jax.lax.dynamic_update_index_in_dim, axis=0, allow_negative_indices=False)

    def advance(i: Array, carry: tuple[State, State]) -> tuple[State, State]:
        state, tape = carry
        return step(state, given, i), jax.tree.map(partial(write, index=i), tape, state)

    count = jnp.minimum(largest(count), limit)
    tape = jax.tree.map(lambda x: jax.lax.empty((limit, *x.shape), x.dtype), state)
    state, tape = jax.lax.fori_loop(0, count, advance, (state, tape))
    return state, (tape, given, count)


def _rewind(
    step: Step[State], _limit: int, record: tuple[State, Array, Array], cotangent: State
) -> tuple[State, None, None]:
    """The backward pass of `repeat_quickly`, which reads that tape from its end."""
    tape, given, count = record
    read = partial(jax.lax.dynamic_index_in_dim, keepdims=False, allow_negative_indices=False)

    def retreat(back: Array, cotangent: State) -> State:
        i = count - 1 - back
        state = jax.tree.map(partial(read, index=i), tape)
        return jax.vjp(lambda state: step(state, given, i), state)[1](cotangent)[0]

    return jax.lax.fori_loop(0, count, retreat, cotangent), None, None


repeat_quickly.defvjp(_record, _rewind)


def repeater(quick: bool) -> Callable[[Step[State], State, Array, Array, int], State]:
    """`repeat_quickly` for a chain in quick mode, and otherwise `repeat`."""
    return repeat_quickly if quick else repeat


def patch(
    method: Callable[[Array], Array], z: Array, values: Array, good: Array, chunk: int
) -> Array:
    """Replace the rows of `values` that are not `good` by `method(z)`, run on those alone.

    They are gathered into chunks, and a chunk that holds none is skipped.
    """
    n = z.size

    @partial(jax.checkpoint, prevent_cse=False)
    def redo(part: tuple[Array, Array]) -> Array:
        z, bad = part
        return jax.lax.cond(
            largest(bad),
            lambda: method(jnp.where(bad, z, 0.0)),
            lambda: jnp.zeros((z.size, values.shape[1])),
        )

    def gathered() -> Array:
        rows = jnp.flatnonzero(~good, size=-(-n // chunk) * chunk, fill_value=n).reshape(-1, chunk)
        points = z.at[rows].get(mode="fill", fill_value=0.0)
        return values.at[rows].set(jax.lax.map(redo, (points, rows < n)), mode="drop")

    if n <= chunk:
        return jnp.where(good[:, None], values, redo((z, ~good)))
    return jax.lax.cond(largest(~good), gathered, lambda: values)
