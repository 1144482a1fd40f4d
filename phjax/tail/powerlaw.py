"""Clauset, Shalizi and Newman's search for where a power law begins, and their test."""

from dataclasses import dataclass

import numpy as np

from phjax._checks import check_resamples, checked_choice
from phjax._errors import InputError
from phjax.data.claims import ClaimsLike
from phjax.runtime.threads import in_parallel, progress
from phjax.tail.sample import descending

_LEAST_IN_A_TAIL = 5
# The most thresholds, spaced evenly in log rank.
_CANDIDATES = 3000
_DISCRETE_CANDIDATES = 60
_KS_POINTS = 3000  # in a longer tail, the KS distance is read at so many evenly spaced ranks
_AT_ONCE = 64  # thresholds
_EXPONENTS = 1.001, 25  # the range in which a discrete law's exponent is sought
_TABULATED = 1000  # whole numbers from xmin up, which are drawn exactly
_DISCRETE_MEDIAN = 100  # whole numbers with a smaller median get the discrete law by default


@dataclass(frozen=True)
class PowerLaw:
    """A Pareto law for the losses at or above `xmin`.

    Attributes:
        xmin: Where the power law begins, in the claims' unit.
        tail_index: The a in P(Y > y) ~ y^−a.
        exponent: The exponent of the density, which is the tail index plus 1.
        ks: The Kolmogorov–Smirnov distance between the law and the losses in the tail.
        exceedances: The number of losses in the tail.
        share: The part of the losses that are in the tail.
        p_value: The chance of so large a KS distance under a true power law; None if not tested.
        discrete: Whether it is a law of whole numbers.
    """

    xmin: float
    tail_index: float
    exponent: float
    ks: float
    exceedances: int
    share: float
    p_value: float | None
    discrete: bool = False


def _search(losses: np.ndarray, convention: str) -> tuple[int, float, float]:
    """The size, index and KS distance of the best tail, for losses in descending order."""
    logs = np.log(losses / losses[0])
    sizes = np.flatnonzero(np.diff(logs, append=-np.inf)) + 1
    sizes = sizes[(sizes >= _LEAST_IN_A_TAIL) & (logs[sizes - 1] < 0)]
    if sizes.size > _CANDIDATES:
        spaced = np.geomspace(1, sizes.size, _CANDIDATES).astype(int) - 1
        sizes = sizes[np.unique(spaced)]
    indices = 1 / (np.cumsum(logs)[sizes - 1] / sizes - logs[sizes - 1])
    distances = []
    larger = np.searchsorted(-logs, -logs)
    for first in range(0, sizes.size, _AT_ONCE):
        size = sizes[first : first + _AT_ONCE, None]
        index = indices[first : first + _AT_ONCE, None]
        ranks = np.arange(1, min(size.max(), _KS_POINTS) + 1)
        ranks = np.where(size > _KS_POINTS, ranks * size // _KS_POINTS, np.minimum(ranks, size))
        model = np.exp(-index * (logs[ranks - 1] - logs[size - 1]))
        counted = ranks if convention == "clauset" else larger[ranks - 1]
        distances.append(np.abs(model - counted / size).max(1))
    distance = np.concatenate(distances)
    best = distance.argmin()
    return int(sizes[best]), float(indices[best]), float(distance[best])


def _search_counts(counts: np.ndarray) -> tuple[int, float, float]:
    """As `_search`, for the law P(Y = k) = k^−(index + 1) / ζ(index + 1, xmin)."""
    from scipy.optimize import minimize_scalar
    from scipy.special import zeta

    sizes = np.flatnonzero(np.diff(counts, append=-np.inf)) + 1
    amounts = counts[sizes - 1]
    means = np.cumsum(np.log(counts))[sizes - 1] / sizes
    fits = []
    usable = np.flatnonzero((sizes >= _LEAST_IN_A_TAIL) & (amounts < counts[0]))[::-1]
    for i in usable[np.unique(np.geomspace(1, usable.size, _DISCRETE_CANDIDATES).astype(int)) - 1]:
        likeliest = minimize_scalar(
            lambda a, i=i: np.log(zeta(a, amounts[i])) + a * means[i], bounds=_EXPONENTS
        )
        exponent = float(likeliest.x)  # pyright: ignore[reportAttributeAccessIssue]
        model = zeta(exponent, np.add.outer([0, 1], amounts[: i + 1])) / zeta(exponent, amounts[i])
        counted = np.array([sizes[: i + 1], np.append(0, sizes[:i])]) / sizes[i]
        fits.append((int(sizes[i]), exponent - 1, float(np.abs(model - counted).max())))
    return min(fits, key=lambda one: one[2])


def _drawn_counts(xmin: float, index: float, levels: np.ndarray) -> np.ndarray:
    """The discrete law's values at these survival levels: from a table, then a continuous tail."""
    from scipy.special import zeta

    table = zeta(index + 1, xmin + np.arange(1, _TABULATED + 1)) / zeta(index + 1, xmin)
    beyond = np.exp(np.minimum(np.log(table[-1] / levels) / index, 300))
    far = np.round((xmin + (_TABULATED - 0.5)) * beyond)
    return np.where(levels > table[-1], xmin + np.searchsorted(-table, -levels), far)


def power_law(
    y: ClaimsLike,
    resamples: int = 0,
    seed: int = 0,
    *,
    convention: str = "clauset",
    discrete: bool | None = None,
) -> PowerLaw:
    """Find where a power law begins: the threshold whose Pareto tail is nearest the losses.

    This is Clauset, Shalizi and Newman's method, by Kolmogorov–Smirnov distance.

    Args:
        y: An array of losses, or `Claims` that are exact and have at most one truncation point.
        resamples: If not 0, test the law on so many samples that have the data's body and a true
            power tail. A p-value above 0.1 leaves the power law plausible.
        seed: Fixes those samples.
        convention: "clauset" measures the distance to the sample's P(Y ≥ y), and "sergidou" to its
            P(Y > y).
        discrete: Whether to fit a law of whole numbers. In Clauset's convention that is the default
            for whole numbers whose median is under 100.

    Returns:
        A `PowerLaw`.
    """
    losses = descending(y, "The power-law search", 10)
    check_resamples(resamples)
    convention = checked_choice("convention", convention, ("clauset", "sergidou"))
    is_whole = not (losses % 1).any()
    if discrete is None:
        discrete = bool(
            is_whole and convention == "clauset" and np.median(losses) < _DISCRETE_MEDIAN
        )
    elif discrete and not is_whole:
        raise InputError("The discrete power law needs whole numbers. Leave out `discrete`.")
    search = _search_counts if discrete else lambda sample: _search(sample, convention)
    size, index, distance = search(losses)
    n = losses.size
    xmin = float(losses[size - 1])

    def fits_no_better(i: int) -> bool:
        progress(f"Power-law bootstrap {i + 1} of {resamples}" if i % 20 == 0 else None)
        rng = np.random.default_rng([seed, i])
        count = rng.binomial(n, size / n)
        if discrete:
            tail = _drawn_counts(xmin, index, 1 - rng.random(count))
        else:
            tail = xmin * np.exp(np.minimum(rng.exponential(1 / index, count), 600))
        sample = np.append(tail, rng.choice(losses[size:], n - count) if count < n else [])
        return np.ptp(sample) == 0 or search(np.sort(sample)[::-1])[2] >= distance

    p_value = float(np.mean(in_parallel(fits_no_better, range(resamples)))) if resamples else None
    return PowerLaw(xmin, index, index + 1, distance, size, size / n, p_value, discrete)
