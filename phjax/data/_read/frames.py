"""Tables that already have named, typed columns: Parquet, pandas, Polars and arrays."""

from collections.abc import Iterator, Mapping
from typing import IO, Any

import numpy as np
import polars as pl

from phjax._errors import InputError
from phjax.data._read.source import parsing
from phjax.data._read.spelling import PADDING
from phjax.data._read.table import SAMPLE_ROWS, Table, as_text, cell_text, check_rows


def read_parquet(file: IO[bytes]) -> Table:
    """The table in a Parquet file, read a million rows at a time."""
    with parsing("Parquet file"):
        lazy = pl.scan_parquet(file)
        height = lazy.select(pl.len()).collect().item()
        check_rows(height)
        head = lazy.head(SAMPLE_ROWS).collect()

    def chunks() -> Iterator[pl.DataFrame]:
        for start in range(0, height, 10**6):
            with parsing("Parquet file"):
                chunk = _chunk(lazy.slice(start, 10**6).collect().get_columns(), start)
            yield chunk

    return _table(head.columns, head.get_columns(), chunks())


def read_frame(data: Any) -> Table:
    """The table in a data frame, a mapping of columns or one column."""
    if isinstance(data, pl.LazyFrame):
        data = data.collect()
    if isinstance(data, pl.DataFrame):
        items = data.to_dict().items()
    elif isinstance(data, Mapping) or (hasattr(data, "columns") and hasattr(data, "items")):
        items = data.items()
    else:
        items = [(getattr(data, "name", None) or "loss", data)]
    pairs = [(str(name), _series(values)) for name, values in items]
    columns = [column for _, column in pairs]
    if len(lengths := {len(column) for column in columns}) > 1:
        raise InputError(f"The columns have lengths {sorted(lengths)}. Give one entry a claim.")
    check_rows(max(lengths, default=0))
    return _table([name for name, _ in pairs], columns, (_chunk(columns, 0) for _ in range(1)))


def _table(names: list[str], head: list[pl.Series], chunks: Iterator[pl.DataFrame]) -> Table:
    if not head or not len(head[0]):
        raise InputError("The table is empty. Give one row for each claim.")
    sample = [as_text(_tidy(column.head(SAMPLE_ROWS))).fill_null("").to_list() for column in head]
    return Table([name or f"column {j}" for j, name in enumerate(names, 1)], sample, chunks)


def _chunk(columns: list[pl.Series], start: int) -> pl.DataFrame:
    frame = pl.DataFrame({str(j): _tidy(column) for j, column in enumerate(columns)})
    return frame.with_row_index("row", start + 1)


def _tidy(column: pl.Series) -> pl.Series:
    """A column as numbers, categories or stripped text, with null for whatever is missing."""
    if column.dtype.is_numeric():
        return column if column.dtype.is_integer() else column.cast(pl.Float64).fill_nan(None)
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
        return pl.Series(array.astype(float, copy=False))
    if array.dtype.kind == "M":
        return pl.Series(array.astype("datetime64[D]"))
    isna = getattr(values, "isna", None)
    missing = np.asarray(isna()) if isna else np.zeros(len(array), bool)
    cells = ["" if gone else cell_text(cell) for cell, gone in zip(array, missing, strict=True)]
    text = pl.Series(cells, dtype=pl.String)
    return text.replace("", None).cast(pl.Categorical) if categorical else text
