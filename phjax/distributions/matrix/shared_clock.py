"""Whether several laws run on one clock, when its parameters may be traced or batched."""

import functools
from collections.abc import Sequence

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.custom_derivatives import SymbolicZero

from phjax._errors import InputError
from phjax.distributions.clocks import Clock
from phjax.distributions.core.batching import batch_shape, memberwise
from phjax.distributions.core.checks import origin
from phjax.numerics.tracing import is_traced

DIFFERENT_CLOCKS = "All the laws must be matrix laws on the same clock, with equal parameters."


def _doubtful(clocks: Sequence[Clock]) -> list[tuple[Array, Array]] | None:
    """The pairs of parameters of which tracing hides whether they are equal; None if any differ."""
    batch_shape(clocks)
    firsts, structure = jax.tree.flatten(clocks[0])
    pairs = []
    for leaves, other in map(jax.tree.flatten, clocks[1:]):
        if other != structure:
            return None
        for a, b in zip(firsts, leaves, strict=True):
            if origin(a) is origin(b):
                continue
            if is_traced(a, b):
                pairs.append((a, b))
            elif not _are_equal(np.asarray(a), np.asarray(b)):
                return None
    return pairs


def _are_equal(a: np.ndarray, b: np.ndarray) -> bool:
    try:
        return bool((a == b).all())
    except ValueError:  # a user's parameters, of two lengths
        return False


def are_known_equal(clocks: Sequence[Clock]) -> bool:
    """Whether the clocks are of one kind, with parameters that are equal or are one variable."""
    return _doubtful(clocks) == []


def shared_clock(clocks: Sequence[Clock]) -> tuple[Clock, Array | None]:
    """The clock that all are, refused if they are known to differ; and a factor for the law on it.

    For each member of the batch, the factor is 1 if the clocks agree and NaN if not. It is None
    where it would change nothing.
    """
    pairs = _doubtful(clocks)
    if pairs is None:
        raise InputError(DIFFERENT_CLOCKS)
    if not pairs:
        batch = batch_shape(clocks)
        return clocks[0], None if batch == batch_shape(clocks[0]) else jnp.ones(batch)

    def merged(*values: Array) -> Array:
        return functools.reduce(
            lambda a, b: a if origin(a) is origin(b) else _one_value(a, b), values
        )

    return jax.tree.map(merged, *clocks), memberwise(_agreement, *clocks)


def _agreement(first: Clock, *others: Clock) -> Array:
    equal = [jax.tree.map(jnp.array_equal, first, other) for other in others]
    return jnp.where(jnp.array(jax.tree.leaves(equal)).all(), 1.0, jnp.nan)


@jax.custom_jvp
def _one_value(a: Array, b: Array) -> Array:
    """A parameter that two laws hold. It has a derivative only if it moves in both."""
    return jnp.broadcast_arrays(a, b)[0]


def _one_value_jvp(
    primals: tuple[Array, Array], tangents: tuple[Array, Array]
) -> tuple[Array, Array]:
    value = _one_value(*primals)
    moving = [change for change in tangents if not isinstance(change, SymbolicZero)]
    share = 0.5 if len(moving) == 2 else jnp.nan
    return value, jnp.broadcast_to(sum(share * change for change in moving), value.shape)


_one_value.defjvp(_one_value_jvp, symbolic_zeros=True)
