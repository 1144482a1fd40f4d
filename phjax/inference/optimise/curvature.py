"""Second derivatives by differences of a gradient, and the scales that they give."""

from collections.abc import Callable

import numpy as np

_STEP = 1e-5


def information(
    gradient: Callable[[np.ndarray], np.ndarray], x: np.ndarray, free: np.ndarray
) -> np.ndarray:
    """Minus the Hessian among the free coordinates."""
    steps = _STEP * np.eye(x.size)[free]
    rows = np.array([gradient(x - step) - gradient(x + step) for step in steps])[:, free]
    rows = rows / (2 * _STEP)
    return np.nan_to_num(rows + rows.T) / 2


def whitening(information: np.ndarray, free: np.ndarray, floor: float) -> np.ndarray:
    """L with L·Lᵀ the inverse information, whose eigenvalues are first raised to `floor`."""
    values, vectors = np.linalg.eigh(information)
    root = np.zeros((free.size, int(free.sum())))
    root[free] = vectors / np.sqrt(np.maximum(np.abs(values), floor))
    return root
