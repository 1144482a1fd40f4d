"""Claims that can cost no more than a maximum loss."""

from typing import ClassVar

import jax.numpy as jnp
import numpy as np
from jax import Array

from phjax._errors import InputError
from phjax._text import money, option
from phjax.distributions.combinators.mixture import mass_or
from phjax.distributions.core.base import Distribution, Tails
from phjax.distributions.core.checks import Numbers
from phjax.risk.sources import Derived, Source, as_law, contents, is_posterior


class Capped(Distribution):
    """The law of min(Y, top). Every larger loss lies on an atom at the top."""

    law: Distribution
    top: Array
    _draws_jump: ClassVar[bool] = True

    def __init__(self, law: Distribution, top: Numbers) -> None:
        self.law = law
        self.top = jnp.asarray(top, float)

    def support(self) -> tuple[Array, Array]:
        lower, upper = self.law.support()
        return jnp.minimum(lower, self.top), jnp.minimum(upper, self.top)

    def _bounded_above(self) -> bool:
        return True

    def _tail_index(self) -> Array:
        return jnp.full_like(self.law._tail_index(), jnp.inf)

    def _atoms(self) -> tuple[Array, Array]:
        points, masses = self.law._atoms()
        kept = jnp.where(points <= self.top, masses, 0.0)
        return jnp.append(points, self.top), jnp.append(kept, self.law._survival(self.top))

    def _log_prob(self, y: Array) -> Array:
        return mass_or(self, y, jnp.where(y >= self.top, -jnp.inf, self.law._log_prob(y)))

    def _log_tails(self, y: Array) -> Tails:
        below, above = self.law._log_tails(y)
        return jnp.where(y >= self.top, 0.0, below), jnp.where(y >= self.top, -jnp.inf, above)

    def _survival(self, y: Array) -> Array:
        return jnp.where(y >= self.top, 0.0, self.law._survival(y))

    def _invert(self, log_cdf: Array, log_sf: Array) -> Array:
        return jnp.minimum(self.law._invert(log_cdf, log_sf), self.top)

    def _sample(self, key: Array, shape: tuple[int, ...]) -> Array:
        return jnp.minimum(self.law._sample(key, shape), self.top)

    def _partial_moment(self, k: Array, lower: Array, upper: Array) -> Array:
        below = self.law._partial_moment(k, lower, jnp.minimum(upper, self.top))
        holds_top = (lower < self.top) & (self.top <= upper)
        return below + jnp.where(holds_top, self.law._survival(self.top) * self.top**k, 0.0)


def check_maximum_loss(maximum_loss: float | None, threshold: float) -> None:
    """Refuse a maximum loss that no recorded claim could stay under."""
    if maximum_loss is not None and not threshold < maximum_loss < np.inf:
        least = f"the threshold, {money(threshold)}" if threshold else "0"
        raise InputError(
            f"{option('maximum_loss', maximum_loss)} must be finite, and above {least}. Give the "
            "most that one claim can cost, in the claims' unit."
        )


def capped(source: Source, maximum_loss: float | None) -> Source:
    """The same claims, if none can cost more than some amount. A larger loss costs just that.

    Args:
        source: The size of a claim: a law, fit, posterior or analysis.
        maximum_loss: The most that one claim can cost, in the claims' unit; None for no bound.

    Returns:
        A law for a law. For a result, something that every risk measure and `price` take.

    Example:
        >>> import phjax
        >>> law = phjax.distributions.Pareto(0.5, scale=1.0)
        >>> round(float(phjax.risk.capped(law, 100).mean()), 6)
        19.0
    """
    if not is_posterior(source):
        as_law(source)  # it refuses what is no source
    check_maximum_loss(maximum_loss, contents(source).start)
    if maximum_loss is None:
        return source
    if isinstance(source, Distribution):
        return Capped(source, maximum_loss)
    return Derived(source, Capped, np.asarray(maximum_loss, float))
