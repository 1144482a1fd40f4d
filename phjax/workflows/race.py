"""Fitters, and NUTS, run from the same starts and timed."""

import functools
import time
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from phjax.inference.optimise.em import EM, AcceleratedEM
from phjax.inference.optimise.loop import Fitter, climb
from phjax.inference.optimise.objective import PointBlocks
from phjax.inference.optimise.prepared import PreparedData
from phjax.inference.optimise.race import LIFT
from phjax.inference.optimise.runs import NEAR
from phjax.inference.optimise.search import Optimum, SearchResult
from phjax.inference.optimise.solution import Solution
from phjax.inference.sample.target import Mode, Target
from phjax.models.core.abstract import AbstractModel
from phjax.models.core.space import Position
from phjax.runtime.threads import progress

STEPS = 5000  # the most for a fitter from one start
_ADAM_RATE = 0.1  # at first; it then falls to 0 along a cosine
_WARM_UP = (100, 100, 100)  # transitions of NUTS, after each of which it learns its metric
_ACCEPTANCE = 0.8
_TREE_DEPTH = 6


class Run(NamedTuple):
    """The progress of one fitter from one start.

    Attributes:
        log_likelihood: The best log-likelihood so far, at each point of the run.
        steps: The steps taken up to each point.
        seconds: The time up to each point, spread evenly over the steps.
    """

    log_likelihood: np.ndarray
    steps: np.ndarray
    seconds: np.ndarray


class Trial(NamedTuple):
    """The results of one fitter from every random start.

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


Runner = Callable[[Position, int, int], Run]  # of a start, a level of compression, the most steps


@functools.cache
def _fitters() -> dict[str, Fitter]:
    import optax

    from phjax.inference.optimise.gradient import LBFGS, Gradient

    adam = Gradient(optax.adam(optax.cosine_decay_schedule(_ADAM_RATE, STEPS)))
    return {"plain EM": EM(), "accelerated EM": AcceleratedEM(), "Adam": adam, "L-BFGS": LBFGS()}


def _timed(values: np.ndarray, steps: np.ndarray, began: float) -> Run:
    """The time of a run is spread evenly over its steps."""
    seconds = (time.perf_counter() - began) * steps / steps[-1]
    return Run(np.maximum.accumulate(values), steps, seconds)


def _by_fitter(fitter: Fitter, start: Position, blocks: PointBlocks, steps: int) -> Run:
    began = time.perf_counter()
    values = climb(fitter, start, blocks, steps).values
    return _timed(values + float(blocks.jacobian), np.arange(values.size) + 1, began)


class Race:
    """A model's fitters, compiled. Make it before any fit, which would share their programs."""

    def __init__(
        self, model: AbstractModel, prepared: PreparedData, starts: list[Position], seed: int
    ) -> None:
        self.model = model
        self.prepared = prepared
        self.starts = starts
        self.seed = seed
        self.runners: dict[str, Runner] = {
            name: lambda start, level, steps, fitter=fitter: _by_fitter(
                fitter, start, prepared.blocks(level), steps
            )
            for name, fitter in _fitters().items()
            if model.has_em or not fitter.needs_e_step
        }
        self.runners["NUTS"] = self._by_nuts
        self.compile_seconds = {name: self._compile(name) for name in self.runners}

    def _compile(self, name: str) -> float:
        progress(f"Compiling {name}")
        first, again = (self.runners[name](self.starts[0], 0, 1).seconds[-1] for _ in range(2))
        return max(float(first - again), 0.0)

    def _by_nuts(self, start: Position, level: int, steps: int) -> Run:
        """One chain's warm-up, whatever `steps`. Its steps are leapfrog steps."""
        from phjax.inference.sample.nuts import STATISTICS, Sampler

        began = time.perf_counter()
        prepared = self.prepared
        result = SearchResult(
            self.model, [Optimum(start, -np.inf, False, np.zeros(0))], level, 0, None
        )
        target = Target(Solution(prepared.claims, prepared, result, self.seed))
        u = target.prior_builder.coordinates(self.model.identified(start).theta, LIFT)
        root = np.eye(u.size)[:, target.free] / np.sqrt(prepared.summary.n)
        sampler = Sampler(target, [Mode(u, root, 0.0)], 1, self.seed)
        stages = []
        sampler.walkers[0].u = u
        for count in _WARM_UP:
            stages.append(sampler.advance(count, _ACCEPTANCE, _TREE_DEPTH))
            sampler.learn(stages[-1][:, count // 2 :])
        rows = np.hstack(stages)[0]
        statistics = dict(zip(STATISTICS, rows[:, u.size : -u.size].T, strict=True))
        values = statistics["lp"] - target.thetas(rows[:, : u.size])[1] + prepared.jacobian
        return _timed(values, np.cumsum(statistics["n_steps"]).astype(int), began)

    def trials(self, level: int) -> tuple[Trial, ...]:
        """Each fitter from each start, one at a time, at a level of compression."""
        runs = {}
        for name, runner in self.runners.items():
            progress(f"Running {name} from {len(self.starts)} starts")
            runs[name] = tuple(runner(start, level, STEPS) for start in self.starts)
        goal = max(run.log_likelihood[-1] for each in runs.values() for run in each) - NEAR
        return tuple(self._trial(name, each, goal) for name, each in runs.items())

    def _trial(self, name: str, runs: tuple[Run, ...], goal: float) -> Trial:
        ends = [run.log_likelihood[-1] for run in runs]
        arrivals = [(run, np.searchsorted(run.log_likelihood, goal)) for run in runs]
        costs = [(run.steps[i], run.seconds[i]) for run, i in arrivals if i < run.steps.size]
        steps, seconds = np.median(costs, 0).tolist() if costs else (None, None)
        return Trial(
            fitter=name,
            best=float(max(ends)),
            median=float(np.median(ends)),
            reached=len(costs),
            steps=steps and round(steps),
            seconds=seconds,
            compile_seconds=self.compile_seconds[name],
            run_seconds=float(sum(run.seconds[-1] for run in runs)),
            runs=runs,
        )
