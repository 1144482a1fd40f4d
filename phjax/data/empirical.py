"""What the claims show with no model: their survival curve, VaR, TVaR and burning cost."""

from __future__ import annotations

import bisect
from collections.abc import Sequence
from typing import TYPE_CHECKING, Literal, NamedTuple

import numpy as np

from phjax.numerics.compression import merge

if TYPE_CHECKING:
    from phjax.data.claims import Claims

_ROUNDING = 1e-9  # the relative error allowed in sums of weights and products of chances
_NONE_LEFT = 1e-12  # a survival under this is 0 but for rounding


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


def _weight_from(
    points: np.ndarray, weights: np.ndarray, at: np.ndarray, side: Literal["left", "right"]
) -> np.ndarray:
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


def gaps(claims: Claims, place_in_bin: float = 0.5) -> tuple[np.ndarray, np.ndarray]:
    """The lower and upper ends of each range of amounts in which no claim is at risk.

    One arises where all the claims with low deductibles end, or are censored, below the next
    deductible. Nothing then shows the chance of getting past it.
    """
    if claims.truncated_below is None:
        return np.zeros(0), np.zeros(0)
    used = claims.weights > 0
    starts = claims.truncated_below[used]
    ends = as_points(claims, place_in_bin)[0][used]
    order = np.argsort(starts, kind="stable")
    reached = np.maximum.accumulate(np.maximum(ends, starts)[order])[:-1]
    next_start = starts[order][1:]
    return reached[reached < next_start], next_start[reached < next_start]


def first_gap(claims: Claims) -> float:
    """Where the lowest of the `gaps` begins; inf if there is none."""
    return float(gaps(claims)[0].min(initial=np.inf))


def survival_curve(claims: Claims) -> Curve:
    """The product-limit estimate, which allows for censoring and for truncation from below.

    At a gap it would fall to 0 for good, so there it makes no step.
    """
    amounts, events, at_risk = risk_table(claims)
    ends_all = (events >= at_risk * (1 - _ROUNDING)) & np.isin(amounts, gaps(claims)[0])
    hazards = np.where(ends_all, 0.0, events / at_risk)
    return Curve(amounts, np.cumprod(np.maximum(1 - hazards, 0.0)))


def sample_risk(claims: Claims, levels: Sequence[float]) -> list[tuple[float | None, float | None]]:
    """(VaR, TVaR) of the claims at each level; None where limits, gaps or their number hide it."""
    amounts, survival = survival_curve(claims)
    gap = first_gap(claims)
    measures: list[tuple[float | None, float | None]] = []
    for tail in 1 - np.asarray(levels, float):
        i = int(np.searchsorted(-survival, -tail * (1 + _ROUNDING)))
        if i == amounts.size or amounts[i] >= gap or tail * claims.n < 1 - _ROUNDING:
            measures.append((None, None))
            continue
        excess = survival[i:-1] @ np.diff(amounts[i:]) / tail
        is_whole = survival[-1] < _NONE_LEFT and gap == np.inf
        measures.append((float(amounts[i]), float(amounts[i] + excess) if is_whole else None))
    return measures


def quantile_interval(claims: Claims, level: float) -> tuple[float, float] | None:
    """A 95% interval for a quantile that assumes no law; None for bins, gaps or upper truncation.

    It holds the amounts at which a binomial test accepts the level, so for plain claims it is the
    exact interval between two order statistics. Under deductibles and limits the number of trials
    is the one that gives Greenwood's variance. The upper end is inf if the claims do not bound it.
    """
    from scipy.special import betainc

    amounts, events, at_risk = risk_table(claims)
    binned = claims.upper is not None and np.isfinite(claims.upper[claims.weights > 0]).any()
    has_gap = first_gap(claims) < np.inf
    if binned or has_gap or claims.truncated_above is not None or amounts.size < 2:
        return None
    survival = np.cumprod(np.maximum(1 - events / at_risk, 0.0))
    with np.errstate(divide="ignore", invalid="ignore"):
        trials = (1 - survival) / (survival * np.cumsum(events / (at_risk * (at_risk - events))))
    trials[-1] = trials[-1] if survival[-1] > _NONE_LEFT else trials[-2]
    above = trials * survival
    below = trials * (1 - survival)

    def not_too_many_above(i: int) -> bool:
        return above[i] < _ROUNDING or betainc(above[i], below[i] + 1, 1 - level) > 0.025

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
    largest = claims.largest
    top = attachment + limit
    if not amounts.size or claims.truncated_above is not None or first_gap(claims) < top:
        return None
    if survival[-1] > _NONE_LEFT and top > largest:
        return None
    edges = np.concatenate([[0.0], amounts, [max(largest, amounts[-1])]]).clip(attachment, top)
    return float(np.append(1.0, survival) @ np.diff(edges))


def drawn_limits(claims: Claims, rng: np.random.Generator) -> np.ndarray:
    """Each claim's limit. An unreached one is drawn from the law of the limits above it."""
    if not claims.censored.any():
        return np.broadcast_to(np.inf, len(claims))
    amounts, survival = survival_curve(claims.replace(censored=~claims.censored, upper=None))
    passed = np.append(1.0, survival)[np.searchsorted(amounts, claims.losses)]
    drawn = np.searchsorted(-survival, -passed * rng.random(len(claims)))
    return np.where(
        claims.censored, claims.losses, np.maximum(np.append(amounts, np.inf)[drawn], claims.losses)
    )
