"""`fit`, `posterior` and `prior`: for a named model, or for those that the claims support."""

import dataclasses
import time
from typing import TYPE_CHECKING, Any, Literal, overload

import jax

from phjax._checks import MAX_DRAWS, checked_choice, checked_seed, checked_size
from phjax._errors import InputError
from phjax._notice import Notice
from phjax.data.base import DataLike
from phjax.data.summary import Atoms
from phjax.distributions.core.law import Law
from phjax.inference.optimise.loop import Fitter
from phjax.inference.optimise.prepared import fills_a_gpu, prepared_data
from phjax.inference.optimise.runs import MAX_STEPS
from phjax.inference.optimise.solution import fitter_of, solve
from phjax.inference.sample import budget, sampling
from phjax.models.by_name import checked_model
from phjax.models.core.abstract import AbstractModel
from phjax.results.fit import Fit
from phjax.results.from_search import data_warnings, fit_of
from phjax.results.observed import ObservedFit, ObservedPosterior
from phjax.results.posterior import Posterior, posterior_of
from phjax.risk.sources import as_law
from phjax.runtime.devices import on_best_device
from phjax.workflows.selection import averaging
from phjax.workflows.selection.choice import select
from phjax.workflows.selection.protection import not_allowed_for, tail_pieces, tails_by_risk
from phjax.workflows.selection.ranking import Ranking

Searched = AbstractModel | str | Fit | Ranking
if TYPE_CHECKING:
    from phjax.models.counts.arrivals import ArrivalModel
    from phjax.models.counts.model import CountModel
    from phjax.models.joint.model import JointModel

_MAX_CHAINS = 4096
_ENOUGH_FOR_A_GPU = 32


@overload
def fit(
    claims: DataLike,
    model: "JointModel | CountModel | ArrivalModel",
    method: str | Fitter = "auto",
    seed: int = 0,
    *,
    start: Law | Fit | None = None,
    max_steps: int = MAX_STEPS,
    mesh: jax.sharding.Mesh | None = None,
) -> ObservedFit[Any]: ...


@overload
def fit(
    claims: DataLike,
    model: AbstractModel | str | None = None,
    method: str | Fitter = "auto",
    seed: int = 0,
    *,
    start: Law | Fit | None = None,
    atoms: Atoms = None,
    tail_weight: float = 0.0,
    max_steps: int = MAX_STEPS,
    mesh: jax.sharding.Mesh | None = None,
) -> Fit: ...


def fit(
    claims: DataLike,
    model: AbstractModel | str | None = None,
    method: str | Fitter = "auto",
    seed: int = 0,
    *,
    start: Law | Fit | None = None,
    atoms: Atoms = None,
    tail_weight: float = 0.0,
    max_steps: int = MAX_STEPS,
    mesh: jax.sharding.Mesh | None = None,
) -> Fit:
    """Fit a model to claims by maximum likelihood, searching from many starting values.

    Args:
        claims: `Claims`, or an array of losses; or `JointClaims`, `ClaimCounts` or `ClaimTimes`.
        model: A model such as `Model("pareto", 3)`, or the name of a matrix family. With none,
            `select` chooses one.
        method: "auto" (EM, then quasi-Newton), "em" (accelerated), "gradient" (L-BFGS), or one of
            `phjax.fitters`.
        seed: Fixes the search's random starts.
        start: A law or fit of this model to start from. There is then no search for a better
            optimum.
        atoms: Amounts that get a probability of their own, or "auto" for each amount that holds
            over 5% of the claims. Losses at the start of the support always get one.
        tail_weight: How many more times the largest tenth of the claims should count.
        max_steps: The most steps from any one start, rejected ones included.
        mesh: JAX devices among which to divide the claims. Every process must give all the claims.

    Returns:
        A `Fit`, whose `distribution` is in the claims' unit. Check its `converged` and `warnings`.

    Example:
        >>> import phjax
        >>> fit = phjax.fit(phjax.datasets.example(), phjax.Model("pareto", 1))
        >>> fit.converged, round(float(fit.distribution.quantile(0.5)), -2)
        (True, 8300.0)
    """
    began = time.perf_counter()
    fitter = fitter_of(method)
    source = None
    if model is None:
        if start is not None:
            raise InputError("A start needs its model. Give one, such as Model('pareto', 3).")
        atoms = "auto" if atoms is None else atoms
        chosen = select(claims, method=fitter, seed=seed, atoms=atoms).best
        if not tail_weight and max_steps == MAX_STEPS and mesh is None:
            return chosen
        claims = chosen._solution.claims
        model = chosen.model
        source = chosen.source
    model, claims = checked_model(model).for_data(claims)
    law = start and _law_in(start)
    with on_best_device(fills_a_gpu(claims) or mesh is not None):
        prepared = prepared_data(claims, model, atoms, tail_weight, mesh)
        solution = solve(claims, prepared, model, fitter, seed, max_steps, law)
        return fit_of(solution, fitter.name, time.perf_counter() - began, source)


def _law_in(start: Law | Fit) -> Law:
    law = start.distribution if isinstance(start, Fit) else start
    return law if isinstance(law, Law) else as_law(law)


def posterior(
    claims: DataLike,
    model: Searched | None = None,
    method: Literal["nuts", "svi", "laplace"] = "nuts",
    draws: int = 1000,
    chains: int = 4,
    seed: int = 0,
    *,
    atoms: Atoms = None,
    max_seconds: float = budget.SECONDS,
) -> Posterior:
    """Draw laws from the Bayesian posterior, given the claims.

    With no model, or a `Ranking` of several families, the draws allow for the choice of model and
    for every model being wrong in the tail.

    Args:
        claims: `Claims`, or an array of losses; or `JointClaims`, `ClaimCounts` or `ClaimTimes`.
        model: A model; or a `Fit` or `Ranking` of these claims, whose search is then reused.
        method: "nuts", or the quick approximations "svi" and "laplace".
        draws: The number of draws in each chain.
        chains: The number of chains.
        seed: Fixes the search and the draws.
        atoms: As in `fit`.
        max_seconds: After this long, NUTS returns the draws that it has, marked as not converged.

    Returns:
        A `Posterior`. Check its `converged` and `warnings`.

    Example:
        >>> import phjax
        >>> claims, model = phjax.datasets.example(), phjax.Model("pareto", 1)
        >>> post = phjax.posterior(claims, model, method="laplace")
        >>> [round(end, -3) for end in post.interval(lambda law: law.quantile(0.5))]
        [8000.0, 9000.0]
    """
    method_name = checked_choice("method", method, sampling.METHODS)
    with budget.limited(max_seconds):
        return _drawn(claims, model, method_name, draws, chains, seed, atoms)


def prior(
    claims: DataLike,
    model: Searched,
    draws: int = 1000,
    seed: int = 0,
    *,
    atoms: Atoms = None,
) -> Posterior:
    """Draw laws from a model's prior, to see what it assumes before any claims are seen.

    Args:
        claims: `Claims`, or an array of losses. They settle only the unit, truncation and atoms.
        model: A model; or a `Fit` or `Ranking` of these claims.
        draws: The number of draws.
        seed: Fixes the draws.
        atoms: Amounts that get a probability of their own, as in `fit`.

    Returns:
        A `Posterior` that holds the prior's draws, as one chain.
    """
    return _drawn(claims, model, "prior", draws, 1, seed, atoms)


def _searched(claims: DataLike, model: Searched | None, seed: int, atoms: Atoms) -> Fit | Ranking:
    """The search to sample from. One that was given is redone only if it has other atoms."""
    if model is None:
        return select(claims, seed=seed, atoms="auto" if atoms is None else atoms)
    if not isinstance(model, Fit | Ranking):
        return fit(claims, model, seed=seed, atoms=atoms)
    model = model._given(claims)
    best = model.best if isinstance(model, Ranking) else model
    if best.tail_weight:
        raise InputError("A tail-weighted fit has no posterior. Fit it again without the weight.")
    if atoms is None:
        return model
    fitted = best._solution
    wanted = prepared_data(fitted.claims, fitted.model, atoms).summary.atoms
    if tuple(wanted) == best.source.atoms:
        return model
    if isinstance(model, Ranking):
        models = [candidate.fit.model for candidate in model.candidates]
        again = select(claims, models, criterion=model.criterion, atoms=atoms, seed=seed)
        return dataclasses.replace(again, _narrowed=model._narrowed)
    again = fit(fitted.claims, best.model, seed=seed, atoms=atoms)
    return dataclasses.replace(
        again, source=dataclasses.replace(best.source, atoms=again.source.atoms)
    )


def _is_of_the_model(warning: Notice) -> bool:
    """Whether a fit's warning holds for its posterior too."""
    return warning.code in (
        "no-model-passed",
        "trend",
        "ground-up-unfixed",
    ) or warning.code.endswith("-contradicted")


def _flexible(
    ranking: Ranking, method: str, shape: tuple[int, int], seed: int
) -> averaging.Average | None:
    """The average that allows for every law being wrong in the tail, if there can be one."""
    if (pieces := tail_pieces(ranking)) is not None:
        return averaging.with_flexible_tails(ranking, pieces, method, shape, seed)
    tails = tails_by_risk(ranking)
    return averaging.of_risks(ranking.best, tails, method, shape, seed) if tails else None


def _drawn(
    claims: DataLike,
    model: Searched | None,
    method: str,
    draws: int,
    chains: int,
    seed: int,
    atoms: Atoms,
) -> Posterior:
    began = time.perf_counter()
    seed = checked_seed(seed)
    shape = checked_size("chains", chains, _MAX_CHAINS), checked_size("draws", draws, MAX_DRAWS)
    model = _searched(claims, model, seed, atoms)
    if isinstance(model, Ranking):
        fits = [candidate.fit for candidate in averaging.supported(model)]
    else:
        fits = [model._best]
    with on_best_device(fills_a_gpu(fits[0].claims) or chains >= _ENOUGH_FOR_A_GPU):
        model = model if fits[0].model.is_one_loss else fits[0]
        ranking = model if isinstance(model, Ranking) else None
        flexible = (
            _flexible(ranking, method, shape, seed) if ranking and method != "prior" else None
        )
        parts, leader, warnings = flexible or averaging.averaged(fits, method, shape, seed)
        if not flexible:
            warnings += [w for w in fits[0].warnings if _is_of_the_model(w)]
            warnings += data_warnings(leader._solution, leader.parameter_count)
        warnings += not_allowed_for(ranking, bool(flexible)) if ranking else []
        kind = Posterior if leader.model.is_one_loss else ObservedPosterior
        return posterior_of(
            parts, leader, method, seed, time.perf_counter() - began, warnings, kind
        )
