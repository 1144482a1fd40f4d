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
_NEXT_FEW = 8  # gaps between claims, whose sum one more gap passes one time in 2^8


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


def could_start_at(claims: Claims, amount: float) -> bool:
    """Whether chance explains any gap from an amount up to the smallest loss.

    It does if the gap is no wider, in log scale, than the stretch that holds the next few claims.
    """
    lowest = np.sort(claims.losses[claims.weights > 0])[: _NEXT_FEW + 1]
    return bool(lowest[0] ** 2 <= amount * lowest[-1])


def doubts_about(claims: Claims, amount: float) -> list[Notice]:
    """A warning if a modelling threshold lies well below where the claims seem to be cut off."""
    start = reporting_threshold(claims)
    if not start or could_start_at(claims, amount):
        return []
    text = (
        f"The smallest loss, {amount_in_full(start)}, looks like a reporting threshold, but the "
        f"claims are taken as complete from {amount_in_full(amount)} up. If smaller ones were not "
        "listed, raise --above."
    )
    return [Notice("assumed-threshold", text)]
