"""One margin of a law with a shared scale, given bounds or values for the others."""

from typing import TYPE_CHECKING, ClassVar

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jax import Array

from phjax.data.joint import Box
from phjax.distributions.core.base import Distribution, Tails
from phjax.distributions.joint.boxes import log_box
from phjax.distributions.matrix.scale_mixture import power_of
from phjax.numerics.chain import Chain, over_starts
from phjax.numerics.logspace import log1mexp

if TYPE_CHECKING:
    from phjax.distributions.joint.shared_start import JointPH


class Conditional(Distribution):
    """Margin `index`, if each other exceeds its entry of `lower`, or equals it if `exact`."""

    joint: "JointPH"
    lower: Array
    exact: tuple[bool, ...] = eqx.field(static=True)
    index: int = eqx.field(static=True)
    _ranks: ClassVar = {"lower": 1}

    def _log_given(self, y: Array, exact: bool) -> Array:
        """The conditional log density at y, or log survival."""
        is_wanted = np.arange(len(self.exact)) == self.index
        # The last row is the condition alone.
        ends = jnp.where(is_wanted, jnp.append(y.ravel(), -jnp.inf)[:, None], self.lower)
        flags = np.vstack(
            [np.tile(np.where(is_wanted, exact, self.exact), (y.size, 1)), self.exact]
        )
        logs = log_box(self.joint, Box(ends, None, flags))
        return (logs[:-1] - logs[-1]).reshape(y.shape)

    def support(self) -> tuple[Array, Array]:
        return self.joint.clocks[self.index].support()

    def _atoms(self) -> tuple[Array, Array]:
        if self.joint.zeros[self.index] is None:
            return super()._atoms()
        start = jnp.asarray(self.support()[0])[None]
        return start, jnp.exp(self._log_given(start, True))

    def _log_prob(self, y: Array) -> Array:
        return self._log_given(y, True)

    def _log_tails(self, y: Array) -> Tails:
        above = jnp.minimum(self._log_given(y, False), 0.0)
        return log1mexp(above), above

    def _tail_index(self) -> Array:
        """The margin is large when the shared scale g is small, which has a chance like g^shape.

        Each amount that is known exactly multiplies that chance by g^n, where n is the fewest
        phases that its chain can pass. The start with the least total power sets the tail.
        """
        law = self.joint
        powers = jnp.where(law.alpha > 0, 0.0, jnp.inf)
        for j, (chain, clock, zeros) in enumerate(
            zip(law.chains, law.clocks, law.zeros, strict=True)
        ):
            start = clock.support()[0]
            zeros = 0.0 if zeros is None else zeros
            is_positive = (j == self.index) | (self.lower[j] > start)
            is_positive |= (self.lower[j] == start) & (not self.exact[j])
            passed = over_starts(Chain.shortest_path, chain) * self.exact[j]
            powers += jnp.where(is_positive, jnp.where(zeros < 1, passed, jnp.inf), 0.0)
            powers += jnp.where(self.exact[j] & ~is_positive & (zeros == 0), jnp.inf, 0.0)
        return power_of(law.clocks[self.index]) * (powers.min() + jnp.asarray(law.shape))
