"""What a layer pays on one claim, read once from a law or from each of its draws."""

import functools
import math
from collections.abc import Callable
from dataclasses import dataclass

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from phjax.distributions.combinators.mixture import Mixture
from phjax.distributions.combinators.transformed import Above, Truncated
from phjax.distributions.core.base import Distribution
from phjax.distributions.core.checks import as_array
from phjax.numerics.tracing import PyTree, Values
from phjax.risk.frequency.counts import Counts
from phjax.risk.layer import Layer
from phjax.risk.measures.formulas import layer_moments, survival_and_atoms
from phjax.risk.sources import Source, each, in_rows, is_posterior
from phjax.risk.totals import lattice
from phjax.risk.totals.jumps import Jumps
from phjax.risk.totals.lattice import Integral
from phjax.runtime.programs import cached_jit

_PROBES = np.geomspace(1e-60, 1e60, 800)  # payments among which the typical one is sought
_PROBED_DRAWS = 4  # of a posterior, in that search
_ZOOMS = 3  # its rounds, each finer
_NARROW = 1e3  # a limit of so few typical payments needs few knots
_FARTHEST = 1e20  # typical payments, beyond which a tail is taken to be a pure power
_HEAVY_LEVEL = 0.99  # by default, claims above this quantile are the heavy ones
LightAndHeavy = tuple[Array, Distribution, Distribution]
Parts = tuple[Values, list[Integral]]  # the heavy claims' share, and the survival of each part


def knot_count(source: Source) -> int:
    """How finely a law is read: a posterior has many laws, so each gets fewer knots."""
    return lattice.COARSE if is_posterior(source) else lattice.FINE


def light_and_heavy(law: Distribution, threshold: float | None) -> LightAndHeavy:
    """The heavy claims' share, the light law and the heavy law, for the corrected approximations.

    With no threshold, they are the two components of a mixture or splice, the light one first;
    any other law is cut at its 99% quantile.
    """
    if threshold is None and isinstance(law, Mixture) and len(law.components) == 2:
        return law.weights[1], law.components[0], law.components[1]
    cut = law.quantile(_HEAVY_LEVEL) if threshold is None else as_array("threshold", threshold)
    return law.sf(cut), Truncated(law, None, cut), Above(law, cut, None)


@cached_jit
def _two_moments(law: Distribution, attachment: Array, limit: Array) -> Array:
    return layer_moments(law, attachment, limit, 2)


def _moments(law: Distribution, attachment: Array, limit: Array) -> Array:
    return _two_moments(law, jnp.asarray(attachment), jnp.asarray(limit))


@dataclass(frozen=True)
class _Reader:
    """The integral of a payment's survival on so many knots, whole or in two parts."""

    size: int
    is_split: bool
    threshold: float | None

    def __call__(self, law: Distribution, *ends: Array) -> tuple[Array | float, list[Integral]]:
        share, *laws = light_and_heavy(law, self.threshold) if self.is_split else (1.0, law)
        return share, [lattice.survival_integral(one, *ends, self.size) for one in laws]


@dataclass
class Severity:
    """What a layer pays on one claim, before its annual terms, under about so many `draws`.

    With `is_split`, light and heavy claims are read apart, as `light_and_heavy` parts them
    at the `threshold`.
    """

    source: Source
    layer: Layer
    draws: int | None
    is_split: bool = False
    threshold: float | None = None

    def __post_init__(self) -> None:
        self._ends = self.layer.attachment, self.layer.limit
        self._cached = functools.lru_cache(4)(self._integrals)

    def each(self, function: Callable[..., PyTree], *arguments: lattice.Scalar) -> PyTree:
        """A function of the law, with one leading axis for the draws."""
        return in_rows(self.source, function, *map(np.asarray, arguments), draws=self.draws)

    @functools.cached_property
    def _at_ends(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The survival at the layer's start and end, and the atoms, by chain and draw."""
        return each(self.source, survival_and_atoms, np.cumsum(self._ends), draws=self.draws)

    @property
    def shape(self) -> tuple[int, ...]:
        """The shape (chains, draws) of a posterior's draws; () for one law."""
        return self._at_ends[0].shape[:2] if is_posterior(self.source) else ()

    @property
    def count(self) -> int:
        return math.prod(self.shape)

    @functools.cached_property
    def _flat_ends(self) -> tuple[np.ndarray, ...]:
        return jax.tree.map(lambda x: x.reshape(self.count, x.shape[-1]), self._at_ends)

    @property
    def chance_of_any(self) -> np.ndarray:
        """The probability that a claim reaches the layer, under each draw."""
        return self._flat_ends[0][:, 0]

    @functools.cached_property
    def chance_of_limit(self) -> np.ndarray:
        """The probability that a claim takes the whole limit, under each draw."""
        survival, points, masses = self._flat_ends
        return survival[:, 1] + np.sum(masses * (points == self.layer._top), 1)

    def _moments_on_knots(self) -> np.ndarray:
        """A payment's first two moments, to about 1e-4. Exact ones for many draws take minutes."""
        knots, values, areas = self.whole
        widths = np.diff(knots)
        pieces = widths * (areas[:, 1:] + areas[:, :-1]) + widths**2 * np.diff(values) / 6
        moments = np.column_stack([areas[:, 0], pieces.sum(1)])
        if np.isfinite(self.layer.limit):
            return moments
        orders = np.array([1, 2])
        indices = self.each(Distribution.tail_index)[:, None]
        gaps = np.where(indices > orders, indices - orders, 1.0)
        beyond = orders * values[:, -1:] * knots[:, -1:] ** orders / gaps
        return np.where(indices > orders, moments + beyond, np.inf)

    def moments(self, exact: bool) -> Values:
        """A payment's first two moments, with a row for each draw."""
        return self.each(_moments, *self._ends) if exact else self._moments_on_knots()

    @property
    def tail_index(self) -> float:
        """The least tail index among the draws; inf if there is a limit."""
        return (
            float(self.each(Distribution.tail_index).min())
            if np.isinf(self.layer.limit)
            else np.inf
        )

    @functools.cached_property
    def typical(self) -> float:
        """The median of the payments above 0. Grids are laid by it, so it scales with the unit."""
        probes = _PROBES
        half = None
        for _ in range(_ZOOMS):
            amounts = self.layer.attachment + probes
            sf = in_rows(self.source, Distribution.sf, amounts, draws=_PROBED_DRAWS).mean(0)
            half = sf[0] / 2 if half is None else half
            i = np.argmax(sf <= half)
            probes = np.geomspace(probes[max(i - 1, 0)], probes[i], probes.size)
        return float(min(probes[-1], self.layer.limit) or 1.0)

    def survival(self, amounts: np.ndarray) -> np.ndarray:
        """P(payment > amount), for amounts under the limit."""
        return self.each(Distribution.sf, self.layer.attachment + amounts)

    def jumps(self, draw: int, counts: Counts) -> Jumps:
        """The payments that have a probability of their own."""
        (paid, beyond), points, masses = (x[draw] for x in self._flat_ends)
        attachment, limit = self._ends
        masses = np.append(np.where(points <= attachment + limit, masses, 0.0), beyond)
        amounts = np.append(np.minimum(points - attachment, limit), limit)
        kept = (amounts > 0) & (masses > 0)
        return Jumps(amounts[kept], masses[kept], max(paid - masses[kept].sum(), 0.0), counts)

    @property
    def whole(self) -> Integral:
        """Every draw's survival, up to the limit or very far out."""
        top = self.layer.limit if np.isfinite(self.layer.limit) else _FARTHEST * self.typical
        return self.parts(np.arange(self.count), top)[1][0]

    def _integrals(self, top: float, low: float, size: int) -> Parts:
        return self.each(_Reader(size, self.is_split, self.threshold), *self._ends, low, top)

    def parts(self, draws: int | np.ndarray, top: float) -> Parts:
        """The heavy claims' share and each part's survival, known at least up to `top`."""
        typical = self.typical
        limit = self.layer.limit
        if 0 < limit <= _NARROW * typical:
            reading = limit * (1 + 1e-9), 1e-3 * typical, knot_count(self.source) // 8
        else:
            # `top` is rounded up to a power of a million, so that few readings serve all calls.
            rounded = typical * 1e6 ** np.ceil(np.log10(max(top / typical, 1)) / 6 + 1e-3)
            reading = rounded, 1e-7 * typical, knot_count(self.source)
        share, integrals = self._cached(*reading)
        return share[draws], [one.rows(draws) for one in integrals]
