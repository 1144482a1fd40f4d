"""What real tails are like, as a prior for the pieces of a piecewise Pareto law.

A law of the whole range takes its tail from its form, and its form from the many small claims. Here
the upper half of the claims speaks for itself. At depth h = −log P(Y > y), the log of the local
tail index is

    level + thinning · log(h / 5) + wander(h) + lumps(h).

The wander is smooth, and grows with depth. The lumps, which round amounts and tariffs make, are
independent from piece to piece, and fade with depth. The limiting index has the trend, and the
mean wander over the last few dozen claims and beyond. Below the median, each piece is free.

benchmarks/tail_prior.py measures how much these constants owe to the files that they were set on.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from phjax.models.flexible_tail.pieces import PIECES, Pieces

Normal = tuple[np.ndarray, np.ndarray]  # a mean and a covariance

_LUMPINESS = (2.0, 0.5, 0.1)  # the claims choose among these by their marginal likelihood
ANCHOR = 5.0  # the depth at which the level is the log index: about the 1-in-150 loss
_EARLY_ANCHOR = 1.5  # the same for a tail that ends, whose index far out could be anything
_MEMORY = 1.5  # the depth over which the wander's correlation falls by e
_LIMIT_WINDOW = 6.0  # the depth over which the wander is averaged, for the limiting index
_LIMIT_SPREAD = 0.1  # of the log of that index, besides
_FREE_SPREAD = 1.0  # of a piece of the body or an atom, around its first guess


def learning_rate(n: float) -> float:
    """The power of the likelihood of n claims. A prior's faults show more as n grows."""
    return float(np.interp(np.log(n), np.log([1000, 5000]), [0.9, 0.8]))


def middles(pieces: Pieces) -> np.ndarray:
    """The depth in the middle of each piece of the tail, and last that where the limit begins."""
    return np.append((pieces.depths[1:] + pieces.depths[:-1]) / 2, pieces.depths[-1])


def lumps(depths: np.ndarray, lumpiness: float) -> np.ndarray:
    """The deviation of each piece's lump. It is `lumpiness` for a piece of depth 0.2 at depth 2."""
    return lumpiness * 2 / depths * np.sqrt(0.2 / np.gradient(depths).clip(0.05))


def with_free_body(pieces: Pieces, tail_mean: np.ndarray, tail_covariance: np.ndarray) -> Normal:
    """A prior of the tail's log indices, with those of the body and the atoms' log odds added."""
    mean = pieces.rough.copy()
    covariance = _FREE_SPREAD**2 * np.eye(mean.size)
    tail = slice(PIECES - tail_mean.size, PIECES)
    mean[tail] = tail_mean
    covariance[tail, tail] = tail_covariance
    return mean, covariance


@dataclass(frozen=True)
class FlexibleTail:
    """One view of the tail. `level` and `thinning` are the mean and deviation of a normal prior.

    Attributes:
        weight: Its weight among the views before the claims are seen.
        wander: The deviation of the wander at depth 4, in claims with no lumps.
        ends: Whether the trend is h − 1.5 in place of log(h / 5). The index then grows as it does
            near the end of a bounded law, whose GPD shape is −thinning.
    """

    name: str
    weight: float
    level: tuple[float, float]
    thinning: tuple[float, float]
    wander: float
    ends: bool = False

    def priors(self, pieces: Pieces) -> Iterator[Normal]:
        """The prior of the log indices and the atoms' log odds, at each lumpiness in turn."""
        edges = pieces.depths
        depths = middles(pieces)
        trend = depths - _EARLY_ANCHOR if self.ends else np.log(depths / ANCHOR)
        last = np.append(np.diff(edges.clip(edges[-1] - _LIMIT_WINDOW)), 0.0)
        for lumpiness in _LUMPINESS:
            wander = np.hypot(self.wander, 0.2 * lumpiness) * np.sqrt(depths / 4)
            noise = np.append(lumps(depths, lumpiness)[:-1], _LIMIT_SPREAD)
            loadings = np.diag(wander)
            loadings[-1] = wander * last / last.sum()
            covariance = (
                self.level[1] ** 2
                + self.thinning[1] ** 2 * np.outer(trend, trend)
                + loadings @ np.exp(-np.abs(depths - depths[:, None]) / _MEMORY) @ loadings.T
                + np.diag(noise**2)
            )
            yield with_free_body(pieces, self.level[0] + self.thinning[0] * trend, covariance)


# A Pareto tail has a thinning of 0, a lognormal one of about 0.6, and a Weibull one of 1. The last
# three views are for tails that turn sharply, or that near a ceiling, as where sums insured bind.
LUMPY_TAILS = (
    FlexibleTail("flexible tail, thinning", 1.5, (1.1, 0.45), (0.85, 0.2), 0.14),
    FlexibleTail("flexible tail, steady", 2.0, (0.6, 0.22), (0.15, 0.25), 0.22),
    FlexibleTail("flexible tail, heavy", 1.5, (0.22, 0.3), (0.0, 0.17), 0.2),
    FlexibleTail("flexible tail, bending", 1.3, (0.7, 0.4), (0.3, 0.3), 0.6),
    FlexibleTail("flexible tail, ending", 0.5, (0.4, 1.0), (0.45, 0.3), 0.15, ends=True),
    FlexibleTail("flexible tail, erratic", 0.5, (2.5, 1.5), (1.5, 1.0), 1.0),
)
