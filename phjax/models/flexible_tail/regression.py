"""A flexible tail for every risk, in which covariates act on size and on the tail apart.

*Size.* A claim y of a risk has the residual (log(y − start) − location) / spread, where the
location and the log of the spread are linear in the risk's features. The knots are fixed residuals,
so each risk has them at about the same depths. With no effects on size, all have the same knots.

*Tail.* The log index of each piece is one that all risks share, plus the effects of the features.
Those are smooth in depth, and are drawn towards 0 as far as the claims allow.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from phjax.distributions.core.base import Distribution
from phjax.models.flexible_tail.features import Features
from phjax.models.flexible_tail.pieces import PIECES, SEEN, UNSEEN, Layout
from phjax.models.flexible_tail.prior import ANCHOR
from phjax.models.flexible_tail.risk_prior import effect_root
from phjax.numerics.logspace import TINY
from phjax.numerics.tracing import Values, namespace

_WIDEST = 2.0  # the most by which a risk's log spread differs from the typical one
_LARGEST = 250.0  # of the log of a knot, and of a log index, so that neither overflows
_KEPT = 0.7  # the share of its offset that a piece far in the tail keeps


class RiskEffects(NamedTuple):
    """The parameters, with any leading axes of draws. In each, row 0 is shared by all risks.

    Attributes:
        size: (1 + features, 2), for the location and the log spread.
        shared: The log index of each piece that is not empty.
        tail: (features, nodes): effects on the log index, at a few depths.
        atoms: (1 + features, atoms), for their log odds; None if there are no atoms.
    """

    size: Values
    shared: Values
    tail: Values
    atoms: Values | None


def _linear(features: Values, rows: Values) -> Values:
    """Row 0 and the features' multiples of the other rows, added up."""
    return rows[..., 0, :] + _combined(features, rows[..., 1:, :])


def _combined(features: Values, rows: Values) -> Values:
    return (features[..., None, :] @ rows)[..., 0, :]


def location_and_spread(features: Features, size: Values, columns: Values) -> tuple[Values, Values]:
    """Of the log of a claim's excess over the start, for risks with these columns."""
    xp = namespace(size, columns)
    location = _linear(features(columns, bounded=False), size[..., :1])[..., 0]
    wider = _combined(features(columns), size[..., 1:, 1:])[..., 0]
    return location, xp.exp(size[..., 0, 1] + xp.clip(wider, -_WIDEST, _WIDEST))


@dataclass(frozen=True)
class TailRegression:
    """All that is fixed of the law of a risk. It holds no arrays, so programs can be keyed by it.

    Attributes:
        cuts: The residuals at the knots, up to the largest.
        depths: In the middle of each piece that is not empty; the limit is last.
        nodes: The depths between which an effect on the tail is a straight line.
        step: The depth of each piece beyond the largest residual.
    """

    name: str
    features: Features
    start: float
    atoms: tuple[float, ...]
    cuts: tuple[float, ...]
    depths: tuple[float, ...]
    nodes: tuple[float, ...]
    step: float

    @property
    def hats(self) -> np.ndarray:
        """(pieces, nodes): what an effect at each node adds to each log index.

        The limit gets the mean effect over the tail that claims show. If it went on wandering, some
        risk or other would be sure to have no mean, and so would every portfolio.
        """
        hats = [np.interp(self.depths, self.nodes, one) for one in np.eye(len(self.nodes))]
        hats = np.transpose(hats)
        depths = np.array(self.depths)
        weights = np.gradient(depths) * depths**2 * np.exp(-depths)  # greatest at the 1-in-7 loss
        hats[-1] = weights @ hats / weights.sum()
        return hats

    @property
    def loadings(self) -> np.ndarray:
        """As `hats`, for effects in the terms in which their prior makes them independent."""
        return self.hats @ effect_root(self.nodes)

    def log_knots(self, location: Values, spread: Values) -> Values:
        """The log of each knot over the start; or of the knot itself, if the start is 0."""
        xp = namespace(location, spread)
        logs = location[..., None] + spread[..., None] * np.array(self.cuts)
        logs = xp.clip(logs, -_LARGEST, _LARGEST)
        return xp.logaddexp(0.0, logs - np.log(self.start)) if self.start else logs

    def offsets(self, log_knots: Values, size: Values) -> Values:
        """What each log index owes to the size: a risk with wider pieces passes them more slowly.

        In the body that is all of the difference from the typical risk. It fades in the tail.
        """
        xp = namespace(log_knots, size)
        typical = self.log_knots(size[..., 0, 0], xp.exp(size[..., 0, 1]))
        logs = xp.log(xp.diff(typical) + TINY) - xp.log(xp.diff(log_knots) + TINY)
        logs = logs[..., np.arange(len(self.depths)).clip(max=len(self.cuts) - 2)]
        return logs * np.interp(self.depths, [1.5, ANCHOR], [1.0, _KEPT])

    def law(self, effects: RiskEffects, columns: Values) -> Distribution:
        """The law of a risk. Leading axes of the two broadcast, and make stacked laws."""
        xp = namespace(effects.size, effects.shared, effects.tail, columns)
        features = self.features(columns)
        logs = self.log_knots(*location_and_spread(self.features, effects.size, columns))
        u = effects.shared + _combined(features, effects.tail) @ self.hats.T
        u = xp.clip(u + self.offsets(logs, effects.size), -_LARGEST, _LARGEST)
        spare = SEEN + UNSEEN + 1 - len(self.depths)
        knots = (self.start or 1.0) * xp.exp(logs)[..., (np.arange(SEEN + 1) - spare).clip(0)]
        u = u[..., (np.arange(PIECES) - spare).clip(0)]
        layout = Layout(knots, np.asarray(self.step), np.array(self.atoms))
        odds = [] if effects.atoms is None else [_linear(features, effects.atoms)]
        return layout.law(xp.concatenate([u, *odds], -1))
