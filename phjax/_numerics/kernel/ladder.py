"""The ladder: write q·z = k + r, take r by series, and k by one shared squaring for each bit."""

import math
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from phjax._numerics.chain import Chain
from phjax._numerics.control import repeat, repeat_quickly
from phjax._numerics.kernel.series import inverse_factorials, monomials, orbit, term_count
from phjax._numerics.logspace import safe_log

_LEVELS = 64


class _Rung(NamedTuple):
    """exp(T·2ⁱ/q) as e^log_scale·matrix, and the points as far as their lowest i bits take them."""

    matrix: Array
    absorbed: Array
    log_scale: Array
    log_growth: Array  # of an entry of `matrix` that was lost to underflow
    states: Array
    states_absorbed: Array | None
    states_log_scale: Array
    states_log_growth: Array
    bits: Array


def _climb(rung: _Rung) -> _Rung:
    frozen = jax.lax.stop_gradient
    log_scale, log_growth, bits = frozen((rung.log_scale, rung.log_growth, rung.bits))
    higher = jnp.floor(bits / 2)
    odd = bits > 2 * higher
    done = rung.states_absorbed
    if done is not None:
        scale = jnp.where(odd, jnp.exp(frozen(rung.states_log_scale)), 0.0)
        done = done + scale * (rung.states @ rung.absorbed)

    # Rows are made to sum to 1 again, or rounding would double at each squaring and swamp the
    # slow rates of a stiff chain.
    scale = jnp.exp(log_scale)
    matrix = rung.matrix @ rung.matrix
    absorbed = rung.absorbed + scale * (rung.matrix @ rung.absorbed)
    alive = matrix.sum(1)
    total = scale**2 * alive + absorbed
    top = frozen(jnp.maximum(jnp.max(alive / total), 1e-100))
    return _Rung(
        matrix / (total * top)[:, None],
        absorbed / total,
        2 * log_scale + jnp.log(top),
        log_growth + math.log(2 * alive.size) - jnp.log(top),
        jnp.where(odd[:, None], rung.states @ rung.matrix, rung.states),
        done,
        frozen(rung.states_log_scale) + jnp.where(odd, log_scale, 0.0),
        jnp.where(odd, log_growth, frozen(rung.states_log_growth)),
        higher,
    )


def ladder(chain: Chain, z: Array, vectors: Array, absorbed: bool) -> tuple[Array, Array]:
    """The values of `log_readout`, and which points' values are beyond the reach of underflow."""
    p, terms = chain.phases, term_count(chain.phases)
    q, step = chain.uniformised()
    powers = orbit(jnp.eye(p, p + 1), step, terms)
    first = jnp.tensordot(inverse_factorials(terms) / math.e, powers, 1)

    in_range = z * q < 2.0**_LEVELS
    scaled = jnp.where(in_range, z * q, 0.0)
    bits = jax.lax.stop_gradient(jnp.floor(scaled))
    rest = scaled - bits
    states = monomials(rest, terms) @ (chain.alpha @ powers) * jnp.exp(-rest)[:, None]

    zero, zeros = jnp.zeros(()), jnp.zeros_like(z)
    done = states[:, p] if absorbed else None
    rung = _Rung(first[:, :p], first[:, p], zero, zero, states[:, :p], done, zeros, zeros, bits)
    levels = jnp.frexp(bits.max())[1].astype(int)
    rung = (repeat_quickly if chain.quick else repeat)(_climb, rung, levels, _LEVELS)

    # Second derivatives divide by a value's square, so the full kernel stays further from 0.
    floor = 1e-280 if chain.quick else 1e-135
    values = rung.states @ vectors
    lost = floor * jnp.exp(rung.states_log_growth)[:, None] * jnp.maximum(vectors.max(0), 1e-20)
    good, log_scale = (values > lost).all(1), rung.states_log_scale[:, None]
    if rung.states_absorbed is not None:
        good &= rung.states_absorbed > floor
        values = jnp.column_stack([values, rung.states_absorbed])
        log_scale = log_scale * (jnp.arange(values.shape[1]) < vectors.shape[1])
    good = (good & in_range) | (z == 0)
    return safe_log(jnp.where(good[:, None], values, 1.0)) + log_scale, good
