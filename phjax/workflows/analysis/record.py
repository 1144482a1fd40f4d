"""The figures of an analysis as plain data, for the terminal, JSON and the report."""

import functools
from collections.abc import Sequence

import numpy as np

from phjax import __version__, risk
from phjax._errors import InputError
from phjax.data.claims import Claims, as_claims
from phjax.data.empirical import burning_cost, quantile_interval, sample_risk
from phjax.inference.sample.draws import ModelDraws
from phjax.models.core.abstract import AbstractModel
from phjax.models.flexible_tail.views import settled_share
from phjax.present.wording import Record, maximum_note
from phjax.results.fit import Fit
from phjax.results.posterior import Posterior
from phjax.risk.frequency.rates import of_all_risks
from phjax.risk.sources import Source
from phjax.risk.treaty.burning import p_values_by_claim
from phjax.tail.order_statistics import hill
from phjax.workflows.analysis.any_law import coefficients_of, scores_of
from phjax.workflows.analysis.effects import effects_of
from phjax.workflows.analysis.figures import ClaimFigures, Layer
from phjax.workflows.analysis.segment_tails import segment_draws
from phjax.workflows.analysis.segments import segments_of
from phjax.workflows.selection.protection import is_open
from phjax.workflows.selection.ranking import Ranking

_PORTFOLIO_DRAWS = 2000
_SEGMENT_DRAWS = 500
_CHECKED = 0.9  # a level at which even a small segment can be held against its own claims
# Hill's estimate uses this share of the claims, up to so many.
_HILL_SHARE = 0.05
_HILL_MOST = 1000
_HILL_SIZES = 100, 5e6  # the least and the most claims for which it is shown


def record_of(
    fit: Fit,
    post: Posterior | None,
    ranking: Ranking | None,
    levels: Sequence[float],
    layers: Sequence[Layer],
    maximum_loss: float | None = None,
) -> Record:
    """All that is reported but the warnings. Intervals are 95%, and from `post` if it is given."""
    bayes = post is not None and post.method == "nuts"
    by_risk = post is not None and post._has_risk_tails
    figures = ClaimFigures(
        post or fit, levels, layers, fit.source.largest, maximum_loss=maximum_loss
    )
    record = {
        "phjax": __version__,
        **scores_of(fit),
        "family": fit.model.family if isinstance(fit.model.family, str) else "custom",
        "phases": fit.model.phases,
        "components": fit.model.components,
        "converged": (post is None or post.converged) and (bayes or fit.converged),
        "warnings": [],
        "warning_codes": [],
        "notes": [*fit.source.remarks(), *maximum_note(maximum_loss)],
        "truncated_below": fit.source.start or None,
        "maximum_loss": maximum_loss,
        "atoms": list(fit.source.atoms),
        "seed": (post or fit).seed,
        "method": "nuts" if bayes else fit.method,
        "device": fit.device,
        "intervals": _kind_of_intervals(fit, post, bayes),
        "allows_for": allowed_for(post, ranking),
        "law": repr(fit.distribution),
        "law_in_words": str(fit.distribution),
        **figures.record(),
        **coefficients_of(fit, None if by_risk else post),
    }
    if post and by_risk and fit.claims:
        record["effects"] = effects_of(post)
    add_sample(record, None if fit.coefficients else fit.claims, maximum_loss)
    if fit.coefficients and fit.claims:
        record |= _portfolio(fit, post, levels, layers, maximum_loss)
    if fit.claims and layers:
        source = risk.capped(of_all_risks(post or fit), maximum_loss)
        claims = fit.claims._capped(maximum_loss)
        add_p_values(record.get("portfolio", record), source, claims, fit.seed)
    if ranking:
        record["selection"] = _selection(ranking)
    if post:
        if (share := settled_share((part.model, part.weight) for part in post.parts)) is not None:
            record["probability_of_settled_tail"] = share
        record["rests_on"] = [
            {
                "model": part.name,
                "kind": "flexible tail" if _is_flexible(part) else "whole range",
                "weight": part.weight,
                **figures.among(post._choice == i),
            }
            for i, part in enumerate(post.parts)
            if (post._choice == i).any()
        ]
    if post and bayes:
        _add_posterior(record, post, np.asarray(levels, float))
    return record


def _portfolio(
    fit: Fit,
    post: Posterior | None,
    levels: Sequence[float],
    layers: Sequence[Layer],
    maximum_loss: float | None,
) -> Record:
    """A regression's figures for all its risks together, and for each segment."""
    claims = as_claims(fit._data)
    source = post or fit
    measured = functools.partial(
        ClaimFigures,
        levels=[*levels, _CHECKED],
        layers=layers,
        largest=fit.source.largest,
        maximum_loss=maximum_loss,
    )
    segments = list(segments_of(claims))

    def beside_sample(figures: ClaimFigures, own: Claims) -> Record:
        record = {"n": own.n, **figures.record(), "largest": own.largest}
        add_sample(record, own if own._start <= fit.source.start else None, maximum_loss)
        record["check"] = record["risk"].pop()
        return record

    if post and post._has_risk_tails:
        each = map(measured, segment_draws(post, segments))
    else:
        mixes = (source._risks.mix(segment.claims) for segment in segments)
        each = (measured(source, mix=mix, draws=_SEGMENT_DRAWS) for mix in mixes)
    rows = [
        {"covariate": x.covariate, "level": x.level, **beside_sample(figures, claims[x.claims])}
        for x, figures in zip(segments, each, strict=True)
    ]
    whole = measured(source, mix=source._risks.mix(), draws=post and _PORTFOLIO_DRAWS)
    return {"portfolio": beside_sample(whole, claims), "segments": rows}


def add_p_values(record: Record, source: Source, claims: Claims, seed: int) -> None:
    """Add to each layer the chance, under the model, of a burning cost so far from its cost."""
    layers = [
        risk.Layer(limit=x["limit"] or 1, attachment=x["attachment"]) for x in record["layers"]
    ]
    burnt = [row["burning_cost"] if row["limit"] else None for row in record["layers"]]
    p_values = p_values_by_claim(source, claims, layers, burnt, seed)
    for row, p_value in zip(record["layers"], p_values, strict=True):
        row["burning_p_value"] = p_value


def _kind_of_intervals(fit: Fit, post: Posterior | None, bayes: bool) -> str | None:
    if post:
        return "posterior" if bayes else "model average"
    if fit.claims is None:
        return None
    return "bootstrap" if fit.tail_weight else "profile likelihood"


def _is_flexible(part: ModelDraws) -> bool:
    return not isinstance(part.model, AbstractModel)


def allowed_for(post: Posterior | None, ranking: Ranking | None) -> list[str]:
    """The sources of error that the intervals allow for."""
    sources = {
        "parameters": True,
        "choice of model": post and ranking and is_open(ranking),
        "wrong tail": post and any(map(_is_flexible, post.parts)),
    }
    return [name for name, allowed in sources.items() if allowed]


def add_sample(record: Record, claims: Claims | None, maximum_loss: float | None = None) -> None:
    """Add the claims' own figures beside the model's; None where they cannot show one."""
    record["sample_tail_index"] = _hill(claims)
    claims = claims and claims._capped(maximum_loss)
    levels = [row["level"] for row in record["risk"]]
    sample = sample_risk(claims, levels) if claims else [(None, None)] * len(levels)
    for row, (var, tvar) in zip(record["risk"], sample, strict=True):
        ends = quantile_interval(claims, row["level"]) if claims and var is not None else None
        bounds = ends and {"lower": ends[0], "upper": ends[1]}
        row |= {"sample_var": var, "sample_tvar": tvar, "sample_var_interval": bounds}
    for row in record["layers"]:
        row["burning_cost"] = claims and burning_cost(claims, row["attachment"], row["limit"])


def _hill(claims: Claims | None) -> Record | None:
    """Hill's estimate from the largest claims, where they allow one."""
    if claims is None or claims.upper is not None or claims.truncated_above is not None:
        return None
    if (claims.weights % 1).any() or not _HILL_SIZES[0] <= claims.n <= _HILL_SIZES[1]:
        return None
    try:
        path = hill(claims)
    except InputError:  # nearly all the losses are 0
        return None
    i = path.at(min(_HILL_SHARE * claims.n, _HILL_MOST))
    return {"estimate": float(path.tail_index[i]), "exceedances": int(path.exceedances[i])}


def _selection(ranking: Ranking) -> Record:
    candidates = [
        {
            "model": c.fit.model.name,
            "parameters": c.fit.parameter_count,
            "log_likelihood": c.fit.log_likelihood,
            "score": c.score,
            "set_aside": c.set_aside,
        }
        for c in ranking.leading(len(ranking.candidates))
    ]
    return {"criterion": ranking.criterion, "reason": ranking.reason, "candidates": candidates}


def _add_posterior(record: Record, post: Posterior, levels: np.ndarray) -> None:
    top = record["maximum_loss"] or np.inf
    for row, value in zip(record["risk"], post.predictive_quantile(levels), strict=True):
        row["predictive_var"] = min(float(value), top)
    record["prior_sensitivity"] = medians = post.prior_sensitivity()
    medians["VaR"] = {name: min(x, top) for name, x in medians["VaR"].items()}
    record["sampler"] = [
        {
            "model": part.name,
            "weight": part.weight,
            "ok": part.health.ok,
            "health": str(part.health),
            **vars(part.health),
        }
        for part in post.parts
    ]
