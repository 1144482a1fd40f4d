"""The derivatives of an optimum in all that its problem holds, by the implicit function theorem.

At an optimum the gradient g vanishes, so dθ = A⁻¹·dg, where A is minus the Hessian. But A is always
singular, since a constant can be added to the logits. It is nearly so too where a probability has
gone to 0, or a rate belongs to a phase that no claim visits. Along those directions the law stands
still, and so they are left out of the inverse. If the likelihood is flat along one that does move
the law, the optimum has no derivative that can be trusted, and it is NaN.
"""

import math
from collections.abc import Callable
from typing import TYPE_CHECKING, NamedTuple, NoReturn

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.custom_derivatives import SymbolicZero

from phjax._errors import InputError
from phjax.inference.optimise.problem import Problem
from phjax.numerics.tracing import Leaf, PyTree, is_traced
from phjax.runtime.programs import cached_jit

if TYPE_CHECKING:
    from phjax.inference.optimise.maximum import Maximum

_FLAT = 1e-3  # a curvature of the log-likelihood in θ, below which a direction may be left out
# Along a direction, the claims' squared scores add up to about the curvature. On the way to a
# boundary they vanish as its square. Leaving the direction out costs about their ratio in accuracy.
_STILL = 1e-4
_ROUNDING = 1e-18  # squared scores, as a share of the greatest curvature, that are as good as 0
_PROBE = 1e-5  # the step in θ of the difference that checks the Hessian
_AGREEMENT = 3e-3  # what their discrepancy may do to a derivative, as a share of it
_NEWTON_STEPS = 16
_ARRIVED = 1e-6  # a Newton step in θ that counts as none
_SAME_OPTIMUM = -1e-6, 1e-2  # what those steps may gain, if the fitter had found this optimum


def with_derivatives(
    problem: Problem, find: Callable[..., "Maximum"], *arguments: PyTree
) -> "Maximum":
    """What `find(problem, *arguments)` returns, with the derivatives of the optimum itself.

    `find` is not differentiated, so it must close over nothing that is. The `arguments`, such as a
    start, do not move an optimum. Where traced claims are not allowed, the result is NaN.
    """
    if not is_traced(problem, arguments):
        return _unless_refused(problem, find(problem, *arguments))
    held = jax.tree.map(_held, (problem, *arguments))
    best = _unless_refused(problem, find(*held))
    theta, log_likelihood = _optimum((problem, arguments), jax.tree.map(_held, best))
    return best._replace(theta=theta, log_likelihood=log_likelihood)


def _held(leaf: Leaf) -> Leaf:
    return jax.lax.stop_gradient(leaf) if is_traced(leaf) else leaf


def _unless_refused(problem: Problem, best: "Maximum") -> "Maximum":
    jacobian = _held(problem.objective.blocks.jacobian)  # NaN where the claims are not allowed
    if not (is_traced(jacobian) or math.isnan(jacobian)):
        return best
    is_refused = jnp.isnan(jacobian)
    return best._replace(
        theta=jnp.where(is_refused, jnp.nan, best.theta),
        log_likelihood=jnp.where(is_refused, jnp.nan, best.log_likelihood),
        converged=best.converged & ~is_refused,
    )


class _Newton(NamedTuple):
    """What the fitters maximise, about one θ.

    Attributes:
        inverse: Of minus the Hessian, along the directions that are not left out.
        is_peak: Whether that Hessian can be trusted, and curves downwards along all of those.
    """

    theta: Array
    log_likelihood: Array
    inverse: Array
    step: Array
    is_peak: Array

    @property
    def has_arrived(self) -> Array:
        return jnp.abs(self.step).max() < _ARRIVED


def _newton(problem: Problem, theta: Array) -> _Newton:
    weights = {kind: points.weight for kind, points in problem._terms.items()}

    def log_likelihood(theta: Array, weights: dict[str, Array]) -> Array:
        return problem._reweighted(weights).log_likelihood(theta)

    # The gradient in the weights is each term's log-likelihood, whose slope in θ is its score.
    def slopes(theta: Array) -> PyTree:
        return jax.value_and_grad(log_likelihood, (0, 1))(theta, weights)

    def along(row: tuple[Array, Array]) -> PyTree:
        offset, direction = row
        (value, (gradient, _)), (_, changes) = jax.jvp(slopes, (theta + offset,), (direction,))
        return value, gradient, *changes

    # One row for each place of θ, and two more for a difference, all by one piece of code.
    size = theta.size
    probe = np.linspace(0.5, 1.0, size) * (-1) ** np.arange(size)
    offsets = _PROBE * np.vstack([np.zeros((size, size)), probe, -probe])
    values, gradients, hessian, scores = jax.lax.map(along, (offsets, np.eye(size + 2, size)))
    hessian = hessian[:size]
    penalty = problem.objective.penalty
    curvatures, directions = jnp.linalg.eigh(jax.hessian(penalty)(theta) - hessian)
    sizes = jnp.abs(curvatures)
    motions = sum((directions.T @ scores[k][:size]) ** 2 @ jnp.abs(w) for k, w in weights.items())
    is_left_out = (sizes < _FLAT) & (motions <= _STILL * sizes + _ROUNDING * sizes.max())
    inverse = directions * jnp.where(is_left_out, 0.0, 1 / sizes) @ directions.T
    # Rounding spoils second derivatives where one phase is millions of times as fast as another.
    discrepancy = (gradients[-2] - gradients[-1]) / (2 * _PROBE) - probe @ hessian
    is_accurate = jnp.abs(inverse @ discrepancy).max() < _AGREEMENT
    is_peak = is_accurate & jnp.all(is_left_out | (curvatures > 0))
    step = inverse @ (gradients[0] - jax.grad(penalty)(theta))
    return _Newton(theta, values[0], inverse, step, is_peak)


@cached_jit
def _refined(problem: Problem, best: "Maximum") -> tuple[Array, Array, Array, Array]:
    """θ and the log-likelihood after Newton's steps, the inverse there, and a factor of 1 or NaN.

    A fitter stops when its gains are small, which leaves θ too rough for second derivatives.
    """

    def goes_on(carry: tuple[Array, _Newton]) -> Array:
        count, at = carry
        is_moving = jnp.isfinite(at.step).all() & ~at.has_arrived
        return best.converged & ((count == 0) | is_moving & (count < _NEWTON_STEPS))

    def advance(carry: tuple[Array, _Newton]) -> tuple[Array, _Newton]:
        count, at = carry
        return count + 1, _newton(problem, at.theta + at.step / jnp.abs(at.step).max().clip(1.0))

    zero = jnp.zeros_like(best.theta)
    first = _Newton(best.theta, best.log_likelihood, jnp.diag(zero), zero, jnp.array(False))
    _, at = jax.lax.while_loop(goes_on, advance, (jnp.zeros((), int), first))
    before, after = (x.log_likelihood - problem.objective.penalty(x.theta) for x in (first, at))
    least, most = _SAME_OPTIMUM
    is_sound = at.is_peak & at.has_arrived & (after > before + least) & (after < before + most)
    return (
        jnp.where(is_sound, at.theta, best.theta),
        jnp.where(is_sound, at.log_likelihood, best.log_likelihood),
        at.inverse,
        jnp.where(is_sound, 1.0, jnp.nan),
    )


@jax.custom_jvp
def _optimum(given: tuple[Problem, PyTree], best: "Maximum") -> tuple[Array, Array]:
    return best.theta, best.log_likelihood


def _optimum_jvp(primals: PyTree, tangents: PyTree) -> tuple[PyTree, PyTree]:
    given, best = _differentiated_once(primals)
    problem = given[0]
    theta, log_likelihood, inverse, one_or_nan = _refined(problem, best)
    leaves, structure = jax.tree.flatten(given)
    changes = {
        place: change
        for place, change in enumerate(jax.tree.leaves(tangents[0]))
        if not isinstance(change, SymbolicZero) and change.dtype != jax.dtypes.float0
    }

    def slopes(moving: dict[int, Array]) -> tuple[Array, Array]:
        problem, _ = structure.unflatten(moving.get(i, leaf) for i, leaf in enumerate(leaves))
        value, gradient = jax.value_and_grad(problem.log_likelihood)(theta)
        return gradient - jax.grad(problem.objective.penalty)(theta), value

    _, (pull, direct) = jax.jvp(slopes, ({i: leaves[i] for i in changes},), (changes,))
    # Short of an optimum, θ turns on everything that led there: the start too, and the fitter.
    doubt = sum(((one_or_nan - 1) * change).sum() for change in changes.values())
    shift = inverse @ pull + doubt
    # At an optimum, the log-likelihood has the same slope in θ as the penalty.
    gain = direct + jax.grad(problem.objective.penalty)(theta) @ shift
    return (theta, log_likelihood), (shift, gain)


_optimum.defjvp(_optimum_jvp, symbolic_zeros=True)


@jax.custom_jvp
def _differentiated_once(values: PyTree) -> PyTree:
    return values


@_differentiated_once.defjvp
def _(_primals: PyTree, _tangents: PyTree) -> NoReturn:
    raise InputError(
        "An optimum has first derivatives only. For second ones, take differences of the first."
    )
