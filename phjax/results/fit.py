"""The result of maximum likelihood."""

import dataclasses
import functools
import math
import warnings
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Literal, Self, cast

import jax
import jax.core
import numpy as np
from jax import Array
from jax.typing import ArrayLike

from phjax._checks import MAX_DRAWS, checked_choice, checked_size
from phjax._errors import InputError
from phjax._notice import Notice
from phjax._text import amount_in_full, number, plural
from phjax.data.base import Data, DataLike
from phjax.data.claims import Claims, ClaimsLike, as_claims
from phjax.data.columns import Covariates
from phjax.distributions.core.base import Distribution
from phjax.distributions.core.law import Law
from phjax.inference import intervals
from phjax.inference.optimise.prepared import fills_a_gpu, prepared_data
from phjax.inference.optimise.runs import NEAR
from phjax.inference.optimise.solution import SavedSearch, Solution, fitter_of, restored, solve
from phjax.models.core.abstract import AbstractModel
from phjax.models.core.design import Design, columns_at, columns_of
from phjax.models.core.effects import Predictor
from phjax.models.memberships import memberships
from phjax.models.regression.ground_up import ground_up
from phjax.models.regression.portfolio import Mix, Risks, risks_of
from phjax.numerics.tracing import PyTree
from phjax.present.document import Table, Text
from phjax.present.summary import Line, warning_lines
from phjax.results.provenance import Provenance
from phjax.results.uncertain import Function, Interval, UncertainLaw, ends_of
from phjax.risk.measures import checked_level
from phjax.risk.results import Estimate
from phjax.risk.sources import Contents
from phjax.runtime.devices import on_best_device

REFERENCE_RISK = (
    "Figures are for the reference risk, with mean covariates and the commonest levels."
)
_OF_THE_GROUND_UP = "ground-up-unfixed", "fit-again"
IntervalMethod = Literal["profile", "bootstrap", "delta"]


@dataclass(frozen=True, repr=False, eq=False)
class Fit(UncertainLaw):
    """The result of `fit`: the law of greatest likelihood, and how far to trust it.

    Attributes:
        model: The model that was fitted.
        distribution: The law of a loss given that it reaches `source.start`. In a regression it is
            that of the reference risk: mean numeric covariates, the commonest levels, and no
            group's offset.
        log_likelihood: The exact log-likelihood of the claims, in their own unit.
        parameter_count: The number of free parameters, as AIC and BIC count them. Pooled groups'
            offsets count only as far as the data decide them.
        converged: Whether the search ended at a maximum.
        warnings: What to know before using the fit, as texts that each have a `code`.
        method: The fitter's name, such as "auto", "em" or "gradient".
        seed: The seed of the random starts.
        steps: The fitter's steps in the whole search, rejected ones included.
        seconds: The time that the fit took.
        history: The log-likelihood after each step from the winning start.
        source: What is remembered of the claims: their number, truncation point and atoms.
        tail_weight: How many more times the largest tenth of the claims counted; usually 0.
        coefficients: In a regression, by covariate: the change in the log of what it acts on, for
            one unit of it. Where it acts on starting phases or weights, the change in the log odds
            against the first. For pooled groups, each one's offset from the centre follows. None
            without covariates.
        standard_errors: The standard error of each of the `coefficients`.
        claims: The claims as they were fitted; None for a fit that was loaded without them.
        device: Where the search ran; None for a fit from a file of version 1.
        spreads: For pooled groups, the deviation of the log of each parameter that varies.
    """

    model: AbstractModel
    distribution: Distribution
    log_likelihood: float
    parameter_count: int
    converged: bool
    warnings: list[Notice]
    method: str
    seed: int
    steps: int
    seconds: float
    history: np.ndarray
    source: Provenance
    tail_weight: float = 0.0
    coefficients: dict[str, float] | None = None
    standard_errors: dict[str, float] | None = None
    claims: Claims | None = None
    _design: Design | None = None
    _search: Solution | SavedSearch | None = None
    device: str | None = None
    spreads: dict[str, float] | None = None

    @classmethod
    def _deferring(cls, extras: Mapping[str, Callable[[], object]], **fields: object) -> Self:
        """A fit that works out each of its other fields, the `extras`, when it is first read."""
        fit = object.__new__(cls)
        vars(fit).update(fields, _extras=extras)
        return fit

    if not TYPE_CHECKING:  # which would then pass any attribute

        def __getattr__(self, name: str) -> object:
            if (work := vars(self).get("_extras", {}).get(name)) is None:
                return object.__getattribute__(self, name)  # for its error
            # It may first be read inside a user's jit.
            with jax.core.eval_context(), on_best_device(fills_a_gpu(self.claims)):
                return vars(self).setdefault(name, work())

    def _complete(self) -> None:
        """Work out any extras that have been put off."""
        fields = vars(self)
        extras = fields.pop("_extras", {})
        fields.update({name: work() for name, work in extras.items() if name not in fields})

    def __getstate__(self) -> dict[str, object]:
        self._complete()
        return vars(self)

    @property
    def n(self) -> float:
        """The number of claims."""
        return self.source.n

    @property
    def aic(self) -> float:
        """Akaike's criterion, 2·k − 2·log-likelihood, for k parameters. Lower is better."""
        return 2 * (self.parameter_count - self.log_likelihood)

    @property
    def aicc(self) -> float:
        """AIC corrected for small samples; inf unless the claims exceed the parameters plus 1."""
        k = self.parameter_count
        return self.aic + 2 * k * (k + 1) / (self.n - k - 1) if self.n > k + 1 else math.inf

    @property
    def bic(self) -> float:
        """The Bayesian criterion, k·log(n) − 2·log-likelihood, for k parameters; lower wins."""
        return self.parameter_count * math.log(self.n) - 2 * self.log_likelihood

    @property
    def ground_up(self) -> Distribution:
        """The law extended below the truncation point, of which the claims say nothing."""
        return self._from_the_ground(self._one_loss)

    def _from_the_ground(self, law: Distribution) -> Distribution:
        if self.source.start == 0:
            return law
        whole = ground_up(law, self.source.start)
        what = "an extrapolation" if whole is not law else "where this family ends"
        text = f"The claims say nothing of losses below {amount_in_full(self.source.start)}: "
        doubts = (notice for notice in self.warnings if notice.code in _OF_THE_GROUND_UP)
        warnings.warn(" ".join([f"{text}that is {what}.", *doubts]), stacklevel=3)
        return whole

    def predict(self, covariates: Covariates, *, ground_up: bool = False) -> Distribution:
        """The law of a risk with these covariates, in a regression.

        Args:
            covariates: A mapping or data frame with a value, or a column, for each covariate.
            ground_up: Whether to give the whole law, as survival work needs, and not that of a loss
                which reaches the lowest truncation point.

        Returns:
            One law for single values, or a batch of laws for columns.
        """
        law = cast(Distribution, self._predictor.at(columns_at(self._design, covariates)))
        return self._from_the_ground(law) if ground_up else law

    def memberships(self, claims: ClaimsLike | None = None) -> np.ndarray:
        """Each claim's probability of coming from each component, or of starting in each phase.

        The result has a row for each of the `claims`, by default those that were fitted. A claim
        on an atom belongs to none, and has a row of zeros.
        """
        law = self._one_loss
        claims = as_claims(self._data if claims is None else claims)
        return memberships(
            cast(Distribution, self._laws_of(claims)) if self._design else law, claims
        )

    @functools.cached_property
    def portfolio(self) -> Distribution:
        """The law of a claim from any risk: a regression's laws, mixed as its claims are."""
        if self._design is None:
            return self.distribution
        return cast(Distribution, self._risks.mix().law(self._predictor))

    @property
    def _best(self) -> "Fit":
        return self

    @property
    def _one_loss(self) -> Distribution:
        if not self.model.is_one_loss:
            raise InputError(
                f"A {type(self.model).__name__} is not a law of one loss. For joint claims, give "
                "the law's marginal(j) or total(), or a posterior's map of them. Counts are given "
                "as the frequency."
            )
        return self.distribution

    @property
    def _predictor(self) -> Predictor:
        if self._design is None or self.coefficients is None:
            return Predictor(self.distribution)
        coefficients = np.array(list(self.coefficients.values()))
        return Predictor(self.distribution, coefficients, self._design.effects)

    def _laws_of(self, data: Data) -> Law:
        """The law of these data: in a regression, one for each row."""
        return self._predictor.at(columns_of(self._design, data))

    @property
    def _data(self) -> Data:
        if self.claims is None:
            raise InputError(
                "This needs the claims, which a saved file does not hold. Load it with "
                "phjax.load(path, claims=claims)."
            )
        return self.claims

    @functools.cached_property
    def _risks(self) -> Risks:
        assert self._design is not None
        self._contents()
        return risks_of(as_claims(self._data), self._design, self._predictor)

    def _contents(self) -> Contents:
        portfolio = self._design and (lambda: self.portfolio)
        return Contents(
            self._one_loss, self, self.claims, start=self.source.start, portfolio=portfolio
        )

    def _frequencies(self, draws: int) -> list[Law]:
        return [self.distribution]

    def _given(self, claims: DataLike) -> Self:
        """This fit with its claims attached. Other claims than were fitted are refused."""
        if claims is not self.claims:
            claims = self.source.as_fitted(self.model.data(claims))
        return self if self.claims else dataclasses.replace(self, claims=claims)

    @property
    def _saved_search(self) -> SavedSearch | None:
        return self._search.saved() if isinstance(self._search, Solution) else self._search

    @functools.cached_property
    def _solution(self) -> Solution:
        """The optima behind this fit, on its claims: what intervals and samplers start from."""
        if isinstance(self._search, Solution):
            return self._search
        claims = self._data
        model = self.model.with_design(self._design)
        for notice in (notice for notice in self.warnings if notice.code == "fit-again"):
            raise InputError(f"{notice} Until then it has no new intervals or draws.")
        prepared = prepared_data(claims, model, self.source.atoms, self.tail_weight)
        if self._search is None:  # format 1 kept no optima
            method = self.method if model.has_em or self.method != "em" else "auto"
            solution = solve(claims, prepared, model, fitter_of(method), self.seed)
        else:
            solution = restored(claims, prepared, model, self._search, self.seed)
        value = solution.log_likelihood(solution.best.point)
        if not abs(value - self.log_likelihood) < NEAR:
            raise InputError(
                f"The saved fit, of log-likelihood {self.log_likelihood:.3f}, could not be found "
                f"again: the optimum is now {value:.3f}, whose intervals would be another fit's. "
                "Its law and figures stand. For intervals, fit the claims again."
            )
        return solution

    def _over(
        self,
        function: Callable[..., PyTree],
        *arguments: object,
        draws: int | None = None,
        mix: Mix | None = None,
        key: Array | None = None,
    ) -> PyTree:
        law = mix.law(self._predictor) if mix else self.distribution
        values = function(law, *([] if key is None else [key]), *arguments)
        return jax.tree.map(lambda x: np.asarray(x)[None, None], values)

    def _estimate(
        self,
        function: Callable[..., ArrayLike],
        *arguments: object,
        level: float = 0.95,
        mix: Mix | None = None,
        draws: int | None = None,
        method: str | None = None,
        resamples: int = 400,
    ) -> Estimate:
        """A figure that is worth only some `draws` gets the delta method, which is the quickest."""
        method = method or ("bootstrap" if self.tail_weight else "delta" if draws else "profile")
        method = checked_choice("method", method, ("profile", "bootstrap", "delta"))
        if method == "bootstrap":
            resamples = checked_size("resamples", resamples, MAX_DRAWS)
            return intervals.bootstrap(
                self._solution, function, level, resamples, *arguments, mix=mix
            )
        if self.tail_weight:
            raise InputError("A tail-weighted fit has no true likelihood. Use method='bootstrap'.")
        bounds = intervals.profile if method == "profile" else intervals.delta
        with on_best_device(fills_a_gpu(self.claims)):
            return bounds(self._solution, function, level, *arguments, mix=mix)

    def estimate(
        self, function: Function, level: float = 0.95, *, at: Covariates | None = None
    ) -> Estimate:
        """A `function` of the law `at` some risk, with the default `interval` of this `level`."""
        return self._checked_estimate(function, level, None, 400, at)

    def interval(
        self,
        function: Function,
        level: float = 0.95,
        method: IntervalMethod | None = None,
        *,
        resamples: int = 400,
        at: Covariates | None = None,
    ) -> Interval:
        """A confidence interval for any function of the law, which holds if this model is right.

        Args:
            function: A function of one law, such as `lambda law: law.quantile(0.995)`.
            level: The confidence level, between 0 and 1.
            method: "profile" (profile likelihood, which also holds at boundaries), "bootstrap" or
                "delta". The default is "profile", or "bootstrap" for a tail-weighted fit.
            resamples: The number of bootstrap samples.
            at: In a regression, one value for each covariate; by default the reference risk.

        Returns:
            (lower, upper), each of the function's shape. Where the data give no bound, it is 0 or
            inf, with a warning. A profile passes over laws at which the function is NaN.
        """
        return ends_of(self._checked_estimate(function, level, method, resamples, at))

    def _checked_estimate(
        self,
        function: Function,
        level: float,
        method: str | None,
        resamples: int,
        at: Covariates | None,
    ) -> Estimate:
        # A new function is traced afresh, in case a variable that it reads has changed.
        bounds = self._estimate(
            lambda law: function(law),
            level=float(checked_level(level)),
            mix=self._mix_at(at),
            method=method,
            resamples=resamples,
        )
        estimate, lower, upper = np.array([bounds.value, bounds.lower, bounds.upper])
        if np.isnan([estimate, lower, upper]).any():
            where = "the fitted law" if np.isnan(estimate).any() else "some of the bootstrap's laws"
            raise InputError(
                f"The function is NaN at {where}. Infinite moments can do that, as in inf / inf. "
                "Make it return a number or inf there."
            )
        if not self.converged:
            warnings.warn("The fit did not converge, so this interval is unsure.", stacklevel=3)
        sides = {
            "lower": ((lower == 0) & (estimate > 0)) | np.isneginf(lower),
            "upper": np.isposinf(upper) & (lower < upper),
        }
        for side, endless in sides.items():
            if endless.any():
                warnings.warn(f"The data give no {side} bound under this model.", stacklevel=3)
        return bounds

    def _remarks(self) -> list[str]:
        """Notes on the truncation and atoms that every figure is subject to."""
        return self.source.remarks() + self.distribution._remarks()

    def _lines(self) -> list[Line]:
        status = "converged" if self.converged else "NOT CONVERGED"
        status += f", on {self.device}" if self.device else ""
        figures = self.distribution._described()
        if self._design:
            figures.insert(0, REFERENCE_RISK)
        elif self.model.is_one_loss:
            figures[-1] += " (phjax.analyse allows for its being wrong)"
        return [
            *warning_lines(self.warnings),
            f"{self.model.name}, fitted to {plural(self.n, self.model.takes._noun)} ({status})",
            f"log-likelihood {self.log_likelihood:.3f}, AIC {self.aic:.1f}, BIC {self.bic:.1f}, "
            f"{plural(self.parameter_count, 'parameter')}",
            *figures,
            *self._remarks(),
            Text(str(self.distribution), "law"),
            *coefficient_table(self.coefficients, self.standard_errors),
            *(
                f"spread of the groups' log {k}: {number(x, 2)}"
                for k, x in (self.spreads or {}).items()
            ),
        ]


def coefficient_table(
    values: dict[str, float] | None, errors: dict[str, float] | None
) -> list[Table]:
    """A regression's coefficients as a table, if there are any."""
    if not values or not errors:
        return []
    rows = [(name, number(value), number(errors[name], 2)) for name, value in values.items()]
    return [Table(("covariate", "coefficient", "standard error"), rows)]
