"""Losses as the tail estimators need them."""

import numpy as np

from phjax._errors import InputError
from phjax.data.claims import ClaimsLike, as_claims


def descending(y: ClaimsLike, method: str, least: int = 5) -> np.ndarray:
    """The positive losses, largest first, for a method that needs a plain sample."""
    claims = as_claims(y)._one_row_each()
    below = claims.truncated_below
    varied = claims.truncated_above is not None or (below is not None and np.ptp(below) > 0)
    if varied or not claims.exact.all():
        raise InputError(
            f"{method} needs exact losses with at most one common truncation point. For censored "
            "or truncated claims use hill, gpd or phjax.fit."
        )
    losses = np.sort(claims.losses[claims.losses > 0])[::-1]
    if losses.size < least or losses[0] == losses[-1]:
        raise InputError(f"{method} needs {least} or more positive losses, not all equal.")
    return losses
