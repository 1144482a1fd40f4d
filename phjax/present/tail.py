"""The document of the estimates of a tail that need no model."""

from phjax._text import number
from phjax.present.document import Document, Heading, Table, Text
from phjax.present.wording import Record, cells

_METHODS = {
    "gpd": "GPD",
    "hill": "Hill",
    "rank_size": "rank-size regression",
    "eigenvalue": "eigenvalue plot",
    "power_law": "power law",
}


def tail_document(record: Record, read: str = "") -> Document:
    """A row for each method, and why any was left out. `read` says what was read."""
    rows = [
        (title, *cells(row["tail_index"]), number(row["threshold"]), f"{row['exceedances']:,.10g}")
        for method, title in _METHODS.items()
        if (row := record.get(method))
    ]
    gpd = record["gpd"]
    power_law = record.get("power_law", {})
    notes = []
    details = [f"GPD shape {number(gpd['shape'])}, scale {number(gpd['scale'])}."]
    if "eigenvalue" in record:
        least, most = record["eigenvalue"]["stable"]
        details.append(f"The eigenvalue plot is steadiest from {least:,} to {most:,} exceedances.")
    if (p_value := power_law.get("p_value")) is not None:
        notes.append(f"The power law's p-value is {p_value:.2f}; above 0.1 it is plausible.")
    if power_law.get("discrete"):
        notes.append("The amounts look like counts, so the power law is that of whole numbers.")
    if "hill" in record:
        notes.append(
            "Hill and rank-size intervals do not allow for bias, where the tail is not yet a power "
            "law. `phjax fit` gives one that does."
        )
    notes += [f"Left out, {_METHODS[method]}: {why}" for method, why in record["skipped"].items()]
    header = "method", "tail index", "95% interval", "threshold", "claims above"
    document = Document("The tail")
    document.add_headline(f"The tail index of {record['n']:,.10g} claims, by each method.")
    document.figures.append(Table(header, rows))
    document.remarks += map(Text, filter(None, [*notes, read]))
    document.add_details(Heading.ESTIMATES, *map(Text, details))
    return document
