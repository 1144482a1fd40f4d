"""The base of the models of joint claims, counts and arrivals."""

import abc
from typing import ClassVar, Generic, TypeVar, cast

import jax
import numpy as np
from jax import Array

from phjax._notice import Notice
from phjax.data.claims import Claims, ClaimsLike, Observations
from phjax.distributions.base import Distribution
from phjax.distributions.law import Law, computed
from phjax.model.outline import Outline
from phjax.model.priors import Site
from phjax.model.space import Position
from phjax.model.specification import Specification
from phjax.model.terms import Points

Data = TypeVar("Data", bound=Observations)
OwnLaw = TypeVar("OwnLaw", bound=Law)


class ObservationModel(Specification, Generic[Data, OwnLaw]):
    """A model of something other than one column of losses."""

    noun: ClassVar[str]  # for one observation
    watched: ClassVar[tuple[str, str]]  # the figures by which a sampler's mixing is judged
    has_power_tail = False

    @abc.abstractmethod
    def observations(self, given: object) -> Data:
        """The data as this model takes them, checked."""

    @abc.abstractmethod
    def outline(self, data: Data) -> Outline:
        """The summary of the data that stays fixed during a fit, such as their size and unit."""

    @abc.abstractmethod
    def points(self, data: Data, outline: Outline) -> tuple[Points, float]:
        """The terms in standard units, and what turns their sum into one in the data's units."""

    @abc.abstractmethod
    def sites(self, point: Position, outline: Outline) -> list[Site]:
        """The default priors of all but the starting probabilities."""

    @staticmethod
    @abc.abstractmethod
    def figures(law: OwnLaw) -> dict[str, Array]:
        """The figures of a law that a summary shows, by name. JAX must be able to trace it."""

    @abc.abstractmethod
    def labels(self, law: OwnLaw) -> dict[str, list[str]]:
        """The label that a summary prints for each entry of each of the `figures`."""

    def contradictions(self, law: OwnLaw, data: Data, bic: float) -> list[Notice]:
        """Warnings about ways in which the data contradict the fitted law."""
        return []

    def data(self, claims: ClaimsLike | Observations) -> Claims:
        # The search asks of claims only what `Observations` also have.
        return cast(Claims, self.observations(claims))

    def landmarks(self, law: Distribution, outline: Outline) -> np.ndarray:
        return np.hstack(jax.tree.leaves(computed(type(self).figures, law)))


def plain_outline(n: float, unit: float, values: np.ndarray) -> Outline:
    """The outline of data with no truncation or atoms. The `values` are kept as its sketch."""
    none = np.zeros(0)
    return Outline(float(n), unit, 0.0, none, none, none, values)
