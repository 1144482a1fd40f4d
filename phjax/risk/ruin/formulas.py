"""Ruin probabilities over an endless horizon, as pure JAX functions of a law and one capital.

By Pollaczek and Khinchine, ruin is a geometric sum of ladder heights exceeding the capital. Their
law is the claims' equilibrium law. `load` is the number of claims for each unit of premium, so that
ρ = load × mean. Every formula takes `size`, the number of knots on which a law is read.
"""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.lax import stop_gradient

from phjax.distributions.core.base import Distribution
from phjax.distributions.matrix.families import PhaseType
from phjax.numerics import kernel
from phjax.numerics.chain import Chain
from phjax.numerics.logspace import TINY
from phjax.numerics.tracing import Values
from phjax.risk.totals import lattice
from phjax.risk.totals.severity import LightAndHeavy

CERTAIN = 1 - 1e-9  # a ρ this near 1 is 1 but for rounding
VAST = 1e100  # a capital of more premiums per claim counts as infinite, as its grid overflows
_HEADROOM = 1.01  # ladder heights are read a little past the capital
_PADDING = 4  # the length of an FFT, in lengths of the grid
_CELLS = 4096  # of the coarsest of the exact method's grids
_CELLS_OF_A_DRAW = 256  # likewise
_MOST_REGRIDS = 150  # in the search for a grid that holds the capital


class Ruin(NamedTuple):
    """A probability or a capital, its bounds, ρ, and a `doubt`: small if the method holds."""

    value: Values
    lower: Values
    upper: Values
    rho: Values
    doubt: Values


def _ruin(
    value: Values, rho: Array, bounds: Sequence[Array] = (), doubt: Array | float = 0.0
) -> Ruin:
    """The result, with the probability and its bounds set to 1 where ruin is certain."""
    known = value, *(bounds or (value, value))
    value, lower, upper = (jnp.where(rho >= CERTAIN, 1.0, x) for x in known)
    return Ruin(value, lower, upper, rho, jnp.asarray(doubt, float))


def of_ladder_chain(ladder: Chain, rho: Array, u: Array) -> Array:
    """For phase-type ladder heights: on each exit the chain starts again, with probability ρ."""
    again = rho * jnp.outer(ladder.exits, ladder.alpha) * (1 - np.eye(ladder.phases))
    chain = Chain(ladder.alpha, ladder.jumps + again, (1 - rho) * ladder.exits, ladder.quick)
    return rho * jnp.exp(kernel.log_readout(chain, u[None], jnp.ones((ladder.phases, 1)))[0, 0])


def by_matrix(law: PhaseType, u: Array, load: Array, size: int) -> Ruin:
    """The closed form for phase-type claims."""
    chain = law.chain
    times = chain.alpha @ chain.solve(jnp.eye(chain.phases))
    rho = load * times.sum()
    ladder = Chain(times / times.sum(), chain.jumps, chain.exits, chain.quick)
    return _ruin(of_ladder_chain(ladder, jnp.where(rho < CERTAIN, rho, 0.5), u), rho)


def stop_loss(law: Distribution, points: Array) -> Array:
    """E max(Y − x, 0) at each point."""
    above = jax.vmap(lambda x: law._partial_moment(1.0, x, np.inf))(points)
    return jnp.maximum(above - points * jnp.exp(law._log_tails(points)[1]), 0.0)


def ladder_heights(law: Distribution, top: Array, size: int) -> tuple[Array, lattice.Integral]:
    """The claims' mean, and the ladder heights' survival function up to `top`."""
    mean, beyond = stop_loss(law, jnp.stack([0.0, top]))
    finite = jnp.isfinite(mean)
    unit = jnp.where(finite, mean, top)
    beyond = jnp.where(finite, beyond, top)
    low = stop_gradient(jnp.minimum(1e-7 * unit, 1e-6 * top))
    twice = lattice.survival_integral(law, 0.0, jnp.inf, low, top, size).again(beyond)
    return mean, lattice.Integral(
        twice.knots, twice.values / twice.values[0], twice.areas / twice.values[0]
    )


def geometric(rho: Array, gap: Array) -> Array:
    """1 − pgf of the geometric sum, from 1 − pgf of one height."""
    return rho * gap / (1 - rho + rho * gap)


def _geometric_tail(rho: Array, height: Values) -> Values:
    """P(sum > k), from P(height > k)."""
    return lattice.compound_tail(lambda gap: geometric(rho, gap), [height], _PADDING)


def _extrapolated(
    combine: Callable[..., Values], heights: Sequence[lattice.Integral], u: Array, size: int
) -> Array:
    """The sum's tail at u, from three grids, with the errors in step² and step³ removed."""
    counts = size * np.array([1, 2, 4])
    steps = 1 / (counts - 0.5)
    weights = np.linalg.solve(steps ** np.array([[0], [2], [3]]), [1, 0, 0])
    values = []
    for count, step in zip(counts, steps, strict=True):
        tails = [one.averages(u * step, int(count)) for one in heights]
        values.append(lattice.compound_tail(combine, tails, _PADDING)[-1])
    return jnp.stack(values) @ weights


def _cells(size: int) -> int:
    return _CELLS if size == lattice.FINE else _CELLS_OF_A_DRAW


def by_lattice(law: Distribution, u: Array, load: Array, size: int) -> Ruin:
    """Any law. The bounds come from rounding every ladder height down, and up, to the grid."""
    reach = jnp.where(u > 0, u, 1.0)
    mean, heights = ladder_heights(law, _HEADROOM * reach, size)
    rho = load * mean
    safe = jnp.where(rho < CERTAIN, rho, 0.5)
    value = _extrapolated(lambda gap: geometric(safe, gap), [heights], reach, _cells(size))
    if size != lattice.FINE:
        return _ruin(jnp.where(u > 0, value.clip(0, rho), rho), rho)
    count = 4 * _cells(size)
    # The mean of a falling function over a half cell lies between its values at the ends.
    halves = stop_gradient(heights).averages(stop_gradient(reach) / (2 * count - 2), 2 * count + 1)
    down = halves[2::2]
    up = jnp.append(1.0, halves[1:-2:2])
    lower, upper = (_geometric_tail(stop_gradient(safe), height)[-1] for height in (down, up))
    bounds = (
        jnp.maximum(lower - lattice.NOISE, 0.0),
        jnp.minimum(upper + lattice.NOISE, stop_gradient(safe)),
    )
    value, *bounds = (jnp.where(u > 0, x, rho) for x in (value.clip(*bounds), *bounds))
    return _ruin(value, rho, bounds)


def asymptotic(law: Distribution, u: Array, load: Array, size: int) -> Ruin:
    """One big ladder height. It needs the sum of the others to be small beside the capital."""
    mean, heights = ladder_heights(law, jnp.maximum(u, 1e-100), lattice.COARSE)
    rho = load * mean
    odds = rho / (1 - rho)
    others = 2 * odds * heights.areas[0] / jnp.maximum(u, 1e-100)
    # The slope of log survival turns that shift into a relative error; a light tail's is large.
    slope = u * jnp.exp(law._log_tails(u)[1]) / (mean * heights.values[-1] + TINY)
    return _ruin(
        jnp.minimum(odds * heights.values[-1], 1.0), rho, (), others * jnp.maximum(slope, 1.0)
    )


def _corrected(parts: LightAndHeavy, u: Array, load: Array, size: int, replace: bool) -> Ruin:
    """Either corrected method, for the `parts` that `light_and_heavy` returns."""
    share, *laws = parts
    reach = jnp.maximum(u, 1e-100)
    (delta, light), (theta, heavy) = (ladder_heights(law, _HEADROOM * reach, size) for law in laws)
    delta = load * delta
    theta = load * theta
    rho = (1 - share) * delta + share * theta
    base = delta if replace else (1 - share) * delta
    added = share * theta / (1 - base)
    removed = replace * share * delta / (1 - base)

    def combine(light: Array, heavy: Array) -> Array:
        once = geometric(base, light)
        twice = (1 - once) ** 2
        # The weights sum to 1. Vatamidou's thesis prints the first with the opposite sign.
        return (
            (1 - added + removed) * once
            + added * (1 - twice * (1 - heavy))
            - removed * (1 - twice * (1 - light))
        )

    value = _extrapolated(combine, [light, heavy], reach, _cells(size) // 4).clip(0, 1)
    doubt = jnp.where(base < 1, jnp.maximum(added, removed), jnp.inf)
    return _ruin(jnp.where(base < 1, value, 1.0), rho, (), doubt)


def discard(parts: LightAndHeavy, u: Array, load: Array, size: int) -> Ruin:
    """Vatamidou's corrected discard: the light claims alone, and the effect of one heavy claim."""
    return _corrected(parts, u, load, size, False)


def replace(parts: LightAndHeavy, u: Array, load: Array, size: int) -> Ruin:
    """Vatamidou's corrected replace: all claims light, and the effect of making one heavy."""
    return _corrected(parts, u, load, size, True)


def capital(law: Distribution, target: Array, load: Array, size: int) -> Ruin:
    """The capital at which ruin has the target probability, with the change from a coarser grid."""
    count = 4 * _cells(size)

    def crossing(heights: lattice.Integral, rho: Array, top: Array, count: int) -> Array:
        tail = _geometric_tail(rho, heights.averages(top / count, count))
        amounts = top * np.append(0.0, (np.arange(count) + 0.5) / count)
        return jnp.interp(-target, -jax.lax.cummin(jnp.append(rho, tail)), amounts)

    def is_searching(state: tuple[Array, ...]) -> Array:
        top, _, _, _, rounds = state
        return (rounds >= 0) & (rounds < _MOST_REGRIDS) & (top * load < VAST)

    def regrid(state: tuple[Array, ...]) -> tuple[Array, ...]:
        """Read the capital from a grid up to `top`, and move `top`. `rounds` is −1 once done."""
        top, _, _, _, rounds = state
        mean, heights = ladder_heights(law, top, size)
        rho = load * mean
        fine, coarse = (
            crossing(heights, jnp.minimum(rho, CERTAIN), top, n) for n in (count, count // 2)
        )
        done = (
            ((fine > 0.3 * top) & (fine < 0.99 * top))
            | ~(rho < CERTAIN)
            | (rho <= target)
            | jnp.isnan(fine)
        )
        top = jnp.where(fine >= 0.99 * top, 30 * top, jnp.maximum(1.5 * fine, top / 1000))
        return top, fine, jnp.abs(fine - coarse), rho, jnp.where(done, -1, rounds + 1)

    zero = jnp.zeros(())
    _, u, error, rho, rounds = jax.lax.while_loop(
        is_searching, regrid, (100 / load, zero, zero, zero, jnp.array(0))
    )
    u = jnp.where((rho >= CERTAIN) | (rounds > 0), jnp.inf, jnp.where(rho <= target, 0.0, u))
    return Ruin(u, jnp.maximum(u - error, 0.0), u + error * (u > 0), rho, zero)
