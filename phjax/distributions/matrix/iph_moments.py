"""Partial moments of an IPH law, worked in clock time."""

import math
from typing import TYPE_CHECKING, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.lax import stop_gradient

from phjax.distributions.clocks import Clock
from phjax.distributions.core.checks import is_endless, is_whole
from phjax.numerics import kernel
from phjax.numerics.chain import Chain
from phjax.numerics.logspace import HUGE, TINY, log_diff
from phjax.numerics.quadrature import integrate

if TYPE_CHECKING:
    from phjax.distributions.matrix.iph import IPH

# The range of log times, within that of a float.
_LOG_TINY = -660.0
_LOG_VAST = 700.0
_LOG_DROP = 36  # the integrand is negligible once it has fallen by this, in logs: to 2e-16
_WAITS = 2.0 ** np.arange(0, 52, 0.5)  # where its end is sought, in units of 1 / decay rate
_MIN_SLOPE = 1e-3  # of its log next to the start, for placing the panels
_PANEL_SHARES = np.array([0.0, 0.4, 0.65, 0.85])  # where the first panels start, from `bend` on


def partial_moment(law: "IPH", k: Array, lower: Array, upper: Array) -> Array:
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
    chain = law.chain
    c, d = law.clock.growth() or (0.0, 0)
    start = law.support()[0]
    inside = (lower > start) & (lower < jnp.inf)
    y = jnp.where(inside, lower, start)
    exists = k < stop_gradient(law)._tail_index()
    vectors = [jnp.ones(chain.phases)]
    for j in range(1, k + 1):
        vectors.append(j * chain.solve(vectors[-1], jnp.where(exists, j * d, 0.0)))
    size = stop_gradient(jnp.where(y > 0, y, 1.0) + c * d)
    total = sum(
        math.comb(k, j) * (y / size) ** (k - j) * ((c + d * y) / size) ** j * vector
        for j, vector in enumerate(vectors)
    )
    z = jnp.where(inside, law.clock(y), 0.0)
    log_value = kernel.log_readout(chain, z, jnp.abs(total)[:, None])[0] + k * jnp.log(size)
    value = jnp.exp(log_value) + jnp.where(exists, 0.0, jnp.inf)
    return jnp.where(lower < jnp.inf, value, jnp.where(jnp.isnan(lower), jnp.nan, 0.0))


class _Problem(NamedTuple):
    """∫ y(z)^k·f(z) dz with z = start + exp(u), and u = origin + span·x for x in [0, 1].

    The part with u before `origin` is `head` times the integrand at `origin`. The chain's CDF
    leaves 0 as z^first_power.
    """

    chain: Chain
    clock: Clock
    k: Array
    start: Array
    origin: Array
    span: Array
    first_power: Array
    head: Array


def _log_density_from_zero(chain: Chain, first_power: Array, z: Array) -> Array:
    """The log density at z > 0. Next to 0 it is a power of z, which spares the careful kernel."""
    earliest = stop_gradient(10.0 ** -jnp.maximum(100 / first_power, 12.0) / chain.rates.max())
    early = z < earliest
    shortfall = jnp.log(jnp.where(early, z, earliest) / earliest)
    return kernel.log_density(chain, jnp.where(early, earliest, z)) + (first_power - 1) * shortfall


def _integrand(problem: _Problem, x: Array) -> tuple[Array, Array]:
    """The integrand as a log and a factor. On [−1, 0) it is a constant: the head's integral."""
    chain, clock, k, start, origin, span, first_power, head = problem
    u = origin + span * jnp.maximum(x, 0.0)
    z = start + jnp.exp(u)
    power = k * jnp.maximum(clock.log_inverse(z), -HUGE)
    sign = jnp.where(
        stop_gradient(clock).inverse(stop_gradient(z)) < 0, (-1.0) ** stop_gradient(k), 1.0
    )
    weight = jnp.where(x < 0, head, span)
    return power + _log_density_from_zero(chain, first_power, z) + u, sign * weight


def _log_time(law: "IPH", y: Array) -> Array:
    """log h(y) on the whole line."""
    lower, upper = law.support()
    inside = (y > lower) & (y < upper)
    outside = jnp.where((y <= lower) == law.clock.increasing, -jnp.inf, jnp.inf)
    return jnp.where(inside, law.clock.log_time(law._stand_in(inside, y)), outside)


def _log_reach(law: "IPH", k: Array, start: Array) -> Array:
    """The log of a time after `start` by which the integrand has died away; inf if it does not."""
    decay = law.chain.decay_rate()
    bound = k * law.clock.log_inverse(start + _WAITS / decay) - _WAITS
    bound = jnp.where(jnp.isfinite(bound), bound, -jnp.inf) + law.chain.phases * np.log(_WAITS)
    last = jnp.max(jnp.where(bound > bound.max() - _LOG_DROP, _WAITS, 0.0))
    return jnp.where(last < _WAITS[-1], jnp.log(1.5 * last / decay), jnp.inf)


def _by_quadrature(law: "IPH", k: Array, lower: Array, upper: Array) -> Array:
    """`partial_moment` over clock times from a to b, integrated in u = log(z − a)."""
    chain = law.chain
    clock = law.clock
    bottom, top = law.support()
    log_times = _log_time(law, jnp.stack([lower, upper]))
    log_a, log_b = log_times if clock.increasing else log_times[::-1]
    empty = ~(log_a < jnp.minimum(log_b, _LOG_VAST))
    log_a = jnp.where(empty, -jnp.inf, log_a)
    log_b = jnp.where(empty, 0.0, log_b)
    from_zero = log_a < _LOG_TINY
    endless = log_b == jnp.inf
    start = jnp.where(from_zero, 0.0, jnp.exp(log_a))
    log_length = log_diff(
        jnp.where(endless, _LOG_VAST + 1, log_b), jnp.where(from_zero, -jnp.inf, log_a)
    )

    # Next to the start the integrand is exp(slope·u).
    first_power = chain.shortest_path()
    index = stop_gradient(law)._tail_index()
    if clock.increasing:
        onset = jnp.where(bottom == 0, k / clock.onset(), 0.0)
    else:
        onset = jnp.where(top == jnp.inf, -k * first_power / law._tail_index(), 0.0)
    slope = jnp.where(from_zero, first_power + onset, 1.0)

    reach = _log_reach(*stop_gradient((law, k, start)))
    diverges = (log_a == -jnp.inf) & (slope <= 0) | endless & (reach == jnp.inf)
    diverges |= (upper >= top) & (k > 0) & (k >= index)
    diverges |= (k <= -1) & (bottom < 0) & (top > 0) & (lower <= 0) & (upper >= 0)
    slope = jnp.where(diverges, 1.0, slope)

    # Below the knee that form holds, and the integrand falls by e in each `fall` of u. Quadrature
    # runs from `origin`, far below the knee, to `end`. What lies before it is in closed form.
    knee = jnp.minimum(-jnp.log(chain.rates.max()), jnp.where(from_zero, jnp.inf, log_a))
    end = jnp.maximum(jnp.where(diverges, knee, jnp.minimum(reach, log_length)), _LOG_TINY + 1)
    knee, fall = stop_gradient((jnp.minimum(knee, end - 1), 1 / jnp.maximum(slope, _MIN_SLOPE)))
    origin = jnp.maximum(
        knee - jnp.where((k < 0) & ~diverges, jnp.inf, _LOG_DROP * fall), _LOG_TINY
    )
    end = jnp.where(diverges, end, jnp.maximum(jnp.minimum(reach, log_length), origin))
    head = _exponential_integral(
        slope,
        jnp.where(from_zero & ~diverges, log_a, -jnp.inf) - origin,
        jnp.minimum(log_length - origin, 0.0),
    )

    # One panel takes the head, one the smooth rise up to `bend`, and four the rest.
    span = end - origin
    bend = jnp.maximum(knee - 6 * fall, origin)
    inner = bend + (end - bend) * _PANEL_SHARES
    if (kinks := clock._kinks()).size:  # each ends a panel, and the panels' number stays even
        kinks = jnp.pad(kinks, (0, kinks.size % 2), "edge")
        inner = jnp.sort(jnp.append(inner, jnp.log(jnp.maximum(kinks - start, TINY))))
    inner = jnp.clip((inner - origin) / jnp.maximum(span, TINY), 0.0, 1.0)
    edges = jnp.concatenate([jnp.array([-1.0, 0.0]), inner, jnp.ones(1)])
    problem = _Problem(chain, clock, k, start, origin, span, first_power, head)
    value, log_scale = integrate(_integrand, problem, edges)
    value = value * jnp.exp(jnp.where(diverges | empty, 0.0, log_scale))
    unknown = jnp.isnan(k) | jnp.isnan(lower) | jnp.isnan(upper) | jnp.isnan(chain.rates.sum())
    unknown |= jnp.isnan(log_times).any() | (upper >= top) & (k > 0) & jnp.isnan(index)
    return jnp.where(unknown, jnp.nan, jnp.where(empty, 0.0, jnp.where(diverges, jnp.inf, value)))


def _exponential_integral(slope: Array, lower: Array, upper: Array) -> Array:
    """∫ exp(slope·u) du, where `lower` may be −inf if the slope is positive."""
    bounded = lower > -jnp.inf
    slope = jnp.where(slope == 0, 1e-100, slope)
    share = -jnp.expm1(slope * (jnp.where(bounded, lower, upper) - upper))
    return jnp.exp(slope * upper) * jnp.where(bounded, share, 1.0) / slope
