"""Claims as the terms of a likelihood, which carry their weights, censoring and truncation.

Claims become up to three weighted sums: of log f(y), of log P(Y > y), and of log P(y < Y ≤ upper).
A truncation window is a term of the second or third kind with a negative weight.
Joint claims, counts and arrivals are one weighted sum, of a kind whose terms their law works out.
"""

from __future__ import annotations

from collections.abc import Iterator
from typing import TYPE_CHECKING, NamedTuple, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from phjax.numerics import compression
from phjax.numerics.logspace import TINY
from phjax.numerics.tracing import Leaf, PyTree, Values, as_jax, is_traced, namespace

if TYPE_CHECKING:
    from phjax.data.claims import Claims

# Two more kinds of term, whose `y` is a pytree: one for each row, and one for a whole series.
ROWS = "rows"
SERIES = "series"
Rows = slice | Values  # all the rows, a mask or indices


class Points(NamedTuple):
    """The terms of one sum. `x` holds each term's row of covariates, in a regression."""

    weight: Leaf
    y: PyTree
    upper: Leaf = None
    x: Leaf = None


Terms = dict[str, Points]
Picked = TypeVar("Picked", Points, Terms)


def _masked_terms(
    claims: Claims, start: Leaf, weight: Values
) -> Iterator[tuple[str, Values, Points]]:
    """Each kind of term for all the rows, with a mask of those that have one.

    A mask stays on the host if the columns that decide it are there. One that is known to be empty
    is left out.
    """
    y = claims.losses
    below = claims.truncated_below
    above = claims.truncated_above
    exact = claims.exact

    def may_hold(rows: Values) -> bool:
        return is_traced(rows) or bool(np.asarray(rows).any())

    def ranges(rows: Values, points: Points, may_end: bool) -> Iterator[tuple[str, Values, Points]]:
        bounded = namespace(points.upper).isfinite(points.upper)
        if may_hold(endless := rows & ~bounded):
            yield "above", endless, points._replace(upper=None)
        if may_end and may_hold(ending := rows & bounded):
            yield "between", ending, points

    if may_hold(exact):
        yield "exact", exact, Points(weight, y)
    floor = np.broadcast_to(-np.inf, y.shape) if below is None else _floor(below)
    ceiling = np.broadcast_to(np.inf, y.shape) if above is None else above
    if may_hold(~exact):
        upper = ceiling
        if claims.upper is not None:
            upper = namespace(claims.upper, ceiling).fmin(claims.upper, ceiling)
        xp = namespace(y, claims.censored, floor)
        lower = xp.where((y == 0) & ~claims.censored, -np.inf, y)
        points = Points(weight, xp.maximum(lower, floor), upper)
        yield from ranges(~exact, points, above is not None or claims.upper is not None)
    if below is not None or above is not None:
        rows = namespace(ceiling).isfinite(ceiling) | (False if below is None else below > start)
        yield from ranges(rows, Points(-weight, floor, ceiling), above is not None)


def _floor(below: Values) -> Values:
    """Just under each truncation point: a claim may equal it, and so may an atom."""
    if not is_traced(below):
        return np.where(np.asarray(below) > 0, np.nextafter(below, 0), -TINY)
    held = jax.lax.stop_gradient(below)  # nextafter has no derivative
    return jnp.where(below > 0, jnp.nextafter(held, 0) + (below - held), -TINY)


def terms_by_kind(
    claims: Claims, start: float = -np.inf, weighted: bool = True
) -> Iterator[tuple[str, Rows, Points]]:
    """Each kind of term, with the rows of the claims that it comes from.

    Truncation at or below `start` is left out, for a law that is known to lie above it. Traced
    claims cannot be picked from, so each kind of term keeps all rows, some with no weight. A traced
    claim that is not allowed has a weight of NaN.
    """
    weight = claims.weights if weighted else np.ones(claims.losses.shape)
    if not is_traced(claims):
        for kind, rows, points in _masked_terms(claims, start, weight):
            yield (kind, slice(None), points) if rows.all() else (kind, rows, pick(points, rows))
        return
    is_faulty = claims._is_faulty
    spoilt = jnp.where(is_faulty & (claims.weights != 0), np.nan, 0.0)
    for kind, rows, points in _masked_terms(claims, start, weight):
        kept = jnp.asarray(rows & ~is_faulty)
        # The first row of the kind stands in for the others, whose values may be infinite.
        points = _with_stand_ins(points, kept, pick(as_jax(points), kept.argmax()))
        yield kind, slice(None), points._replace(weight=points.weight + spoilt)


def _with_stand_ins(points: Points, kept: Values, stand_in: Points) -> Points:
    """The points that are kept, and in place of the others one point that has no weight."""
    pairs = points, stand_in._replace(weight=0.0)
    return jax.tree.map(lambda *both: namespace(kept, *both).where(kept, *both), *pairs)


def traced_terms(
    claims: Claims, start: Leaf, unit: Leaf, design: np.ndarray | None, has_atom: bool
) -> Terms:
    """As `terms_of`, in multiples of the `unit`, for traced claims. None are merged.

    A row whose traced weight is 0 keeps its terms, for the derivative in that weight, if it could
    be a claim of a law that begins at `start`, with or without an atom there.
    """
    is_inside = claims._reach >= start if has_atom else claims._reach > start
    could_count = claims.weights > 0
    if is_traced(could_count):
        could_count |= is_inside & ~claims._is_faulty

    def standard(y: Array) -> Array:
        is_finite = jnp.isfinite(y)  # an infinite end would have no derivative in the unit
        return jnp.where(is_finite, jnp.where(is_finite, y, 0.0) / unit, y)

    groups: dict[str, list[Points]] = {}
    start = start if is_traced(start) else start or -np.inf
    for kind, rows, points in _masked_terms(claims, start, claims.weights):
        # The unit is the median claim, so every law that is tried has a finite term there.
        median = Points(0.0, unit, None if points.upper is None else 2 * unit)
        weight, y, upper, _ = _with_stand_ins(points, rows & could_count, median)
        points = Points(weight, standard(y), jax.tree.map(standard, upper), design)
        groups.setdefault(kind, []).append(points if is_traced(rows) else pick(points, rows))
    return {kind: joined(parts) for kind, parts in groups.items()}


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


def distinct(points: Points) -> Points:
    """Terms of any shape, with equal ones of one sign merged, and none of weight 0."""
    points = pick(points, points.weight != 0)
    leaves, structure = jax.tree.flatten(points._replace(weight=None))
    table = np.column_stack([*leaves, points.weight > 0])
    _, first, which = np.unique(table, axis=0, return_index=True, return_inverse=True)
    merged = structure.unflatten(leaf[first] for leaf in leaves)
    return merged._replace(weight=np.bincount(which.ravel(), points.weight))


def pick(points: Picked, rows: int | Rows | tuple[Values, ...]) -> Picked:
    """Some of the points."""
    return jax.tree.map(lambda column: column[rows], points)


def joined(parts: list[Points]) -> Points:
    """Several sets of points as one."""
    xp = jnp if is_traced(parts) else np
    return parts[0] if len(parts) == 1 else jax.tree.map(lambda *c: xp.concatenate(c), *parts)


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


def risk_codes(x: np.ndarray) -> np.ndarray:
    """A number from 0 for each row of covariates, which is the same for equal rows."""
    blend = np.random.default_rng(0).random(x.shape[1])
    return np.unique(sum(map(np.multiply, x.T, blend)), return_inverse=True)[1]


def compressed_by_risk(terms: Terms, budget: int, origin: float, breaks: np.ndarray) -> Terms:
    """As `compressed`, for the points of each distinct row of covariates."""

    def shorten(kind: str, points: Points) -> Points:
        sides = (pick(points, side) for side in (points.weight > 0, points.weight < 0))
        merged = joined([_merged(side) for side in sides if side.y.size])
        short = compressed({kind: merged}, budget, origin, breaks)[kind]
        return short._replace(x=np.tile(points.x[0], (short.y.size, 1)))

    def by_risk(points: Points) -> Iterator[Points]:
        codes = risk_codes(points.x)
        groups = np.split(np.argsort(codes, kind="stable"), np.bincount(codes).cumsum()[:-1])
        return (pick(points, rows) for rows in groups)

    return {kind: joined([shorten(kind, x) for x in by_risk(p)]) for kind, p in terms.items()}


def in_rows(groups: list[Terms]) -> Terms:
    """Each group's terms as a row, padded with points that have no weight."""
    rows = {}
    for kind in dict.fromkeys(kind for terms in groups for kind in terms):
        longest = max((terms[kind] for terms in groups if kind in terms), key=lambda p: p.y.size)
        none = longest._replace(weight=0 * longest.weight)
        evened = (padded(terms.get(kind, none), longest.y.size) for terms in groups)
        rows[kind] = jax.tree.map(lambda *columns: np.stack(columns), *evened)
    return rows
