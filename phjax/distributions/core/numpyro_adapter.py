"""Any law as a NumPyro distribution."""

from typing import TYPE_CHECKING, Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from numpyro import distributions as dist

from phjax.distributions.core import checks
from phjax.distributions.core.batching import batch_shape
from phjax.distributions.core.ranges import Ranged

if TYPE_CHECKING:
    from phjax.distributions.core.base import Distribution
    from phjax.distributions.core.law import Law


class _Adapter(dist.Distribution):
    """What every law has in NumPyro."""

    pytree_data_fields = ("law",)
    law: Any

    @property
    def batch_shape(self) -> tuple[int, ...]:
        return batch_shape(self.law)  # read afresh: `vmap` adds axes to the leaves alone

    def log_prob(self, value: checks.Numbers, intermediates: object = None) -> Array:
        return self.law.log_prob(value)

    def sample(self, key: Array | None, sample_shape: tuple[int, ...] = ()) -> Array:
        return self.law.sample(key, sample_shape)

    def cdf(self, value: checks.Numbers) -> Array:
        return self.law.cdf(value)

    @property
    def mean(self) -> Array:
        return jnp.broadcast_to(self.law.mean(), self.shape())


class NumPyroLaw(_Adapter):
    """A phjax law, for `numpyro.sample`. Its log density is −inf outside the support."""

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
    def has_rsample(self) -> bool:
        return not _draws_jump(self.law)

    @property
    def support(self) -> dist.constraints.Constraint:  # pyright: ignore[reportIncompatibleVariableOverride]
        lower, upper = self.law.support()
        kinds = dist.constraints
        if self.has_end:
            return kinds.interval(lower, upper) if self.has_start else kinds.less_than_eq(upper)
        if self.from_zero:  # NumPyro's mixtures take only a support that has no parameter
            return kinds.nonnegative
        return kinds.greater_than_eq(lower) if self.has_start else kinds.real

    def icdf(self, q: checks.Numbers) -> Array:
        return self.law.quantile(q)

    @property
    def variance(self) -> Array:
        return jnp.broadcast_to(self.law.variance(), self.batch_shape)


def _draws_jump(law: object) -> bool:
    """Whether the law, or any that it is built from, picks a component or an atom at random."""
    parts = jax.tree.leaves(law, lambda node: node is not law and isinstance(node, Ranged))
    return getattr(law, "_draws_jump", False) or any(
        _draws_jump(part) for part in parts if isinstance(part, Ranged)
    )


class NumPyroOtherLaw(_Adapter):
    """A joint law or a law of counts, for `numpyro.sample`."""

    def __init__(self, law: "Law") -> None:
        self.law = law
        super().__init__(batch_shape(law), law._event_shape, validate_args=False)

    @property
    def has_rsample(self) -> bool:
        return False  # a count jumps, and so does a joint law's starting phase

    @property
    def support(self) -> dist.constraints.Constraint:  # pyright: ignore[reportIncompatibleVariableOverride]
        kinds = dist.constraints
        if self.law._is_discrete:
            return kinds.nonnegative_integer
        return kinds.independent(kinds.nonnegative, 1)

    @property
    def variance(self) -> Array:
        return jnp.broadcast_to(self.law._variances(), self.shape())
