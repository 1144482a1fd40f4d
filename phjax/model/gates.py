"""Covariates that choose a phase or a component, as the fitters see them.

"beta" has a row of coefficients for each choice but the first. "tally" is a block of fixed zeros
that multiply each claim's probabilities as exp(tally), so that its gradient counts the choices.
"""

from dataclasses import replace
from typing import ClassVar

import jax
import jax.numpy as jnp
from jax import Array

from phjax.distributions.base import Distribution, Tails, assemble
from phjax.distributions.families import law_of
from phjax.distributions.iph import IPH
from phjax.distributions.mixture import Mixture
from phjax.model.space import Entries


class Experts(Distribution):
    """A matrix law for each claim, which differ only in their rows of `starts`."""

    law: IPH
    starts: Array
    _ranks: ClassVar = {"starts": 1}

    def _each(self) -> Distribution:
        """Only the quick kernel takes a start for each point."""
        chain, clock = self.law.chain, self.law.clock
        if chain.quick:
            return law_of(replace(chain, alpha=self.starts), clock)
        laws = (law_of(replace(chain, alpha=row), clock) for row in jnp.eye(chain.phases))
        return assemble(Mixture, weights=self.starts, components=tuple(laws))

    def support(self) -> tuple[Array, Array]:
        return self.law.support()

    def _tail_index(self) -> Array:
        return self.law._tail_index()

    def _log_prob(self, y: Array) -> Array:
        return self._each()._log_prob(y)

    def _log_tails(self, y: Array) -> Tails:
        return self._each()._log_tails(y)


def gates(entries: Entries, name: str, x: Array) -> Array:
    """Each claim's probabilities, from the block of the reference risk's logits."""
    rows = jnp.pad(entries["beta"].reshape(-1, x.shape[-1]), [(1, 0), (0, 0)])
    logits = entries[name][:, None] + rows @ x.T
    return (jax.nn.softmax(logits, 0) * jnp.exp(entries["tally"])[:, None]).T


def expected_choices(reference: Array, slope: Array, gradient: Entries, n: Array) -> Array:
    """How many of n claims make each choice, before their amounts are seen.

    `slope` is the gradient in the logits. Claims that truncation hid count as the reference risk.
    """
    if "tally" not in gradient:
        return n * reference
    chosen = gradient["tally"] + (n - gradient["tally"].sum()) * reference
    return jnp.maximum(chosen - slope, 0.0)
