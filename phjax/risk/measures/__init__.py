"""Risk measures of one claim.

Each takes a law, a fit or a posterior, and scalars or arrays that broadcast. For a law it returns
an array and works under `jit`, `vmap` and `grad`. For a posterior it returns draws, of shape
(chains, draws, ...). With `full_output=True` it returns an `Estimate`.
"""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from jax import Array

from phjax._text import Remark
from phjax.distributions.core import checks
from phjax.distributions.core.checks import Numbers
from phjax.distributions.core.checks import checked_level as checked_level
from phjax.distributions.core.compiled import on_host
from phjax.risk.layer import checked_layer, checked_limit
from phjax.risk.measures import formulas
from phjax.risk.measures.formulas import tail_mean as tail_mean
from phjax.risk.results import Estimate, summarise
from phjax.risk.sources import Source, is_posterior, with_arguments

# An array, or with `full_output` an `Estimate`. A union would make every caller narrow it.
Measured = Any


def value_at_risk(d: Source, level: Numbers, *, full_output: bool = False) -> Measured:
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
    return _measure(d, formulas.value_at_risk, [checked_level(level)], full_output)


def tail_value_at_risk(d: Source, level: Numbers, *, full_output: bool = False) -> Measured:
    """The tail value at risk (TVaR): the mean of the worst 1 − level of losses.

    Args:
        d: The size of one claim: a law, fit, posterior or analysis.
        level: A probability strictly between 0 and 1, such as 0.995.
        full_output: Return an `Estimate`, with any interval and the reasons for an infinite value.

    Returns:
        The amount, in the claims' unit; inf if the mean is. A posterior gives draws.
    """
    return _measure(d, formulas.tail_value_at_risk, [checked_level(level)], full_output, 1)


def tail_variance(d: Source, level: Numbers, *, full_output: bool = False) -> Measured:
    """The variance of the worst 1 − level of losses.

    Args:
        d: The size of one claim: a law, fit, posterior or analysis.
        level: A probability strictly between 0 and 1, such as 0.995.
        full_output: Return an `Estimate`, with any interval and the reasons for an infinite value.

    Returns:
        The variance, in the claims' unit squared; inf if the law's is. A posterior gives draws.
    """
    return _measure(d, formulas.tail_variance, [checked_level(level)], full_output, 2)


def layer_cost(
    d: Source, attachment: Numbers, limit: Numbers, *, full_output: bool = False
) -> Measured:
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
    return _measure(d, formulas.layer_cost, checked_layer(attachment, limit), full_output, 1)


def layer_variance(
    d: Source, attachment: Numbers, limit: Numbers, *, full_output: bool = False
) -> Measured:
    """The variance of a layer's payment, min(max(Y − attachment, 0), limit), over all claims.

    Args:
        d: The size of one claim: a law, fit, posterior or analysis.
        attachment: The loss at which the layer starts to pay, in the claims' unit.
        limit: The most that is paid on one claim, in the claims' unit; it may be inf.
        full_output: Return an `Estimate`, with any interval and the reasons for an infinite value.

    Returns:
        The variance, in the claims' unit squared. A posterior gives draws.
    """
    return _measure(d, formulas.layer_variance, checked_layer(attachment, limit), full_output, 2)


def limited_expected_value(d: Source, limit: Numbers, *, full_output: bool = False) -> Measured:
    """The mean of a claim that is capped at a limit: E min(Y, limit).

    Args:
        d: The size of one claim: a law, fit, posterior or analysis.
        limit: The most that is paid on one claim, in the claims' unit; it may be inf.
        full_output: Return an `Estimate`, with any interval and the reasons for an infinite value.

    Returns:
        The mean, in the claims' unit. A posterior gives draws.
    """
    return _measure(d, formulas.limited_mean, [checked_limit("limit", limit)], full_output, 1)


def increased_limit_factor(
    d: Source, limit: Numbers, basic_limit: Numbers, *, full_output: bool = False
) -> Measured:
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
    return _measure(d, formulas.limit_factor, limits, full_output, 1)


def mean_excess(d: Source, threshold: Numbers, *, full_output: bool = False) -> Measured:
    """The mean amount by which a loss exceeds a threshold, given that it does.

    Args:
        d: The size of one claim: a law, fit, posterior or analysis.
        threshold: An amount, in the claims' unit.
        full_output: Return an `Estimate`, with any interval and the reasons for an infinite value.

    Returns:
        E[Y − threshold | Y > threshold], or 0 where no loss exceeds it. A posterior gives draws.
    """
    return _measure(
        d, formulas.mean_excess, [checks.finite("threshold", threshold)], full_output, 1
    )


def return_level(
    d: Source, period: Numbers, claim_rate: Numbers, *, full_output: bool = False
) -> Measured:
    """The loss that is exceeded once in a period, on average.

    Args:
        d: The size of one claim: a law, fit, posterior or analysis.
        period: The return period, such as 200 years. It must hold more than one claim on average.
        claim_rate: The mean number of claims in a unit of time, such as a year.
        full_output: Return an `Estimate`, with any interval and the reasons for an infinite value.

    Returns:
        The loss, in the claims' unit. A posterior gives draws.
    """
    period = checks.positive("period", period)
    rate = checks.positive("claim_rate", claim_rate)
    claims = on_host("multiply", period, rate)
    need = "a longer period: one that holds no more than one claim has no return level"
    checks.checked("period × claim_rate", claims, lambda n: n > 1, need)
    return _measure(d, formulas.return_level, [claims], full_output)


def _measure(
    source: Source,
    function: Callable[..., Array],
    arguments: Sequence[Array],
    full_output: bool,
    moment: int = 0,
) -> Measured:
    """Evaluate a measure, which is infinite only where the law lacks the given moment."""
    values = with_arguments(source, function, *arguments)
    if not full_output:
        return values
    posterior = is_posterior(source)
    values = np.asarray(values)
    causes = (
        "it is too large for a float",
        "the law has no finite mean (its tail index is 1 or less)",
        "the law has no finite variance (its tail index is 2 or less)",
    )
    reasons = []
    for is_bad, text in (
        (np.isinf(values), f"The $figure is infinite{{}}: {causes[moment]}."),
        (np.isnan(values), "The $figure could not be computed{}: check the law's parameters."),
    ):
        if is_bad.any():
            share = is_bad.mean((0, 1)).max() if posterior else None
            reasons.append(Remark(text.format(f" in {100 * share:.3g}% of draws" if share else "")))
    if posterior:
        return summarise(values, tuple(reasons))
    return Estimate(values[()], reasons=tuple(reasons))
