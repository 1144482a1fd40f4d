"""A new claim for each real one, under each draw."""

import functools
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from phjax._errors import InputError
from phjax._numerics.logspace import TINY, log1mexp
from phjax.data.claims import Claims
from phjax.data.empirical import drawn_limits
from phjax.distributions.base import Distribution
from phjax.inference.bayes.parts import MixedDraws, Part
from phjax.inference.draws import DRAWS_AT_ONCE, over_laws, taken
from phjax.model.effects import with_effects
from phjax.results.fit import Fit

_WIDTH = 512  # claims in one compiled call


def _drawn(
    draw: tuple[Distribution, Any, Array], ends: Array, x: Array | None, effect: str
) -> Array:
    """A claim in each window (lower, upper), by inverting its own law."""
    law, coefficients, levels = draw

    def one(ends: Array, x: Array | None, level: Array) -> Array:
        risk = law if x is None else with_effects(law, effect, coefficients, x)
        top, bottom = risk._log_tails(ends)[1]
        log_sf = jnp.logaddexp(top + jnp.log(level), bottom + jnp.log1p(-level))
        return risk._invert(log1mexp(log_sf), log_sf)

    return jax.vmap(one)(ends, x, levels)


@functools.cache
def _drawing(effect: str) -> Callable[..., Array]:
    """`_drawn` as a function that keeps its identity, and so its compiled program."""
    return functools.partial(_drawn, effect=effect)


def replicated_draws(
    posterior: MixedDraws, fit: Fit, claims: Claims, draws: int, seed: int
) -> np.ndarray:
    """An array (chains, draws, claims), with the claims' truncation and limits."""
    if claims.upper is not None:
        raise InputError("Claims in bins have no amounts to compare. Use predictive_check.")
    rng, design, n = np.random.default_rng(seed), fit._design, len(claims)
    below = np.full(n, -np.inf) if claims.truncated_below is None else claims.truncated_below
    above = np.full(n, np.inf) if claims.truncated_above is None else claims.truncated_above
    ends = np.column_stack([np.nextafter(below, -np.inf) - TINY, above])
    x = None if design is None else design.matrix(claims.covariates or {}) * design.spreads
    function = _drawing(design.effect if design else "scale")

    def of_part(part: Part, index: Any) -> np.ndarray:
        laws, chunks = taken((part.laws, part.figures.get("coefficients")), index), []
        for first in range(0, n, _WIDTH):
            rows = np.arange(first, first + _WIDTH) % n
            levels = rng.random((len(index[0]), _WIDTH)).clip(2.0**-53)
            arguments = ends[rows], None if x is None else x[rows]
            chunks.append(over_laws(function, (*laws, levels), *arguments, size=DRAWS_AT_ONCE))
        return np.minimum(np.hstack(chunks)[:, :n], drawn_limits(claims, rng, (len(index[0]),)))

    return posterior._gathered(of_part, draws)
