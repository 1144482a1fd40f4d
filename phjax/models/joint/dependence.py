"""Whether margins rise and fall together as strongly as a joint law says.

Each margin is cut into classes at its sample quantiles, and Kendall's τ of the claims' table of
classes is set against that of the table which the law expects. Unlike the τ of the amounts
themselves, that allows for truncation, censoring and ties.
"""

import itertools
from typing import NamedTuple

import numpy as np

from phjax._notice import Notice
from phjax._text import p_equals
from phjax.data.joint import JointClaims
from phjax.distributions.joint.shared_start import JointPH
from phjax.models.joint.extremes import BOXES_AT_ONCE, log_chances
from phjax.numerics.logspace import TINY

_CLASSES = 11  # of each margin; their corners fit in one call of the tail check's program
_MOST_BOXES = 500  # with more kinds of truncation and censoring, so many rows are drawn
_FEWEST = 30  # claims, to test a pair with
_SIGNIFICANT = 0.01  # over all the pairs together
_MATERIAL = 0.05  # a smaller gap in τ is no fault, however many the claims


class Dependence(NamedTuple):
    """Kendall's τ between the classes of two margins, in the claims and under the law."""

    first: str
    second: str
    observed: float
    expected: float
    p_value: float


def _edges(claims: JointClaims, name: str) -> np.ndarray:
    """The amounts above which each class begins. Equal ones leave a class empty."""
    known = claims.known(name)
    levels = np.arange(1, _CLASSES) / _CLASSES
    inner = np.quantile(known.losses, levels, method="inverted_cdf", weights=known.weights)
    return np.append(-np.inf, inner)


def _class_chances(
    law: JointPH, box: np.ndarray, pair: list[int], edges: list[np.ndarray]
) -> np.ndarray:
    """The chance of each pair of classes, given a box: its floors, and then its ceilings."""
    floors, ceilings = np.split(box, 2)
    corners = np.tile(floors, (2 * BOXES_AT_ONCE, 1))
    corners[: _CLASSES**2, pair] = np.maximum(list(itertools.product(*edges)), floors[pair])
    logs = log_chances(law, corners.reshape(2, BOXES_AT_ONCE, -1), ceilings).ravel()
    if logs[0] == -np.inf:
        return np.zeros((_CLASSES, _CLASSES))
    above = np.exp(logs[: _CLASSES**2] - logs[0]).reshape(_CLASSES, _CLASSES)
    return np.diff(np.diff(above, axis=0, append=0), axis=1, append=0).clip(0)


def _tau(table: np.ndarray) -> tuple[float, float]:
    """τ-b of a table, and its variance times the number of claims. Both are 0 with no order."""
    shares = table / table.sum()
    signs = np.sign(np.subtract.outer(*[np.arange(_CLASSES)] * 2))
    untied = np.prod([1 - np.sum(shares.sum(axis) ** 2) for axis in (0, 1)])
    scores = signs @ shares @ signs.T / np.sqrt(max(untied, TINY))
    tau = np.sum(shares * scores)
    return float(tau), float(4 * np.sum(shares * (scores - tau) ** 2))


def dependence_of(law: JointPH, claims: JointClaims, pair: list[int]) -> Dependence | None:
    """None if the claims are too few. A censored amount is spread as the law would have it."""
    from scipy.special import ndtr

    names = [claims.names[j] for j in pair]
    lower, upper, exact = claims._bounds()
    rows = np.flatnonzero(~claims.missing[names[0]] & ~claims.missing[names[1]])
    rows = rows[claims.weights[rows] > 0]
    is_open = np.isin(np.arange(len(claims.names)), pair) & ~exact
    windows = np.hstack(claims._windows())
    bounds = np.where(np.hstack([is_open, is_open]), np.hstack([lower, upper]), windows)
    if len(np.unique(bounds[rows], axis=0)) > _MOST_BOXES:
        rows = np.random.default_rng(0).choice(rows, _MOST_BOXES, replace=False)
    if (weights := claims.weights[rows]).sum() < _FEWEST:
        return None
    edges = [_edges(claims, name) for name in names]
    boxes, which = np.unique(np.vstack([windows[rows], bounds[rows]]), axis=0, return_inverse=True)
    chances = np.array([_class_chances(law, box, pair, edges) for box in boxes])
    of_window, of_bounds = which.reshape(2, -1)
    expected = np.tensordot(np.bincount(of_window, weights, len(boxes)), chances, 1)

    # A claim's class in each margin is known, or is −1.
    classes = [
        np.where(exact[rows, j], np.searchsorted(cuts, lower[rows, j]) - 1, -1)
        for j, cuts in zip(pair, edges, strict=True)
    ]
    kinds, kind = np.unique(np.column_stack([of_bounds, *classes]), axis=0, return_inverse=True)
    first, second = ((x == np.arange(_CLASSES)) | (x < 0) for x in kinds[:, 1:].T[..., None])
    spread = (chances[kinds[:, 0]] + TINY) * first[:, :, None] * second[:, None, :]
    spread /= spread.sum((1, 2), keepdims=True)
    observed = np.tensordot(np.bincount(kind.ravel(), weights), spread, 1)

    taus, variances = zip(_tau(observed), _tau(expected), strict=True)
    if not min(variances) > 0:
        return None
    score = abs(taus[0] - taus[1]) / np.sqrt(max(variances) / weights.sum())
    return Dependence(names[0], names[1], taus[0], taus[1], float(2 * ndtr(-score)))


def dependence_notices(law: JointPH, claims: JointClaims) -> list[Notice]:
    """A warning about the pair of margins whose dependence the law misses most clearly, if any."""
    pairs = itertools.combinations(range(len(claims.names)), 2)
    tests = list(filter(None, (dependence_of(law, claims, list(pair)) for pair in pairs)))
    material = [test for test in tests if abs(test.observed - test.expected) > _MATERIAL]
    worst = min(material, key=lambda test: test.p_value, default=None)
    if worst is None or worst.p_value * len(tests) >= _SIGNIFICANT:
        return []
    remedy = "Try more phases, since few cannot hold a strong dependence."
    if law.shape is not None and worst.observed < worst.expected:
        remedy = "Try a model without a shared scale, which makes the margins rise together."
    text = (
        f"The claims contradict the dependence of {worst.first} and {worst.second}. With each in "
        f"up to {_CLASSES} classes, Kendall's τ is {worst.observed:.2f}, where the fit expects "
        f"{worst.expected:.2f} ({p_equals(worst.p_value)}). {remedy}"
    )
    return [Notice("dependence-contradicted", text)]
