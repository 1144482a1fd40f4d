"""Build and check a Markov chain from a user's α and T, or α and rates."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from phjax._errors import InputError
from phjax._numerics.chain import Chain
from phjax.distributions import checks

# A row sum this small beside the row's diagonal is rounding, not an exit rate.
_ROUNDING = 4e-16
# And one this far on the wrong side of 0 is a rounded printout of a row with no exit.
_SLACK = 1e-9
# A traced α whose sum is further than this from 1 makes the exit rates NaN.
_TRACED_SLACK = 1e-3


def chain_from_matrix(alpha: Any, T: Any) -> Chain:
    """The chain with sub-intensity matrix T. Leading axes are batch axes."""
    alpha, T = checks.probabilities("alpha", alpha), checks.finite("T", T)
    _check_shape("T", T.shape, alpha.shape[-1])
    xp = jnp if checks.is_traced(T) else np
    matrix = xp.asarray(T)
    rates = -xp.diagonal(matrix, axis1=-2, axis2=-1)
    jumps, exits = matrix * (1 - np.eye(T.shape[-1])), -matrix.sum(-1)
    noise = (exits <= _ROUNDING * rates) & (exits >= -_SLACK * rates)
    if xp is jnp:
        return chain_from_rates(alpha, jumps, exits - jax.lax.stop_gradient(noise * exits))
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


def chain_from_rates(alpha: Any, jumps: Any, exits: Any) -> Chain:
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
    if checks.is_traced(alpha, jumps, exits):
        valid = (alpha >= 0).all(-1) & (jnp.abs(alpha.sum(-1) - 1) < _TRACED_SLACK)
        valid &= (jumps >= 0).all((-2, -1)) & (exits >= 0).all(-1)
        return Chain(alpha, jumps * (1 - np.eye(p)), jnp.where(valid[..., None], exits, jnp.nan))
    moves, can_exit = np.asarray(jumps), np.asarray(exits) > 0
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


def _refuse_entry(bad: Any, matrix: Any, problem: str) -> None:
    if bad.any():
        where = ", ".join(str(i) for i in np.argwhere(bad)[0])
        raise InputError(f"T[{where}] = {matrix[bad][0]:g} {problem}")
