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
from phjax._text import number, percent
from phjax.diagnostics.tail_check import tail_check
from phjax.inference.fit import Fit
from phjax.inference.posterior import Posterior
from phjax.report import tables
from phjax.report.record import Record
from phjax.report.tables import Table
from phjax.selection.ranking import Ranking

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
    claims = fit._solved().claims
    levels = {"smallest": 0, "median": 0.5, "90%": 0.9, "99%": 0.99, "largest": 1}
    amounts = np.quantile(
        claims.losses, list(levels.values()), weights=claims.weights, method="inverted_cdf"
    )
    counts = f"{claims.n:,.10g}", f"{claims.weights[~claims.exact].sum():,.10g}"
    table = Table(("claims", "censored", *levels), [(*counts, *map(number, amounts))], ())
    return [_text(f"From {name}."), _table(table)]


def _tail(result: Fit | Posterior, fit: Fit) -> list[str]:
    if fit.coefficients:
        return [
            _figures({"Residuals against the normal law": lambda ax: plots.residuals(fit, ax=ax)})
        ]
    check = tail_check(fit)
    rows = [
        tuple(map(number, row))
        for row in zip(check.thresholds, check.observed, check.expected, strict=True)
    ]
    verdict = "The tail passes its checks." if check.passed else f"The tail fails: {check.failure}."
    drawings = {
        "Chance of a larger claim": lambda ax: plots.survival(result, ax=ax),
        "Density": lambda ax: plots.density(fit, ax=ax),
        "Quantiles of the claims and the model": lambda ax: plots.qq(fit, ax=ax),
        "Hill's estimate of the tail index": lambda ax: plots.hill(fit, ax=ax),
    }
    if not rows:
        return [
            _text("These claims are too few or too coarse for a check of the tail."),
            _figures(drawings),
        ]
    counts = Table(("amount", "claims above it", "expected, given the first row"), rows, ())
    return [_text(verdict, "" if check.passed else "warning"), _figures(drawings), _table(counts)]


def page(
    result: Fit | Posterior, record: Record, ranking: Ranking | None, name: str, command: str
) -> str:
    """The answer and the warnings first, and then the evidence."""
    fit = result.fit if isinstance(result, Posterior) else result
    index, top = tables.cells(record["tail_index"]), record["risk"][-1]
    var, tvar = tables.cells(top["var"]), tables.cells(top["tvar"])
    answer = (
        f"The tail index is {index[0]} ({index[1]}). At {percent(top['level'])}, VaR for "
        "one claim is "
        f"{var[0]} ({var[1]}) and TVaR is {tvar[0]} ({tvar[1]}). The ranges are 95% intervals."
    )
    sections = {
        "The answer": [
            f"<p><strong>{escape(answer)}</strong></p>",
            _text(tables.headline(record) + "."),
            *(_text(f"Warning: {warning}", "warning") for warning in record["warnings"]),
            *(_text(note, "note") for note in record["notes"]),
        ],
        "The data": _data(fit, name),
        "The model": [
            *(
                [_text(ranking.reason), _table(tables.selection(record, 10))]
                if ranking
                else [_text("It was named, not chosen.")]
            ),
            _text(tables.scores(record)),
            f"<pre>{escape(record['law'])}</pre>",
            *([_table(tables.coefficients(record))] if "coefficients" in record else []),
        ],
        "The tail": _tail(result, fit),
        "Risk figures": [
            _table(tables.risk(record)),
            *(_text(n, "note") for n in tables.interval_notes(record)),
        ],
    }
    if isinstance(result, Posterior):
        drawings = {
            "Posterior of the tail index": lambda ax: plots.posterior(result, ax=ax),
            "Posterior of VaR 99.5%": lambda ax: plots.posterior(result, 0.995, ax=ax),
        }
        sections["Risk figures"].append(_figures(drawings))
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
