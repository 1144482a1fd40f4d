"""The risk measures as pure JAX functions of one law."""

import math

import jax.numpy as jnp
import numpy as np
from jax import Array

from phjax.distributions.core.base import Distribution
from phjax.distributions.core.compiled import pointwise

# Gauss panels on (0, 1) that narrow towards 0, where a light tail does all its falling.
_EDGES = np.append(0.0, 4.0 ** np.arange(-9, 1))
_X, _W = np.polynomial.legendre.leggauss(16)
_HALF_WIDTHS = np.diff(_EDGES)[:, None] / 2
_NODES = _EDGES[:-1, None] + _HALF_WIDTHS * (_X + 1)
_WEIGHTS = _HALF_WIDTHS * _W
# The two highest Legendre coefficients of a panel show whether the integrand is smooth on it.
_HIGHEST = np.polynomial.legendre.legvander(_X, 15)[:, -2:]
_MOST_ROUGHNESS = 1e-12  # the panels are used only if those, relative to the moments, are smaller

# Far in a tail, the mean excess is an integral of ratios of survivals.
_FAR_LOG_SF = -400  # below this log survival, it is found that way
_LEAST_LOG_SF = -1e11  # below this one, rounding spoils the ratios, and it is NaN
_LOG_GAPS = np.arange(-25.0, 25.0, 0.3)  # the integral's nodes: logs of the excess times the hazard


def layer_moments(law: Distribution, attachment: Array, limit: Array, order: int) -> Array:
    """E Z, ..., E Z^order for a layer's payment Z = min(max(Y − attachment, 0), limit).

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
    at_start = sf[0]
    at_reach = sf[1]
    at_end = jnp.where(capped, sf[2], 0.0)

    kernels = np.stack([j * _NODES ** (j - 1) * _WEIGHTS for j in k])
    terms = kernels * sf[3:].reshape(_NODES.shape)
    roughness = _powers(reach, order)[-1] * jnp.abs(terms[-1] @ _HIGHEST).sum()
    integrate = roughness < _MOST_ROUGHNESS * _powers(jnp.abs(attachment), order)[-1] * at_start
    split = jnp.where(integrate, reach, 0.0)
    at_split = jnp.where(integrate, at_reach, at_start)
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


def survival_and_atoms(law: Distribution, amounts: Array) -> tuple[Array, Array, Array]:
    return law.sf(amounts), *law._atoms()


def value_at_risk(law: Distribution, level: Array) -> Array:
    return law.quantile(level)


def tail_value_at_risk(law: Distribution, level: Array) -> Array:
    return tail_mean(law, level, law.quantile(level))


def tail_variance(law: Distribution, level: Array) -> Array:
    return _variance_beyond(law, level, law.quantile(level))


@pointwise
def tail_mean(law: Distribution, level: Array, var: Array) -> Array:
    """TVaR, from the VaR at the same level. An atom there counts for its part above the level."""
    total = law._partial_moment(1.0, var, np.inf)
    if law._atoms()[0].size:
        total += var * (1 - level - jnp.exp(law._log_tails(var)[1]))
    diverges = jnp.isinf(total) | jnp.isinf(var)
    return jnp.where(diverges, jnp.inf, jnp.where(diverges, 0.0, total) / (1 - level))


def _variance(moments: Array, mass: Array | float = 1.0) -> Array:
    """The variance from the first two moments over an event of this mass."""
    diverges = jnp.isinf(moments[1])
    first, second = jnp.where(diverges, 0.0, moments) / mass
    return jnp.where(diverges, jnp.inf, jnp.maximum(second - first**2, 0.0))


@pointwise
def _variance_beyond(law: Distribution, level: Array, var: Array) -> Array:
    moments = layer_moments(law, var, jnp.array(jnp.inf), 2)
    return jnp.where(jnp.isinf(var), jnp.inf, _variance(moments, 1 - level))


@pointwise
def layer_cost(law: Distribution, attachment: Array, limit: Array) -> Array:
    return layer_moments(law, attachment, limit, 1)[0]


@pointwise
def layer_variance(law: Distribution, attachment: Array, limit: Array) -> Array:
    return _variance(layer_moments(law, attachment, limit, 2))


@pointwise
def limited_mean(law: Distribution, limit: Array) -> Array:
    cap = jnp.where(jnp.isfinite(limit), limit, 0.0)
    below = law._partial_moment(1.0, jnp.array(-jnp.inf), limit)
    return below + cap * jnp.exp(law._log_tails(cap)[1])


@pointwise
def limit_factor(law: Distribution, limit: Array, basic_limit: Array) -> Array:
    means = limited_mean(law, jnp.stack([limit, basic_limit]))
    return means[0] / means[1]


@pointwise
def mean_excess(law: Distribution, threshold: Array) -> Array:
    log_sf = law._log_tails(threshold)[1]
    cost = layer_moments(law, threshold, jnp.array(jnp.inf), 1)[0]
    # Where the survival underflows, its ratios are integrated, in steps of 1 / hazard.
    far = (log_sf < _FAR_LOG_SF) & (log_sf > -jnp.inf)
    depth = jnp.where(far, log_sf, 0.0)
    gaps = far * jnp.exp(depth - jnp.where(far, law._log_prob(threshold), 0.0) + _LOG_GAPS)
    ratios = jnp.exp(jnp.where(far, law._log_tails(threshold + gaps)[1], 0.0) - depth)
    beyond = jnp.where(
        depth < _LEAST_LOG_SF, jnp.nan, (_LOG_GAPS[1] - _LOG_GAPS[0]) * gaps @ ratios
    )
    beyond = jnp.where(law._tail_index() <= 1, jnp.inf, beyond)
    return jnp.where(far, beyond, cost / jnp.exp(jnp.where(log_sf < _FAR_LOG_SF, 0.0, log_sf)))


@pointwise
def return_level(law: Distribution, claims: Array) -> Array:
    return law._invert(jnp.log1p(-1 / claims), -jnp.log(claims))
