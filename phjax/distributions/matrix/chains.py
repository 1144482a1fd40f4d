"""Build and check a Markov chain from a user's α and T, or α and rates."""

import dataclasses

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from phjax._errors import InputError
from phjax.distributions.clocks import Clock
from phjax.distributions.core import checks
from phjax.distributions.core.batching import batch_shape
from phjax.distributions.core.checks import Numbers
from phjax.distributions.core.ranges import grown, with_odds_shifted
from phjax.numerics.chain import Chain
from phjax.numerics.short_axes import every, total
from phjax.numerics.tracing import Values

# A row sum this small beside the row's diagonal is rounding, not an exit rate.
_ROUNDING = 4e-16
# And one this far on the wrong side of 0 is a rounded printout of a row with no exit.
_SLACK = 1e-9
# A traced α whose sum is further than this from 1 makes the exit rates NaN.
_TRACED_SLACK = 1e-3


def chain_from_matrix(alpha: Numbers, T: Numbers) -> Chain:
    """The chain with sub-intensity matrix T. Leading axes are batch axes."""
    alpha = checks.probabilities("alpha", alpha)
    T = checks.finite("T", T)
    _check_shape("T", T.shape, alpha.shape[-1])
    if checks.is_traced(T):
        return chain_from_rates(alpha, *_traced_rates(T))
    matrix = np.asarray(T)
    jumps, exits, noise = _rates(matrix)
    _refuse_entry(
        (matrix >= 0) & np.eye(T.shape[-1], dtype=bool),
        matrix,
        "is on the diagonal, which holds minus the rate of leaving a phase. Make it negative.",
    )
    _refuse_entry(jumps < 0, matrix, "is the rate of a jump between phases. Make it 0 or more.")
    wrong = (exits < 0) & ~noise
    if wrong.any():
        raise InputError(
            f"Row {np.argwhere(wrong)[0][-1]} of T sums to {-exits[wrong][0]:g}, so its exit rate "
            "would be negative. Lower its diagonal entry until the row sums to 0 or less (and "
            "check that T is not transposed)."
        )
    return chain_from_rates(alpha, jumps, np.where(noise, 0.0, exits))


def _rates(T: Values) -> tuple[Values, Values, Values]:
    """The jumps and exits, and which exits are only rounding."""
    diagonal = np.eye(T.shape[-1])
    leaving, exits = -total(T * diagonal), -total(T)
    noise = (exits <= _ROUNDING * leaving) & (exits >= -_SLACK * leaving)
    return T * (1 - diagonal), exits, noise


# These two are programs because NumPyro first differentiates a model outside `jit`, where each
# operation would be compiled by itself.
@jax.jit
def _traced_rates(T: Array) -> tuple[Values, Values]:
    jumps, exits, noise = _rates(T)
    return jumps, exits - jax.lax.stop_gradient(noise * exits)


@jax.jit
def _spoilt_if_invalid(alpha: Array, jumps: Array, exits: Array) -> tuple[Array, Array]:
    valid = (alpha >= 0).all(-1) & (jnp.abs(alpha.sum(-1) - 1) < _TRACED_SLACK)
    valid = valid & every(every(jumps >= 0)) & every(exits >= 0)
    return jumps * (1 - np.eye(exits.shape[-1])), jnp.where(valid[..., None], exits, jnp.nan)


def chain_from_rates(alpha: Numbers, jumps: Numbers, exits: Numbers) -> Chain:
    """The chain with these jump and exit rates. Traced values that make no law make NaN."""
    alpha = checks.probabilities("alpha", alpha)
    jumps, exits = (
        checks.checked(
            name, rates, lambda x: np.isfinite(x) & (x >= 0), "finite rates of 0 or more"
        )
        for name, rates in (("jumps", jumps), ("exits", exits))
    )
    p = alpha.shape[-1]
    _check_shape("jumps", jumps.shape, p)
    if exits.shape[-1:] != (p,):
        raise InputError(f"exits has shape {exits.shape}. Give one rate for each of {p} phases.")
    batch_shape(Chain(alpha, jumps, exits))
    if checks.is_traced(alpha, jumps, exits):
        return Chain(alpha, *_spoilt_if_invalid(alpha, jumps, exits))
    moves = np.asarray(jumps)
    can_exit = np.asarray(exits) > 0
    if np.diagonal(moves, axis1=-2, axis2=-1).any():
        raise InputError("jumps has a rate on its diagonal. Set the diagonal to 0.")
    for _ in range(p):
        can_exit = can_exit | ((moves > 0) & can_exit[..., None, :]).any(-1)
    if not can_exit.all():
        raise InputError(
            f"From phase {np.argwhere(~can_exit)[0][-1]} the chain is never absorbed, so T makes "
            "no distribution. Give it, or a phase that it leads to, an exit (a row sum below 0)."
        )
    return Chain(alpha, jumps, exits)


def _check_shape(name: str, shape: tuple[int, ...], phases: int) -> None:
    if shape[-2:] != (phases, phases):
        raise InputError(
            f"{name} has shape {shape}, but alpha has {phases} phases. Give a {phases} by {phases} "
            "matrix."
        )


def _refuse_entry(bad: Values, matrix: Values, problem: str) -> None:
    if bad.any():
        where = ", ".join(str(i) for i in np.argwhere(bad)[0])
        raise InputError(f"T[{where}] = {matrix[bad][0]:g} {problem}")


def shifted_parts(chain: Chain, clock: Clock, name: str, shift: Array) -> tuple[Chain, Clock]:
    """A matrix law's chain and clock, under the effect of this name.

    "speed" gives the same law as "intensity", but leaves a batch with one T, which is faster.
    """
    if name == "start":
        return dataclasses.replace(chain, alpha=with_odds_shifted(chain.alpha, shift)), clock
    if name not in ("intensity", "tail_index"):
        return chain, clock._shifted(name, shift)
    jumps = grown(chain.jumps, shift[..., None, None])
    exits = grown(chain.exits, shift[..., None])
    return dataclasses.replace(chain, jumps=jumps, exits=exits), clock
