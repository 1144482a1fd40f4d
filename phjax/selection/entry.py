"""`fit`, `posterior` and `prior`: for a named model, or for those that the claims support."""

import time
from typing import Any

from phjax._errors import InputError
from phjax.inference import fitting, sampling
from phjax.inference.fit import Fit
from phjax.inference.posterior import Posterior, posterior_of
from phjax.inference.search import MAX_STEPS
from phjax.model.specification import checked_choice, checked_size
from phjax.selection import averaging
from phjax.selection.choice import select
from phjax.selection.protection import not_allowed_for, tail_pieces
from phjax.selection.ranking import Ranking


def fit(
    claims: Any,
    model: Any = None,
    method: str = "auto",
    seed: int = 0,
    *,
    atoms: Any = None,
    tail_weight: float = 0.0,
    max_steps: int = MAX_STEPS,
    mesh: Any = None,
) -> Fit:
    """The model of greatest likelihood. With no model, `select` chooses one.

    Args:
        claims: `Claims`, or an array of losses.
        method: "auto" (EM, then quasi-Newton), "em" (accelerated) or "gradient" (optax's L-BFGS).
        atoms: Amounts to give a mass of their own, or "auto" for each that holds over 5% of the
            claims. Losses at the start of the support always get one.
        tail_weight: How many more times the largest tenth of the claims should count.
        max_steps: The most evaluations of the likelihood for any one start.
        mesh: A `jax.sharding.Mesh` to share the sums. Every process gives all the claims.
    """
    if model is None:
        atoms = "auto" if atoms is None else atoms
        chosen = select(claims, method=method, seed=seed, atoms=atoms).best
        if not tail_weight and max_steps == MAX_STEPS and mesh is None:
            return chosen
        claims, model = chosen._solved().claims, chosen.model
    options = {"atoms": atoms, "tail_weight": tail_weight, "max_steps": max_steps, "mesh": mesh}
    return fitting.fit_model(claims, model, method, seed, **options)


def posterior(
    claims: Any,
    model: Any = None,
    method: str = "nuts",
    draws: int = 1000,
    chains: int = 4,
    seed: int = 0,
    *,
    atoms: Any = None,
) -> Posterior:
    """Draws from the posterior.

    With no model, or a `Ranking` of several families, the draws allow for the choice of model and
    for every model being wrong in the tail.

    Args:
        model: A model; or a `Fit` or `Ranking` of these claims, whose search is then reused.
        method: "nuts", or the quick approximations "svi" and "laplace".
        draws: For each chain.
    """
    return _drawn(
        claims,
        model,
        checked_choice("method", method, sampling.METHODS),
        draws,
        chains,
        seed,
        atoms,
    )


def prior(
    claims: Any, model: Any, draws: int = 1000, seed: int = 0, *, atoms: Any = None
) -> Posterior:
    """Draws from a model's prior. The claims settle only its unit, truncation and atoms."""
    return _drawn(claims, model, "prior", draws, 1, seed, atoms)


def _drawn(
    claims: Any, model: Any, method: str, draws: int, chains: int, seed: int, atoms: Any
) -> Posterior:
    began, seed = time.perf_counter(), fitting.checked_seed(seed)
    shape = checked_size("chains", chains, 64), checked_size("draws", draws, 100_000)
    if model is None:
        model = select(claims, seed=seed, atoms="auto" if atoms is None else atoms)
    if isinstance(model, Ranking):
        fits = [candidate.fit for candidate in averaging.supported(model)]
    elif isinstance(model, Fit):
        fits = [getattr(model, "fit", model)]  # a loaded one may hold a whole analysis
    else:
        fits = [fit(claims, model, seed=seed, atoms=atoms)]
    if fits[0].tail_weight:
        raise InputError("A tail-weighted fit has no posterior. Fit it again without the weight.")
    solutions = [one._solved(claims) for one in fits]
    pieces = tail_pieces(model) if isinstance(model, Ranking) and method != "prior" else None
    if isinstance(model, Ranking) and pieces is not None:
        parts, leader, warnings = averaging.with_flexible_tails(model, pieces, method, shape, seed)
    else:
        parts, leader, warnings = averaging.averaged(fits, method, shape, seed)
        warnings += [w for w in fits[0].warnings if w.startswith("No model passed")]
        warnings += fitting.data_warnings(solutions[fits.index(leader)], leader.parameter_count)
    warnings += not_allowed_for(model, pieces is not None) if isinstance(model, Ranking) else []
    return posterior_of(parts, leader, method, seed, time.perf_counter() - began, warnings)
