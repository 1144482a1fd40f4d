"""Simulated years, cut into the bands of some layers.

A year can cost the same however many claims it has. Then its largest are drawn one by one, and a
few of the rest stand for them all, scaled to the right mean and variance.
"""

import functools
import itertools
import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from phjax.distributions.core.base import Distribution
from phjax.numerics.logspace import TINY
from phjax.risk.frequency.counts import Counts
from phjax.risk.layer import Layer
from phjax.risk.totals.sampling import DEPTHS, Quantiles
from phjax.risk.totals.severity import Severity
from phjax.risk.totals.tabulating import simulated_law
from phjax.runtime.threads import progress

YEARS = 200_000
_LARGE_CLAIMS = 24  # by default, about so many of a year's largest claims are drawn one by one
_SMALL_CLAIMS = 8  # at most so many are drawn to stand for the rest
_RAREST = 1e-10  # the least rarity of a simulated year; see `Simulator.totals`
_CLAIMS_AT_ONCE = 100_000


class Laws(NamedTuple):
    """The laws of a year's claims in all, of what the layers pay, and of the rest."""

    gross: Distribution
    ceded: Distribution
    net: Distribution


class Simulator:
    """Years of a severity's payments, with a total for each band between the layers' ends.

    About `one_by_one` of a year's claims are drawn singly. With inf all are, which is exact.
    """

    def __init__(
        self, severity: Severity, layers: Sequence[Layer], one_by_one: float = _LARGE_CLAIMS
    ) -> None:
        self.severity = severity
        self.layers = layers
        self._one_by_one = one_by_one
        ends = np.reshape([(one.attachment, one._top) for one in layers], (-1, 2))
        self._edges = np.unique(np.append(ends, [0.0, np.inf]))
        self._inside = (self._edges[:-1] >= ends[:, :1]) & (self._edges[1:] <= ends[:, 1:])

    @functools.cached_property
    def _quantiles(self) -> Quantiles:
        return Quantiles(self.severity.whole)

    def _in_bands(self, amounts: np.ndarray, years: np.ndarray, count: int) -> np.ndarray:
        """What these claims put into each band, with a row for each of `count` years."""
        sums = np.zeros((count, self._edges.size - 1))
        for band, (lower, upper) in enumerate(itertools.pairwise(self._edges)):
            if lower:
                reached = np.flatnonzero(amounts > lower)
                amounts = amounts[reached]
                years = years[reached]
            sums[:, band] = np.bincount(years, np.minimum(amounts, upper) - lower, count)
        return sums

    def totals(
        self, draws: np.ndarray, numbers: np.ndarray, rarities: np.ndarray, rng: np.random.Generator
    ) -> np.ndarray:
        """Each band's total, in years of so many claims under these draws.

        A year's rarity is the chance of a larger largest claim, given their number.
        """
        # A claim is large with probability `share`. `means` has a small one's mean in each band.
        split = int(np.searchsorted(DEPTHS, np.log(max(numbers.mean() / self._one_by_one, 1.0))))
        share = np.exp(-DEPTHS[split])
        table = self._quantiles.table[:, : split + 1]
        cells = -np.diff(np.exp(-DEPTHS[: split + 1])) / max(1 - share, TINY)
        weights = (np.append(cells, 0.0) + np.append(0.0, cells)) / 2
        means = np.transpose(
            [(table.clip(a, b) - a) @ weights for a, b in itertools.pairwise(self._edges)]
        )

        def of_batch(rows: np.ndarray) -> np.ndarray:
            progress("Simulating years")
            row_draws = draws[rows]
            years = np.arange(rows.size)
            large = rng.binomial(numbers[rows], share) if split else numbers[rows]
            # A year's rarity fixes its largest claim, and the other large ones fall below that.
            top = -np.expm1(np.log1p(-rarities[rows]) / large.clip(1))
            of_large = np.repeat(years, large)
            levels = 1 - (1 - top[of_large]) * rng.random(of_large.size)
            levels[(np.cumsum(large) - large)[large > 0]] = top[large > 0]
            sums = self._in_bands(
                self._quantiles(share * levels, row_draws[of_large]), of_large, rows.size
            )
            if not split:
                return sums
            small = numbers[rows] - large
            drawn = np.minimum(small, _SMALL_CLAIMS)
            of_small = np.repeat(years, drawn)
            amounts = self._quantiles(rng.uniform(share, 1, of_small.size), row_draws[of_small])
            noise = self._in_bands(amounts, of_small, rows.size) - drawn[:, None] * means[row_draws]
            scaled = (
                small[:, None] * means[row_draws] + np.sqrt(small / drawn.clip(1))[:, None] * noise
            )
            return sums + scaled.clip(0)

        count = min(int(numbers.sum() * share / _CLAIMS_AT_ONCE) + 1, draws.size)
        batches = np.array_split(np.arange(draws.size), count)
        return np.concatenate([of_batch(rows) for rows in batches])

    def in_layers(self, totals: np.ndarray) -> np.ndarray:
        """Each layer's sum before its annual terms, with a row for each layer."""
        return np.array([totals[:, inside].sum(1) for inside in self._inside])

    def numbers(
        self, counts: Counts, years: int, rng: np.random.Generator
    ) -> tuple[np.ndarray, np.ndarray]:
        """The draw and the number of claims of each year, with so many years for each draw."""
        draws = np.arange(self.severity.count)
        return draws.repeat(years), counts._at(draws)._sample(rng, (draws.size, years)).ravel()

    @property
    def net_reach(self) -> float:
        """The loss above which all is ceded, whatever the year holds; inf if there is none."""
        is_open = [math.isinf(one.limit) and math.isinf(one.cover) for one in self.layers]
        attachments = (one.attachment for one in itertools.compress(self.layers, is_open))
        return min(attachments, default=math.inf)

    def _ceded_and_net(self, totals: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        ceded = np.zeros(len(totals))
        net = totals[:, ~self._inside.any(0)].sum(1)
        for layer, total in zip(self.layers, self.in_layers(totals), strict=True):
            kept = layer.aggregate_deductible
            ceded += layer.on_year(total)
            net += np.minimum(total, kept) + np.maximum(total - kept - layer.cover, 0)
        return ceded, net

    def laws(self, counts: Counts, seed: int) -> Laws:
        """The laws of `YEARS` years, over all the draws."""
        rng = np.random.default_rng(seed)
        draws, numbers = self.numbers(counts, 2 * -(-YEARS // (2 * self.severity.count)), rng)
        rarities = rng.permutation(_rarities(numbers.size))
        totals = self.totals(draws, numbers, rarities, rng)
        weights = _weights(rarities)
        index = self.severity.tail_index
        is_tail_ceded = math.isfinite(self.net_reach)
        indices = (index, index, np.inf) if is_tail_ceded else (index, np.inf, index)
        years = totals.sum(1), *self._ceded_and_net(totals)
        return Laws(
            *(
                simulated_law(x, weights, tail_index)
                for x, tail_index in zip(years, indices, strict=True)
            )
        )

    def tail_means(
        self, counts: Counts, draws: np.ndarray, levels: np.ndarray, seed: int
    ) -> tuple[np.ndarray, np.ndarray]:
        """Each draw's TVaRs: of the net year, and of the same years' claims up to `net_reach`."""
        rng = np.random.default_rng(seed)
        years = 2 * -(-YEARS // (2 * draws.size))
        numbers = counts._at(draws)._sample(rng, (draws.size, years)).ravel()
        rarities = _rarities(years)
        totals = self.totals(draws.repeat(years), numbers, np.tile(rarities, draws.size), rng)
        weights = _weights(rarities)

        def of_worst(amounts: np.ndarray) -> np.ndarray:
            amounts = amounts.reshape(draws.size, years)
            order = np.argsort(-amounts, 1)
            taken = np.minimum(weights[order].cumsum(1)[..., None] / weights.sum(), 1 - levels)
            shares = np.diff(taken, axis=1, prepend=0.0) / (1 - levels)
            return np.einsum("dy,dyl->dl", np.take_along_axis(amounts, order, 1), shares)

        within_reach = totals[:, self._edges[1:] <= self.net_reach].sum(1)
        return of_worst(self._ceded_and_net(totals)[1]), of_worst(within_reach)


def _rarities(years: int) -> np.ndarray:
    """Those of an even number of years: half spread evenly, and half by their log."""
    levels = (np.arange(years // 2) + 0.5) / (years // 2)
    return np.append(levels, _RAREST**levels)


def _weights(rarities: np.ndarray) -> np.ndarray:
    """Importance weights: the uniform density over that of the two halves together."""
    return 1 / (1 + (rarities > _RAREST) / (rarities * -np.log(_RAREST)))
