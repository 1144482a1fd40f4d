"""The law of a claim from any of a regression's risks: their laws, mixed as the claims are."""

from typing import NamedTuple

import numpy as np

from phjax.data.claims import Claims
from phjax.distributions.base import Distribution, assemble
from phjax.distributions.mixture import Mixture
from phjax.model.design import GATES, Design
from phjax.model.effects import with_effects

_BANDS = 10  # of the covariates' effect; two risks stand for each, and one for each extreme
_MOST, _MOST_GATED = 2 * _BANDS + 3, 2000


class Mix(NamedTuple):
    """A few risks that stand for many: their columns in the covariates' units, and weights."""

    design: Design
    columns: np.ndarray
    weights: np.ndarray

    def law(self, reference: Distribution, coefficients: np.ndarray) -> Distribution:
        """From the reference risk's. Both arguments may have leading axes of draws."""
        effect = self.design.effect
        if effect in GATES:  # the law is linear in what they choose
            return with_effects(reference, effect, coefficients, self.columns, self.weights)
        laws = (with_effects(reference, effect, coefficients, x) for x in self.columns)
        weights = np.broadcast_to(self.weights, (*coefficients.shape[:-1], self.weights.size))
        return assemble(Mixture, weights=weights, components=tuple(laws))


class Risks(NamedTuple):
    """The distinct risks among some claims; and each claim's risk, and its weight.

    `effects` puts the risks in order of size, and `indices` in order of tail index.
    """

    design: Design
    columns: np.ndarray
    effects: np.ndarray
    indices: np.ndarray
    of_claims: np.ndarray
    weights: np.ndarray

    def mix(self, claims: np.ndarray | None = None) -> Mix:
        """That of the claims in a mask, or of all. All mixes have one size, to share programs."""
        weights = self.weights if claims is None else self.weights * claims
        weights = np.bincount(self.of_claims, weights, len(self.columns)) / weights.sum()
        if len(self.columns) <= _MOST:
            return Mix(self.design, self.columns, weights)
        order = np.flatnonzero(weights)[np.argsort(self.effects[weights > 0])]
        if self.design.effect in GATES:
            if len(self.columns) <= _MOST_GATED:
                return Mix(self.design, self.columns, weights)
            levels = (np.arange(_MOST_GATED) + 0.5) / _MOST_GATED
            rows = order[np.searchsorted(weights[order].cumsum(), levels)]
            return Mix(self.design, self.columns[rows], np.full(_MOST_GATED, 1 / _MOST_GATED))
        # The extremes stay as they are, since one of them sets the tail index.
        extremes = np.unique([order[0], order[-1], order[self.indices[order].argmin()]])
        pairs = [(self.columns[i], weights[i]) for i in extremes]
        edges = np.linspace(self.effects[order[0]], self.effects[order[-1]], _BANDS + 1)[1:-1]
        rest = order[~np.isin(order, extremes)]
        for band in np.split(rest, np.searchsorted(self.effects[rest], edges)):
            pairs += _two_risks(self.columns[band], self.effects[band], weights[band])
        pairs += [(pairs[0][0], 0.0)] * (_MOST - len(pairs))
        return Mix(self.design, *map(np.array, zip(*pairs, strict=True)))


def _two_risks(
    columns: np.ndarray, effects: np.ndarray, weights: np.ndarray
) -> list[tuple[np.ndarray, float]]:
    """Gauss's rule: two risks whose effects have the first three moments of all these."""
    if not (total := weights.sum()):
        return []
    shares, centre = weights / total, weights @ columns / total
    gaps = effects - shares @ effects
    if (spread := np.sqrt(shares @ gaps**2)) < 1e-9:
        return [(centre, total)]
    skew, direction = shares @ (gaps / spread) ** 3, shares * gaps @ columns / spread
    places = skew / 2 + np.array([-1, 1]) * np.sqrt(1 + skew**2 / 4)
    return [(centre + z * direction, total / (1 + z**2)) for z in places]


def risks_of(
    claims: Claims, design: Design, reference: Distribution, coefficients: np.ndarray
) -> Risks:
    """A claim above a high deductible also stands for the like losses that stayed below it."""
    columns = design.matrix(claims.covariates or {}) * design.spreads
    weights, below = claims.weights, claims.truncated_below
    if below is not None and np.ptp(below) > 0:
        laws = with_effects(reference, design.effect, coefficients, columns)
        weights = weights / np.asarray(laws.sf(below * (1 - 1e-12)))
    distinct, which = np.unique(columns, axis=0, return_inverse=True)
    if design.targets == [design.effect]:
        effects = indices = distinct @ coefficients
    else:  # several effects at once are measured by what they do far out
        laws = with_effects(reference, design.effect, coefficients, distinct)
        effects = np.log(np.asarray(laws.quantile(np.full(len(distinct), 0.99))) + 1e-300)
        indices = np.broadcast_to(laws.tail_index(), effects.shape)
    return Risks(design, distinct, effects, indices, which.ravel(), weights)
