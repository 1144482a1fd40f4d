"""Risk measures, aggregate loss and ruin, for a law, a fit or a posterior."""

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

__all__ = [
    "Estimate",
    "increased_limit_factor",
    "layer_cost",
    "layer_variance",
    "limited_expected_value",
    "mean_excess",
    "return_level",
    "tail_value_at_risk",
    "tail_variance",
    "value_at_risk",
]
