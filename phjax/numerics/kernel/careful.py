"""The ladder again, on numbers with an exponent of their own, which cannot underflow.

Plain logarithms would do for the values, but they lose the derivatives in rates that are 0. Even
here such a derivative is approximate, once a phase that it passes through has fallen e^200 behind.
"""

from types import EllipsisType

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from phjax.numerics.chain import Chain
from phjax.numerics.control import repeat
from phjax.numerics.kernel.limits import MAX_LOG_RATIO
from phjax.numerics.kernel.series import term_count
from phjax.numerics.logspace import TINY, safe_log

_LEVELS = 1024  # binary digits of q·z: enough for every finite float
_MIN_EXPONENT = -4e307  # a sum of a few exponents stays finite


class _Wide(eqx.Module):
    """mantissa·e^exponent. The mantissa is 1 or 0, and it alone carries derivatives.

    The exponent of a 0 is the scale of its derivative.
    """

    mantissa: Array
    exponent: Array

    def __getitem__(self, index: slice | tuple[EllipsisType | slice | None, ...]) -> "_Wide":
        return _Wide(self.mantissa[index], self.exponent[index])


def _wide(x: Array, exponent: Array | float = 0.0) -> _Wide:
    size = jax.lax.stop_gradient(jnp.where(x > TINY, x, 1.0))
    exponent = jnp.maximum(exponent + jnp.log(size), _MIN_EXPONENT)
    return _Wide(x / size, jax.lax.stop_gradient(exponent))


def _sum(mantissas: Array, exponents: Array, zeros: Array, axis: int) -> _Wide:
    """Add products. `zeros` counts each one's factors of 0; those with the fewest set the scale."""
    leading = zeros == zeros.min(axis, keepdims=True)
    top = jnp.max(jnp.where(leading, exponents, -jnp.inf), axis, keepdims=True)
    # Only a term that is 0 can lie above that scale, so the cap changes no value.
    total = jnp.sum(mantissas * jnp.exp(jnp.minimum(exponents - top, MAX_LOG_RATIO)), axis)
    return _wide(total, jnp.squeeze(top, axis))


def _is_zero(x: _Wide) -> Array:
    return (x.mantissa < 0.5).astype(jnp.int8)


def _matmul(a: _Wide, b: _Wide) -> _Wide:
    a = a[..., None]
    return _sum(a.mantissa * b.mantissa, a.exponent + b.exponent, _is_zero(a) + _is_zero(b), 1)


def _stochastic(matrix: _Wide) -> _Wide:
    """The matrix with each row divided by its sum."""
    total = _sum(matrix.mantissa, matrix.exponent, _is_zero(matrix), 1)[:, None]
    return _Wide(matrix.mantissa / total.mantissa, matrix.exponent - total.exponent)


def _series(rows: Array, step: Array, r: Array) -> _Wide:
    """rows·exp((step − I)·r) with one r in [0, 1] for each row, by Horner's rule."""
    start = _wide(rows * jnp.exp(-r)[:, None])
    moves = _wide(step)
    factor = _wide(r[:, None])

    def term(total: _Wide, j: Array) -> tuple[_Wide, None]:
        moved = _matmul(total, moves)
        return _sum(
            jnp.stack([start.mantissa, moved.mantissa * factor.mantissa]),
            jnp.stack([start.exponent, moved.exponent + factor.exponent - jnp.log(j)]),
            jnp.stack([_is_zero(start), _is_zero(moved) + _is_zero(factor)]),
            0,
        ), None

    orders = jnp.arange(term_count(step.shape[0] - 1), 0.0, -1.0)
    return jax.lax.scan(jax.checkpoint(term, prevent_cse=False), start, orders)[0]


def careful(chain: Chain, z: Array, readout: Array) -> Array:
    """The values of `log_readout`, at any finite q·z. The readout has a row for absorption."""
    size = chain.phases + 1
    q, step = chain.uniformised()
    bits = jax.lax.stop_gradient(jnp.floor(z * q))

    # The first rows are the matrix that is squared, and the others are the points.
    rows = jnp.concatenate([jnp.eye(size), jnp.tile(jnp.append(chain.alpha, 0.0), (z.size, 1))])
    states = _series(rows, step, jnp.concatenate([jnp.ones(size), z * q - bits]))
    # No rate leads out of absorption, so those zeros have no derivative, and must set no scale.
    never = np.outer(np.arange(len(rows)) == size - 1, np.arange(size) < size - 1)
    states = _Wide(states.mantissa, jnp.where(never, _MIN_EXPONENT, states.exponent))

    def climb(states: _Wide, bits: Array, level: Array) -> _Wide:
        odd = jnp.floor(bits * jnp.asarray(2.0 ** -np.arange(_LEVELS))[level]) % 2 == 1
        moves = jnp.concatenate([jnp.ones(size, bool), odd])[:, None]
        moved = _matmul(states, _stochastic(states[:size]))
        return jax.tree.map(lambda new, old: jnp.where(moves, new, old), moved, states)

    states = repeat(climb, states, bits, jnp.frexp(bits.max())[1], _LEVELS)
    values = _matmul(states[size:], _wide(readout))
    return safe_log(values.mantissa) + values.exponent
