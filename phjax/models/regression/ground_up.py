"""Extrapolating a fitted law below the point at which its claims were truncated."""

import numpy as np
from jax import Array

from phjax.distributions.clocks import RestartedClock
from phjax.distributions.combinators.mixture import Mixture, WithAtoms
from phjax.distributions.combinators.transformed import Truncated
from phjax.distributions.core.base import Distribution
from phjax.distributions.core.batching import batch_shape, in_turn
from phjax.distributions.core.law import Law
from phjax.distributions.matrix.families import law_of
from phjax.distributions.matrix.iph import IPH
from phjax.models.core.conditioning import unconditioned
from phjax.models.core.space import simplex
from phjax.numerics.chain import Chain

_MOST_JUMPS_BACK = 25  # further back in time than this, rounding decides the signs of α
_MOST_HAZARD = 30  # cumulative, below the start: some probability must be left above it


def log_reaching(law: Law) -> Array | None:
    """The log chance of reaching its start, for a law that was built from the ground up."""
    inner = law.law if isinstance(law, WithAtoms) else law
    if not isinstance(inner, Truncated) or inner.lower is None:
        return None
    return inner.law.log_sf(inner.lower)


def ground_up(law: Distribution, start: float) -> Distribution:
    """A law from the ground up that equals `law` once it is conditioned on reaching `start`."""
    inner = law.law if isinstance(law, WithAtoms) else law
    if batch_shape(inner) and isinstance(inner, IPH) and isinstance(inner.clock, RestartedClock):
        return in_turn(lambda member: ground_up(member, start), law)
    whole, exact = _extended(inner, start)
    if whole is inner:
        return law
    if exact and inner is law:
        return whole
    below = np.asarray(whole.cdf(start))
    return Mixture(np.stack([below, 1 - below], -1), [Truncated(whole, None, start), law])


def _extended(law: Distribution, start: float) -> tuple[Distribution, bool]:
    """A law that reaches below the start, and whether it agrees with `law` above it."""
    if isinstance(law, Truncated):
        return law.law, True
    if type(law) is Mixture and isinstance(law.components[0], Truncated):
        parts = list(map(unconditioned, law.components))
        logs = np.log(law.weights) - np.stack([part.log_sf(start) for part in parts], -1)
        return Mixture(simplex(np.asarray(logs)), parts), True
    if not (isinstance(law, IPH) and isinstance(law.clock, RestartedClock)):
        return law, True
    from scipy.linalg import expm

    chain = law.chain
    clock = law.clock.clock
    time = float(clock(law.clock.start))
    if time * float(chain.rates.max()) < _MOST_JUMPS_BACK:
        alpha = np.asarray(chain.alpha) @ expm(-np.asarray(chain.T) * time)
        if alpha.min() >= 0:
            return law_of(Chain(alpha / alpha.sum(), chain.jumps, chain.exits), clock), True
    # No start leads to the fitted α. One phase, with the hazard found at the start, goes below it.
    rate = max(float(chain.alpha @ chain.exits), float(chain.decay_rate()))
    rate = min(rate, _MOST_HAZARD / time)
    return law_of(Chain(np.ones(1), np.zeros((1, 1)), np.array([rate])), clock), False
