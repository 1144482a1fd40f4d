"""The figures that every summary gives, as one compiled function of a law."""

from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array

from phjax.distributions.base import Distribution
from phjax.inference.draws import over_draws
from phjax.risk.measures import tail_mean

LEVELS = (0.99, 0.995)
GRID = 16  # amounts at which the survival function is read
_ABOVE, _SPAN = 1e-6, 1e-4  # in log amount: where a slope is read, and over what distance


def measures(law: Distribution, levels: Array) -> Array:
    """The tail index, then VaR at each level, then TVaR at each."""
    var = law.quantile(levels)
    return jnp.concatenate([law.tail_index()[None], var, tail_mean(law, levels, var)])


def figures(law: Distribution, levels: Array, amounts: Array) -> dict[str, Any]:
    """The tail index, VaR and TVaR at the levels, and the log survival at the amounts."""
    index, var, tvar = jnp.split(measures(law, levels), [1, 1 + levels.size])
    return {"tail_index": index[0], "VaR": var, "TVaR": tvar, "log_sf": law.log_sf(amounts)}


def around(amount: float) -> np.ndarray:
    """Amounts whose first two give the slope of log survival just above this one."""
    return np.resize(amount * np.exp([_ABOVE, _ABOVE + _SPAN]), GRID)


def local_index(log_sf: np.ndarray) -> np.ndarray:
    """y·hazard(y), from the log survival at `around(y)`."""
    with np.errstate(invalid="ignore"):
        slope = (log_sf[..., 0] - log_sf[..., 1]) / _SPAN
    return np.where(np.isneginf(log_sf[..., 0]), np.inf, slope)


def of_draws(laws: Any, largest: float) -> dict[str, np.ndarray]:
    """The standard figures of laws stacked as (chains, draws)."""
    values = over_draws(figures, laws, np.array(LEVELS), around(largest))
    values["local_tail_index"] = local_index(values.pop("log_sf"))
    return values
