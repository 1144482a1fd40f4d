"""The builder of a regression's laws: shifted from the ground up, and then conditioned."""

import dataclasses
from typing import cast

import equinox as eqx
import jax.numpy as jnp
from jax import Array

from phjax.distributions.core.base import Distribution
from phjax.distributions.core.compiled import with_quick_chains
from phjax.distributions.core.law import Law
from phjax.models.core.conditioning import ConditionedBuilder, Reached
from phjax.models.core.effects import Effects
from phjax.models.core.gates import gates
from phjax.models.core.space import Entries, Vector


class RegressionBuilder(ConditionedBuilder):
    """Its entries are the base's, with "beta" for covariates and "offsets" for groups."""

    sizes: Vector | None  # the claims in each group
    effects: Effects = eqx.field(static=True)
    takes_rows: bool = eqx.field(static=True)

    @property
    def broadcasts(self) -> bool:
        return self.takes_rows

    def trimmed(self, phases: int) -> "RegressionBuilder":
        if self.effects.is_gate:  # it has a choice for each spare phase too
            return self
        return dataclasses.replace(self, base=self.base.trimmed(phases))

    def law_at(self, entries: Entries, x: Array, quick: bool) -> Law:
        if self.effects.is_gate:
            law = self.base.law(entries | {"chosen": gates(entries, x)})
        else:
            law = self.base.law(entries)
            none = jnp.zeros(0)
            beta, offsets = (entries.get(name, none).ravel() for name in ("beta", "offsets"))
            for name, shift in self.effects.shifts(beta, offsets, x):
                law = self.base.shifted(law, name, jnp.asarray(shift))
        if self.start is None:
            return law
        law = with_quick_chains(cast(Distribution, law), quick)
        return Reached(law, jnp.broadcast_to(self.start, x.shape[:-1]))

    def exposures(self, entries: Entries, gradient: Entries, n: Array) -> Entries:
        known = self.base.exposures(entries, gradient, n)
        if "rate" in known:  # the information in a count grows with its size
            known["beta"] = known["rate"]
        return known if self.sizes is None else known | {"offsets": 2 * self.sizes}
