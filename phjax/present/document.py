"""A document and its blocks, whatever form it is to take."""

import enum
from collections.abc import Collection, Iterable, Mapping, Sequence
from typing import Literal, NamedTuple

Cell = str | float | None
Sheet = Sequence[Mapping[str, Cell]]


class Heading(enum.StrEnum):
    """The headings of reports, by which one adds to a section that another began."""

    LAYERS = "The layers"
    YEAR = "The year"
    SEGMENTS = "The segments"
    AMOUNTS = "The amounts"
    DEPENDENCE = "The dependence"
    DATA = "The data"
    ASSUMPTIONS = "Assumptions"
    BURNING_COST = "The burning cost"
    MODEL = "The model"
    LAW = "The law"
    TAIL = "The tail"
    ESTIMATES = "Each method's own figures"
    RISK = "Risk figures for one claim"
    SAMPLER = "The sampler's health"
    COMMAND = "To reproduce this"


class Text(NamedTuple):
    """A paragraph.

    Attributes:
        kind: How a report sets it, and what a workbook lists it as. A "note" explains a table or a
            picture, "read" says what was read from the user's file, and a "law" keeps its lines.
        label: What goes before it, with a colon.
        apart: Whether a terminal leaves a line between it and a paragraph before it.
    """

    text: str
    kind: Literal["basis", "lead", "note", "warning", "read", "command", "law"] = "basis"
    label: str = ""
    apart: bool = False

    def __str__(self) -> str:
        return f"{self.label}: {self.text}" if self.label else self.text


class Assumptions(NamedTuple):
    """A list of what the figures take for granted."""

    texts: Sequence[str]


class Table(NamedTuple):
    """Cells of text.

    Attributes:
        left: The columns that hold words, and so are set flush left.
        note: How to read the table.
    """

    header: Sequence[str]
    rows: Sequence[Sequence[str]]
    left: Sequence[int] = (0,)
    note: str = ""

    def without(self, titles: Collection[str]) -> "Table":
        """This table, less the columns that have these titles."""
        return self.with_columns([i for i, title in enumerate(self.header) if title not in titles])

    def with_columns(self, kept: Sequence[int]) -> "Table":
        """This table, with only the columns at these places."""
        header, *rows = ([row[i] for i in kept] for row in (self.header, *self.rows))
        return Table(header, rows, [k for k, i in enumerate(kept) if i in self.left], self.note)


class Picture(NamedTuple):
    """An image, for a report alone."""

    caption: str
    png: bytes


Block = Text | Assumptions | Table | Picture


class Verdict(NamedTuple):
    """Whether to go by the figures, in a sentence for the top of a report."""

    grade: Literal["clear", "care", "stop"]
    text: str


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
    """A first screen, and the sections of evidence that follow it in a report or with --details.

    Attributes:
        warnings: These are on the first screen, however many there are.
        figures: So is the answer itself,
        remarks: and what must be known to read it. A report sets these beside its chart.
        extras: Groups of the sections' blocks that a terminal adds to it while there is room.
        sections: The evidence, by heading. `headings` come first, in their order.
        verdict: For a report's first screen,
        chart: as this is.
        sheets: Figures in full precision for a workbook, by the sheet's title.
        shares: The sheets' columns that hold probabilities or rates.
    """

    def __init__(
        self,
        title: str,
        headings: Iterable[str] = (),
        unit: str | None = None,
        origin: Origin | None = None,
    ) -> None:
        self.title = f"{title}: {origin.name}" if origin else title
        self.unit = unit
        self.unit_note = f"Amounts are in {unit or 'the unit of the claims file'}."
        self.is_report = origin is not None
        self.warnings: list[Text] = []
        self.figures: list[Block] = []
        self.remarks: list[Block] = []
        self.extras: list[Sequence[Block]] = []
        self.sections: dict[str, list[Block]] = {heading: [] for heading in headings}
        self.verdict: Verdict | None = None
        self.chart: Block | None = None
        self.sheets: dict[str, Sheet] = {}
        self.shares: Collection[str] = ()
        if origin:
            self.add_details(
                Heading.DATA, Text(f"From {origin.name}. {origin.read}".strip(), "read")
            )
            self.add_details(Heading.COMMAND, Text(origin.command, "command"))

    @property
    def answer(self) -> list[Block]:
        """The figures and the remarks on them."""
        return [*self.figures, *self.remarks]

    def add_headline(self, sentence: str) -> None:
        """Say what the figures are of; and their unit, which a report says under its title."""
        unit = f" {self.unit_note}" if self.unit and not self.is_report else ""
        self.figures.append(Text(sentence + unit, "lead"))

    def add_warnings(self, warnings: Iterable[str], label: str = "Warning") -> None:
        """Add warnings, which a terminal prints before all else."""
        self.warnings += (Text(warning, "warning", label) for warning in warnings)

    def add(self, heading: str, *blocks: Block) -> None:
        """Add blocks to a section, and to a terminal's first screen if it has room for them all."""
        self.extras.append(blocks)
        self.add_details(heading, *blocks)

    def add_details(self, heading: str, *blocks: Block) -> None:
        """Add blocks to a section alone."""
        self.sections.setdefault(heading, []).extend(blocks)
