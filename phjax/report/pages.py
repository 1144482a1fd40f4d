"""The documents of `phjax.present`, with the pictures and evidence that no record holds."""

import functools
import itertools
from collections.abc import Mapping

from phjax import plots
from phjax.data.experience import Experience
from phjax.distributions.joint.shared_start import JointPH
from phjax.present.document import Document, Heading, Origin, Text
from phjax.present.fit import fit_document
from phjax.present.groups import groups_document
from phjax.present.joint import joint_document
from phjax.present.quote import quote_document
from phjax.present.segments import segments_document
from phjax.present.wording import Record
from phjax.report import charts, evidence, listings
from phjax.results.fit import Fit
from phjax.risk.treaty.burning import DOUBTFUL
from phjax.workflows.analysis.result import Analysis


def fit_report(analysis: Analysis, record: Record, origin: Origin) -> Document:
    """The report of an analysis, whose `to_dict` gave the record."""
    document = fit_document(record, origin)
    claims = evidence.claims_of(analysis)
    document.chart = evidence.survival_chart(analysis, document.unit)
    listed = listings.spread_of(claims), *listings.by_year(claims), listings.largest(claims)
    document.add_details(Heading.DATA, *listed)
    evidence.add_evidence(document, analysis, record)
    return document


def joint_report(fit: Fit, record: Record, origin: Origin) -> Document:
    """The report of a joint law. `record` is what `joint_record` gives."""
    document = joint_document(record, origin)
    law = fit.distribution
    drawings = {}
    assert isinstance(law, JointPH)
    for pair in itertools.combinations(law.names, 2):
        title = " and ".join(pair)
        drawings[title] = functools.partial(plots.joint_claims, fit, pair)
        drawings[f"Extremes of {title}"] = functools.partial(plots.dependence, fit, pair)
    document.chart, *others = charts.pictures(drawings, document.unit)
    document.add_details(Heading.DEPENDENCE, *others)
    document.add_details(Heading.LAW, Text(str(law), "law"))
    return document


def groups_report(
    column: str, records: Mapping[str, Record], origin: Origin, unit: str | None
) -> Document:
    """The report of a file's groups, from each one's record."""
    document = groups_document(column, records, origin, unit)
    document.chart = charts.groups_chart(records, unit)
    return document


def segments_report(record: Record, origin: Origin) -> Document:
    """The report of a price for each segment."""
    document = segments_document(record, origin)
    document.chart = charts.segments_chart(record)
    return document


def quote_report(
    analysis: Analysis, experience: Experience | None, record: Record, origin: Origin
) -> Document:
    """The report of a treaty's price. `record` is what `quote` gives."""
    document = quote_document(record, origin)
    survival = evidence.survival_chart(analysis, document.unit)
    periods = charts.periods_chart(record) if "return_periods" in record else None
    document.chart = charts.layers_chart(record) if record["layers"] else periods or survival
    for heading, chart in ((Heading.YEAR, periods), (Heading.RISK, survival)):
        if chart and chart is not document.chart:
            document.add_details(heading, chart)
    if experience:
        factors = experience.factors[experience.rows]
        document.add_details(Heading.DATA, listings.largest(experience.claims, factors))
    if record["layers"]:
        rule = f"A p-value under {DOUBTFUL} means that the burning cost and the model disagree."
        document.add_details(Heading.BURNING_COST, Text(rule, "note"))
    evidence.add_evidence(document, analysis, record["severity"])
    return document
