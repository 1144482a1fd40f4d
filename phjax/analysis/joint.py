"""What `phjax fit` says of several columns: each margin, their total, dependence and layers."""

import itertools
from collections.abc import Sequence

import numpy as np

from phjax._notice import Notice
from phjax._text import number, percent
from phjax.analysis.joint_figures import with_intervals
from phjax.analysis.record import Record, estimate
from phjax.data.observations import JointClaims
from phjax.distributions.joint import JointPH
from phjax.model.joint import LEVEL
from phjax.model.joint_check import joint_extremes
from phjax.results.observed import ObservedFit
from phjax.results.posterior import Posterior
from phjax.selection.ranking import Ranking

TREATMENTS = "loss_only", "included", "pro_rata"
DEPENDENCE = "kendall_tau", "spearman_rho", "joint_extremes", "tail_dependence"
_SIGNIFICANT = 0.01  # the p-value under which the totals contradict the fit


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
        "tail_index": estimate(*ends[0]),
        "risk": [
            {"level": q, "var": estimate(*v), "tvar": estimate(*t), "sample_var": s}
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
        each = ({"cost": estimate(*x), "burning_cost": y} for x, y in zip(ends, burnt, strict=True))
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
        figures = {name: estimate(*x) for name, x in zip(DEPENDENCE, pair_ends, strict=True)}
        rows.append(
            {"margins": [law.names[i], law.names[j]], "level": LEVEL, **figures, "sample": sample}
        )
    return rows


def _total_warnings(record: Record, claims: JointClaims) -> list[Notice]:
    """A warning for each VaR that the totals exceed too often, or too seldom."""
    from scipy import stats

    amounts, weights = _complete(claims)
    floors, ceilings = claims._windows()
    if np.isfinite(ceilings).any() or (floors != floors[0]).any() or not weights.size:
        return []
    is_exact, notices = all(margin.exact.all() for margin in claims.margins.values()), []
    for row in record["risk"]:
        above, share = round(weights @ (amounts.sum(1) > row["var"]["estimate"])), 1 - row["level"]
        sides = "two-sided" if is_exact else "greater"
        if stats.binomtest(above, max(round(weights.sum()), 1), share, sides).pvalue < _SIGNIFICANT:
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
    law = fit.distribution
    qs, terms = np.array(levels, float), np.array(layers, float).reshape(-1, 2)
    figures, (amounts, weights) = with_intervals(fit, posterior, qs, terms), _complete(claims)
    total = _risk_rows(figures["risk"][-1], qs, amounts.sum(1), weights)
    margins, parts = [], np.asarray(law.tvar_contributions(qs.max()))
    for j, name in enumerate(claims.names):
        known = claims.known(name)
        share = parts[j] / parts.sum() if np.isfinite(parts).all() else None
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
        "dependence": _dependence_rows(figures["dependence"], law, claims),
        "layers": _layer_rows(figures["layers"], terms, amounts, weights),
        "warnings": list(dict.fromkeys(warnings)),
        "warning_codes": [warning.code for warning in dict.fromkeys(warnings)],
        "notes": [
            *([searched.reason] if isinstance(searched, Ranking) else []),
            *fit._remarks(),
        ],
    }
