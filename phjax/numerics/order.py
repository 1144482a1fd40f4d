"""Quantiles of values that are in order already, on the host or traced."""

import numpy as np
from numpy.typing import ArrayLike

from phjax.numerics.tracing import Leaf, Values, namespace


def quantiles(ordered: Values, levels: ArrayLike) -> Leaf:
    """As `numpy.quantile`, with no sorting."""
    places = (ordered.size - 1) * np.asarray(levels, float)
    below = np.minimum(places.astype(int), ordered.size - 2)
    share = places - below
    low, high = ordered[below], ordered[below + 1]
    gap = high - low
    return namespace(ordered).where(share < 0.5, low + gap * share, high - gap * (1 - share))
