"""The search for one size of model: every start climbs briefly, the best longer, a few to the end.

It is written once, on `Runs`, so the same lines run on the host and under `jit`.
"""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import jax
import numpy as np

from phjax.data.summary import DataSummary
from phjax.inference.optimise.loop import TOLERANCE, Fitter
from phjax.inference.optimise.runs import MAX_STEPS, NEAR, Runs, Window, climbed, evaluated
from phjax.models.core.abstract import AbstractModel
from phjax.models.core.space import ParameterSpace, Position, simplex
from phjax.numerics.control import while_loop
from phjax.numerics.tracing import Leaf, is_traced, namespace

KEPT = 2  # optima of the model below, from which starts are grown
LIFT = 1e-3  # the floor to which probabilities are raised, so that they can move again
AGREEMENT = 0.005  # between the compressed and the whole log-likelihood
FINALISTS = 3
# The most steps, and the tolerance, of the scouts, the leaders, the shaken and the finalists.
_STEPS = np.array([35, 150, 150, np.iinfo(int).max])
_TOLERANCES = np.array([1e-4, 1e-5, 1e-5, TOLERANCE])
_LEADERS = 6  # or a third of the starts, if that is more
_SHAKES = np.array([0, 0.3, 0.6])  # standard deviations of the noise added to the leader
_SAME = 1e-4  # log-likelihoods so close are those of one optimum
_TIE = 1e-7  # the smaller fit stands only if it is better by more than this


def lifted(point: Position, floor: float) -> Position:
    """The point with its starting probabilities and weights raised to a floor."""
    space, theta = point
    xp = namespace(theta)
    ties = space.split(space.ties.T)
    # Behind gates, a probability that is tiny for the reference risk may be large for others.
    for name in () if "tally" in ties else sorted({"alpha", "weights"} & ties.keys()):
        in_use = ties[name].any(-1)
        raised = simplex(xp.where(in_use, theta, -np.inf)).clip(floor)
        theta = xp.where(in_use, xp.log(raised), theta)
    return Position(space, theta)


def starts_of(
    model: AbstractModel,
    summary: DataSummary,
    smaller: Sequence[Position],
    rng: np.random.Generator,
) -> list[Position]:
    """A model's starts. If there are optima of the model below, the first equals their best."""
    starts = model.starts(summary, smaller[:KEPT], rng)
    return model.positions(starts, summary, *smaller[:1])


def noise_for(size: int, rng: np.random.Generator) -> np.ndarray:
    """The shakes that a race gives to its leader, for a θ of this size."""
    return _SHAKES[:, None] * rng.normal(size=(_SHAKES.size, size))


class _Field(NamedTuple):
    """The runs that climb next, the leaders that wait meanwhile, and the steps spent so far."""

    runs: Runs
    waiting: Runs
    spent: Leaf


class Race(NamedTuple):
    """What stays the same throughout one size's search.

    Attributes:
        spaces: The space of each start. Traced starts all lie in one.
        is_degenerate: Marks the rows of θ that are artefacts.
        steps: The most steps from any one start.
    """

    fitter: Fitter
    spaces: Sequence[ParameterSpace]
    is_degenerate: Callable[[Leaf], Leaf]
    steps: int = MAX_STEPS

    def point(self, runs: Runs, row: int) -> Position:
        space = self.spaces[0 if len(self.spaces) == 1 else runs.origin[row]]
        return Position(space, runs.theta[row])

    def ranked(self, runs: Runs) -> Runs:
        """The distinct runs with a finite value, best first and artefacts last."""
        xp = namespace(*runs)
        runs = runs.only(xp.isfinite(runs.value))
        is_degenerate = runs.is_alive & self.is_degenerate(runs.theta)
        runs = runs._replace(is_degenerate=is_degenerate).sorted_by(is_degenerate, -runs.value)
        gaps = xp.diff(xp.where(runs.is_alive, runs.value, 0.0), prepend=np.inf)
        return runs.only(abs(gaps) > _SAME).sorted_by()

    def finalists(self, window: Window, starts: Runs, noise: Leaf) -> tuple[Runs, Leaf]:
        """The best few optima that the starts lead to, ranked; and the steps that it took."""
        xp = namespace(*starts)
        rows = len(starts.theta)

        def leaders(field: _Field) -> _Field:
            # A fresh start is slow to catch up, so half of its late gain counts again.
            runs = field.runs
            runs = runs.sorted_by(runs.is_degenerate, -(runs.value + 0.5 * runs.gain))
            count = xp.maximum(_LEADERS, starts.is_alive.sum() // 3)
            return field._replace(runs=runs.only(np.arange(rows) < count))

        def shaken(field: _Field) -> _Field:
            # In logits a probability cannot come back from 0, and equal rates never part unaided.
            runs = field.runs
            space, theta = lifted(self.point(runs, 0), LIFT)
            fresh = Runs.at(theta + noise * space.has_m_step * space.active, runs.history.shape[1])
            fresh = fresh._replace(origin=0 * fresh.origin + runs.origin[0]).only(runs.is_alive[0])
            return field._replace(runs=fresh, waiting=runs.first(FINALISTS))

        def best_few(field: _Field) -> _Field:
            better = field.runs.only(field.runs.value > field.waiting.value[0] + NEAR)
            both = better.first(_SHAKES.size).followed_by(field.waiting)
            return field._replace(runs=self.ranked(both).first(FINALISTS))

        choices = [lambda field: field, leaders, shaken, best_few]

        def stage(state: tuple[Leaf, _Field]) -> tuple[Leaf, _Field]:
            i, field = state
            runs, waiting, spent = _chosen(i, choices, field)
            steps = xp.minimum(xp.asarray(_STEPS)[i], self.steps - runs.steps)
            tolerance = xp.asarray(_TOLERANCES)[i]
            ends = climbed(window, self.fitter, runs, steps, tolerance, i == len(choices) - 1)
            return i + 1, _Field(
                self.ranked(ends), waiting, spent + (ends.steps - runs.steps).sum()
            )

        state = np.zeros((), int), _Field(starts, starts.first(FINALISTS), np.zeros((), int))
        _, field = while_loop(lambda state: state[0] < len(choices), stage, state)
        return field.runs.first(FINALISTS), field.spent

    def on_whole(self, window: Window, finalists: Runs, inherited: Runs) -> tuple[Runs, Runs, Leaf]:
        """Both with their values on all the claims; and whether the compression was good enough."""
        both = evaluated(window, self.fitter, inherited.followed_by(finalists))
        optima = both.rows(np.arange(1, len(both.theta)))
        return self.ranked(optima), both.first(1), agree(finalists, optima)


def agree(compressed: Runs, whole: Runs) -> Leaf:
    """Whether the first run, if there is one, has the same value on both."""
    xp = namespace(*whole)
    return xp.isclose(whole.value[0], compressed.value[0], 0, AGREEMENT) | ~compressed.is_alive[0]


def _chosen(i: Leaf, choices: Sequence[Callable[[_Field], _Field]], field: _Field) -> _Field:
    """The field after the i-th choice. A traced one keeps its number of rows."""
    if not is_traced(i):
        return choices[i](field)

    def padded(choice: Callable[[_Field], _Field]) -> Callable[[_Field], _Field]:
        return lambda field: (new := choice(field))._replace(
            runs=new.runs.first(len(field.runs.theta))
        )

    return jax.lax.switch(i, list(map(padded, choices)), field)


def never_worse(optima: Runs, inherited: Runs) -> Runs:
    """The optima, led by the best fit of the model below if they fail to beat it soundly."""
    is_beaten = optima.is_alive[0] & ~optima.is_degenerate[0]
    is_beaten &= ~(inherited.value > optima.value[0] + _TIE)
    return inherited.only(~is_beaten).followed_by(optima).sorted_by()


def judge(model: AbstractModel, summary: DataSummary, space: ParameterSpace) -> Callable[..., Leaf]:
    """Which rows of θ are artefacts. A model that has any keeps all its starts in one space."""
    return lambda theta: (
        np.zeros(len(theta), bool) | model.is_degenerate(space.entries(theta), summary)
    )
