"""Claims as the terms of a likelihood, which carry their weights, censoring and truncation.

Claims become up to three weighted sums: of log f(y), of log P(Y > y), and of log P(y < Y ≤ upper).
A truncation window is a term of the second or third kind with a negative weight.
Joint claims, counts and arrivals are one weighted sum, of a kind whose terms their law works out.
"""

from collections.abc import Hashable, Iterator
from typing import Any, NamedTuple, TypeVar

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from numpy.typing import ArrayLike

from phjax._errors import InputError
from phjax._numerics import compression
from phjax._numerics.logspace import TINY
from phjax.data.claims import Claims, ClaimsLike, as_claims
from phjax.distributions.checks import is_traced

_FEWEST_NODES = 24
OTHER = "other"  # the kind of term of a `Law`: its `y` is a pytree that only that law can read


class Points(NamedTuple):
    """The terms of one sum. `x` holds each term's row of covariates, in a regression."""

    weight: Any
    y: Any
    upper: Any = None
    x: Any = None


Terms = dict[str, Points]
Picked = TypeVar("Picked", Points, Terms)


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
        floor = xp.where(below > 0, xp.nextafter(below, 0), -TINY)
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


def in_rows(groups: list[Terms]) -> Terms:
    """Each group's terms as a row, padded with points that have no weight."""
    rows = {}
    for kind in dict.fromkeys(kind for terms in groups for kind in terms):
        longest = max((terms[kind] for terms in groups if kind in terms), key=lambda p: p.y.size)
        none = longest._replace(weight=0 * longest.weight)
        evened = (padded(terms.get(kind, none), longest.y.size) for terms in groups)
        rows[kind] = jax.tree.map(lambda *columns: np.stack(columns), *evened)
    return rows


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
    if not _FEWEST_NODES <= nodes < np.inf:
        raise InputError(
            f"nodes = {nodes} cannot hold a file of claims. Give {_FEWEST_NODES} or more."
        )
    if by is not None:
        groups = claims._split(by)
        rows = [compress(group, nodes, breaks=breaks).terms for group in groups.values()]
        return CompressedClaims(in_rows(rows), tuple(groups))
    origin = 0.0 if claims.truncated_below is None else float(claims.truncated_below.min())
    terms = compressed(terms_of(claims), int(nodes), origin, np.asarray(breaks, float).ravel())
    return CompressedClaims(terms)
