"""A user's arrays as checked, read-only columns.

Where a column `may_trace`, one that JAX is tracing has only its shape checked.
"""

import re
import warnings
from collections.abc import Iterable, Iterator, Mapping, Sequence
from datetime import date
from typing import NamedTuple, Protocol, cast

import jax
import jax.numpy as jnp
import numpy as np
from numpy.typing import ArrayLike

from phjax._errors import InputError
from phjax.data.dates import EXCEL, TIME, read_dates
from phjax.numerics.tracing import Leaf, is_traced, namespace

Column = ArrayLike | jax.Array
Dates = Column | Sequence[date | str | np.datetime64]
SINGLE_PRECISION = 2.0**-23  # the relative error of an amount that was stored as a float32


class DataFrame(Protocol):
    """A table of pandas, Polars or the like."""

    @property
    def columns(self) -> Iterable[str]: ...

    def __getitem__(self, name: str, /) -> Column: ...


Covariates = Mapping[str, Column] | DataFrame


def refuse(bad: np.ndarray, name: str, values: np.ndarray, problem: str) -> None:
    """Raise for the first entry marked `bad`, and count the others."""
    if bad.any():
        first = int(bad.argmax())
        count = int(bad.sum())
        others = f" ({count:,} claims have this fault.)" if count > 1 else ""
        raise InputError(f"{name}[{first}] = {values[first]:g} {problem}{others}")


class Fault(NamedTuple):
    """The rows that break a rule. The `problem` may have a place for the `bound` that one broke."""

    rows: Leaf
    name: str
    values: Leaf
    problem: str
    bound: Leaf = None


def refuse_known(faults: Iterable[Fault]) -> None:
    """Raise for the first fault that any row is known to have."""
    for rows, name, values, problem, bound in faults:
        if not is_traced(rows) and rows.any():
            limit = None if bound is None else bound[rows.argmax()]
            refuse(rows, name, values, problem.format(limit))


def traced_refusal(name: str) -> InputError:
    """The error for a column that must be known."""
    return InputError(
        f"{name} is traced by jit, vmap or grad, and here its values must be known. Make it "
        "outside the transformed function. Only the numeric columns of phjax.Claims may be traced."
    )


def numbers_of(name: str, values: object, may_trace: bool = False) -> np.ndarray:
    """The values as a read-only array of floats."""
    try:
        if np.ma.is_masked(values):
            values = np.ma.filled(np.ma.asarray(values, dtype=float), np.nan)
        if np.asarray(values).dtype.kind in "cmM":
            raise TypeError("they are dates or complex numbers")
        array = np.array(values, dtype=float)
        array.flags.writeable = False
    except jax.errors.TracerArrayConversionError:
        if not may_trace:
            raise traced_refusal(name) from None
        array = cast(np.ndarray, jnp.asarray(values, float))
    except (TypeError, ValueError) as error:
        raise InputError(
            f"{name} must be real numbers ({error}). Convert them, or read the file with "
            "phjax.read_claims."
        ) from None
    return array[:, 0] if array.ndim == 2 and array.shape[1] == 1 else array


def _check_length(name: str, array: np.ndarray, size: int) -> None:
    if array.shape != (size,):
        raise InputError(
            f"{name} has shape {array.shape}, but there are {size:,} rows. Give one entry for each."
        )


def column_of(name: str, values: object, size: int, may_trace: bool = False) -> np.ndarray:
    """One number for each row, from so many or from one for all."""
    array = numbers_of(name, values, may_trace)
    if array.ndim == 0:
        return namespace(array).broadcast_to(array, (size,))
    _check_length(name, array, size)
    return array


def optional_column(
    name: str, values: object, size: int, may_trace: bool = False
) -> np.ndarray | None:
    """As `column_of`, or None if nothing was given."""
    return None if values is None else column_of(name, values, size, may_trace)


def loss_faults(losses: Leaf) -> Iterator[Fault]:
    """Amounts are finite and not negative."""
    xp = namespace(losses)
    yield Fault(xp.isnan(losses), "losses", losses, "is missing (NaN). Fill it in or remove it.")
    yield Fault(
        xp.isinf(losses),
        "losses",
        losses,
        "is infinite. For a claim above a limit, record the limit and mark it as censored.",
    )
    yield Fault(
        losses < 0,
        "losses",
        losses,
        "is negative. Net recoveries against their claims, or remove them.",
    )


def losses_of(values: object, may_trace: bool = False) -> np.ndarray:
    """Checked amounts: one flat column, finite and not negative."""
    losses = numbers_of("losses", values, may_trace)
    if losses.ndim != 1:
        raise InputError(f"losses has shape {losses.shape}. Give one flat column of amounts.")
    if losses.size == 0:
        raise InputError("There are no losses: the input is empty. Give one amount for each claim.")
    refuse_known(loss_faults(losses))
    return losses


def weight_faults(weights: Leaf) -> Iterator[Fault]:
    """Weights are counts."""
    yield Fault(
        ~namespace(weights).isfinite(weights) | (weights < 0),
        "weights",
        weights,
        "is not a claim count. Give finite numbers of 0 or more.",
    )


def weights_of(values: object, size: int, may_trace: bool = False) -> np.ndarray:
    """Checked weights, which are 1 by default."""
    weights = column_of("weights", 1.0 if values is None else values, size, may_trace)
    refuse_known(weight_faults(weights))
    if not (is_traced(weights) or weights.any()):
        raise InputError("All weights are 0, which leaves no claims. Give each claim's count.")
    return weights


def flags_of(values: object, weights: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The censoring flags as a mask, which is all false by default; and the weights.

    A traced flag that is neither 0 nor 1 cannot be refused, so it makes its claim's weight NaN.
    """
    if values is None:
        return np.broadcast_to(False, weights.shape), weights
    flags = column_of("censored", values, weights.size, may_trace=True)
    mask = flags == 1
    neither = (flags != 0) & ~mask
    if not is_traced(flags):
        refuse(neither, "censored", flags, "is not a flag. Use True or False.")
        mask.flags.writeable = False
    elif jnp.asarray(values).dtype != bool:
        weights = cast(np.ndarray, jnp.where(neither & (weights != 0), np.nan, weights))
    return mask, weights


def covariates_of(
    table: Covariates | None, size: int, may_trace: bool = False
) -> dict[str, np.ndarray] | None:
    """Each column of a mapping or data frame, by `covariate`; None if there are none."""
    if table is None:
        return None
    if not isinstance(table, Mapping) and not hasattr(table, "columns"):
        raise InputError("covariates needs named columns. Give a mapping or a data frame.")
    names = table if isinstance(table, Mapping) else table.columns
    return {str(name): covariate(str(name), table[name], size, may_trace) for name in names} or None


def covariate(name: str, values: object, size: int, may_trace: bool = False) -> np.ndarray:
    """One covariate, as floats if it is numeric and as text if it is categorical."""
    label = f"covariates[{name!r}]"
    try:
        column = np.asarray(values)
    except jax.errors.TracerArrayConversionError:
        return column_of(label, values, size, may_trace)
    _check_length(label, column, size)
    if str(getattr(values, "dtype", "")) == "category":
        column = column.astype(object)
    elif column.dtype.kind in "biuf" or not any(isinstance(v, str) for v in column):
        column = numbers_of(label, column)
        refuse(~np.isfinite(column), label, column, "is not finite. Fill it in or drop the claim.")
        return column
    text = column.astype(str)
    missing = np.isin(text, ("", "nan", "<NA>"))
    if column.dtype == object:
        missing |= np.array([value is None for value in column])
    if missing.any():
        raise InputError(
            f"{label}[{missing.argmax()}] is missing. Give it a level of its own, such as "
            "'unknown', or drop the claim."
        )
    text.flags.writeable = False
    return text


def dates_of(values: Dates | None, size: int) -> np.ndarray | None:
    """Checked days, one for each row; None if none were given."""
    if values is None:
        return None
    if is_traced(values):
        raise traced_refusal("dates")
    _check_length("dates", np.asarray(values), size)
    days, kind = days_of("dates", values)
    if kind == EXCEL:
        warnings.warn(f"Read dates as {kind}s, {days.min()} to {days.max()}.", stacklevel=3)
    days.flags.writeable = False
    return days


def days_of(name: str, values: Dates) -> tuple[np.ndarray, str]:
    """A column as days by its own clock, and what its entries were, as `read_dates` says."""
    is_zoned = getattr(getattr(values, "dtype", None), "time_zone", None)  # NumPy would give UTC
    cells = np.asarray(list(cast(Iterable[date], values)) if is_zoned else values)
    if cells.dtype.kind == "M":
        if (missing := np.isnat(cells)).any():
            raise InputError(f"{name}[{missing.argmax()}] is missing. Fill it in.")
        return cells.astype("M8[D]"), "day"
    texts = cells.astype(str).tolist()
    bare = {text: re.sub(TIME, "", text.strip()).removesuffix(".0") for text in set(texts)}
    places = {spelling: k for k, spelling in enumerate(set(bare.values()))}
    codes = np.array([places[bare[text]] for text in texts])

    def refuse_rows(marked: np.ndarray, problem: str, remedy: str) -> None:
        if (rows := np.flatnonzero(marked[codes])).size:
            place = f"{name}[{rows[0]}]" if len(texts) > 1 else name
            others = f" and {rows.size - 1:,} more" if rows.size > 1 else ""
            raise InputError(f"{problem} in {place} = {texts[rows[0]][:40]!r}{others}. {remedy}")

    days, kind = read_dates(list(places), refuse_rows)
    return days[codes], kind


def finite_column(name: str, values: Dates) -> np.ndarray:
    """One flat column of finite numbers."""
    numbers = numbers_of(name, values)
    if numbers.ndim != 1 or not numbers.size:
        raise InputError(f"{name} has shape {numbers.shape}. Give one flat column of numbers.")
    refuse(~np.isfinite(numbers), name, numbers, "is missing or infinite. Fill it in or remove it.")
    return numbers
