"""What a regression needs to know of the model that it wraps."""

from collections.abc import Collection, Iterator

import numpy as np

from phjax._errors import InputError
from phjax.data.base import Data
from phjax.data.summary import Atoms, DataSummary
from phjax.models.core.abstract import AbstractModel, Start
from phjax.models.core.design import Design
from phjax.models.core.effects import GATES
from phjax.models.core.space import Entries


class Shiftable(AbstractModel):
    """A model whose `effects` name the parameters that its laws know how to shift."""

    @property
    def default_effects(self) -> tuple[str, ...]:
        """What covariates act on if the user does not say."""
        return self.effects[:1]

    def conflict(self, effects: Collection[str]) -> str | None:
        """Why these effects cannot be fitted, or not together; None if they can."""
        return None

    def broadcasts(self, effects: Collection[str]) -> bool:
        """Whether its laws' terms take a shift for each point, with no mapping over the points."""
        return False

    def under(self, effects: Collection[str]) -> "Shiftable":
        """The form of this model that these effects act on."""
        return self

    def summary_under(self, design: Design | None, data: Data, atoms: Atoms) -> DataSummary:
        """The summary for the reference risk's law, where covariates act by this design."""
        return self.summary(data, atoms)

    def grown_choices(self, entries: Entries) -> Iterator[tuple[Start, np.ndarray]]:
        """For a gate: starts from a fit of `nested()`, of which the first is that fit.

        Each comes with the choice of that fit from which each of its own takes its coefficients.
        """
        raise NotImplementedError

    def checked_effects(self, argument: str, given: str | Collection[str]) -> tuple[str, ...]:
        """One name or several, which may be joined by "+", as a tuple in a fixed order."""
        is_listed = isinstance(given, Collection) and not isinstance(given, str)
        names = list(given) if is_listed else str(given).split("+")
        unknown = [name for name in names if name not in self.effects]
        fault = self.conflict(names)
        if unknown or not names:
            fault = fault or f"{self.name} has only {', '.join(map(repr, self.effects))} to act on"
        elif len(set(names)) > 1 and (gates := GATES.keys() & set(names)):
            fault = f"{gates.pop()!r} cannot be joined with another"
        if fault:
            raise InputError(f"{argument} = {given!r} will not do: {fault}. Choose another.")
        return tuple(name for name in self.effects if name in names)
