"""Rows that sum up other rows. Read as a claim, a total would be the largest of all."""

import numpy as np
import polars as pl
from numpy.typing import ArrayLike

from phjax.data.read.table import Table

_TOTAL = (
    r"(?:(?:grand|sub|sous)[- ]?)?total[est]?|sum|summ[ae]|(?:gesamt|zwischen)summe|(?:ins)?gesamt|"
    r"(?:gesamt)?ergebnis|i alt|totaal|somme|suma|razem|average|avg|mean|median|count|mittelwert"
)
_ALONE = rf"(?i)^\W*(?:{_TOTAL}|all claims|(?:sub-?)?total (?:for|of) .*)\W*$"
_LEADING = rf"(?i)^\W*(?:{_TOTAL})\b|^(?:\S+ ){{1,3}}(?:sub-?)?total\W*$"
_KIND_OF_CLAIM = r"(?i)total[- ](?:loss\b|theft|disab|write)|(?:permanent|temporary) total"
_CHANCE = 1e-4  # sums that would arise less often than this by accident are no accident
_GRAIN_ROWS = 1000  # the amounts that show what the file is rounded to
# The least and most that a sum may be out, relatively.
_FLOAT_ERROR = 1e-9
_MOST_ROUNDING = 1e-3
# The share of like rows that must add up: of those with one label, and with no first cell.
_LABELLED_SHARE = 0.5
_BARE_SHARE = 0.2


def find_totals(table: Table, losses: np.ndarray) -> np.ndarray:
    """True for rows that are labelled as totals, or that equal the sum of the rows next to them."""
    amounts = np.where(np.isfinite(losses), losses, 0.0)
    unit = _grain(amounts[:_GRAIN_ROWS], 0)
    labelled, bare = _marked(table, amounts, unit)
    rest = np.flatnonzero(~labelled & (amounts != 0))
    candidates = []
    # Subtotals stand below their rows or, as in a pivot table, above; a grand total at either end.
    for rows in (rest, rest[::-1]) if rest.size > 3 else ():
        in_order = amounts[rows]
        whole = _subtotals(in_order, unit)
        inner = _subtotals(in_order[1:], unit) + 1
        is_grand = _adds_up(
            in_order[0], in_order[1:].sum() - in_order[inner].sum(), in_order.size, unit
        )
        candidates += [rows[whole], rows[np.append(0, inner)] if is_grand else []]
    labelled[max(candidates, key=len, default=[])] = True
    return labelled | bare


def _grain(amounts: np.ndarray, most: int) -> float:
    """The largest power of ten, from 0.001 up to 10**most, that divides the amounts."""
    fits = (k for k in range(most, -3, -1) if abs(amounts.round(-k) - amounts).max() < 1e-6)
    return 10.0 ** next(fits, -3)


def _adds_up(value: np.ndarray, total: np.ndarray, count: ArrayLike, unit: float) -> np.ndarray:
    """Whether a value is the total of `count` amounts, each rounded to `unit` after the adding."""
    slack = np.minimum(unit * (np.sqrt(count) + 1), _MOST_ROUNDING * abs(total))
    return (value != 0) & (abs(value - total) <= slack + _FLOAT_ERROR * abs(total))


def _subtotals(amounts: np.ndarray, unit: float) -> np.ndarray:
    """The rows that are subtotals; none if chance could explain them.

    Groups must follow each other from the first row on, each closed by its sum and any wider sums.
    """
    before = np.append(0.0, amounts.cumsum())
    opening = before[:-1] - amounts  # what `before` would be where a row's group opens
    order = np.argsort(opening, kind="stable")
    keys = opening[order]
    slack = unit * (np.sqrt(amounts.size) + 1) + _FLOAT_ERROR * abs(before).max()
    total_rows = []
    claimed = np.zeros(1)
    start = 0
    grouped = 0
    chance = 1.0

    def sums_from(start: int) -> np.ndarray:
        """The rows that equal the sum of those from `start` up to them."""
        ends = order[slice(*np.searchsorted(keys, before[start] + np.array([-slack, slack])))]
        ends = ends[ends > start]
        return ends[_adds_up(amounts[ends], before[ends] - before[start], ends - start, unit)]

    def doubts(end: int) -> tuple[bool, bool, bool, int]:
        """An exact sum is best, and one that another follows. A group of one may be a mere tie."""
        is_rounded = abs(opening[end] - before[start]) > unit / 2
        return is_rounded, end == start + 1, not sums_from(end + 1).size, end

    while (ends := sums_from(start)).size:
        end = min(ends, key=doubts)
        if (count := end - start) > 1:
            grain = _grain(amounts[start : end + 1], 9)
            grouped = grouped + count
            chance *= min(2 * grain * (np.sqrt(count) + 1) / abs(amounts[end]), 1)
        claimed = np.append(claimed, claimed[-1] + before[end] - before[start])
        start = end + 1
        wider = claimed[-1] - claimed[: max(claimed.size - 2, 1)]
        while start < amounts.size and _adds_up(amounts[start], wider, end, unit).any():
            start += 1
        total_rows += range(end, start)
    is_real = chance < _CHANCE or (start == amounts.size and grouped > 2)
    return np.array(total_rows if is_real else [], int)


def _marked(table: Table, amounts: np.ndarray, unit: float) -> np.ndarray:
    """Two masks: rows with a label like 'Total'; and rows with no first cell that add up."""
    text = {str(j): one.cells for j, one in enumerate(table) if one.cells.dtype == pl.String}
    first = pl.coalesce(*text, pl.lit(None, pl.String))
    leads = first.str.contains(_LEADING) & ~first.str.contains(_KIND_OF_CLAIM)
    alone = (pl.when(pl.col(key).str.contains(_ALONE)).then(key) for key in text)
    hints = pl.LazyFrame(text | {"bare": table[0].cells.is_null()}).with_row_index()
    hints = hints.with_columns(label=pl.coalesce(pl.when(leads).then(first), *alone))
    hints = hints.filter(pl.col("label").is_not_null() | pl.col("bare")).collect()
    at = hints["index"].to_numpy().astype(int)
    before = np.append(0.0, amounts.cumsum())
    since = np.append(0, at + 1)[:-1]
    marked = np.zeros((2, amounts.size), bool)
    adds = _adds_up(amounts[at], before[at] - before[since], at - since, unit)
    alike = hints.with_columns(adds=adds).select(
        pl.len().over("label"), pl.mean("adds").over("label")
    )
    count, share = alike.to_numpy().T
    has_label = hints["label"].is_not_null().to_numpy()
    # A label on many rows that sum nothing is a kind of claim: total as against partial.
    marked[0, at] = has_label & ((count < 3) | (share >= _LABELLED_SHARE))
    # Where the first cell is often empty, a few rows will add up by chance.
    marked[1, at] = ~has_label & adds & (at - since > 2) & (share >= _BARE_SHARE)
    return marked
