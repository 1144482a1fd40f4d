"""The figures that every summary gives, for many draws of a law at once."""

import numpy as np
from jax import Array

from phjax.distributions.classical.piecewise import PiecewisePareto
from phjax.distributions.combinators.mixture import WithAtoms
from phjax.distributions.core.figures import LEVELS, around, local_index
from phjax.distributions.core.law import Law, figures_of
from phjax.inference.stacked import by_chain, over_laws


def with_local_index(figures: dict[str, np.ndarray]) -> dict[str, np.ndarray]:
    """The figures, with the slope of any log survival in its place."""
    if "log_sf" in figures:
        figures["local_tail_index"] = local_index(figures.pop("log_sf"))
    return figures


def _at_own_levels(pair: tuple[Law, Array], amounts: Array) -> dict[str, Array]:
    return figures_of(*pair, amounts)


def _past_the_atoms(laws: WithAtoms, amounts: np.ndarray) -> dict[str, np.ndarray] | None:
    """The figures from the smooth part alone, whose program is far smaller; None if an atom counts.

    Above every atom, the survival is that part's times its weight.
    """
    weight = 1 - np.sum(np.asarray(laws.masses), -1, keepdims=True)
    last = np.max(np.asarray(laws.points))
    if not (weight.min() > 1 - min(LEVELS) and last < amounts.min()):
        return None
    levels = 1 - (1 - np.array(LEVELS)) / weight
    figures = over_laws(_at_own_levels, (laws.law, levels), amounts)
    if not last < figures["VaR"].min():
        return None
    return figures | {"log_sf": figures["log_sf"] + np.log(weight)}


def of_laws(laws: Law, largest: float) -> dict[str, np.ndarray]:
    """The standard figures of laws stacked along one axis."""
    amounts = around(largest)
    figures = None
    if isinstance(laws, WithAtoms) and isinstance(laws.law, PiecewisePareto):
        figures = _past_the_atoms(laws, amounts)
    return with_local_index(figures or over_laws(figures_of, laws, np.array(LEVELS), amounts))


def of_draws(laws: Law, largest: float) -> dict[str, np.ndarray]:
    """The standard figures of laws stacked as (chains, draws)."""
    return by_chain(lambda rows: of_laws(rows, largest), laws)
