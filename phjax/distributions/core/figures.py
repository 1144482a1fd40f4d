"""Where the figures that every summary gives are read: at which levels, and at which amounts."""

import numpy as np

LEVELS = (0.99, 0.995)  # of VaR and TVaR
GRID = 16  # amounts at which the survival function is read
# In log amount: where a slope is read, and over what distance.
_ABOVE = 1e-6
_SPAN = 1e-4


def around(amount: float) -> np.ndarray:
    """Amounts whose first two give the slope of log survival just above this one."""
    return np.resize(amount * np.exp([_ABOVE, _ABOVE + _SPAN]), GRID)


def local_index(log_sf: np.ndarray) -> np.ndarray:
    """y·hazard(y), from the log survival at `around(y)`."""
    with np.errstate(invalid="ignore"):
        slope = (log_sf[..., 0] - log_sf[..., 1]) / _SPAN
    return np.where(np.isneginf(log_sf[..., 0]), np.inf, slope)
