"""A model from any function of parameters to a law, or from a class of laws."""

import copy
import dataclasses
from collections.abc import Callable, Collection, Mapping, Sequence
from typing import Any

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jax import Array
from numpy.typing import ArrayLike

from phjax._errors import InputError
from phjax.data.base import Data, DataLike
from phjax.data.summary import Atoms, DataSummary
from phjax.distributions.combinators.transformed import Scaled
from phjax.distributions.core import checks
from phjax.distributions.core.base import Distribution
from phjax.distributions.core.batching import memberwise, own_ranks
from phjax.distributions.core.law import Law, checked_any_law
from phjax.distributions.core.parameters import declared
from phjax.distributions.core.ranges import assemble, grown
from phjax.models.core.abstract import Priors, Start
from phjax.models.core.conditioning import from_start, unconditioned
from phjax.models.core.priors import Link, Site, declared_site
from phjax.models.core.space import (
    Entries,
    LawBuilder,
    ParameterBlock,
    Position,
    Vector,
    free_block,
)
from phjax.models.matrix.families import around
from phjax.models.regression.model import ElementaryModel
from phjax.runtime.users_code import Recording

PREFIX = "own:"  # keeps a user's names apart from those that mean something to the search


class _Built(Scaled):
    """A law that remembers how it was built, so that covariates can shift those parameters."""

    parameters: dict[str, Array] = eqx.field(kw_only=True)
    build: Callable[..., Distribution] = eqx.field(static=True, repr=False, kw_only=True)
    real: tuple[str, ...] = eqx.field(static=True, repr=False, kw_only=True)
    ranks: tuple[tuple[str, int], ...] = eqx.field(static=True, repr=False, kw_only=True)

    @property
    def _ranks(self) -> dict[str, dict[str, int]]:
        return {"parameters": dict(self.ranks)}

    def _shifted(self, name: str, shift: Array) -> Distribution:
        def rebuilt(law: _Built, shift: Array) -> _Built:
            value = law.parameters[name]
            values = law.parameters | {
                name: value + shift if name in law.real else grown(value, shift)
            }
            return law._replaced(law=law.build(**values), parameters=values)

        return (
            super()._shifted(name, shift) if name == "scale" else memberwise(rebuilt, self, shift)
        )


class _CustomBuilder(LawBuilder):
    start: Vector | None
    factor: Vector | None  # what turns the claims' unit into the law's, if they differ
    build: Callable[..., Law] = eqx.field(static=True)
    real: tuple[str, ...] = eqx.field(static=True)
    remembers: bool = eqx.field(static=True)

    @property
    def has_users_code(self) -> bool:
        return True

    def law(self, entries: Entries) -> Law:
        named = {k.removeprefix(PREFIX): e for k, e in entries.items() if k.startswith(PREFIX)}
        values = {name: e if name in self.real else jnp.exp(e) for name, e in named.items()}
        law = self.build(**values)
        if self.remembers:
            recipe = {"build": self.build, "real": self.real, "ranks": own_ranks(values)}
            law = assemble(_Built, law=law, factor=jnp.ones(()), parameters=values, **recipe)
        law = from_start(law, self.start)
        return law if self.factor is None else assemble(Scaled, law=law, factor=self.factor)


class CustomModel(ElementaryModel):
    """Any law, fitted by gradient: `build(**parameters)`, in the data's own unit.

    Args:
        build: A function that JAX can trace, which returns a phjax law of any kind. The model keeps
            what it computes now, whatever becomes of the constants that it reads. Or a class of
            laws whose fields `phjax.parameter` declares, which can also be saved.
        parameters: Starting values. Positive entries stay positive, and zeros stay zero. For a
            class, by default the first of each field's `starts`.
        real: The names of parameters that may take any sign. A class declares its own.
        priors: NumPyro distributions that replace the default priors, by name.
    """

    family = "custom"
    _remembers = False

    def __init__(
        self,
        build: Callable[..., Law],
        parameters: Mapping[str, ArrayLike] | None = None,
        *,
        real: Sequence[str] = (),
        priors: Priors | None = None,
    ) -> None:
        specs = declared(build) if isinstance(build, type) and issubclass(build, Law) else {}
        # Only a starting value is known of a parameter that is given one.
        self._specs = {} if parameters else specs
        self._given_parameters = parameters and {k: np.asarray(x) for k, x in parameters.items()}
        parameters = parameters or {name: spec.first_start for name, spec in specs.items()}
        real = [real] if isinstance(real, str) and real in parameters else real
        real = [*real, *(name for name, spec in specs.items() if spec.real and not real)]
        self.build = build
        self.real = tuple(real)
        self.priors = dict(priors or {})
        self.parameters = {k: np.asarray(checks.finite(k, v)) for k, v in parameters.items()}
        if not self.parameters:
            raise InputError("There is nothing to fit. Give `parameters`, with starting values.")
        for name in self.parameters.keys() - set(self.real):
            checks.checked(name, self.parameters[name], lambda x: x >= 0, "0 or more, or `real`")
        law = checked_any_law("What `build` returns", build(**self.parameters))
        self._build = Recording(build, **self.parameters)
        self._is_class = bool(specs) and self.parameters.keys() <= specs.keys()
        self.takes = law._takes
        self._checked = law._checked
        self.has_power_tail = self.is_one_loss
        names = self.parameters if self.is_one_loss else declared(type(law))
        self.effects = tuple(dict.fromkeys([*["scale"] * self.is_one_loss, *names]))

    @property
    def name(self) -> str:
        return self.build.__name__ if self._is_class else "your own model"

    def arguments(self) -> dict[str, object]:
        return {
            "build": self.build,
            "parameters": self._given_parameters,
            "real": self.real,
            "priors": self.priors,
        }

    def data(self, given: DataLike) -> Data:
        return self._checked(given)

    def summary(self, data: Data, atoms: Atoms = None) -> DataSummary:
        """Only amounts are put in another unit, since any law of them can be scaled."""
        summary = super().summary(data, atoms)
        return summary if self.is_one_loss else dataclasses.replace(summary, unit=1.0)

    def under(self, effects: Collection[str]) -> "CustomModel":
        model = copy.copy(self)
        model._remembers = self.is_one_loss and not self._is_class
        return model

    def builder(self, summary: DataSummary, for_fitters: bool) -> _CustomBuilder:
        start = np.asarray(summary.start) if summary.start > 0 else None
        factor = np.asarray(1 / summary.unit) if for_fitters and self.is_one_loss else None
        return _CustomBuilder(start, factor, self._build, self.real, self._remembers)

    def _block(self, name: str, value: np.ndarray, noise: np.ndarray | float) -> ParameterBlock:
        with np.errstate(divide="ignore"):
            entry = value if name in self.real else np.log(value)
        reach = 1e6 * (1 + abs(entry)) if name in self.real else 60.0
        if (spec := self._specs.get(name)) and not (spec.unit and self.is_one_loss):
            return free_block(entry + noise, tuple(spec.entry(spec.bounds)))
        return free_block(entry + noise, (-reach, reach))

    def starts(
        self, summary: DataSummary, smaller: Sequence[Position], rng: np.random.Generator
    ) -> list[Start]:
        units = {name: summary.unit**spec.unit for name, spec in self._specs.items()}
        values = {name: x * units.get(name, 1.0) for name, x in self.parameters.items()}
        return [
            {
                PREFIX + name: self._block(name, value, noise * rng.normal(size=value.shape))
                for name, value in values.items()
            }
            for noise in (0.0, 0.5, 0.5, 1.0)
        ]

    def start_at(self, law: Law, summary: DataSummary) -> Start:
        if not self._is_class:
            raise InputError(
                "A CustomModel's `build` cannot be undone, so it cannot start from a law. Give the "
                "starting values as its `parameters`."
            )
        if type(law := unconditioned(law)) is not self.build:
            raise self.refusal(f"it is a {type(law).__name__}")
        values = {name: np.asarray(getattr(law, name)) for name in self.parameters}
        return {PREFIX + name: self._block(name, value, 0.0) for name, value in values.items()}

    def sites(self, point: Position, summary: DataSummary, link: Link) -> list[Site]:
        return [
            declared_site(
                name,
                place[None],
                self._specs.get(name) or around(x, name in self.real),
                summary.unit,
            )._replace(**self._in_own_unit(name, summary))
            for name, value in self.parameters.items()
            for place, x in zip(point.indices(PREFIX + name), value.ravel(), strict=True)
        ]

    def _in_own_unit(self, name: str, summary: DataSummary) -> dict[str, Any]:
        """A declared prior is for multiples of the median claim, and these entries are not."""
        if not (spec := self._specs.get(name)):
            return {}
        mean, spread = spec.prior
        unit = summary.unit**spec.unit
        if spec.real:
            return {"mean": mean * unit, "spread": spread * unit, "unit": 1.0}
        return {"mean": mean + np.log(unit), "unit": 1.0}
