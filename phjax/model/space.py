"""Free parameters, and the laws that they stand for.

A model's numbers are named arrays of *entries*: logs of rates, logits of probabilities. They are a
linear function of the free vector θ. That function is data, so one compiled program serves every
structure, every fixed value and, with spare entries at −inf, every size up to its own.
"""

import abc
import math
from dataclasses import dataclass, field
from types import ModuleType
from typing import Any, ClassVar, NamedTuple, cast

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from phjax.distributions.base import Distribution, assemble
from phjax.distributions.law import Law
from phjax.distributions.mixture import WithAtoms

Entries = dict[str, Any]
Vector = np.ndarray | Array
_SIMPLEXES = "alpha", "weights", "atoms"  # the entries that are logits
ALMOST_ZERO = 1e-25  # a probability that changes no likelihood, but is still free: 0 would be fixed
LOGIT_BOUNDS = -60.0, 30.0


def namespace(array: Vector) -> ModuleType:
    """NumPy for an array on the host, where nothing need be compiled; otherwise jax.numpy."""
    return np if isinstance(array, np.ndarray) else jnp


class Form(eqx.Module):
    """A model's one builder of laws. If it `builds_on_host`, it takes NumPy batches as well."""

    builds_on_host: ClassVar[bool] = True

    @abc.abstractmethod
    def law(self, entries: Entries, x: Array | None = None) -> Distribution | Law:
        """The law; in a regression, one for each row of covariates `x`."""

    @property
    def has_users_code(self) -> bool:
        """Whether `law` calls a function that phjax did not write."""
        return False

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
    set aside. `counted` marks log rates and logits, which have an exact M-step.
    """

    value: np.ndarray
    labels: np.ndarray
    room: int
    bounds: tuple[Any, Any] = (-25.0, 25.0)
    counted: bool = False


def free_block(
    value: Any, bounds: tuple[Any, Any], free: Any = True, counted: bool = False
) -> ParameterBlock:
    """A block whose finite entries are each free, or those of them that `free` marks."""
    value = np.asarray(value, float)
    labels = np.where(np.isfinite(value) & free, np.arange(value.size).reshape(value.shape), -1)
    return ParameterBlock(value, labels, value.size, bounds, counted)


def simplex_block(probabilities: np.ndarray, size: int) -> ParameterBlock:
    """Logits of probabilities, padded to `size`. Those of exactly 0 stay 0."""
    with np.errstate(divide="ignore"):
        logits = np.log(np.pad(probabilities, (0, size - probabilities.size)))
    return free_block(logits, LOGIT_BOUNDS, counted=True)


def simplex(logits: Vector) -> Any:
    """The probabilities of logits."""
    if not isinstance(logits, np.ndarray):
        return jax.nn.softmax(logits)
    weights = np.exp(logits - logits.max(-1, keepdims=True))
    return weights / weights.sum(-1, keepdims=True)


@jax.tree_util.register_dataclass
@dataclass(frozen=True, eq=False)
class Space:
    """entries = ties·θ + offset, with soft bounds on θ.

    A search makes and reads thousands of these, which is too slow with an Equinox module.
    """

    form: Form
    atoms: Any
    ties: Any
    offset: Any
    counted: Any
    lower: Any
    upper: Any
    layout: tuple[tuple[str, tuple[int, ...], int], ...] = field(metadata={"static": True})

    def split(self, flat: Any) -> Entries:
        """The named arrays in a flat vector of entries, or in the last axis of many."""
        entries, first = {}, 0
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
    def active(self) -> Any:
        """Which places of θ are in use."""
        return self.ties.any(0)

    def flat(self, theta: Any) -> Any:
        # XLA would copy the transpose at every step.
        return (self.ties @ theta if theta.ndim == 1 else theta @ self.ties.T) + self.offset

    def entries(self, theta: Any) -> Entries:
        return self.split(self.flat(theta))

    def law(self, entries: Entries, x: Array | None = None) -> Distribution:
        law = cast(Distribution, self.form.law(entries, x))  # fitters need nothing more of a `Law`
        if "atoms" not in entries:
            return law
        masses = simplex(entries["atoms"])[..., 1:]
        return assemble(WithAtoms, law=law, points=self.atoms, masses=masses)

    def exposure(self, flat: Array, gradient: Array, n: Array) -> Array:
        """The exposure of each place of θ, from the gradient in the entries."""
        entries = self.split(flat)
        known = self.form.exposures(entries, self.split(gradient), n)
        if "atoms" in entries:
            known["atoms"] = n * jax.nn.softmax(entries["atoms"])
        parts = [jnp.broadcast_to(known.get(k, 2 * n), e.shape).ravel() for k, e in entries.items()]
        return jnp.concatenate(parts) @ self.ties


class Position(NamedTuple):
    """A vector of free parameters, with the space that gives it meaning."""

    space: Space
    theta: np.ndarray

    @property
    def entries(self) -> Entries:
        return self.space.entries(self.theta)

    def indices(self, name: str) -> np.ndarray:
        """Where a block's parameters lie in θ."""
        return np.arange(self.theta.size)[self.space.places(name)]


def position_of(
    form: Form, blocks: dict[str, ParameterBlock], atoms: np.ndarray | None = None
) -> Position:
    """The space that the blocks describe, and their starting values in it."""
    rows = sum(block.value.size for block in blocks.values())
    room = sum(block.room for block in blocks.values())
    ties, offset, theta = np.zeros((rows, room)), np.zeros(rows), np.zeros(room)
    counted, lower, upper = np.zeros(room, bool), -np.ones(room), np.ones(room)
    row = place = 0
    for block in blocks.values():
        value, labels = block.value.ravel(), block.labels.ravel()
        free = np.flatnonzero(labels >= 0)
        places = place + labels[free]
        ties[row + free, places] = 1
        offset[row : row + value.size] = np.where(labels >= 0, 0.0, value)
        low, high = (np.broadcast_to(end, block.value.shape).ravel()[free] for end in block.bounds)
        theta[places], lower[places], upper[places] = value[free], low, high
        counted[places] = block.counted
        row, place = row + value.size, place + block.room
    layout = tuple((name, block.value.shape, block.room) for name, block in blocks.items())
    return Position(Space(form, atoms, ties, offset, counted, lower, upper, layout), theta)
