"""Reading claims from a file."""

import sys
from typing import Any

import numpy as np
import polars as pl

from phjax._errors import InputError
from phjax.data.claims import Claims


def read_claims(
    path: Any,
    column: Any = None,
    *,
    weights: Any = None,
    censored: Any = None,
    limit: Any = None,
    truncated_below: Any = None,
    covariates: Any = (),
    dates: Any = None,
    **doubts: Any,
) -> Claims:
    """Read claims from a clean CSV file with a header."""
    if given := [name for name, value in doubts.items() if value is not None]:
        raise InputError(f"{given[0]} is not supported yet.")
    try:
        table = pl.read_csv(
            sys.stdin.buffer.read() if path == "-" else path, infer_schema_length=None
        )
    except (OSError, pl.exceptions.PolarsError) as error:
        raise InputError(f"{path} could not be read: {error}") from None
    names = {name.lower(): name for name in table.columns}

    def get(name: Any) -> Any:
        if name is None:
            return None
        if str(name).lower() in names:
            return table[names[name.lower()]].to_numpy()
        try:
            return float(name)
        except ValueError:
            raise InputError(f"No column {name!r}. The columns are {table.columns}.") from None

    found = [column] if column else [n for n in names if "loss" in n or "claim" in n]
    if len(found) != 1:
        raise InputError(f"Choose the losses with --column from {table.columns}.")
    losses, flags, cap = get(found[0]), get(censored), get(limit)
    if cap is not None:
        flags = (losses >= cap) | (False if flags is None else flags == 1)
        losses = np.minimum(losses, cap)
    return Claims(
        losses,
        get(weights),
        flags,
        truncated_below=get(truncated_below),
        covariates={name: get(name) for name in covariates},
        dates=get("date" if dates is True else dates),
    )
