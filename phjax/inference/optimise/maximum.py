"""One fitter's climb from one start to a local maximum, as a pure function."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike

from phjax.inference.optimise.implicit import with_derivatives
from phjax.inference.optimise.loop import PATIENCE, Fitter, checked_start, is_flat, iterate
from phjax.inference.optimise.objective import Objective
from phjax.inference.optimise.problem import Problem
from phjax.numerics.tracing import is_traced
from phjax.runtime.fusing import Loop


class Maximum(NamedTuple):
    """The result of `maximise` or `search`.

    Attributes:
        theta: The last vector of parameters. `problem.law` gives its law.
        log_likelihood: The log-likelihood there, in the claims' unit.
        steps: The number of updates made.
        converged: Whether it stopped because no step gained and the gradient had vanished.
    """

    theta: Array
    log_likelihood: Array
    steps: Array
    converged: Array


@Loop
def _maximum(fitter: Fitter, objective: Objective, theta: Array, steps: Array) -> Maximum:
    state = iterate(fitter, objective, fitter.before(objective, theta), steps=steps)[0]
    state = fitter.settled(objective, state)
    converged = (state.stalled >= PATIENCE) & is_flat(state.at)
    return Maximum(state.theta, state.log_likelihood, state.steps, converged)


def maximise(
    fitter: Fitter, problem: Problem, theta: ArrayLike, max_steps: int | Array = 3000
) -> Maximum:
    """Take a fitter's steps until they gain nothing. It is pure, and runs under jit and vmap.

    It finds a local maximum. `search` and `phjax.fit` try many starts.

    Under `grad` or `jvp`, θ and the log-likelihood have the derivatives of the maximum itself, in
    the claims and fixed parameters. They are NaN unless it has converged and is well determined.

    Args:
        fitter: A fitter such as `EM()` or `Gradient(optax.adam(0.05))`.
        problem: The model and claims, from `phjax.prepare`.
        theta: Where to start, from `problem.init` or `problem.unconstrain`.
        max_steps: The most updates to make.

    Returns:
        A `Maximum`.
    """
    _, theta = checked_start(fitter, problem, theta)
    return with_derivatives(problem, _climbed, fitter, theta, jnp.asarray(max_steps, float))


def _climbed(problem: Problem, fitter: Fitter, theta: Array, steps: Array) -> Maximum:
    arguments = fitter, problem.objective, theta, steps
    can_fuse = not is_traced(arguments) and fitter.can_restart and problem.objective.is_small
    return _maximum.compiled(can_fuse)(*arguments)
