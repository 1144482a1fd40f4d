"""What a layer pays on one claim, read once from a law or from each of its draws."""

import functools
import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from phjax._programs import Program
from phjax.distributions.base import Distribution
from phjax.risk import lattice
from phjax.risk.counts import Counts, DrawnCounts
from phjax.risk.jumps import Jumps
from phjax.risk.lattice import Integral, Values, namespace
from phjax.risk.layers import layer_moments
from phjax.risk.sources import Source, each, in_rows, is_posterior

_PROBES = np.geomspace(1e-60, 1e60, 800)  # payments among which the typical one is sought
_PROBED_DRAWS = 4  # of a posterior, in that search
_NEGLIGIBLE_DEPTH = 70.0  # −log of a probability that is taken as 0
_NARROW = 1e3  # a limit of so few typical payments needs few knots
_FARTHEST = 1e20  # typical payments, beyond which a tail is taken to be a pure power
Parts = tuple[Any, list[Integral]]  # the heavy claims' share, and the survival of each part


def knot_count(source: Source) -> int:
    """How finely a law is read: a posterior has many laws, so each gets fewer knots."""
    return lattice.COARSE if is_posterior(source) else lattice.FINE


def survival_at(law: Distribution, amounts: Array) -> Array:
    return law.sf(amounts)


def _survival_and_atoms(law: Distribution, amounts: Array) -> tuple[Array, Array, Array]:
    return law.sf(amounts), *law._atoms()


@Program
def _two_moments(law: Distribution, attachment: Array, limit: Array) -> Array:
    return layer_moments(law, attachment, limit, 2)


def _moments(law: Distribution, attachment: Array, limit: Array) -> Array:
    return _two_moments(law, jnp.asarray(attachment), jnp.asarray(limit))


@dataclass(frozen=True)
class _Reader:
    """The survival's integral on so many knots; with a `split`, of the light and heavy claims."""

    size: int
    split: Any

    def __call__(self, law: Distribution, *ends: Array) -> Parts:
        is_whole = self.split is False
        share, *laws = (1.0, law) if is_whole else lattice.light_and_heavy(law, self.split)
        return share, [lattice.survival_integral(one, *ends, self.size) for one in laws]


class Severity:
    """The payments of `layer`, which is (attachment, limit), under about so many `draws`.

    `split` is False to keep the claims whole, or else the threshold for `light_and_heavy`.
    """

    def __init__(
        self, source: Source, layer: tuple[float, float], draws: int | None, split: Any = False
    ) -> None:
        self.source, self.layer, self.draws, self.split = source, layer, draws, split
        self._cached = functools.lru_cache(4)(self._integrals)

    def each(self, function: Callable[..., Any], *arguments: Any) -> Any:
        """A function of the law, with one leading axis for the draws."""
        return in_rows(self.source, function, *map(np.asarray, arguments), draws=self.draws)

    @functools.cached_property
    def _ends(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The survival at the layer's start and end, and the atoms, by chain and draw."""
        return each(self.source, _survival_and_atoms, np.cumsum(self.layer), draws=self.draws)

    @property
    def shape(self) -> tuple[int, ...]:
        """The shape (chains, draws) of a posterior's draws; () for one law."""
        return self._ends[0].shape[:2] if is_posterior(self.source) else ()

    @property
    def count(self) -> int:
        return math.prod(self.shape)

    @functools.cached_property
    def _flat_ends(self) -> tuple[np.ndarray, ...]:
        return jax.tree.map(lambda x: x.reshape(self.count, x.shape[-1]), self._ends)

    @property
    def chance_of_any(self) -> np.ndarray:
        """The probability that a claim reaches the layer, under each draw."""
        return self._flat_ends[0][:, 0]

    @functools.cached_property
    def chance_of_limit(self) -> np.ndarray:
        """The probability that a claim takes the whole limit, under each draw."""
        survival, points, masses = self._flat_ends
        return survival[:, 1] + np.sum(masses * (points == sum(self.layer)), 1)

    def _moments_on_knots(self) -> np.ndarray:
        """A payment's first two moments, to about 1e-4. Exact ones for many draws take minutes."""
        knots, values, areas = self.whole
        widths = np.diff(knots)
        pieces = widths * (areas[:, 1:] + areas[:, :-1]) + widths**2 * np.diff(values) / 6
        moments = np.column_stack([areas[:, 0], pieces.sum(1)])
        if np.isfinite(self.layer[1]):
            return moments
        orders, indices = np.array([1, 2]), self.each(Distribution.tail_index)[:, None]
        gaps = np.where(indices > orders, indices - orders, 1.0)
        beyond = orders * values[:, -1:] * knots[:, -1:] ** orders / gaps
        return np.where(indices > orders, moments + beyond, np.inf)

    def of_total(self, counts: Counts | DrawnCounts, exact: bool) -> tuple[Values, Values]:
        """Each draw's mean and variance of the sum of a year's payments."""
        moments = self.each(_moments, *self.layer) if exact else self._moments_on_knots()
        first, second = moments.T[..., None]
        by_draw, xp = counts._at(np.arange(len(first))), namespace(first)
        square = xp.where(xp.isinf(second), 0.0, first) ** 2
        variance = by_draw.mean * xp.maximum(second - square, 0.0) + by_draw.variance * square
        return (by_draw.mean * first)[:, 0], variance[:, 0]

    @property
    def tail_index(self) -> float:
        """The least tail index among the draws; inf if there is a limit."""
        return (
            float(self.each(Distribution.tail_index).min()) if np.isinf(self.layer[1]) else np.inf
        )

    @functools.cached_property
    def typical(self) -> float:
        """About the median of the payments above 0."""
        sf = in_rows(self.source, survival_at, self.layer[0] + _PROBES, draws=_PROBED_DRAWS).mean(0)
        return float(min(_PROBES[np.argmax(sf <= sf[0] / 2)], self.layer[1]) or 1.0)

    def survival(self, amounts: np.ndarray) -> np.ndarray:
        """P(payment > amount), for amounts under the limit."""
        return self.each(survival_at, self.layer[0] + amounts)

    def jumps(self, draw: int, counts: Counts) -> Jumps:
        """The payments that have a probability of their own."""
        (paid, beyond), points, masses = (x[draw] for x in self._flat_ends)
        attachment, limit = self.layer
        masses = np.append(np.where(points <= attachment + limit, masses, 0.0), beyond)
        amounts = np.append(np.minimum(points - attachment, limit), limit)
        kept = (amounts > 0) & (masses > 0)
        return Jumps(amounts[kept], masses[kept], max(paid - masses[kept].sum(), 0.0), counts)

    def floor(self, draw: int, counts: Counts) -> tuple[float, float]:
        """An amount that the total all but surely passes, and how far below the usual total it is.

        By Chernoff's bound, P(total < a) ≤ exp(θa)·E exp(−θ·total) for any θ > 0.
        """
        (claim,) = self.parts(draw, self.typical * counts.mean)[1]
        theta = np.geomspace(1e-3, 1e3, 60) / (self.typical * counts.mean**0.5)
        gaps = theta * (np.exp(-np.outer(theta, claim.knots[1:])) @ -np.diff(claim.areas))
        bounds = (-counts._log_pgf(gaps).real - _NEGLIGIBLE_DEPTH) / theta
        return max(float(bounds.max()), 0.0), 2 * _NEGLIGIBLE_DEPTH / float(theta[bounds.argmax()])

    @property
    def whole(self) -> Integral:
        """Every draw's survival, up to the limit or very far out."""
        top = self.layer[1] if np.isfinite(self.layer[1]) else _FARTHEST * self.typical
        return self.parts(np.arange(self.count), top)[1][0]

    def _integrals(self, top: float, low: float, size: int) -> Parts:
        return self.each(_Reader(size, self.split), *self.layer, low, top)

    def parts(self, draws: int | np.ndarray, top: float) -> Parts:
        """The heavy claims' share and each part's survival, known at least up to `top`."""
        typical, limit = self.typical, self.layer[1]
        if 0 < limit <= _NARROW * typical:
            reading = limit * (1 + 1e-9), 1e-3 * typical, knot_count(self.source) // 8
        else:
            # `top` is rounded up to a power of a million, so that few readings serve all calls.
            rounded = typical * 1e6 ** max(np.ceil(np.log10(top / typical) / 6 + 1e-3), 1)
            reading = rounded, 1e-7 * typical, knot_count(self.source)
        share, integrals = self._cached(*reading)
        return share[draws], [Integral(*(x[draws] for x in one)) for one in integrals]
