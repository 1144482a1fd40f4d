"""Averages over a gamma variable, by the trapezoid rule in its logarithm."""

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.scipy.special import gammaln

from phjax.numerics.logspace import log1mexp

MAX_SHAPE = 50.0  # a narrower gamma law would fall between the nodes
_MAX_LOG = 600.0  # of g, so that g itself cannot overflow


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
    weights = shape * logs - jnp.exp(jnp.minimum(logs, _MAX_LOG)) - gammaln(shape) + jnp.log(step)
    return weights - (np.arange(logs.shape[-1]) == 0) * log1mexp(-shape * step)


def log_bulk(shape: Array, power: float = 0.0) -> tuple[Array, Array]:
    """The range of log g that holds nearly all of a gamma average.

    The integrand must vary no faster than g itself, and grow no faster than g^power.
    """
    tilted_shape = shape + power
    low = jnp.log(shape + 1) - 26 / (shape + 1) - 6 / jnp.sqrt(shape + 1)
    return low, jnp.log(tilted_shape + 26 + 8 * jnp.sqrt(tilted_shape))
