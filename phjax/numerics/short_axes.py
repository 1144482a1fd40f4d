"""Sums and the like over a chain's phases, written out where those are few.

In a batch of small chains the phases are the last axis, and XLA's reductions over so short an axis
take several times as long as the arithmetic. Written out, they run along the batch.
"""

import functools
from collections.abc import Callable

import jax.numpy as jnp
from jax import Array

from phjax.numerics.tracing import Values

_SHORT = 6  # entries


def _fold(pair: Callable[..., Array], whole: str) -> Callable[[Values], Array]:
    def along_last(x: Values) -> Array:
        if isinstance(x, Array) and 0 < x.shape[-1] <= _SHORT:
            return functools.reduce(pair, (x[..., k] for k in range(x.shape[-1])))
        return getattr(x, whole)(-1)

    return along_last


total = _fold(jnp.add, "sum")
most = _fold(jnp.maximum, "max")
least = _fold(jnp.minimum, "min")
every = _fold(jnp.logical_and, "all")
