"""A race as rows of figures: one for each run, and one for each fitter."""

import math
from typing import Any, NamedTuple

import numpy as np

from phjax.inference.optimise.runs import NEAR
from phjax.workflows.comparison.race import Race, Run

COSTS = "steps", "evaluations", "seconds", "cpu_seconds"
_Z = 1.959963984540054  # the normal quantile of a 95% interval


class Trial(NamedTuple):
    """The results of one fitter from every random start, set against the other fitters alone.

    `Comparison.table` is stricter: it sets them against the best optimum known, and counts the cost
    of the runs that failed.

    Attributes:
        fitter: The fitter's name.
        best: The highest log-likelihood that any start led to.
        median: The median of the log-likelihoods that the starts led to.
        reached: How many starts came within 0.01 of the best that any fitter found from them.
        steps: The median steps that those starts took to get there; None if none did.
        seconds: The median time that they took; None if none got there.
        compile_seconds: The time to compile the fitter, or to load it from the cache.
        run_seconds: The time to run it from all the starts to the end.
        runs: A `Run` for each start.
    """

    fitter: str
    best: float
    median: float
    reached: int
    steps: int | None
    seconds: float | None
    compile_seconds: float
    run_seconds: float
    runs: tuple[Run, ...]


def _arrival(run: Run, best: float) -> int | None:
    """The first point of the run that is as good as `best`, if there is one."""
    index = int(np.searchsorted(run.log_likelihood, best - NEAR))
    return index if index < run.steps.size else None


def run_rows(race: Race, fitter: str) -> list[dict[str, Any]]:
    """A fitter's rows of `Comparison.runs`."""
    rows = []
    for start, run in enumerate(race.runs[fitter]):
        arrival = None if run.degenerate else _arrival(run, race.best_known)
        row = {
            "model": race.model,
            "fitter": fitter,
            "start": start,
            "log_likelihood": float(run.log_likelihood[-1]),
            "shortfall": None
            if run.degenerate
            else race.best_known - run.log_likelihood[-1].item(),
            "reached": arrival is not None,
            "stop": run.stop,
            "degenerate": run.degenerate,
        }
        row |= {cost: getattr(run, cost)[-1].item() for cost in COSTS}
        for cost in COSTS:
            row[f"{cost}_to_reach"] = (
                None if arrival is None else getattr(run, cost)[arrival].item()
            )
        rows.append(row)
    return rows


def fitter_row(race: Race, fitter: str) -> dict[str, Any]:
    """A fitter's row of `Comparison.table`."""
    runs = run_rows(race, fitter)
    reached = sum(run["reached"] for run in runs)
    lower, upper = _wilson_interval(reached, len(runs))
    shortfalls = [math.inf if run["degenerate"] else run["shortfall"] for run in runs]
    row = {
        "model": race.model,
        "fitter": fitter,
        "best_known": race.best_known,
        "starts": len(runs),
        "reached": reached,
        "share_lower": lower,
        "share_upper": upper,
        "least_shortfall": min(shortfalls),
        "median_shortfall": float(np.median(shortfalls)),
    }
    for cost in COSTS:
        spent = sum(run[f"{cost}_to_reach" if run["reached"] else cost] for run in runs)
        row[f"expected_{cost}"] = spent / reached if reached else math.inf
    wall, cpu = race.compiling[fitter]
    return row | {"compile_seconds": wall, "compile_cpu_seconds": cpu}


def _wilson_interval(successes: int, count: int) -> tuple[float, float]:
    """The 95% interval of a share."""
    centre = successes + _Z**2 / 2
    half = _Z * math.sqrt(successes * (count - successes) / count + _Z**2 / 4)
    lower, upper = ((centre + side * half) / (count + _Z**2) for side in (-1, 1))
    return (lower if successes else 0.0), (upper if successes < count else 1.0)


def trials(race: Race) -> tuple[Trial, ...]:
    """Each fitter against the best of all the runs."""
    best = max(run.log_likelihood[-1] for runs in race.runs.values() for run in runs)

    def trial(fitter: str, runs: tuple[Run, ...]) -> Trial:
        ends = [run.log_likelihood[-1] for run in runs]
        arrivals = [(run, _arrival(run, best)) for run in runs]
        costs = [(run.steps[i], run.seconds[i]) for run, i in arrivals if i is not None]
        steps, seconds = np.median(costs, 0).tolist() if costs else (None, None)
        return Trial(
            fitter=fitter,
            best=float(max(ends)),
            median=float(np.median(ends)),
            reached=len(costs),
            steps=steps and round(steps),
            seconds=seconds,
            compile_seconds=race.compiling[fitter].wall,
            run_seconds=float(sum(run.seconds[-1] for run in runs)),
            runs=runs,
        )

    return tuple(trial(fitter, runs) for fitter, runs in race.runs.items())
