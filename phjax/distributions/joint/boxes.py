"""The probability or density of what is known of each margin, under a shared start.

A triangular chain's survival is a sum of exponentials, and their average over a gamma scale is a
sum of powers. That is quick, but its terms cancel where rates are close, so it says which values it
can vouch for. The others come from the kernel, with quadrature over the scale.
"""

import functools
import math
from collections.abc import Callable
from typing import TYPE_CHECKING, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.lax import stop_gradient

from phjax.data.joint import Box
from phjax.distributions.clocks import Clock
from phjax.distributions.core.base import JUST_INSIDE, log_add
from phjax.distributions.matrix.scale_mixture import log_rates
from phjax.numerics import kernel
from phjax.numerics.chain import Chain, over_starts
from phjax.numerics.control import largest
from phjax.numerics.gamma_rule import gamma_rule, log_bulk
from phjax.numerics.kernel.products import small_product, written_out
from phjax.numerics.logspace import log_between, log_mix, safe_log

if TYPE_CHECKING:
    from phjax.distributions.joint.shared_start import JointPH

MAX_TERMS = 4096  # of the sum of powers
_CANCELLATION = 1e-9  # the least share of its terms' size that a sum must keep
_MIN_SUM = 1e-140  # a smaller sum is left to the kernel
_MIN_GAP = 1e-14  # between two rates, as a share of one, so that equal rates do not divide by 0
_NODES = 128  # of the quadrature over the shared scale
_AT_ONCE = 128  # points that go through that quadrature together


class _Reading(NamedTuple):
    """One margin's bounds as times of its chain, for each point."""

    time: Array
    end: Array | None  # equal to `time` where there is no upper bound
    has_end: Array
    is_density: Array
    holds_atom: Array  # whether the start of the support is among the possible values
    holds_rest: Array  # and whether any larger value is
    log_rate: Array


def _reading(
    clock: Clock, has_atom: bool, lower: Array, upper: Array | None, exact: Array
) -> _Reading:
    start = clock.support()[0]
    harmless = stop_gradient(2 * start + 1)

    def time(y: Array) -> Array:
        inside = (y > start) & (y < jnp.inf)
        return jnp.where(inside, clock(jnp.where(inside, y, harmless)), 0.0)

    on_atom = exact & (lower == start) & has_atom
    is_density = exact & ~on_atom
    holds_atom = on_atom | (~exact & (lower < start))
    holds_rest = ~on_atom & ~(exact & (lower < start)) & (lower < jnp.inf)
    edge = stop_gradient(start + JUST_INSIDE)
    log_rate = clock.log_rate(
        jnp.where(is_density & holds_rest, jnp.maximum(lower, edge), harmless)
    )
    at_start = is_density & (lower == start) & (clock.onset() != 1)  # where the rate is 0 or inf
    log_rate = jnp.where(at_start, jnp.where(clock.onset() < 1, jnp.inf, -jnp.inf), log_rate)
    first = time(lower)
    end = None
    has_end = jnp.zeros_like(exact)
    if upper is not None:
        has_end = ~exact & (upper < jnp.inf)
        end = jnp.where(has_end, time(upper), first)
        holds_atom &= exact | (upper >= start)
        holds_rest &= ~has_end | (end > first)
    return _Reading(
        first,
        end,
        has_end,
        is_density,
        holds_atom,
        holds_rest,
        jnp.where(is_density, log_rate, 0.0),
    )


def log_box(law: "JointPH", box: Box) -> Array:
    """The log of each box's probability, or of its density in the margins that are exact."""
    shape = box.lower.shape[:-1]
    count = len(law.chains)
    lower, upper, exact = jax.tree.map(lambda x: jnp.reshape(x, (-1, count)).T, box)
    readings = [
        _reading(clock, zeros is not None, lower[j], None if upper is None else upper[j], exact[j])
        for j, (clock, zeros) in enumerate(zip(law.clocks, law.zeros, strict=True))
    ]
    is_possible = functools.reduce(
        jnp.logical_and,
        (
            r.holds_rest | (r.holds_atom & (z is not None))
            for r, z in zip(readings, law.zeros, strict=True)
        ),
    )
    terms = term_count(law.phases, [z is not None for z in law.zeros], upper is not None)
    if terms > MAX_TERMS and law.shape is not None:
        values = _by_kernel(law, readings)
    else:
        values, is_good = _by_expansion(law, readings)
        if law.chains[0].quick:
            values = jnp.where(is_good, values, jnp.nan)
        else:
            any_bad = largest(is_possible & ~is_good)
            expanded = values
            values = jax.lax.cond(any_bad, lambda: _by_kernel(law, readings), lambda: expanded)
    is_possible &= values != -jnp.inf
    values += sum(reading.log_rate for reading in readings)
    return jnp.where(is_possible, values, -jnp.inf).reshape(shape)


def term_count(phases: int, atoms: list[bool], has_ends: bool) -> int:
    """The terms in the sum of powers, for margins with or without atoms."""
    return math.prod(phases * (1 + has_ends) + atom for atom in atoms)


def _coefficients(rates: Array, jumps: Array) -> tuple[Array, Array]:
    """C with P(Z > z | start i) = Σ C[i,k]·exp(−rates[k]·z), and the size of what cancels in it."""
    unit = np.eye(rates.size)
    gaps = rates[:, None] - rates
    gaps = jnp.where(jnp.abs(gaps) > _MIN_GAP * rates, gaps, _MIN_GAP * stop_gradient(rates))
    jumps = jumps * np.tri(rates.size, k=-1).T

    def sweep(known: tuple[Array, Array], _: None) -> tuple[tuple[Array, Array], None]:
        """A row rests on the later ones alone, so each sweep settles one more."""
        rows = written_out(jumps, known[0]) / gaps
        sizes = stop_gradient(written_out(jumps, known[1]) / abs(gaps))
        return (rows + unit * (1 - rows.sum(1)), sizes + unit * (1 + sizes.sum(1))), None

    return jax.lax.scan(sweep, (jnp.asarray(unit), jnp.asarray(unit)), length=rates.size - 1)[0]


class _Modes(NamedTuple):
    """One margin's probability or density from each start, as a sum of exponentials.

    It is weights @ (factors·exp(−least − excess)), with points on the last axis. `least` is the
    smallest exponent, taken out so that the sum cannot underflow. `sizes` bounds the terms that
    cancel in `weights`.
    """

    weights: Array
    sizes: Array
    factors: Array
    excess: Array
    least: Array


def _modes(
    rates: Array, weights: Array, sizes: Array, zeros: Array | None, reading: _Reading
) -> _Modes:
    rates = rates[:, None]
    least = stop_gradient(rates.min() * reading.time)
    factors = [jnp.where(reading.is_density, rates, 1.0) * reading.holds_rest]
    excess = [rates * reading.time - least]
    if reading.end is not None:
        factors.append(-factors[0] * reading.has_end)
        excess.append(rates * reading.end - least)
        weights = jnp.hstack([weights, weights])
        sizes = jnp.hstack([sizes, sizes])
    if zeros is not None:  # wherever the atom counts, the time is 0
        factors.append(1.0 * reading.holds_atom[None])
        excess.append(0 * least[None])
        weights, sizes = (
            jnp.hstack([(1 - z) * x, z])
            for x, z in ((weights, zeros[:, None]), (sizes, stop_gradient(zeros)[:, None]))
        )
    return _Modes(weights, sizes, jnp.vstack(factors), jnp.vstack(excess), least)


def _by_expansion(law: "JointPH", readings: list[_Reading]) -> tuple[Array, Array]:
    """Each box's log value in clock time, by the closed sum, and whether it can be trusted."""
    # The margins are stacked, so that the many small steps are compiled once.
    rates = jnp.stack([chain.rates for chain in law.chains])
    jumps = jnp.stack([chain.jumps for chain in law.chains])
    margins = zip(rates, *jax.vmap(_coefficients)(rates, jumps), law.zeros, readings, strict=True)
    modes = [_modes(*margin) for margin in margins]
    least = sum(margin.least for margin in modes)
    if law.shape is None:
        product = small_product if law.chains[0].quick else written_out
        terms = [margin.factors * jnp.exp(-margin.excess) for margin in modes]
        columns = [product(margin.weights, x) for margin, x in zip(modes, terms, strict=True)]
        total = product(law.alpha[None], functools.reduce(jnp.multiply, columns))[0]
        log_scale = -least
        errors = (
            math.prod(
                [written_out(margin.sizes, abs(x)), *map(abs, columns[:j] + columns[j + 1 :])]
            )
            for j, (margin, x) in enumerate(zip(modes, terms, strict=True))
        )
        size = written_out(law.alpha[None], jnp.asarray(sum(errors)))[0]
    else:
        # With m densities, E[G^m·exp(−G·x)] = shape·…·(shape + m − 1)·(1 + x)^−(shape + m).
        densities = sum(1.0 * reading.is_density for reading in readings)
        weights, sizes = (
            law.alpha @ _outer([x.T for x in each], jnp.multiply).T
            for each in ([margin.weights for margin in modes], [margin.sizes for margin in modes])
        )
        excess = _outer([margin.excess for margin in modes], jnp.add)
        terms = _outer([margin.factors for margin in modes], jnp.multiply)
        terms *= jnp.exp(-(law.shape + densities) * jnp.log(1 + excess / (1 + least)))
        total = weights @ terms
        size = sizes @ abs(terms)
        log_rising_factorial = sum(
            (densities > m) * jnp.log(law.shape + m) for m in range(len(modes))
        )
        log_scale = log_rising_factorial - (law.shape + densities) * jnp.log1p(least)
    backward_rates = jnp.sum(np.tri(law.phases) * jumps)
    is_good = stop_gradient(
        (total > jnp.maximum(_CANCELLATION * size, _MIN_SUM)) & (backward_rates == 0)
    )
    return jnp.log(jnp.where(is_good, total, 1.0)) + log_scale, is_good


def _outer(arrays: list[Array], combine: Callable[[Array, Array], Array]) -> Array:
    """Every combination of one row from each array."""
    return functools.reduce(lambda a, b: combine(a[:, None], b).reshape(-1, a.shape[-1]), arrays)


def _log_column(chain: Chain, zeros: Array | None, reading: _Reading, log_g: Array) -> Array:
    """One margin's log probability or density given the scale, of shape (points, nodes, starts)."""
    vectors = jnp.stack([chain.exits, jnp.ones(chain.phases)], 1)
    times = jnp.stack([reading.time] + ([] if reading.end is None else [reading.end]))
    times = times[..., None] * jnp.exp(log_g)
    values = over_starts(lambda one: kernel.log_readout(one, times, vectors, True), chain)
    density, above, below = jnp.moveaxis(values, -2, 0)
    flags = jax.tree.map(lambda x: x[:, None, None], reading)
    column = jnp.where(flags.is_density, density[0] + log_g[..., None], above[0])
    if reading.end is not None:
        between = log_between((below[0], above[0]), (below[1], above[1]))
        column = jnp.where(flags.has_end, between, column)
    column = jnp.where(flags.holds_rest, column, -jnp.inf)
    if zeros is None:
        return column
    atom = jnp.where(flags.holds_atom, safe_log(zeros), -jnp.inf)
    return log_add(column + safe_log(1 - zeros), atom)


def _by_kernel(law: "JointPH", readings: list[_Reading]) -> Array:
    """Each box's log value in clock time, for any chains."""

    def of_chunk(readings: list[_Reading]) -> Array:
        log_g = log_weights = jnp.zeros((readings[0].time.size, 1))
        if law.shape is not None:
            rates = jnp.exp(jnp.array([log_rates(chain) for chain in law.chains]))
            latest = jnp.stack([r.time if r.end is None else r.end for r in readings])
            earliest = jnp.stack([reading.time for reading in readings])
            low, high = log_bulk(law.shape, law.phases * len(readings))
            ends = low - jnp.log1p(rates[:, 0] @ latest), high - jnp.log1p(rates[:, 1] @ earliest)
            log_g, log_weights = gamma_rule(law.shape, *ends, _NODES)
        margins = zip(law.chains, law.zeros, readings, strict=True)
        columns = [_log_column(*margin, log_g) for margin in margins]
        by_node = log_mix(law.alpha, functools.reduce(jnp.add, columns))
        return log_mix(jnp.ones(()), by_node + log_weights)

    count = readings[0].time.size
    if law.shape is None or count <= _AT_ONCE:
        return of_chunk(readings)
    rows = np.resize(np.arange(count), (-(-count // _AT_ONCE), _AT_ONCE))
    chunks = jax.tree.map(lambda x: x[rows], readings)
    return jax.lax.map(jax.checkpoint(of_chunk), chunks).ravel()[:count]
