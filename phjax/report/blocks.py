"""What a report is built from, and the page that page.html makes of it."""

import base64
import datetime
import io
from collections.abc import Callable, Mapping, Sequence
from typing import NamedTuple

import jinja2
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from phjax._errors import InputError
from phjax._runtime import progress
from phjax.analysis.tables import Table


class Text(NamedTuple):
    """A paragraph. Its `kind` is "", "lead", "note", "warning" or "code"."""

    text: str
    kind: str = ""


class Points(NamedTuple):
    """A bulleted list."""

    points: Sequence[str]


class Picture(NamedTuple):
    caption: str
    png: str  # in base 64


Block = Text | Points | Picture | Table
Sections = dict[str, list[Block]]


def pictures(drawings: Mapping[str, Callable[[Axes], object]]) -> list[Block]:
    """Each drawing as an image. One that these claims do not allow says why instead."""
    drawn: list[Block] = []
    excuses: list[Block] = []
    for title, draw in drawings.items():
        progress(f"Drawing: {title}")
        figure, image = Figure((5.2, 3.7), dpi=150, layout="constrained"), io.BytesIO()
        try:
            draw(axes := figure.subplots())
        except InputError as error:
            excuses.append(Text(f"{title} is left out. {error}", "note"))
            continue
        axes.set_title(title, fontsize=11)
        figure.savefig(image, format="png", metadata={"Software": None})
        drawn.append(Picture(title, base64.b64encode(image.getvalue()).decode()))
    return drawn + excuses


def rendered(title: str, unit: str, sections: Sections) -> bytes:
    """The page, dated today. Empty sections are left out."""
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("phjax.report", "."),
        autoescape=True,
        trim_blocks=True,
        undefined=jinja2.StrictUndefined,
    )
    page = environment.get_template("page.html").render(
        title=title,
        date=datetime.date.today().isoformat(),
        unit=unit,
        sections={heading: blocks for heading, blocks in sections.items() if blocks},
    )
    return page.encode("utf-8", "replace")
