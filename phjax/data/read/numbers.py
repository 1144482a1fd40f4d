"""Amounts as people write them. The decimal mark is settled for a whole column at once."""

from typing import SupportsFloat

import numpy as np
import polars as pl

from phjax._errors import InputError
from phjax._text import option
from phjax.data.read import spelling
from phjax.data.read.currencies import check_marks
from phjax.data.read.table import Column, as_text

_MARKS = f"Give {option('decimal', 'point')} or {option('decimal', 'comma')}."
_RARE = 50  # doubtful cells for each clear one, past which the clear ones may be slips


def numbers(column: Column, decimal: str | None) -> np.ndarray:
    """The column as floats, with NaN where a cell is not a number."""
    if column.cells.dtype.is_numeric():
        return column.cells.cast(pl.Float64).to_numpy(writable=True)
    both = _readings(as_text(column.cells))
    check_marks(column, both["currency"])
    point = both["point"].to_numpy(writable=True)
    comma = both["comma"].to_numpy(writable=True)
    only_point = ~np.isnan(point) & np.isnan(comma)
    only_comma = np.isnan(point) & ~np.isnan(comma)
    if decimal is None:
        decimal = _find_mark(column, only_point, only_comma, (point < comma) | (point > comma))
    column.refuse(
        only_comma if decimal == "." else only_point,
        f"The decimal mark is not {decimal!r}",
        "Correct these cells, or change --decimal (decimal=).",
    )
    return point if decimal == "." else comma


def constant(value: object, argument: str, decimal: str | None) -> float | None:
    """An option's value as one amount, or None if it is not one and so may name a column."""
    if isinstance(value, str):
        both = _readings(pl.Series([value.strip().replace("_", "")])).row(0)[:2]
        readings = sorted({reading for reading in both if reading is not None})
        if len(readings) == 2 and decimal is None:
            raise InputError(
                f"{option(argument, value)} reads two ways. "
                f"Write {readings[1]:.0f} or {readings[0]:.4f}."
            )
        if not readings:
            return np.inf if value.lower() == "inf" else None
        return readings[0] if len(readings) == 1 else both[decimal == ","]
    if isinstance(value, SupportsFloat) and not (
        isinstance(value, bool) or getattr(value, "ndim", 0)
    ):
        return float(value)
    raise InputError(f"{argument} takes a number or a column's name, not {type(value).__name__}.")


def _readings(text: pl.Series) -> pl.DataFrame:
    """Each cell read with a decimal point and with a decimal comma, and its currency."""
    frame = text.to_frame("cell")
    cell = pl.col("cell")
    if text.str.contains(r"^[0-9.,]+$").all():  # most files need no more than this
        frame = frame.select(digits=cell, sign=1.0, currency=pl.lit(None, pl.String), stored=None)
    else:
        plain = cell.str.replace_many(spelling.LOOKALIKES)
        plain = plain.str.replace(spelling.ROUND_AMOUNT, "${1}00${2}")
        stored = pl.when(cell.str.starts_with(spelling.STORED)).then(cell.str.slice(1))
        stored = stored.str.splitn(" ", 2).struct.rename_fields(["stored", "shown"]).alias("typed")
        frame = frame.select(plain.str.extract_groups(spelling.AMOUNT), stored)
        negative = pl.concat_str("sign", "inner", "minus").str.contains(r"[-(]")
        frame = frame.unnest("cell", "typed").select(
            "digits",
            "stored",
            sign=pl.when(negative).then(-1.0).otherwise(1.0),
            currency=pl.coalesce("prefix", "suffix", "shown"),
        )
    return (
        frame.lazy()
        .select(point=_read(".", ","), comma=_read(",", "."), currency="currency")
        .collect()
    )


def _read(mark: str, group: str) -> pl.Expr:
    """The digits as a number, or null if they are not well formed under these marks."""
    grouped = (
        rf"[1-9][0-9]{{0,2}}(?:(?:[{group}][0-9]{{3}})+|(?:[ '][0-9]{{3}})+)"
        rf"|[1-9][0-9]?(?:[{group}][0-9]{{2}})+[{group}][0-9]{{3}}"  # lakhs and crores
    )
    if group == ".":  # 1.02.345 is no one's way of writing a number
        grouped = grouped.rpartition("|")[0]
    fraction = rf"(?:[{mark}][0-9]*)?"
    valid = rf"^(?:[0-9]*{fraction}(?:[eE][-+]?[0-9]+)?|(?:{grouped}){fraction})$"
    digits = pl.col("digits")
    bare = pl.when(digits.str.contains(valid)).then(digits).str.replace_all(f"[{group} ']", "")
    written = bare.str.replace(mark, ".", literal=True).cast(pl.Float64, strict=False)
    return pl.coalesce(pl.col("stored").cast(pl.Float64, strict=False), written * pl.col("sign"))


def _find_mark(column: Column, point: np.ndarray, comma: np.ndarray, doubtful: np.ndarray) -> str:
    """The decimal mark, from the cells that read only one way."""
    if point.any() and comma.any():
        raise InputError(
            f"There is a decimal point in {column.where(point)}, but a decimal comma in "
            f"{column.where(comma)}. Write them all one way."
        )
    settled = point | comma
    if doubtful.any() and _RARE * settled.sum() < doubtful.sum():
        # A rare 12,50 among many like 1,204 may be a slip, and must not divide them by 1,000.
        settled &= ~column.matches(r"^[^0-9]*[1-9][0-9]{0,2}[.,][0-9]*[^0-9]*$")
        column.refuse(
            doubtful & ~settled.any(), "The mark may set off decimals or thousands", _MARKS
        )
    return "," if comma.any() else "."
