"""All the views of the tail that the default answer weighs."""

from collections.abc import Iterable, Sequence

import numpy as np

from phjax.models.flexible_tail.prior import LUMPY_TAILS, FlexibleTail
from phjax.models.flexible_tail.smooth import SMOOTH_TAILS, SmoothTail

TailView = FlexibleTail | SmoothTail
TAILS: tuple[TailView, ...] = (*LUMPY_TAILS, *SMOOTH_TAILS)
_TEMPERING = 0.75  # the power of the marginal likelihood by which they are weighted
# The share of their prior weight that smooth views have, by the number of claims. A few hundred
# real claims look smooth only because they are too few to show their lumps.
_CLAIMS = 300, 1000
_SMOOTH_SAY = 0.1, 1.0


def view_weights(views: Sequence[TailView], log_evidences: np.ndarray, n: float) -> np.ndarray:
    """The weight of each view among them, from its log marginal likelihood on n claims."""
    odds = np.exp(_TEMPERING * (log_evidences - log_evidences.max()))
    say = np.interp(np.log(n), np.log(_CLAIMS), _SMOOTH_SAY)
    weights = [view.weight * (say if isinstance(view, SmoothTail) else 1) for view in views] * odds
    return weights / weights.sum()


def settled_share(views: Iterable[tuple[object, float]]) -> float | None:
    """Of the weight on views of the tail, the share on those that settle; None if there is none."""
    tails = [(view, weight) for view, weight in views if isinstance(view, TailView) and weight]
    if not tails:
        return None
    settles = [isinstance(view, SmoothTail) and view.settles for view, _ in tails]
    return float(np.average(settles, weights=[weight for _, weight in tails]))
