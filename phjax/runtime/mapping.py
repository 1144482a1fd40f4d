"""Two ways to run one pure loop many times: in threads on a CPU, and in a batch axis on a GPU."""

from collections.abc import Callable, Hashable, Sequence
from typing import Any, NamedTuple, TypeVar

import jax
import numpy as np
from jax.sharding import Mesh

from phjax.runtime.devices import is_batched, on_cpu
from phjax.runtime.fusing import Loop
from phjax.runtime.programs import Leaves, shape_of, with_constants
from phjax.runtime.threads import in_parallel, interruptibly, progress
from phjax.runtime.users_code import Structure

Result = TypeVar("Result")
Columns = Sequence[jax.typing.ArrayLike | None]  # of a batch: a leaf of every member, or None

# The least and the most `width` in one batch. The most takes about 7 GB of a GPU.
_GPU_WIDTHS = (1 << 16, 1 << 23)
_CPU_WIDTHS = (1 << 12, 1 << 19)


class Call(NamedTuple):
    """One run of a loop.

    Attributes:
        arguments: In a batch, NumPy arrays are stacked, and JAX arrays must be common to all.
        small: Whether to fuse it on a CPU.
        width: About how many numbers it works on at once, by which batches are sized.
    """

    loop: Loop
    arguments: tuple[object, ...]
    small: bool
    width: int


def run_all(calls: Sequence[Call], mesh: Mesh | None = None) -> list[Any]:
    """Each call's result, with NumPy leaves. A mesh shares out the batch axis."""
    if not is_batched():
        return in_parallel(_run_alone, calls)
    groups: dict[Hashable, list[tuple[int, Leaves]]] = {}
    for i, call in enumerate(calls):
        leaves, structure = jax.tree.flatten(call.arguments)
        shapes = tuple(id(x) if isinstance(x, jax.Array) else shape_of(x) for x in leaves)
        groups.setdefault((call.loop, structure, shapes), []).append((i, leaves))
    results: list[Any] = [None] * len(calls)
    for members in groups.values():
        first = calls[members[0][0]]
        size = _batch_size(len(members), first.width, 1 if mesh is None else mesh.size)
        for begin in range(0, len(members), size):
            progress()
            places, rows = zip(*members[begin : begin + size], strict=True)
            leaves, structure = jax.tree.flatten(run_batch(first, rows, size, mesh))
            for row, place in enumerate(places):
                results[place] = structure.unflatten([leaf[row] for leaf in leaves])
    return results


def _run_alone(call: Call) -> object:
    progress()
    return jax.tree.map(np.asarray, call.loop.compiled(call.small)(*call.arguments))


def in_batches(program: Callable[..., Result], size: int, *arrays: np.ndarray) -> Result:
    """A function of each row of the arrays, by a program that takes exactly `size` rows."""
    count = len(arrays[0])
    parts = []
    for first in range(0, count, size):
        progress()
        rows = np.minimum(np.arange(first, first + size), count - 1)
        parts.append(jax.tree.map(np.asarray, program(*(array[rows] for array in arrays))))
    return jax.tree.map(lambda *pieces: np.concatenate(pieces)[:count], *parts)


def _batch_size(count: int, width: int, devices: int) -> int:
    """A power of 4 for each device, so that few sizes are compiled."""
    least, most = _CPU_WIDTHS if on_cpu() else _GPU_WIDTHS
    size = 1
    while (size * devices < count or size * width < least) and 4 * size * width <= most:
        size *= 4
    return size * devices


def run_batch(first: Call, rows: Sequence[Leaves], size: int, mesh: Mesh | None) -> object:
    """One trip to the device. `rows` holds each member's leaves; copies of one fill the batch."""
    rows = [*rows, *[rows[0]] * (size - len(rows))]
    columns = list(zip(*rows, strict=True))
    common = [column[0] if isinstance(column[0], jax.Array) else None for column in columns]
    stacked = [None if isinstance(c[0], jax.Array) else np.array(c) for c in columns]
    if mesh is not None:
        mesh = Mesh(mesh.devices, mesh.axis_names)  # with automatic axes
        stacked = jax.tree.map(lambda array: dealt_out(array, mesh), stacked)
    structure = jax.tree.structure(first.arguments)
    arguments = first.loop, structure, mesh, stacked, common
    return interruptibly(lambda given: jax.device_get(in_batch(*given)), arguments)


def dealt_out(array: np.ndarray, mesh: Mesh) -> jax.Array:
    """An array that every process has, with its first axis shared among a mesh's devices."""
    sharding = jax.NamedSharding(mesh, jax.P(mesh.axis_names))
    return jax.make_array_from_callback(array.shape, sharding, lambda index: array[index])


@with_constants(0, 1, 2)
def in_batch(
    loop: Loop, structure: Structure, mesh: Mesh | None, stacked: Columns, common: Columns
) -> object:
    """The loop for each member. On a mesh, no device waits for another until the end."""

    def member(varying: Columns, common: Columns) -> object:
        leaves = (b if a is None else a for a, b in zip(varying, common, strict=True))
        return loop.function(*structure.unflatten(leaves))

    mapped = jax.vmap(member, (0, None))
    if mesh is None:
        return mapped(stacked, common)
    return jax.shard_map(
        lambda *arguments: jax.lax.all_gather(mapped(*arguments), mesh.axis_names, tiled=True),
        mesh=mesh,
        in_specs=(jax.P(mesh.axis_names), jax.P()),
        out_specs=jax.P(),
        check_vma=False,
    )(stacked, common)
