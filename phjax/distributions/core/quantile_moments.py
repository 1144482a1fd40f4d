"""Partial moments of any law, as ∫ Q(u)^k du over its quantile function Q."""

from typing import TYPE_CHECKING

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.lax import stop_gradient

from phjax.numerics.logspace import HUGE, TINY, safe_log
from phjax.numerics.quadrature import integrate

if TYPE_CHECKING:
    from phjax.distributions.core.base import Distribution

FARTHEST = 600.0  # the largest log odds at which a quantile is read
# Nor is one read beyond these multiples of a typical amount.
_NEAREST = 1e-120
_LARGEST = 1e120
_PANELS = 6  # that the quadrature starts with
_MIN_DECAY = 1e-9  # an integrand that falls more slowly towards the level 0 diverges


def at_odds(law: "Distribution", t: Array) -> Array:
    """The quantile at the level whose log odds are t."""
    return law._invert(-jax.nn.softplus(-t), -jax.nn.softplus(t))


def _power(y: Array, k: Array) -> tuple[Array, Array]:
    """log |y^k| and its sign."""
    size = k * jnp.maximum(safe_log(jnp.abs(y)), -HUGE)
    return size, jnp.where(stop_gradient(y) < 0, (-1.0) ** stop_gradient(k), 1.0)


def _integrand(
    problem: tuple["Distribution", Array, Array, Array], x: Array
) -> tuple[Array, Array]:
    """The log odds are sinh(s), with s running evenly from `start` to `end`."""
    law, k, start, end = problem
    s = start + (end - start) * x
    t = jnp.sinh(s)
    size, sign = _power(at_odds(law, t), k)
    return size - jax.nn.softplus(t) - jax.nn.softplus(-t), sign * jnp.cosh(s) * (end - start)


def partial_moment(law: "Distribution", k: Array, lower: Array, upper: Array) -> Array:
    """E[Y^k; lower < Y ≤ upper]; inf where it diverges.

    Past the range of a float, Q is continued as the power of the level that it follows there.
    That keeps the moments of order just below the tail index right.
    """
    k, lower, upper = (jnp.asarray(x, float) for x in (k, lower, upper))
    frozen = stop_gradient(law)
    size = jnp.abs(at_odds(frozen, jnp.array([-1.0, 1.0]))).max()
    bottom, top = frozen.support()
    floor = jnp.where(bottom == 0, _NEAREST, -_LARGEST) * size
    below, above = law._log_tails(jnp.stack([lower, upper, floor, _LARGEST * size]))
    odds = below - above
    reach = stop_gradient(jnp.clip(odds[2:], -FARTHEST, FARTHEST))
    ends = jnp.where(odds[:2] < reach[0], reach[0], jnp.minimum(odds[:2], reach[1]))
    start, end = jnp.arcsinh(ends)
    value, log_scale = integrate(
        _integrand, (law, k, start, end), jnp.linspace(0.0, 1.0, _PANELS + 1)
    )

    # The pieces beyond each end of the reach, where the integrand falls as exp(−decay·|t|).
    y = at_odds(law, jnp.stack([reach, reach - jnp.sign(reach)]))
    logs, signs = _power(y, k)
    decay = 1 - (logs[0] - logs[1])
    beyond = jnp.stack([reach[0] - odds[0], odds[1] - reach[1]])
    endless = jnp.isinf(beyond) & (beyond > 0)
    index = frozen._tail_index()
    upper_decay = jnp.where(jnp.isfinite(index) & (k > 0), 1 - k / index, decay[1])
    diverges = (endless & (jnp.stack([decay[0], upper_decay]) <= np.array([_MIN_DECAY, 0.0]))).any()
    diverges |= (k <= -1) & (bottom < 0) & (top > 0) & (lower <= 0) & (upper >= 0)
    decay = jnp.where(endless & (decay <= 0) | (decay == 0), TINY, decay)
    # A range that lies wholly beyond the reach leaves out the start of that piece.
    skipped = jnp.stack([reach[0] - odds[1], odds[0] - reach[1]])
    skipped = jnp.where(jnp.isfinite(skipped) & (skipped > 0), skipped, 0.0)
    share = -jnp.expm1(-decay * jnp.where(endless | (beyond < 0), 0.0, beyond - skipped))
    counted = (beyond > 0) & ~diverges
    log_edge = logs[0] - jax.nn.softplus(jnp.abs(reach)) - decay * skipped
    edge = jnp.exp(jnp.where(counted, log_edge, -jnp.inf))
    pieces = signs[0] * edge * jnp.where(endless, 1.0, share) / jnp.where(counted, decay, 1.0)
    total = value * jnp.exp(jnp.where(diverges, 0.0, log_scale)) + pieces.sum()
    return jnp.where(odds[0] >= odds[1], 0.0, jnp.where(diverges, jnp.inf, total))
