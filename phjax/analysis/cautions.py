"""The warnings that go with an answer."""

import math

from phjax._notice import Notice
from phjax._text import chance, number, percent
from phjax.analysis.record import Record
from phjax.analysis.tables import is_flexible, layer_name, of_portfolio
from phjax.data.claims import Claims
from phjax.data.empirical import gaps
from phjax.diagnostics.tail_check import NOT_CHECKED, tail_check
from phjax.results.fit import Fit
from phjax.results.from_search import hidden_limit
from phjax.results.posterior import Posterior
from phjax.risk.burning import DOUBTFUL
from phjax.selection.protection import not_allowed_for
from phjax.selection.ranking import Ranking

_LIKELY_ENOUGH = 0.1  # a probability of an infinite mean that deserves a warning


def cautions(
    record: Record, fit: Fit, post: Posterior | None, ranking: Ranking | None
) -> list[Notice]:
    """Failures to converge, then conflicts with the claims, and then the limits of the answer."""
    record = of_portfolio(record)
    inherited = list((post or fit).warnings)
    if post and not fit.converged and record["intervals"] != "posterior":
        inherited.insert(
            0,
            Notice(
                "best-law-not-converged",
                "The fit of the best single law did not converge. It has no weight.",
            ),
        )
    if ranking and not post:
        inherited += not_allowed_for(ranking, flexible=False)
    conflicts = _conflicts(record)
    if ranking:
        check = ranking.candidates[0].tail
    else:
        check = tail_check(fit) if fit.claims and not fit.coefficients else None
    if check and check.failure and not ranking:
        conflicts.append(f"This model fails the tail check: {check.failure}.")
    others = [NOT_CHECKED] if check and not check.thresholds else []
    others += hidden_limit(fit.claims) + _on_a_gap(fit.claims) if fit.claims else []
    if conflicts:
        conflicts.append(
            "Look at the claims with `phjax tail` before you quote these figures."
            if "choice of model" in record["allows_for"]
            else "Leave out the family and size, to allow for the model being wrong."
        )
    failures = 0 if record["converged"] else 1  # the notice of that is the first inherited
    return [
        *inherited[:failures],
        *([Notice("conflicts-with-claims", " ".join(conflicts))] if conflicts else []),
        *_on_the_layers(record),
        *inherited[failures:],
        *(notice for notice in others if notice not in inherited),
        *_on_the_index(record),
        *_on_the_levels(record, bool(fit.claims)),
    ]


def pooled_cautions(record: Record, claims: Claims) -> list[Notice]:
    """The warnings for one of several pooled groups."""
    remedy = "Leave out --bayes, to fit this group alone and allow for the model being wrong."
    conflicts = [Notice("conflicts-with-claims", f"{x} {remedy}") for x in _conflicts(record)]
    others = hidden_limit(claims) + _on_a_gap(claims)
    return [
        *conflicts,
        *_on_the_layers(record),
        *others,
        *_on_the_index(record),
        *_on_the_levels(record, True),
    ]


def against_burning_cost(name: str, modelled: float, row: Record) -> list[Notice]:
    """A warning if a layer's burning cost is further from the model than chance allows."""
    if row.get("burning_p_value") is None or row["burning_p_value"] >= DOUBTFUL:
        return []
    return [
        Notice(
            "disagrees-with-burning-cost",
            f"For {name} the model gives {number(modelled)}, and the burning cost is "
            f"{number(row['burning_cost'])}. Chance would part them so far less than one time in "
            f"{1 / DOUBTFUL:.0f}. Look at the fit of the tail before you quote this layer.",
        )
    ]


def _on_the_layers(record: Record) -> list[Notice]:
    return [
        notice
        for row in record["layers"]
        for notice in against_burning_cost(layer_name(row), row["cost"]["estimate"], row)
    ]


def _conflicts(record: Record) -> list[str]:
    """The highest VaR at which the answer and the sample each lie outside the other's interval."""
    for row in sorted(record["risk"], key=lambda row: -row["level"]):
        ours, sample, bounds = row["var"], row["sample_var"], row["sample_var_interval"]
        if bounds is None or ours["lower"] is None or ours["lower"] <= sample <= ours["upper"]:
            continue
        if not bounds["lower"] <= ours["estimate"] <= bounds["upper"]:
            return [
                f"VaR {percent(row['level'])} of {number(ours['estimate'])} conflicts with the "
                f"sample's own, {number(sample)} ({number(bounds['lower'])} to "
                f"{number(bounds['upper'])} with no model)."
            ]
    return []


def _on_a_gap(claims: Claims) -> list[Notice]:
    """A warning if the claims with low deductibles end before the others begin."""
    lows, highs = gaps(claims, place_in_bin=1.0)
    if not lows.size:
        return []
    low, high = number(lows[-1]), number(highs[-1])
    return [
        Notice(
            "deductible-gap",
            f"No claim spans the amounts between {low} and {high}: those with lower deductibles "
            "all end below them. So the chance of getting past them, and with it every figure, is "
            f"a guess. Leave out the claims with deductibles under {high}.",
        )
    ]


def _on_the_index(record: Record) -> list[Notice]:
    index, probability = record["tail_index"], record.get("probability_of_infinite_mean")
    finite = "VaR and the cost of a limited layer are finite either way."
    if probability is not None:
        condition = "" if is_flexible(record) else ", if the model is right"
        warning = Notice(
            "infinite-mean",
            f"The probability that the mean and TVaR are infinite is {chance(probability)}"
            f"{condition}. {finite}",
        )
        return [warning] if probability >= _LIKELY_ENOUGH else []
    warnings = []
    if index["estimate"] <= 1:
        warnings.append(
            Notice(
                "infinite-mean",
                f"This model puts the tail index at {number(index['estimate'], 3)}, not above 1. "
                f"If it is right beyond the largest claim, the mean and TVaR are infinite. "
                f"{finite}",
            )
        )
    if record["intervals"] == "profile likelihood":
        if index["lower"] == 0:
            warnings.append(
                Notice(
                    "no-lower-bound",
                    "The data give no lower bound on the tail index under this model: a spare "
                    "phase can hide a heavier tail beyond the largest claim. Use fewer phases, or "
                    "--bayes.",
                )
            )
        if math.isinf(index["upper"]) and math.isfinite(index["estimate"]):
            warnings.append(
                Notice(
                    "no-upper-bound",
                    "The data give no upper bound on the tail index: the tail may be light.",
                )
            )
    return warnings


def _on_the_levels(record: Record, has_sample: bool) -> list[Notice]:
    def is_beyond(row: Record) -> bool:
        """Whether the claims are too few for the level, or limits or a ceiling hide it."""
        if (1 - row["level"]) * record["n"] < 1 - 1e-9:
            return True
        past = row["var"]["estimate"] > record["local_tail_index"]["at"]
        return has_sample and (past or row["sample_var"] is None)

    beyond = [row["level"] for row in record["risk"] if is_beyond(row)]
    if not beyond:
        return []
    basis = "how tails usually go on" if is_flexible(record) else "the model alone"
    return [
        Notice(
            "beyond-the-claims",
            f"The {percent(min(beyond))} level is beyond the claims, so it rests on {basis}.",
        )
    ]
