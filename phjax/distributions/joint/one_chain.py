"""Joint laws from one run of one chain: its time in two blocks, or the rewards that it earns."""

import itertools
import math
from collections.abc import Sequence
from typing import ClassVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from phjax._errors import InputError
from phjax.data.base import Data, DataLike
from phjax.data.joint import JointClaims
from phjax.data.terms import Points
from phjax.distributions.clocks import Clock, IdentityClock
from phjax.distributions.combinators.mixture import WithAtoms
from phjax.distributions.core import checks
from phjax.distributions.core.base import Distribution
from phjax.distributions.core.batching import in_turn, memberwise
from phjax.distributions.core.checks import Numbers, as_shape
from phjax.distributions.core.compiled import run_draws
from phjax.distributions.core.display import phases_in_words, values_in_words
from phjax.distributions.core.law import Law, for_members
from phjax.distributions.core.ranges import assemble
from phjax.distributions.joint.shared_start import JointPH
from phjax.distributions.matrix.chains import chain_from_matrix, chain_from_rates
from phjax.distributions.matrix.custom_clock import as_clock
from phjax.distributions.matrix.families import law_of
from phjax.numerics.chain import Chain

MAX_PAIRS = 36  # of a feed-forward law's phases
MAX_ORDER = 6  # of a moment of rewards
_ROW_TOLERANCE = 1e-6  # of a row sum of A and B together, as a share of the fastest rate


def feed_forward(
    alpha: Numbers, A: Numbers, B: Numbers, C: Numbers, clocks: Sequence[Clock] | None = None
) -> JointPH:
    """The times that one chain spends in a first block of phases, and then in a second.

    The density is α·exp(A·y₀)·B·exp(C·y₁)·(−C·1). Read backwards, the first time starts where the
    second does, so the result is a law with a shared start, on pairs of phases. Its arguments
    cannot be traced.

    Args:
        alpha: The probability of starting in each phase of the first block.
        A: The sub-intensity matrix of the first block.
        B: The rates from the first block into the second. Each row sums to minus that of A.
        C: The sub-intensity matrix of the second block.
        clocks: One increasing clock for each margin, such as `MatrixPareto(...).clock`.

    Returns:
        A `JointPH` with two margins.
    """
    first = chain_from_matrix(alpha, A)
    moves = _not_negative("B", B)
    if moves.ndim < 2 or moves.shape[-2] != first.phases or math.prod(moves.shape[-2:]) > MAX_PAIRS:
        raise InputError(
            f"B has shape {moves.shape}. Give a row for each of A's {first.phases} phases and a "
            f"column for each of C's, with no more than {MAX_PAIRS} entries in all."
        )
    second = chain_from_matrix(np.full(moves.shape[-1], 1 / moves.shape[-1]), C)
    chains = in_turn(_on_pairs, moves, first, second, ranks=[2])
    margin_clocks = [IdentityClock()] * 2 if clocks is None else list(map(as_clock, clocks))
    if len(margin_clocks) != 2:
        raise InputError(
            f"There are {len(margin_clocks)} clocks. Give one for each of the two margins."
        )
    return JointPH(list(map(law_of, chains, margin_clocks)))


def _on_pairs(moves: np.ndarray, first: Chain, second: Chain) -> list[Chain]:
    """The two chains of a feed-forward law."""
    q = second.phases
    if not np.allclose(moves.sum(1), first.exits, 0, _ROW_TOLERANCE * first.rates.max()):
        raise InputError("The rows of A and B together must sum to 0: A's only exits are into C.")
    mean_times = first.alpha @ np.asarray(first.solve(jnp.eye(first.phases)))
    used = np.isfinite(first.distances())
    mean_times = mean_times[used]
    p = int(used.sum())
    starts = (mean_times[:, None] * moves[used]).ravel()
    # The first chain, reversed in time. A start is the pair of phases between which B's jump went.
    backward = (mean_times[:, None] * first.jumps[np.ix_(used, used)]).T / mean_times[:, None]
    chains = (
        (np.kron(backward, np.eye(q)), np.repeat(first.alpha[used] / mean_times, q)),
        (np.kron(np.eye(p), second.jumps), np.tile(second.exits, p)),
    )
    return [chain_from_rates(starts / starts.sum(), *rates) for rates in chains]


class RewardPH(Law):
    """Kulkarni's MPH*: one chain earns each margin a reward for its time in each phase.

    It has no density in closed form, so it cannot be fitted.

    Args:
        alpha: The probability of starting in each phase.
        T: The sub-intensity matrix.
        rewards: What a unit of time earns: a row for each phase, and a column for each margin.

    Attributes:
        chain: The Markov chain, as starting probabilities, jump rates and exit rates.
    """

    chain: Chain
    rewards: Array
    _ranks: ClassVar = {"rewards": 2}
    _takes: ClassVar = JointClaims

    def __init__(self, alpha: Numbers, T: Numbers, rewards: Numbers) -> None:
        self.chain = chain_from_matrix(alpha, T)
        self.rewards = _not_negative("rewards", rewards)
        if self.rewards.ndim < 2 or self.rewards.shape[-2] != self.chain.phases:
            raise InputError(
                f"rewards has shape {self.rewards.shape}. Give a row for each of "
                f"{self.chain.phases} phases, and a column for each margin."
            )

    def _in_words(self) -> list[str]:
        earned = [f"; earns {values_in_words(row)}" for row in np.asarray(self.rewards)]
        phases = map(str.__add__, phases_in_words(self.chain), earned)
        return ["Joint law of what one chain earns in a unit of time in each phase", *phases]

    @property
    def _event_shape(self) -> tuple[int, ...]:
        return self.rewards.shape[-1:]

    def _in_range(self) -> Array | bool:
        return jnp.all(self.rewards >= 0)

    def _for_each_margin(self, name: str, values: Numbers) -> Array:
        array = _not_negative(name, values)
        if array.shape[-1:] != self._event_shape:
            raise InputError(f"{name} has shape {array.shape}. Give one number for each margin.")
        return array

    def log_prob(self, y: Numbers) -> Array:
        """Refused for any `y`: this law has no density in closed form."""
        raise InputError("A RewardPH has no density in closed form. Fit a JointModel instead.")

    def _checked(self, given: DataLike) -> Data:
        self.log_prob(0.0)
        return JointClaims._of(given, type(self).__name__)

    def _log_terms(self, kind: str, points: Points) -> Array:
        return self.log_prob(points.y)

    def sample(self, key: Array, sample_shape: int | tuple[int, ...] = ()) -> Array:
        """Independent draws by a JAX `key`, as an array of `sample_shape` and then the margins."""
        return run_draws(_sample, self, key, as_shape(sample_shape))

    def laplace_transform(self, theta: Numbers) -> Array:
        """E exp(−θ·Y), for a vector `theta` of 0 or more."""
        return for_members(_laplace_transform, self, self._for_each_margin("theta", theta), rank=1)

    def moment(self, orders: Sequence[int]) -> Array:
        """E[Y₀^orders[0]·Y₁^orders[1]·…], for whole `orders` that sum to 6 at most."""
        given = np.asarray(self._for_each_margin("orders", orders))
        if given.ndim > 1 or (given % 1).any() or given.sum() > MAX_ORDER:
            raise InputError(
                f"orders must be one list of whole numbers that sum to {MAX_ORDER} at most."
            )
        return for_members(_moment, self, constants=(tuple(map(int, given)),))

    def mean(self) -> Array:
        """Each margin's mean."""
        return memberwise(lambda law: law.chain.alpha @ law.chain.solve(law.rewards), self)

    def _variances(self) -> Array:
        squares = [self.moment(orders.tolist()) for orders in 2 * np.eye(self.rewards.shape[-1])]
        return jnp.stack(squares, -1) - self.mean() ** 2

    def combination(self, weights: Numbers) -> Distribution:
        """The law of Σ weights·Y, which is phase-type with perhaps an atom at 0.

        The `weights` are 0 or more. Neither they nor the law can be traced.
        """
        weights = self._for_each_margin("weights", weights)
        return in_turn(lambda weights, law: law._combination(weights), weights, self, ranks=[1])

    def _combination(self, weights: np.ndarray) -> Distribution:
        chain = self.chain
        earning_rates = np.asarray(self.rewards) @ weights
        earns = earning_rates > 0
        # The phases that earn nothing are passed at once, on the way to one that does or the exit.
        onward = np.column_stack([chain.jumps[:, earns], chain.exits])
        through = np.linalg.solve(-np.asarray(chain.T)[np.ix_(~earns, ~earns)], onward[~earns])
        through = through.clip(0)  # rounding can leave a chance just under 0
        moves = onward[earns] + chain.jumps[np.ix_(earns, ~earns)] @ through
        moves = moves / earning_rates[earns, None]
        starts = np.append(chain.alpha[earns], 0.0) + chain.alpha[~earns] @ through
        if not starts[:-1].sum() > 0:
            raise InputError("That combination is always 0. Weigh a margin that earns a reward.")
        jumps = moves[:, :-1] * (1 - np.eye(len(moves)))
        alpha = starts[:-1] / starts[:-1].sum()
        law = law_of(chain_from_rates(alpha, jumps, moves[:, -1]), IdentityClock())
        if starts[-1] == 0:
            return law
        return assemble(WithAtoms, law=law, points=np.zeros(1), masses=starts[-1:])

    def marginal(self, margin: int) -> Distribution:
        """The law of one `margin`, counted from 0."""
        if margin not in range(count := self.rewards.shape[-1]):
            raise InputError(f"There is no margin {margin!r}. Give 0 to {count - 1}.")
        return self.combination(np.eye(count)[margin])

    def total(self) -> Distribution:
        """The law of the sum of the margins."""
        return self.combination(np.ones(self._event_shape))


def _not_negative(name: str, values: Numbers) -> Array:
    return checks.checked(name, values, lambda x: np.isfinite(x) & (x >= 0), "numbers of 0 or more")


def _laplace_transform(law: RewardPH, theta: Array) -> Array:
    def at(theta: Array) -> Array:
        chain = law.chain
        killed = Chain(chain.alpha, chain.jumps, chain.exits + law.rewards @ theta)
        return chain.alpha @ killed.solve(chain.exits)

    return jnp.vectorize(at, signature="(n)->()")(theta)


def _moment(law: RewardPH, orders: tuple[int, ...]) -> Array:
    """By recursion on the orders k: from each start, m(k) = (−T)⁻¹·Σⱼ kⱼ·rewardsⱼ·m(k − eⱼ)."""
    known: dict[tuple[int, ...], Array] = {}
    for powers in itertools.product(*(range(k + 1) for k in orders)):
        lower = [
            k * law.rewards[:, j] * known[(*powers[:j], k - 1, *powers[j + 1 :])]
            for j, k in enumerate(powers)
            if k
        ]
        known[powers] = (
            law.chain.solve(sum(lower[1:], lower[0])) if lower else jnp.ones(law.chain.phases)
        )
    return law.chain.alpha @ known[orders]


def _sample(law: RewardPH, shape: tuple[int, ...], key: Array) -> Array:
    chain = law.chain
    first, key = jax.random.split(key)
    logits = jnp.log(jnp.column_stack([chain.jumps, chain.exits]))

    def step(state: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        phase, earned, key = state
        key, staying, moving = jax.random.split(key, 3)
        is_alive = phase < chain.phases
        current = jnp.minimum(phase, chain.phases - 1)
        stay = is_alive * jax.random.exponential(staying, shape) / chain.rates[current]
        phase = jnp.where(is_alive, jax.random.categorical(moving, logits[current]), phase)
        return phase, earned + stay[..., None] * law.rewards[current], key

    phase = jax.random.categorical(first, jnp.log(chain.alpha), shape=shape)
    start = phase, jnp.zeros(shape + law._event_shape), key
    return jax.lax.while_loop(lambda state: jnp.any(state[0] < chain.phases), step, start)[1]
