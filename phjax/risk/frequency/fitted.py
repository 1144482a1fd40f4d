"""Any `CountLaw`, or a fit or a posterior of one, as the frequency of a total."""

from collections.abc import Sequence
from typing import Protocol, cast, runtime_checkable

import jax.numpy as jnp
import numpy as np

from phjax._errors import InputError
from phjax.distributions.core import checks
from phjax.distributions.core.law import Law
from phjax.distributions.counts.discrete import CountLaw
from phjax.numerics.tracing import is_traced
from phjax.risk.frequency.counts import MAX_TABULATED, Counts, DrawnCounts, Tables

_DRAWS = 1000  # of a posterior of counts, where the law of sizes has none
_NEGLIGIBLE = 1e-14  # the probability that may lie beyond a table
_MASS_TOLERANCE = 1e-6  # a table whose sum is further from 1 is refused
_TABLE_SIZES = 128, 1024, MAX_TABULATED  # tried in turn


@runtime_checkable
class HoldsCounts(Protocol):
    """A law of counts, or a fit or a posterior of one."""

    def _frequencies(self, draws: int) -> Sequence[Law]:
        """The law as a list of one, or about `draws` posterior draws of it."""
        ...


def fitted_counts(frequency: Law | HoldsCounts, count: int, seed: int) -> Counts:
    """The counts to pair with so many draws of the law of sizes.

    With one law of sizes, the draws of the counts are mixed into one law.
    """
    given = _laws_of(frequency, count if count > 1 else _DRAWS)
    laws = [_laws_of(law, 1)[0] for law in given]  # each law refuses itself if it is no frequency
    rows = 0 if len(laws) == 1 else np.random.default_rng(seed).permutation(count) % len(laws)
    is_mixed = len(laws) > 1 and count == 1
    parameters = [law._rate_and_contagion() for law in laws]
    if not is_mixed and None not in parameters:
        xp = jnp if is_traced(parameters) else np
        return DrawnCounts(*xp.array(parameters)[rows].T)
    tables = _tables(laws)
    return Tables(tables.mean(0) if is_mixed else tables[rows])


def _laws_of(holder: object, draws: int) -> Sequence[CountLaw]:
    if not isinstance(holder, HoldsCounts):
        raise InputError(
            f"A {type(holder).__name__} is not a frequency. Give a fit of a CountModel."
        )
    return cast(Sequence[CountLaw], holder._frequencies(draws))


def _tables(laws: list[CountLaw]) -> np.ndarray:
    """Each law's probabilities of 0, 1, 2, ... claims, as far as any has some."""
    if is_traced(laws):
        raise InputError(
            f"A {type(laws[0]).__name__} is a frequency by its table, which cannot be traced. "
            "Build it outside jit and grad, or give a MixedPoisson."
        )
    size = next((n for n in _TABLE_SIZES if all(x.sf(n - 1) < _NEGLIGIBLE for x in laws)), None)
    if size is None:
        raise InputError(
            f"These counts may pass {MAX_TABULATED:,}, the limit of a table. Give "
            "risk.NegativeBinomial with their mean and variance."
        )
    tables = np.exp([law.log_prob(np.arange(size)) for law in laws])
    need = "a log_mass whose probabilities sum to 1"
    checks.checked(
        "the counts' total mass", tables.sum(1), lambda x: abs(x - 1) < _MASS_TOLERANCE, need
    )
    beyond = np.cumsum(tables[:, ::-1], 1).max(0)
    tables = tables[:, : max(np.sum(beyond > _NEGLIGIBLE), 2)]
    return tables / tables.sum(1, keepdims=True)
