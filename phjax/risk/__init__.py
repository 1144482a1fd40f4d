"""Risk measures, aggregate loss and ruin, for a law, a fit or a posterior."""

from phjax.risk.aggregation import Aggregate, aggregate
from phjax.risk.frequency import Binomial, NegativeBinomial, Poisson, claim_frequency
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
from phjax.risk.results import Estimate
from phjax.risk.ruin import required_capital, ruin_probability

__all__ = [
    "Aggregate",
    "Binomial",
    "Estimate",
    "NegativeBinomial",
    "Poisson",
    "aggregate",
    "claim_frequency",
    "increased_limit_factor",
    "layer_cost",
    "layer_variance",
    "limited_expected_value",
    "mean_excess",
    "required_capital",
    "return_level",
    "ruin_probability",
    "tail_value_at_risk",
    "tail_variance",
    "value_at_risk",
]
