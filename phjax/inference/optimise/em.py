"""EM, plain and accelerated, and the quasi-Newton method that starts from it."""

from typing import ClassVar

import jax.numpy as jnp
from jax import Array

from phjax.inference.optimise.line_search import CONCAVE, LineSearch
from phjax.inference.optimise.loop import Fitter, State, Surface, iterate, pick
from phjax.inference.optimise.objective import Evaluation, Objective
from phjax.numerics.tracing import PyTree

_CLOCK_ATTEMPTS = 200
_CLOCK_TOLERANCE = 1e-11
_ROUNDING = 1e-12  # of a log-likelihood, relative to its size
_LEAST_FACTOR = 1e-9  # by which one M-step may multiply a rate or a probability
_LEAST_SHARE = 1e-6  # of an M-step, below which plain EM has stalled
_LINEAR = 0.1  # a gradient, relative to its exposure, up to which EM's step is linear in it
# Floors on the exposures that scale a step.
_EM_EXPOSURE = 0.01
_NEWTON_EXPOSURE = 1e-3


def m_step(surface: Surface, at: Evaluation) -> Array:
    """The change in θ: exact for rates and probabilities, a scaled gradient step for the rest."""
    ratio = at.gradient / jnp.where(at.exposure > 0, at.exposure, jnp.inf)
    exact = jnp.log1p(jnp.maximum(ratio, _LEAST_FACTOR - 1))
    return jnp.where(surface.has_m_step, exact, ratio.clip(-1, 1))


def _corrected(inverse: Array, move: Array, change: Array, predicted: Array) -> Array:
    """BFGS's update: the inverse Hessian should have predicted this move from this change."""
    curvature = move @ change
    scale = jnp.where(curvature > CONCAVE, 1 / curvature, 0.0)
    half = scale * jnp.outer(move, 0.5 * (1 + scale * change @ predicted) * move - predicted)
    return inverse + half + half.T


class _FromEM(LineSearch):
    def no_curvature(self, theta: Array) -> Array:
        return jnp.zeros((theta.size, theta.size))

    def plain(self, surface: Surface, at: Evaluation) -> Array:
        return m_step(surface, at)


class AcceleratedEM(_FromEM):
    """EM's step plus a learnt correction, as in Jamshidian and Jennrich's QN2: `method="em"`.

    The correction is kept in proportion to the exposures, which fall fast near a boundary.
    """

    name: ClassVar[str] = "em"
    needs_e_step: ClassVar[bool] = True

    def learn(
        self, surface: Surface, old: State, theta: Array, at: Evaluation
    ) -> tuple[PyTree, Array]:
        before, now = (jnp.maximum(x.exposure, _EM_EXPOSURE) for x in (old.at, at))
        extra = old.memory.curvature * jnp.outer(jnp.sqrt(before / now), jnp.sqrt(before / now))
        change = old.at.gradient - at.gradient
        extra = _corrected(extra, theta - old.theta, change, change / now + extra @ change)
        far = jnp.abs(at.gradient) > _LINEAR * now
        plain = jnp.where(far, m_step(surface, at), at.gradient / now)
        return extra, plain + extra @ at.gradient


class QuasiNewton(_FromEM):
    """An EM step, and then BFGS from the complete-data information: `method="auto"`.

    For a model with no E-step, that first step is a scaled gradient.
    """

    name: ClassVar[str] = "auto"

    def learn(
        self, surface: Surface, old: State, theta: Array, at: Evaluation
    ) -> tuple[PyTree, Array]:
        first = jnp.diag(1 / jnp.maximum(at.exposure, _NEWTON_EXPOSURE))
        inverse = jnp.where(old.memory.fresh, first, old.memory.curvature)
        change = old.at.gradient - at.gradient
        inverse = _corrected(inverse, theta - old.theta, change, inverse @ change)
        return inverse, inverse @ at.gradient


class _ClockOnly(QuasiNewton):
    """Quasi-Newton steps in the clock's parameters, with the rates and probabilities held."""

    def plain(self, surface: Surface, at: Evaluation) -> Array:
        return super().plain(surface, at) * ~surface.has_m_step

    def learn(
        self, surface: Surface, old: State, theta: Array, at: Evaluation
    ) -> tuple[PyTree, Array]:
        before, now = (x._replace(gradient=x.gradient * ~surface.has_m_step) for x in (old.at, at))
        return super().learn(surface, old._replace(at=before), theta, now)


class EM(Fitter):
    """The EM of the papers, with no acceleration.

    A step is the exact E-step and M-step for the chain (Asmussen, Nerman and Olsson) and for any
    weights and atoms. Then, with those held, the likelihood is maximised over the other parameters,
    such as the clock's (Albrecher, Bladt and Yslas).
    """

    name: ClassVar[str] = "plain-em"
    needs_e_step: ClassVar[bool] = True

    def init_memory(self, surface: Objective, theta: Array) -> Array:
        """The share of the M-step to take. It is 1 unless a step has lost.

        That can happen only at a bound, or where a law is conditioned other than through its α.
        """
        return jnp.ones(())

    def advance(self, surface: Objective, state: State, tolerance: float | Array) -> State:
        theta = state.theta + state.memory * m_step(surface, state.at) * surface.has_m_step
        has_clock = (surface.space.active & ~surface.has_m_step).any()
        attempts = jnp.where(state.has_started & has_clock, _CLOCK_ATTEMPTS, 1)
        inner = _ClockOnly()
        start = inner.before(surface, theta)
        end = iterate(inner, surface, start, attempts=attempts, tolerance=_CLOCK_TOLERANCE)[0]

        gain = end.at.value - state.at.value
        accepted = end.has_started & (gain >= -_ROUNDING * jnp.abs(state.at.value))
        theta, at = pick(accepted, (end.theta, end.at), (state.theta, state.at))
        idle = jnp.where(accepted, gain < tolerance, state.memory < _LEAST_SHARE)
        steps = state.steps + (accepted & state.has_started)
        share = jnp.where(accepted, 1.0, state.memory / 4)
        return State(theta, at, steps, jnp.where(idle, state.stalled + 1, 0), share)
