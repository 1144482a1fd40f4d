"""The one likelihood: the sum of some claims' terms under a law."""

from typing import Any, cast

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from phjax._devices import on_cpu
from phjax._errors import InputError
from phjax._programs import Program, with_constants
from phjax._runtime import in_parallel
from phjax.data.claims import Claims, ClaimsLike, Observations, as_claims
from phjax.distributions.base import Distribution, checked_law
from phjax.distributions.batching import batch_shape, members, over_batch
from phjax.distributions.checks import is_traced
from phjax.distributions.compiled import quick_first
from phjax.distributions.law import Law, computed
from phjax.distributions.ranges import one_or_nan
from phjax.model.terms import (
    OTHER,
    CompressedClaims,
    Points,
    Terms,
    padded,
    pick,
    terms_by_kind,
    terms_of,
)

_CHUNK, _SHORT_CHUNK = 1 << 16, 1024  # points in one call; few shapes mean few programs
_LEAST_LOG_WINDOW = -300.0  # of a window's probability, so that its unseen claims stay finite


def log_terms(law: Distribution | Law, kind: str, points: Points) -> Array:
    """The log density or log probability of each point, unweighted."""
    if isinstance(law, Law):
        return law._log_terms(points.y)
    if kind == "exact":
        return law._log_prob(points.y)
    if kind == "above":
        return law._log_tails(points.y)[1]
    return law._log_between(points.y, points.upper)


def weighted_sum(law: Distribution | Law, kind: str, points: Points) -> tuple[Array, Array]:
    """The points' part of the log-likelihood, and the claims they stand for, unseen ones too."""
    weight = points.weight
    logs = jnp.where(weight == 0, 0.0, log_terms(law, kind, points))
    if kind == "exact":
        return weight @ logs, weight.sum()
    claims = jnp.where(weight < 0, -jnp.expm1(-jnp.maximum(logs, _LEAST_LOG_WINDOW)), 1.0)
    # A window with no probability holds a claim with none, which makes the sum −inf.
    return weight @ jnp.where((weight < 0) & (logs == -jnp.inf), 0.0, logs), weight @ claims


@Program
def total_of_rows(laws: Distribution, rows: Terms) -> Array:
    """The log-likelihood of each row's terms under its own law."""
    count, leaves = len(next(iter(rows.values())).y), jax.tree.map(jnp.asarray, (laws, rows))

    def one(i: Array) -> Array:
        law, row = members(leaves[0], i), pick(leaves[1], i)
        return one_or_nan(law) * sum(weighted_sum(law, *term)[0] for term in row.items())

    # On a CPU, a wide batch falls out of the cache, and pays for its hardest member throughout.
    return jax.lax.map(one, jnp.arange(count), batch_size=None if on_cpu() else count).sum()


@with_constants(1)
def _total(law: Distribution, kind: str, points: Points) -> Array:
    """One sum. Points on a leading axis of chunks are taken a chunk at a time."""
    if points.y.ndim == 1:
        return one_or_nan(law) * weighted_sum(law, kind, points)[0]
    return jax.lax.map(jax.checkpoint(lambda chunk: _total(law, kind, chunk)), points).sum()


def _sum_of(law: Distribution, kind: str, points: Points) -> Any:
    size = points.y.size
    if is_traced(law, points):
        if size > 2 * _CHUNK and not is_traced(points):
            whole = padded(points, -(-size // _CHUNK) * _CHUNK)
            points = jax.tree.map(lambda column: column.reshape(-1, _CHUNK), whole)
        return _total(law, kind, points)
    step = _SHORT_CHUNK if size <= 8 * _SHORT_CHUNK else _CHUNK

    def chunk(first: int) -> float:
        piece = padded(pick(points, slice(first, first + step)), step)
        return float(quick_first(lambda law, piece: _total(law, kind, piece), law, piece))

    return chunk(0) + sum(in_parallel(chunk, range(step, size, step)))  # the first one compiles


def _if_any(law: Distribution, kind: str, points: Points) -> Array:
    """One sum over traced points, which is skipped if none has weight."""
    return jax.lax.cond(points.weight.any(), lambda: _total(law, kind, points), lambda: 0.0)


def total(law: Distribution, terms: Terms) -> Any:
    """The log-likelihood of terms."""
    return sum(_sum_of(law, kind, points) for kind, points in terms.items())


def _total_of_other(law: Law, points: Points) -> Array:
    return weighted_sum(law, OTHER, points)[0]


def log_likelihood(
    d: Distribution | Law, claims: ClaimsLike | CompressedClaims | Observations
) -> Array:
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
    if isinstance(d, Law):
        if isinstance(claims, Observations | Claims | CompressedClaims):
            return computed(_total_of_other, d, Points(*d._points(cast(Observations, claims))))
        return d.log_prob(claims).sum()
    law = checked_law("d", d)
    if isinstance(claims, CompressedClaims):
        _check_batch(law, len(claims.groups), "compressed groups")
        if claims.groups:
            return quick_first(total_of_rows, law, claims.terms)
        return jnp.asarray(total(law, claims.terms))
    if not is_traced(claims):
        claims = as_claims(claims)
    if not isinstance(claims, Claims):
        _check_batch(law, jnp.size(claims), "claims")  # pyright: ignore[reportArgumentType]
        return law.log_prob(jnp.ravel(claims)).sum()  # pyright: ignore[reportArgumentType]
    if batch_shape(law):
        return jnp.where(claims.weights > 0, pointwise(law, claims), 0.0) @ claims.weights
    if is_traced(claims):
        return jnp.asarray(sum(_if_any(law, kind, p) for kind, _, p in terms_by_kind(claims)))
    return jnp.asarray(total(law, terms_of(claims, merge=False)))


def _check_batch(law: Distribution, count: int, what: str) -> None:
    if batch_shape(law) not in ((), (count,)):
        raise InputError(
            f"A batch of {batch_shape(law)} laws does not match {count:,} {what}. Give one law, or "
            "one for each. For the likelihood of each of many laws, use jax.vmap."
        )


def pointwise(law: Distribution, claims: Claims) -> Array:
    """The log-likelihood of one claim of each row, whatever the row's weight."""
    _check_batch(law, len(claims), "claims")
    result = jnp.zeros(len(claims))
    for kind, rows, points in terms_by_kind(claims, weighted=False):
        laws = members(law, rows)
        logs = over_batch(
            lambda law, *ends, kind=kind: (
                one_or_nan(law) * log_terms(law, kind, Points(None, *ends))
            ),
            laws,
            *(jnp.asarray(end) for end in points[1:3] if end is not None),
        )
        # As in `weighted_sum`, a window with no probability is left out: its claim gives −inf.
        left_out = (points.weight == 0) | (points.weight < 0) & (logs == -jnp.inf)
        logs = points.weight * jnp.where(left_out, 0.0, logs)
        result = result.at[np.arange(len(claims))[rows]].add(logs)
    return result
