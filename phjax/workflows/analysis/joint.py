"""What `phjax fit` says of several columns: each margin, their total, dependence and layers."""

import itertools
from collections.abc import Sequence
from typing import cast

import numpy as np

from phjax._notice import Notice
from phjax._text import number, percent
from phjax.data.amounts import amounts_of, obstacle
from phjax.data.claims import Claims
from phjax.data.joint import JointClaims
from phjax.distributions.core.figures import around, local_index
from phjax.distributions.core.law import figures_of
from phjax.distributions.joint.shared_start import LEVEL, JointPH
from phjax.models.flexible_tail.pieces import FEWEST_AMOUNTS
from phjax.models.joint.extremes import joint_extremes
from phjax.present.wording import Record, is_flexible
from phjax.results.fit import Fit
from phjax.results.joint import AmountDraws, JointFit
from phjax.results.posterior import Posterior
from phjax.risk.measures import layer_cost
from phjax.risk.results import estimate, listed, summarise
from phjax.workflows.analysis import cautions, joint_figures
from phjax.workflows.analysis.any_law import common_record
from phjax.workflows.analysis.figures import Layer, named
from phjax.workflows.analysis.record import add_p_values, add_sample
from phjax.workflows.selection.ranking import Ranking

TREATMENTS = "loss_only", "included", "pro_rata"
DEPENDENCE = "kendall_tau", "spearman_rho", "joint_extremes", "tail_dependence"
_SIGNIFICANT = 0.01  # the p-value under which the totals contradict the fit
_FAILURES = "not-converged", "diagnostics-failed"
_GRAVEST = *_FAILURES, "conflicts-with-claims", "disagrees-with-burning-cost"


def _complete(claims: JointClaims) -> tuple[np.ndarray, np.ndarray]:
    """The recorded amounts of the claims that have them all, and their weights."""
    rows = ~np.any(list(claims.missing.values()), 0) & (claims.weights > 0)
    amounts = np.column_stack([margin.losses for margin in claims.margins.values()])
    return amounts[rows], claims.weights[rows]


def _by_flexible_tails(
    draws: AmountDraws, claims: Claims, levels: np.ndarray, layers: np.ndarray
) -> Record:
    drawn = draws._over(figures_of, levels, around(claims.largest))
    columns = [drawn[name] for name in ("tail_index", "VaR", "TVaR")]
    columns += [layer_cost(draws, layers[:, 1], layers[:, 0])] if layers.size else []
    (local,) = listed(summarise(local_index(drawn["log_sf"])))
    return {
        **named(listed(summarise(np.dstack(columns))), levels.tolist(), layers.tolist()),
        "allows_for": ["parameters", "choice of model", "wrong tail"],
        "local_tail_index": {"at": claims.largest, **local},
        "probability_of_infinite_mean": float(np.mean(drawn["tail_index"] <= 1)),
        "probability_of_settled_tail": draws.probability_of_settled_tail,
        "rests_on": [{"model": name, "weight": x} for name, x in draws.weights.items()],
    }


def _amount_records(
    source: Fit | Posterior,
    tails: list[AmountDraws | None],
    samples: list[Claims | None],
    levels: np.ndarray,
    layers: np.ndarray,
) -> list[Record]:
    """The figures of each margin and of the total: by its flexible tails, or by the joint law."""
    of_law = [] if all(tails) else joint_figures.amounts(source, levels, layers)
    records = []
    for j, (draws, sample) in enumerate(zip(tails, samples, strict=True)):
        if draws and sample:
            record = _by_flexible_tails(draws, sample, levels, layers)
        else:
            figures = [estimate(*ends) for ends in of_law[j]]
            record = named(figures, levels.tolist(), layers.tolist())
            record["allows_for"] = ["parameters"]
        add_sample(record, sample)
        if draws and sample and layers.size:
            add_p_values(record, draws, sample, source.seed)
        records.append(record)
    return records


def _layer_rows(
    source: Fit | Posterior, first: Record, total: Record, layers: np.ndarray, claims: JointClaims
) -> list[Record]:
    """Each layer on the first margin, on the total, and pro rata."""
    alone, included = (
        np.array([list(row["cost"].values()) for row in one["layers"]]) for one in (first, total)
    )
    pro_rata = joint_figures.pro_rata(source, layers, alone if is_flexible(first) else None)
    pro_rata[np.isinf(included[:, 2]), 2] = np.inf
    amounts, weights = _complete(claims)
    loss = amounts[:, 0]
    sums = amounts.sum(1)
    rows = []
    for (limit, attachment), *ends in zip(layers.tolist(), alone, included, pro_rata, strict=True):
        paid, on_sums = (np.clip(x - attachment, 0, limit) for x in (loss, sums))
        payments = paid, on_sums, paid * sums / np.where(loss > 0, loss, 1.0)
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
    is_plain = weights.size > 2 and np.ptp(weights) == 0
    rows = []
    for (i, j), pair_ends in zip(
        itertools.combinations(range(len(law.names)), 2), ends, strict=True
    ):
        test = tests.get((law.names[i], law.names[j]))
        pair = (amounts[:, i], amounts[:, j])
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
    is_one_law = not (
        claims.covariates or np.isfinite(ceilings).any() or (floors != floors[0]).any()
    )
    if not (is_one_law and weights.size):
        return []
    is_exact = all(margin.exact.all() for margin in claims.margins.values())
    notices = []
    for row in record["risk"]:
        above = round(weights @ (amounts.sum(1) > row["var"]["estimate"]))
        share = 1 - row["level"]
        sides = "two-sided" if is_exact else "greater"
        if stats.binomtest(above, max(round(weights.sum()), 1), share, sides).pvalue < _SIGNIFICANT:
            text = (
                f"{above:,} totals exceed the fit's {percent(row['level'])} VaR, where it expects "
                f"{number(share * weights.sum(), 2)}. For the total alone, fit a column of totals."
            )
            notices.append(Notice("total-contradicted", text))
    return notices


def _tail_warnings(record: Record, draws: AmountDraws, claims: Claims) -> list[Notice]:
    """For one amount, the warnings that the default answer for one loss would give."""
    record = record | {"n": claims.n, "intervals": "model average"}
    advice = "Look at these amounts with `phjax tail` before you quote their figures."
    return [
        *(Notice("conflicts-with-claims", f"{x} {advice}") for x in cautions._conflicts(record)),
        *cautions._on_the_layers(record),
        *draws.warnings,
        *cautions._on_the_index(record),
        *cautions._on_the_levels(record, True),
    ]


def _left_to_the_law(claims: JointClaims) -> Notice:
    """Why an amount has no flexible tails, though no model was named."""
    cause = obstacle(claims) or f"under {FEWEST_AMOUNTS} distinct amounts"
    text = (
        f"With {cause} there is no flexible tail. The figures are the joint law's, and their "
        "intervals may be far too narrow if it is wrong in the tail."
    )
    return Notice("no-flexible-tail", text)


def _by_amount(names: list[str], notices: list[list[Notice]]) -> list[Notice]:
    """Each warning once, with the amounts that it is about."""
    about: dict[Notice, list[str]] = {}
    for name, of_amount in zip(names, notices, strict=True):
        for notice in of_amount:
            about.setdefault(notice, []).append(name)
    return [Notice(x.code, f"In {' and '.join(where)}: {x}") for x, where in about.items()]


def _of_the_law_alone(notice: Notice) -> Notice:
    """A doubt about the joint law, for an answer in which no amount's figures rest on it."""
    if notice.code != "no-model-passed" and not notice.code.endswith("-contradicted"):
        return notice
    return Notice(notice.code, f"Of the joint law, which gives dependence and shares: {notice}")


def joint_record(
    fit: Fit,
    posterior: Posterior | None,
    ranking: Ranking | None,
    levels: Sequence[float],
    layers: Sequence[Layer],
) -> Record:
    """The figures of each margin, of their total and of their dependence."""
    claims = cast(JointClaims, fit._data)
    law = cast(JointPH, fit.distribution)
    source = posterior or fit
    qs = np.array(levels, float)
    terms = np.array(layers, float).reshape(-1, 2)
    samples = amounts_of(claims)
    tried, expenses = (fit._amounts, fit.expenses) if isinstance(fit, JointFit) else ([], ())
    tails = tried or [None for _ in samples]
    *margins, total = records = _amount_records(source, tails, samples, qs, terms)
    shares = joint_figures.shares_of_tvar(law, qs.max())

    notices = [
        _tail_warnings(one, draws, sample) if draws and sample else [_left_to_the_law(claims)]
        for one, draws, sample in zip(records, tails, samples, strict=True)
    ]
    more = _by_amount([*claims.names, "the total"], notices) if tried else []
    more += [] if is_flexible(total) else _total_warnings(total, claims)
    record = common_record(fit, posterior, ranking)
    inherited = map(_of_the_law_alone, record["warnings"]) if all(tails) else record["warnings"]
    warnings = sorted([*inherited, *more], key=lambda x: (*_GRAVEST, x.code).index(x.code))
    codes = [warning.code for warning in warnings]
    return record | {
        "converged": record["converged"] and not set(codes) & set(_FAILURES),
        "warnings": warnings,
        "warning_codes": codes,
        "intervals": "posterior" if posterior else "delta",
        "expenses": list(expenses),
        "margins": [
            {"name": name, **margin, "share_of_tvar": share}
            for name, margin, share in zip(claims.names, margins, shares, strict=True)
        ],
        "total": total,
        "dependence": _dependence_rows(joint_figures.dependence(source), law, claims),
        "layers": _layer_rows(source, margins[0], total, terms, claims) if layers else [],
    }
