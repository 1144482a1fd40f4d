"""The compiled side of a matrix model, with its E-step."""

from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
from jax import Array

from phjax._numerics.chain import Chain
from phjax.distributions.base import Distribution, assemble
from phjax.distributions.clocks import AdjustedClock, Clock, RestartedClock
from phjax.distributions.iph import IPH
from phjax.model.components import from_start
from phjax.model.families import Maker
from phjax.model.space import Entries, Form


class ChainForm(Form):
    """An IPH law given that it reaches `start`; None where that needs no conditioning.

    On an increasing clock the conditional law is again IPH, and its own α is what is fitted.
    A shift is `first` − exp(entry), below the smallest claim. Covariates act on `effect`.
    """

    maker: Maker
    start: Any
    first: Any
    effect: str | None = eqx.field(static=True, default=None)

    @property
    def has_users_code(self) -> bool:
        return self.maker.has_users_code

    def chain(self, entries: Entries) -> Chain:
        moves = jnp.exp(entries["moves"])
        # Spare phases leave at the fastest rate, so they change neither the ladder nor its scale.
        totals = jax.lax.stop_gradient(moves.sum(1))
        exits = jnp.where(totals > 0, moves[:, -1], totals.max())
        return Chain(jax.nn.softmax(entries["alpha"]), moves[:, :-1], exits)

    def clock(self, entries: Entries, x: Array | None = None) -> Clock:
        clock = self.maker(entries["clock"])
        if "shift" in entries or self.effect:
            one = jnp.ones(())
            shift = self.first - jnp.exp(entries["shift"][0]) if "shift" in entries else 0 * one
            factor = one if x is None else jnp.exp(x @ entries["beta"])
            factors = (factor, one) if self.effect == "scale" else (one, factor)
            clock = AdjustedClock(clock, shift, *factors)
        if self.start is None or not clock.increasing:
            return clock
        return RestartedClock(clock, self.start)

    def law(self, entries: Entries, x: Array | None = None) -> Distribution:
        law = assemble(IPH, chain=self.chain(entries), clock=self.clock(entries, x))
        if self.start is None or law.clock.increasing:
            return law
        return from_start(law, self.start)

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
