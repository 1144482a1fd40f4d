"""Numbers and tables for people to read."""

import itertools
import math
import textwrap
import unicodedata
from collections.abc import Iterable, Sequence
from typing import Self, SupportsFloat

WIDTH = 100  # of a line, in characters
_MOST_WRITTEN_OUT = 1e13  # past this, a number has an exponent


def number(value: SupportsFloat | None, digits: int = 4) -> str:
    """A number with so many significant digits, and separators in place of a large exponent."""
    if value is None:
        return "-"
    value = float(value)
    if not math.isfinite(value) or value == 0:
        return f"{value:g}"
    if 10 ** (digits - 1) <= abs(value) < _MOST_WRITTEN_OUT:
        return f"{value:,.0f}"
    return f"{value:.{digits}g}"


def amount_in_full(value: SupportsFloat) -> str:
    """An amount with enough digits for a user to find it in their file."""
    return number(value, 8)


def percent(level: float) -> str:
    """0.995 as 99.5%."""
    return f"{100 * level:.10g}%"


def chance(probability: float) -> str:
    """A probability from draws, which never show that something is certain or impossible."""
    if 0.001 <= probability <= 0.999:
        return f"{probability:.1%}"
    return "under 0.1%" if probability < 0.5 else "over 99.9%"


def share(probability: float) -> str:
    """A law's own probability, as a percentage that is never written with an exponent."""
    if 0 < probability < 1e-5:
        return "under 0.001%"
    return "over 99.9%" if 0.999 < probability < 1 - 1e-12 else f"{100 * probability:.3g}%"


def p_equals(value: float) -> str:
    """A test's result, as "p = 0.03". A very small one is only said to be so."""
    return "p < 0.0001" if value < 1e-4 else f"p = {value:.1g}"


def fold(text: str) -> str:
    """Text without case, accents or uneven spacing."""
    letters = unicodedata.normalize("NFKD", text.casefold())
    return " ".join("".join(c for c in letters if not unicodedata.combining(c)).split())


def option(name: str, value: object) -> str:
    """An option as both the command line and Python spell it."""
    typed = f'"{value}"' if isinstance(value, str) and not value.isalnum() else value
    passed = "..." if value in ("NAME", "ROW", "CHAR") else repr(value)
    return f"--{name.replace('_', '-')} {typed} ({name}={passed})"


class Remark(str):
    """A sentence from a `template` with $figure in it, which reads "value" until it is named."""

    template: str

    def __new__(cls, template: str) -> Self:
        remark = super().__new__(cls, template.replace("$figure", "value"))
        remark.template = template
        return remark

    def naming(self, figure: str) -> str:
        """The sentence for a page of many figures."""
        return self.template.replace("$figure", figure)


def paragraphs(*texts: str) -> str:
    """Sentences wrapped to the usual width."""
    return "\n".join(textwrap.fill(text, WIDTH, subsequent_indent="  ") for text in texts)


def listed(words: Sequence[str]) -> str:
    """Words as "a, b and c"."""
    return " and ".join(filter(None, [", ".join(words[:-1]), *words[-1:]]))


def plural(count: float, noun: str) -> str:
    """A count with its noun."""
    return f"{count:,.10g} {noun}{'' if count == 1 else 's'}"


def money(amount: float, digits: int = 8) -> str:
    """An amount as it was given, with separators."""
    return number(amount, digits) if amount >= 10 ** (digits - 1) else f"{amount:,.{digits}g}"


def layer_name(limit: float, attachment: float) -> str:
    """A layer in the market's words, such as "50 xs 30"."""
    return f"{money(limit) if limit < math.inf else 'unlimited'} xs {money(attachment)}"


def year_ranges(years: Iterable[float]) -> str:
    """Rising years, as "1983 to 1986, 1990"."""
    runs = itertools.groupby(enumerate(map(int, years)), lambda pair: pair[1] - pair[0])
    spans = ([year for _, year in run] for _, run in runs)
    return ", ".join(f"{x[0]} to {x[-1]}" if x[1:] else str(x[0]) for x in spans)


def table(header: Sequence[str], rows: Iterable[Sequence[str]], left: Sequence[int] = (0,)) -> str:
    """Aligned columns; those in `left` are flush left."""
    lines = [header, *rows]
    widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
    return "\n".join(
        "  ".join(
            cell.ljust(width) if i in left else cell.rjust(width)
            for i, (cell, width) in enumerate(zip(line, widths, strict=True))
        ).rstrip()
        for line in lines
    )
