"""Models with one law for the body and another for the tail."""

import dataclasses
from collections.abc import Sequence
from typing import Any, ClassVar

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from phjax._checks import checked_choice
from phjax._errors import InputError
from phjax._text import number
from phjax.data.claims import Claims
from phjax.distributions import checks
from phjax.distributions.base import Distribution, assemble
from phjax.distributions.splice import SMOOTH_BODIES, Splice, smooth_splice
from phjax.distributions.transformed import Above, Truncated
from phjax.model.components import COMPONENTS, Component, from_start, log_moments, unconditioned
from phjax.model.matrix import Model
from phjax.model.outline import Outline
from phjax.model.space import Entries, Form, Position, free_block, simplex, simplex_block
from phjax.model.specification import Priors, Specification, Start

# Each tail is a component whose entries are a linear function of its free ones.
_TAILS = {
    "burr": ("burr", np.eye(3)),
    "inverse-burr": ("inverse-burr", np.eye(3)),
    "inverse-weibull": ("inverse-weibull", np.eye(2)),
    "pareto": ("pareto", np.eye(1)),
    "lomax": ("burr", np.array([[1.0, 0, 0], [0, 0, 1]])),
    "loglogistic": ("burr", np.array([[0.0, 1, 0], [0, 0, 1]])),
    "paralogistic": ("burr", np.array([[1.0, 1, 0], [0, 0, 1]])),
    "inverse-pareto": ("inverse-burr", np.array([[1.0, 0, 0], [0, 0, 1]])),
    "inverse-paralogistic": ("inverse-burr", np.array([[1.0, 1, 0], [0, 0, 1]])),
}


class _CompositeForm(Form):
    start: Any
    median: Any
    body: str = eqx.field(static=True)
    tail: str = eqx.field(static=True)
    builds_on_host: ClassVar[bool] = False

    def law(self, entries: Entries, x: Array | None = None) -> Distribution:
        family, ties = _TAILS[self.tail]
        shape, threshold = jnp.exp(entries["body"][0]), jnp.exp(entries["threshold"][0])
        threshold *= self.median
        # A Pareto tail's scale is immaterial once it is below the threshold.
        tail = COMPONENTS[family].law(entries["parameters"] @ ties, threshold / 2, self.median)
        return from_start(smooth_splice(self.body, shape, tail, threshold), self.start)


def _halves(
    model: Specification, law: Distribution, tail: Component
) -> tuple[Splice, Distribution, Distribution]:
    """A splice with its body and its tail."""
    splice = unconditioned(law)
    if not isinstance(splice, Splice) or type(unconditioned(splice.components[1])) is not tail.kind:
        raise model.refusal(f"it is not a Splice with a {tail.title} tail")
    return splice, unconditioned(splice.components[0]), unconditioned(splice.components[1])


class CompositeModel(Specification):
    """Two classical laws, joined at a fitted threshold with a smooth density.

    Args:
        body: weibull, lognormal or gamma.
        tail: burr, inverse-burr, inverse-weibull, pareto, lomax, loglogistic, paralogistic,
            inverse-pareto or inverse-paralogistic.
        priors: NumPyro distributions that replace the default priors, by name.
    """

    def __init__(self, body: str, tail: str, *, priors: Priors | None = None) -> None:
        self.body = checked_choice("body", body, SMOOTH_BODIES)
        self.tail, self.priors = checked_choice("tail", tail, _TAILS), dict(priors or {})
        self.family = f"{self.body}+{self.tail}"

    @property
    def name(self) -> str:
        return f"composite of {self.body} and {self.tail}"

    def arguments(self) -> dict[str, Any]:
        return {"body": self.body, "tail": self.tail, "priors": self.priors}

    def form(self, outline: Outline, for_fitters: bool) -> _CompositeForm:
        unit = outline.unit if for_fitters else 1.0
        start = np.asarray(outline.start / unit) if outline.start > 0 else None
        return _CompositeForm(start, np.asarray(outline.unit / unit), self.body, self.tail)

    def _start(self, outline: Outline, shape: float, threshold: float, tail: np.ndarray) -> Start:
        return {
            "body": free_block([np.log(shape)], (-6.0, 9.0)),
            "threshold": free_block([np.log(threshold)], tuple(np.log(outline.sketch[[0, -1]]))),
            "parameters": free_block(tail, (-15.0, 15.0)),
        }

    def starts(
        self, outline: Outline, smaller: Sequence[Position], rng: np.random.Generator
    ) -> list[Start]:
        family, ties = _TAILS[self.tail]
        guess = np.linalg.lstsq(ties.T, COMPONENTS[family].guess(*log_moments(outline.sketch)))[0]
        starts = []
        for level in (0.03, 0.1, 0.25, 0.5, 0.8):
            threshold = np.quantile(outline.sketch, level)
            spread = log_moments(outline.sketch[outline.sketch <= threshold])[1]
            shape = {"weibull": 1 / spread + 1, "gamma": spread**-2 + 1}.get(
                self.body, 1.5 * spread
            )
            for shift in (0.0, -1.5):
                tail = guess + shift * (np.arange(guess.size) == guess.size - 1)
                starts.append(self._start(outline, shape, threshold, tail))
        return starts

    def start_at(self, law: Distribution, outline: Outline) -> Start:
        family, ties = _TAILS[self.tail]
        splice, body, tail = _halves(self, law, COMPONENTS[family])
        if not isinstance(body, SMOOTH_BODIES[self.body]):
            raise self.refusal(f"its body is a {type(body).__name__}")
        entries = np.linalg.lstsq(ties.T, COMPONENTS[family].entries_of(tail, outline.unit))[0]
        shape = getattr(body, "sigma" if self.body == "lognormal" else "shape")
        return self._start(outline, shape, float(splice.threshold) / outline.unit, entries)


class _SplicedForm(Form):
    body: Form
    threshold: Any
    median: Any
    tail: str = eqx.field(static=True)

    @property
    def has_users_code(self) -> bool:
        return self.body.has_users_code

    def law(self, entries: Entries, x: Array | None = None) -> Distribution:
        tail = COMPONENTS[self.tail].law(entries["parameters"], self.threshold, self.median)
        below = assemble(Truncated, law=self.body.law(entries), lower=None, upper=self.threshold)
        above = assemble(Above, law=tail, lower=self.threshold, upper=None)
        return assemble(Splice, weights=simplex(entries["weights"]), components=(below, above))

    def exposures(self, entries: Entries, gradient: Entries, n: Array) -> Entries:
        counts = n * jax.nn.softmax(entries["weights"])
        return {"weights": counts, "parameters": 2 * counts[1]}


class SplicedModel(Specification):
    """A matrix law up to a threshold, and a Pareto or GPD tail above it.

    Args:
        body: The `Model` of losses up to the threshold.
        tail: gpd or pareto.
        threshold: Where the tail begins, in the claims' unit; by default their 90% quantile.
        priors: NumPyro distributions that replace the default priors, by name.
    """

    def __init__(
        self,
        body: Model,
        tail: str = "gpd",
        threshold: float | None = None,
        *,
        priors: Priors | None = None,
    ) -> None:
        if not isinstance(body, Model):
            raise InputError(f"body = {body!r} is not a Model. Give one, such as Model('ph', 3).")
        self.body, self.tail = body, checked_choice("tail", tail, ("gpd", "pareto"))
        self.threshold = (
            None if threshold is None else float(checks.positive("threshold", threshold))
        )
        self.family, self.phases = f"{body.family}+{self.tail}", body.phases
        self.priors = {**body.priors, **(priors or {})}

    @property
    def name(self) -> str:
        return f"{self.body.name}, with a {COMPONENTS[self.tail].title} tail"

    def arguments(self) -> dict[str, Any]:
        return {name: getattr(self, name) for name in ("body", "tail", "threshold", "priors")}

    def nested(self) -> "SplicedModel | None":
        body = self.body.nested()
        return None if body is None else self.replace(body=body)

    def support_start(self, claims: Claims) -> float:
        return self.body.support_start(claims)

    def breaks(self, outline: Outline) -> list[float]:
        return [self.threshold or float(outline.top_tenth * (1 + 1e-9))]

    def starts(
        self, outline: Outline, smaller: Sequence[Position], rng: np.random.Generator
    ) -> list[Start]:
        threshold = outline.standard(self.breaks(outline)[0])
        low = outline.sketch <= threshold
        if min(np.unique(outline.sketch[side]).size for side in (low, ~low)) < 3:
            raise InputError(
                f"The threshold {number(threshold * outline.unit)} leaves too few claims on one "
                "side. Give one inside the range of the claims."
            )
        hill = np.log(outline.sketch[~low] / threshold).mean()
        tail = [-np.log(hill)] if self.tail == "pareto" else [hill, np.log(hill * threshold)]
        weights = np.array([low.mean(), 1 - low.mean()])
        if smaller:
            tail, weights = smaller[0].entries["parameters"], simplex(smaller[0].entries["weights"])
        body = dataclasses.replace(outline, sketch=np.resize(outline.sketch[low], low.size))
        return [start | self._tail(weights, tail) for start in self.body.starts(body, smaller, rng)]

    def _tail(self, weights: Any, entries: Any) -> Start:
        return {
            "weights": simplex_block(weights, 2),
            "parameters": free_block(entries, COMPONENTS[self.tail].bounds()),
        }

    def start_at(self, law: Distribution, outline: Outline) -> Start:
        splice, body, tail = _halves(self, law, COMPONENTS[self.tail])
        entries = COMPONENTS[self.tail].entries_of(tail, outline.unit)
        return self.body.start_at(body, outline) | self._tail(splice.weights, entries)

    def form(self, outline: Outline, for_fitters: bool) -> _SplicedForm:
        unit = outline.unit if for_fitters else 1.0
        threshold, median = (np.asarray(x / unit) for x in (self.breaks(outline)[0], outline.unit))
        return _SplicedForm(self.body.form(outline, for_fitters), threshold, median, self.tail)

    def parameter_count(self, point: Position) -> int:
        return self.body.parameter_count(point)
