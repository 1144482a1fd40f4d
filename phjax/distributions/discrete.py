"""Laws of the number of claims, which can be fitted: discrete phase-type, and mixed Poisson."""

import abc
from typing import Any, ClassVar, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.scipy import special

from phjax._errors import InputError
from phjax._numerics.chain import Chain
from phjax._numerics.control import repeat, repeat_quickly
from phjax._numerics.kernel.products import SMALL, small_product
from phjax._numerics.logspace import TINY, safe_log
from phjax.data.claims import Observations
from phjax.data.observations import MAX_COUNT, ClaimCounts
from phjax.distributions import checks
from phjax.distributions.base import LEAST_UNIFORM, assemble
from phjax.distributions.chains import chain_from_rates
from phjax.distributions.checks import Numbers, as_shape
from phjax.distributions.display import describe
from phjax.distributions.law import Law, computed, of_kind
from phjax.distributions.ranges import SLACK

_BITS = 32  # of a count
_ROUNDING = 1e-15  # a row whose sum is this near 1 has no exit
_ROW_TOLERANCE = 1e-9  # and one whose sum is this far above 1 is refused
_MIN_QUICK_VALUE = 1e-280  # quick mode gives NaN for less, which underflow may have spoiled
_frozen = jax.lax.stop_gradient


class Tallies(NamedTuple):
    """Counts, each with its exposure."""

    counts: np.ndarray | Array
    exposure: np.ndarray | Array


class CountLaw(Law):
    """A law on 0, 1, 2, ... It can be the frequency of `risk.aggregate` and `risk.price`."""

    _is_discrete: ClassVar[bool] = True

    @abc.abstractmethod
    def _log_sf(self, n: Array) -> Array:
        """log P(N > n), for whole n of 0 or more."""

    @abc.abstractmethod
    def _moments(self) -> Array:
        """The mean and the variance."""

    @abc.abstractmethod
    def _sample(self, shape: tuple[int, ...], key: Array) -> Array: ...

    def _points(self, observations: Observations) -> tuple[np.ndarray, Tallies]:
        return tallies_of(of_kind(observations, ClaimCounts, self))

    def log_prob(self, y: Numbers) -> Array:
        """log P(N = y); −inf unless `y` is a whole number of 0 or more."""
        return computed(_log_mass, self, _checked_counts(y))

    def pmf(self, y: Numbers) -> Array:
        """P(N = y), for each count `y`."""
        return jnp.exp(self.log_prob(y))

    def sf(self, y: Numbers) -> Array:
        """P(N > y), for each count `y`."""
        return jnp.exp(computed(_log_above, self, _checked_counts(y)))

    def cdf(self, y: Numbers) -> Array:
        """P(N ≤ y), for each count `y`."""
        return -jnp.expm1(computed(_log_above, self, _checked_counts(y)))

    def mean(self) -> Array:
        """E[N]."""
        return computed(type(self)._moments, self)[0]

    def variance(self) -> Array:
        """Var(N)."""
        return computed(type(self)._moments, self)[1]

    def sample(self, key: Array, sample_shape: int | tuple[int, ...] = ()) -> Array:
        """An array `sample_shape` of independent counts, from a `key` by `jax.random.key(seed)`."""
        draws = computed(type(self)._sample, self, key, constants=(as_shape(sample_shape),))
        return draws.astype(int)


def tallies_of(counts: ClaimCounts) -> tuple[np.ndarray, Tallies]:
    """The distinct pairs of count and exposure, and the weight of each."""
    seen = counts.weights > 0
    pairs, which = np.unique(
        np.stack([counts.counts, counts.exposure])[:, seen], axis=1, return_inverse=True
    )
    return np.bincount(which.ravel(), counts.weights[seen]), Tallies(*pairs)


def _checked_counts(y: Numbers) -> Array:
    return checks.checked("y", y, lambda y: y < MAX_COUNT, f"counts under {MAX_COUNT:,}")


def _log_mass(law: CountLaw, y: Array) -> Array:
    is_count = (y >= 0) & (y % 1 == 0)
    rows = Tallies(jnp.where(is_count, y, 0.0).ravel(), jnp.ones(y.size))
    return jnp.where(is_count, law._log_terms(rows).reshape(y.shape), -jnp.inf)


def _log_above(law: CountLaw, y: Array) -> Array:
    logs = law._log_sf(jnp.floor(jnp.maximum(y, 0.0)).ravel()).reshape(y.shape)
    return jnp.where(y < 0, 0.0, jnp.minimum(logs, 0.0))


class DiscretePH(CountLaw):
    """The steps that a Markov chain takes before it exits: P(N = n) = α·Pⁿ·(1 − P·1), from n = 0.

    Args:
        alpha: The probability of starting in each phase.
        P: The probability of a step from each phase to each. Rows sum to 1 or less.

    Attributes:
        chain: The probabilities of starting in each phase, of moving to another, and of exiting.
        stays: The probability of a step from each phase to itself: the diagonal of `P`.
    """

    chain: Chain
    stays: Array
    _ranks: ClassVar = {"stays": 1}

    def __init__(self, alpha: Numbers, P: Numbers) -> None:
        steps = checks.checked("P", P, lambda x: (x >= 0) & (x <= 1), "probabilities from 0 to 1")
        if steps.ndim != 2 or steps.shape[0] != steps.shape[1]:
            raise InputError(f"P has shape {steps.shape}. Give a square matrix.")
        xp = jnp if checks.is_traced(steps) else np
        steps = xp.asarray(steps)
        sums = checks.checked(
            "a row sum of P", steps.sum(1), lambda x: x < 1 + _ROW_TOLERANCE, "1 or less"
        )
        exits = xp.where(xp.asarray(sums) > 1 - _ROUNDING, 0.0, 1 - xp.asarray(sums))
        self.chain = chain_from_rates(alpha, steps * (1 - np.eye(len(steps))), exits)
        self.stays = checks.as_array("P", xp.diagonal(steps))

    @property
    def alpha(self) -> Array:
        """The probability of starting in each phase."""
        return self.chain.alpha

    @property
    def P(self) -> Array:
        """The probabilities of a step."""
        return self.chain.jumps + self.stays[..., None] * np.eye(self.chain.phases)

    def __repr__(self) -> str:
        if checks.is_traced(self):
            return describe(self)
        return f"DiscretePH(alpha={describe(self.alpha)}, P={describe(self.P)})"

    def _in_range(self) -> Array | bool:
        return jnp.all(self.stays >= 0) & jnp.all(abs(self.stays + self.chain.rates - 1) < SLACK)

    def _points(self, observations: Observations) -> tuple[np.ndarray, Tallies]:
        weights, rows = super()._points(observations)
        check_no_exposure(rows.exposure)
        return weights, rows

    def _log_after(self, steps: Array, vector: Array) -> Array:
        """log(α·P^steps·vector), by one shared squaring for each binary digit."""
        chain, digits = self.chain, steps.astype(jnp.int64)
        product = small_product if chain.quick and chain.phases < SMALL else jnp.matmul
        # A slow phase that is never reached must not set the scale.
        matrix = self.P.T if chain.quick else self.P.T * jnp.isfinite(chain.distances())

        def double(state: tuple[Array, ...], digits: Array, level: Array) -> tuple[Array, ...]:
            matrix, log_scale, points, log_scales = state
            top = _frozen(jnp.maximum(matrix.max(), TINY))
            matrix, log_scale = matrix / top, _frozen(log_scale) + jnp.log(top)
            moves = (digits >> level) & 1 == 1
            points = jnp.where(moves, product(matrix, points), points)
            return (
                product(matrix, matrix),
                2 * log_scale,
                points,
                _frozen(log_scales) + moves * log_scale,
            )

        start = (
            matrix,
            jnp.zeros(()),
            chain.alpha[:, None] * jnp.ones(steps.size),
            jnp.zeros(steps.size),
        )
        levels = 64 - jax.lax.clz(digits.max(initial=0))
        loop: Any = repeat_quickly if chain.quick else repeat
        *_, points, log_scales = loop(double, start, digits, levels, _BITS)
        values = vector @ points
        return jnp.where(
            chain.quick & (values < _MIN_QUICK_VALUE), jnp.nan, safe_log(values) + log_scales
        )

    def _log_terms(self, rows: Tallies) -> Array:
        return self._log_after(jnp.asarray(rows.counts), self.chain.exits)

    def _log_sf(self, n: Array) -> Array:
        return self._log_after(n, self.P.sum(1))

    def _moments(self) -> Array:
        first = self.chain.solve(self.P.sum(1))
        mean, factorial_moment = (
            self.alpha @ first,
            2 * self.alpha @ self.chain.solve(self.P @ first),
        )
        return jnp.stack([mean, factorial_moment + mean - mean**2])

    def _sample(self, shape: tuple[int, ...], key: Array) -> Array:
        """Draw counts by inverting the survival function, one binary digit at a time."""
        level = jnp.log(jax.random.uniform(key, shape, minval=LEAST_UNIFORM)).ravel()

        def refine(state: tuple[Array, Array]) -> tuple[Array, Array]:
            n, step = state
            return n + step * (self._log_sf(n + step - 1) > level), step / 2

        def is_short(step: Array) -> Array:
            return (self._log_sf(step[None] - 1)[0] > level.min(initial=0.0)) & (step < MAX_COUNT)

        first = jax.lax.while_loop(is_short, lambda step: 2 * step, jnp.ones(()))
        final = jax.lax.while_loop(lambda s: s[1] >= 1, refine, (jnp.zeros(level.size), first))
        return final[0].reshape(shape)

    def thinned(self, probability: Numbers) -> "DiscretePH":
        """The count of claims that are each kept with this `probability`, as a deductible does."""
        need = "one probability above 0, and 1 at most"
        kept = checks.checked("probability", probability, lambda k: (k > 0) & (k <= 1), need)
        chain, p = self.chain, self.chain.phases
        dropping = Chain(chain.alpha, (1 - kept) * chain.jumps, chain.exits + kept * self.P.sum(1))
        moves = dropping.solve(jnp.column_stack([kept * self.P, chain.exits]))
        chain = Chain(chain.alpha, moves[:, :p] * (1 - np.eye(p)), moves[:, p])
        return assemble(DiscretePH, chain=chain, stays=jnp.diagonal(moves))


def check_no_exposure(exposure: np.ndarray | Array) -> None:
    """Refuse exposures for a discrete phase-type law."""
    if (exposure != 1).any():
        raise InputError(
            "A discrete phase-type law has no exposure. Leave it out if the rows are alike, or use "
            "CountModel('negative-binomial')."
        )


class MixedPoisson(CountLaw):
    """Poisson counts, or with `contagion` negative binomial: the variance is m + contagion·m².

    Args:
        rate: The mean m, for one unit of exposure.
        contagion: The variance of a gamma factor on the rate; None for Poisson counts.
    """

    rate: Array
    contagion: Array | None

    def __init__(self, rate: Numbers, contagion: Numbers | None = None) -> None:
        self.rate = checks.positive("rate", rate)
        self.contagion = None if contagion is None else checks.positive("contagion", contagion)

    def _in_range(self) -> Array | bool:
        return jnp.all(self.rate > 0) & (self.contagion is None or jnp.all(self.contagion > 0))

    def for_exposure(self, exposure: Numbers) -> "MixedPoisson":
        """The count of one policy or period that has this `exposure`."""
        rate = self.rate * checks.positive("exposure", exposure)
        return assemble(MixedPoisson, rate=rate, contagion=self.contagion)

    def _log_terms(self, rows: Tallies) -> Array:
        n, mean = jnp.asarray(rows.counts), self.rate * rows.exposure
        if self.contagion is None:
            return n * jnp.log(mean) - mean - special.gammaln(n + 1)
        size, odds = 1 / self.contagion, self.contagion * mean
        ways = special.gammaln(n + size) - special.gammaln(size) - special.gammaln(n + 1)
        return ways + n * jnp.log(odds) - (n + size) * jnp.log1p(odds)

    def _log_sf(self, n: Array) -> Array:
        if self.contagion is None:
            return safe_log(special.gammainc(n + 1, self.rate))
        odds = self.contagion * self.rate
        return safe_log(special.betainc(n + 1, 1 / self.contagion, odds / (1 + odds)))

    def _moments(self) -> Array:
        extra = 0.0 if self.contagion is None else self.contagion * self.rate**2
        return jnp.stack([self.rate, self.rate + extra])

    def _sample(self, shape: tuple[int, ...], key: Array) -> Array:
        mixing, counting = jax.random.split(key)
        spread = self.contagion
        factor = 1.0 if spread is None else spread * jax.random.gamma(mixing, 1 / spread, shape)
        return jax.random.poisson(counting, self.rate * factor, shape)
