"""The likelihood as fitters see it: value and gradient in θ, block by block.

Points are cut into blocks of one size, and the number of blocks is data. So one program serves
compressed and exact sums alike, memory is bounded, and blocks can be dealt out to devices.
"""

from dataclasses import dataclass, field
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from phjax._numerics.kernel.products import SMALL
from phjax.distributions.compiled import with_quick_chains
from phjax.model.likelihood import Points, Terms, padded, weighted_sum
from phjax.model.space import Space

BLOCK = 128
CAPACITY = 64 * BLOCK  # the points that one shape of program holds
_LONG_BLOCK = 1024  # for more points than that; longer blocks fall out of the processor's cache
PENALTY = 10.0  # times the squared distance outside the bounds


@jax.tree_util.register_dataclass
@dataclass(frozen=True, eq=False)
class Blocks:
    """For each kind of term: points of shape (devices, blocks, size), and the blocks in use."""

    points: Terms
    counts: dict[str, Any]
    mesh: Any = field(metadata={"static": True})


class Evaluation(NamedTuple):
    """The log-likelihood, with its gradient and exposure in θ."""

    value: Any
    gradient: Any
    exposure: Any


def blocks_of(terms: Terms, mesh: Any = None) -> Blocks:
    """The terms on the device, or dealt out to all the devices of a mesh."""
    devices = 1 if mesh is None else mesh.size
    points, counts = {}, {}
    for kind, own in terms.items():
        size = BLOCK if own.y.size <= CAPACITY else _LONG_BLOCK
        used = -(-own.y.size // (size * devices))
        room = CAPACITY // BLOCK if size == BLOCK else used

        def dealt(column: np.ndarray, size: int = size, room: int = room) -> np.ndarray:
            return column.reshape(room, devices, size, *column.shape[1:]).swapaxes(0, 1)

        points[kind] = jax.tree.map(dealt, padded(own, room * devices * size))
        counts[kind] = np.full(devices, used)
    if mesh is None:
        return Blocks(jax.device_put(points), jax.device_put(counts), None)
    mesh = jax.sharding.Mesh(mesh.devices, mesh.axis_names)  # with automatic axes, whatever it had
    sharding = jax.NamedSharding(mesh, jax.P(mesh.axis_names))

    def place(array: np.ndarray) -> Array:
        return jax.make_array_from_callback(array.shape, sharding, lambda index: array[index])

    return Blocks(jax.tree.map(place, points), jax.tree.map(place, counts), mesh)


def is_small(space: Space, blocks: Blocks) -> bool:
    """Whether loops over this objective should be fused: see `fusable`."""
    phases = next((shape[0] for name, shape, _ in space.layout if name == "alpha"), 0)
    return phases < SMALL and blocks.mesh is None and not space.form.has_users_code


def _accumulate(space: Space, flat: Array, points: Terms, counts: dict[str, Array]) -> Any:
    """One device's sums: (log-likelihood, expected claims), and the gradient in the entries."""
    sums = (jnp.zeros(()), jnp.zeros(())), jnp.zeros_like(flat)
    for kind, own in points.items():

        def part(flat: Array, block: Points, kind: str = kind) -> tuple[Array, Array]:
            law = space.law(space.split(flat), block.x)
            return weighted_sum(with_quick_chains(law), kind, block)

        def add(i: Array, sums: Any, own: Points = own, part: Any = part) -> Any:
            block = jax.tree.map(lambda c: c.at[0, i].get(wrap_negative_indices=False), own)
            return jax.tree.map(jnp.add, sums, jax.value_and_grad(part, has_aux=True)(flat, block))

        sums = jax.lax.fori_loop(0, counts[kind][0], add, sums)
    return sums


def entry_gradient(space: Space, flat: Array, blocks: Blocks) -> Any:
    """(log-likelihood, expected claims) and the gradient in the entries, over all devices."""
    if blocks.mesh is None:
        return _accumulate(space, flat, blocks.points, blocks.counts)
    axes = blocks.mesh.axis_names
    return jax.shard_map(
        lambda *arguments: jax.lax.psum(_accumulate(*arguments), axes),
        mesh=blocks.mesh,
        in_specs=(jax.P(), jax.P(), jax.P(axes), jax.P(axes)),
        out_specs=jax.P(),
        check_vma=False,
    )(space, flat, blocks.points, blocks.counts)


def evaluate(space: Space, theta: Array, blocks: Blocks) -> Evaluation:
    """The objective at θ. Outside the bounds it falls away; where it fails, it is −inf."""
    flat = space.flat(theta)
    (value, n), slope = entry_gradient(space, flat, blocks)
    outside = theta - jnp.clip(theta, space.lower, space.upper)
    value, gradient = (
        value - PENALTY * outside @ outside,
        slope @ space.ties - 2 * PENALTY * outside,
    )
    exposure = space.exposure(flat, slope, n) + jnp.where(outside == 0, 0.0, 2 * PENALTY)
    sound = jnp.isfinite(value + gradient.sum())
    return Evaluation(jnp.where(sound, value, -jnp.inf), gradient, exposure)
