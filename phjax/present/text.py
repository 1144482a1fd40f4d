"""A document for the terminal."""

import itertools
import textwrap
from collections.abc import Iterable, Sequence

from phjax._text import WIDTH, listed, paragraphs, table
from phjax.present.document import Assumptions, Block, Document, Heading, Table, Text

SCREEN = 30  # lines
_GAP = 2  # between columns
_LEAST_PROSE = 30  # the narrowest that a last column of sentences is made


def as_text(document: Document, details: bool = False, switch: str = "--details") -> str:
    """The first screen, warnings first; or with `details`, the answer and then every section.

    The answer and the warnings are always whole. Other blocks are added while the screen has room.
    A last line says what the `switch` would add.
    """
    answer = [*document.warnings, *document.answer]
    if details:
        sections = (
            f"{heading}\n{'-' * len(heading)}\n{text}"
            for heading, blocks in document.sections.items()
            if (text := _joined(blocks))
        )
        return "\n\n".join([_joined(answer), *sections])

    def screen(extras: list[Block]) -> str:
        rest = [
            heading.lower() if isinstance(heading, Heading) else heading
            for heading, blocks in document.sections.items()
            if _joined(block for block in blocks if block not in extras)
        ]
        lists = [rest, *([*rest[:count], "more"] for count in reversed(range(len(rest))))]
        more = next(x for words in lists if len(x := f"{switch} adds {listed(words)}.") <= WIDTH)
        close = [
            y for x in extras for y in (map(Text, x.texts) if isinstance(x, Assumptions) else [x])
        ]
        return _joined([*answer, *close]) + f"\n\n{more}" * bool(rest)

    shown: list[Block] = []
    for blocks in document.extras:
        if screen([*shown, *blocks]).count("\n") < SCREEN:
            shown += blocks
    return screen(shown)


def _joined(blocks: Iterable[Block]) -> str:
    """Blocks with a line around each table, and after the warnings. Paragraphs are set close."""
    stretches: list[list[str]] = []
    before: Block | None = None
    for block in blocks:
        if lines := _lines(block):
            if before is None or _stands_apart(before, block):
                stretches.append([])
            stretches[-1].append(lines)
            before = block
    return "\n\n".join(map("\n".join, stretches))


def _stands_apart(before: Block, block: Block) -> bool:
    if isinstance(before, Table) or isinstance(block, Table):
        return True
    was_warning, is_warning = (isinstance(x, Text) and x.kind == "warning" for x in (before, block))
    return was_warning != is_warning or (isinstance(block, Text) and block.apart)


def _lines(block: Block) -> str:
    match block:
        case Text(text, "law"):
            return text
        case Text():
            return paragraphs(str(block))
        case Assumptions(texts):
            return paragraphs(*(f"- {text}" for text in texts))
        case Table(header, rows, left, note):
            return f"{_fitted(header, rows, left)}\n{paragraphs(note)}".rstrip("\n")
    return ""


def _longer_half(title: str) -> str:
    """The longer line of a title that is set on two."""
    words = title.split()
    cuts = ((" ".join(words[:i]), " ".join(words[i:])) for i in range(len(words) + 1))
    return min((max(halves, key=len) for halves in cuts), key=len)


def _fitted(header: Sequence[str], rows: Sequence[Sequence[str]], left: Sequence[int]) -> str:
    """A table within the width: with its titles or its last words wrapped, or else in parts."""

    def widths(*lines: Sequence[str]) -> list[int]:
        return [max(map(len, column)) + _GAP for column in zip(*lines, strict=True)]

    def wrapped(cells: Sequence[str], room: Sequence[int]) -> list[list[str]]:
        return [
            [cell] if len(cell) <= width - _GAP else textwrap.wrap(cell, width - _GAP)
            for cell, width in zip(cells, room, strict=True)
        ]

    if sum(widths(header, *rows)) - _GAP <= WIDTH:
        return table(header, rows, left)
    room = widths(list(map(_longer_half, header)), *rows)
    last = len(header) - 1
    if last in left and (spare := WIDTH + _GAP - sum(room[:-1])) >= _LEAST_PROSE:
        room[-1] = min(room[-1], spare)
    if sum(room) - _GAP <= WIDTH:
        titles = itertools.zip_longest(*(x[::-1] for x in wrapped(header, room)), fillvalue="")
        body = (itertools.zip_longest(*wrapped(row, room), fillvalue="") for row in rows)
        first, *others = *list(titles)[::-1], *itertools.chain.from_iterable(body)
        return table(first, others, left)
    labels = 2 if 1 in left else 1  # the columns that say what a row is, and so are in every part
    if len(header) <= labels + 1:
        return table(header, rows, left)
    ends = itertools.accumulate(room)
    cut = max(sum(end - _GAP <= WIDTH for end in ends), labels + 1)
    parts = range(cut), [*range(labels), *range(cut, len(header))]
    filled = (part for part in parts if any(row[i] for row in rows for i in part[labels:]))
    pieces = map(Table(header, rows, left).with_columns, filled)
    return "\n\n".join(_fitted(piece.header, piece.rows, piece.left) for piece in pieces)
