"""The search for the best optimum: grow the model, try many starts briefly, finish a few."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from phjax._errors import InputError
from phjax._runtime import in_parallel, progress
from phjax.inference.evidence import FINEST, Evidence
from phjax.inference.loop import Climb, Fitter, climb
from phjax.model.objective import Blocks, Evaluation
from phjax.model.space import Point, simplex
from phjax.model.specification import Specification, placed

MAX_STEPS = 3000
_SCOUT, _FINALISTS, _KEPT = 35, 6, 2  # finalists are a third of the starts, if that is more
_AGREEMENT = 0.005  # between the compressed and the whole log-likelihood


class Optimum(NamedTuple):
    """A local maximum, with its log-likelihood in standard units and the steps that led there."""

    point: Point
    value: float
    converged: bool
    values: np.ndarray


class Rung(NamedTuple):
    """A model's distinct optima, best first; the compression that held; the rung below."""

    model: Specification
    optima: list[Optimum]
    level: int
    steps: int
    below: "Rung | None"


def finish(fitter: Fitter, start: Climb, blocks: Blocks, steps: int = MAX_STEPS) -> Optimum:
    """Climb until a restart with an empty memory gains nothing and the gradient has vanished."""
    found, values = start, [start.values]
    while steps > 0:
        again = climb(fitter, found.point, blocks, min(steps, 500))
        steps -= again.values.size
        settled = again.stalled and again.value - again.values[0] < 1e-5
        found = again
        values.append(again.values[1:])
        if settled:
            break
    _, gradient, exposure = found.at
    flat = np.sum(gradient**2 / np.maximum(exposure, 1.0)) < 1e-3
    converged = bool(flat and found.stalled and np.isfinite(found.value))
    return Optimum(found.point, found.value, converged, np.concatenate(values))


def lifted(point: Point, floor: float) -> Point:
    """The point with its starting probabilities and weights raised to a floor."""
    theta = point.theta.copy()
    for name in {"alpha", "weights"} & point.entries.keys():
        places = point.indices(name)
        own = places[point.space.active[places]]
        theta[own] = np.log(np.maximum(simplex(theta[own]), floor))
    return Point(point.space, theta)


def rungs(
    model: Specification, evidence: Evidence, fitter: Fitter, seed: int, steps: int = MAX_STEPS
) -> Iterator[Rung]:
    """The fits of the models nested in this one, smallest first, and then its own."""
    nested, below = model._nested(), None
    if nested is not None:
        for below in rungs(nested, evidence, fitter, seed, steps):
            yield below
    yield search(model, evidence, fitter, seed, below, steps)


class _Search:
    """The stages of one model's search, on one level of compression."""

    def __init__(
        self, model: Specification, evidence: Evidence, fitter: Fitter, steps: int
    ) -> None:
        self.model, self.evidence, self.fitter, self.steps = model, evidence, fitter, steps
        self.spent = 0

    def degenerate(self, found: Climb | Optimum) -> bool:
        return self.model._degenerate(found.point.entries, self.evidence.frame)

    def ranked(self, found: list) -> list:
        """The distinct ones, best first and artefacts last."""
        found = [one for one in found if np.isfinite(one.value)]
        found.sort(key=lambda one: (self.degenerate(one), -one.value))
        gaps = np.diff([one.value for one in found], prepend=np.inf)
        return [one for one, gap in zip(found, gaps, strict=True) if abs(gap) > 1e-4]

    def whole(self, point: Point) -> Climb:
        return climb(self.fitter, point, self.evidence.blocks(FINEST), 1)

    def advanced(
        self, starts: list[Climb], level: int, steps: int, tolerance: float
    ) -> list[Climb]:
        blocks = self.evidence.blocks(level)

        def further(start: Climb) -> Climb:
            left = min(steps, self.steps - start.values.size)
            if left <= 0:
                return start
            found = climb(self.fitter, start.point, blocks, left, tolerance)
            self.spent += found.values.size
            return found._replace(values=np.append(start.values, found.values))

        return self.ranked(in_parallel(further, starts))

    def finished(self, starts: list[Climb], level: int) -> list[Optimum]:
        blocks = self.evidence.blocks(level)
        found = in_parallel(
            lambda s: finish(self.fitter, s, blocks, self.steps - s.values.size), starts
        )
        self.spent += sum(a.values.size - b.values.size for a, b in zip(found, starts, strict=True))
        return self.ranked(found)

    def race(self, points: list[Point], level: int, rng: np.random.Generator) -> list[Optimum]:
        """Every start for a few steps, the best for longer, and the best of those to the end."""
        scouts = self.advanced(list(map(_unclimbed, points)), level, _SCOUT, 1e-4)
        scouts.sort(key=lambda one: (self.degenerate(one), -_promise(one)))
        leaders = self.advanced(scouts[: max(_FINALISTS, len(points) // 3)], level, 150, 1e-5)
        # In logits a probability cannot come back from 0, and equal rates never part by themselves.
        shaken = [_shaken(one.point, size, rng) for one in leaders[:1] for size in (0, 0.3, 0.6)]
        shaken = self.advanced(list(map(_unclimbed, shaken)), level, 150, 1e-5)
        better = [one for one in shaken if one.value > leaders[0].value + 0.01]
        return self.finished(self.ranked(better + leaders)[:3], level)


def _unclimbed(point: Point) -> Climb:
    return Climb(point, Evaluation(-np.inf, 0 * point.theta, 0 * point.theta), False, np.zeros(0))


def _promise(scout: Climb) -> float:
    """Its value, and half its gain since the 20th step: a fresh start is slow to catch up."""
    return scout.value + 0.5 * (scout.value - scout.values[:20][-1])


def _shaken(point: Point, size: float, rng: np.random.Generator) -> Point:
    space, theta = lifted(point, 1e-3)
    return Point(space, theta + size * rng.normal(size=theta.size) * space.counted * space.active)


def search(
    model: Specification,
    evidence: Evidence,
    fitter: Fitter,
    seed: int,
    below: Rung | None = None,
    steps: int = MAX_STEPS,
) -> Rung:
    """One model's optima. One start is the best smaller fit, so the result is never worse."""
    progress(f"Fitting {model.name}")
    run, rng = _Search(model, evidence, fitter, steps), np.random.default_rng(seed)
    smaller = [optimum.point for optimum in below.optima[:_KEPT]] if below else []
    starts = model._starts(evidence.frame, smaller, rng)
    points = [placed(start, evidence.frame, smaller[0] if smaller else None) for start in starts]
    level = below.level if below else 0
    while True:
        found = run.race(points, level, rng)
        if evidence.sampled:
            count = 2 if len(evidence.claims) < 100_000 else 1
            found = run.finished(
                [_unclimbed(lifted(one.point, 1e-3)) for one in found[:count]], FINEST
            )
        on_whole = [one._replace(value=run.whole(one.point).value) for one in found]
        optima = run.ranked(on_whole)
        if not found or level >= FINEST or evidence.design:
            break
        if abs(on_whole[0].value - found[0].value) < _AGREEMENT:
            break
        level, points = level + 1, [*points, *(one.point for one in found)]

    if below:
        same = run.whole(points[0])
        if not optima or run.degenerate(optima[0]) or same.value > optima[0].value + 1e-7:
            optima.insert(
                0, Optimum(same.point, same.value, below.optima[0].converged, same.values)
            )
    if not optima:
        raise InputError(
            f"No {model.name} gives these claims a finite likelihood. Check any fixed or starting "
            "values, or choose another family."
        )
    return Rung(model, optima, level, run.spent, below)
