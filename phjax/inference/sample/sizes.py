"""How large each risk's claims are, and how spread out: a log-logistic regression.

It only places the knots of the flexible tails, so it need not be the claims' law.
"""

from typing import NamedTuple

import numpy as np

from phjax.data.claims import Claims
from phjax.inference.sample.shrinkage import (
    Expansion,
    NearestNormal,
    Shrinkage,
    Table,
    nearest_normal,
)
from phjax.models.flexible_tail.features import Features
from phjax.models.flexible_tail.regression import location_and_spread

_ROUNDS = 3  # of the location and then the spread
# Guesses at the deviation of an effect: on the location, in typical spreads, and on the log spread.
_GUESSES = {"level": (0.7, 0.2), "slope": (3.0, 0.3), "bend": (0.3, 0.1)}
_LEAST = 0.25  # of its guess
_FLAT = 100.0  # the prior variance of the typical location and log spread
# The variance that the effects on the pieces leave open: of the location, in spreads, and of the
# log spread.
_OPEN = 0.02, 0.01


class Sizes(NamedTuple):
    """The `size` of `RiskEffects`, and for each of its two columns a root of a covariance.

    That is the part of the estimate's own which the pieces cannot make up for. It is nearly all of
    it for a segment of a few claims, and nearly none for a large one.
    """

    mean: np.ndarray
    roots: np.ndarray

    def alike(self) -> "Sizes":
        """With no effects, so that every risk has its knots at the same amounts."""
        mean = np.zeros_like(self.mean)
        mean[0] = self.mean[0]
        return Sizes(mean, np.zeros_like(self.roots))

    def drawn(self, rng: np.random.Generator, shape: tuple[int, ...]) -> np.ndarray:
        noise = rng.normal(size=(*shape, *self.mean.shape))
        return self.mean + np.stack([noise[..., i] @ self.roots[i] for i in range(2)], -1)


def log_excesses(claims: Claims, start: float) -> tuple[np.ndarray, np.ndarray]:
    """The log of each claim less the start, and likewise of its deductible: −inf if it has none."""
    below = (
        np.full(len(claims), start) if claims.truncated_below is None else claims.truncated_below
    )
    with np.errstate(divide="ignore"):
        return np.log(claims.losses - start), np.log(np.maximum(below - start, 0.0))


def sizes_of(claims: Claims, columns: np.ndarray, start: float, features: Features) -> Sizes:
    """For claims above the start, which are exact or censored, and have these columns."""
    from scipy.special import expit

    logs, entries = log_excesses(claims, start)
    weights = claims.weights
    seen = 1.0 * claims.exact
    late = np.isfinite(entries)
    entries = np.where(late, entries, 0.0)
    centre = np.average(logs, weights=weights)
    typical = np.sqrt(np.average((logs - centre) ** 2, weights=weights) / 3)
    size = np.zeros((1 + len(features.means), 2))
    size[0] = centre, np.log(typical)
    location, spread = location_and_spread(features, size, columns)

    def terms(location: np.ndarray, spread: np.ndarray, of_spread: bool) -> Expansion:
        """The log-likelihood, with its slope and curvature in the location or the log spread."""
        z, entry = (logs - location) / spread, (entries - location) / spread
        each = seen * (z - np.log(spread)) - (1 + seen) * np.logaddexp(0.0, z)
        each += late * np.logaddexp(0.0, entry)
        p, before = expit(z), late * expit(entry)
        pull, bend = (1 + seen) * p - seen, (1 + seen) * p * (1 - p)
        if of_spread:
            slope, curvature = pull * z - before * entry - seen, bend * z**2 + seen
        else:
            slope, curvature = (pull - before) / spread, (1 + seen) / 6 / spread**2
        return float(weights @ each), (weights * slope)[:, None], (weights * curvature)[:, None]

    likelihoods = (
        lambda eta, _: terms(eta[:, 0], np.asarray(spread), False),
        lambda eta, _: terms(np.asarray(location), np.exp(eta[:, 0]), True),
    )
    units = np.array([typical, 1.0])
    guesses = np.array([_GUESSES[kind] for kind in features.kinds]) * units
    priors = [(first[None].copy(), np.full((1, 1), _FLAT)) for first in size[0]]
    found: dict[int, NearestNormal] = {}
    for i in [0, 1] * _ROUNDS:
        rows = np.asarray(features(columns, bounded=bool(i)))
        table = Table(rows, np.ones((1, 1)), np.array([len(rows)]), likelihoods[i])
        shrinkage = Shrinkage(features.families, guesses[:, i], _LEAST * guesses[:, i])
        found[i] = nearest_normal(
            table, priors[i], shrinkage, found[i] if i in found else priors[i][0]
        )
        size[:, i] = found[i].mean
        location, spread = location_and_spread(features, size, columns)
    covariances = np.array([one.covariance for one in found.values()])
    variances, axes = np.linalg.eigh(covariances)
    left_open = np.array(_OPEN) * [np.exp(2 * size[0, 1]), 1.0]
    lengths = variances / np.sqrt(variances + left_open[:, None])
    return Sizes(size, (axes * lengths[:, None]) @ axes.swapaxes(1, 2))
