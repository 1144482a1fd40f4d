"""Operations under which phase-type laws stay phase-type. `d.excess(u)` is one more."""

import math
from collections.abc import Callable, Iterator, Sequence
from functools import partial, reduce

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.scipy.linalg import block_diag

from phjax._errors import InputError
from phjax.distributions.combinators.mixture import Mixture
from phjax.distributions.combinators.transformed import Scaled
from phjax.distributions.core import checks
from phjax.distributions.core.base import Continuous, Distribution, Tails, checked_law, sharpened
from phjax.distributions.core.batching import memberwise
from phjax.distributions.core.checks import Numbers
from phjax.distributions.matrix.families import PhaseType, law_of
from phjax.distributions.matrix.iph import IPH
from phjax.distributions.matrix.shared_clock import DIFFERENT_CLOCKS, are_known_equal, shared_clock
from phjax.numerics.chain import Chain
from phjax.numerics.logspace import safe_log

_MAX_QUANTILE = 1e100  # of an equilibrium law with no power tail, in means of the law it comes from
_MAX_PRODUCT = 10_000  # phases of a minimum or a maximum: its matrix then takes 800 MB


def convolve(first: PhaseType, second: PhaseType | None = None, *others: PhaseType) -> PhaseType:
    """The law of the sum of any number of independent phase-type losses, as `convolve(*laws)`.

    Args:
        first: A `PhaseType` law, or a batch of them.
        second: Another. With none, the sum is `first` alone.
        *others: Any more.

    Returns:
        A `PhaseType` with the phases of all the laws, one law after another.
    """
    laws = _listed(first, second, others)
    if not all(isinstance(law, PhaseType) for law in laws):
        raise InputError("Only PhaseType laws have a closed sum. For others, see risk.aggregate.")
    chain = memberwise(lambda *chains: reduce(_in_series, chains), *(law.chain for law in laws))
    return law_of(chain, first.clock)  # pyright: ignore[reportReturnType]


def _listed(first: IPH, second: IPH | None, others: Sequence[IPH]) -> list[IPH]:
    if isinstance(first, list | tuple | Iterator):
        raise InputError(
            f"The first argument is a {type(first).__name__}. Give each law as an argument of its "
            "own, by writing *laws."
        )
    return [first, *others] if second is None else [first, second, *others]


def _in_series(a: Chain, b: Chain) -> Chain:
    jumps = block_diag(a.jumps, b.jumps).at[: a.phases, a.phases :].set(jnp.outer(a.exits, b.alpha))
    return Chain(jnp.append(a.alpha, 0 * b.alpha), jumps, jnp.append(0 * a.exits, b.exits))


def _together(a: Chain, b: Chain, until_both: bool) -> Chain:
    """Both chains run together, until one of them is absorbed or until both are."""
    one = jnp.eye(a.phases)
    other = jnp.eye(b.phases)
    alpha = jnp.kron(a.alpha, b.alpha)
    jumps = jnp.kron(a.jumps, other) + jnp.kron(one, b.jumps)
    ends = jnp.hstack([jnp.kron(one, b.exits[:, None]), jnp.kron(a.exits[:, None], other)])
    if not until_both:
        return Chain(alpha, jumps, ends.sum(1))
    jumps = block_diag(jumps, a.jumps, b.jumps).at[: alpha.size, alpha.size :].set(ends)
    exits = jnp.concatenate([0 * alpha, a.exits, b.exits])
    return Chain(jnp.pad(alpha, (0, ends.shape[1])), jumps, exits)


def _side_by_side(weights: Array, *chains: Chain) -> Chain:
    return Chain(
        jnp.concatenate([w * chain.alpha for w, chain in zip(weights, chains, strict=True)]),
        block_diag(*(chain.jumps for chain in chains)),
        jnp.concatenate([chain.exits for chain in chains]),
    )


def _on_one_clock(
    laws: Sequence[Distribution], build: Callable[..., Chain], *vectors: Array
) -> IPH:
    """The law of `build(*vectors, *chains)`. It is NaN where traced clocks turn out to differ."""
    parts = list(map(_as_matrix_law, laws))
    clock, agreement = shared_clock([law.clock for law in parts])
    chain = memberwise(build, *vectors, *(law.chain for law in parts), ranks=[1] * len(vectors))
    if agreement is not None:
        chain = memberwise(lambda x, by: jax.tree.map(by.__mul__, x), chain, agreement)
    return law_of(chain, clock)


def _as_matrix_law(law: Distribution) -> IPH:
    """A matrix law, or the one that a mixture on one clock is, which `mix` may not have known."""
    if type(law) is Mixture:
        return _on_one_clock(law.components, _side_by_side, law.weights)
    if not isinstance(law, IPH):
        raise InputError(DIFFERENT_CLOCKS)
    return law


def _extreme(laws: Sequence[IPH], largest: bool) -> IPH:
    laws = list(map(_as_matrix_law, laws))
    until_both = largest == laws[0].clock.increasing
    # Where the chains run until all are absorbed, "absorbed" is one more state of each.
    phases = math.prod(law.chain.phases + until_both for law in laws) - until_both
    if phases > _MAX_PRODUCT:
        raise InputError(
            f"The {'maximum' if largest else 'minimum'} of these {len(laws)} laws has {phases:,} "
            f"phases, past the limit of {_MAX_PRODUCT:,}. Give fewer or smaller laws, or multiply "
            f"the values of their `{'cdf' if largest else 'sf'}`."
        )
    together = partial(_together, until_both=until_both)
    return _on_one_clock(laws, lambda *chains: reduce(together, chains))


def minimum(first: IPH, second: IPH | None = None, *others: IPH) -> IPH:
    """The matrix law of the smallest of any number of independent losses.

    Args:
        first: A matrix law.
        second: A matrix law of the same family, with equal clock parameters such as `scale`.
            If they are traced and turn out to differ, the law is NaN.
        *others: Any more such laws. Their numbers of phases multiply, up to 10,000.
    """
    return _extreme(_listed(first, second, others), False)


def maximum(first: IPH, second: IPH | None = None, *others: IPH) -> IPH:
    """The matrix law of the largest of any number of independent losses.

    Args:
        first: A matrix law.
        second: A matrix law of the same family, with equal clock parameters such as `scale`.
            If they are traced and turn out to differ, the law is NaN.
        *others: Any more such laws. Their numbers of phases multiply, up to 10,000.
    """
    return _extreme(_listed(first, second, others), True)


def mix(weights: Numbers, laws: Sequence[Distribution]) -> Distribution:
    """A mixture: one matrix law if the laws share a clock, and otherwise a `Mixture`.

    Traced parameters of the clocks, such as `scale`, are shared if the laws were built from the
    same variable. Two variables may differ, so they give a `Mixture`, whatever their values.

    Args:
        weights: The probability of each component; they sum to 1.
        laws: The laws to mix.
    """
    mixture = Mixture(weights, laws)
    matrix_laws = [law for law in mixture.components if isinstance(law, IPH)]
    if len(matrix_laws) < len(mixture.components) or not are_known_equal(
        [law.clock for law in matrix_laws]
    ):
        return mixture
    return _on_one_clock(matrix_laws, _side_by_side, mixture.weights)


def scale(d: Distribution, factor: Numbers) -> Distribution:
    """The law of factor·Y, for Y of law `d` and a `factor` above 0. A `PhaseType` stays one."""
    scaled = Scaled(d, factor)
    if not isinstance(d, PhaseType):
        return scaled
    return law_of(memberwise(_slowed, d.chain, scaled.factor), d.clock)


def _slowed(chain: Chain, factor: Array) -> Chain:
    return Chain(chain.alpha, chain.jumps / factor, chain.exits / factor)


def equilibrium(d: Distribution) -> Distribution:
    """The equilibrium (integrated-tail) law, whose density is P(Y > y) / E Y.

    Args:
        d: A law of losses with a finite mean.

    Returns:
        A `PhaseType` if `d` is one, and otherwise an `Equilibrium`.
    """
    if isinstance(d, PhaseType):
        return law_of(memberwise(_in_equilibrium, d.chain), d.clock)
    return Equilibrium(d)


def _in_equilibrium(chain: Chain) -> Chain:
    times = chain.alpha @ chain.solve(jnp.eye(chain.phases))
    return Chain(times / times.sum(), chain.jumps, chain.exits)


class Equilibrium(Continuous):
    """The law with density P(Y > y) / E Y, for a `law` of losses Y with a finite mean."""

    law: Distribution

    def __init__(self, law: Distribution) -> None:
        self.law = checked_law("law", law)
        checks.checked("the lowest value", law.support()[0], lambda x: x >= 0, "a law of losses")
        checks.checked("the tail index", law.tail_index(), lambda x: x > 1, "a law with a mean")

    def support(self) -> tuple[Array, Array]:
        return jnp.zeros(()), self.law.support()[1]

    def _interior(self) -> Array:
        return self.law._quantile(jnp.array(0.5)) / 2

    def _tail_index(self) -> Array:
        return self.law._tail_index() - 1

    def _inner_log_prob(self, y: Array) -> Array:
        return self.law._log_tails(y)[1] - jnp.log(self.law._moment(1.0))

    def _inner_log_tails(self, y: Array) -> Tails:
        """E min(Y, y) and E max(Y − y, 0), each over E Y."""

        def parts(y: Array) -> tuple[Array, Array]:
            below = self.law._partial_moment(1.0, -jnp.inf, y)
            return below, self.law._partial_moment(1.0, y, np.inf)

        below, above = jnp.vectorize(parts)(y)
        capped = jnp.exp(jnp.log(y) + self.law._log_tails(y)[1])
        log_mean = jnp.log(below + above)
        return sharpened(
            jnp.log(below + capped) - log_mean, safe_log(jnp.maximum(above - capped, 0)) - log_mean
        )

    def _bracket(self, log_cdf: Array, log_sf: Array) -> tuple[Array, Array]:
        mean = jax.lax.stop_gradient(self.law)._moment(1.0)
        is_heavy = jnp.isfinite(jax.lax.stop_gradient(self.law)._tail_index())
        most = jnp.where(is_heavy, jnp.inf, _MAX_QUANTILE * mean)
        return mean * jnp.exp(log_cdf) / 2, jnp.minimum(self.support()[1], most)

    def _partial_moment(self, k: Array, lower: Array, upper: Array) -> Array:
        """By parts: ∫ y^k·S = [y^(k+1)·S] / (k + 1) + E[Y^(k+1); ...] / (k + 1)."""
        lower = jnp.maximum(lower, 0.0)
        ends = jnp.stack([lower, jnp.where(upper < jnp.inf, upper, lower)])
        edges = ends ** (k + 1) * jnp.exp(self.law._log_tails(ends)[1])
        total = (
            self.law._partial_moment(k + 1, lower, upper)
            + jnp.where(upper < jnp.inf, edges[1], 0)
            - edges[0]
        )
        value = jnp.where(
            (k <= -1) & (lower == 0), jnp.inf, total / (k + 1) / self.law._moment(1.0)
        )
        return jnp.where(upper > lower, value, 0.0)
