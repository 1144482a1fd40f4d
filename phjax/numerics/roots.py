"""Roots of increasing functions, elementwise, and their derivatives."""

from collections.abc import Callable
from typing import TypeVar

import jax
import jax.numpy as jnp
from jax import Array

P = TypeVar("P")
_Search = tuple[Array, Array, Array, Array, Array]
_MAGNITUDE = 2**63 - 1  # every bit of a float but its sign
# `newton` has converged once a step is this short.
_TOLERANCE = 1e-12
_MAX_STEPS = 200
_MAX_DOUBLINGS = 7  # the longest step that it may take starts at 2², and doubles up to 2⁷
_SHRINKAGE = 0.7  # in a bracket, a step longer than this share of the last gives way to bisection


def bisect(function: Callable[[Array], Array], lower: Array, upper: Array) -> Array:
    """The smallest float in [lower, upper] at which an increasing function is ≥ 0, else `upper`.

    It bisects the ordering of the floats themselves, so 64 steps reach the last bit at any scale,
    with infinite bounds and across jumps. A NaN on the way makes the result NaN. The result
    has no derivative; see `implicit`.
    """

    def flip(bits: Array) -> Array:
        """Turn a float's bits into an integer that sorts as the float does, or turn that back."""
        return jnp.where(bits < 0, bits ^ _MAGNITUDE, bits)

    def rank(x: Array) -> Array:
        return flip(jax.lax.bitcast_convert_type(jax.lax.stop_gradient(x), jnp.int64))

    def value(position: Array) -> Array:
        return jax.lax.bitcast_convert_type(flip(position), jnp.float64)

    def halve(_: int, bracket: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        low, high, met_nan = bracket
        middle = (low & high) + ((low ^ high) >> 1)  # their mean, with no overflow
        height = function(value(middle))
        low = jnp.where(height >= 0, low, jnp.minimum(middle + 1, high))
        return low, jnp.where(height >= 0, middle, high), met_nan | jnp.isnan(height)

    lower, upper = jnp.broadcast_arrays(jnp.asarray(lower, float), jnp.asarray(upper, float))
    start = (rank(lower), rank(upper), jnp.isnan(lower) | jnp.isnan(upper))
    _, high, met_nan = jax.lax.fori_loop(0, 64, halve, start)
    return jnp.where(met_nan, jnp.nan, value(high))


def newton(function: Callable[[Array], tuple[Array, Array]], start: Array) -> Array:
    """The root on the real line of an increasing function that returns (value, slope).

    Steps are limited until the root is bracketed, and then fall back on bisection. `function`
    must hold no differentiated value. NaN marks an element that did not converge.
    """

    def step(state: _Search) -> _Search:
        x, low, high, moved, count = state
        value, slope = function(x)
        low = jnp.where(value <= 0, x, low)
        high = jnp.where(value >= 0, x, high)
        reach = 2.0 ** jnp.minimum(count + 2, _MAX_DOUBLINGS)
        full = -value / slope
        guess = x + jnp.where(jnp.isnan(full), -jnp.sign(value) * reach, full).clip(-reach, reach)
        inside = (guess >= low) & (guess <= high)
        trusted = inside & (jnp.abs(guess - x) <= _SHRINKAGE * moved)
        guess = jnp.where(trusted | jnp.isinf(high - low), guess, (low + high) / 2)
        guess = jnp.where(moved > _TOLERANCE, jnp.where(jnp.isnan(value), jnp.nan, guess), x)
        return guess, low, high, jnp.abs(guess - x), count + 1

    far = jnp.full_like(start, jnp.inf)
    x, _, _, moved, _ = jax.lax.while_loop(
        lambda state: jnp.any(state[3] > _TOLERANCE) & (state[4] < _MAX_STEPS),
        step,
        (start, -far, far, far, jnp.zeros((), int)),
    )
    return jnp.where(moved <= _TOLERANCE, x, jnp.nan)


def implicit(
    solve: Callable[[P], Array], residual: Callable[[P, Array], Array], parameters: P
) -> Array:
    """`solve(parameters)`, differentiable to any order as a root of `residual(parameters, x)`.

    The residual is elementwise in x, and neither function may close over a traced value. Where its
    slope is 0 or not finite, the root does not move.
    """
    root = jax.custom_jvp(solve)

    @root.defjvp
    def _(primals: tuple[P], tangents: tuple[P]) -> tuple[Array, Array]:
        x = root(*primals)
        _, slope = jax.jvp(lambda x: residual(*primals, x), (x,), (jnp.ones_like(x),))
        _, change = jax.jvp(lambda p: residual(p, x), primals, tangents)
        smooth = jnp.isfinite(slope) & (slope != 0)
        return x, jnp.where(smooth, -change / jnp.where(smooth, slope, 1.0), 0.0)

    return root(parameters)
