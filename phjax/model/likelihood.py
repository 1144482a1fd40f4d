"""The one likelihood: the only place that knows weights, censoring and truncation.

Claims become up to three weighted sums: of log f(y), of log P(Y > y), and of log P(y < Y ≤ upper).
A truncation window is a term of the second or third kind with a negative weight.
Joint claims, counts and arrivals are one weighted sum, of a kind whose terms their law works out.
"""

from collections.abc import Hashable, Iterator
from typing import Any, NamedTuple, TypeVar, cast

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from numpy.typing import ArrayLike

from phjax._devices import on_cpu
from phjax._errors import InputError
from phjax._numerics import compression
from phjax._programs import Program, with_constants
from phjax._runtime import in_parallel
from phjax.data.claims import Claims, ClaimsLike, Observations, as_claims
from phjax.distributions.base import Distribution, checked_law
from phjax.distributions.batching import batch_shape, members, over_batch
from phjax.distributions.checks import is_traced
from phjax.distributions.compiled import quick_first
from phjax.distributions.law import Law, computed
from phjax.distributions.ranges import one_or_nan

_CHUNK = 1 << 16
OTHER = "other"  # the kind of term of a `Law`: its `y` is a pytree that only that law can read


class Points(NamedTuple):
    """The terms of one sum. `x` holds each term's row of covariates, in a regression."""

    weight: Any
    y: Any
    upper: Any = None
    x: Any = None


Terms = dict[str, Points]
Picked = TypeVar("Picked", Points, Terms)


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
    claims = jnp.where(weight < 0, -jnp.expm1(-jnp.maximum(logs, -300.0)), 1.0)
    # A window with no probability holds a claim with none, which makes the sum −inf.
    return weight @ jnp.where((weight < 0) & (logs == -jnp.inf), 0.0, logs), weight @ claims


def terms_by_kind(
    claims: Claims, start: float = -np.inf, weighted: bool = True
) -> Iterator[tuple[str, Any, Points]]:
    """Each kind of term, with the rows of the claims that it comes from.

    Truncation at or below `start` is left out, for a law that is known to lie above it. Traced
    claims cannot be picked from, so each kind of term keeps all rows, some with no weight.
    """
    y, below, above = claims.losses, claims.truncated_below, claims.truncated_above
    traced = is_traced(claims)
    xp, exact = jnp if traced else np, claims.exact
    weight = claims.weights if weighted else xp.ones(y.shape)

    def kept(kind: str, rows: Any, points: Points) -> Iterator[tuple[str, Any, Points]]:
        if traced:
            # The first row of the kind stands in for the others, whose values may be infinite.
            points = jax.tree.map(lambda c: jnp.where(rows, c, c[rows.argmax()]), points)
            yield kind, slice(None), points._replace(weight=rows * points.weight)
        elif rows.all():
            yield kind, slice(None), points
        elif rows.any():
            yield kind, rows, pick(points, rows)

    def ranges(rows: Any, points: Points, may_end: bool) -> Iterator[tuple[str, Any, Points]]:
        bounded = xp.isfinite(points.upper)
        yield from kept("above", rows & ~bounded, points._replace(upper=None))
        if may_end:
            yield from kept("between", rows & bounded, points)

    yield from kept("exact", exact, Points(weight, y))
    # Just under the truncation point: a claim may equal it, and so may an atom.
    floor = xp.broadcast_to(-np.inf, y.shape)
    if below is not None:
        floor = xp.where(below > 0, xp.nextafter(below, 0), -1e-300)
    ceiling = xp.broadcast_to(np.inf, y.shape) if above is None else above
    if traced or not exact.all():
        upper = ceiling if claims.upper is None else xp.fmin(claims.upper, ceiling)
        lower = xp.maximum(xp.where((y == 0) & ~claims.censored, -np.inf, y), floor)
        may_end = above is not None or claims.upper is not None
        yield from ranges(~exact, Points(weight, lower, upper), may_end)
    if below is not None or above is not None:
        rows = xp.isfinite(ceiling) | (False if below is None else below > start)
        yield from ranges(rows, Points(-weight, floor, ceiling), above is not None)


def terms_of(
    claims: Claims, start: float = -np.inf, design: np.ndarray | None = None, merge: bool = True
) -> Terms:
    """The claims' terms, with equal ones merged unless they differ in a row of `design`."""
    groups: dict[str, list[Points]] = {}
    for kind, rows, points in terms_by_kind(claims, start):
        if design is not None:
            points = points._replace(x=design[rows])
        if not points.weight.all():
            points = pick(points, points.weight != 0)
        if points.y.size:
            merged = design is None and (merge or kind != "exact")
            groups.setdefault(kind, []).append(_merged(points) if merged else points)
    return {kind: joined(parts) for kind, parts in groups.items()}


def _merged(points: Points) -> Points:
    if points.upper is None:
        y, weight = compression.merge(points.y, points.weight)
        return Points(weight, y)
    pairs, which = np.unique(np.stack([points.y, points.upper]), axis=1, return_inverse=True)
    return Points(np.bincount(which.ravel(), points.weight), *pairs)


def pick(points: Picked, rows: Any) -> Picked:
    """Some of the points."""
    return jax.tree.map(lambda column: column[rows], points)


def joined(parts: list[Points]) -> Points:
    """Several sets of points as one."""
    return parts[0] if len(parts) == 1 else jax.tree.map(lambda *c: np.concatenate(c), *parts)


def padded(points: Points, size: int) -> Points:
    """The points, followed by copies of the last that have no weight."""
    spare = size - points.weight.size
    longer = jax.tree.map(lambda c: np.concatenate([c, np.repeat(c[-1:], spare, 0)]), points)
    return longer._replace(weight=np.pad(points.weight, (0, spare)))


def compressed(terms: Terms, budget: int, origin: float, breaks: np.ndarray) -> Terms:
    """Each sum over single points as about `budget` nodes. Sums over intervals stay whole."""

    def shorten(points: Points) -> Points:
        signs = [points.weight > 0, points.weight < 0]
        sides = [points if side.all() else pick(points, side) for side in signs if side.any()]
        rules = [
            compression.compress(side.y, abs(side.weight), budget // len(sides), origin, breaks)
            for side in sides
        ]
        signed = zip(rules, sides, strict=True)
        return joined([Points(w * np.sign(side.weight[0]), y) for (y, w), side in signed])

    return {kind: p if kind == "between" else shorten(p) for kind, p in terms.items()}


class CompressedClaims(eqx.Module):
    """A few weighted nodes that stand for all the claims in `log_likelihood`.

    Attributes:
        terms: The nodes and their weights, for each kind of term in the likelihood.
        groups: The sorted labels, if there are groups. Each has a row of the terms.
    """

    terms: Terms
    groups: tuple[Hashable, ...] = eqx.field(static=True, default=())


def compress(
    claims: ClaimsLike, nodes: int = 256, *, breaks: ArrayLike = (), by: ArrayLike | None = None
) -> CompressedClaims:
    """Replace claims by a few weighted points, so that `log_likelihood` costs the same for any n.

    The result is accurate for laws whose density is smooth above the lowest truncation point. Check
    it against the claims themselves at a few typical laws, and raise `nodes` if the two differ.

    Args:
        claims: `Claims`, or an array of losses.
        nodes: About how many points to keep; 24 or more.
        breaks: Amounts at which the law has an atom, a jump or a kink.
        by: A group label for each claim. Each group gets its own points, and `log_likelihood` then
            takes a law for each of the result's `groups`, in that order.

    Returns:
        `CompressedClaims`, to give to `log_likelihood` in place of the claims.
    """
    claims = as_claims(claims)
    if not 24 <= nodes < np.inf:
        raise InputError(f"nodes = {nodes} cannot hold a file of claims. Give 24 or more.")
    if by is not None:
        groups = claims._split(by)
        rows = [compress(group, nodes, breaks=breaks).terms for group in groups.values()]
        return CompressedClaims(in_rows(rows), tuple(groups))
    origin = 0.0 if claims.truncated_below is None else float(claims.truncated_below.min())
    terms = compressed(terms_of(claims), int(nodes), origin, np.asarray(breaks, float).ravel())
    return CompressedClaims(terms)


def in_rows(groups: list[Terms]) -> Terms:
    """Each group's terms as a row, padded with points that have no weight."""
    rows = {}
    for kind in dict.fromkeys(kind for terms in groups for kind in terms):
        longest = max((terms[kind] for terms in groups if kind in terms), key=lambda p: p.y.size)
        none = longest._replace(weight=0 * longest.weight)
        evened = (padded(terms.get(kind, none), longest.y.size) for terms in groups)
        rows[kind] = jax.tree.map(lambda *columns: np.stack(columns), *evened)
    return rows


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
    step = 1024 if size <= 8192 else _CHUNK  # few shapes, so few programs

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
