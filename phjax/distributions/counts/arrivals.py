"""Markovian arrival processes: claims whose rate follows a hidden chain."""

from typing import ClassVar, NoReturn

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from phjax._checks import checked_size
from phjax._errors import InputError
from phjax._text import plural, share
from phjax.data.base import Data, DataLike
from phjax.data.series import Gaps, Series
from phjax.data.terms import Points
from phjax.distributions.clocks import IdentityClock
from phjax.distributions.core import checks
from phjax.distributions.core.base import Distribution
from phjax.distributions.core.batching import batch_shape, memberwise
from phjax.distributions.core.checks import Numbers, as_shape
from phjax.distributions.core.compiled import padded_size, run_draws
from phjax.distributions.core.display import describe, phases_in_words
from phjax.distributions.core.law import Law, computed, for_members
from phjax.distributions.core.ranges import SLACK, assemble
from phjax.distributions.counts.arrival_series import (
    LEVELS,
    TERMS,
    log_series,
    short_period,
    tails_given_the_past,
)
from phjax.distributions.counts.discrete import CountLaw
from phjax.distributions.matrix.chains import chain_from_matrix
from phjax.distributions.matrix.families import law_of
from phjax.numerics.chain import Chain
from phjax.numerics.control import repeater
from phjax.numerics.kernel.products import written_out
from phjax.numerics.logspace import safe_log

_TABLE = 10_000  # counts in one period have a probability only below this
_MAX_MEAN = 2000  # of the count in one period
_MIN_MASS = 1e-14  # a smaller probability is the FFT's rounding, and is set to 0
_MEAN_TOLERANCE = 1e-6  # the table must give the known mean, to this relative error
_ROW_TOLERANCE = 1e-6  # of a row sum of D0 + D1, as a share of D0's diagonal
_MAX_LAGS = 10_000


class MarkovArrivals(Law):
    """A Markovian arrival process (MAP), watched from its steady state.

    Args:
        D0: The rates of moves between states that bring no claim. Its diagonal makes each row of D0
            + D1 sum to 0.
        D1: The rates of moves that bring a claim. If it is diagonal, the process is a
            Markov-modulated Poisson process (MMPP).

    Attributes:
        chain: The Markov chain that runs from the steady state until the first claim.
    """

    chain: Chain
    D1: Array
    _ranks: ClassVar = {"D1": 2}
    _takes: ClassVar = Series
    _watched: ClassVar = "rate", "gap_variation"

    def __init__(self, D0: Numbers, D1: Numbers) -> None:
        self.D1 = checks.checked(
            "D1", D1, lambda x: np.isfinite(x) & (x >= 0), "rates of 0 or more"
        )
        silent = checks.finite("D0", D0)
        if silent.ndim < 2 or silent.shape[-2:] != self.D1.shape[-2:]:
            raise InputError(
                f"D0 has shape {silent.shape} and D1 {self.D1.shape}. Give two square "
                "matrices of one size."
            )
        p = silent.shape[-1]
        jumps = chain_from_matrix(np.full(p, 1 / p), silent).jumps
        self.chain = memberwise(chain_until_a_claim, jumps, self.D1, ranks=(2, 2))
        if not checks.is_traced(silent, self.D1):
            _check_generator(np.asarray(silent), np.asarray(self.D1))

    def _in_words(self) -> list[str]:
        lines = [f"Markov arrivals of {plural(self.chain.phases, 'phase')}"]
        phases = phases_in_words(self.chain, end="a claim")
        for line, rates in zip(phases, np.asarray(self.D1), strict=True):
            after = (f"phase {j + 1} ({share(x / rates.sum())})" for j, x in enumerate(rates) if x)
            lines += [line, *[f"    after a claim: {' or '.join(after)}"] * bool(rates.any())]
        return lines

    @property
    def D0(self) -> Array:
        """The rates of moves with no claim."""
        return self.chain.T

    @property
    def steady_state(self) -> Array:
        """The share of time that is spent in each state."""
        return self.chain.alpha

    def __repr__(self) -> str:
        if checks.is_traced(self):
            return describe(self)
        return f"MarkovArrivals(D0={describe(self.D0)}, D1={describe(self.D1)})"

    def _in_range(self) -> Array | bool:
        return jnp.all(self.D1 >= 0) & jnp.allclose(self.D1.sum(-1), self.chain.exits, SLACK, 0)

    def _log_terms(self, kind: str, points: Points) -> Array:
        return log_series(self, jax.tree.map(lambda x: x[0], points.y))[None]

    def _draw(self, key: Array, conditions: Array) -> Array:
        """The gap until each row's claim; or, where the row has a length, the claims in it."""
        first, rest = jax.random.split(key)

        def row(state: Array, given: tuple[Array, Array]) -> tuple[Array, Array]:
            state, time, claims = _simulate(self, given[0], state, given[1])
            return state, jnp.where(jnp.isinf(given[1]), time, claims)

        state = jax.random.categorical(first, jnp.log(self.steady_state))
        return jax.lax.scan(row, state, (jax.random.split(rest, conditions.size), conditions))[1]

    def _tail_range(self, data: Data) -> tuple[np.ndarray, np.ndarray]:
        series = Series._of(data, type(self).__name__)._series()
        before, after = np.asarray(computed(tails_given_the_past, self, series))[:, : len(data)]
        return before, after

    def _figures(self, levels: Array, amounts: Array) -> dict[str, Array]:
        waits = self.chain.solve(jnp.ones(self.chain.phases))
        return {
            "rate": self.rate(),
            "gap_variation": jnp.sqrt(2 * self.rate() * self.steady_state @ waits - 1),
            "autocorrelation": self.autocorrelation(1)[0],
        }

    def _labels(self, largest: float) -> dict[str, list[str]]:
        return {
            "rate": ["claims in a unit of time"],
            "gap_variation": ["a gap's deviation over its mean"],
            "autocorrelation": ["correlation of a gap with the next"],
        }

    def _tail_and_var(self, level: Array) -> Array:
        return self.gap()._tail_and_var(level)

    def log_prob(self, y: Numbers) -> Array:
        """The log density of one series `y` of gaps, each of which ends in a claim."""
        gaps = checks.checked("y", y, lambda x: np.isfinite(x) & (x >= 0), "gaps of 0 or more")
        if gaps.ndim != 1 or not gaps.size:
            raise InputError(f"y has shape {gaps.shape}. Give one flat series of gaps.")
        count = gaps.size
        if not checks.is_traced(gaps):  # a wait of 0 that ends in no claim changes nothing
            gaps = checks.as_array("y", np.pad(gaps, (0, padded_size(count) - count)))
        has_claim = checks.as_array("y", np.arange(gaps.size) < count)
        return for_members(_log_density, self, gaps, has_claim, rank=1)

    def sample(self, key: Array, sample_shape: int | tuple[int, ...] = ()) -> Array:
        """Gaps between claims, by a JAX `key`. The last axis of `sample_shape` is one series."""
        shape = as_shape(sample_shape)
        gaps = run_draws(_sample_gaps, self, key, shape[:-1], shape[-1:] or (1,))
        return gaps if shape else gaps[0]

    def to_numpyro(self) -> NoReturn:
        """Refused: the terms of a series are not independent."""
        raise InputError(
            "Arrivals are one series. In NumPyro, write phjax.observe('claims', law, times)."
        )

    def _frequencies(self, draws: int) -> NoReturn:
        raise InputError(
            "Arrivals need a period before they are a frequency. Give "
            "fit.distribution.counts(365), with the length of a year in the unit of the times."
        )

    def rate(self) -> Array:
        """The mean number of claims in a unit of time, in the long run."""
        return jnp.sum(self.steady_state * self.chain.exits, -1)

    def gap(self) -> Distribution:
        """The phase-type law of the time from one claim to the next."""
        return law_of(memberwise(_after_a_claim, self), IdentityClock())

    def autocorrelation(self, lags: int = 10, period: float | None = None) -> Array:
        """The correlations at 1, 2, ... `lags`: of gaps, or of counts in a `period` so long."""
        lags = checked_size("lags", lags, _MAX_LAGS)
        if period is None:
            return for_members(_gap_correlations, self, constants=(lags,))
        return for_members(_count_correlations, self.counts(period), constants=(lags,))

    def counts(self, period: float) -> "ArrivalCounts":
        """The law of the claims in a `period` of this length: a frequency for `risk.aggregate`.

        Its probabilities are good to about 1e-14, and its mean must not pass 2,000.
        """
        need = f"a shorter period: the limit is {_MAX_MEAN:,} claims"
        counts = assemble(ArrivalCounts, arrivals=self, period=checks.positive("period", period))
        batch_shape(counts)
        mean = self.rate() * counts.period
        checks.checked("the mean count", mean, lambda m: m <= _MAX_MEAN, need)
        return counts


def _check_generator(D0: np.ndarray, D1: np.ndarray) -> None:
    sums = (D0 + D1).sum(-1)
    if (wrong := abs(sums) > _ROW_TOLERANCE * abs(D0.diagonal(0, -2, -1))).any():
        raise InputError(
            f"Row {np.argwhere(wrong)[0][-1]} of D0 + D1 sums to {sums[wrong][0]:g}, not 0. "
            "Correct D0's diagonal."
        )
    reach = np.linalg.matrix_power(1.0 * ((D0 != 0) | (D1 != 0)), D0.shape[-1])
    if not reach.all():
        raise InputError(
            "Some state cannot be reached from another, so the steady state leaves it out or is "
            "not unique. Remove that state, or give a rate that leads to it."
        )


def chain_until_a_claim(jumps: Array, D1: Array) -> Chain:
    """The chain of silent moves, started in the steady state of all the moves.

    That state's shares are the mean times in each state between two visits to the last.
    """
    p = len(D1)
    moves = (jumps + D1) * (1 - np.eye(p))
    times = jnp.ones(1)
    if p > 1:
        away = Chain(moves[-1, :-1], moves[:-1, :-1], moves[:-1, -1])
        times = jnp.append(away.alpha @ away.solve(jnp.eye(p - 1)), 1.0)
    return Chain(times / times.sum(), jumps, D1.sum(1))


def _after_a_claim(law: MarkovArrivals) -> Chain:
    after = law.steady_state @ law.D1
    return Chain(after / after.sum(), law.chain.jumps, law.chain.exits)


def _log_density(law: MarkovArrivals, lengths: Array, has_claim: Array) -> Array:
    """The log density of each series of gaps, along the last axis."""
    return jnp.vectorize(
        lambda lengths, has_claim: log_series(law, Gaps(lengths, has_claim > 0)),
        signature="(n),(n)->()",
    )(lengths, has_claim)


def _move_logits(law: MarkovArrivals) -> Array:
    """Logits of each state's next move: silent ones, and then those with a claim."""
    return jnp.log(jnp.hstack([law.chain.jumps, law.D1]))


def _simulate(
    law: MarkovArrivals, key: Array, state: Array, end: Array | float
) -> tuple[Array, ...]:
    """Simulate up to the time `end`, or for inf to the next claim: the state, time and claims."""
    p = law.chain.phases
    logits = _move_logits(law)

    def is_running(time: Array, claims: Array) -> Array:
        return jnp.where(jnp.isinf(end), claims == 0, time < end)

    def step(carry: tuple[Array, ...]) -> tuple[Array, ...]:
        state, time, claims, key = carry
        key, waiting, moving = jax.random.split(key, 3)
        runs = is_running(time, claims)
        time += runs * jax.random.exponential(waiting, state.shape) / law.chain.rates[state]
        move = jax.random.categorical(moving, logits[state])
        runs &= is_running(time, claims)
        return jnp.where(runs, move % p, state), time, claims + runs * (move >= p), key

    start = state, jnp.zeros(state.shape), jnp.zeros(state.shape, int), key
    return jax.lax.while_loop(lambda carry: is_running(*carry[1:3]).any(), step, start)[:3]


def _sample_gaps(law: MarkovArrivals, shape: tuple[int, ...], key: Array) -> Array:
    first, rest = jax.random.split(key)
    state = jax.random.categorical(first, jnp.log(law.steady_state), shape=shape[:-1])

    def wait(state: Array, key: Array) -> tuple[Array, Array]:
        state, gap, _ = _simulate(law, key, state, np.inf)
        return state, gap

    gaps = jax.lax.scan(wait, state, jax.random.split(rest, shape[-1]))[1]
    return jnp.moveaxis(gaps, 0, -1)


def _gap_correlations(law: MarkovArrivals, lags: int) -> Array:
    """The correlations of gaps. `onward` moves the state from one claim to the next."""
    after = law.steady_state @ law.D1 / law.rate()
    waits = law.chain.solve(jnp.eye(law.chain.phases))
    onward = law.chain.solve(law.D1)
    means = waits.sum(1)
    mean = after @ means
    first = after @ waits
    later = jax.lax.scan(lambda x, _: (onward @ x, onward @ x), means - mean, length=lags)[1]
    return later @ first / (2 * first @ means - mean**2)


class ArrivalCounts(CountLaw):
    """The number of claims that a Markovian arrival process brings in one period.

    Attributes:
        arrivals: The process.
        period: The length of the period, in the process's unit of time.
    """

    arrivals: MarkovArrivals
    period: Array

    def _moment_matrices(self) -> tuple[Array, Array, Array]:
        """E[1], E[N] and E[N(N − 1)/2] with the end state, from each first state."""
        law = self.arrivals
        p = self.arrivals.chain.phases
        blocks = jnp.kron(jnp.eye(3), law.D0 + law.D1) + jnp.kron(jnp.eye(3, k=1), law.D1)
        rows = jax.scipy.linalg.expm(blocks * self.period, max_squarings=LEVELS)[:p]
        return rows[:, :p], rows[:, p : 2 * p], rows[:, 2 * p :]

    def _moments(self) -> Array:
        mean = self.arrivals.rate() * self.period
        pairs = self.arrivals.steady_state @ self._moment_matrices()[2].sum(1)
        return jnp.stack([mean, 2 * pairs + mean - mean**2])

    def _masses(self) -> Array:
        """P(N = k) for k under the limit, to about 1e-14; NaN if the count may pass that limit.

        The generating function is squared up from a short period, on the unit circle.
        """
        short, halvings = short_period(self.arrivals, self.period[None], TERMS)
        values = jnp.moveaxis(jnp.fft.rfft(short[0], 2 * _TABLE, axis=0), 0, -1)
        values = repeater(self.arrivals.chain.quick)(
            lambda x, *_: written_out(x, x), values, jnp.zeros(()), halvings, LEVELS
        )
        masses = jnp.fft.irfft(self.arrivals.steady_state @ values.sum(1), 2 * _TABLE)
        mean = masses[:_TABLE] @ np.arange(_TABLE)
        is_complete = abs(mean / (self.arrivals.rate() * self.period) - 1) < _MEAN_TOLERANCE
        return jnp.where(
            is_complete, jnp.where(masses[:_TABLE] > _MIN_MASS, masses[:_TABLE], 0.0), jnp.nan
        )

    def _checked(self, given: DataLike) -> NoReturn:
        raise InputError("Counts in a series are not independent. Give the arrivals themselves.")

    def log_mass(self, n: Array) -> Array:
        return safe_log(self._masses().at[n.astype(int)].get(mode="fill", fill_value=0.0))

    def _log_sf(self, n: Array) -> Array:
        above = jnp.cumsum(self._masses()[:0:-1])[::-1]
        return safe_log(above.at[n.astype(int)].get(mode="fill", fill_value=0.0))

    def _sample(self, shape: tuple[int, ...], key: Array) -> Array:
        first, rest = jax.random.split(key)
        state = jax.random.categorical(first, jnp.log(self.arrivals.steady_state), shape=shape)
        return _simulate(self.arrivals, rest, state, self.period)[2]


def _count_correlations(law: ArrivalCounts, lags: int) -> Array:
    mean, variance = law._moments()
    onward, claims, _ = law._moment_matrices()
    later = jax.lax.scan(lambda x, _: (onward @ x, x), claims.sum(1) - mean, length=lags)[1]
    return later @ (law.arrivals.steady_state @ claims) / variance
