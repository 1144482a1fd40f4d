"""The interface of a law that is uncertain: a fit, a posterior or an analysis."""

import abc
from collections.abc import Callable
from typing import TYPE_CHECKING, Any

import numpy as np
from jax import Array
from jax.typing import ArrayLike

from phjax._errors import InputError
from phjax.data.columns import Covariates
from phjax.models.core.design import columns_at
from phjax.models.regression.portfolio import Mix
from phjax.numerics.tracing import PyTree
from phjax.present.summary import Summarised
from phjax.risk.measures import checked_level
from phjax.risk.results import Estimate

if TYPE_CHECKING:
    from phjax.results.fit import Fit

Interval = tuple[float, float] | tuple[np.ndarray, np.ndarray]
Function = Callable[[Any], ArrayLike]  # of a law of whichever kind was fitted


class UncertainLaw(Summarised, abc.ABC):
    """A law that data have not fixed exactly, so any function of it has an interval."""

    @property
    @abc.abstractmethod
    def _best(self) -> "Fit":
        """The fit of the best single law."""

    @abc.abstractmethod
    def _over(
        self,
        function: Callable[..., PyTree],
        *arguments: object,
        draws: int | None = None,
        mix: Mix | None = None,
        key: Array | None = None,
    ) -> PyTree:
        """`function(law, *arguments)` under about so many draws, as (chains, draws, ...).

        The law is that of the `mix` of risks. With a `key`, the law's own follows it.
        """

    @abc.abstractmethod
    def _estimate(
        self,
        function: Callable[..., ArrayLike],
        *arguments: object,
        level: float = 0.95,
        mix: Mix | None = None,
        draws: int | None = None,
    ) -> Estimate:
        """`function(law, *arguments)` with its interval. Being no closure, it compiles only once.

        `draws` says that the figure is a minor one, or dear, and how many draws it is worth.
        """

    def _mix_at(self, at: Covariates | None) -> Mix | None:
        if at is None:
            return None
        if (columns := columns_at(self._best._design, at)).ndim > 1:
            raise InputError("This is for one risk at a time. Give each covariate a single value.")
        return Mix(columns)

    def map(
        self,
        function: Callable[..., PyTree],
        draws: int | None = None,
        *,
        key: Array | None = None,
        at: Covariates | None = None,
    ) -> PyTree:
        """Evaluate a function of the law under each draw. A fit's law counts as its one draw.

        Args:
            function: A function of one law, such as `lambda law: law.quantile(0.995)`.
            draws: Use only about this many draws in all, evenly spaced.
            key: A `jax.random.key`. The function is then called as `function(law, key)`, and each
                draw gets an independent key.
            at: In a regression, one value for each covariate; by default the reference risk.

        Returns:
            The function's values, of shape (chains, draws, ...).
        """
        # A new function is traced afresh, in case a variable that it reads has changed.
        return self._over(lambda *x: function(*x), draws=draws, mix=self._mix_at(at), key=key)

    def estimate(
        self, function: Function, level: float = 0.95, *, at: Covariates | None = None
    ) -> Estimate:
        """Any function of the law, with its interval.

        Args:
            function: A function of one law, such as `lambda law: law.quantile(0.995)`.
            level: The probability that the interval is to hold, between 0 and 1.
            at: In a regression, one value for each covariate; by default the reference risk.

        Returns:
            An `Estimate`. Its `value` is the median of the draws, or a fit's own.
        """
        level = float(checked_level(level))
        estimate = self._estimate(lambda law: function(law), level=level, mix=self._mix_at(at))
        if estimate.draws is not None and (share := np.isnan(estimate.draws).mean()):
            raise InputError(
                f"The function is NaN in {share:.1%} of the draws. Some draws have infinite "
                "moments: see `map` for its values, and handle those."
            )
        return estimate

    def interval(
        self, function: Function, level: float = 0.95, *, at: Covariates | None = None
    ) -> Interval:
        """The interval of any function of the law: from draws, their central share.

        Args:
            function: A function of one law, such as `lambda law: law.quantile(0.995)`.
            level: The probability that the interval is to hold, between 0 and 1.
            at: In a regression, one value for each covariate; by default the reference risk.

        Returns:
            (lower, upper), each of the function's shape.
        """
        return ends_of(self.estimate(function, level, at=at))


def ends_of(estimate: Estimate) -> Interval:
    """The ends of the interval, as plain numbers if they are single."""
    lower = np.asarray(estimate.lower)
    upper = np.asarray(estimate.upper)
    return (float(lower), float(upper)) if lower.ndim == 0 else (lower, upper)
