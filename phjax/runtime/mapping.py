"""Two ways to run one pure loop many times: in threads on a CPU, and in a batch axis on a GPU.

Searches and samplers are plain Python that hands lists of calls to `run_all`. In the batched way,
`map_batched` runs many such routines in turn, each up to its next list, and answers all their lists
at once. So the number of trips to the device is that of the longest routine, not of their sum.
"""

import contextvars
import itertools
import queue
import threading
from collections.abc import Callable, Hashable, Iterable, Sequence
from typing import Any, Generic, NamedTuple, TypeVar

import jax
import numpy as np
from jax.sharding import Mesh

from phjax.runtime.devices import batched, is_batched, on_cpu
from phjax.runtime.fusing import Loop
from phjax.runtime.programs import Leaves, shape_of, with_constants
from phjax.runtime.threads import in_parallel, one_at_a_time, progress, with_callers_settings
from phjax.runtime.users_code import Structure

Item = TypeVar("Item")
Result = TypeVar("Result")
Columns = Sequence[jax.typing.ArrayLike | None]  # of a batch: a leaf of every member, or None

WAVE = 1024  # routines that are alive at once
# The least and the most `width` in one batch. The most takes about 7 GB of a GPU.
_GPU_WIDTHS = (1 << 16, 1 << 23)
_CPU_WIDTHS = (1 << 12, 1 << 19)
# Set inside a `_Routine`, where `run_all` hands its calls to the routine's owner.
_ask: contextvars.ContextVar[Callable[[Sequence["Call"]], list[Any]] | None] = (
    contextvars.ContextVar("ask", default=None)
)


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
    if ask := _ask.get():
        return ask(calls)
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
    return jax.device_get(in_batch(first.loop, structure, mesh, stacked, common))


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


class _Routine(Generic[Result]):
    """A function on a thread of its own, which runs only while its owner waits in `advance`."""

    def __init__(self, function: Callable[[Item], Result], item: Item) -> None:
        self._answers: queue.SimpleQueue[list[Any] | None] = queue.SimpleQueue()
        self._turn: queue.SimpleQueue[BaseException | None] = queue.SimpleQueue()
        self.calls: Sequence[Call] | None = ()  # what it waits for; None once it has ended
        self.result: Result
        work = contextvars.copy_context().run
        threading.Thread(target=work, args=(self._main, function, item), daemon=True).start()

    def _main(self, function: Callable[[Item], Result], item: Item) -> None:
        _ask.set(self._ask)
        try:
            self._answer()
            self.result = function(item)
            self.calls = None
            self._turn.put(None)
        except BaseException as error:
            self._turn.put(error)

    def _answer(self) -> list[Any]:
        """Wait for the owner's results. None comes from `cancel`, and ends the thread."""
        if (answer := self._answers.get()) is None:
            raise KeyboardInterrupt
        return answer

    def _ask(self, calls: Sequence[Call]) -> list[Any]:
        self.calls = calls
        self._turn.put(None)
        return self._answer()

    def advance(self, answer: list[Any]) -> None:
        """Give it the results that it asked for, and wait until it asks again or ends."""
        self._answers.put(answer)
        if (error := self._turn.get()) is not None:
            raise error

    def cancel(self) -> None:
        self._answers.put(None)


def map_batched(
    function: Callable[[Item], Result], items: Iterable[Item], mesh: Mesh | None = None
) -> list[Result]:
    """Map a routine that spends its time in `run_all`. A mesh implies the batched way."""
    if _ask.get():
        return [function(item) for item in items]
    if mesh is None and not is_batched():
        return in_parallel(function, items)
    results = []
    rest = iter(items)
    work = with_callers_settings(function)
    with batched(), one_at_a_time():
        while wave := list(itertools.islice(rest, WAVE)):
            results += _in_step(work, wave, mesh)
    return results


def _in_step(
    function: Callable[[Item], Result], items: list[Item], mesh: Mesh | None
) -> list[Result]:
    """Start a routine for each item, and answer all their calls together until all have ended."""
    routines: list[_Routine[Result]] = []
    try:
        routines.extend(_Routine(function, item) for item in items)
        while waiting := [(one, one.calls) for one in routines if one.calls is not None]:
            answers = iter(run_all([call for _, calls in waiting for call in calls], mesh))
            for routine, calls in waiting:
                routine.advance([next(answers) for _ in calls])
    finally:
        for routine in routines:
            routine.cancel()
    return [routine.result for routine in routines]
