"""A posterior covered by a few ellipsoids, each with a metric of its own.

With a phase or component to spare, a posterior is a star. On one arm that phase has no weight and
its rate is free; on another two rates meet and their weights are free. Each arm is narrow in
another direction, so under one metric NUTS diverges or crawls. Here each arm gets a chart: one
Student law of a mixture that is fitted to the warm-up's draws.
"""

from collections.abc import Sequence
from typing import NamedTuple

import jax
import numpy as np
from jax import Array

from phjax.inference.sample.target import Mode
from phjax.models.core.space import Vector, simplex
from phjax.numerics.tracing import namespace

_FREEDOM = 6.0  # of the Student laws: their tails must reach past the draws
_DRAWS_PER_AXIS = 12  # that a chart needs, to be worth fitting
_EM_STEPS = 25
_SHRINKAGE = 0.01  # in draws: how far a chart's covariance leans to that of all the draws
_UNUSED = -1e30  # the log weight of a spare chart


class LocalMetrics(NamedTuple):
    """Chart k is u = centres[k] + roots[k]·z. Coordinates that do not move have rows of 0."""

    centres: np.ndarray
    roots: np.ndarray
    inverses: np.ndarray
    log_weights: np.ndarray
    log_heights: np.ndarray  # each weight over its root's determinant
    moving: np.ndarray  # 1 for each axis of z that is in use
    strides: np.ndarray  # NUTS's steps along each axis of z: shorter where the arm curves

    def log_parts(self, u: Vector) -> Vector:
        """Each chart's part of the mixture's density, up to one constant."""
        xp = namespace(u)
        z = xp.einsum("kij,...kj->...ki", self.inverses, u[..., None, :] - self.centres)
        power = (_FREEDOM + self.moving.sum()) / 2
        return self.log_heights - power * xp.log1p(xp.sum(z**2, -1) / _FREEDOM)

    def log_share(self, u: Array, chart: Array) -> Array:
        """The log of the chance that u belongs to a chart."""
        return jax.nn.log_softmax(self.log_parts(u))[chart]

    def sample(self, rng: np.random.Generator, count: int) -> np.ndarray:
        """Independent draws from the mixture."""
        chosen = rng.choice(len(self.centres), count, p=simplex(self.log_weights))
        z = rng.normal(size=(count, self.moving.size))
        z *= np.sqrt(_FREEDOM / rng.chisquare(_FREEDOM, (count, 1)))
        return self.centres[chosen] + np.einsum("nij,nj->ni", self.roots[chosen], z)


def charts_of(modes: Sequence[Mode], room: int) -> LocalMetrics:
    """A chart for each mode, weighted by its mass, and spare ones up to `room`."""
    size, moving = modes[0].root.shape
    masses = np.log(simplex(np.array([mode.log_mass for mode in modes])))
    log_weights = np.append(masses, np.full(room - len(modes), _UNUSED))
    modes = [*modes, *[modes[0]] * (room - len(modes))]
    roots = np.array([mode.root for mode in modes])
    log_volumes = np.log(np.linalg.svd(roots, compute_uv=False)).sum(1)
    roots = np.pad(roots, [(0, 0), (0, 0), (0, size - moving)])
    return LocalMetrics(
        np.array([mode.centre for mode in modes]),
        roots,
        np.linalg.pinv(roots, 1e-13),
        log_weights,
        log_weights - log_volumes,
        1.0 * (np.arange(size) < moving),
        np.ones((room, size)),
    )


def with_strides(charts: LocalMetrics, u: np.ndarray, slopes: np.ndarray) -> LocalMetrics:
    """The same charts, with axes along which the log density's gradients are uncorrelated.

    The gradients' covariance is the mean curvature. On a bent arm it is far more than the spread of
    the draws suggests. NUTS's metric is the geometric mean of the two.
    """
    shares = simplex(charts.log_parts(u)).T
    moving = int(charts.moving.sum())
    pulls = slopes @ charts.roots[..., :moving]
    scatter = (shares[..., None] * pulls).swapaxes(1, 2) @ pulls + np.eye(moving)
    curvatures, axes = np.linalg.eigh(scatter / (shares.sum(1) + 1)[:, None, None])
    roots = charts.roots.copy()
    inverses = charts.inverses.copy()
    strides = charts.strides.copy()
    roots[..., :moving] = roots[..., :moving] @ axes
    inverses[:, :moving] = axes.swapaxes(1, 2) @ inverses[:, :moving]
    strides[:, :moving] = np.maximum(curvatures, 1.0) ** -0.5
    return charts._replace(roots=roots, inverses=inverses, strides=strides)


def fitted_modes(
    u: np.ndarray, free: np.ndarray, before: Mode, most: int, rng: np.random.Generator
) -> list[Mode]:
    """Up to `most` ellipsoids that cover the draws. A lone one leans a little on `before`."""
    x = u[:, free]
    old = before.root[free]
    count, size = x.shape
    weight = count / (count + 5.0 * size)
    whole = weight * np.atleast_2d(np.cov(x.T)) + (1 - weight) * old @ old.T
    parts = min(most, count // (_DRAWS_PER_AXIS * size))
    components = _normal_mixture(x, whole, parts, rng) if parts > 1 else [(1.0, x.mean(0), whole)]
    modes = []
    for share, mean, covariance in components:
        centre = u[0].copy()
        root = np.zeros_like(before.root)
        centre[free] = mean
        root[free] = np.linalg.cholesky(covariance)
        modes.append(Mode(centre, root, float(np.log(share))))
    return modes


def _normal_mixture(
    x: np.ndarray, whole: np.ndarray, parts: int, rng: np.random.Generator
) -> list[tuple[float, np.ndarray, np.ndarray]]:
    """Weights, means and covariances, by EM. A part with too few distinct draws is dropped."""
    z = np.linalg.solve(np.linalg.cholesky(whole), x.T).T
    distances = [np.sum((z - z[rng.integers(len(z))]) ** 2, 1)]
    for _ in range(parts - 1):  # seeds far from each other, as in k-means++
        nearest = np.min(distances, 0) + 1e-12
        distances.append(np.sum((z - z[rng.choice(len(z), p=nearest / nearest.sum())]) ** 2, 1))
    shares = simplex(-np.transpose(distances)).T
    components = []
    is_new = np.append(True, np.diff(x, axis=0).any(1))
    for _ in range(_EM_STEPS):
        support = shares @ is_new
        shares = shares[support >= min(2 * x.shape[1] + 2, support.max())]
        counts = shares.sum(1)
        means = shares @ x / counts[:, None]
        gaps = x - means[:, None]
        scatter = (shares[..., None] * gaps).swapaxes(1, 2) @ gaps
        covariances = (scatter + _SHRINKAGE * whole) / counts[:, None, None]
        components = list(zip(counts / len(x), means, covariances, strict=True))
        inverses = np.linalg.inv(np.linalg.cholesky(covariances))
        heights = np.log(counts) + np.linalg.slogdet(inverses)[1]
        shares = simplex(heights - np.sum((gaps @ inverses.swapaxes(1, 2)) ** 2, -1).T / 2).T
    return components
