"""Picking rows by an index that JAX may be tracing."""

import math
from types import EllipsisType

import jax
import jax.numpy as jnp
import numpy as np
from numpy.typing import ArrayLike

from phjax._errors import InputError
from phjax.numerics.tracing import Leaf, Values, is_traced

_Part = ArrayLike | jax.Array | slice | EllipsisType | None
Index = _Part | tuple[_Part, ...]


class BadIndexError(InputError, IndexError):
    """Refused input, which code that is written for arrays catches too."""


def positions_of(index: Index, shape: tuple[int, ...], what: str) -> Values:
    """The flat positions that NumPy would pick from an array of this shape.

    A traced index cannot be refused, so where it is out of range its position is past the end.
    """
    parts = index if isinstance(index, tuple) else (index,)
    count = math.prod(shape)
    try:
        positions = np.arange(count).reshape(shape)[tuple(map(_on_host, parts))]
    except (IndexError, TypeError, ValueError) as error:
        raise BadIndexError(
            f"This index does not fit {what}: {error}. Give whole numbers that count from 0, a "
            "slice or a mask. For labels, np.unique(labels, return_inverse=True) gives numbers."
        ) from None
    if not is_traced(parts):
        return np.asarray(positions)
    parts = tuple(_bounded(x, count) if is_traced(x) else _on_host(x) for x in parts)
    return jnp.arange(count).reshape(shape).at[parts].get(mode="fill", fill_value=count)


def _on_host(part: _Part) -> Leaf:
    """One part of an index, for NumPy. Zeros stand in for one that is traced."""
    if not is_traced(part):
        return np.asarray(part) if isinstance(part, jax.Array | list) and np.size(part) else part
    traced = jnp.asarray(part)
    if traced.dtype == bool:
        raise TypeError("a traced mask would pick an unknown number")
    return np.zeros(traced.shape, traced.dtype)


def _bounded(part: _Part, count: int) -> jax.Array:
    """A traced index, at most just out of range. JAX would wrap a huge one round into 32 bits."""
    numbers = jnp.asarray(part)
    wide = numbers.astype(int).clip(-count - 1, count)
    return jnp.where(wide < 0, count, wide) if numbers.dtype.kind == "u" else wide


def taken(rows: Values, positions: Values) -> Values:
    """The rows at `positions_of`; NaN past the end. Known values stay known inside `jit`."""
    if is_traced(positions):
        return jnp.asarray(rows).at[positions].get(mode="fill", wrap_negative_indices=False)
    if is_traced(rows):
        return _gathered(rows, positions)
    return np.asarray(np.asarray(rows)[positions])


@jax.jit
def _gathered(rows: jax.Array, positions: jax.Array) -> jax.Array:
    return rows.at[positions].get(mode="promise_in_bounds", wrap_negative_indices=False)
