"""Models with one law for the body and another for the tail."""

import dataclasses
from collections.abc import Mapping, Sequence
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from phjax._errors import InputError
from phjax._text import number
from phjax.data.claims import Claims
from phjax.distributions import checks
from phjax.distributions.base import Distribution, assemble
from phjax.distributions.splice import SMOOTH_BODIES, Splice, smooth_splice
from phjax.distributions.transformed import Above, Truncated
from phjax.model.components import COMPONENTS, from_start, log_moments, on_host
from phjax.model.frame import Frame
from phjax.model.matrix import Model
from phjax.model.space import Entries, Form, Point, free_block, simplex, simplex_block
from phjax.model.specification import Specification, Start, checked_choice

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
    unit: float = eqx.field(static=True)
    body: str = eqx.field(static=True)
    tail: str = eqx.field(static=True)

    def law(self, entries: Entries, x: Array | None = None) -> Distribution:
        family, ties = _TAILS[self.tail]
        shape, threshold = jnp.exp(entries["body"][0]), jnp.exp(entries["threshold"][0]) * self.unit
        # A Pareto tail's scale is immaterial once it is below the threshold.
        tail = COMPONENTS[family].law(entries["parameters"] @ ties, threshold / 2, self.unit)
        return from_start(smooth_splice(self.body, shape, tail, threshold), self.start)


def _law_of(entries: Entries, form: Form) -> Distribution:
    return form.law(entries)


class CompositeModel(Specification):
    """Two classical laws, joined at a fitted threshold with a smooth density.

    Args:
        body: weibull, lognormal or gamma.
        tail: burr, inverse-burr, inverse-weibull, pareto, lomax, loglogistic, paralogistic,
            inverse-pareto or inverse-paralogistic.
    """

    def __init__(self, body: str, tail: str, *, priors: Mapping[str, Any] | None = None) -> None:
        self.body = checked_choice("body", body, SMOOTH_BODIES)
        self.tail, self.priors = checked_choice("tail", tail, _TAILS), dict(priors or {})
        self.family = f"{self.body}+{self.tail}"

    @property
    def name(self) -> str:
        return f"composite of {self.body} and {self.tail}"

    def _arguments(self) -> dict[str, Any]:
        return {"body": self.body, "tail": self.tail, "priors": self.priors}

    def _form(self, frame: Frame, unit: float) -> _CompositeForm:
        start = np.asarray(frame.start / frame.unit * unit) if frame.start > 0 else None
        return _CompositeForm(start, unit, self.body, self.tail)

    def _starts(
        self, frame: Frame, smaller: Sequence[Point], rng: np.random.Generator
    ) -> list[Start]:
        family, ties = _TAILS[self.tail]
        guess = np.linalg.lstsq(ties.T, COMPONENTS[family].guess(*log_moments(frame.sketch)))[0]
        starts = []
        for level in (0.03, 0.1, 0.25, 0.5, 0.8):
            threshold = np.quantile(frame.sketch, level)
            spread = log_moments(frame.sketch[frame.sketch <= threshold])[1]
            shape = {"weibull": 1 / spread + 1, "gamma": spread**-2 + 1}.get(
                self.body, 1.5 * spread
            )
            for shift in (0.0, -1.5):
                tail = guess + shift * (np.arange(guess.size) == guess.size - 1)
                blocks = {
                    "body": free_block([np.log(shape)], (-6.0, 9.0)),
                    "threshold": free_block([np.log(threshold)], np.log(frame.sketch[[0, -1]])),  # pyright: ignore[reportArgumentType]
                    "parameters": free_block(tail, (-15.0, 15.0)),
                }
                starts.append((self._form(frame, 1.0), blocks))
        return starts

    def _law(self, entries: Entries, frame: Frame) -> Distribution:
        return on_host(_law_of, entries, entries["body"].shape[:-1], self._form(frame, frame.unit))


def _spliced(body: Distribution, tail: Distribution, threshold: Any, weights: Any) -> Splice:
    below = assemble(Truncated, law=body, lower=None, upper=threshold)
    above = assemble(Above, law=tail, lower=threshold, upper=None)
    return assemble(Splice, weights=weights, components=(below, above))


class _SplicedForm(Form):
    body: Form
    threshold: Any
    tail: str = eqx.field(static=True)

    @property
    def has_users_code(self) -> bool:
        return self.body.has_users_code

    def law(self, entries: Entries, x: Array | None = None) -> Distribution:
        tail = COMPONENTS[self.tail].law(entries["parameters"], self.threshold)
        weights = jax.nn.softmax(entries["weights"])
        return _spliced(self.body.law(entries), tail, self.threshold, weights)

    def exposures(self, entries: Entries, gradient: Entries, n: Array) -> Entries:
        counts = n * jax.nn.softmax(entries["weights"])
        return {"weights": counts, "parameters": 2 * counts[1]}


class SplicedModel(Specification):
    """A matrix law up to a threshold, and a Pareto or GPD tail above it.

    Args:
        body: A `Model`.
        tail: gpd or pareto.
        threshold: An amount; by default the claims' 90% quantile.
    """

    def __init__(
        self,
        body: Model,
        tail: str = "gpd",
        threshold: float | None = None,
        *,
        priors: Mapping[str, Any] | None = None,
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

    def _arguments(self) -> dict[str, Any]:
        return {name: getattr(self, name) for name in ("body", "tail", "threshold", "priors")}

    def _nested(self) -> "SplicedModel | None":
        body = self.body._nested()
        return None if body is None else self._replace(body=body)

    def _support_start(self, claims: Claims) -> float:
        return self.body._support_start(claims)

    def _breaks(self, frame: Frame) -> list[float]:
        return [self.threshold or float(frame.unit * frame.sketch[-200] * (1 + 1e-9))]

    def _starts(
        self, frame: Frame, smaller: Sequence[Point], rng: np.random.Generator
    ) -> list[Start]:
        threshold = frame.standard(self._breaks(frame)[0])
        low = frame.sketch <= threshold
        if min(np.unique(frame.sketch[side]).size for side in (low, ~low)) < 3:
            raise InputError(
                f"The threshold {number(threshold * frame.unit)} leaves too few claims on one "
                "side. Give one inside the range of the claims."
            )
        hill = np.log(frame.sketch[~low] / threshold).mean()
        tail = [-np.log(hill)] if self.tail == "pareto" else [hill, np.log(hill * threshold)]
        weights = np.array([low.mean(), 1 - low.mean()])
        if smaller:
            tail, weights = smaller[0].entries["parameters"], simplex(smaller[0].entries["weights"])
        own = {
            "weights": simplex_block(weights, 2),
            "parameters": free_block(tail, COMPONENTS[self.tail].bounds()),
        }
        body = dataclasses.replace(frame, sketch=np.resize(frame.sketch[low], low.size))
        return [
            (_SplicedForm(form, threshold, self.tail), blocks | own)
            for form, blocks in self.body._starts(body, smaller, rng)
        ]

    def _count(self, point: Point) -> int:
        return self.body._count(point)

    def _law(self, entries: Entries, frame: Frame) -> Distribution:
        threshold = np.asarray(self._breaks(frame)[0])
        tail = COMPONENTS[self.tail].law(entries["parameters"], threshold, frame.unit)
        return _spliced(
            self.body._law(entries, frame), tail, threshold, simplex(entries["weights"])
        )
