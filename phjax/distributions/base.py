"""The interface that every law shares."""

import abc
import functools
from typing import TYPE_CHECKING, Any, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from phjax._errors import InputError
from phjax._numerics.logspace import log_between, safe_log
from phjax._numerics.roots import bisect, implicit
from phjax._programs import with_constants
from phjax.distributions import checks, quantile_moments
from phjax.distributions.batching import batch_shape, over_batch
from phjax.distributions.checks import Numbers
from phjax.distributions.compiled import quick_first, run, run_pointwise
from phjax.distributions.display import describe
from phjax.distributions.ranges import Ranged

if TYPE_CHECKING:
    import numpyro

Tails = tuple[Array, Array]
Kind = TypeVar("Kind")
LEAST_UNIFORM = 2.0**-54  # the least uniform draw, so that its log is finite
JUST_INSIDE = 1e-100  # how near the start of its support a density is read, for its limit there


class Distribution(Ranged):
    """The law of one loss, with given parameters: an immutable pytree for `jit`, `vmap`, `grad`.

    The public methods convert and check their arguments, then run the method of the same job whose
    name starts with an underscore, compiled. Subclasses supply those, and laws that are built from
    other laws call them.
    """

    @abc.abstractmethod
    def support(self) -> tuple[Array, Array]:
        """The smallest and the largest possible value; either may be infinite."""

    @abc.abstractmethod
    def _log_prob(self, y: Array) -> Array:
        """Log density on the whole real line; at an atom, the log of its mass."""

    @abc.abstractmethod
    def _log_tails(self, y: Array) -> tuple[Array, Array]:
        """log P(Y ≤ y) and log P(Y > y) on the whole real line, each accurate on its own."""

    @abc.abstractmethod
    def _tail_index(self) -> Array:
        """The a in P(Y > y) ~ y^−a."""

    def _partial_moment(self, k: Any, lower: Any, upper: Any) -> Array:
        """E[Y^k; lower < Y ≤ upper] for scalars; inf where it diverges, 0 on an empty range.

        Closed forms need `k`, and an `upper` of inf, as plain floats.
        """
        return quantile_moments.partial_moment(self, k, lower, upper)

    def _atoms(self) -> tuple[Array, Array]:
        """The points that have mass, and their masses."""
        return jnp.zeros(0), jnp.zeros(0)

    def _bounded_below(self) -> bool:
        """Whether the support has a lower end. Where tracing hides that, it is assumed."""
        with jax.ensure_compile_time_eval():
            lower = self.support()[0]
        return checks.is_traced(lower) or bool(np.isfinite(lower).all())

    def _bounded_above(self) -> bool:
        """Whether the support has an upper end. Where tracing hides that, it is not assumed."""
        with jax.ensure_compile_time_eval():
            upper = self.support()[1]
        return not checks.is_traced(upper) and bool(np.isfinite(upper).all())

    def _mass(self, y: Array) -> Array:
        """P(Y = y)."""
        points, masses = self._atoms()
        return jnp.sum(jnp.where(y[..., None] == points, masses, 0.0), -1)

    def _survival(self, y: Array) -> Array:
        """P(Y > y), where its logarithm's digits are not needed. A mixture's is much cheaper."""
        return jnp.exp(self._log_tails(y)[1])

    def _log_between(self, lower: Array, upper: Array) -> Array:
        """log P(lower < Y ≤ upper)."""
        return log_between(*self._log_tails_at(lower, upper))

    def _log_tails_at(self, *points: Array) -> list[Tails]:
        """`_log_tails` at each of several arrays, from one evaluation."""
        shapes = [jnp.shape(y) for y in points]
        if batch := batch_shape(self):
            shape = np.broadcast_shapes(batch, *shapes)
            tails = self._log_tails(jnp.stack([jnp.broadcast_to(y, shape) for y in points]))
            return list(zip(*tails, strict=True))
        tails = self._log_tails(jnp.concatenate([jnp.ravel(y) for y in points]))
        cuts = np.cumsum([jnp.size(y) for y in points[:-1]], dtype=int)
        parts = zip(*(jnp.split(tail, cuts) for tail in tails), shapes, strict=True)
        return [(below.reshape(shape), above.reshape(shape)) for below, above, shape in parts]

    def _bracket(self, log_cdf: Array, log_sf: Array) -> tuple[Array, Array]:
        """Bounds on the quantile, within which `_invert` searches."""
        return self.support()

    def _invert(self, log_cdf: Array, log_sf: Array) -> Array:
        """The quantile at a level inside (0, 1), given as the logs of both of its tails."""

        def solve(problem: tuple["Distribution", Array, Array]) -> Array:
            lower, upper = problem[0]._bracket(*problem[1:])
            lower = jnp.broadcast_to(lower, problem[1].shape)
            return bisect(lambda y: level_gap(problem, y), lower, upper)

        y = implicit(solve, level_gap, (self, log_cdf, log_sf))
        points, _ = self._atoms()
        hit = y[..., None] == points
        on_atom = jnp.sum(jnp.where(hit, points, 0.0), -1) / jnp.maximum(hit.sum(-1), 1)
        return jnp.where(hit.any(-1), on_atom, y)

    def _quantile(self, q: Array) -> Array:
        inside = (q > 0) & (q < 1)
        level = jnp.where(inside, q, 0.5)
        lower, upper = self.support()
        edge = jnp.where(q == 0, lower, jnp.where(q == 1, upper, jnp.nan))
        return jnp.where(inside, self._invert(jnp.log(level), jnp.log1p(-level)), edge)

    def _sample(self, key: Array, shape: tuple[int, ...]) -> Array:
        level = jax.random.uniform(key, shape, minval=LEAST_UNIFORM)
        return self._invert(jnp.log(level), jnp.log1p(-level))

    def _moment(self, k: Any) -> Array:
        return self._partial_moment(k, -np.inf, np.inf)

    def _variance(self) -> Array:
        first, second = self._moment(1.0), self._moment(2.0)
        exists = jnp.isfinite(second)
        return jnp.where(exists, second - jnp.where(exists, first, 0.0) ** 2, second)

    def _hazard(self, y: Array) -> Array:
        at_risk = log_add(self._log_tails(y)[1], safe_log(self._mass(y)))
        has_ended = at_risk == -jnp.inf
        return jnp.where(
            has_ended, jnp.inf, jnp.exp(self._log_prob(y) - jnp.where(has_ended, 0.0, at_risk))
        )

    def log_prob(self, y: Numbers) -> Array:
        """The log density at each amount `y`; at an atom, the log of its mass."""
        return run_pointwise(self, "_log_prob", _checked_amounts(y))

    def log_cdf(self, y: Numbers) -> Array:
        """log P(Y ≤ y), at each amount `y`."""
        return run_pointwise(self, "_log_tails", _checked_amounts(y))[0]

    def log_sf(self, y: Numbers) -> Array:
        """log P(Y > y), at each amount `y`. It stays accurate far into the tail."""
        return run_pointwise(self, "_log_tails", _checked_amounts(y))[1]

    def pdf(self, y: Numbers) -> Array:
        """The density at each amount `y`; at an atom, its mass."""
        return jnp.exp(self.log_prob(y))

    def cdf(self, y: Numbers) -> Array:
        """The distribution function P(Y ≤ y), at each amount `y`."""
        return jnp.exp(self.log_cdf(y))

    def sf(self, y: Numbers) -> Array:
        """The survival function P(Y > y), at each amount `y`."""
        return jnp.exp(self.log_sf(y))

    def hazard(self, y: Numbers) -> Array:
        """The density over P(Y ≥ y), at each amount `y`; inf past the end of the support."""
        return run_pointwise(self, "_hazard", _checked_amounts(y))

    def quantile(self, q: Numbers) -> Array:
        """The smallest amount y with P(Y ≤ y) ≥ q, for each probability `q` from 0 to 1."""
        q = checks.checked("q", q, lambda q: (q >= 0) & (q <= 1), "a level from 0 to 1, as 0.995")
        return run_pointwise(self, "_quantile", q)

    def sample(self, key: Array, sample_shape: int | tuple[int, ...] = ()) -> Array:
        """Draw independent losses.

        Args:
            key: A random key, from `jax.random.key(seed)`.
            sample_shape: The number of draws, or their shape.

        Returns:
            An array of that shape, followed by the batch's shape for a batch of laws.
        """
        shape = checks.as_shape(sample_shape)
        return quick_first(lambda law, key: _draw(law, key, shape), self, key)

    def moment(self, k: Numbers) -> Array:
        """E[Y^k] for one real order `k`; inf where it does not exist."""
        k = checks.finite("k", k)
        if k.ndim:
            raise InputError(f"k has shape {k.shape}. Give one order at a time.")
        if checks.is_whole(k):
            return quick_first(lambda law: run(law, ("_moment", float(k))), self)
        return quick_first(lambda law, k: run(law, "_moment", k), self, k)

    def mean(self) -> Array:
        """E[Y]; inf where it does not exist."""
        return self.moment(1.0)

    def variance(self) -> Array:
        """Var(Y); inf where it does not exist."""
        return quick_first(lambda law: run(law, "_variance"), self)

    def tail_index(self) -> Array:
        """The a in P(Y > y) ~ y^−a; inf for lighter tails, 0 for heavier ones."""
        return run(self, "_tail_index")

    def excess(self, u: Numbers) -> "Distribution":
        """The law of Y − u given Y > u: what is paid above a deductible `u`, when anything is."""
        return excess_of(self, checks.finite("u", u))

    def to_numpyro(self) -> "numpyro.distributions.Distribution":
        """This law as a NumPyro distribution, for `numpyro.sample(..., obs=y)`."""
        from phjax.distributions.numpyro_adapter import NumPyroLaw

        return NumPyroLaw(self)

    def to_scipy(self) -> Any:
        """This law as a frozen `scipy.stats` distribution."""
        from phjax.distributions.scipy_adapter import to_scipy

        return to_scipy(self)

    def __repr__(self) -> str:
        return describe(self)


class Continuous(Distribution):
    """A law with a density, whose formulas need to hold only on its support."""

    @abc.abstractmethod
    def _interior(self) -> Array:
        """A harmless point inside the support, which stands in for those outside it."""

    @abc.abstractmethod
    def _inner_log_prob(self, y: Array) -> Array:
        """Log density at finite points of the support, its ends included."""

    @abc.abstractmethod
    def _inner_log_tails(self, y: Array) -> tuple[Array, Array]:
        """Log CDF and log survival strictly inside the support."""

    def _stand_in(self, inside: Array, y: Array) -> Array:
        """y where it is `inside`, and elsewhere a point that puts no NaN into a gradient."""
        return jnp.where(inside, y, jax.lax.stop_gradient(self._interior()))

    def _log_prob(self, y: Array) -> Array:
        lower, upper = self.support()
        inside = (y >= lower) & (y <= upper) & jnp.isfinite(y)
        outside = jnp.where(jnp.isnan(y), jnp.nan, -jnp.inf)
        return jnp.where(inside, self._inner_log_prob(self._stand_in(inside, y)), outside)

    def _log_tails(self, y: Array) -> tuple[Array, Array]:
        lower, upper = self.support()
        inside = (y > lower) & (y < upper)
        log_cdf, log_sf = self._inner_log_tails(self._stand_in(inside, y))

        def masked(value: Array, before: float, after: float) -> Array:
            outside = jnp.where(y <= lower, before, jnp.where(y >= upper, after, jnp.nan))
            return jnp.where(inside, value, outside)

        return masked(log_cdf, -jnp.inf, 0.0), masked(log_sf, 0.0, -jnp.inf)


@functools.singledispatch
def excess_of(law: object, u: Array) -> Distribution:
    """`Distribution.excess`. The module of transformed laws registers how to build it."""
    raise NotImplementedError


def level_gap(problem: tuple[Distribution, Array, Array], y: Array) -> Array:
    """How far y is past the quantile at (law, log CDF, log survival), in the smaller tail."""
    law, log_cdf, log_sf = problem
    below, above = law._log_tails(y)
    return jnp.where(log_cdf < log_sf, below - log_cdf, log_sf - above)


def sharpened(log_cdf: Array, log_sf: Array, excess: Array | float = 0.0) -> Tails:
    """Both tails, the larger taken from the smaller to keep its digits; they sum to 1 + excess."""
    left = log_cdf < log_sf
    larger = jnp.log1p(excess - jnp.exp(jnp.where(left, log_cdf, log_sf)))
    return jnp.where(left, log_cdf, larger), jnp.where(left, larger, log_sf)


def log_add(a: Array, b: Array) -> Array:
    """log(exp a + exp b), with finite derivatives where both terms are 0."""
    empty = (a == -jnp.inf) & (b == -jnp.inf)
    return jnp.where(empty, -jnp.inf, jnp.logaddexp(jnp.where(empty, 0.0, a), b))


def assemble(kind: type[Kind], **fields: Any) -> Kind:
    """A law from fields that need no checking; NumPy arrays stay on the host."""
    law = object.__new__(kind)
    for name, value in fields.items():
        object.__setattr__(law, name, value)
    return law


def checked_law(name: str, law: Any) -> Distribution:
    """The argument, refused unless it is a law."""
    if not isinstance(law, Distribution):
        raise InputError(
            f"{name} is of type {type(law).__name__}. Give a phjax distribution, such as "
            "Lognormal(0.0, 1.0) or fit.distribution."
        )
    return law


def _checked_amounts(y: Any) -> Array:
    return checks.checked("y", y, lambda y: y == y, "numbers, with missing values removed")


@with_constants(2)
def _draw(law: Distribution, key: Array, shape: tuple[int, ...]) -> Array:
    batch = batch_shape(law)
    if not batch:
        return law._sample(key, shape)
    level = jax.random.uniform(key, shape + batch, minval=LEAST_UNIFORM)
    return over_batch(lambda law, level: law._quantile(level), law, level)
