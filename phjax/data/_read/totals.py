"""Rows that sum up other rows. Read as a claim, a total would be the largest of all."""

import numpy as np
import polars as pl

from phjax.data._read.table import Table

_TOTAL = (
    r"(?:(?:grand|sub|sous)[- ]?)?total[est]?|sum|summ[ae]|(?:gesamt|zwischen)summe|(?:ins)?gesamt|"
    r"(?:gesamt)?ergebnis|i alt|totaal|somme|suma|razem|average|avg|mean|median|count|mittelwert"
)
_ALONE = rf"(?i)^\W*(?:{_TOTAL}|all claims|(?:sub-?)?total (?:for|of) .*)\W*$"
_LEADING = rf"(?i)^\W*(?:{_TOTAL})\b|^(?:\S+ ){{1,3}}(?:sub-?)?total\W*$"
_KIND_OF_CLAIM = r"(?i)total[- ](?:loss\b|theft|disab|write)|(?:permanent|temporary) total"
_CHANCE = 1e-4  # sums that would arise less often than this by accident are no accident


def find_totals(table: Table, losses: np.ndarray) -> np.ndarray:
    """True for rows that are labelled as totals, or that equal the sum of the rows next to them."""
    amounts = np.where(np.isfinite(losses), losses, 0.0)
    totals = _labelled(table, amounts)
    rest = np.flatnonzero(~totals & (amounts != 0))
    # Subtotals stand below their rows or, as in a pivot table, above; a grand total at either end.
    ways = [(rows, skip) for rows in (rest, rest[::-1]) for skip in (0, 1) if rest.size > 3]
    found, unit = [], _grain(amounts[:1000], 1.0)
    for rows, skip in ways:
        own, sums = amounts[rows[skip:]], _subtotals(amounts[rows[skip:]], unit)
        is_grand = skip and _adds_up(amounts[rows[0]], own.sum() - own[sums].sum(), own.size, unit)
        found.append(
            np.append(rows[skip:][sums], rows[: int(is_grand)]) if is_grand or not skip else []
        )
    totals[max(found, key=len, default=[])] = True
    return totals


def _grain(amounts: np.ndarray, most: float) -> float:
    """The largest power of ten that divides the amounts."""
    units = most / 10.0 ** np.arange(round(np.log10(most)) + 3)
    fits = (np.abs(amounts[:, None] / units - np.round(amounts[:, None] / units)) < 1e-4).all(0)
    return float(units[fits].max(initial=0.001))


def _adds_up(
    value: np.ndarray, total: np.ndarray, count: np.ndarray | int, unit: float
) -> np.ndarray:
    """A spreadsheet adds the unrounded amounts, so their rounding errors gather."""
    slack = np.minimum(unit * (np.sqrt(count) + 1), 1e-3 * abs(total)) + 1e-9 * abs(total)
    return (value != 0) & (abs(value - total) <= slack)


def _subtotals(amounts: np.ndarray, unit: float) -> list[int]:
    """A run of groups from the first row on, each closed by its sum and then by any wider sums."""
    before = np.append(0.0, amounts.cumsum())
    opening = before[:-1] - amounts  # what `before` would be where a row's group opens
    order = np.argsort(opening, kind="stable")
    keys, slack = opening[order], unit * (np.sqrt(amounts.size) + 1) + 1e-9 * abs(before).max()
    found, openings, start, claimed, grouped, chance = [], [], 0, 0.0, 0, 1.0
    while start < amounts.size:
        low, high = np.searchsorted(keys, before[start] + np.array([-slack, slack]))
        ends = np.sort(order[low:high][order[low:high] > start])
        ends = ends[_adds_up(amounts[ends], before[ends] - before[start], ends - start, unit)]
        if not ends.size:
            break
        end = int(ends[np.argmax(ends > start + 1)])  # a group of one may be a mere tie
        if end > start + 1:
            grain = _grain(amounts[start : end + 1], 1e9)
            chance *= min(2 * grain * (np.sqrt(end - start) + 1) / abs(amounts[end]), 1)
            grouped += end - start
        openings.append(claimed)
        claimed, start = claimed + before[end] - before[start], end + 1
        found.append(end)
        while (
            start < amounts.size
            and _adds_up(amounts[start], claimed - np.array(openings[:-1] or [0]), end, unit).any()
        ):
            found.append(start)
            start += 1
    return found if chance < _CHANCE or (start == amounts.size and grouped > 2) else []


def _labelled(table: Table, amounts: np.ndarray) -> np.ndarray:
    """Rows with a label like 'Total'; and those with an empty first cell, if they add up."""
    text = {str(j): one.cells for j, one in enumerate(table) if one.cells.dtype == pl.String}
    first, totals = pl.coalesce(*text, pl.lit(None, pl.String)), np.zeros(amounts.size, bool)
    leads = first.str.contains(_LEADING) & ~first.str.contains(_KIND_OF_CLAIM)
    alone = (pl.when(pl.col(key).str.contains(_ALONE)).then(key) for key in text)
    label, sums = pl.col("label"), pl.col("sums")
    hints = pl.LazyFrame(text | {"bare": table[0].cells.is_null()}).with_row_index()
    hints = hints.with_columns(label=pl.coalesce(pl.when(leads).then(first), *alone))
    hints = hints.filter(label.is_not_null() | pl.col("bare")).collect()
    at, before = hints["index"].to_numpy().astype(int), np.append(0.0, amounts.cumsum())
    since = np.append(0, at + 1)[:-1]
    adds = _adds_up(
        amounts[at], before[at] - before[since], at - since, _grain(amounts[:1000], 1.0)
    )
    # A label on many rows that sum nothing is a kind of claim: total as against partial.
    is_kind = (pl.len().over("label") > 2) & (sums.mean().over("label") < 0.5)
    # Where the first cell is often empty, a few rows will add up by chance.
    telling = sums & (sums.mean().over("label") >= 0.2) & pl.lit(pl.Series(at - since > 2))
    verdict = pl.when(label.is_null()).then(telling).otherwise(~is_kind)
    totals[at] = hints.with_columns(sums=adds).select(verdict).to_series().to_numpy()
    return totals
