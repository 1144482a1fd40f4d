"""Laws on the whole line, and their exponentials: losses on both sides of a scale."""

import jax
import jax.numpy as jnp
from jax import Array

from phjax._errors import InputError
from phjax.distributions.clocks import LogClock
from phjax.distributions.core import checks
from phjax.distributions.core.base import Continuous, Tails
from phjax.distributions.core.checks import Numbers
from phjax.distributions.core.hazards import hazard
from phjax.distributions.core.parameters import parameter
from phjax.distributions.matrix.families import PhaseType, law_of
from phjax.distributions.matrix.matrix_exponential import MatrixExponential
from phjax.numerics.chain import Chain
from phjax.numerics.logspace import safe_log, times

_MAX_LOG_SF = -1e-17  # of one side, so that the level passed to it lies inside (0, 1)


class BilateralPH(Continuous):
    """A law on the whole line, with a phase-type law on each side of 0.

    Args:
        weight: The probability of a positive value, strictly between 0 and 1.
        right: The `PhaseType` law of a positive value.
        left: The `PhaseType` law of the size of a negative value.
    """

    weight: Array
    right: PhaseType
    left: PhaseType

    def __init__(self, weight: Numbers, right: PhaseType, left: PhaseType) -> None:
        need = "a probability strictly between 0 and 1"
        self.weight = checks.checked("weight", weight, lambda w: (w > 0) & (w < 1), need)
        if not (isinstance(right, PhaseType) and isinstance(left, PhaseType)):
            raise InputError("Both sides of a bilateral law must be PhaseType laws.")
        self.right = right
        self.left = left

    def support(self) -> tuple[Array, Array]:
        return jnp.array(-jnp.inf), jnp.array(jnp.inf)

    def _interior(self) -> Array:
        return self.right._interior()

    def _tail_index(self) -> Array:
        return jnp.array(jnp.inf)

    def _in_range(self) -> Array | bool:
        return jnp.all((self.weight >= 0) & (self.weight <= 1))

    def _sides(self, y: Array) -> tuple[Array, Array]:
        """The distance along each side; on the other side, a harmless one."""
        return self.right._stand_in(y >= 0, y), self.left._stand_in(y < 0, -y)

    def _inner_log_prob(self, y: Array) -> Array:
        up, down = self._sides(y)
        right = jnp.log(self.weight) + self.right._log_prob(up)
        return jnp.where(y >= 0, right, jnp.log1p(-self.weight) + self.left._log_prob(down))

    def _inner_log_tails(self, y: Array) -> Tails:
        up, down = self._sides(y)
        above = jnp.log(self.weight) + self.right._log_tails(up)[1]
        below = jnp.log1p(-self.weight) + self.left._log_tails(down)[1]
        other = jnp.log1p(-jnp.exp(jnp.where(y >= 0, above, below)))
        return jnp.where(y >= 0, other, below), jnp.where(y >= 0, above, other)

    def _hazard(self, y: Array) -> Array:
        return hazard(self, y, self.right._hazard)

    def _invert(self, log_cdf: Array, log_sf: Array) -> Array:
        right = log_sf < jnp.log(self.weight)
        rest = jnp.where(right, log_sf - jnp.log(self.weight), log_cdf - jnp.log1p(-self.weight))
        level = jnp.log(-jnp.expm1(jnp.minimum(rest, _MAX_LOG_SF))), jnp.minimum(rest, _MAX_LOG_SF)
        return jnp.where(right, self.right._invert(*level), -self.left._invert(*level))

    def _partial_moment(self, k: Array, lower: Array, upper: Array) -> Array:
        right = self.right._partial_moment(k, lower, upper)
        left = self.left._partial_moment(k, -upper, -lower)
        signed = jnp.where(left == 0, 0.0, (-1.0) ** jax.lax.stop_gradient(jnp.asarray(k)) * left)
        return self.weight * right + (1 - self.weight) * signed


class Exponentiated(Continuous):
    """The law of scale·exp(X).

    Args:
        law: The law of X: a `BilateralPH` or a `MatrixExponential`.
        scale: An amount above 0, in the claims' unit.
    """

    law: BilateralPH | MatrixExponential
    scale: Array = parameter()

    def __init__(self, law: BilateralPH | MatrixExponential, scale: Numbers = 1.0) -> None:
        if not isinstance(law, BilateralPH | MatrixExponential):
            raise InputError(
                "law must be a BilateralPH or MatrixExponential. For PhaseType, use LogPH."
            )
        self.law = law
        self.scale = checks.positive("scale", scale)

    def support(self) -> tuple[Array, Array]:
        return self.scale * jnp.exp(self.law.support()[0]), jnp.array(jnp.inf)

    def _interior(self) -> Array:
        return 2 * self.scale

    def _tail_index(self) -> Array:
        law = self.law
        return law.right.chain.decay_rate() if isinstance(law, BilateralPH) else law._decay_rate()

    def _inner_log_prob(self, y: Array) -> Array:
        x = jnp.where(y > 0, y, self.scale)
        value = self.law._log_prob(jnp.log(x / self.scale)) - jnp.log(x)
        if not isinstance(self.law, BilateralPH):
            return value
        # Towards 0 the density is a power of y, whose exponent is the left decay rate less 1.
        return jnp.where(
            y > 0, value, jnp.where(self.law.left.chain.decay_rate() > 1, -jnp.inf, jnp.inf)
        )

    def _inner_log_tails(self, y: Array) -> Tails:
        return self.law._log_tails(jnp.log(y / self.scale))

    def _invert(self, log_cdf: Array, log_sf: Array) -> Array:
        return self.scale * jnp.exp(self.law._invert(log_cdf, log_sf))

    def _partial_moment(self, k: Array, lower: Array, upper: Array) -> Array:
        law = self.law
        ends = times(jnp.maximum(jnp.array([lower, upper]), 0.0), 1 / self.scale)
        if isinstance(law, MatrixExponential):
            return times(law._exponential_moment(k, *safe_log(ends)), self.scale**k)

        # Above the scale it is LogPH, and below it the reciprocal of LogPH.
        def side(chain: Chain, k: Array, ends: Array) -> Array:
            return law_of(chain, LogClock(jnp.ones(())))._partial_moment(k, *ends)

        inverses = jnp.where(ends > 0, 1 / jnp.where(ends > 0, ends, 1.0), jnp.inf)[::-1]
        above = side(law.right.chain, k, ends)
        below = side(law.left.chain, -k, inverses)
        return times(law.weight * above + (1 - law.weight) * below, self.scale**k)
