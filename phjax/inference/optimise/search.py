"""The search for the best optimum: grow the model, try many starts briefly, finish a few."""

import contextlib
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from phjax._errors import InputError
from phjax.inference.optimise.em import QuasiNewton
from phjax.inference.optimise.loop import (
    WINDOW,
    Fitter,
    RunResult,
    climb,
    climb_all,
    is_flat,
    unclimbed,
)
from phjax.inference.optimise.objective import PointBlocks
from phjax.inference.optimise.prepared import FINEST, UNCHECKED, PreparedData
from phjax.inference.optimise.spreads import effective_counts, likelier_spreads
from phjax.models.core.abstract import AbstractModel
from phjax.models.core.space import Position, simplex, spreads_at, with_spreads
from phjax.runtime.devices import is_batched
from phjax.runtime.threads import meanwhile, progress

MAX_STEPS = 3000
# The steps and the tolerance of a race's stages.
_SCOUTING = (35, 1e-4)
_LEADING = (150, 1e-5)
_LEADERS = 6  # or a third of the starts, if that is more
_FINALISTS = 3
_KEPT = 2  # optima of the model below, from which starts are grown
_WARMED_UP = 20  # the step from which a scout's gain counts
_SHAKES = 0, 0.3, 0.6  # standard deviations of the noise added to the leader
LIFT = 1e-3  # the floor to which probabilities are raised, so that they can move again
_SAME = 1e-4  # log-likelihoods so close are those of one optimum
_TIE = 1e-7  # the smaller fit stands only if it is better by more than this
_MANY_CLAIMS = 100_000  # from here on, only one optimum of a sample is finished on all the claims
NEAR = 0.01  # a shortfall in log-likelihood that is of no account
_SETTLED = 1e-5  # the most that a restart gains at a maximum
_SPREAD_ROUNDS = 100  # for pooled groups
_SAME_SPREAD = 0.002  # a relative change
_AGREEMENT = 0.005  # between the compressed and the whole log-likelihood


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


def finish(
    fitter: Fitter, starts: Sequence[RunResult], blocks: PointBlocks, steps: int | Sequence[int]
) -> list[Optimum]:
    """Climb each until a restart with an empty memory gains nothing and the gradient has vanished.

    A fitter that cannot restart runs once, and has converged if quasi-Newton could add little.
    """
    ends = list(starts)
    left = dict(enumerate(np.broadcast_to(steps, len(starts)).tolist()))
    while left := {i: count for i, count in left.items() if count > 0}:
        attempts = [min(n + 1, WINDOW) if fitter.can_restart else n + 1 for n in left.values()]
        climbs = climb_all(fitter, [ends[i].point for i in left], blocks, attempts)
        for i, end in zip(list(left), climbs, strict=True):
            ends[i] = end._replace(values=np.append(ends[i].values, end.values[1:]))
            settled = end.stalled and not end.value - end.values[0] > _SETTLED
            left[i] = 0 if settled or not fitter.can_restart else left[i] - end.values.size + 1
    converged = [bool(is_flat(end.at) and end.stalled) for end in ends]
    if not fitter.can_restart:
        polished = zip(finish(QuasiNewton(), ends, blocks, MAX_STEPS), ends, strict=True)
        converged = [one.converged and one.value < end.value + NEAR for one, end in polished]
    return [
        Optimum(end.point, end.value, done, np.append(end.values[:-1], end.value))
        for end, done in zip(ends, converged, strict=True)
    ]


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
        (best,) = finish(fitter, [unclimbed(with_spreads(best.point, spreads))], blocks, steps)
    return [best._replace(converged=False)]


def from_one_start(
    model: AbstractModel, prepared: PreparedData, fitter: Fitter, start: Position, steps: int
) -> SearchResult:
    """The optimum that a start leads to, on a compression that holds there."""
    level = UNCHECKED if prepared.can_compress else FINEST
    while True:
        blocks = prepared.blocks(level)
        (end,) = finish(fitter, [climb(fitter, start, blocks, 1)], blocks, steps)
        whole = climb(fitter, end.point, prepared.blocks(FINEST), 1).value
        if not np.isfinite(whole):
            raise InputError("The start gives these claims no finite likelihood. Give another.")
        if level == FINEST or abs(whole - end.value) < _AGREEMENT:
            optima = [end._replace(value=whole)]
            optima = _with_fitted_spreads(model, prepared, fitter, optima, level, steps)
            return SearchResult(model, optima, level, end.values.size - 1, None)
        level += 1


def lifted(point: Position, floor: float) -> Position:
    """The point with its starting probabilities and weights raised to a floor."""
    theta = point.theta.copy()
    entries = point.entries
    # Behind gates, a probability that is tiny for the reference risk may be large for others.
    for name in () if "tally" in entries else {"alpha", "weights"} & entries.keys():
        places = point.indices(name)
        in_use = places[point.space.active[places]]
        theta[in_use] = np.log(np.maximum(simplex(theta[in_use]), floor))
    return Position(point.space, theta)


def nested_searches(
    model: AbstractModel,
    prepared: PreparedData,
    fitter: Fitter,
    seed: int,
    steps: int = MAX_STEPS,
) -> Iterator[SearchResult]:
    """The fits of the models nested in this one, smallest first, and then its own."""
    nested = model.nested()
    below = None
    if nested is not None:
        for below in nested_searches(nested, prepared, fitter, seed, steps):
            yield below
    yield search(model, prepared, fitter, seed, below, steps)


def compiling_ahead(
    model: AbstractModel, prepared: PreparedData, fitter: Fitter
) -> contextlib.AbstractContextManager[None]:
    """While the small sizes are searched, spare cores compile the programs of the larger ones."""

    def evaluate(larger: AbstractModel) -> None:
        start = larger.starts(prepared.summary, [], np.random.default_rng(0))[:1]
        climb(fitter, larger.positions(start, prepared.summary)[0], prepared.blocks(0), 1)

    steps = []
    upper = model
    while (lower := upper.nested()) is not None:
        if lower.padded_phases != upper.padded_phases:
            steps.insert(0, upper)
        upper = lower
    return meanwhile(evaluate, [] if is_batched() else steps)


class _Search:
    """The stages of one model's search, on one level of compression."""

    def __init__(
        self, model: AbstractModel, prepared: PreparedData, fitter: Fitter, steps: int
    ) -> None:
        self.model = model
        self.prepared = prepared
        self.fitter = fitter
        self.steps = steps
        self.spent = 0

    def degenerate(self, end: RunResult | Optimum) -> bool:
        return self.model.is_degenerate(end.point.entries, self.prepared.summary)

    def ranked(self, ends: list) -> list:
        """The distinct ones, best first and artefacts last."""
        ends = [one for one in ends if np.isfinite(one.value)]
        ends.sort(key=lambda one: (self.degenerate(one), -one.value))
        gaps = np.diff([one.value for one in ends], prepend=np.inf)
        return [one for one, gap in zip(ends, gaps, strict=True) if abs(gap) > _SAME]

    def whole(self, points: list[Position]) -> list[RunResult]:
        return climb_all(self.fitter, points, self.prepared.blocks(FINEST), 1)

    def advanced(
        self, starts: list[RunResult], level: int, steps: int, tolerance: float
    ) -> list[RunResult]:
        going = [one for one in starts if one.values.size < self.steps]
        left = [min(steps, self.steps - one.values.size) for one in going]
        points = [one.point for one in going]
        blocks = self.prepared.blocks(level)
        climbs = climb_all(self.fitter, points, blocks, left, tolerance)
        self.spent += sum(one.values.size for one in climbs)
        further = [
            one._replace(values=np.append(start.values, one.values))
            for start, one in zip(going, climbs, strict=True)
        ]
        return self.ranked(further + [one for one in starts if one.values.size >= self.steps])

    def finished(self, starts: list[RunResult], level: int) -> list[Optimum]:
        left = [self.steps - one.values.size for one in starts]
        optima = finish(self.fitter, starts, self.prepared.blocks(level), left)
        self.spent += sum(
            a.values.size - b.values.size for a, b in zip(optima, starts, strict=True)
        )
        return self.ranked(optima)

    def race(self, points: list[Position], level: int, rng: np.random.Generator) -> list[Optimum]:
        """Every start for a few steps, the best for longer, and the best of those to the end."""
        scouts = self.advanced(list(map(unclimbed, points)), level, *_SCOUTING)
        scouts.sort(key=lambda one: (self.degenerate(one), -_promise(one)))
        leaders = self.advanced(scouts[: max(_LEADERS, len(points) // 3)], level, *_LEADING)
        # In logits a probability cannot come back from 0, and equal rates never part by themselves.
        shaken = [_shaken(one.point, size, rng) for one in leaders[:1] for size in _SHAKES]
        shaken = self.advanced(list(map(unclimbed, shaken)), level, *_LEADING)
        better = [one for one in shaken if one.value > leaders[0].value + NEAR]
        return self.finished(self.ranked(better + leaders)[:_FINALISTS], level)


def _promise(scout: RunResult) -> float:
    """A score for a trial run: its value, plus half its gain since it warmed up.

    The gain counts because a fresh start is slow to catch up.
    """
    return scout.value + 0.5 * (scout.value - scout.values[:_WARMED_UP][-1])


def _shaken(point: Position, size: float, rng: np.random.Generator) -> Position:
    space, theta = lifted(point, LIFT)
    return Position(
        space, theta + size * rng.normal(size=theta.size) * space.has_m_step * space.active
    )


def search(
    model: AbstractModel,
    prepared: PreparedData,
    fitter: Fitter,
    seed: int,
    below: SearchResult | None = None,
    steps: int = MAX_STEPS,
) -> SearchResult:
    """One model's optima. One start is the best smaller fit, so the result is never worse."""
    progress(f"Fitting {model.name}")
    run = _Search(model, prepared, fitter, steps)
    rng = np.random.default_rng(seed)
    smaller = [optimum.point for optimum in below.optima[:_KEPT]] if below else []
    starts = model.starts(prepared.summary, smaller, rng)
    points = model.positions(starts, prepared.summary, smaller[0] if smaller else None)
    level = below.level if below else 0
    while True:
        winners = run.race(points, level, rng)
        if prepared.sampled:
            count = 2 if len(prepared.claims) < _MANY_CLAIMS else 1
            winners = run.finished(
                [unclimbed(lifted(one.point, LIFT)) for one in winners[:count]], FINEST
            )
        *wholes, same = run.whole([*(one.point for one in winners), points[0]])
        on_whole = [one._replace(value=w.value) for one, w in zip(winners, wholes, strict=True)]
        optima = run.ranked(on_whole)
        if not winners or level >= FINEST or not prepared.can_compress:
            break
        if abs(on_whole[0].value - winners[0].value) < _AGREEMENT:
            break
        level = level + 1
        points = [*points, *(one.point for one in winners)]

    if below and (not optima or run.degenerate(optima[0]) or same.value > optima[0].value + _TIE):
        optima.insert(0, Optimum(same.point, same.value, below.optima[0].converged, same.values))
    if not optima:
        raise InputError(
            f"No {model.name} gives these claims a finite likelihood. Check any fixed or starting "
            "values, or choose another family."
        )
    optima = _with_fitted_spreads(model, prepared, fitter, optima, level, steps)
    return SearchResult(model, optima, level, run.spent, below)
