"""Choosing a model unaided."""

import time
from collections.abc import Iterable, Sequence
from dataclasses import replace
from typing import Any

from phjax._checks import check_resamples, checked_choice, checked_seed
from phjax._devices import placed
from phjax._errors import InputError
from phjax._numerics.mapping import together
from phjax._text import number
from phjax.data.claims import Claims, ClaimsLike, Observations, as_claims
from phjax.data.threshold import reporting_threshold
from phjax.diagnostics.goodness import Test
from phjax.diagnostics.tail_check import NOT_CHECKED, TailJudge
from phjax.inference.loop import Fitter
from phjax.inference.prepared import PreparedClaims, fills_a_gpu, prepared_claims
from phjax.inference.solution import Solution, fitter_of, solutions
from phjax.model.matrix import Model
from phjax.model.mixture import MixtureModel
from phjax.model.observed import ObservationModel
from phjax.model.outline import Atoms, lowest_truncation
from phjax.model.regression import Regression, specified
from phjax.model.specification import Specification
from phjax.results.fit import Fit
from phjax.results.from_search import fit_of
from phjax.results.provenance import Provenance
from phjax.selection import scores
from phjax.selection.observed import select_for_observations
from phjax.selection.ranking import Candidate, Ranking, ranked

CRITERIA = ("aic", "aicc", "bic", "cv")
FAMILIES = ("loglogistic", "pareto", "logph", "weibull")
MIXTURES = ("burr", "lognormal")
MAX_PHASES, MAX_COMPONENTS = 6, 5
_PATIENCE = 2  # sizes in a row that may fail to improve, in a small or failing family


def select(
    claims: ClaimsLike | Observations,
    models: Iterable[Specification] | Specification | None = None,
    *,
    families: Sequence[str] | None = None,
    phases: int | None = None,
    criterion: str = "bic",
    method: str | Fitter = "auto",
    atoms: Atoms = "auto",
    resamples: int = 0,
    seed: int = 0,
) -> Ranking:
    """Fit several models, rank them, and set aside those whose tail the claims contradict.

    By default it grows the matrix-loglogistic, matrix-Pareto, LogPH and matrix-Weibull families to
    6 phases, and Burr and lognormal mixtures to 5 components, until they stop improving. All get
    the same atoms and truncation. For `JointClaims` it grows joint matrix-Pareto laws and laws with
    a shared scale; for `ClaimCounts`, the three families of counts; for `ClaimTimes`, arrivals.

    Args:
        claims: `Claims`, or an array of losses; or `JointClaims`, `ClaimCounts` or `ClaimTimes`.
        models: Rank exactly these models, in place of the default ones.
        families: Try only these matrix families, such as ["pareto", "weibull"].
        phases: Try only this number of phases.
        criterion: "aic", "aicc", "bic", or "cv" for five-fold cross-validation.
        method: As in `fit`. A model with no EM is fitted by "auto" in its place.
        atoms: Amounts that get a probability of their own, as in `fit`.
        resamples: If not 0, test the winner against the sizes next to it by bootstrap.
        seed: Fixes the random starts, the folds and the bootstrap.

    Returns:
        A `Ranking`, whose `best` is the chosen `Fit`.

    Example:
        >>> import phjax
        >>> ranking = phjax.select(phjax.datasets.example(), families=["pareto"], phases=1)
        >>> ranking.best.model.name
        'matrix-Pareto, 1 phase'
    """
    criterion = checked_choice("criterion", criterion, CRITERIA)
    fitter, seed = fitter_of(method), checked_seed(seed)
    families = [families] if isinstance(families, str) else families
    models = [models] if isinstance(models, Specification) else models
    check_resamples(resamples)
    if (listed := None if models is None else list(models)) == []:
        raise InputError("models is empty. Give some, or leave it out.")
    if len(kinds := {isinstance(model, ObservationModel) for model in listed or ()}) > 1:
        raise InputError("Models of one loss do not compare with others. Give models of one kind.")
    if isinstance(claims, Observations) or any(kinds):
        if families or phases or resamples:
            raise InputError("families, phases and resamples are for one loss. Give `models`.")
        return select_for_observations(claims, listed, criterion, fitter, seed)
    claims = given = as_claims(claims)
    if threshold := reporting_threshold(given):
        claims = given.replace(truncated_below=threshold)
    grow = listed is None and phases is None
    tops = listed or _largest_models(claims, families, phases)
    if claims.covariates and listed is None and len(tops) > 1:
        # Regressions are slow, so the family is chosen without the covariates.
        plain = claims.replace(covariates=None)
        names = [model.family for model in tops]
        options = {"phases": phases, "criterion": criterion, "method": fitter, "atoms": atoms}
        first = select(plain, families=names, seed=seed, **options).best.model
        tops = [first.replace(phases=phases or min(first.phases + 1, MAX_PHASES))]

    tops = [specified(model, claims) for model in tops]
    shared = _prepared_for_each(claims, tops, atoms)
    judge = None if claims.covariates else TailJudge(claims)
    source = Provenance.of(given, shared[0].outline, bool(threshold))

    def family_of(task: tuple[Specification, PreparedClaims]) -> list[Candidate]:
        (top, prepared), sizes, began = task, [], time.perf_counter()
        usable = fitter if top.has_em or not fitter.needs_e_step else fitter_of("auto")
        for solution in solutions(claims, prepared, top, usable, seed):
            if grow or solution.model is top:
                fit = fit_of(solution, usable.name, time.perf_counter() - began, source)
                sizes.append(_judged(fit, solution, criterion, judge))
                if grow and _exhausted(sizes):
                    break
        return sizes

    with placed(fills_a_gpu(claims)):
        by_family = together(family_of, zip(tops, shared, strict=True))
    (best, *others), reason = ranked([one for sizes in by_family for one in sizes], criterion)
    if best.tail and not best.tail.thresholds:
        best = replace(best, fit=replace(best.fit, warnings=[*best.fit.warnings, NOT_CHECKED]))
    ordered = best, *others
    return Ranking(
        ordered, criterion, reason, _tests(ordered, resamples, seed) if resamples else {}
    )


def _largest_models(
    claims: Claims, families: Sequence[str] | None, phases: int | None
) -> list[Any]:
    """The largest model of each family that is tried. The smaller ones are fitted on the way."""
    names = families or [f for f in FAMILIES if f != "logph" or lowest_truncation(claims) > 0]
    models: list[Any] = [Model(name, MAX_PHASES if phases is None else phases) for name in names]
    if families is None and phases is None and not claims.covariates:
        models[1:1] = [MixtureModel(name, MAX_COMPONENTS) for name in MIXTURES]
    return models


def _prepared_for_each(
    claims: Claims, models: list[Specification], atoms: Atoms
) -> list[PreparedClaims]:
    """The claims for each model, shared where they are the same."""
    starts = {model.support_start(claims) for model in models}
    if len(starts) > 1:
        raise InputError(
            f"These models begin at different amounts ({', '.join(map(number, sorted(starts)))}), "
            "so their likelihoods do not compare. LogPH and Pareto need a truncation point: give "
            "one."
        )
    first = prepared_claims(claims, models[0], atoms)

    def prepared_for(model: Specification) -> PreparedClaims:
        design = model.design if isinstance(model, Regression) else None
        same = model.breaks(first.outline) == first.breaks and design == first.design
        return first if same else prepared_claims(claims, model, atoms)

    return [prepared_for(model) for model in models]


def _judged(fit: Fit, solution: Solution, criterion: str, judge: TailJudge | None) -> Candidate:
    point = solution.best.point
    score = scores.cross_validated(solution) if criterion == "cv" else getattr(fit, criterion)
    tail = judge(solution.shared_law(point)) if judge else None
    flaws = {
        "it did not converge": not fit.converged,
        "a component is degenerate": solution.model.is_degenerate(point.entries, solution.outline),
        "it has too many parameters for so few claims": fit.parameter_count > max(fit.n / 3, 2),
    }
    flaw = next((name for name, applies in flaws.items() if applies), tail and tail.failure)
    return Candidate(fit, float(score), tail, flaw)


def _exhausted(sizes: list[Candidate]) -> bool:
    """Whether a family has stopped improving."""
    best = min(range(len(sizes)), key=lambda i: sizes[i].score)
    patience = _PATIENCE if len(sizes) < 3 or all(c.set_aside for c in sizes) else 1
    return len(sizes) - 1 - best >= patience


def _tests(ordered: Sequence[Candidate], resamples: int, seed: int) -> dict[str, Test]:
    """Likelihood-ratio tests of the winner against the next smaller and larger models."""
    best, fits = ordered[0].fit, [candidate.fit for candidate in ordered]
    pairs = [(fit, best) for fit in fits if fit.model == best.model.nested()]
    pairs += [(best, fit) for fit in fits if fit.model.nested() == best.model]
    return {
        f"{small.model.name} against {large.model.name}": scores.likelihood_ratio(
            small, large, resamples, seed
        )
        for small, large in pairs
    }
