"""The years in which every payment is an amount with a mass of its own, such as a full limit.

Only these make a total's survival function jump. A grid would smear the jumps, so they are counted
apart.
"""

import math
from fractions import Fraction
from typing import NamedTuple

import numpy as np

from phjax.risk.frequency.counts import Counts
from phjax.risk.totals.lattice import PADDING, compound_tail

_EXACT_CELLS = 1 << 20  # the most cells of a grid that has every amount as a point
_ROUNDED_CELLS = 1 << 16  # the cells of the grid to which amounts are rounded otherwise
_MOST_AMOUNTS = 1000  # among so many, no common step is sought


def common_step(amounts: np.ndarray) -> float:
    """The largest step that divides all the amounts; 0 if there is none, or it is too fine."""
    if not 0 < amounts.size < _MOST_AMOUNTS:
        return 0.0
    ratios = amounts / amounts.min()
    fractions = [Fraction(ratio).limit_denominator(_EXACT_CELLS) for ratio in ratios]
    parts = math.lcm(*(fraction.denominator for fraction in fractions))
    if parts > _EXACT_CELLS or not np.allclose(np.array(fractions, float), ratios, 1e-14, 0):
        return 0.0
    return float(amounts.min() / parts)


class Jumps(NamedTuple):
    """A claim's positive payments that have mass, and the chance `smooth` of any other."""

    amounts: np.ndarray
    masses: np.ndarray
    smooth: float | np.ndarray
    counts: Counts

    def _gap(self, gap: np.ndarray) -> np.ndarray:
        """From one claim's 1 − pgf to the total's, counting only years with no smooth payment."""
        log_pgf = self.counts._log_pgf
        return np.exp(log_pgf(self.smooth)) - np.exp(log_pgf(self.smooth + gap))

    @property
    def mass(self) -> float:
        """The chance of a year with some payments, all of them among `amounts`."""
        return float(np.real(self._gap(self.masses.sum())))

    def tail(self, places: np.ndarray, size: int) -> np.ndarray:
        """P(such a year, total > k), with each amount shared between the cells beside its place."""
        claim = sum(
            (
                mass * np.clip(place - np.arange(size), 0, 1)
                for place, mass in zip(places, self.masses, strict=True)
            ),
            np.zeros(size),
        )
        return np.asarray(compound_tail(self._gap, [claim], PADDING))

    def above(self, x: float) -> tuple[float, float]:
        """P(such a year, total > x), and its error. Amounts off the grid are rounded both ways."""
        x *= 1 + 1e-14
        if not (within := self.amounts[self.amounts <= x]).size:
            return self.mass, 0.0
        if x > _EXACT_CELLS * (step := common_step(within)):
            step = within.max() / np.ceil(_ROUNDED_CELLS * within.max() / x)
            step = max(step, x / _EXACT_CELLS)
        places = self.amounts / step
        last = int(x / step)
        roundings = np.floor(places * (1 + 1e-13)), np.ceil(places * (1 - 1e-13))
        # The two roundings are the same if every amount is on the grid.
        distinct = np.unique(np.where(self.amounts > x, last + 1, roundings), axis=0)
        tails = [self.tail(rounded, 2 << last.bit_length())[last] for rounded in distinct]
        return (tails[0] + tails[-1]) / 2, abs(tails[-1] - tails[0]) / 2
