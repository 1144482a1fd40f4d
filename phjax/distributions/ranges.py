"""Whether a law's leaves still make a law, once an optimiser or `tree.map` has changed them."""

import equinox as eqx
import jax
import jax.numpy as jnp
from jax import Array

from phjax._numerics.chain import Chain
from phjax.distributions.parameters import declared

SLACK = 2e-5  # in a sum of probabilities: enough for a finite difference, and for nothing else


def are_probabilities(values: Array) -> Array:
    """Whether they are 0 or more, and sum to 1 along the last axis."""
    return jnp.all(values >= 0) & jnp.all(jnp.abs(values.sum(-1) - 1) < SLACK)


class Ranged(eqx.Module):
    """A law or a clock whose leaves `in_range` can check."""

    def _in_range(self) -> Array | bool:
        """Whether its leaves are allowed, apart from its chains and declared parameters."""
        return True


def in_range(node: object) -> Array:
    """Whether every parameter of a law, and of all that it is built from, is allowed."""
    checks: list[Array | bool] = [True]
    if isinstance(node, Chain):
        moving = jnp.where(jnp.eye(node.phases, dtype=bool), node.jumps == 0, node.jumps >= 0)
        return are_probabilities(node.alpha) & jnp.all(moving) & jnp.all(node.exits >= 0)
    if isinstance(node, Ranged):
        positive = (name for name, spec in declared(type(node)).items() if not spec.real)
        checks += [node._in_range(), *(jnp.all(getattr(node, name) > 0) for name in positive)]
    parts = jax.tree.leaves(node, lambda x: x is not node and isinstance(x, Chain | Ranged))
    checks += [in_range(part) for part in parts if isinstance(part, Chain | Ranged)]
    return jnp.all(jnp.array(checks))


def one_or_nan(law: object) -> Array:
    """A factor that spoils a result, and its gradient, if the law is out of range."""
    return jnp.where(in_range(jax.lax.stop_gradient(law)), 1.0, jnp.nan)
