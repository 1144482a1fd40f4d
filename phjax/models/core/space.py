"""Free parameters, and the laws that they stand for.

A model's numbers are named arrays of *entries*: logs of rates, logits of probabilities. They are a
linear function of the free vector θ. That function is data, so one compiled program serves every
structure, every fixed value and, with spare entries at −inf, every size up to its own.
"""

import abc
import math
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple, cast

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from numpy.typing import ArrayLike

from phjax.distributions.combinators.mixture import WithAtoms
from phjax.distributions.core.compiled import with_quick_chains
from phjax.distributions.core.law import Law
from phjax.distributions.core.ranges import assemble
from phjax.numerics.tracing import Leaf, is_traced, namespace

Entries = dict[str, Any]
Vector = np.ndarray | Array
Bounds = tuple[float | np.ndarray, float | np.ndarray]
_SIMPLEXES = "alpha", "weights", "atoms"  # the entries that are logits
ALMOST_ZERO = 1e-25  # a probability that changes no likelihood, but is still free: 0 would be fixed
LOGIT_BOUNDS = -60.0, 30.0
_MOST_PATHS = (
    100  # for each claim, seen or not; past this, EM's steps would be too short to judge by
)


class LawBuilder(eqx.Module):
    """A model's one builder of laws."""

    @abc.abstractmethod
    def law(self, entries: Entries) -> Law:
        """The law; in a regression, that of the reference risk."""

    def law_at(self, entries: Entries, x: Array, quick: bool) -> Law:
        """In a regression, the law for each row of covariates `x`, as the fitters read it."""
        raise NotImplementedError

    def shifted(self, law: Law, name: str, shift: Array) -> Law:
        """One of its laws under an effect, as the fitters read it."""
        return cast(Law, law._shifted(name, shift))

    @property
    def builds_on_host(self) -> bool:
        """Whether `law` takes batches of NumPy entries too, and so needs no program."""
        return False

    @property
    def broadcasts(self) -> bool:
        """Whether `law_at` takes many rows at once. If not, it is mapped over them."""
        return True

    @property
    def has_users_code(self) -> bool:
        """Whether `law` calls a function that phjax did not write."""
        return False

    def trimmed(self, phases: int) -> "LawBuilder":
        """One that keeps so many phases at most, and so is quicker where the rest are spare."""
        return self

    def widths(self, entries: Entries) -> Vector:
        """For a model with a `least_width`: about the deviation of each component's logs."""
        raise NotImplementedError

    def exposures(self, entries: Entries, gradient: Entries, n: Array) -> Entries:
        """The E-step, for the entries that have one.

        For a log rate or a logit, the gradient is an expected count less an exposure, and EM
        multiplies the parameter by count / exposure. Any other entry moves by gradient / exposure.
        """
        return {}


@dataclass(frozen=True)
class ParameterBlock:
    """One named array of entries, at its starting value.

    Entries with equal `labels` are tied, and those labelled −1 are fixed. `room` places in θ are
    set aside. `has_m_step` marks log rates and logits, which have an exact M-step. A block of
    groups' offsets has the `precision` of a normal law that draws each of them towards 0.
    Only the `value` may be traced.
    """

    value: Leaf
    labels: np.ndarray
    room: int
    bounds: Bounds = (-25.0, 25.0)
    has_m_step: bool = False
    precision: np.ndarray | None = None


def free_block(
    value: ArrayLike, bounds: Bounds, free: np.ndarray | bool = True, has_m_step: bool = False
) -> ParameterBlock:
    """A block whose finite entries are each free, or those of them that `free` marks.

    Traced entries are taken to be finite.
    """
    entries = namespace(value).asarray(value, float)
    free = free & (is_traced(entries) or np.isfinite(entries))
    labels = np.where(free, np.arange(entries.size).reshape(entries.shape), -1)
    return ParameterBlock(entries, labels, entries.size, bounds, has_m_step)


def simplex_block(
    probabilities: Vector, size: int, free: np.ndarray | bool = True
) -> ParameterBlock:
    """Logits of probabilities, padded to `size`. Those of exactly 0 stay 0."""
    xp = namespace(probabilities)
    spare = np.zeros(size - probabilities.size, bool)
    with np.errstate(divide="ignore"):
        logits = xp.log(xp.concatenate([probabilities, spare]))
    free = np.concatenate([np.full(probabilities.size, free), spare])
    return free_block(logits, LOGIT_BOUNDS, free, has_m_step=True)


def simplex(logits: Vector) -> Any:
    """The probabilities of logits."""
    if not isinstance(logits, np.ndarray):
        return jax.nn.softmax(logits)
    weights = np.exp(logits - logits.max(-1, keepdims=True))
    return weights / weights.sum(-1, keepdims=True)


@jax.tree_util.register_dataclass
@dataclass(frozen=True, eq=False)
class ParameterSpace:
    """entries = ties·θ + offset, with soft bounds on θ, and for pooled groups a penalty on it.

    A search makes and reads thousands of these, which is too slow with an Equinox module.
    """

    builder: LawBuilder
    atoms: np.ndarray | None
    ties: np.ndarray
    offset: np.ndarray
    has_m_step: np.ndarray
    lower: np.ndarray
    upper: np.ndarray
    precision: np.ndarray | None  # the penalty is ½·precision·θ²
    layout: tuple[tuple[str, tuple[int, ...], int], ...] = field(metadata={"static": True})

    def split(self, flat: Vector) -> Entries:
        """The named arrays in a flat vector of entries, or in the last axis of many."""
        entries = {}
        first = 0
        for name, shape, _ in self.layout:
            size = math.prod(shape)
            entries[name] = flat[..., first : first + size].reshape((*flat.shape[:-1], *shape))
            first += size
        return entries

    def places(self, name: str) -> slice:
        """Where a block's parameters lie in θ."""
        names, _, rooms = zip(*self.layout, strict=True)
        first = sum(rooms[: names.index(name)])
        return slice(first, first + rooms[names.index(name)])

    @property
    def simplexes(self) -> list[str]:
        """The blocks of logits, to which a constant can be added with no effect."""
        return [name for name, _, _ in self.layout if name in _SIMPLEXES]

    @property
    def active(self) -> np.ndarray:
        """Which places of θ are in use."""
        return self.ties.sum(0) > 0

    def flat(self, theta: Vector) -> Vector:
        # XLA would copy the transpose at every step.
        return (self.ties @ theta if theta.ndim == 1 else theta @ self.ties.T) + self.offset

    def entries(self, theta: Vector) -> Entries:
        return self.split(self.flat(theta))

    def law(self, entries: Entries, x: Array | None = None, quick: bool = False) -> Law:
        """The law with its atoms; with rows of covariates `x`, one for each."""
        law = self.builder.law(entries) if x is None else self.builder.law_at(entries, x, quick)
        law = with_quick_chains(law) if quick else law
        if "atoms" not in entries:
            return law
        masses = simplex(entries["atoms"])[..., 1:]
        return assemble(WithAtoms, law=law, points=self.atoms, masses=masses)

    def exposure(self, flat: Array, gradient: Array, n: Array, paths: Array) -> Array:
        """The exposure of each place of θ, for n claims that stand for so many `paths`."""
        entries = self.split(flat)
        known = self.builder.exposures(entries, self.split(gradient), paths)
        most = jnp.where(paths > n, _MOST_PATHS * n, jnp.inf)
        known = {name: jnp.minimum(x, most) for name, x in known.items()}
        if "atoms" in entries:
            known["atoms"] = n * jax.nn.softmax(entries["atoms"])
        parts = [jnp.broadcast_to(known.get(k, 2 * n), e.shape).ravel() for k, e in entries.items()]
        return jnp.concatenate(parts) @ self.ties


class Position(NamedTuple):
    """A vector of free parameters, with the space that gives it meaning."""

    space: ParameterSpace
    theta: np.ndarray

    @property
    def entries(self) -> Entries:
        return self.space.entries(self.theta)

    def indices(self, name: str) -> np.ndarray:
        """Where a block's parameters lie in θ."""
        return np.arange(self.theta.size)[self.space.places(name)]


def spreads_at(point: Position) -> np.ndarray:
    """For pooled groups: the deviation of the normal law that holds each row of their offsets."""
    assert point.space.precision is not None
    rows = point.space.precision[point.indices("offsets")].reshape(point.entries["offsets"].shape)
    return rows[:, 0] ** -0.5


def with_spreads(point: Position, spreads: np.ndarray) -> Position:
    """The inverse of `spreads_at`."""
    places = point.indices("offsets")
    precision = np.array(point.space.precision)
    precision[places] = np.repeat(spreads**-2.0, places.size // spreads.size)
    return Position(replace(point.space, precision=precision), point.theta)


def position_of(
    builder: LawBuilder, blocks: dict[str, ParameterBlock], atoms: np.ndarray | None = None
) -> Position:
    """The space that the blocks describe, and their starting values in it."""
    rows = sum(block.value.size for block in blocks.values())
    room = sum(block.room for block in blocks.values())
    ties = np.zeros((rows, room))
    sources = np.full(room, rows)  # the entry that each place starts at; by default a last 0
    has_m_step = np.zeros(room, bool)
    lower = -np.ones(room)
    upper = np.ones(room)
    precision = np.zeros(room)
    row = place = 0
    for block in blocks.values():
        labels = block.labels.ravel()
        free = np.flatnonzero(labels >= 0)
        places = place + labels[free]
        ties[row + free, places] = 1
        low, high = (np.broadcast_to(end, block.value.shape).ravel()[free] for end in block.bounds)
        sources[places] = row + free
        lower[places] = low
        upper[places] = high
        has_m_step[places] = block.has_m_step
        if block.precision is not None:
            precision[places] = block.precision.ravel()[free]
        row = row + labels.size
        place = place + block.room
    values = [block.value.ravel() for block in blocks.values()]
    xp = namespace(*values)
    flat = xp.concatenate([*values, np.zeros(1)])
    offset = xp.where(ties.any(1), 0.0, flat[:-1])
    layout = tuple((name, block.value.shape, block.room) for name, block in blocks.items())
    return Position(
        ParameterSpace(
            builder,
            atoms,
            ties,
            offset,
            has_m_step,
            lower,
            upper,
            precision if precision.any() else None,
            layout,
        ),
        flat[sources],
    )
