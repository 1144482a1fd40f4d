"""Runs of a fitter from several starts, as arrays with a row for each.

The arrays are NumPy's on the host and JAX's when traced, and all that is done to them here serves
both. Only a `Window`, which takes the fitter's steps, comes in two kinds.
"""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from phjax.inference.optimise.em import QuasiNewton
from phjax.inference.optimise.loop import (
    PATIENCE,
    TOLERANCE,
    WINDOW,
    Fitter,
    climb_all,
    is_flat,
    run_from,
)
from phjax.inference.optimise.objective import Objective, PointBlocks
from phjax.models.core.space import ParameterSpace, Position
from phjax.numerics.control import while_loop
from phjax.numerics.tracing import Leaf, is_traced, namespace

MAX_STEPS = 3000
NEAR = 0.01  # a shortfall in log-likelihood that is of no account
_WARMED_UP = 20  # the step from which a run's `gain` counts
_SETTLED = 1e-5  # the most that a restart gains at a maximum


class Runs(NamedTuple):
    """Where each run stands. Values are in standard units.

    Attributes:
        is_alive: False for a row that has been dropped, or only fills a place.
        origin: The place of its space, in a list of the starts' spaces.
        gain: What it gained in its last window, after warming up.
        history: The value after each of its first `steps`. Where the room of a traced one runs
            out, its last place holds the latest value.
    """

    theta: Leaf
    value: Leaf
    log_likelihood: Leaf
    converged: Leaf
    is_degenerate: Leaf
    is_alive: Leaf
    origin: Leaf
    gain: Leaf
    steps: Leaf
    history: Leaf

    @classmethod
    def at(cls, theta: Leaf, room: int = 1) -> "Runs":
        """Runs that have yet to leave these starts."""
        rows = np.arange(len(theta))
        nowhere = np.full(rows.size, -np.inf)
        no = np.zeros(rows.size, bool)
        history = np.zeros((rows.size, room))
        return cls(theta, nowhere, nowhere, no, no, ~no, rows, 0.0 * rows, 0 * rows, history)

    def rows(self, chosen: Leaf) -> "Runs":
        xp = namespace(chosen)
        return Runs(*(xp.asarray(x)[chosen] if xp is jnp else x[chosen] for x in self))

    def only(self, kept: Leaf) -> "Runs":
        return self._replace(is_alive=self.is_alive & kept)

    def first(self, count: int) -> "Runs":
        """So many rows, of which any beyond the last only fill their places."""
        rows = np.arange(count)
        return self.rows(rows.clip(max=len(self.theta) - 1)).only(rows < len(self.theta))

    def sorted_by(self, *keys: Leaf) -> "Runs":
        """The rows that are alive first, and then by each key in turn."""
        return self.rows(namespace(*self).lexsort((*keys[::-1], ~self.is_alive)))

    def followed_by(self, others: "Runs") -> "Runs":
        xp = namespace(*self, *others)
        room = max(runs.history.shape[1] for runs in (self, others))
        both = (runs._replace(history=_widened(runs.history, room)) for runs in (self, others))
        return Runs(*map(xp.concatenate, zip(*both, strict=True)))


def _widened(history: Leaf, room: int) -> Leaf:
    size = history.shape[1]
    return history if size == room else history[:, np.arange(room).clip(max=size - 1)]


class Ends(NamedTuple):
    """Where a window left each run, with the value after each of its `count` attempts."""

    theta: Leaf
    value: Leaf
    log_likelihood: Leaf
    stalled: Leaf
    is_flat: Leaf
    count: Leaf  # pyright: ignore[reportIncompatibleMethodOverride]
    values: Leaf


# A fitter starts afresh from each run, for at most its number of attempts, with a tolerance.
Window = Callable[[Fitter, Runs, Leaf, Leaf], Ends]


def host_window(spaces: Sequence[ParameterSpace], blocks: PointBlocks) -> Window:
    """Each run is a call of its own, in the space of its `origin`. The calls share the cores."""

    def window(fitter: Fitter, runs: Runs, attempts: np.ndarray, tolerance: float) -> Ends:
        going = np.flatnonzero(attempts)
        points = [Position(spaces[runs.origin[i]], runs.theta[i]) for i in going]
        climbs = climb_all(fitter, points, blocks, attempts[going], tolerance)
        counts = np.array([end.values.size for end in climbs])
        values = np.zeros((going.size, counts.max()))
        values[np.arange(counts.max()) < counts[:, None]] = np.hstack([x.values for x in climbs])
        rows = [
            (end.point.theta, end.value, end.at.log_likelihood, end.stalled, is_flat(end.at))
            for end in climbs
        ]
        ends = *map(np.array, zip(*rows, strict=True)), counts, values
        places = np.cumsum(attempts > 0) - 1  # the ends of idle runs are never read
        return Ends(*(column[places] for column in ends))

    return window


def traced_window(objective: Objective, abreast: int) -> Window:
    """The runs climb `abreast` at a time, in one loop that is compiled once."""

    def window(fitter: Fitter, runs: Runs, attempts: Array, tolerance: Array) -> Ends:
        room = max(runs.history.shape[1], _WARMED_UP + 1)

        def one(row: tuple[Array, Array]) -> Ends:
            state, count, values = run_from(fitter, objective, *row, tolerance, room)
            at = state.at
            ended = state.stalled >= PATIENCE, is_flat(at), count.astype(int)
            return Ends(state.theta, at.value, at.log_likelihood, *ended, values)

        return jax.lax.map(one, (runs.theta, attempts), batch_size=abreast if abreast > 1 else None)

    return window


def climbed(
    window: Window,
    fitter: Fitter,
    runs: Runs,
    steps: Leaf,
    tolerance: Leaf = TOLERANCE,
    finishes: Leaf = True,
) -> Runs:
    """The runs after at most so many more steps each.

    To finish a run is to climb until a restart with an empty memory gains nothing. A fitter that
    cannot restart runs once, and has converged if quasi-Newton could add little.
    """
    xp = namespace(*runs)

    def restarted(state: tuple[Runs, Leaf]) -> tuple[Runs, Leaf]:
        runs, left = state
        attempts = xp.where(left > 0, left + finishes, 0)  # the first one only evaluates
        attempts = attempts.clip(max=WINDOW) if fitter.can_restart else attempts
        ends = window(fitter, runs, attempts, tolerance)
        is_settled = ends.stalled & ~(ends.value > ends.values[:, 0] + _SETTLED)
        goes_on = (left > 0) & ~is_settled & finishes & fitter.can_restart
        left = xp.where(goes_on, left - ends.count + 1, 0)
        return _moved(runs, ends, attempts > 0, finishes & (runs.steps > 0)), left

    state = runs, xp.where(runs.is_alive, steps, 0)
    runs, _ = while_loop(lambda state: (state[1] > 0).any(), restarted, state)
    if fitter.can_restart:
        return runs
    polished = climbed(window, QuasiNewton(), runs, MAX_STEPS * finishes)
    return runs._replace(converged=polished.converged & (polished.value < runs.value + NEAR))


def _moved(runs: Runs, ends: Ends, has_run: Leaf, skipped: Leaf) -> Runs:
    """The runs at the ends of a window. Its first value is `skipped` where it is no news."""
    xp = namespace(*ends)
    added = xp.where(has_run, ends.count - skipped, 0)
    room = runs.history.shape[1] if is_traced(ends) else max((runs.steps + added).max(), 1)
    places = np.arange(room) - runs.steps[:, None]
    sources = (places + skipped[:, None]).clip(0, ends.values.shape[1] - 1)
    is_last = np.arange(room) == (runs.steps + added).clip(max=room)[:, None] - 1
    values = xp.where(is_last, ends.value[:, None], xp.take_along_axis(ends.values, sources, 1))
    is_new = ((places >= 0) | is_last) & has_run[:, None]
    warm = xp.take_along_axis(ends.values, ends.count.clip(1, _WARMED_UP)[:, None] - 1, 1)[:, 0]
    news = {
        "value": ends.value,
        "log_likelihood": ends.log_likelihood,
        "converged": ends.stalled & ends.is_flat,
        "gain": ends.value - xp.where(ends.value > -np.inf, warm, 0.0),
    }
    return runs._replace(
        theta=xp.where(has_run[:, None], ends.theta, runs.theta),
        steps=runs.steps + added,
        history=xp.where(is_new, values, _widened(runs.history, room)),
        **{name: xp.where(has_run, new, getattr(runs, name)) for name, new in news.items()},
    )


def evaluated(window: Window, fitter: Fitter, runs: Runs) -> Runs:
    """The runs where they stand, with their values on this window's claims."""
    ends = window(fitter, runs, 1 * runs.is_alive, TOLERANCE)
    return runs._replace(value=ends.value, log_likelihood=ends.log_likelihood)
