"""Each margin of joint claims, and their total, as the claims of one loss."""

import numpy as np

from phjax.data.claims import Claims
from phjax.data.empirical import first_gap, survival_curve
from phjax.data.joint import JointClaims

_TOP = 0.9  # the level above which reweighted claims are made to count for what they are worth


def _with_deductibles(claims: JointClaims) -> list[str]:
    """The margins whose truncation point differs between claims."""
    floors = claims._windows()[0][claims.weights > 0]
    differs = (floors != floors[0]).any(0)
    return [name for name, varies in zip(claims.names, differs, strict=True) if varies]


def obstacle(claims: JointClaims) -> str | None:
    """What keeps `amounts_of` these claims from being samples of the joint law's, if anything."""
    varying = _with_deductibles(claims)
    reasons = {
        "covariates": bool(claims.covariates),
        "truncation from above": np.isfinite(claims._windows()[1]).any(),
        "deductibles that vary in several columns": len(varying) > 1,
        "a gap between deductibles": any(first_gap(claims.known(x)) < np.inf for x in varying),
    }
    return next((reason for reason, holds in reasons.items() if holds), None)


def _stands_for(claims: JointClaims, name: str) -> np.ndarray:
    """One over the share of policies whose deductible, in this margin, each claim would reach.

    A reported claim stands for so many with its amounts. It is 0 where the margin is missing.
    """
    known = claims.known(name)
    assert known.truncated_below is not None
    order = np.argsort(known.truncated_below, kind="stable")
    deductibles = known.truncated_below[order]
    amounts, survival = survival_curve(known)
    reaching = np.append(1.0, survival)[np.searchsorted(amounts, deductibles)]
    weights = known.weights[order]
    policies = np.cumsum(weights / np.where(weights > 0, reaching, 1.0))
    losses = np.maximum(known.losses, known.truncated_below)
    reached = policies[np.searchsorted(deductibles, losses, "right") - 1]
    factors = np.zeros(len(claims))
    factors[~claims.missing[name]] = policies[-1] / np.where(reached > 0, reached, np.inf)
    return factors


def _reweighted(claims: Claims, factors: np.ndarray) -> Claims | None:
    """The claims with their weights times these factors; None if no weight is left.

    Unequal factors waste claims, so the largest are scaled down to their effective number.
    """
    weights = claims.weights * factors
    if not (kept := weights > 0).any():
        return None
    level = np.quantile(claims.losses, _TOP, method="inverted_cdf", weights=weights)
    top = claims.losses >= level
    scale = weights[top].sum() / (weights[top] @ factors[top])
    return claims[kept].replace(weights=scale * weights[kept])


def _sums(claims: JointClaims) -> Claims:
    """Each claim's total. It is censored, or lies in an interval, if any of its parts does."""
    parts = claims.margins.values()
    floors = claims._windows()[0].clip(0)
    lower = np.maximum(np.column_stack([part.losses for part in parts]), floors).sum(1)
    is_exact = np.all([part.exact for part in parts], 0)
    tops = sum(
        np.where(x.exact, x.losses, np.inf if x.upper is None else np.fmin(x.upper, np.inf))
        for x in parts
    )
    is_binned = ~is_exact & np.isfinite(tops)
    upper = np.where(is_binned, tops, np.nan) if is_binned.any() else None
    return Claims(lower, claims.weights, ~is_exact & ~is_binned, upper)


def _from_here_on(values: np.ndarray) -> np.ndarray:
    return np.cumsum(values[::-1])[::-1]


def _passed_on(part: Claims, weights: np.ndarray) -> np.ndarray:
    """The factor on each weight, when censored claims pass theirs to those of a larger `part`.

    That is Kaplan and Meier's rule. A claim that has no exact one above it keeps its own.
    """
    passes = ~part.exact & (part.losses < part.losses[part.exact].max(initial=0))
    order = np.lexsort((~part.exact, part.losses))
    at_risk = _from_here_on(weights[order])
    gains = np.empty(len(part))
    gains[order] = np.cumprod(at_risk / (at_risk - (weights * passes)[order]))
    return np.where(passes, 0.0, gains)


def _thinned(claims: Claims, gains: np.ndarray) -> Claims:
    """Claims whose survival is that of these with their weights times the `gains`.

    A claim that stands for several is still one claim. So weight is censored along the way, to
    leave no more at risk above each amount than the effective number of claims there.
    """
    claims, gains = claims[gains > 0], gains[gains > 0]
    weights = claims.weights * gains
    amounts, place = np.unique(claims.losses, return_inverse=True)
    at_risk, squares = (_from_here_on(np.bincount(place, x)) for x in (weights, weights * gains))
    worth = 1 / np.maximum.accumulate(squares / at_risk)
    leaving = -np.diff(worth) * at_risk[1:]
    leaves = leaving > 0
    return Claims(
        np.append(claims.losses, amounts[:-1][leaves]),
        np.append(weights * worth[place], leaving[leaves]),
        np.append(~claims.exact, leaves[leaves]),
    )


def _totals(claims: JointClaims, factors: np.ndarray) -> Claims | None:
    """The totals, with their weights times these factors.

    A limit cuts one part, so where it cuts the total turns on the others. To take that for plain
    censoring would overstate the tail. So it is undone in that part, if no other is inexact.
    """
    totals = _reweighted(_sums(claims), factors)
    kept = claims.weights * factors > 0
    inexact = [part for part in claims.margins.values() if not part.exact[kept].all()]
    if totals is None or len(inexact) != 1 or totals.upper is not None or obstacle(claims):
        return totals
    gains = _passed_on(inexact[0][kept], totals.weights)
    return totals if gains.all() else _thinned(totals, gains)


def amounts_of(claims: JointClaims) -> list[Claims | None]:
    """Each margin where it is known, and then the total where they all are; None if never.

    A deductible in one margin hides small claims in the others too, so those are reweighted to
    stand for all the claims that reach the lowest. With an `obstacle`, they are left as recorded.
    """
    varying = [] if obstacle(claims) else _with_deductibles(claims)
    factors = _stands_for(claims, varying[0]) if varying else np.ones(len(claims))
    margins = [
        _reweighted(margin, ~claims.missing[name] * (1.0 if name in varying else factors))
        for name, margin in claims.margins.items()
    ]
    is_complete = ~np.any(list(claims.missing.values()), 0)
    return [*margins, _totals(claims, is_complete * factors)]
