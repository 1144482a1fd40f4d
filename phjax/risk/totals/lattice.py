"""A claim's law on an even grid, and sums of claims by FFT. It runs in NumPy and in JAX alike.

The survival function is read once, on knots even in log scale, and integrated. Any grid then comes
from that integral, with the claim's mean kept however coarse the grid is.
"""

import functools
from collections.abc import Callable, Sequence
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from phjax.distributions.core.base import Distribution
from phjax.numerics.logspace import HUGE
from phjax.numerics.tracing import Values, namespace
from phjax.runtime.programs import with_constants

# Knots for one law, and for each draw of a posterior.
FINE = 3072
COARSE = 512
NOISE = 1e-11  # the most that rounding and wrap-around add to a probability
PADDING = 3  # the length of the FFT for a total of claims, in lengths of the grid
_TILT = 26.0  # what wraps round an FFT is damped by e to minus this
_BESIDE_A_JUMP = 1e-11  # the relative distance of the knots on each side of a jump
_GAUSS_NODES, _GAUSS_WEIGHTS = np.polynomial.legendre.leggauss(3)
_MOST_KEPT = 1 << 16  # the longest FFT whose constants are kept

Scalar = Values | float


class Integral(NamedTuple):
    """A function at some knots, and its integral from each knot to the last.

    On the host it may hold several functions, with a row for each.
    """

    knots: Values
    values: Values
    areas: Values

    def rows(self, index: int | tuple[int, ...] | np.ndarray) -> "Integral":
        """Some of the functions."""
        return Integral(*(column[index] for column in self))

    def __call__(self, x: Scalar) -> Values:
        """The integral from x to the last knot, by cubic Hermite interpolation."""
        xp = namespace(self.knots)
        size = self.knots.shape[-1]
        if self.knots.ndim == 1:
            i = xp.clip(xp.searchsorted(self.knots, x) - 1, 0, size - 2)
        else:
            i = np.clip([row.searchsorted(x) - 1 for row in self.knots], 0, size - 2)
            i += size * np.arange(len(i))[:, None]
        (start, end), (first, last), (before, after) = (
            (column.ravel()[i], column.ravel()[i + 1]) for column in self
        )
        width = end - start
        t = xp.clip((end - x) / xp.where(width > 0, width, 1.0), 0, 1)
        bend = width * (1 - t) * (last * (1 - t) - first * t)
        return after + t * ((before - after) * t * (3 - 2 * t) + bend)

    def again(self, beyond: Array) -> "Integral":
        """The integral of (this integral + beyond)."""
        width = jnp.diff(self.knots)
        values = self.areas + beyond
        pieces = width * (values[:-1] + values[1:]) / 2 + width**2 * jnp.diff(self.values) / 12
        return Integral(self.knots, values, _from_the_right(pieces))

    def averages(self, step: Scalar, count: int) -> Values:
        """The mean over each cell. Of a survival, it is that of a law on the grid with its mean."""
        areas = self(step * np.arange(count + 1))
        return (areas[..., :-1] - areas[..., 1:]) / step


def _from_the_right(pieces: Array) -> Array:
    return jnp.append(jnp.cumsum(pieces[::-1])[::-1], 0.0)


@with_constants(5)
def survival_integral(
    law: Distribution, attachment: Scalar, limit: Scalar, low: Scalar, top: Scalar, size: int
) -> Integral:
    """P(Z > x) from 0 to `top`, for Z = min(max(Y − attachment, 0), limit).

    There are `size` knots from `low` up, and more at the law's start and beside its jumps.
    """
    start, end = law.support()
    jumps = jnp.concatenate([law._atoms()[0] - attachment, jnp.stack([limit, end - attachment])])
    onset = (start - attachment) * (1 + np.append(0.0, np.geomspace(1e-9, 1, size // 16)))
    spread = low * (top / low) ** np.linspace(0, 1, size)
    beside_jumps = jumps * (1 - _BESIDE_A_JUMP), jumps * (1 + _BESIDE_A_JUMP)
    knots = jnp.concatenate([jnp.zeros(1), spread, onset, *beside_jumps])
    knots = jnp.sort(jnp.clip(jnp.nan_to_num(knots, posinf=HUGE, neginf=0.0), 0.0, top))
    half = jnp.diff(knots) / 2
    x = jnp.concatenate([knots, (knots[:-1, None] + half[:, None] * (_GAUSS_NODES + 1)).ravel()])
    sf = jnp.where(x < limit, law._survival(x + attachment), 0.0)
    return Integral(
        knots,
        sf[: knots.size],
        _from_the_right(half * (sf[knots.size :].reshape(-1, 3) @ _GAUSS_WEIGHTS)),
    )


def log_frequencies(size: int) -> np.ndarray:
    """log z, at the points where a tilted real FFT of this size reads a generating function."""
    return (-_TILT - 2j * np.pi * np.arange(size // 2 + 1)) / size


@functools.lru_cache(32)
def _tilt_and_gap(count: int, size: int) -> tuple[np.ndarray, np.ndarray]:
    """The tilt of so many cells, and 1 − z at the frequencies of an FFT of this size."""
    return np.exp(-_TILT * np.arange(count) / size), -np.expm1(log_frequencies(size))


def compound_tail(combine: Callable[..., Values], tails: Sequence[Values], padding: int) -> Values:
    """P(total > k) from P(part > k), k = 0, 1, ...; `combine` maps each 1 − pgf to the total's.

    Exponential tilting damps what wraps round the FFT, however heavy the tail. Parts
    beyond the grid need no care, since any one of them puts the total beyond it too.
    """
    xp = namespace(*tails)
    count = tails[0].shape[-1]
    size = padding * count
    tilt, gap = (_tilt_and_gap if size <= _MOST_KEPT else _tilt_and_gap.__wrapped__)(count, size)
    total = combine(*(gap * xp.fft.rfft(tail * tilt, size) for tail in tails))
    return xp.fft.irfft(total / gap, size)[..., :count] / tilt
