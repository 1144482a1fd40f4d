"""Rows that sum up other rows. Read as a claim, a total would be the largest of all."""

import numpy as np
import polars as pl

_TOTAL = (
    r"(?:(?:grand|sub|sous)[- ]?)?total[est]?|sum|summ[ae]|(?:gesamt|zwischen)summe|(?:ins)?gesamt|"
    r"(?:gesamt)?ergebnis|i alt|totaal|somme|suma|razem|average|avg|mean|median|count|mittelwert"
)
_ALONE = rf"(?i)^\W*(?:{_TOTAL}|all claims)\W*$"
_LEADING = rf"(?i)^\W*(?:{_TOTAL})\b|^(?:\S+ ){{1,2}}(?:sub-?)?total\W*$"
_KIND_OF_CLAIM = r"(?i)total[- ](?:loss\b|theft|disab|write)|(?:permanent|temporary) total"


def clues(chunk: pl.DataFrame) -> pl.DataFrame:
    """For each row, its label if that is like 'Total', and whether its first cell is empty."""
    text = [pl.col(key) for key, kind in chunk.schema.items() if kind == pl.String]
    first = pl.coalesce(*text, pl.lit(None, pl.String))
    labels = [
        pl.when(first.str.contains(_LEADING) & ~first.str.contains(_KIND_OF_CLAIM)).then(first)
    ]
    labels += [pl.when(cell.str.contains(_ALONE)).then(cell) for cell in text]
    return chunk.select("row", label=pl.coalesce(labels), bare=pl.col("0").is_null()).filter(
        pl.col("label").is_not_null() | pl.col("bare")
    )


def find_totals(losses: np.ndarray, rows: np.ndarray, hints: pl.DataFrame) -> np.ndarray:
    """True for rows that are labelled as totals, or that equal the sum of the rows they cover."""
    amounts = np.where(np.isfinite(losses), losses, 0.0)
    totals = np.zeros(losses.size, bool)
    unit = next((u for u in (1, 0.1, 0.01) if _is_rounded(amounts[:1000], u)), 0.001)

    def adds_up(value: np.ndarray, total: np.ndarray, count: np.ndarray) -> np.ndarray:
        # A spreadsheet adds the unrounded amounts, so their rounding errors gather.
        slack = np.minimum(unit * (np.sqrt(count) + 1), 1e-3 * abs(total)) + 1e-9 * abs(total)
        return (count > 2) & (value != 0) & (abs(value - total) <= slack)

    if hints.height:
        at = np.searchsorted(rows, hints["row"].to_numpy())
        since = np.concatenate([[0], at[:-1] + 1])
        running = np.concatenate([[0], amounts.cumsum()])
        hints = hints.with_columns(
            sums=adds_up(amounts[at], running[at] - running[since], at - since),
            exact=np.isclose(amounts[at], running[at] - running[since]),
        )
        # A label on many rows that sum nothing is a kind of claim: total as against partial.
        sums, label = pl.col("sums"), pl.col("label")
        kind = (pl.len().over("label") > 2) & ((sums | pl.col("exact")).mean().over("label") < 0.5)
        # Where the first cell is often empty, a few rows will add up by chance.
        telling = (sums & label.is_null()).sum() >= 0.2 * label.is_null().sum()
        verdict = pl.when(label.is_null()).then(sums & telling).otherwise(~kind)
        totals[at] = hints.select(verdict).to_series().to_numpy()
    rest = np.flatnonzero(~totals & (amounts != 0))
    whole = amounts.sum(where=~totals)
    for edge in {*rest[:1], *rest[-1:]}:
        totals[edge] = adds_up(amounts[edge], whole - amounts[edge], np.array(rest.size - 1))
    return totals


def _is_rounded(amounts: np.ndarray, unit: float) -> bool:
    return np.allclose(amounts / unit, np.round(amounts / unit), rtol=0, atol=1e-4)
