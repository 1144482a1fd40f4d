"""Replace a weighted sum over many points by a Gauss rule of their own measure, panel by panel."""

import numpy as np

NODES = 6  # for each panel: sums of polynomials up to degree 11 are kept exactly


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
        points, weights = points[~kept], weights[~kept]
    x = np.log(points - origin)
    crossings = np.searchsorted(points, breaks)
    crossings = crossings[(crossings > 0) & (crossings < points.size)]
    panels = max((budget - int(kept.sum())) // NODES - crossings.size, 4)

    # Panels are narrow where points are dense, since that is where a density can be sharp.
    ruler = np.cumsum(weights)
    ruler *= 0.4 / ruler[-1]
    ruler += (x - x[0]) * (0.6 / max(x[-1] - x[0], 1e-300))
    cuts = np.searchsorted(ruler, np.arange(1, panels) / panels)
    cuts = np.unique(np.concatenate([[0, points.size], cuts, crossings])).astype(int)
    for panel in map(slice, cuts[:-1], cuts[1:]):
        if x[panel].size <= NODES:
            parts.append((points[panel], weights[panel]))
        else:
            nodes, masses = _gauss_rule(x[panel], weights[panel])
            parts.append((np.clip(origin + np.exp(nodes), *points[panel][[0, -1]]), masses))
    nodes, masses = (np.concatenate(column) for column in zip(*parts, strict=True))
    order = np.argsort(nodes)
    return nodes[order], masses[order]


def _gauss_rule(x: np.ndarray, weights: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Nodes and positive weights by Lanczos, which stops early if the points form few clusters."""
    middle, half, total = (x[0] + x[-1]) / 2, max((x[-1] - x[0]) / 2, 1e-300), weights.sum()
    x = (x - middle) / half
    previous, vector = 0.0, np.sqrt(weights / total)
    diagonal, beside = [], [0.0]
    for _ in range(NODES):
        residual = x * vector - beside[-1] * previous
        diagonal.append(np.einsum("i,i", residual, vector))
        residual -= diagonal[-1] * vector
        beside.append(np.sqrt(np.einsum("i,i", residual, residual)))
        if beside[-1] < 1e-7:
            break
        previous, vector = vector, residual / beside[-1]
    nodes, vectors = np.linalg.eigh(np.diag(diagonal) + np.diag(beside[1:-1], -1))
    return middle + half * nodes, total * vectors[0] ** 2
