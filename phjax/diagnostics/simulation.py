"""New claims from a law, recorded as the real ones were."""

import numpy as np

from phjax._numerics.logspace import HUGE
from phjax.data.claims import Claims
from phjax.data.empirical import drawn_limits
from phjax.diagnostics.residuals import window
from phjax.distributions.base import Distribution


def replicate(law: Distribution, claims: Claims, rng: np.random.Generator) -> Claims:
    """One draw for each row, inside that row's window, then censored or binned like the claims."""
    top, bottom = window(law, claims)
    tail = bottom + (top - bottom) * (1 - rng.random(len(claims)))
    y = np.asarray(law.quantile(np.clip(1 - tail, 1e-16, 1 - 1e-16)))
    y = np.clip(y, 0 if claims.truncated_below is None else claims.truncated_below, HUGE)
    y = y if claims.truncated_above is None else np.minimum(y, claims.truncated_above)
    limits = drawn_limits(claims, rng)
    censored, y, upper = y > limits, np.minimum(y, limits), None
    if claims.upper is not None:
        binned = ~np.isnan(claims.upper)
        edges = np.unique([0.0, *claims.losses[binned], *claims.upper[binned], np.inf])
        binned &= ~censored
        cell = np.searchsorted(edges, y).clip(1)
        y, upper = np.where(binned, edges[cell - 1], y), np.where(binned, edges[cell], np.nan)
    return claims.replace(losses=y, censored=censored, upper=upper)
