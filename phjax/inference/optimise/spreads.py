"""How far pooled groups differ: the spread that is likeliest once their offsets are integrated out.

The integral is Laplace's, and the spread keeps its half-normal prior, so it is never 0.
"""

from collections.abc import Callable

import numpy as np

from phjax.inference.optimise.objective import Evaluation
from phjax.models.core.space import Position, spreads_at

_STEP = 1e-5


def effective_counts(evaluate: Callable[[Position], Evaluation], point: Position) -> np.ndarray:
    """For each parameter that varies, how many of the groups' offsets the data decide.

    Given the common parameters, groups are independent. So moving all at once shows each curvature.
    """
    places = point.indices("offsets").reshape(point.entries["offsets"].shape)

    def gradient(row: np.ndarray, step: float) -> np.ndarray:
        theta = point.theta + step * np.isin(np.arange(point.theta.size), row)
        return np.asarray(evaluate(Position(point.space, theta)).gradient)[places]

    slopes = [(gradient(row, -_STEP) - gradient(row, _STEP)) / (2 * _STEP) for row in places]
    variances = np.linalg.pinv(np.nan_to_num(np.transpose(slopes))).diagonal(0, 1, 2)
    shares = np.clip(1 - variances / spreads_at(point) ** 2, 0, 1)
    return shares.mean(0) * (len(shares) - 1)  # the common centre takes one


def likelier_spreads(point: Position, counts: np.ndarray, scales: np.ndarray) -> np.ndarray:
    """A step of Fellner and Schall's iteration, which stops where their log posterior is flat."""
    spreads = spreads_at(point)
    pull = 1 + np.sum(point.entries["offsets"] ** 2, 1) / spreads**2
    return spreads * np.sqrt(pull / (counts + (spreads / scales) ** 2))
