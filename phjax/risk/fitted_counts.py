"""A fitted law of counts, or its posterior, as the frequency of a total."""

from typing import Protocol, runtime_checkable

import numpy as np

from phjax._errors import InputError
from phjax.distributions.arrivals import MarkovArrivals
from phjax.distributions.discrete import CountLaw, MixedPoisson
from phjax.distributions.law import Law
from phjax.risk.counts import (
    MAX_TABULATED,
    Counts,
    DrawnCounts,
    DrawnTables,
    NegativeBinomial,
    Poisson,
    TabulatedCounts,
)

_DRAWS = 1000  # of a posterior of counts, where the law of sizes has none
_NEGLIGIBLE = 1e-14  # the probability that may lie beyond a table
_TABLE_SIZES = 128, 1024, MAX_TABULATED  # tried in turn


@runtime_checkable
class FittedCounts(Protocol):
    """A fit or a posterior of a `CountModel`."""

    def _frequencies(self, draws: int) -> list[Law]:
        """The fitted law of counts as a list of one, or about `draws` posterior draws of it."""
        ...


def fitted_counts(frequency: Law | FittedCounts, count: int, seed: int) -> Counts | DrawnCounts:
    """The counts to pair with so many draws of the law of sizes.

    With one law of sizes, the draws of the counts are mixed into one law.
    """
    given = (
        [frequency]
        if isinstance(frequency, Law)
        else frequency._frequencies(count if count > 1 else _DRAWS)
    )
    laws = list(map(_checked, given))
    if len(laws) > 1 and count > 1:
        laws = [laws[i % len(laws)] for i in np.random.default_rng(seed).permutation(count)]
    if isinstance(laws[0], MixedPoisson) and (len(laws) == 1 or count > 1):
        rates, contagions = np.array([(x.rate, x.contagion or 0.0) for x in laws]).T  # pyright: ignore[reportAttributeAccessIssue]
        if len(laws) > 1:
            return DrawnCounts(rates, contagions)
        return (
            NegativeBinomial(rates[0], rates[0] + contagions[0] * rates[0] ** 2)
            if contagions[0]
            else Poisson(rates[0])
        )
    tables = _tables(laws)
    if count == 1 or len(laws) == 1:
        return TabulatedCounts(tables.mean(0))
    means, squares = (tables @ np.arange(tables.shape[1]) ** k for k in (1, 2))
    return DrawnTables(means, (squares - means) / means**2 - 1, tables)


def _checked(law: Law) -> CountLaw:
    if isinstance(law, MarkovArrivals):
        raise InputError(
            "Arrivals need a period before they are a frequency. Give "
            "fit.distribution.counts(365), with the length of a year in the unit of the times."
        )
    if not isinstance(law, CountLaw):
        raise InputError(f"A {type(law).__name__} is not a frequency. Give a fit of a CountModel.")
    return law


def _tables(laws: list[CountLaw]) -> np.ndarray:
    """Each law's probabilities of 0, 1, 2, ... claims, as far as any has some."""
    for size in _TABLE_SIZES:
        if all(law.sf(size - 1) < _NEGLIGIBLE for law in laws):
            tables = np.exp([law.log_prob(np.arange(size)) for law in laws])
            beyond = np.cumsum(tables[:, ::-1], 1).max(0)
            tables = tables[:, : max(np.sum(beyond > _NEGLIGIBLE), 2)]
            return tables / tables.sum(1, keepdims=True)
    raise InputError(
        f"These counts may pass {MAX_TABULATED:,}, the limit of a table. Give "
        "risk.NegativeBinomial with their mean and variance."
    )
