"""The interface between a model and the search, and conversions between laws and parameters."""

import abc
import dataclasses
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any, Self

import jax
import numpy as np

from phjax._errors import InputError
from phjax._notice import Notice
from phjax._programs import Program
from phjax.data.claims import Claims, ClaimsLike, Observations, as_claims
from phjax.distributions.base import Distribution, checked_law
from phjax.distributions.law import Law
from phjax.distributions.mixture import WithAtoms
from phjax.model.outline import Atoms, Outline, lowest_truncation
from phjax.model.space import (
    ALMOST_ZERO,
    Entries,
    Form,
    ParameterBlock,
    Position,
    Space,
    position_of,
    simplex,
    simplex_block,
)

if TYPE_CHECKING:
    import numpyro
    from jax.typing import ArrayLike

Start = dict[str, ParameterBlock]
Priors = Mapping[str, "numpyro.distributions.Distribution"]


class Specification(abc.ABC):
    """The base of all models: a set of laws, and how to search it. Only `sample_law` is public."""

    family: Any
    priors: Priors
    phases: Any = None
    components: int | None = None
    has_em = False
    has_power_tail = True

    @property
    @abc.abstractmethod
    def name(self) -> str:
        """The model in a few words."""

    @abc.abstractmethod
    def arguments(self) -> dict[str, Any]:
        """The constructor's arguments."""

    @abc.abstractmethod
    def form(self, outline: Outline, for_fitters: bool) -> Form:
        """The builder of this model's laws: for users, or padded and standardised for fitters."""

    @abc.abstractmethod
    def starts(
        self, outline: Outline, smaller: Sequence[Position], rng: np.random.Generator
    ) -> list[Start]:
        """Starting values. If there are fits of `nested()`, the first start equals the best."""

    @abc.abstractmethod
    def start_at(self, law: Distribution, outline: Outline) -> Start:
        """The parameters of a law with no atoms. A law of the wrong type is refused."""

    @property
    def padded_phases(self) -> int:
        """The phases that its programs have room for; 0 if it has no chain."""
        return 0

    def nested(self) -> "Specification | None":
        """The next smaller model inside this one, which is fitted first."""
        return None

    def support_start(self, claims: Claims) -> float:
        """The amount that its laws are conditioned on reaching."""
        return lowest_truncation(claims)

    def breaks(self, outline: Outline) -> list[float]:
        """Amounts at which the density jumps."""
        return []

    def parameter_count(self, point: Position) -> int:
        """The number of free parameters."""
        return int(point.space.active.sum()) - len(point.space.simplexes)

    def is_degenerate(self, entries: Entries, outline: Outline) -> bool:
        """Whether an optimum is an artefact, which counts only if there is no other."""
        return False

    def remarks(self, entries: Entries, outline: Outline) -> list[Notice]:
        """Warnings about an optimum."""
        return []

    def slower_starts(self, smaller: Position, outline: Outline) -> list[Start]:
        """A fit of `nested()` with a faint, much heavier tail added: what the data may hide."""
        return []

    def sample_law(
        self,
        name: str,
        claims: ClaimsLike | Observations,
        *,
        atoms: Atoms = None,
        **given: "ArrayLike | numpyro.distributions.Distribution",
    ) -> Distribution:
        """Draw a law inside your own NumPyro model. In a plate, each member gets its own.

        Each parameter is a site, such as "name.tail_index", with the model's prior. The law is that
        of a loss which reaches the claims' lowest truncation point. With covariates there is one
        for each claim.

        Args:
            name: The prefix of the NumPyro sites' names.
            claims: `Claims` or losses, which settle the unit, truncation and atoms. They are not
                observed here: add their `log_likelihood` with `numpyro.factor`.
            atoms: Amounts that get a probability of their own, as in `fit`.
            **given: By a prior's name: another prior; or a value, to share or pool that parameter.

        Returns:
            The drawn law, in the claims' unit.
        """
        from phjax.model.numpyro_block import sample_law

        return sample_law(self, name, self.data(claims), atoms, given)

    def data(self, claims: ClaimsLike | Observations) -> Claims:
        """The data in the form that this model is fitted to, checked."""
        return as_claims(claims)

    def landmarks(self, law: Distribution, outline: Outline) -> np.ndarray:
        """A few figures that tell one of its laws from another, atoms apart."""
        amounts = np.append(
            outline.start, outline.unit * np.quantile(outline.sketch, [0.1, 0.5, 1])
        )
        return np.diff((law.law if isinstance(law, WithAtoms) else law).log_sf(amounts))

    def replace(self, **changes: object) -> Self:
        """A copy with some of the constructor's arguments changed."""
        return type(self)(**{**self.arguments(), **changes})

    def check_has_em(self) -> None:
        """Refuse a model with no E-step."""
        if not self.has_em:
            raise InputError(f"There is no EM for {self.name}. Use method='auto' or 'gradient'.")

    def refusal(self, reason: str) -> InputError:
        """The error for a law that is not one of this model's."""
        return InputError(
            f"That law is not in the model ({self.name}): {reason}. Give a law of the same family, "
            "size and structure, such as the distribution of an earlier fit."
        )

    def __repr__(self) -> str:
        shown = (f"{k}={v!r}" for k, v in self.arguments().items() if not _is_blank(v))
        return f"{type(self).__name__}({', '.join(shown)})"

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, Specification) or type(other) is not type(self):
            return False
        (ours, shape), (theirs, other_shape) = (
            jax.tree.flatten(model.arguments()) for model in (self, other)
        )
        return shape == other_shape and all(map(np.array_equal, ours, theirs))

    def __hash__(self) -> int:
        return hash(self.name)


def _is_blank(value: object) -> bool:
    return value is None or value is False or (isinstance(value, dict) and not value)


def positions(
    model: Specification, starts: Sequence[Start], outline: Outline, like: Position | None = None
) -> list[Position]:
    """Starts as positions within the bounds. Atoms have the masses that they have in `like`."""
    form = model.form(outline, for_fitters=True)
    masses = simplex(like.entries["atoms"])[1:] if like and outline.atoms.size else outline.shares
    placed = (_with_atoms(form, start, outline, masses) for start in starts)
    return [Position(space, theta.clip(space.lower, space.upper)) for space, theta in placed]


def position_at(model: Specification, law: Distribution, outline: Outline) -> Position:
    """Where a law lies in the model's space. `check_same` says if it lies there at all."""
    law = law if isinstance(law, Law) else checked_law("The law to start from", law)
    masses = outline.shares
    if isinstance(law, WithAtoms):
        if not np.array_equal(law.points, outline.atoms):
            raise model.refusal(f"its atoms are not {outline.atoms.tolist()}; see `atoms`")
        law, masses = law.law, np.maximum(np.asarray(law.masses), ALMOST_ZERO)
    start = model.start_at(jax.device_get(law), outline)
    return _with_atoms(model.form(outline, for_fitters=True), start, outline, masses)


def _with_atoms(form: Form, start: Start, outline: Outline, masses: np.ndarray) -> Position:
    if not outline.atoms.size:
        return position_of(form, start)
    atoms = simplex_block(np.append(1 - masses.sum(), masses), masses.size + 1)
    return position_of(form, {**start, "atoms": atoms}, outline.standard(outline.atoms))


def check_same(model: Specification, law: Distribution, point: Position, outline: Outline) -> None:
    """Refuse a law that a position does not reproduce, atoms apart."""
    both = law, exported(model, point.space, point.theta, outline)
    given, built = (model.landmarks(one, outline) for one in both)
    if not np.allclose(given, built, 1e-6, 1e-9):
        raise model.refusal("its structure, fixed parameters or support differ")


def for_users(model: Specification, space: Space, outline: Outline) -> Space:
    """The same space, with laws that have no spare parts and are in the claims' own unit."""
    form = model.form(outline, for_fitters=False)
    return dataclasses.replace(space, form=form, atoms=outline.atoms)


def exported(
    model: Specification, space: Space, theta: np.ndarray, outline: Outline
) -> Distribution:
    """The law that users get, with NumPy leaves. Leading axes of θ make a batch."""
    space = for_users(model, space, outline)
    if space.form.builds_on_host:
        return space.law(space.entries(theta))
    laws = jax.device_get(_each_law(space, theta.reshape(-1, theta.shape[-1])))
    return jax.tree.map(lambda leaf: leaf.reshape(theta.shape[:-1] + leaf.shape[1:]), laws)


@Program
def _each_law(space: Space, thetas: jax.Array) -> Distribution:
    return jax.vmap(lambda theta: space.law(space.entries(theta)))(thetas)
