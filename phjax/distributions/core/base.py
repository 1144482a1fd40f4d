"""The interface of the law of one loss."""

import abc
import functools
from collections.abc import Callable
from typing import TYPE_CHECKING, Any, ClassVar, cast

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from phjax._errors import InputError
from phjax._text import number, percent
from phjax.data.base import Data
from phjax.data.claims import Claims, as_claims, just_under
from phjax.data.terms import Points
from phjax.distributions.core import checks, quantile_moments
from phjax.distributions.core.batching import Shape, batch_shape
from phjax.distributions.core.checks import Numbers
from phjax.distributions.core.compiled import on_host, run, run_draws, run_padded, run_pointwise
from phjax.distributions.core.figures import LEVELS
from phjax.distributions.core.hazards import hazard
from phjax.distributions.core.law import Law, checked_any_law
from phjax.distributions.core.ranges import grown
from phjax.numerics.logspace import TINY, log1mexp, log_between, safe_log
from phjax.numerics.roots import bisect, implicit

if TYPE_CHECKING:
    import numpyro

Tails = tuple[Array, Array]
LEAST_UNIFORM = 2.0**-54  # the least uniform draw, so that its log is finite
JUST_INSIDE = 1e-100  # how near the start of its support a density is read, for its limit there


class Distribution(Law):
    """The law of one loss, with given parameters: an immutable pytree for `jit`, `vmap`, `grad`.

    The public methods convert and check their arguments, then run the method of the same job whose
    name starts with an underscore, compiled. Subclasses supply those, and laws that are built from
    other laws call them.
    """

    _takes: ClassVar = Claims
    _watched: ClassVar = "tail_index", "VaR"
    # Whether a draw, for a given key, may jump as the parameters move. No gradient sees a jump.
    _draws_jump: ClassVar[bool] = False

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

    def _log_above(self, y: Array) -> Array:
        """log P(Y > y) for a sum of logs, which has no use for the last digits of one near 0."""
        return self._log_tails(y)[1]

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

    def _upper_quantile(self, p: Array) -> Array:
        """The amount that is exceeded with a probability inside (0, 1), however small that is."""
        return self._invert(jnp.log1p(-p), jnp.log(p))

    def _sample(self, key: Array, shape: tuple[int, ...]) -> Array:
        level = _levels(None, shape, key)
        return self._invert(jnp.log(level), jnp.log1p(-level))

    def _moment(self, k: Any) -> Array:
        return self._partial_moment(k, -np.inf, np.inf)

    def _variance(self) -> Array:
        first = self._moment(1.0)
        second = self._moment(2.0)
        exists = jnp.isfinite(second)
        return jnp.where(exists, second - jnp.where(exists, first, 0.0) ** 2, second)

    def _log_at_risk(self, y: Array) -> Array:
        """log P(Y ≥ y)."""
        return log_add(self._log_tails(y)[1], safe_log(self._mass(y)))

    def _hazard(self, y: Array) -> Array:
        return hazard(self, y)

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
        return on_host("exp", self.log_prob(y))

    def cdf(self, y: Numbers) -> Array:
        """The distribution function P(Y ≤ y), at each amount `y`."""
        return on_host("exp", self.log_cdf(y))

    def sf(self, y: Numbers) -> Array:
        """The survival function P(Y > y), at each amount `y`."""
        return on_host("exp", self.log_sf(y))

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
        if batch := batch_shape(self):
            return run_pointwise(self, "_quantile", run_draws(_levels, None, key, shape + batch))
        return run_draws(_draw, self, key, shape)

    def moment(self, k: Numbers) -> Array:
        """E[Y^k] for one real order `k`; inf where it does not exist."""
        k = checks.finite("k", k)
        if k.ndim:
            raise InputError(f"k has shape {k.shape}. Give one order at a time.")
        if checks.is_whole(k):
            return run_padded(lambda law: run(law, ("_moment", float(k))), self)
        return run_padded(lambda law, k: run(law, "_moment", k), self, k)

    def mean(self) -> Array:
        """E[Y]; inf where it does not exist."""
        return self.moment(1.0)

    def variance(self) -> Array:
        """Var(Y); inf where it does not exist."""
        return run_padded(lambda law: run(law, "_variance"), self)

    def tail_index(self) -> Array:
        """The a in P(Y > y) ~ y^−a; inf for lighter tails, 0 for heavier ones."""
        return run(self, "_tail_index")

    def excess(self, u: Numbers) -> "Distribution":
        """The law of Y − u given Y > u: what is paid above a deductible `u`, when anything is."""
        return excess_of(self, checks.finite("u", u))

    def to_numpyro(self) -> "numpyro.distributions.Distribution":
        """This law as a NumPyro distribution, for `numpyro.sample(..., obs=y)`."""
        from phjax.distributions.core.numpyro_adapter import NumPyroLaw

        return NumPyroLaw(self)

    def to_scipy(self) -> Any:
        """This law as a frozen `scipy.stats` distribution. A batch is refused."""
        from phjax.distributions.core.scipy_adapter import to_scipy

        return to_scipy(self)

    def _log_terms(self, kind: str, points: Points) -> Array:
        if kind == "exact":
            return self._log_prob(points.y)
        if kind == "above":
            return self._log_above(points.y)
        return self._log_between(points.y, points.upper)

    def _draw(self, key: Array, conditions: Array) -> Array:
        level = _levels(None, conditions.shape[:1], key)
        top, bottom = self._log_tails(conditions.T)[1]
        log_sf = jnp.logaddexp(top + jnp.log(level), bottom + jnp.log1p(-level))
        return self._invert(log1mexp(log_sf), log_sf)

    def _tail_range(self, data: Data) -> tuple[np.ndarray, np.ndarray]:
        claims = as_claims(data)
        y = claims.losses
        top, bottom = self._window_tails(claims)
        after = np.asarray(self.sf(y))
        before = np.asarray(self.sf(just_under(y))) if self._atoms()[0].size else after
        before = np.where(claims.exact, before, np.where((y == 0) & ~claims.censored, 1.0, after))
        if claims.upper is not None:
            ends = np.nan_to_num(claims.upper, nan=np.inf)
            after = np.where(claims.exact, after, self.sf(ends))
        tails = np.clip([before, np.where(claims.censored, 0.0, after)], bottom, top)
        before, after = (tails - bottom) / np.maximum(top - bottom, TINY)
        return before, after

    def _window_tails(self, claims: Claims) -> tuple[np.ndarray, np.ndarray]:
        """P(Y ≥ the lower truncation point) and P(Y > the upper one), for each claim."""
        below = claims.truncated_below
        above = claims.truncated_above
        top = 1.0 if below is None else self.sf(just_under(below))
        return np.asarray(top), np.asarray(0.0 if above is None else self.sf(above))

    def _shifted(self, name: str, shift: Array) -> "Distribution":
        """The effect named "scale" multiplies the loss, whatever the parameters are called."""
        if name == "scale":
            return scaled(self, grown(1.0, shift))
        return cast(Distribution, super()._shifted(name, shift))

    def _tail_mean(self, level: Array, var: Array) -> Array:
        """TVaR, from the VaR at one level. An atom there counts for its part above the level."""
        total = self._partial_moment(1.0, var, np.inf)
        if self._atoms()[0].size:
            total += var * (1 - level - jnp.exp(self._log_tails(var)[1]))
        diverges = jnp.isinf(total) | jnp.isinf(var)
        return jnp.where(diverges, jnp.inf, jnp.where(diverges, 0.0, total) / (1 - level))

    def _measures(self, levels: Array) -> Array:
        """The tail index, then VaR at each level, then TVaR at each."""
        var = self.quantile(levels)
        return jnp.concatenate(
            [self.tail_index()[None], var, jax.vmap(self._tail_mean)(levels, var)]
        )

    def _figures(self, levels: Array, amounts: Array) -> dict[str, Array]:
        index, var, tvar = jnp.split(self._measures(levels), [1, 1 + levels.size])
        return {"tail_index": index[0], "VaR": var, "TVaR": tvar, "log_sf": self.log_sf(amounts)}

    def _labels(self, largest: float) -> dict[str, list[str]]:
        return {
            "tail_index": ["tail index"],
            "local_tail_index": [f"local tail index at {number(largest)}"],
            **{name: [f"{name} {percent(q)}" for q in LEVELS] for name in ("VaR", "TVaR")},
        }

    def _tail_and_var(self, level: Array) -> Array:
        return jnp.stack([self.tail_index(), self.quantile(level)])

    def _described(self) -> list[str]:
        return [f"tail index {number(self.tail_index())}, if this model is right"]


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
        return self._with_ends(self._inner_log_tails, y)

    def _with_ends(self, inner_tails: Callable[[Array], Tails], y: Array) -> Tails:
        """Tails on the whole real line, from those strictly inside the support."""
        lower, upper = self.support()
        inside = (y > lower) & (y < upper)
        log_cdf, log_sf = inner_tails(self._stand_in(inside, y))

        def masked(value: Array, before: float, after: float) -> Array:
            outside = jnp.where(y <= lower, before, jnp.where(y >= upper, after, jnp.nan))
            return jnp.where(inside, value, outside)

        return masked(log_cdf, -jnp.inf, 0.0), masked(log_sf, 0.0, -jnp.inf)


@functools.singledispatch
def excess_of(law: object, u: Array) -> Distribution:
    """`Distribution.excess`. The module of transformed laws registers how to build it."""
    raise NotImplementedError


@functools.singledispatch
def scaled(law: object, factor: Array) -> Distribution:
    """The law of factor·Y, unchecked. It is registered likewise."""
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


def checked_law(name: str, law: object) -> Distribution:
    """The argument, refused unless it is the law of one loss."""
    if not isinstance(law := checked_any_law(name, law), Distribution):
        raise InputError(
            f"{name} is of type {type(law).__name__}, which is not the law of one loss. Give a "
            "phjax distribution, such as Lognormal(0.0, 1.0) or a joint law's marginal(j)."
        )
    return law


def _checked_amounts(y: Numbers) -> Array:
    return checks.checked("y", y, lambda y: y == y, "numbers, with missing values removed")


def _levels(_: None, shape: Shape, key: Array) -> Array:
    return jax.random.uniform(key, shape, minval=LEAST_UNIFORM)


def _draw(law: Distribution, shape: Shape, key: Array) -> Array:
    return law._sample(key, shape)
