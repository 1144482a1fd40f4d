"""An absorbing Markov chain, and linear algebra on it that stays accurate when it is stiff."""

import dataclasses
from collections.abc import Callable

import equinox as eqx
import jax
import jax.numpy as jnp
from jax import Array

from phjax.numerics.control import fixed_lengths
from phjax.numerics.roots import bisect, implicit
from phjax.numerics.short_axes import least, total
from phjax.numerics.tracing import Leaf

_JUST_PAST = 1 + 1e-12  # times the decay rate: a shift at which some pivot is surely not positive
_MOST_UNROLLED = 10  # phases, in an elimination for a GPU


class Chain(eqx.Module):
    """Start probabilities, jump rates (zero diagonal) and exit rates.

    The rates are the primitives and T is derived from them: on a stiff chain, one ulp on T's
    diagonal is a large change in an exit rate.

    `quick` is for the fitters' inner loops. The kernel then compiles one method alone, may have
    only reverse-mode derivatives, and returns NaN at any point that the method cannot vouch for.
    """

    alpha: Leaf
    jumps: Leaf
    exits: Leaf
    quick: bool = eqx.field(static=True, default=False)

    @property
    def phases(self) -> int:
        return self.alpha.shape[-1]

    @property
    def rates(self) -> Array:
        """The total rate of leaving each phase."""
        return total(self.jumps) + self.exits

    @property
    def T(self) -> Array:
        return self.jumps - self.rates[..., None] * jnp.eye(self.phases)

    def uniformised(self) -> tuple[Array, Array]:
        """The fastest rate q, and the stochastic matrix I + Q / q with the absorbing state last."""
        rates = self.rates
        p = self.phases
        q = jax.lax.stop_gradient(rates.max())
        stay = (q - rates)[:, None] * jnp.eye(p)
        moves = jnp.concatenate([self.jumps + stay, self.exits[:, None]], 1) / q
        return q, jnp.concatenate([moves, jnp.eye(1, p + 1, p)])

    def distances(self) -> Array:
        """The fewest jumps from a starting phase to each phase; inf where it cannot be reached."""
        cost = jnp.where(self.jumps > 0, 1.0, jnp.inf)
        return jax.lax.fori_loop(
            0,
            self.phases - 1,
            lambda _, known: jnp.minimum(known, least(known + cost.T)),
            jnp.where(self.alpha > 0, 0.0, jnp.inf),
        )

    def shortest_path(self) -> Array:
        """The fewest phases passed before absorption: P(Z ≤ z) vanishes at 0 like this power."""
        return 1 + least(jnp.where(self.exits > 0, self.distances(), jnp.inf))

    def solve(self, right: Array, shift: Array | float = 0.0) -> Array:
        """(−T − shift·I)⁻¹ · right, for a shift below the decay rate and a vector or matrix.

        Rows of unreachable phases that decay no faster than the shift are finite but meaningless.
        """
        columns = right.reshape(self.phases, -1)
        pivots, columns = _eliminate(self.jumps, self.exits - shift, columns)
        return (columns / jnp.where(pivots > 0, pivots, 1.0)[:, None]).reshape(right.shape)

    def decay_rate(self) -> Array:
        """Minus the dominant eigenvalue of T over the phases that can be reached.

        It is the smallest shift at which elimination meets a pivot that is not positive, and that
        pivot gives its derivatives. Where eigenvalues tie, they are those of one of the tied.
        """
        reached = jnp.isfinite(self.distances())
        frozen = jax.lax.stop_gradient(self)

        def pivots(chain: Chain, shift: Array) -> Array:
            return _eliminate(chain.jumps, chain.exits - shift, jnp.zeros((chain.phases, 0)))[0]

        def failed(shift: Array) -> Array:
            return reached & (pivots(frozen, shift) <= 0)

        root = bisect(lambda s: failed(s).any() - 0.5, jnp.zeros(()), frozen.rates.max())
        first_failed = jnp.argmax(failed(root * _JUST_PAST))
        # The root is known already, and `implicit` only attaches its derivatives.
        return implicit(
            lambda given: given[2],
            lambda given, shift: pivots(given[0], shift)[given[1]],
            (self, first_failed, root),
        )


def over_starts(function: Callable[[Chain], Array], chain: Chain) -> Array:
    """`function` of the chain started in each phase in turn, along a new last axis."""
    return jax.vmap(lambda alpha: function(dataclasses.replace(chain, alpha=alpha)), out_axes=-1)(
        jnp.eye(chain.phases)
    )


def _eliminate(jumps: Array, exits: Array, right: Array) -> tuple[Array, Array]:
    """Gauss–Jordan elimination that never forms a diagonal by subtraction.

    This is the device of Grassmann, Taksar and Heyman: each pivot is the sum of the rates that
    remain in its row. It returns the pivots and the right side that they divide.
    """
    identity = jnp.eye(exits.size)

    def step(rows: tuple[Array, ...], unit: Array) -> tuple[tuple[Array, ...], Array]:
        jumps, exits, right = rows
        row = unit @ jumps
        leak = unit @ exits
        pivot = row.sum() + leak
        share = jumps @ unit / jnp.where(pivot > 0, pivot, jnp.inf)
        jumps = (jumps + jnp.outer(share, row)) * (1 - unit) * (1 - identity)
        return (jumps, exits + share * leak, right + jnp.outer(share, unit @ right)), pivot

    unroll = fixed_lengths.value and exits.size <= _MOST_UNROLLED
    (_, _, right), pivots = jax.lax.scan(step, (jumps, exits, right), identity, unroll=unroll)
    return pivots, right
