"""Four ways to the survival function of a year's total loss, on an even grid."""

import functools
import math
from typing import Any

import jax
import numpy as np

from phjax._errors import InputError
from phjax._runtime import progress
from phjax.distributions.base import Distribution
from phjax.distributions.compiled import quick_first
from phjax.risk import lattice
from phjax.risk.frequency import Counts
from phjax.risk.jumps import Jumps
from phjax.risk.lattice import Integral
from phjax.risk.sources import apply, is_posterior

MAX_SIMULATED = 2_000_000_000  # claims
_PROBES = np.geomspace(1e-60, 1e60, 800)
_NEVER = 70.0  # −log of a probability of no account


def check_work(claims: float) -> None:
    """Refuse a simulation of too many claims."""
    if claims > MAX_SIMULATED:
        raise InputError(f"That is over {MAX_SIMULATED:,} claims to simulate. Use fewer samples.")


def knot_count(source: Any) -> int:
    """How finely a law is read: a posterior has many laws, so each gets fewer knots."""
    return lattice.COARSE if is_posterior(source) else lattice.FINE


class Severity:
    """What a layer pays on one claim, under a law or under each of some draws."""

    def __init__(
        self, source: Any, layer: tuple[float, float], draws: int, split: Any = False
    ) -> None:
        self.source, self.layer, self.draws, self.split = source, layer, draws, split
        self.size = knot_count(source)
        self._cached = functools.cache(self._integrals)

    def each(self, function: Any) -> Any:
        """A function of the law, with one leading axis for the draws."""
        found = jax.tree.map(np.asarray, apply(self.source, function, self.draws))
        axes = 2 if is_posterior(self.source) else 0
        self.shape = jax.tree.leaves(found)[0].shape[:axes]
        return jax.tree.map(lambda x: x.reshape(math.prod(self.shape), *x.shape[axes:]), found)

    @functools.cached_property
    def _survey(self) -> Any:
        ends = self.layer[0] + np.append(_PROBES, [self.layer[1], 0.0])
        return self.each(lambda law: (law.sf(ends), *law._atoms()))

    @functools.cached_property
    def typical(self) -> float:
        """The size of a typical payment."""
        sf = self._survey[0][:, : _PROBES.size].mean(0)
        return float(min(_PROBES[np.argmax(sf <= sf[0] / 2)], self.layer[1]) or 1.0)

    def jumps(self, draw: int, counts: Counts) -> Jumps:
        """The payments that have a probability of their own."""
        (*_, beyond, paid), points, masses = (x[draw] for x in self._survey)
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
        bounds = (-counts._log_pgf(gaps).real - _NEVER) / theta
        return max(float(bounds.max()), 0.0), 2 * _NEVER / float(theta[bounds.argmax()])

    def _integrals(self, exponent: int) -> Any:
        top = self.typical * 1e4**exponent
        ends = *self.layer, min(self.typical * 1e-7, top * 1e-9), top

        def read(law: Distribution) -> Any:
            share, *laws = (
                (1.0, law) if self.split is False else lattice.light_and_heavy(law, self.split)
            )
            return share, [
                quick_first(lambda x: lattice.survival_integral(x, *ends, self.size), x)
                for x in laws
            ]

        return self.each(read)

    def parts(self, draw: int, top: float) -> tuple[float, list[Integral]]:
        """The heavy claims' share and each part's survival, known at least up to `top`."""
        share, integrals = self._cached(
            max(int(np.ceil(np.log10(top / self.typical) / 4 + 1e-3)), 0)
        )
        return float(share[draw]), [Integral(*(x[draw] for x in one)) for one in integrals]


def exact(
    severity: Severity, draw: int, counts: Counts, step: float, size: int, skipped: int = 0
) -> np.ndarray:
    """P(total > 0), and then P(total > (skipped + k + ½)·step) for k below `size`.

    The total must have no mass in the cells that are skipped.
    """
    _, (claim,) = severity.parts(draw, step * size)

    def combine(gap: Any) -> Any:
        shift = skipped * lattice.log_frequencies(3 * size) if skipped else 0.0
        return -np.expm1(counts._log_pgf(gap) - shift)

    return np.append(
        -np.expm1(counts._log_pgf(claim.values[0])).real,
        lattice.compound_tail(combine, [claim.averages(step, size)], 3),
    )


def asymptotic(severity: Severity, draw: int, counts: Counts, step: float, size: int) -> np.ndarray:
    """The total is taken to be its one largest claim: E N × P(Y > x)."""
    _, (claim,) = severity.parts(draw, step * size)
    return counts.mean * np.append(claim.values[0], claim.averages(step, size))


def discard(severity: Severity, draw: int, counts: Counts, step: float, size: int) -> np.ndarray:
    """The light claims, and one heavy claim in the years that have any."""
    share, parts = severity.parts(draw, step * size)
    chance = -np.expm1(-counts.mean * share)

    def combine(light: Any, heavy: Any) -> Any:
        rest = -np.expm1(-counts.mean * (1 - share) * light)
        return rest + (1 - rest) * chance * heavy

    tail = lattice.compound_tail(combine, [part.averages(step, size) for part in parts], 3)
    return np.append(combine(*(part.values[0] for part in parts)), tail)


def simulated(
    severity: Severity, draw: int, counts: Counts, years: int, rng: np.random.Generator, top: float
) -> np.ndarray:
    """Sorted totals of so many years. A claim above `top` counts as `top`."""
    check_work(years * counts.mean)
    _, (claim,) = severity.parts(draw, top)
    batch, totals = int(max(2e6 // max(counts.mean, 1), 1)), []
    for done in range(0, years, batch):
        progress("Simulating years")
        numbers = counts._sample(rng, min(batch, years - done))
        amounts = lattice.inverse_survival(claim, 1 - rng.random(numbers.sum()))
        totals.append(
            np.bincount(np.repeat(np.arange(numbers.size), numbers), amounts, numbers.size)
        )
    return np.sort(np.concatenate(totals))
