"""A joint law one margin at a time, each given those before it, within a window of truncation.

That is Rosenblatt's transform, which gives residuals, and its inverse, which gives draws.
"""

from typing import TYPE_CHECKING

import jax
import jax.numpy as jnp
from jax import Array

from phjax.data.joint import Box
from phjax.distributions.core.base import LEAST_UNIFORM
from phjax.distributions.core.batching import by_row
from phjax.distributions.joint.boxes import log_box
from phjax.numerics.roots import bisect
from phjax.runtime.programs import cached_jit

if TYPE_CHECKING:
    from phjax.distributions.joint.shared_start import JointPH


def _log_above(law: "JointPH", windows: Array, known: Box, j: Array, y: Array) -> Array:
    """The log chance that margin j is above y, with the earlier margins as they are `known`."""
    floors = windows[:, 0]
    ceilings = windows[:, 1]
    position = jnp.arange(floors.shape[1])
    lower = jnp.where(position < j, known.lower, jnp.where(position == j, y[:, None], floors))
    upper = jnp.where(position < j, jnp.asarray(known.upper), ceilings)
    return log_box(law, Box(lower, upper, known.exact & (position < j)))


def draw(law: "JointPH", key: Array, windows: Array) -> Array:
    """A claim inside each window."""
    count, _, size = windows.shape
    starts = jnp.stack([clock.support()[0] for clock in law.clocks])
    levels = jnp.log(jax.random.uniform(key, (size, count), minval=LEAST_UNIFORM))

    def with_margin(j: Array, y: Array) -> Array:
        known = Box(y, y, jnp.ones(y.shape, bool))
        floor, ceiling = windows[..., j].T
        target = levels[j] + _log_above(law, windows, known, j, floor)

        def gap(amount: Array) -> Array:
            return target - _log_above(law, windows, known, j, amount)

        return y.at[:, j].set(bisect(gap, jnp.maximum(floor, starts[j]), ceiling))

    return jax.lax.fori_loop(0, size, with_margin, jnp.zeros((count, size)))


@cached_jit
def tail_range(law: "JointPH", rows: tuple[Array, Box]) -> Array:
    """`Law._tail_range`, for each claim's window and box. A batch has a law for each claim."""

    def of_rows(law: "JointPH", rows: tuple[Array, Box]) -> Array:
        windows, known = rows
        starts = jnp.stack([clock.support()[0] for clock in law.clocks])
        on_atom = known.exact & (known.lower == starts)
        lower = jnp.where(on_atom, windows[:, 0], known.lower)
        upper = jnp.where(known.exact, known.lower, jnp.asarray(known.upper))
        ends = jnp.stack([windows[:, 0], lower, upper])

        def log_above(i: Array) -> Array:
            end, j = jnp.divmod(i, starts.size)
            return _log_above(law, windows, known, j, ends[end, :, j])

        logs = jax.lax.map(log_above, jnp.arange(3 * starts.size)).reshape(3, starts.size, -1)
        return jnp.exp(logs[1:] - logs[0]).transpose(2, 0, 1)

    return by_row(of_rows, law, rows).swapaxes(0, 1)
