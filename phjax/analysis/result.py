"""`analyse`: from claims to the answer that `phjax fit` prints."""

import copy
import warnings
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
from jax.typing import ArrayLike

from phjax._errors import InputError
from phjax.analysis import tables
from phjax.analysis.cautions import cautions
from phjax.analysis.record import Layer, Record, record_of
from phjax.data.claims import Claims, as_claims
from phjax.distributions.base import Distribution
from phjax.inference.figures import LEVELS
from phjax.inference.fit import Fit, Summarised
from phjax.inference.fitting import checked_seed
from phjax.inference.posterior import Posterior
from phjax.inference.source import Source
from phjax.model.specification import Specification
from phjax.risk.layers import checked_layer
from phjax.risk.measures import checked_level
from phjax.selection import entry
from phjax.selection.choice import select
from phjax.selection.protection import tail_pieces
from phjax.selection.ranking import Ranking

Function = Callable[[Distribution], ArrayLike]
Interval = tuple[float, float] | tuple[np.ndarray, np.ndarray]


@dataclass(repr=False, eq=False)
class Analysis(Summarised):
    """What `analyse` found. Risk measures, plots and `save` take it as they take a `Posterior`.

    Attributes:
        fit: The best single law. With no model named, the figures are not its alone.
        ranking: The models that were compared; None if one was named.
        bayes: Whether the draws are by NUTS.
        by_draws: Whether the intervals are those of the draws. If not, they are `fit`'s, by profile
            likelihood, and hold only if its model is right.
    """

    fit: Fit
    ranking: Ranking | None
    bayes: bool
    by_draws: bool
    seed: int
    _posterior: Posterior | None = None
    _record: Record | None = None  # of the standard figures, once they are known

    @property
    def posterior(self) -> Posterior:
        """The draws, with each model's weight in `parts`. A lone model's are drawn when needed."""
        if self._posterior is None:
            claims = self.fit.claims or self.fit._solved().claims
            quick = entry.posterior(claims, self.fit, "laplace", seed=self.seed)
            self._posterior = (
                quick if quick.converged else entry.posterior(claims, self.fit, seed=self.seed)
            )
            if not self._posterior.converged:
                warnings.warn(self._posterior.warnings[0], stacklevel=3)
        return self._posterior

    @property
    def claims(self) -> Claims | None:
        """The claims as they were fitted; None for an analysis that was loaded without them."""
        return self.fit.claims

    @property
    def model(self) -> Specification:
        """The model of the best single law."""
        return self.fit.model

    @property
    def source(self) -> Source:
        """The number of claims, and the amount that every law is conditioned on reaching."""
        return self.fit.source

    @property
    def converged(self) -> bool:
        """Whether the fit converged, and any draws behind the figures passed their diagnostics."""
        return self.to_dict()["converged"]

    @property
    def warnings(self) -> list[str]:
        """What to know before quoting the figures, gravest first."""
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
        standard = tuple(levels) == LEVELS and not layers
        if standard and self._record is not None:
            return copy.deepcopy(self._record)
        post = self.posterior if self.by_draws else None
        record = record_of(self.fit, post, self.ranking, self.bayes, levels, layers)
        record["warnings"] = cautions(record, self.fit, post, self.ranking)
        if standard:
            self._record = copy.deepcopy(record)
        return record

    def _complete(self) -> None:
        """Work out what was left until it was needed, since a saved file holds no claims."""
        self.to_dict()
        if not self.fit.tail_weight:
            self._posterior = self.posterior

    def summary(self, levels: Sequence[float] = LEVELS, layers: Sequence[Layer] = ()) -> str:
        """The text that `phjax fit` prints, warnings first. The arguments are `to_dict`'s."""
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
    claims: Claims | ArrayLike,
    model: Specification | str | Fit | Ranking | None = None,
    *,
    bayes: bool = False,
    seed: int = 0,
) -> Analysis:
    """The tail index, VaR, TVaR and layer costs of some claims, with intervals and warnings.

    With no model, the estimates and intervals allow for the choice of model, and for every model
    being wrong in the tail. A named model gets its own, which hold only if it is right.

    Args:
        claims: `Claims`, or an array of losses.
        model: A model to fit; or a `Fit` or `Ranking` of these claims, whose search is then reused.
            A ranking of one family counts as naming it.
        bayes: Draw by NUTS, in place of quick approximations or a profile likelihood.
        seed: Fixes the search and the draws.
    """
    claims, seed = as_claims(claims), checked_seed(seed)
    model = select(claims, seed=seed) if model is None else model
    if not isinstance(model, Ranking | Fit):
        model = entry.fit(claims, model, seed=seed)
    ranking, fit = (model, model.best) if isinstance(model, Ranking) else (None, model)
    fit._solved(claims)
    if not bayes and (ranking is None or tail_pieces(ranking) is None):
        return Analysis(fit, ranking, False, False, seed)
    post = entry.posterior(claims, model, "nuts" if bayes else "laplace", seed=seed)
    return Analysis(post.fit, ranking, bool(bayes), True, seed, post)


class AnalysedFit(Fit):
    """The best single law of an `analysis`, which also answers for the whole of it.

    It is what `phjax fit --save` writes when no model is named, since programs expect to load a
    `Fit`. Risk measures take it as that one law: for intervals, give them its `analysis`.
    """

    _fields = ("analysis",)

    def __init__(self, analysis: Analysis) -> None:
        vars(self).update(vars(analysis.fit))
        self.analysis, self.fit, self.ranking = analysis, analysis.fit, analysis.ranking
        self.map, self.to_dict = analysis.map, analysis.to_dict
        self.warnings = analysis.warnings

    def interval(
        self,
        function: Function,
        level: float = 0.95,
        method: str | None = None,
        *,
        resamples: int = 400,
    ) -> Interval:
        """The analysis's interval; with a `method`, that of the single law."""
        if method is None:
            return self.analysis.interval(function, level)
        return super().interval(function, level, method, resamples=resamples)

    def summary(self) -> str:
        """The analysis as text."""
        return self.analysis.summary()
