"""The default answer in the shape of a `Fit`, as `phjax fit --save` writes it."""

import dataclasses
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, Self

from phjax.data.base import DataLike
from phjax.data.columns import Covariates
from phjax.distributions.core.figures import LEVELS
from phjax.numerics.tracing import PyTree
from phjax.present.wording import Record
from phjax.results.fit import Fit, IntervalMethod
from phjax.results.uncertain import Function, Interval
from phjax.risk.results import Estimate
from phjax.workflows.analysis.figures import Layer
from phjax.workflows.analysis.result import Analysis


@dataclass(frozen=True, repr=False, eq=False, kw_only=True)
class AnalysedFit(Fit):
    """A `Fit` of the best single model that also carries the whole `analysis`.

    It is what `phjax fit --save` writes when no model is named, since programs expect to load a
    `Fit`. Risk measures take it as that one law: for intervals, give them its `analysis`.
    """

    analysis: Analysis

    @classmethod
    def of(cls, analysis: Analysis) -> Self:
        """The best fit of an `analysis`, with the analysis and its warnings attached."""
        fields: dict[str, Any] = {
            field.name: getattr(analysis.fit, field.name) for field in dataclasses.fields(Fit)
        }
        fields["warnings"] = analysis.warnings
        return cls(**fields, analysis=analysis)

    def _given(self, claims: DataLike) -> Self:
        analysis = self.analysis._given(claims)
        return self if self.claims else self.of(analysis)

    @property
    def _best(self) -> Fit:
        return self.analysis.fit

    def _over(self, function: Callable[..., PyTree], *arguments: object, **options: Any) -> PyTree:
        return self.analysis._over(function, *arguments, **options)

    def estimate(
        self, function: Function, level: float = 0.95, *, at: Covariates | None = None
    ) -> Estimate:
        """A `function` of the law `at` some risk, with the analysis's interval of this `level`."""
        return self.analysis.estimate(function, level, at=at)

    def to_dict(self, levels: Sequence[float] = LEVELS, layers: Sequence[Layer] = ()) -> Record:
        """The analysis's figures for these `levels` and `layers`: see `Analysis.to_dict`."""
        return self.analysis.to_dict(levels, layers)

    def interval(
        self,
        function: Function,
        level: float = 0.95,
        method: IntervalMethod | None = None,
        *,
        resamples: int = 400,
        at: Covariates | None = None,
    ) -> Interval:
        """An interval for any function of the law: the analysis's, unless a method is given.

        Args:
            function: A function of one law, such as `lambda law: law.quantile(0.995)`.
            level: The probability that the interval is to hold, between 0 and 1.
            method: "profile", "bootstrap" or "delta", for the single law's interval by
                `Fit.interval`.
            resamples: The number of bootstrap samples.
            at: In a regression, one value for each covariate; by default the reference risk.

        Returns:
            (lower, upper), each of the function's shape.
        """
        if method is None:
            return self.analysis.interval(function, level, at=at)
        return super().interval(function, level, method, resamples=resamples, at=at)

    def summary(self, *, details: bool = False) -> str:
        """The analysis as text; with `details`, also what it rests on."""
        return self.analysis.summary(details=details)

    def _repr_html_(self) -> str:
        return self.analysis._repr_html_()
