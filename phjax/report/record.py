"""The figures of a fit or a posterior as plain data, for the terminal, JSON and the report."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from phjax import __version__, risk
from phjax._errors import InputError
from phjax._text import number, percent
from phjax.data.empirical import sample_risk
from phjax.diagnostics.tail_check import tail_check
from phjax.distributions.base import Distribution
from phjax.inference import figures
from phjax.inference.fit import Fit
from phjax.inference.posterior import Posterior
from phjax.risk.results import summarise
from phjax.selection.ranking import Ranking
from phjax.tail.order_statistics import hill

Record = dict[str, Any]
Layer = tuple[float, float]  # limit, attachment


def estimate(value: Any, lower: Any = None, upper: Any = None) -> Record:
    """A figure with its interval."""
    given = {"estimate": value, "lower": lower, "upper": upper}
    return {name: None if x is None else float(x) for name, x in given.items()}


def of_draws(draws: np.ndarray) -> Record:
    found = summarise(draws)
    return estimate(found.value, found.lower, found.upper)


def _costs(law: Distribution, layers: Any) -> Any:
    return risk.layer_cost(law, layers[:, 1], layers[:, 0])


def _by_profile(
    fit: Fit, levels: np.ndarray, layers: np.ndarray
) -> tuple[list[Record], list[Record]]:
    """The tail index, each VaR and each TVaR; then each layer's cost."""

    def bounded(function: Any, argument: np.ndarray) -> list[Record]:
        if fit.claims is None:
            return [estimate(x) for x in function(fit.distribution, argument)]
        return list(map(estimate, *fit._bounds(function, 0.95, arguments=(argument,))))

    return bounded(figures.measures, levels), bounded(_costs, layers) if layers.size else []


def _by_draws(
    post: Posterior, levels: np.ndarray, layers: np.ndarray
) -> tuple[list[Record], list[Record]]:
    found = post._risk(levels)
    draws = np.concatenate([found["tail_index"][..., None], found["VaR"], found["TVaR"]], -1)
    costs = post._over(_costs, layers) if layers.size else np.zeros((1, 1, 0))
    first, second = ([of_draws(x) for x in np.moveaxis(both, -1, 0)] for both in (draws, costs))
    return first, second


def record_of(
    result: Fit | Posterior,
    levels: Sequence[float] = figures.LEVELS,
    layers: Sequence[Layer] = (),
    ranking: Ranking | None = None,
) -> Record:
    """All that is reported of a result. Intervals are 95%."""
    post = result if isinstance(result, Posterior) else None
    fit = result.fit if isinstance(result, Posterior) else result
    arrays = np.asarray(levels, float), np.asarray(layers, float).reshape(-1, 2)
    (index, *rest), costs = _by_draws(post, *arrays) if post else _by_profile(fit, *arrays)
    claims = None if fit.coefficients else fit.claims
    sample = sample_risk(claims, levels) if claims else [(None, None)] * len(levels)
    record = {
        "phjax": __version__,
        "n": fit.n,
        "model": fit.model.name,
        "family": fit.model.family if isinstance(fit.model.family, str) else "custom",
        "phases": fit.model.phases,
        "components": getattr(fit.model, "components", None),
        "parameters": fit.parameter_count,
        "log_likelihood": fit.log_likelihood,
        "aic": fit.aic,
        "bic": fit.bic,
        "converged": result.converged,
        "warnings": list(result.warnings),
        "notes": fit.source.remarks(),
        "truncated_below": fit.source.start or None,
        "atoms": list(fit.source.atoms),
        "seed": result.seed,
        "method": result.method,
        "intervals": "posterior" if post else "profile likelihood" if fit.claims else None,
        "law": repr(fit.distribution),
        "tail_index": index,
        "sample_tail_index": _hill(claims),
        "risk": [
            {"level": level, "var": var, "tvar": tvar, "sample_var": own[0], "sample_tvar": own[1]}
            for level, var, tvar, own in zip(
                levels, rest, rest[len(levels) :], sample, strict=False
            )
        ],
        "layers": [
            {"limit": limit, "attachment": attachment, "cost": cost}
            for (limit, attachment), cost in zip(layers, costs, strict=True)
        ],
    }
    if fit.tail_weight and fit.claims:
        record["intervals"] = "bootstrap"
    if fit.coefficients and fit.standard_errors:
        record["notes"].append(
            "They are for the reference risk: mean covariates, commonest levels."
        )
        record["coefficients"] = {
            name: of_draws(post._stored("coefficients")[..., i])
            if post
            else estimate(value, *(value + z * fit.standard_errors[name] for z in (-1.96, 1.96)))
            for i, (name, value) in enumerate(fit.coefficients.items())
        }
    if ranking:
        record["selection"] = _selection(ranking)
    elif claims and not (check := tail_check(fit)).passed:
        record["warnings"].append(
            f"This model fails the tail check: {check.failure}. Leave out the family and size, to "
            "have a model chosen."
        )
    if post:
        _add_posterior(record, post, arrays[0])
    record["warnings"] += _risk_warnings(record)
    return record


def _hill(claims: Any) -> Record | None:
    """Hill's estimate from the largest 5%, where the claims allow one."""
    plain = claims and claims.upper is None and claims.truncated_above is None
    if not plain or (claims.weights % 1).any() or not 100 <= claims.n <= 5e6:
        return None
    try:
        path = hill(claims)
    except InputError:  # nearly all the losses are 0
        return None
    i = path.at(min(0.05 * claims.n, 1000))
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
    record["local_tail_index"] = {
        "at": post.source.largest,
        **of_draws(post._stored("local_tail_index")),
    }
    record["probability_of_infinite_mean"] = post.probability_of_infinite_mean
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


def _risk_warnings(record: Record) -> list[str]:
    index, found = record["tail_index"], []
    if index["estimate"] <= 1:
        found.append(
            f"The tail index is {number(index['estimate'], 3)}, not above 1, so the mean "
            "and TVaR are "
            "infinite. VaR and the cost of a limited layer are still finite."
        )
    if record["intervals"] == "profile likelihood":
        if index["lower"] == 0:
            found.append(
                "The data give no lower bound on the tail index under this model: a spare phase "
                "can hide a heavier tail beyond the largest claim. Use fewer phases, or --bayes."
            )
        if math.isinf(index["upper"]) and math.isfinite(index["estimate"]):
            found.append("The data give no upper bound on the tail index: the tail may be light.")
    beyond = [row["level"] for row in record["risk"] if (1 - row["level"]) * record["n"] < 1 - 1e-9]
    if beyond:
        found.append(
            f"The {percent(min(beyond))} level is beyond the claims, so it rests on the "
            "model alone."
        )
    return found
