"""One timed run from one start: of a fitter, with its evaluations counted, or of NUTS."""

import dataclasses
import functools
from typing import Literal, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from phjax.inference.optimise.loop import PATIENCE, Fitter, State, is_flat, iterate
from phjax.inference.optimise.objective import Evaluation, Objective
from phjax.inference.optimise.race import LIFT
from phjax.inference.optimise.solution import Solution
from phjax.inference.sample.target import Mode, Target
from phjax.models.core.space import Position
from phjax.runtime.devices import current_device
from phjax.runtime.fusing import Loop, is_fusing
from phjax.runtime.programs import cached_jit, quick_options
from phjax.runtime.threads import progress
from phjax.workflows.comparison.timing import timed

Stop = Literal["converged", "stalled", "step limit", "not finite", "sampled"]

_WINDOW = 500  # steps in one timed call, between which Ctrl-C is seen
_CHECKPOINTS = 100  # at which a run on minibatches is evaluated on all the claims
_WARM_UP = (100, 100, 100)  # transitions of NUTS, after each of which it learns its metric
_ACCEPTANCE = 0.8
_TREE_DEPTH = 6


class Path(NamedTuple):
    """The objective along a run, the costs up to each of its values, and the θ of the highest."""

    values: np.ndarray
    steps: np.ndarray
    evaluations: np.ndarray
    seconds: np.ndarray
    cpu_seconds: np.ndarray
    best_theta: np.ndarray
    stop: Stop


class _Log(NamedTuple):
    """A row for each attempt of a window."""

    values: Array
    evaluations: Array  # since the window began
    is_lost: Array  # whether the attempt's last evaluation was not finite
    thetas: Array


@Loop
def _window(
    fitter: Fitter, objective: Objective, state: State, attempts: Array
) -> tuple[State, Array, _Log]:
    """The state after up to so many attempts, their number, and their log."""
    evaluations = jax.new_ref(jnp.zeros((), int))
    is_lost = jax.new_ref(jnp.array(False))

    class Counted(Objective):
        """It sees the evaluations of a fitter's inner loops too, as of EM's over the clock."""

        def evaluate(self, theta: Array) -> Evaluation:
            at = Objective(*self).evaluate(theta)
            evaluations[...] += 1
            is_lost[...] = ~(at.value > -jnp.inf)
            return at

        def value(self, theta: Array) -> Array:
            evaluations[...] += 1
            return Objective(*self).value(theta)

    def row(state: State) -> _Log:
        return _Log(state.at.value, evaluations[...], is_lost[...], state.theta)

    def goes_on(carry: tuple[State, Array, _Log]) -> Array:
        return (carry[1] < attempts) & (carry[0].stalled < PATIENCE)

    def attempt(carry: tuple[State, Array, _Log]) -> tuple[State, Array, _Log]:
        state, count, log = carry
        state = iterate(fitter, Counted(*objective), state, attempts=1)[0]
        write = functools.partial(jax.lax.dynamic_update_index_in_dim, index=count, axis=0)
        return state, count + 1, jax.tree.map(write, log, row(state))

    empty = jax.tree.map(lambda x: jnp.zeros((_WINDOW, *x.shape), x.dtype), row(state))
    return jax.lax.while_loop(goes_on, attempt, (state, jnp.zeros((), jnp.uint32), empty))


@functools.cache
def _unfused_window(platform: str) -> cached_jit[tuple[State, Array, _Log]]:
    """A user's fitter gets the compiler's options that phjax's own get, so that times compare."""
    options = quick_options(platform, is_brief=False, has_short_sums=True)
    return cached_jit(_window.function, options=options)


def fitter_path(
    fitter: Fitter, solution: Solution, start: Position, max_steps: int, may_fuse: bool
) -> Path:
    """A fitter's run on the claims of a solution. It keeps its memory throughout.

    Only its compiled calls are timed, and the time of each is spread evenly over its evaluations.
    """
    objective = jax.device_put(Objective(start.space, solution.blocks))
    if may_fuse and objective.is_small and is_fusing():
        window = _window.compiled(small=True)
    else:
        window = _unfused_window(current_device().platform)
    state = fitter.before(objective, jnp.asarray(start.theta))
    values, thetas, costs = [], [], []
    spent = np.zeros(3)  # evaluations, wall seconds and CPU seconds
    left = max_steps + 1  # the first attempt only evaluates the start
    is_lost = False
    while left and state.stalled < PATIENCE:
        progress()
        # Weak types would make the first window a program of its own.
        state = jax.block_until_ready(jax.tree.map(lambda x: jnp.asarray(x, x.dtype), state))
        call = functools.partial(window, fitter, objective, state, np.int64(min(left, _WINDOW)))
        (state, count, log), times = timed(lambda call=call: jax.block_until_ready(call()))
        log = jax.tree.map(lambda column, count=count: np.asarray(column)[: int(count)], log)
        shares = log.evaluations / max(log.evaluations[-1], 1)
        costs.append(spent + np.column_stack([log.evaluations, np.outer(shares, times)]))
        values.append(log.values)
        thetas.append(log.thetas)
        spent, is_lost, left = costs[-1][-1], bool(log.is_lost[-1]), left - int(count)

    values, thetas, costs = map(np.concatenate, (values, thetas, costs))
    last = values.size - 1
    steps = np.arange(min(last, 1), last + 1)
    if getattr(fitter, "batch_size", None):  # its values are estimates, and the highest is luck
        steps = np.unique(np.geomspace(1, last + 1, _CHECKPOINTS).round().astype(int).clip(0, last))
        values[steps] = [solution.at(Position(start.space, thetas[i])).value for i in steps]
    best = steps[np.argmax(values[steps])]
    evaluations, wall, cpu = costs[steps].T
    stop = _why_stopped(state, is_lost)
    return Path(values[steps], steps, evaluations.astype(int), wall, cpu, thetas[best].copy(), stop)


def _why_stopped(state: State, is_lost: bool) -> Stop:
    if state.stalled < PATIENCE:
        return "step limit"
    if is_flat(jax.device_get(state.at)):
        return "converged"
    return "not finite" if is_lost else "stalled"


def nuts_path(solution: Solution, start: Position) -> Path:
    """One chain's warm-up. Its steps are leapfrog steps, each of which is one evaluation."""
    from phjax.inference.sample.nuts import STATISTICS, Sampler

    at_start = solution.result._replace(optima=[solution.best._replace(point=start)])
    target = Target(dataclasses.replace(solution, result=at_start))
    u = target.prior_builder.coordinates(solution.model.identified(start).theta, LIFT)
    root = np.eye(u.size)[:, target.free] / np.sqrt(solution.summary.n)
    sampler = Sampler(target, [Mode(u, root, 0.0)], 1, solution.seed)
    sampler.walkers[0].u = u
    sampler.stage = f"NUTS on {solution.model.name}"

    def warm_up() -> np.ndarray:
        stages = []
        for count in _WARM_UP:
            stages.append(sampler.advance(count, _ACCEPTANCE, _TREE_DEPTH))
            sampler.learn(stages[-1][:, count // 2 :])
        return np.hstack(stages)[0]

    rows, times = timed(warm_up)
    statistics = dict(zip(STATISTICS, rows[:, u.size : -u.size].T, strict=True))
    thetas, log_priors, _ = target.thetas(rows[:, : u.size])
    values = np.nan_to_num(statistics["lp"] - log_priors, nan=-np.inf, neginf=-np.inf)
    steps = np.cumsum(statistics["n_steps"]).astype(int)
    wall, cpu = np.outer(times, steps / steps[-1])
    return Path(values, steps, steps, wall, cpu, thetas[np.argmax(values)], "sampled")
