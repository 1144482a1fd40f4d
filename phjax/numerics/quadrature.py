"""Adaptive Gauss–Kronrod quadrature that can be batched and differentiated."""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from numpy.polynomial import legendre

from phjax.numerics.logspace import HUGE

Parameters = TypeVar("Parameters")
Integrand = Callable[[Parameters, Array], tuple[Array, Array]]
_ROUNDS = 30  # the most rounds; each after the first halves the worst panels
# Refining stops at the first relative error, and a result past the second is NaN. Both bound the
# Gauss rule's error. The Kronrod value that is returned is far closer.
_AIM = 1e-8
_ACCEPT = 1e-5
_MAX_LOG_TERM = 50.0  # over the integral's scale, so that no term of a derivative overflows
_LEFT, _RIGHT, _VALUE, _ABSOLUTE, _ERROR = range(5)  # the columns of the table of panels
_IS_END = np.arange(5) <= _RIGHT


def _kronrod(n: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The 2n + 1 Kronrod nodes on [0, 1], their weights, and the weights of the n Gauss nodes."""
    x, w = legendre.leggauss(2 * n)
    basis = legendre.legvander(x, n + 1)
    products = (basis[:, : n + 1].T * w * basis[:, n]) @ basis
    stieltjes = np.append(np.linalg.solve(products[:, :-1], -products[:, -1]), 1.0)
    gauss, gauss_weights = legendre.leggauss(n)
    nodes = np.concatenate([gauss, np.real(legendre.legroots(stieltjes))])
    weights = np.linalg.solve(legendre.legvander(nodes, 2 * n).T, np.eye(2 * n + 1)[0])
    return (nodes + 1) / 2, weights, np.pad(gauss_weights / 2, (0, n + 1))


_NODES, _WEIGHTS, _GAUSS_WEIGHTS = _kronrod(10)


class _Panels(NamedTuple):
    """The state of the refinement.

    Attributes:
        table: For each panel its ends, the integrals of f and of |f|, and the error.
        log_scale: The log of the unit of those integrals and errors.
        pending: The ends of the panels to work out next.
        rows: Where in the table those go.
    """

    table: Array
    log_scale: Array
    pending: Array
    rows: Array
    rounds: Array


def integrate(
    integrand: Integrand[Parameters], parameters: Parameters, edges: Array
) -> tuple[Array, Array]:
    """∫ f from edges[0] to edges[-1], as (value, log_scale) for value·exp(log_scale).

    `integrand(parameters, x)` gives log |f| and the sign of f, and closes over no traced value.
    It is compiled once. The edges make an even number of first panels, and are constants for
    derivatives. The value is NaN if the integrand was, or if the rule did not converge.
    """
    value, log_scale, _ = _integrate(integrand, parameters, jax.lax.stop_gradient(edges))
    return value, log_scale


def _points(ends: Array) -> tuple[Array, Array]:
    """The nodes of each panel, and its width."""
    widths = ends[:, 1:] - ends[:, :1]
    return ends[:, :1] + widths * _NODES, widths


@partial(jax.custom_jvp, nondiff_argnums=(0,))
def _integrate(
    integrand: Integrand[Parameters], parameters: Parameters, edges: Array
) -> tuple[Array, Array, Array]:
    batch = edges.size - 1

    def refine(state: _Panels) -> _Panels:
        x, widths = _points(state.pending)
        logs, signs = integrand(parameters, x)
        log_scale = jnp.maximum(state.log_scale, logs.max())
        f = widths * signs * jnp.exp(logs - log_scale)
        sums = [f @ _WEIGHTS, jnp.abs(f) @ _WEIGHTS, jnp.abs(f @ (_WEIGHTS - _GAUSS_WEIGHTS))]
        table = state.table * jnp.where(_IS_END, 1, jnp.exp(state.log_scale - log_scale))
        table = table.at[state.rows].set(jnp.column_stack([state.pending, *sums]))

        worst = jax.lax.top_k(table[:, _ERROR], batch // 2)[1].astype(int)
        left = table[worst, _LEFT]
        right = table[worst, _RIGHT]
        middle = (left + right) / 2
        halves = jnp.stack([jnp.append(left, middle), jnp.append(middle, right)], 1)
        fresh = batch + state.rounds * (batch // 2) + np.arange(batch // 2)
        return _Panels(table, log_scale, halves, jnp.append(worst, fresh), state.rounds + 1)

    def error_above(state: _Panels, tolerance: float) -> Array:
        return state.table[:, _ERROR].sum() > tolerance * state.table[:, _ABSOLUTE].sum()

    # Panels not yet in use are empty, and lie at a point where the integrand is harmless.
    unused = jnp.where(_IS_END, edges[batch // 2], 0.0)
    state = jax.lax.while_loop(
        lambda state: (state.rounds == 0) | (error_above(state, _AIM) & (state.rounds < _ROUNDS)),
        refine,
        _Panels(
            jnp.tile(unused, (batch + (_ROUNDS - 1) * (batch // 2), 1)),
            jnp.array(-HUGE),
            jnp.stack([edges[:-1], edges[1:]], 1),
            jnp.arange(batch),
            jnp.zeros((), int),
        ),
    )
    value = jnp.where(error_above(state, _ACCEPT), jnp.nan, state.table[:, _VALUE].sum())
    return value, state.log_scale, state.table[:, : _RIGHT + 1]


@_integrate.defjvp
def _(
    integrand: Integrand[Parameters],
    primals: tuple[Parameters, Array],
    tangents: tuple[Parameters, Array],
) -> tuple[tuple[Array, ...], tuple[Array, ...]]:
    value, log_scale, ends = _integrate(integrand, *primals)
    x, widths = _points(ends)

    def on_these_panels(parameters: Parameters) -> Array:
        logs, signs = integrand(parameters, x)
        return jnp.sum(
            widths * signs * jnp.exp(jnp.minimum(logs - log_scale, _MAX_LOG_TERM)) * _WEIGHTS
        )

    change = jax.jvp(on_these_panels, primals[:1], tangents[:1])[1]
    return (value, log_scale, ends), (change, jnp.zeros(()), jnp.zeros_like(ends))
