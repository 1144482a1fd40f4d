"""A model as a block of a user's NumPyro model."""

import dataclasses
from collections.abc import Mapping
from typing import TYPE_CHECKING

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
from phjax.distributions.core import checks
from phjax.distributions.core.law import Law
from phjax.models.core.conditioning import ConditionedBuilder
from phjax.models.core.design import columns_of
from phjax.models.core.priors import Site, checked_prior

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


def _entries(name: str, site: Site, given: ArrayLike | dist.Distribution | None) -> Array:
    """A site's entries, along the last axis."""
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
    value = jnp.asarray(given, float)
    if site.is_vector and value.shape[-1:] != (size,):
        raise InputError(f"{site.name} has shape {value.shape}. Its last axis must have {size}.")
    value = (value if site.is_vector else value[..., None]) / site.unit
    return jnp.log(value) if site.is_logged or site.kind == "simplex" else value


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
    entries = {
        key: _entries(name, site, given.get(key, model.priors.get(key)))
        for key, site in sites.items()
    }
    batch = jnp.broadcast_shapes(*(x.shape[:-1] for x in entries.values()))
    w = jnp.zeros((*batch, point.theta.size))
    for key, site in sites.items():
        w = w.at[..., site.places].set(entries[key])
    if batch and model.design:
        raise InputError("Claims with covariates already get a law each, so give no plate.")
    is_shared = batch or not all(isinstance(x, dist.Distribution) for x in given.values())
    inner = model.ground_up(summary, ()) if is_shared else summary
    space = model.for_users(point.space, inner)
    if inner.start < summary.start:
        builder = ConditionedBuilder(space.builder, np.asarray(summary.start))
        space = dataclasses.replace(space, builder=builder)

    def law(w: Array) -> Law:
        entries = space.entries(prior_builder.prior.link(w))
        return model.predictor(space.law(entries), entries).at(columns_of(model.design, data))

    for _ in batch:
        law = jax.vmap(law)  # pyright: ignore[reportAssignmentType]
    return law(w)
