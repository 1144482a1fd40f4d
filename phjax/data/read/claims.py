"""Reading claims from files as people save them."""

import logging
import os
import warnings
from collections.abc import Collection, Mapping, Sequence
from typing import Literal, TypedDict, Unpack, cast, overload

import numpy as np
import polars as pl

from phjax._errors import InputError
from phjax._text import option
from phjax.data.claims import Claims
from phjax.data.dates import ORDERS
from phjax.data.joint import JointClaims
from phjax.data.read import columns, currencies, fields, margins
from phjax.data.read.delimited import text_rows
from phjax.data.read.frames import read_frame
from phjax.data.read.layout import from_rows
from phjax.data.read.numbers import constant, numbers
from phjax.data.read.rows import DOUBTS, Sieve
from phjax.data.read.source import ZIP, Source, parsing, unpacked
from phjax.data.read.spelling import MISSING, NO_AMOUNT
from phjax.data.read.table import MAX_ROWS, Column, Table, quote
from phjax.data.read.totals import find_totals
from phjax.data.read.workbook import workbook_rows

__all__ = ["read_claims"]

_MARKS = {"point": ".", "comma": ",", ".": ".", ",": ","}
_ROLES = "weights", "censored", "dates", "column", "limit", "truncated_below", "by"  # of columns
_LAST_HEADER_ROW = 10**6
# The first bytes of such files.
_OLD_EXCEL = b"\xd0\xcf\x11\xe0"
_PARQUET = b"PAR1"
_first_reader: dict[str, int] = {}  # Polars' threads do not survive a fork


class Options(TypedDict, total=False):
    """The keyword arguments of `read_claims`."""

    weights: str | None
    censored: str | None
    limit: float | str | None
    truncated_below: float | str | None
    gross_up: bool
    covariates: Sequence[str]
    by: str | None
    dates: str | bool | None
    decimal: Literal["point", "comma", ".", ","] | None
    date_order: Literal["dmy", "mdy", "ymd"] | None
    totals: Literal["drop", "keep"] | None
    blanks: Literal["drop", "missing"] | None
    zeros: Literal["drop", "keep"] | None
    negatives: Literal["drop", "flip"] | None
    sheet: str | int | None
    header: int | None
    delimiter: str | None
    encoding: str | None


@overload
def read_claims(
    path: object, column: list[str] | tuple[str, ...], **options: Unpack[Options]
) -> JointClaims: ...


@overload
def read_claims(
    path: object, column: str | int | None = None, **options: Unpack[Options]
) -> Claims: ...


def read_claims(  # pyright: ignore[reportInconsistentOverload]
    path: object,
    column: str | int | Sequence[str] | None = None,
    *,
    weights: str | None = None,
    censored: str | None = None,
    limit: float | str | None = None,
    truncated_below: float | str | None = None,
    gross_up: bool = False,
    covariates: Sequence[str] = (),
    by: str | None = None,
    dates: str | bool | None = None,
    decimal: Literal["point", "comma", ".", ","] | None = None,
    date_order: Literal["dmy", "mdy", "ymd"] | None = None,
    totals: Literal["drop", "keep"] | None = None,
    blanks: Literal["drop", "missing"] | None = None,
    zeros: Literal["drop", "keep"] | None = None,
    negatives: Literal["drop", "flip"] | None = None,
    sheet: str | int | None = None,
    header: int | None = None,
    delimiter: str | None = None,
    encoding: str | None = None,
) -> Claims | JointClaims:
    r"""Read claims from CSV, TSV, a plain list, Excel or Parquet, or from a data frame.

    The encoding, delimiter, header, decimal mark and loss column are found from the contents.
    Where the file leaves doubt, an InputError names the rows and the option that settles it.
    Each row that is dropped is reported in a warning.

    Args:
        path: A file, which may be compressed; "-" for standard input; an open file; or a pandas or
            Polars frame or column.
        column: The losses. Here and below, a column is a name in any letter case, or a position
            counted from 1. A list of columns gives `JointClaims`: censoring, limits and truncation
            are then those of the first, and a claim is a loss of 0 only if all its amounts are.
        weights: The column of claim counts.
        censored: The column that is 1, yes or open where the true loss is above the recorded one.
        limit: An amount or a column. A loss at or above its limit is censored at the limit.
        truncated_below: An amount or a column. Smaller losses could not have been seen.
        gross_up: Whether the amounts, and any limits, are net of `truncated_below`, which is then
            added back to them.
        covariates: Columns of rating factors, numeric or categorical.
        by: A column of group labels. It becomes the first covariate, and is always text.
        dates: The column of dates or periods, or True to find it. It is read only when asked for.
        decimal: The decimal mark, for columns in which 1,204 reads two ways.
        date_order: The order of day, month and year, where 01/02/2024 reads two ways.
        totals: Whether to drop or keep rows that look like totals.
        blanks: "drop" leaves out rows with a blank in a column that is read. For joint claims,
            "missing" keeps those whose blank is an amount other than the first.
        zeros: Whether to drop or keep losses of 0.
        negatives: "drop" leaves out negative losses; "flip" reads a ledger of negative payments.
        sheet: A workbook's sheet, by name or by position counted from 1.
        header: The row of column names, counted from 1; 0 if there is none.
        delimiter: One character, or "tab", "space", or "none" for a single column.
        encoding: A text file's encoding, if it is not Unicode or Windows-1252.

    Returns:
        `Claims`, or `JointClaims` if `column` is a list.

    Example:
        >>> import io, phjax
        >>> file = io.StringIO("Loss,Region\n1200,north\n3400,south\n50000,north\n")
        >>> phjax.read_claims(file, "Loss", covariates=["Region"])
        Claims(n=3, from 1200 to 50000, covariates ['Region'])
    """
    return read_with_account(**locals())[0]


def read_with_account(
    path: object, column: str | int | Sequence[str] | None = None, **options: Unpack[Options]
) -> tuple[Claims | JointClaims, dict[str, object]]:
    """The claims of `read_claims`, and an account of what was read: `read` in a command's JSON."""
    if _first_reader.setdefault("process", os.getpid()) != os.getpid():
        raise InputError(
            "This process was forked after its parent had read claims, and would hang. Start "
            'workers with multiprocessing.get_context("spawn").'
        )
    choices = {name: options.get(name) for name in DOUBTS}
    for name, choice in choices.items():
        _check_choice(name, choice, [*DOUBTS[name][1], *["missing"] * (name == "blanks")])
    _check_choice("date_order", options.get("date_order"), ORDERS)
    mark = decimal_mark(options.get("decimal"))
    notes = []
    covariates = options.get("covariates", ())
    given = {**options, "column": column, "dates": options.get("dates") or None}
    asked = {role: given[role] for role in _ROLES if given.get(role) is not None}
    amounts = {
        role: amount
        for role in ("limit", "truncated_below")
        if role in asked and (amount := constant(asked[role], role, mark)) is not None
    }
    layout = {name: options.get(name) for name in ("sheet", "header", "delimiter", "encoding")}
    table = read_table(path, notes, decimal=mark, **layout)
    others = margins.other_columns(table, asked, bool(covariates), choices["blanks"])
    read = _chosen(table, asked, amounts, covariates, notes, others)
    losses, keep, further = _sift(table, read, others, choices, mark, notes)
    unused = [one for one in table if one not in (*read.values(), *others)]
    currencies.check_columns(unused, read["column"], keep)
    read = {role: cells[keep] for role, cells in read.items()}
    facts = {"column": read["column"].name, "rows": losses.size, "left_out": int((~keep).sum())}
    facts |= {"smallest": float(losses.min()), "largest": float(losses.max()), "notes": notes}
    claims = _claims(losses, read, amounts, options, mark, notes)
    if others:
        facts["other_columns"] = list(further)
        claims = JointClaims({facts["column"]: claims, **further})
    logging.getLogger(__name__).info("Read %s", facts)
    for note in notes:
        warnings.warn(note, stacklevel=3)
    return claims, facts


def _check_choice(name: str, value: str | None, allowed: Collection[str]) -> None:
    if value is not None and value not in list(allowed):
        raise InputError(f"{option(name, value)} is not one of {list(allowed)}.")


def decimal_mark(decimal: str | None) -> str | None:
    """The character that the option `decimal` names."""
    _check_choice("decimal", decimal, _MARKS)
    return _MARKS[decimal] if decimal else None


def read_table(
    source: object,
    notes: list[str],
    sheet: str | int | None = None,
    header: int | None = None,
    delimiter: str | None = None,
    encoding: str | None = None,
    decimal: str | None = None,
) -> Table:
    """The table in a file or frame of any format."""
    if header is not None and (type(header) is not int or not 0 <= header <= _LAST_HEADER_ROW):
        raise InputError(f"{option('header', header)}: give a row counted from 1, or 0 for none.")
    is_file = isinstance(source, str | os.PathLike) or callable(getattr(source, "read", None))
    content = unpacked(cast(Source, source)) if is_file else b""
    if content.startswith((ZIP, _OLD_EXCEL)):
        return from_rows(workbook_rows(content, sheet, notes), None, header, notes)
    if sheet is not None:
        raise InputError(f"{option('sheet', sheet)} is for workbooks, and this is not one.")
    if content.startswith(_PARQUET):
        with parsing("Parquet file"):
            return read_frame(pl.read_parquet(content, n_rows=MAX_ROWS + 1))
    if not is_file:
        return read_frame(source)
    return from_rows(*text_rows(content, encoding, delimiter, header or 0, decimal), header, notes)


def _chosen(
    table: Table,
    asked: Mapping[str, object],
    amounts: Collection[str],
    covariates: Sequence[str],
    notes: list[str],
    others: list[Column],
) -> dict[str, Column]:
    """The column for each role. A covariate's role is "covariate" and its name."""
    read = {
        role: columns.named(table, name, role)
        for role, name in asked.items()
        if role not in amounts and (role, name) != ("dates", True)
    }
    for name in [covariates] if isinstance(covariates, str) else covariates or ():
        if (factor := columns.named(table, name, "covariates")) is not read.get("by"):
            read[f"covariate {factor.name}"] = factor
    if "column" not in read:
        free = [one for one in table if one not in read.values()]
        read["column"] = columns.find_losses(free, len(table) == 1, notes)
    if "dates" in asked and "dates" not in read:
        read["dates"] = columns.find_dates([one for one in table if one is not read["column"]])
    used = [*read.values(), *others]
    for losses in (read["column"], *others):
        if used.count(losses) > 1:
            raise InputError(
                f"Column {quote(losses.name)} is given both as the losses and as something "
                "else. Give each its own column."
            )
    columns.note_unused([one for one in table if one not in used], asked, notes)
    return read


def _sift(
    table: Table,
    read: Mapping[str, Column],
    others: list[Column],
    choices: Mapping[str, str | None],
    decimal: str | None,
    notes: list[str],
) -> tuple[np.ndarray, np.ndarray, dict[str, np.ndarray]]:
    """The losses of the rows that are claims, the mask of those rows, and their other amounts."""
    column = read["column"]
    losses = numbers(column, decimal)
    sieve = Sieve(losses.size, choices, notes)
    sieve.sift("totals", column, find_totals(table, losses))
    sieve.sift("blanks", column, column.blank(NO_AMOUNT))
    fields.check_numbers(column, losses, sieve.keep)
    if choices["negatives"] == "flip":
        losses = 0.0 - losses
    sieve.sift("negatives", column, losses < 0)
    further = {one.name: margins.amounts(one, sieve, decimal) for one in others}
    sieve.sift("zeros", column, np.all([x == 0 for x in (losses, *further.values())], 0))
    for role, other in read.items():
        if role == "censored":
            sieve.sift("blanks", other, fields.unknown_flags(other))
        elif role.startswith(("covariate", "by")):
            sieve.sift("blanks", other, other.blank(MISSING))
        elif role in ("weights", "dates"):
            sieve.sift("blanks", other, other.blank(NO_AMOUNT))
    keep = sieve.finish()
    return losses[keep], keep, {name: x[keep] for name, x in further.items()}


def _claims(
    losses: np.ndarray,
    read: dict[str, Column],
    amounts: Mapping[str, float],
    options: Options,
    decimal: str | None,
    notes: list[str],
) -> Claims:
    """The claims, from their losses and the other columns in `read`, which is used up."""
    precision = fields.precision(*(read[k] for k in ("column", "limit") if k in read))
    column = read.pop("column")
    limit = amounts.get("limit")
    below = amounts.get("truncated_below")
    if limit is not None and not limit > 0:
        raise InputError(f"{option('limit', limit)} must be above 0.")
    if below is not None and not 0 <= below < np.inf:
        raise InputError(f"{option('truncated_below', below)} must be finite, and 0 or more.")
    if "limit" in read:
        limit = fields.limits(read.pop("limit"), decimal, notes)
    if "truncated_below" in read:
        below = fields.deductibles(read.pop("truncated_below"), decimal, notes)
    if options.get("gross_up"):
        if below is None:
            raise InputError("There is nothing to gross up by. Give --truncated-below too.")
        losses = losses + below
        limit = None if limit is None else limit + below
        notes.append("Added the deductible back to each amount, and to any limit.")
    if below is not None:
        losses = fields.above(column, losses, below, notes)
    censored = fields.flags(read.pop("censored")) if "censored" in read else None
    if limit is not None:
        fields.check_limits(column, losses, limit, 0.0 if below is None else below, notes)
        reached = losses >= limit * (1 - precision)
        censored = reached if censored is None else censored | reached
        losses = np.where(reached, limit, losses)
    weights = fields.counts(read.pop("weights"), decimal) if "weights" in read else None
    order = options.get("date_order")
    dates = fields.dates(read.pop("dates"), order, notes) if "dates" in read else None
    factors = {
        cells.name: fields.categories(cells, notes)
        if role == "by"
        else fields.covariate(cells, decimal, notes)
        for role, cells in read.items()
    }
    return Claims(losses, weights, censored, truncated_below=below, covariates=factors, dates=dates)
