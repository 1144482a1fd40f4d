"""A function of the law, over many laws at once."""

import functools
from collections.abc import Callable
from typing import TypeVar

import jax
import jax.numpy as jnp
import numpy as np

from phjax.data.summary import DataSummary
from phjax.distributions.core.batching import members
from phjax.distributions.core.compiled import with_quick_chains
from phjax.distributions.core.law import Law
from phjax.models.core.abstract import AbstractModel
from phjax.models.core.space import ParameterSpace
from phjax.numerics.tracing import PyTree
from phjax.runtime.programs import cached_jit
from phjax.runtime.threads import in_parallel, progress

Stack = TypeVar("Stack")

LAWS_AT_ONCE = 250
DRAWS_AT_ONCE = 50  # for a function that is taken at many claims under each draw


def stacked(
    model: AbstractModel, space: ParameterSpace, thetas: np.ndarray, summary: DataSummary
) -> PyTree:
    """The laws at many θ, as one pytree in which every leaf has their leading axes."""
    one = model.exported(space, thetas.reshape(-1, thetas.shape[-1])[0], summary)
    many = model.exported(space, thetas, summary)
    return jax.tree.map(lambda a, b: np.broadcast_to(b, thetas.shape[:-1] + np.shape(a)), one, many)


def with_leading_axes(laws: Law, shape: tuple[int, ...]) -> Law:
    """A batch of laws of this shape, stacked: its shared leaves get the batch's axes too."""
    one = members(jax.device_get(laws), (0,) * len(shape))
    return jax.tree.map(lambda a, b: np.broadcast_to(b, shape + np.shape(a)), one, laws)


def taken(laws: Stack, index: int | np.ndarray | tuple[int | slice | np.ndarray, ...]) -> Stack:
    """Some of the stacked laws."""
    return jax.tree.map(lambda leaf: leaf[index], laws)


@functools.lru_cache(maxsize=64)
def _compiled(function: Callable[..., PyTree]) -> Callable[..., PyTree]:
    def each(laws: Law, arguments: tuple[object, ...]) -> PyTree:
        return jax.vmap(lambda law: jax.tree.map(jnp.asarray, function(law, *arguments)))(laws)

    return cached_jit(each, made_from=function)


def over_laws(
    function: Callable[..., PyTree],
    laws: object,
    *arguments: object,
    size: int = LAWS_AT_ONCE,
) -> PyTree:
    """`function(law, *arguments)` for each law along the first axis, `size` at a time.

    It is compiled if JAX can trace it, and is otherwise called on each law in turn.
    """
    count = len(jax.tree.leaves(laws)[0])

    def chunk(first: int) -> PyTree:
        progress()
        batch = taken(laws, np.minimum(np.arange(first, first + size), count - 1))
        try:
            results = jax.device_get(_compiled(function)(with_quick_chains(batch), arguments))
            leaves = jax.tree.leaves(results)
            # A NaN from the quick kernel would be lost in a result that cannot hold one.
            if all(leaf.dtype.kind == "f" and not np.isnan(leaf).any() for leaf in leaves):
                return results
        except (TypeError, NotImplementedError):
            pass  # forward-mode derivatives need the full kernel; any other fault recurs below
        return jax.device_get(_compiled(function)(batch, arguments))

    try:
        parts = in_parallel(chunk, range(0, count, size))
    except jax.errors.JAXTypeError:
        each = [function(taken(laws, i), *arguments) for i in range(count)]
        return jax.tree.map(lambda *values: np.array(values), *each)
    return jax.tree.map(lambda *values: np.concatenate(values)[:count], *parts)


def by_chain(function: Callable[[Stack], PyTree], laws: Stack) -> PyTree:
    """A function of laws stacked along one axis, for laws that are stacked as (chains, draws)."""
    shape = jax.tree.leaves(laws)[0].shape[:2]
    results = function(taken(laws, tuple(np.indices(shape).reshape(2, -1))))
    return jax.tree.map(lambda x: x.reshape(*shape, *x.shape[1:]), results)


def over_draws(function: Callable[..., PyTree], laws: object, *arguments: object) -> PyTree:
    """As `over_laws`, for laws that are stacked as (chains, draws)."""
    return by_chain(lambda rows: over_laws(function, rows, *arguments), laws)
