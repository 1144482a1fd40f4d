"""The builder of a matrix model's laws, with its E-step."""

from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
from jax import Array

from phjax._numerics.chain import Chain
from phjax.distributions.base import Distribution
from phjax.distributions.clocks import AdjustedClock, Clock, RestartedClock
from phjax.distributions.families import law_of
from phjax.model.components import from_start
from phjax.model.families import ClockForm
from phjax.model.nesting import NestingForm
from phjax.model.space import Entries, Form, namespace
from phjax.model.structures import rates_of


class ChainForm(Form):
    """An IPH law given that it reaches `start`; None where that needs no conditioning.

    On an increasing clock the conditional law is again IPH, and its own α is what is fitted.

    Attributes:
        stretch: What turns the clock's unit into the law's, if they differ.
        ceiling, median: A shift is ceiling − median·exp(entry), below the smallest claim.
        phases: None keeps the spare phases, which let models share a program.
        effect: What covariates act on.
    """

    clocks: ClockForm | NestingForm
    stretch: Any
    start: Any
    ceiling: Any
    median: Any
    phases: int | None = eqx.field(static=True)
    is_users: bool = eqx.field(static=True)
    effect: str | None = eqx.field(static=True, default=None)

    @property
    def has_users_code(self) -> bool:
        return self.is_users

    def chain(self, entries: Entries, rate: Any = 1.0) -> Chain:
        alpha, moves, _ = rates_of(entries, self.phases or entries["alpha"].shape[-1])
        moves = moves * namespace(moves).asarray(rate)[..., None, None]
        exits = moves[..., -1]
        if self.phases is None:
            # Spare phases leave at the fastest rate, so they leave the ladder and its scale alone.
            totals = jax.lax.stop_gradient(moves.sum(1))
            exits = jnp.where(totals > 0, exits, totals.max())
        return Chain(alpha, moves[..., :-1], exits)

    def clock(self, entries: Entries, x: Array | None = None) -> tuple[Clock, Any]:
        """The clock, and what the chain's rates are multiplied by."""
        (clock, rate), xp = self.clocks(entries["clock"]), namespace(entries["clock"])
        if "shift" in entries or x is not None or self.stretch is not None:
            one = xp.ones(())
            shift, stretch = xp.zeros(()), one if self.stretch is None else self.stretch
            if "shift" in entries:
                shift = xp.asarray(self.ceiling - self.median * xp.exp(entries["shift"][..., 0]))
            factor = one if x is None else jnp.exp(x @ entries["beta"])
            factors = (stretch * factor, one) if self.effect == "scale" else (stretch, factor)
            clock = AdjustedClock(clock, shift, *map(xp.asarray, factors))
        if self.start is None or not clock.increasing:
            return clock, rate
        return RestartedClock(clock, self.start), rate

    def law(self, entries: Entries, x: Array | None = None) -> Distribution:
        clock, rate = self.clock(entries, x)
        law = law_of(self.chain(entries, rate), clock)
        return law if clock.increasing else from_start(law, self.start)

    def exposures(self, entries: Entries, gradient: Entries, n: Array) -> Entries:
        """Expected starts and times in each phase, over whole paths of seen and unseen claims.

        A move's count is its gradient plus rate × time. As many paths leave a phase as enter it,
        and that balance gives the times.
        """
        chain, slope = self.chain(entries), gradient["moves"]
        starts = gradient["alpha"] + n * chain.alpha
        inflow = starts + slope[:, :-1].sum(0) - slope.sum(1)
        times = jnp.maximum(inflow @ chain.solve(jnp.eye(chain.phases)), 0.0)
        return {"alpha": n * chain.alpha, "moves": jnp.exp(entries["moves"]) * times[:, None]}
