"""Replace a weighted sum over many points by a Gauss rule of their own measure, panel by panel."""

from collections.abc import Iterator

import numpy as np

from phjax.numerics.logspace import TINY

NODES = 6  # for each panel: sums of polynomials up to degree 11 are kept exactly
_MIN_PANELS = 4
# Panels are equal steps in a blend of cumulative weight and of log distance, with these shares.
_BY_WEIGHT = 0.4
_BY_DISTANCE = 0.6
_AT_ONCE = 8192  # points, which stay in the processor's cache
_BREAKDOWN = 1e-7  # a Lanczos residual this small means that a row has no more clusters


def merge(points: np.ndarray, weights: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The distinct points, in order, with their total weights."""
    if weights.size and (weights == weights[0]).all():
        distinct, counts = np.unique(points, return_counts=True)
        return distinct, counts * weights[0]
    distinct, which = np.unique(points, return_inverse=True)
    return distinct, np.bincount(which, weights, distinct.size)


def compress(
    points: np.ndarray, weights: np.ndarray, budget: int, origin: float, breaks: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """About `budget` nodes, whose sum matches for smooth functions of log(point − origin).

    The points are distinct and sorted, and their weights positive. No panel crosses one of the
    `breaks`; points on a break, or not above the origin, stay as they are.
    """
    if points.size <= budget:
        return points, weights
    kept = (points <= origin) | np.isin(points, breaks)
    parts = [(points[kept], weights[kept])]
    if parts[0][0].size:
        points = points[~kept]
        weights = weights[~kept]
    x = np.log(points - origin)
    crossings = np.searchsorted(points, breaks)
    crossings = crossings[(crossings > 0) & (crossings < points.size)]
    panels = max((budget - int(kept.sum())) // NODES - crossings.size, _MIN_PANELS)

    # Panels are narrow where points are dense, since that is where a density can be sharp.
    blend = np.cumsum(weights)
    blend *= _BY_WEIGHT / blend[-1]
    blend += (x - x[0]) * (_BY_DISTANCE / max(x[-1] - x[0], TINY))
    cuts = np.searchsorted(blend, np.arange(1, panels) / panels)
    cuts = np.unique(np.concatenate([[0, points.size], cuts, crossings])).astype(int)
    sizes = np.diff(cuts)
    is_few = np.repeat(sizes <= NODES, sizes)
    parts.append((points[is_few], weights[is_few]))
    for group in _groups(sizes):
        begins, ends = cuts[group], cuts[group + 1]
        rows = begins[:, None] + np.arange(sizes[group].max())
        is_inside = rows < ends[:, None]
        rows = np.minimum(rows, ends[:, None] - 1)
        nodes, masses = gauss_rules(x[rows], NODES, weights[rows] * is_inside)
        nodes = np.clip(origin + np.exp(nodes), points[begins, None], points[ends - 1, None])
        parts.append((nodes[masses > 0], masses[masses > 0]))
    nodes, masses = (np.concatenate(column) for column in zip(*parts, strict=True))
    order = np.argsort(nodes)
    return nodes[order], masses[order]


def _groups(sizes: np.ndarray) -> Iterator[np.ndarray]:
    """The panels that need a rule, in groups that are padded to one length and worked at once."""
    panels = np.argsort(-sizes, kind="stable")[: np.count_nonzero(sizes > NODES)]
    while panels.size:
        group, panels = np.split(panels, [max(_AT_ONCE // sizes[panels[0]], 1)])
        yield group


def gauss_rules(
    x: np.ndarray, count: int, weights: np.ndarray | float = 1.0
) -> tuple[np.ndarray, np.ndarray]:
    """Nodes and weights for each sorted row of x, by Lanczos.

    Where a row has fewer clusters of points than `count`, the spare nodes get no weight.
    """
    weights = np.broadcast_to(weights, x.shape)
    middle = (x[:, :1] + x[:, -1:]) / 2
    half = np.abs(x[:, -1:] - x[:, :1]) / 2 + TINY
    x = (x - middle) / half
    total = weights.sum(1, keepdims=True)
    previous = 0.0
    vector = np.sqrt(weights / total)
    jacobi = np.zeros((len(x), count + 1, count))
    off_diagonal = np.zeros((len(x), 1))
    for i in range(count):
        residual = x * vector - off_diagonal * previous
        jacobi[:, i, i] = np.einsum("ri,ri->r", residual, vector)
        residual -= jacobi[:, i, i, None] * vector
        off_diagonal = np.sqrt(np.einsum("ri,ri->r", residual, residual))[:, None]
        off_diagonal = np.where(off_diagonal > _BREAKDOWN, off_diagonal, 0.0)
        jacobi[:, i + 1, i] = off_diagonal[:, 0]
        previous = vector
        vector = residual / np.where(off_diagonal > 0, off_diagonal, np.inf)
    nodes, vectors = np.linalg.eigh(jacobi[:, :count])
    return middle + half * nodes.clip(-1, 1), total * vectors[:, 0] ** 2
