"""`analyse`: from claims to the answer that `phjax fit` prints."""

import copy
import dataclasses
import functools
import warnings
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, cast

import numpy as np
from jax.typing import ArrayLike

from phjax._checks import checked_seed
from phjax._errors import InputError
from phjax._notice import Notice
from phjax.data.base import Data, DataLike
from phjax.data.claims import Claims
from phjax.data.columns import Covariates
from phjax.data.joint import JointClaims
from phjax.distributions.core.figures import LEVELS
from phjax.inference.sample import budget
from phjax.models.core.abstract import AbstractModel
from phjax.numerics.logspace import TINY
from phjax.numerics.tracing import PyTree
from phjax.present.document import Document
from phjax.present.fit import fit_document
from phjax.present.html import as_fragment
from phjax.present.joint import joint_document
from phjax.present.plain import plain_document
from phjax.present.text import as_text
from phjax.present.wording import Record
from phjax.results.fit import Fit
from phjax.results.joint import AmountDraws, JointFit
from phjax.results.posterior import Posterior
from phjax.results.provenance import Provenance
from phjax.results.uncertain import Function, UncertainLaw
from phjax.risk.capping import check_maximum_loss
from phjax.risk.layer import checked_layer
from phjax.risk.measures import checked_level
from phjax.risk.results import Estimate
from phjax.risk.sources import Contents
from phjax.workflows import fitting as api
from phjax.workflows.analysis.any_law import plain_record
from phjax.workflows.analysis.cautions import cautions, with_maximum
from phjax.workflows.analysis.figures import Layer
from phjax.workflows.analysis.joint import joint_record
from phjax.workflows.analysis.joint_tails import checked_expenses, flexible_amounts
from phjax.workflows.analysis.record import record_of
from phjax.workflows.selection.choice import select
from phjax.workflows.selection.protection import has_flexible_tails, is_open
from phjax.workflows.selection.ranking import Ranking


def _loss_record(
    fit: Fit,
    post: Posterior | None,
    ranking: Ranking | None,
    levels: Sequence[float],
    layers: Sequence[Layer],
    maximum_loss: float | None = None,
) -> Record:
    record = record_of(fit, post, ranking, levels, layers, maximum_loss)
    notices = with_maximum(cautions(record, fit, post, ranking), maximum_loss, fit.source.largest)
    return record | {"warnings": notices, "warning_codes": [notice.code for notice in notices]}


# For the kinds of data that have more to say than a law's own figures: the record and its document.
_ANSWERS: dict[type[Data], tuple[Callable[..., Record], Callable[[Record], Document]]] = {
    Claims: (_loss_record, fit_document),
    JointClaims: (joint_record, joint_document),
}


@dataclass(frozen=True, repr=False, eq=False)
class Analysis(UncertainLaw):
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
        claims = self.fit._data
        post = api.posterior(claims, self.fit, "laplace", seed=self.seed)
        post = post if post.converged else api.posterior(claims, self.fit, seed=self.seed)
        if not post.converged:
            warnings.warn(post.warnings[0], stacklevel=4)
        return post

    @property
    def _best(self) -> Fit:
        return self.fit

    def _over(self, function: Callable[..., PyTree], *arguments: object, **options: Any) -> PyTree:
        return self.posterior._over(function, *arguments, **options)

    def _estimate(
        self, function: Callable[..., ArrayLike], *arguments: object, **options: Any
    ) -> Estimate:
        return self._source._estimate(function, *arguments, **options)

    @property
    def _source(self) -> Fit | Posterior:
        """What the intervals come from."""
        return self.posterior if self.by_draws else self.fit

    def _contents(self) -> Contents:
        portfolio = self.fit._design and (lambda: self.posterior.portfolio)
        return self.fit._contents()._replace(map=self.map, over=self._over, portfolio=portfolio)

    def _given(self, claims: DataLike) -> "Analysis":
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
    def model(self) -> AbstractModel:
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

    def estimate(
        self, function: Function, level: float = 0.95, *, at: Covariates | None = None
    ) -> Estimate:
        """A `function` of the law `at` some risk, with the summary's interval of this `level`."""
        return self._source.estimate(function, level, at=at)

    def marginal(self, margin: int | str) -> AmountDraws:
        """For joint claims, the draws behind the figures of a `margin`, by name or position.

        Risk measures take them, and they have `interval`, `estimate` and `map`.
        """
        return self._joint_fit.marginal(margin)

    def total(self) -> AmountDraws:
        """For joint claims, the draws behind the figures of their total. See `marginal`."""
        return self._joint_fit.total()

    @property
    def _joint_fit(self) -> JointFit:
        if self.model.takes is not JointClaims:
            raise InputError("Only joint claims have margins and a total. Use the analysis itself.")
        return self.fit if isinstance(self.fit, JointFit) else JointFit.of(self.fit, [], ())

    def to_dict(
        self,
        levels: Sequence[float] = LEVELS,
        layers: Sequence[Layer] = (),
        *,
        maximum_loss: float | None = None,
    ) -> Record:
        """The figures, with 95% intervals, and the warnings: what `phjax fit --json` prints.

        Args:
            levels: Of VaR and TVaR, each between 0 and 1.
            layers: Pairs (limit, attachment) to price for one claim, in the claims' unit.
            maximum_loss: The most that one claim can cost. It bounds every amount, and leaves the
                fit and its tail index as they are.
        """
        levels, layers = _checked(levels, layers)
        if maximum_loss is not None:
            check_maximum_loss(maximum_loss, self._contents().start)
            post = self.posterior if self.by_draws else None
            return _loss_record(self.fit, post, self.ranking, levels, layers, float(maximum_loss))
        if tuple(levels) == LEVELS and not layers:
            return copy.deepcopy(self._standard_record)
        return self._record_at(levels, layers)

    def _record_at(self, levels: Sequence[float], layers: Sequence[Layer]) -> Record:
        post = self.posterior if self.by_draws else None
        return self._answer[0](self.fit, post, self.ranking, levels, layers)

    @property
    def _answer(self) -> tuple[Callable[..., Record], Callable[[Record], Document]]:
        return _ANSWERS.get(self.model.takes, (plain_record, plain_document))

    @functools.cached_property
    def _standard_record(self) -> Record:
        return self._record or self._record_at(LEVELS, ())

    @property
    def _saved_posterior(self) -> Posterior | None:
        """A file holds no claims, so draws that were left until needed are made for it."""
        return None if self.fit.tail_weight else self.posterior

    def summary(
        self,
        levels: Sequence[float] = LEVELS,
        layers: Sequence[Layer] = (),
        *,
        details: bool = False,
    ) -> str:
        """The text that `phjax fit` prints, warnings first.

        Args:
            levels: The probability levels of VaR and TVaR, each between 0 and 1.
            layers: Pairs (limit, attachment) to price for one claim, in the claims' unit.
            details: Add what the figures rest on, as `--details` does.
        """
        document = self._answer[1](self.to_dict(levels, layers))
        return as_text(document, details, "summary(details=True)")

    def _repr_html_(self) -> str:
        document = self._answer[1](self.to_dict())
        return as_fragment([*document.warnings, *document.answer], document)


def _checked(levels: Sequence[float], layers: Sequence[Layer]) -> tuple[list[float], list[Layer]]:
    listed = np.ravel(checked_level(levels, "levels")).tolist()
    if not listed:
        raise InputError("levels is empty. Give one or more, as [0.99, 0.995].")
    if any(np.shape(layer) != (2,) for layer in layers):
        raise InputError("layers must be pairs (limit, attachment). Give them as [(50, 10)].")
    for limit, attachment in layers:
        checked_layer(attachment, limit)
    return listed, [(float(limit), float(attachment)) for limit, attachment in layers]


def _of_joint_claims(
    fit: Fit,
    ranking: Ranking | None,
    bayes: bool,
    seed: int,
    max_seconds: float,
    expenses: tuple[str, ...],
) -> Analysis:
    """With no model named, each margin and the total get flexible tails of their own."""
    claims = cast(JointClaims, fit._data)
    amounts = []
    with budget.limited(max_seconds):
        if ranking and is_open(ranking):
            amounts = flexible_amounts(claims, fit, "nuts" if bayes else "laplace", seed)
        left = max(budget.left(), TINY)
    post = api.posterior(claims, fit, seed=seed, max_seconds=left) if bayes else None
    fit = JointFit.of(fit, amounts, expenses) if amounts or expenses else fit
    return Analysis(fit, ranking, bayes, bayes, seed, post)


def analyse(
    claims: DataLike,
    model: AbstractModel | str | Fit | Ranking | None = None,
    *,
    bayes: bool = False,
    seed: int = 0,
    max_seconds: float = budget.SECONDS,
    expenses: Sequence[str] | str = (),
) -> Analysis:
    """Estimate the tail index, VaR, TVaR and layer costs of claims, with intervals and warnings.

    With no model, the estimates and intervals allow for the choice of model, and for every model
    being wrong in the tail. A named model gets its own, which hold only if it is right.

    Args:
        claims: `Claims`, or an array of losses. Of `JointClaims`, each margin and the total get
            such figures. Their dependence, and the figures of counts and arrivals, hold only if
            the best model is right.
        model: A model to fit; or a `Fit` or `Ranking` of these claims, whose search is then reused.
            A ranking of one family counts as naming it.
        bayes: Draw by NUTS, in place of quick approximations or a profile likelihood.
        seed: Fixes the search and the draws.
        max_seconds: After this long, NUTS returns the draws that it has, marked as not converged.
        expenses: For joint claims whose first margin is the loss, the names of all the others, to
            say that they are its expenses. Layers are then shown with them included and pro rata.

    Returns:
        An `Analysis`, which prints as a summary. Risk measures and plots take it.

    Example:
        >>> import phjax
        >>> analysis = phjax.analyse(phjax.datasets.example(), phjax.Model("pareto", 1))
        >>> [round(end, -3) for end in analysis.interval(lambda law: law.quantile(0.5))]
        [8000.0, 9000.0]
    """
    seed = checked_seed(seed)
    expenses = checked_expenses(claims, expenses)
    searched = select(claims, seed=seed) if model is None else model
    if not isinstance(searched, Ranking | Fit):
        searched = api.fit(claims, searched, seed=seed)
    else:
        searched = searched._given(claims)
    ranking, fit = (searched, searched.best) if isinstance(searched, Ranking) else (None, searched)
    if fit.model.takes is JointClaims:
        return _of_joint_claims(fit._best, ranking, bool(bayes), seed, max_seconds, expenses)
    if not (bayes or (ranking and fit.model.is_one_loss and has_flexible_tails(ranking))):
        return Analysis(fit, ranking, False, False, seed)
    post = api.posterior(
        fit._data, searched, "nuts" if bayes else "laplace", seed=seed, max_seconds=max_seconds
    )
    return Analysis(post.fit, ranking, bool(bayes), True, seed, post)
