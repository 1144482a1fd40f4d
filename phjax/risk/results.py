"""`Estimate`: a risk figure with its interval, which `full_output=True` returns."""

import warnings
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from phjax.present.wording import Record


@dataclass(frozen=True)
class Estimate:
    """A risk figure with its interval or error bounds: what `full_output=True` returns.

    A result's `estimate` returns one too, whose `lower` and `upper` are its interval's.

    Attributes:
        value: The value for a law; the median of the draws for a posterior.
        lower: For a posterior, the 2.5% quantile of the draws. For a law, the method's lower error
            bound, or None if it has none.
        upper: Likewise, the 97.5% quantile or the upper error bound.
        reasons: Why a value is infinite or certain, or a method is out of its range.
        draws: For a posterior, the value under each draw, of shape (chains, draws, ...).
    """

    value: np.ndarray
    lower: np.ndarray | None = None
    upper: np.ndarray | None = None
    reasons: tuple[str, ...] = ()
    draws: np.ndarray | None = None


def summarise(draws: ArrayLike, reasons: tuple[str, ...] = (), level: float = 0.95) -> Estimate:
    """The median and central interval of draws, of which some may be infinite."""
    draws = np.asarray(draws)
    pooled = draws.reshape(draws.shape[0] * draws.shape[1], *draws.shape[2:])
    levels = np.round([(1 - level) / 2, 0.5, (1 + level) / 2], 14)  # so that 0.95 gives just 0.025
    lower, median, upper = np.quantile(pooled, levels, 0, method="inverted_cdf")
    return Estimate(median, lower, upper, reasons, draws)


def estimate(
    value: ArrayLike, lower: ArrayLike | None = None, upper: ArrayLike | None = None
) -> Record:
    """A figure with its interval."""
    given = {"estimate": value, "lower": lower, "upper": upper}
    return {name: None if x is None else float(np.asarray(x)) for name, x in given.items()}


def listed(figures: Estimate) -> list[Record]:
    """Each entry of an array of figures, with its interval if it has one."""
    columns = (figures.value, figures.lower, figures.upper)
    return list(map(estimate, *(np.ravel(x) for x in columns if x is not None)))


def warn(reasons: Iterable[str]) -> None:
    """Raise as warnings the doubts that a bare array cannot carry."""
    for reason in reasons:
        warnings.warn(reason, stacklevel=4)
