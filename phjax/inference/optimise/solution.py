"""A model searched on claims: all that intervals, refits and samplers start from."""

import contextlib
from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple, cast

import jax
import jax.numpy as jnp
import numpy as np

from phjax._checks import checked_choice, checked_seed, checked_size
from phjax.data.base import Data
from phjax.data.summary import DataSummary
from phjax.distributions.core.base import Distribution
from phjax.distributions.core.compiled import with_quick_chains
from phjax.distributions.core.law import Law
from phjax.inference.optimise.em import AcceleratedEM, QuasiNewton
from phjax.inference.optimise.loop import Fitter, climb
from phjax.inference.optimise.objective import Evaluation, PointBlocks
from phjax.inference.optimise.prepared import FINEST, PreparedData
from phjax.inference.optimise.race import LIFT, lifted
from phjax.inference.optimise.runs import MAX_STEPS
from phjax.inference.optimise.search import (
    Optimum,
    SearchResult,
    compiling_ahead,
    finish,
    from_one_start,
    nested_searches,
)
from phjax.inference.optimise.spreads import effective_counts
from phjax.inference.optimise.survival import Survival
from phjax.models.core import likelihood
from phjax.models.core.abstract import AbstractModel
from phjax.models.core.conditioning import ConditionedBuilder
from phjax.models.core.effects import Predictor
from phjax.models.core.space import ParameterSpace, Position, spreads_at, with_spreads
from phjax.runtime.programs import brief_jit
from phjax.runtime.threads import one_at_a_time

METHODS = ("auto", "em", "gradient")
_REFIT_STEPS = 400  # the most for a refit, which starts near its optimum


class SavedOptimum(NamedTuple):
    """A local maximum as a law, and in a regression its standardised coefficients.

    For pooled groups, their offsets follow, and then the spreads.
    """

    law: Law
    coefficients: np.ndarray | None


class SavedSearch(NamedTuple):
    """What a file keeps of a search: the optima, the best of the model below, the compression."""

    optima: tuple[SavedOptimum, ...]
    smaller: SavedOptimum | None
    level: int


@dataclass(frozen=True)
class Solution:
    """The optima of one model."""

    claims: Data
    prepared: PreparedData
    result: SearchResult
    seed: int

    @property
    def model(self) -> AbstractModel:
        return self.result.model

    @property
    def summary(self) -> DataSummary:
        return self.prepared.summary

    @property
    def best(self) -> Optimum:
        return self.result.optima[0]

    @property
    def level(self) -> int:
        """The coarsest compression that agreed with the whole claims."""
        return self.result.level if self.prepared.can_compress else FINEST

    @property
    def blocks(self) -> PointBlocks:
        return self.prepared.blocks(self.level)

    def at(self, point: Position, blocks: PointBlocks | None = None) -> Evaluation:
        """The objective at a point."""
        return _evaluated(point, blocks or self.blocks)

    def law(self, point: Position) -> Law:
        """The law that users get."""
        return self.model.exported(*point, self.summary)

    def predictor(self, point: Position) -> Predictor:
        """The law of any risk."""
        return self.model.predictor(self.law(point), point.entries)

    @property
    def parameter_count(self) -> int:
        """The free parameters. Groups' offsets count only as far as the data decide them."""
        point = self.best.point
        offsets = effective_counts(self.at, point).sum() if "offsets" in point.entries else 0
        return self.model.parameter_count(point) + round(offsets)

    @property
    def survival(self) -> Survival:
        """The best law's survival function, which compiles once for many models."""
        return Survival(self.best.point, self.summary)

    def log_reaching(self) -> tuple[float, np.ndarray] | None:
        """The log chance that the reference risk's loss reaches the start, and its slope in θ.

        It is None unless covariates act on a law that begins below the start.
        """
        space, theta = self.best.point
        if not (isinstance(space.builder, ConditionedBuilder) and space.builder.start is not None):
            return None
        value, slope = jax.device_get(_log_reaching(space, theta))
        return float(value), slope

    def log_likelihood(self, point: Position, claims: Data | None = None) -> float:
        """The exact log-likelihood, in the claims' own unit."""
        prepared = self.prepared
        if claims or prepared.tail_weight:
            prepared = prepared.of(claims or self.claims, 0.0)
        if prepared.finest is prepared.terms:
            return float(self.at(point, prepared.blocks(FINEST)).log_likelihood)
        return float(likelihood.total(_padded(*point), prepared.terms)) + prepared.jacobian

    def refit(self, claims: Data) -> Optimum:
        """The best optimum for similar claims, from those found for these."""
        prepared = self.prepared.of(claims)
        fitter = QuasiNewton()
        blocks = prepared.blocks(self.level)
        starts = [lifted(optimum.point, LIFT) for optimum in self.result.optima[:2]]
        ends = finish(fitter, starts, blocks, _REFIT_STEPS)
        return max(
            ends,
            key=lambda end: (
                not self.model.is_degenerate(end.point.entries, self.summary),
                end.value,
            ),
        )

    def saved(self) -> SavedSearch:
        """All that `restored` needs besides the claims."""

        def kept(result: SearchResult, optimum: Optimum) -> SavedOptimum:
            law = result.model.exported(*optimum.point, self.summary)
            return SavedOptimum(law, _effects_at(optimum.point))

        result = self.result
        below = self.result.below
        optima = tuple(kept(result, optimum) for optimum in result.optima)
        return SavedSearch(optima, below and kept(below, below.optima[0]), result.level)


@brief_jit
def _padded(space: ParameterSpace, theta: jax.Array) -> Law:
    return space.law(space.entries(theta))


@brief_jit
def _log_reaching(space: ParameterSpace, theta: jax.Array) -> tuple[jax.Array, jax.Array]:
    builder = cast(ConditionedBuilder, space.builder)

    def log_chance(theta: jax.Array) -> jax.Array:
        law = cast(Distribution, with_quick_chains(builder.base.law(space.entries(theta))))
        return law._log_tails(jnp.asarray(builder.start)[None])[1][0]

    return jax.value_and_grad(log_chance)(theta)


def _effects_at(point: Position) -> np.ndarray | None:
    blocks = [point.entries[name].ravel() for name in ("beta", "offsets") if name in point.entries]
    blocks += [spreads_at(point)] if "offsets" in point.entries else []
    return np.concatenate(blocks) if blocks else None


def _with_effects(point: Position, effects: np.ndarray) -> Position:
    """The inverse of `_effects_at`."""
    places = np.concatenate([point.indices(k) for k in ("beta", "offsets") if k in point.entries])
    point.theta[places], spreads = np.split(effects, [places.size])
    return with_spreads(point, spreads) if spreads.size else point


def _evaluated(point: Position, blocks: PointBlocks) -> Evaluation:
    """The likelihood at a point, by the default fitter's program, which is likely compiled."""
    return climb(QuasiNewton(), point, blocks, 1).at


def fitter_of(method: str | Fitter) -> Fitter:
    """A fitter as it is, or by its name."""
    if isinstance(method, Fitter):
        return method
    method = checked_choice("method", method, METHODS)
    if method == "gradient":
        from phjax.inference.optimise.gradient import LBFGS

        return LBFGS()
    return AcceleratedEM() if method == "em" else QuasiNewton()


def solutions(
    claims: Data,
    prepared: PreparedData,
    model: AbstractModel,
    fitter: Fitter,
    seed: int,
    max_steps: int = MAX_STEPS,
    start: Law | None = None,
) -> Iterator[Solution]:
    """A solution for each model nested in this one, smallest first, and then for this one.

    From a `start` there is no search, and only its own.
    """
    seed = checked_seed(seed)
    max_steps = checked_size("max_steps", max_steps, 10**7)
    if fitter.needs_e_step:
        model.check_has_em()
    if start is None:
        ladder = nested_searches(model, prepared, fitter, seed, max_steps)
    else:
        point = model.position_at(start, prepared.summary)
        model.check_same(start, point, prepared.summary)
        ladder = [from_one_start(model, prepared, fitter, point, max_steps)]
    return (Solution(claims, prepared, result, seed) for result in ladder)


def solve(
    claims: Data,
    prepared: PreparedData,
    model: AbstractModel,
    fitter: Fitter,
    seed: int,
    max_steps: int = MAX_STEPS,
    start: Law | None = None,
) -> Solution:
    """The last of `solutions`, after which the claims are on one device."""
    with contextlib.ExitStack() as stack:
        if prepared.mesh is not None:
            stack.enter_context(one_at_a_time())
        elif start is None:
            stack.enter_context(compiling_ahead(model, prepared, fitter))
        *_, solution = solutions(claims, prepared, model, fitter, seed, max_steps, start)
    prepared.leave_mesh()
    return solution


def restored(
    claims: Data, prepared: PreparedData, model: AbstractModel, search: SavedSearch, seed: int
) -> Solution:
    """The solution that was saved, with no new search."""

    def result_of(
        model: AbstractModel, saved: tuple[SavedOptimum, ...], below: SearchResult | None
    ) -> SearchResult:
        optima = []
        for law, coefficients in saved:
            point = model.position_at(law, prepared.summary)
            point = point if coefficients is None else _with_effects(point, coefficients)
            value = float(_evaluated(point, prepared.blocks(FINEST)).value)
            optima.append(Optimum(point, value, True, np.array([value])))
        return SearchResult(model, optima, search.level, 0, below)

    nested = model.nested()
    below = result_of(nested, (search.smaller,), None) if nested and search.smaller else None
    return Solution(claims, prepared, result_of(model, search.optima, below), seed)
