"""The one fit loop. A fitter proposes directions; the loop keeps only steps that gain."""

import abc
from collections.abc import Callable
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from phjax._numerics.fusing import fusable
from phjax._runtime import progress
from phjax.model.objective import Blocks, Evaluation, evaluate, is_small
from phjax.model.space import Point, Space

_WINDOW = 500  # steps in one compiled call
_LONGEST = 2.0  # the most that a log parameter moves in one step
_PATIENCE = 3


class State(NamedTuple):
    """The best point so far, and the next one to try: theta + length·direction."""

    theta: Array
    at: Evaluation
    memory: Any
    direction: Array
    length: Array
    fresh: Array  # whether the direction owes nothing to the memory
    stalled: Array  # steps in a row that gained next to nothing


class Fitter(eqx.Module):
    """A rule for directions of ascent."""

    @abc.abstractmethod
    def blank(self, theta: Array) -> Any:
        """An empty memory."""

    @abc.abstractmethod
    def plain(self, space: Space, at: Evaluation) -> Array:
        """The direction that needs no memory."""

    @abc.abstractmethod
    def learn(self, space: Space, old: State, theta: Array, at: Evaluation) -> tuple[Any, Array]:
        """The memory and the direction after a move to θ."""


def init(fitter: Fitter, theta: Any) -> State:
    """A state whose first step evaluates θ itself."""
    zero = jnp.zeros_like(theta)
    nowhere = Evaluation(jnp.array(-jnp.inf), zero, zero + 1)
    return State(theta, nowhere, fitter.blank(theta), zero, *map(jnp.array, (1.0, False, 0)))


def step(
    fitter: Fitter, space: Space, blocks: Blocks, state: State, tolerance: Any = 1e-8
) -> State:
    """One evaluation of the likelihood. The state's value never falls."""
    return advance(fitter, space, lambda theta: evaluate(space, theta, blocks), state, tolerance)


def advance(
    fitter: Fitter,
    space: Any,
    objective: Callable[[Array], Evaluation],
    state: State,
    tolerance: Any = 1e-8,
) -> State:
    """As `step`, for any objective."""
    theta = state.theta + state.length * state.direction
    at = objective(theta)
    gain, hoped = at.value - state.at.value, state.length * state.at.gradient @ state.direction
    accepted = gain > 1e-4 * hoped
    memory, direction = fitter.learn(space, state, theta, at)

    def pick(test: Array, yes: Any, no: Any) -> Any:
        return jax.tree.map(lambda a, b: jnp.where(test, a, b), yes, no)

    moved = theta, at, memory, direction
    theta, here, memory, direction = pick(accepted, moved, state[:4])
    # The memory is wiped if it leads downhill, or if backing up along its direction is in vain.
    vain = ~accepted & ~(hoped > 0.1 * tolerance)
    wipe = (vain & ~state.fresh) | ~(here.gradient @ direction > 0) | (state.at.value == -jnp.inf)
    memory, direction = pick(
        wipe, (fitter.blank(theta), fitter.plain(space, here)), (memory, direction)
    )

    shorter = state.length * jnp.clip(jnp.nan_to_num(0.5 * hoped / (hoped - gain)), 0.1, 0.5)
    longer = jnp.where((gain > 0.9 * hoped) & ~wipe, jnp.maximum(3 * state.length, 1.0), 1.0)
    longer = jnp.minimum(longer, _LONGEST / jnp.abs(direction).max())
    idle = jnp.where(accepted, gain < tolerance, vain)
    stalled = jnp.where(accepted & ~idle, 0, state.stalled + idle)
    length = jnp.where(accepted | wipe, longer, shorter)
    return State(theta, here, memory, direction, length, wipe | (state.fresh & ~accepted), stalled)


@fusable
def _run(fitter: Fitter, space: Space, blocks: Blocks, theta: Array, limits: Array) -> Any:
    """Steps until they stall or `limits` = (steps, tolerance) are reached, with their values."""

    def record(carry: tuple[State, Array, Array]) -> tuple[State, Array, Array]:
        state, count, values = carry
        state = step(fitter, space, blocks, state, limits[1])
        return (
            state,
            count + 1,
            jax.lax.dynamic_update_index_in_dim(values, state.at.value, count, 0),
        )

    state, count, values = jax.lax.while_loop(
        lambda carry: (carry[1] < limits[0]) & (carry[0].stalled < _PATIENCE),
        record,
        (init(fitter, theta), jnp.zeros((), jnp.uint32), jnp.zeros(_WINDOW)),
    )
    ends = jnp.stack([state.at.value, count, state.stalled])
    return jnp.concatenate([ends, state.theta, state.at.gradient, state.at.exposure, values])


class Climb(NamedTuple):
    """Where the loop ended, and the value after each of its steps."""

    point: Point
    at: Evaluation
    stalled: bool
    values: np.ndarray

    @property
    def value(self) -> float:
        return float(self.at.value)


def climb(
    fitter: Fitter, point: Point, blocks: Blocks, steps: int, tolerance: float = 1e-8
) -> Climb:
    """Run the loop. One step only evaluates the point."""
    theta, size, history = point.theta, point.theta.size, []
    run = _run(is_small(point.space, blocks))
    while True:
        progress()
        window = min(steps, _WINDOW)
        found = np.asarray(run(fitter, point.space, blocks, theta, np.array([window, tolerance])))
        value, count, stalled = found[:3]
        theta, gradient, exposure = found[3 : 3 + 3 * size].reshape(3, size)
        history.append(found[3 + 3 * size :][: int(count)])
        steps -= window
        if stalled >= _PATIENCE or steps <= 0:
            at = Evaluation(value, gradient, exposure)
            return Climb(
                Point(point.space, theta), at, stalled >= _PATIENCE, np.concatenate(history)
            )
