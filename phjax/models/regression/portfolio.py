"""The law of a claim from any of a regression's risks: their laws, mixed as the claims are."""

from typing import NamedTuple

import jax
import numpy as np

from phjax.data.claims import Claims, just_under
from phjax.distributions.combinators.mixture import Mixture
from phjax.distributions.core.base import Distribution, checked_law
from phjax.distributions.core.law import Law
from phjax.distributions.core.ranges import assemble
from phjax.models.core.conditioning import from_start
from phjax.models.core.design import Design
from phjax.models.core.effects import Predictor
from phjax.models.regression.ground_up import log_reaching

_BANDS = 10  # of the covariates' effect; two risks stand for each, and one for each extreme
_MOST = 2 * _BANDS + 2
_MOST_GATED = 2000


class Mix(NamedTuple):
    """One risk, or a few that stand for many: their columns in the covariates' units, and weights.

    Attributes:
        weights: None for one risk, whose `columns` are then a vector.
        start: An amount that the law is also conditioned on reaching.
        knots: For flexible tails, the log amounts at which to copy the mixed law.
    """

    columns: np.ndarray
    weights: np.ndarray | None = None
    start: float | None = None
    knots: np.ndarray | None = None

    def law(self, predictor: Predictor) -> Law:
        """The law of a claim from these risks. With draws, every leaf has their leading axes."""
        draws = np.shape(predictor.coefficients)[:-1]  # pyright: ignore[reportCallIssue, reportArgumentType]
        if not draws:
            return self._law(predictor, draws)
        first = self._law(jax.tree.map(lambda x: x[(0,) * len(draws)], predictor), ())
        laws = self._law(predictor, draws)
        return jax.tree.map(lambda a, b: np.broadcast_to(b, draws + np.shape(a)), first, laws)

    def _law(self, predictor: Predictor, draws: tuple[int, ...]) -> Law:
        if (weights := self.weights) is None:
            start = None if self.start is None else np.asarray(self.start)
            return from_start(predictor.at(self.columns), start)
        if not (predictor.effects and predictor.effects.is_gate):
            laws = tuple(map(predictor.at, self.columns))
            return assemble(Mixture, weights=weights, components=laws)
        # The law is linear in what a gate chooses, which is all that differs between the risks.
        laws = predictor.at(np.expand_dims(self.columns, tuple(range(1, 1 + len(draws)))))
        return jax.tree.map(
            lambda one, each: (
                np.tensordot(weights, each, 1) if np.ndim(each) > np.ndim(one) else each
            ),
            predictor.reference,
            laws,
        )


class Risks(NamedTuple):
    """The distinct risks among some claims; and each claim's risk, and its weight.

    `effects` puts the risks in order, with the heaviest tail at one end. Where covariates act on
    several things, `curves` holds each risk's survival at a few amounts.
    """

    is_gate: bool
    columns: np.ndarray
    effects: np.ndarray
    curves: np.ndarray | None
    of_claims: np.ndarray
    weights: np.ndarray

    def mix(self, claims: np.ndarray | None = None) -> Mix:
        """A `Mix` for the claims in a mask, or for all. All have one size, to share programs."""
        weights = self.weights if claims is None else self.weights * claims
        weights = np.bincount(self.of_claims, weights, len(self.columns)) / weights.sum()
        size = _MOST_GATED if self.is_gate else _MOST
        if len(self.columns) <= size:
            return Mix(self.columns, weights)
        order = np.flatnonzero(weights)[np.argsort(self.effects[weights > 0])]
        if self.is_gate:
            rows = order[np.searchsorted(weights[order].cumsum(), (np.arange(size) + 0.5) / size)]
            return Mix(self.columns[rows], np.full(size, 1 / size))
        # The extremes stay as they are, since one of them sets the tail index.
        pairs = [(self.columns[i], weights[i]) for i in np.unique(order[[0, -1]])]
        if self.curves is None:
            edges = np.linspace(self.effects[order[0]], self.effects[order[-1]], _BANDS + 1)[1:-1]
            for band in np.split(order[1:-1], np.searchsorted(self.effects[order[1:-1]], edges)):
                pairs += _two_risks(self.columns[band], self.effects[band], weights[band])
        elif (rest := order[1:-1]).size:
            pairs += _matching_risks(self.columns[rest], self.curves[:, rest], weights[rest])
        pairs += [(pairs[0][0], 0.0)] * (_MOST - len(pairs))
        columns, weights = zip(*pairs, strict=True)
        return Mix(np.array(columns), np.array(weights))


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
    shares = weights / total
    centre = weights @ columns / total
    gaps = effects - shares @ effects
    if (spread := np.sqrt(shares @ gaps**2)) < 1e-9:
        return [(centre, total)]
    skew = shares @ (gaps / spread) ** 3
    direction = shares * gaps @ columns / spread
    places = skew / 2 + np.array([-1, 1]) * np.sqrt(1 + skew**2 / 4)
    return [(centre + z * direction, total / (1 + z**2)) for z in places]


def risks_of(claims: Claims, design: Design, predictor: Predictor) -> Risks:
    """A claim above a high deductible also stands for the like losses that stayed below it."""

    def laws_at(columns: np.ndarray) -> Distribution:
        return checked_law("The fitted law", predictor.at(columns))

    columns = design.matrix(claims.covariates, standardised=False)
    weights = claims.weights
    below = claims.truncated_below
    if below is not None and np.ptp(below) > 0:
        weights = weights / np.asarray(laws_at(columns).sf(just_under(below)))
    if design.choices and (logs := log_reaching(laws_at(columns))) is not None:
        weights = weights * np.exp(np.min(logs) - logs)  # gates are mixed from the ground up
    distinct, which = np.unique(columns, axis=0, return_inverse=True)
    coefficients = np.resize(np.asarray(predictor.coefficients), distinct.shape[1])
    effects = distinct @ coefficients
    curves = None
    if design.groups or len(design.fixed) > 1:
        laws = laws_at(distinct)
        early, late = np.asarray(laws.quantile(np.array([[0.1], [1 - 1e-5]])))
        amounts = np.geomspace(
            np.median(np.maximum(early, 1e-6 * late)), late.max(), 2 * _BANDS - 1
        )
        curves = np.vstack([np.ones(len(distinct)), laws.sf(amounts[:, None])])
        effects = np.broadcast_to(laws.tail_index(), late.shape)
        effects = effects if np.isfinite(effects).all() and np.ptp(effects) else late
    return Risks(bool(design.choices), distinct, effects, curves, which.ravel(), weights)
