"""The one likelihood: the sum of some claims' terms under a law."""

from collections.abc import Iterator, Sequence
from typing import cast

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from phjax._errors import InputError
from phjax.data.base import Data, DataLike
from phjax.data.claims import Claims
from phjax.data.columns import Column
from phjax.data.compressed import CompressedClaims
from phjax.data.indexing import taken
from phjax.data.terms import SERIES, Points, Rows, Terms, joined, padded, pick, terms_by_kind
from phjax.distributions.combinators.transformed import Truncated
from phjax.distributions.core.base import Distribution, checked_law
from phjax.distributions.core.batching import (
    Layout,
    batch_shape,
    by_row,
    check_rows,
    check_single,
    members,
    over_batch,
    row_by_row,
    whole_or_mapped,
)
from phjax.distributions.core.checks import as_array
from phjax.distributions.core.compiled import padded_size, quick_first
from phjax.distributions.core.law import Law, checked_any_law
from phjax.distributions.core.ranges import one_or_nan
from phjax.models.core.space import Entries, ParameterSpace
from phjax.numerics.chain import Chain
from phjax.numerics.kernel.products import SMALL
from phjax.numerics.tracing import Values, is_traced, namespace
from phjax.runtime.devices import on_cpu
from phjax.runtime.meshes import unshared
from phjax.runtime.programs import cached_jit, with_constants
from phjax.runtime.threads import in_parallel

# Points in one call; few shapes mean few programs.
_CHUNK = 1 << 16
_SHORT_CHUNK = 1024
_LEAST_LOG_WINDOW = -300.0  # of a window's probability, so that its unseen claims stay finite


def _summed(kind: str, weight: Array, logs: Array, log_seen: Array | float) -> tuple[Array, Array]:
    logs = jnp.where((weight == 0) & ~jnp.isfinite(logs), 0.0, logs)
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
    layout = Layout(laws, ())

    def one(member: tuple[dict[int, Values], Terms]) -> Array:
        law = layout.law(member[0])
        return one_or_nan(law) * sum(weighted_sum(law, *term) for term in member[1].items())

    # On a CPU, a batch of large chains falls out of the cache, and pays for its hardest member.
    parts = jax.tree.leaves(laws, lambda node: isinstance(node, Chain))
    if on_cpu() and any(isinstance(part, Chain) and part.phases >= SMALL for part in parts):
        return jax.lax.map(one, (layout.varying(), rows)).sum()
    return jax.vmap(one)((layout.varying(), rows)).sum()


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


def log_likelihood(
    d: Law, claims: DataLike | CompressedClaims, *, pointwise: bool = False
) -> Array:
    """The log-likelihood of claims under a law, with their weights, censoring and truncation.

    Args:
        d: A law. A batch of laws is taken as one law for each row of the claims, or for each group
            of compressed claims.
        claims: `Claims`, an array of exact losses, or what `compress` returns. A joint law takes
            `JointClaims`, a law of counts `ClaimCounts`, and arrivals those or `ClaimTimes`.
        pointwise: Return each row's part of the sum, which for a weight of k is k times that of one
            claim. Compressed claims and arrivals have no such parts, and are refused.

    Returns:
        One number, or one for each row, for densities in the claims' own unit. It works under `jit`
        and `grad`.

    Example:
        >>> import phjax
        >>> law = phjax.MatrixPareto([1.0], [[-2.0]], scale=1000.0)
        >>> round(float(phjax.log_likelihood(law, [500.0, 3000.0])), 2)
        -17.8
        >>> phjax.log_likelihood(law, [500.0, 3000.0], pointwise=True).shape
        (2,)
    """
    law = checked_any_law("d", d)
    if pointwise and (reason := why_inseparable(law, claims)):
        raise InputError(f"{reason} Or leave out pointwise=True, for the sum.")
    if isinstance(claims, CompressedClaims):
        check_rows(checked_law("d", law), len(claims.groups), "compressed groups")
        if claims.groups:
            return quick_first(total_of_rows, law, claims.terms)
        return jnp.asarray(total(law, claims.terms))
    if not isinstance(claims, Data) and (is_traced(claims) or law._takes is not Claims):
        logs = law.log_prob(as_rows(law, claims))
        return logs if pointwise else logs.sum()
    data = checked_data(law, claims)
    if pointwise:
        return by_claim(law, data, data.weights)
    if batch_shape(law):
        return jnp.asarray(sum(logs.sum() for _, logs in _parts(law, data, data.weights)))
    if is_traced(data):
        terms = terms_by_kind(cast(Claims, data))  # only claims can be traced
        return jnp.asarray(sum(_if_any(law, kind, points) for kind, _, points in terms))
    return jnp.asarray(total(_simplified(law, data), data._terms()))


def why_inseparable(law: Law, claims: DataLike | CompressedClaims) -> str:
    """Why the rows have no log-likelihoods of their own, with the remedy; empty if they have."""
    if isinstance(claims, CompressedClaims):
        return (
            "Compressed claims have no log-likelihood for each claim, since their points are not "
            "claims. Give the claims themselves."
        )
    if law._takes._is_series:
        return (
            "Arrivals have no log-likelihood for each row, since each depends on those before it. "
            "Compare such models on a later series."
        )
    return ""


def as_rows(law: Law, values: Column) -> Array:
    """An array of exact values, refused unless a batch has a law for each."""
    values = as_array("claims", values)
    values = jnp.atleast_2d(values) if law._event_shape else values.ravel()
    check_rows(law, len(values))
    return values


def checked_data(law: Law, claims: DataLike) -> Data:
    """The data, refused unless this law, or batch of laws, can give them a likelihood."""
    is_unseen = is_traced(claims) and law._takes is Claims
    data = cast(Data, claims) if is_unseen else law._checked(claims)
    if data._is_series:
        check_single(law, "the likelihood of a series")
    check_rows(law, len(data))
    return data


def _simplified(law: Law, data: Data) -> Law:
    """The law without a truncation of its own, if every claim's truncation cancels that."""
    if type(law) is not Truncated or law.lower is None or law.upper is not None:
        return law
    below = data.truncated_below if isinstance(data, Claims) else None
    if below is None or is_traced(law.lower, below) or np.ndim(law.lower):
        return law
    return law.law if (below >= np.asarray(law.lower)).all() else law


@with_constants(1)
def row_logs(law: Law, kind: str, points: Points) -> Array:
    """Each point's term, times its weight. A batch has a law for each point."""

    def logs_of(law: Law, points: Points) -> Array:
        logs = law._log_terms(kind, points)
        # As in `weighted_sum`, a window with no probability is left out: its claim gives −inf.
        left_out = (points.weight == 0) | (points.weight < 0) & (logs == -jnp.inf)
        return over_batch(one_or_nan, law) * points.weight * jnp.where(left_out, 0.0, logs)

    return whole_or_mapped(by_row, logs_of, law, points)


def _logs_of(law: Law, kind: str, points: Points) -> Values:
    """`row_logs`. Known values are padded to a few sizes, so that they share programs."""
    if is_traced(law, points):
        return row_logs(law, kind, points)
    size = points.weight.size
    step = min(padded_size(size), _CHUNK)

    def chunk(first: int) -> Array:
        rows = np.arange(first, first + step).clip(max=size - 1)
        piece = pick(points, rows)
        return quick_first(lambda law, x: row_logs(law, kind, x), members(law, rows), piece)

    return np.concatenate([chunk(first) for first in range(0, size, step)])[:size]


def _logs_if_any(law: Law, kind: str, points: Points) -> Array:
    """`row_logs` of traced points, which is skipped if none has weight."""
    none = jnp.zeros(points.weight.shape)
    return jax.lax.cond(points.weight.any(), lambda: row_logs(law, kind, points), lambda: none)


def _parts(law: Law, data: Data, weights: Values) -> Iterator[tuple[Rows, Values]]:
    """Weighted terms that add up to the log-likelihood, with the rows that they belong to.

    The law is called once for each kind of term, so censoring and truncation share a call.
    """
    law = _simplified(law, data)
    law = unshared(law) if is_traced(law) else jax.device_get(law)
    if is_traced(data):
        for kind, rows, points in data._row_terms():
            yield rows, _logs_if_any(law, kind, points._replace(weight=points.weight * weights))
        return
    weights = np.asarray(weights)
    kinds: dict[str, list[tuple[np.ndarray, Points]]] = {}
    for kind, rows, points in data._row_terms():
        counted = weights[rows] > 0
        if counted.any():
            points = pick(points._replace(weight=points.weight * weights[rows]), counted)
            kinds.setdefault(kind, []).append((np.arange(len(data))[rows][counted], points))
    for kind, parts in kinds.items():
        rows, points = zip(*parts, strict=True)
        logs = _logs_of(_laws_of(law, rows), kind, joined(list(points)))
        ends = np.cumsum([part.size for part in rows])
        for part, end in zip(rows, ends, strict=True):
            yield slice(None) if part.size == len(data) else part, logs[end - part.size : end]


def _laws_of(law: Law, parts: Sequence[np.ndarray]) -> Law:
    """The laws of several sets of rows in turn. Each set is in order, with no row twice."""
    layout = Layout(law, ())

    def of_leaf(leaf: Values) -> Values:
        pieces = [leaf if rows.size == len(leaf) else taken(leaf, rows) for rows in parts]
        return pieces[0] if len(pieces) == 1 else namespace(*pieces).concatenate(pieces)

    return layout.law(jax.tree.map(of_leaf, layout.varying()))


def by_claim(law: Law, data: Data, weights: Values) -> Array:
    """The log-likelihood of each row, were these its weights."""
    if not is_traced(law, data):
        known = np.zeros(len(data))
        for rows, logs in _parts(law, data, weights):
            known[rows] += logs
        return as_array("log-likelihoods", known)
    result = jnp.zeros(len(data))
    for rows, logs in _parts(law, data, weights):
        is_whole = isinstance(rows, slice)
        result = result + logs if is_whole else result.at[rows].add(logs, unique_indices=True)
    return result


def pointwise(law: Law, data: Data) -> Array:
    """The log-likelihood of one observation of each row, whatever the row's weight."""
    check_rows(law, len(data))
    return by_claim(law, data, np.ones(len(data)))
