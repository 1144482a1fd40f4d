"""The document of a law that has a few figures of its own, as counts and arrivals do."""

from phjax.present.document import Document, Heading, Origin, Table, Text
from phjax.present.fit import coefficient_table
from phjax.present.wording import Record, cells, flagged


def plain_document(record: Record, origin: Origin | None = None) -> Document:
    """The figures, and any coefficients."""
    document = Document(record["model"], origin=origin)
    headline = f"{record['model']}, fitted to {record['n']:,.10g} observations"
    document.add_headline(f"{flagged(headline, record)}. BIC {record['bic']:.1f}.")
    document.add_warnings(record["warnings"])
    rows = [(label, *cells(figure)) for label, figure in record["figures"].items()]
    note = f"Intervals are from the {record['intervals']}, and hold if this one model is right."
    document.figures.append(Table(("", "estimate", "95% interval"), rows))
    document.remarks += map(Text, [note, *record["notes"]])
    if "coefficients" in record:
        document.add(Heading.MODEL, coefficient_table(record))
    return document
