"""The figures of an analysis as plain data, for the terminal, JSON and the report."""

from collections.abc import Callable, Sequence
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array

from phjax import __version__, risk
from phjax._errors import InputError
from phjax.analysis.segments import segments_of
from phjax.data.claims import Claims
from phjax.data.empirical import burning_cost, quantile_interval, sample_risk
from phjax.distributions.base import Distribution
from phjax.inference import headline
from phjax.model.flexible_tail import FlexibleTail
from phjax.model.outline import lowest_truncation
from phjax.model.portfolio import Mix
from phjax.results.fit import Fit
from phjax.results.posterior import Posterior
from phjax.risk.burning import p_values_by_claim
from phjax.risk.frequency import of_all_risks
from phjax.risk.results import summarise
from phjax.risk.sources import Source
from phjax.selection.protection import is_open
from phjax.selection.ranking import Ranking
from phjax.tail.order_statistics import hill

Record = dict[str, Any]
Layer = tuple[float, float]  # limit, attachment
_PORTFOLIO_DRAWS, _SEGMENT_DRAWS = 2000, 500
_NORMAL_95 = 1.96  # standard errors on each side of a 95% interval
_HILL_SHARE, _HILL_MOST = 0.05, 1000  # Hill's estimate uses this share of the claims, up to so many
_HILL_SIZES = 100, 5e6  # the least and the most claims for which it is shown


def estimate(value: Any, lower: Any = None, upper: Any = None) -> Record:
    """A figure with its interval."""
    given = {"estimate": value, "lower": lower, "upper": upper}
    return {name: None if x is None else float(x) for name, x in given.items()}


def _by_standard_error(value: float, error: float) -> Record:
    return estimate(value, value - _NORMAL_95 * error, value + _NORMAL_95 * error)


def of_draws(draws: np.ndarray) -> Record:
    """The median of a figure's draws, with their central 95%."""
    summary = summarise(draws)
    return estimate(summary.value, summary.lower, summary.upper)


def costs(law: Distribution, layers: np.ndarray) -> Array:
    """The cost for one claim of each layer, given as a row (limit, attachment)."""
    return risk.layer_cost(law, layers[:, 1], layers[:, 0])


def _measures(law: Distribution, levels: Array, largest: Array) -> Array:
    """The local and the limiting tail index, then each VaR and each TVaR."""
    slope = -jnp.diff(law.log_sf(largest)) / jnp.diff(jnp.log(largest))
    return jnp.append(jnp.where(jnp.isnan(slope), jnp.inf, slope), headline.measures(law, levels))


def _by_likelihood(
    fit: Fit,
    levels: np.ndarray,
    layers: np.ndarray,
    mix: Mix | None = None,
    method: str | None = None,
) -> list[Record]:
    """The figures of `_measures`, and then each layer's cost: of the fit's law, or of a mix."""

    def bounded(function: Callable[..., Array], *arguments: np.ndarray) -> list[Record]:
        if fit.claims is None:
            return [estimate(x) for x in function(fit.distribution, *arguments)]
        bounds = fit._bounds(function, 0.95, method, arguments=arguments, mix=mix)
        return list(map(estimate, *bounds))

    measures = bounded(_measures, levels, headline.around(fit.source.largest)[:2])
    return measures + (bounded(costs, layers) if layers.size else [])


def _draws(post: Posterior, levels: np.ndarray, layers: np.ndarray) -> np.ndarray:
    """The figures of `_by_likelihood` under each draw, along the last axis."""
    figures = post._risk(levels)
    columns = [
        post._stored("local_tail_index"),
        figures["tail_index"],
        figures["VaR"],
        figures["TVaR"],
    ]
    return np.dstack(columns + ([post._over(costs, layers)] if layers.size else []))


def named(values: list[Record], levels: Sequence[float], layers: Sequence[Layer]) -> Record:
    """Figures in the order of `_by_likelihood`, under their keys. The first is left out."""
    count = len(levels)
    var, tvar, paid = values[2 : 2 + count], values[2 + count :], values[2 + 2 * count :]
    return {
        "tail_index": values[1],
        "risk": [
            {"level": level, "var": var[i], "tvar": tvar[i]} for i, level in enumerate(levels)
        ],
        "layers": [
            {"limit": limit, "attachment": attachment, "cost": cost}
            for (limit, attachment), cost in zip(layers, paid, strict=True)
        ],
    }


def record_of(
    fit: Fit,
    post: Posterior | None,
    ranking: Ranking | None,
    bayes: bool,
    levels: Sequence[float],
    layers: Sequence[Layer],
) -> Record:
    """All that is reported but the warnings. Intervals are 95%, and from `post` if it is given."""
    arrays = np.asarray(levels, float), np.asarray(layers, float).reshape(-1, 2)
    draws = _draws(post, *arrays) if post else np.zeros((0, 0, 0))
    values = (
        [of_draws(x) for x in np.moveaxis(draws, -1, 0)] if post else _by_likelihood(fit, *arrays)
    )
    record = {
        "phjax": __version__,
        "n": fit.n,
        "model": fit.model.name,
        "family": fit.model.family if isinstance(fit.model.family, str) else "custom",
        "phases": fit.model.phases,
        "components": fit.model.components,
        "parameters": fit.parameter_count,
        "log_likelihood": fit.log_likelihood,
        "aic": fit.aic,
        "bic": fit.bic,
        "converged": (post is None or post.converged) and (bayes or fit.converged),
        "warnings": [],
        "warning_codes": [],
        "notes": fit.source.remarks(),
        "truncated_below": fit.source.start or None,
        "atoms": list(fit.source.atoms),
        "seed": (post or fit).seed,
        "method": "nuts" if bayes else fit.method,
        "device": fit.device,
        "intervals": _kind_of_intervals(fit, post, bayes),
        "allows_for": _allowed_for(post, ranking),
        "law": repr(fit.distribution),
        "local_tail_index": {"at": fit.source.largest, **values[0]},
        **named(values, levels, layers),
    }
    add_sample(record, None if fit.coefficients else fit.claims)
    if fit.coefficients and fit.standard_errors:
        record["figures_for"] = "reference risk"
        record["coefficients"] = {
            name: of_draws(post._stored("coefficients")[..., i])
            if post
            else _by_standard_error(value, fit.standard_errors[name])
            for i, (name, value) in enumerate(fit.coefficients.items())
        }
    if fit.coefficients and fit.claims:
        record |= _portfolio(fit, post, levels, layers)
    if fit.claims and layers:
        add_p_values(
            record.get("portfolio", record), of_all_risks(post or fit), fit.claims, fit.seed
        )
    if ranking:
        record["selection"] = _selection(ranking)
    if post:
        record["probability_of_infinite_mean"] = post.probability_of_infinite_mean
        record["rests_on"] = [
            {
                "model": part.name,
                "kind": "flexible tail" if isinstance(part.model, FlexibleTail) else "whole range",
                "weight": part.weight,
                **named([of_draws(x[None]) for x in draws[post._choice == i].T], levels, layers),
            }
            for i, part in enumerate(post.parts)
            if (post._choice == i).any()
        ]
    if post and bayes:
        _add_posterior(record, post, arrays[0])
    return record


def _portfolio(
    fit: Fit, post: Posterior | None, levels: Sequence[float], layers: Sequence[Layer]
) -> Record:
    """A regression's figures for all its risks together, and for each segment."""
    claims, largest = fit._solution.claims, fit.source.largest
    arrays = np.asarray(levels, float), np.asarray(layers, float).reshape(-1, 2)

    def figures(mask: np.ndarray | None) -> Record:
        mix, more = fit._risks.mix(mask), {}
        if post:
            laws, count = post._of_mix(mix), _PORTFOLIO_DRAWS if mask is None else _SEGMENT_DRAWS
            draws = [laws._over(_measures, arrays[0], headline.around(largest)[:2], draws=count)]
            draws += [laws._over(costs, arrays[1], draws=count)] if layers else []
            values = list(map(of_draws, np.moveaxis(np.dstack(draws), -1, 0)))
            more["probability_of_infinite_mean"] = float(np.mean(draws[0][..., 1] <= 1))
        else:
            is_quick = mask is not None and not fit.tail_weight
            values = _by_likelihood(fit, *arrays, mix, "delta" if is_quick else None)
        segment_claims = claims if mask is None else claims[mask]
        record = {"n": segment_claims.n, "local_tail_index": {"at": largest, **values[0]}, **more}
        record |= named(values, levels, layers)
        add_sample(
            record,
            segment_claims if lowest_truncation(segment_claims) <= fit.source.start else None,
        )
        return record

    segments = [
        {"covariate": one.covariate, "level": one.level, **figures(one.claims)}
        for one in segments_of(claims)
    ]
    return {"portfolio": figures(None), "segments": segments}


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


def _allowed_for(post: Posterior | None, ranking: Ranking | None) -> list[str]:
    """The sources of error that the intervals allow for."""
    sources = {
        "parameters": True,
        "choice of model": post and ranking and is_open(ranking),
        "wrong tail": post and any(isinstance(part.model, FlexibleTail) for part in post.parts),
    }
    return [name for name, allowed in sources.items() if allowed]


def add_sample(record: Record, claims: Claims | None) -> None:
    """Add the claims' own figures beside the model's; None where they cannot show one."""
    record["sample_tail_index"] = _hill(claims)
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
    for row, value in zip(record["risk"], post.predictive_quantile(levels), strict=True):
        row["predictive_var"] = float(value)
    record["prior_sensitivity"] = post.prior_sensitivity()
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
