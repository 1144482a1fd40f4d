"""The figures that every summary gives, for many draws of a law at once."""

import numpy as np

from phjax.distributions.core.figures import LEVELS, around, local_index
from phjax.distributions.core.law import Law, figures_of
from phjax.inference.stacked import over_draws


def with_local_index(figures: dict[str, np.ndarray]) -> dict[str, np.ndarray]:
    """The figures, with the slope of any log survival in its place."""
    if "log_sf" in figures:
        figures["local_tail_index"] = local_index(figures.pop("log_sf"))
    return figures


def of_draws(laws: Law, largest: float) -> dict[str, np.ndarray]:
    """The standard figures of laws stacked as (chains, draws)."""
    return with_local_index(over_draws(figures_of, laws, np.array(LEVELS), around(largest)))
