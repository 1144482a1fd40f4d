"""Moments of what a layer pays on one claim: Z = min(max(Y − attachment, 0), limit)."""

import math
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array

from phjax.distributions import checks
from phjax.distributions.base import Distribution

# Gauss panels on (0, 1) that narrow towards 0, where a light tail does all its falling.
_EDGES = np.append(0.0, 4.0 ** np.arange(-9, 1))
_X, _W = np.polynomial.legendre.leggauss(16)
_HALF_WIDTHS = np.diff(_EDGES)[:, None] / 2
_NODES, _WEIGHTS = _EDGES[:-1, None] + _HALF_WIDTHS * (_X + 1), _HALF_WIDTHS * _W
# The two highest Legendre coefficients of a panel show whether the integrand is smooth on it.
_HIGHEST = np.polynomial.legendre.legvander(_X, 15)[:, -2:]
_MOST_ROUGHNESS = 1e-12  # the panels are used only if those, relative to the moments, are smaller


def checked_layer(attachment: Any, limit: Any) -> tuple[Array, Array]:
    """The attachment and the limit as arrays, refused if they make no layer."""
    need = "a finite amount of 0 or more: the loss at which the layer starts to pay"
    return (
        checks.checked("attachment", attachment, lambda x: np.isfinite(x) & (x >= 0), need),
        checked_limit("limit", limit),
    )


def checked_limit(name: str, limit: Any) -> Array:
    """The most that is paid on one claim."""
    return checks.checked(
        name, limit, lambda x: x >= 0, "the most that is paid on a claim: 0 or more, or inf"
    )


def layer_moments(law: Distribution, attachment: Array, limit: Array, order: int) -> Array:
    """E Z, ..., E Z^order for one layer.

    Partial moments of Y give them, by the binomial theorem. That cancels where Z is small beside
    the attachment, as in a thin layer or high in a light tail. There the start of the layer is
    integrated instead, as ∫ k·t^(k−1)·S(attachment + t) dt, which has no negative term.
    """
    k = range(1, order + 1)
    capped = jnp.isfinite(limit)
    width = jnp.where(capped, limit, 0.0)
    reach = jnp.minimum(limit, jnp.abs(attachment))
    offsets = jnp.concatenate([jnp.stack([0.0, reach, width]), reach * _NODES.ravel()])
    sf = jnp.exp(law._log_tails(attachment + offsets)[1])
    at_start, at_reach, at_end = sf[0], sf[1], jnp.where(capped, sf[2], 0.0)

    kernels = np.stack([j * _NODES ** (j - 1) * _WEIGHTS for j in k])
    terms = kernels * sf[3:].reshape(_NODES.shape)
    roughness = _powers(reach, order)[-1] * jnp.abs(terms[-1] @ _HIGHEST).sum()
    integrate = roughness < _MOST_ROUGHNESS * _powers(jnp.abs(attachment), order)[-1] * at_start
    split, at_split = jnp.where(integrate, reach, 0.0), jnp.where(integrate, at_reach, at_start)
    near = _powers(split, order) * terms.sum((1, 2))

    end = jnp.where(capped, attachment + width, jnp.inf)
    partial = jnp.stack([law._partial_moment(float(j), attachment + split, end) for j in k])
    diverges = jnp.isinf(partial)
    raw = [at_split - at_end, *jnp.where(diverges, 0.0, partial)]
    inside = jnp.stack(
        [sum(math.comb(n, j) * (-attachment) ** (n - j) * raw[j] for j in range(n + 1)) for n in k]
    )
    far = inside + _powers(width, order) * at_end - _powers(split, order) * at_split
    total = near + jnp.where(integrate & (reach == limit), 0.0, far)
    return jnp.where(diverges, jnp.inf, jnp.where(total < 0, 0.0, total))


def _powers(x: Array, order: int) -> Array:
    return jnp.stack([x**k for k in range(1, order + 1)])
