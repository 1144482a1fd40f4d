"""Phrases that the reader's messages share."""

from collections.abc import Sequence
from typing import Any


def option(name: str, value: Any) -> str:
    """An option as both the command line and Python spell it."""
    typed = f'"{value}"' if isinstance(value, str) and not value.isalnum() else value
    passed = "..." if value in ("NAME", "ROW", "CHAR") else repr(value)
    return f"--{name.replace('_', '-')} {typed} ({name}={passed})"


def quote(text: Any) -> str:
    """A user's text, short and with its control characters escaped."""
    text = str(text)
    return repr(text if len(text) <= 40 else text[:37] + "...")


def listing(items: Sequence[str], total: int | None = None, most: int = 20) -> str:
    """The first items of `total`, as 'a, b and c' or 'a, b and 7 more'."""
    shown = list(items[:most])
    if rest := (total or len(items)) - len(shown):
        shown.append(f"{rest:,} more")
    return " and ".join(filter(None, [", ".join(shown[:-1]), *shown[-1:]]))


def rows_phrase(rows: Any) -> str:
    """'row 4', or 'rows 4, 9 and 12'."""
    numbers = listing([str(row) for row in rows[:5]], len(rows))
    return f"row {numbers}" if len(rows) == 1 else f"rows {numbers}"
