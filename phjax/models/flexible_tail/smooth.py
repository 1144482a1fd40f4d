"""Priors for a tail with no lumps and no wander, which settles to a power or never does.

At depth h = −log P(Y > y), the log of the local tail index is

    level + thinning · log(h / 5) + bend · log(1 − exp(−rate · h)) + small terms that fade likewise.

With no thinning the index has a limit, which the claims fix ever better. A bend of 1 is then a Burr
law's, and the other classical power tails are near one. A lognormal tail can be drawn so too, over
any range that claims cover. So one view, as smooth as the others, thins for ever: without it,
smoothness alone would pass for proof of a power tail.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from phjax.models.flexible_tail.pieces import Pieces
from phjax.models.flexible_tail.prior import ANCHOR, Normal, lumps, middles, with_free_body

_LUMPINESS = 0.01
_GONE = 50.0  # exp(−50) is lost in rounding
_RATE_SPREAD = 0.25  # of the log of the rate, to first order: about half the gap between two views
_FADING = 0.15  # the deviation of the terms in exp(−rate · h) and its square
# The mean and deviation of the step in the log index, from the last piece to the limit.
_SETTLED = 0.0, 0.01
_UNSETTLED = 0.7, 0.4


@dataclass(frozen=True)
class SmoothTail:
    """One smooth view. `level`, `thinning` and `bend` are the mean and deviation of a normal prior.

    Attributes:
        weight: Its weight among all the views before the claims are seen.
        rate: How fast the bend fades with depth. At inf, the upper half of the claims is Pareto.
    """

    name: str
    weight: float
    rate: float
    level: tuple[float, float] = (0.7, 0.6)
    thinning: tuple[float, float] = (0.0, 0.0)
    bend: tuple[float, float] = (0.85, 0.3)

    @property
    def settles(self) -> bool:
        """Whether the local index has a limit."""
        return not any(self.thinning)

    def priors(self, pieces: Pieces) -> Iterator[Normal]:
        """The prior of the log indices and the atoms' log odds: only one."""
        depths = middles(pieces)
        faded = np.append(self.rate * depths[:-1], np.inf).clip(max=_GONE)
        fading = np.exp(-faded)
        terms = np.array([np.ones(depths.size), np.log(depths / ANCHOR), np.log1p(-fading)])
        means, deviations = np.transpose([self.level, self.thinning, self.bend])
        by_log_rate = faded / np.expm1(faded)  # the slope of the bend's term
        loadings = np.vstack(
            [
                deviations[:, None] * terms,
                self.bend[0] * _RATE_SPREAD * by_log_rate,
                _FADING * fading,
                _FADING * fading**2,
            ]
        )
        mean = means @ terms
        noise = lumps(depths, _LUMPINESS)
        step, noise[-1] = _SETTLED if self.settles else _UNSETTLED
        mean[-1] += step
        yield with_free_body(pieces, mean, loadings.T @ loadings + np.diag(noise**2))


SMOOTH_TAILS = (
    SmoothTail("flexible tail, settling slowly", 0.3, 0.33),
    SmoothTail("flexible tail, settling", 0.3, 0.6),
    SmoothTail("flexible tail, settling fast", 0.3, 1.05),
    SmoothTail("flexible tail, settled", 0.3, np.inf),
    SmoothTail("flexible tail, never settling", 0.3, 0.7, (1.0, 0.6), (0.7, 0.22), (0.0, 0.3)),
)
