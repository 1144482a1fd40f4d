"""What the claims show with no model: their survival curve, VaR and TVaR."""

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


def as_points(claims: Claims) -> tuple[np.ndarray, np.ndarray]:
    """An amount for each claim, and whether it is censored. An interval counts at its middle."""
    if claims.upper is None:
        return claims.losses, claims.censored
    floor = 0.0 if claims.truncated_below is None else claims.truncated_below
    middle = (np.maximum(claims.losses, floor) + claims.upper) / 2
    amounts = np.where(np.isfinite(claims.upper), middle, claims.losses)
    return amounts, claims.censored | np.isinf(claims.upper)


def _weight_from(points: np.ndarray, weights: np.ndarray, at: np.ndarray, side: Any) -> np.ndarray:
    """The weight at or above each amount; with side "right", strictly above it."""
    distinct, totals = merge(points, weights)
    return np.append(np.cumsum(totals[::-1])[::-1], 0.0)[np.searchsorted(distinct, at, side)]


def survival_curve(claims: Claims) -> Curve:
    """The product-limit estimate, which allows for censoring and for truncation from below."""
    y, censored = as_points(claims)
    seen = ~censored & (claims.weights > 0)
    amounts, events = merge(y[seen], claims.weights[seen])
    at_risk = _weight_from(y, claims.weights, amounts, "left")
    if claims.truncated_below is not None:
        at_risk = at_risk - _weight_from(claims.truncated_below, claims.weights, amounts, "right")
    return Curve(amounts, np.cumprod(np.maximum(1 - events / at_risk, 0.0)))


def sample_risk(claims: Claims, levels: Any) -> list[tuple[float | None, float | None]]:
    """(VaR, TVaR) of the claims at each level; None where censoring or their number hides it."""
    amounts, survival = survival_curve(claims)
    found: list[tuple[float | None, float | None]] = []
    for tail in 1 - np.asarray(levels, float):
        i = int(np.searchsorted(-survival, -tail * (1 + 1e-9)))
        if i == amounts.size or tail * claims.n < 1 - 1e-9:
            found.append((None, None))
            continue
        excess = survival[i:-1] @ np.diff(amounts[i:]) / tail
        found.append(
            (float(amounts[i]), float(amounts[i] + excess) if survival[-1] < 1e-12 else None)
        )
    return found
