"""The one fit loop, which drives every fitter: pure in `maximise`, and from the host in `climb`."""

import abc
from collections.abc import Sequence
from typing import Any, ClassVar, NamedTuple, Protocol

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike

from phjax.inference.optimise.objective import Evaluation, Objective, PointBlocks
from phjax.inference.optimise.problem import Problem
from phjax.models.core.space import Position
from phjax.numerics.tracing import PyTree
from phjax.runtime.devices import is_batched
from phjax.runtime.fusing import Loop
from phjax.runtime.mapping import Call, run_all
from phjax.runtime.programs import cached_jit
from phjax.runtime.users_code import Mark, is_users

TOLERANCE = 1e-8  # a gain in log-likelihood that counts as none
PATIENCE = 3  # steps in a row with no gain, after which a fitter has stalled
WINDOW = 500  # steps in one compiled call from the host
_STARTS_AT_ONCE = 64  # in one such call
_FLAT = 1e-3  # twice the gain that an EM step may still promise at a maximum


class Surface(Protocol):
    """What a fitter climbs. `has_m_step` marks the places of θ that have an exact M-step."""

    @property
    def has_m_step(self) -> Any: ...

    def evaluate(self, theta: Array) -> Evaluation: ...


class State(NamedTuple):
    """A fitter's progress. Read its `theta`, `log_likelihood` and `steps`; the rest is internal.

    Attributes:
        theta: The current vector of parameters.
        at: The likelihood and its gradient at `theta`.
        steps: The number of updates so far.
        stalled: How many attempts in a row have gained nothing.
        memory: What the fitter carries between steps, such as its estimate of the curvature.
    """

    theta: Array
    at: Evaluation
    steps: Array
    stalled: Array
    memory: PyTree

    @property
    def log_likelihood(self) -> Array:
        """The log-likelihood at `theta`, in the claims' unit; −inf if it cannot be computed."""
        return self.at.log_likelihood

    @property
    def has_started(self) -> Array:
        """Whether the likelihood has been evaluated at `theta`, and is above −inf there."""
        return self.at.value > -jnp.inf


def pick(test: Array, yes: PyTree, no: PyTree) -> PyTree:
    """One of two pytrees."""
    return jax.tree.map(lambda a, b: jnp.where(test, a, b), yes, no)


class Fitter(eqx.Module):
    """A rule for raising the likelihood. `init` and `step` are pure, and fit for jit and vmap."""

    name: ClassVar[str]  # a fit's `method`
    needs_e_step: ClassVar[bool] = False
    can_restart: ClassVar[bool] = True  # whether it loses little by forgetting its memory
    _mark: Mark | None = eqx.field(static=True, default=None, init=False, repr=False)

    def __check_init__(self) -> None:
        object.__setattr__(self, "_mark", Mark() if self._has_users_code else None)

    @property
    def _has_users_code(self) -> bool:
        """Whether its programs must be its own, since a like fitter may compute something else."""
        return is_users(self)

    @abc.abstractmethod
    def init_memory(self, surface: Any, theta: Array) -> PyTree:
        """An empty memory."""

    @abc.abstractmethod
    def advance(self, surface: Any, state: State, tolerance: float | Array) -> State:
        """One attempt at a step. On a state that has not started, it only evaluates θ."""

    def settled(self, surface: Any, state: State) -> State:
        """The state as it is reported at the end."""
        return state

    def before(self, surface: Surface, theta: Array) -> State:
        """A state that has not started. So the likelihood is compiled once, inside the loop."""
        zero = jnp.zeros_like(theta)
        nowhere = jnp.array(-np.inf, float)
        count = jnp.zeros((), int)
        at = Evaluation(nowhere, zero, zero + 1, nowhere)
        return State(theta, at, count, count, self.init_memory(surface, theta))

    def init(self, problem: Problem, theta: ArrayLike) -> State:
        """The state at a vector `theta` of a `problem` from `phjax.prepare`."""
        return _next(self, problem.objective, self.before(*checked_start(self, problem, theta)), 0)

    def step(self, problem: Problem, state: State) -> State:
        """The `state` after one whole update on the `problem`; the same θ if no update can gain."""
        return _next(self, problem.objective, state, 1)


def checked_start(fitter: Fitter, problem: Problem, theta: ArrayLike) -> tuple[Objective, Array]:
    """The objective and θ, refused unless this fitter can climb from there."""
    if fitter.needs_e_step:
        problem.model.check_has_em()
    return problem.objective, problem.checked(theta)


def iterate(
    fitter: Fitter,
    surface: Surface,
    state: State,
    *,
    steps: float | Array = np.inf,
    attempts: float | Array = np.inf,
    tolerance: float | Array = TOLERANCE,
    history: int = 1,
) -> tuple[State, Array, Array]:
    """Advance until the fitter stalls, or has taken so many steps, or made so many attempts.

    Returns:
        The state, the number of attempts, and the value after each, in an array of size `history`.
    """

    def goes_on(carry: tuple[State, Array, Array]) -> Array:
        state, count, _ = carry
        wanted = (state.steps < steps) | ~state.has_started
        return wanted & (count < attempts) & (state.stalled < PATIENCE)

    def attempt(carry: tuple[State, Array, Array]) -> tuple[State, Array, Array]:
        state, count, values = carry
        state = fitter.advance(surface, state, tolerance)
        values = jax.lax.dynamic_update_index_in_dim(values, state.at.value, count, 0)
        return state, count + 1, values

    start = state, jnp.zeros((), jnp.uint32), jnp.zeros(history)
    return jax.lax.while_loop(goes_on, attempt, start)


@cached_jit
def _next(fitter: Fitter, objective: Objective, state: State, steps: int) -> State:
    state = state._replace(stalled=0 * state.stalled)
    return iterate(fitter, objective, state, steps=state.steps + steps)[0]


def is_flat(at: Evaluation, within: float | Array = _FLAT) -> Array:
    """Whether the gradient has vanished, in the metric of the complete data."""
    return ((at.gradient**2 / at.exposure.clip(1.0)).sum() < within) & (at.value > -np.inf)


def run_from(
    fitter: Fitter, objective: Objective, theta: Array, attempts: Array, tolerance: Array, room: int
) -> tuple[State, Array, Array]:
    """`iterate` from θ with an empty memory, and the state as it is reported at the end."""
    state = fitter.before(objective, theta)
    options = {"attempts": attempts, "tolerance": tolerance, "history": room}
    state, count, values = iterate(fitter, objective, state, **options)
    return fitter.settled(objective, state), count, values


class RunResult(NamedTuple):
    """Where the loop ended, and the value after each of its attempts."""

    point: Position
    at: Evaluation
    stalled: bool
    values: np.ndarray

    @property
    def value(self) -> float:
        return float(self.at.value)


@Loop
def _window(
    fitter: Fitter, objective: Objective, starts: Array, limits: Array, room: Array
) -> tuple[Array, Array, Array]:
    """Runs from the host, one from each of the first rows of `starts`.

    `limits` holds the attempts, the tolerance and the number of runs. It gives the last run's
    results, which are packed since each array costs a transfer, and then the value of every run.
    """
    history = room.shape[0]

    def run(theta: Array) -> tuple[Array, Array]:
        state, count, values = run_from(fitter, objective, theta, limits[0], limits[1], history)
        theta, at, _, stalled, _ = state
        ends = jnp.stack([at.value, at.log_likelihood, count, stalled])
        return jnp.concatenate([ends, values]), jnp.stack([theta, at.gradient, at.exposure])

    def add(row: Array, results: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        scalars, vectors = run(jax.lax.dynamic_index_in_dim(starts, row, keepdims=False))
        return scalars, vectors, jax.lax.dynamic_update_index_in_dim(results[2], scalars[0], row, 0)

    rows, size = starts.shape
    if rows == 1:
        scalars, vectors = run(starts[0])
        return scalars, vectors, scalars[:1]
    empty = jnp.zeros(4 + history), jnp.zeros((3, size)), jnp.zeros(rows)
    return jax.lax.fori_loop(jnp.uint32(0), limits[2].astype(jnp.uint32), add, empty)


def _rows() -> int:
    """The starts that `_window` has room for. In the batched way, each has a call of its own."""
    return 1 if is_batched() else _STARTS_AT_ONCE


def _window_call(
    fitter: Fitter,
    objective: Objective,
    thetas: np.ndarray,
    attempts: int,
    tolerance: float = TOLERANCE,
    history: int = WINDOW,
) -> Call:
    starts = np.zeros((_rows(), thetas.shape[1]))
    starts[: len(thetas)] = thetas
    limits = np.array([attempts, tolerance, len(thetas)])
    arguments = fitter, objective, starts, limits, np.zeros((history, 0))
    return Call(_window, arguments, fitter.can_restart and objective.is_small, objective.width)


def values_at(fitter: Fitter, objective: Objective, thetas: np.ndarray) -> np.ndarray:
    """The objective's value at each row of θ, by the program with which this fitter climbs."""
    batches = np.split(thetas, range(_rows(), len(thetas), _rows()))
    results = run_all([_window_call(fitter, objective, batch, 1) for batch in batches])
    return np.concatenate([values for _, _, values in results])[: len(thetas)]


def climb_all(
    fitter: Fitter,
    points: Sequence[Position],
    blocks: PointBlocks,
    attempts: int | np.ndarray,
    tolerance: float = TOLERANCE,
) -> list[RunResult]:
    """Run the loop from each point, a window at a time, and drop those that have ended.

    One attempt only evaluates.
    """
    left = dict(enumerate(np.broadcast_to(attempts, len(points)).tolist()))
    most = max(left.values(), default=0)
    size = WINDOW if fitter.can_restart else 1 << max(most.bit_length(), 13)
    climbs = list(map(_unclimbed, points))

    def call(i: int) -> Call:
        space, theta = climbs[i].point
        objective = Objective(space, blocks)
        return _window_call(fitter, objective, theta[None], min(left[i], size), tolerance, size)

    while left:
        results = run_all(list(map(call, left)))
        for i, (scalars, vectors, _) in zip(list(left), results, strict=True):
            value, log_likelihood, count, stalled = scalars[:4]
            values = scalars[4:]
            theta, gradient, exposure = vectors.copy()  # or it would keep its whole batch alive
            climbs[i] = RunResult(
                Position(points[i].space, theta),
                Evaluation(value, gradient, exposure, log_likelihood),
                stalled >= PATIENCE,
                np.append(climbs[i].values, values[: int(count)]),
            )
            left[i] -= size
            if climbs[i].stalled or left[i] <= 0:
                del left[i]
    return climbs


def climb(
    fitter: Fitter,
    point: Position,
    blocks: PointBlocks,
    attempts: int,
    tolerance: float = TOLERANCE,
) -> RunResult:
    """`climb_all` from one point."""
    return climb_all(fitter, [point], blocks, attempts, tolerance)[0]


def _unclimbed(point: Position) -> RunResult:
    """A point that has not been evaluated."""
    nowhere = Evaluation(-np.inf, 0 * point.theta, 0 * point.theta, -np.inf)
    return RunResult(point, nowhere, False, np.zeros(0))
