"""Amounts that several claims share, as rounded claims do."""

from typing import NamedTuple

import numpy as np

from phjax.data.claims import Claims
from phjax.numerics.compression import merge

# Claims that make a tie worth spreading, and the most rows that it becomes.
_FEWEST = 3
_PARTS = 8
_MOST_ROWS = 4_000_000  # in all, past which ties are cut into fewer parts
# The least that matters, of a cell over its amount and of a tie over the claims that reach it.
# It is no round number, since round amounts would fall to either side of one as their unit changes.
_COARSE = 0.01997


class Ties(NamedTuple):
    """Tied amounts, their claims, and the width of their cells: the gap to the nearest amount."""

    amounts: np.ndarray
    counts: np.ndarray
    widths: np.ndarray


def ties_of(claims: Claims, atoms: np.ndarray) -> Ties:
    """The ties among the exact claims, other than at these atoms."""
    seen = claims.exact & (claims.weights > 0)
    amounts, counts = merge(claims.losses[seen], claims.weights[seen])
    gaps = np.diff(amounts, prepend=-np.inf, append=np.inf)
    widths = np.minimum(gaps[1:], gaps[:-1])
    tied = (counts >= 2) & ~np.isin(amounts, atoms) & np.isfinite(widths)
    return Ties(amounts[tied], counts[tied], widths[tied])


def unrounded(claims: Claims, atoms: np.ndarray) -> Claims:
    """The claims with each coarse tie spread evenly over its cell; themselves if there is none.

    A tie is coarse if it makes a step that shows in the survival curve on log axes.
    """
    amounts, counts, widths = ties_of(claims, atoms)
    passed = np.bincount(np.searchsorted(amounts, claims.losses, "right"), claims.weights)
    reaching = np.cumsum(passed[::-1])[::-1][1:]
    coarse = (counts >= np.maximum(_FEWEST, _COARSE * reaching)) & (widths >= _COARSE * amounts)
    if not coarse.any():
        return claims
    amounts = amounts[coarse]
    counts = counts[coarse]
    widths = widths[coarse]
    tie = np.searchsorted(amounts, claims.losses).clip(0, amounts.size - 1)
    is_tied = claims.exact & (amounts[tie] == claims.losses)
    most = np.clip(_MOST_ROWS // is_tied.sum(), 2, _PARTS)
    parts = np.where(is_tied, counts[tie].clip(1, most), 1).astype(int)
    rows = np.repeat(np.arange(len(claims)), parts)
    places = (np.arange(rows.size) - (parts.cumsum() - parts)[rows] + 0.5) / parts[rows]
    copies = claims[rows]
    half = (is_tied * widths[tie] / 2)[rows]
    low = np.maximum(copies.losses - half, _or(copies.truncated_below, 0.0))
    high = np.minimum(copies.losses + half, _or(copies.truncated_above, np.inf))
    losses = np.where(is_tied[rows], low + places * (high - low), copies.losses)
    return copies.replace(losses=losses, weights=copies.weights / parts[rows])


def _or(column: np.ndarray | None, default: float) -> np.ndarray | float:
    return default if column is None else column
