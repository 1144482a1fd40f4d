"""Fitters that propose directions, and keep only the steps that gain."""

import abc
from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from phjax.inference.optimise.loop import Fitter, State, Surface, pick
from phjax.inference.optimise.objective import Evaluation
from phjax.numerics.tracing import PyTree

_LONGEST = 2.0  # the most that a log parameter moves in one step
# Shares of the gain that the slope promised.
_ENOUGH = 1e-4
_AMPLE = 0.9
CONCAVE = 1e-14  # the least curvature along a step from which anything is learnt


class Line(NamedTuple):
    """The next point to try is θ + length·direction."""

    curvature: PyTree
    direction: Array
    length: Array
    fresh: Array  # whether the direction owes nothing to the curvature


class LineSearch(Fitter):
    """A fitter that searches along a line, one evaluation at a time. Its value never falls."""

    @abc.abstractmethod
    def no_curvature(self, theta: Array) -> PyTree:
        """The estimate of the curvature before any step has been taken."""

    @abc.abstractmethod
    def plain(self, surface: Surface, at: Evaluation) -> Array:
        """The direction that needs no curvature."""

    @abc.abstractmethod
    def learn(
        self, surface: Surface, old: State, theta: Array, at: Evaluation
    ) -> tuple[PyTree, Array]:
        """The curvature and the direction after a move to θ."""

    def init_memory(self, surface: Surface, theta: Array) -> Line:
        return Line(self.no_curvature(theta), 0 * theta, jnp.ones(()), jnp.array(False))

    def advance(self, surface: Surface, state: State, tolerance: float | Array) -> State:
        line: Line = state.memory
        theta = state.theta + line.length * line.direction
        at = surface.evaluate(theta)
        gain = at.value - state.at.value
        hoped = line.length * state.at.gradient @ line.direction
        accepted = gain > _ENOUGH * hoped
        moved = theta, at, *self.learn(surface, state, theta, at)
        stayed = state.theta, state.at, line.curvature, line.direction
        theta, at, curvature, direction = pick(accepted, moved, stayed)

        # The curvature is forgotten if it leads downhill, or if backing up along it is in vain.
        vain = ~accepted & ~(hoped > 0.1 * tolerance)
        forget = (vain & ~line.fresh) | ~(at.gradient @ direction > 0) | ~state.has_started
        anew = self.no_curvature(theta), self.plain(surface, at)
        curvature, direction = pick(forget, anew, (curvature, direction))

        shorter = line.length * jnp.clip(jnp.nan_to_num(0.5 * hoped / (hoped - gain)), 0.1, 0.5)
        longer = jnp.where((gain > _AMPLE * hoped) & ~forget, jnp.maximum(3 * line.length, 1), 1.0)
        longer = jnp.minimum(longer, _LONGEST / jnp.abs(direction).max())
        length = jnp.where(accepted | forget, longer, shorter)
        line = Line(curvature, direction, length, forget | (line.fresh & ~accepted))
        idle = jnp.where(accepted, gain < tolerance, vain)
        stalled = jnp.where(accepted & ~idle, 0, state.stalled + idle)
        return State(theta, at, state.steps + (accepted & state.has_started), stalled, line)
