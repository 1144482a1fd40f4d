"""Choosing columns: by the user's name for them, or by what they hold."""

import re
from collections.abc import Callable, Collection
from itertools import pairwise
from typing import Any

from phjax._errors import InputError
from phjax.data._read import names
from phjax.data._read.messages import listing, option, quote
from phjax.data._read.spelling import STORED, date_parts, fold, is_blank, is_number, is_value
from phjax.data._read.table import Table


def named(table: Table, name: Any, argument: str) -> int:
    """The column with this name, in any letter case, or else at this position counted from 1."""
    if not isinstance(name, str | int) or isinstance(name, bool):
        raise InputError(f"{argument} takes the name of a column, not {type(name).__name__}.")
    for form in (str, fold, lambda text: re.sub(r"[\s_.#-]", "", fold(text))):
        found = [j for j, title in enumerate(table.names) if form(title) == form(str(name))]
        if len(found) == 1:
            return found[0]
        if found:
            raise InputError(
                f"Columns {listing([str(j + 1) for j in found])} are all named {quote(name)}. "
                f"Rename one, or give {option(argument, f'column {found[0] + 1}')}."
            )
    position = re.fullmatch(r"(?:column )?([0-9]{1,4})", str(name))
    if position and 1 <= int(position[1]) <= len(table.names):
        return int(position[1]) - 1
    raise InputError(
        f"{option(argument, name)} names no column. The columns are "
        f"{_titles(table, range(len(table.names)))}."
    )


def find_losses(table: Table, taken: Collection[int]) -> int:
    """The one column that is named like a loss, or the one whose numbers could be losses."""
    free = [j for j in range(len(table.names)) if j not in taken]
    if len(table.names) == 1 and free:
        if names.is_other_name(table.names[0]):
            table.notes.append(f"Read the only column, {quote(table.names[0])}, as the losses.")
        return 0
    numeric = [j for j in free if _mostly(table.sample[j], is_number)]
    amounts = [j for j in numeric if not _counts_rows(table.sample[j])]
    # A column named like a loss stays in the running when its cells are blank or mistyped,
    # lest another be read in its place.
    found = [
        j
        for j in free
        if names.is_loss_name(table.names[j])
        and (j in amounts or (j not in numeric and _may_hold_amounts(table.sample[j])))
    ]
    if not found:
        found = [j for j in amounts if not names.is_other_name(table.names[j])]
        found += [j for j in free if names.is_plain_loss_name(table.names[j]) and j in numeric]
    if len(found) == 1:
        return found[0]
    if found:
        raise InputError(
            f"The losses could be in {_titles(table, found)}. Choose one with "
            f"{option('column', table.names[found[0]])}."
        )
    raise InputError(
        f"No column looks like losses among {_titles(table, range(len(table.names)))}. Choose "
        f"one with {option('column', 'NAME')}. If these are not the file's columns, give "
        f"{option('header', 'ROW')} or {option('delimiter', 'CHAR')}."
    )


def find_dates(table: Table, taken: Collection[int]) -> int:
    """The one column that holds dates, or else the one named so."""
    free = [j for j in range(len(table.names)) if j not in taken]
    found = [j for j in free if _mostly(table.sample[j], date_parts)]
    found = found or [j for j in free if names.is_date_name(table.names[j])]
    if len(found) == 1:
        return found[0]
    cause = "The dates could be in" if found else "No column looks like dates among"
    raise InputError(
        f"{cause} {_titles(table, found or range(len(table.names)))}. Choose one with "
        f"{option('dates', 'NAME')}."
    )


def note_unused(table: Table, taken: Collection[int], given: Collection[str]) -> None:
    """Tell of columns that look like censoring, truncation or weights, and were not asked for."""
    if "limit" in given or "censored" in given:
        given = {*given, "limit", "censored"}
    effects = {
        "censored": "a censoring flag, but every loss is read as exact",
        "limit": "a policy limit, but every loss is read as exact",
        "truncated_below": "a deductible, but no truncation is applied",
        "weights": "claim counts, but each row is read as one claim",
    }
    for role, pattern in names.ROLES.items():
        found = [
            name
            for j, name in enumerate(table.names)
            if j not in taken and names.says(name, pattern)
        ]
        if found and role not in given:
            table.notes.append(
                f"Column {quote(found[0])} looks like {effects[role]}. If it is, give "
                f"{option(role, found[0])}: ignoring it changes the answer."
            )


def _titles(table: Table, columns: Collection[int]) -> str:
    def title(j: int) -> str:
        first = next(filter(None, table.sample[j]), "").strip(STORED)
        unnamed = table.names[j] == f"column {j + 1}" and first
        return quote(table.names[j]) + (f" (starting {quote(first)})" if unnamed else "")

    return listing([title(j) for j in columns])


def _mostly(cells: list[str], test: Callable[[str], Any]) -> bool:
    filled = [cell for cell in cells if not is_blank(cell)]
    return bool(filled) and 2 * sum(bool(test(cell)) for cell in filled) >= len(filled)


def _may_hold_amounts(cells: list[str]) -> bool:
    def amount(cell: str) -> bool:
        return bool(is_value(cell) or re.match(r"[^\w(]*\d[\d.,]* ", cell)) and not date_parts(cell)

    return all(map(is_blank, cells)) or _mostly(cells, amount)


def _counts_rows(cells: list[str]) -> bool:
    """Whether a column runs 1, 2, 3, ... from any start."""
    numbers = [
        int(text) for cell in cells if re.fullmatch("[0-9]{1,18}", text := cell.strip(STORED))
    ]
    steps = [b - a for a, b in pairwise(numbers)]
    return len(steps) > 1 and steps.count(1) >= max(0.9 * len(steps), len(cells) / 2)
