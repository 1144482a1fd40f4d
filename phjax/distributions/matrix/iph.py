"""A phase-type law read on a clock."""

import math

import jax
import jax.numpy as jnp
from jax import Array

from phjax.distributions.clocks import AdjustedClock, Clock, RestartedClock, broadcasts
from phjax.distributions.core.base import JUST_INSIDE, Continuous
from phjax.distributions.core.batching import batch_shape
from phjax.distributions.core.checks import Numbers
from phjax.distributions.core.display import chain_in_words
from phjax.distributions.core.hazards import falling_slope, hazard, late_log_hazard
from phjax.distributions.core.ranges import assemble
from phjax.distributions.matrix.chains import chain_from_matrix, shifted_parts
from phjax.distributions.matrix.custom_clock import ClockLike, as_clock
from phjax.distributions.matrix.iph_moments import partial_moment
from phjax.numerics import kernel
from phjax.numerics.chain import Chain
from phjax.numerics.logspace import LOG_NEGLIGIBLE
from phjax.numerics.roots import implicit, newton
from phjax.numerics.short_axes import most, total

# Before this time, in units of the fastest rate, only the shortest paths to absorption count.
_LOG_EARLY = math.log(1e-150)


class IPH(Continuous):
    """An inhomogeneous phase-type law: the law of Y where h(Y) is phase-type, for a clock h.

    Its survival is α·exp(T·h(y))·1; on a decreasing clock, that is the CDF. The clock may be any
    monotone function from (0, inf) onto (0, inf); `CustomClock` adds parameters and other supports.

    Args:
        alpha: The probability of starting in each phase; they sum to 1.
        T: The sub-intensity matrix: rates of jumps between phases off the diagonal, and minus each
            phase's total rate of leaving on it.
        clock: The transform h: a `Clock`, or a monotone function written with `jax.numpy`.

    Attributes:
        chain: The Markov chain, as starting probabilities, jump rates and exit rates.
        clock: The transform from a loss to the chain's time.
    """

    chain: Chain
    clock: Clock

    def __init__(self, alpha: Numbers, T: Numbers, clock: ClockLike) -> None:
        self.chain = chain_from_matrix(alpha, T)
        self.clock = as_clock(clock)

    def _in_words(self) -> list[str]:
        return chain_in_words(self.chain, self.clock)

    @property
    def alpha(self) -> Array:
        """The probability of starting in each phase."""
        return self.chain.alpha

    @property
    def T(self) -> Array:
        """The sub-intensity matrix."""
        return self.chain.T

    @property
    def exits(self) -> Array:
        """The exit rates −T·1, to full precision also where T is stiff."""
        return self.chain.exits

    def __getattr__(self, name: str) -> Array:
        """A parameter of the clock, as `scale`, also where the law is conditioned or shifted."""
        clock = vars(self).get("clock")
        stretches = []
        while isinstance(clock, RestartedClock | AdjustedClock):
            stretches += [clock.stretch] if isinstance(clock, AdjustedClock) else []
            clock = clock.clock
        if clock is None or name not in clock._units():
            raise AttributeError(f"{type(self).__name__} has no attribute {name!r}")
        value = getattr(clock, name)
        unit = clock._units()[name]
        for stretch in stretches if unit else ():
            is_vector = name in getattr(clock, "_ranks", ())
            value = value * (stretch[..., None] if is_vector else stretch) ** unit
        return value

    def support(self) -> tuple[Array, Array]:
        return self.clock.support()

    def _shifted(self, name: str, shift: Array) -> "IPH":
        chain, clock = shifted_parts(self.chain, self.clock, name, shift)
        is_same_family = type(clock) is type(self.clock)
        return assemble(type(self) if is_same_family else IPH, chain=chain, clock=clock)

    def _shares_work(self) -> bool:
        return self.chain.phases > 2 and not batch_shape(self.chain) and broadcasts(self.clock)

    def _bounded_below(self) -> bool:
        return self.clock.increasing and super()._bounded_below()

    def _tail_index(self) -> Array:
        return self.clock.tail_index(self.chain)

    def _interior(self) -> Array:
        return self.clock.inverse(1 / total(self.alpha * self.chain.rates))

    def _time(self, y: Array) -> tuple[Array, Array]:
        """The clock's time, raised to a floor if it is very early, and log(true / raised time).

        Quick mode has no floor, and gives NaN for that log where the time has underflowed.
        """
        if self.chain.quick:
            z = self.clock(y)
            return z, jnp.where(z > 0, 0.0, jnp.nan)
        log_floor = _LOG_EARLY - jnp.log(most(jax.lax.stop_gradient(self.chain).rates))
        shortfall = self.clock.log_time(y) - log_floor
        early = shortfall < 0
        z = jnp.where(early, jnp.exp(log_floor), self.clock(y))
        return z, jnp.where(early, shortfall, 0.0)

    def _first_power(self) -> Array:
        """The power of z by which the chain's CDF leaves 0. Quick mode has no use for it."""
        return jnp.ones(()) if self.chain.quick else self.chain.shortest_path()

    def _inner_log_prob(self, y: Array) -> Array:
        if self.chain.quick:
            return kernel.log_density(self.chain, self.clock(y)) + self.clock.log_rate(y)
        # At an end the clock may have no rate, so the density there is its limit from inside.
        lower, upper = self.support()
        start, finish = (lower, upper) if self.clock.increasing else (upper, lower)
        first = self._first_power()
        onset = self.clock.onset()
        order = first * onset - 1
        limit = (y == start) & ((onset != 1) | (first != 1) | (start == 0))
        nearby = start + JUST_INSIDE * (jax.lax.stop_gradient(self._interior()) - start)
        x = jnp.where(limit, nearby, y)
        z, shortfall = self._time(self._stand_in(x != finish, x))
        value = kernel.log_density(self.chain, z) + self.clock.log_rate(x)
        value += (first - 1) * jnp.where(jnp.isinf(shortfall), 0.0, shortfall)
        value = jnp.where(limit & (order != 0), jnp.where(order < 0, jnp.inf, -jnp.inf), value)
        return jnp.where((x == finish) | jnp.isinf(z), -jnp.inf, value)

    def _inner_log_tails(self, y: Array) -> tuple[Array, Array]:
        z, shortfall = self._time(y)
        before, after = kernel.log_tails(self.chain, z)
        before += self._first_power() * shortfall
        after = jnp.where(shortfall < 0, -jnp.exp(before), after)
        return (before, after) if self.clock.increasing else (after, before)

    def _log_above(self, y: Array) -> Array:
        def tails(y: Array) -> tuple[Array, Array]:
            return jnp.zeros(()), kernel.log_survival(self.chain, self.clock(y))

        return self._with_ends(tails, y)[1] if self.clock.increasing else super()._log_above(y)

    def _hazard(self, y: Array) -> Array:
        def far(y: Array) -> Array:
            if not self.clock.increasing:  # the time is early, and the survival is a power of it
                return self.chain.shortest_path() * falling_slope(self.clock.log_time, y)
            return jnp.exp(late_log_hazard(self.chain, self.clock(y)) + self.clock.log_rate(y))

        return hazard(self, y, far)

    def _invert(self, log_cdf: Array, log_sf: Array) -> Array:
        tails = (log_cdf, log_sf) if self.clock.increasing else (log_sf, log_cdf)
        return self.clock.inverse(
            jnp.exp(implicit(_solve_log_time, _hazard_gap, (self.chain, *tails)))
        )

    def _partial_moment(self, k: Array, lower: Array, upper: Array) -> Array:
        return partial_moment(self, k, lower, upper)


def _hazard_gap(problem: tuple[Chain, Array, Array], log_z: Array) -> Array:
    """Log cumulative hazard less its target: nearly linear in log z, at both ends."""
    chain, _, log_sf = problem
    return jnp.log(kernel.log_tails(chain, jnp.exp(log_z))[1] / log_sf)


def _solve_log_time(problem: tuple[Chain, Array, Array]) -> Array:
    """log z at the given tails of the time to absorption."""
    chain, _, target = problem
    vectors = jnp.stack([chain.exits, jnp.ones(chain.phases)], 1)

    def gap_and_slope(log_z: Array) -> tuple[Array, Array]:
        values = kernel.log_readout(chain, jnp.exp(log_z), vectors, absorbed=True)
        log_pdf, log_sf, log_cdf = jnp.moveaxis(values, -1, 0)
        early = log_cdf < -1
        hazard = jnp.where(early, -jnp.log1p(-jnp.exp(log_cdf)), -log_sf)
        log_hazard = jnp.where(log_cdf < LOG_NEGLIGIBLE, log_cdf, jnp.log(hazard))
        return log_hazard - jnp.log(-target), jnp.exp(log_z + log_pdf - log_sf - log_hazard)

    mean = chain.alpha @ chain.solve(jnp.ones(chain.phases))
    return newton(gap_and_slope, jnp.log(mean) + 0.5 * jnp.log(-target).clip(-4, 4))
