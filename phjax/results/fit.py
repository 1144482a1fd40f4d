"""The result of maximum likelihood."""

import dataclasses
import functools
import html
import math
import warnings
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Literal, Self

import numpy as np
from jax.typing import ArrayLike

from phjax._checks import MAX_DRAWS, checked_choice, checked_size
from phjax._devices import placed
from phjax._errors import InputError
from phjax._notice import Notice
from phjax._text import amount_in_full, number, plural, table
from phjax.data.claims import Claims, ClaimsLike, Observations, as_claims
from phjax.data.columns import Covariates
from phjax.distributions.base import Distribution
from phjax.inference import intervals
from phjax.inference.prepared import fills_a_gpu, prepared_claims
from phjax.inference.search import NEAR
from phjax.inference.solution import SavedSearch, Solution, fitter_of, restored, solve
from phjax.model.design import Design
from phjax.model.effects import predicted
from phjax.model.ground_up import ground_up
from phjax.model.matrix import Model
from phjax.model.memberships import memberships
from phjax.model.mixture import MixtureModel
from phjax.model.portfolio import Mix, Risks, risks_of
from phjax.model.regression import Regression
from phjax.model.specification import Specification
from phjax.results.provenance import Provenance
from phjax.risk.measures import checked_level
from phjax.risk.sources import Contents

Interval = tuple[float, float] | tuple[np.ndarray, np.ndarray]
IntervalMethod = Literal["profile", "bootstrap", "delta"]


class Summarised:
    """A result that prints as its summary, in a terminal and in a notebook."""

    def summary(self) -> str:
        raise NotImplementedError

    def __repr__(self) -> str:
        return self.summary()

    def _repr_html_(self) -> str:
        return f"<pre>{html.escape(self.summary())}</pre>"


@dataclass(frozen=True, repr=False, eq=False)
class Fit(Summarised):
    """The result of `fit`: the law of greatest likelihood, and how far to trust it.

    Attributes:
        model: The model that was fitted.
        distribution: The law of a loss given that it reaches `source.start`. In a regression it is
            that of the reference risk: mean numeric covariates and the commonest levels.
        log_likelihood: The exact log-likelihood of the claims, in their own unit.
        parameter_count: The number of free parameters, as AIC and BIC count them.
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
            against the first. None without covariates.
        standard_errors: The standard error of each of the `coefficients`.
        claims: The claims as they were fitted; None for a fit that was loaded without them.
        device: Where the search ran; None for a fit from a file of version 1.
    """

    model: Specification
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
        if self.source.start == 0:
            return self.distribution
        law = ground_up(self.distribution, self.source.start)
        what = "an extrapolation" if law is not self.distribution else "where this family ends"
        warnings.warn(
            f"The claims say nothing of losses below {amount_in_full(self.source.start)}: "
            f"that is {what}.",
            stacklevel=2,
        )
        return law

    def predict(self, covariates: Covariates) -> Distribution:
        """The law of the loss for a risk with these covariates, in a regression.

        Args:
            covariates: A mapping or data frame with a value, or a column, for each covariate.

        Returns:
            One law for single values, or a batch of laws for columns.
        """
        return predicted(self.distribution, self._design, self._effects, covariates)

    def memberships(self, claims: ClaimsLike | None = None) -> np.ndarray:
        """Each claim's probability of coming from each component, or of starting in each phase.

        The result has a row for each of the `claims`, by default those that were fitted. A claim
        on an atom belongs to none, and has a row of zeros.
        """
        claims = self._solution.claims if claims is None else as_claims(claims)
        law = self.predict(claims.covariates or {}) if self._design else self.distribution
        return memberships(law, claims)

    @functools.cached_property
    def portfolio(self) -> Distribution:
        """The law of a claim from any risk: a regression's laws, mixed as its claims are."""
        if self._design is None:
            return self.distribution
        return self._risks.mix().law(self.distribution, self._effects)

    @property
    def _effects(self) -> np.ndarray:
        return np.array(list((self.coefficients or {}).values()))

    @functools.cached_property
    def _risks(self) -> Risks:
        assert self._design is not None
        return risks_of(self._solution.claims, self._design, self.distribution, self._effects)

    def _contents(self) -> Contents:
        portfolio = self._design and (lambda: self.portfolio)
        return Contents(
            self.distribution, self, self.claims, start=self.source.start, portfolio=portfolio
        )

    def _given(self, claims: ClaimsLike | Observations) -> Self:
        """This fit with its claims attached. Other claims than were fitted are refused."""
        if claims is not self.claims:
            claims = self.source.as_fitted(self.model.data(claims))
        return self if self.claims else dataclasses.replace(self, claims=claims)

    @property
    def _single(self) -> "Fit":
        """The fit of this law alone, without anything that a subclass adds."""
        return self

    @property
    def _saved_search(self) -> SavedSearch | None:
        return self._search.saved() if isinstance(self._search, Solution) else self._search

    @functools.cached_property
    def _solution(self) -> Solution:
        """The optima behind this fit, on its claims: what intervals and samplers start from."""
        if isinstance(self._search, Solution):
            return self._search
        if self.claims is None:
            raise InputError(
                "This needs the claims, which a saved file does not hold. Load it with "
                "phjax.load(path, claims=claims)."
            )
        claims, model = self.claims, self.model
        if self._design and isinstance(model, Model | MixtureModel):
            model = Regression(model, self._design)
        prepared = prepared_claims(claims, model, self.source.atoms, self.tail_weight)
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

    def _bounds(
        self,
        function: Callable[..., Any],
        level: float,
        method: str | None = None,
        resamples: int = 400,
        arguments: tuple[Any, ...] = (),
        mix: Mix | None = None,
    ) -> intervals.Bounds:
        level = float(checked_level(level))
        method = method or ("bootstrap" if self.tail_weight else "profile")
        method = checked_choice("method", method, ("profile", "bootstrap", "delta"))
        if method == "bootstrap":
            resamples = checked_size("resamples", resamples, MAX_DRAWS)
            return intervals.bootstrap(
                self._solution, function, level, resamples, *arguments, mix=mix
            )
        if self.tail_weight:
            raise InputError("A tail-weighted fit has no true likelihood. Use method='bootstrap'.")
        bounds = intervals.profile if method == "profile" else intervals.delta
        with placed(fills_a_gpu(self.claims)):
            return bounds(self._solution, function, level, *arguments, mix=mix)

    def interval(
        self,
        function: Callable[[Distribution], ArrayLike],
        level: float = 0.95,
        method: IntervalMethod | None = None,
        *,
        resamples: int = 400,
    ) -> Interval:
        """A confidence interval for any function of the law, which holds if this model is right.

        Args:
            function: A function of one law, such as `lambda law: law.quantile(0.995)`.
            level: The confidence level, between 0 and 1.
            method: "profile" (profile likelihood, which also holds at boundaries), "bootstrap" or
                "delta". The default is "profile", or "bootstrap" for a tail-weighted fit.
            resamples: The number of bootstrap samples.

        Returns:
            (lower, upper), each of the function's shape. Where the data give no bound, it is 0 or
            inf, with a warning. A profile passes over laws at which the function is NaN.
        """
        # A new function is traced afresh, in case a variable that it reads has changed.
        estimate, lower, upper = self._bounds(lambda d: function(d), level, method, resamples)
        if np.isnan([estimate, lower, upper]).any():
            where = "the fitted law" if np.isnan(estimate).any() else "some of the bootstrap's laws"
            raise InputError(
                f"The function is NaN at {where}. Infinite moments can do that, as in inf / inf. "
                "Make it return a number or inf there."
            )
        if not self.converged:
            warnings.warn("The fit did not converge, so this interval is unsure.", stacklevel=2)
        sides = {
            "lower": ((lower == 0) & (estimate > 0)) | np.isneginf(lower),
            "upper": np.isposinf(upper) & (lower < upper),
        }
        for side, endless in sides.items():
            if endless.any():
                warnings.warn(f"The data give no {side} bound under this model.", stacklevel=2)
        return (float(lower), float(upper)) if estimate.ndim == 0 else (lower, upper)

    def _heading(self, noun: str) -> list[str]:
        status = "converged" if self.converged else "NOT CONVERGED"
        status += f", on {self.device}" if self.device else ""
        return [
            *(f"Warning: {warning}" for warning in self.warnings),
            f"{self.model.name}, fitted to {plural(self.n, noun)} ({status})",
            f"log-likelihood {self.log_likelihood:.3f}, AIC {self.aic:.1f}, BIC {self.bic:.1f}, "
            f"{plural(self.parameter_count, 'parameter')}",
        ]

    def summary(self) -> str:
        """The fit as text, warnings first."""
        lines = [
            *self._heading("claim"),
            f"tail index {number(self.distribution.tail_index())}, if this model is right"
            + (" (phjax.analyse allows for its being wrong)" if self._design is None else ""),
            *self.source.remarks(),
            repr(self.distribution),
        ]
        return "\n".join([*lines, *coefficient_table(self.coefficients, self.standard_errors)])


def coefficient_table(
    values: dict[str, float] | None, errors: dict[str, float] | None
) -> list[str]:
    """A regression's coefficients as a block of text, if there are any."""
    if not values or not errors:
        return []
    rows = [(name, number(value), number(errors[name], 2)) for name, value in values.items()]
    return [table(("covariate", "coefficient", "standard error"), rows)]
