"""Checks of parameters and arguments. Traced values cannot be checked, and pass."""

from collections.abc import Callable, Sequence
from typing import Any

import jax
import jax.core
import jax.numpy as jnp
import numpy as np
from jax import Array
from numpy.typing import ArrayLike

from phjax._errors import InputError

Numbers = ArrayLike | Array | Sequence["Numbers"]  # a number, an array, or nested lists of them
MAX_WHOLE_ORDER = 8  # moments have closed forms up to this order
_SUM_TOLERANCE = 1e-6  # probabilities whose sum is further from 1 are refused
_ROUNDING = 1e-14  # and those whose sum is nearer than this are left as they are


def is_traced(*values: Any) -> bool:
    """Whether any of the values, or any leaf of them, is being traced."""
    return any(isinstance(leaf, jax.core.Tracer) for leaf in jax.tree.leaves(values))


def as_array(name: str, value: Any) -> Array:
    """The value as a float64 array, which stays concrete inside `jit` if it was."""
    if is_traced(value):
        return jnp.asarray(value, float)
    try:
        array = np.asarray(value, float)
    except (TypeError, ValueError) as error:
        raise InputError(f"{name} must be a number or a regular array of them: {error}") from None
    with jax.ensure_compile_time_eval():
        return jax.device_put(array)


def checked(name: str, value: Any, valid: Callable[[np.ndarray], Any], need: str) -> Array:
    """The value as an array, refused unless `valid` holds everywhere. `need` says what to give."""
    array = as_array(name, value)
    if not is_traced(array):
        concrete = np.asarray(array)
        bad = ~np.asarray(valid(concrete))
        if bad.any():
            raise InputError(f"{name} = {concrete[bad].flat[0]:g} is not allowed. Give {need}.")
    return array


def finite(name: str, value: Any) -> Array:
    """A finite parameter."""
    return checked(name, value, np.isfinite, "a finite number")


def positive(name: str, value: Any) -> Array:
    """A finite parameter above 0."""
    return checked(name, value, lambda x: np.isfinite(x) & (x > 0), "a finite number above 0")


def probabilities(name: str, value: Any) -> Array:
    """A vector of probabilities that sum to 1 along the last axis."""
    array = checked(name, value, lambda x: np.isfinite(x) & (x >= 0), "probabilities of 0 or more")
    if array.ndim == 0 or array.shape[-1] == 0:
        raise InputError(f"{name} has shape {array.shape}. Give a vector, such as [1.0].")
    if is_traced(array):
        return array
    total = np.asarray(array).sum(-1, keepdims=True)
    wrong = np.abs(total - 1) > _SUM_TOLERANCE
    if wrong.any():
        raise InputError(f"{name} sums to {total[wrong][0]:.9g}, not 1. Divide it by its sum.")
    # Rounded input is made exact; input that is right to the last bits keeps them.
    return as_array(name, np.asarray(array) / np.where(np.abs(total - 1) > _ROUNDING, total, 1.0))


def as_shape(sample_shape: int | tuple[int, ...]) -> tuple[int, ...]:
    """A number of draws, or their shape, as a shape."""
    return (
        (int(sample_shape),) if isinstance(sample_shape, int | np.integer) else tuple(sample_shape)
    )


def is_whole(k: Any) -> bool:
    """Whether the order of a moment is a small whole number, known while tracing."""
    return not is_traced(k) and np.ndim(k) == 0 and float(k) in range(MAX_WHOLE_ORDER + 1)


def is_endless(upper: Any) -> bool:
    """Whether the end of a range is known, while tracing, to be inf."""
    return not is_traced(upper) and float(upper) == np.inf
