"""Averages over a gamma variable, by the trapezoid rule in its logarithm."""

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.scipy.special import gammaln

from phjax._numerics.logspace import log1mexp

MAX_SHAPE = 50.0  # a narrower gamma law would fall between the nodes


def gamma_rule(shape: Array, low: Array, high: Array, count: int) -> tuple[Array, Array]:
    """Nodes log g from `low` to `high` along a new last axis, and the logs of their weights.

    The first node stands for all those that would lie below it, where the integrand is constant.
    """
    low, high = (jnp.asarray(end)[..., None] for end in jax.lax.stop_gradient((low, high)))
    step = (high - low) / (count - 1)
    logs = low + step * np.arange(count)
    return logs, log_weights(shape, logs, step)


def log_weights(shape: Array, logs: Array, step: Array) -> Array:
    """The log weights of `gamma_rule`, for nodes that rise by `step` along their last axis."""
    weights = shape * logs - jnp.exp(jnp.minimum(logs, 600.0)) - gammaln(shape) + jnp.log(step)
    return weights - (np.arange(logs.shape[-1]) == 0) * log1mexp(-shape * step)


def log_bulk(shape: Array, power: float = 0.0) -> tuple[Array, Array]:
    """Ends for log g, if the integrand varies on the scale of g itself and grows as g^power."""
    most = shape + power
    low = jnp.log(shape + 1) - 26 / (shape + 1) - 6 / jnp.sqrt(shape + 1)
    return low, jnp.log(most + 26 + 8 * jnp.sqrt(most))
