"""Reading claims from files as people save them."""

import os
import warnings
from collections.abc import Iterable, Mapping, Sequence
from contextlib import ExitStack
from typing import Any, Literal

import numpy as np
import polars as pl

from phjax._errors import InputError
from phjax.data._read import columns, fields
from phjax.data._read import dates as calendar
from phjax.data._read.delimited import read_text
from phjax.data._read.frames import read_frame, read_parquet
from phjax.data._read.messages import option, quote
from phjax.data._read.numbers import constant, numbers
from phjax.data._read.rows import DOUBTS, Sieve
from phjax.data._read.source import open_source
from phjax.data._read.spelling import MISSING, NO_AMOUNT
from phjax.data._read.table import Column, Table
from phjax.data._read.totals import clues, find_totals
from phjax.data._read.workbook import read_workbook
from phjax.data.claims import Claims

__all__ = ["read_claims"]

_MARKS = {"point": ".", "comma": ",", ".": ".", ",": ","}


def read_claims(
    path: Any,
    column: str | int | None = None,
    *,
    weights: str | None = None,
    censored: str | None = None,
    limit: float | str | None = None,
    truncated_below: float | str | None = None,
    covariates: Sequence[str] = (),
    by: str | None = None,
    dates: str | bool | None = None,
    decimal: Literal["point", "comma", ".", ","] | None = None,
    date_order: Literal["dmy", "mdy", "ymd"] | None = None,
    totals: Literal["drop", "keep"] | None = None,
    blanks: Literal["drop"] | None = None,
    zeros: Literal["drop", "keep"] | None = None,
    negatives: Literal["drop", "flip"] | None = None,
    sheet: str | int | None = None,
    header: int | None = None,
    delimiter: str | None = None,
    encoding: str | None = None,
) -> Claims:
    """Read claims from CSV, TSV, a plain list, Excel or Parquet, or from a data frame.

    The encoding, delimiter, header, decimal mark and loss column are found from the contents.
    Where the file leaves doubt, an InputError names the rows and the option that settles it.
    Each row that is dropped is reported in a warning.

    Args:
        path: A file, which may be compressed; "-" for standard input; an open file; or a pandas
            or Polars frame or column.
        column: The losses. Here and below, a column is a name in any letter case, or a position
            counted from 1.
        weights: The column of claim counts.
        censored: The column that is 1, true or yes where the true loss is above the recorded one.
        limit: An amount or a column. A loss at or above its limit is censored at the limit.
        truncated_below: An amount or a column. Smaller losses could not have been seen.
        covariates: Columns of rating factors, numeric or categorical.
        by: A column of group labels. It becomes the first covariate, and is always text.
        dates: The column of dates, or True to find it. Dates are read only when asked for.
        decimal: The decimal mark, for columns in which 1,204 reads two ways.
        date_order: The order of day, month and year, where 01/02/2024 reads two ways.
        totals: Whether to drop or keep rows that look like totals.
        blanks: "drop" leaves out rows with a blank in a column that is read.
        zeros: Whether to drop or keep losses of 0.
        negatives: "drop" leaves out negative losses; "flip" reads a ledger of negative payments.
        sheet: A workbook's sheet, by name or by position counted from 1.
        header: The row of column names, counted from 1; 0 if there is none.
        delimiter: One character, or "tab", "space", or "none" for a single column.
        encoding: A text file's encoding, if it is not Unicode or Windows-1252.
    """
    choices = {"totals": totals, "blanks": blanks, "zeros": zeros, "negatives": negatives}
    for name, choice in choices.items():
        _check_choice(name, choice, DOUBTS[name][1])
    _check_choice("decimal", decimal, _MARKS)
    _check_choice("date_order", date_order, calendar.ORDERS)
    mark = _MARKS[decimal] if decimal else None
    asked = {"weights": weights, "censored": censored, "dates": dates or None, "column": column}
    asked |= {"limit": limit, "truncated_below": truncated_below, "by": by}
    asked = {role: name for role, name in asked.items() if name is not None}
    amounts = {
        role: amount
        for role in ("limit", "truncated_below")
        if role in asked and (amount := constant(asked[role], role, mark)) is not None
    }
    with ExitStack() as stack:
        table = _open(path, stack, sheet, header, delimiter, encoding, mark)
        positions = _positions(table, asked, amounts, covariates)
        read, hints = _collect(table, positions)
    losses, keep = _sift(read, hints, choices, mark, table.notes)
    read = {role: cells[keep] for role, cells in read.items()}
    claims = _claims(losses, read, amounts, mark, date_order, table.notes)
    for note in table.notes:
        warnings.warn(note, stacklevel=2)
    return claims


def _check_choice(name: str, value: Any, allowed: Iterable[str]) -> None:
    if value is not None and value not in list(allowed):
        raise InputError(f"{option(name, value)} is not one of {list(allowed)}.")


def _open(
    source: Any,
    stack: ExitStack,
    sheet: str | int | None,
    header: int | None,
    delimiter: str | None,
    encoding: str | None,
    decimal: str | None,
) -> Table:
    if header is not None and (type(header) is not int or not 0 <= header <= 10**6):
        raise InputError(f"{option('header', header)}: give a row counted from 1, or 0 for none.")
    is_file = isinstance(source, str | os.PathLike) or callable(getattr(source, "read", None))
    file, kind = open_source(source, stack) if is_file else (None, "frame")
    if sheet is not None and kind != "workbook":
        raise InputError(f"{option('sheet', sheet)} is for workbooks, and this is not one.")
    if file is None:
        return read_frame(source)
    if kind == "workbook":
        return read_workbook(file, sheet, header)
    if kind == "parquet":
        return read_parquet(file)
    return read_text(file, stack, encoding, delimiter, header, decimal)


def _positions(
    table: Table, asked: Mapping[str, Any], amounts: Mapping[str, float], covariates: Sequence[str]
) -> dict[str, int]:
    """The column for each role. A covariate's role is "covariate" and its position."""
    positions = {
        role: columns.named(table, name, role)
        for role, name in asked.items()
        if role not in amounts and (role, name) != ("dates", True)
    }
    for name in [covariates] if isinstance(covariates, str) else covariates or ():
        position = columns.named(table, name, "covariates")
        if position != positions.get("by"):
            positions[f"covariate {position}"] = position
    if "column" not in positions:
        positions["column"] = columns.find_losses(table, positions.values())
    if "dates" in asked and "dates" not in positions:
        positions["dates"] = columns.find_dates(table, [positions["column"]])
    if list(positions.values()).count(positions["column"]) > 1:
        raise InputError(
            f"Column {quote(table.names[positions['column']])} is given both as the losses and "
            "as something else. Give each its own column."
        )
    columns.note_unused(table, positions.values(), asked)
    return positions


def _collect(table: Table, positions: Mapping[str, int]) -> tuple[dict[str, Column], pl.DataFrame]:
    """The columns in use, and the clues to totals that any column gives."""
    parts, hints = [], []
    for chunk in table.chunks:
        parts.append(chunk.select("row", *{str(j) for j in positions.values()}))
        hints.append(clues(chunk))
    frame = pl.concat(parts, rechunk=False)
    if not frame.height:
        raise InputError("There are no claims below the header. Give one claim on each row.")
    rows = frame["row"].to_numpy()
    read = {role: Column(table.names[j], frame[str(j)], rows) for role, j in positions.items()}
    return read, pl.concat(hints)


def _sift(
    read: Mapping[str, Column],
    hints: pl.DataFrame,
    choices: Mapping[str, Any],
    decimal: str | None,
    notes: list[str],
) -> tuple[np.ndarray, np.ndarray]:
    """The losses of the rows that are claims, and the mask of those rows."""
    column = read["column"]
    losses = numbers(column, decimal)
    sieve = Sieve(losses.size, choices, notes)
    sieve.sift("totals", column, find_totals(losses, column.rows, hints))
    sieve.sift("blanks", column, column.blank(NO_AMOUNT))
    fields.check_numbers(column, losses, sieve.keep)
    if choices["negatives"] == "flip":
        losses = 0.0 - losses
    sieve.sift("negatives", column, losses < 0)
    sieve.sift("zeros", column, losses == 0)
    for role, other in read.items():
        if role == "censored":
            sieve.sift("blanks", other, fields.unknown_flags(other))
        elif role.startswith(("covariate", "by")):
            sieve.sift("blanks", other, other.blank(MISSING))
        elif role in ("weights", "dates"):
            sieve.sift("blanks", other, other.blank(NO_AMOUNT))
    keep = sieve.finish()
    return losses[keep], keep


def _claims(
    losses: np.ndarray,
    read: dict[str, Column],
    amounts: Mapping[str, float],
    decimal: str | None,
    date_order: str | None,
    notes: list[str],
) -> Claims:
    """Claims from the rows that are kept. Each column is let go once it has been parsed."""
    column = read.pop("column")
    limit: Any = amounts.get("limit")
    below: Any = amounts.get("truncated_below")
    if limit is not None and not limit > 0:
        raise InputError(f"{option('limit', limit)} must be above 0.")
    if below is not None and not 0 <= below < np.inf:
        raise InputError(f"{option('truncated_below', below)} must be finite, and 0 or more.")
    if "limit" in read:
        limit = fields.limits(read.pop("limit"), decimal, notes)
    if "truncated_below" in read:
        below = fields.deductibles(read.pop("truncated_below"), decimal, notes)
    if below is not None:
        column.refuse(
            losses < below,
            "The loss is below its truncation point",
            "If these are net payments, add the deductible back. Otherwise remove those rows, or "
            "lower --truncated-below (truncated_below=).",
        )
    censored = fields.flags(read.pop("censored")) if "censored" in read else None
    if limit is not None:
        column.refuse(
            np.broadcast_to(limit <= (0 if below is None else below), losses.shape),
            "The limit is not above the truncation point",
            "Both are ground-up amounts: add the deductible to --limit (limit=).",
        )
        censored = losses >= limit if censored is None else censored | (losses >= limit)
        np.minimum(losses, limit, out=losses)
    del column
    weights = fields.counts(read.pop("weights"), decimal) if "weights" in read else None
    dates = calendar.dates(read.pop("dates"), date_order, notes) if "dates" in read else None
    factors = {
        cells.name: fields.categories(cells, notes)
        if role == "by"
        else fields.covariate(cells, decimal, notes)
        for role, cells in read.items()
    }
    return Claims(losses, weights, censored, truncated_below=below, covariates=factors, dates=dates)
