"""The builder of a matrix model's laws, with its E-step."""

from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from phjax._numerics.chain import Chain
from phjax.distributions.base import Distribution, assemble
from phjax.distributions.clocks import AdjustedClock, Clock, RestartedClock
from phjax.distributions.families import law_of
from phjax.distributions.scale_mixture import ScaleMixture
from phjax.model.components import from_start
from phjax.model.families import ClockForm
from phjax.model.gates import Experts, expected_choices, gates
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
        targets: What covariates act on, with a row of coefficients for each.
    """

    clocks: ClockForm | NestingForm
    stretch: Any
    start: Any
    ceiling: Any
    median: Any
    phases: int | None = eqx.field(static=True)
    is_users: bool = eqx.field(static=True)
    targets: tuple[str, ...] = eqx.field(static=True, default=())
    shape_place: int = eqx.field(static=True, default=0)  # among the clock's entries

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
        parameters, xp, logs = entries["clock"], namespace(entries["clock"]), {}
        if x is not None:
            logs = dict(
                zip(self.targets, entries["beta"].reshape(-1, x.shape[-1]) @ x.T, strict=True)
            )
        if "shape" in logs:
            parameters = (
                parameters + logs["shape"][..., None] * np.eye(parameters.size)[self.shape_place]
            )
        clock, rate = self.clocks(parameters)
        if "shift" in entries or logs or self.stretch is not None:
            one = xp.ones(())
            shift, stretch = xp.zeros(()), one if self.stretch is None else self.stretch
            if "shift" in entries:
                shift = xp.asarray(self.ceiling - self.median * xp.exp(entries["shift"][..., 0]))
            scale, speed = (jnp.exp(logs[k]) if k in logs else one for k in ("scale", "intensity"))
            clock = AdjustedClock(clock, shift, xp.asarray(stretch * scale), speed)
        if self.start is None or not clock.increasing:
            return clock, rate
        return RestartedClock(clock, self.start), rate

    def law(self, entries: Entries, x: Array | None = None) -> Distribution:
        has_gates = x is not None and "tally" in entries
        clock, rate = self.clock(entries, None if has_gates else x)
        chain = self.chain(entries, rate)
        if "mixing" in entries:
            shape = namespace(entries["mixing"]).exp(entries["mixing"][..., 0])
            return assemble(ScaleMixture, chain=chain, clock=clock, shape=shape)
        law = law_of(chain, clock)
        if has_gates and x is not None:
            law = assemble(Experts, law=law, starts=gates(entries, "alpha", x))
        return law if clock.increasing else from_start(law, self.start)

    def exposures(self, entries: Entries, gradient: Entries, n: Array) -> Entries:
        """Expected starts and times in each phase, over whole paths of seen and unseen claims.

        A move's count is its gradient plus rate × time. As many paths leave a phase as enter it,
        and that balance gives the times.
        """
        chain, slope = self.chain(entries), gradient["moves"]
        expected = expected_choices(chain.alpha, gradient["alpha"], gradient, n)
        starts = gradient["alpha"] + expected
        inflow = starts + slope[:, :-1].sum(0) - slope.sum(1)
        times = jnp.maximum(inflow @ chain.solve(jnp.eye(chain.phases)), 0.0)
        return {"alpha": expected, "moves": jnp.exp(entries["moves"]) * times[:, None]}
