"""A document as one self-contained page, or blocks as a notebook shows them."""

import base64
import datetime
import functools
from collections.abc import Sequence
from typing import TYPE_CHECKING

from phjax.present.document import Block, Document, Table

if TYPE_CHECKING:
    import jinja2

# In pixels: what a phone has for a table, and what a character and a cell's padding take of it.
_PHONE = 336
_CHARACTER = 7
_PADDING = 8


def _is_wide(table: Table) -> bool:
    """Whether a table is too wide for a phone, even with every cell wrapped."""
    columns = zip(table.header, *table.rows, strict=True)
    longest = (max(map(len, " ".join(column).split()), default=0) for column in columns)
    return sum(_CHARACTER * length + _PADDING for length in longest) > _PHONE


@functools.cache
def _environment() -> "jinja2.Environment":
    import jinja2

    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("phjax.present", "."),
        autoescape=True,
        trim_blocks=True,
        undefined=jinja2.StrictUndefined,
    )
    environment.filters["base64"] = lambda content: base64.b64encode(content).decode()
    environment.tests["wide"] = _is_wide
    return environment


def as_html(document: Document) -> bytes:
    """The page, dated today. Empty sections are left out."""
    template = _environment().get_template("page.html")
    return template.render(document=document, date=datetime.date.today()).encode("utf-8", "replace")


def as_fragment(blocks: Sequence[Block], details: Document | None = None) -> str:
    """Blocks for a notebook's cell, with the sections of any `details` folded under them."""
    sections = details.sections if details else {}
    return _environment().get_template("fragment.html").render(blocks=blocks, sections=sections)
