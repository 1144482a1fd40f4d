"""A hyperexponential law that matches a survival function at chosen amounts."""

import numpy as np

from phjax._checks import checked_size
from phjax._errors import InputError
from phjax.distributions.core.base import Distribution, checked_law
from phjax.distributions.core.batching import check_single
from phjax.distributions.matrix.constructors import hyperexponential


def feldmann_whitt(d: Distribution, phases: int, lower: float, upper: float) -> Distribution:
    """Approximate a law by a hyperexponential `PhaseType`, with Feldmann and Whitt's recursion.

    From the tail inwards, each phase matches what is left of the survival function at two points.

    Args:
        d: A law whose density is completely monotone, such as a Lomax law.
        phases: The number of exponential components, up to 100.
        lower: The smallest amount at which the two must be close; above 0.
        upper: The largest such amount.
    """
    law = checked_law("d", d)
    phases = checked_size("phases", phases, 100)
    check_single(law, "feldmann_whitt")
    if not 0 < lower < upper < np.inf:
        raise InputError(
            "Give amounts with 0 < lower < upper, between which the law must be close."
        )
    points = np.geomspace(upper, lower, phases)
    ratio = min(2.0, (upper / lower) ** (0.5 / phases))
    pairs = points[:, None] * np.array([1, ratio])
    left = np.array(law.sf(pairs))
    weights = np.zeros(phases)
    rates = np.zeros(phases)
    with np.errstate(all="ignore"):
        for i in range(phases):
            if i < phases - 1:
                rates[i] = np.log(left[i, 0] / left[i, 1]) / (pairs[i, 1] - pairs[i, 0])
                weights[i] = left[i, 0] * np.exp(rates[i] * points[i])
            else:
                weights[i] = 1 - weights.sum()
                rates[i] = np.log(weights[i] / left[i, 0]) / points[i]
            left -= weights[i] * np.exp(-rates[i] * pairs)
    if not ((weights > 0) & (rates > 0)).all():
        raise InputError(
            "The recursion broke down. The density must be completely monotone, as a "
            "Lomax's is; if it is, use fewer phases or a wider range."
        )
    return hyperexponential(weights, rates)
