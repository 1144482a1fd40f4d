"""The normal law nearest the posterior of a linear predictor whose effects are shrunk.

A table has a row for each cell of risks, and a column for each piece. Its predictor is

    shared[piece] + features[cell] · effects · loadings[piece].

`shared` has a normal prior. Each feature's effects are independent normals with one deviation, and
the claims choose those deviations: features of one family have like ones, but one may stand out.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

Expansion = tuple[float, np.ndarray, np.ndarray]  # a value, its slope and its curvature
# That of the expected log-likelihood, from the predictor's mean and variance.
Likelihood = Callable[[np.ndarray, np.ndarray], Expansion]

_STEPS = 60
_HALVINGS = 20
_CLOSE = 0.02  # twice the gain in log density that a further step promises
_STILL = 0.05  # the largest relative change in a deviation that has settled
# How many effects a prior guess at a family's deviation is worth, and the family's to a feature.
_WORTH = 2.0


class Table(NamedTuple):
    """Only the first `reach[piece]` cells have any claim at risk in a piece."""

    features: np.ndarray
    loadings: np.ndarray
    reach: np.ndarray
    likelihood: Likelihood


class Shrinkage(NamedTuple):
    """For each feature: its family, a guess at its deviation, and the least that this may be."""

    families: np.ndarray
    guesses: np.ndarray
    least: np.ndarray


class NearestNormal(NamedTuple):
    """The law of `shared` followed by the effects, and a lower bound on the log evidence."""

    mean: np.ndarray
    covariance: np.ndarray
    deviations: np.ndarray
    variances: np.ndarray  # of the predictor
    log_evidence: float
    converged: bool

    def drawn(self, rng: np.random.Generator, shape: tuple[int, ...]) -> np.ndarray:
        noise = rng.normal(size=(*shape, self.mean.size))
        return self.mean + noise @ np.linalg.cholesky(self.covariance).T


def predictor(table: Table, theta: np.ndarray) -> np.ndarray:
    """The predictor of each cell and piece."""
    pieces, nodes = table.loadings.shape
    return theta[:pieces] + table.features @ (theta[pieces:].reshape(-1, nodes) @ table.loadings.T)


def _information(table: Table, curvature: np.ndarray) -> np.ndarray:
    features, loadings, reach, _ = table
    pieces, nodes = loadings.shape
    count = features.shape[1]
    grams = [(features[:m].T * curvature[:m, j]) @ features[:m] for j, m in enumerate(reach)]
    pairs = loadings[:, :, None] * loadings[:, None, :]
    effects = np.tensordot(grams, pairs, (0, 0)).transpose(0, 2, 1, 3).reshape(count * nodes, -1)
    across = ((curvature.T @ features)[:, :, None] * loadings[:, None, :]).reshape(pieces, -1)
    return np.block([[np.diag(curvature.sum(0)), across], [across.T, effects]])


def _variances(table: Table, covariance: np.ndarray) -> np.ndarray:
    features, loadings, reach, _ = table
    pieces, nodes = loadings.shape
    count = features.shape[1]
    pairs = loadings[:, :, None] * loadings[:, None, :]
    effects = covariance[pieces:, pieces:].reshape(count, nodes, count, nodes)
    blocks = np.tensordot(pairs, effects, ((1, 2), (1, 3)))
    across = np.einsum(
        "jfk,jk->fj", covariance[:pieces, pieces:].reshape(pieces, count, -1), loadings
    )
    variances = np.diag(covariance)[:pieces] + 2 * features @ across
    for j, m in enumerate(reach):
        variances[:m, j] += np.einsum("cf,cf->c", features[:m] @ blocks[j], features[:m])
    return variances * (np.arange(len(features))[:, None] < reach)


def _deviations(shrinkage: Shrinkage, squares: np.ndarray, fixed: np.ndarray) -> np.ndarray:
    """MacKay's update, from each feature's sum of squared effects and how many the claims fix."""
    families, guesses, least = shrinkage
    family = (_WORTH * guesses**2 + np.bincount(families, squares)[families]) / (
        _WORTH + np.bincount(families, fixed)[families]
    )
    return np.maximum(np.sqrt((_WORTH * family + squares) / (_WORTH + fixed)), least)


def nearest_normal(
    table: Table,
    prior: tuple[np.ndarray, np.ndarray],
    shrinkage: Shrinkage,
    start: NearestNormal | np.ndarray,
    learn: bool = True,
) -> NearestNormal:
    """By Newton's method on the expected log density, from a result or a guess at `shared`.

    Unless it is to `learn` them, the deviations stay those of the start.
    """
    from scipy.linalg import block_diag, lapack

    pieces, nodes = table.loadings.shape
    spare = np.zeros(table.features.shape[1] * nodes)
    if isinstance(start, NearestNormal):
        theta, _, deviations, variances, *_ = start
    else:
        theta, deviations = np.append(start, spare), shrinkage.guesses
        variances = np.zeros((len(table.features), pieces))
    centre = np.append(prior[0], spare)
    of_shared = np.linalg.inv(prior[1])

    def expanded(theta: np.ndarray) -> Expansion:
        value, slope, curvature = table.likelihood(predictor(table, theta), variances)
        pull = precision @ (theta - centre)
        gradient = np.append(slope.sum(0), table.features.T @ slope @ table.loadings) - pull
        return value - float((theta - centre) @ pull) / 2, gradient, curvature

    steps = 0
    while True:
        precision = np.asarray(block_diag(of_shared, np.diag(np.repeat(deviations**-2.0, nodes))))
        value, gradient, curvature = expanded(theta)
        factor = np.linalg.cholesky(precision + _information(table, curvature))
        half = lapack.dpotri(factor, lower=True)[0]  # pyright: ignore[reportAttributeAccessIssue]
        covariance = half + np.tril(half, -1).T
        step = covariance @ gradient
        left = np.diag(covariance)[pieces:].reshape(-1, nodes).sum(1) / deviations**2
        squares = ((theta + step)[pieces:].reshape(-1, nodes) ** 2).sum(1)
        learnt = _deviations(shrinkage, squares, nodes - left) if learn else deviations
        wanted = _variances(table, covariance)
        misfit = np.sum(curvature * (wanted - variances) ** 2) / 4
        converged = gradient @ step + misfit < _CLOSE and np.allclose(learnt, deviations, _STILL)
        if converged or steps == _STEPS:
            value -= np.sum(curvature * (wanted - variances)) / 2
            volume = np.linalg.slogdet(precision)[1] / 2 - np.log(np.diag(factor)).sum()
            bound = float(value + volume + (theta.size - np.sum(precision * covariance)) / 2)
            return NearestNormal(theta, covariance, deviations, variances, bound, bool(converged))
        trials = (theta + step / 2**halving for halving in range(_HALVINGS))
        with np.errstate(over="ignore", invalid="ignore"):
            theta = next((trial for trial in trials if expanded(trial)[0] >= value), theta)
        # A large variance feeds back on itself, so its steps are damped.
        variances = variances + (wanted - variances) / (1 + np.maximum(wanted, variances) / 2)
        deviations = learnt
        steps += 1
