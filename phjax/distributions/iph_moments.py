"""Partial moments of an IPH law, worked in clock time."""

import math
from typing import TYPE_CHECKING, Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from phjax._numerics import kernel
from phjax._numerics.chain import Chain
from phjax._numerics.logspace import log_diff
from phjax._numerics.quadrature import integrate
from phjax.distributions.checks import is_endless, is_whole
from phjax.distributions.clocks import Clock

if TYPE_CHECKING:
    from phjax.distributions.iph import IPH

_LOG_TINY = -660.0
_frozen = jax.lax.stop_gradient


def partial_moment(law: "IPH", k: Any, lower: Any, upper: Any) -> Array:
    """E[Y^k; lower < Y ≤ upper]; inf where it diverges, 0 on an empty range.

    A closed form serves PH, LogPH and matrix-Pareto when `k` is a concrete whole number and
    `upper` a concrete inf. All else is adaptive quadrature. Either has one call of the kernel.
    """
    lower = jnp.asarray(lower, float)
    if is_whole(k) and is_endless(upper) and law.clock.growth() is not None:
        return _tail_moment(law, int(k), lower)
    return _by_quadrature(law, jnp.asarray(k, float), lower, jnp.asarray(upper, float))


def _tail_moment(law: "IPH", k: int, lower: Array) -> Array:
    """E[Y^k; Y > y] where dy/dz = c + d·y, as a sum with no negative term.

    From y on, Y = y + (c + d·y)·W, and E[Wʲ | phase] = j!·Π (−T − i·d)⁻¹·1 over i = 1 … j.
    """
    chain, (c, d) = law.chain, law.clock.growth() or (0.0, 0)
    start = law.support()[0]
    inside = (lower > start) & (lower < jnp.inf)
    y = jnp.where(inside, lower, start)
    exists = k < _frozen(law)._tail_index()
    vectors = [jnp.ones(chain.phases)]
    for j in range(1, k + 1):
        vectors.append(j * chain.solve(vectors[-1], jnp.where(exists, j * d, 0.0)))
    size = _frozen(jnp.where(y > 0, y, 1.0) + c * d)
    total = sum(
        math.comb(k, j) * (y / size) ** (k - j) * ((c + d * y) / size) ** j * vector
        for j, vector in enumerate(vectors)
    )
    z = jnp.where(inside, law.clock(y), 0.0)
    log_value = kernel.log_readout(chain, z, jnp.abs(total)[:, None])[0] + k * jnp.log(size)
    value = jnp.exp(log_value) + jnp.where(exists, 0.0, jnp.inf)
    return jnp.where(lower < jnp.inf, value, jnp.where(jnp.isnan(lower), jnp.nan, 0.0))


class _Problem(NamedTuple):
    """∫ y(z)^k·f(z) dz with z = start + exp(u), and u = origin + span·x for x in [0, 1]."""

    chain: Chain
    clock: Clock
    k: Array
    start: Array
    origin: Array
    span: Array
    first_power: Array
    head: Array


def log_density_from_zero(chain: Chain, first_power: Array, z: Array) -> Array:
    """The log density at z > 0. Next to 0 it is a power of z, which spares the careful kernel."""
    earliest = _frozen(10.0 ** -jnp.maximum(100 / first_power, 12.0) / chain.rates.max())
    early = z < earliest
    shortfall = jnp.log(jnp.where(early, z, earliest) / earliest)
    return kernel.log_density(chain, jnp.where(early, earliest, z)) + (first_power - 1) * shortfall


def _integrand(problem: _Problem, x: Array) -> tuple[Array, Array]:
    """On x < 0 it is constant, and stands for the part before `origin`."""
    chain, clock, k, start, origin, span, first_power, head = problem
    u = origin + span * jnp.maximum(x, 0.0)
    z = start + jnp.exp(u)
    power = k * jnp.maximum(clock.log_inverse(z), -1e300)
    sign = jnp.where(_frozen(clock).inverse(_frozen(z)) < 0, (-1.0) ** _frozen(k), 1.0)
    weight = jnp.where(x < 0, head, span)
    return power + log_density_from_zero(chain, first_power, z) + u, sign * weight


def _log_reading(law: "IPH", y: Array) -> Array:
    """log h(y) on the whole line."""
    lower, upper = law.support()
    inside = (y > lower) & (y < upper)
    outside = jnp.where((y <= lower) == law.clock.increasing, -jnp.inf, jnp.inf)
    return jnp.where(inside, law.clock.log_time(law._stand_in(inside, y)), outside)


def _log_reach(law: "IPH", k: Array, start: Array) -> Array:
    """The log of a time after `start` by which the integrand has died away; inf if it does not."""
    decay = law.chain.decay_rate()
    waits = 2.0 ** np.arange(0, 52, 0.5)
    bound = k * law.clock.log_inverse(start + waits / decay) - waits
    bound = jnp.where(jnp.isfinite(bound), bound, -jnp.inf) + law.chain.phases * np.log(waits)
    last = jnp.max(jnp.where(bound > bound.max() - 36, waits, 0.0))
    return jnp.where(last < waits[-1], jnp.log(1.5 * last / decay), jnp.inf)


def _by_quadrature(law: "IPH", k: Array, lower: Array, upper: Array) -> Array:
    chain, clock, (bottom, top) = law.chain, law.clock, law.support()
    readings = _log_reading(law, jnp.stack([lower, upper]))
    log_a, log_b = readings if clock.increasing else readings[::-1]
    empty = ~(log_a < jnp.minimum(log_b, 700.0))
    log_a, log_b = jnp.where(empty, -jnp.inf, log_a), jnp.where(empty, 0.0, log_b)
    from_zero, endless = log_a < _LOG_TINY, log_b == jnp.inf
    start = jnp.where(from_zero, 0.0, jnp.exp(log_a))
    log_length = log_diff(jnp.where(endless, 701.0, log_b), jnp.where(from_zero, -jnp.inf, log_a))

    # Next to the start the integrand is exp(slope·u).
    first_power, index = chain.shortest_path(), _frozen(law)._tail_index()
    if clock.increasing:
        onset = jnp.where(bottom == 0, k / clock.onset(), 0.0)
    else:
        onset = jnp.where(top == jnp.inf, -k * first_power / law._tail_index(), 0.0)
    slope = jnp.where(from_zero, first_power + onset, 1.0)

    reach = _log_reach(*_frozen((law, k, start)))
    diverges = (log_a == -jnp.inf) & (slope <= 0) | endless & (reach == jnp.inf)
    diverges |= (upper >= top) & (k > 0) & (k >= index)
    diverges |= (k <= -1) & (bottom < 0) & (top > 0) & (lower <= 0) & (upper >= 0)
    slope = jnp.where(diverges, 1.0, slope)

    knee = jnp.minimum(-jnp.log(chain.rates.max()), jnp.where(from_zero, jnp.inf, log_a))
    end = jnp.maximum(jnp.where(diverges, knee, jnp.minimum(reach, log_length)), _LOG_TINY + 1)
    knee, fall = _frozen((jnp.minimum(knee, end - 1), 1 / jnp.maximum(slope, 1e-3)))
    origin = jnp.maximum(knee - jnp.where((k < 0) & ~diverges, jnp.inf, 36 * fall), _LOG_TINY)
    end = jnp.where(diverges, end, jnp.maximum(jnp.minimum(reach, log_length), origin))
    head = _exponential_integral(
        slope,
        jnp.where(from_zero & ~diverges, log_a, -jnp.inf) - origin,
        jnp.minimum(log_length - origin, 0.0),
    )

    span = end - origin
    bend = jnp.maximum(knee - 6 * fall, origin)
    inner = bend + (end - bend) * np.array([0.0, 0.4, 0.65, 0.85])
    inner = jnp.clip((inner - origin) / jnp.maximum(span, 1e-300), 0.0, 1.0)
    edges = jnp.concatenate([jnp.array([-1.0, 0.0]), inner, jnp.ones(1)])
    problem = _Problem(chain, clock, k, start, origin, span, first_power, head)
    value, log_scale = integrate(_integrand, problem, edges)
    value = value * jnp.exp(jnp.where(diverges | empty, 0.0, log_scale))
    unknown = jnp.isnan(k) | jnp.isnan(lower) | jnp.isnan(upper) | jnp.isnan(chain.rates.sum())
    unknown |= jnp.isnan(readings).any() | (upper >= top) & (k > 0) & jnp.isnan(index)
    return jnp.where(unknown, jnp.nan, jnp.where(empty, 0.0, jnp.where(diverges, jnp.inf, value)))


def _exponential_integral(slope: Array, lower: Array, upper: Array) -> Array:
    """∫ exp(slope·u) du, where `lower` may be −inf if the slope is positive."""
    bounded = lower > -jnp.inf
    slope = jnp.where(slope == 0, 1e-100, slope)
    share = -jnp.expm1(slope * (jnp.where(bounded, lower, upper) - upper))
    return jnp.exp(slope * upper) * jnp.where(bounded, share, 1.0) / slope
