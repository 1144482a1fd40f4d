"""The one likelihood: the sum of some claims' terms under a law."""

from typing import cast

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from phjax.data.base import Data, DataLike
from phjax.data.claims import Claims
from phjax.data.columns import Column
from phjax.data.compressed import CompressedClaims
from phjax.data.terms import SERIES, Points, Terms, padded, pick, terms_by_kind
from phjax.distributions.core.base import Distribution, checked_law
from phjax.distributions.core.batching import (
    batch_shape,
    by_row,
    check_rows,
    check_single,
    members,
    row_by_row,
)
from phjax.distributions.core.checks import as_array
from phjax.distributions.core.compiled import quick_first
from phjax.distributions.core.law import Law, checked_any_law
from phjax.distributions.core.ranges import one_or_nan
from phjax.models.core.space import Entries, ParameterSpace
from phjax.numerics.tracing import is_traced
from phjax.runtime.devices import on_cpu
from phjax.runtime.meshes import unshared
from phjax.runtime.programs import cached_jit, with_constants
from phjax.runtime.threads import in_parallel

# Points in one call; few shapes mean few programs.
_CHUNK = 1 << 16
_SHORT_CHUNK = 1024
_LEAST_LOG_WINDOW = -300.0  # of a window's probability, so that its unseen claims stay finite


def _summed(kind: str, weight: Array, logs: Array, log_seen: Array | float) -> tuple[Array, Array]:
    logs = jnp.where(weight == 0, 0.0, logs)
    claims = weight
    if kind != "exact":
        claims *= jnp.where(weight < 0, -jnp.expm1(-jnp.maximum(logs, _LEAST_LOG_WINDOW)), 1.0)
        # A window with no probability holds a claim with none, which makes the sum −inf.
        logs = jnp.where((weight < 0) & (logs == -jnp.inf), 0.0, logs)
    paths = claims * jnp.exp(-jnp.maximum(log_seen, _LEAST_LOG_WINDOW))
    return weight @ logs, jnp.stack([claims.sum(), paths.sum()])


def weighted_sum(law: Law, kind: str, points: Points) -> Array:
    """The points' part of the log-likelihood."""
    return _summed(kind, points.weight, law._log_terms(kind, points), 0.0)[0]


def sum_at(
    space: ParameterSpace, entries: Entries, kind: str, points: Points, quick: bool
) -> tuple[Array, Array]:
    """As `weighted_sum`, under a model's law for each point's covariates; and two counts for EM.

    Those are the claims that the points stand for, with the ones that their own truncation hid; and
    the chain's paths, with those too that ended below the start of the law.
    """

    def logs(x: Array | None, points: Points) -> tuple[Array, Array]:
        law = space.law(entries, x, quick)
        return law._log_terms(kind, points), jnp.broadcast_to(law._log_seen(), points.weight.shape)

    if space.builder.broadcasts or points.x is None:
        return _summed(kind, points.weight, *logs(points.x, points))
    return _summed(kind, points.weight, *row_by_row(logs, points.x, points))


@cached_jit
def total_of_rows(laws: Distribution, rows: Terms) -> Array:
    """The log-likelihood of each row's terms under its own law."""
    count = len(next(iter(rows.values())).y)
    leaves = jax.tree.map(jnp.asarray, (laws, rows))

    def one(i: Array) -> Array:
        law = members(leaves[0], i)
        row = pick(leaves[1], i)
        return one_or_nan(law) * sum(weighted_sum(law, *term) for term in row.items())

    # On a CPU, a wide batch falls out of the cache, and pays for its hardest member throughout.
    return jax.lax.map(one, jnp.arange(count), batch_size=None if on_cpu() else count).sum()


@with_constants(1)
def _total(law: Law, kind: str, points: Points) -> Array:
    """One sum. Points on a leading axis of chunks are taken a chunk at a time."""
    if points.weight.ndim == 1:
        return one_or_nan(law) * weighted_sum(law, kind, points)
    return jax.lax.map(jax.checkpoint(lambda chunk: _total(law, kind, chunk)), points).sum()


def _sum_of(law: Law, kind: str, points: Points) -> Array | float:
    size = points.weight.size
    if is_traced(law, points):
        if size > 2 * _CHUNK and not is_traced(points):
            whole = padded(points, -(-size // _CHUNK) * _CHUNK)
            points = jax.tree.map(lambda column: column.reshape(-1, _CHUNK), whole)
        return _total(law, kind, points)
    step = 1 if kind == SERIES else _SHORT_CHUNK if size <= 8 * _SHORT_CHUNK else _CHUNK

    def chunk(first: int) -> float:
        piece = padded(pick(points, slice(first, first + step)), step)
        return float(quick_first(lambda law, piece: _total(law, kind, piece), law, piece))

    return chunk(0) + sum(in_parallel(chunk, range(step, size, step)))  # the first one compiles


def _if_any(law: Law, kind: str, points: Points) -> Array:
    """One sum over traced points, which is skipped if none has weight."""
    return jax.lax.cond(points.weight.any(), lambda: _total(law, kind, points), lambda: 0.0)


def total(law: Law, terms: Terms) -> Array | float:
    """The log-likelihood of terms."""
    return sum(_sum_of(law, kind, points) for kind, points in terms.items())


def log_likelihood(d: Law, claims: DataLike | CompressedClaims) -> Array:
    """The log-likelihood of claims under a law, with their weights, censoring and truncation.

    Args:
        d: A law. A batch of laws is taken as one law for each claim, or for each group of
            compressed claims.
        claims: `Claims`, an array of exact losses, or what `compress` returns. A joint law takes
            `JointClaims`, a law of counts `ClaimCounts`, and arrivals those or `ClaimTimes`.

    Returns:
        One number, for densities in the claims' own unit. It works under `jit` and `grad`.

    Example:
        >>> import phjax
        >>> law = phjax.MatrixPareto([1.0], [[-2.0]], scale=1000.0)
        >>> round(float(phjax.log_likelihood(law, [500.0, 3000.0])), 2)
        -17.8
    """
    law = checked_any_law("d", d)
    if isinstance(claims, CompressedClaims):
        check_rows(checked_law("d", law), len(claims.groups), "compressed groups")
        if claims.groups:
            return quick_first(total_of_rows, law, claims.terms)
        return jnp.asarray(total(law, claims.terms))
    if not isinstance(claims, Data) and (is_traced(claims) or law._takes is not Claims):
        check_rows(law, len(values := _as_rows(law, claims)))
        return law.log_prob(values).sum()
    data = cast(Data, claims) if is_traced(claims) else law._checked(claims)
    if batch_shape(law):
        return jnp.where(data.weights > 0, pointwise(law, data), 0.0) @ data.weights
    if is_traced(data):
        terms = terms_by_kind(cast(Claims, data))  # only claims can be traced
        return jnp.asarray(sum(_if_any(law, kind, points) for kind, _, points in terms))
    return jnp.asarray(total(law, data._terms()))


def _as_rows(law: Law, values: Column) -> Array:
    values = as_array("claims", values)
    return values if law._event_shape else values.ravel()


def row_logs(law: Law, kind: str, points: Points) -> Array:
    """Each point's term, times its weight of 1, 0 or −1. A batch has a law for each point."""
    logs = by_row(lambda law, rows: one_or_nan(law) * law._log_terms(kind, rows), law, points)
    # As in `weighted_sum`, a window with no probability is left out: its claim gives −inf.
    left_out = (points.weight == 0) | (points.weight < 0) & (logs == -jnp.inf)
    return points.weight * jnp.where(left_out, 0.0, logs)


def pointwise(law: Law, data: Data) -> Array:
    """The log-likelihood of one observation of each row, whatever the row's weight."""
    if data._is_series:
        check_single(law, "the likelihood of a series")
    check_rows(law, len(data))
    law = unshared(law)
    result = jnp.zeros(len(data))
    for kind, rows, points in data._row_terms():
        logs = row_logs(members(law, rows), kind, jax.tree.map(jnp.asarray, points))
        result = result.at[np.arange(len(data))[rows]].add(logs)
    return result
