"""The law of a risk, from that of the reference risk and a regression's coefficients."""

import dataclasses
from types import ModuleType
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from phjax._errors import InputError
from phjax._numerics.chain import Chain
from phjax._numerics.logspace import TINY
from phjax.data.columns import Covariates
from phjax.distributions.base import Distribution, assemble
from phjax.distributions.checks import is_traced
from phjax.distributions.clocks import AdjustedClock, Clock, RestartedClock
from phjax.distributions.iph import IPH
from phjax.distributions.mixture import Mixture
from phjax.distributions.scale_mixture import ScaleMixture
from phjax.model.design import GATES, Design
from phjax.model.space import Vector, namespace


def predicted(
    law: Distribution, design: Design | None, coefficients: Any, covariates: Covariates
) -> Distribution:
    """The law of risks with these covariates, from that of the reference risk."""
    if design is None:
        raise InputError("This model has no covariates. Use its distribution as it is.")
    return with_effects(
        law, design.effect, coefficients, design.matrix(covariates) * design.spreads
    )


def with_effects(
    law: Distribution,
    effect: str,
    coefficients: Vector,
    columns: Vector,
    shares: Vector | None = None,
) -> Distribution:
    """The law of a risk. Rows of `columns`, or leading axes of draws, make a batch.

    With `shares`, for gates alone, the rows' laws are mixed into one.
    """
    xp: ModuleType = jnp if is_traced(law, coefficients, columns) else np
    rows = xp.reshape(coefficients, (*coefficients.shape[:-1], -1, columns.shape[-1]))
    logs = xp.einsum("...tm,...m->...t", rows if shares is None else rows[..., None, :, :], columns)
    law = law if xp is jnp else jax.device_get(law)
    kinds = Mixture if effect == "weights" else IPH | ScaleMixture

    def adjusted(node: Any) -> Any:
        if not isinstance(node, kinds):
            return node
        if isinstance(node, Mixture):
            weights = _gated(node.weights, logs, shares)
            return assemble(Mixture, weights=weights, components=node.components)
        if effect in GATES:
            chain = dataclasses.replace(node.chain, alpha=_gated(node.alpha, logs, shares))
            return assemble(type(node), chain=chain, clock=node.clock)
        targets = enumerate(effect.split("+"))
        return _on_chain_and_clock(node, {k: xp.asarray(xp.exp(logs[..., i])) for i, k in targets})

    return jax.tree.map(adjusted, law, is_leaf=lambda node: isinstance(node, kinds))


def _gated(reference: Vector, logs: Vector, shares: Vector | None) -> Vector:
    """The probabilities, with their odds against the first multiplied by exp(logs)."""
    xp = namespace(logs)
    logs = xp.concatenate([xp.zeros((*logs.shape[:-1], 1)), logs], -1)
    reference = reference if shares is None else reference[..., None, :]
    odds = reference * xp.exp(logs - logs.max(-1, keepdims=True)) + TINY
    chances = odds / odds.sum(-1, keepdims=True)
    return chances if shares is None else shares @ chances


def _on_chain_and_clock(law: IPH | ScaleMixture, factors: dict[str, Any]) -> Distribution:
    chain, clock = law.chain, law.clock
    if (speed := factors.get("intensity")) is not None:
        chain = Chain(
            chain.alpha, chain.jumps * speed[..., None, None], chain.exits * speed[..., None]
        )
    if "shape" in factors:
        clock = _reshaped(clock, factors["shape"])
    if "scale" in factors:
        clock = _stretched(clock, factors["scale"])
    if isinstance(law, ScaleMixture):
        return assemble(ScaleMixture, chain=chain, clock=clock, shape=law.shape)
    return assemble(IPH if "scale" in factors else type(law), chain=chain, clock=clock)


def _reshaped(clock: Any, factor: Vector) -> Clock:
    if isinstance(clock, RestartedClock | AdjustedClock):
        return dataclasses.replace(clock, clock=_reshaped(clock.clock, factor))
    return dataclasses.replace(clock, shape=clock.shape * factor)


def _stretched(clock: Clock, factor: Vector) -> Clock:
    if isinstance(clock, RestartedClock):
        return RestartedClock(_stretched(clock.clock, factor), clock.start)
    if isinstance(clock, AdjustedClock):
        return AdjustedClock(clock.clock, clock.shift, factor, clock.speed)
    return AdjustedClock(clock, 0 * factor, factor, namespace(factor).ones_like(factor))
