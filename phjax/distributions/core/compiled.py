"""Running a law's methods compiled, with as little compiling as will do.

A program is kept for each shape of its arguments, and holds memory maps, of which Linux allows a
process 65,530. So concrete points, draws and batches are padded on the host to a few sizes.
"""

import dataclasses
import functools
import math
from collections.abc import Callable
from typing import TypeVar

import jax
import jax.core
import jax.numpy as jnp
import numpy as np
from jax import Array

from phjax._errors import InputError
from phjax.distributions.core.batching import (
    Layout,
    Shape,
    batch_shape,
    broadcast,
    over_batch,
    whole_or_mapped,
)
from phjax.distributions.core.checks import as_array, check_shapes
from phjax.distributions.core.ranges import in_range, one_or_nan
from phjax.numerics.chain import Chain
from phjax.numerics.tracing import PyTree, Values, is_traced
from phjax.runtime.programs import cached_jit, with_constants

Tree = TypeVar("Tree")
_BLOCK_SIZES = (32, 1024, 16384)  # points are padded to one of these, or split into the largest
_LEAST_STEP = 1024  # between padded sizes, once they are this large


def with_quick_chains(tree: Tree, quick: bool = True) -> Tree:
    """The same laws with the kernel's `quick` mode on, or off."""

    return jax.tree.map(
        lambda node: dataclasses.replace(node, quick=quick) if _is_chain(node) else node,
        tree,
        is_leaf=_is_chain,
    )


def is_quick(tree: object) -> bool:
    """Whether any chain of these laws is in the kernel's `quick` mode."""
    return any(_is_chain(node) and node.quick for node in jax.tree.leaves(tree, _is_chain))


def _is_chain(node: object) -> bool:
    return isinstance(node, Chain)


def quick_first(function: Callable[..., Tree], law: object, *arguments: object) -> Tree:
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
def run(law: object, method: str | tuple[str, float], *arguments: Array) -> PyTree:
    """Call a method of each law of a batch, compiled. A tuple adds arguments that stay constant."""
    name, *constants = (method,) if isinstance(method, str) else method

    def call(law: object, *points: Array) -> object:
        factor = over_batch(one_or_nan, law)
        return jax.tree.map(lambda value: factor * value, getattr(law, name)(*constants, *points))

    if name in ("_log_prob", "_log_tails"):
        points = jnp.broadcast_to(arguments[0], broadcast(batch_shape(law), arguments[0].shape))
        return whole_or_mapped(over_batch, call, law, points)
    return over_batch(call, law, *arguments)


def run_pointwise(law: object, method: str, points: Array) -> PyTree:
    """As `run`, for an elementwise method. Points are padded to a few sizes, to share programs."""
    if is_traced(law, points) or points.size == 0:
        return run(law, method, points)
    if batch_shape(law):
        return run_padded(lambda law, x: run(law, method, x), law, points)
    size = next((size for size in _BLOCK_SIZES if points.size <= size), _BLOCK_SIZES[-1])
    flat = np.asarray(points).ravel()
    blocks = np.resize(flat, (-(-flat.size // size), size))
    parts = [quick_first(lambda law, x: run(law, method, x), law, block) for block in blocks]

    def joined(*pieces: Array) -> Array:
        return jax.device_put(np.concatenate(pieces)[: flat.size].reshape(points.shape))

    return jax.tree.map(joined, *parts)


def padded_size(size: int) -> int:
    """The next power of 2 up to 1,024, and past that one of four sizes in each doubling."""
    if size <= 1:
        return size
    power = 1 << (size - 1).bit_length()
    step = max(power // 8, min(power, _LEAST_STEP))
    return -(-size // step) * step


def _cycled(array: Values, *sizes: int) -> np.ndarray:
    """The array with its first axes padded, by repeating their entries."""
    padded = np.asarray(array)
    for axis, size in enumerate(sizes):
        padded = padded.take(np.arange(size) % padded.shape[axis], axis)
    return padded


def run_padded(program: Callable[..., Tree], law: object, *points: Array, rank: int = 0) -> Tree:
    """`quick_first(program, law, *points)`, with the batch and the points padded.

    The program must broadcast a batch against the points, as `over_batch` does with this `rank`.
    """
    if is_traced(law, points):
        return program(law, *points)
    layout = Layout(law, points, rank)
    count = layout.count
    width = math.prod(layout.within)
    if not (layout.batch or layout.within) or not count * width:
        return quick_first(program, law, *points)
    sizes = padded_size(count), padded_size(width)

    def table(x: Array) -> Values:
        if x.ndim == rank:
            return x
        rows = layout.rows(np.asarray(x)).reshape(count, width, *x.shape[x.ndim - rank :])
        return _cycled(rows, *sizes) if layout.batch else _cycled(rows[0], sizes[1])

    def restored(result: Array) -> Array:
        rows = np.asarray(result) if layout.batch else np.asarray(result)[None]
        return as_array("result", layout.restored(rows[:count, :width], rows.shape[2:]))

    leaves = {i: _cycled(x, sizes[0])[:, None] for i, x in layout.varying(on_host=True).items()}
    laws = layout.law(leaves) if leaves else law
    return jax.tree.map(restored, quick_first(program, laws, *map(table, points)))


def pointwise(formula: Callable[..., Array]) -> Callable[..., Array]:
    """A formula of one law and scalars, compiled, for batches and arrays. Keywords are constant."""

    def each(law: object, constants: tuple[tuple[str, int], ...], *arrays: Array) -> Array:
        def of_member(law: object, *points: Array) -> Array:
            return jnp.vectorize(functools.partial(formula, law, **dict(constants)))(*points)

        return over_batch(of_member, law, *arrays)

    program = cached_jit(each, static=[1], made_from=(formula.__module__, formula.__qualname__))

    @functools.wraps(formula)
    def call(law: object, *arrays: Array, **constants: int) -> Array:
        check_shapes(*arrays)
        given = tuple(constants.items())
        return run_padded(lambda law, *x: program(law, given, *x), law, *map(_shaped, arrays))

    return call


def _shaped(x: Array | float) -> Array:
    return x if isinstance(x, jax.Array) else as_array("argument", x)


def run_draws(
    sampler: Callable[..., Array], law: object, key: Array, shape: Shape, series: Shape = ()
) -> Array:
    """Draws of shape (*shape, *series, *batch, ...), by a `sampler(member, shape, key)`.

    JAX's random numbers depend on their flat position alone, so padding changes no draw. Nor does
    it for a `series`, the length of a last axis along which the draws depend on each other.
    """
    if is_traced(law, key):
        return _draws(law, sampler, shape + series, key)
    layout = Layout(law, ())
    sizes = (math.prod(shape), *series)
    leaves = layout.varying(on_host=True).items()
    laws = layout.law({i: _cycled(x, padded_size(layout.count)) for i, x in leaves})
    padded = tuple(map(padded_size, sizes))
    draws = np.asarray(quick_first(lambda law, key: _draws(law, sampler, padded, key), laws, key))
    kept = (*sizes, layout.count) if layout.batch else sizes
    whole = (*shape, *series, *layout.batch, *draws.shape[len(kept) :])
    return as_array("draws", draws[tuple(map(slice, kept))].reshape(whole))


@with_constants(1, 2)
def _draws(law: object, sampler: Callable[..., Array], shape: Shape, key: Array) -> Array:
    layout = Layout(law, ())

    def of_member(leaves: dict[int, Values], key: Array) -> Array:
        member = layout.law(leaves)
        return one_or_nan(member) * sampler(member, shape, key)

    if not layout.batch:
        return of_member({}, key)
    keys = jax.random.split(key, layout.count)
    draws = jax.vmap(of_member, out_axes=len(shape))(layout.varying(), keys)
    return draws.reshape(*shape, *layout.batch, *draws.shape[len(shape) + 1 :])


def on_host(name: str, *arrays: Values) -> Array:
    """The elementwise function of this name: NumPy's, which needs no program, unless traced."""
    check_shapes(*arrays)
    if is_traced(arrays):
        return getattr(jnp, name)(*arrays)
    with np.errstate(all="ignore"):
        return as_array(name, getattr(np, name)(*map(np.asarray, arrays)))
