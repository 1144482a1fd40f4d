"""Laws of the number of claims, which can be fitted: discrete phase-type, and mixed Poisson."""

import abc
import dataclasses
from collections.abc import Callable
from typing import ClassVar, Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.lax import stop_gradient

from phjax._errors import InputError
from phjax._text import plural
from phjax.data.base import Data, DataLike
from phjax.data.counts import MAX_COUNT, ClaimCounts
from phjax.data.terms import Points
from phjax.distributions.core import checks
from phjax.distributions.core.base import LEAST_UNIFORM
from phjax.distributions.core.batching import batch_shape, by_row, check_single, memberwise
from phjax.distributions.core.checks import Numbers, as_shape
from phjax.distributions.core.compiled import on_host, run_draws
from phjax.distributions.core.display import describe, phases_in_words
from phjax.distributions.core.law import Law, for_members
from phjax.distributions.core.parameters import declared, parameter
from phjax.distributions.core.ranges import SLACK, assemble, grown
from phjax.distributions.matrix.chains import chain_from_rates
from phjax.numerics.chain import Chain
from phjax.numerics.control import repeater
from phjax.numerics.counting import (
    log_negative_binomial,
    log_negative_binomial_sf,
    log_poisson,
    poisson_draws,
)
from phjax.numerics.kernel.products import SMALL, small_product
from phjax.numerics.logspace import TINY, safe_log
from phjax.numerics.special import log_gamma_tails

_BITS = 32  # of a count
# Masses that are summed at once, and in all.
_BLOCK = 64
_MOST_SUMMED = 2**22
_NEGLIGIBLE = 1e-18  # what a block may add to the second moment, once the sum has ended
_MAX_DRAW = 2.0**63
_ROUNDING = 1e-15  # a row whose sum is this near 1 has no exit
_ROW_TOLERANCE = 1e-9  # and one whose sum is this far above 1 is refused
_MIN_QUICK_VALUE = 1e-280  # quick mode gives NaN for less, which underflow may have spoiled


class CountLaw(Law):
    """A law on 0, 1, 2, ... It can be the frequency of `risk.aggregate` and `risk.price`.

    For your own, subclass it, declare each parameter with `phjax.parameter`, and write `log_mass`.
    A parameter with `unit=1` is multiplied by the exposure. All else is derived by summing masses.
    """

    _takes: ClassVar = ClaimCounts
    _watched: ClassVar = "mean", "variance"
    _is_discrete: ClassVar[bool] = True

    @abc.abstractmethod
    def log_mass(self, n: Array) -> Array:
        """log P(N = n) in `jax.numpy`, for an array `n` of whole numbers of 0 or more."""

    def _log_sf(self, n: Array) -> Array:
        """log P(N > n), for whole n of 0 or more."""
        return safe_log(self._expected(lambda k: 1.0 * (k > n[:, None]), n.size))

    def _moments(self) -> Array:
        """The mean and the variance."""
        mean, square = self._expected(lambda k: jnp.stack([k, k**2]), 2)
        return jnp.stack([mean, square - mean**2])

    def _expected(self, functions: Callable[[Array], Array], count: int) -> Array:
        """The means of so many functions of N; NaN unless the masses sum to 1 and die away."""

        def add_block(state: tuple[Array, ...]) -> tuple[Array, ...]:
            first, means, mass, _ = state
            k = first + jnp.arange(_BLOCK)
            masses = jnp.exp(self.log_mass(k))
            return first + _BLOCK, means + functions(k) @ masses, mass + masses.sum(), masses @ k**2

        def goes_on(state: tuple[Array, ...]) -> Array:
            first, _, mass, latest = state
            return ((mass < 1 - _ROW_TOLERANCE) | (latest > _NEGLIGIBLE)) & (first < _MOST_SUMMED)

        start = jnp.zeros(()), jnp.zeros(count), jnp.zeros(()), jnp.zeros(())
        first, means, mass, _ = jax.lax.while_loop(goes_on, add_block, start)
        return jnp.where((first < _MOST_SUMMED) & (mass < 1 + _ROW_TOLERANCE), means, jnp.nan)

    def _least_count(self, log_sf: Array) -> Array:
        """The least n whose log P(N > n) is at most each of these, one binary digit at a time."""

        def refine(state: tuple[Array, Array]) -> tuple[Array, Array]:
            n, step = state
            logs = self._log_sf(n + step - 1)
            return jnp.where(jnp.isnan(logs), jnp.nan, n + step * (logs > log_sf)), step / 2

        def is_short(step: Array) -> Array:
            return (self._log_sf(step[None] - 1)[0] > log_sf.min(initial=0.0)) & (step < MAX_COUNT)

        first = jax.lax.while_loop(is_short, lambda step: 2 * step, jnp.ones(()))
        return jax.lax.while_loop(lambda s: s[1] >= 1, refine, (jnp.zeros(log_sf.size), first))[0]

    def _sample(self, shape: tuple[int, ...], key: Array) -> Array:
        levels = jax.random.uniform(key, shape, minval=LEAST_UNIFORM)
        return self._least_count(jnp.log(levels).ravel()).reshape(shape)

    @property
    def _per_exposure(self) -> list[str]:
        """The parameters that are multiplied by the exposure."""
        return [name for name, spec in declared(type(self)).items() if spec.unit]

    def _exposed(self, exposure: Array | np.ndarray) -> Self:
        """The law for each of these exposures."""
        names = self._per_exposure
        return self._replaced(**{k: on_host("multiply", getattr(self, k), exposure) for k in names})

    def _checked(self, given: DataLike) -> ClaimCounts:
        counts = ClaimCounts._of(given, type(self).__name__)
        if not self._per_exposure:
            check_no_exposure(counts, type(self).__name__)
        return counts

    def _log_terms(self, kind: str, points: Points) -> Array:
        counts, exposure = points.y
        return self._exposed(exposure).log_mass(jnp.asarray(counts))

    def _draw(self, key: Array, conditions: Array) -> Array:
        def draw(law: CountLaw, keys: Array) -> Array:
            return law._sample(keys.shape, keys[0])

        return by_row(draw, self._exposed(conditions), jax.random.split(key, conditions.size))

    def _tail_range(self, data: Data) -> tuple[np.ndarray, np.ndarray]:
        counts = self._checked(data)
        law = self._exposed(counts.exposure) if (counts.exposure != 1).any() else self
        before, after = np.asarray(law.sf(np.array([counts.counts - 1, counts.counts])))
        return before, after

    def _figures(self, levels: Array, amounts: Array) -> dict[str, Array]:
        mean, variance = self._moments()
        none = jnp.exp(self.log_mass(jnp.zeros(1))[0])
        return {"mean": mean, "variance": variance, "no_claim": none}

    def _labels(self, largest: float) -> dict[str, list[str]]:
        mean = "mean, for an exposure of 1" if self._per_exposure else "mean"
        return {"mean": [mean], "variance": ["variance"], "no_claim": ["chance of no claim"]}

    def _tail_and_var(self, level: Array) -> Array:
        return jnp.append(self.tail_index(), self._least_count(jnp.log1p(-level)[None]))

    def log_prob(self, y: Numbers) -> Array:
        """log P(N = y); −inf unless `y` is a whole number of 0 or more."""
        return for_members(_log_mass, self, _checked_counts(y))

    def pmf(self, y: Numbers) -> Array:
        """P(N = y), for each count `y`."""
        return on_host("exp", self.log_prob(y))

    def sf(self, y: Numbers) -> Array:
        """P(N > y), for each count `y`."""
        return for_members(_tails, self, _checked_counts(y))[1]

    def cdf(self, y: Numbers) -> Array:
        """P(N ≤ y), for each count `y`."""
        return for_members(_tails, self, _checked_counts(y))[0]

    def mean(self) -> Array:
        """E[N]."""
        return for_members(_mean_and_variance, self)[0]

    def variance(self) -> Array:
        """Var(N)."""
        return for_members(_mean_and_variance, self)[1]

    def _frequencies(self, draws: int) -> list[Self]:
        """Itself, as the frequency of a total. A posterior gives so many `draws` in its place."""
        check_single(self, "a frequency")
        return [self]

    def _rate_and_contagion(self) -> tuple[Array, Array | float] | None:
        """Those of a gamma mixture of Poisson laws, if it is one. A total tabulates any other."""
        return None

    def _variances(self) -> Array:
        return self.variance()

    def sample(self, key: Array, sample_shape: int | tuple[int, ...] = ()) -> Array:
        """An array `sample_shape` of independent counts, from a `key` by `jax.random.key(seed)`."""
        draws = run_draws(type(self)._sample, self, key, as_shape(sample_shape))
        if checks.is_traced(draws):
            return draws.astype(int)
        need = "a law with a smaller mean, whose counts fit in an integer"
        checks.checked("a count", draws, lambda n: n < _MAX_DRAW, need)
        with jax.ensure_compile_time_eval():
            return jax.device_put(np.asarray(draws).astype(int))


def check_no_exposure(counts: ClaimCounts, taker: str) -> None:
    """Refuse exposures, on behalf of a law that has no rate for them to multiply."""
    if (counts.exposure != 1).any():
        raise InputError(
            f"A {taker} law has no exposure. Leave it out if the rows are alike, or use "
            "CountModel('negative-binomial')."
        )


def _checked_counts(y: Numbers) -> Array:
    return checks.checked("y", y, lambda y: y < MAX_COUNT, f"counts under {MAX_COUNT:,}")


def _log_mass(law: CountLaw, y: Array) -> Array:
    is_count = (y >= 0) & (y % 1 == 0)
    logs = law.log_mass(jnp.where(is_count, y, 0.0).ravel())
    return jnp.where(is_count, logs.reshape(y.shape), -jnp.inf)


def _tails(law: CountLaw, y: Array) -> tuple[Array, Array]:
    """P(N ≤ y) and P(N > y)."""
    logs = law._log_sf(jnp.floor(jnp.maximum(y, 0.0)).ravel()).reshape(y.shape)
    logs = jnp.where(y < 0, 0.0, jnp.minimum(logs, 0.0))
    return jnp.abs(jnp.expm1(logs)), jnp.exp(logs)


def _mean_and_variance(law: CountLaw) -> tuple[Array, ...]:
    return tuple(law._moments())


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
        if steps.ndim < 2 or steps.shape[-2] != steps.shape[-1]:
            raise InputError(f"P has shape {steps.shape}. Give a square matrix.")
        xp = jnp if checks.is_traced(steps) else np
        steps = xp.asarray(steps)
        sums = checks.checked(
            "a row sum of P", steps.sum(-1), lambda x: x < 1 + _ROW_TOLERANCE, "1 or less"
        )
        exits = xp.where(xp.asarray(sums) > 1 - _ROUNDING, 0.0, 1 - xp.asarray(sums))
        self.chain = chain_from_rates(alpha, steps * (1 - np.eye(steps.shape[-1])), exits)
        self.stays = checks.as_array("P", xp.diagonal(steps, axis1=-2, axis2=-1))

    def _in_words(self) -> list[str]:
        phases = phases_in_words(self.chain, "with probability {} a step")
        return [f"Discrete phase-type law of {plural(self.chain.phases, 'phase')}", *phases]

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

    def _shifted(self, name: str, shift: Array) -> "DiscretePH":
        """The one effect, "odds", multiplies each phase's odds of a step against the exit."""
        chain = self.chain
        factor = grown(1.0, shift)[..., None]
        totals = chain.exits + factor * (1 - chain.exits)
        jumps = chain.jumps * (factor / totals)[..., None]
        chain = dataclasses.replace(chain, jumps=jumps, exits=chain.exits / totals)
        return self._replaced(chain=chain, stays=self.stays * factor / totals)

    def _log_after(self, steps: Array, vector: Array) -> Array:
        """log(α·P^steps·vector), by one shared squaring for each binary digit."""
        chain = self.chain
        digits = steps.astype(jnp.int64)
        product = small_product if chain.quick and chain.phases < SMALL else jnp.matmul
        # A slow phase that is never reached must not set the scale.
        matrix = self.P.T if chain.quick else self.P.T * jnp.isfinite(chain.distances())

        def double(state: tuple[Array, ...], digits: Array, level: Array) -> tuple[Array, ...]:
            matrix, log_scale, points, log_scales = state
            top = stop_gradient(jnp.maximum(matrix.max(), TINY))
            matrix = matrix / top
            log_scale = stop_gradient(log_scale) + jnp.log(top)
            moves = (digits >> level) & 1 == 1
            points = jnp.where(moves, product(matrix, points), points)
            return (
                product(matrix, matrix),
                2 * log_scale,
                points,
                stop_gradient(log_scales) + moves * log_scale,
            )

        start = (
            matrix,
            jnp.zeros(()),
            chain.alpha[:, None] * jnp.ones(steps.size),
            jnp.zeros(steps.size),
        )
        levels = 64 - jax.lax.clz(digits.max(initial=0))
        loop = repeater(chain.quick)
        *_, points, log_scales = loop(double, start, digits, levels, _BITS)
        values = vector @ points
        return jnp.where(
            chain.quick & (values < _MIN_QUICK_VALUE), jnp.nan, safe_log(values) + log_scales
        )

    def log_mass(self, n: Array) -> Array:
        return self._log_after(n, self.chain.exits)

    def _log_sf(self, n: Array) -> Array:
        return self._log_after(n, self.P.sum(1))

    def _moments(self) -> Array:
        first = self.chain.solve(self.P.sum(1))
        mean = self.alpha @ first
        factorial_moment = 2 * self.alpha @ self.chain.solve(self.P @ first)
        return jnp.stack([mean, factorial_moment + mean - mean**2])

    def thinned(self, probability: Numbers) -> "DiscretePH":
        """The count of claims that are each kept with this `probability`, as a deductible does."""
        need = "a probability above 0, and 1 at most"
        kept = checks.checked("probability", probability, lambda k: (k > 0) & (k <= 1), need)
        return memberwise(DiscretePH._thinned, self, kept)

    def _thinned(self, kept: Array) -> "DiscretePH":
        chain = self.chain
        p = self.chain.phases
        dropping = Chain(chain.alpha, (1 - kept) * chain.jumps, chain.exits + kept * self.P.sum(1))
        moves = dropping.solve(jnp.column_stack([kept * self.P, chain.exits]))
        chain = Chain(chain.alpha, moves[:, :p] * (1 - np.eye(p)), moves[:, p])
        return assemble(DiscretePH, chain=chain, stays=jnp.diagonal(moves))


class MixedPoisson(CountLaw):
    """Poisson counts, or with `contagion` negative binomial: the variance is m + contagion·m².

    Args:
        rate: The mean m, for one unit of exposure.
        contagion: The variance of a gamma factor on the rate; None for Poisson counts.
    """

    rate: Array = parameter(unit=1)
    contagion: Array | None = None

    def __init__(self, rate: Numbers, contagion: Numbers | None = None) -> None:
        self.rate = checks.positive("rate", rate)
        self.contagion = None if contagion is None else checks.positive("contagion", contagion)

    def _in_range(self) -> Array | bool:
        return self.contagion is None or jnp.all(self.contagion > 0)

    def _rate_and_contagion(self) -> tuple[Array, Array | float] | None:
        if type(self).log_mass is not MixedPoisson.log_mass:  # a subclass that is another law
            return None
        return self.rate, 0.0 if self.contagion is None else self.contagion

    def for_exposure(self, exposure: Numbers) -> "MixedPoisson":
        """The count of one policy or period that has this `exposure`."""
        batch_shape((self, exposure := checks.positive("exposure", exposure)))
        return self._exposed(exposure)

    def log_mass(self, n: Array) -> Array:
        if self.contagion is None:
            return log_poisson(n, self.rate)
        return log_negative_binomial(n, self.rate, self.contagion)

    def _log_sf(self, n: Array) -> Array:
        if self.contagion is None:
            return log_gamma_tails(n + 1, self.rate)[0]
        return log_negative_binomial_sf(n, self.rate, self.contagion)

    def _moments(self) -> Array:
        extra = 0.0 if self.contagion is None else self.contagion * self.rate**2
        return jnp.stack([self.rate, self.rate + extra])

    def _sample(self, shape: tuple[int, ...], key: Array) -> Array:
        mixing, counting = jax.random.split(key)
        spread = self.contagion
        factor = 1.0 if spread is None else spread * jax.random.gamma(mixing, 1 / spread, shape)
        return poisson_draws(counting, jnp.broadcast_to(self.rate * factor, shape))
