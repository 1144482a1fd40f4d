"""The reports of `phjax fit` and `phjax price`: the answer and its warnings, then the evidence."""

import itertools

from phjax import plots
from phjax.analysis import joint_tables, quote_tables, tables
from phjax.analysis.record import Record
from phjax.analysis.result import Analysis
from phjax.analysis.tables import Table
from phjax.data.experience import Experience
from phjax.distributions.joint import JointPH
from phjax.report import evidence
from phjax.report.blocks import Block, Points, Sections, Text, pictures, rendered
from phjax.results.fit import Fit
from phjax.risk.burning import DOUBTFUL

_OF_A_FIT = (
    "Claims are independent, fully developed, and in the money of one date.",
    "All figures are for one claim. `phjax price` gives those of a year.",
)
_YEARS = (
    "A year's amounts were multiplied by its factor. Its exposure is a share of that of the year "
    "to price."
)
_SPREADS = (
    "These allow for the doubt about the law and the rate. The percentages at the right are levels "
    "that a year stays within."
)
_BURNING = (
    "Each year's losses as if now, under the same terms. The burning cost is their sum over the "
    f"sum of those years' exposures. A p-value under {DOUBTFUL} means that it and the model "
    "disagree."
)


def _warnings(record: Record) -> list[Block]:
    return [Text(f"Warning: {warning}", "warning") for warning in record["warnings"]]


def fit_page(analysis: Analysis, record: Record, name: str, read: str, command: str) -> bytes:
    """The report of a fit. `name` is the claims file's, and `read` says what was read from it."""
    claims, main = analysis.fit._solution.claims, tables.of_portfolio(record)
    status = "" if record["converged"] else " (NOT CONVERGED)"
    sections: Sections = {
        f"The layers{status}": [tables.layers(main), *_warnings(record)]
        if record["layers"]
        else [],
        "The answer": [
            *([] if record["layers"] else _warnings(record)),
            Text(tables.answer(main), "lead"),
            Text(f"{tables.headline(record)}. {tables.interval_notes(record)[0]}"),
            *([Text(tables.PORTFOLIO)] if "portfolio" in record else []),
        ],
        "The data": [
            Text(f"From {name}. {read}"),
            evidence.spread_of(claims),
            *evidence.by_year(claims),
            evidence.largest(claims),
        ],
        "Assumptions": [Points([*record["notes"], *_OF_A_FIT])],
    }
    sections |= evidence.evidence(analysis, record, command)
    return rendered(f"Claim sizes: {name}", tables.unit(record), sections)


def joint_page(fit: Fit, record: Record, name: str, read: str, command: str) -> bytes:
    """The report of a joint law. `record` is what `joint_record` gives."""
    law = fit.distribution
    assert isinstance(law, JointPH)
    names, drawings = law.names, {}
    for pair in itertools.combinations(names, 2):
        title = " and ".join(pair)
        drawings[title] = lambda ax, pair=pair: plots.joint_claims(fit, margins=pair, ax=ax)
        drawings[f"Extremes of {title}"] = lambda ax, pair=pair: plots.dependence(
            fit, margins=pair, ax=ax
        )
    sections: Sections = {
        "The answer": [Text(joint_tables.headline(record), "lead"), *_warnings(record)]
    }
    for title, (table, note) in joint_tables.sections(record).items():
        sections[title] = [table, Text(note, "note")]
    sections["The dependence"] += pictures(drawings)
    sections["The data and assumptions"] = [
        Points([f"From {name}. {read}", *record["notes"], _OF_A_FIT[0]])
    ]
    sections["The law"] = [
        Table(("parameter", "value"), joint_tables.parameters(law)),
        Text(command, "code"),
    ]
    return rendered(f"Joint claims: {name}", tables.unit(record), sections)


def price_page(
    analysis: Analysis, experience: Experience, record: Record, name: str, command: str
) -> bytes:
    """The report of a treaty's price. `record` is what `quote` gives."""
    claims, severity = experience.claims, record["severity"]
    annual: list[Block] = [quote_tables.annual(record)] if record["annual"] else []
    sections: Sections = {
        "The layers": [
            Text(quote_tables.headline(record), "lead"),
            quote_tables.layers(record),
            Points(quote_tables.terms(record)),
            *_warnings(record),
        ],
        "The year": [
            quote_tables.spreads(record),
            *annual,
            Text(" ".join([_SPREADS, *quote_tables.annual_notes(record)]), "note"),
        ],
        "Assumptions": [
            Points([*record["assumptions"], quote_tables.sizes(record), *severity["notes"]])
        ],
        "The data": [
            Text(" ".join([f"From {name}.", *record["notes"]])),
            quote_tables.years(record),
            Text(_YEARS, "note"),
            Text(quote_tables.frequency(record)),
            evidence.largest(claims, experience.factors[experience.rows]),
        ],
        "The burning cost": [quote_tables.payments(record), Text(_BURNING, "note")],
    }
    sections |= evidence.evidence(analysis, severity, command)
    return rendered(f"Treaty price: {name}", tables.unit(record), sections)
