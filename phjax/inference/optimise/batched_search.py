"""The search for many data sets at once, in a batch axis of the pure search."""

import dataclasses
from collections.abc import Sequence
from typing import NamedTuple

import equinox as eqx
import numpy as np
from jax import Array
from jax.sharding import Mesh

from phjax.data.summary import DataSummary
from phjax.data.terms import padded
from phjax.inference.optimise.loop import WINDOW, Fitter
from phjax.inference.optimise.objective import CAPACITY, Objective, PointBlocks, in_blocks
from phjax.inference.optimise.prepared import PreparedData
from phjax.inference.optimise.race import Race, agree, judge, never_worse
from phjax.inference.optimise.runs import Runs, traced_window
from phjax.inference.optimise.search import SearchResult, optima_in
from phjax.inference.optimise.traced_search import Outcome, nested_sizes, outcomes, steps_in
from phjax.models.core.abstract import AbstractModel
from phjax.models.core.space import LawBuilder, ParameterSpace
from phjax.runtime.fusing import Loop
from phjax.runtime.mapping import Call, run_all

_ABREAST = 8  # runs of one data set that climb side by side, unless there are
_MANY = 256  # so many data sets, which fill a card with one run each
_WIDTH = 512  # of a run, for each phase: its evaluation, and the starts and histories beside it


class _Plan(eqx.Module):
    """All that a batch's program is made for."""

    model: AbstractModel = eqx.field(static=True)
    seed: int = eqx.field(static=True)
    abreast: int = eqx.field(static=True)
    fitter: Fitter


class _Raced(NamedTuple):
    """A model's outcome; the best run of the size below, in its space; and all sizes' steps."""

    top: Outcome
    below: tuple[ParameterSpace, Runs] | None
    steps: Array


@Loop
def _race(plan: _Plan, summary: DataSummary, builder: LawBuilder, blocks: PointBlocks) -> _Raced:
    sizes = nested_sizes(plan.model, summary, builder, plan.seed)
    *smaller, top = ends = outcomes(sizes, summary, blocks, plan.fitter, plan.abreast, WINDOW)
    below = (smaller[-1].space, smaller[-1].optima.first(1)) if smaller else None
    return _Raced(top, below, steps_in(ends))


@Loop
def _check(
    plan: _Plan, summary: DataSummary, top: Outcome, whole: PointBlocks
) -> tuple[Runs, Array]:
    """The optima with their values on all the claims, and whether the compression held."""
    race = Race(plan.fitter, [top.space], judge(plan.model, summary, top.space))
    window = traced_window(Objective(top.space, whole), 1)
    best, inherited, agrees = race.on_whole(window, top.finalists, top.inherited)
    optima = never_worse(best, inherited)
    return optima, agrees & agree(top.inherited, inherited) & optima.is_alive[0]


def _whole(prepared: PreparedData) -> PointBlocks:
    """The claims for the check. It is little work, so they take the form that compiles soonest.

    That is one shape for all data sets, and the plain ladder.
    """
    terms = {k: padded(x, max(x.weight.size, CAPACITY)) for k, x in prepared.finest.items()}
    return dataclasses.replace(in_blocks(terms, prepared.jacobian), for_gpu=False)


def can_batch(model: AbstractModel) -> bool:
    """Whether data sets can share a program. A regression's design is made for one of them."""
    return model.traces and model.design is None


def search_together(
    model: AbstractModel,
    sets: Sequence[PreparedData],
    fitter: Fitter,
    seed: int,
    mesh: Mesh | None = None,
) -> list[SearchResult | None]:
    """Each data set's optima; None where it has none, or needs a finer compression."""
    plan = _Plan(model, seed, 1 if len(sets) >= _MANY else _ABREAST, fitter)
    nested = model.nested()
    width = _WIDTH * plan.abreast * (max(model.padded_phases, 3) + 1)
    # Without the amounts that many claims share, summaries are of one shape.
    summaries = [dataclasses.replace(one.summary, heavy=np.zeros(0)) for one in sets]

    def racing(prepared: PreparedData, summary: DataSummary) -> Call:
        builder = model.builder(summary, for_fitters=True)
        return Call(_race, (plan, summary, builder, prepared.blocks(0)), False, width)

    def checking(prepared: PreparedData, summary: DataSummary, raced: _Raced) -> Call:
        whole = Objective(raced.top.space, _whole(prepared))
        return Call(_check, (plan, summary, raced.top, whole.blocks), False, whole.width)

    def result(raced: _Raced, checked: tuple[Runs, np.ndarray]) -> SearchResult | None:
        optima, has_held = checked
        if not has_held:
            return None
        below = None
        if nested and raced.below:
            space, best = raced.below
            below = SearchResult(nested, optima_in(best, [space]), 0, 0, None)
        return SearchResult(model, optima_in(optima, [raced.top.space]), 0, int(raced.steps), below)

    races = run_all(list(map(racing, sets, summaries)), mesh)
    return list(map(result, races, run_all(list(map(checking, sets, summaries, races)), mesh)))
