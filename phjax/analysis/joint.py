"""What `phjax fit` says of several columns: each margin, their total, dependence and layers."""

import itertools
from collections.abc import Sequence

import jax
import jax.flatten_util
import jax.numpy as jnp
import numpy as np
from jax import Array

from phjax._notice import Notice
from phjax._runtime import progress
from phjax._text import number, percent
from phjax.analysis.record import Record
from phjax.data.observations import JointClaims
from phjax.distributions.joint import JointPH
from phjax.distributions.joint_tables import limiting_dependence, rank_correlations
from phjax.inference.draws import over_laws, taken
from phjax.inference.headline import measures
from phjax.model.joint import LEVEL, chances_of_joint_extremes
from phjax.model.joint_check import joint_extremes
from phjax.results.observed import ObservedFit
from phjax.results.posterior import Posterior
from phjax.risk.expenses import shared_expenses
from phjax.risk.measures import layer_cost
from phjax.selection.ranking import Ranking

TREATMENTS = "loss_only", "included", "pro_rata"
DEPENDENCE = "kendall_tau", "spearman_rho", "joint_extremes", "tail_dependence"
_DRAWS = 240  # of a posterior: each needs a table of the total
_Figures = dict[str, np.ndarray]


def _figures(law: JointPH, levels: Array, limits: Array, attachments: Array) -> dict[str, Array]:
    """Correlations and chances are odds, on which a normal interval keeps to their range."""
    count = len(law.chains)
    laws = [*(law.marginal(j) for j in range(count)), law.total()]
    # One call for each law finds every quantile, so that its search is compiled once.
    risk = jnp.stack([measures(one, jnp.append(levels, LEVEL)) for one in laws])
    extremes = chances_of_joint_extremes(law, risk[:count, 1 + levels.size])
    dependence = [
        jnp.append(
            (1 + rank_correlations(law, pair)) / 2,
            jnp.stack([chance, limiting_dependence(law, pair)]),
        )
        for pair, chance in zip(itertools.combinations(range(count), 2), extremes, strict=True)
    ]
    figures = {
        "risk": jnp.delete(risk, np.array([1 + levels.size, 2 + 2 * levels.size]), 1),
        "odds": (chances := jnp.stack(dependence)) / (1 - chances),
    }
    if limits.size:
        alone, included = (layer_cost(one, attachments, limits) for one in (laws[0], laws[-1]))
        pro_rata = alone + shared_expenses(law, attachments, limits)
        figures["layers"] = jnp.stack([alone, included, pro_rata], 1)
    return figures


def _flat_figures(law: JointPH, *arguments: Array) -> Array:
    return jax.flatten_util.ravel_pytree(_figures(law, *arguments))[0]


def _with_intervals(
    fit: ObservedFit, posterior: Posterior | None, levels: np.ndarray, layers: np.ndarray
) -> _Figures:
    """Each figure's estimate, lower end and upper end, along a new last axis."""
    progress("Working out the total and the dependence")
    arguments = levels, *layers.T
    if posterior is None:
        flat = np.array(fit._bounds(_flat_figures, 0.95, "delta", arguments=arguments))
    else:
        draws = posterior._gathered(
            lambda part, at: over_laws(_flat_figures, taken(part.laws, at), *arguments, size=12),
            _DRAWS,
        )
        flat = np.quantile(draws, [0.5, 0.025, 0.975], (0, 1), method="inverted_cdf")
    count = len(fit.distribution.chains)
    shapes = {
        "layers": (len(layers), 3),
        "odds": (count * (count - 1) // 2, 4),
        "risk": (count + 1, 1 + 2 * levels.size),
    }
    parts = np.split(flat.T, np.cumsum([np.prod(shape) for shape in shapes.values()])[:-1])
    figures = {name: x.reshape(*shapes[name], 3) for name, x in zip(shapes, parts, strict=True)}
    if posterior is None:  # the normal approximation cannot see a mean become infinite
        may_diverge = figures["risk"][:, 0, 1] <= 1
        figures["risk"][may_diverge, 1 + levels.size :, 2] = np.inf
        figures["layers"][..., 2][np.outer(np.isinf(layers[:, 0]), may_diverge[[0, -1, -1]])] = (
            np.inf
        )
    figures["odds"] = 1 - 1 / (1 + figures["odds"])
    figures["odds"][:, :2] = 2 * figures["odds"][:, :2] - 1
    return figures


def _ranged(ends: np.ndarray) -> Record:
    return dict(zip(("estimate", "lower", "upper"), ends.tolist(), strict=True))


def _complete(claims: JointClaims) -> tuple[np.ndarray, np.ndarray]:
    """The recorded amounts of the claims that have them all, and their weights."""
    rows = ~np.any(list(claims.missing.values()), 0) & (claims.weights > 0)
    amounts = np.column_stack([margin.losses for margin in claims.margins.values()])
    return amounts[rows], claims.weights[rows]


def _risk_rows(
    ends: np.ndarray, levels: np.ndarray, amounts: np.ndarray, weights: np.ndarray
) -> Record:
    var, tvar = np.split(ends[1:], 2)
    sample = (
        np.quantile(amounts, levels, method="inverted_cdf", weights=weights).tolist()
        if amounts.size
        else [None] * levels.size
    )
    rows = zip(levels.tolist(), var, tvar, sample, strict=True)
    return {
        "tail_index": _ranged(ends[0]),
        "risk": [
            {"level": q, "var": _ranged(v), "tvar": _ranged(t), "sample_var": s}
            for q, v, t, s in rows
        ],
    }


def _layer_rows(
    costs: np.ndarray, layers: np.ndarray, amounts: np.ndarray, weights: np.ndarray
) -> list[Record]:
    rows, loss, total = [], amounts[:, 0], amounts.sum(1)
    for (limit, attachment), ends in zip(layers.tolist(), costs, strict=True):
        paid, included = (np.clip(x - attachment, 0, limit) for x in (loss, total))
        payments = paid, included, paid * total / np.where(loss > 0, loss, 1.0)
        burnt = [float(np.average(x, weights=weights)) if loss.size else None for x in payments]
        each = ({"cost": _ranged(x), "burning_cost": y} for x, y in zip(ends, burnt, strict=True))
        rows.append(
            {"limit": limit, "attachment": attachment} | dict(zip(TREATMENTS, each, strict=True))
        )
    return rows


def _dependence_rows(ends: np.ndarray, law: JointPH, claims: JointClaims) -> list[Record]:
    from scipy import stats

    amounts, weights = _complete(claims)
    tests = {test[:2]: test for test in joint_extremes(law, claims, (LEVEL,))}
    is_plain, rows = weights.size > 2 and np.ptp(weights) == 0, []
    for (i, j), pair_ends in zip(
        itertools.combinations(range(len(law.names)), 2), ends, strict=True
    ):
        test, pair = tests.get((law.names[i], law.names[j])), (amounts[:, i], amounts[:, j])
        sample = {
            "kendall_tau": stats.kendalltau(*pair)[0] if is_plain else None,
            "spearman_rho": stats.spearmanr(*pair)[0] if is_plain else None,
            "joint_extremes": test and {"observed": test.observed, "of": test.among},
        }
        figures = dict(zip(DEPENDENCE, map(_ranged, pair_ends), strict=True))
        rows.append(
            {"margins": [law.names[i], law.names[j]], "level": LEVEL, **figures, "sample": sample}
        )
    return rows


def _total_warnings(record: Record, claims: JointClaims) -> list[Notice]:
    """Whether the totals pass their VaR about as often as they should."""
    from scipy import stats

    amounts, weights = _complete(claims)
    floors, ceilings = claims._windows()
    if np.isfinite(ceilings).any() or (floors != floors[0]).any() or not weights.size:
        return []
    is_exact, notices = all(margin.exact.all() for margin in claims.margins.values()), []
    for row in record["risk"]:
        above, share = round(weights @ (amounts.sum(1) > row["var"]["estimate"])), 1 - row["level"]
        sides = "two-sided" if is_exact else "greater"
        if stats.binomtest(above, max(round(weights.sum()), 1), share, sides).pvalue < 0.01:
            text = (
                f"{above:,} totals exceed the fit's {percent(row['level'])} VaR, where it expects "
                f"{number(share * weights.sum(), 2)}. For the total alone, fit a column of totals."
            )
            notices.append(Notice("total-contradicted", text))
    return notices


def joint_record(
    searched: ObservedFit | Ranking,
    posterior: Posterior | None,
    levels: Sequence[float],
    layers: Sequence[tuple[float, float]],
) -> Record:
    """The figures as plain values. Each layer is (limit, attachment)."""
    fit = searched.best if isinstance(searched, Ranking) else searched
    assert isinstance(fit, ObservedFit)
    claims = fit._solution.claims
    assert isinstance(claims, JointClaims)
    law, qs, terms = (
        fit.distribution,
        np.array(levels, float),
        np.array(layers, float).reshape(-1, 2),
    )
    figures, (amounts, weights) = _with_intervals(fit, posterior, qs, terms), _complete(claims)
    total = _risk_rows(figures["risk"][-1], qs, amounts.sum(1), weights)
    margins, parts = [], np.asarray(law.tvar_contributions(qs.max()))
    for j, name in enumerate(claims.names):
        known, share = (
            claims.known(name),
            parts[j] / parts.sum() if np.isfinite(parts).all() else None,
        )
        rows = _risk_rows(figures["risk"][j], qs, known.losses, known.weights)
        margins.append({"name": name, **rows, "share_of_tvar": share})
    warnings = [
        *fit.warnings,
        *(posterior.warnings if posterior else ()),
        *_total_warnings(total, claims),
    ]
    return {
        "model": fit.model.name,
        "n": fit.n,
        "converged": fit.converged and (posterior is None or posterior.converged),
        "log_likelihood": fit.log_likelihood,
        "parameters": fit.parameter_count,
        "aic": fit.aic,
        "bic": fit.bic,
        "intervals": "posterior" if posterior else "delta",
        "margins": margins,
        "total": total,
        "dependence": _dependence_rows(figures["odds"], law, claims),
        "layers": _layer_rows(figures["layers"], terms, amounts, weights),
        "warnings": list(dict.fromkeys(warnings)),
        "warning_codes": [warning.code for warning in dict.fromkeys(warnings)],
        "notes": [
            *([searched.reason] if isinstance(searched, Ranking) else []),
            *fit._remarks(),
        ],
    }
