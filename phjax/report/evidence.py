"""The evidence for an analysis: pictures and checks of its tail."""

from functools import partial

from phjax import plots
from phjax._errors import InputError
from phjax._text import number, p_equals
from phjax.data.claims import Claims
from phjax.diagnostics.tail_check import TailCheck, tail_check
from phjax.inference.sample.diagnostics import MAX_DIVERGING, MAX_R_HAT, MIN_ESS
from phjax.present.document import Block, Document, Heading, Table, Text
from phjax.present.wording import Record, is_flexible
from phjax.report.charts import pictures
from phjax.workflows.analysis.result import Analysis

_DOUBTFUL = 0.05  # a p-value of the tail check
_GOOD_SAMPLING = (
    f"Good means R-hat up to {MAX_R_HAT}, ESS of {MIN_ESS} or more, and up to "
    f"{MAX_DIVERGING:.1%} divergences."
)


def survival_chart(analysis: Analysis, unit: str | None) -> Block:
    """The answer's chance of a larger claim, over the claims' own; or why it cannot be drawn."""
    if analysis.fit.coefficients:
        source = analysis.posterior if analysis.by_draws else analysis.fit
        plot = partial(plots.survival, source.portfolio, claims_of(analysis))
        return pictures({"The portfolio's chance of a larger claim": plot}, unit)[0]
    plot = partial(plots.survival, analysis if analysis.by_draws else analysis.fit)
    return pictures({"Chance of a larger claim": plot}, unit)[0]


def add_evidence(document: Document, analysis: Analysis, record: Record) -> None:
    """Add to the sections that `add_grounds` began from this record."""
    subject = "the best single law" if is_flexible(record) else "the model"
    if is_flexible(record):
        scope = "These checks are of the best single law, and not of the answer itself."
        document.add_details(Heading.TAIL, Text(scope))
    document.add_details(Heading.TAIL, *_tail(analysis, subject, document.unit))
    if analysis.by_draws:
        drawings = {
            "Draws of the tail index": partial(plots.posterior, analysis),
            "Draws of VaR 99.5%": partial(plots.posterior, analysis, 0.995),
        }
        document.add_details(Heading.RISK, *pictures(drawings, document.unit))
    if analysis.bayes:
        document.add_details(Heading.SAMPLER, Text(_GOOD_SAMPLING, "note"))
    fingerprint = f"Claims' fingerprint: {analysis.source.fingerprint}"
    version = f"phjax {record['phjax']}, seed {record['seed']}. {fingerprint}"
    document.add_details(Heading.COMMAND, Text(version, "note"))


def claims_of(analysis: Analysis) -> Claims:
    """The claims that were fitted, which a report cannot do without."""
    if analysis.claims is None:
        raise InputError("A report needs the claims. Give them to phjax.load.")
    return analysis.claims


def _verdict(check: TailCheck, subject: str) -> Text:
    """What the tail check says of the single law. A narrow pass is no comfort."""
    if check.failure:
        return Text(f"The tail of {subject} fails its checks: {check.failure}.", "warning")
    if check.p_value < _DOUBTFUL:
        doubt = f"The tail of {subject} is doubtful: it barely fits the largest claims"
        return Text(f"{doubt} ({p_equals(check.p_value)}).", "warning")
    return Text(f"The tail of {subject} passes its checks.")


def _tail(analysis: Analysis, subject: str, unit: str | None) -> list[Block]:
    fit = analysis.fit
    if fit.coefficients:
        claims = claims_of(analysis)
        drawings = {
            f"The portfolio's mean excess, and that of {subject}": partial(
                plots.mean_excess, fit.portfolio, claims
            ),
            f"Residuals of {subject} against the normal law": partial(plots.residuals, fit),
        }
        return pictures(drawings, unit)
    drawings = {
        f"Mean excess, and that of {subject}": partial(plots.mean_excess, fit),
        f"Density of {subject}": partial(plots.density, fit),
        f"Quantiles of the claims and {subject}": partial(plots.qq, fit),
        f"Hill's tail index, and that of {subject}": partial(plots.hill, fit),
    }
    check = tail_check(fit)
    drawn = pictures(drawings, unit)
    if not check.thresholds:
        return [Text("These claims are too few or too coarse for a check of the tail."), *drawn]
    columns = zip(check.thresholds, check.observed, check.expected, strict=True)
    header = "amount", "claims above it", f"expected by {subject}, given the first row"
    counts = Table(header, [tuple(map(number, row)) for row in columns], ())
    return [*drawn, _verdict(check, subject), counts]
