"""A document and its blocks, whatever form it is to take."""

import enum
from collections.abc import Iterable, Mapping, Sequence
from typing import Literal, NamedTuple

Cell = str | float | None
Sheet = Sequence[Mapping[str, Cell]]


class Heading(enum.StrEnum):
    """The headings of reports, by which one adds to a section that another began."""

    ANSWER = "The answer"
    LAYERS = "The layers"
    YEAR = "The year"
    GROUPS = "The groups"
    AMOUNTS = "The amounts"
    DEPENDENCE = "The dependence"
    DATA = "The data"
    ASSUMPTIONS = "Assumptions"
    BURNING_COST = "The burning cost"
    MODEL = "The model"
    LAW = "The law"
    TAIL = "The tail"
    RISK = "Risk figures for one claim"
    SAMPLER = "The sampler's health"
    COMMAND = "To reproduce this"


class Text(NamedTuple):
    """A paragraph.

    Attributes:
        kind: How a report sets it, and what a workbook lists it as. A "note" explains a table or a
            picture, and "read" says what was read from the user's file.
        label: What goes before it, with a colon.
        apart: Whether a terminal leaves a line between it and a paragraph before it.
    """

    text: str
    kind: Literal["basis", "lead", "note", "warning", "read", "command"] = "basis"
    label: str = ""
    apart: bool = False

    def __str__(self) -> str:
        return f"{self.label}: {self.text}" if self.label else self.text


class Assumptions(NamedTuple):
    """A list of what the figures take for granted. A terminal prints it under any `title`."""

    texts: Sequence[str]
    title: str = ""


class Table(NamedTuple):
    """Cells of text.

    Attributes:
        left: The columns that hold words, and so are set flush left.
        note: How to read the table.
        printed: The most rows that a terminal shows.
    """

    header: Sequence[str]
    rows: Sequence[Sequence[str]]
    left: Sequence[int] = (0,)
    note: str = ""
    printed: int | None = None


class Picture(NamedTuple):
    """An image, for a report alone."""

    caption: str
    png: bytes


Block = Text | Assumptions | Table | Picture


class Origin(NamedTuple):
    """Where the figures came from, which a report or a workbook must say.

    Attributes:
        name: That of the claims file.
        command: The command line that gives the figures again.
        read: What was read from the file, unless the record's notes say so.
    """

    name: str
    command: str
    read: str = ""


class Document:
    """Blocks in the order in which a terminal prints them, and under the headings of a report.

    Attributes:
        printed: What a terminal shows.
        sections: What a report shows, by heading. `headings` come first, in their order.
        sheets: Figures in full precision for a workbook, by the sheet's title.
    """

    def __init__(
        self,
        title: str,
        headings: Iterable[str] = (),
        unit: str | None = None,
        origin: Origin | None = None,
    ) -> None:
        self.title = f"{title}: {origin.name}" if origin else title
        self.unit_note = f"Amounts are in {unit or 'the unit of the claims file'}."
        self.printed: list[Block] = []
        self.sections: dict[str, list[Block]] = {heading: [] for heading in headings}
        self.sheets: dict[str, Sheet] = {}
        if origin:
            self.add_details(
                Heading.DATA, Text(f"From {origin.name}. {origin.read}".strip(), "read")
            )
            self.add_details(Heading.COMMAND, Text(origin.command, "command"))

    def add(self, heading: str, *blocks: Block) -> None:
        """Add blocks to every form of the document."""
        self.printed += blocks
        self.add_details(heading, *blocks)

    def add_details(self, heading: str, *blocks: Block) -> None:
        """Add blocks that a terminal leaves out."""
        self.sections.setdefault(heading, []).extend(blocks)

    def add_warnings(self, heading: str, warnings: Iterable[str]) -> None:
        """Add warnings, which a terminal prints before all else."""
        self.add(heading, *(Text(warning, "warning", "Warning") for warning in warnings))
