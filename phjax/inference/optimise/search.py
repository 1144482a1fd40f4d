"""The search as the host runs it: a race for each size, on a compression that is seen to hold."""

import contextlib
import itertools
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from phjax._errors import InputError
from phjax.inference.optimise.loop import Fitter, climb
from phjax.inference.optimise.objective import PointBlocks
from phjax.inference.optimise.prepared import FINEST, UNCHECKED, PreparedData
from phjax.inference.optimise.race import (
    AGREEMENT,
    LIFT,
    Race,
    judge,
    lifted,
    never_worse,
    noise_for,
    starts_of,
)
from phjax.inference.optimise.runs import MAX_STEPS, Runs, climbed, host_window
from phjax.inference.optimise.spreads import effective_counts, likelier_spreads
from phjax.models.core.abstract import AbstractModel
from phjax.models.core.space import ParameterSpace, Position, spreads_at, with_spreads
from phjax.runtime.devices import is_batched
from phjax.runtime.threads import meanwhile, progress

_MANY_CLAIMS = 100_000  # from here on, only one optimum of a sample is finished on all the claims
_SPREAD_ROUNDS = 100  # for pooled groups
_SAME_SPREAD = 0.002  # a relative change


class Optimum(NamedTuple):
    """A local maximum, with its log-likelihood in standard units and the steps that led there."""

    point: Position
    value: float
    converged: bool
    values: np.ndarray


class SearchResult(NamedTuple):
    """A model's distinct optima, best first; the compression that held; the size below."""

    model: AbstractModel
    optima: list[Optimum]
    level: int
    steps: int
    below: "SearchResult | None"


def optima_in(runs: Runs, spaces: Sequence[ParameterSpace]) -> list[Optimum]:
    """The runs that are alive, each in the space of its origin."""
    return [
        Optimum(
            Position(spaces[run.origin], run.theta),
            float(run.value),
            bool(run.converged),
            run.history[: run.steps] if run.steps else np.array([run.value]),
        )
        for run in map(runs.rows, np.flatnonzero(runs.is_alive))
    ]


def _runs_from(points: Sequence[Position]) -> tuple[Runs, list[ParameterSpace]]:
    return Runs.at(np.array([point.theta for point in points])), [point.space for point in points]


def finish(
    fitter: Fitter, points: Sequence[Position], blocks: PointBlocks, steps: int
) -> list[Optimum]:
    """The optimum that each point leads to."""
    runs, spaces = _runs_from(points)
    return optima_in(climbed(host_window(spaces, blocks), fitter, runs, steps), spaces)


def _with_fitted_spreads(
    model: AbstractModel,
    prepared: PreparedData,
    fitter: Fitter,
    optima: list[Optimum],
    level: int,
    steps: int,
) -> list[Optimum]:
    """For pooled groups: the best optimum, moved in turn with the spreads until both settle."""
    if not (model.design and model.design.groups):
        return optima
    best = optima[0]
    blocks = prepared.blocks(level if prepared.can_compress else FINEST)
    for _ in range(_SPREAD_ROUNDS):
        counts = effective_counts(lambda point: climb(fitter, point, blocks, 1).at, best.point)
        spreads = likelier_spreads(best.point, counts, model.design.spread_scales)
        if np.allclose(spreads, spreads_at(best.point), _SAME_SPREAD, 0):
            whole = climb(fitter, best.point, prepared.blocks(FINEST), 1)
            return [best._replace(value=whole.value)]
        (best,) = finish(fitter, [with_spreads(best.point, spreads)], blocks, steps)
    return [best._replace(converged=False)]


def from_one_start(
    model: AbstractModel, prepared: PreparedData, fitter: Fitter, start: Position, steps: int
) -> SearchResult:
    """The optimum that a start leads to, on a compression that holds there."""
    level = UNCHECKED if prepared.can_compress else FINEST
    while True:
        blocks = prepared.blocks(level)
        (end,) = finish(fitter, [start], blocks, steps)
        whole = climb(fitter, end.point, prepared.blocks(FINEST), 1).value
        if not np.isfinite(whole):
            raise InputError("The start gives these claims no finite likelihood. Give another.")
        if level == FINEST or abs(whole - end.value) < AGREEMENT:
            optima = [end._replace(value=whole)]
            optima = _with_fitted_spreads(model, prepared, fitter, optima, level, steps)
            return SearchResult(model, optima, level, end.values.size - 1, None)
        level += 1


def nested_searches(
    model: AbstractModel,
    prepared: PreparedData,
    fitter: Fitter,
    seed: int,
    steps: int = MAX_STEPS,
) -> Iterator[SearchResult]:
    """The fits of the models nested in this one, smallest first, and then its own."""
    below = None
    for one in model._nesting():
        below = _search(one, prepared, fitter, seed, below, steps)
        yield below


def compiling_ahead(
    model: AbstractModel, prepared: PreparedData, fitter: Fitter
) -> contextlib.AbstractContextManager[None]:
    """While the small sizes are searched, spare cores compile the programs of the larger ones."""

    def evaluate(larger: AbstractModel) -> None:
        start = larger.starts(prepared.summary, [], np.random.default_rng(0))[:1]
        climb(fitter, larger.positions(start, prepared.summary)[0], prepared.blocks(0), 1)

    pairs = itertools.pairwise(model._nesting())
    steps = [upper for lower, upper in pairs if lower.padded_phases != upper.padded_phases]
    return meanwhile(evaluate, [] if is_batched() else steps)


def _search(
    model: AbstractModel,
    prepared: PreparedData,
    fitter: Fitter,
    seed: int,
    below: SearchResult | None,
    steps: int,
) -> SearchResult:
    """One model's optima. One start is the best smaller fit, so the result is never worse."""
    progress(f"Fitting {model.name}")
    rng = np.random.default_rng(seed)
    smaller = [optimum.point for optimum in below.optima] if below else []
    points = starts_of(model, prepared.summary, smaller, rng)
    level = below.level if below else 0
    spent = 0
    while True:
        starts, spaces = _runs_from(points)
        race = Race(fitter, spaces, judge(model, prepared.summary, spaces[0]), steps)
        coarse, whole = (host_window(spaces, prepared.blocks(at)) for at in (level, FINEST))
        finalists, count = race.finalists(coarse, starts, noise_for(points[0].theta.size, rng))
        spent += int(count)
        if prepared.sampled:
            finalists = finalists.first(2 if len(prepared.claims) < _MANY_CLAIMS else 1)
            raised = [lifted(race.point(finalists, i), LIFT) for i in range(len(finalists.theta))]
            fresh = _runs_from(raised)[0]._replace(origin=finalists.origin)
            finalists = race.ranked(climbed(whole, fitter, fresh.only(finalists.is_alive), steps))
            spent += int(finalists.steps.sum())
        best, inherited, agrees = race.on_whole(whole, finalists, starts.first(1))
        if agrees or level >= FINEST or not prepared.can_compress:
            break
        level += 1
        points += [optimum.point for optimum in optima_in(finalists, spaces)]

    if below:
        best = never_worse(
            best, inherited._replace(converged=np.array([below.optima[0].converged]))
        )
    if not (optima := optima_in(best, spaces)):
        raise InputError(
            f"No {model.name} gives these claims a finite likelihood. Check any fixed or starting "
            "values, or choose another family."
        )
    optima = _with_fitted_spreads(model, prepared, fitter, optima, level, steps)
    return SearchResult(model, optima, level, spent, below)
