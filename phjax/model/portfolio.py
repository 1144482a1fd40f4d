"""The law of a claim from any of a regression's risks: their laws, mixed as the claims are."""

from typing import NamedTuple

import numpy as np

from phjax.data.claims import Claims
from phjax.distributions.base import Distribution, assemble
from phjax.distributions.mixture import Mixture
from phjax.model.design import GATES, Design
from phjax.model.effects import with_effects

_BANDS = 10  # of the covariates' effect; two risks stand for each, and one for each extreme
_MOST, _MOST_GATED = 2 * _BANDS + 2, 2000


class Mix(NamedTuple):
    """A few risks that stand for many: their columns in the covariates' units, and weights."""

    design: Design
    columns: np.ndarray
    weights: np.ndarray

    def law(self, reference: Distribution, coefficients: np.ndarray) -> Distribution:
        """The law of a claim from these risks, given the reference risk's. Draws may lead."""
        effect = self.design.effect
        if effect in GATES:  # the law is linear in what they choose
            return with_effects(reference, effect, coefficients, self.columns, self.weights)
        laws = (with_effects(reference, effect, coefficients, x) for x in self.columns)
        weights = np.broadcast_to(self.weights, (*coefficients.shape[:-1], self.weights.size))
        return assemble(Mixture, weights=weights, components=tuple(laws))


class Risks(NamedTuple):
    """The distinct risks among some claims; and each claim's risk, and its weight.

    `effects` puts the risks in order, with the heaviest tail at one end. Where covariates act on
    several things, `curves` holds each risk's survival at a few amounts.
    """

    design: Design
    columns: np.ndarray
    effects: np.ndarray
    curves: np.ndarray | None
    of_claims: np.ndarray
    weights: np.ndarray

    def mix(self, claims: np.ndarray | None = None) -> Mix:
        """A `Mix` for the claims in a mask, or for all. All have one size, to share programs."""
        weights = self.weights if claims is None else self.weights * claims
        weights = np.bincount(self.of_claims, weights, len(self.columns)) / weights.sum()
        size = _MOST_GATED if self.design.effect in GATES else _MOST
        if len(self.columns) <= size:
            return Mix(self.design, self.columns, weights)
        order = np.flatnonzero(weights)[np.argsort(self.effects[weights > 0])]
        if self.design.effect in GATES:
            rows = order[np.searchsorted(weights[order].cumsum(), (np.arange(size) + 0.5) / size)]
            return Mix(self.design, self.columns[rows], np.full(size, 1 / size))
        # The extremes stay as they are, since one of them sets the tail index.
        pairs = [(self.columns[i], weights[i]) for i in np.unique(order[[0, -1]])]
        if self.curves is None:
            edges = np.linspace(self.effects[order[0]], self.effects[order[-1]], _BANDS + 1)[1:-1]
            for band in np.split(order[1:-1], np.searchsorted(self.effects[order[1:-1]], edges)):
                pairs += _two_risks(self.columns[band], self.effects[band], weights[band])
        elif (rest := order[1:-1]).size:
            pairs += _matching_risks(self.columns[rest], self.curves[:, rest], weights[rest])
        pairs += [(pairs[0][0], 0.0)] * (_MOST - len(pairs))
        return Mix(self.design, *map(np.array, zip(*pairs, strict=True)))


def _matching_risks(
    columns: np.ndarray, curves: np.ndarray, weights: np.ndarray
) -> list[tuple[np.ndarray, float]]:
    """No more risks than there are amounts, weighted to have the survival of all at each."""
    from scipy.optimize import nnls

    wanted = curves @ weights
    rows = curves[wanted > 0] / wanted[wanted > 0, None]
    shares = nnls(rows, np.ones(len(rows)), maxiter=100 * max(weights.size, _MOST))[0]
    shares *= weights.sum() / shares.sum()
    return [(columns[i], shares[i]) for i in np.flatnonzero(shares)]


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
    effects, curves = distinct @ np.resize(coefficients, distinct.shape[1]), None
    if "+" in design.effect:
        laws = with_effects(reference, design.effect, coefficients, distinct)
        early, late = np.asarray(laws.quantile(np.array([[0.1], [1 - 1e-5]])))
        amounts = np.geomspace(
            np.median(np.maximum(early, 1e-6 * late)), late.max(), 2 * _BANDS - 1
        )
        curves = np.vstack([np.ones(len(distinct)), laws.sf(amounts[:, None])])
        effects = np.broadcast_to(laws.tail_index(), late.shape)
        effects = effects if np.isfinite(effects).all() and np.ptp(effects) else late
    return Risks(design, distinct, effects, curves, which.ravel(), weights)
