"""One law for the body and another for the tail."""

import jax
import jax.numpy as jnp
from jax import Array

from phjax._checks import checked_choice
from phjax._errors import InputError
from phjax.distributions.classical.laws import Gamma, Lognormal, Weibull
from phjax.distributions.combinators.mixture import Mixture
from phjax.distributions.combinators.transformed import Above, Truncated
from phjax.distributions.core import checks
from phjax.distributions.core.base import Distribution, checked_law
from phjax.distributions.core.batching import batch_shape, over_batch
from phjax.distributions.core.checks import Numbers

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
        body = checked_law("body", body)
        tail = checked_law("tail", tail)
        batch_shape((body, tail, threshold))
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

    def _shifted(self, name: str, shift: Array) -> Distribution:
        """The scale is the whole law's, the tail index the tail's, and anything else the body's."""
        body, tail = self.components
        if name == "scale":
            return Distribution._shifted(self, name, shift)
        if name == "tail_index":
            return self._replaced(components=(body, tail._shifted(name, shift)))
        return self._replaced(components=(body._shifted(name, shift), tail))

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
    body = checked_choice("body", body, SMOOTH_BODIES)
    shape = checks.positive("shape", shape)
    threshold = checks.positive("threshold", threshold)
    batch_shape((checked_law("tail", tail), shape, threshold))
    slope = over_batch(lambda law, y: jax.jvp(law._log_prob, (y,), (y,))[1], tail, threshold)
    if body != "lognormal" and not checks.is_traced(shape, slope) and (shape <= 1 + slope).any():
        raise InputError(
            f"No {body} body of shape {shape} rises as steeply as the tail does at the threshold. "
            f"Give a shape above {1 + slope}, or a higher threshold."
        )
    return Splice(SMOOTH_BODIES[body]._with_slope(shape, threshold, slope), tail, threshold)
