"""A model and its claims, as pure functions of one unconstrained vector."""

import dataclasses

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike

from phjax._errors import InputError
from phjax._programs import Program
from phjax.data.claims import ClaimsLike, Observations
from phjax.data.columns import Covariates
from phjax.distributions import checks
from phjax.distributions.base import Distribution
from phjax.distributions.ranges import one_or_nan
from phjax.inference.objective import Objective, in_blocks
from phjax.inference.prepared import UNCHECKED, prepared_claims
from phjax.model import likelihood
from phjax.model.default_priors import belief_of
from phjax.model.effects import predicted
from phjax.model.outline import Atoms, Outline
from phjax.model.priors import Prior
from phjax.model.regression import Regression, checked_model, specified
from phjax.model.space import Position, Space, Vector
from phjax.model.specification import (
    Specification,
    check_same,
    for_users,
    position_at,
    positions,
)
from phjax.model.terms import Terms

_MARGIN = 5.0  # how far past its bounds a parameter still changes the law
_ROUNDS = 4  # of starts, some of which are random
_JITTER = 0.3  # the deviation that `init` adds to log rates and logits


class Problem(eqx.Module):
    """A model and its claims as pure functions of one vector θ. `prepare` makes it.

    θ holds the logits of the starting probabilities, the logs of the free rates, and the other
    parameters (as logs if they are positive), for claims in multiples of their median. So it is
    the same in every currency. Adding a constant to the logits changes nothing.

    It is a pytree, so it can be an argument of a jitted function.

    Attributes:
        model: The model.
        objective: The likelihood in the form that the fitters use. It is internal.
    """

    model: Specification = eqx.field(static=True)
    objective: Objective
    _terms: Terms
    _space: Space  # of the laws that users get
    _outline: Outline
    _prior: Prior
    _padding: Vector  # from θ to the longer vector that has places for spare phases
    _starts: Vector

    @property
    def size(self) -> int:
        """The length of θ."""
        return self._starts.shape[-1]

    def checked(self, theta: ArrayLike) -> Array:
        """`theta` as an array, refused unless it is finite and of length `size`."""
        theta = checks.finite("theta", theta)
        if theta.shape != (self.size,):
            raise InputError(
                f"theta has shape {theta.shape}. Give {self.size} numbers, from problem.init(key) "
                "or problem.unconstrain(law); for many vectors, use jax.vmap."
            )
        return theta

    def init(self, key: Array) -> Array:
        """A random θ to start from that suits the claims, for a `key` from `jax.random.key`."""
        choosing, shaking = jax.random.split(key)
        noise = _JITTER * jax.random.normal(shaking, (self.size,))
        return jax.random.choice(choosing, self._starts) + self._space.counted * noise

    def unconstrain(self, law: Distribution) -> Array:
        """The θ of a `law` of this model. It checks the law, so it cannot be called under jit.

        A law from the ground up is conditioned on the claims' lowest truncation point. Any atoms
        that it lacks get their shares of the claims, and covariates start with no effect.
        """
        outline, space = jax.device_get((self._outline, self._space))
        point = position_at(self.model, law, outline)
        entries = np.where(space.ties.any(1), point.space.flat(point.theta), 0.0)
        if not np.isfinite(entries).all():
            raise self.model.refusal("its Erlang blocks differ; phjax.fit takes any as `start`")
        theta = _within(space, entries @ space.ties / space.ties.sum(0))
        check_same(self.model, law, Position(space, np.asarray(theta)), outline)
        return theta

    def law(self, theta: ArrayLike, covariates: Covariates | None = None) -> Distribution:
        """The law at θ, in the claims' unit, given that a loss reaches their lowest threshold.

        Args:
            theta: A vector of length `size`.
            covariates: In a regression, the risks whose laws are wanted; by default the reference
                risk.
        """
        entries = self._space.entries(_within(self._space, self.checked(theta)))
        law = self._space.law(entries)
        if covariates is None:
            return law
        design = self.model.design if isinstance(self.model, Regression) else None
        return predicted(law, design, design and design.coefficients(entries["beta"]), covariates)

    def log_likelihood(self, theta: ArrayLike) -> Array:
        """The claims' log-likelihood at `theta`, in their own unit. It has all derivatives."""
        value = _log_likelihood(self.objective.space, self._terms, self.checked(theta))
        return value + self.objective.blocks.jacobian

    def log_prior(self, theta: ArrayLike) -> Array:
        """The model's prior as a normalised log density at `theta`, Jacobian included."""
        return _log_prior(self._prior, self._padding, self.checked(theta))

    def __repr__(self) -> str:
        return f"Problem({self.model.name}; theta of size {self.size})"


def _within(space: Space, theta: Vector) -> Array:
    """Far past the bounds nothing changes, so every finite θ has a law."""
    return jnp.clip(theta, space.lower - _MARGIN, space.upper + _MARGIN)


@Program
def _log_likelihood(space: Space, terms: Terms, theta: Array) -> Array:
    entries, value = space.entries(_within(space, theta)), jnp.zeros(())
    for kind, points in terms.items():
        value += likelihood.weighted_sum(space.law(entries, points.x), kind, points)[0]
    return one_or_nan(space.law(entries)) * value if space.form.has_users_code else value


@Program
def _log_prior(prior: Prior, padding: Array, theta: Array) -> Array:
    return prior.log_density(padding @ theta)


def _plain_starts(model: Specification, outline: Outline) -> list[Position]:
    """Starts that owe nothing to a smaller fit, all in one space."""
    rng = np.random.default_rng(0)
    starts = [start for _ in range(_ROUNDS) for start in model.starts(outline, [], rng)]
    points = positions(model, starts, outline)
    return [point for point in points if np.array_equal(point.space.ties, points[0].space.ties)]


def random_starts(model: Specification, outline: Outline, count: int, seed: int) -> list[Position]:
    """Starts like those of `Problem.init`, in the padded space whose programs `fit` shares."""
    rng, points = np.random.default_rng(seed), _plain_starts(model, outline)
    space = points[0].space
    thetas = rng.choice([point.theta for point in points], count)
    thetas += space.counted * _JITTER * rng.normal(size=thetas.shape)
    return [Position(space, theta) for theta in thetas]


def prepare(
    claims: ClaimsLike | Observations,
    model: Specification | str,
    *,
    exact: bool = False,
    atoms: Atoms = None,
) -> Problem:
    """A model and its claims as pure functions of a flat vector, for your own fitter or sampler.

    Args:
        claims: `Claims`, or an array of losses.
        model: A model such as `phjax.Model("pareto", 3)`.
        exact: Sum over every claim. By default each sum is compressed to about 512 points, so that
            its cost does not grow with the claims. Those with covariates are never compressed.
        atoms: Amounts that get a probability of their own, as in `fit`.

    Returns:
        A `Problem`.
    """
    claims = checked_model(model).data(claims)
    model = specified(model, claims)
    prepared = prepared_claims(claims, model, atoms)
    outline = prepared.outline
    terms = prepared.terms if exact or not prepared.can_compress else prepared.terms_at(UNCHECKED)
    points = _plain_starts(model, outline)
    padded, used = points[0].space, points[0].space.active
    space = dataclasses.replace(
        padded,
        ties=padded.ties[:, used],
        counted=padded.counted[used],
        lower=padded.lower[used],
        upper=padded.upper[used],
    )
    problem = Problem(
        model,
        Objective(space, in_blocks(terms, prepared.jacobian)),
        terms,
        for_users(model, space, outline),
        outline,
        belief_of(model, points[0], outline).on_theta(),
        np.eye(used.size)[:, used],
        np.array([point.theta[used] for point in points]),
    )
    return jax.device_put(problem)
