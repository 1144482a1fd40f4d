"""What each column means: losses, weights, limits, deductibles, flags, dates and covariates."""

import numpy as np
import polars as pl

from phjax._text import option
from phjax.data.columns import SINGLE_PRECISION
from phjax.data.dates import EXCEL, TIME, read_dates
from phjax.data.read.numbers import numbers
from phjax.data.read.spelling import CODE, ERROR, MISSING, NO_AMOUNT
from phjax.data.read.table import LISTED_ROWS, Column, joined, quote
from phjax.data.span import doubtful_dates

_YES = (
    r"(?i)^(?:\x00?1(?:[.,]0+)?|true|t|yes|y|x|censored|(?:re-?)?open(?:ed)?|ja|j|wahr|offen|oui|"
    r"vrai|ouvert|s[ií]|sand)$"
)
_NO = (
    r"(?i)^(?:\x00?0(?:[.,]0+)?|false|f|no|n|uncensored|exact|closed|settled|nein|nej|falsch|"
    r"geschlossen|non|faux|clos|falsk)$"
)
_BAND = r"^(?:[<>≤≥]=? ?[0-9]+|[0-9]+ ?(?:\+|- ?[0-9]+))$"
_UNLIMITED = r"(?i)^\x00?(?:\+?inf(?:inity)?|∞|unlimited|no limit)$"
Amounts = np.ndarray | float
# Relative differences: from rounding in a file, and in a float.
_ROUNDED = 1e-5
_EQUAL = 1e-12
_FAR_ABOVE = 10  # times its limit; if most losses are so, the limits are in another unit
_FEW_WORDS = 0.1  # a share of a covariate's cells


def check_numbers(column: Column, values: np.ndarray, among: np.ndarray | bool = True) -> None:
    """Refuse cells that did not read as a finite number."""
    column.refuse(
        ~np.isfinite(values) & among,
        "There is no number",
        "Write amounts in full, as 1250.50, or remove the row. If it belongs to the heading, "
        f"give the row of column names with {option('header', 'ROW')}.",
    )


def counts(column: Column, decimal: str | None) -> np.ndarray:
    """Weights: the number of claims that each row stands for."""
    values = numbers(column, decimal)
    check_numbers(column, values)
    column.refuse(values < 0, "The weight is negative", "Give claim counts of 0 or more.")
    return values


def limits(column: Column, decimal: str | None, notes: list[str]) -> np.ndarray:
    """Policy limits, with inf where there is none."""
    values = numbers(column, decimal)
    blank = column.blank(NO_AMOUNT) & ~column.matches(ERROR)
    none = blank | column.matches(_UNLIMITED)
    check_numbers(column, values, ~none)
    column.refuse(values <= 0, "The limit is 0 or less", "Leave the cell blank for no limit.")
    if blank.any():
        notes.append(f"Read a blank as no limit in {column.where(blank)}.")
    return np.where(none, np.inf, values)


def deductibles(column: Column, decimal: str | None, notes: list[str]) -> np.ndarray:
    """Truncation points, with 0 where there is none."""
    values = numbers(column, decimal)
    blank = column.blank(NO_AMOUNT) & ~column.matches(ERROR)
    check_numbers(column, values, ~blank)
    column.refuse(values < 0, "The truncation point is negative", "Use 0 for none.")
    if blank.any():
        notes.append(f"Read a blank as no truncation in {column.where(blank)}.")
    return np.where(blank, 0.0, values)


def above(column: Column, losses: np.ndarray, below: Amounts, notes: list[str]) -> np.ndarray:
    """The losses, with any that are a rounding error under their truncation point raised to it."""
    column.refuse(
        losses < below * (1 - _ROUNDED),
        "The loss is below its truncation point",
        "If these are net payments, add the deductible back with --gross-up (gross_up=True). "
        "To leave out the smaller claims, give --above (Claims.above) in its place. Otherwise "
        "lower --truncated-below (truncated_below=).",
    )
    if (rounded := losses < below * (1 - _EQUAL)).any():
        notes.append(f"Raised the loss to its truncation point in {column.where(rounded)}.")
    return np.maximum(losses, below)


def precision(*columns: Column) -> float:
    """The relative difference within which their amounts are equal."""
    return SINGLE_PRECISION if any(x.cells.dtype == pl.Float32 for x in columns) else _EQUAL


def check_limits(
    column: Column, losses: np.ndarray, limit: Amounts, below: Amounts, notes: list[str]
) -> None:
    """Refuse limits that cannot be those of these losses."""
    column.refuse(
        np.broadcast_to(limit <= below, losses.shape),
        "The limit is not above the truncation point",
        "Both are ground-up amounts: add the deductible to --limit (limit=).",
    )
    limited = np.broadcast_to(np.isfinite(limit), losses.shape)
    half = max(limited.sum() / 2, 1)
    far = losses > _FAR_ABOVE * limit
    remedy = "Give --limit (limit=) in the losses' unit, not in thousands or millions."
    column.refuse(far & (far.sum() > half), "The loss is far above its limit", remedy)
    if np.sum(losses > limit) > half:
        notes.append(f"Most losses are above their limit, and were cut to it. {remedy}")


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
        "Write 1, yes or open for a censored claim, and 0, no or closed for an exact one.",
    )
    return yes


def dates(column: Column, order: str | None, notes: list[str]) -> np.ndarray:
    """Days. Each distinct spelling is parsed once."""
    text = column.text().str.replace(TIME, "")
    spellings = text.unique()
    codes = text.cast(pl.Enum(spellings)).to_physical().to_numpy()
    days, kind = read_dates(list(spellings), lambda x, *why: column.refuse(x[codes], *why), order)
    if kind != "day":
        how = f"{'dates' if kind == EXCEL else 'their first days'}, {days.min()} to {days.max()}"
        notes.append(f"Read the {kind}s in column {quote(column.name)} as {how}.")
    for doubt, marked in doubtful_dates(days[codes]).items():
        notes.append(f"The date is {doubt} in {column.where(marked)}. Check it.")
    return days[codes]


def covariate(column: Column, decimal: str | None, notes: list[str]) -> np.ndarray:
    """Numbers if every cell is one, and otherwise categories. Codes such as 007 are categories."""
    if column.cells.dtype.is_numeric():
        return numbers(column, decimal)
    is_text = column.cells.dtype == pl.String
    if is_text and column.matches(r"\d").mean() > 0.5 and not column.matches(CODE).any():
        values = numbers(column, decimal)
        words = ~np.isfinite(values)
        # A few words among numbers are slips, but 1, 2, 3 and 4+ are categories.
        if words.mean() < _FEW_WORDS and not column.matches(_BAND).any():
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
        notes.append(
            f"Read {joined(merged[:LISTED_ROWS], len(merged))} in column {quote(column.name)}."
        )
    codes = text.cast(pl.Enum(list(usual))).to_physical().to_numpy()
    return np.array(list(usual.values()))[codes]
