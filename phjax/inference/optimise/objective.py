"""The likelihood as fitters see it: value and gradient in θ, block by block.

Points are cut into blocks of one size, and the number of blocks is data. So one program serves
compressed and exact sums alike, memory is bounded, and blocks can be dealt out to devices.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.sharding import Mesh

from phjax.data.terms import SERIES, Points, Terms, padded, pick
from phjax.distributions.core.compiled import padded_size
from phjax.distributions.core.ranges import in_range
from phjax.models.core.likelihood import sum_at
from phjax.models.core.space import ParameterSpace, Vector
from phjax.numerics.control import fixed_lengths, largest
from phjax.numerics.kernel.products import SMALL
from phjax.numerics.tracing import Leaf, as_jax, is_traced, namespace
from phjax.runtime.devices import is_batched, is_like_gpu
from phjax.runtime.mapping import dealt_out

BLOCK = 128
CAPACITY = 64 * BLOCK  # the points that one shape of program holds
_LONG_BLOCK = 1024  # for more points than that; longer blocks fall out of the processor's cache
_GPU_BLOCKS = BLOCK, 4 * BLOCK, 16 * BLOCK, CAPACITY  # few, so that data sets share a batch
_WIDE_BLOCK = 1 << 20  # the most on a GPU, where each block costs a round of launches
_TRACED_BLOCK = 256  # the most in a block of traced points
Sums = tuple[tuple[Array, Array], Array]
_PENALTY = 10.0  # times the squared distance outside the bounds


@jax.tree_util.register_dataclass
@dataclass(frozen=True, eq=False)
class PointBlocks:
    """For each kind of term: points of shape (devices, blocks, size), and the blocks in use.

    Those made on a GPU, or inside `phjax.batched`, are `for_gpu`. Their likelihood then has no
    loop of varying length: it goes through every block, and takes the kernel's ladder by digits.
    """

    points: Terms
    counts: Mapping[str, Vector]
    jacobian: Vector  # what turns the log-likelihood into that in the claims' own unit
    mesh: Mesh | None = field(metadata={"static": True})
    for_gpu: bool = field(default_factory=is_like_gpu, metadata={"static": True})

    def running_weights(self) -> dict[str, Array]:
        return {kind: jnp.cumsum(jnp.abs(p.weight).ravel()) for kind, p in self.points.items()}

    def drawn(self, key: Array, size: int, running: dict[str, Array]) -> "PointBlocks":
        """An unbiased estimate of each sum, from so many points drawn by their weights."""
        batch = {}
        for i, (kind, points) in enumerate(self.points.items()):
            whole = running[kind][-1]
            levels = whole * jax.random.uniform(jax.random.fold_in(key, i), (1, 1, size))
            rows = jnp.searchsorted(running[kind], levels, side="right")
            points = pick(points, jnp.unravel_index(rows, points.weight.shape))
            batch[kind] = points._replace(weight=jnp.sign(points.weight) * whole / size)
        return replace(self, points=batch, counts=dict.fromkeys(batch, np.ones(1, int)), mesh=None)


class Evaluation(NamedTuple):
    """An objective's value, with its gradient and exposure in θ; and what users are told."""

    value: Leaf
    gradient: Leaf
    exposure: Leaf
    log_likelihood: Leaf


def _cut(count: int, devices: int) -> tuple[int, int]:
    """The size of a block for so many points, and the blocks to make room for on each device."""
    if is_like_gpu():  # spare room costs as much as points do, so it is one block if that will do
        share = -(-count // devices)
        if share <= CAPACITY:
            return next(size for size in _GPU_BLOCKS if share <= size), 1
        room = -(-share // _WIDE_BLOCK)
        return padded_size(-(-share // room)), room
    if is_batched() and count <= BLOCK:
        return BLOCK, 1  # each member of a batch has its own copy of any spare room
    size = BLOCK if count <= CAPACITY else _LONG_BLOCK
    return size, CAPACITY // size if count <= CAPACITY else -(-count // (size * devices))


def _traced_blocks(points: Points) -> tuple[Points, Array]:
    """Traced points in equal blocks with no room to spare, and how many of those are in use.

    The points that have weight come first, so a kind of term that few claims have costs little.
    """
    count = points.weight.size
    room = -(-count // (_WIDE_BLOCK if is_like_gpu() else _TRACED_BLOCK))
    size = -(-count // room)
    is_idle = points.weight == 0
    used = count - is_idle.sum()
    places = np.arange(room * size).reshape(1, room, size)
    xp = namespace(is_idle)
    rows = xp.argsort(is_idle, stable=True)[xp.where(places < used, places, 0)]
    blocks = pick(as_jax(points), rows)
    blocks = blocks._replace(weight=jnp.where(places < used, blocks.weight, 0.0))
    return blocks, largest(jnp.asarray(-(-used // size)))[None]


def in_blocks(terms: Terms, jacobian: float, mesh: Mesh | None = None) -> PointBlocks:
    """The terms on the device, or dealt out to all those of a mesh.

    In the batched way, few terms stay on the host, to be stacked with other data sets'.
    """
    points = {}
    counts = {}
    if is_traced(terms):
        for kind, term in terms.items():
            points[kind], counts[kind] = _traced_blocks(term)
        return PointBlocks(points, counts, jnp.asarray(jacobian), None)
    devices = 1 if mesh is None else mesh.size
    for kind, term in terms.items():
        size, room = (1, 1) if kind == SERIES else _cut(term.weight.size, devices)

        def dealt(column: np.ndarray, size: int = size, room: int = room) -> np.ndarray:
            return column.reshape(room, devices, size, *column.shape[1:]).swapaxes(0, 1)

        points[kind] = jax.tree.map(dealt, padded(term, room * devices * size))
        counts[kind] = np.full(devices, -(-term.weight.size // (size * devices)))
    if mesh is None:
        blocks = PointBlocks(points, counts, namespace(jacobian).asarray(jacobian), None)
        few = all(term.weight.size <= CAPACITY for term in terms.values())
        return blocks if few and is_batched() else jax.device_put(blocks)
    mesh = jax.sharding.Mesh(mesh.devices, mesh.axis_names)  # with automatic axes, whatever it had
    points, counts = jax.tree.map(lambda array: dealt_out(array, mesh), (points, counts))
    return PointBlocks(points, counts, np.asarray(jacobian), mesh)


def _accumulate(
    space: ParameterSpace, flat: Array, points: Terms, counts: Mapping[str, Vector]
) -> Sums:
    """One device's sums: the pair from `sum_at`, and the gradient in the entries."""
    sums = (jnp.zeros(()), jnp.zeros(2)), jnp.zeros_like(flat)
    for kind, blocks in points.items():

        def part(flat: Array, block: Points, kind: str = kind) -> tuple[Array, Array]:
            return sum_at(space, space.split(flat), kind, block, quick=True)

        def add(
            i: Array,
            sums: Sums,
            blocks: Points = blocks,
            part: Callable[..., tuple[Array, Array]] = part,
        ) -> Sums:
            block = jax.tree.map(lambda c: c.at[0, i].get(wrap_negative_indices=False), blocks)
            return jax.tree.map(jnp.add, sums, jax.value_and_grad(part, has_aux=True)(flat, block))

        count = blocks.weight.shape[1] if fixed_lengths.value else counts[kind][0]
        sums = jax.lax.fori_loop(0, count, add, sums)
    return sums


def entry_gradient(space: ParameterSpace, flat: Array, blocks: PointBlocks) -> Sums:
    """The pair from `sum_at` and the gradient in the entries, over all devices."""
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


class Objective(NamedTuple):
    """What the fitters maximise: the log-likelihood, less penalties on bounds and offsets."""

    space: ParameterSpace
    blocks: PointBlocks

    @property
    def has_m_step(self) -> np.ndarray:
        return self.space.has_m_step

    @property
    def phases(self) -> int:
        return next((shape[0] for name, shape, _ in self.space.layout if name == "alpha"), 0)

    @property
    def width(self) -> int:
        """The numbers that an evaluation works on at once."""
        size = max(points.weight.shape[-1] for points in self.blocks.points.values())
        return size * (max(self.phases, 3) + 1)

    @property
    def is_small(self) -> bool:
        """Whether loops over it should be fused: see `Loop`."""
        plain = self.blocks.mesh is None and not self.space.builder.has_users_code
        return plain and self.space.builder.broadcasts and self.phases < SMALL

    def penalty(self, theta: Array) -> Array:
        """What is taken from the log-likelihood at θ."""
        space = self.space
        outside = theta - jnp.clip(theta, space.lower, space.upper)
        penalty = _PENALTY * outside @ outside
        return penalty if space.precision is None else penalty + 0.5 * space.precision @ theta**2

    def evaluate(self, theta: Array) -> Evaluation:
        """The value and gradient at θ. The value is −inf where either cannot be computed."""
        space = self.space
        flat = jnp.asarray(self.space.flat(theta))
        with fixed_lengths(self.blocks.for_gpu):
            (total, (n, paths)), slope = entry_gradient(space, flat, self.blocks)
            exposure = space.exposure(flat, slope, n, paths)
        outside = theta - jnp.clip(theta, space.lower, space.upper)
        gradient = slope @ space.ties - 2 * _PENALTY * outside
        exposure += jnp.where(outside == 0, 0.0, 2 * _PENALTY)
        penalty = self.penalty(theta)
        if space.precision is not None:
            gradient -= space.precision * theta
            exposure += space.precision
        sound = jnp.isfinite(total + gradient.sum())
        if space.builder.has_users_code:
            sound &= in_range(space.law(space.split(flat)))
        total = jnp.where(sound, total, -jnp.inf)
        value = jnp.where(sound, total - penalty, -jnp.inf)
        return Evaluation(value, gradient, exposure, total + self.blocks.jacobian)

    def value(self, theta: Array) -> Array:
        """The value alone, with first derivatives."""
        return _value(theta, self)


@jax.custom_jvp
def _value(theta: Array, objective: Objective) -> Array:
    return objective.evaluate(theta).value


@_value.defjvp
def _(primals: tuple[Array, Objective], tangents: tuple[Array, Objective]) -> tuple[Array, Array]:
    at = primals[1].evaluate(primals[0])
    return at.value, at.gradient @ tangents[0]
