"""Laws whose parameters have leading batch axes.

A parameter is a scalar unless its class says otherwise, in a class variable such as
`_ranks = {"weights": 1}`. Axes in front of those are batch axes, and broadcast against each other.
A rank of None marks a field whose arrays are never batched, whatever their shapes, and a
mapping gives the ranks inside a field that is one.
"""

import itertools
import math
from collections.abc import Callable, Mapping, Sequence
from typing import Any, TypeVar

import equinox as eqx
import jax
import jax.core
import jax.numpy as jnp
import numpy as np
from jax import Array

from phjax._errors import InputError
from phjax.data.indexing import BadIndexError, Index, positions_of, taken
from phjax.distributions.core.checks import as_array
from phjax.distributions.core.ranges import Ranged
from phjax.numerics.chain import Chain
from phjax.numerics.tracing import Values, is_traced, namespace

Shape = tuple[int, ...]
Tree = TypeVar("Tree")
Ranks = Mapping[str, "int | Ranks | None"]
_CHAIN_RANKS = {"alpha": 1, "jumps": 2, "exits": 1}


def _leaf_batches(node: object, rank: int | Ranks | None = 0) -> list[Shape]:
    """The batch axes of each leaf, in the order of `jax.tree.leaves`."""
    if isinstance(node, Array | np.ndarray) or jax.tree_util.all_leaves([node]):
        shape = getattr(node, "shape", ())
        return [shape[: max(len(shape) - rank, 0)] if isinstance(rank, int) else ()]
    ranks = _CHAIN_RANKS if isinstance(node, Chain) else getattr(node, "_ranks", {})
    if isinstance(rank, Mapping):
        ranks = rank
        rank = 0
    children, _ = jax.tree.flatten_with_path(node, is_leaf=lambda child: child is not node)
    return [
        batch
        for (key,), child in children
        for batch in _leaf_batches(child, None if rank is None else ranks.get(_name(key), rank))
    ]


def _name(key: object) -> str:
    return getattr(key, "name", "") or getattr(key, "key", "")


def own_ranks(parameters: Mapping[str, object]) -> tuple[tuple[str, int], ...]:
    """The ranks that a user's parameters have as given. Axes that `vmap` adds are batch axes."""
    return tuple((name, getattr(value, "ndim", 0)) for name, value in parameters.items())


def broadcast(*shapes: Shape) -> Shape:
    """The shape that these make together; refused if there is none."""
    if not any(shapes):
        return ()
    try:
        return np.broadcast_shapes(*shapes)
    except ValueError:
        listed = " and ".join(str(shape) for shape in dict.fromkeys(shapes) if shape)
        raise InputError(
            f"Batches of shapes {listed} do not broadcast. Give parameters and arguments the same "
            "length, or a new axis, as in y[:, None]."
        ) from None


def batch_shape(law: object) -> Shape:
    """The shape of the batch of laws that this object stands for; () for a single law."""
    return broadcast(*_leaf_batches(law))


def check_single(law: object, taker: str) -> None:
    """Refuse a batch, on behalf of a `taker` that has no meaning for one."""
    if shape := batch_shape(law):
        raise InputError(
            f"This is a batch of {shape} laws, but {taker} takes one law. Call it for each in turn."
        )


class Layout:
    """A batch of laws and their points, as a table with one row for each member.

    The last `rank` axes of each array of points hold one point. NumPy's arrays stay on the host.
    """

    def __init__(self, law: object, points: Sequence[Values], rank: int = 0) -> None:
        self._leaves, self._structure = jax.tree.flatten(law)
        self._batches = _leaf_batches(law)
        self._rank = rank
        self.batch = broadcast(*self._batches)
        self._shape = broadcast(self.batch, *(x.shape[: x.ndim - rank] for x in points))
        sizes = (1,) * (len(self._shape) - len(self.batch)) + self.batch
        # The axes `across` pick a member. Those `within` hold the points of one member.
        self._across = [axis for axis, size in enumerate(sizes) if size != 1]
        self.within = tuple(n for axis, n in enumerate(self._shape) if axis not in self._across)
        self.count = math.prod(self.batch)

    def varying(self, on_host: bool = False) -> dict[int, Values]:
        """The leaves that have batch axes, by their position, with a row for each member."""

        def rows(leaf: Values, leaf_batch: Shape) -> Values:
            leaf, core = np.asarray(leaf) if on_host else leaf, leaf.shape[len(leaf_batch) :]
            return namespace(leaf).broadcast_to(leaf, self.batch + core).reshape(self.count, *core)

        return {i: rows(self._leaves[i], batch) for i, batch in enumerate(self._batches) if batch}

    def law(self, varying: Mapping[int, Values]) -> Any:
        """The law with these leaves in place of its own."""
        return self._structure.unflatten(varying.get(i, x) for i, x in enumerate(self._leaves))

    def rows(self, points: Values) -> Values:
        """Each member's points, of shape (count, *within, ...)."""
        xp = namespace(points)
        core = points.shape[points.ndim - self._rank :]
        whole = xp.broadcast_to(points, self._shape + core)
        moved = xp.moveaxis(whole, self._across, range(len(self._across)))
        return moved.reshape(self.count, *self.within, *core)

    def restored(self, rows: Values, core: Shape) -> Values:
        """Results in the order of `rows`, each of shape `core`, on the axes that were given."""
        unfolded = rows.reshape((*(self._shape[i] for i in self._across), *self.within, *core))
        return namespace(rows).moveaxis(unfolded, range(len(self._across)), self._across)


def over_batch(
    function: Callable[..., Tree], law: object, *arguments: Array, rank: int = 0
) -> Tree:
    """`function(member, *arguments)` for each member of the batch, broadcast against the arguments.

    The function must be elementwise in its arguments, apart from their last `rank` axes, and may
    add last axes of its own. Each member gets all of its points in one call. Parameters with no
    batch axes stay shared.
    """
    if not batch_shape(law):
        return function(law, *arguments)
    layout = Layout(law, arguments, rank)
    results = jax.vmap(lambda leaves, *points: function(layout.law(leaves), *points))(
        layout.varying(), *map(layout.rows, arguments)
    )
    leading = 1 + len(layout.within) * bool(arguments)
    return jax.tree.map(lambda rows: layout.restored(rows, rows.shape[leading:]), results)


def whole_or_mapped(
    mapped: Callable[..., Tree], function: Callable[..., Tree], law: object, points: object
) -> Tree:
    """`function(law, points)`, for densities or tails, on a batch of laws.

    Members that share their work, as on a single T, are given to the function all at once. Any
    others go through `mapped`, which is `over_batch` or `by_row`.
    """
    is_shared = isinstance(law, Ranged) and law._shares_work()
    return function(law, points) if is_shared else mapped(function, law, points)


class _Operand(eqx.Module):
    """An array whose last `rank` axes are its own, or a law or chain, which knows its own."""

    value: object
    rank: int = eqx.field(static=True)

    @property
    def _ranks(self) -> dict[str, int]:
        return {"value": self.rank}


def _operands(values: Sequence[object], ranks: Sequence[int]) -> list[_Operand]:
    return [_Operand(*pair) for pair in itertools.zip_longest(values, ranks, fillvalue=0)]


def memberwise(function: Callable[..., Tree], *operands: object, ranks: Sequence[int] = ()) -> Tree:
    """A function of single chains, laws and arrays, over batches of them that broadcast.

    `ranks` has the number of axes that each of the first operands has in a single call. Every leaf
    of the result has the whole batch's axes.
    """
    return over_batch(lambda each: function(*(x.value for x in each)), _operands(operands, ranks))


def in_turn(function: Callable[..., Tree], *operands: object, ranks: Sequence[int] = ()) -> Tree:
    """As `memberwise`, by a loop on the host, for a function whose steps depend on the values."""
    if is_traced(operands):
        raise InputError(
            "Which rates are 0 decides the size of this law, so it cannot be built from traced "
            "values. Build it outside jit, vmap and grad, and pass it in."
        )
    given = jax.device_get(_operands(operands, ranks))
    batch = batch_shape(given)
    with jax.core.eval_context():
        results = [function(*(x.value for x in members(given, i))) for i in np.ndindex(batch)]
    if not batch:
        return results[0]
    kinds = [(jax.tree.structure(x), list(map(np.shape, jax.tree.leaves(x)))) for x in results]
    if not kinds or any(kind != kinds[0] for kind in kinds):
        raise InputError(
            "The members of this batch give laws of different sizes, since they differ in which "
            "entries are 0. Build each by itself."
        )
    return jax.tree.map(
        lambda *leaves: as_array("leaves", np.reshape(leaves, batch + np.shape(leaves[0]))),
        *results,
    )


def members(law: Tree, index: int | slice | Values | tuple[int | slice | None, ...]) -> Tree:
    """Some members of a batch, picked by an index into its axes."""
    batch = batch_shape(law)
    leaves, structure = jax.tree.flatten(law)

    def pick(leaf: Values, leaf_batch: Shape) -> Values:
        whole = batch + np.shape(leaf)[len(leaf_batch) :]
        return namespace(leaf).broadcast_to(leaf, whole)[index] if leaf_batch else leaf

    return structure.unflatten(map(pick, leaves, _leaf_batches(law)))


def indexed(law: Tree, index: Index) -> Tree:
    """As `members`, for a user's index, which is checked and may be traced."""
    if not (batch := batch_shape(law)):
        raise BadIndexError(
            "This is one law, not a batch, so it takes no index. Use it as it is, or give a "
            "parameter a value for each member."
        )
    positions = positions_of(index, batch, f"a batch of {batch} laws")
    layout = Layout(law, ())

    def pick(rows: Values) -> Values:
        picked = taken(rows, positions)
        with jax.ensure_compile_time_eval():
            return picked if is_traced(picked) else jax.device_put(picked)

    picked = layout.law(jax.tree.map(pick, layout.varying(on_host=not is_traced(law))))
    if not is_traced(positions):
        return picked
    # A NaN in a location or an atom alone would read as a density of 0, or as no atom.
    factor = jnp.where((positions < layout.count).all(), 1.0, jnp.nan)
    return jax.tree.map(lambda x: factor * x if eqx.is_inexact_array(x) else x, picked)


def check_rows(law: object, count: int, what: str = "claims") -> None:
    """Refuse a batch that has not one law for each of so many rows."""
    if batch_shape(law) not in ((), (count,)):
        raise InputError(
            f"A batch of {batch_shape(law)} laws does not match {count:,} {what}. Give one law, or "
            "one for each. For the likelihood of each of many laws, use jax.vmap."
        )


def by_row(function: Callable[..., Tree], law: object, rows: object) -> Tree:
    """`function(law, rows)`, where a batch has one law for each row of every array in `rows`."""
    if not batch_shape(law):
        return function(law, rows)
    layout = Layout(law, ())
    return row_by_row(lambda leaves, row: function(layout.law(leaves), row), layout.varying(), rows)


def row_by_row(function: Callable[..., Tree], own: object, rows: object) -> Tree:
    """`function(own, rows)` for each row alone, as a table of one, with that row of `own`."""

    def of_one(own: object, row: object) -> Tree:
        results = function(own, jax.tree.map(lambda x: x[None], row))
        return jax.tree.map(lambda x: x[0], results)

    return jax.vmap(of_one)(own, rows)
