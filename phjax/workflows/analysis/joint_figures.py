"""A joint law's figures as arrays: the estimate, lower end and upper end, along a last axis."""

import itertools
import operator
from collections.abc import Callable

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from phjax.distributions.clocks import IdentityClock
from phjax.distributions.core.compiled import quick_first
from phjax.distributions.joint.shared_start import LEVEL, JointPH
from phjax.distributions.joint.tables import limiting_dependence, rank_correlations
from phjax.results.fit import Fit
from phjax.results.posterior import Posterior
from phjax.risk.measures import layer_cost
from phjax.risk.measures.expenses import shared_expenses
from phjax.runtime.programs import brief_jit
from phjax.runtime.threads import progress

_DRAWS = 240  # of a posterior: each needs tables


def _ends(
    source: Fit | Posterior, function: Callable[..., Array], *arguments: np.ndarray
) -> np.ndarray:
    ends = source._estimate(function, *arguments, draws=_DRAWS)
    return np.moveaxis(np.array([ends.value, ends.lower, ends.upper]), 0, -1)


def _odds_of_dependence(law: JointPH) -> Array:
    """Correlations and chances are given as odds, so that their intervals stay in range.

    None of them turns on the clocks. Without those all pairs have one form, which compiles once.
    """
    zeros = [jnp.zeros(law.phases) if x is None else x for x in law.zeros]
    stacked = jax.tree.map(lambda *x: jnp.stack(x), *zip(law.chains, zeros, strict=True))

    def of_margins(*places: Array) -> JointPH:
        picked = (jax.tree.map(operator.itemgetter(j), stacked) for j in places)
        chains, zeros = zip(*picked, strict=True)
        clocks = tuple(IdentityClock() for _ in places)
        return law._replaced(chains=chains, clocks=clocks, zeros=zeros)

    places = jnp.arange(len(zeros))
    var = jax.vmap(lambda j: of_margins(j).marginal(0)._quantile(jnp.array(LEVEL)))(places)

    def of_pair(pair: Array) -> Array:
        two = of_margins(*pair)
        correlations = (1 + rank_correlations(two, (0, 1))) / 2
        extremes = two._chances_of_extremes(var[pair]), limiting_dependence(two, (0, 1))
        return jnp.hstack([correlations, *extremes])

    chances = jax.lax.map(of_pair, np.array(list(itertools.combinations(range(len(zeros)), 2))))
    return chances / (1 - chances)


def dependence(source: Fit | Posterior) -> np.ndarray:
    """A row for each pair, of τ, ρ, the chance of joint extremes and its limit."""
    progress("Working out the dependence")
    chances = 1 - 1 / (1 + _ends(source, _odds_of_dependence))
    chances[:, :2] = 2 * chances[:, :2] - 1  # correlations run from −1
    return chances


@brief_jit
def _contributions(law: JointPH, level: float) -> Array:
    return law.tvar_contributions(level)


def shares_of_tvar(law: JointPH, level: float) -> list[float | None]:
    """Each margin's share of the total's TVaR; None if that is infinite."""
    parts = np.asarray(quick_first(_contributions, law, np.asarray(level)))
    return (parts / parts.sum()).tolist() if np.isfinite(parts).all() else [None] * parts.size


def _measures(law: JointPH, levels: Array, limits: Array, attachments: Array) -> Array:
    laws = [*(law.marginal(j) for j in range(len(law.chains))), law.total()]
    costs = [layer_cost(one, attachments, limits) if limits.size else limits for one in laws]
    return jnp.hstack([jnp.stack([one._measures(levels) for one in laws]), jnp.stack(costs)])


def amounts(source: Fit | Posterior, levels: np.ndarray, layers: np.ndarray) -> np.ndarray:
    """A row for each margin and then the total: the tail index, VaRs, TVaRs and layers' costs."""
    progress("Working out the margins and the total")
    ends = _ends(source, _measures, levels, *layers.T)
    if isinstance(source, Fit):  # the normal approximation cannot see a mean become infinite
        is_mean = np.append(np.arange(1 + 2 * levels.size) > levels.size, np.isinf(layers[:, 0]))
        ends[np.outer(ends[:, 0, 1] <= 1, is_mean), 2] = np.inf
    return ends


def _with_shared_expenses(law: JointPH, limits: Array, attachments: Array) -> Array:
    alone = layer_cost(law.marginal(0), attachments, limits)
    shared = shared_expenses(law, attachments, limits)
    factor = 1 + jnp.where((alone > 0) & jnp.isfinite(alone), shared / alone, 0.0)
    return jnp.stack([alone + shared, factor, shared])


def pro_rata(source: Fit | Posterior, layers: np.ndarray, alone: np.ndarray | None) -> np.ndarray:
    """Each layer's cost on the first margin, with the same share of the others on top.

    If the cost `alone` is given, the joint law says only by what factor the others raise it.
    """
    whole, factor, shared = _ends(source, _with_shared_expenses, *layers.T)
    if alone is None:
        return whole
    # Where the law's own cost is infinite it has no such factor, and the others' cost is added.
    return np.where(np.isinf(whole[:, :1]), alone + shared, alone * np.where(alone > 0, factor, 1))
