"""Operations under which phase-type laws stay phase-type. `d.excess(u)` is one more."""

from collections.abc import Sequence
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.scipy.linalg import block_diag

from phjax._errors import InputError
from phjax._numerics.chain import Chain
from phjax._numerics.logspace import safe_log
from phjax.distributions import checks
from phjax.distributions.base import Continuous, Distribution, Tails, checked_law, sharpened
from phjax.distributions.checks import Numbers
from phjax.distributions.families import PhaseType, law_of
from phjax.distributions.iph import IPH
from phjax.distributions.mixture import Mixture
from phjax.distributions.transformed import Scaled

_MAX_QUANTILE = 1e100  # of an equilibrium law, in means of the law that it comes from


def _share_a_clock(laws: Sequence[Any]) -> bool:
    if not all(isinstance(law, IPH) for law in laws):
        return False
    clocks = [law.clock for law in laws]
    return all(
        c is clocks[0] or (not checks.is_traced(clocks) and eqx.tree_equal(c, clocks[0]))
        for c in clocks
    )


def convolve(first: PhaseType, second: PhaseType) -> PhaseType:
    """The `PhaseType` law of the sum of independent phase-type losses `first` and `second`."""
    if not (isinstance(first, PhaseType) and isinstance(second, PhaseType)):
        raise InputError("Only PhaseType laws have a closed sum. For others, see risk.aggregate.")
    a, b = first.chain, second.chain
    jumps = block_diag(a.jumps, b.jumps).at[: a.phases, a.phases :].set(jnp.outer(a.exits, b.alpha))
    chain = Chain(jnp.append(a.alpha, 0 * b.alpha), jumps, jnp.append(0 * a.exits, b.exits))
    return law_of(chain, first.clock)  # pyright: ignore[reportReturnType]


def _extreme(first: IPH, second: IPH, larger: bool) -> IPH:
    """Both chains run together, until one of them is absorbed or until both are."""
    if not _share_a_clock([first, second]):
        raise InputError("Both laws must be matrix laws on the same clock, with equal parameters.")
    a, b = first.chain, second.chain
    one, other = jnp.eye(a.phases), jnp.eye(b.phases)
    alpha, jumps = jnp.kron(a.alpha, b.alpha), jnp.kron(a.jumps, other) + jnp.kron(one, b.jumps)
    ends = jnp.hstack([jnp.kron(one, b.exits[:, None]), jnp.kron(a.exits[:, None], other)])
    if larger != first.clock.increasing:  # the wanted loss is that of the chain absorbed first
        return law_of(Chain(alpha, jumps, ends.sum(1)), first.clock)
    jumps = block_diag(jumps, a.jumps, b.jumps).at[: alpha.size, alpha.size :].set(ends)
    exits = jnp.concatenate([0 * alpha, a.exits, b.exits])
    return law_of(Chain(jnp.pad(alpha, (0, ends.shape[1])), jumps, exits), first.clock)


def minimum(first: IPH, second: IPH) -> IPH:
    """The matrix law of the smaller of two independent losses.

    Args:
        first: A matrix law.
        second: A matrix law of the same family, with equal clock parameters such as `scale`.
    """
    return _extreme(first, second, False)


def maximum(first: IPH, second: IPH) -> IPH:
    """The matrix law of the larger of two independent losses.

    Args:
        first: A matrix law.
        second: A matrix law of the same family, with equal clock parameters such as `scale`.
    """
    return _extreme(first, second, True)


def mix(weights: Numbers, laws: Sequence[Distribution]) -> Distribution:
    """A mixture: one matrix law if the laws share a clock, and otherwise a `Mixture`.

    Args:
        weights: The probability of each component; they sum to 1.
        laws: The laws to mix.
    """
    mixture: Any = Mixture(weights, laws)
    if not _share_a_clock(mixture.components):
        return mixture
    chains = [law.chain for law in mixture.components]
    alpha = jnp.concatenate(
        [w * chain.alpha for w, chain in zip(mixture.weights, chains, strict=True)]
    )
    chain = Chain(
        alpha, block_diag(*(c.jumps for c in chains)), jnp.concatenate([c.exits for c in chains])
    )
    return law_of(chain, mixture.components[0].clock)


def scale(d: Distribution, factor: Numbers) -> Distribution:
    """The law of factor·Y, for Y of law `d` and a `factor` above 0. A `PhaseType` stays one."""
    scaled = Scaled(d, factor)
    if not isinstance(d, PhaseType):
        return scaled
    return law_of(Chain(d.alpha, d.chain.jumps / scaled.factor, d.exits / scaled.factor), d.clock)


def equilibrium(d: Distribution) -> Distribution:
    """The equilibrium (integrated-tail) law, whose density is P(Y > y) / E Y.

    Args:
        d: A law of losses with a finite mean.

    Returns:
        A `PhaseType` if `d` is one, and otherwise an `Equilibrium`.
    """
    if isinstance(d, PhaseType):
        times = d.alpha @ d.chain.solve(jnp.eye(d.chain.phases))
        return law_of(Chain(times / times.sum(), d.chain.jumps, d.exits), d.clock)
    return Equilibrium(d)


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
        capped = y * jnp.exp(self.law._log_tails(y)[1])
        log_mean = jnp.log(below + above)
        return sharpened(
            jnp.log(below + capped) - log_mean, safe_log(jnp.maximum(above - capped, 0)) - log_mean
        )

    def _bracket(self, log_cdf: Array, log_sf: Array) -> tuple[Array, Array]:
        mean = jax.lax.stop_gradient(self.law)._moment(1.0)
        return mean * jnp.exp(log_cdf) / 2, jnp.minimum(self.support()[1], _MAX_QUANTILE * mean)

    def _partial_moment(self, k: Any, lower: Any, upper: Any) -> Array:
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
