"""The likelihood of a series of arrivals: a product of one matrix for each gap or period."""

from collections.abc import Callable
from typing import TYPE_CHECKING, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from phjax._errors import InputError
from phjax._numerics import kernel
from phjax._numerics.chain import over_starts
from phjax._numerics.control import BLOCK, largest, repeat, repeat_quickly
from phjax._numerics.kernel.products import written_out
from phjax._numerics.kernel.series import monomials
from phjax._numerics.logspace import TINY, safe_log
from phjax.data.observations import ClaimCounts, ClaimTimes
from phjax.distributions.law import of_kind

if TYPE_CHECKING:
    from phjax.distributions.arrivals import MarkovArrivals

MAX_IN_PERIOD, MAX_LENGTHS = 300, 32  # claims in one period of a series; lengths that differ
_MOVES, TERMS = 8, 48  # the most moves expected in a short period, and the terms of its series
LEVELS = 40  # the most doublings from there
# Gaps and possible counts are padded to multiples of these, so that like series share a program.
_GAP_BLOCK, _COUNT_BLOCK = 128, 8
_frozen = jax.lax.stop_gradient


class Gaps(NamedTuple):
    """Waits, and whether each ended in a claim."""

    lengths: np.ndarray | Array
    has_claim: np.ndarray | Array


class Periods(NamedTuple):
    """A series of counts in periods.

    Attributes:
        lengths: The distinct lengths of period.
        which: Each period's index into `lengths`.
        counts: Each period's number of claims.
        possible: 0, 1, 2, ... up to the largest count, or a little further.
    """

    lengths: np.ndarray
    which: np.ndarray
    counts: np.ndarray
    possible: np.ndarray


def series_of(
    observations: object, taker: object, unit: float = 1.0
) -> tuple[np.ndarray, Gaps | Periods]:
    """Times, or counts in periods, as the one term of a likelihood, with time in this unit."""
    if isinstance(observations, ClaimCounts):
        series = _periods(observations, unit)
    else:
        times = of_kind(observations, ClaimTimes, taker)
        size = -(-(len(times) + 1) // _GAP_BLOCK) * _GAP_BLOCK
        gaps = np.diff(times.times, prepend=times.start, append=times.end) / unit
        series = Gaps(np.pad(gaps, (0, size - gaps.size)), np.arange(size) < len(times))
    return np.ones(1), jax.tree.map(lambda x: x[None], series)


def _periods(counts: ClaimCounts, unit: float) -> Periods:
    lengths, which = np.unique(counts.exposure, return_inverse=True)
    if (counts.weights != 1).any():
        raise InputError("Arrivals take a row for each period, in order of time, and no weights.")
    if counts.largest > MAX_IN_PERIOD:
        raise InputError(
            f"A period has {counts.largest:,.0f} claims, past the limit of {MAX_IN_PERIOD} for "
            "arrivals. Use shorter periods."
        )
    if lengths.size > MAX_LENGTHS:
        raise InputError(
            f"The periods have {lengths.size:,} different lengths, past the limit of "
            f"{MAX_LENGTHS}. Round them."
        )
    possible = np.arange(-(-(int(counts.largest) + 1) // _COUNT_BLOCK) * _COUNT_BLOCK)
    return Periods(lengths / unit, which, counts.counts.astype(int), possible)


def _log_product(start: Array, matrices: Array) -> Array:
    """log(start·M₁·M₂·…·1), for matrices along the last axis, multiplied in pairs."""
    p, count, log_scale = start.size, matrices.shape[-1], jnp.zeros(())
    spare = jnp.broadcast_to(jnp.eye(p)[..., None], (p, p, (1 << (count - 1).bit_length()) - count))
    matrices = jnp.concatenate([matrices, spare], -1)
    while matrices.shape[-1] > 1:
        tops = _frozen(jnp.maximum(matrices.max((0, 1)), TINY))
        pairs = (matrices / tops).reshape(p, p, -1, 2)
        matrices = written_out(pairs[..., 0], pairs[..., 1])
        log_scale += jnp.log(tops).sum()
    return safe_log(start @ matrices[..., 0].sum(1)) + log_scale


def of_gaps(law: "MarkovArrivals", gaps: Gaps) -> Array:
    """The log density of a series of gaps."""
    eye, lengths = jnp.eye(law.chain.phases), jnp.asarray(gaps.lengths)
    logs = over_starts(lambda one: kernel.log_readout(one, lengths, eye), law.chain).T
    tops = _frozen(logs.max((0, 1)))
    waits = jnp.exp(logs - tops)
    matrices = jnp.where(gaps.has_claim, written_out(waits, law.D1[..., None]), waits)
    return _log_product(law.steady_state, matrices) + tops.sum()


def short_period(law: "MarkovArrivals", lengths: Array, size: int) -> tuple[Array, Array]:
    """The table of `_by_count` for periods halved until a series converges, and how many times."""
    p, q = law.chain.phases, _frozen(law.chain.rates.max())
    # A short period must be unlikely to hold nearly as many moves, or claims, as there are terms.
    most = jnp.maximum(q * _frozen(lengths).max(), size / 2) / _MOVES
    halvings = largest(jnp.maximum(jnp.ceil(jnp.log2(most)), 0.0).astype(int))
    halvings = halvings if law.chain.quick else -(-halvings // BLOCK) * BLOCK  # as `repeat` does
    r = jnp.where(halvings <= LEVELS, q * lengths * 2.0**-halvings, jnp.nan)
    silent, claiming = (jnp.eye(p) + law.D0 / q)[..., None], (law.D1 / q)[..., None]

    def move(power: Array, _: None) -> tuple[Array, Array]:
        one_more = jnp.pad(power[..., :-1], [(0, 0), (0, 0), (1, 0)])
        return written_out(power, silent) + written_out(one_more, claiming), power

    powers = jax.lax.scan(move, jnp.eye(p)[..., None] * np.eye(1, size)[0], length=TERMS)[1]
    return jnp.einsum("tl,tijk->lkij", monomials(r, TERMS) * jnp.exp(-r), powers), halvings


def doubling_loop(law: "MarkovArrivals") -> Callable[..., Array]:
    """The loop that doubles a short period: the quick one, or that with every derivative."""
    return repeat_quickly if law.chain.quick else repeat


def _by_count(law: "MarkovArrivals", lengths: Array, size: int) -> Array:
    """P(k claims, and the end state | the first state), as an array (lengths, k < size, p, p)."""
    table, halvings = short_period(law, lengths, size)
    p = law.chain.phases

    def double(table: Array, _: Array, __: Array) -> Array:
        rows = table.transpose(0, 2, 1, 3).reshape(-1, p, size * p)
        # Counts convolve, which is a product with a block Toeplitz matrix. That is built by tiling
        # the padded row, and reading it back in rows one block shorter, which shifts each by one.
        wide = jnp.tile(jnp.pad(rows, [(0, 0), (0, 0), (0, size * p)]), (1, 1, size))
        sheared = wide[..., : size * (2 * size - 1) * p].reshape(-1, p, size, (2 * size - 1) * p)
        product = jnp.einsum("lkij,ljkm->lim", table, sheared[..., : size * p])
        return product.reshape(-1, p, size, p).transpose(0, 2, 1, 3)

    return doubling_loop(law)(double, table, jnp.zeros(()), halvings, LEVELS)


def of_periods(law: "MarkovArrivals", series: Periods) -> Array:
    """The log probability of a series of counts."""
    table = _by_count(law, jnp.asarray(series.lengths), series.possible.size)
    # Indexing would scatter in the gradient, which a fused loop cannot do.
    lengths = 1.0 * (series.which == np.arange(len(table))[:, None])
    counts = 1.0 * (series.counts == series.possible[:, None])
    matrices = jnp.einsum("lkij,kn->lijn", table, counts) * lengths[:, None, None]
    return _log_product(law.steady_state, matrices.sum(0))
