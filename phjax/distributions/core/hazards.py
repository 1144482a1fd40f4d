"""Hazards far in a light tail.

The log density and the log survival are both vast there, and their difference has lost its digits.
"""

from collections.abc import Callable
from typing import TYPE_CHECKING

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.lax import stop_gradient

from phjax.distributions.core.compiled import is_quick
from phjax.numerics import kernel
from phjax.numerics.chain import Chain, over_starts
from phjax.numerics.control import largest, repeat
from phjax.numerics.logspace import log_mix

if TYPE_CHECKING:
    from phjax.distributions.core.base import Distribution

_FAR_LOG_SF = -2e3  # below this, the difference is good to less than about 1e-12
_LEVELS = 56  # after 2 to this power of decay times, a chain's hazard is its limit to the last bit


def hazard(
    law: "Distribution", y: Array, far_hazard: Callable[[Array], Array] | None = None
) -> Array:
    """The density over P(Y ≥ y); far in the tail, `far_hazard` of the amounts.

    Quick mode does not compile that, and gives NaN where it is needed.
    """
    at_risk = law._log_at_risk(y)
    is_far = (at_risk < _FAR_LOG_SF) & (y < law.support()[1]) & (far_hazard is not None)
    has_ended = at_risk == -jnp.inf
    log_ratio = law._log_prob(y) - jnp.where(has_ended, 0.0, at_risk)
    near = jnp.where(has_ended, jnp.inf, jnp.exp(jnp.where(is_far, 0.0, log_ratio)))
    if far_hazard is None or not y.size:
        return near
    if is_quick(law):
        return jnp.where(is_far, jnp.nan, near)
    # Any far amount stands in for the others, so that they put no NaN into a gradient.
    far = jnp.where(is_far, y, stop_gradient(y.ravel()[is_far.argmax()]))
    return jax.lax.cond(
        largest(is_far), lambda: jnp.where(is_far, far_hazard(far), near), lambda: near
    )


def falling_slope(log_sf: Callable[[Array], Array], y: Array) -> Array:
    """Minus the derivative of a log survival, in which the vast terms do not meet."""
    return -jax.jvp(log_sf, (y,), (jnp.ones_like(y),))[1]


def late_log_hazard(chain: Chain, z: Array) -> Array:
    """The log hazard of the time to absorption, at any time up to inf.

    It is the mean exit rate of the surviving chain. Its state needs no scale, so none is kept.
    """
    unit = 1 / stop_gradient(chain).decay_rate()
    scaled = jnp.minimum(z.ravel() / unit, 2.0**_LEVELS - 8)
    digits = stop_gradient(scaled).astype(jnp.int64)
    eye = np.eye(chain.phases)
    times = jnp.append(scaled - digits, 1.0) * unit
    logs = over_starts(lambda one: kernel.log_readout(one, times, eye), chain).swapaxes(1, 2)
    # A slow phase that is never reached must not set the scale.
    rung = jnp.where(jnp.isfinite(chain.distances())[:, None], logs[-1], -jnp.inf)
    points = log_mix(chain.alpha[:, None], logs[:-1], 1)

    def moved(rows: Array, rung: Array) -> Array:
        return log_mix(jnp.ones(()), rows[..., None] + rung, 1)

    def climb(state: tuple[Array, Array], digits: Array, level: Array) -> tuple[Array, Array]:
        points, rung = state
        points = jnp.where(((digits >> level) & 1 == 1)[:, None], moved(points, rung), points)
        rung = moved(rung, rung)
        return points - stop_gradient(points.max(1, keepdims=True)), rung - stop_gradient(
            rung.max()
        )

    points, _ = repeat(climb, (points, rung), digits, 64 - jax.lax.clz(digits.max()), _LEVELS)
    return (log_mix(chain.exits, points) - log_mix(jnp.ones(()), points)).reshape(z.shape)
