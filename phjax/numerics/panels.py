"""Nodes and weights that suit a function of NumPy arrays, which may have narrow peaks or jumps."""

from collections.abc import Callable

import numpy as np
from numpy.polynomial import legendre

Function = Callable[[np.ndarray], np.ndarray]
Rule = tuple[np.ndarray, np.ndarray]
_GAUSS: Rule = legendre.leggauss(8)
# Lobatto's rule checks that one, since it also reads the ends of a panel, where a jump may hide.
_ENDS = np.concatenate([[-1.0], np.real(legendre.Legendre.basis(8).deriv().roots()), [1.0]])
_LOBATTO: Rule = _ENDS * (1 - 1e-9), 1 / (36 * legendre.Legendre.basis(8)(_ENDS) ** 2)
_TOLERANCE = 1e-7  # of one panel's integral, as a share of the whole integral of |f|
# Halving stops after so many rounds, or if so many panels need it.
_ROUNDS = 30
_MOST_HALVED = 4096


def _rule(left: np.ndarray, right: np.ndarray, rule: Rule = _GAUSS) -> Rule:
    """Nodes and weights, with a row for each panel. No node is on an end, which may be a pole."""
    left = left[:, None]
    right = right[:, None]
    half = (right - left) / 2
    nodes = np.clip(
        left + half * (rule[0] + 1), np.nextafter(left, right), np.nextafter(right, left)
    )
    return nodes, half * rule[1]


def _integrals(
    function: Function, left: np.ndarray, right: np.ndarray, rule: Rule = _GAUSS
) -> np.ndarray:
    nodes, weights = _rule(left, right, rule)
    return (function(nodes.ravel()).reshape(nodes.shape) * weights).sum(1)


def fitted_rule(function: Function, edges: np.ndarray, pieces: int) -> Rule:
    """Nodes and weights for ∫ function from the first edge to the last.

    Each panel is scanned in so many `pieces`, and those are halved until two rules agree on them.
    Then neighbours are joined again wherever one rule does as well as theirs.
    """
    left = np.linspace(edges[:-1], edges[1:], pieces, endpoint=False, axis=1).ravel()
    right = np.append(left[1:], edges[-1])
    starts = []
    integrals = []
    size = 0.0
    for rounds_left in reversed(range(_ROUNDS)):
        values = _integrals(function, left, right)
        size = max(size, np.abs(values).sum())
        is_rough = np.abs(_integrals(function, left, right, _LOBATTO) - values) > _TOLERANCE * size
        is_rough &= rounds_left > 0 and is_rough.sum() <= _MOST_HALVED
        starts.append(left[~is_rough])
        integrals.append(values[~is_rough])
        if not is_rough.any():
            break
        ends = np.stack([left, (left + right) / 2, right])[:, is_rough]
        left = ends[:2].ravel()
        right = ends[1:].ravel()
    order = np.argsort(np.concatenate(starts))
    fine = np.append(np.concatenate(starts)[order], edges[-1])
    return _joined(function, edges, fine, np.concatenate(integrals)[order])


def _joined(function: Function, edges: np.ndarray, fine: np.ndarray, integrals: np.ndarray) -> Rule:
    """The rule of the fewest panels within `edges` that match the `fine` panels' integrals."""
    totals = np.append(0.0, np.cumsum(integrals))
    tolerance = _TOLERANCE * np.abs(integrals).sum()
    places = np.searchsorted(fine, edges)
    kept = []
    first = places[:-1]
    last = places[1:]
    while first.size:
        error = _integrals(function, fine[first], fine[last]) - (totals[last] - totals[first])
        is_rough = (np.abs(error) > tolerance) & (last - first > 1)
        kept.append(first[~is_rough])
        middle = (first + last)[is_rough] // 2
        first = np.append(first[is_rough], middle)
        last = np.append(middle, last[is_rough])
    cuts = np.append(fine[np.sort(np.concatenate(kept))], edges[-1])
    nodes, weights = _rule(cuts[:-1], cuts[1:])
    return nodes.ravel(), weights.ravel()
