"""What every kind of model tells the search."""

import abc
from collections.abc import Sequence
from typing import Any

import numpy as np

from phjax._errors import InputError
from phjax.data.claims import Claims
from phjax.distributions.base import Distribution, assemble
from phjax.distributions.mixture import WithAtoms
from phjax.model.frame import Frame, lowest_truncation
from phjax.model.space import Block, Entries, Form, Point, point_of, simplex, simplex_block

Start = tuple[Form, dict[str, Block]]


class Specification(abc.ABC):
    """A model: a set of laws, with the means to search it."""

    family: Any
    priors: dict[str, Any]
    phases: Any = None
    has_em = False
    _power_tail = True

    @property
    @abc.abstractmethod
    def name(self) -> str:
        """The model in a few words."""

    @abc.abstractmethod
    def _arguments(self) -> dict[str, Any]:
        """The constructor's arguments."""

    @abc.abstractmethod
    def _starts(
        self, frame: Frame, smaller: Sequence[Point], rng: np.random.Generator
    ) -> list[Start]:
        """Starting values. If there are fits of `_nested()`, the first start equals the best."""

    @abc.abstractmethod
    def _law(self, entries: Entries, frame: Frame) -> Distribution:
        """The law in the claims' own unit, built on the host. Leading axes make a batch."""

    def _nested(self) -> "Specification | None":
        """The next smaller model inside this one, which is fitted first."""
        return None

    def _support_start(self, claims: Claims) -> float:
        return lowest_truncation(claims)

    def _breaks(self, frame: Frame) -> list[float]:
        """Amounts at which the density jumps."""
        return []

    def _count(self, point: Point) -> int:
        """The number of free parameters."""
        simplexes = {"alpha", "weights", "atoms"} & {name for name, _, _ in point.space.layout}
        return int(point.space.active.sum()) - len(simplexes)

    def _degenerate(self, entries: Entries, frame: Frame) -> bool:
        """Whether an optimum is an artefact, which counts only if there is no other."""
        return False

    def _remarks(self, entries: Entries, frame: Frame) -> list[str]:
        """Warnings about an optimum."""
        return []

    def _slower(self, smaller: Point, frame: Frame) -> list[Start]:
        """A fit of `_nested()` with a faint, much heavier tail added: what the data may hide."""
        return []

    def _replace(self, **changes: Any) -> Any:
        return type(self)(**{**self._arguments(), **changes})

    def __repr__(self) -> str:
        shown = (f"{k}={v!r}" for k, v in self._arguments().items() if not _is_blank(v))
        return f"{type(self).__name__}({', '.join(shown)})"

    def __eq__(self, other: object) -> bool:
        return type(other) is type(self) and repr(other) == repr(self)

    def __hash__(self) -> int:
        return hash(repr(self))


def _is_blank(value: Any) -> bool:
    return value is None or value is False or (isinstance(value, dict) and not value)


def placed(start: Start, frame: Frame, like: Point | None = None) -> Point:
    """A start as a point, with the frame's atoms at the masses that they have in `like`."""
    form, blocks = start
    if not frame.atoms.size:
        return point_of(form, blocks)
    masses = np.append(1 - frame.shares.sum(), frame.shares)
    masses = masses if like is None else simplex(like.entries["atoms"])
    blocks = {**blocks, "atoms": simplex_block(masses, masses.size)}
    return point_of(form, blocks, frame.standard(frame.atoms))


def exported(model: Specification, entries: Entries, frame: Frame) -> Distribution:
    """The law that users get, atoms included."""
    law = model._law(entries, frame)
    if not frame.atoms.size:
        return law
    masses = simplex(entries["atoms"])[..., 1:]
    return assemble(WithAtoms, law=law, points=frame.atoms, masses=masses)


def checked_size(name: str, size: Any, limit: int) -> int:
    """A number of phases or components."""
    if isinstance(size, bool) or not isinstance(size, int | np.integer) or size < 1:
        raise InputError(f"{name} = {size!r} is not allowed. Give a whole number of 1 or more.")
    if size > limit:
        raise InputError(f"{name} = {size} is past the limit of {limit}. Give a smaller number.")
    return int(size)


def check_resamples(resamples: Any) -> None:
    """Refuse a bad size for a bootstrap that may be left out with 0."""
    if not isinstance(resamples, int | np.integer) or not 0 <= resamples <= 100_000:
        raise InputError(f"resamples = {resamples!r} is not allowed. Give 0 to 100,000.")


def checked_choice(name: str, value: Any, choices: Any) -> str:
    """One of a few names, in any letter case and with - or _."""
    known = {choice.replace("_", "-"): choice for choice in choices}
    key = (
        value.strip().lower().replace("_", "-").replace(" ", "-") if isinstance(value, str) else ""
    )
    if key not in known:
        raise InputError(f"{name} = {value!r} is not known. Give one of {', '.join(choices)}.")
    return known[key]
