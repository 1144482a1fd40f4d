"""The fit of a joint law, with draws of each margin's own law and of the total's."""

import dataclasses
from collections.abc import Callable
from dataclasses import dataclass
from typing import Self, TypeVar

import jax
import numpy as np

from phjax._errors import InputError
from phjax._notice import Notice
from phjax.distributions.core.base import Distribution
from phjax.distributions.core.law import Law
from phjax.distributions.joint.shared_start import JointPH
from phjax.inference.stacked import over_draws, taken
from phjax.numerics.tracing import PyTree
from phjax.results.fit import Fit
from phjax.results.observed import ObservedFit
from phjax.results.uncertain import Function, Interval, ends_of
from phjax.risk.measures import checked_level
from phjax.risk.results import Estimate, summarise
from phjax.risk.sources import Contents

Kind = TypeVar("Kind", bound=Fit)


@dataclass(frozen=True, repr=False, eq=False)
class AmountDraws:
    """Draws of the law of one margin of joint claims, or of their total. Risk measures take them.

    Attributes:
        laws: The drawn laws, stacked as (chains, draws).
        start: Each law is that of an amount given that it reaches this.
        weights: The weight of each flexible tail, by its name.
        probability_of_settled_tail: The share of that weight on tails that settle to a power.
        warnings: What to know before using the draws, as texts that each have a `code`.
    """

    laws: Law
    start: float
    weights: dict[str, float]
    probability_of_settled_tail: float
    warnings: list[Notice]

    def _over(
        self, function: Callable[..., PyTree], *arguments: object, draws: int | None = None
    ) -> PyTree:
        chains, count = jax.tree.leaves(self.laws)[0].shape[:2]
        step = max(chains * count // draws, 1) if draws else 1
        return over_draws(function, taken(self.laws, np.s_[:, ::step]), *arguments)

    def _contents(self) -> Contents:
        return Contents(None, map=self.map, over=self._over, start=self.start)

    def map(self, function: Callable[[Distribution], PyTree], draws: int | None = None) -> PyTree:
        """A `function` of the law under all or some `draws`: see `Posterior.map`."""
        return self._over(lambda law: function(law), draws=draws)

    def estimate(self, function: Function, level: float = 0.95) -> Estimate:
        """The median of a `function` of the law, with its interval of this `level`."""
        values = np.asarray(self.map(function), float)
        if np.isnan(values).any():
            raise InputError("The function is NaN in some draws. See `map`, and handle those.")
        return summarise(values, level=float(checked_level(level)))

    def interval(self, function: Function, level: float = 0.95) -> Interval:
        """The central interval of this `level` for a `function` of the law, as (lower, upper)."""
        return ends_of(self.estimate(function, level))

    def __repr__(self) -> str:
        views = ", ".join(f"{name} {weight:.0%}" for name, weight in self.weights.items())
        return f"AmountDraws({views})"


@dataclass(frozen=True, repr=False, eq=False, kw_only=True)
class JointFit(ObservedFit[JointPH]):
    """A `Fit` of a joint law, with what an analysis adds to it.

    Attributes:
        expenses: The margins that were said to be expenses.
    """

    expenses: tuple[str, ...]
    _amounts: list[AmountDraws | None]  # each margin's and the total's; empty for a named model

    @classmethod
    def of(cls, fit: Fit, amounts: list[AmountDraws | None], expenses: tuple[str, ...]) -> Self:
        """The `fit` with these attributes."""
        return _recast(fit, cls, expenses=expenses, _amounts=amounts)

    @property
    def _best(self) -> Fit:
        return _recast(self, ObservedFit)

    def marginal(self, margin: int | str) -> AmountDraws:
        """The draws behind the figures of a `margin`, which is given by name or position."""
        return self._drawn(self.distribution._index(margin), f"marginal({margin!r})")

    def total(self) -> AmountDraws:
        """The draws behind the figures of the total."""
        return self._drawn(-1, "total()")

    def _drawn(self, place: int, method: str) -> AmountDraws:
        if not self._amounts or (draws := self._amounts[place]) is None:
            raise InputError(
                "This amount has no flexible tails, since a model was named or the claims allow "
                f"none. Use the joint law: interval(lambda law: law.{method}.quantile(0.99))."
            )
        return draws


def _recast(fit: Fit, kind: Callable[..., Kind], **more: object) -> Kind:
    return kind(**{x.name: getattr(fit, x.name) for x in dataclasses.fields(Fit)}, **more)
