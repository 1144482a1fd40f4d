"""Clauset, Shalizi and Newman's search for where a power law begins, and their test."""

from dataclasses import dataclass

import numpy as np

from phjax._checks import check_resamples, checked_choice
from phjax._runtime import in_parallel, progress
from phjax.data.claims import ClaimsLike
from phjax.tail.sample import descending

_LEAST = 5  # points in a tail
_CANDIDATES, _PROBES = 3000, 3000  # past these, thresholds and KS points are evenly spaced ranks


@dataclass(frozen=True)
class PowerLaw:
    """A Pareto law for the losses at or above `xmin`.

    Attributes:
        exponent: That of the density, which is the tail index plus 1.
        share: The part of the losses that are in the tail.
        p_value: The chance of so large a KS distance under a true power law; None if not tested.
    """

    xmin: float
    tail_index: float
    exponent: float
    ks: float
    exceedances: int
    share: float
    p_value: float | None


def _search(losses: np.ndarray, convention: str) -> tuple[int, float, float]:
    """The size, index and KS distance of the best tail, for losses in descending order."""
    logs = np.log(losses / losses[0])
    sizes = np.flatnonzero(np.diff(logs, append=-np.inf)) + 1
    sizes = sizes[(sizes >= _LEAST) & (logs[sizes - 1] < 0)]
    if sizes.size > _CANDIDATES:
        spaced = np.geomspace(1, sizes.size, _CANDIDATES).astype(int) - 1
        sizes = sizes[np.unique(spaced)]
    indices = 1 / (np.cumsum(logs)[sizes - 1] / sizes - logs[sizes - 1])
    distances, larger = [], np.searchsorted(-logs, -logs)
    for first in range(0, sizes.size, 64):
        size, index = sizes[first : first + 64, None], indices[first : first + 64, None]
        ranks = np.arange(1, min(size.max(), _PROBES) + 1)
        ranks = np.where(size > _PROBES, ranks * size // _PROBES, np.minimum(ranks, size))
        model = np.exp(-index * (logs[ranks - 1] - logs[size - 1]))
        counted = ranks if convention == "clauset" else larger[ranks - 1]
        distances.append(np.abs(model - counted / size).max(1))
    distance = np.concatenate(distances)
    best = distance.argmin()
    return int(sizes[best]), float(indices[best]), float(distance[best])


def power_law(
    y: ClaimsLike, resamples: int = 0, seed: int = 0, *, convention: str = "clauset"
) -> PowerLaw:
    """The threshold whose Pareto tail is nearest the data in KS distance.

    With `resamples`, the search is repeated on that many samples that have the data's body and
    a true power tail. A p-value above 0.1 leaves the power law plausible.

    The distance is to the sample's P(Y ≥ y) in Clauset's convention, and to its P(Y > y) in
    "sergidou", that of the thesis.
    """
    losses = descending(y, "The power-law search", 10)
    check_resamples(resamples)
    convention = checked_choice("convention", convention, ("clauset", "sergidou"))
    size, index, distance = _search(losses, convention)
    n, xmin = losses.size, float(losses[size - 1])

    def as_far(i: int) -> bool:
        progress(f"Power-law bootstrap {i + 1} of {resamples}" if i % 20 == 0 else None)
        rng = np.random.default_rng([seed, i])
        count = rng.binomial(n, size / n)
        tail = xmin * np.exp(np.minimum(rng.exponential(1 / index, count), 600))
        sample = np.append(tail, rng.choice(losses[size:], n - count) if count < n else [])
        return np.ptp(sample) == 0 or _search(np.sort(sample)[::-1], convention)[2] >= distance

    p_value = float(np.mean(in_parallel(as_far, range(resamples)))) if resamples else None
    return PowerLaw(xmin, index, index + 1, distance, size, size / n, p_value)
