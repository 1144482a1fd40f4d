"""The product integral of a sub-intensity matrix that changes with time.

A step is the commutator-free Magnus scheme of order four, which stays stable on stiff matrices.
Steps are chosen once, by halving and without derivatives; a second pass over them has derivatives.
"""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from phjax.numerics.matrix_functions import scaled_expm

MAX_STEPS = 4096
DEPTH = -1500.0  # in log survival; what lies beyond is taken as 0
_MAX_TRIES = 4 * MAX_STEPS  # accepted and rejected steps together
_FIRST_LENGTH = 0.01
# The next step's length is this one's times _SAFETY·error^(−1/5), within these factors.
_SAFETY = 0.85
_MIN_FACTOR = 0.1
_MAX_FACTOR = 4.0
# Past this −log survival (about 1e-9) the tolerance eases as a fourth power, for a tenfold depth.
_EASE_FROM = 20
_EASE_RANGE = 10
# The two Gauss points of a step, and the weights of T at them in its two exponentials.
_NODES = 0.5 + np.array([-1, 1]) * np.sqrt(3) / 6
_MIXES = 0.25 + np.array([[1, -1], [-1, 1]]) * np.sqrt(3) / 6
_BLOCK = 64  # steps that the second pass runs, or skips, at a time
Intensity = Callable[[Array], Array]


class State(NamedTuple):
    """The probability of each phase given survival, the log survival, and the CDF."""

    phases: Array
    log_sf: Array
    cdf: Array


def step(intensity: Intensity, state: State, start: Array, end: Array) -> State:
    """The state at `end`."""
    length = end - start
    matrices = length * jnp.tensordot(_MIXES, jax.vmap(intensity)(start + length * _NODES), 1)

    def apply(state: State, T: Array) -> tuple[State, None]:
        # With the absorbing state, the exponential keeps the digits of a small CDF. But that state
        # sets its scale, under which the survivors may underflow. So they come from a second
        # matrix, in which that state is cut off and decays as fast as the fastest phase.
        whole = jnp.pad(jnp.column_stack([T, -T.sum(1)]), [(0, 1), (0, 0)])
        alone = jnp.pad(T, (0, 1)).at[-1, -1].set(jax.lax.stop_gradient(T.diagonal().min()))
        powers, log_scales = jax.vmap(scaled_expm)(jnp.stack([whole, alone]))
        absorbed = state.phases @ powers[0, :-1, -1] / powers[0, -1, -1]
        moved = state.phases @ powers[1, :-1, :-1]
        log_sf = state.log_sf + jnp.log(moved.sum()) + log_scales[1]
        phases = moved / moved.sum()
        return State(phases, log_sf, state.cdf + jnp.exp(state.log_sf) * absorbed), None

    return jax.lax.scan(apply, state, matrices)[0]


def knots(
    intensity: Intensity, alpha: Array, breaks: Array, until: tuple[Array, Array], tolerance: float
) -> tuple[Array, Array]:
    """Ends of steps up to a time or down to a log survival, and whether either was reached.

    No step crosses a break. Unused places repeat the last knot. No input may be differentiated.
    """

    def is_unfinished(carry: tuple) -> Array:
        state, now, _, count, _, tries = carry
        return (
            (now < until[0])
            & (state.log_sf > until[1])
            & (count < MAX_STEPS)
            & (tries < _MAX_TRIES)
        )

    def attempt(carry: tuple) -> tuple:
        state, now, length, count, ends, tries = carry
        end = jnp.minimum(now + length, jnp.min(breaks, where=breaks > now, initial=until[0]))
        middle = (now + end) / 2

        # One scan takes the whole step and then its two halves, so `step` is compiled once.
        def part(before: State, piece: Array) -> tuple[State, State]:
            begin = jax.tree.map(lambda a, b: jnp.where(piece[0] == now, a, b), state, before)
            after = step(intensity, begin, piece[0], piece[1])
            return after, after

        halves, all_three = jax.lax.scan(
            part, state, jnp.array([[now, end], [now, middle], [middle, end]])
        )
        whole = jax.tree.map(lambda x: x[0], all_three)
        error = jnp.abs(whole.phases - halves.phases).sum() + jnp.abs(whole.log_sf - halves.log_sf)
        depth = jnp.maximum(1, -state.log_sf)
        allowed = tolerance * depth * jnp.clip(depth / _EASE_FROM, 1, _EASE_RANGE) ** 4
        error = jnp.nan_to_num(error / allowed, nan=1e9)
        good = error <= 1
        state = jax.tree.map(lambda a, b: jnp.where(good, a, b), whole, state)
        length = (end - now) * jnp.clip(_SAFETY * (error + 1e-12) ** -0.2, _MIN_FACTOR, _MAX_FACTOR)
        ends = jnp.where(good & (jnp.arange(MAX_STEPS + 1) > count), end, ends)
        return state, jnp.where(good, end, now), length, count + good, ends, tries + 1

    zero = jnp.zeros(())
    start = (
        State(alpha, zero, zero),
        zero,
        zero + _FIRST_LENGTH,
        jnp.zeros((), int),
        jnp.zeros(MAX_STEPS + 1),
        0,
    )
    state, now, _, _, ends, _ = jax.lax.while_loop(is_unfinished, attempt, start)
    return ends, (now >= until[0]) | (state.log_sf <= until[1])


def states(intensity: Intensity, alpha: Array, knots: Array) -> State:
    """The state at each knot."""

    def advance(state: State, ends: Array) -> tuple[State, State]:
        after = jax.lax.cond(
            ends[1] > ends[0], lambda: step(intensity, state, *ends), lambda: state
        )
        return after, after

    @jax.checkpoint
    def block(state: State, ends: Array) -> tuple[State, State]:
        def idle() -> tuple[State, State]:
            return state, jax.tree.map(lambda x: jnp.broadcast_to(x, (_BLOCK, *x.shape)), state)

        return jax.lax.cond(
            ends[-1, 1] > ends[0, 0], lambda: jax.lax.scan(advance, state, ends), idle
        )

    start = State(alpha, jnp.zeros(()), jnp.zeros(()))
    _, at_knots = jax.lax.scan(
        block, start, jnp.stack([knots[:-1], knots[1:]], 1).reshape(-1, _BLOCK, 2)
    )
    return jax.tree.map(
        lambda a, b: jnp.concatenate([a[None], b.reshape(-1, *a.shape)]), start, at_knots
    )
