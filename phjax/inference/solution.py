"""A model searched on claims: all that intervals, refits and samplers start from."""

import contextlib
from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import jax
import numpy as np

from phjax._checks import checked_choice, checked_seed, checked_size
from phjax._programs import brief_program
from phjax._runtime import one_at_a_time
from phjax.data.claims import Claims
from phjax.distributions.base import Distribution, assemble
from phjax.distributions.transformed import Scaled
from phjax.inference.em import AcceleratedEM, QuasiNewton
from phjax.inference.loop import Fitter, climb, unclimbed
from phjax.inference.objective import Evaluation, PointBlocks
from phjax.inference.prepared import FINEST, PreparedClaims
from phjax.inference.search import (
    LIFT,
    MAX_STEPS,
    Optimum,
    Rung,
    compiling_ahead,
    finish,
    from_one_start,
    lifted,
    rungs,
)
from phjax.model import likelihood
from phjax.model.design import Design
from phjax.model.outline import Outline
from phjax.model.regression import Regression
from phjax.model.space import Position, Space
from phjax.model.specification import Specification, check_same, exported, position_at

METHODS = ("auto", "em", "gradient")
_REFIT_STEPS = 400  # the most for a refit, which starts near its optimum


class SavedOptimum(NamedTuple):
    """A local maximum as a law, and in a regression its standardised coefficients."""

    law: Distribution
    coefficients: np.ndarray | None


class SavedSearch(NamedTuple):
    """What a file keeps of a search: the optima, the best of the model below, the compression."""

    optima: tuple[SavedOptimum, ...]
    smaller: SavedOptimum | None
    level: int


@dataclass(frozen=True)
class Solution:
    """The optima of one model."""

    claims: Claims
    prepared: PreparedClaims
    rung: Rung
    seed: int

    @property
    def model(self) -> Specification:
        return self.rung.model

    @property
    def outline(self) -> Outline:
        return self.prepared.outline

    @property
    def design(self) -> Design | None:
        return self.model.design if isinstance(self.model, Regression) else None

    @property
    def best(self) -> Optimum:
        return self.rung.optima[0]

    @property
    def level(self) -> int:
        """The coarsest compression that agreed with the whole claims."""
        return self.rung.level if self.prepared.can_compress else FINEST

    @property
    def blocks(self) -> PointBlocks:
        return self.prepared.blocks(self.level)

    def at(self, point: Position, blocks: PointBlocks | None = None) -> Evaluation:
        """The objective at a point."""
        return _evaluated(point, blocks or self.blocks)

    def law(self, point: Position) -> Distribution:
        """The law that users get."""
        return exported(self.model, *point, self.outline)

    def shared_law(self, point: Position) -> Distribution:
        """The same law in the padded form, whose methods compile once for many models."""
        return assemble(Scaled, law=_padded(*point), factor=np.asarray(self.outline.unit))

    def log_likelihood(self, point: Position, claims: Claims | None = None) -> float:
        """The exact log-likelihood, in the claims' own unit."""
        prepared = self.prepared
        if claims or prepared.tail_weight:
            prepared = prepared.of(claims or self.claims, 0.0)
        if prepared.finest is prepared.terms:
            return float(self.at(point, prepared.blocks(FINEST)).log_likelihood)
        return float(likelihood.total(_padded(*point), prepared.terms)) + prepared.jacobian

    def refit(self, claims: Claims) -> Optimum:
        """The best optimum for similar claims, from those found for these."""
        prepared, fitter = self.prepared.of(claims), QuasiNewton()
        blocks = prepared.blocks(self.level)
        starts = [lifted(optimum.point, LIFT) for optimum in self.rung.optima[:2]]
        ends = finish(fitter, list(map(unclimbed, starts)), blocks, _REFIT_STEPS)
        return max(
            ends,
            key=lambda end: (
                not self.model.is_degenerate(end.point.entries, self.outline),
                end.value,
            ),
        )

    def saved(self) -> SavedSearch:
        """All that `restored` needs besides the claims."""

        def kept(rung: Rung, optimum: Optimum) -> SavedOptimum:
            law = exported(rung.model, *optimum.point, self.outline)
            return SavedOptimum(law, optimum.point.entries.get("beta"))

        rung, below = self.rung, self.rung.below
        optima = tuple(kept(rung, optimum) for optimum in rung.optima)
        return SavedSearch(optima, below and kept(below, below.optima[0]), rung.level)


@brief_program
def _padded(space: Space, theta: jax.Array) -> Distribution:
    return space.law(space.entries(theta))


def _evaluated(point: Position, blocks: PointBlocks) -> Evaluation:
    """The likelihood at a point, by the default fitter's program, which is likely compiled."""
    return climb(QuasiNewton(), point, blocks, 1).at


def fitter_of(method: str | Fitter) -> Fitter:
    """A fitter as it is, or by its name."""
    if isinstance(method, Fitter):
        return method
    method = checked_choice("method", method, METHODS)
    if method == "gradient":
        from phjax.inference.gradient import LBFGS

        return LBFGS()
    return AcceleratedEM() if method == "em" else QuasiNewton()


def solutions(
    claims: Claims,
    prepared: PreparedClaims,
    model: Specification,
    fitter: Fitter,
    seed: int,
    max_steps: int = MAX_STEPS,
    start: Distribution | None = None,
) -> Iterator[Solution]:
    """A solution for each model nested in this one, smallest first, and then for this one.

    From a `start` there is no search, and only its own.
    """
    seed, max_steps = checked_seed(seed), checked_size("max_steps", max_steps, 10**7)
    if fitter.needs_e_step:
        model.check_has_em()
    if start is None:
        ladder = rungs(model, prepared, fitter, seed, max_steps)
    else:
        point = position_at(model, start, prepared.outline)
        check_same(model, start, point, prepared.outline)
        ladder = [from_one_start(model, prepared, fitter, point, max_steps)]
    return (Solution(claims, prepared, rung, seed) for rung in ladder)


def solve(
    claims: Claims,
    prepared: PreparedClaims,
    model: Specification,
    fitter: Fitter,
    seed: int,
    max_steps: int = MAX_STEPS,
    start: Distribution | None = None,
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
    claims: Claims, prepared: PreparedClaims, model: Specification, search: SavedSearch, seed: int
) -> Solution:
    """The solution that was saved, with no new search."""

    def rung_of(model: Specification, saved: tuple[SavedOptimum, ...], below: Rung | None) -> Rung:
        optima = []
        for law, coefficients in saved:
            point = position_at(model, law, prepared.outline)
            if coefficients is not None:
                point.theta[point.indices("beta")] = coefficients
            value = float(_evaluated(point, prepared.blocks(FINEST)).value)
            optima.append(Optimum(point, value, True, np.array([value])))
        return Rung(model, optima, search.level, 0, below)

    nested = model.nested()
    below = rung_of(nested, (search.smaller,), None) if nested and search.smaller else None
    return Solution(claims, prepared, rung_of(model, search.optima, below), seed)
