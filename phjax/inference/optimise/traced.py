"""The parts of a problem whose claims or fixed parameters are traced.

Which parameters are free, and how they are tied, does not turn on those values. So stand-ins on the
host settle that, and the traced numbers are filled in afterwards.
"""

import dataclasses

import jax.numpy as jnp
import numpy as np

from phjax.data.base import Data, DataLike
from phjax.data.claims import Claims, as_claims
from phjax.data.summary import Atoms, DataSummary
from phjax.data.terms import Terms
from phjax.inference.optimise.prepared import check_size
from phjax.models.core.abstract import AbstractModel
from phjax.models.core.space import ParameterSpace
from phjax.numerics.tracing import Leaf, is_traced

_TYPICAL_START = 0.1  # in multiples of the median
_TYPICAL_SHARE = 0.01  # of an atom


def for_traced(model: AbstractModel, given: DataLike) -> tuple[AbstractModel, Data]:
    """As `AbstractModel.for_data`, refused unless the model takes traced values."""
    if not model.is_one_loss:
        raise model.tracing_refusal()
    if not is_traced(given):
        given = as_claims(given)
    claims = given if isinstance(given, Data) else Claims(given)
    check_size(claims)
    bound = model.with_design(model.design_for(claims))
    if not bound.traces:
        raise bound.tracing_refusal()
    return bound, claims


def terms_of(model: AbstractModel, claims: Data, atoms: Atoms) -> tuple[DataSummary, Terms, Leaf]:
    """Traced claims' summary, their terms in its units, and what undoes those units."""
    summary = model.summary(claims, atoms)
    x = None
    if model.design:
        x = model.design.matrix(claims.covariates)
        if is_traced(x):  # a row of weight 0 may hold anything
            x = jnp.where(jnp.isfinite(x), x, 0.0)
    terms = claims._terms(summary, x)  # pyright: ignore[reportArgumentType]
    return summary, terms, claims._jacobian(terms, summary)


def stand_in(model: AbstractModel) -> AbstractModel:
    """The model with 1 in place of each number that is traced."""
    return model.with_values(dict.fromkeys(model.traced_values, 1.0))


def summary_like(summary: DataSummary) -> DataSummary:
    """A summary on the host that gives a model the same parameters as this one does."""
    if isinstance(summary.sketch, np.ndarray):
        return summary
    start = _TYPICAL_START if is_traced(summary.start) or summary.start > 0 else 0.0
    sketch = np.geomspace(2 * _TYPICAL_START, 0.5 / _TYPICAL_START, summary.sketch.size)
    atoms, shares = (np.full(summary.atoms.size, x) for x in (start, _TYPICAL_SHARE))
    return dataclasses.replace(
        summary, n=sketch.size, unit=1.0, start=start, atoms=atoms, shares=shares, sketch=sketch
    )


def filled_in(space: ParameterSpace, model: AbstractModel, summary: DataSummary) -> ParameterSpace:
    """The stand-ins' space, with the numbers of this model and summary."""
    offsets = space.split(space.offset)
    is_free = space.split(space.ties.sum(1) > 0)
    for name, entries in model.held_entries(summary).items():
        offsets[name] = jnp.where(is_free[name], 0.0, entries)
    offset = jnp.concatenate([block.ravel() for block in offsets.values()])
    builder = model.builder(summary, for_fitters=True)
    atoms = summary.atoms / summary.unit if summary.atoms.size else None
    return dataclasses.replace(space, builder=builder, atoms=atoms, offset=offset)
