"""Bernegger's (1997) laws of the damage ratio, from which the market's exposure curves come."""

import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike

from phjax.distributions.core import checks
from phjax.distributions.core.base import Distribution, Tails
from phjax.distributions.core.checks import Numbers, is_whole
from phjax.distributions.core.parameters import parameter
from phjax.numerics.logspace import mean_growth, safe_log


class MBBEFD(Distribution):
    """Bernegger's law of the damage ratio D: a loss as a share of the sum insured.

    For 0 ≤ x < 1, P(D > x) = (1 − b) / ((g − 1)·b^(1 − x) + 1 − g·b), or its limit where b is 1.

    Args:
        b: Above 0. The smaller it is, the more the partial losses lean to large ones.
        g: One over the probability of a total loss; 1 or more.
    """

    b: Array = parameter()
    g: Array = parameter()

    def __init__(self, b: Numbers, g: Numbers) -> None:
        self.b = checks.positive("b", b)
        need = "a finite number of 1 or more: one over the chance of a total loss"
        self.g = checks.checked("g", g, lambda g: (g >= 1) & (g < jnp.inf), need)

    @classmethod
    def swiss_re(cls, c: Numbers) -> "MBBEFD":
        """The law with one parameter: `c` of 1.5, 2, 3 and 4 are Swiss Re's, and 5 is Lloyd's."""
        c = checks.checked("c", c, lambda c: (c >= 0) & (c <= 50), "a number from 0 to 50")
        return cls(jnp.exp(3.1 - 0.15 * c * (1 + c)), jnp.exp((0.78 + 0.12 * c) * c))

    def _in_range(self) -> Array:
        return jnp.all(self.g >= 1)

    def support(self) -> tuple[Array, Array]:
        return 1.0 * (self.g == 1), jnp.ones_like(self.g)

    def _atoms(self) -> tuple[Array, Array]:
        return jnp.ones_like(self.g)[..., None], 1 / self.g[..., None]

    def _tail_index(self) -> Array:
        return jnp.full_like(self.g, jnp.inf)

    def _odds(self, x: Array) -> Array:
        """P(D ≤ x) / P(D > x) for x below 1, and its limit at 1."""
        rate = -jnp.log(self.b)
        return (self.g - 1) * x * (mean_growth(rate * x) / mean_growth(rate))

    def _log_prob(self, y: Array) -> Array:
        rate = -jnp.log(self.b)
        x = jnp.clip(y, 0, 1)
        slope = safe_log(self.g - 1) + rate * x - jnp.log(mean_growth(rate))
        inside = jnp.where(y == 1, -jnp.log(self.g), slope - 2 * jnp.log1p(self._odds(x)))
        return jnp.where((y < 0) | (y > 1), -jnp.inf, inside)

    def _log_tails(self, y: Array) -> Tails:
        odds = self._odds(jnp.clip(y, 0, 1))
        above = -jnp.log1p(odds)
        return jnp.where(y >= 1, 0.0, safe_log(odds) + above), jnp.where(y >= 1, -jnp.inf, above)

    def _invert(self, log_cdf: Array, log_sf: Array) -> Array:
        is_partial = log_sf > -jnp.log(self.g)
        rate = -jnp.log(self.b)
        odds = jnp.exp(jnp.where(is_partial, log_cdf - log_sf, -jnp.inf))
        scaled = odds / jnp.where(self.g > 1, self.g - 1, 1.0) * mean_growth(rate)
        return jnp.where(is_partial, scaled / mean_growth(jnp.log1p(scaled * rate)), 1.0)

    def _mean_below(self, y: ArrayLike) -> Array:
        """E[D; D ≤ y], from E min(D, y)."""
        log_b = jnp.log(self.b)
        x = jnp.clip(y, 0, 1)
        growth = x * mean_growth(log_b * x)
        # E min(D, y) is growth·log(mix) / (mix − 1), for a mix of 1 and g·b with no negative term.
        rest = self.b**x * (1 - x) * mean_growth(log_b * (1 - x))
        whole = mean_growth(log_b)
        mix = rest / whole + self.g * self.b * (growth / whole)
        limited = growth / mean_growth(jnp.log(mix))
        return limited - x * jnp.exp(self._log_tails(x)[1])

    def _partial_moment(self, k: ArrayLike, lower: ArrayLike, upper: ArrayLike) -> Array:
        if is_whole(k) and k == 1:
            return jnp.maximum(self._mean_below(upper) - self._mean_below(lower), 0.0)
        return super()._partial_moment(k, lower, upper)
