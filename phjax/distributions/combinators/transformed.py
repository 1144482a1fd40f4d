"""Laws made from one other law: shifted, scaled, truncated, or its excess over a threshold."""

import abc
import math
from typing import ClassVar

import jax
import jax.core
import jax.numpy as jnp
import numpy as np
from jax import Array

from phjax._errors import InputError
from phjax._text import amount_in_full, listed
from phjax.distributions.core import checks
from phjax.distributions.core.base import (
    Distribution,
    Tails,
    checked_law,
    excess_of,
    log_add,
    scaled,
    sharpened,
)
from phjax.distributions.core.batching import batch_shape, over_batch
from phjax.distributions.core.checks import Numbers, is_endless, is_whole
from phjax.distributions.core.parameters import parameter
from phjax.distributions.core.ranges import assemble, grown
from phjax.numerics.logspace import log_between, log_diff, safe_log, times

_READ_THROUGH = "alpha", "T", "exits", "shape", "shape1", "shape2", "scale", "loc", "rate"


class _Affine(Distribution):
    """The image of a law under an increasing straight line."""

    law: Distribution

    @abc.abstractmethod
    def _forward(self, x: Array) -> Array:
        """The image of a value of the inner law."""

    @abc.abstractmethod
    def _backward(self, y: Array) -> Array:
        """The inverse of `_forward`, up to rounding."""

    def _preimage(self, y: Array) -> Array:
        """As `_backward`, but rounding never misses an atom or an end of the support."""
        x = self._backward(y)
        for mark in (*self.law.support(), *jnp.moveaxis(self.law._atoms()[0], -1, 0)):
            mark = jax.lax.stop_gradient(mark)
            x = jnp.where((y == self._forward(mark)) & (x != mark), mark, x)
        return x

    def support(self) -> tuple[Array, Array]:
        lower, upper = self.law.support()
        return self._forward(lower), self._forward(upper)

    def _bounded_above(self) -> bool:
        return self.law._bounded_above()

    def _atoms(self) -> tuple[Array, Array]:
        points, masses = self.law._atoms()
        if points.shape[-1] == 0:
            return points, masses
        return jax.vmap(self._forward, -1, -1)(points), masses

    def _log_tails(self, y: Array) -> Tails:
        return self.law._log_tails(self._preimage(y))

    def _tail_index(self) -> Array:
        return self.law._tail_index()

    def _invert(self, log_cdf: Array, log_sf: Array) -> Array:
        return self._forward(self.law._invert(log_cdf, log_sf))

    def _sample(self, key: Array, shape: tuple[int, ...]) -> Array:
        return self._forward(self.law._sample(key, shape))


class Shifted(_Affine):
    """The law of Y + loc.

    Args:
        law: The law of Y.
        loc: The amount to add, of any sign, in the claims' unit.
    """

    loc: Array

    def __init__(self, law: Distribution, loc: Numbers) -> None:
        self.law = checked_law("law", law)
        self.loc = checks.finite("loc", loc)

    def _forward(self, x: Array) -> Array:
        return x + self.loc

    def _backward(self, y: Array) -> Array:
        return y - self.loc

    def _log_prob(self, y: Array) -> Array:
        return self.law._log_prob(self._preimage(y))

    def _hazard(self, y: Array) -> Array:
        return self.law._hazard(self._preimage(y))

    def _variance(self) -> Array:
        return self.law._variance()

    def _partial_moment(self, k: Array, lower: Array, upper: Array) -> Array:
        if not is_whole(k):
            return super()._partial_moment(k, lower, upper)
        lower = self._preimage(lower)
        order = int(k)
        upper = upper if is_endless(upper) else self._preimage(upper)
        parts = [self.law._partial_moment(float(j), lower, upper) for j in range(order + 1)]
        total = sum(
            math.comb(order, j) * self.loc ** (order - j) * jnp.where(jnp.isinf(part), 0.0, part)
            for j, part in enumerate(parts)
        )
        return jnp.where(jnp.isinf(parts[-1]), parts[-1], total)


class Scaled(_Affine):
    """The law of factor·Y: a change of currency, or inflation.

    Args:
        law: The law of Y.
        factor: A number above 0.
    """

    factor: Array = parameter()

    def __init__(self, law: Distribution, factor: Numbers) -> None:
        self.law = checked_law("law", law)
        self.factor = checks.positive("factor", factor)

    def _forward(self, x: Array) -> Array:
        return times(x, self.factor)

    def _backward(self, y: Array) -> Array:
        return jnp.where(jnp.isinf(y), y, jnp.where(jnp.isinf(y), 0.0, y) / self.factor)

    def _shifted(self, name: str, shift: Array) -> Distribution:
        if name == "scale":
            return self._replaced(factor=grown(self.factor, shift))
        return self._replaced(law=self.law._shifted(name, shift))

    def _stretch(self, x: Array) -> Array:
        """What a density is divided by; the mass of an atom stays as it is."""
        return jnp.where(self.law._mass(x) > 0, 1.0, self.factor)

    def _log_prob(self, y: Array) -> Array:
        x = self._preimage(y)
        return self.law._log_prob(x) - jnp.log(self._stretch(x))

    def _hazard(self, y: Array) -> Array:
        x = self._preimage(y)
        return times(self.law._hazard(x), 1 / self._stretch(x))

    def _variance(self) -> Array:
        return times(self.law._variance(), self.factor**2)

    def _partial_moment(self, k: Array, lower: Array, upper: Array) -> Array:
        upper = upper if is_endless(upper) else self._preimage(upper)
        return times(self.law._partial_moment(k, self._preimage(lower), upper), self.factor**k)


class Wrapper(Distribution):
    """A law that a fit puts around a family's member, whose parameters can be read through it."""

    law: Distribution

    def __getattr__(self, name: str) -> Array:
        if name not in _READ_THROUGH:
            raise AttributeError(f"{type(self).__name__} has no attribute {name!r}")
        return getattr(self.law, name)

    def _shifted(self, name: str, shift: Array) -> Distribution:
        """The law inside is shifted. Truncation points and atoms stay at their amounts."""
        return self._replaced(law=self.law._shifted(name, shift))


class Truncated(Wrapper):
    """The law of Y given lower ≤ Y ≤ upper. An atom at either end stays.

    Args:
        law: The law of Y.
        lower: The smallest amount that is kept; None for no bound.
        upper: The largest amount that is kept; None for no bound.
    """

    lower: Array | None
    upper: Array | None
    _keeps_lower: ClassVar[bool] = True

    def __init__(
        self, law: Distribution, lower: Numbers | None = None, upper: Numbers | None = None
    ) -> None:
        self.law = checked_law("law", law)
        self.lower, self.upper = (
            None if end is None else checks.checked(name, end, lambda x: x == x, "a number or None")
            for name, end in (("lower", lower), ("upper", upper))
        )
        batch_shape(self)
        if not checks.is_traced(self.law, self.lower, self.upper):
            self._refuse_empty_window()

    def _in_words(self) -> list[str]:
        ends = {"at least" if self._keeps_lower else "above": self.lower, "at most": self.upper}
        given = [f"{words} {amount_in_full(x)}" for words, x in ends.items() if x is not None]
        first, *rest = self.law._in_words()
        return [f"{first}, given a loss that is {listed(given)}" if given else first, *rest]

    def _refuse_empty_window(self) -> None:
        with jax.ensure_compile_time_eval():
            start, end = self.support()
            empty = np.asarray(start >= end)
            if empty.any():  # unless the window is one point, and that is an atom
                with jax.core.eval_context():
                    mass = over_batch(lambda law, y: law._kept_mass(y), self, start)
                empty = np.asarray((start > end) | ((start == end) & (mass == 0)))
            if empty.any():
                values = (*self._window(), *self.law.support())
                lower, upper, least, most = (
                    np.broadcast_to(x, empty.shape)[empty][0] for x in values
                )
                raise InputError(
                    f"The law has no probability between {lower:g} and {upper:g}, since it lives "
                    f"on [{least:g}, {most:g}]. Give a range that overlaps that one, lower end "
                    "first."
                )

    def _window(self) -> tuple[Array, Array]:
        return (
            jnp.array(-jnp.inf) if self.lower is None else self.lower,
            jnp.array(jnp.inf) if self.upper is None else self.upper,
        )

    def _inside(self, y: Array) -> Array:
        lower, upper = self._window()
        return ~((y < lower if self._keeps_lower else y <= lower) | (y > upper))

    def _kept_mass(self, y: Array) -> Array:
        return jnp.where(self._inside(y), self.law._mass(y), 0.0)

    def _tails_with_ends(self, *points: Array) -> list[Tails]:
        """The inner law's tails just before the window, at its end, and at the points."""
        given = [end for end in (self.lower, self.upper) if end is not None]
        tails = self.law._log_tails_at(*given, *points) if given or points else []
        nothing = jnp.array(-jnp.inf)
        everything = jnp.zeros(())
        start = (nothing, everything) if self.lower is None else tails.pop(0)
        end = (everything, nothing) if self.upper is None else tails.pop(0)
        if self.lower is not None and self.law._atoms()[0].size:
            log_mass = safe_log(self._kept_mass(self.lower))
            start = log_diff(start[0], log_mass), log_add(start[1], log_mass)
        return [start, end, *tails]

    def _log_up_to_end(self, here: Tails, end: Tails) -> Array:
        """The inner law's log probability from a point to the window's end."""
        return here[1] if self.upper is None else log_between(here, end)

    def _log_kept(self) -> Array:
        """The log of the window's probability under the inner law."""
        return self._log_up_to_end(*self._tails_with_ends())

    def _clipped(self, y: Array) -> Array:
        lower, upper = self._window()
        return jnp.where(y < lower, lower, jnp.where(y > upper, upper, y))

    def support(self) -> tuple[Array, Array]:
        lower, upper = self._window()
        start, end = self.law.support()
        return jnp.maximum(lower, start), jnp.minimum(upper, end)

    def _bounded_above(self) -> bool:
        given = self.upper is not None and (
            checks.is_traced(self.upper) or np.isfinite(self.upper).all()
        )
        return bool(given) or self.law._bounded_above()

    def _atoms(self) -> tuple[Array, Array]:
        points, masses = self.law._atoms()
        if points.shape[-1] == 0:
            return points, masses
        log_masses = safe_log(jnp.where(jax.vmap(self._inside, -1, -1)(points), masses, 0.0))
        return points, jnp.exp(log_masses - self._log_kept()[..., None])

    def _log_prob(self, y: Array) -> Array:
        inner = self.law._log_prob(self._clipped(y))
        return jnp.where(self._inside(y), inner - self._log_kept(), -jnp.inf)

    def _log_tails(self, y: Array) -> Tails:
        start, end, here = self._tails_with_ends(self._clipped(y))
        lower, upper = self._window()
        log_kept = self._log_up_to_end(start, end)
        started = ~(y < lower) & ((y != lower) | (self._kept_mass(lower) > 0))
        return sharpened(
            jnp.where(started, log_between(start, here) - log_kept, -jnp.inf),
            jnp.where(y >= upper, -jnp.inf, self._log_up_to_end(here, end) - log_kept),
        )

    def _tail_index(self) -> Array:
        return jnp.where(jnp.isfinite(self._window()[1]), jnp.inf, self.law._tail_index())

    def _hazard(self, y: Array) -> Array:
        """The inner law's, over the share of those at risk there that end within the window."""
        x = self._clipped(y)
        value = self.law._hazard(x)
        if self.upper is not None:
            end, here = self.law._log_tails_at(self.upper, x)
            log_mass = safe_log(self.law._mass(x))
            within = log_add(log_between(here, end), log_mass)
            at_risk = log_add(here[1], log_mass)
            has_ended = (within == -jnp.inf) & ((at_risk > -jnp.inf) | (x == self.upper))
            is_plain = within == -jnp.inf
            log_share = jnp.where(is_plain, 0.0, within) - jnp.where(is_plain, 0.0, at_risk)
            value = jnp.where(has_ended, jnp.inf, times(value, jnp.exp(-log_share)))
        return jnp.where(self._inside(y), value, jnp.where(y > self._window()[0], jnp.inf, 0.0))

    def _invert(self, log_cdf: Array, log_sf: Array) -> Array:
        start, end = self._tails_with_ends()
        log_kept = log_between(start, end)
        level = sharpened(log_add(start[0], log_cdf + log_kept), log_add(end[1], log_sf + log_kept))
        return self._clipped(self.law._invert(*level))

    def _partial_moment(self, k: Array, lower: Array, upper: Array) -> Array:
        start, end = self._window()
        top = upper if self.upper is None else jnp.minimum(upper, end)
        total = self.law._partial_moment(k, jnp.maximum(lower, start), top)
        if self.lower is not None and self.law._atoms()[0].size:
            mass = jnp.where((lower < start) & (start <= upper), self._kept_mass(start), 0.0)
            total += mass * jnp.where(mass > 0, start, 1.0) ** k
        return times(total, jnp.exp(-self._log_kept()))


class Above(Truncated):
    """The law of Y given lower < Y ≤ upper. An atom at the lower end goes."""

    _keeps_lower: ClassVar[bool] = False


@excess_of.register
def _excess(law: Distribution, u: Array) -> Distribution:
    with jax.ensure_compile_time_eval():
        return Shifted(Above(law, u, None), -u)


@scaled.register
def _scaled(law: Distribution, factor: Array) -> Distribution:
    return assemble(Scaled, law=law, factor=factor)
