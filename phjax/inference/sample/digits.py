"""Quick draws of piecewise Pareto laws, cut to the digits that mean something.

A draw has some sixty numbers, and all but the first few digits of each are noise. Noise cannot be
compressed, so it would be most of a saved file. It is dropped as the draws are made, and not as
they are saved, so that a loaded result gives the very figures of the original.
"""

import jax
import numpy as np

from phjax.distributions.classical.piecewise import PiecewisePareto
from phjax.distributions.combinators.mixture import WithAtoms
from phjax.distributions.core.base import Distribution
from phjax.distributions.core.ranges import assemble

_STEPS = 16  # at least, between a number's quartiles; rounding then adds under 0.1% to its variance
_BITS = 7, 40  # the fewest and the most that a mantissa keeps
_MORE_FOR_THE_LIMIT = 8  # bits, since the last index is itself reported
_MORE_FOR_KNOTS = 12  # bits, since an amount's rounding changes with the currency


def shortened(draws: np.ndarray, more_bits: np.ndarray | int = 0) -> np.ndarray:
    """Draws of some positive numbers, which lie along the last axis, rounded by their own spreads.

    Each moves to the middle of a cell whose ends are short binary fractions. So none crosses a
    whole number, such as an index of 1. A number with no spread stays as it is, as do 0 and inf.
    """
    rows = draws.reshape(-1, draws.shape[-1])
    lower, upper = np.quantile(rows, [0.25, 0.75], axis=0, method="inverted_cdf")
    with np.errstate(divide="ignore", invalid="ignore"):
        bits = np.ceil(np.log2(2 * _STEPS / np.log(upper / lower))) + more_bits
    varies = (bits <= _BITS[1]) & (lower > 0) & (upper < np.inf)
    cells = 2.0 ** np.where(varies, bits, 0).clip(_BITS[0])
    mantissas, exponents = np.frexp(draws)
    middles = np.ldexp((np.floor(mantissas * cells) + 0.5) / cells, exponents)
    return np.where(varies & (draws > 0), middles, draws)


def shortened_laws(laws: Distribution) -> Distribution:
    """Stacked piecewise Pareto laws, with or without atoms, whose numbers are `shortened`."""
    if isinstance(laws, WithAtoms):
        masses = np.asarray(laws.masses)
        rounded = shortened(masses)
        # What the atoms leave is the rest's weight, which may be far smaller than a mass's cell.
        rest = 1 - masses.sum(-1, keepdims=True)
        moved = np.abs((rounded - masses).sum(-1, keepdims=True))
        masses = np.where(_STEPS * moved <= rest.clip(max=rest.std()), rounded, masses)
        return assemble(WithAtoms, law=shortened_laws(laws.law), points=laws.points, masses=masses)
    assert isinstance(laws, PiecewisePareto)
    knots, indices = jax.device_get((laws.knots, laws.indices))
    is_limit = np.arange(indices.shape[-1]) == indices.shape[-1] - 1
    return assemble(
        PiecewisePareto,
        knots=np.maximum.accumulate(shortened(knots, _MORE_FOR_KNOTS), -1),
        indices=shortened(indices, _MORE_FOR_THE_LIMIT * is_limit),
    )
