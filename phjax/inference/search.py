"""The search for the best optimum: grow the model, try many starts briefly, finish a few."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from phjax._errors import InputError
from phjax._runtime import in_parallel, progress
from phjax.inference.evidence import FINEST, Evidence
from phjax.inference.loop import Climb, Fitter, climb
from phjax.model.objective import Blocks
from phjax.model.space import Point, simplex
from phjax.model.specification import Specification, placed

MAX_STEPS = 3000
_SCOUT, _FINALISTS, _KEPT = 35, 6, 2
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
        places = point.space.places(name)
        own = np.arange(theta.size)[places][point.space.active[places]]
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
    frame, level = evidence.frame, below.level if below else 0
    smaller = [optimum.point for optimum in below.optima[:_KEPT]] if below else []
    starts = model._starts(frame, smaller, np.random.default_rng(seed))
    points = [placed(start, frame, smaller[0] if smaller else None) for start in starts]

    def degenerate(found: Climb | Optimum) -> bool:
        return model._degenerate(found.point.entries, frame)

    def ranked(found: list) -> list:
        found = [one for one in found if np.isfinite(one.value)]
        found.sort(key=lambda one: (degenerate(one), -one.value))
        return [b for a, b in zip([None, *found], found, strict=False) if not a or abs(a.value - b.value) > 1e-4]

    def whole(point: Point) -> Climb:
        return climb(fitter, point, evidence.blocks(FINEST), 1)

    spent = 0
    while True:
        blocks = evidence.blocks(level)
        scouts = in_parallel(lambda p, b=blocks: climb(fitter, p, b, min(_SCOUT, steps), 1e-4), points)
        leaders = ranked(scouts)[:_FINALISTS]
        longer = in_parallel(
            lambda s, b=blocks: _extended(fitter, s, b, min(150, steps - _SCOUT)), leaders
        )
        rest = steps - _SCOUT - 150
        found = in_parallel(lambda s, b=blocks, n=rest: finish(fitter, s, b, n), ranked(longer)[:3])
        found = ranked(found)
        spent += sum(one.values.size for one in [*scouts, *longer, *found])
        if not found:
            raise InputError(
                f"No {model.name} gives these claims a finite likelihood. Check any fixed values, "
                "or choose another family."
            )
        # In logits a probability cannot come back from 0, so the best fit is given the chance.
        if rest > 0:
            again = finish(fitter, climb(fitter, lifted(found[0].point, 1e-4), blocks, 1), blocks, 500)
            spent += again.values.size
            if again.value > found[0].value + 1e-4:
                values = np.append(found[0].values, np.maximum(again.values, found[0].value))
                found = ranked([again._replace(values=values), *found])
        checked = [one._replace(value=whole(one.point).value) for one in found]
        if level >= FINEST or abs(checked[0].value - found[0].value) < _AGREEMENT:
            break
        level += 1
        points = [*points[: bool(below)], *(one.point for one in [*found, *leaders])]

    optima = ranked(checked)
    if below and (not optima or degenerate(optima[0]) or optima[0].value < below.optima[0].value):
        same = whole(points[0])
        if not optima or degenerate(optima[0]) or same.value > optima[0].value:
            optima.insert(0, Optimum(same.point, same.value, below.optima[0].converged, same.values))
    return Rung(model, optima, level, spent, below)


def _extended(fitter: Fitter, start: Climb, blocks: Blocks, steps: int) -> Climb:
    if steps <= 0:
        return start
    further = climb(fitter, start.point, blocks, steps, 1e-5)
    return further._replace(values=np.append(start.values, further.values[1:]))
