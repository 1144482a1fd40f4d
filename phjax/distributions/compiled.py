"""Running a law's methods compiled, with as little compiling as will do."""

import dataclasses
from collections.abc import Callable
from typing import Any, TypeVar

import jax
import jax.core
import numpy as np
from jax import Array

from phjax._errors import InputError
from phjax._numerics.chain import Chain
from phjax._programs import with_constants
from phjax.distributions.batching import batch_shape, over_batch
from phjax.distributions.checks import is_traced
from phjax.distributions.ranges import in_range, one_or_nan

Tree = TypeVar("Tree")
_BLOCK_SIZES = (32, 1024, 16384)  # points are padded to one of these, or split into the largest


def with_quick_chains(tree: Tree, quick: bool = True) -> Tree:
    """The same laws with the kernel's `quick` mode on, or off."""

    def is_chain(node: Any) -> bool:
        return isinstance(node, Chain)

    return jax.tree.map(
        lambda node: dataclasses.replace(node, quick=quick) if is_chain(node) else node,
        tree,
        is_leaf=is_chain,
    )


def quick_first(function: Callable[..., Any], law: Any, *arguments: Any) -> Any:
    """`function(law, *arguments)`, compiling the kernel's slow paths only if they are needed.

    The function must let a NaN from the kernel reach its result. A NaN that remains is an error.
    """
    if is_traced(law, arguments):
        return function(law, *arguments)
    with jax.core.eval_context():  # concrete values stay concrete inside a caller's jit
        for quick in (True, False):  # False is set too, since the law may have come in quick
            result = function(with_quick_chains(law, quick), *arguments)
            if not any(
                np.isnan(leaf).any() for leaf in jax.tree.leaves(result) if not is_traced(leaf)
            ):
                return result
    raise InputError(
        "This value could not be computed for this law. It may not exist, as a fractional moment "
        "of a law with negative values does not; or the parameters may be too extreme for a float."
        if in_range(law)
        else "This is no longer a law: a rate or scale is negative, or probabilities do not sum to "
        "1. Do not optimise a law's own leaves; phjax.prepare gives coordinates with no limits."
    )


@with_constants(1)
def run(law: Any, method: str | tuple[Any, ...], *arguments: Any) -> Any:
    """Call a method of each law of a batch, compiled. A tuple adds arguments that stay constant."""
    name, *constants = (method,) if isinstance(method, str) else method

    def call(law: Any, *points: Array) -> Any:
        factor = one_or_nan(law)
        return jax.tree.map(lambda value: factor * value, getattr(law, name)(*constants, *points))

    return over_batch(call, law, *arguments)


def run_pointwise(law: Any, method: str, points: Array) -> Any:
    """As `run`, for an elementwise method. Points are padded to a few sizes, to share programs."""
    if is_traced(law, points) or points.size == 0 or batch_shape(law):
        return run(law, method, points)
    size = next((size for size in _BLOCK_SIZES if points.size <= size), _BLOCK_SIZES[-1])
    flat = np.asarray(points).ravel()
    blocks = np.resize(flat, (-(-flat.size // size), size))
    parts = [quick_first(lambda law, x: run(law, method, x), law, block) for block in blocks]

    def joined(*pieces: Array) -> Array:
        return jax.device_put(np.concatenate(pieces)[: flat.size].reshape(points.shape))

    return jax.tree.map(joined, *parts)
