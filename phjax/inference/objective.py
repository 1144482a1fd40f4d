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

from phjax._devices import is_batched
from phjax._numerics.kernel.products import SMALL
from phjax._numerics.mapping import dealt_out
from phjax.distributions.compiled import with_quick_chains
from phjax.distributions.ranges import in_range
from phjax.model.likelihood import weighted_sum
from phjax.model.space import Space
from phjax.model.terms import OTHER, Points, Terms, padded, pick

BLOCK = 128
CAPACITY = 64 * BLOCK  # the points that one shape of program holds
_LONG_BLOCK = 1024  # for more points than that; longer blocks fall out of the processor's cache
_WIDE_BLOCK = 1 << 18  # and in the batched way: enough to fill a GPU
_PENALTY = 10.0  # times the squared distance outside the bounds


@jax.tree_util.register_dataclass
@dataclass(frozen=True, eq=False)
class PointBlocks:
    """For each kind of term: points of shape (devices, blocks, size), and the blocks in use."""

    points: Terms
    counts: dict[str, Any]
    jacobian: Any  # what turns the log-likelihood into that in the claims' own unit
    mesh: Any = field(metadata={"static": True})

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
        return PointBlocks(batch, dict.fromkeys(batch, np.ones(1, int)), self.jacobian, None)


class Evaluation(NamedTuple):
    """An objective's value, with its gradient and exposure in θ; and what users are told."""

    value: Any
    gradient: Any
    exposure: Any
    log_likelihood: Any


def _cut(count: int, devices: int) -> tuple[int, int]:
    """The size of a block for so many points, and the blocks to make room for on each device."""
    if not is_batched():
        size = BLOCK if count <= CAPACITY else _LONG_BLOCK
    elif count <= BLOCK:
        return BLOCK, 1  # each member of a batch has its own copy of any spare room
    else:
        size = _LONG_BLOCK if count <= CAPACITY else _WIDE_BLOCK
        while size > _LONG_BLOCK and size * devices >= 2 * count:
            size //= 2
    return size, CAPACITY // size if count <= CAPACITY else -(-count // (size * devices))


def in_blocks(terms: Terms, jacobian: float, mesh: Any = None) -> PointBlocks:
    """The terms on the device, or dealt out to all those of a mesh.

    In the batched way, few terms stay on the host, to be stacked with other data sets'.
    """
    devices = 1 if mesh is None else mesh.size
    points, counts = {}, {}
    for kind, term in terms.items():
        whole = kind == OTHER and term.weight.size == 1  # a series is one long term
        size, room = (1, 1) if whole else _cut(term.weight.size, devices)

        def dealt(column: np.ndarray, size: int = size, room: int = room) -> np.ndarray:
            return column.reshape(room, devices, size, *column.shape[1:]).swapaxes(0, 1)

        points[kind] = jax.tree.map(dealt, padded(term, room * devices * size))
        counts[kind] = np.full(devices, -(-term.weight.size // (size * devices)))
    if mesh is None:
        blocks = PointBlocks(points, counts, np.asarray(jacobian), None)
        few = all(term.weight.size <= CAPACITY for term in terms.values())
        return blocks if few and is_batched() else jax.device_put(blocks)
    mesh = jax.sharding.Mesh(mesh.devices, mesh.axis_names)  # with automatic axes, whatever it had
    points, counts = jax.tree.map(lambda array: dealt_out(array, mesh), (points, counts))
    return PointBlocks(points, counts, np.asarray(jacobian), mesh)


def _accumulate(space: Space, flat: Array, points: Terms, counts: dict[str, Array]) -> Any:
    """One device's sums: (log-likelihood, expected claims), and the gradient in the entries."""
    sums = (jnp.zeros(()), jnp.zeros(())), jnp.zeros_like(flat)
    for kind, blocks in points.items():

        def part(flat: Array, block: Points, kind: str = kind) -> tuple[Array, Array]:
            law = space.law(space.split(flat), block.x)
            return weighted_sum(with_quick_chains(law), kind, block)

        def add(i: Array, sums: Any, blocks: Points = blocks, part: Any = part) -> Any:
            block = jax.tree.map(lambda c: c.at[0, i].get(wrap_negative_indices=False), blocks)
            return jax.tree.map(jnp.add, sums, jax.value_and_grad(part, has_aux=True)(flat, block))

        sums = jax.lax.fori_loop(0, counts[kind][0], add, sums)
    return sums


def entry_gradient(space: Space, flat: Array, blocks: PointBlocks) -> Any:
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


class Objective(NamedTuple):
    """What the fitters maximise: the log-likelihood, less a penalty outside the bounds."""

    space: Space
    blocks: PointBlocks

    @property
    def counted(self) -> Array:
        return self.space.counted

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
        plain = self.blocks.mesh is None and not self.space.form.has_users_code
        return plain and self.phases < SMALL

    def evaluate(self, theta: Array) -> Evaluation:
        """The value and gradient at θ. The value is −inf where either cannot be computed."""
        space, flat = self.space, self.space.flat(theta)
        (total, n), slope = entry_gradient(space, flat, self.blocks)
        outside = theta - jnp.clip(theta, space.lower, space.upper)
        gradient = slope @ space.ties - 2 * _PENALTY * outside
        exposure = space.exposure(flat, slope, n) + jnp.where(outside == 0, 0.0, 2 * _PENALTY)
        sound = jnp.isfinite(total + gradient.sum())
        if space.form.has_users_code:
            sound &= in_range(space.law(space.split(flat)))
        total = jnp.where(sound, total, -jnp.inf)
        value = jnp.where(sound, total - _PENALTY * outside @ outside, -jnp.inf)
        return Evaluation(value, gradient, exposure, total + self.blocks.jacobian)

    def value(self, theta: Array) -> Array:
        """The value alone, with first derivatives."""
        return _value(theta, self)


@jax.custom_jvp
def _value(theta: Array, objective: Objective) -> Array:
    return objective.evaluate(theta).value


@_value.defjvp
def _(primals: Any, tangents: Any) -> tuple[Array, Array]:
    at = primals[1].evaluate(primals[0])
    return at.value, at.gradient @ tangents[0]
