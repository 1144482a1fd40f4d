"""A model and its claims, as pure functions of one unconstrained vector."""

import dataclasses
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike

from phjax._errors import InputError
from phjax.data.base import Data, DataLike
from phjax.data.columns import Covariates
from phjax.data.summary import Atoms, DataSummary
from phjax.data.terms import Terms
from phjax.distributions.core import checks
from phjax.distributions.core.law import Law
from phjax.distributions.core.ranges import one_or_nan
from phjax.inference.optimise.objective import Objective, in_blocks
from phjax.inference.optimise.prepared import UNCHECKED, prepared_data
from phjax.inference.optimise.traced import filled_in, for_traced, stand_in, summary_like, terms_of
from phjax.models.by_name import checked_model
from phjax.models.core import likelihood
from phjax.models.core.abstract import AbstractModel
from phjax.models.core.design import columns_at
from phjax.models.core.priors import Prior
from phjax.models.core.space import ParameterSpace, Position, Vector
from phjax.numerics.tracing import Leaf, as_jax, is_traced
from phjax.runtime.float64 import check_float64
from phjax.runtime.programs import cached_jit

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

    _model: AbstractModel = eqx.field(static=True)
    _values: dict[str, Leaf]  # the model's numbers that were traced, which cannot be static
    objective: Objective
    _terms: Terms
    _space: ParameterSpace  # of the laws that users get
    _summary: DataSummary
    _prior: Prior | None  # None if it would turn on traced values
    _padding: Vector  # from θ to the longer vector that has places for spare phases
    _known_starts: Vector | None  # traced ones are made only when they are asked for

    def __init__(
        self,
        model: AbstractModel,
        objective: Objective,
        _terms: Terms,
        _space: ParameterSpace,
        _summary: DataSummary,
        _prior: Prior | None,
        _padding: Vector,
        _starts: Vector | None,
    ) -> None:
        self._values = model.traced_values
        self._model = stand_in(model) if self._values else model
        self.objective = objective
        self._terms = _terms
        self._space = _space
        self._summary = _summary
        self._prior = _prior
        self._padding = _padding
        self._known_starts = _starts

    @property
    def model(self) -> AbstractModel:
        """The model."""
        return self._model.with_values(self._values) if self._values else self._model

    @property
    def _starts(self) -> Vector:
        """Rows of θ that owe nothing to a smaller fit."""
        return _traced_starts(self) if self._known_starts is None else self._known_starts

    @property
    def size(self) -> int:
        """The length of θ."""
        return self._padding.shape[-1]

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
        return near_one_of(self._starts, self._space, key)

    def unconstrain(self, law: Law) -> Array:
        """The θ of a `law` of this model. It checks the law, so it cannot be called under jit.

        A law from the ground up is conditioned on the claims' lowest truncation point. Any atoms
        that it lacks get their shares of the claims, and covariates start with no effect.
        """
        if is_traced(self, law):
            raise InputError(
                "unconstrain checks a law against the claims, so neither can be traced by jit, "
                "vmap or grad. Call it outside, or start from problem.init(key)."
            )
        summary, space = jax.device_get((self._summary, self._space))
        point = self.model.position_at(law, summary)
        entries = np.where(space.ties.any(1), point.space.flat(point.theta), 0.0)
        if not np.isfinite(entries).all():
            raise self.model.refusal("its Erlang blocks differ; phjax.fit takes any as `start`")
        theta = _within(space, entries @ space.ties / space.ties.sum(0))
        self.model.check_same(law, Position(space, np.asarray(theta)), summary)
        return theta

    def law(self, theta: ArrayLike, covariates: Covariates | None = None) -> Any:
        """The law at θ, in the claims' unit, given that a loss reaches their lowest threshold.

        Args:
            theta: A vector of length `size`.
            covariates: In a regression, the risks whose laws are wanted; by default the reference
                risk.
        """
        entries = self._space.entries(_within(self._space, self.checked(theta)))
        predictor = self.model.predictor(self._space.law(entries), entries)
        return predictor.at(
            None if covariates is None else columns_at(self.model.design, covariates)
        )

    def log_likelihood(self, theta: ArrayLike) -> Array:
        """The claims' log-likelihood at `theta`, in their own unit. It has all derivatives."""
        space = self.objective.space
        if phases := self._model.phases:
            space = dataclasses.replace(space, builder=space.builder.trimmed(phases))
        value = _log_likelihood(space, self._terms, self.checked(theta))
        return value + self.objective.blocks.jacobian

    def log_prior(self, theta: ArrayLike) -> Array:
        """The model's prior as a normalised log density at `theta`, Jacobian included."""
        if self._prior is None:
            raise InputError(
                "A problem that was prepared under jit, vmap or grad has no log_prior if the model "
                "has your own priors or a traced fixed parameter. Call prepare outside."
            )
        return _log_prior(self._prior, self._padding, self.checked(theta))

    def _reweighted(self, weights: dict[str, Array]) -> "Problem":
        """The problem whose `log_likelihood` gives each kind of term these weights."""
        terms = {kind: x._replace(weight=weights[kind]) for kind, x in self._terms.items()}
        return eqx.tree_at(lambda problem: problem._terms, self, terms)

    def __repr__(self) -> str:
        return f"Problem({self.model.name}; theta of size {self.size})"


def near_one_of(starts: Vector, space: ParameterSpace, key: Array) -> Array:
    """A row of θ at random, with noise on its log rates and logits."""
    choosing, shaking = jax.random.split(key)
    noise = _JITTER * jax.random.normal(shaking, starts.shape[1:])
    return jax.random.choice(choosing, starts) + space.has_m_step * noise


def _within(space: ParameterSpace, theta: Vector) -> Array:
    """Far past the bounds nothing changes, so every finite θ has a law."""
    return jnp.clip(theta, space.lower - _MARGIN, space.upper + _MARGIN)


@cached_jit
def _log_likelihood(space: ParameterSpace, terms: Terms, theta: Array) -> Array:
    entries = space.entries(_within(space, theta))
    value = jnp.zeros(())
    for kind, points in terms.items():
        value += likelihood.sum_at(space, entries, kind, points, quick=False)[0]
    return one_or_nan(space.law(entries)) * value if space.builder.has_users_code else value


@cached_jit
def _log_prior(prior: Prior, padding: Array, theta: Array) -> Array:
    return prior.log_density(padding @ theta)


def _plain_starts(model: AbstractModel, summary: DataSummary) -> list[Position]:
    """Starts that owe nothing to a smaller fit, all in one space."""
    rng = np.random.default_rng(0)
    starts = [start for _ in range(_ROUNDS) for start in model.starts(summary, [], rng)]
    points = model.positions(starts, summary)
    return [point for point in points if np.array_equal(point.space.ties, points[0].space.ties)]


@jax.jit
def _traced_starts(problem: Problem) -> Array:
    problem = jax.lax.stop_gradient(problem)
    thetas = jnp.stack([point.theta for point in _plain_starts(problem.model, problem._summary)])
    # A start that the claims leave undefined, as with an empty cluster, gives way to another.
    is_finite = jnp.isfinite(thetas).all(1)
    return jnp.where(is_finite[:, None], thetas, thetas[is_finite.argmax()]) @ problem._padding


def random_starts(
    model: AbstractModel, summary: DataSummary, count: int, seed: int
) -> list[Position]:
    """Starts like those of `Problem.init`, in the padded space whose programs `fit` shares."""
    rng = np.random.default_rng(seed)
    points = _plain_starts(model, summary)
    space = points[0].space
    thetas = rng.choice([point.theta for point in points], count)
    thetas += space.has_m_step * _JITTER * rng.normal(size=thetas.shape)
    return [Position(space, theta) for theta in thetas]


def prepare(
    claims: DataLike,
    model: AbstractModel | str,
    *,
    exact: bool = False,
    atoms: Atoms = None,
) -> Problem:
    """A model and its claims as pure functions of a flat vector, for your own fitter or sampler.

    It runs under `jit`, `vmap` and `grad`: the claims' numeric columns and the model's fixed
    parameters may be traced. Traced claims are not compressed, and take no `atoms`. If they are not
    allowed, or a traced loss lies at the very start of the law, the likelihood is NaN.

    Args:
        claims: `Claims`, or an array of losses.
        model: A model such as `phjax.Model("pareto", 3)`.
        exact: Sum over every claim. By default each sum is compressed to about 512 points, so that
            its cost does not grow with the claims. Those with covariates are never compressed.
        atoms: Amounts that get a probability of their own, as in `fit`.

    Returns:
        A `Problem`.
    """
    check_float64()
    model = checked_model(model)
    if is_traced(claims) or model.traced_values:
        return _traced_problem(*for_traced(model, claims), exact, atoms)
    model, claims = model.for_data(claims)
    summary, terms, jacobian = _known_terms(model, claims, exact, atoms)
    with jax.ensure_compile_time_eval():
        points = _plain_starts(model, summary)
    space, padding = _in_use(points[0].space)
    problem = Problem(
        model,
        Objective(space, in_blocks(terms, jacobian)),
        terms,
        model.for_users(space, summary),
        summary,
        model.prior(points[0], summary).on_theta(),
        padding,
        np.array([point.theta[points[0].space.active] for point in points]),
    )
    return jax.device_put(problem)


def _known_terms(
    model: AbstractModel, claims: Data, exact: bool, atoms: Atoms
) -> tuple[DataSummary, Terms, float]:
    """The claims' summary, their terms in its units, and what undoes those units."""
    prepared = prepared_data(claims, model, atoms)
    is_whole = exact or model.design or not prepared.can_compress
    terms = prepared.terms if is_whole else prepared.terms_at(UNCHECKED)
    return prepared.summary, terms, prepared.jacobian


def _in_use(padded: ParameterSpace) -> tuple[ParameterSpace, np.ndarray]:
    """The space without the places of θ that are spare, and the matrix that puts them back."""
    used = padded.active
    space = dataclasses.replace(
        padded,
        ties=padded.ties[:, used],
        has_m_step=padded.has_m_step[used],
        lower=padded.lower[used],
        upper=padded.upper[used],
        precision=None if padded.precision is None else padded.precision[used],
    )
    return space, np.eye(used.size)[:, used]


def _traced_problem(model: AbstractModel, claims: Data, exact: bool, atoms: Atoms) -> Problem:
    """As `prepare`. Stand-ins on the host settle the problem's form, and its numbers are traced."""
    if is_traced(claims, model.support_start(claims)):
        summary, terms, jacobian = terms_of(model, claims, atoms)
    else:
        summary, terms, jacobian = _known_terms(model, claims, exact, atoms)
    values = model.traced_values
    known, typical = stand_in(model), summary_like(summary)
    with jax.ensure_compile_time_eval():
        first = known.starts(typical, [], np.random.default_rng(0))[:1]
        point = known.positions(first, typical)[0]
        has_prior = not (model.priors or model.given.traced_values)
        prior = known.prior(point, typical).on_theta() if has_prior else None
    space, padding = _in_use(filled_in(point.space, model, summary))
    jacobian += sum(0 * value for value in values.values())  # NaN, if one is not allowed
    objective = Objective(space, in_blocks(terms, jacobian))
    laws = model.for_users(space, summary)
    problem = Problem(model, objective, terms, laws, summary, prior, padding, None)
    return as_jax(problem)
