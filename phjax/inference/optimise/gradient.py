"""Fitters that need only the gradient: L-BFGS, and any optimiser of optax."""

from typing import ClassVar, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import optax
from jax import Array

from phjax._checks import checked_seed, checked_size
from phjax._errors import InputError
from phjax.inference.optimise.line_search import CONCAVE, LineSearch
from phjax.inference.optimise.loop import PATIENCE, Fitter, State, Surface, is_flat, pick
from phjax.inference.optimise.objective import Evaluation, Objective
from phjax.numerics.tracing import PyTree

_LBFGS = optax.scale_by_lbfgs(memory_size=20)


class LBFGS(LineSearch):
    """optax's L-BFGS direction, with no help from the E-step: `method="gradient"`."""

    name: ClassVar[str] = "gradient"

    def no_curvature(self, theta: Array) -> PyTree:
        return _LBFGS.init(theta)

    def plain(self, surface: Surface, at: Evaluation) -> Array:
        return at.gradient / jnp.maximum(jnp.linalg.norm(at.gradient), 1.0)

    def learn(
        self, surface: Surface, old: State, theta: Array, at: Evaluation
    ) -> tuple[PyTree, Array]:
        pairs = old.memory.curvature
        # optax takes the last point from its state, and has not seen a plain step's.
        count = jnp.maximum(pairs.count, 1)
        known = pairs._replace(count=count, params=old.theta, updates=-old.at.gradient)
        descent, learnt = _LBFGS.update(-at.gradient, known, theta)
        # A pair with no positive curvature would spoil the rest: carry straight on instead.
        concave = (theta - old.theta) @ (old.at.gradient - at.gradient) > CONCAVE
        return pick(concave, (learnt, -jnp.asarray(descent)), (pairs, old.memory.direction))


class _Memory(NamedTuple):
    optimiser: optax.OptState
    totals: dict[str, Array] | None  # the running totals of weight by which batches are drawn


class Gradient(Fitter):
    """Any optax optimiser, which minimises minus the log-likelihood of all the claims.

    Its steps are taken as they come, so the likelihood may fall. It stops before a step to where
    the likelihood cannot be computed. It goes on through steps that gain nothing, as those of a
    warm-up, until the gradient has vanished.

    Args:
        optimiser: As `optax.adam(0.05)`. Those that search along a line are given what they need.
        batch_size: Estimate each step's likelihood and gradient from so many claims, drawn at
            random. A state's `log_likelihood` is that estimate; `maximise` ends with the whole.
        seed: Fixes the batches.
    """

    optimiser: optax.GradientTransformation = eqx.field(static=True)
    batch_size: int | None = eqx.field(static=True)
    seed: int
    name: ClassVar[str] = "optax"
    can_restart: ClassVar[bool] = False

    def __init__(
        self,
        optimiser: optax.GradientTransformation | optax.MultiSteps,
        batch_size: int | None = None,
        seed: int = 0,
    ) -> None:
        if isinstance(optimiser, optax.MultiSteps):
            optimiser = optimiser.gradient_transformation()
        if not isinstance(optimiser, optax.GradientTransformation):
            raise InputError(f"{optimiser!r} is no optax optimiser. Give one, as optax.adam(0.05).")
        self.optimiser = optimiser
        self.seed = checked_seed(seed)
        self.batch_size = (
            None if batch_size is None else checked_size("batch_size", batch_size, 10**7)
        )

    @property
    def _has_users_code(self) -> bool:
        return True

    def init_memory(self, surface: Objective, theta: Array) -> _Memory:
        totals = surface.blocks.running_weights() if self.batch_size else None
        return _Memory(self.optimiser.init(theta), totals)

    def _batch(self, whole: Objective, state: State, step: Array) -> Objective:
        if self.batch_size is None:
            return whole
        key = jax.random.fold_in(jax.random.key(self.seed), step)
        return whole._replace(blocks=whole.blocks.drawn(key, self.batch_size, state.memory.totals))

    def advance(self, surface: Objective, state: State, tolerance: float | Array) -> State:
        def updated() -> tuple[PyTree, optax.OptState]:
            batch = self._batch(surface, state, state.steps)
            slope = -state.at.gradient
            updates, memory = optax.with_extra_args_support(self.optimiser).update(
                slope,
                state.memory.optimiser,
                state.theta,
                value=-state.at.value - batch.blocks.jacobian,
                grad=slope,
                value_fn=lambda theta: -batch.value(theta) - batch.blocks.jacobian,
            )
            # A spare place of θ must stay where it is, whatever the optimiser adds to it.
            return state.theta + surface.space.active * updates, memory

        stay = state.theta, state.memory.optimiser
        theta, memory = jax.lax.cond(state.has_started, updated, lambda: stay)
        steps = state.steps + state.has_started
        at = self._batch(surface, state, steps).evaluate(theta)
        # An optimiser that warms up, or gathers gradients, gains nothing for a time. So a small
        # gain counts only at a flat place, and no move at all only where there is nothing to gain.
        is_idle = (jnp.abs(at.value - state.at.value) < tolerance) & is_flat(at)
        is_waiting = jnp.all(theta == state.theta) & ~is_flat(at, tolerance)
        stalled = jnp.where(is_idle, state.stalled + ~is_waiting, 0)
        moved = State(theta, at, steps, stalled, state.memory._replace(optimiser=memory))
        return pick(at.value > -jnp.inf, moved, state._replace(stalled=state.stalled + PATIENCE))

    def settled(self, surface: Objective, state: State) -> State:
        return state._replace(at=surface.evaluate(state.theta)) if self.batch_size else state
