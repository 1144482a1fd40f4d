"""The builder of a matrix model's laws, with its E-step."""

import dataclasses

import equinox as eqx
import jax
import jax.numpy as jnp
from jax import Array

from phjax.distributions.clocks import AdjustedClock, Clock, RestartedClock
from phjax.distributions.core.base import Distribution
from phjax.distributions.core.law import Law
from phjax.distributions.core.ranges import assemble
from phjax.distributions.matrix.families import law_of
from phjax.distributions.matrix.scale_mixture import ScaleMixture
from phjax.models.core.conditioning import from_start
from phjax.models.core.gates import expected_choices
from phjax.models.core.space import Entries, LawBuilder, Vector
from phjax.models.matrix.experts import Experts
from phjax.models.matrix.families import Clocks
from phjax.models.matrix.nesting import NestingBuilder
from phjax.models.matrix.slopes import SlopesBuilder
from phjax.models.matrix.structures import rates_of
from phjax.numerics.chain import Chain
from phjax.numerics.tracing import namespace


class ChainBuilder(LawBuilder):
    """An IPH law given that it reaches `start`; None where that needs no conditioning.

    On an increasing clock the conditional law is again IPH, and its own α is what is fitted.

    Attributes:
        stretch: What turns the clock's unit into the law's, if they differ.
        ceiling, median: A shift is ceiling − median·exp(entry), below the smallest claim.
        phases: None keeps the spare phases, which let models share a program.
        room: The most phases to keep, spare ones included.
    """

    clocks: Clocks | NestingBuilder
    stretch: Vector | None
    start: Vector | None
    ceiling: Vector
    median: Vector
    phases: int | None = eqx.field(static=True)
    is_users: bool = eqx.field(static=True)
    room: int | None = eqx.field(static=True, default=None)

    @property
    def builds_on_host(self) -> bool:
        return True

    @property
    def has_users_code(self) -> bool:
        return self.is_users

    def trimmed(self, phases: int) -> "ChainBuilder":
        return dataclasses.replace(self, room=phases)

    def chain(self, entries: Entries, rate: Vector | float = 1.0) -> Chain:
        phases = self.phases or entries["alpha"].shape[-1]
        alpha, moves, _ = rates_of(entries, min(phases, self.room or phases))
        moves = moves * namespace(moves).asarray(rate)[..., None, None]
        exits = moves[..., -1]
        if self.phases is None:
            # Spare phases leave at the fastest rate, so they leave the ladder and its scale alone.
            totals = jax.lax.stop_gradient(moves.sum(1))
            exits = jnp.where(totals > 0, exits, totals.max())
        return Chain(alpha, moves[..., :-1], exits)

    def clock(self, entries: Entries) -> tuple[Clock, Vector | float]:
        """The clock, and what the chain's rates are multiplied by."""
        clock, rate = self.clocks(entries["clock"])
        if "shift" in entries or self.stretch is not None:
            xp = namespace(entries["clock"])
            shift = xp.zeros(())
            one = xp.ones(())
            if "shift" in entries:
                shift = xp.asarray(self.ceiling - self.median * xp.exp(entries["shift"][..., 0]))
            clock = AdjustedClock(clock, shift, one if self.stretch is None else self.stretch, one)
        if self.start is None or not clock.increasing:
            return clock, rate
        return RestartedClock(clock, self.start), rate

    def shifted(self, law: Law, name: str, shift: Array) -> Law:
        """Rates are multiplied through the clock's speed, so that all claims share one T."""
        has_own_index = isinstance(law, ScaleMixture)
        is_speed = name == "intensity" or (name == "tail_index" and not has_own_index)
        return super().shifted(law, "speed" if is_speed else name, shift)

    def law(self, entries: Entries) -> Distribution:
        clock, rate = self.clock(entries)
        chain = self.chain(entries, rate)
        if "mixing" in entries:
            shape = namespace(entries["mixing"]).exp(entries["mixing"][..., 0])
            return assemble(ScaleMixture, chain=chain, clock=clock, shape=shape)
        law = law_of(chain, clock)
        if "chosen" in entries:
            law = assemble(Experts, law=law, starts=entries["chosen"])
        return law if clock.increasing else from_start(law, self.start)

    def exposures(self, entries: Entries, gradient: Entries, n: Array) -> Entries:
        """Expected starts and times in each phase, over whole paths of seen and unseen claims.

        A move's count is its gradient plus rate × time. As many paths leave a phase as enter it,
        and that balance gives the times.
        """
        chain = dataclasses.replace(self, room=None).chain(entries)
        slope = gradient["moves"]
        expected = expected_choices(chain.alpha, gradient["alpha"], gradient, n)
        starts = gradient["alpha"] + expected
        inflow = starts + slope[:, :-1].sum(0) - slope.sum(1)
        times = jnp.maximum(inflow @ chain.solve(jnp.eye(chain.phases)), 0.0)
        known = {"alpha": expected, "moves": jnp.exp(entries["moves"]) * times[:, None]}
        if isinstance(self.clocks, SlopesBuilder):  # a slope rests on its own piece's claims
            known["clock"] = 2 * n * self.clocks.shares
        return known
