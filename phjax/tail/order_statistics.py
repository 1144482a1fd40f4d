"""Hill's estimator, rank-size regression and the mean excess, over every threshold."""

from dataclasses import dataclass

import numpy as np

from phjax._errors import InputError
from phjax.data.claims import ClaimsLike, as_claims
from phjax.tail.sample import descending

_Z = 1.959963984540054  # intervals are 95%


@dataclass(frozen=True)
class Path:
    """Estimates of the tail index from the k largest losses, for many k.

    Attributes:
        exceedances: Each k.
        thresholds: The threshold for each k, in the claims' unit.
        tail_index: The estimate for each k.
    """

    exceedances: np.ndarray
    thresholds: np.ndarray
    tail_index: np.ndarray

    def at(self, exceedances: float) -> int:
        """The position in the arrays of the estimate whose k is nearest to `exceedances`."""
        return int(np.abs(self.exceedances - exceedances).argmin())


@dataclass(frozen=True)
class BoundedPath(Path):
    """A `Path` with 95% intervals, which hold if the tail is exactly Pareto.

    Attributes:
        lower: The lower end of each interval.
        upper: The upper end of each interval.
    """

    lower: np.ndarray
    upper: np.ndarray


def hill(y: ClaimsLike) -> BoundedPath:
    """Hill's estimate of the tail index: the likeliest Pareto law above each of the losses.

    It allows for right censoring and for truncation from below. Where the top losses are all
    equal the index is inf.

    Args:
        y: `Claims`, or an array of losses.

    Returns:
        A `BoundedPath`, with an estimate and a 95% interval for each number of exceedances.
    """
    from scipy.special import gammaincinv

    claims = as_claims(y)._one_row_each()
    if claims.upper is not None or claims.truncated_above is not None:
        raise InputError("Hill's estimator takes no intervals or upper truncation. Use phjax.fit.")
    order = np.argsort(-claims.losses)[: np.count_nonzero(claims.losses)]
    logs = np.log(claims.losses[order])
    if logs.size < 3 or logs[0] == logs[-1]:
        raise InputError("Hill's estimator needs 3 or more positive losses, not all equal.")
    k = np.arange(1, logs.size)
    exposure = np.cumsum(k * -np.diff(logs))
    if claims.truncated_below is not None:  # a claim is not at risk below its own deductible
        entries = np.sort(np.log(claims.truncated_below[claims.truncated_below > 0]))[::-1]
        above = np.searchsorted(-entries, -logs[1:])
        exposure -= np.append(0.0, np.cumsum(entries))[above] - above * logs[1:]
    events = np.cumsum(~claims.censored[order])[:-1]
    with np.errstate(divide="ignore"):
        scale = 1 / np.where(exposure > 1e-12, exposure, 0.0)
    counts = np.maximum(events, 1)
    lower, index, upper = (
        x * scale for x in (gammaincinv(counts, 0.025), counts, gammaincinv(counts, 0.975))
    )
    return BoundedPath(*(x[events > 0] for x in (k, np.exp(logs[1:]), index, lower, upper)))


def rank_size(y: ClaimsLike, shift: float = 0.5) -> BoundedPath:
    """Estimate the tail index as minus the slope of log(rank − shift) on log loss.

    Args:
        y: An array of losses, or `Claims` that are exact and have at most one truncation point.
        shift: What is taken from each rank, from 0 to below 1. Gabaix and Ibragimov's 0.5 reduces
            the bias.

    Returns:
        A `BoundedPath` over the number of largest losses used, with their 95% intervals.
    """
    if not 0 <= shift < 1:
        raise InputError(
            f"shift = {shift} is not allowed. Give 0.5, or a number from 0 to below 1."
        )
    losses = descending(y, "Rank-size regression")
    k = np.arange(1, losses.size + 1)
    x = np.log(losses / losses[0])
    rank = np.log(k - shift)
    sum_x = np.cumsum(x)
    sum_rank = np.cumsum(rank)
    spread = np.cumsum(x * x) - sum_x**2 / k
    usable = (k >= 3) & (spread > 1e-14)
    index = (sum_x * sum_rank / k - np.cumsum(x * rank))[usable] / spread[usable]
    error = _Z * index * np.sqrt(2 / k[usable])
    return BoundedPath(
        k[usable], losses[usable], index, np.maximum(index - error, 0), index + error
    )


@dataclass(frozen=True)
class MeanExcess:
    """The mean of Y − u over the losses above u, at each distinct loss u but the largest.

    Attributes:
        exceedances: The number of losses above each threshold.
        thresholds: Each u, in the claims' unit.
        mean_excess: The mean excess over each, in the claims' unit.
    """

    exceedances: np.ndarray
    thresholds: np.ndarray
    mean_excess: np.ndarray


def mean_excess(y: ClaimsLike) -> MeanExcess:
    """The sample's mean excess over each threshold. A rising line means a power tail.

    Args:
        y: An array of losses, or `Claims` that are exact and have at most one truncation point.

    Returns:
        A `MeanExcess`, with the arrays `thresholds` and `mean_excess`.
    """
    losses = descending(y, "The mean excess")
    k = np.flatnonzero(np.diff(losses)) + 1
    return MeanExcess(k, losses[k], np.cumsum(losses)[k - 1] / k - losses[k])
