"""The usual phase-type laws, from their own parameters."""

from typing import Any

import jax.numpy as jnp
import numpy as np

from phjax._errors import InputError
from phjax.distributions import checks
from phjax.distributions.base import assemble
from phjax.distributions.chains import chain_from_rates
from phjax.distributions.checks import Numbers
from phjax.distributions.clocks import IdentityClock
from phjax.distributions.families import PhaseType

MAX_PHASES = 1000


def from_rates(alpha: Numbers, jumps: Numbers, exits: Numbers) -> PhaseType:
    """The phase-type law with these jump rates and exit rates, in place of a matrix T.

    On a stiff chain this keeps digits of the exit rates that T's diagonal would lose.

    Args:
        alpha: The probability of starting in each phase; they sum to 1.
        jumps: The rate from each phase to each other one: a square matrix with a zero diagonal.
        exits: The rate of absorption from each phase.
    """
    return assemble(PhaseType, chain=chain_from_rates(alpha, jumps, exits), clock=IdentityClock())


def _series(alpha: Any, rates: Any, onward: Any) -> PhaseType:
    """Phases in a row. `onward` is each one's chance of leading to the next."""
    xp = jnp if checks.is_traced(rates, onward) else np
    rates, onward = xp.asarray(rates), xp.asarray(onward)
    return from_rates(
        alpha, np.eye(rates.size, k=1) * (rates * onward)[:, None], rates * (1 - onward)
    )


def erlang_mixture(weights: Numbers, shapes: Numbers, rates: Numbers) -> PhaseType:
    """A mixture of Erlang laws, as a `PhaseType`.

    Args:
        weights: The probability of each component; they sum to 1.
        shapes: The whole number of phases in each component; 1,000 in all at most.
        rates: The rate of the phases, per unit of loss: one for all, or one for each component.
    """
    weights, rates = checks.probabilities("weights", weights), checks.positive("rates", rates)
    need = f"whole numbers of 1 or more, {MAX_PHASES:,} in all at most"
    whole = checks.checked(
        "shapes", shapes, lambda k: (k >= 1) & (k % 1 == 0) & (k.sum() <= MAX_PHASES), need
    )
    lengths = np.asarray(whole).astype(int).ravel()
    if weights.shape != lengths.shape or rates.shape not in ((), lengths.shape):
        raise InputError(
            "weights, shapes and rates differ in length. Give one of each for a component."
        )
    block = np.repeat(np.arange(lengths.size), lengths)
    first, last = np.diff(block, prepend=-1) > 0, np.diff(block, append=lengths.size) > 0
    return _series(
        weights[block] * first, jnp.broadcast_to(rates, lengths.shape)[block], 1.0 - last
    )


def erlang(shape: int, rate: Numbers) -> PhaseType:
    """The Erlang law, as a `PhaseType`: the sum of `shape` exponential times of this `rate`."""
    return erlang_mixture([1.0], [shape], rate)


def hyperexponential(weights: Numbers, rates: Numbers) -> PhaseType:
    """A mixture of exponential laws, as a `PhaseType`.

    Args:
        weights: The probability of each component; they sum to 1.
        rates: The rate of each component, which is one over its mean.
    """
    return erlang_mixture(weights, np.ones(checks.probabilities("weights", weights).size), rates)


def coxian(rates: Numbers, onward: Numbers) -> PhaseType:
    """The Coxian law, as a `PhaseType`: phases in a row, starting from the first.

    Args:
        rates: The rate of leaving each phase, per unit of loss.
        onward: For each phase but the last, the probability of going on to the next and not
            exiting.
    """
    rates = checks.positive("rates", rates)
    onward = checks.checked("onward", onward, lambda p: (p >= 0) & (p <= 1), "probabilities")
    if rates.ndim != 1 or onward.shape != (rates.size - 1,):
        raise InputError(
            f"There are {rates.size} rates. Give a vector of {rates.size - 1} for `onward`."
        )
    return _series(np.eye(rates.size)[0], rates, jnp.append(onward, 0.0))
