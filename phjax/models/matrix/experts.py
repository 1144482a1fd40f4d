"""Matrix laws whose covariates choose the starting phase, as the fitters see them."""

from dataclasses import replace
from typing import ClassVar

import jax.numpy as jnp
from jax import Array

from phjax.distributions.combinators.mixture import Mixture
from phjax.distributions.core.base import Distribution, Tails
from phjax.distributions.core.ranges import assemble
from phjax.distributions.matrix.families import law_of
from phjax.distributions.matrix.iph import IPH


class Experts(Distribution):
    """A matrix law for each claim, which differ only in their rows of `starts`."""

    law: IPH
    starts: Array
    _ranks: ClassVar = {"starts": 1}

    def _each(self) -> Distribution:
        """Only the quick kernel takes a start for each point."""
        chain = self.law.chain
        clock = self.law.clock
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
