"""The Cramér–Lundberg model: capital, plus premium at a steady rate, less Poisson claims."""

from collections.abc import Callable

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from phjax._checks import checked_choice
from phjax._errors import InputError
from phjax.distributions.core import checks
from phjax.distributions.core.base import Distribution
from phjax.distributions.core.batching import check_single
from phjax.distributions.core.checks import Numbers
from phjax.distributions.core.compiled import quick_first
from phjax.distributions.matrix.families import PhaseType
from phjax.numerics.logspace import TINY
from phjax.risk.measures import Measured, checked_level
from phjax.risk.results import Estimate, summarise, warn
from phjax.risk.ruin import formulas, sampling
from phjax.risk.ruin.formulas import CERTAIN, Ruin
from phjax.risk.sources import Source, apply, is_posterior
from phjax.risk.totals import lattice
from phjax.risk.totals.severity import LightAndHeavy, knot_count, light_and_heavy
from phjax.runtime.programs import cached_jit, with_constants

METHODS = ("exact", "asymptotic", "phase-type", "discard", "replace", "simulation")
_HOST_DRAWS = 200  # of a posterior, for the methods that take one draw at a time
_MOST_DOUBT = 0.1  # with a larger `Ruin.doubt`, a method warns that it is out of range
_LEAST_EXACT = 1e-9  # under this probability the exact method warns, unless it has a closed form
_FORMULAS = {
    "exact": formulas.by_lattice,
    "asymptotic": formulas.asymptotic,
    "discard": formulas.discard,
    "replace": formulas.replace,
    "capital": formulas.capital,
}
_NEEDS = {
    "asymptotic": "a heavy tail, and capital far above the usual deficit",
    "discard": "heavy claims that are a small part of the safety margin",
    "replace": "heavy claims that are a small part of the safety margin",
    "phase-type": "a closer fit to the claims than its phases gave",
    "simulation": "more samples, for so rare an event",
    "exact": "a probability well above 1e-11",
}


@with_constants(0, 4)
def _at_each_point(
    formula: Callable[..., Ruin],
    law: Distribution | LightAndHeavy,
    points: Array,
    load: Array,
    size: int,
) -> Ruin:
    values = jax.lax.map(lambda x: formula(law, x, load, size), points.ravel())
    return jax.tree.map(lambda x: x.reshape(points.shape), values)


_heights = cached_jit(formulas.ladder_heights, static=(2,))


def _load(claim_rate: float, premium_rate: float) -> Array:
    """The number of claims for each unit of premium."""
    rate = checks.positive("claim_rate", claim_rate)
    premium = checks.checked(
        "premium_rate", premium_rate, lambda x: (x >= 0) & (x < np.inf), "0 or more"
    )
    if rate.ndim or premium.ndim:
        raise InputError(
            "claim_rate and premium_rate must be single numbers. Use jax.vmap for more."
        )
    return rate / jnp.maximum(premium, 1e-100 * rate)


def _by_formula(
    d: Source, method: str, points: Array, load: Array, threshold: float | None = None
) -> Ruin:
    size = knot_count(d)

    def one(law: Distribution) -> Ruin:
        check_single(law, "ruin")
        has_closed_form = method == "exact" and isinstance(law, PhaseType)
        formula = formulas.by_matrix if has_closed_form else _FORMULAS[method]
        parts = light_and_heavy(law, threshold) if method in ("discard", "replace") else law
        return quick_first(
            lambda *given: _at_each_point(formula, *given, size), parts, points, load
        )

    return apply(d, one)


def _on_host(
    d: Source,
    method: str,
    u: np.ndarray,
    load: float,
    span: tuple[float, float] | None,
    samples: int,
    seed: int,
) -> Ruin:
    """By a method of `sampling`. `span` is the horizon's premium and claims, if it has one."""
    premium = span[0] if span else 0.0
    top = 1.01 * (u.max() + premium) or 1 / load
    size = knot_count(d)

    def read(law: Distribution) -> tuple[Array | float, lattice.Integral]:
        check_single(law, "ruin")
        if span is None:
            return _heights(law, top, size)
        return 0.0, lattice.survival_integral(law, 0.0, np.inf, 1e-13 * top, top, size)

    means, integrals = jax.tree.map(
        np.asarray, apply(d, lambda law: quick_first(read, law), _HOST_DRAWS)
    )
    values = np.zeros((3, *means.shape, *u.shape))
    rng = np.random.default_rng(seed)
    paths = max(samples // int(np.sqrt(means.size)), 1)
    for draw in np.ndindex(means.shape):
        integral = integrals.rows(draw)
        rho = float(load * means[draw])
        if span:
            values[:, *draw] = sampling.within(integral, *span, u, paths, rng)
        elif method == "simulation":
            values[:, *draw] = sampling.forever(integral, rho, u, paths, rng)
        else:
            values[:, *draw] = sampling.by_phase_type(integral, rho, u)
    spread = (values[2] - values[1]) / np.maximum(values[0], TINY)
    rho = np.multiply.outer(load * means, np.ones(u.shape))
    # So the method warns if its bounds are further apart than half the value.
    return Ruin(values[0], values[1], values[2], rho, spread / 5)


def _reported(d: Source, ruin: Ruin, method: str, full_output: bool, certain: str) -> Measured:
    """The value with its warnings, or an `Estimate`. `certain` opens each reason for sure ruin."""
    if checks.is_traced(ruin):
        if full_output:
            raise InputError("full_output needs concrete values. Leave it out inside jit or grad.")
        return ruin.value
    value, lower, upper, rho, doubt = map(np.asarray, ruin)
    reasons = []
    for cases, why in (
        (np.isinf(rho), "the mean claim is infinite"),
        (np.isfinite(rho) & (rho >= CERTAIN), "the premium does not exceed the expected claims"),
        (np.isinf(value) & (rho < CERTAIN), "the tail index is barely above 1"),
    ):
        if cases.any():
            share = f" in {100 * cases.mean():.3g}% of draws" if is_posterior(d) else ""
            reasons.append(f"{certain}{share}: {why}.")
    doubts = []
    if ((doubt > _MOST_DOUBT) & (rho < CERTAIN)).any():
        doubts.append(
            f"Out of range: the {method} method needs {_NEEDS[method]}. It may be far off."
        )
    if full_output:
        if is_posterior(d):
            return summarise(value, (*reasons, *doubts))
        bounded = method not in ("asymptotic", "discard", "replace")
        return Estimate(
            value[()], *((lower[()], upper[()]) if bounded else (None, None)), (*reasons, *doubts)
        )
    warn(doubts)
    return ruin.value


def ruin_probability(
    d: Source,
    u: Numbers,
    claim_rate: float,
    premium_rate: float,
    method: str = "exact",
    *,
    horizon: float | None = None,
    threshold: float | None = None,
    samples: int = 100_000,
    seed: int = 0,
    full_output: bool = False,
) -> Measured:
    """The probability that capital, plus premium, less claims ever falls below 0.

    Args:
        d: The size of one claim: a law, fit, posterior or analysis.
        u: The starting capital, in the claims' unit: one amount or an array.
        claim_rate: The mean number of claims in a unit of time, arriving as a Poisson process.
        premium_rate: The premium in a unit of time, in the claims' unit.
        method: "exact" (a matrix formula for phase-type claims, and else a numerical method with
            bounds), "asymptotic", "phase-type", corrected "discard" or "replace", or "simulation".
            An approximation that is out of its range warns.
        horizon: Count only ruin within this time. It needs "simulation".
        threshold: For the corrected methods, claims above it are the heavy ones. By default they
            are a two-part mixture's second part, or else the largest 1%.
        samples: For "simulation", the number of paths.
        seed: Fixes the simulation.
        full_output: Return an `Estimate`, with error bounds or a posterior's interval.

    Returns:
        A probability for each capital. A posterior gives draws, of shape (chains, draws, ...).
    """
    method = checked_choice("method", method, METHODS)
    u = checks.checked("u", u, lambda u: (u >= 0) & (u < np.inf), "a finite capital of 0 or more")
    load = _load(claim_rate, premium_rate)
    if horizon is not None and method != "simulation":
        raise InputError("Only simulation has a finite horizon. Give method='simulation'.")
    if method in ("simulation", "phase-type"):
        checks.checked("samples", samples, lambda n: (n >= 1) & (n <= 1e8), "1 to 100,000,000")
        time = None if horizon is None else float(checks.positive("horizon", horizon))
        span = None if time is None else (time * premium_rate + TINY, time * claim_rate)
        ruin = _on_host(d, method, np.asarray(u), float(load), span, int(samples), seed)
    else:
        ruin = _by_formula(d, method, u, load, threshold)
        if method == "exact":
            ruin = ruin._replace(doubt=(ruin.value < _LEAST_EXACT) * (ruin.upper > ruin.lower))
    return _reported(d, ruin, method, full_output, "Ruin is certain")


def required_capital(
    d: Source,
    probability: Numbers,
    claim_rate: float,
    premium_rate: float,
    *,
    full_output: bool = False,
) -> Measured:
    """The least starting capital at which the probability of ever being ruined is `probability`.

    Args:
        d: The size of one claim: a law, fit, posterior or analysis.
        probability: The probability of ruin, from 1e-8 to below 1.
        claim_rate: The mean number of claims in a unit of time, arriving as a Poisson process.
        premium_rate: The premium in a unit of time, in the claims' unit.
        full_output: Return an `Estimate`, with error bounds or a posterior's interval.

    Returns:
        The capital, in the claims' unit; inf if ruin is certain. A posterior gives draws.
    """
    target = checked_level(probability, "probability")
    checks.checked("probability", target, lambda p: p >= 1e-8, "1e-8 or more")
    capital = _by_formula(d, "capital", target, _load(claim_rate, premium_rate))
    return _reported(d, capital, "exact", full_output, "No capital is enough")
