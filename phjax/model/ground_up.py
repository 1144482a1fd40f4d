"""Extrapolating a fitted law below the point at which its claims were truncated."""

from typing import Any

import numpy as np

from phjax._numerics.chain import Chain
from phjax.distributions.base import Distribution
from phjax.distributions.clocks import RestartedClock
from phjax.distributions.families import law_of
from phjax.distributions.iph import IPH
from phjax.distributions.mixture import Mixture, WithAtoms
from phjax.distributions.transformed import Truncated

_MOST_JUMPS_BACK = 25  # further back in time than this, rounding decides the signs of α
_MOST_HAZARD = 30  # cumulative, below the start: some probability must be left above it


def ground_up(law: Distribution, start: float) -> Distribution:
    """A law from the ground up that equals `law` once it is conditioned on reaching `start`."""
    inner = law.law if isinstance(law, WithAtoms) else law
    whole, exact = _extended(inner, start)
    if whole is inner:
        return law
    if exact and inner is law:
        return whole
    below = float(whole.cdf(start))
    return Mixture([below, 1 - below], [Truncated(whole, None, start), law])


def _extended(law: Any, start: float) -> tuple[Distribution, bool]:
    """A law that reaches below the start, and whether it agrees with `law` above it."""
    if isinstance(law, Truncated):
        return law.law, True
    if type(law) is Mixture and isinstance(law.components[0], Truncated):
        parts = [part.law for part in law.components]  # pyright: ignore[reportAttributeAccessIssue]
        logs = np.log(law.weights) - np.array([part.log_sf(start) for part in parts])
        weights = np.exp(logs - logs.max())
        return Mixture(weights / weights.sum(), parts), True
    if not (isinstance(law, IPH) and isinstance(law.clock, RestartedClock)):
        return law, True
    from scipy.linalg import expm

    chain, clock = law.chain, law.clock.clock
    time = float(clock(law.clock.start))
    if time * float(chain.rates.max()) < _MOST_JUMPS_BACK:
        alpha = np.asarray(chain.alpha) @ expm(-np.asarray(chain.T) * time)
        if alpha.min() >= 0:
            return law_of(Chain(alpha / alpha.sum(), chain.jumps, chain.exits), clock), True
    # No start leads to the fitted α. One phase, with the hazard found at the start, goes below it.
    rate = max(float(chain.alpha @ chain.exits), float(chain.decay_rate()))
    rate = min(rate, _MOST_HAZARD / time)
    return law_of(Chain(np.ones(1), np.zeros((1, 1)), np.array([rate])), clock), False
