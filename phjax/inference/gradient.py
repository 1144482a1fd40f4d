"""The gradient fitter: optax's L-BFGS."""

from typing import Any

import jax
import jax.numpy as jnp
import optax
from jax import Array

from phjax.inference.loop import Fitter, State
from phjax.model.objective import Evaluation
from phjax.model.space import Space

_LBFGS = optax.scale_by_lbfgs(memory_size=20)


class LBFGS(Fitter):
    """It uses the gradient alone."""

    def blank(self, theta: Array) -> Any:
        return _LBFGS.init(theta)

    def plain(self, space: Space, at: Evaluation) -> Array:
        return at.gradient / jnp.maximum(jnp.linalg.norm(at.gradient), 1.0)

    def learn(self, space: Space, old: State, theta: Array, at: Evaluation) -> tuple[Any, Array]:
        count = jnp.maximum(old.memory.count, 1)
        known = old.memory._replace(count=count, params=old.theta, updates=-old.at.gradient)
        descent, memory = _LBFGS.update(-at.gradient, known, theta)
        # A pair with no positive curvature would spoil the memory: carry straight on instead.
        concave = (theta - old.theta) @ (old.at.gradient - at.gradient) > 1e-14
        learnt, kept = (memory, -jnp.asarray(descent)), (old.memory, old.direction)
        return jax.tree.map(lambda a, b: jnp.where(concave, a, b), learnt, kept)
