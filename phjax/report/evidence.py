"""The sections that every report has: the claims, the model, and the checks of its tail."""

import numpy as np

from phjax import plots
from phjax._text import money, number
from phjax.analysis import tables
from phjax.analysis.record import Record
from phjax.analysis.result import Analysis
from phjax.analysis.tables import Table
from phjax.data.claims import Claims
from phjax.data.span import years_of
from phjax.diagnostics.tail_check import TailCheck, tail_check
from phjax.distributions.display import parameter_rows
from phjax.inference.bayes.health import MAX_DIVERGING, MAX_R_HAT, MIN_ESS
from phjax.report.blocks import Block, Sections, Text, pictures

_DOUBTFUL = 0.05  # a p-value of the tail check
_LARGEST, _CANDIDATES = 10, 10  # losses and models that are listed
_FLEXIBLE = (
    "A flexible tail takes its slope from the upper half of the claims, and may bend. Its name "
    "says how it expects the tail to go on where the claims give out. The other models are laws of "
    "the whole range, which lose weight if the largest claims do not follow them."
)


def spread_of(claims: Claims) -> Table:
    """The number of claims, and some of their quantiles."""
    levels = {"smallest": 0, "median": 0.5, "90%": 0.9, "99%": 0.99, "largest": 1}
    amounts = np.quantile(
        claims.losses, list(levels.values()), weights=claims.weights, method="inverted_cdf"
    )
    counts = f"{claims.n:,.10g}", f"{claims.weights[~claims.exact].sum():,.10g}"
    return Table(("claims", "censored", *levels), [(*counts, *map(number, amounts))], ())


def by_year(claims: Claims) -> list[Block]:
    """Each year's claims and thresholds, if they have dates."""
    if claims.dates is None:
        return []
    years, rows = years_of(claims.dates), []
    for year in range(years.min(), years.max() + 1):
        in_year, below = (years == year) & (claims.weights > 0), claims.truncated_below
        ends = (
            []
            if below is None or not in_year.any()
            else np.unique([below[in_year].min(), below[in_year].max()])
        )
        count = f"{claims.weights[in_year].sum():,.10g}"
        rows.append((str(year), " to ".join(map(number, ends)) or "-", count))
    return [Table(("year", "threshold", "claims"), rows)]


def largest(claims: Claims, factors: np.ndarray | None = None) -> Table:
    """The largest losses; with `factors`, also as they were before they were indexed."""
    order = np.argsort(-claims.losses * (claims.weights > 0), kind="stable")[:_LARGEST]
    order = order[claims.weights[order] > 0]
    bounds = np.where(claims.exact[order], "", "over ")
    columns = {"largest losses": [str(k + 1) for k in range(order.size)]}
    if claims.dates is not None:
        is_yearly = (claims.dates == claims.dates.astype("M8[Y]")).all()
        columns["when"] = list(
            map(str, claims.dates[order].astype("M8[Y]" if is_yearly else "M8[D]"))
        )
    amounts = {"amount": claims.losses}
    if factors is not None:
        amounts = {"at the time": claims.losses / factors, "as if now": claims.losses}
    for title, x in amounts.items():
        columns[title] = [a + money(b, 6) for a, b in zip(bounds, x[order], strict=True)]
    if (claims.weights[order] != 1).any():
        columns["claims"] = list(map(number, claims.weights[order]))
    return Table(tuple(columns), list(zip(*columns.values(), strict=True)))


def _model(analysis: Analysis, record: Record) -> list[Block]:
    blocks: list[Block] = [tables.rests_on(record)] if len(record.get("rests_on", ())) > 1 else []
    if tables.is_flexible(record):
        blocks.append(Text(_FLEXIBLE, "note"))
    if ranking := analysis.ranking:
        blocks += [Text(ranking.reason), tables.selection(record, _CANDIDATES)]
    else:
        blocks.append(Text("It was named, not chosen."))
    whose = "the reference risk's parameter" if "coefficients" in record else "its parameter"
    rows = parameter_rows(analysis.fit.distribution)
    blocks += [Text(tables.scores(record)), Table((whose, "value"), rows)]
    return blocks + ([tables.coefficients(record)] if "coefficients" in record else [])


def _verdict(check: TailCheck, subject: str) -> Text:
    """What the tail check says of the single law. A narrow pass is no comfort."""
    if check.failure:
        return Text(f"The tail of {subject} fails its checks: {check.failure}.", "warning")
    if check.p_value < _DOUBTFUL:
        doubt = f"The tail of {subject} is doubtful: it barely fits the largest claims"
        return Text(f"{doubt} (p = {check.p_value:.1g}).", "warning")
    return Text(f"The tail of {subject} passes its checks.")


def _tail(analysis: Analysis, record: Record) -> list[Block]:
    fit, flexible = analysis.fit, tables.is_flexible(record)
    if fit.coefficients:
        law, claims = fit.portfolio, fit._solution.claims
        return pictures(
            {
                "The portfolio's chance of a larger claim": lambda ax: plots.survival(
                    law, claims, ax=ax
                ),
                "The portfolio's mean excess": lambda ax: plots.mean_excess(law, claims, ax=ax),
                "Residuals against the normal law": lambda ax: plots.residuals(fit, ax=ax),
            }
        )
    check, subject = tail_check(fit), "the best single law" if flexible else "the model"
    answer = analysis if analysis.by_draws else fit
    drawn = pictures(
        {
            "Chance of a larger claim": lambda ax: plots.survival(answer, ax=ax),
            f"Mean excess, and that of {subject}": lambda ax: plots.mean_excess(fit, ax=ax),
            f"Density of {subject}": lambda ax: plots.density(fit, ax=ax),
            f"Quantiles of the claims and {subject}": lambda ax: plots.qq(fit, ax=ax),
            f"Hill's tail index, and that of {subject}": lambda ax: plots.hill(fit, ax=ax),
        }
    )
    if not check.thresholds:
        return [Text("These claims are too few or too coarse for a check of the tail."), *drawn]
    columns = zip(check.thresholds, check.observed, check.expected, strict=True)
    header = "amount", "claims above it", f"expected by {subject}, given the first row"
    scope = "The first picture shows the answer. The rest of this section is about one law alone."
    return [
        *([Text(scope)] if flexible else []),
        *drawn,
        _verdict(check, subject),
        Table(header, [tuple(map(number, row)) for row in columns], ()),
    ]


def _risk(analysis: Analysis, record: Record) -> list[Block]:
    blocks: list[Block] = [tables.risk(record)]
    blocks += [Text(note, "note") for note in tables.interval_notes(record)]
    if "portfolio" in record:
        portfolio = tables.risk(tables.of_portfolio(record)), tables.segments(record)
        blocks[:0] = [Text(tables.PORTFOLIO), *portfolio, Text(tables.REFERENCE_RISK)]
    if not analysis.by_draws:
        return blocks
    return blocks + pictures(
        {
            "Draws of the tail index": lambda ax: plots.posterior(analysis.posterior, ax=ax),
            "Draws of VaR 99.5%": lambda ax: plots.posterior(analysis.posterior, 0.995, ax=ax),
        }
    )


def evidence(analysis: Analysis, record: Record, command: str) -> Sections:
    """The report's sections of evidence, from the model to the command that reproduces it."""
    rule = (
        f"Good means R-hat up to {MAX_R_HAT}, ESS of {MIN_ESS} or more, and up to "
        f"{MAX_DIVERGING:.1%} divergences."
    )
    origin = (
        f"phjax {record['phjax']}, seed {record['seed']}. Claims' fingerprint: "
        f"{analysis.fit.source.fingerprint}"
    )
    return {
        "The model": _model(analysis, record),
        "The tail": _tail(analysis, record),
        "Risk figures for one claim": _risk(analysis, record),
        "The sampler's health": [tables.sampler(record), Text(rule, "note")]
        if analysis.bayes
        else [],
        "To reproduce this": [Text(command, "code"), Text(origin, "note")],
    }
