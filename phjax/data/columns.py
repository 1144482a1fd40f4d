"""A user's arrays as checked, read-only columns."""

from collections.abc import Iterable, Mapping
from typing import Any, Protocol

import jax
import numpy as np
from numpy.typing import ArrayLike

from phjax._errors import InputError

Column = ArrayLike | jax.Array


class DataFrame(Protocol):
    """A table of pandas, Polars or the like."""

    @property
    def columns(self) -> Iterable[str]: ...

    def __getitem__(self, name: str, /) -> Column: ...


Covariates = Mapping[str, Column] | DataFrame


def refuse(bad: np.ndarray, name: str, values: np.ndarray, problem: str) -> None:
    """Raise for the first entry marked `bad`, and count the others."""
    if bad.any():
        first, count = int(bad.argmax()), int(bad.sum())
        others = f" ({count:,} claims have this fault.)" if count > 1 else ""
        raise InputError(f"{name}[{first}] = {values[first]:g} {problem}{others}")


def numbers_of(name: str, values: Any) -> np.ndarray:
    """The values as a read-only array of floats."""
    try:
        if np.ma.is_masked(values):
            values = values.astype(float).filled(np.nan)
        if np.asarray(values).dtype.kind in "cmM":
            raise TypeError("they are dates or complex numbers")
        array = np.array(values, dtype=float)
    except (TypeError, ValueError) as error:
        raise InputError(
            f"{name} must be real numbers ({error}). Convert them, or read the file with "
            "phjax.read_claims."
        ) from None
    array.flags.writeable = False
    return array[:, 0] if array.ndim == 2 and array.shape[1] == 1 else array


def _check_length(name: str, array: np.ndarray, size: int) -> None:
    if array.shape != (size,):
        raise InputError(
            f"{name} has shape {array.shape}, but there are {size:,} rows. Give one entry for each."
        )


def column_of(name: str, values: Any, size: int) -> np.ndarray:
    """One number for each row, from so many or from one for all."""
    array = numbers_of(name, values)
    if array.ndim == 0:
        return np.broadcast_to(array, (size,))
    _check_length(name, array, size)
    return array


def optional_column(name: str, values: Any, size: int) -> np.ndarray | None:
    """As `column_of`, or None if nothing was given."""
    return None if values is None else column_of(name, values, size)


def losses_of(values: Any) -> np.ndarray:
    """Checked amounts: one flat column, finite and not negative."""
    losses = numbers_of("losses", values)
    if losses.ndim != 1:
        raise InputError(f"losses has shape {losses.shape}. Give one flat column of amounts.")
    if losses.size == 0:
        raise InputError("There are no losses: the input is empty. Give one amount for each claim.")
    refuse(np.isnan(losses), "losses", losses, "is missing (NaN). Fill it in or remove it.")
    refuse(
        np.isinf(losses),
        "losses",
        losses,
        "is infinite. For a claim above a limit, record the limit and mark it as censored.",
    )
    refuse(
        losses < 0,
        "losses",
        losses,
        "is negative. Net recoveries against their claims, or remove them.",
    )
    return losses


def weights_of(values: Any, size: int) -> np.ndarray:
    """Checked weights, which are 1 by default."""
    weights = column_of("weights", 1.0 if values is None else values, size)
    refuse(
        ~np.isfinite(weights) | (weights < 0),
        "weights",
        weights,
        "is not a claim count. Give finite numbers of 0 or more.",
    )
    if not weights.any():
        raise InputError("All weights are 0, which leaves no claims. Give each claim's count.")
    return weights


def flags_of(values: Any, size: int) -> np.ndarray:
    """The censoring flags as a mask, which is all false by default."""
    if values is None:
        return np.broadcast_to(False, (size,))
    flags = column_of("censored", values, size)
    refuse((flags != 0) & (flags != 1), "censored", flags, "is not a flag. Use True or False.")
    mask = flags == 1
    mask.flags.writeable = False
    return mask


def covariates_of(table: Any, size: int) -> dict[str, np.ndarray] | None:
    """Each column of a mapping or data frame, by `covariate`; None if there are none."""
    if table is None:
        return None
    if not isinstance(table, Mapping) and not hasattr(table, "columns"):
        raise InputError("covariates needs named columns. Give a mapping or a data frame.")
    names = table if isinstance(table, Mapping) else table.columns
    return {str(name): covariate(str(name), table[name], size) for name in names} or None


def covariate(name: str, values: Any, size: int) -> np.ndarray:
    """One covariate, as floats if it is numeric and as text if it is categorical."""
    label = f"covariates[{name!r}]"
    column = np.asarray(values)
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


def dates_of(values: Any, size: int) -> np.ndarray | None:
    """Checked days; None if none were given."""
    if values is None:
        return None
    try:
        if np.asarray(values).dtype.kind in "biuf":  # NumPy would count days from 1970
            raise TypeError("they are numbers")
        dates = np.asarray(values).astype("datetime64[D]")
    except (TypeError, ValueError) as error:
        raise InputError(f"dates could not be read ({error}). Write them as 2024-12-31.") from None
    _check_length("dates", dates, size)
    if np.isnat(dates).any():
        raise InputError(f"dates[{np.isnat(dates).argmax()}] is missing. Fill it in.")
    dates.flags.writeable = False
    return dates
