"""Tables that already have named, typed columns: Parquet, pandas, Polars and arrays."""

from typing import Any

import numpy as np
import polars as pl

from phjax._errors import InputError
from phjax.data.read.spelling import PADDING
from phjax.data.read.table import Table, cell_text, table_of


def read_frame(data: Any) -> Table:
    """The table in a data frame, a mapping of columns or one column."""
    if isinstance(data, pl.DataFrame | pl.LazyFrame):
        data = data.lazy().collect().to_dict()
    elif not (hasattr(data, "items") and getattr(data, "ndim", 2) == 2):
        data = {getattr(data, "name", None) or "loss": data}
    columns = [_tidy(_series(values)) for _, values in data.items()]
    if len(lengths := {len(column) for column in columns}) > 1:
        raise InputError(f"The columns have lengths {sorted(lengths)}. Give one entry a claim.")
    return table_of(list(map(str, data)), columns, np.arange(max(lengths, default=0)) + 1)


def _tidy(column: pl.Series) -> pl.Series:
    """A column as numbers, categories or stripped text, with null for whatever is missing."""
    if column.dtype.is_integer():
        return column
    if column.dtype.is_numeric():
        return (column if column.dtype == pl.Float32 else column.cast(pl.Float64)).fill_nan(None)
    if column.dtype in (pl.Categorical, pl.Enum):
        return column
    if column.dtype == pl.Datetime:
        column = column.dt.date()
    if column.dtype.is_nested() or column.dtype in (pl.Object, pl.Binary, pl.Duration):
        return pl.repeat(f"<{column.dtype.base_type()}>", len(column), eager=True)
    return column.cast(pl.String).str.strip_chars(PADDING).replace("", None)


def _series(values: Any) -> pl.Series:
    """One column in Polars. Its own conversion from pandas would need PyArrow."""
    if isinstance(values, pl.Series):
        return values
    if np.ma.isMaskedArray(values):
        values = values.tolist()
    array = np.asarray(values, dtype=object if isinstance(values, list | tuple) else None)
    if array.ndim != 1:
        raise InputError(
            f"Cannot read claims from {type(values).__name__} of shape {array.shape}. Give a "
            "path, a data frame or one column."
        )
    categorical = str(getattr(values, "dtype", "")) == "category"
    if array.dtype.kind in "iuf" and not categorical:
        return pl.Series(array if array.dtype == np.float32 else array.astype(float, copy=False))
    if array.dtype.kind == "M":
        return pl.Series(array.astype("datetime64[D]"))
    isna = getattr(values, "isna", None)
    missing = np.asarray(isna()) if isna else np.zeros(len(array), bool)
    cells = ["" if gone else cell_text(cell) for cell, gone in zip(array, missing, strict=True)]
    text = pl.Series(cells, dtype=pl.String)
    return text.replace("", None).cast(pl.Categorical) if categorical else text
