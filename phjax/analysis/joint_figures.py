"""A joint law's figures as arrays, with their intervals: risk measures, dependence and layers."""

import itertools

import jax
import jax.flatten_util
import jax.numpy as jnp
import numpy as np
from jax import Array

from phjax._runtime import progress
from phjax.distributions.joint import JointPH
from phjax.distributions.joint_tables import limiting_dependence, rank_correlations
from phjax.inference.draws import over_laws, taken
from phjax.inference.headline import measures
from phjax.model.joint import LEVEL, chances_of_joint_extremes
from phjax.results.observed import ObservedFit
from phjax.results.posterior import Posterior
from phjax.risk.expenses import shared_expenses
from phjax.risk.measures import layer_cost

_DRAWS = 240  # of a posterior: each needs a table of the total
_BATCH = 12  # draws worked out at once


def _figures(law: JointPH, levels: Array, limits: Array, attachments: Array) -> dict[str, Array]:
    """Correlations and chances are given as odds, so that their intervals stay in range."""
    count = len(law.chains)
    laws = [*(law.marginal(j) for j in range(count)), law.total()]
    # One call for each law finds every quantile, so that its search is compiled once.
    risk = jnp.stack([measures(one, jnp.append(levels, LEVEL)) for one in laws])
    extremes = chances_of_joint_extremes(law, risk[:count, 1 + levels.size])
    dependence = [
        jnp.append(
            (1 + rank_correlations(law, pair)) / 2,
            jnp.stack([chance, limiting_dependence(law, pair)]),
        )
        for pair, chance in zip(itertools.combinations(range(count), 2), extremes, strict=True)
    ]
    figures = {
        "risk": jnp.delete(risk, np.array([1 + levels.size, 2 + 2 * levels.size]), 1),
        "odds": (chances := jnp.stack(dependence)) / (1 - chances),
    }
    if limits.size:
        alone, included = (layer_cost(one, attachments, limits) for one in (laws[0], laws[-1]))
        pro_rata = alone + shared_expenses(law, attachments, limits)
        figures["layers"] = jnp.stack([alone, included, pro_rata], 1)
    return figures


def _flat_figures(law: JointPH, *arguments: Array) -> Array:
    return jax.flatten_util.ravel_pytree(_figures(law, *arguments))[0]


def with_intervals(
    fit: ObservedFit, posterior: Posterior | None, levels: np.ndarray, layers: np.ndarray
) -> dict[str, np.ndarray]:
    """Each figure's estimate, lower end and upper end, along a new last axis.

    "risk" has a row for each margin and then the total, of the tail index, the VaRs and the TVaRs.
    "dependence" has a row for each pair, of τ, ρ, the chance of joint extremes and its limit.
    "layers" has a row for each layer: for the loss alone, with expenses included, and pro rata.
    """
    progress("Working out the total and the dependence")
    arguments = levels, *layers.T
    if posterior is None:
        flat = np.array(fit._bounds(_flat_figures, 0.95, "delta", arguments=arguments))
    else:
        draws = posterior._gathered(
            lambda part, at: over_laws(
                _flat_figures, taken(part.laws, at), *arguments, size=_BATCH
            ),
            _DRAWS,
        )
        flat = np.quantile(draws, [0.5, 0.025, 0.975], (0, 1), method="inverted_cdf")
    count = len(fit.distribution.chains)
    shapes = {
        "layers": (len(layers), 3),
        "odds": (count * (count - 1) // 2, 4),
        "risk": (count + 1, 1 + 2 * levels.size),
    }
    parts = np.split(flat.T, np.cumsum([np.prod(shape) for shape in shapes.values()])[:-1])
    figures = {name: x.reshape(*shapes[name], 3) for name, x in zip(shapes, parts, strict=True)}
    if posterior is None:  # the normal approximation cannot see a mean become infinite
        may_diverge = figures["risk"][:, 0, 1] <= 1
        figures["risk"][may_diverge, 1 + levels.size :, 2] = np.inf
        unbounded = np.outer(np.isinf(layers[:, 0]), may_diverge[[0, -1, -1]])
        figures["layers"][unbounded, 2] = np.inf
    dependence = 1 - 1 / (1 + figures.pop("odds"))
    dependence[:, :2] = 2 * dependence[:, :2] - 1  # correlations run from −1
    return figures | {"dependence": dependence}
