"""Simulated years, cut into the bands of some layers: for what an FFT of one sum cannot give.

A year costs the same however many claims it has. Its largest are drawn one by one, and a few of the
rest stand for them all, scaled to the right mean and variance.
"""

import functools
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from phjax._numerics.logspace import TINY
from phjax._runtime import progress
from phjax.distributions.base import Distribution
from phjax.risk.counts import Counts, DrawnCounts
from phjax.risk.severity import Severity
from phjax.risk.sources import Source
from phjax.risk.tabulating import simulated_law
from phjax.risk.terms import Layer

YEARS = 200_000
_LARGE_CLAIMS = 24  # about so many of a year's largest claims are drawn one by one
_SMALL_CLAIMS = 8  # at most so many are drawn to stand for the rest
_DEPTHS = np.linspace(0, 7, 1024) ** 2  # values of −log P(Y > y) at which amounts are tabulated
_RAREST = 1e-10  # the least rarity of a simulated year; see `Simulator.totals`
_YEARS_AT_ONCE = 10_000


class Laws(NamedTuple):
    """The laws of a year's claims in all, of what the layers pay, and of the rest."""

    gross: Distribution
    ceded: Distribution
    net: Distribution


class Simulator:
    """Years of a source's claims. Their totals are kept for each band between the layers' ends."""

    def __init__(self, source: Source, layers: Sequence[Layer], draws: int | None) -> None:
        self.severity, self.layers = Severity(source, (0.0, np.inf), draws), layers
        ends = np.array([(one.attachment, one.attachment + one.limit) for one in layers])
        self._edges = np.unique(np.append(ends, [0.0, np.inf]))
        self._inside = (self._edges[:-1] >= ends[:, :1]) & (self._edges[1:] <= ends[:, 1:])

    @functools.cached_property
    def _amounts(self) -> np.ndarray:
        """Each draw's quantiles at `_DEPTHS`."""
        knots, values, _ = self.severity.whole
        depths = np.maximum.accumulate(-np.log(values.clip(TINY)), 1)
        logs = np.log(knots.clip(1e-9 * self.severity.typical))
        table = np.exp(
            [np.interp(_DEPTHS.clip(1e-9), *row) for row in zip(depths, logs, strict=True)]
        )
        return np.where(depths[:, :1] > _DEPTHS, 0.0, table)

    def _claims(self, draws: np.ndarray, levels: np.ndarray) -> np.ndarray:
        """The amounts that are exceeded with these probabilities."""
        places = np.sqrt(-np.log(levels) / _DEPTHS[1]).clip(0, _DEPTHS.size - 1.001)
        columns = places.astype(int)
        table, at = self._amounts.ravel(), draws * _DEPTHS.size + columns
        return table[at] + (places - columns) * (table[at + 1] - table[at])

    def _in_bands(self, amounts: np.ndarray, years: np.ndarray, count: int) -> np.ndarray:
        """What these claims put into each band, with a row for each of `count` years."""
        sums = np.zeros((count, self._edges.size - 1))
        for band, (lower, upper) in enumerate(zip(self._edges, self._edges[1:], strict=False)):
            reached = amounts > lower
            amounts, years = amounts[reached], years[reached]
            sums[:, band] = np.bincount(years, np.minimum(amounts, upper) - lower, count)
        return sums

    def totals(
        self, draws: np.ndarray, numbers: np.ndarray, rarities: np.ndarray, rng: np.random.Generator
    ) -> np.ndarray:
        """Each band's total, in years of so many claims under these draws.

        A year's rarity is the chance of a larger largest claim, given their number.
        """
        # A claim is large with probability `share`. `means` has a small one's mean in each band.
        split = int(np.searchsorted(_DEPTHS, np.log(max(numbers.mean() / _LARGE_CLAIMS, 1.0))))
        share, table = np.exp(-_DEPTHS[split]), self._amounts[:, : split + 1]
        cells = -np.diff(np.exp(-_DEPTHS[: split + 1])) / max(1 - share, TINY)
        weights = (np.append(cells, 0.0) + np.append(0.0, cells)) / 2
        means = np.transpose(
            [
                (table.clip(a, b) - a) @ weights
                for a, b in zip(self._edges, self._edges[1:], strict=False)
            ]
        )

        def of_batch(rows: np.ndarray) -> np.ndarray:
            progress()
            row_draws, years = draws[rows], np.arange(rows.size)
            large = rng.binomial(numbers[rows], share)
            # A year's rarity fixes its largest claim, and the other large ones fall below that.
            top = -np.expm1(np.log1p(-rarities[rows]) / large.clip(1))
            of_large = np.repeat(years, large)
            levels = 1 - (1 - top[of_large]) * rng.random(of_large.size)
            levels[(np.cumsum(large) - large)[large > 0]] = top[large > 0]
            sums = self._in_bands(
                self._claims(row_draws[of_large], share * levels), of_large, rows.size
            )
            small = numbers[rows] - large
            drawn = np.minimum(small, _SMALL_CLAIMS)
            of_small = np.repeat(years, drawn)
            amounts = self._claims(row_draws[of_small], rng.uniform(share, 1, of_small.size))
            noise = self._in_bands(amounts, of_small, rows.size) - drawn[:, None] * means[row_draws]
            scaled = (
                small[:, None] * means[row_draws] + np.sqrt(small / drawn.clip(1))[:, None] * noise
            )
            return sums + scaled.clip(0)

        batches = np.array_split(np.arange(draws.size), -(-draws.size // _YEARS_AT_ONCE))
        return np.concatenate([of_batch(rows) for rows in batches])

    def in_layers(self, totals: np.ndarray) -> np.ndarray:
        """Each layer's sum before its annual terms, with a row for each layer."""
        return np.array([totals[:, inside].sum(1) for inside in self._inside])

    def laws(self, counts: Counts | DrawnCounts, seed: int) -> Laws:
        """Simulate `YEARS` years: half spread evenly by their rarity, and half by its log."""
        rng, count = np.random.default_rng(seed), self.severity.count
        years_a_draw = 2 * -(-YEARS // (2 * count))
        numbers = counts._at(np.arange(count))._sample(rng, (count, years_a_draw)).ravel()
        levels = (np.arange(numbers.size // 2) + 0.5) / (numbers.size // 2)
        rarities = rng.permutation(np.append(levels, _RAREST**levels))
        # Importance weights: the uniform density over that of the two halves together.
        weights = 1 / (1 + (rarities > _RAREST) / (rarities * -np.log(_RAREST)))
        totals = self.totals(np.repeat(np.arange(count), years_a_draw), numbers, rarities, rng)
        ceded, net = 0.0, totals[:, ~self._inside.any(0)].sum(1)
        for layer, total in zip(self.layers, self.in_layers(totals), strict=True):
            kept = layer.aggregate_deductible
            ceded = ceded + layer.on_year(total)
            net += np.minimum(total, kept) + np.maximum(total - kept - layer.cover, 0)
        index = self.severity.tail_index
        is_tail_ceded = any(
            np.isinf(layer.limit) and np.isinf(layer.cover) for layer in self.layers
        )
        indices = (index, index, np.inf) if is_tail_ceded else (index, np.inf, index)
        years = totals.sum(1), np.asarray(ceded), net
        return Laws(
            *(
                simulated_law(x, weights, tail_index)
                for x, tail_index in zip(years, indices, strict=True)
            )
        )
