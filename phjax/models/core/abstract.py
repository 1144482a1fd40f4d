"""The interface that every model shares, and conversions between its laws and parameters."""

import abc
import dataclasses
from collections.abc import Callable, Collection, Mapping, Sequence
from typing import TYPE_CHECKING, Any, Self

import jax
import numpy as np

from phjax._errors import InputError
from phjax._notice import Notice
from phjax.data.base import Data, DataLike
from phjax.data.claims import Claims
from phjax.data.summary import Atoms, DataSummary
from phjax.distributions.combinators.mixture import WithAtoms
from phjax.distributions.core.base import checked_law
from phjax.distributions.core.figures import LEVELS, around
from phjax.distributions.core.law import Law, checked_any_law, computed, figures_of
from phjax.models.core.design import Design
from phjax.models.core.effects import Predictor
from phjax.models.core.priors import Link, Pooling, PriorBuilder, Site, plain_link
from phjax.models.core.space import (
    ALMOST_ZERO,
    Entries,
    LawBuilder,
    ParameterBlock,
    ParameterSpace,
    Position,
    position_of,
    simplex,
    simplex_block,
)
from phjax.numerics.tracing import Leaf, namespace
from phjax.runtime.programs import cached_jit

if TYPE_CHECKING:
    import numpyro
    from jax.typing import ArrayLike

Start = dict[str, ParameterBlock]
Priors = Mapping[str, "numpyro.distributions.Distribution"]


class AbstractModel(abc.ABC):
    """The base of all models: a set of laws, and how to search it. Only `sample_law` is public."""

    family: str | Callable[..., object] | None
    priors: Priors
    phases: int | None = None
    components: int | None = None
    takes: type[Data] = Claims  # the kind of data that it is fitted to
    has_em = False
    has_power_tail = True
    effects: tuple[str, ...] = ("scale",)  # what covariates may act on, with the default first
    design: Design | None = None  # how they act, once a regression has met its data

    @property
    @abc.abstractmethod
    def name(self) -> str:
        """The model in a few words."""

    @abc.abstractmethod
    def arguments(self) -> dict[str, object]:
        """The constructor's arguments."""

    @abc.abstractmethod
    def builder(self, summary: DataSummary, for_fitters: bool) -> LawBuilder:
        """The builder of this model's laws: for users, or padded and standardised for fitters."""

    @abc.abstractmethod
    def starts(
        self, summary: DataSummary, smaller: Sequence[Position], rng: np.random.Generator
    ) -> list[Start]:
        """Starting values. If there are fits of `nested()`, the first start equals the best."""

    @abc.abstractmethod
    def start_at(self, law: Law, summary: DataSummary) -> Start:
        """The parameters of a law with no atoms. A law of the wrong type is refused."""

    @abc.abstractmethod
    def sites(self, point: Position, summary: DataSummary, link: Link) -> list[Site]:
        """The default priors of all but the probabilities. They may fill in the `link` to θ."""

    @property
    def padded_phases(self) -> int:
        """The phases that its programs have room for; 0 if it has no chain."""
        return 0

    @property
    def traces(self) -> bool:
        """Whether `builder` and `starts` take a summary and smaller fits that are traced.

        All its starts must then lie in one space.
        """
        return False

    @property
    def traced_values(self) -> dict[str, Leaf]:
        """Those of its numbers that are being traced, by name: fixed parameters and the like."""
        parts = jax.tree.leaves(self.arguments())
        models = (part for part in parts if isinstance(part, AbstractModel))
        return {name: x for model in models for name, x in model.traced_values.items()}

    def with_values(self, values: Mapping[str, Leaf]) -> Self:
        """For a model that `traces`: a copy with other numbers for its `traced_values`."""
        return self

    def held_entries(self, summary: DataSummary) -> Entries:
        """The blocks whose entries that are not free turn on the summary or on fixed parameters."""
        return {}

    def tracing_refusal(self) -> InputError:
        """The error for traced claims or parameters, if it does not take them."""
        return InputError(
            f"This model ({self.name}) takes no claims or fixed parameters that are traced by jit, "
            "vmap or grad, since their values decide its form. Call prepare outside, and pass in "
            "the problem."
        )

    def nested(self) -> "AbstractModel | None":
        """The next smaller model inside this one, which is fitted first."""
        return None

    def _nesting(self) -> "list[AbstractModel]":
        """The models that are nested in this one, smallest first, and then itself."""
        nested = self.nested()
        return [self] if nested is None else [*nested._nesting(), self]

    @property
    def given(self) -> "AbstractModel":
        """The model as the user gave it, before it met any covariates."""
        return self

    @property
    def lineage(self) -> object:
        """What it shares with the models that an average counts as one kind."""
        return self.family

    @property
    def is_one_loss(self) -> bool:
        """Whether its laws have quantiles and a tail, and so risk measures."""
        return self.takes is Claims

    def data(self, given: DataLike) -> Data:
        """The data in the form that this model is fitted to, checked."""
        return self.takes._of(given, type(self).__name__)

    @abc.abstractmethod
    def design_for(self, data: Data) -> Design | None:
        """How the data's covariates act on this model; None if they have none."""

    @abc.abstractmethod
    def with_design(self, design: Design | None) -> "AbstractModel":
        """The model to search: with a design, a regression."""

    def for_data(self, given: DataLike) -> tuple["AbstractModel", Data]:
        """The model to search, and the data as it takes them."""
        if traced := self.traced_values:
            raise InputError(
                f"The fixed {', '.join(traced)} is traced by jit, vmap or grad, and this needs its "
                "value. To fit inside those, use phjax.prepare and phjax.fitters.search."
            )
        data = self.data(given)
        return self.with_design(self.design_for(data)), data

    def support_start(self, claims: Data) -> float:
        """The amount that its laws are conditioned on reaching."""
        return claims._start

    def summary(self, data: Data, atoms: Atoms = None) -> DataSummary:
        """What stays fixed during a fit to these data."""
        return data._summary(atoms, self.support_start(data))

    def breaks(self, summary: DataSummary) -> list[float]:
        """Amounts at which the density jumps."""
        return []

    def parameter_count(self, point: Position) -> int:
        """The number of free parameters."""
        return int(point.space.active.sum()) - len(point.space.simplexes)

    def is_degenerate(self, entries: Entries, summary: DataSummary) -> Leaf:
        """Whether an optimum is an artefact, which counts only if there is no other.

        The entries may be traced, and may have leading axes.
        """
        return False

    def remarks(self, entries: Entries, summary: DataSummary) -> list[Notice]:
        """Warnings about an optimum."""
        return []

    def slower_starts(self, smaller: Position, summary: DataSummary) -> list[Start]:
        """A fit of `nested()` with a faint, much heavier tail added: what the data may hide."""
        return []

    def checks(self, law: Law, data: Data, bic: float) -> list[Notice]:
        """Warnings about ways in which the data contradict a fitted law, or one for each row."""
        return []

    def identified(self, point: Position) -> Position:
        """The same law in the one form that is sampled, as with its phases in order of rate."""
        return point

    def least_width(self, point: Position, summary: DataSummary) -> float | None:
        """What a posterior holds the builder's `widths` above, if its likelihood has no bound."""
        return None

    def prior(self, point: Position, summary: DataSummary) -> PriorBuilder:
        """The model's prior, with the user's replacements."""
        link = plain_link(point.theta.size)
        if self.design and self.design.groups:
            places = point.indices("offsets").reshape(self.design.errors.shape)
            link = link._replace(
                pooling=Pooling(places, point.indices("spreads"), self.design.errors)
            )
        sites = [
            Site(name, point.indices(name), 2.0 if name == "weights" else 1.0, kind="simplex")
            for name in point.space.simplexes
        ]
        return PriorBuilder(point, sites + self.sites(point, summary, link), link, self.priors)

    def ground_up(self, summary: DataSummary, effects: Collection[str]) -> DataSummary:
        """The summary under which to build laws for these effects to act on: one with no start.

        A law that was conditioned first would give every risk the same state at the start.
        """
        return dataclasses.replace(summary, start=0.0)

    def sample_law(
        self,
        name: str,
        claims: DataLike,
        *,
        atoms: Atoms = None,
        **given: "ArrayLike | numpyro.distributions.Distribution",
    ) -> Any:
        """Draw a law inside your own NumPyro model. In a plate, each member gets its own.

        Each parameter is a site, such as "name.tail_index", with the model's prior. The law is that
        of a loss which reaches the claims' lowest truncation point. With covariates there is one
        for each claim. Where laws share parameters, as in a plate or by given values, those are the
        parameters of the law from the ground up, and each law is conditioned afterwards.

        Args:
            name: The prefix of the NumPyro sites' names.
            claims: `Claims` or losses, which settle the unit, truncation and atoms. They are not
                observed here: give them and the law to `phjax.observe`.
            atoms: Amounts that get a probability of their own, as in `fit`.
            **given: By a prior's name: another prior; or a value, to share or pool that parameter.

        Returns:
            The drawn law, in the claims' unit.
        """
        from phjax.models.core.numpyro_block import sample_law

        return sample_law(self, name, claims, atoms, given)

    def landmarks(self, law: Law, summary: DataSummary) -> np.ndarray:
        """A few figures that tell one of its laws from another, atoms apart."""
        if not self.is_one_loss:
            figures = computed(figures_of, law, np.array(LEVELS), around(1.0))
            return np.hstack(jax.tree.leaves(figures))
        amounts = summary.unit * np.quantile(summary.sketch, [0.1, 0.5, 1])
        law = checked_law("The law", law.law if isinstance(law, WithAtoms) else law)
        return np.diff(law.log_sf(np.append(summary.start, amounts)))

    def positions(
        self, starts: Sequence[Start], summary: DataSummary, like: Position | None = None
    ) -> list[Position]:
        """Starts as positions within the bounds. Atoms have the masses that they have in `like`."""
        builder = self.builder(summary, for_fitters=True)
        masses = summary.shares
        if like and summary.atoms.size:
            masses = simplex(like.entries["atoms"])[1:]
        points = (_with_atoms(builder, start, summary, masses) for start in starts)
        return [Position(space, theta.clip(space.lower, space.upper)) for space, theta in points]

    def position_at(self, law: Law, summary: DataSummary) -> Position:
        """Where a law lies in the model's space. `check_same` says if it lies there at all."""
        law = checked_any_law("The law to start from", law)
        masses = summary.shares
        if isinstance(law, WithAtoms):
            if not np.array_equal(law.points, summary.atoms):
                raise self.refusal(f"its atoms are not {summary.atoms.tolist()}; see `atoms`")
            law, masses = law.law, np.maximum(np.asarray(law.masses), ALMOST_ZERO)
        start = self.start_at(jax.device_get(law), summary)
        return _with_atoms(self.builder(summary, for_fitters=True), start, summary, masses)

    def check_same(self, law: Law, point: Position, summary: DataSummary) -> None:
        """Refuse a law that a position does not reproduce, atoms apart."""
        given, built = (self.landmarks(x, summary) for x in (law, self.exported(*point, summary)))
        if not np.allclose(given, built, 1e-6, 1e-9):
            raise self.refusal("its structure, fixed parameters or support differ")

    def for_users(self, space: ParameterSpace, summary: DataSummary) -> ParameterSpace:
        """The same space, with laws that have no spare parts and are in the claims' own unit."""
        builder = self.builder(summary, for_fitters=False)
        return dataclasses.replace(space, builder=builder, atoms=summary.atoms)

    def exported(self, space: ParameterSpace, theta: np.ndarray, summary: DataSummary) -> Law:
        """The law that users get, with NumPy leaves. Leading axes of θ make a batch."""
        space = self.for_users(space, summary)
        if space.builder.builds_on_host:
            return space.law(space.entries(theta))
        laws = jax.device_get(_each_law(space, theta.reshape(-1, theta.shape[-1])))
        return jax.tree.map(lambda leaf: leaf.reshape(theta.shape[:-1] + leaf.shape[1:]), laws)

    def predictor(self, law: Law, entries: Entries) -> Predictor:
        """The law of any risk, from the reference risk's and the entries that gave it."""
        if self.design is None:
            return Predictor(law)
        return Predictor(law, self.design.coefficients(entries), self.design.effects)

    def replace(self, **changes: object) -> Self:
        """A copy with some of the constructor's arguments changed."""
        return type(self)(**{**self.arguments(), **changes})

    def check_has_em(self) -> None:
        """Refuse a model with no E-step."""
        if not self.has_em:
            raise InputError(
                f"There is no EM for {self.name}: it has no hidden chain or mixture whose M-step "
                "has a closed form. Use method='auto' or 'gradient'."
            )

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
        if not isinstance(other, AbstractModel) or type(other) is not type(self):
            return False
        (ours, shape), (theirs, other_shape) = (
            jax.tree.flatten(model.arguments()) for model in (self, other)
        )
        return shape == other_shape and all(map(np.array_equal, ours, theirs))

    def __hash__(self) -> int:
        return hash(self.name)


def _is_blank(value: object) -> bool:
    return value is None or value is False or (isinstance(value, dict) and not value)


def _with_atoms(
    builder: LawBuilder, start: Start, summary: DataSummary, masses: np.ndarray
) -> Position:
    if not summary.atoms.size:
        return position_of(builder, start)
    atoms = simplex_block(namespace(masses).append(1 - masses.sum(), masses), masses.size + 1)
    return position_of(builder, {**start, "atoms": atoms}, summary.atoms / summary.unit)


@cached_jit
def _each_law(space: ParameterSpace, thetas: jax.Array) -> Law:
    return jax.vmap(lambda theta: space.law(space.entries(theta)))(thetas)
