"""A phase-type time divided by a gamma variable."""

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.lax import stop_gradient

from phjax.distributions.clocks import AdjustedClock, Clock, RestartedClock, WeibullClock
from phjax.distributions.core import checks
from phjax.distributions.core.base import Continuous, Tails, sharpened
from phjax.distributions.core.checks import Numbers
from phjax.distributions.core.ranges import grown
from phjax.distributions.matrix.chains import chain_from_matrix, shifted_parts
from phjax.numerics import kernel
from phjax.numerics.chain import Chain
from phjax.numerics.gamma_rule import MAX_SHAPE, log_bulk, log_weights
from phjax.numerics.logspace import log1mexp
from phjax.numerics.quadrature import integrate
from phjax.numerics.roots import implicit, newton

_NODES = 192  # of the grid of log times on which the chain is read
_MAX_STEP = 0.7  # of that grid; a coarser one gives NaN
_EARLY = np.log(1e-9)  # in units of the fastest rate: before this, the CDF is a plain power
_LATE = 30.0  # likewise for the survival, in log units of the slowest rate
_JUST_INSIDE = 1e-13  # how near the start of the support the density is read, for its limit there
_PANELS = 8  # that the quadrature of a moment starts with
_MIN_LOG_RANGE = 20  # of that quadrature, if an end is open
_MIN_DECAY = 1e-6  # an integrand that falls more slowly towards 0 diverges
_MAX_LOG_TIME = 700.0  # short of overflow
_MAX_LOG_RATIO = 300  # of the CDF to the survival at a node, likewise
_ODDS_TOLERANCE = 1e-9  # of a quantile, in log odds


class ScaleMixture(Continuous):
    """Y^power = Z / G, with Z phase-type and G gamma: S(y) = α·(I − y^power·T)^(−shape)·1.

    The tail index is shape × power, whatever T is. One phase is a Lomax or Burr law.

    Args:
        alpha: The probability of starting in each phase.
        T: The sub-intensity matrix.
        shape: The shape of G, whose scale is 1; up to 50.
        power: The power of the loss that is mixed.

    Attributes:
        chain: The Markov chain of Z.
        clock: The transform y^power.
    """

    chain: Chain
    clock: Clock
    shape: Array

    def __init__(self, alpha: Numbers, T: Numbers, *, shape: Numbers, power: Numbers = 1.0) -> None:
        self.chain = chain_from_matrix(alpha, T)
        self.shape = checked_shape(shape)
        self.clock = power_clock(power)

    @property
    def alpha(self) -> Array:
        """The probability of starting in each phase."""
        return self.chain.alpha

    @property
    def T(self) -> Array:
        """The sub-intensity matrix."""
        return self.chain.T

    def _in_range(self) -> Array | bool:
        return jnp.all(self.shape > 0)

    def _shifted(self, name: str, shift: Array) -> "ScaleMixture":
        if name == "tail_index":
            return self._replaced(shape=grown(self.shape, shift))
        chain, clock = shifted_parts(self.chain, self.clock, name, shift)
        return self._replaced(chain=chain, clock=clock)

    def support(self) -> tuple[Array, Array]:
        return self.clock.support()

    def _tail_index(self) -> Array:
        return self.shape * power_of(self.clock)

    def _interior(self) -> Array:
        return self.clock.inverse(1 / jnp.sum(self.alpha * self.chain.rates))

    def _inner_log_prob(self, y: Array) -> Array:
        # At the start of the support the density is its limit from inside.
        start = self.support()[0]
        first = self.chain.shortest_path()
        inside = stop_gradient(start + _JUST_INSIDE * (self._interior() - start))
        x = jnp.where(y > start, y, inside)
        order = first * self.clock.onset() - 1
        log_z = self.clock.log_time(x)
        value = (
            _log_density_and_tails(self.chain, self.shape, log_z)[0]
            - log_z
            + self.clock.log_rate(x)
        )
        return jnp.where((y > start) | (order == 0), value, jnp.where(order < 0, jnp.inf, -jnp.inf))

    def _inner_log_tails(self, y: Array) -> Tails:
        return sharpened(
            *_log_density_and_tails(self.chain, self.shape, self.clock.log_time(y))[1:]
        )

    def _invert(self, log_cdf: Array, log_sf: Array) -> Array:
        log_z = implicit(_solve_log_time, _odds_gap, (self.chain, self.shape, log_cdf - log_sf))
        return self.clock.inverse(jnp.exp(log_z))

    def _partial_moment(self, k: Array, lower: Array, upper: Array) -> Array:
        """By quadrature in log z. Beyond both ends of that, the integrand is a plain power."""
        k = jnp.asarray(k, float)
        ends = jnp.stack([jnp.asarray(x, float) for x in (lower, upper)])
        inside = (ends > self.support()[0]) & (ends < jnp.inf)
        outside = jnp.where(ends < jnp.inf, -jnp.inf, jnp.inf)
        logs = jnp.where(inside, self.clock.log_time(self._stand_in(inside, ends)), outside)
        fastest, slowest = log_rates(self.chain)
        reach = jnp.stack([_EARLY - fastest, _LATE - slowest])
        reach = stop_gradient(jnp.where(inside, jnp.stack([logs[0], logs[1]]), reach))
        reach = jnp.stack(
            [
                jnp.minimum(reach[0], reach[1] - _MIN_LOG_RANGE),
                jnp.maximum(reach[1], reach[0] + _MIN_LOG_RANGE),
            ]
        )
        limits = jnp.where(inside, logs, reach)
        problem = self, k, *limits
        value, log_scale = integrate(_integrand, problem, jnp.linspace(0.0, 1.0, _PANELS + 1))

        at_ends = _log_moment_density(self, k, jnp.stack([limits, limits + np.array([1, -1])]))
        decay = jnp.stack([at_ends[1, 0] - at_ends[0, 0], self.shape - k / power_of(self.clock)])
        diverges = (~inside & (decay <= np.array([_MIN_DECAY, 0.0]))).any()
        beyond = jnp.exp(jnp.where(inside | diverges, -jnp.inf, at_ends[0]))
        total = value * jnp.exp(log_scale) + jnp.sum(beyond / jnp.where(decay > 0, decay, 1.0))
        return jnp.where(logs[0] >= logs[1], 0.0, jnp.where(diverges, jnp.inf, total))


def checked_shape(shape: Numbers) -> Array:
    """The shape of a gamma scale, within the reach of the quadrature."""
    need = f"a number above 0, up to the limit of {MAX_SHAPE:g}"
    return checks.checked("shape", shape, lambda a: (a > 0) & (a <= MAX_SHAPE), need)


def power_clock(power: Numbers) -> Clock:
    """h(y) = y^power."""
    return WeibullClock(checks.positive("power", power), checks.as_array("scale", 1.0))


def power_of(clock: Clock) -> Array:
    """The power p for which a scale mixture's clock grows as y^p."""
    while isinstance(clock, RestartedClock | AdjustedClock):
        clock = clock.clock
    return clock.onset()


def log_rates(chain: Chain) -> tuple[Array, Array]:
    """The logs of the fastest rate, and of a rate no faster than the decay from any phase."""
    chain = stop_gradient(chain)
    return jnp.log(chain.rates.max()), -jnp.log(chain.solve(jnp.ones(chain.phases)).max())


def _log_density_and_tails(chain: Chain, shape: Array, log_z: Array) -> tuple[Array, Array, Array]:
    """The logs of the density of log(Z/G), of its CDF and of its survival.

    Z is read on one grid of times s for all the points, each of which weighs them by G = s/z.
    """
    fastest, slowest = log_rates(chain)
    low, high = log_bulk(stop_gradient(shape), chain.phases)
    shortfall = jnp.minimum(log_z - (_EARLY - fastest), 0.0)
    log_z = log_z - shortfall
    first = (
        stop_gradient(jnp.minimum(jnp.min(log_z, initial=jnp.inf, where=log_z == log_z), -fastest))
        + low
    )
    step = (high - slowest - first) / (_NODES - 1)
    log_s = first + step * np.arange(_NODES)
    vectors = jnp.stack([chain.exits, jnp.ones(chain.phases)], 1)
    density, above, below = kernel.log_readout(chain, jnp.exp(log_s), vectors, absorbed=True).T

    weights = log_weights(shape, log_s - log_z[..., None], step)
    # A late point's largest weights lie where Z's survival is tiny, so the scale includes it.
    top = stop_gradient(jnp.max(weights + above, -1))
    shares = jnp.exp(weights + stop_gradient(above) - top[..., None])
    logs = jnp.stack(
        [density + log_s, above, jnp.minimum(below, above + _MAX_LOG_RATIO)]
    ) - stop_gradient(above)
    density, above, below = (jnp.log(shares @ row) + top for row in jnp.exp(logs))
    # The grid covers all of G only for early points. A later CDF is not small, and is 1 − survival.
    is_early = log_z + slowest < -1
    below = jnp.where(is_early, below, log1mexp(jnp.where(is_early, -1.0, above)))
    lost = stop_gradient(chain.shortest_path()) * shortfall
    above = jnp.where(shortfall < 0, -jnp.exp(below + lost), above)
    is_resolved = (step < _MAX_STEP) & (step**2 * (shape + chain.phases) < 2)
    return jax.tree.map(
        lambda x: jnp.where(is_resolved, x, jnp.nan), (density + lost, below + lost, above)
    )


def _odds_gap(problem: tuple[Chain, Array, Array], log_z: Array) -> Array:
    """Log odds less their target: nearly linear in log z, at both ends."""
    _, below, above = _log_density_and_tails(*problem[:2], log_z)
    return below - above - problem[2]


def _solve_log_time(problem: tuple[Chain, Array, Array]) -> Array:
    chain, shape, odds = problem

    def gap_and_slope(log_z: Array) -> tuple[Array, Array]:
        density, below, above = _log_density_and_tails(chain, shape, log_z)
        gap = below - above - odds
        # The grid moves with the points, and its error must not keep them moving.
        return jnp.where(abs(gap) < _ODDS_TOLERANCE, 0.0, gap), jnp.exp(density - below - above)

    mean = chain.alpha @ chain.solve(jnp.ones(chain.phases))
    return newton(gap_and_slope, jnp.log(mean / shape) + jnp.maximum(odds, 0.0) / shape)


def _log_moment_density(law: ScaleMixture, k: Array, log_z: Array) -> Array:
    log_y = law.clock.log_inverse(jnp.exp(jnp.minimum(log_z, _MAX_LOG_TIME)))
    return k * log_y + _log_density_and_tails(law.chain, law.shape, log_z)[0]


def _integrand(problem: tuple[ScaleMixture, Array, Array, Array], x: Array) -> tuple[Array, Array]:
    law, k, start, end = problem
    return _log_moment_density(law, k, start + (end - start) * x), (end - start) * jnp.ones_like(x)
