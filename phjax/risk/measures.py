"""Risk measures of one claim.

Each takes a law, a fit or a posterior, and scalars or arrays that broadcast. For a law it returns
an array and works under `jit`, `vmap` and `grad`. For a posterior it returns draws, of shape
(chains, draws, ...). With `full_output=True` it returns an `Estimate`.
"""

import functools
from collections.abc import Callable, Sequence
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array

from phjax._errors import InputError
from phjax._programs import Program
from phjax.distributions import checks
from phjax.distributions.base import Distribution
from phjax.distributions.batching import over_batch
from phjax.distributions.checks import Numbers
from phjax.distributions.compiled import quick_first
from phjax.risk.layers import checked_layer, checked_limit, layer_moments
from phjax.risk.results import Estimate, summarise
from phjax.risk.sources import Source, is_posterior, with_arguments

# Far in a tail, the mean excess is an integral of ratios of survivals.
_FAR_LOG_SF = -400  # below this log survival, it is found that way
_LEAST_LOG_SF = -1e11  # below this one, rounding spoils the ratios, and it is NaN
_LOG_GAPS = np.arange(-25.0, 25.0, 0.3)  # the integral's nodes: logs of the excess times the hazard


def value_at_risk(d: Source, level: Numbers, *, full_output: bool = False) -> Any:
    """The value at risk (VaR): the smallest amount y with P(Y ≤ y) ≥ level.

    Args:
        d: The size of one claim: a law, fit, posterior or analysis.
        level: A probability strictly between 0 and 1, such as 0.995.
        full_output: Return an `Estimate`, with any interval and the reasons for an infinite value.

    Returns:
        The amount, in the claims' unit. A posterior gives draws, of shape (chains, draws, ...).

    Example:
        >>> import phjax
        >>> law = phjax.distributions.Pareto(2.0, scale=1000.0)
        >>> round(float(phjax.risk.value_at_risk(law, 0.99)))
        10000
    """
    level = checked_level(level)
    return _measure(d, _value_at_risk, [level], full_output)


def tail_value_at_risk(d: Source, level: Numbers, *, full_output: bool = False) -> Any:
    """The tail value at risk (TVaR): the mean of the worst 1 − level of losses.

    Args:
        d: The size of one claim: a law, fit, posterior or analysis.
        level: A probability strictly between 0 and 1, such as 0.995.
        full_output: Return an `Estimate`, with any interval and the reasons for an infinite value.

    Returns:
        The amount, in the claims' unit; inf if the mean is. A posterior gives draws.
    """
    level = checked_level(level)
    return _measure(d, _tail_value_at_risk, [level], full_output, 1)


def tail_variance(d: Source, level: Numbers, *, full_output: bool = False) -> Any:
    """The variance of the worst 1 − level of losses.

    Args:
        d: The size of one claim: a law, fit, posterior or analysis.
        level: A probability strictly between 0 and 1, such as 0.995.
        full_output: Return an `Estimate`, with any interval and the reasons for an infinite value.

    Returns:
        The variance, in the claims' unit squared; inf if the law's is. A posterior gives draws.
    """
    level = checked_level(level)
    return _measure(d, _tail_variance_at_level, [level], full_output, 2)


def layer_cost(d: Source, attachment: Numbers, limit: Numbers, *, full_output: bool = False) -> Any:
    """The expected payment, per claim, of the layer `limit` xs `attachment`.

    This is E min(max(Y − attachment, 0), limit), over all claims, whether they reach it or not.

    Args:
        d: The size of one claim: a law, fit, posterior or analysis.
        attachment: The loss at which the layer starts to pay, in the claims' unit.
        limit: The most that is paid on one claim, in the claims' unit; it may be inf.
        full_output: Return an `Estimate`, with any interval and the reasons for an infinite value.

    Returns:
        The cost, in the claims' unit. A posterior gives draws, of shape (chains, draws, ...).

    Example:
        >>> import phjax
        >>> law = phjax.distributions.Pareto(2.0, scale=1000.0)
        >>> round(float(phjax.risk.layer_cost(law, attachment=2000, limit=3000)))
        300
    """
    layer = checked_layer(attachment, limit)
    return _measure(d, _layer_cost, layer, full_output, 1)


def layer_variance(
    d: Source, attachment: Numbers, limit: Numbers, *, full_output: bool = False
) -> Any:
    """The variance of a layer's payment, min(max(Y − attachment, 0), limit), over all claims.

    Args:
        d: The size of one claim: a law, fit, posterior or analysis.
        attachment: The loss at which the layer starts to pay, in the claims' unit.
        limit: The most that is paid on one claim, in the claims' unit; it may be inf.
        full_output: Return an `Estimate`, with any interval and the reasons for an infinite value.

    Returns:
        The variance, in the claims' unit squared. A posterior gives draws.
    """
    layer = checked_layer(attachment, limit)
    return _measure(d, _layer_variance, layer, full_output, 2)


def limited_expected_value(d: Source, limit: Numbers, *, full_output: bool = False) -> Any:
    """The mean of a claim that is capped at a limit: E min(Y, limit).

    Args:
        d: The size of one claim: a law, fit, posterior or analysis.
        limit: The most that is paid on one claim, in the claims' unit; it may be inf.
        full_output: Return an `Estimate`, with any interval and the reasons for an infinite value.

    Returns:
        The mean, in the claims' unit. A posterior gives draws.
    """
    limit = checked_limit("limit", limit)
    return _measure(d, _limited_mean, [limit], full_output, 1)


def increased_limit_factor(
    d: Source, limit: Numbers, basic_limit: Numbers, *, full_output: bool = False
) -> Any:
    """How many times more a claim costs under one limit than under a basic limit.

    Args:
        d: The size of one claim: a law, fit, posterior or analysis.
        limit: The most that is paid on one claim, in the claims' unit; it may be inf.
        basic_limit: The limit to compare with, in the claims' unit.
        full_output: Return an `Estimate`, with any interval and the reasons for an infinite value.

    Returns:
        E min(Y, limit) / E min(Y, basic_limit). A posterior gives draws.
    """
    limits = checked_limit("limit", limit), checks.positive("basic_limit", basic_limit)
    return _measure(d, _limit_factor, limits, full_output, 1)


def mean_excess(d: Source, threshold: Numbers, *, full_output: bool = False) -> Any:
    """The mean amount by which a loss exceeds a threshold, given that it does.

    Args:
        d: The size of one claim: a law, fit, posterior or analysis.
        threshold: An amount, in the claims' unit.
        full_output: Return an `Estimate`, with any interval and the reasons for an infinite value.

    Returns:
        E[Y − threshold | Y > threshold], or 0 where no loss exceeds it. A posterior gives draws.
    """
    threshold = checks.finite("threshold", threshold)
    return _measure(d, _mean_excess, [threshold], full_output, 1)


def return_level(
    d: Source, period: Numbers, claim_rate: Numbers, *, full_output: bool = False
) -> Any:
    """The loss that is exceeded once in a period, on average.

    Args:
        d: The size of one claim: a law, fit, posterior or analysis.
        period: The return period, such as 200 years. It must hold more than one claim on average.
        claim_rate: The mean number of claims in a unit of time, such as a year.
        full_output: Return an `Estimate`, with any interval and the reasons for an infinite value.

    Returns:
        The loss, in the claims' unit. A posterior gives draws.
    """
    period, rate = checks.positive("period", period), checks.positive("claim_rate", claim_rate)
    _check_shapes(period, rate)
    claims = period * rate
    need = "a longer period: one that holds no more than one claim has no return level"
    checks.checked("period × claim_rate", claims, lambda n: n > 1, need)
    return _measure(d, _return_level, [claims], full_output)


def checked_level(level: Any, name: str = "level") -> Array:
    """A probability strictly between 0 and 1."""
    need = "a probability strictly between 0 and 1, such as 0.995 for 99.5%"
    return checks.checked(name, level, lambda q: (q > 0) & (q < 1), need)


def _measure(
    source: Any,
    function: Callable[..., Array],
    arguments: Sequence[Array],
    full_output: bool,
    moment: int = 0,
) -> Any:
    """Evaluate a measure, which is infinite only where the law lacks the given moment."""
    values = with_arguments(source, function, *arguments)
    if not full_output:
        return values
    posterior, values = is_posterior(source), np.asarray(values)
    causes = (
        "it is too large for a float",
        "the law has no finite mean (its tail index is 1 or less)",
        "the law has no finite variance (its tail index is 2 or less)",
    )
    reasons = []
    for is_bad, text in (
        (np.isinf(values), f"The value is infinite{{}}: {causes[moment]}."),
        (np.isnan(values), "The value could not be computed{}: check the law's parameters."),
    ):
        if is_bad.any():
            share = is_bad.mean((0, 1)).max() if posterior else None
            reasons.append(text.format(f" in {100 * share:.3g}% of draws" if share else ""))
    if posterior:
        return summarise(values, tuple(reasons))
    return Estimate(values[()], reasons=tuple(reasons))


def _value_at_risk(law: Distribution, level: Array) -> Array:
    return law.quantile(level)


def _tail_value_at_risk(law: Distribution, level: Array) -> Array:
    return tail_mean(law, level, law.quantile(level))


def _tail_variance_at_level(law: Distribution, level: Array) -> Array:
    return _tail_variance(law, level, law.quantile(level))


def _check_shapes(*arrays: Array) -> None:
    shapes = [jnp.shape(array) for array in arrays]
    try:
        np.broadcast_shapes(*shapes)
    except ValueError:
        raise InputError(
            f"Arguments of shapes {' and '.join(map(str, shapes))} do not match. Give arrays of "
            "one length, or single numbers."
        ) from None


def _elementwise(formula: Callable[..., Array]) -> Callable[..., Array]:
    """A formula of a law and scalars, compiled, for arrays."""

    def each(law: Distribution, *arrays: Array) -> Array:
        return over_batch(
            lambda law, *x: jnp.vectorize(functools.partial(formula, law))(*x), law, *arrays
        )

    compiled = Program(each, made_from=(formula.__module__, formula.__qualname__))

    @functools.wraps(formula)
    def run(law: Distribution, *arrays: Array) -> Array:
        _check_shapes(*arrays)
        return quick_first(compiled, law, *arrays)

    return run


@_elementwise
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


@_elementwise
def _tail_variance(law: Distribution, level: Array, var: Array) -> Array:
    moments = layer_moments(law, var, jnp.array(jnp.inf), 2)
    return jnp.where(jnp.isinf(var), jnp.inf, _variance(moments, 1 - level))


@_elementwise
def _layer_cost(law: Distribution, attachment: Array, limit: Array) -> Array:
    return layer_moments(law, attachment, limit, 1)[0]


@_elementwise
def _layer_variance(law: Distribution, attachment: Array, limit: Array) -> Array:
    return _variance(layer_moments(law, attachment, limit, 2))


@_elementwise
def _limited_mean(law: Distribution, limit: Array) -> Array:
    cap = jnp.where(jnp.isfinite(limit), limit, 0.0)
    below = law._partial_moment(1.0, jnp.array(-jnp.inf), limit)
    return below + cap * jnp.exp(law._log_tails(cap)[1])


@_elementwise
def _limit_factor(law: Distribution, limit: Array, basic_limit: Array) -> Array:
    means = _limited_mean(law, jnp.stack([limit, basic_limit]))
    return means[0] / means[1]


@_elementwise
def _mean_excess(law: Distribution, threshold: Array) -> Array:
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


@_elementwise
def _return_level(law: Distribution, claims: Array) -> Array:
    return law._invert(jnp.log1p(-1 / claims), -jnp.log(claims))
