"""One law for the body and another for the tail."""

import jax
import jax.numpy as jnp
from jax import Array

from phjax._errors import InputError
from phjax.distributions import checks
from phjax.distributions.base import Distribution, checked_law
from phjax.distributions.checks import Numbers
from phjax.distributions.classical import Gamma, Lognormal, Weibull
from phjax.distributions.mixture import Mixture
from phjax.distributions.transformed import Above, Truncated

SMOOTH_BODIES = {"weibull": Weibull, "lognormal": Lognormal, "gamma": Gamma}


class Splice(Mixture):
    """One law up to a threshold, and another above it.

    Args:
        body: The law of the smaller losses. It is truncated above the threshold.
        tail: The law of the larger losses. It is conditioned on exceeding the threshold.
        threshold: Where they meet, in the claims' unit.
        weight: The probability of the body; by default the one that makes the density continuous.
    """

    def __init__(
        self,
        body: Distribution,
        tail: Distribution,
        threshold: Numbers,
        weight: Numbers | None = None,
    ) -> None:
        threshold = checks.finite("threshold", threshold)
        body, tail = checked_law("body", body), checked_law("tail", tail)
        with jax.ensure_compile_time_eval():
            if weight is None:
                left = body.log_prob(threshold) - body.log_cdf(threshold)
                odds = tail.log_prob(threshold) - tail.log_sf(threshold) - left
                weights = jax.nn.sigmoid(jnp.stack([odds, -odds], -1))
            else:
                weight = checks.checked("weight", weight, lambda w: (w >= 0) & (w <= 1), "0 to 1")
                weights = jnp.stack([weight, 1 - weight], -1)
            super().__init__(
                weights, [Truncated(body, None, threshold), Above(tail, threshold, None)]
            )

    @property
    def threshold(self) -> Array:
        """Where the tail begins."""
        return self.components[0].upper  # pyright: ignore[reportAttributeAccessIssue]


def smooth_splice(body: str, shape: Numbers, tail: Distribution, threshold: Numbers) -> Splice:
    """A `Splice` whose density and its slope are continuous at the threshold.

    Those two conditions settle the body's scale and weight.

    Args:
        body: "weibull", "gamma" or "lognormal".
        shape: The body's shape, or for a lognormal its sigma.
        tail: The law of the larger losses.
        threshold: Where they meet, in the claims' unit.
    """
    if body not in SMOOTH_BODIES:
        raise InputError(f"body = {body!r} is not known. Give one of {', '.join(SMOOTH_BODIES)}.")
    shape, threshold = checks.positive("shape", shape), checks.positive("threshold", threshold)
    slope = jax.jvp(checked_law("tail", tail)._log_prob, (threshold,), (threshold,))[1]
    if body != "lognormal" and not checks.is_traced(shape, slope) and (shape <= 1 + slope).any():
        raise InputError(
            f"No {body} body of shape {shape} rises as steeply as the tail does at the threshold. "
            f"Give a shape above {1 + slope}, or a higher threshold."
        )
    return Splice(SMOOTH_BODIES[body]._with_slope(shape, threshold, slope), tail, threshold)
