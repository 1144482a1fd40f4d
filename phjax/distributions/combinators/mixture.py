"""Finite mixtures of laws, and laws with atoms added."""

from collections.abc import Callable, Iterable
from typing import ClassVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from phjax._errors import InputError
from phjax._text import amount_in_full, plural, share
from phjax.distributions.combinators.transformed import Wrapper
from phjax.distributions.core import checks
from phjax.distributions.core.base import Distribution, Tails, checked_law, sharpened
from phjax.distributions.core.checks import Numbers
from phjax.distributions.core.display import indented, name_in_words
from phjax.distributions.core.hazards import hazard
from phjax.distributions.core.ranges import SLACK, are_probabilities, with_odds_shifted
from phjax.numerics.logspace import log_diff, log_mix, safe_log
from phjax.numerics.tracing import PyTree

_MASS_ROUNDING = 1e-12  # the atoms' masses may sum to this much more than 1
_LEVEL_ROUNDING = 1e-14  # logs of probabilities that are this near count as one level


class Mixture(Distribution):
    """A finite mixture: Y is drawn from one of several laws, chosen at random.

    Args:
        weights: The probability of each component; they sum to 1.
        components: The laws, of any kinds.
    """

    weights: Array
    components: tuple[Distribution, ...]
    _ranks: ClassVar = {"weights": 1}
    _draws_jump: ClassVar[bool] = True

    def __init__(self, weights: Numbers, components: Iterable[Distribution]) -> None:
        if not isinstance(components, Iterable):
            raise InputError("components is not a sequence. Give a list of distributions.")
        self.weights = checks.probabilities("weights", weights)
        self.components = tuple(
            checked_law(f"components[{i}]", law) for i, law in enumerate(components)
        )
        if self.weights.shape[-1] != len(self.components):
            raise InputError(
                f"There are {self.weights.shape[-1]} weights for {len(self.components)} "
                "components. Give one weight for each."
            )

    def _in_words(self) -> list[str]:
        parts = zip(np.asarray(self.weights), self.components, strict=True)
        lines = (line for x, law in parts for line in indented(law._in_words(), f"{share(x)}: "))
        return [f"{name_in_words(self)} of {plural(len(self.components), 'law')}", *lines]

    def _in_range(self) -> Array | bool:
        return are_probabilities(self.weights)

    def _shifted(self, name: str, shift: Array) -> Distribution:
        if name == "weights":
            return self._replaced(weights=with_odds_shifted(self.weights, shift))
        return self._replaced(components=tuple(x._shifted(name, shift) for x in self.components))

    def _each(self, function: Callable[..., PyTree], *rows: Array) -> PyTree:
        """`function(component, *row)` for each component, along a new last axis.

        Components of one kind share one call, so the program does not grow with their number.
        """
        kinds = [(jax.tree.structure(law), _shapes(law)) for law in self.components]
        if all(kind == kinds[0] for kind in kinds):
            stacked = jax.tree.map(lambda *leaves: jnp.stack(leaves), *self.components)
            return jax.vmap(function, out_axes=-1)(stacked, *rows)
        results = [function(*given) for given in zip(self.components, *rows, strict=True)]
        return jax.tree.map(lambda *each: jnp.stack(jnp.broadcast_arrays(*each), -1), *results)

    def _least(self, values: Array) -> Array:
        """The least value among the components that have weight."""
        return jnp.min(jnp.where(self.weights > 0, values, jnp.inf), -1)

    def support(self) -> tuple[Array, Array]:
        lower, upper = self._each(lambda law: law.support())
        return self._least(lower), -self._least(-upper)

    def _atoms(self) -> tuple[Array, Array]:
        atoms = [(i, *law._atoms()) for i, law in enumerate(self.components)]
        return _joined([(p, self.weights[..., i, None] * m) for i, p, m in atoms if p.size])

    def _log_prob(self, y: Array) -> Array:
        return mass_or(self, y, log_mix(self.weights, self._each(lambda law: law._log_prob(y))))

    def _log_tails(self, y: Array) -> Tails:
        below, above = self._each(lambda law: law._log_tails(y))
        # This is 0, but its derivative lets each weight vary alone, as the E-step needs.
        free = self.weights.sum(-1) - jax.lax.stop_gradient(self.weights.sum(-1))
        return sharpened(log_mix(self.weights, below), log_mix(self.weights, above), free)

    def _survival(self, y: Array) -> Array:
        return self._each(lambda law: law._survival(y)) @ self.weights

    def _tail_index(self) -> Array:
        return self._least(self._each(lambda law: law._tail_index()))

    def _hazard(self, y: Array) -> Array:
        def far(y: Array) -> Array:
            """The components' hazards, weighted by their chances of lasting so long."""
            logs, hazards = self._each(lambda law: (law._log_at_risk(y), law._hazard(y)))
            logs = jnp.where(self.weights > 0, logs, -jnp.inf)
            top = jax.lax.stop_gradient(logs.max(-1))
            is_known = top > -jnp.inf  # if all of the logs overflow, the least hazard has won
            shares = self.weights * jnp.exp(logs - jnp.where(is_known, top, 0.0)[..., None])
            mean = average(shares, hazards) / jnp.where(is_known, shares.sum(-1), 1.0)
            return jnp.where(is_known, mean, self._least(hazards))

        return hazard(self, y, far)

    def _bracket(self, log_cdf: Array, log_sf: Array) -> tuple[Array, Array]:
        quantiles = self._each(lambda law: law._invert(log_cdf, log_sf))
        return self._least(quantiles), -self._least(-quantiles)

    def _sample(self, key: Array, shape: tuple[int, ...]) -> Array:
        keys = jax.random.split(key, len(self.components) + 1)
        chosen = jax.random.choice(keys[0], len(self.components), shape, p=self.weights)
        draws = self._each(lambda law, key: law._sample(key, shape), keys[1:])
        return jnp.take_along_axis(draws, chosen[..., None], -1)[..., 0]

    def _partial_moment(self, k: Array, lower: Array, upper: Array) -> Array:
        return average(self.weights, self._each(lambda law: law._partial_moment(k, lower, upper)))


class WithAtoms(Wrapper):
    """A law with atoms added: amounts that have a probability of their own.

    Args:
        law: The law of a loss that is on none of the atoms.
        points: The atoms' amounts, in the claims' unit.
        masses: The probability of each; they sum to 1 or less.
    """

    points: Array
    masses: Array
    _ranks: ClassVar = {"points": 1, "masses": 1}
    _draws_jump: ClassVar[bool] = True

    def __init__(self, law: Distribution, points: Numbers, masses: Numbers) -> None:
        self.law = checked_law("law", law)
        masses = checks.checked("masses", masses, lambda x: x >= 0, "probabilities of 0 or more")
        with jax.ensure_compile_time_eval():
            self.points, self.masses = jnp.atleast_1d(checks.finite("points", points), masses)
        if self.points.shape[-1] != self.masses.shape[-1]:
            raise InputError(
                f"There are {self.masses.shape[-1]} masses for {self.points.shape[-1]} points. "
                "Give one mass for each."
            )
        if not checks.is_traced(masses):
            total = np.asarray(self.masses).sum(-1)
            checks.checked(
                "sum(masses)", total, lambda x: x <= 1 + _MASS_ROUNDING, "a total of 1 or less"
            )

    def _in_words(self) -> list[str]:
        atoms = zip(np.asarray(self.points), np.asarray(self.masses), strict=True)
        lines = [f"Exactly {amount_in_full(x)} with probability {share(p)}" for x, p in atoms]
        first, *rest = self.law._in_words()
        return [*lines, f"Otherwise: {first}", *rest]

    def _in_range(self) -> Array | bool:
        return jnp.all(self.masses >= 0) & jnp.all(self.masses.sum(-1) < 1 + SLACK)

    def _log_seen(self) -> Array | float:
        return self.law._log_seen()

    @property
    def _rest(self) -> Array:
        """The probability of being on none of the atoms."""
        rest = 1 - self.masses.sum(-1)
        return jnp.where(rest < 0, 0.0, rest)

    def _with_rest(self, inner: Array, at_points: Array) -> tuple[Array, Array]:
        """Weights and values along a last axis: the inner law's first, and then the atoms'."""
        weights = jnp.concatenate([self._rest[..., None], self.masses], -1)
        return weights, _concatenate([inner[..., None], at_points])

    def support(self) -> tuple[Array, Array]:
        def least(end: Array, points: Array) -> Array:
            weights, values = self._with_rest(end, points)
            return jnp.min(jnp.where(weights > 0, values, jnp.inf), -1)

        lower, upper = self.law.support()
        return least(lower, self.points), -least(-upper, -self.points)

    def _atoms(self) -> tuple[Array, Array]:
        points, masses = self.law._atoms()
        return _joined([(self.points, self.masses), (points, self._rest[..., None] * masses)])

    def _log_prob(self, y: Array) -> Array:
        # An atom may sit where the inner density has no finite derivative.
        elsewhere = jax.lax.stop_gradient(jnp.max(y, where=jnp.isfinite(y), initial=1.0))
        inner = self.law._log_prob(jnp.where(self._mass(y) > 0, elsewhere, y))
        return mass_or(self, y, jnp.where(self._rest == 0, -jnp.inf, inner + safe_log(self._rest)))

    def _log_tails(self, y: Array) -> Tails:
        below, above = self.law._log_tails(y)
        passed = self.points <= y[..., None]
        return sharpened(
            log_mix(*self._with_rest(below, jnp.where(passed, 0.0, -jnp.inf))),
            log_mix(*self._with_rest(above, jnp.where(passed, -jnp.inf, 0.0))),
        )

    def _survival(self, y: Array) -> Array:
        atoms = jnp.sum(jnp.where(self.points > y[..., None], self.masses, 0.0), -1)
        return self._rest * self.law._survival(y) + atoms

    def _tail_index(self) -> Array:
        return jnp.where(self._rest > 0, self.law._tail_index(), jnp.inf)

    def _hazard(self, y: Array) -> Array:
        return hazard(self, y, self.law._hazard)

    def _invert(self, log_cdf: Array, log_sf: Array) -> Array:
        """The inner law's quantile once the atoms are taken out, unless an atom comes first."""
        if self.points.size == 0:
            return self.law._invert(log_cdf, log_sf)
        below, above = jax.lax.stop_gradient(self)._log_tails(jax.lax.stop_gradient(self.points))
        left = (log_cdf < log_sf)[..., None]
        # A level that is the top of a jump, up to rounding, belongs to that jump.
        passed = (
            jnp.where(left, log_cdf[..., None] - below, above - log_sf[..., None]) > _LEVEL_ROUNDING
        )
        log_rest = jnp.log(jnp.where(self._rest > 0, self._rest, 1.0))
        below = log_diff(log_cdf, safe_log(jnp.sum(passed * self.masses, -1))) - log_rest
        above = log_diff(log_sf, safe_log(jnp.sum(~passed * self.masses, -1))) - log_rest
        within = (jnp.minimum(below, above) > -jnp.inf) & (self._rest > 0)
        level = sharpened(jnp.where(within, below, -1.0), jnp.where(within, above, -1.0))
        y = jnp.where(within, self.law._invert(*level), jnp.inf)
        following = jnp.min(jnp.where(~passed & (self.masses > 0), self.points, jnp.inf), -1)
        return jnp.minimum(y, following)

    def _sample(self, key: Array, shape: tuple[int, ...]) -> Array:
        choosing, drawing = jax.random.split(key)
        weights, values = self._with_rest(self.law._sample(drawing, shape), self.points)
        chosen = jax.random.choice(choosing, weights.size, shape, p=weights)
        return jnp.take_along_axis(values, chosen[..., None], -1)[..., 0]

    def _partial_moment(self, k: Array, lower: Array, upper: Array) -> Array:
        inside = (self.points > lower) & (self.points <= upper)
        powers = jnp.where(inside, jnp.where(inside, self.points, 1.0) ** k, 0.0)
        return average(*self._with_rest(self.law._partial_moment(k, lower, upper), powers))


def average(weights: Array, values: Array) -> Array:
    """Σ weights·values along the last axis. A value that is not finite counts only with weight."""
    finite = jnp.isfinite(values)
    rest = jnp.where(~finite & (weights > 0), jax.lax.stop_gradient(values), 0.0)
    return jnp.sum(weights * jnp.where(finite, values, 0.0) + rest, -1)


def mass_or(law: Distribution, y: Array, log_density: Array) -> Array:
    """The log of the mass at an atom, and the log density elsewhere."""
    if law._atoms()[0].size == 0:
        return log_density
    mass = law._mass(y)
    return jnp.where(mass > 0, safe_log(mass), log_density)


def _joined(atoms: list[tuple[Array, Array]]) -> tuple[Array, Array]:
    if not atoms:
        return jnp.zeros(0), jnp.zeros(0)
    return _concatenate([points for points, _ in atoms]), _concatenate([m for _, m in atoms])


def _concatenate(arrays: list[Array]) -> Array:
    """Join along the last axis, broadcasting the others."""
    batch = np.broadcast_shapes(*(array.shape[:-1] for array in arrays))
    return jnp.concatenate([jnp.broadcast_to(x, (*batch, x.shape[-1])) for x in arrays], -1)


def _shapes(law: Distribution) -> list[tuple[int, ...]]:
    return [jnp.shape(leaf) for leaf in jax.tree.leaves(law)]
