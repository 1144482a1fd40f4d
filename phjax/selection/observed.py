"""Choosing a model of joint claims, counts or arrivals unaided."""

import time
from collections.abc import Sequence

from phjax._errors import InputError
from phjax._numerics.mapping import together
from phjax.data.claims import Observations
from phjax.data.observations import ClaimCounts, JointClaims
from phjax.inference.loop import Fitter
from phjax.inference.prepared import prepared_claims
from phjax.inference.solution import fitter_of, solutions
from phjax.model.arrivals import ArrivalModel
from phjax.model.counts import CountModel
from phjax.model.joint import JointModel
from phjax.model.specification import Specification
from phjax.results.fit import Fit
from phjax.results.from_search import fit_of
from phjax.selection.ranking import Candidate, Ranking, ranked

_PHASES, _SHARED_PHASES, _STATES = 4, 3, 3  # the largest sizes that are tried
_SLACK = 6.0  # a size may score this much worse than the one below, and the next still be tried
_FLAWS = {
    "not-converged": "it did not converge",
    "joint-tail-contradicted": "the claims contradict its joint tail",
    "margin-tail-contradicted": "the claims contradict a margin's tail",
    "dispersion-contradicted": "the counts contradict its variance",
}


def candidates(data: Observations) -> list[Specification]:
    """The largest model of each kind that is tried. The smaller ones are fitted on the way."""
    if isinstance(data, JointClaims):
        shared = _SHARED_PHASES if len(data.names) <= 4 else 2
        return [
            JointModel(phases=shared, shared_scale=True, structure="coxian"),
            JointModel("pareto", _PHASES),
            JointModel("loglogistic", _PHASES),
            JointModel(phases=shared, shared_scale=True),
        ]
    if isinstance(data, ClaimCounts):
        plain = [CountModel("ph", _PHASES)] if (data.exposure == 1).all() else []
        return [CountModel("poisson"), CountModel("negative-binomial"), *plain]
    return [ArrivalModel("mmpp", _STATES), ArrivalModel("map", _STATES)]


def select_for_observations(
    data: object, models: Sequence[Specification] | None, criterion: str, fitter: Fitter, seed: int
) -> Ranking:
    """`select`, for these data. Each kind of model grows until a size fails to improve."""
    if criterion == "cv":
        raise InputError("Cross-validation is for one column of losses. Use 'bic' or 'aic'.")
    assert models or isinstance(data, Observations)
    tops = models or candidates(data)  # pyright: ignore[reportArgumentType]

    def sizes_of(top: Specification) -> list[Candidate]:
        claims, judged, began = top.data(data), [], time.perf_counter()  # pyright: ignore[reportArgumentType]
        usable = fitter if top.has_em or not fitter.needs_e_step else fitter_of("auto")
        for solution in solutions(claims, prepared_claims(claims, top), top, usable, seed):
            if not models or solution.model is top:
                judged.append(
                    _judged(fit_of(solution, usable.name, time.perf_counter() - began), criterion)
                )
                if (
                    len(judged) > 1
                    and not judged[-2].set_aside
                    and judged[-1].score > judged[-2].score + _SLACK
                ):
                    break
        return judged

    judged = [one for sizes in together(sizes_of, tops) for one in sizes]
    distinct = judged if models else list({one.fit.model.name: one for one in judged}.values())
    ordered, reason = ranked(distinct, criterion)
    return Ranking(ordered, criterion, reason, {})


def _judged(fit: Fit, criterion: str) -> Candidate:
    flaws = [_FLAWS[warning.code] for warning in fit.warnings if warning.code in _FLAWS]
    return Candidate(fit, float(getattr(fit, criterion)), None, next(iter(flaws), None))
