"""A function of the law, over many laws at once."""

import functools
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from phjax._programs import Program
from phjax._runtime import in_parallel, progress
from phjax.distributions.base import Distribution
from phjax.distributions.compiled import with_quick_chains
from phjax.model.outline import Outline
from phjax.model.space import Space
from phjax.model.specification import Specification, exported

DRAWS_AT_ONCE = 50  # for a function that is taken at many claims under each draw


def stacked(model: Specification, space: Space, thetas: np.ndarray, outline: Outline) -> Any:
    """The laws at many θ, as one pytree in which every leaf has their leading axes."""
    one = exported(model, space, thetas.reshape(-1, thetas.shape[-1])[0], outline)
    many = exported(model, space, thetas, outline)
    return jax.tree.map(lambda a, b: np.broadcast_to(b, thetas.shape[:-1] + np.shape(a)), one, many)


def taken(laws: Any, index: Any) -> Any:
    """Some of the stacked laws."""
    return jax.tree.map(lambda leaf: leaf[index], laws)


@functools.lru_cache(maxsize=64)
def _compiled(function: Callable[..., Any]) -> Callable[..., Any]:
    def each(laws: Any, arguments: tuple[Any, ...]) -> Any:
        return jax.vmap(lambda law: jax.tree.map(jnp.asarray, function(law, *arguments)))(laws)

    return Program(each, made_from=function)


def over_laws(
    function: Callable[..., Any],
    laws: Distribution | tuple[Any, ...],
    *arguments: Any,
    size: int = 250,
) -> Any:
    """`function(law, *arguments)` for each law along the first axis, `size` at a time.

    It is compiled if JAX can trace it, and is otherwise called on each law in turn.
    """
    count = len(jax.tree.leaves(laws)[0])

    def chunk(first: int) -> Any:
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


def over_draws(function: Callable[..., Any], laws: Any, *arguments: Any) -> Any:
    """As `over_laws`, for laws that are stacked as (chains, draws)."""
    shape = jax.tree.leaves(laws)[0].shape[:2]
    results = over_laws(function, taken(laws, tuple(np.indices(shape).reshape(2, -1))), *arguments)
    return jax.tree.map(lambda x: x.reshape(*shape, *x.shape[1:]), results)
