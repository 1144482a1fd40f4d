"""Any law as a NumPyro distribution."""

from typing import TYPE_CHECKING, Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from numpyro import distributions as dist

from phjax.distributions import checks
from phjax.distributions.batching import batch_shape

if TYPE_CHECKING:
    from phjax.distributions.base import Distribution
    from phjax.distributions.law import Law


class NumPyroLaw(dist.Distribution):
    """A phjax law, for `numpyro.sample`. Its log density is −inf outside the support."""

    pytree_data_fields = ("law",)
    pytree_aux_fields = ("has_start", "has_end", "from_zero")

    def __init__(self, law: "Distribution") -> None:
        self.law = law
        # NumPyro picks a latent variable's transform by type, so an end must be known or absent.
        self.has_start = law._bounded_below()
        self.has_end = law._bounded_above()
        with jax.ensure_compile_time_eval():
            start = law.support()[0]
        self.from_zero = not checks.is_traced(start) and not np.asarray(start).any()
        super().__init__(batch_shape(law), validate_args=False)

    @property
    def batch_shape(self) -> tuple[int, ...]:
        return batch_shape(self.law)  # read afresh: `vmap` adds axes to the leaves alone

    @property
    def support(self) -> Any:  # pyright: ignore[reportIncompatibleVariableOverride]
        (lower, upper), kinds = self.law.support(), dist.constraints
        if self.has_end:
            return kinds.interval(lower, upper) if self.has_start else kinds.less_than_eq(upper)
        if self.from_zero:  # NumPyro's mixtures take only a support that has no parameter
            return kinds.nonnegative
        return kinds.greater_than_eq(lower) if self.has_start else kinds.real

    def log_prob(self, value: Any, intermediates: Any = None) -> Array:
        return self.law.log_prob(checks.as_array("y", value))

    def sample(self, key: Any, sample_shape: tuple[int, ...] = ()) -> Array:
        return self.law.sample(key, sample_shape)

    def cdf(self, value: Any) -> Array:
        return self.law.cdf(value)

    def icdf(self, q: Any) -> Array:
        return self.law.quantile(q)

    @property
    def mean(self) -> Array:
        return jnp.broadcast_to(self.law.mean(), self.batch_shape)

    @property
    def variance(self) -> Array:
        return jnp.broadcast_to(self.law.variance(), self.batch_shape)


class NumPyroOtherLaw(dist.Distribution):
    """A joint law or a law of counts, for `numpyro.sample`."""

    pytree_data_fields = ("law",)

    def __init__(self, law: "Law") -> None:
        self.law = law
        super().__init__(event_shape=law._event_shape, validate_args=False)

    @property
    def support(self) -> Any:  # pyright: ignore[reportIncompatibleVariableOverride]
        kinds = dist.constraints
        if self.law._is_discrete:
            return kinds.nonnegative_integer
        return kinds.independent(kinds.nonnegative, 1)

    def log_prob(self, value: Any, intermediates: Any = None) -> Array:
        return self.law.log_prob(value)

    def sample(self, key: Any, sample_shape: tuple[int, ...] = ()) -> Array:
        return self.law.sample(key, sample_shape)
