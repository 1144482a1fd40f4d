"""Noticing that claims were recorded only above some amount."""

import numpy as np

from phjax._notice import Notice
from phjax._text import amount_in_full
from phjax.data.claims import Claims

_LEAST = 50  # claims; fewer cannot show a threshold
# The ratio of spans under which there is one: at so few claims, its rise with log n, and its cap.
_FIRST_BAR = 0.75
_BAR_SLOPE = 0.08
_HIGHEST_BAR = 1.1


def reporting_threshold(claims: Claims) -> float | None:
    """The smallest loss, if the claims begin there at full density instead of thinning out.

    In log scale, the lowest tenth of a Pareto sample spans 0.4 of what the next fifth does. That
    of a lognormal or gamma sample spans over 1, and more in a larger sample.
    """
    if claims.truncated_below is not None or claims.upper is not None or claims.n < _LEAST:
        return None
    used = claims.weights > 0
    weights = None if (claims.weights == 1).all() else claims.weights[used]
    losses = claims.losses if weights is None else claims.losses[used]
    low, tenth, third = np.quantile(losses, [0, 0.1, 0.3], weights=weights, method="inverted_cdf")
    bar = min(_FIRST_BAR + _BAR_SLOPE * np.log(claims.n / _LEAST), _HIGHEST_BAR)
    if low <= 0 or np.log(tenth / low) >= bar * np.log(third / tenth):
        return None
    return float(low)


def doubts_about(claims: Claims, amount: float) -> list[Notice]:
    """A warning if a modelling threshold lies well below where the claims seem to be cut off."""
    start = reporting_threshold(claims)
    # The empty stretch is wider, in log scale, than the one that holds the lowest tenth.
    if not start or start**2 <= amount * np.quantile(claims.losses[claims.weights > 0], 0.1):
        return []
    text = (
        f"The smallest loss, {amount_in_full(start)}, looks like a reporting threshold, but the "
        f"claims are taken as complete from {amount_in_full(amount)} up. If smaller ones were not "
        "listed, raise --above."
    )
    return [Notice("assumed-threshold", text)]
