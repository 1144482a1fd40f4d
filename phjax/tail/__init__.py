"""Estimates of the tail that need no model of the body."""

from phjax.tail.eigenvalue import eigenvalue_path
from phjax.tail.estimators import lognormal, pareto, weibull
from phjax.tail.order_statistics import hill, mean_excess, rank_size
from phjax.tail.peaks import gpd
from phjax.tail.powerlaw import power_law

__all__ = [
    "eigenvalue_path",
    "gpd",
    "hill",
    "lognormal",
    "mean_excess",
    "pareto",
    "power_law",
    "rank_size",
    "weibull",
]
