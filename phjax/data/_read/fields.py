"""What each column means: losses, weights, limits, deductibles, flags and covariates."""

import numpy as np
import polars as pl

from phjax.data._read.messages import listing, option, quote
from phjax.data._read.numbers import numbers
from phjax.data._read.spelling import MISSING, NO_AMOUNT
from phjax.data._read.table import Column

_YES = r"(?i)^(?:\x00?1(?:[.,]0+)?|true|t|yes|y|x|censored|ja|j|wahr|oui|vrai|s[ií]|sand)$"
_NO = r"(?i)^(?:\x00?0(?:[.,]0+)?|false|f|no|n|uncensored|exact|nein|nej|falsch|non|faux|falsk)$"
_CODE, _BAND = r"^0[0-9]+$", r"^(?:[<>≤≥]=? ?[0-9]+|[0-9]+ ?(?:\+|- ?[0-9]+))$"
_UNLIMITED = r"(?i)^\x00?(?:\+?inf(?:inity)?|∞|unlimited|no limit)$"


def check_numbers(column: Column, values: np.ndarray, among: np.ndarray | bool = True) -> None:
    """Refuse cells that did not read as a finite number."""
    column.refuse(
        ~np.isfinite(values) & among,
        "There is no number",
        "Write amounts in full, as 1250.50, or remove the row. If it belongs to the heading, "
        f"give the row of column names with {option('header', 'ROW')}.",
    )


def counts(column: Column, decimal: str | None) -> np.ndarray:
    """Weights."""
    values = numbers(column, decimal)
    check_numbers(column, values)
    column.refuse(values < 0, "The weight is negative", "Give claim counts of 0 or more.")
    return values


def limits(column: Column, decimal: str | None, notes: list[str]) -> np.ndarray:
    """Policy limits, with inf where there is none."""
    values, blank = numbers(column, decimal), column.blank(NO_AMOUNT)
    none = blank | column.matches(_UNLIMITED)
    check_numbers(column, values, ~none)
    column.refuse(values <= 0, "The limit is 0 or less", "Leave the cell blank for no limit.")
    if blank.any():
        notes.append(f"Read a blank as no limit in {column.where(blank)}.")
    return np.where(none, np.inf, values)


def deductibles(column: Column, decimal: str | None, notes: list[str]) -> np.ndarray:
    """Truncation points, with 0 where there is none."""
    values, blank = numbers(column, decimal), column.blank(NO_AMOUNT)
    check_numbers(column, values, ~blank)
    column.refuse(values < 0, "The truncation point is negative", "Use 0 for none.")
    if blank.any():
        notes.append(f"Read a blank as no truncation in {column.where(blank)}.")
    return np.where(blank, 0.0, values)


def unknown_flags(column: Column) -> np.ndarray:
    """Blank flags. Where only the censored rows are ticked, an empty cell means no."""
    if column.matches(_NO).any():
        return column.blank(MISSING)
    return column.matches(MISSING)


def flags(column: Column) -> np.ndarray:
    """Censoring flags."""
    yes = column.matches(_YES)
    column.refuse(
        ~yes & ~column.matches(_NO) & ~column.blank(MISSING),
        "There is no censoring flag",
        "Write 1, true or yes for a censored claim, and 0, false or no for an exact one.",
    )
    return yes


def covariate(column: Column, decimal: str | None, notes: list[str]) -> np.ndarray:
    """Numbers if every cell is one, and otherwise categories. Codes such as 007 are categories."""
    if column.cells.dtype.is_numeric():
        return numbers(column, decimal)
    is_text = column.cells.dtype == pl.String
    if is_text and column.matches(r"\d").mean() > 0.5 and not column.matches(_CODE).any():
        values = numbers(column, decimal)
        words = ~np.isfinite(values)
        # A few words among numbers are slips, but 1, 2, 3 and 4+ are categories.
        if words.mean() < 0.1 and not column.matches(_BAND).any():
            check_numbers(column, values)
            return values
        if not words.all():
            notes.append(f"Read a covariate as categories, for the text in {column.where(words)}.")
    return categories(column, notes)


def categories(column: Column, notes: list[str]) -> np.ndarray:
    """Text, with levels that differ only in letter case under their most common spelling."""
    text = column.text().rename("level")
    tally = text.value_counts().sort("count", "level", descending=True)
    levels: dict[str, str] = {}
    usual = {level: levels.setdefault(level.casefold(), level) for level in tally["level"]}
    if merged := [f"{quote(a)} as {quote(b)}" for a, b in usual.items() if a != b]:
        notes.append(f"Read {listing(merged, most=5)} in column {quote(column.name)}.")
    codes = text.cast(pl.Enum(list(usual))).to_physical().to_numpy()
    return np.array(list(usual.values()))[codes]
