"""The usual phase-type laws, from their own parameters."""

import jax.numpy as jnp
import numpy as np

from phjax._errors import InputError
from phjax.distributions.clocks import IdentityClock
from phjax.distributions.core import checks
from phjax.distributions.core.batching import broadcast
from phjax.distributions.core.checks import Numbers
from phjax.distributions.core.ranges import assemble
from phjax.distributions.matrix.chains import chain_from_rates
from phjax.distributions.matrix.families import PhaseType
from phjax.numerics.tracing import Values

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


def _series(alpha: Values, rates: Values, onward: Values) -> PhaseType:
    """Phases in a row. `onward` is each one's chance of leading to the next."""
    xp = jnp if checks.is_traced(rates, onward) else np
    rates = xp.asarray(rates)
    onward = xp.asarray(onward)
    broadcast(rates.shape[:-1], onward.shape[:-1])
    jumps = np.eye(rates.shape[-1], k=1) * (rates * onward)[..., None]
    return from_rates(alpha, jumps, rates * (1 - onward))


def erlang_mixture(weights: Numbers, shapes: Numbers, rates: Numbers) -> PhaseType:
    """A mixture of Erlang laws, as a `PhaseType`.

    Args:
        weights: The probability of each component; they sum to 1.
        shapes: The whole number of phases in each component; 1,000 in all at most.
        rates: The rate of the phases, per unit of loss: one for all, or one for each component.
    """
    weights = checks.probabilities("weights", weights)
    rates = checks.positive("rates", rates)
    need = f"whole numbers of 1 or more, {MAX_PHASES:,} in all at most"
    whole = checks.checked(
        "shapes", shapes, lambda k: (k >= 1) & (k % 1 == 0) & (k.sum() <= MAX_PHASES), need
    )
    lengths = np.asarray(whole).astype(int).ravel()
    if weights.shape[-1:] != lengths.shape or rates.shape[-1:] not in ((), (1,), lengths.shape):
        raise InputError(
            "weights, shapes and rates differ in length. Give one of each for a component, on the "
            "last axis. The laws of a batch share their shapes."
        )
    block = np.repeat(np.arange(lengths.size), lengths)
    first = np.diff(block, prepend=-1) > 0
    last = np.diff(block, append=lengths.size) > 0
    rates = jnp.broadcast_to(rates, rates.shape[:-1] + lengths.shape)
    return _series(weights[..., block] * first, rates[..., block], 1.0 - last)


def erlang(shape: int, rate: Numbers) -> PhaseType:
    """The Erlang law, as a `PhaseType`: the sum of `shape` exponential times of this `rate`."""
    rates = checks.positive("rates", rate)
    return erlang_mixture([1.0], [shape], rates if rates.shape in ((), (1,)) else rates[..., None])


def hyperexponential(weights: Numbers, rates: Numbers) -> PhaseType:
    """A mixture of exponential laws, as a `PhaseType`.

    Args:
        weights: The probability of each component; they sum to 1.
        rates: The rate of each component, which is one over its mean.
    """
    count = checks.probabilities("weights", weights).shape[-1]
    return erlang_mixture(weights, np.ones(count), rates)


def coxian(rates: Numbers, onward: Numbers) -> PhaseType:
    """The Coxian law, as a `PhaseType`: phases in a row, starting from the first.

    Args:
        rates: The rate of leaving each phase, per unit of loss.
        onward: For each phase but the last, the probability of going on to the next and not
            exiting.
    """
    rates = checks.positive("rates", rates)
    onward = checks.checked("onward", onward, lambda p: (p >= 0) & (p <= 1), "probabilities")
    count = rates.shape[-1] if rates.ndim else 1
    if not rates.ndim or onward.shape[-1:] != (count - 1,):
        raise InputError(f"There are {count} rates. Give a vector of {count - 1} for `onward`.")
    onward = jnp.concatenate([onward, jnp.zeros((*onward.shape[:-1], 1))], -1)
    return _series(np.eye(count)[0], rates, onward)
