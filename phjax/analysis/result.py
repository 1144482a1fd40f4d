"""`analyse`: from claims to the answer that `phjax fit` prints."""

import copy
import dataclasses
import functools
import warnings
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from jax.typing import ArrayLike

from phjax import api
from phjax._checks import checked_seed
from phjax._errors import InputError
from phjax._notice import Notice
from phjax.analysis import tables
from phjax.analysis.cautions import cautions
from phjax.analysis.record import Layer, Record, record_of
from phjax.data.claims import Claims, ClaimsLike, as_claims
from phjax.distributions.base import Distribution
from phjax.inference.bayes import budget
from phjax.inference.headline import LEVELS
from phjax.model.specification import Specification
from phjax.results.fit import Fit, Interval, Summarised
from phjax.results.posterior import Posterior
from phjax.results.provenance import Provenance
from phjax.risk.layers import checked_layer
from phjax.risk.measures import checked_level
from phjax.risk.sources import Contents
from phjax.selection.choice import select
from phjax.selection.protection import tail_pieces
from phjax.selection.ranking import Ranking

Function = Callable[[Distribution], ArrayLike]


@dataclass(frozen=True, repr=False, eq=False)
class Analysis(Summarised):
    """The result of `analyse`. Risk measures, plots and `save` take it as they take a `Posterior`.

    Attributes:
        fit: The fit of the best single model. If no model was named, the reported figures allow for
            other models too, and so differ from this fit's.
        ranking: The models that were compared; None if one was named.
        bayes: Whether the draws are by NUTS.
        by_draws: Whether the intervals are those of the draws. If not, they are `fit`'s, by profile
            likelihood, and hold only if its model is right.
        seed: The seed of the search and the draws.
    """

    fit: Fit
    ranking: Ranking | None
    bayes: bool
    by_draws: bool
    seed: int
    _posterior: Posterior | None = None
    _record: Record | None = None  # of the standard figures, as a file holds them

    @functools.cached_property
    def posterior(self) -> Posterior:
        """The draws, with each model's weight in `parts`. A lone model's are drawn when needed."""
        if self._posterior is not None:
            return self._posterior
        claims = self.fit._solution.claims
        post = api.posterior(claims, self.fit, "laplace", seed=self.seed)
        post = post if post.converged else api.posterior(claims, self.fit, seed=self.seed)
        if not post.converged:
            warnings.warn(post.warnings[0], stacklevel=4)
        return post

    def _contents(self) -> Contents:
        def over(function: Callable[..., Any], *arguments: Any, draws: int | None) -> Any:
            return self.posterior._over(function, *arguments, draws=draws)

        portfolio = self.fit._design and (lambda: self.posterior.portfolio)
        return self.fit._contents()._replace(map=self.map, over=over, portfolio=portfolio)

    def _given(self, claims: Claims) -> "Analysis":
        """This analysis with its claims attached. Other claims than were fitted are refused."""
        ranking, post = (x and x._given(claims) for x in (self.ranking, self._posterior))
        return dataclasses.replace(
            self, fit=self.fit._given(claims), ranking=ranking, _posterior=post
        )

    @property
    def claims(self) -> Claims | None:
        """The claims as they were fitted; None for an analysis that was loaded without them."""
        return self.fit.claims

    @property
    def model(self) -> Specification:
        """The model of the best single law."""
        return self.fit.model

    @property
    def source(self) -> Provenance:
        """The number of claims, and the amount that every law is conditioned on reaching."""
        return self.fit.source

    @property
    def converged(self) -> bool:
        """Whether the fit converged, and any draws behind the figures passed their diagnostics."""
        return self.to_dict()["converged"]

    @property
    def warnings(self) -> list[Notice]:
        """What to know before quoting the figures, gravest first. Each has a `code`."""
        return self.to_dict()["warnings"]

    def map(self, function: Function, draws: int | None = None) -> np.ndarray:
        """A function of the law under each draw, as an array of shape (chains, draws, ...).

        Args:
            function: Of one law, as `lambda law: law.quantile(0.995)`.
            draws: Use only about this many, evenly spaced.
        """
        return self.posterior.map(function, draws)

    def interval(self, function: Function, level: float = 0.95) -> Interval:
        """(lower, upper) for a function of the law, by the same method as the summary's.

        Args:
            function: Of one law, as `lambda law: law.quantile(0.995)`.
            level: The probability that the interval is to hold, between 0 and 1.
        """
        return (self.posterior if self.by_draws else self.fit).interval(function, level)

    def to_dict(self, levels: Sequence[float] = LEVELS, layers: Sequence[Layer] = ()) -> Record:
        """The figures, with 95% intervals, and the warnings: what `phjax fit --json` prints.

        Args:
            levels: Of VaR and TVaR, each between 0 and 1.
            layers: Pairs (limit, attachment) to price for one claim, in the claims' unit.
        """
        levels, layers = _checked(levels, layers)
        if tuple(levels) == LEVELS and not layers:
            return copy.deepcopy(self._standard_record)
        return self._record_at(levels, layers)

    def _record_at(self, levels: Sequence[float], layers: Sequence[Layer]) -> Record:
        post = self.posterior if self.by_draws else None
        record = record_of(self.fit, post, self.ranking, self.bayes, levels, layers)
        notices = cautions(record, self.fit, post, self.ranking)
        return record | {"warnings": notices, "warning_codes": [one.code for one in notices]}

    @functools.cached_property
    def _standard_record(self) -> Record:
        return self._record or self._record_at(LEVELS, ())

    @property
    def _saved_posterior(self) -> Posterior | None:
        """A file holds no claims, so draws that were left until needed are made for it."""
        return None if self.fit.tail_weight else self.posterior

    def summary(self, levels: Sequence[float] = LEVELS, layers: Sequence[Layer] = ()) -> str:
        """The text that `phjax fit` prints, warnings first.

        Args:
            levels: The probability levels of VaR and TVaR, each between 0 and 1.
            layers: Pairs (limit, attachment) to price for one claim, in the claims' unit.
        """
        return tables.as_text(self.to_dict(levels, layers))


def _checked(levels: Sequence[float], layers: Sequence[Layer]) -> tuple[list[float], list[Layer]]:
    listed = np.ravel(checked_level(levels, "levels")).tolist()
    if not listed:
        raise InputError("levels is empty. Give one or more, as [0.99, 0.995].")
    if any(np.shape(layer) != (2,) for layer in layers):
        raise InputError("layers must be pairs (limit, attachment). Give them as [(50, 10)].")
    for limit, attachment in layers:
        checked_layer(attachment, limit)
    return listed, [(float(limit), float(attachment)) for limit, attachment in layers]


def analyse(
    claims: ClaimsLike,
    model: Specification | str | Fit | Ranking | None = None,
    *,
    bayes: bool = False,
    seed: int = 0,
    max_seconds: float = budget.SECONDS,
) -> Analysis:
    """Estimate the tail index, VaR, TVaR and layer costs of claims, with intervals and warnings.

    With no model, the estimates and intervals allow for the choice of model, and for every model
    being wrong in the tail. A named model gets its own, which hold only if it is right.

    Args:
        claims: `Claims`, or an array of losses.
        model: A model to fit; or a `Fit` or `Ranking` of these claims, whose search is then reused.
            A ranking of one family counts as naming it.
        bayes: Draw by NUTS, in place of quick approximations or a profile likelihood.
        seed: Fixes the search and the draws.
        max_seconds: After this long, NUTS returns the draws that it has, marked as not converged.

    Returns:
        An `Analysis`, which prints as a summary. Risk measures and plots take it.

    Example:
        >>> import phjax
        >>> analysis = phjax.analyse(phjax.datasets.example(), phjax.Model("pareto", 1))
        >>> [round(end, -3) for end in analysis.interval(lambda law: law.quantile(0.5))]
        [8000.0, 9000.0]
    """
    claims, seed = as_claims(claims), checked_seed(seed)
    searched = select(claims, seed=seed) if model is None else model
    if not isinstance(searched, Ranking | Fit):
        searched = api.fit(claims, searched, seed=seed)
    searched = searched._given(claims)
    ranking, fit = (searched, searched.best) if isinstance(searched, Ranking) else (None, searched)
    if not bayes and (ranking is None or tail_pieces(ranking) is None):
        return Analysis(fit, ranking, False, False, seed)
    post = api.posterior(
        claims, searched, "nuts" if bayes else "laplace", seed=seed, max_seconds=max_seconds
    )
    return Analysis(post.fit, ranking, bool(bayes), True, seed, post)
