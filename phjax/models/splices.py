"""Models with one law for the body and another for the tail."""

import copy
import dataclasses
from collections.abc import Collection, Sequence

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from phjax._checks import checked_choice
from phjax._errors import InputError
from phjax._text import number
from phjax.data.base import Data
from phjax.data.summary import DataSummary
from phjax.distributions.classical.splice import SMOOTH_BODIES, Splice, smooth_splice
from phjax.distributions.combinators.transformed import Above, Truncated
from phjax.distributions.core import checks
from phjax.distributions.core.base import Distribution, checked_law
from phjax.distributions.core.compiled import with_quick_chains
from phjax.distributions.core.law import Law
from phjax.distributions.core.ranges import assemble
from phjax.models.classical.components import COMPONENTS, Component, log_moments
from phjax.models.core.abstract import AbstractModel, Priors, Start
from phjax.models.core.conditioning import from_start, unconditioned
from phjax.models.core.priors import Link, Site
from phjax.models.core.space import (
    Entries,
    LawBuilder,
    Position,
    Vector,
    free_block,
    simplex,
    simplex_block,
)
from phjax.models.matrix.model import Model
from phjax.models.regression.model import ElementaryModel

# Each prior is normal in the parameter's logarithm, with this mean and standard deviation.
_BODY_SHAPE = (0.5, 2.0)
_THRESHOLD = (0.0, 2.0)
_TAIL = (0.0, 1.5)
_LEAST_KEPT = 0.01  # the least share of the body that EM takes to lie under the threshold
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


class _CompositeBuilder(LawBuilder):
    start: Vector | None
    median: Vector
    body: str = eqx.field(static=True)
    tail: str = eqx.field(static=True)

    def law(self, entries: Entries) -> Distribution:
        family, ties = _TAILS[self.tail]
        shape = jnp.exp(entries["body"][0])
        threshold = jnp.exp(entries["threshold"][0])
        threshold *= self.median
        # A Pareto tail's scale is immaterial once it is below the threshold.
        tail = COMPONENTS[family].law(entries["parameters"] @ ties, threshold / 2, self.median)
        return from_start(smooth_splice(self.body, shape, tail, threshold), self.start)


def _halves(
    model: AbstractModel, law: Law, tail: Component
) -> tuple[Splice, Distribution, Distribution]:
    """A splice with its body and its tail."""
    splice = unconditioned(law)
    if not isinstance(splice, Splice) or type(unconditioned(splice.components[1])) is not tail.kind:
        raise model.refusal(f"it is not a Splice with a {tail.title} tail")
    return splice, unconditioned(splice.components[0]), unconditioned(splice.components[1])


class CompositeModel(ElementaryModel):
    """Two classical laws, joined at a fitted threshold with a smooth density.

    Args:
        body: weibull, lognormal or gamma.
        tail: burr, inverse-burr, inverse-weibull, pareto, lomax, loglogistic, paralogistic,
            inverse-pareto or inverse-paralogistic.
        priors: NumPyro distributions that replace the default priors, by name.
    """

    def __init__(self, body: str, tail: str, *, priors: Priors | None = None) -> None:
        self.body = checked_choice("body", body, SMOOTH_BODIES)
        self.tail = checked_choice("tail", tail, _TAILS)
        self.priors = dict(priors or {})
        self.family = f"{self.body}+{self.tail}"

    @property
    def name(self) -> str:
        return f"composite of {self.body} and {self.tail}"

    def broadcasts(self, effects: Collection[str]) -> bool:
        return True

    def sites(self, point: Position, summary: DataSummary, link: Link) -> list[Site]:
        return [
            Site("shape", point.indices("body"), *_BODY_SHAPE),
            Site("threshold", point.indices("threshold"), *_THRESHOLD, unit=summary.unit),
            Site("tail", point.indices("parameters"), *_TAIL),
        ]

    def arguments(self) -> dict[str, object]:
        return {"body": self.body, "tail": self.tail, "priors": self.priors}

    def builder(self, summary: DataSummary, for_fitters: bool) -> _CompositeBuilder:
        unit = summary.unit if for_fitters else 1.0
        start = np.asarray(summary.start / unit) if summary.start > 0 else None
        return _CompositeBuilder(start, np.asarray(summary.unit / unit), self.body, self.tail)

    def _start(
        self, summary: DataSummary, shape: float, threshold: float, tail: np.ndarray
    ) -> Start:
        return {
            "body": free_block([np.log(shape)], (-6.0, 9.0)),
            "threshold": free_block([np.log(threshold)], tuple(np.log(summary.sketch[[0, -1]]))),
            "parameters": free_block(tail, (-15.0, 15.0)),
        }

    def starts(
        self, summary: DataSummary, smaller: Sequence[Position], rng: np.random.Generator
    ) -> list[Start]:
        family, ties = _TAILS[self.tail]
        guess = np.linalg.lstsq(ties.T, COMPONENTS[family].guess(*log_moments(summary.sketch)))[0]
        starts = []
        for level in (0.03, 0.1, 0.25, 0.5, 0.8):
            threshold = np.quantile(summary.sketch, level)
            spread = log_moments(summary.sketch[summary.sketch <= threshold])[1]
            shape = {"weibull": 1 / spread + 1, "gamma": spread**-2 + 1}.get(
                self.body, 1.5 * spread
            )
            for shift in (0.0, -1.5):
                tail = guess + shift * (np.arange(guess.size) == guess.size - 1)
                starts.append(self._start(summary, shape, threshold, tail))
        return starts

    def start_at(self, law: Law, summary: DataSummary) -> Start:
        family, ties = _TAILS[self.tail]
        splice, body, tail = _halves(self, law, COMPONENTS[family])
        if not isinstance(body, SMOOTH_BODIES[self.body]):
            raise self.refusal(f"its body is a {type(body).__name__}")
        entries = np.linalg.lstsq(ties.T, COMPONENTS[family].entries_of(tail, summary.unit))[0]
        shape = getattr(body, "sigma" if self.body == "lognormal" else "shape")
        return self._start(summary, shape, float(splice.threshold) / summary.unit, entries)


class _SplicedBuilder(LawBuilder):
    body: LawBuilder
    threshold: Vector
    median: Vector
    tail: str = eqx.field(static=True)
    is_continuous: bool = eqx.field(static=True)

    @property
    def builds_on_host(self) -> bool:
        return not self.is_continuous

    def shifted(self, law: Law, name: str, shift: Array) -> Law:
        return super().shifted(law, "speed" if name == "intensity" else name, shift)

    @property
    def has_users_code(self) -> bool:
        return self.body.has_users_code

    def law(self, entries: Entries) -> Distribution:
        tail = COMPONENTS[self.tail].law(entries["parameters"], self.threshold, self.median)
        below = assemble(Truncated, law=self.body.law(entries), lower=None, upper=self.threshold)
        above = assemble(Above, law=tail, lower=self.threshold, upper=None)
        if self.is_continuous:
            edge = jnp.asarray(self.threshold)
            odds = tail._log_prob(edge) - with_quick_chains(below)._log_prob(edge)
            weights = jax.nn.sigmoid(jnp.stack([odds, -odds]))
        else:
            weights = simplex(entries["weights"])
        return assemble(Splice, weights=weights, components=(below, above))

    def exposures(self, entries: Entries, gradient: Entries, n: Array) -> Entries:
        """The body's claims also stand for those of its paths that ran past the threshold."""
        if self.is_continuous:
            return {}
        counts = n * jax.nn.softmax(entries["weights"])
        body = checked_law("The body", with_quick_chains(self.body.law(entries)))
        kept = jnp.maximum(jnp.exp(body._log_tails(jnp.asarray(self.threshold))[0]), _LEAST_KEPT)
        known = self.body.exposures(entries, gradient, (counts + gradient["weights"])[0] / kept)
        return known | {"weights": counts, "parameters": 2 * counts[1]}


class SplicedModel(ElementaryModel):
    """A matrix law up to a threshold, and a Pareto or GPD tail above it.

    Args:
        body: The `Model` of losses up to the threshold.
        tail: gpd or pareto.
        threshold: Where the tail begins, in the claims' unit; by default their 90% quantile.
        priors: NumPyro distributions that replace the default priors, by name.
    """

    has_em = True
    _is_continuous = False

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
        if body.clocks.has_knots:
            raise InputError(
                "A piecewise Pareto law ends in a Pareto tail of its own, so it is no body for a "
                "splice. Fit it alone, or give a body such as Model('ph', 3)."
            )
        self.body = body
        self.tail = checked_choice("tail", tail, ("gpd", "pareto"))
        self.threshold = (
            None if threshold is None else float(checks.positive("threshold", threshold))
        )
        self.family = f"{body.family}+{self.tail}"
        self.phases = body.phases
        self.priors = {**body.priors, **(priors or {})}
        of_body = (name for name in ("intensity", "shape") if name in body.effects)
        self.effects = "tail_index", *["scale"] * ("scale" in body.effects), *of_body

    @property
    def default_effects(self) -> tuple[str, ...]:
        return ("scale",) if "scale" in self.effects else ("tail_index",)

    def conflict(self, effects: Collection[str]) -> str | None:
        if "scale" in effects and len(effects) > 1:
            return "with another effect, a splice's density would jump where its scale moves it"
        return None

    def broadcasts(self, effects: Collection[str]) -> bool:
        return self.body.broadcasts(set(effects) - {"tail_index"})

    def under(self, effects: Collection[str]) -> "SplicedModel":
        """A scale moves the threshold. The likelihood would jump, unless the density does not."""
        model = copy.copy(self)
        model._is_continuous = "scale" in effects
        return model

    def ground_up(self, summary: DataSummary, effects: Collection[str]) -> DataSummary:
        return self.body.ground_up(summary, effects)

    def identified(self, point: Position) -> Position:
        return self.body.identified(point)

    def sites(self, point: Position, summary: DataSummary, link: Link) -> list[Site]:
        tail = COMPONENTS[self.tail].sites(point, summary.unit, link, "tail_")
        return self.body.sites(point, summary, link, has_tail=False) + tail

    @property
    def name(self) -> str:
        return f"{self.body.name}, with a {COMPONENTS[self.tail].title} tail"

    def arguments(self) -> dict[str, object]:
        return {name: getattr(self, name) for name in ("body", "tail", "threshold", "priors")}

    def nested(self) -> "SplicedModel | None":
        body = self.body.nested()
        return None if body is None else self.replace(body=body)

    def support_start(self, claims: Data) -> float:
        return self.body.support_start(claims)

    def breaks(self, summary: DataSummary) -> list[float]:
        return [self.threshold or float(summary.top_tenth * (1 + 1e-9))]

    def starts(
        self, summary: DataSummary, smaller: Sequence[Position], rng: np.random.Generator
    ) -> list[Start]:
        threshold = summary.standard(self.breaks(summary)[0])
        low = summary.sketch <= threshold
        if min(np.unique(summary.sketch[side]).size for side in (low, ~low)) < 3:
            raise InputError(
                f"The threshold {number(threshold * summary.unit)} leaves too few claims on one "
                "side. Give one inside the range of the claims."
            )
        hill = np.log(summary.sketch[~low] / threshold).mean()
        tail = [-np.log(hill)] if self.tail == "pareto" else [hill, np.log(hill * threshold)]
        weights = np.array([low.mean(), 1 - low.mean()])
        if smaller:
            entries = smaller[0].entries
            tail = entries["parameters"]
            weights = simplex(entries.get("weights", np.zeros(2)))
        sketch = np.sort(np.resize(summary.sketch[low], low.size))
        body = dataclasses.replace(summary, sketch=sketch)
        return [start | self._tail(weights, tail) for start in self.body.starts(body, smaller, rng)]

    def _tail(self, weights: Vector, entries: np.ndarray | list[float]) -> Start:
        blocks = {} if self._is_continuous else {"weights": simplex_block(np.asarray(weights), 2)}
        return blocks | {"parameters": free_block(entries, COMPONENTS[self.tail].bounds())}

    def start_at(self, law: Law, summary: DataSummary) -> Start:
        splice, body, tail = _halves(self, law, COMPONENTS[self.tail])
        entries = COMPONENTS[self.tail].entries_of(tail, summary.unit)
        return self.body.start_at(body, summary) | self._tail(splice.weights, entries)

    def builder(self, summary: DataSummary, for_fitters: bool) -> _SplicedBuilder:
        unit = summary.unit if for_fitters else 1.0
        threshold, median = (np.asarray(x / unit) for x in (self.breaks(summary)[0], summary.unit))
        return _SplicedBuilder(
            self.body.builder(summary, for_fitters),
            threshold,
            median,
            self.tail,
            self._is_continuous,
        )

    def parameter_count(self, point: Position) -> int:
        return self.body.parameter_count(point)
