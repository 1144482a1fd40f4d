"""EM, accelerated by the quasi-Newton method QN2 of Jamshidian and Jennrich."""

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


class EM(Fitter):
    """The direction is EM's step plus a correction, which is learnt as BFGS learns a Hessian.

    For a model with no E-step, EM's step is a scaled gradient and this is BFGS itself.
    """

    def blank(self, theta: Array) -> Any:
        return jnp.zeros((theta.size, theta.size))

    def plain(self, space: Space, at: Evaluation) -> Array:
        return m_step(space, at)

    def learn(self, space: Space, old: State, theta: Array, at: Evaluation) -> tuple[Any, Array]:
        move, change, plain = theta - old.theta, old.at.gradient - at.gradient, m_step(space, at)
        predicted = m_step(space, old.at) - plain + old.memory @ change
        curvature = move @ change
        scale = jnp.where(curvature > 1e-14, 1 / curvature, 0.0)
        half = scale * jnp.outer(move, 0.5 * (1 + scale * change @ predicted) * move - predicted)
        memory = old.memory + half + half.T
        return memory, plain + memory @ at.gradient
