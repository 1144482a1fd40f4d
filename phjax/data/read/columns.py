"""Choosing columns: by the user's name for them, or by what they hold."""

import re
from collections.abc import Callable, Collection

import numpy as np

from phjax._errors import InputError
from phjax._text import fold, option
from phjax.data.dates import date_parts, is_period
from phjax.data.read import names
from phjax.data.read.spelling import AMOUNT, CURRENCY, is_blank, is_number, is_value
from phjax.data.read.table import LISTED_NAMES, Column, Table, joined, quote

_ABBREVIATED = rf"(?i)\W*(?:{CURRENCY})? ?\d[\d.,]* ?(?:k|m|mn|mio|bn|million|thousand)\b"
_OLDEST_AGE = 120  # a column of whole numbers up to this is no rival to one named as the losses
# Years, packed dates and claim numbers lie within this ratio of each other, and in row numbers
# this share of the steps are 1.
_LABEL_RATIO = 1.25
_COUNTING_SHARE = 0.9
_WHOLE_SHARE = 0.75  # of its cells, for a column to count as whole numbers


def named(table: Table, name: object, argument: str) -> Column:
    """The column with this name, in any letter case, or else at this position counted from 1."""
    if not isinstance(name, str | int) or isinstance(name, bool):
        raise InputError(f"{argument} takes the name of a column, not {type(name).__name__}.")
    for form in (str, fold, lambda text: re.sub(r"[\s_.#-]", "", fold(text))):
        matches = [str(j) for j, one in enumerate(table, 1) if form(one.name) == form(str(name))]
        if len(matches) > 1:
            raise InputError(
                f"Columns {joined(matches, 0)} are all named {quote(name)}. Rename one, or give "
                f"{option(argument, f'column {matches[0]}')}."
            )
        if matches:
            return table[int(matches[0]) - 1]
    position = re.fullmatch(r"(?:column )?([0-9]{1,4})", str(name))
    if position and 1 <= int(position[1]) <= len(table):
        return table[int(position[1]) - 1]
    raise InputError(f"{option(argument, name)} names no column. They are {_titles(table)}.")


def find_losses(free: Table, is_list: bool, notes: list[str]) -> Column:
    """The one column that could hold the losses. Of several, only a plain name picks one."""
    if is_list and free:
        if names.is_other_name(free[0].name):
            notes.append(f"Read the only column, {quote(free[0].name)}, as the losses.")
        return free[0]
    candidates = [one for one in free if _could_be_losses(one)]
    likely = [one for one in candidates if names.says(one.name, f"{names.LOSS}|{names.BASIS}")]
    if len(likely) == 1 and names.says(likely[0].name, names.LOSS):
        others = (_whole_numbers(one) for one in candidates if one is not likely[0])
        wins = _is_sure(likely[0]) and names.says(likely[0].name, names.WHOLE_LOSS)
        if wins or all(x.size > 2 and x.max() <= _OLDEST_AGE for x in others):
            candidates = likely
    return _only(candidates, free, "losses", "column")


def find_dates(free: Table) -> Column:
    """The one column that holds dates, or else is named so; failing those, years or periods."""
    dated, yearly, other = (
        [one for one in free if names.says(one.name, words)]
        for words in (names.DATE, "year", names.PERIOD)
    )
    candidates = [one for one in free if _mostly(one, date_parts)] or dated or yearly
    candidates = candidates or [one for one in free if _mostly(one, is_period)] or other
    return _only(candidates, free, "dates", "dates")


def _only(candidates: Table, free: Table, what: str, argument: str) -> Column:
    if len(candidates) == 1:
        return candidates[0]
    if candidates:
        raise InputError(
            f"The {what} could be in {_titles(candidates)}. Choose one with "
            f"{option(argument, candidates[0].name)}."
        )
    raise InputError(
        f"No column looks like {what} among {_titles(free) or 'the rest'}. Choose one with "
        f"{option(argument, 'NAME')}. If these are not the file's columns, give "
        f"{option('header', 'ROW')} or {option('delimiter', 'CHAR')}."
    )


def _is_sure(column: Column) -> bool:
    """Whether its name can only be that of losses."""
    return names.is_plain_loss_name(column.name) and not names.is_vague(column.name)


def _could_be_losses(column: Column) -> bool:
    if names.is_other_name(column.name):
        return False
    if _mostly(column, is_number):
        whole = _whole_numbers(column)
        if _is_sure(column) or whole.size < 3:
            return True
        is_spread = whole.max() > max(_LABEL_RATIO * whole.min(), 1)
        return is_spread and np.mean(np.diff(whole) == 1) < _COUNTING_SHARE
    # A column of losses stays in the running when its cells are blank or mistyped.
    if not names.says(column.name, f"{names.LOSS}|{names.BASIS}"):
        return _mostly(column, lambda cell: re.match(_ABBREVIATED, cell))
    return all(map(is_blank, column.sample())) or _mostly(
        column, _is_like_an_amount, _is_sure(column)
    )


def _is_like_an_amount(cell: str) -> bool:
    spelt = re.match(rf"{_ABBREVIATED}|[^\w(]*\d[\d.,]* ", cell) or is_value(cell)
    return bool(spelt) and not date_parts(cell)


def _whole_numbers(column: Column) -> np.ndarray:
    """The first cells, if most are plain whole numbers; otherwise none."""
    cells = [cell for cell in column.sample() if not is_blank(cell)]
    integers = [int(m[1]) for cell in cells if (m := re.fullmatch(r"\0?([0-9]{1,18})(\.0)?", cell))]
    return np.array(integers if len(integers) >= _WHOLE_SHARE * len(cells) else [])


def _mostly(column: Column, test: Callable[[str], object], or_money: bool = False) -> bool:
    """Whether half or more of the first filled cells pass the test."""
    cells = [cell for cell in column.sample() if not is_blank(cell)]
    passing = sum(bool(test(x) or (or_money and re.match(AMOUNT, x))) for x in cells)
    return 2 * passing >= len(cells) > 0


def note_unused(free: Table, given: Collection[str], notes: list[str]) -> None:
    """Tell of columns that look like censoring, truncation or weights, and were not asked for."""
    if "limit" in given or "censored" in given:
        given = {*given, "limit", "censored"}
    for role, (pattern, effect) in names.ROLES.items():
        matches = [one.name for one in free if names.says(one.name, pattern)]
        if matches and role not in given:
            notes.append(
                f"Column {quote(matches[0])} looks like {effect}. If it is, give "
                f"{option(role, matches[0])}: ignoring it changes the answer."
            )


def _titles(columns: Table) -> str:
    def title(column: Column) -> str:
        first = re.fullmatch(r"column \d+", column.name) and next(filter(None, column.sample()), "")
        return quote(column.name) + (f" (starting {quote(first)})" if first else "")

    return joined(list(map(title, columns[:LISTED_NAMES])), len(columns))
