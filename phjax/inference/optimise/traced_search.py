"""The search as one pure function: the races of all sizes, in a program that needs no host."""

import dataclasses
import functools
import itertools
from collections.abc import Callable, Sequence
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.custom_batching import sequential_vmap

from phjax._checks import checked_size
from phjax._errors import InputError
from phjax.data.summary import DataSummary
from phjax.inference.optimise.em import QuasiNewton
from phjax.inference.optimise.implicit import with_derivatives
from phjax.inference.optimise.loop import Fitter
from phjax.inference.optimise.maximum import Maximum
from phjax.inference.optimise.objective import Objective, PointBlocks
from phjax.inference.optimise.problem import Problem, near_one_of
from phjax.inference.optimise.race import (
    FINALISTS,
    KEPT,
    Race,
    judge,
    never_worse,
    noise_for,
    starts_of,
)
from phjax.inference.optimise.runs import Runs, traced_window
from phjax.models.core.abstract import AbstractModel
from phjax.models.core.space import LawBuilder, ParameterSpace, Position
from phjax.numerics.tracing import is_traced
from phjax.runtime.devices import is_batched
from phjax.runtime.programs import with_constants

_ABREAST = 32  # runs that climb side by side in the batched way
_MOST_STARTS = 10_000
Below = tuple[ParameterSpace, Array] | None  # the best optima of the model below, as rows of θ


class Entry(NamedTuple):
    """What one size's race begins with: its starts as rows of θ, and the shakes of its leader."""

    space: ParameterSpace
    thetas: Array
    noise: Array


class Outcome(NamedTuple):
    """What it ends with. `inherited` is the best fit of the size below, if there is one."""

    space: ParameterSpace
    finalists: Runs
    inherited: Runs
    steps: Array

    @property
    def optima(self) -> Runs:
        return never_worse(self.finalists, self.inherited)


class Size(NamedTuple):
    """A model, and how its race begins."""

    model: AbstractModel
    entry: Callable[[Below], Entry]


def nested_sizes(
    model: AbstractModel, summary: DataSummary, builder: LawBuilder, seed: int
) -> list[Size]:
    """A model that `traces`, after those nested in it.

    They share one builder, made on the host, where it can be seen whether the claims are truncated.
    """
    builder = builder.trimmed(model.phases) if model.phases else builder

    def entry(model: AbstractModel, below: Below) -> Entry:
        rng = np.random.default_rng(seed)
        smaller = [Position(below[0], theta) for theta in below[1]] if below else []
        points = starts_of(model, summary, smaller, rng)
        space = dataclasses.replace(points[0].space, builder=builder)
        thetas = jnp.stack([point.theta for point in points])
        return Entry(space, thetas, jnp.asarray(noise_for(thetas.shape[1], rng)))

    return [Size(one, functools.partial(entry, one)) for one in model._nesting()]


def outcomes(
    sizes: Sequence[Size],
    summary: DataSummary,
    blocks: PointBlocks,
    fitter: Fitter,
    abreast: int = 1,
    room: int = 1,
) -> list[Outcome]:
    """The outcome of each size's race. Sizes with spaces of one shape share one compiled loop.

    Args:
        abreast: How many runs climb side by side.
        room: The length of each run's history.
    """
    sizes = [size._replace(entry=jax.jit(size.entry)) for size in sizes]  # each is traced once
    shapes: list[Entry] = []
    for size in sizes:
        below = (shapes[-1].space, _kept_shape(shapes[-1])) if shapes else None
        shapes.append(jax.eval_shape(size.entry, below))
    ends: list[Outcome] = []
    for _, group in itertools.groupby(zip(sizes, shapes, strict=True), lambda x: x[1].space.layout):
        members, entries = zip(*group, strict=True)
        most = max(FINALISTS, *(entry.thetas.shape[0] for entry in entries))
        width = min(abreast, most)
        races = _Races(members, summary, blocks, fitter, width, -(-most // width) * width, room)
        ends += races.after(ends[-1] if ends else None)
    return ends


def steps_in(ends: Sequence[Outcome]) -> Array:
    """The steps of all runs of all sizes."""
    return jnp.stack([end.steps for end in ends]).sum()


def _kept_shape(entry: Entry) -> jax.ShapeDtypeStruct:
    return jax.ShapeDtypeStruct((KEPT, entry.thetas.shape[1]), entry.thetas.dtype)


class _Races(NamedTuple):
    """The races of sizes that share a loop, each with so many `rows`."""

    sizes: Sequence[Size]
    summary: DataSummary
    blocks: PointBlocks
    fitter: Fitter
    abreast: int
    rows: int
    room: int

    def _opened(self, size: Size, below: Outcome | None) -> tuple[Outcome, Runs, Array]:
        """A size's outcome before it has any finalists; its starts; and its shakes."""
        optima = kept = None
        if below is not None:
            optima = below.optima.first(KEPT)
            kept = below.space, jnp.where(optima.is_alive[:, None], optima.theta, optima.theta[0])
        space, thetas, noise = size.entry(kept)
        starts = Runs.at(thetas, self.room)._replace(origin=np.zeros(len(thetas), int))
        inherited = starts.first(1).only(False)
        if optima is not None:
            inherited = optima.first(1)._replace(theta=inherited.theta, steps=inherited.steps)
        empty = Outcome(space, starts.first(FINALISTS), inherited, jnp.zeros((), int))
        return jax.tree.map(jnp.asarray, (empty, starts.first(self.rows), noise))

    def after(self, below: Outcome | None) -> list[Outcome]:
        first, *later = self.sizes
        opened = self._opened(first, below)
        openings = [lambda _: opened, *(functools.partial(self._opened, size) for size in later)]

        def one(previous: Outcome, i: Array) -> tuple[Outcome, Outcome]:
            outcome, starts, noise = jax.lax.switch(i, openings, previous)
            judges = [judge(size.model, self.summary, outcome.space) for size in self.sizes]
            race = Race(self.fitter, [outcome.space], lambda x: jax.lax.switch(i, judges, x))
            window = traced_window(Objective(outcome.space, self.blocks), self.abreast)
            finalists, steps = race.finalists(window, starts, noise)
            return (outcome._replace(finalists=finalists, steps=steps),) * 2

        places = np.arange(len(self.sizes))
        _, ends = jax.lax.scan(one, opened[0], jnp.asarray(places))
        return [jax.tree.map(lambda x, i=i: x[i], ends) for i in places]


@with_constants(3, 4)
def _search(problem: Problem, key: Array, fitter: Fitter, starts: int, abreast: int) -> Maximum:
    model, summary, (space, blocks) = problem.model, problem._summary, problem.objective

    def fresh(_: Below) -> Entry:
        noise = noise_for(problem.size, np.random.default_rng(0))
        return Entry(space, jnp.asarray(problem._starts), jnp.asarray(noise))

    *smaller, top = (
        nested_sizes(model, summary, space.builder, 0) if model.traces else [Size(model, fresh)]
    )
    padding = problem._padding if model.traces else np.eye(problem.size)

    def entry(below: Below) -> Entry:
        own = top.entry(below)
        draw = jax.vmap(lambda key: near_one_of(own.thetas, own.space, key))
        return own._replace(thetas=jnp.vstack([own.thetas, draw(jax.random.split(key, starts))]))

    ends = outcomes([*smaller, Size(model, entry)], summary, blocks, fitter, abreast)
    best = ends[-1].optima.rows(0)
    return Maximum(
        jnp.where(best.is_alive, best.theta @ padding, jnp.nan),
        jnp.where(best.is_alive, best.log_likelihood, -jnp.inf),
        steps_in(ends),
        best.converged & best.is_alive,
    )


def search(problem: Problem, key: Array, fitter: Fitter | None = None, starts: int = 32) -> Maximum:
    """The best maximum that the search of `phjax.fit` finds, as a pure function.

    It runs under jit and vmap. Under grad it gives the derivatives of the maximum itself.

    Most matrix models, and mixtures, are grown a phase or a component at a time, so the result is
    never worse than a smaller model's. Other models race from fresh starts alone.

    Args:
        problem: The model and claims, from `phjax.prepare`.
        key: From `jax.random.key`. It draws the random starts.
        fitter: A fitter such as `AcceleratedEM()`; by default `QuasiNewton()`.
        starts: How many random starts join the model's own, which are those of `phjax.fit`.

    Returns:
        A `Maximum`, whose `steps` are those of all runs. Check its `converged`. If no start has a
        finite likelihood, its `theta` is NaN.
    """
    fitter = QuasiNewton() if fitter is None else fitter
    is_key = isinstance(key, Array | np.ndarray)
    if not (isinstance(problem, Problem) and is_key and isinstance(fitter, Fitter)):
        raise InputError(
            "search takes a problem, a key and then a fitter, as in "
            "search(phjax.prepare(claims, model), jax.random.key(0), QuasiNewton())."
        )
    if fitter.needs_e_step:
        problem.model.check_has_em()
    starts = starts and checked_size("starts", starts, _MOST_STARTS)

    def find(problem: Problem, key: Array, fitter: Fitter) -> Maximum:
        return _search(problem, key, fitter, starts, _ABREAST if is_batched() else 1)

    # Each run of a batch lasts as long as its slowest member's, so a CPU takes them in turn.
    in_turn = is_traced(problem, key, fitter) and not is_batched()
    return with_derivatives(problem, sequential_vmap(find) if in_turn else find, key, fitter)
