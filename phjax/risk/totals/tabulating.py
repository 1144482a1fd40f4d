"""A law of amounts from a table of its survival function, or from weighted simulations."""

import jax.numpy as jnp
import numpy as np
from jax import Array

from phjax.distributions.classical.piecewise import PiecewisePareto
from phjax.distributions.combinators.mixture import WithAtoms
from phjax.distributions.core.base import Distribution
from phjax.distributions.core.ranges import assemble
from phjax.risk.measures.formulas import tail_mean
from phjax.runtime.programs import brief_jit

# Laws are padded to multiples of these, so as to share programs.
_KNOTS = 4096
_ATOMS = 64
_DEEPEST = 600.0  # −log of the least probability that is kept
_ENDS = 30.0  # the fall in log survival over the last piece of a law that ends
_LEAST_ATOM = 1e-13  # a smaller share of the mass above 0 may be dropped
_SAME_VALUE = 1e-10  # the relative gap within which simulated values are one


@brief_jit
def survival_of(law: Distribution, amount: float) -> Array:
    """P(Y > amount) under a tabulated law. Its `sf` would take far longer to compile."""
    return law._survival(jnp.asarray(amount, float)).clip(max=1.0)


@brief_jit
def quantiles_of(law: Distribution, levels: np.ndarray) -> Array:
    """Likewise its quantiles, at levels that have been checked."""
    return law._quantile(jnp.asarray(levels))


@brief_jit
def tail_means_of(law: Distribution, levels: np.ndarray) -> Array:
    """Likewise its TVaRs."""
    return tail_mean(law, jnp.asarray(levels), law._quantile(jnp.asarray(levels)))


def tabulated_law(
    amounts: np.ndarray,
    survival: np.ndarray,
    points: np.ndarray,
    masses: np.ndarray,
    tail_index: float,
) -> Distribution:
    """Atoms, a continuous part, and whatever probability is left at 0.

    Args:
        amounts, survival: From 0 up, the chance of a larger value that is no atom.
        points, masses: The atoms and their probabilities.
        tail_index: That of a power tail beyond the last amount; with inf there is none.
    """
    points, which = np.unique(np.append(points, 0.0), return_inverse=True)
    masses = np.bincount(which, np.append(masses, 0.0))
    size = _ATOMS * -(-(int(np.sum(masses[1:] > _LEAST_ATOM * masses[1:].sum())) + 1) // _ATOMS)
    kept = np.append(0, 1 + np.argsort(-masses[1:], kind="stable")[: size - 1])
    points, masses = (
        np.pad(x[kept], (0, size - kept.size)) for x in (points * (masses > 0), masses)
    )
    masses[0] = max(1 - max(survival[0], 0.0) - masses[1:].sum(), 0.0)
    smooth = _continuous(amounts, survival, tail_index)
    return assemble(WithAtoms, law=smooth, points=points, masses=masses)


def _continuous(amounts: np.ndarray, survival: np.ndarray, tail_index: float) -> Distribution:
    """The part with no atoms, as a piecewise Pareto law of `_KNOTS` knots."""
    if not (survival[0] > 0 and amounts[-1] > 0):  # it has no weight
        return assemble(PiecewisePareto, knots=np.ones(_KNOTS), indices=np.full(_KNOTS, np.inf))
    rising = np.append(True, np.diff(amounts) > 1e-12 * amounts[1:])
    amounts = amounts[rising]
    shares = np.minimum.accumulate(survival[rising] / survival[0])
    count = int(np.sum(shares > np.exp(-_DEEPEST)))
    depths = -np.log(shares[:count])
    if count < amounts.size:
        depths = np.append(depths, depths[-1] + _ENDS)
    # Log axes cannot reach 0, so the first piece is cut into many, on a straight line.
    near = np.geomspace(1e-9, 1, 40)[:-1]
    knots = np.append(near * amounts[1], amounts[1 : depths.size])
    depths = np.append(-np.log1p((near - near[0]) * np.expm1(-depths[1])), depths[1:])
    if knots.size > _KNOTS:  # then they are spread evenly over the probability and its log
        path = (
            20 * -np.expm1(-depths) + 4 * np.log1p(depths) + np.arange(knots.size) * 10 / knots.size
        )
        chosen = np.unique(np.searchsorted(path, np.linspace(0, path[-1], _KNOTS)))
        knots = knots[chosen]
        depths = depths[chosen]
    indices = np.diff(depths) / np.diff(np.log(knots))
    spare = _KNOTS - knots.size
    return assemble(
        PiecewisePareto,
        knots=np.pad(knots, (0, spare), "edge"),
        indices=np.concatenate([indices, np.zeros(spare), [tail_index]]),
    )


def simulated_law(values: np.ndarray, weights: np.ndarray, tail_index: float) -> Distribution:
    """The law of a weighted sample, in which a value that recurs is an atom."""
    order = np.argsort(values)
    values = values[order]
    weights = weights[order] / weights.sum()
    is_new = np.append(True, np.diff(values) > _SAME_VALUE * values[1:])
    groups = np.cumsum(is_new) - 1
    amounts = values[is_new]
    masses = np.bincount(groups, weights)
    repeated = masses * (np.bincount(groups) > 1)
    is_atom = (amounts == 0) | (repeated > np.sort(repeated)[-min(_ATOMS, repeated.size)])
    is_atom |= (repeated > 0) & (repeated.size <= _ATOMS)
    smooth = masses[~is_atom]
    survival = np.append(smooth.sum(), np.cumsum(smooth[::-1])[::-1] - smooth / 2)
    return tabulated_law(
        np.append(0.0, amounts[~is_atom]), survival, amounts[is_atom], masses[is_atom], tail_index
    )
