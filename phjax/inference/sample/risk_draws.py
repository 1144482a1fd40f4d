"""Draws of every risk's flexible tail, from the nearest normal laws or by NUTS."""

import dataclasses
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from phjax.inference import headline
from phjax.inference.sample.diagnostics import SamplerDiagnostics, worst
from phjax.inference.sample.draws import RiskDraws
from phjax.inference.sample.risk_tails import RiskTails, ViewFit
from phjax.inference.sample.sampling import by_nuts
from phjax.inference.sample.target import Mode
from phjax.models.flexible_tail.predictor import TailPredictor

_WORTH_NUTS = 0.05  # the least weight of a view that NUTS samples
_FEWEST = 1200  # of its draws for one view, with which most pass their diagnostics at once


class _Density(NamedTuple):
    """The compiled side. u is the shared log indices, and then effects with these deviations."""

    mean: np.ndarray
    precision: np.ndarray
    deviations: np.ndarray
    loadings: np.ndarray
    features: np.ndarray
    ends: np.ndarray
    exposures: np.ndarray

    @property
    def is_small(self) -> bool:
        return False

    @property
    def width(self) -> int:
        return self.ends.size

    @property
    def work(self) -> int:
        return self.width // 10

    def log_density(self, u: Array) -> Array:
        shared, effects = jnp.split(u, [self.mean.size])
        effects = effects.reshape(self.deviations.size, -1)
        logs = shared + self.features @ (effects @ self.loadings.T)
        logs = jnp.where(self.exposures > 0, logs, 0.0)
        gap = shared - self.mean
        misfit = gap @ self.precision @ gap + jnp.sum((effects.T / self.deviations) ** 2)
        return jnp.sum(self.ends * logs - self.exposures * jnp.exp(logs)) - misfit / 2


class _Target:
    """The tails under one view, given the sizes and the deviations of the effects."""

    watched: tuple[str, str] = "tail_index", "VaR"
    charts = 1

    def __init__(self, tails: RiskTails, fit: ViewFit, largest: float, seed: int) -> None:
        self.name = fit.view.name
        self.free = np.ones(fit.normal.mean.size, bool)
        self.mode = Mode(fit.normal.mean, np.linalg.cholesky(fit.normal.covariance), 0.0)
        prior = fit.prior[0], np.linalg.inv(fit.prior[1]), fit.normal.deviations
        cells = tails.cells.features, tails.cells.ends, tails.cells.exposures
        self.density = _Density(*prior, tails.model.loadings, *cells)
        self._rest = tails, largest, np.random.default_rng(seed)

    def refined(self, u: np.ndarray) -> bool:
        return False

    def part(
        self, u: np.ndarray, statistics: dict[str, np.ndarray], health: SamplerDiagnostics
    ) -> RiskDraws:
        return _part(*self._rest, u, statistics | {"u": u}, health)


def _part(
    tails: RiskTails,
    largest: float,
    rng: np.random.Generator,
    u: np.ndarray,
    statistics: dict[str, np.ndarray],
    health: SamplerDiagnostics,
) -> RiskDraws:
    effects = tails.effects(u, rng)
    laws = TailPredictor(tails.model, effects).reference
    figures = headline.of_draws(laws, largest)
    return RiskDraws(tails.model, laws, figures, statistics, health, tails.weight, effects=effects)


def risk_draws(
    tails: RiskTails, method: str, shape: tuple[int, int], seed: int, largest: float
) -> RiskDraws:
    """Draws in which each view has its share. NUTS also redoes normal laws that did not settle."""
    rng = np.random.default_rng(seed)
    is_exact = method == "nuts" or not tails.converged
    weights = tails.shares * (tails.shares >= _WORTH_NUTS * is_exact)
    counts = np.diff(np.round(shape[1] * weights.cumsum() / weights.sum()), prepend=0).astype(int)
    rows = []
    healths = []
    for i in np.flatnonzero(counts).tolist():
        fit = tails.fits[i]
        if is_exact:
            target = _Target(tails, fit, largest, seed + i)
            size = max(counts[i], min(_FEWEST // shape[0], shape[1]))
            part = by_nuts(target, [target.mode], (shape[0], size), seed + i).stretched(counts[i])
            statistics = dict(part.statistics)
            healths.append(part.health)
        else:
            statistics = {"u": fit.normal.drawn(rng, (shape[0], counts[i]))}
        # As for one loss, the prior that can be made weaker is that of the limiting index.
        gap = statistics["u"][..., fit.prior[0].size - 1] - fit.prior[0][-1]
        rows.append(statistics | {"log_prior": -(gap**2) / 2 / fit.prior[1][-1, -1]})
    order = rng.permutation(shape[1])
    joined = {name: np.concatenate([row[name] for row in rows], 1)[:, order] for name in rows[0]}
    part = _part(tails, largest, rng, joined.pop("u"), joined, SamplerDiagnostics())
    return dataclasses.replace(part, health=worst(healths)) if healths else part
