"""The posterior of groups that share one law, but for a tail index and a scale of their own.

The logs of those two are normal about common centres, with spreads that the groups teach.
"""

from collections.abc import Sequence
from typing import Any, ClassVar, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from phjax._errors import InputError
from phjax._programs import Program, brief_program
from phjax.data.claims import Claims
from phjax.distributions.compiled import with_quick_chains
from phjax.inference.bayes.health import Health
from phjax.inference.bayes.parts import Part
from phjax.inference.bayes.target import Target, mode_near
from phjax.inference.draws import stacked
from phjax.inference.prepared import FINEST
from phjax.inference.solution import Solution
from phjax.model.likelihood import weighted_sum
from phjax.model.priors import Prior
from phjax.model.space import Space
from phjax.model.terms import Terms, in_rows

SPREADS = np.array([0.4, 1.5])  # the half-normal priors' scales, for the index and the scale
_AGREEMENT = 0.1  # the spread, over draws, of the compressed log-likelihood's error


class PooledDensity(NamedTuple):
    """u holds the common law's coordinates, the logs of the two spreads, and two for each group."""

    prior: Prior
    space: Space
    rows: Terms
    directions: np.ndarray  # in which the two move the sites' entries
    errors: np.ndarray  # roughly how well each group's own claims fix them

    @property
    def is_small(self) -> bool:
        return False

    @property
    def width(self) -> int:
        return 4 * sum(points.y.size for points in self.rows.values())

    @property
    def work(self) -> int:
        return self.width

    def groups(self, u: Array) -> tuple[Array, Array]:
        """Each group's entries, and the log prior of u."""
        common, logs, z = jnp.split(u, [self.prior.free.size, self.prior.free.size + 2])
        (w, log_prior), spreads = self.prior.entries(common), jnp.exp(logs)
        # z is in units of a group's posterior deviation, so no spread makes a funnel of it.
        units = (spreads**-2 + self.errors**-2) ** -0.5
        offsets = z.reshape(-1, 2) * units
        log_prior += jnp.sum(jnp.log(units / spreads) - (offsets / spreads) ** 2 / 2)
        return w + offsets @ self.directions, log_prior + jnp.sum(
            logs - (spreads / SPREADS) ** 2 / 2
        )

    def log_density(self, u: Array) -> Array:
        def log_likelihood(w: Array, terms: Terms) -> Array:
            law = with_quick_chains(self.space.law(self.space.entries(self.prior.link(w))))
            return jnp.asarray(sum(weighted_sum(law, *term)[0] for term in terms.items()))

        w, log_prior = self.groups(u)
        value = log_prior + jax.vmap(log_likelihood)(w, self.rows).sum()
        return jnp.where(jnp.isnan(value), -jnp.inf, value)


@brief_program
def _with_slope(density: PooledDensity, u: Array) -> Any:
    return jax.value_and_grad(density.log_density)(u)


@Program
def _groups_of_each(density: PooledDensity, u: Array) -> Any:
    w = jax.vmap(density.groups)(u)[0]
    return w, jnp.vectorize(density.prior.link, signature="(n)->(n)")(w)


class PooledTarget:
    """The groups' posterior on the host. Its laws and figures have an axis for the groups.

    Args:
        solution: The model's fit to all the claims.
        factors: By which each group's amounts were divided for that fit.
    """

    watched: tuple[str, str] = "tail_index", "scale"
    charts: ClassVar[int] = 1

    def __init__(self, solution: Solution, groups: Sequence[Claims], factors: np.ndarray) -> None:
        common = Target(solution)
        sites, self.solution = common.belief.named_sites, solution
        if "tail_index" not in sites or sites["tail_index"].is_vector:
            raise InputError(
                f"{solution.model.name} has no one tail index to pool. Leave out the model, or "
                "give the family pareto, loglogistic or logph."
            )
        self.name, self._level = f"pooled {solution.model.name}", 0
        self._prepared = [solution.prepared.of(claims) for claims in groups]
        directions = np.zeros((2, common.free.size))
        for row, name in enumerate(self.watched):
            directions[row, sites[name].places if name in sites else []] = 1
        errors = np.outer([claims.n**-0.5 for claims in groups], [1.5, 2.0])
        self.density = PooledDensity(
            common.belief.prior, common.space, self._rows(0), directions, errors
        )
        self.free = np.append(common.free, np.tile(directions.any(1), len(groups) + 1))
        spreads = np.array([0.2, max(np.log(factors).std(), 0.3)])
        z = np.outer(np.log(factors), [0, 1]) * (spreads**-2 + errors**-2) ** 0.5
        start = np.concatenate([common.modes()[0].centre, np.log(spreads), z.ravel()])
        self.mode = mode_near(
            lambda u: jax.device_get(_with_slope(self.density, u)), start, self.free
        )

    def _rows(self, level: int) -> Terms:
        return in_rows([prepared.terms_at(level) for prepared in self._prepared])

    def refined(self, u: np.ndarray) -> bool:
        """Check the compression on draws against a finer one, and move to that if it fails."""
        if self._level >= FINEST:
            return False
        finer = self.density._replace(rows=self._rows(self._level + 2))
        draws = u[:, :: u.shape[1] // 4].reshape(-1, u.shape[-1])
        errors = [_with_slope(finer, x)[0] - _with_slope(self.density, x)[0] for x in draws]
        if is_coarse := not np.std(errors) < _AGREEMENT:
            self.density, self._level = finer, self._level + 2
        return is_coarse

    def part(self, u: np.ndarray, statistics: dict[str, np.ndarray], health: Health) -> Part:
        """The laws at draws of u, which has the shape (chains, draws, size)."""
        by_group = jax.device_get(_groups_of_each(self.density, u.reshape(-1, u.shape[-1])))
        w, thetas = (x.reshape(*u.shape[:2], *x.shape[1:]) for x in by_group)
        index, scale = np.moveaxis(np.exp(w @ self.density.directions.T), -1, 0)
        model, outline = self.solution.model, self.solution.outline
        laws = stacked(model, self.density.space, thetas, outline)
        return Part(
            model, laws, {"tail_index": index, "scale": outline.unit * scale}, statistics, health
        )
