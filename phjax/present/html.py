"""A document as one self-contained page, which page.html lays out."""

import base64
import datetime

from phjax.present.document import Document


def as_html(document: Document) -> bytes:
    """The page, dated today. Empty sections are left out."""
    import jinja2

    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("phjax.present", "."),
        autoescape=True,
        trim_blocks=True,
        undefined=jinja2.StrictUndefined,
    )
    environment.filters["base64"] = lambda content: base64.b64encode(content).decode()
    template = environment.get_template("page.html")
    return template.render(document=document, date=datetime.date.today()).encode("utf-8", "replace")
