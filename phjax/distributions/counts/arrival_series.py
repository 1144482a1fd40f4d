"""The likelihood of a series of arrivals: a product of one matrix for each gap or period."""

from typing import TYPE_CHECKING

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.lax import stop_gradient

from phjax.data.series import Gaps, Periods
from phjax.numerics import convolution, kernel
from phjax.numerics.chain import over_starts
from phjax.numerics.control import BLOCK, largest, repeater
from phjax.numerics.kernel.products import written_out
from phjax.numerics.kernel.series import monomials
from phjax.numerics.logspace import TINY, safe_log

if TYPE_CHECKING:
    from phjax.distributions.counts.arrivals import MarkovArrivals

# The most moves expected in a short period, and the terms of its series.
_MOVES = 8
TERMS = 48
LEVELS = 40  # the most doublings from there


def _log_product(start: Array, matrices: Array) -> Array:
    """log(start·M₁·M₂·…·1), for matrices along the last axis, multiplied in pairs."""
    p = start.size
    count = matrices.shape[-1]
    log_scale = jnp.zeros(())
    spare = jnp.broadcast_to(jnp.eye(p)[..., None], (p, p, (1 << (count - 1).bit_length()) - count))
    matrices = jnp.concatenate([matrices, spare], -1)
    while matrices.shape[-1] > 1:
        tops = stop_gradient(jnp.maximum(matrices.max((0, 1)), TINY))
        pairs = (matrices / tops).reshape(p, p, -1, 2)
        matrices = written_out(pairs[..., 0], pairs[..., 1])
        log_scale += jnp.log(tops).sum()
    return safe_log(start @ matrices[..., 0].sum(1)) + log_scale


def _waits(law: "MarkovArrivals", gaps: Gaps) -> tuple[Array, Array, Array]:
    """For each gap, on a last axis: its matrix; that with no claim at its end; their log scale."""
    eye = jnp.eye(law.chain.phases)
    lengths = jnp.asarray(gaps.lengths)
    logs = over_starts(lambda one: kernel.log_readout(one, lengths, eye), law.chain).T
    tops = stop_gradient(logs.max((0, 1)))
    waits = jnp.exp(logs - tops)
    return jnp.where(gaps.has_claim, written_out(waits, law.D1[..., None]), waits), waits, tops


def short_period(law: "MarkovArrivals", lengths: Array, size: int) -> tuple[Array, Array]:
    """Periods halved until a series converges, and how many times.

    The table holds P(k claims, and the end state | the first state), as (lengths, k, p, p). It ends
    at `size`, or sooner with the series.
    """
    p = law.chain.phases
    q = stop_gradient(law.chain.rates.max())
    # A short period must be unlikely to hold nearly as many moves, or claims, as there are terms.
    most = jnp.maximum(q * stop_gradient(lengths).max(), size / 2) / _MOVES
    halvings = largest(jnp.maximum(jnp.ceil(jnp.log2(most)), 0.0).astype(int))
    halvings = halvings if law.chain.quick else -(-halvings // BLOCK) * BLOCK  # as `repeat` does
    r = jnp.where(halvings <= LEVELS, q * lengths * 2.0**-halvings, jnp.nan)
    silent = (jnp.eye(p) + law.D0 / q)[..., None]
    claiming = (law.D1 / q)[..., None]

    def move(power: Array, _: None) -> tuple[Array, Array]:
        one_more = jnp.pad(power[..., :-1], [(0, 0), (0, 0), (1, 0)])
        return written_out(power, silent) + written_out(one_more, claiming), power

    none = jnp.eye(p)[..., None] * np.eye(1, min(size, TERMS))[0]
    powers = jax.lax.scan(move, none, length=TERMS)[1]
    return jnp.einsum("tl,tijk->lkij", monomials(r, TERMS) * jnp.exp(-r), powers), halvings


def _by_count(law: "MarkovArrivals", lengths: Array, size: int) -> Array:
    """P(k claims, and the end state | the first state), as an array (p, p, lengths, k < size)."""
    short, halvings = short_period(law, lengths, size)
    table = jnp.pad(short.transpose(2, 3, 0, 1), [(0, 0)] * 3 + [(0, size - short.shape[1])])

    def double(table: Array, _: Array, level: Array) -> Array:
        if not law.chain.quick:
            return convolution.product(table, table, size)
        return convolution.quick_square(table, jnp.minimum(TERMS << level, size))

    return repeater(law.chain.quick)(double, table, jnp.zeros(()), halvings, LEVELS)


def _of_counts(table: Array, series: Periods, counts: Array | np.ndarray) -> Array:
    """For each period, on a last axis, the sum of the table over the counts that are marked."""
    # Indexing would scatter in the gradient, which a fused loop cannot do.
    lengths = 1.0 * (series.which == np.arange(series.lengths.size)[:, None])
    return (table @ (1.0 * counts) * lengths).sum(2)


def log_series(law: "MarkovArrivals", series: Gaps | Periods) -> Array:
    """The log density of a series of gaps, or the log probability of one of counts."""
    if isinstance(series, Gaps):
        matrices, _, log_scales = _waits(law, series)
        return _log_product(law.steady_state, matrices) + log_scales.sum()
    table = _by_count(law, jnp.asarray(series.lengths), series.possible.size)
    matrices = _of_counts(table, series, series.counts == series.possible[:, None])
    return _log_product(law.steady_state, matrices)


def tails_given_the_past(law: "MarkovArrivals", series: Gaps | Periods) -> Array:
    """`Law._tail_range`, as an array (2, rows). The state's law is carried from row to row."""
    if isinstance(series, Gaps):
        matrices, waits, log_scales = _waits(law, series)
        tails = jnp.stack([waits.sum(1) * jnp.exp(log_scales)] * 2)
    else:
        table = _by_count(law, jnp.asarray(series.lengths), series.possible.size)
        matrices = _of_counts(table, series, series.counts == series.possible[:, None])
        before = 1 - _of_counts(table, series, series.counts > series.possible[:, None]).sum(1)
        tails = jnp.stack([before, before - matrices.sum(1)])

    def row(state: Array, given: tuple[Array, Array]) -> tuple[Array, Array]:
        onward = state @ given[0]
        return onward / onward.sum(), given[1] @ state

    rows = jnp.moveaxis(matrices, -1, 0), jnp.moveaxis(tails, -1, 0)
    return jax.lax.scan(row, law.steady_state, rows)[1].T
