"""Laws from the ground up, conditioned on reaching the claims' lowest truncation point."""

from typing import TypeVar

import jax
import jax.numpy as jnp
from jax import Array

from phjax.distributions.combinators.transformed import Truncated
from phjax.distributions.core.base import Distribution, Tails
from phjax.distributions.core.law import Law
from phjax.distributions.core.ranges import assemble
from phjax.models.core.space import Entries, LawBuilder, Vector
from phjax.numerics.logspace import log1mexp

SomeLaw = TypeVar("SomeLaw", bound=Law)


def from_start(law: SomeLaw, start: Vector | None) -> SomeLaw | Truncated:
    """The law given that it reaches `start`, which is None where it always does."""
    return law if start is None else assemble(Truncated, law=law, lower=start, upper=None)


def unconditioned(law: SomeLaw) -> SomeLaw | Distribution:
    """The inverse of `from_start`."""
    return law.law if isinstance(law, Truncated) else law


class ConditionedBuilder(LawBuilder):
    """Another builder's laws, given that they reach `start`, which is None where they all do."""

    base: LawBuilder
    start: Vector | None

    def law(self, entries: Entries) -> Law:
        return from_start(self.base.law(entries), self.start)

    @property
    def builds_on_host(self) -> bool:
        return self.base.builds_on_host

    @property
    def has_users_code(self) -> bool:
        return self.base.has_users_code

    def widths(self, entries: Entries) -> Vector:
        return self.base.widths(entries)


class Reached(Distribution):
    """As `from_start`, for the fitters: each claim's chance of being seen is worked out once."""

    law: Distribution
    start: Array
    log_chance: Array

    def __init__(self, law: Distribution, start: Array) -> None:
        self.law = law
        self.start = start
        self.log_chance = law._log_tails(start)[1]

    def support(self) -> tuple[Array, Array]:
        return self.start, self.law.support()[1]

    def _tail_index(self) -> Array:
        return self.law._tail_index()

    def _log_seen(self) -> Array:
        return jax.lax.stop_gradient(self.log_chance)

    def _log_prob(self, y: Array) -> Array:
        return self.law._log_prob(y) - self.log_chance

    def _log_tails(self, y: Array) -> Tails:
        is_past = y > self.start
        log_sf = self.law._log_tails(jnp.where(is_past, y, self.start))[1] - self.log_chance
        is_past &= ~(log_sf >= 0)
        log_cdf = log1mexp(jnp.where(is_past, log_sf, -1.0))
        return jnp.where(is_past, log_cdf, -jnp.inf), jnp.where(is_past, log_sf, 0.0)

    def _log_tails_at(self, *points: Array) -> list[Tails]:
        return list(map(self._log_tails, points))
