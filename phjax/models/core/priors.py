"""A prior on unconstrained coordinates u, and the map from them to a model's θ.

Defaults are data, not code, so one compiled sampler serves every model that shares a form.
"""

import dataclasses
import math
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any, Literal, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.scipy import stats
from jax.scipy.special import gammaln

from phjax._errors import InputError
from phjax.distributions.core.parameters import Parameter
from phjax.models.core.space import Position, Vector, simplex
from phjax.numerics.logspace import TINY
from phjax.numerics.tracing import is_traced, namespace

if TYPE_CHECKING:
    from numpyro import distributions as dist

TAIL_INDEX = np.log(2.0), 0.75  # its default log-normal prior: 95% between 0.46 and 8.7
RATES = 0.5, 1.5  # likewise, of each rate of a chain whose phases are not put in order


class Site(NamedTuple):
    """A group of entries of θ that share one named prior.

    The default is normal(mean, spread) on the entry; half-normal for "gaps"; and for a "simplex",
    Dirichlet with concentration `mean`. For a "spread" it is half-normal on exp(entry). A user's
    prior is on unit·exp(entry), or on unit·entry for the kinds "real" and "gaps".
    """

    name: str
    places: np.ndarray
    mean: float | np.ndarray
    spread: float | np.ndarray = 1.0
    kind: Literal["log", "real", "gaps", "simplex", "spread"] = "log"
    unit: float | np.ndarray = 1.0

    @property
    def is_logged(self) -> bool:
        """Whether the entry is the log of the parameter."""
        return self.kind in ("log", "spread")

    @property
    def is_vector(self) -> bool:
        return self.places.size > 1 or self.name in ("gaps", "coefficients")


def declared_site(name: str, places: np.ndarray, spec: Parameter, unit: float) -> Site:
    """The prior that a parameter declares, for claims of this unit."""
    return Site(name, places, *spec.prior, "real" if spec.real else "log", unit**spec.unit)


class Pooling(NamedTuple):
    """Groups' offsets, each of which is a standard normal score times a spread.

    Attributes:
        scores, spreads: Their places, with a row for each parameter that varies.
        errors: Roughly how well each group's own claims fix its offset.
    """

    scores: np.ndarray
    spreads: np.ndarray
    errors: np.ndarray

    def log_spreads(self, w: Vector) -> Vector:
        return w[..., self.spreads, None]

    def scaled(self, w: Array, factors: Vector) -> Array:
        """The entries, with the scores multiplied by these factors."""
        return w.at[self.scores].set(w[self.scores] * factors)

    def units(self, w: Vector) -> Vector:
        """About each score's posterior deviation. In these units, no spread makes a funnel."""
        return (1 + namespace(w).exp(2 * self.log_spreads(w)) / self.errors**2) ** -0.5


class Link(NamedTuple):
    """θ = matrix·w + offset, once the `lead` place of w is multiplied by exp(boost·w + boost0)."""

    matrix: np.ndarray
    offset: np.ndarray
    lead: np.ndarray
    boost: np.ndarray
    boost0: np.ndarray
    pooling: Pooling | None = None

    def __call__(self, w: Array) -> Array:
        if self.pooling:
            w = self.pooling.scaled(w, jnp.exp(self.pooling.log_spreads(w)))
        w = jnp.where(self.lead, w * jnp.exp(self.boost @ w + self.boost0), w)
        return jnp.asarray(self.matrix) @ w + self.offset


def plain_link(size: int) -> Link:
    return Link(np.eye(size), np.zeros(size), np.zeros(size, bool), np.zeros(size), np.zeros(()))


class _Given(eqx.Module):
    """A user's prior on some places."""

    law: Any  # a NumPyro distribution, whose own annotations are too loose to use
    unit: np.ndarray
    places: tuple[int, ...] = eqx.field(static=True)
    kind: str = eqx.field(static=True)

    @property
    def bijection(self) -> Any:
        from numpyro.distributions import biject_to

        return biject_to(self.law.support)

    def apply(self, u: Array, w: Array) -> tuple[Array, Array]:
        places = np.array(self.places)
        coordinates = u[places]
        if self.kind == "simplex":
            logs = jax.nn.log_softmax(coordinates)
            return w, self.law.log_prob(jnp.exp(logs)) + logs.sum()
        value = self.bijection(coordinates)
        density = self.law.log_prob(value) + self.bijection.log_abs_det_jacobian(coordinates, value)
        entry = jnp.log(value / self.unit) if self.kind == "log" else value / self.unit
        return w.at[places].set(entry), density.sum()

    def log_density(self, w: Array) -> Array:
        """The log density of the entries themselves."""
        entries = w[np.array(self.places)]
        if self.kind == "simplex":
            return self.apply(w, w)[1]
        value = self.unit * (jnp.exp(entries) if self.kind == "log" else entries)
        jacobian = jnp.log(self.unit) + (entries if self.kind == "log" else 0.0)
        return jnp.where(
            self.law.support(value), self.law.log_prob(value) + jacobian, -jnp.inf
        ).sum()


class Prior(eqx.Module):
    """`free` marks the coordinates that move; the first logit of each simplex stays at 0."""

    free: np.ndarray
    mean: np.ndarray
    precision: np.ndarray
    gaps: np.ndarray
    half_precision: np.ndarray  # of the half-normal priors of spreads
    concentrations: np.ndarray  # a row for each simplex
    link: Link
    given: tuple[_Given, ...]
    # For `log_density` alone. Samplers go without them, so that models can share a program.
    simplexes: tuple[tuple[int, ...], ...] = eqx.field(static=True, default=())
    ordered: tuple[int, ...] = eqx.field(static=True, default=())

    def __call__(self, u: Array) -> tuple[Array, Array]:
        """θ, and the log prior density of u up to a constant."""
        w, density = self.entries(u)
        return self.link(w), density

    def entries(self, u: Array) -> tuple[Array, Array]:
        """The sites' own entries w, and the log prior density, at the sampler's coordinates u."""
        w = jnp.where(self.gaps, jax.nn.softplus(u), u)
        density = jnp.sum(self.gaps * (u - w))
        totals = jnp.where(self.concentrations > 0, jnp.exp(u), TINY).sum(1)
        density += (self.concentrations @ u - self.concentrations.sum(1) * jnp.log(totals)).sum()
        for given in self.given:
            w, log_density = given.apply(u, w)
            density += log_density
        if pooling := self.link.pooling:
            density += jnp.log(pooling.units(w)).sum() + self._of_spreads(w, pooling)
            w = pooling.scaled(w, pooling.units(w))
        return w, density - 0.5 * self.precision @ (w - self.mean) ** 2

    def _of_spreads(self, w: Array, pooling: Pooling) -> Array:
        """The log density of the logs of those spreads that have their default prior."""
        logs = w[pooling.spreads]
        precision = jnp.asarray(self.half_precision)[pooling.spreads]
        scale = jnp.where(precision > 0, precision, 1.0) ** -0.5
        return (precision > 0) @ (np.log(2) + stats.norm.logpdf(jnp.exp(logs), 0, scale) + logs)

    def log_density(self, theta: Array) -> Array:
        """The normalised log density of θ itself, in which all of a simplex's logits move.

        Their log-sum-exp has no effect on the law, and is standard normal. Rates may come in any
        order, and each order gets the density of the sorted one.
        """
        link = self.link
        rates = np.array(self.ordered, int)
        w = jnp.linalg.solve(link.matrix, theta.at[rates].set(jnp.sort(theta[rates])) - link.offset)
        boost = link.boost @ w + link.boost0
        w = jnp.where(link.lead, w * jnp.exp(-boost), w)
        used = self.precision > 0
        density = -link.lead.sum() * boost
        if pooling := link.pooling:
            logs = pooling.log_spreads(w)
            density += self._of_spreads(w, pooling) - pooling.scores.shape[1] * logs.sum()
            w = pooling.scaled(w, jnp.exp(-logs))
        normal = stats.norm.logpdf(w, self.mean, jnp.where(used, self.precision, 1.0) ** -0.5)
        density += jnp.sum(used * normal + self.gaps * np.log(2))
        for places in self.simplexes:
            density += stats.norm.logpdf(jax.nn.logsumexp(w[np.array(places)]))
        for row, places in zip(self.concentrations, self.simplexes, strict=True):
            weights = row[np.array(places)]
            logs = jax.nn.log_softmax(w[np.array(places)])
            dirichlet = weights @ logs + gammaln(weights.sum()) - gammaln(weights).sum()
            density += jnp.where(weights[0] > 0, dirichlet, 0.0)
        density += sum(given.log_density(w) for given in self.given)
        return density - math.lgamma(rates.size + 1)


class PriorBuilder:
    """A model's prior on one space: the compiled `Prior`, with the ways into its coordinates."""

    def __init__(
        self,
        point: Position,
        sites: list[Site],
        link: Link,
        given: Mapping[str, Any],
    ) -> None:
        active = point.space.active
        sites = [site._replace(places=site.places[active[site.places]]) for site in sites]
        names = [site.name for site in sites if site.places.size]
        for name in given.keys() - set(names):
            raise InputError(
                f"This model has no prior named {name!r}. Its priors are: "
                f"{', '.join(dict.fromkeys(names))}."
            )
        self.sites = sites
        self.given = given
        free = active.copy()
        rows = []
        users_priors = []
        mean, precision, half_precision, gaps = np.zeros((4, active.size))
        for site in sites:
            if site.kind == "simplex":
                free[site.places[0]] = False
                rows.append(np.zeros(active.size))
            if site.name in given and site.places.size:
                law = checked_prior(site, given[site.name])
                users_priors.append(
                    _Given(
                        law,
                        np.asarray(site.unit),
                        tuple(site.places.tolist()),
                        "log" if site.is_logged else site.kind,
                    )
                )
            elif site.kind == "simplex":
                rows[-1][site.places] = site.mean
            elif site.kind == "spread":
                half_precision[site.places] = site.spread**-2.0
            else:
                mean[site.places] = site.mean
                precision[site.places] = site.spread**-2.0
                gaps[site.places] = site.kind == "gaps"
        rows = np.reshape(rows, (len(rows), active.size))
        self.prior = Prior(
            free, mean, precision, gaps > 0, half_precision, rows, link, tuple(users_priors)
        )

    @property
    def named_sites(self) -> dict[str, Site]:
        """The sites that can move, with those of one name joined."""
        named: dict[str, Site] = {}
        for site in self.sites:
            if not site.places.size:
                continue
            if first := named.get(site.name):
                fields = "places", "mean", "spread", "unit"
                site = site._replace(
                    **{k: np.append(getattr(first, k), getattr(site, k)) for k in fields}
                )
            if site.places.size > (site.kind == "simplex"):
                named[site.name] = site
        return named

    def values(self, w: np.ndarray) -> dict[str, np.ndarray]:
        """The identified form's parameters in the claims' unit, from entries on the last axis."""
        by_name = {}
        for name, site in self.named_sites.items():
            value = w[..., site.places]
            value = (
                simplex(value)
                if site.kind == "simplex"
                else np.exp(value)
                if site.is_logged
                else value
            )
            by_name[name] = (value * site.unit)[..., slice(None) if site.is_vector else 0]
        return by_name

    def on_theta(self) -> Prior:
        """The prior, ready for `log_density`."""
        simplexes = [tuple(site.places.tolist()) for site in self.sites if site.kind == "simplex"]
        gaps = [int(i) for site in self.sites if site.kind == "gaps" for i in site.places]
        ordered = (gaps[0] - 1, *gaps) if gaps else ()
        return dataclasses.replace(self.prior, simplexes=tuple(simplexes), ordered=ordered)

    def coordinates(self, theta: np.ndarray, floor: float) -> np.ndarray:
        """A u near θ, with probabilities raised to `floor` and tied rates parted."""
        prior = self.prior
        link = self.prior.link
        u = np.linalg.solve(link.matrix, theta - link.offset)
        u = np.where(link.lead, u * np.exp(-link.boost @ u - link.boost0), u)
        if pooling := link.pooling:
            u[pooling.scores] /= np.exp(pooling.log_spreads(u)) * pooling.units(u)
        for site in self.sites:
            at_site = u[site.places]
            if site.kind == "simplex":
                at_site = np.log(np.maximum(simplex(at_site), floor))
                u[site.places] = at_site - at_site[0]
            elif site.kind == "gaps":
                u[site.places] = np.maximum(at_site, 0.1)
        u = np.where(prior.gaps, u + np.log(-np.expm1(-np.abs(u) - TINY)), u)
        for given in prior.given:
            if given.kind != "simplex":
                at_site = u[list(given.places)]
                value = given.unit * (np.exp(at_site) if given.kind == "log" else at_site)
                inside = np.asarray(given.law.support(value))
                u[list(given.places)] = np.where(inside, given.bijection.inv(value), 0.0)
        return np.nan_to_num(u, posinf=5.0, neginf=-5.0) * prior.free

    def sample(self, rng: np.random.Generator, count: int) -> np.ndarray:
        """Draws of u from the prior."""
        prior = self.prior
        u = np.zeros((count, self.prior.free.size))
        for site in self.sites:
            shape = (count, site.places.size)
            law = self.given.get(site.name)
            key = jax.random.key(rng.integers(2**31))
            if site.kind == "simplex":
                draws = (
                    rng.gamma(site.mean, size=shape) if law is None else law.sample(key, shape[:1])
                )
                u[:, site.places] = np.log(draws / draws[:, :1])
            elif law is None:
                draws = rng.normal(site.mean, site.spread, shape)
                if site.kind in ("gaps", "spread"):
                    draws = np.log(abs(draws) if site.kind == "spread" else np.expm1(abs(draws)))
                u[:, site.places] = draws
            elif site.places.size:
                given = next(g for g in prior.given if g.places[0] == site.places[0])
                u[:, site.places] = given.bijection.inv(
                    law.expand(shape[1:]).sample(key, shape[:1])
                )
        if pooling := prior.link.pooling:
            u[:, pooling.scores] /= pooling.units(
                np.asarray(jax.vmap(prior.entries)(jnp.asarray(u))[0])
            )
        return u


def checked_prior(site: Site, law: object, may_be_batched: bool = False) -> "dist.Distribution":
    """A user's prior, refused unless it has the site's shape and stays in its range."""
    from numpyro import distributions as dist

    if not isinstance(law, dist.Distribution) or law.support is None or law.support.is_discrete:
        raise InputError(f"The prior for {site.name} is not a continuous NumPyro distribution.")
    size = site.places.size
    fits = law.event_shape == (size,) if site.kind == "simplex" else law.event_shape == ()
    if not fits or not (may_be_batched or law.batch_shape in ((), (size,))):
        kind = f"on {size} probabilities" if site.kind == "simplex" else "of one number"
        raise InputError(f"The prior for {site.name} has shape {law.shape()}. Give one {kind}.")
    with jax.ensure_compile_time_eval():
        allows_negative = site.kind in ("log", "gaps", "spread") and law.support(jnp.array(-1e-9))
    if not is_traced(allows_negative) and np.asarray(allows_negative).any():
        raise InputError(
            f"The prior for {site.name} allows negative values. Give one on positive numbers, "
            "such as LogNormal or a TruncatedNormal."
        )
    return law
