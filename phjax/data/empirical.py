"""What the claims show with no model: their survival curve, VaR, TVaR and burning cost."""

import bisect
from typing import Any, NamedTuple

import numpy as np

from phjax._numerics.compression import merge
from phjax.data.claims import Claims


class Curve(NamedTuple):
    """P(Y > amount) at each distinct amount."""

    amounts: np.ndarray
    survival: np.ndarray

    @property
    def middles(self) -> np.ndarray:
        """The survival halfway down each step."""
        return (self.survival + np.append(1.0, self.survival[:-1])) / 2


def as_points(claims: Claims, place_in_bin: float = 0.5) -> tuple[np.ndarray, np.ndarray]:
    """An amount for each claim, and whether it is censored. A bin counts part of the way up."""
    if claims.upper is None:
        return claims.losses, claims.censored
    floor = 0.0 if claims.truncated_below is None else claims.truncated_below
    inside = (1 - place_in_bin) * np.maximum(claims.losses, floor) + place_in_bin * claims.upper
    amounts = np.where(np.isfinite(claims.upper), inside, claims.losses)
    return amounts, claims.censored | np.isinf(claims.upper)


def _weight_from(points: np.ndarray, weights: np.ndarray, at: np.ndarray, side: Any) -> np.ndarray:
    """The weight at or above each amount; with side "right", strictly above it."""
    distinct, totals = merge(points, weights)
    return np.append(np.cumsum(totals[::-1])[::-1], 0.0)[np.searchsorted(distinct, at, side)]


def risk_table(
    claims: Claims, place_in_bin: float = 0.5
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The distinct known amounts, the claims at each, and the claims that could have been."""
    y, censored = as_points(claims, place_in_bin)
    seen = ~censored & (claims.weights > 0)
    amounts, events = merge(y[seen], claims.weights[seen])
    at_risk = _weight_from(y, claims.weights, amounts, "left")
    if claims.truncated_below is not None:
        at_risk = at_risk - _weight_from(claims.truncated_below, claims.weights, amounts, "right")
    return amounts, events, at_risk


def survival_curve(claims: Claims) -> Curve:
    """The product-limit estimate, which allows for censoring and for truncation from below.

    At a gap it would fall to 0 for good, so there it makes no step.
    """
    amounts, events, at_risk = risk_table(claims)
    hazards = np.where(_gaps(claims, amounts, events, at_risk), 0.0, events / at_risk)
    return Curve(amounts, np.cumprod(np.maximum(1 - hazards, 0.0)))


def _gaps(
    claims: Claims, amounts: np.ndarray, events: np.ndarray, at_risk: np.ndarray
) -> np.ndarray:
    last_entry = (
        -np.inf
        if claims.truncated_below is None
        else claims.truncated_below.max(where=claims.weights > 0, initial=0)
    )
    return (events >= at_risk * (1 - 1e-9)) & (amounts < last_entry)


def first_gap(claims: Claims) -> float:
    """The first amount at which no claim is at risk, between two deductibles; inf if none."""
    if claims.truncated_below is None:
        return np.inf
    table = risk_table(claims)
    return float(table[0][_gaps(claims, *table)].min(initial=np.inf))


def sample_risk(claims: Claims, levels: Any) -> list[tuple[float | None, float | None]]:
    """(VaR, TVaR) of the claims at each level; None where limits, gaps or their number hide it."""
    (amounts, survival), gap = survival_curve(claims), first_gap(claims)
    measures: list[tuple[float | None, float | None]] = []
    for tail in 1 - np.asarray(levels, float):
        i = int(np.searchsorted(-survival, -tail * (1 + 1e-9)))
        if i == amounts.size or amounts[i] >= gap or tail * claims.n < 1 - 1e-9:
            measures.append((None, None))
            continue
        excess = survival[i:-1] @ np.diff(amounts[i:]) / tail
        is_whole = survival[-1] < 1e-12 and gap == np.inf
        measures.append((float(amounts[i]), float(amounts[i] + excess) if is_whole else None))
    return measures


def quantile_interval(claims: Claims, level: float) -> tuple[float, float] | None:
    """A 95% interval for a quantile that assumes no law; None for bins or upper truncation.

    It holds the amounts at which a binomial test accepts the level, so for plain claims it is the
    exact interval between two order statistics. Under deductibles and limits the number of trials
    is the one that gives Greenwood's variance. The upper end is inf if the claims do not bound it.
    """
    from scipy.special import betainc

    amounts, events, at_risk = risk_table(claims)
    binned = claims.upper is not None and np.isfinite(claims.upper[claims.weights > 0]).any()
    if binned or claims.truncated_above is not None or amounts.size < 2:
        return None
    survival = np.cumprod(np.maximum(1 - events / at_risk, 0.0))
    if survival[-2] == 0:  # the claims with low deductibles end before the others begin
        return None
    with np.errstate(divide="ignore", invalid="ignore"):
        trials = (1 - survival) / (survival * np.cumsum(events / (at_risk * (at_risk - events))))
    trials[-1] = trials[-1] if survival[-1] > 1e-12 else trials[-2]
    above, below = trials * survival, trials * (1 - survival)

    def not_too_many_above(i: int) -> bool:
        return above[i] < 1e-9 or betainc(above[i], below[i] + 1, 1 - level) > 0.025

    def too_few_above(i: int) -> bool:
        return betainc(above[i] + 1, below[i], 1 - level) >= 0.975

    lower, upper = (
        bisect.bisect(range(amounts.size), False, key=test)
        for test in (not_too_many_above, too_few_above)
    )
    return (
        float(amounts[min(lower, amounts.size - 1)]),
        float(amounts[upper]) if upper < amounts.size else np.inf,
    )


def burning_cost(claims: Claims, attachment: float, limit: float) -> float | None:
    """What the layer cost on average, for each claim; None where censoring hides part of it."""
    amounts, survival = survival_curve(claims)
    largest, top = claims.largest, attachment + limit
    if not amounts.size or claims.truncated_above is not None or first_gap(claims) < top:
        return None
    if survival[-1] > 1e-12 and top > largest:
        return None
    edges = np.concatenate([[0.0], amounts, [max(largest, amounts[-1])]]).clip(attachment, top)
    return float(np.append(1.0, survival) @ np.diff(edges))


def drawn_limits(
    claims: Claims, rng: np.random.Generator, sets: tuple[int, ...] = ()
) -> np.ndarray:
    """Each claim's limit. An unreached one is drawn from the law of the limits above it.

    `sets` gives leading axes of independent draws.
    """
    if not claims.censored.any():
        return np.broadcast_to(np.inf, (*sets, len(claims)))
    amounts, survival = survival_curve(claims.replace(censored=~claims.censored, upper=None))
    passed = np.append(1.0, survival)[np.searchsorted(amounts, claims.losses)]
    drawn = np.searchsorted(-survival, -passed * rng.random((*sets, len(claims))))
    return np.where(
        claims.censored, claims.losses, np.maximum(np.append(amounts, np.inf)[drawn], claims.losses)
    )
