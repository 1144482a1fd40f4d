"""The figures of a treaty's price as plain data: what `phjax price` prints and writes."""

import dataclasses
import math
import warnings
from collections.abc import Sequence

import numpy as np

from phjax import __version__, risk
from phjax._notice import Notice
from phjax._text import number, plural, year_ranges
from phjax.data.experience import Experience
from phjax.distributions.core.base import Distribution
from phjax.distributions.core.checks import checked_level
from phjax.present.wording import Record
from phjax.risk.frequency.counts import DrawnCounts, NegativeBinomial
from phjax.risk.frequency.rates import Frequency
from phjax.risk.layer import Layer, overlap
from phjax.risk.totals.tabulating import quantiles_of
from phjax.risk.treaty import burning
from phjax.risk.treaty.loadings import Loadings
from phjax.risk.treaty.pricing import Price, Tower, median_of
from phjax.workflows.analysis.cautions import against_burning_cost
from phjax.workflows.analysis.figures import estimate
from phjax.workflows.analysis.result import Analysis

# P-values: of a trend, and of years with no claims.
_SIGNIFICANT = 0.05
_UNLIKELY = 1e-3
_USUAL_LEVELS = (0.5, 0.9)  # of a year's quantiles, given beside those that are asked for


def quote(
    analysis: Analysis,
    experience: Experience,
    layers: Sequence[Layer],
    levels: Sequence[float],
    loadings: Loadings | None = None,
) -> Record:
    """Each layer's price and burning cost, the year in all, and what they rest on."""
    severity = analysis.to_dict()
    loadings = loadings or Loadings()
    levels = sorted({*_USUAL_LEVELS, *levels})
    frequency = risk.claim_frequency(experience, source=analysis)
    with warnings.catch_warnings(record=True, action="always") as raised:
        tower = risk.price(analysis, frequency, layers, seed=analysis.seed)
        counts = tower._basis.counts
        assert isinstance(counts, DrawnCounts)
        costs = [risk.burning_cost(experience, layer) for layer in layers]
        priced = [
            _layer(*pair, experience, levels, loadings) for pair in zip(tower, costs, strict=True)
        ]
        year = None if overlap(layers) else _year(tower, levels)
    p_values = burning.annual_p_values(tower._simulator, counts, experience, costs, analysis.seed)
    for row, p_value in zip(priced, p_values, strict=True):
        row["burning_p_value"] = p_value
    record = {
        "phjax": __version__,
        "year": experience.target,
        "n": severity["n"],
        "threshold": experience.threshold,
        "converged": severity["converged"] and analysis.posterior.converged,
        "layers": priced,
        "loadings": dataclasses.asdict(loadings),
        "annual": year,
        "frequency": _frequency(frequency, np.asarray(counts.rates))
        | {"given_trend": experience.trend},
        "years": _years(experience, frequency),
        "assumptions": _assumptions(experience, frequency, severity, layers, loadings),
        "severity": severity,
        "seed": analysis.seed,
    }
    notices = [
        *(w for w in analysis.posterior.warnings if w.code == "diagnostics-failed"),
        *(notice for row in priced for notice in _on_a_layer(row, experience)),
        *(Notice("pricing", str(one.message)) for one in raised if one.category is UserWarning),
        *experience.warnings,
        *_on_the_counts(experience, frequency),
        *(w for w in severity["warnings"] if w.code != "beyond-the-claims"),
    ]
    notices = list(dict.fromkeys(notices))
    return record | {"warnings": notices, "warning_codes": [one.code for one in notices]}


def _quantiles(law: Distribution, levels: Sequence[float]) -> list[Record]:
    amounts = np.asarray(quantiles_of(law, np.asarray(checked_level(levels)))).tolist()
    return [{"level": q, "amount": x} for q, x in zip(levels, amounts, strict=True)]


def _layer(
    price: Price,
    cost: burning.BurningCost,
    experience: Experience,
    levels: Sequence[float],
    loadings: Loadings,
) -> Record:
    layer = price.layer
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
        "quantiles": _quantiles(price.ceded, levels),
        "burning_cost": cost.cost,
        "burning_cost_is_minimum": cost.is_minimum,
        "years_left_out": experience.years[~cost.complete].tolist(),
        "payments": cost.payments.tolist(),
    }


def _year(tower: Tower, levels: Sequence[float]) -> Record:
    """The gross, ceded and net year. No limit bounds the gross mean, so it is the median draw's."""
    means = tower._gross_means
    gross = median_of(means)
    ceded = tower.expected_loss
    net = gross - ceded if math.isfinite(ceded) else float(tower.net.mean())
    laws = {"gross": (gross, tower.gross), "ceded": (ceded, tower.ceded), "net": (net, tower.net)}
    year = {k: {"mean": x, "quantiles": _quantiles(law, levels)} for k, (x, law) in laws.items()}
    year["gross"]["probability_of_infinite_mean"] = float(np.isinf(means).mean())
    return year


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
    experience: Experience,
    frequency: Frequency,
    severity: Record,
    layers: Sequence[Layer],
    loadings: Loadings,
) -> list[str]:
    is_wide = isinstance(frequency.law, NegativeBinomial)
    trend = f"a trend of {100 * experience.trend:+.4g}% a year" if experience.trend else "no trend"
    texts = [
        *experience.assumptions,
        "Claims are independent, and every year has one law of sizes once it is put as if now.",
        f"Counts are {'negative binomial, as they vary more than' if is_wide else 'taken to be'} "
        f"Poisson. Their rate is the past's average, with {trend} carried on.",
        "Expected losses of limited layers are means over the draws of the law and the rate.",
        str(loadings),
        "Layers apply to each whole loss, with no policy limit. There is no index clause, and no "
        "discounting.",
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


def _on_a_layer(row: Record, experience: Experience) -> list[Notice]:
    name = row["name"]
    largest = experience.claims.largest
    notices = against_burning_cost(name, row["expected_loss"]["estimate"], row)
    if left_out := row["years_left_out"]:
        text = (
            f"The burning cost of {name} leaves out {year_ranges(left_out)}, where the threshold "
            "is above its attachment."
        )
        notices.append(Notice("incomplete-years", text))
    if row["burning_cost_is_minimum"]:
        text = f"The burning cost of {name} is a minimum: censored claims may have cost it more."
        notices.append(Notice("censored-in-layer", text))
    if row["expected_loss_is_median"] and not row["probability_of_infinite_mean"]:
        text = (
            f"With no limit, the expected loss of {name} has no upper bound, though it is finite "
            "in every draw. The figure given is their median. Give the layer a limit."
        )
        notices.append(Notice("infinite-mean", text))
    if row["attachment"] + row["limit"] > largest:
        part = "All" if row["attachment"] >= largest else "Part"
        text = (
            f"{part} of {name} lies above the largest loss, {number(largest)}. That much of its "
            "price rests on how the tail is taken to go on."
        )
        notices.append(Notice("beyond-the-claims", text))
    return notices


def _on_the_counts(experience: Experience, frequency: Frequency) -> list[Notice]:
    from scipy.special import pdtr

    notices = []
    empty = experience.counts == 0
    expected = frequency.expected[empty] * experience.claims.n / frequency.expected[~empty].sum()
    if empty.any() and np.exp(-expected.mean()) * experience.years.size < _UNLIKELY:
        text = (
            f"There are no claims in {year_ranges(experience.years[empty])}, where the other years "
            f"suggest {plural(round(expected.sum()), 'claim')}. Such years count, and lower the "
            "price. If the listing does not cover them, take them out of the table."
        )
        notices.append(Notice("empty-years", text))
    last = experience.counts[-1]
    usual = frequency.expected[-1]
    if 0 < last < usual / 2 and pdtr(last, usual) < _UNLIKELY:
        text = (
            f"{experience.years[-1]} has {plural(last, 'claim')}, where {usual:,.0f} are expected. "
            "If more are still to be reported, the price is too low: give a Count development, "
            "or leave the year out with --to-year."
        )
        notices.append(Notice("thin-last-year", text))
    if frequency.trend is not None and (frequency.trend_p_value or 0) < _SIGNIFICANT:
        allowed = (
            "thresholds, exposure and the given trend"
            if experience.trend
            else "thresholds and exposure"
        )
        text = (
            f"Allowing for {allowed}, the number of claims "
            f"{'rises' if frequency.trend > 0 else 'falls'} by {abs(frequency.trend):.1%} a year "
            f"(p = {frequency.trend_p_value:.1g}), and the price does not carry that on. Check the "
            "index, the exposures, and whether the last years are fully reported. To carry a "
            "trend on, give --trend."
        )
        notices.append(Notice("trend-in-counts", text))
    return notices
