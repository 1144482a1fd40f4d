"""Choosing a model unaided."""

import time
import warnings
from collections.abc import Iterable, Sequence
from dataclasses import replace

from phjax._checks import check_resamples, checked_choice, checked_seed
from phjax._errors import InputError
from phjax._text import number
from phjax.data.base import Data, DataLike
from phjax.data.claims import as_data
from phjax.data.summary import Atoms
from phjax.diagnostics.goodness import Test
from phjax.diagnostics.tail_check import NOT_CHECKED
from phjax.inference.optimise.loop import Fitter
from phjax.inference.optimise.prepared import PreparedData, fills_a_gpu, prepared_data
from phjax.inference.optimise.solution import fitter_of, solutions
from phjax.models.core.abstract import AbstractModel
from phjax.results.from_search import fit_of
from phjax.results.provenance import Provenance
from phjax.runtime.devices import on_best_device
from phjax.runtime.threads import in_parallel
from phjax.workflows.selection import scores
from phjax.workflows.selection.contests import MAX_PHASES, contest_for
from phjax.workflows.selection.ranking import Candidate, Ranking, ranked

CRITERIA = ("aic", "aicc", "bic", "cv")


def select(
    claims: DataLike,
    models: Iterable[AbstractModel] | AbstractModel | None = None,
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
    fitter = fitter_of(method)
    seed = checked_seed(seed)
    families = [families] if isinstance(families, str) else families
    models = [models] if isinstance(models, AbstractModel) else models
    check_resamples(resamples)
    if (listed := None if models is None else list(models)) == []:
        raise InputError("models is empty. Give some, or leave it out.")
    if len({model.takes for model in listed or ()}) > 1:
        raise InputError(
            "Models of different kinds of data do not compare. Give models of one kind."
        )
    if listed and (families or phases):
        warnings.warn("Only `models` are tried, so families and phases are not used.", stacklevel=2)
    given = listed[0].data(claims) if listed else as_data(claims)
    contest = contest_for(given)
    claims = contest.data
    grow = listed is None and phases is None
    tops = listed or contest.largest_models(families, phases)
    narrowed = bool(
        claims.covariates and not listed and contest.is_slow_with_covariates and tops[1:]
    )
    if narrowed:
        names = [str(model.family) for model in tops]
        options = {"phases": phases, "criterion": criterion, "method": fitter, "atoms": atoms}
        first = select(
            claims._with_covariates(None), families=names, seed=seed, **options
        ).best.model
        tops = [first.replace(phases=phases or min((first.phases or 0) + 1, MAX_PHASES))]

    tops = [model.for_data(claims)[0] for model in tops]
    shared = _prepared_for_each(claims, tops, atoms)
    contest.begin(shared[0].summary)
    source = Provenance.of(given, shared[0].summary, claims is not given)
    failures: dict[str, InputError] = {}

    def family_of(task: tuple[AbstractModel, PreparedData]) -> list[Candidate]:
        top, prepared = task
        sizes = []
        began = time.perf_counter()
        usable = fitter if top.has_em or not fitter.needs_e_step else fitter_of("auto")
        try:
            for solution in solutions(claims, prepared, top, usable, seed):
                if grow or solution.model is top:
                    fit = fit_of(solution, usable.name, time.perf_counter() - began, source)
                    is_cv = criterion == "cv"
                    score = scores.cross_validated(solution) if is_cv else getattr(fit, criterion)
                    sizes.append(Candidate(fit, float(score), *contest.judged(fit, solution)))
                    if grow and contest.is_exhausted(sizes, prepared.summary):
                        break
        except InputError as error:
            if listed:
                raise
            failures[top.name] = error
        return sizes

    with on_best_device(fills_a_gpu(claims)):
        by_family = in_parallel(family_of, zip(tops, shared, strict=True))
    errors = [failures[top.name] for top in tops if top.name in failures]
    if not any(by_family):
        raise errors[0]
    judged = [one for sizes in by_family for one in sizes]
    if not listed:  # the smallest sizes of two families may be one model
        judged = list({one.fit.model.name: one for one in judged}.values())
    (best, *others), reason = ranked(judged, criterion)
    reason += "".join(f" One family was dropped: {error}" for error in errors)
    if best.tail and not best.tail.thresholds:
        best = replace(best, fit=replace(best.fit, warnings=[*best.fit.warnings, NOT_CHECKED]))
    ordered = best, *others
    tests = _tests(ordered, resamples, seed) if resamples else {}
    return Ranking(ordered, criterion, reason, tests, narrowed and tops[0].is_one_loss)


def _prepared_for_each(
    claims: Data, models: list[AbstractModel], atoms: Atoms
) -> list[PreparedData]:
    """The claims for each model, shared where they are the same."""
    starts = {model.support_start(claims) for model in models}
    if len(starts) > 1:
        raise InputError(
            f"These models begin at different amounts ({', '.join(map(number, sorted(starts)))}), "
            "so their likelihoods do not compare. LogPH and Pareto need a truncation point: give "
            "one."
        )
    first = prepared_data(claims, models[0], atoms)

    def prepared_for(model: AbstractModel) -> PreparedData:
        same = model.breaks(first.summary) == first.breaks and model.design == first.design
        same &= model.is_one_loss  # other data are cheap to prepare, and each model has its say
        return first if same or model is models[0] else prepared_data(claims, model, atoms)

    return [prepared_for(model) for model in models]


def _tests(ordered: Sequence[Candidate], resamples: int, seed: int) -> dict[str, Test]:
    """Likelihood-ratio tests of the winner against the next smaller and larger models."""
    best = ordered[0].fit
    fits = [candidate.fit for candidate in ordered]
    pairs = [(fit, best) for fit in fits if fit.model == best.model.nested()]
    pairs += [(best, fit) for fit in fits if fit.model.nested() == best.model]
    return {
        f"{small.model.name} against {large.model.name}": scores.likelihood_ratio(
            small, large, resamples, seed
        )
        for small, large in pairs
    }
