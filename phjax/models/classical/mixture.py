"""Models of finite mixtures of classical laws, and of those laws alone."""

from collections.abc import Collection, Iterator, Sequence
from typing import cast

import equinox as eqx
import jax
import numpy as np
from jax import Array

from phjax._checks import checked_choice, checked_size
from phjax._errors import InputError
from phjax._notice import Notice
from phjax._text import plural
from phjax.data.base import Data
from phjax.data.claims import Claims
from phjax.data.summary import DataSummary, positive_start
from phjax.distributions.classical.laws import MAX_SHAPE
from phjax.distributions.combinators.mixture import Mixture
from phjax.distributions.core.base import Distribution, checked_law
from phjax.distributions.core.law import Law
from phjax.distributions.core.ranges import assemble
from phjax.models.classical.components import COMPONENTS, log_moments
from phjax.models.core.abstract import Priors, Start
from phjax.models.core.conditioning import from_start, unconditioned
from phjax.models.core.gates import expected_choices
from phjax.models.core.priors import Link, Site
from phjax.models.core.space import (
    ALMOST_ZERO,
    Entries,
    LawBuilder,
    Position,
    Vector,
    free_block,
    simplex,
    simplex_block,
)
from phjax.models.regression.model import ElementaryModel
from phjax.numerics.control import while_loop
from phjax.numerics.logspace import TINY
from phjax.numerics.order import quantiles
from phjax.numerics.tracing import Leaf, is_traced, namespace

_SIZES = (3, 5, 10)  # programs are compiled for these numbers of components
# A component needs this share, kept in this range.
_SCARCE_SHARE = 0.01
_SCARCE_CLAIMS = (5, 30)
_SETTLED = 1e-4  # the move of a k-means centre, in logs, that counts as none


def _least_width(summary: DataSummary) -> float:
    """The deviation of its logs under which a component has collapsed onto a few amounts."""
    return 0.025 * log_moments(summary.sketch)[1]


class MixtureBuilder(LawBuilder):
    """The E-step is exact, and so is the M-step for the weights. The rest take a gradient step."""

    start: Vector | None
    median: Vector
    family: str = eqx.field(static=True)
    count: int | None = eqx.field(static=True)  # None keeps the spare components

    @property
    def builds_on_host(self) -> bool:
        return True

    def law(self, entries: Entries) -> Distribution:
        """Each component is conditioned on its own, so the weights are those of seen claims."""
        part = COMPONENTS[self.family]
        weights = simplex(entries["weights"][..., : self.count])
        weights = entries.get("chosen", weights)
        start = 0.0 if self.start is None else self.start
        laws = [
            part.law(entries["parameters"][..., i, :], start, self.median)
            for i in range(weights.shape[-1])
        ]
        laws = tuple(law if part.anchor else from_start(law, self.start) for law in laws)
        return laws[0] if len(laws) == 1 else assemble(Mixture, weights=weights, components=laws)

    def widths(self, entries: Entries) -> Vector:
        return COMPONENTS[self.family].width(entries["parameters"])

    def exposures(self, entries: Entries, gradient: Entries, n: Array) -> Entries:
        shares = jax.nn.softmax(entries["weights"])
        counts = expected_choices(shares, gradient["weights"], gradient, n)
        return {"weights": counts, "parameters": 4 * (counts + gradient["weights"])[:, None] + 1}


class MixtureModel(ElementaryModel):
    """A mixture of classical laws to fit. One component is the law alone.

    Covariates act on the weights of the components, or on the scale of a law alone. For other
    effects, wrap it in a `Regression`.

    Args:
        family: burr, inverse-burr, gamma, inverse-gaussian, lognormal, weibull, inverse-weibull,
            pareto, gpd or gev. Pareto and GPD begin at the truncation point.
        components: The number of laws that are mixed, up to 10.
        priors: NumPyro distributions that replace the default priors, by name.
    """

    has_em = True
    components: int
    family: str

    def __init__(self, family: str, components: int = 2, *, priors: Priors | None = None) -> None:
        self.family = checked_choice("family", family, COMPONENTS)
        self.components = checked_size("components", components, _SIZES[-1])
        self.priors = dict(priors or {})
        self._part = COMPONENTS[self.family]
        self.has_power_tail = self.family not in (
            "gamma",
            "inverse-gaussian",
            "lognormal",
            "weibull",
        )
        if self.family == "gev" and self.components > 1:
            raise InputError("GEV laws are fitted alone. Give components=1, or Model('gev').")
        self.effects = ("weights",) * (self.components > 1) + self._part.effects

    def conflict(self, effects: Collection[str]) -> str | None:
        if "scale" in effects and "scale" not in self.effects:
            return "a Pareto law's scale is the start of its support. Use 'gpd', or 'tail_index'"
        twins = [{"tail_index", self._part.kind._index_parameter}]  # pyright: ignore[reportAttributeAccessIssue]
        twins += [{"scale", "mu"}] * (self.family == "lognormal")
        twins += [{"scale", "mu", "shape"}] * (self.family == "inverse-gaussian")
        same = next((sorted(names) for names in twins if names <= set(effects)), None)
        return f"in this family {' and '.join(same)} cannot be told apart" if same else None

    def broadcasts(self, effects: Collection[str]) -> bool:
        return True

    def ground_up(self, summary: DataSummary, effects: Collection[str]) -> DataSummary:
        """A Pareto law begins at its start. Conditioning only adds a constant to a gate's odds."""
        is_same = self.family == "pareto" or "weights" in effects
        return summary if is_same else super().ground_up(summary, effects)

    @property
    def name(self) -> str:
        if self.components == 1:
            return self._part.title
        return f"{self._part.title} mixture, {plural(self.components, 'component')}"

    @property
    def traces(self) -> bool:
        return True

    def arguments(self) -> dict[str, object]:
        return {"family": self.family, "components": self.components, "priors": self.priors}

    def nested(self) -> "MixtureModel | None":
        return self.replace(components=self.components - 1) if self.components > 1 else None

    def support_start(self, claims: Data) -> float:
        start = super().support_start(claims)
        return (
            positive_start(cast(Claims, claims), start, "Pareto")
            if self.family == "pareto"
            else start
        )

    def builder(self, summary: DataSummary, for_fitters: bool) -> MixtureBuilder:
        unit, count = (summary.unit, None) if for_fitters else (1.0, self.components)
        xp = namespace(summary.unit, summary.start)
        has_start = is_traced(summary.start) or summary.start > 0
        start = xp.asarray(summary.start / unit) if has_start else None
        return MixtureBuilder(start, xp.asarray(summary.unit / unit), self.family, count)

    def _start(self, weights: np.ndarray, rows: np.ndarray) -> Start:
        k = self.components
        size = 1 if self.family == "gev" else next(size for size in _SIZES if size >= k)
        # Spare components have no weight, and fixed values under which no claim is impossible.
        spare = np.tile(self._part.guess(0.0, 2.0), (size - k, 1))
        rows = namespace(rows).vstack([rows, spare])
        real = (np.arange(size) < k)[:, None]
        return {
            "weights": simplex_block(weights / weights.sum(), size),
            "parameters": free_block(rows, self._part.bounds(), real),
        }

    def starts(
        self, summary: DataSummary, smaller: Sequence[Position], rng: np.random.Generator
    ) -> list[Start]:
        sketch = summary.sketch
        xp = namespace(sketch)
        guesses = []
        for point in smaller:
            weights, rows = self._fitted(point.entries, self.components - 1)
            guesses += self._grown(weights, rows, sketch, rng)
        for groups in _partitions(sketch, self.components, rng):
            members = groups == np.arange(self.components)[:, None]
            sizes = members.sum(1, float)
            if is_traced(sizes) or sizes.min() > 1:
                rows = [self._part.guess(*log_moments(sketch, one)) for one in members]
                guesses.append((sizes, xp.array(rows)))
        if "shape1" in self._part.parameters:  # a steep onset with the same tail
            guesses += [(w, rows + np.array([-1.5, 1.5, -0.5])) for w, rows in guesses[-4:]]
        return [self._start(weights, rows) for weights, rows in guesses]

    def _fitted(self, entries: Entries, k: int) -> tuple[np.ndarray, np.ndarray]:
        return simplex(entries["weights"][..., :k]), entries["parameters"][..., :k, :]

    def _grown(
        self, weights: np.ndarray, rows: np.ndarray, sketch: np.ndarray, rng: np.random.Generator
    ) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        """Starts with one more component: a copy, each one split, or one for extreme claims."""
        xp = namespace(weights, sketch)
        for i, noise in [(weights.argmax(), 0.0), *((i, 0.3) for i in range(weights.size))]:
            halved = xp.append(weights / (1 + (np.arange(weights.size) == i)), weights[i] / 2)
            yield halved, xp.vstack([rows, rows[i] + noise * rng.normal(size=rows[i].size)])
        for amounts in (sketch[-100:], sketch[:100], sketch[:600]):
            row = xp.array(self._part.guess(*log_moments(amounts)))
            yield xp.append(weights, amounts.size / sketch.size / 2), xp.vstack([rows, row])

    def grown_choices(self, entries: Entries) -> Iterator[tuple[Start, np.ndarray]]:
        k = self.components - 1
        weights, rows = self._fitted(entries, k)
        for i, change in [(0, 0.0), *((i, x) for i in range(k) for x in (-0.3, 0.3))]:
            halved = np.append(weights, weights[i] / 2) * np.where(np.arange(k + 1) == i, 0.5, 1)
            yield self._start(halved, np.vstack([rows, rows[i] + change])), np.append(range(k), i)

    def sites(self, point: Position, summary: DataSummary, link: Link) -> list[Site]:
        return self._part.sites(point, summary.unit, link)

    def least_width(self, point: Position, summary: DataSummary) -> float | None:
        """On tied amounts a component's likelihood has no bound, and chains would fall into it."""
        if self.family == "gev":
            return None
        fitted = float(np.min(self._part.width(point.entries["parameters"])))
        return min(_least_width(summary), fitted / 2) if self.components > 1 else TINY

    def start_at(self, law: Law, summary: DataSummary) -> Start:
        law = checked_law("The law to start from", law)
        weights, parts = (law.weights, law.components) if isinstance(law, Mixture) else ([1], [law])
        if [type(unconditioned(part)) for part in parts] != [self._part.kind] * self.components:
            raise self.refusal("its components differ")
        seen = [
            1.0 if part.support()[0] >= summary.start else part.sf(summary.start) for part in parts
        ]
        rows = [self._part.entries_of(unconditioned(part), summary.unit) for part in parts]
        shares = np.maximum(np.multiply(weights, np.array(seen)), ALMOST_ZERO)
        return self._start(shares, np.array(rows))

    def is_degenerate(self, entries: Entries, summary: DataSummary) -> Leaf:
        """A component with hardly any claims, or one that has collapsed onto a few amounts."""
        weights, rows = self._fitted(entries, self.components)
        least = namespace(summary.n).clip(_SCARCE_SHARE * summary.n, *_SCARCE_CLAIMS)
        scarce = weights * summary.n < least
        narrow = self._part.width(rows) < _least_width(summary)
        edge = "shape1" in self._part.parameters and rows[..., 1] > np.log(MAX_SHAPE) - 0.01
        return self.components > 1 and (scarce | narrow | edge).any(-1)

    def remarks(self, entries: Entries, summary: DataSummary) -> list[Notice]:
        if not self.is_degenerate(entries, summary):
            return []
        text = "A component is degenerate: it holds a few claims only. Try fewer components."
        return [Notice("degenerate-component", text)]


def _partitions(sketch: np.ndarray, k: int, rng: np.random.Generator) -> Iterator[np.ndarray]:
    """The three starts of Miljkovic and Grün: by distance to random centres, k-means, random."""
    xp = namespace(sketch)
    x = xp.log(sketch)

    def nearest(centres: np.ndarray) -> np.ndarray:
        return abs(x - centres[:, None]).argmin(0)

    def recentred(pair: tuple[np.ndarray, np.ndarray]) -> tuple[np.ndarray, np.ndarray]:
        members = nearest(pair[0]) == np.arange(k)[:, None]
        sizes = members.sum(1)
        return xp.where(sizes > 0, members @ x / sizes.clip(1), pair[0]), pair[0]

    if k > 1:
        for _ in range(4):
            yield nearest(x[rng.choice(x.size, k)])
        spread = quantiles(x, (np.arange(k) + 0.5) / k)
        pair = spread, spread + 1
        pair = while_loop(lambda pair: abs(pair[0] - pair[1]).max() > _SETTLED, recentred, pair)
        yield nearest(pair[0])
    for _ in range(min(k, 2)):
        yield rng.integers(k, size=x.size)
