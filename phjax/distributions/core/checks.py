"""Checks of parameters and arguments. Traced values cannot be checked, and pass."""

import weakref
from collections.abc import Callable, Sequence

import jax
import jax.core
import jax.numpy as jnp
import numpy as np
from jax import Array
from numpy.typing import ArrayLike

from phjax._errors import InputError
from phjax.numerics.tracing import is_traced
from phjax.runtime.float64 import check_float64

Numbers = ArrayLike | Array | Sequence["Numbers"]  # a number, an array, or nested lists of them
MAX_WHOLE_ORDER = 8  # moments have closed forms up to this order
_SUM_TOLERANCE = 1e-6  # probabilities whose sum is further from 1 are refused
_ROUNDING = 1e-14  # and those whose sum is nearer than this are left as they are
_ORIGINS: dict[int, object] = {}  # by the id of each converted tracer, for as long as it lives


def as_array(name: str, value: object) -> Array:
    """The value as a float64 array, which stays concrete inside `jit` if it was."""
    check_float64()
    if is_traced(value):
        array = jnp.asarray(value, float)
        if array is not value and isinstance(value, jax.core.Tracer):
            _ORIGINS[id(array)] = origin(value)
            weakref.finalize(array, _ORIGINS.pop, id(array), None)
        return array
    try:
        array = np.asarray(value, float)
    except (TypeError, ValueError) as error:
        raise InputError(f"{name} must be a number or a regular array of them: {error}") from None
    with jax.ensure_compile_time_eval():
        return jax.device_put(array)


def origin(array: object) -> object:
    """The traced variable from which `as_array` made an array; or else the array itself."""
    return _ORIGINS.get(id(array), array)


def checked(
    name: str, value: object, valid: Callable[[np.ndarray], ArrayLike | Array], need: str
) -> Array:
    """The value as an array, refused unless `valid` holds everywhere. `need` says what to give."""
    array = as_array(name, value)
    if not is_traced(array):
        concrete = np.asarray(array)
        bad = ~np.asarray(valid(concrete))
        if bad.any():
            raise InputError(f"{name} = {concrete[bad].flat[0]:g} is not allowed. Give {need}.")
    return array


def finite(name: str, value: object) -> Array:
    """A finite parameter."""
    return checked(name, value, np.isfinite, "a finite number")


def positive(name: str, value: object) -> Array:
    """A finite parameter above 0."""
    return checked(name, value, lambda x: np.isfinite(x) & (x > 0), "a finite number above 0")


def checked_level(level: Numbers, name: str = "level") -> Array:
    """A probability strictly between 0 and 1."""
    need = "a probability strictly between 0 and 1, such as 0.995 for 99.5%"
    return checked(name, level, lambda q: (q > 0) & (q < 1), need)


def probabilities(name: str, value: object) -> Array:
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


def check_shapes(*arrays: Array | np.ndarray) -> None:
    """Refuse arguments that do not broadcast."""
    shapes = [jnp.shape(array) for array in arrays]
    try:
        np.broadcast_shapes(*shapes)
    except ValueError:
        raise InputError(
            f"Arguments of shapes {' and '.join(map(str, shapes))} do not match. Give arrays of "
            "one length, or single numbers."
        ) from None


def as_shape(sample_shape: int | tuple[int, ...]) -> tuple[int, ...]:
    """A number of draws, or their shape, as a shape."""
    sizes = np.atleast_1d(sample_shape)
    if sizes.size and (sizes.ndim > 1 or sizes.dtype.kind not in "iu" or (sizes < 0).any()):
        raise InputError(
            f"sample_shape = {sample_shape!r} is not allowed. Give a whole number of 0 or more, or "
            "a tuple of them."
        )
    return tuple(sizes.tolist())


def is_whole(k: ArrayLike | Array) -> bool:
    """Whether the order of a moment is a small whole number, known while tracing."""
    return (
        not is_traced(k) and np.ndim(k) == 0 and np.asarray(k).item() in range(MAX_WHOLE_ORDER + 1)
    )


def is_endless(upper: Array | float) -> bool:
    """Whether the end of a range is known, while tracing, to be inf."""
    return not is_traced(upper) and float(upper) == np.inf
