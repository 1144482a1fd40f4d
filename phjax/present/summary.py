"""Results that print as a summary, in a terminal and in a notebook."""

from collections.abc import Sequence

from phjax._text import table
from phjax.present.document import Table, Text
from phjax.present.html import as_fragment

Line = str | Text | Table


class Summarised:
    """A result that prints as its `summary`. In a notebook, the summary's tables are HTML."""

    def _lines(self) -> Sequence[Line]:
        """The summary's sentences and tables."""
        raise NotImplementedError

    def summary(self) -> str:
        """The result as text, warnings first."""
        return lines_as_text(self._lines())

    def __repr__(self) -> str:
        return self.summary()

    def _repr_html_(self) -> str:
        return lines_as_html(self._lines())


def warning_lines(warnings: Sequence[str]) -> list[Text]:
    """A line for each warning."""
    return [Text(warning, "warning", "Warning") for warning in warnings]


def lines_as_text(lines: Sequence[Line]) -> str:
    """Sentences and tables, one under another."""
    return "\n".join(
        table(line.header, line.rows, line.left) if isinstance(line, Table) else str(line)
        for line in lines
    )


def lines_as_html(lines: Sequence[Line]) -> str:
    """Sentences and tables, for a notebook."""
    return as_fragment([Text(line) if isinstance(line, str) else line for line in lines])
