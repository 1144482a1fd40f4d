"""The figures of a treaty's price as plain data: what `phjax price` prints and writes."""

import dataclasses
import math
from collections.abc import Sequence

import numpy as np

from phjax import __version__, risk
from phjax._errors import InputError
from phjax._text import number
from phjax.data.experience import Experience
from phjax.distributions.core import checks
from phjax.distributions.core.figures import LEVELS
from phjax.present.wording import Record
from phjax.risk.capping import check_maximum_loss
from phjax.risk.frequency.counts import DrawnCounts, NegativeBinomial
from phjax.risk.frequency.rates import Frequency, counts_for, of_all_risks
from phjax.risk.layer import Layer, check_known, overlap
from phjax.risk.results import estimate
from phjax.risk.sources import Source, contents
from phjax.risk.totals.return_periods import checked_periods
from phjax.risk.treaty import burning
from phjax.risk.treaty.loadings import Loadings
from phjax.risk.treaty.pricing import Basis, Price, Tower
from phjax.workflows.analysis import quote_cautions as cautions
from phjax.workflows.analysis import shared_figures as shared
from phjax.workflows.analysis.cautions import with_maximum
from phjax.workflows.analysis.result import Analysis


@dataclasses.dataclass(frozen=True)
class Request:
    """What is wanted of a price. It is checked as it is made, and so before any fit."""

    layers: Sequence[Layer] = ()
    levels: Sequence[float] = LEVELS
    loadings: Loadings = dataclasses.field(default_factory=Loadings)
    return_periods: Sequence[float] = ()
    increased_limits: Sequence[float] = ()
    maximum_loss: float | None = None

    def __post_init__(self) -> None:
        if not (self.layers or self.return_periods or self.increased_limits):
            raise InputError(
                "There is no layer to price. Give one, as in --layer 50xs30; or ask for "
                "--return-periods or --increased-limits."
            )
        checked_periods(self.return_periods)
        checks.checked(
            "increased limits", self.increased_limits, lambda x: x > 0, "amounts above 0"
        )
        check_maximum_loss(self.maximum_loss, 0.0)
        for layer in self.layers:
            if layer.attachment >= (self.maximum_loss or math.inf):
                raise InputError(
                    f"No claim can reach {layer.name}, since it attaches at or above the maximum "
                    "loss. Leave the layer out, or raise --maximum-loss."
                )

    def check(self, experience: Experience) -> None:
        """Refuse what this experience cannot answer."""
        check_known(self.layers, experience.threshold)
        check_maximum_loss(self.maximum_loss, experience.thresholds.max())


def quote(analysis: Analysis, experience: Experience | None, request: Request) -> Record:
    """The figures that are asked for, and what they rest on. Increased limits need no years."""
    severity = analysis.to_dict()
    source = risk.capped(of_all_risks(analysis), request.maximum_loss)
    largest = analysis.source.largest
    record = {
        "phjax": __version__,
        "n": severity["n"],
        "largest": largest,
        "converged": severity["converged"] and analysis.posterior.converged,
        "layers": [],
        "maximum_loss": request.maximum_loss,
        "assumptions": [],
        "severity": severity,
        "seed": analysis.seed,
    }
    of_years = []
    with shared.noticing() as raised:
        if experience:
            frequency = risk.claim_frequency(experience, source=analysis)
            record |= _of_a_year(source, frequency, experience, request, analysis.seed)
            record["assumptions"] = _assumptions(experience, frequency, severity, request)
            of_years = [*experience.warnings, *cautions.on_the_counts(experience, frequency)]
            of_years += cautions.on_the_periods(request.return_periods, experience)
        if request.increased_limits:
            record["increased_limits"] = shared.increased_limits(source, request.increased_limits)
    of_sizes = with_maximum(severity["warnings"], request.maximum_loss, largest)
    notices = [
        *(w for w in analysis.posterior.warnings if w.code == "diagnostics-failed"),
        *(notice for row in record["layers"] for notice in cautions.on_a_layer(row, largest)),
        *cautions.on_the_limits(request.increased_limits, largest),
        *raised,
        *of_years,
        *(w for w in of_sizes if w.code != "beyond-the-claims"),
    ]
    notices = list(dict.fromkeys(notices))
    return record | {"warnings": notices, "warning_codes": [one.code for one in notices]}


def _of_a_year(
    source: Source, frequency: Frequency, experience: Experience, request: Request, seed: int
) -> Record:
    """Each layer's price and burning cost, the year in all, and the return periods."""
    layers = request.layers
    counts = counts_for(frequency, source, None, seed)
    assert isinstance(counts, DrawnCounts)
    basis = Basis(source, counts, None, seed)
    check_known(layers, max(experience.threshold, contents(source).start))
    tower = Tower(basis, [Price(basis, layer) for layer in layers])
    costs = [risk.burning_cost(experience, x, maximum_loss=request.maximum_loss) for x in layers]
    priced = [_layer(*pair, experience, request) for pair in zip(tower, costs, strict=True)]
    if layers:
        p_values = burning.annual_p_values(tower._simulator, counts, experience, costs, seed)
        for row, p_value in zip(priced, p_values, strict=True):
            row["burning_p_value"] = p_value
    rates = np.asarray(counts.rates)
    record = {
        "year": experience.target,
        "threshold": experience.threshold,
        "layers": priced,
        "loadings": dataclasses.asdict(request.loadings),
        "annual": None if overlap(layers) else shared.annual(tower, request.levels),
        "frequency": _frequency(frequency, rates) | {"given_trend": experience.trend},
        "years": _years(experience, frequency),
    }
    if periods := request.return_periods:
        rows = shared.return_periods(source, frequency, periods, seed)
        record["return_periods"] = [
            row | _in_the_past(experience, row["years"], request.maximum_loss) for row in rows
        ]
    return record


def _layer(
    price: Price, cost: burning.BurningCost, experience: Experience, request: Request
) -> Record:
    layer = price.layer
    loadings = request.loadings
    return {
        "name": layer.name,
        "annual_terms": layer.annual_terms,
        **dataclasses.asdict(layer),
        "expected_loss": estimate(price.expected_loss, *price.interval()),
        "expected_loss_is_median": price._is_unbounded,
        "probability_of_infinite_mean": price.probability_of_infinite_mean,
        "standard_deviation": price.standard_deviation,
        "premium": price.premium,
        "technical_premium": price.technical_premium(**dataclasses.asdict(loadings)),
        "capital": price._capital if loadings.cost_of_capital else None,
        "rate_on_line": price.rate_on_line,
        "probability_of_attaching": price.probability_of_attaching,
        "probability_of_exhausting": price.probability_of_exhausting,
        "quantiles": shared.predictive_quantiles(price.ceded, request.levels),
        "burning_cost": cost.cost,
        "burning_cost_is_minimum": cost.is_minimum,
        "years_left_out": experience.years[~cost.complete].tolist(),
        "payments": cost.payments.tolist(),
    }


def _in_the_past(experience: Experience, years: float, maximum_loss: float | None) -> Record:
    """A return period's figures among past years like the one priced; None if they are too few."""
    claims = experience.claims._capped(maximum_loss)
    is_alike = np.isclose(experience.exposures, 1) & np.isclose(
        experience.thresholds, experience.threshold, atol=0
    )
    largest = np.zeros(is_alike.size)
    np.maximum.at(largest, experience.rows, claims.losses)
    totals = np.bincount(experience.rows, claims.weights * claims.losses, is_alike.size)
    is_shown = is_alike.sum() >= years and claims.exact.all()
    return {
        name: float(np.quantile(x[is_alike], 1 - 1 / years, method="inverted_cdf"))
        if is_shown
        else None
        for name, x in {"sample_occurrence": largest, "sample_aggregate": totals}.items()
    }


def _frequency(frequency: Frequency, rates: np.ndarray) -> Record:
    tests = "dispersion", "dispersion_p_value", "trend", "trend_p_value"
    return {
        "rate": estimate(rates.mean(), *np.quantile(rates, [0.025, 0.975])),
        "law": "negative binomial" if isinstance(frequency.law, NegativeBinomial) else "Poisson",
        **{name: getattr(frequency, name) for name in tests},
    }


def _years(experience: Experience, frequency: Frequency) -> list[Record]:
    columns = {
        "year": experience.years,
        "factor": experience.factors,
        "exposure": experience.exposures,
        "threshold": experience.thresholds / experience.factors,
        "threshold_as_if": experience.thresholds,
        "claims": experience.counts,
        "expected_claims": frequency.expected,
    }
    rows = zip(*(column.tolist() for column in columns.values()), strict=True)
    return [dict(zip(columns, row, strict=True)) for row in rows]


def _assumptions(
    experience: Experience, frequency: Frequency, severity: Record, request: Request
) -> list[str]:
    layers = request.layers
    is_wide = isinstance(frequency.law, NegativeBinomial)
    trend = f"a trend of {100 * experience.trend:+.4g}% a year" if experience.trend else "no trend"
    texts = [
        *experience.assumptions,
        "Claims are independent, and every year has one law of sizes once it is put as if now.",
        f"Counts are {'negative binomial, as they vary more than' if is_wide else 'taken to be'} "
        f"Poisson. Their rate is the past's average, with {trend} carried on.",
    ]
    if layers:
        texts += [
            "Expected losses of limited layers are means over the draws of the law and the rate.",
            str(request.loadings),
            "Layers apply to each whole loss, with no policy limit. There is no index clause, and "
            "no discounting.",
        ]
    if any(layer.reinstatements for layer in layers):
        texts.append("Reinstatements are paid pro rata to the amount, and not to the time left.")
    if "portfolio" in severity:
        texts.append("The mix of risks is that of the past claims.")
    if experience.threshold:
        texts.append(
            f"The gross and net years hold only losses from {number(experience.threshold)} up."
        )
    if fault := overlap(layers):
        texts.append(f"{fault}, so each is priced alone, and there is no ceded or net year.")
    return texts
