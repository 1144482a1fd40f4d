"""What the laws of several losses, of counts and of arrivals have in common."""

import abc
from collections.abc import Callable, Hashable
from typing import TYPE_CHECKING, Any, ClassVar, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from phjax._errors import InputError
from phjax._programs import with_constants
from phjax.data.claims import Observations
from phjax.distributions.batching import batch_shape
from phjax.distributions.checks import Numbers
from phjax.distributions.compiled import quick_first
from phjax.distributions.display import describe
from phjax.distributions.ranges import Ranged, one_or_nan

if TYPE_CHECKING:
    import numpyro

Result = TypeVar("Result")
Kind = TypeVar("Kind", bound=Observations)


class Law(Ranged):
    """The base of joint laws, laws of counts and arrival processes. Each is an immutable pytree.

    It is no `Distribution`, so the risk measures of one loss refuse it.
    """

    _is_discrete: ClassVar[bool] = False

    @property
    def _event_shape(self) -> tuple[int, ...]:
        return ()

    @abc.abstractmethod
    def log_prob(self, y: Numbers) -> Array:
        """The log density of `y`, or the log of its mass."""

    @abc.abstractmethod
    def sample(self, key: Array, sample_shape: int | tuple[int, ...] = ()) -> Array:
        """An array `sample_shape` of independent draws, from a `key` by `jax.random.key(seed)`."""

    @abc.abstractmethod
    def _points(self, observations: Observations) -> tuple[np.ndarray, Any]:
        """The weight of each term of the log-likelihood, and a pytree with a row for each."""

    @abc.abstractmethod
    def _log_terms(self, rows: Any) -> Array:
        """The log density or log probability of each of those rows."""

    def tail_index(self) -> Array:
        """The a in P(Y > y) ~ y^−a; inf for lighter tails."""
        return jnp.array(jnp.inf)

    def to_numpyro(self) -> "numpyro.distributions.Distribution":
        """This law as a NumPyro distribution, for `numpyro.sample(..., obs=y)`."""
        from phjax.distributions.numpyro_adapter import NumPyroOtherLaw

        return NumPyroOtherLaw(self)

    def __repr__(self) -> str:
        return describe(self)


def computed(
    function: Callable[..., Result],
    law: Ranged,
    *arrays: object,
    constants: tuple[Hashable, ...] = (),
) -> Result:
    """`function(law, *constants, *arrays)`, compiled, for a single law."""
    if shape := batch_shape(law):
        raise InputError(f"This is a batch of {shape} laws. Call its methods under jax.vmap.")
    return quick_first(lambda law, *x: _called(law, (function, *constants), *x), law, *arrays)


@with_constants(1)
def _called(law: Ranged, call: tuple[Any, ...], *arrays: object) -> Any:
    """`call` is the function and then its constants. The result is NaN for a law out of range."""
    factor = one_or_nan(law)
    return jax.tree.map(lambda x: factor * x, call[0](law, *call[1:], *arrays))


def of_kind(observations: object, kind: type[Kind], taker: object) -> Kind:
    """The observations, refused unless they are of the kind that a law or model takes."""
    if not isinstance(observations, kind):
        raise InputError(
            f"A {type(taker).__name__} takes {kind.__name__}, not {type(observations).__name__}. "
            f"Build phjax.{kind.__name__}(...) from your data."
        )
    return observations
