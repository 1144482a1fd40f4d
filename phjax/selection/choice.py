"""Choosing a model unaided."""

import time
from collections.abc import Iterable, Sequence
from typing import Any

from phjax._errors import InputError
from phjax._runtime import in_parallel
from phjax._text import number
from phjax.data.claims import Claims, as_claims
from phjax.diagnostics.tail_check import TailJudge
from phjax.inference import fitting
from phjax.inference.evidence import Evidence, evidence_of
from phjax.inference.search import rungs
from phjax.inference.solution import Solution
from phjax.model.frame import lowest_truncation
from phjax.model.matrix import Model
from phjax.model.mixture import MixtureModel
from phjax.model.specification import Specification, checked_choice
from phjax.selection import scores
from phjax.selection.ranking import Candidate, Ranking, ranked
from phjax.selection.threshold import reporting_threshold

CRITERIA = ("aic", "aicc", "bic", "cv")
FAMILIES = ("loglogistic", "pareto", "logph", "weibull")
MIXTURES = ("burr", "lognormal")
MAX_PHASES, MAX_COMPONENTS = 6, 5
_PATIENCE = (
    2  # sizes in a row that may fail to improve, while a family is small or fails its checks
)


def select(
    claims: Any,
    models: Iterable[Specification] | None = None,
    *,
    families: Sequence[str] | None = None,
    phases: int | None = None,
    criterion: str = "bic",
    method: str = "auto",
    atoms: Any = "auto",
    resamples: int = 0,
    seed: int = 0,
) -> Ranking:
    """Rank models, and set aside those whose tail the claims contradict.

    By default it grows the matrix-loglogistic, matrix-Pareto, LogPH and matrix-Weibull families to
    6 phases, and Burr and lognormal mixtures to 5 components, until they stop improving. All get
    the same atoms and truncation.

    Args:
        models: Rank exactly these instead.
        families, phases: Try only these matrix families, or only this size.
        criterion: "aic", "aicc", "bic", or "cv" for five-fold cross-validation.
        resamples: If not 0, test the winner against the sizes next to it by bootstrap.
    """
    criterion = checked_choice("criterion", criterion, CRITERIA)
    method, seed = checked_choice("method", method, fitting.METHODS), fitting.checked_seed(seed)
    given = as_claims(claims)
    families = [families] if isinstance(families, str) else families
    claims, listed = given, None if models is None else list(models)
    if listed == []:
        raise InputError("models is empty. Give some, or leave it out.")
    if threshold := reporting_threshold(given):
        claims = given.replace(truncated_below=threshold)
    grow = listed is None and phases is None
    tops = listed or _largest_models(claims, families, phases)
    if claims.covariates and listed is None and len(tops) > 1:
        # Regressions are slow, so the family is chosen without the covariates.
        plain = claims.replace(covariates=None)
        names = [model.family for model in tops]
        first = select(plain, families=names, phases=phases, atoms=atoms, seed=seed).best.model
        tops = [first._replace(phases=phases or min(first.phases + 1, MAX_PHASES))]

    tops = [fitting.specified(model, claims) for model in tops]
    evidences = _evidences(claims, tops, atoms)
    judge = None if claims.covariates else TailJudge(claims)
    source = fitting.source_of(given, evidences[0].frame, bool(threshold))

    def family_of(task: tuple[Specification, Evidence]) -> list[Candidate]:
        (top, evidence), found, began = task, [], time.perf_counter()
        for rung in rungs(top, evidence, fitting.fitter_of(method), seed):
            if grow or rung.model == top:
                solution = Solution(claims, evidence, rung, seed)
                fit = fitting.result_of(solution, method, time.perf_counter() - began, source)
                found.append(_judged(fit, solution, criterion, judge))
                if grow and _exhausted(found):
                    break
        return found

    candidates = [
        c for own in in_parallel(family_of, zip(tops, evidences, strict=True)) for c in own
    ]
    ordered, reason = ranked(candidates, criterion)
    best = ordered[0]
    if best.set_aside:
        best.fit.warnings.insert(
            0, f"No model passed every check. This one is doubtful: {best.set_aside}."
        )
    return Ranking(
        ordered, criterion, reason, _tests(ordered, resamples, seed) if resamples else {}
    )


def _largest_models(
    claims: Claims, families: Sequence[str] | None, phases: int | None
) -> list[Any]:
    names = families or [f for f in FAMILIES if f != "logph" or lowest_truncation(claims) > 0]
    models: list[Any] = [Model(name, MAX_PHASES if phases is None else phases) for name in names]
    if families is None and phases is None and not claims.covariates:
        models[1:1] = [MixtureModel(name, MAX_COMPONENTS) for name in MIXTURES]
    return models


def _evidences(claims: Claims, models: list[Specification], atoms: Any) -> list[Evidence]:
    """Each model's evidence, shared where it is the same."""
    starts = {model._support_start(claims) for model in models}
    if len(starts) > 1:
        raise InputError(
            "These models begin at different amounts "
            f"({', '.join(map(number, sorted(starts)))}), so "
            "their likelihoods do not compare. LogPH and Pareto need a truncation point: give one."
        )
    first = evidence_of(claims, models[0], atoms)

    def own(model: Specification) -> Evidence:
        same = (
            model._breaks(first.frame) == first.breaks
            and getattr(model, "design", None) == first.design
        )
        return first if same else evidence_of(claims, model, atoms)

    return [own(model) for model in models]


def _judged(fit: Any, solution: Solution, criterion: str, judge: TailJudge | None) -> Candidate:
    point = solution.best.point
    score = scores.cross_validated(solution) if criterion == "cv" else getattr(fit, criterion)
    tail = judge(solution.shared_law(point)) if judge else None
    flaws = {
        "it did not converge": not fit.converged,
        "a component is degenerate": solution.model._degenerate(point.entries, solution.frame),
        "it has too many parameters for so few claims": fit.parameter_count > max(fit.n / 3, 2),
    }
    flaw = next((name for name, found in flaws.items() if found), tail and tail.failure)
    return Candidate(fit, float(score), tail, flaw)


def _exhausted(found: list[Candidate]) -> bool:
    """Whether a family has stopped improving."""
    best = min(range(len(found)), key=lambda i: found[i].score)
    patience = _PATIENCE if len(found) < 3 or all(c.set_aside for c in found) else 1
    return len(found) - 1 - best >= patience


def _tests(ordered: Sequence[Candidate], resamples: int, seed: int) -> dict[str, Any]:
    best, fits = ordered[0].fit, [candidate.fit for candidate in ordered]
    pairs = [(fit, best) for fit in fits if fit.model == best.model._nested()]
    pairs += [(best, fit) for fit in fits if fit.model._nested() == best.model]
    return {
        f"{small.model.name} against {large.model.name}": scores.likelihood_ratio(
            small, large, resamples, seed
        )
        for small, large in pairs
    }
