"""A model as a block of a user's NumPyro model."""

from collections.abc import Mapping

import jax
import jax.core
import jax.numpy as jnp
import numpy as np
import numpyro
from jax import Array
from jax.typing import ArrayLike
from numpyro import distributions as dist

from phjax._errors import InputError
from phjax.data.claims import Claims
from phjax.distributions import checks
from phjax.distributions.base import Distribution
from phjax.model.default_priors import belief_of
from phjax.model.effects import predicted
from phjax.model.observed import ObservationModel
from phjax.model.outline import Atoms, outline_of
from phjax.model.priors import Site, checked_prior
from phjax.model.regression import Regression, specified
from phjax.model.specification import Specification, for_users, positions
from phjax.model.terms import terms_of


def _default(site: Site) -> dist.Distribution:
    if site.kind == "simplex":
        return dist.Dirichlet(np.full(site.places.size, site.mean))
    if site.kind == "gaps":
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
    return jnp.log(value) if site.kind in ("log", "simplex") else value


def sample_law(
    model: Specification,
    name: str,
    claims: Claims,
    atoms: Atoms,
    given: Mapping[str, ArrayLike | dist.Distribution],
) -> Distribution:
    """`Specification.sample_law`."""
    if checks.is_traced(claims):
        raise InputError("sample_law must see the claims' values. Turn off jit_model_args.")
    with jax.core.eval_context():
        model = specified(model, claims)
        if isinstance(model, ObservationModel):
            outline = model.outline(claims)
        else:
            start = model.support_start(claims)
            outline = outline_of(claims, terms_of(claims, start or -np.inf), start, atoms)
        (point,) = positions(
            model, model.starts(outline, [], np.random.default_rng(0))[:1], outline
        )
        belief = belief_of(model, point, outline)
    sites = belief.named_sites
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
    space = for_users(model, point.space, outline)

    def law(w: Array) -> Distribution:
        model_entries = space.entries(belief.prior.link(w))
        if not isinstance(model, Regression):
            return space.law(model_entries)
        if batch:
            raise InputError("Claims with covariates already get a law each, so give no plate.")
        effects = model.design.coefficients(model_entries["beta"])
        return predicted(space.law(model_entries), model.design, effects, claims.covariates or {})

    for _ in batch:
        law = jax.vmap(law)  # pyright: ignore[reportAssignmentType]
    return law(w)
