"""Fits and posteriors of joint claims, counts and arrivals."""

from dataclasses import dataclass
from typing import Any, Generic, NoReturn, TypeVar, cast

import jax
import numpy as np

from phjax._errors import InputError
from phjax._text import amount_in_full, number, plural, table
from phjax.data.claims import Observations
from phjax.data.observations import Box, ClaimCounts, JointClaims
from phjax.distributions.discrete import CountLaw, Tallies
from phjax.distributions.joint import JointPH
from phjax.distributions.law import Law, computed
from phjax.inference.bayes.parts import Part
from phjax.inference.draws import DRAWS_AT_ONCE, over_laws, taken
from phjax.model.likelihood import log_terms
from phjax.model.observed import ObservationModel
from phjax.model.terms import OTHER, Points
from phjax.results.arviz_adapter import MAX_POINTWISE, container, groups_of
from phjax.results.fit import Fit
from phjax.results.posterior import Posterior

OwnLaw = TypeVar("OwnLaw", bound=Law)


def _not_one_loss(model: ObservationModel) -> InputError:
    return InputError(
        f"A {type(model).__name__} is not a law of one loss. For joint claims, give the law's "
        "marginal(j) or total(), or a posterior's map of them. Counts are given as the frequency."
    )


def _labelled(
    model: ObservationModel, law: Law, figures: dict[str, Any], axes: int
) -> list[tuple[str, np.ndarray]]:
    """Each entry of each figure, with its words. The figures have so many leading axes of draws."""
    return [
        (label, np.reshape(figures[name], (*np.shape(figures[name])[:axes], -1))[..., i])
        for name, labels in model.labels(law).items()
        for i, label in enumerate(labels)
    ]


@dataclass(frozen=True, repr=False, eq=False)
class ObservedFit(Fit, Generic[OwnLaw]):
    """A `Fit` whose `distribution` is a joint law, a law of counts or an arrival process.

    Attributes:
        model: The `JointModel`, `CountModel` or `ArrivalModel` that was fitted.
    """

    model: ObservationModel  # pyright: ignore[reportIncompatibleVariableOverride]
    distribution: OwnLaw  # pyright: ignore[reportIncompatibleVariableOverride]

    def _contents(self) -> NoReturn:
        raise _not_one_loss(self.model)

    def _frequencies(self, draws: int) -> list[Law]:
        return [self.distribution]

    @property
    def ground_up(self) -> NoReturn:  # pyright: ignore[reportIncompatibleMethodOverride]
        """Refused: only the law of one loss is extended below its truncation point."""
        raise _not_one_loss(self.model)

    def _remarks(self) -> list[str]:
        """Notes on the truncation that every figure is subject to."""
        if not isinstance(law := self.distribution, JointPH):
            return []
        starts = zip(law.names, (float(clock.support()[0]) for clock in law.clocks), strict=True)
        return [
            f"All figures are for a claim whose {name} is at least {amount_in_full(start)}."
            for name, start in starts
            if start
        ]

    def summary(self) -> str:
        """The fit as text, warnings first."""
        law = self.distribution
        figures = _labelled(self.model, law, computed(type(self.model).figures, law), 0)
        lines = [f"{label}: {number(value)}" for label, value in figures]
        return "\n".join([*self._heading(self.model.noun), *lines, *self._remarks(), repr(law)])


@dataclass(frozen=True, repr=False, eq=False)
class ObservedPosterior(Posterior):
    """A `Posterior` of a joint law, a law of counts or an arrival process.

    Attributes:
        fit: The maximum-likelihood fit of the model.
    """

    fit: ObservedFit  # pyright: ignore[reportIncompatibleVariableOverride]

    def _contents(self) -> NoReturn:
        raise _not_one_loss(self.fit.model)

    def _risk(self, levels: Any) -> NoReturn:
        raise _not_one_loss(self.fit.model)

    def prior_sensitivity(self) -> NoReturn:
        """Refused: use ArviZ's `psense_summary` on `to_arviz(log_likelihood=True)`."""
        raise InputError("Use ArviZ's psense_summary, on to_arviz(log_likelihood=True).")

    def _frequencies(self, draws: int) -> list[Law]:
        laws = self._gathered(lambda part, index: taken(part.laws, index), draws)
        return [taken(laws, at) for at in np.ndindex(jax.tree.leaves(laws)[0].shape[:2])]

    @property
    def probability_of_infinite_mean(self) -> float:
        """The share of the draws in which some margin has no finite mean."""
        indices = self._over(_least_index)
        return float(np.mean(indices <= 1))

    def to_arviz(
        self,
        log_likelihood: bool = False,
        *,
        posterior_predictive: bool = False,
        prior: bool = False,
    ) -> Any:
        """ArviZ's container, with the figures of the summary and the model's parameters.

        Args:
            log_likelihood: Add each row's, for `loo` and `compare`. A series is one row.
            posterior_predictive: Refused. Use `map` with a key and the law's `sample`.
            prior: Add draws from the prior.
        """
        if posterior_predictive:
            raise InputError("Use post.map(lambda law, key: law.sample(key, n), key=key) instead.")
        groups = groups_of(self, self.fit, self.seed, prior)
        if log_likelihood:
            groups["log_likelihood"] = {self.fit.model.noun: self._pointwise()}
        return container(groups, {}, {})

    def _pointwise(self) -> np.ndarray:
        """The log-likelihood of each observation, a row of weight k standing k times."""
        data, law = cast(Observations, self.fit._solution.claims), self.fit.distribution
        if (data.weights % 1).any() or data.n * self._choice.size > MAX_POINTWISE:
            raise InputError(
                f"This needs whole weights, and no more than {MAX_POINTWISE:,} values in all. Use "
                "fewer draws."
            )
        rows, signs = _row_terms(law, data)

        def of_part(part: Part, index: tuple[np.ndarray, ...]) -> np.ndarray:
            return over_laws(_log_terms, taken(part.laws, index), rows, size=DRAWS_AT_ONCE)

        logs = self._gathered(of_part)
        logs = np.einsum("...kn,k->...n", logs.reshape(*logs.shape[:2], len(signs), -1), signs)
        return logs if logs.shape[-1] == 1 else np.repeat(logs, data.weights.astype(int), -1)

    def summary(self) -> str:
        """Medians and 95% intervals as text, warnings first."""
        model, law = self.fit.model, self.fit.distribution
        figures = {name: self._stored(name) for name in model.labels(law)}
        rows = [
            (label, *map(number, np.quantile(x, [0.5, 0.025, 0.975], method="inverted_cdf")))
            for label, x in _labelled(model, law, figures, 2)
        ]
        heading = self._heading(plural(self.source.n, model.noun))
        return "\n".join(
            [*heading, *self.fit._remarks(), table(("", "median", "2.5%", "97.5%"), rows)]
        )


def _least_index(law: Law) -> jax.Array:
    return law.tail_index().min()


def _log_terms(law: Law, rows: Any) -> jax.Array:
    return log_terms(law, OTHER, Points(None, rows))


def _row_terms(law: Law, data: Observations) -> tuple[Any, list[int]]:
    """Terms in the order of the rows, once or more; and the sign with which each round counts."""
    if isinstance(data, JointClaims):
        bounds = data._bounds()
        both = Box(*bounds), Box(*data._windows(), np.zeros_like(bounds[2]))
        return jax.tree.map(lambda *x: np.vstack(x), *both), [1, -1]
    if isinstance(data, ClaimCounts) and isinstance(law, CountLaw):
        return Tallies(data.counts, data.exposure), [1]
    return law._points(data)[1], [1]
