"""`Regression` and `Pooled`: models in which covariates and groups shift another's parameters."""

from collections.abc import Collection

from phjax._errors import InputError
from phjax.data.base import Data
from phjax.models.core.abstract import AbstractModel
from phjax.models.core.design import Design
from phjax.models.regression.shiftable import Shiftable
from phjax.models.regression.wrapping import WrappingModel


class Regression(WrappingModel):
    """Any model, with the logs of some of its parameters linear in the data's covariates.

    Covariates act on the law from the ground up. Each claim is then conditioned on its own
    truncation point, so risks may reach a deductible in different states.

    Args:
        model: The model of the reference risk, which has mean covariates and the commonest levels.
        on: What the covariates act on: one name or several. "scale" multiplies the amounts of any
            law of sizes, "tail_index" its tail index, and "rate" the mean of counts. The manual
            lists the rest. By default, what the model alone would use.

    Example:
        >>> import phjax
        >>> counts = phjax.ClaimCounts([1, 3, 4, 8], covariates={"town": [0, 0, 1, 1]})
        >>> fit = phjax.fit(counts, phjax.Regression(phjax.CountModel("poisson"), on="rate"))
        >>> round(float(fit.predict({"town": 1}).mean()), 2)
        6.0
    """

    def __init__(self, model: AbstractModel, on: str | Collection[str] | None = None) -> None:
        super().__init__(model)
        self.on = self.base.checked_effects("on", self.base.default_effects if on is None else on)

    def arguments(self) -> dict[str, object]:
        return {"model": self.model, "on": self.on}


class Pooled(WrappingModel):
    """Any model, with some parameters of each group's own, drawn towards those of the rest.

    The logs of those parameters are normal about a common centre, with a spread that the groups
    teach. `posterior` allows for the doubt about that spread, and `fit` takes its likeliest value.
    Any other covariates make a regression.

    Args:
        model: The model that the groups share, or a `Regression`.
        by: The name of the covariate that holds each row's group.
        varying: What differs between groups: any of the names that a `Regression` can act on, but
            for "start" and "weights". By default the tail index and the scale, or a count's rate.
    """

    def __init__(
        self, model: AbstractModel, by: str, varying: str | Collection[str] | None = None
    ) -> None:
        super().__init__(model)
        if not isinstance(by, str):
            raise InputError(f"by is of type {type(by).__name__}. Give the name of a covariate.")
        if varying is None:
            varying = [name for name in ("tail_index", "scale") if name in self.base.effects]
            varying = varying[-1:] if self.base.conflict(varying) else varying
            varying = varying or self.base.default_effects
        self.by = by
        self.varying = self.base.checked_effects("varying", varying)

    def arguments(self) -> dict[str, object]:
        return {"model": self.model, "by": self.by, "varying": self.varying}


class ElementaryModel(Shiftable):
    """The base of the models that wrap no other. Data with covariates make a regression of one."""

    def design_for(self, data: Data) -> Design | None:
        return Regression(self).design_for(data) if data.covariates else None

    def with_design(self, design: Design | None) -> AbstractModel:
        return self if design is None else Regression(self)._bound(design, self)
