"""A model as a block of a user's NumPyro model."""

import dataclasses
from collections.abc import Mapping
from typing import TYPE_CHECKING

import equinox as eqx
import jax
import jax.core
import jax.numpy as jnp
import numpy as np
import numpyro
from jax import Array
from jax.typing import ArrayLike
from numpyro import distributions as dist

from phjax._errors import InputError
from phjax.data.base import DataLike
from phjax.data.summary import Atoms
from phjax.distributions.combinators.transformed import Truncated
from phjax.distributions.core import checks
from phjax.distributions.core.batching import broadcast
from phjax.distributions.core.law import Law
from phjax.models.core.conditioning import ConditionedBuilder, from_start
from phjax.models.core.design import columns_of
from phjax.models.core.priors import Link, Site, checked_prior
from phjax.models.core.space import Entries, ParameterSpace
from phjax.runtime.programs import brief_jit

if TYPE_CHECKING:
    from phjax.models.core.abstract import AbstractModel


def _default(site: Site) -> dist.Distribution:
    if site.kind == "simplex":
        return dist.Dirichlet(np.full(site.places.size, site.mean))
    if site.kind in ("gaps", "spread"):
        return dist.HalfNormal(site.spread)
    if site.kind == "real":
        return dist.Normal(site.mean * site.unit, site.spread * site.unit)
    return dist.LogNormal(site.mean + np.log(site.unit), site.spread)


class _Drawn(eqx.Module):
    """A site's value, with what turns it into the sampler's coordinates."""

    value: Array
    unit: np.ndarray
    is_vector: bool = eqx.field(static=True)
    is_logged: bool = eqx.field(static=True)
    places: tuple[int, ...] = eqx.field(static=True)

    @property
    def batch(self) -> tuple[int, ...]:
        return self.value.shape[: self.value.ndim - self.is_vector]

    def coordinates(self) -> Array:
        """Along the last axis."""
        value = (self.value if self.is_vector else self.value[..., None]) / self.unit
        return jnp.log(value) if self.is_logged else value


def _drawn(name: str, site: Site, given: ArrayLike | dist.Distribution | None) -> _Drawn:
    size = site.places.size
    if given is None or isinstance(given, dist.Distribution):
        prior = _default(site) if given is None else checked_prior(site, given, True)
        if site.is_vector and site.kind != "simplex":
            prior = prior.expand((*prior.batch_shape[:-1], size)).to_event(1)
        given = numpyro.sample(f"{name}.{site.name}", prior)
    elif site.kind == "simplex":
        given = checks.probabilities(site.name, given)
    else:
        given = (checks.finite if site.kind == "real" else checks.positive)(site.name, given)
    value = checks.as_array(site.name, given)
    if site.is_vector and value.shape[-1:] != (size,):
        raise InputError(f"{site.name} has shape {value.shape}. Its last axis must have {size}.")
    is_logged = site.is_logged or site.kind == "simplex"
    places = tuple(site.places.tolist())
    return _Drawn(value, np.asarray(site.unit, float), site.is_vector, is_logged, places)


def _coordinates(link: Link, sites: list[_Drawn]) -> Array:
    """All the coordinates, along the last axis. Those of no site are 0."""
    batch = broadcast(*(site.batch for site in sites))
    w = jnp.zeros((*batch, link.offset.size))
    for site in sites:
        w = w.at[..., np.array(site.places, int)].set(site.coordinates())
    return w


# NumPyro first runs a model outside `jit`, where each operation would be compiled by itself.
@brief_jit
def _entries(space: ParameterSpace, link: Link, sites: list[_Drawn]) -> Entries:
    return space.entries(link(_coordinates(link, sites)))


@brief_jit
def _batch_of_laws(space: ParameterSpace, link: Link, sites: list[_Drawn]) -> Law:
    def law(w: Array) -> Law:
        return space.law(space.entries(link(w)))

    w = _coordinates(link, sites)
    for _ in w.shape[:-1]:
        law = jax.vmap(law)  # pyright: ignore[reportAssignmentType]
    return law(w)


def sample_law(
    model: "AbstractModel",
    name: str,
    claims: DataLike,
    atoms: Atoms,
    given: Mapping[str, ArrayLike | dist.Distribution],
) -> Law:
    """`AbstractModel.sample_law`."""
    if checks.is_traced(claims):
        raise InputError("sample_law must see the claims' values. Turn off jit_model_args.")
    with jax.core.eval_context():
        model, data = model.for_data(claims)
        summary = model.summary(data, atoms)
        starts = model.starts(summary, [], np.random.default_rng(0))
        (point,) = model.positions(starts[:1], summary)
        prior_builder = model.prior(point, summary)
    sites = prior_builder.named_sites
    for unknown in given.keys() - sites.keys():
        raise InputError(f"This model has no parameter {unknown!r}. It has: {', '.join(sites)}.")
    drawn = [_drawn(name, site, given.get(k, model.priors.get(k))) for k, site in sites.items()]
    batch = broadcast(*(site.batch for site in drawn))
    if batch and model.design:
        raise InputError("Claims with covariates already get a law each, so give no plate.")
    is_shared = batch or not all(isinstance(x, dist.Distribution) for x in given.values())
    inner = model.ground_up(summary, ()) if is_shared else summary
    space = model.for_users(point.space, inner)
    if inner.start < summary.start:
        builder = ConditionedBuilder(space.builder, np.asarray(summary.start))
        space = dataclasses.replace(space, builder=builder)
    link = prior_builder.prior.link
    if batch:
        laws = _batch_of_laws(space, link, drawn)
        if inner.start < summary.start and isinstance(laws, Truncated):
            # With its start known, the likelihood sees that the claims' truncation cancels it.
            return from_start(laws.law, np.asarray(summary.start))
        return laws
    entries = _entries(space, link, drawn)
    return model.predictor(space.law(entries), entries).at(columns_of(model.design, data))
