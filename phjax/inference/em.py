"""EM, plain and accelerated."""

from typing import Any

import jax.numpy as jnp
from jax import Array

from phjax.inference.loop import Fitter, State
from phjax.model.objective import Blocks, Evaluation, evaluate
from phjax.model.space import Space


def m_step(space: Space, at: Evaluation) -> Array:
    """The change in θ: exact for rates and probabilities, a scaled gradient step for the rest."""
    ratio = at.gradient / jnp.where(at.exposure > 0, at.exposure, jnp.inf)
    return jnp.where(space.counted, jnp.log1p(jnp.maximum(ratio, 1e-9 - 1)), ratio.clip(-1, 1))


def em_step(space: Space, theta: Array, blocks: Blocks) -> tuple[Array, Array]:
    """One plain EM step: the next θ, and the log-likelihood at this one."""
    at = evaluate(space, theta, blocks)
    return theta + m_step(space, at), at.value


def _corrected(memory: Array, move: Array, change: Array, predicted: Array) -> Array:
    """BFGS's update: the inverse Hessian should have predicted this move from this change."""
    curvature = move @ change
    scale = jnp.where(curvature > 1e-14, 1 / curvature, 0.0)
    half = scale * jnp.outer(move, 0.5 * (1 + scale * change @ predicted) * move - predicted)
    return memory + half + half.T


class EM(Fitter):
    """Every direction is EM's step plus a learnt correction, as in Jamshidian and Jennrich's QN2.

    The correction is kept in proportion to the exposures, which fall fast near a boundary.
    """

    def blank(self, theta: Array) -> Any:
        return jnp.zeros((theta.size, theta.size))

    def plain(self, space: Space, at: Evaluation) -> Array:
        return m_step(space, at)

    def learn(self, space: Space, old: State, theta: Array, at: Evaluation) -> tuple[Any, Array]:
        before, now = (jnp.maximum(exposure, 0.01) for exposure in (old.at.exposure, at.exposure))
        memory = old.memory * jnp.outer(jnp.sqrt(before / now), jnp.sqrt(before / now))
        change = old.at.gradient - at.gradient
        memory = _corrected(memory, theta - old.theta, change, change / now + memory @ change)
        far = jnp.abs(at.gradient) > 0.1 * now  # there EM's step is not linear in the gradient
        plain = jnp.where(far, m_step(space, at), at.gradient / now)
        return memory, plain + memory @ at.gradient


class QuasiNewton(EM):
    """An EM step, and then BFGS from EM's own metric: the complete-data information.

    For a model with no E-step, that first step is a scaled gradient.
    """

    def learn(self, space: Space, old: State, theta: Array, at: Evaluation) -> tuple[Any, Array]:
        first = jnp.diag(1 / jnp.maximum(at.exposure, 1e-3))
        memory, change = jnp.where(old.fresh, first, old.memory), old.at.gradient - at.gradient
        memory = _corrected(memory, theta - old.theta, change, memory @ change)
        return memory, memory @ at.gradient
