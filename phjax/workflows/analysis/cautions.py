"""The warnings that go with an answer."""

import math
from collections.abc import Iterator, Sequence

from phjax._notice import Notice
from phjax._text import chance, money, number, percent
from phjax.data.claims import Claims
from phjax.data.empirical import gaps
from phjax.diagnostics.tail_check import NOT_CHECKED, tail_check
from phjax.present.wording import Record, is_flexible, layer_name, of_portfolio
from phjax.results.fit import Fit
from phjax.results.posterior import Posterior
from phjax.risk.treaty.burning import DOUBTFUL
from phjax.workflows.selection.protection import is_open, not_allowed_for
from phjax.workflows.selection.ranking import Ranking

_LIKELY_ENOUGH = 0.1  # a probability of an infinite mean that deserves a warning
_TOLD = 3  # segments whose conflicts are told in full
_FAILURES = "fit-again", "not-converged", "best-law-not-converged", "diagnostics-failed"


def cautions(
    record: Record, fit: Fit, post: Posterior | None, ranking: Ranking | None
) -> list[Notice]:
    """Failures to converge, then conflicts with the claims, and then the limits of the answer."""
    record = of_portfolio(record)
    inherited = list((post or fit).warnings)
    if post and not fit.converged and record["intervals"] != "posterior":
        text = "The fit of the best single law did not converge. It has no weight."
        inherited.insert(0, Notice("best-law-not-converged", text))
    if ranking and not post:
        inherited += not_allowed_for(ranking, flexible=False)
    conflicts = _conflicts(record) + _of_segments(record)
    if ranking:
        check = ranking.candidates[0].tail
    else:
        check = tail_check(fit) if fit.claims and not fit.coefficients else None
    if check and check.failure and not ranking:
        conflicts.append(f"This model fails the tail check: {check.failure}.")
    conflict = Notice("conflicts-with-claims", " ".join([*conflicts, _advice(record, ranking)]))
    others = [NOT_CHECKED] if check and not check.thresholds else []
    others += _on_the_claims(fit.claims) if fit.claims else []
    return [
        *(notice for notice in inherited if notice.code in _FAILURES),
        *([conflict] if conflicts else []),
        *_on_the_layers(record),
        *(notice for notice in inherited if notice.code not in _FAILURES),
        *(notice for notice in others if notice not in inherited),
        *_on_the_index(record),
        *_on_the_levels(record, bool(fit.claims)),
    ]


def with_maximum(
    notices: Sequence[Notice], maximum_loss: float | None, largest: float
) -> list[Notice]:
    """A result's warnings under a maximum loss, with which no mean is infinite."""
    if maximum_loss is None:
        return list(notices)
    text = (
        f"The largest claim, {money(largest)}, is above the maximum loss of {money(maximum_loss)}. "
        "Such claims are fitted as they are, and cost the maximum in every figure."
    )
    above = [Notice("above-maximum-loss", text)] if largest > maximum_loss else []
    return [*(one for one in notices if one.code != "infinite-mean"), *above]


def _advice(record: Record, ranking: Ranking | None) -> str:
    """What to do about a conflict with the claims."""
    if "coefficients" in record and ranking and is_open(ranking):
        return "Fit such a segment alone, with --by, before you quote its figures."
    if ranking and is_open(ranking):
        return "Look at the claims with `phjax tail` before you quote these figures."
    return "Leave out the family and size, to allow for the model being wrong."


def pooled_cautions(record: Record, claims: Claims) -> list[Notice]:
    """The warnings for one of several pooled groups."""
    remedy = "Leave out --bayes, to fit this group alone"
    remedy += "." if is_flexible(record) else " and allow for the model being wrong."
    return [
        *(Notice("conflicts-with-claims", f"{text} {remedy}") for text in _conflicts(record)),
        *_on_the_layers(record),
        *_on_the_claims(claims),
        *_on_the_index(record),
        *_on_the_levels(record, True),
    ]


def against_burning_cost(name: str, modelled: float, row: Record) -> list[Notice]:
    """A warning if a layer's burning cost is further from the model than chance allows."""
    if row.get("burning_p_value") is None or row["burning_p_value"] >= DOUBTFUL:
        return []
    text = (
        f"For {name} the model gives {number(modelled)}, and the burning cost is "
        f"{number(row['burning_cost'])}. Chance would part them so far less than one time in "
        f"{1 / DOUBTFUL:.0f}. Look at the fit of the tail before you quote this layer."
    )
    return [Notice("disagrees-with-burning-cost", text)]


def _on_the_layers(record: Record) -> list[Notice]:
    return [
        notice
        for row in record["layers"]
        for notice in against_burning_cost(layer_name(row), row["cost"]["estimate"], row)
    ]


def _of_segments(record: Record) -> list[str]:
    """The conflicts of the first few segments that have one, and the names of the rest."""
    found = {
        f"{segment['covariate']} {segment['level']}": text
        for segment in record.get("segments", ())
        for text in _conflicts(segment)
    }
    texts = [f"For {name}, {text}" for name, text in found.items()][:_TOLD]
    others = list(found)[_TOLD:]
    return texts + [f"There are conflicts for {', '.join(others)} too."] * bool(others)


def _conflicts(record: Record) -> list[str]:
    """The highest VaR at which the answer and the sample each lie outside the other's interval."""
    rows = [*record["risk"], *filter(None, [record.get("check")])]
    for row in sorted(rows, key=lambda row: -row["level"]):
        ours = row["var"]
        sample = row["sample_var"]
        bounds = row["sample_var_interval"]
        if bounds is None or ours["lower"] is None or ours["lower"] <= sample <= ours["upper"]:
            continue
        if not bounds["lower"] <= ours["estimate"] <= bounds["upper"]:
            return [
                f"VaR {percent(row['level'])} of {number(ours['estimate'])} conflicts with the "
                f"sample's own, {number(sample)} ({number(bounds['lower'])} to "
                f"{number(bounds['upper'])} with no model)."
            ]
    return []


def _on_the_claims(claims: Claims) -> list[Notice]:
    """A pile at the top; and claims with low deductibles that end before the others begin."""
    lows, highs = gaps(claims, place_in_bin=1.0)
    if not lows.size:
        return claims._warnings()
    low = number(lows[-1])
    high = number(highs[-1])
    text = (
        f"No claim spans the amounts between {low} and {high}: those with lower deductibles all "
        "end below them. So the chance of getting past them, and with it every figure, is a guess. "
        f"Leave out the claims with deductibles under {high}."
    )
    return [*claims._warnings(), Notice("deductible-gap", text)]


def _on_the_index(record: Record) -> Iterator[Notice]:
    index = record["tail_index"]
    probability = record.get("probability_of_infinite_mean")
    finite = "VaR and the cost of a limited layer are finite either way."
    if probability is not None and probability >= _LIKELY_ENOUGH:
        condition = "" if is_flexible(record) else ", if the model is right"
        text = f"The probability that the mean and TVaR are infinite is {chance(probability)}"
        yield Notice("infinite-mean", f"{text}{condition}. {finite}")
    if probability is None and index["estimate"] <= 1:
        text = (
            f"This model puts the tail index at {number(index['estimate'], 3)}, not above 1. If it "
            f"is right beyond the largest claim, the mean and TVaR are infinite. {finite}"
        )
        yield Notice("infinite-mean", text)
    if record["intervals"] != "profile likelihood":
        return
    if index["lower"] == 0:
        text = (
            "The data give no lower bound on the tail index under this model: a spare phase can "
            "hide a heavier tail beyond the largest claim. Use fewer phases, or --bayes."
        )
        yield Notice("no-lower-bound", text)
    if math.isinf(index["upper"]) and math.isfinite(index["estimate"]):
        text = "The data give no upper bound on the tail index: the tail may be light."
        yield Notice("no-upper-bound", text)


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
    text = f"The {percent(min(beyond))} level is beyond the claims, so it rests on {basis}."
    return [Notice("beyond-the-claims", text)]
