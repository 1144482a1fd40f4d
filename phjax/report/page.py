"""One self-contained HTML page, for a reviewer to read and print."""

import base64
import io
from collections.abc import Callable
from html import escape
from typing import Any

import numpy as np

from phjax import plots
from phjax._errors import InputError
from phjax._runtime import progress
from phjax._text import number
from phjax.analysis import tables
from phjax.analysis.record import Record
from phjax.analysis.result import Analysis
from phjax.analysis.tables import Table
from phjax.diagnostics.tail_check import TailCheck, tail_check
from phjax.results.fit import Fit

_DOUBTFUL = 0.05  # a p-value of the tail check
_FLEXIBLE = (
    "A flexible tail takes its slope from the upper half of the claims, and may bend. Its name "
    "says how it expects the tail to go on where the claims give out. The other models are laws of "
    "the whole range, which lose weight if the largest claims do not follow them."
)
_STYLE = """
body { font: 15px/1.5 system-ui, sans-serif; color: #1c2430; max-width: 56rem; margin: 2rem auto;
       padding: 0 1rem; overflow-wrap: anywhere; background: white }
h1 { font-size: 1.6rem; margin-bottom: .2rem } h2 { margin-top: 2rem; break-after: avoid;
     font-size: 1.2rem; border-bottom: 1px solid #ccd }
table { border-collapse: collapse; margin: 1rem 0; font-variant-numeric: tabular-nums }
th, td { padding: .25rem .7rem; text-align: right; border-bottom: 1px solid #e3e6ec;
         overflow-wrap: normal } .words { text-align: left } .wide { overflow-x: auto }
.warning { border-left: 4px solid #b3541e; background: #fdf3ec; padding: .5rem .8rem }
.note { color: #525c6b } pre { white-space: pre-wrap; background: #f4f5f8; padding: .7rem }
.figures { display: flex; flex-wrap: wrap } img { width: 50%; min-width: 19rem; max-width: 100% }
tr, img, .warning { break-inside: avoid } @media print { body { margin: 0; font-size: 12px } }
"""


def _text(text: str, kind: str = "") -> str:
    return f'<p class="{kind}">{escape(text)}</p>'


def _table(table: Table) -> str:
    def row(cells: tuple[str, ...], tag: str) -> str:
        kinds = (' class="words"' if i in table.left else "" for i in range(len(cells)))
        return (
            "<tr>"
            + "".join(f"<{tag}{k}>{escape(c)}</{tag}>" for k, c in zip(kinds, cells, strict=True))
            + "</tr>"
        )

    body = row(table.header, "th") + "".join(row(cells, "td") for cells in table.rows)
    return f'<div class="wide"><table>{body}</table></div>'


def _figures(drawings: dict[str, Callable[[Any], Any]]) -> str:
    """Each drawing as an embedded image. One that these claims do not allow says why instead."""
    from matplotlib.figure import Figure

    images = []
    for title, draw in drawings.items():
        progress(f"Drawing: {title}")
        figure, image = Figure((5.2, 3.7), 150, layout="constrained"), io.BytesIO()
        try:
            draw(axes := figure.subplots())
        except InputError as error:
            images.append(_text(f"{title} is left out. {error}", "note"))
            continue
        axes.set_title(title, fontsize=11)
        figure.savefig(image, format="png", metadata={"Software": None})
        data = base64.b64encode(image.getvalue()).decode()
        images.append(f'<img alt="{escape(title)}" src="data:image/png;base64,{data}">')
    return f'<div class="figures">{"".join(images)}</div>'


def _data(fit: Fit, name: str) -> list[str]:
    claims = fit._solution.claims
    levels = {"smallest": 0, "median": 0.5, "90%": 0.9, "99%": 0.99, "largest": 1}
    amounts = np.quantile(
        claims.losses, list(levels.values()), weights=claims.weights, method="inverted_cdf"
    )
    counts = f"{claims.n:,.10g}", f"{claims.weights[~claims.exact].sum():,.10g}"
    table = Table(("claims", "censored", *levels), [(*counts, *map(number, amounts))], ())
    return [_text(f"From {name}."), _table(table)]


def _verdict(check: TailCheck, subject: str) -> str:
    """What the tail check says of the single law. A narrow pass is no comfort."""
    if not check.thresholds:
        return _text(f"The tail of {subject} could not be checked on these claims.", "warning")
    if check.failure:
        return _text(f"The tail of {subject} fails its checks: {check.failure}.", "warning")
    if check.p_value < _DOUBTFUL:
        doubt = f"The tail of {subject} is doubtful: it barely fits the largest claims"
        return _text(f"{doubt} (p = {check.p_value:.1g}).", "warning")
    return _text(f"The tail of {subject} passes its checks.")


def _tail(analysis: Analysis, record: Record) -> list[str]:
    fit, flexible = analysis.fit, "wrong tail" in record["allows_for"]
    if fit.coefficients:
        return [
            _figures({"Residuals against the normal law": lambda ax: plots.residuals(fit, ax=ax)})
        ]
    check, subject = tail_check(fit), "the best single law" if flexible else "the model"
    answer = analysis if analysis.by_draws else fit
    drawings = {
        "Chance of a larger claim": lambda ax: plots.survival(answer, ax=ax),
        f"Density of {subject}": lambda ax: plots.density(fit, ax=ax),
        f"Quantiles of the claims and {subject}": lambda ax: plots.qq(fit, ax=ax),
        f"Hill's tail index, and that of {subject}": lambda ax: plots.hill(fit, ax=ax),
    }
    rows = [
        tuple(map(number, row))
        for row in zip(check.thresholds, check.observed, check.expected, strict=True)
    ]
    if not rows:
        return [
            _text("These claims are too few or too coarse for a check of the tail."),
            _figures(drawings),
        ]
    header = "amount", "claims above it", f"expected by {subject}, given the first row"
    scope = "The first picture shows the answer. The rest of this section is about one law alone."
    return [
        *([_text(scope)] if flexible else []),
        _figures(drawings),
        _verdict(check, subject),
        _table(Table(header, rows, ())),
    ]


def page(analysis: Analysis, record: Record, name: str, command: str) -> str:
    """The answer and the warnings first, and then the evidence."""
    fit, ranking = analysis.fit, analysis.ranking
    sections = {
        "The answer": [
            *(_text(f"Warning: {warning}", "warning") for warning in record["warnings"]),
            f"<p><strong>{escape(tables.answer(record))}</strong></p>",
            _text(f"{tables.headline(record)}. {tables.interval_notes(record)[0]}"),
            *(_text(note, "note") for note in record["notes"]),
        ],
        "The data": _data(fit, name),
        "The model": [
            *([_table(tables.rests_on(record))] if len(record.get("rests_on", ())) > 1 else []),
            *([_text(_FLEXIBLE, "note")] if "wrong tail" in record["allows_for"] else []),
            *(
                [_text(ranking.reason), _table(tables.selection(record, 10))]
                if ranking
                else [_text("It was named, not chosen.")]
            ),
            _text(tables.scores(record)),
            f"<pre>{escape(record['law'])}</pre>",
            *([_table(tables.coefficients(record))] if "coefficients" in record else []),
        ],
        "The tail": _tail(analysis, record),
        "Risk figures": [
            _table(tables.risk(record)),
            *(_text(n, "note") for n in tables.interval_notes(record)),
        ],
    }
    if analysis.by_draws:
        drawings = {
            "Draws of the tail index": lambda ax: plots.posterior(analysis.posterior, ax=ax),
            "Draws of VaR 99.5%": lambda ax: plots.posterior(analysis.posterior, 0.995, ax=ax),
        }
        sections["Risk figures"].append(_figures(drawings))
    if analysis.bayes:
        rule = "Good means R-hat up to 1.01, ESS of 400 or more, and up to 0.5% divergences."
        sections["The sampler's health"] = [_table(tables.sampler(record)), _text(rule, "note")]
    sections["To reproduce this"] = [
        f"<pre>{escape(command)}</pre>",
        _text(
            f"phjax {record['phjax']}, seed {record['seed']}. Claims' fingerprint: "
            f"{fit.source.fingerprint}",
            "note",
        ),
    ]
    body = "".join(f"<h2>{escape(title)}</h2>{''.join(parts)}" for title, parts in sections.items())
    return (
        '<!doctype html><html lang="en"><head><meta charset="utf-8">'
        '<meta name="viewport" content="width=device-width, initial-scale=1">'
        '<meta http-equiv="Content-Security-Policy" content="default-src \'none\'; '
        "img-src data:; style-src 'unsafe-inline'\">"
        f"<title>Claim sizes: {escape(name)}</title><style>{_STYLE}</style></head>"
        f"<body><h1>Claim sizes: {escape(name)}</h1>{body}</body></html>"
    )
