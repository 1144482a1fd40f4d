"""How far the tails of risks differ, as a prior for one feature's effect on the log index.

It is shaped as the shared tail's prior is: a level, a thinning, a wander and lumps. The claims then
choose its deviation. The constants were set on the files that benchmarks/portfolios.py names as
tuned on, and benchmarks/segments.py tests them on others.
"""

import numpy as np

from phjax.models.flexible_tail.features import Features

_BODY_NODES = 0.02, 0.12, 0.35
_MEDIAN = 0.7  # its depth
_GAP = 0.4  # between the nodes of the tail, up to the pivot; past it, they spread out
_PIVOT = 3.0  # the depth at which the thinning adds nothing
_MOST_EFFECTS = 1200  # over all the features, past which each has fewer nodes
_FEWEST_NODES = 6
MOST_FEATURES = _MOST_EFFECTS // _FEWEST_NODES
# Deviations, as multiples of the feature's own.
_LEVEL = 0.4
_THINNING = 0.5
_WANDER = 1.25  # at depth 4
_MEMORY = 1.5  # the depth over which the wander's correlation falls by e
_BEND = 0.5  # of a bend in a number's effect, against its slope or a level


def nodes_for(features: Features, deepest: float) -> tuple[float, ...]:
    """The depths between which an effect is a straight line."""
    nodes = [*_BODY_NODES, _MEDIAN]
    while nodes[-1] < deepest:
        nodes.append(nodes[-1] + _GAP * max(1.0, nodes[-1] / _PIVOT))
    count = min(_MOST_EFFECTS // len(features.means), len(nodes))
    return tuple(
        np.interp(np.linspace(0, len(nodes) - 1, count), range(len(nodes)), nodes).tolist()
    )


def effect_root(nodes: tuple[float, ...]) -> np.ndarray:
    """A root of the covariance of an effect at these depths, if its deviation is 1."""
    depths = np.clip(nodes, _MEDIAN, None)
    trend = _THINNING * np.log(depths / _PIVOT)
    wander = _WANDER * np.sqrt(depths / 4)
    return np.linalg.cholesky(
        _LEVEL**2
        + np.outer(trend, trend)
        + np.outer(wander, wander) * np.exp(-np.abs(depths - depths[:, None]) / _MEMORY)
        + np.diag(depths.clip(1) ** -2.0)
    )


def relative_deviations(features: Features) -> np.ndarray:
    """What each feature's deviation is expected to be, against that of a level."""
    return np.array([_BEND if kind == "bend" else 1.0 for kind in features.kinds])
