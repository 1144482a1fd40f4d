"""Populations whose tail figures are known, and samples of claims from them.

A large real file counts as a whole population, so that its own quantiles are the truth.
"""

import functools
import zlib
from pathlib import Path

import numpy as np
from scipy import integrate

import phjax
from benchmarks import truths
from benchmarks.timing import DATA

LEVELS = (0.99, 0.995)
FIGURES = ("VaR 99%", "VaR 99.5%", "layer")
# The loss column of each file, and the amount below which it has no claims.
FILES = {
    "soa_medical": ("Loss", 25_000.0),
    "aus_bodily_injury": ("AggClaim", 0.0),
    "french_motor": ("ClaimAmount", 0.0),
    "norwegian_fire": ("Loss", 500.0),
    "belgian_motor": ("Loss", 0.0),
    "us_motor": ("Loss", 0.0),
}
# Policy terms, as levels of the population's quantiles, with the share of policies that have each.
DEDUCTIBLES = {0.0: 0.4, 0.3: 0.3, 0.6: 0.2, 0.9: 0.1}
LIMITS = {0.97: 0.25, 0.995: 0.25, 1.0: 0.5}


class Population:
    """A law known by its quantile function. The layer runs from its 99% to its 99.9% quantile."""

    def __init__(self, name, quantile, layer_cost, start=0.0):
        self.name, self.quantile, self.start = name, quantile, start
        self.layer = quantile(np.array([0.99, 0.999]))
        self.truth = np.append(quantile(np.array(LEVELS)), layer_cost(*self.layer))

    def sample(self, n, seed, terms=False):
        """n claims. With `terms`, each has a deductible that it reached, and may have a limit."""
        rng = np.random.default_rng([seed, n, terms, zlib.crc32(self.name.encode())])
        losses = self.quantile(rng.random(3 * n))
        if not terms:
            return phjax.Claims(losses[:n])
        low, high = (
            rng.choice(list(shares), 3 * n, p=list(shares.values()))
            for shares in (DEDUCTIBLES, LIMITS)
        )
        deductibles = np.where(low > 0, self.quantile(low), self.start)
        limits = np.where(high < 1, self.quantile(np.minimum(high, 0.999)), np.inf)
        reported = np.flatnonzero(losses >= deductibles)[:n]
        return phjax.Claims(
            np.minimum(losses, limits)[reported],
            censored=(losses > limits)[reported],
            truncated_below=deductibles[reported],
        )


@functools.cache
def population(name):
    """One of `FILES`, a law of `truths`, or the path of any other claims file."""
    if name in truths.TRUTHS:
        ppf = truths.TRUTHS[name].ppf

        def cost(low, high):
            return integrate.quad(lambda q: ppf(q) - low, 0.99, 0.999)[0] + 0.001 * (high - low)

        return Population(name, ppf, cost)
    column, start = FILES.get(name, (None, 0.0))
    path = DATA / f"{name}.csv" if name in FILES else Path(name)
    losses = np.sort(phjax.read_claims(path, column=column).losses)
    return Population(
        path.stem,
        lambda levels: losses[np.maximum(np.ceil(levels * losses.size).astype(int) - 1, 0)],
        lambda low, high: np.mean(losses.clip(low, high) - low),
        start,
    )
