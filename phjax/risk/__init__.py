"""Risk measures, treaty prices, aggregate loss and ruin, for a law, a fit or a posterior."""

from phjax.risk.capping import capped
from phjax.risk.frequency.counts import (
    Binomial,
    NegativeBinomial,
    Poisson,
    TabulatedCounts,
    ZeroModified,
)
from phjax.risk.frequency.rates import claim_frequency
from phjax.risk.layer import Layer
from phjax.risk.measures import (
    increased_limit_factor,
    layer_cost,
    layer_variance,
    limited_expected_value,
    mean_excess,
    return_level,
    tail_value_at_risk,
    tail_variance,
    value_at_risk,
)
from phjax.risk.measures.expenses import layer_cost_with_expenses
from phjax.risk.results import Estimate
from phjax.risk.ruin.probability import required_capital, ruin_probability
from phjax.risk.totals.aggregation import Aggregate, aggregate
from phjax.risk.totals.return_periods import return_periods
from phjax.risk.treaty.burning import burning_cost
from phjax.risk.treaty.exposure import exposure_curve, exposure_price
from phjax.risk.treaty.pricing import Price, Tower, price

__all__ = [
    "Aggregate",
    "Binomial",
    "Estimate",
    "Layer",
    "NegativeBinomial",
    "Poisson",
    "Price",
    "TabulatedCounts",
    "Tower",
    "ZeroModified",
    "aggregate",
    "burning_cost",
    "capped",
    "claim_frequency",
    "exposure_curve",
    "exposure_price",
    "increased_limit_factor",
    "layer_cost",
    "layer_cost_with_expenses",
    "layer_variance",
    "limited_expected_value",
    "mean_excess",
    "price",
    "required_capital",
    "return_level",
    "return_periods",
    "ruin_probability",
    "tail_value_at_risk",
    "tail_variance",
    "value_at_risk",
]
