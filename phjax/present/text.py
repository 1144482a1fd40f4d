"""A document for the terminal."""

from phjax._text import paragraphs, table
from phjax.present.document import Assumptions, Block, Document, Table, Text


def as_text(document: Document) -> str:
    """The printed blocks, warnings first. Paragraphs that follow each other are set close."""
    warnings = [x for x in document.printed if isinstance(x, Text) and x.kind == "warning"]
    stretches = [[paragraphs(*map(str, warnings))]]
    is_in_prose = False
    for block in (x for x in document.printed if x not in warnings):
        if not is_in_prose or _stands_apart(block):
            stretches.append([])
        stretches[-1].append(_lines(block))
        is_in_prose = not isinstance(block, Table)
    return "\n\n".join(filter(None, ("\n".join(filter(None, one)) for one in stretches)))


def _stands_apart(block: Block) -> bool:
    if isinstance(block, Assumptions):
        return bool(block.title)
    return not isinstance(block, Text) or block.apart


def _lines(block: Block) -> str:
    match block:
        case Text():
            return paragraphs(str(block))
        case Assumptions(texts, ""):
            return paragraphs(*texts)
        case Assumptions(texts, title):
            return paragraphs(f"{title}:", *(f"- {text}" for text in texts))
        case Table(header, rows, left, note, printed):
            return f"{table(header, rows[:printed], left)}\n{paragraphs(note)}".rstrip("\n")
    return ""
