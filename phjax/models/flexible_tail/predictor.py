"""The flexible tail of any risk, or of a claim from several, under draws of the effects.

The law of several risks is copied onto one piecewise Pareto law, which has closed forms and shares
its programs with those of single risks. Its quantiles are within a few percent of the mixture's.
"""

from typing import NamedTuple, cast

import equinox as eqx
import jax
import numpy as np

from phjax.data.claims import Claims
from phjax.distributions.classical.piecewise import PiecewisePareto
from phjax.distributions.combinators.mixture import WithAtoms
from phjax.distributions.core.base import Distribution
from phjax.distributions.core.ranges import assemble
from phjax.models.flexible_tail.pieces import PIECES
from phjax.models.flexible_tail.regression import RiskEffects, TailRegression
from phjax.models.regression.portfolio import Mix
from phjax.numerics.logspace import TINY
from phjax.numerics.tracing import Values

_RISKS = 48  # that stand for many
_AT_ONCE = 4000  # laws, of draws and risks together
_HIGH = np.log(200)  # the depth by which risks are put in order
_DEEPEST = 700.0  # past this depth a probability is 0 in a float
# The depths of a mixture's knots, after the first.
_BODY = np.append(np.geomspace(1e-4, 0.05, 7), np.linspace(0.1, 0.6, 8))
_DEPTHS = np.append(_BODY, np.geomspace(0.7, 10.0, PIECES - _BODY.size - 4))
_DEPTHS = np.append(_DEPTHS, [12.0, 15.0, 20.0])


class _Laws(NamedTuple):
    """Stacked piecewise Pareto laws as plain arrays, with their knots in logs and atoms' masses."""

    logs: np.ndarray
    indices: np.ndarray
    masses: np.ndarray

    @classmethod
    def of(cls, law: Distribution) -> "_Laws":
        smooth = cast(PiecewisePareto, law.law if isinstance(law, WithAtoms) else law)
        masses = law.masses if isinstance(law, WithAtoms) else smooth.knots[..., :0]
        return cls(np.log(smooth.knots), np.asarray(smooth.indices), np.asarray(masses))

    def law(self, atoms: tuple[float, ...]) -> Distribution:
        law = assemble(PiecewisePareto, knots=np.exp(self.logs), indices=self.indices)
        points = np.broadcast_to(atoms, self.masses.shape)
        return assemble(WithAtoms, law=law, points=points, masses=self.masses) if atoms else law

    @property
    def rest(self) -> np.ndarray:
        return (1 - self.masses.sum(-1)).clip(TINY)

    @property
    def heights(self) -> np.ndarray:
        """The depth of each knot, in the smooth part."""
        steps = self.indices[..., :-1] * np.diff(self.logs)
        return np.concatenate([np.zeros_like(steps[..., :1]), steps.cumsum(-1)], -1)

    def depths(self, logs: np.ndarray) -> np.ndarray:
        """The depth in each smooth part of these log amounts, which rise, on a last axis."""
        shape = *self.logs.shape[:-1], logs.size + 1
        places = np.searchsorted(logs, self.logs).reshape(-1, PIECES)
        places += shape[-1] * np.arange(len(places))[:, None]
        passed = np.bincount(places.ravel(), minlength=np.prod(shape)).reshape(shape).cumsum(-1)
        return self._within((passed[..., :-1] - 1).clip(0), logs)

    def _within(self, pieces: np.ndarray, logs: np.ndarray) -> np.ndarray:
        parts = self.heights, self.indices, self.logs
        heights, indices, knots = (np.take_along_axis(x, pieces, -1) for x in parts)
        return np.minimum(heights + indices * (logs - knots).clip(0), _DEEPEST)

    def log_amount(self, depth: float) -> np.ndarray:
        """Where each smooth part has this depth."""
        pieces = (self.heights < depth).sum(-1, keepdims=True) - 1
        parts = self.heights, self.indices, self.logs
        heights, indices, knots = (np.take_along_axis(x, pieces, -1)[..., 0] for x in parts)
        return knots + (depth - heights) / indices

    def reaching(self, amounts: np.ndarray, atoms: tuple[float, ...]) -> np.ndarray:
        """The probability that each law's loss reaches its own amount."""
        logs = np.log(amounts.clip(TINY))[..., None]
        depths = self._within(((self.logs < logs).sum(-1, keepdims=True) - 1).clip(0), logs)
        on_atoms = np.sum(self.masses * (amounts[..., None] <= atoms), -1)
        return self.rest * np.exp(-depths[..., 0]) + on_atoms

    def above(self, start: float, atoms: tuple[float, ...]) -> "_Laws":
        """Given that the loss reaches the start."""
        chances = self.reaching(np.asarray(start), atoms)[..., None]
        masses = self.masses * (np.array(atoms) >= start) / chances
        return _Laws(self.logs.clip(np.log(start)), self.indices, masses)

    def mixed_depths(self, weights: np.ndarray, logs: np.ndarray) -> np.ndarray:
        """As `depths`, for the mixture over the last axis of laws."""
        shares = weights * self.rest
        shares /= shares.sum(-1, keepdims=True)
        survival = (shares[..., None, :] @ np.exp(-self.depths(logs)))[..., 0, :]
        return np.maximum.accumulate(-np.log(survival).clip(max=0), -1)

    def mixed(self, weights: np.ndarray, logs: np.ndarray) -> "_Laws":
        """The mixture over the last axis of laws, with knots where it begins and at these logs."""
        first = np.minimum(self.logs[..., 0].min(-1, keepdims=True), logs[0] - 1e-9)
        knots = np.concatenate([first, np.broadcast_to(logs, (*first.shape[:-1], logs.size))], -1)
        depths = self.mixed_depths(weights, logs)
        steps = np.where(depths < _DEEPEST - 1, np.diff(depths, prepend=0.0), _DEEPEST)
        limit = self.indices[..., -1].min(-1, keepdims=True)
        indices = np.concatenate([steps.clip(TINY) / np.diff(knots), limit], -1)
        return _Laws(knots, indices, weights @ self.masses)


class TailPredictor(eqx.Module):
    """The law of any risk, under effects that may have leading axes of draws."""

    model: TailRegression = eqx.field(static=True)
    effects: RiskEffects

    def at(self, columns: Values | None) -> Distribution:
        """The law for these columns of the design; with none, that of the reference risk."""
        columns = self.model.features.reference if columns is None else columns
        return self.model.law(self.effects, columns)

    @property
    def reference(self) -> Distribution:
        return self.at(None)

    def median(self) -> "TailPredictor":
        """With each effect at the median of its draws."""
        axes = tuple(range(np.ndim(self.effects.shared) - 1))
        return TailPredictor(self.model, jax.tree.map(lambda x: np.median(x, axes), self.effects))

    def of_mix(self, mix: Mix) -> Distribution:
        """The law of a claim from these risks, stacked as the draws are."""
        atoms = self.model.atoms
        if mix.weights is None:
            law = self.at(mix.columns)
            return _Laws.of(law).above(mix.start, atoms).law(atoms) if mix.start else law
        assert mix.knots is not None
        shape = np.shape(self.effects.shared)[:-1]
        flat = jax.tree.map(lambda x: x.reshape(-1, 1, *x.shape[len(shape) :]), self.effects)
        size = _AT_ONCE // mix.weights.size
        chunks = []
        for first in range(0, len(flat.shared), size):
            effects = jax.tree.map(lambda x, i=first: x[i : i + size], flat)
            laws = _Laws.of(self.model.law(effects, mix.columns))
            chunks.append(laws.mixed(mix.weights, mix.knots))
        joined = map(np.concatenate, zip(*chunks, strict=True))
        return _Laws(*(x.reshape(*shape, x.shape[-1]) for x in joined)).law(atoms)


class TailRisks:
    """The distinct risks among some claims, under a central law.

    A claim above a high deductible also stands for the like losses that stayed below it.
    """

    def __init__(self, claims: Claims, columns: np.ndarray, drawn: TailPredictor) -> None:
        self.central = central = drawn.median()
        below = np.zeros(len(claims)) if claims.truncated_below is None else claims.truncated_below
        self.columns, firsts, self.of_claims = np.unique(columns, True, True, axis=0)
        highs = []
        chances = []
        for first in range(0, len(claims), _AT_ONCE):
            rows = slice(first, first + _AT_ONCE)
            laws = _Laws.of(central.at(columns[rows]))
            highs.append(laws.log_amount(_HIGH))
            chances.append(laws.reaching(below[rows], central.model.atoms))
        self.highs = np.concatenate(highs)[firsts]
        self.weights = claims.weights / np.concatenate(chances)

    def mix(self, claims: np.ndarray | None = None) -> Mix:
        """A `Mix` for the claims in a mask, or for all. Large risks are picked the more often."""
        weights = self.weights if claims is None else self.weights * claims
        weights = np.bincount(self.of_claims, weights, len(self.columns)) / weights.sum()
        rows = np.flatnonzero(weights)[np.argsort(self.highs[weights > 0])]
        if rows.size == 1:
            return Mix(self.columns[rows[0]])
        weights = weights[rows]
        if rows.size > _RISKS:
            large = weights * np.exp(self.highs[rows] - self.highs[rows[-1]])
            chances = (weights + large / large.sum()) / 2
            picked = np.searchsorted(chances.cumsum(), (np.arange(_RISKS) + 0.5) / _RISKS)
            # Each pick stands for the risks whose chances lie in its stratum.
            edges = np.interp(np.linspace(0, 1, _RISKS + 1), _totals(chances), _totals(weights))
            rows, weights = rows[picked], np.diff(edges)
        laws = _Laws.of(self.central.at(self.columns[rows]))
        return Mix(self.columns[rows], weights, knots=_knots(laws, weights))


def _totals(x: np.ndarray) -> np.ndarray:
    return np.append(0.0, x.cumsum())


def _knots(laws: _Laws, weights: np.ndarray) -> np.ndarray:
    """The log amounts at which a mixture has the standard depths."""
    logs = np.unique([laws.log_amount(depth) for depth in _DEPTHS])
    knots = np.interp(_DEPTHS, laws.mixed_depths(weights, logs), logs)
    return knots + 1e-9 * np.arange(knots.size)
