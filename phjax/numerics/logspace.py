"""Arithmetic on logarithms, with finite gradients where a term is zero."""

import jax
import jax.numpy as jnp
from jax import Array

LOG_HALF = -0.6931471805599453
LOG_NEGLIGIBLE = -40.0  # below this log x, log(1 + x) and 1 − exp(−x) are x to the last bit
TINY = 1e-300  # a floor that keeps a divisor, or the argument of a log, above 0
HUGE = 1e300  # stands for inf where a product with 0 must be 0, and not NaN
_MAX_LOG_RATIO = 300.0  # of a term with no weight to the largest one, so its gradient is finite
_SERIES_BELOW = 1e-5  # `mean_growth` uses its Taylor series below this


def safe_log(x: Array) -> Array:
    """log x, with −inf and a zero gradient at 0."""
    zero = x == 0
    return jnp.where(zero, -jnp.inf, jnp.log(jnp.where(zero, 1.0, x)))


def log1mexp(x: Array) -> Array:
    """log(1 − exp x) for x ≤ 0, accurate at both ends."""
    near = x > LOG_HALF
    return jnp.where(
        near,
        safe_log(-jnp.expm1(jnp.where(near, jnp.minimum(x, 0.0), -1.0))),
        jnp.log1p(-jnp.exp(jnp.where(near, -1.0, x))),
    )


def log_diff(a: Array, b: Array) -> Array:
    """log(exp a − exp b) for a ≥ b."""
    empty = a == -jnp.inf
    return a + log1mexp(jnp.where(empty, -1.0, b - jnp.where(empty, 0.0, a)))


def log_mix(weights: Array, logs: Array, axis: int = -1) -> Array:
    """log Σ weights·exp(logs), with the right gradient for a weight of 0 (capped if it is vast)."""
    live = jnp.where(weights > 0, logs, -jnp.inf)
    top = jax.lax.stop_gradient(jnp.max(live, axis, keepdims=True))
    top = jnp.where(jnp.isfinite(top), top, 0.0)
    shifted = jnp.where(weights > 0, logs - top, jnp.minimum(logs - top, _MAX_LOG_RATIO))
    return safe_log(jnp.sum(weights * jnp.exp(shifted), axis)) + jnp.squeeze(top, axis)


def log_between(lower: tuple[Array, Array], upper: tuple[Array, Array]) -> Array:
    """log P(a < Y ≤ b) from (log CDF, log survival) at a and at b, by the smaller tail."""
    left = upper[0] < lower[1]
    return log_diff(jnp.where(left, upper[0], lower[1]), jnp.where(left, lower[0], upper[1]))


def times(x: Array, factor: Array) -> Array:
    """x·factor for a factor above 0, with no NaN in the derivatives where x is infinite."""
    return jnp.where(jnp.isinf(x), x, jnp.where(jnp.isinf(x), 0.0, x) * factor)


def mean_growth(x: Array) -> Array:
    """(exp(x) − 1) / x, which is 1 at 0."""
    small = jnp.abs(x) < _SERIES_BELOW
    return jnp.where(small, 1 + x / 2 + x * x / 6, jnp.expm1(x) / jnp.where(small, 1.0, x))
