"""Laws whose parameters have leading batch axes.

A parameter is a scalar unless its class says otherwise, in a class variable such as
`_ranks = {"weights": 1}`. Axes in front of those are batch axes, and broadcast against each other.
A rank of None marks a field whose arrays are never batched, whatever their shapes, and a
mapping gives the ranks inside a field that is one.
"""

import math
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from phjax._errors import InputError
from phjax._numerics.chain import Chain

Shape = tuple[int, ...]
_CHAIN_RANKS = {"alpha": 1, "jumps": 2, "exits": 1}


def _leaf_batches(node: Any, rank: Any = 0) -> list[Shape]:
    """The batch axes of each leaf, in the order of `jax.tree.leaves`."""
    if jax.tree_util.all_leaves([node]):
        shape = getattr(node, "shape", ())
        return [() if rank is None else shape[: max(len(shape) - rank, 0)]]
    ranks = _CHAIN_RANKS if isinstance(node, Chain) else getattr(node, "_ranks", {})
    if isinstance(rank, dict):
        ranks, rank = rank, 0
    children, _ = jax.tree.flatten_with_path(node, is_leaf=lambda child: child is not node)
    return [
        batch
        for (key,), child in children
        for batch in _leaf_batches(child, None if rank is None else ranks.get(_name(key), rank))
    ]


def _name(key: Any) -> Any:
    return getattr(key, "name", None) or getattr(key, "key", None)


def own_ranks(parameters: dict[str, Any]) -> tuple[tuple[str, int], ...]:
    """The ranks that a user's parameters have as given. Axes that `vmap` adds are batch axes."""
    return tuple((name, getattr(value, "ndim", 0)) for name, value in parameters.items())


def _broadcast(*shapes: Shape) -> Shape:
    try:
        return np.broadcast_shapes(*shapes)
    except ValueError:
        listed = " and ".join(str(shape) for shape in dict.fromkeys(shapes) if shape)
        raise InputError(
            f"Batches of shapes {listed} do not broadcast. Give parameters and arguments the same "
            "length, or a new axis, as in y[:, None]."
        ) from None


def batch_shape(law: Any) -> Shape:
    """The shape of the batch of laws that this object stands for; () for a single law."""
    return _broadcast(*_leaf_batches(law))


def over_batch(function: Callable[..., Any], law: Any, *arguments: Array) -> Any:
    """`function(member, *arguments)` for each member of the batch, broadcast against the arguments.

    The function must be elementwise in its arguments, and each member gets all of its points in
    one call. Parameters with no batch axes stay shared.
    """
    batches = _leaf_batches(law)
    batch = _broadcast(*batches)
    if not batch:
        return function(law, *arguments)
    shape = _broadcast(batch, *(argument.shape for argument in arguments))
    batch = (1,) * (len(shape) - len(batch)) + batch
    # The axes `across` pick a member. Those `within` hold the points of one member.
    across = [axis for axis, size in enumerate(batch) if size != 1]
    front, count = range(len(across)), math.prod(batch)
    within = tuple(size for axis, size in enumerate(shape) if axis not in across)
    leaves, structure = jax.tree.flatten(law)

    def rows(leaf: Array, leaf_batch: Shape) -> Array:
        core = leaf.shape[len(leaf_batch) :]
        return jnp.broadcast_to(leaf, batch + core).reshape(count, *core)

    def points(argument: Array) -> Array:
        moved = jnp.moveaxis(jnp.broadcast_to(argument, shape), across, front)
        return moved.reshape(count, *within)

    def one(own_leaves: dict[int, Array], *arguments: Array) -> Any:
        member = structure.unflatten(own_leaves.get(i, leaf) for i, leaf in enumerate(leaves))
        return function(member, *arguments)

    def restored(result: Array) -> Array:
        unfolded = result.reshape(*(shape[axis] for axis in across), *within)
        return jnp.moveaxis(unfolded, front, across)

    varying = {i: rows(leaves[i], leaf_batch) for i, leaf_batch in enumerate(batches) if leaf_batch}
    return jax.tree.map(restored, jax.vmap(one)(varying, *map(points, arguments)))


def members(law: Any, index: Any) -> Any:
    """Some members of a batch, picked by an index into its axes."""
    batch, (leaves, structure) = batch_shape(law), jax.tree.flatten(law)

    def pick(leaf: Any, leaf_batch: Shape) -> Any:
        xp = np if isinstance(leaf, np.ndarray) else jnp
        return (
            xp.broadcast_to(leaf, batch + leaf.shape[len(leaf_batch) :])[index]
            if leaf_batch
            else leaf
        )

    return structure.unflatten(map(pick, leaves, _leaf_batches(law)))
