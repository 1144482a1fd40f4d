"""One model's race: every fitter from the same starts, and the best optimum that is then known."""

import functools
from collections.abc import Iterable, Mapping
from typing import NamedTuple

import numpy as np

from phjax.inference.optimise.em import QuasiNewton
from phjax.inference.optimise.loop import climb
from phjax.inference.optimise.prepared import FINEST
from phjax.inference.optimise.problem import random_starts
from phjax.inference.optimise.runs import MAX_STEPS
from phjax.inference.optimise.solution import Solution
from phjax.models.core.space import Position, spreads_at, with_spreads
from phjax.results.fit import Fit
from phjax.runtime.threads import progress
from phjax.workflows.comparison.entrants import Entrant, can_fuse
from phjax.workflows.comparison.running import Path, Stop, fitter_path, nuts_path
from phjax.workflows.comparison.timing import Times, timed_twice

_JITTER = 0.3  # the deviation of the noise in a start


class Run(NamedTuple):
    """The progress of one fitter from one start.

    Attributes:
        log_likelihood: The best log-likelihood so far, at each point of the run.
        steps: The steps taken up to each point, rejected ones included.
        seconds: The wall time up to each point, without compiling.
        evaluations: The evaluations of the likelihood and its gradient up to each point.
        cpu_seconds: The CPU time up to each point, without compiling.
        stop: Why it ended: "converged", "stalled", "step limit" or "not finite"; for NUTS,
            "sampled".
        degenerate: Whether its best point is an artefact that `fit` would pass over, such as a
            component that has collapsed onto one amount.
    """

    log_likelihood: np.ndarray
    steps: np.ndarray
    seconds: np.ndarray
    evaluations: np.ndarray
    cpu_seconds: np.ndarray
    stop: Stop
    degenerate: bool


class Race(NamedTuple):
    """What the fitters did on one model.

    Attributes:
        model: The model's name in the results.
        fit: What `phjax.fit` gives for the model.
        searched: The log-likelihood of that fit, as the runs' are measured.
        best_known: The highest log-likelihood of any search or run.
        runs: For each fitter, a run from each start.
        compiling: For each fitter, the time to compile it or to load it.
    """

    model: str
    fit: Fit
    searched: float
    best_known: float
    runs: dict[str, tuple[Run, ...]]
    compiling: dict[str, Times]


def raced(name: str, fit: Fit, fitters: Mapping[str, Entrant], starts: int, max_steps: int) -> Race:
    """Run the fitters on the model and claims of a fit, one run at a time."""
    solution = fit._solution
    judge = _Judge(solution)
    points = list(map(judge.with_same_spreads, starting_points(solution, starts)))
    may_fuse = can_fuse(fitters.values(), max_steps)

    def path(fitter: Entrant, start: Position, steps: int) -> Path:
        if fitter is None:
            return nuts_path(solution, start)
        return fitter_path(fitter, solution, start, steps, may_fuse)

    compiling = {}
    for label, fitter in fitters.items():
        progress(f"Compiling {label} for {name}")
        compiling[label] = timed_twice(functools.partial(path, fitter, points[0], 1))[2]

    runs: dict[str, list[Run]] = {label: [] for label in fitters}
    ends: list[tuple[float, Position]] = []
    # The fitters take turns, so that a change in the machine's load falls on all alike.
    for index, start in enumerate(points):
        for label, fitter in fitters.items():
            progress(f"Start {index + 1} of {starts}: {label} on {name}")
            taken = path(fitter, start, max_steps)
            end = Position(start.space, taken.best_theta)
            runs[label].append(run := judge.run(taken, end))
            if not run.degenerate:
                ends.append((float(run.log_likelihood[-1]), end))

    each = {label: tuple(own) for label, own in runs.items()}
    searched = judge.height(solution.best.point)
    race = Race(name, fit, searched, searched, each, compiling)
    if not ends:
        return race
    leader = max(ends, key=lambda end: end[0])[1]  # it may have stopped short of its own maximum
    finished = climb(QuasiNewton(), leader, solution.blocks, MAX_STEPS).point
    return with_known_points(race, [leader, finished])


def with_known_points(race: Race, points: Iterable[Position]) -> Race:
    """The race, with any of these points as its best known if that is higher."""
    judge = _Judge(race.fit._solution)
    sound = [judge.with_same_spreads(point) for point in points if not judge.is_degenerate(point)]
    return race._replace(best_known=max([race.best_known, *map(judge.height, sound)]))


def starting_points(solution: Solution, count: int) -> list[Position]:
    """Random starts that all differ, so that the runs are independent trials."""
    points = random_starts(solution.model, solution.summary, count, solution.seed)
    space = points[0].space
    if (space.has_m_step & space.active).any():  # those places have had their noise
        return points
    noise = np.random.default_rng([solution.seed, 1]).normal(size=(count, space.active.size))
    thetas = np.array([point.theta for point in points]) + _JITTER * noise * space.active
    return [Position(space, theta) for theta in thetas]


class _Judge:
    """It measures every point in one way: on all the claims, and as the search does."""

    def __init__(self, solution: Solution) -> None:
        self.solution = solution

    def with_same_spreads(self, point: Position) -> Position:
        """Pooled groups are held together as the search found best, so there is one objective."""
        best = self.solution.best.point
        return with_spreads(point, spreads_at(best)) if "offsets" in best.entries else point

    def height(self, point: Position) -> float:
        """The objective in the claims' unit."""
        prepared = self.solution.prepared
        return float(self.solution.at(point, prepared.blocks(FINEST)).value + prepared.jacobian)

    def is_degenerate(self, point: Position) -> bool:
        """Whether it is an artefact. Where the search found nothing else, artefacts count."""
        model, summary, best = self.solution.model, self.solution.summary, self.solution.best.point
        is_artefact = model.is_degenerate(point.entries, summary)
        return bool(is_artefact and not model.is_degenerate(best.entries, summary))

    def run(self, path: Path, end: Position) -> Run:
        """A path on compressed claims, shifted so that its best point has its true height."""
        so_far = np.maximum.accumulate(path.values)
        height = self.height(end)
        is_finite = bool(np.isfinite(so_far[-1] + height))
        return Run(
            log_likelihood=so_far - so_far[-1] + height
            if is_finite
            else np.full(so_far.size, -np.inf),
            steps=path.steps,
            seconds=path.seconds,
            evaluations=path.evaluations,
            cpu_seconds=path.cpu_seconds,
            stop=path.stop if is_finite else "not finite",
            degenerate=is_finite and self.is_degenerate(end),
        )
