"""Working while the user has set a mesh of devices.

Under explicit axes an array's type says how it is shared out, and a loop must keep its types.
phjax's loops know nothing of that. So known values are worked on away from the mesh, and traced
ones on the same mesh with automatic axes.
"""

import contextlib
from collections.abc import Callable, Sequence
from typing import TypeVar, cast

import jax
import jax.core
import jax.numpy as jnp
import numpy as np
from jax.typing import ArrayLike

Result = TypeVar("Result")


def away_from_mesh() -> contextlib.AbstractContextManager[None]:
    """A block in which no mesh is set. Inside a transformation the mesh stays."""
    if jax.sharding.get_abstract_mesh().size:
        with contextlib.suppress(ValueError):
            return jax.set_mesh(None)
    return contextlib.nullcontext()


def _mesh_of(leaf: object) -> jax.sharding.AbstractMesh | None:
    mesh = jax.typeof(leaf).sharding.mesh if isinstance(leaf, jax.Array) else None
    return mesh if mesh is not None and mesh.explicit_axes else None


def _fetched(leaf: ArrayLike) -> ArrayLike:
    if not isinstance(leaf, jax.Array) or _mesh_of(leaf) is None:
        return leaf
    if jnp.issubdtype(leaf.dtype, jax.dtypes.prng_key):
        data = jnp.asarray(np.asarray(jax.random.key_data(leaf)))
        return jax.random.wrap_key_data(data, impl=jax.random.key_impl(leaf))
    return np.asarray(leaf)


def _is_at_hand(leaf: object) -> bool:
    if isinstance(leaf, jax.core.Tracer):
        return False
    return not isinstance(leaf, jax.Array) or leaf.is_fully_addressable or leaf.is_fully_replicated


def explicit_mesh(leaves: Sequence[ArrayLike]) -> jax.sharding.AbstractMesh | None:
    """The mesh that is set, or that an array is on, if it has explicit axes."""
    current = jax.sharding.get_abstract_mesh()
    return current if current.explicit_axes else next(filter(None, map(_mesh_of, leaves)), None)


def off_mesh(
    function: Callable[[Sequence[ArrayLike]], Result], leaves: Sequence[ArrayLike]
) -> Result:
    """`function(leaves)`, away from any mesh if their values are at hand."""
    is_on_mesh = jax.sharding.get_abstract_mesh().size or explicit_mesh(leaves)
    if is_on_mesh and all(map(_is_at_hand, leaves)):
        with away_from_mesh():
            if not jax.sharding.get_abstract_mesh().size:
                return function([_fetched(leaf) for leaf in leaves])
    return function(leaves)


def with_automatic_axes(
    function: Callable[..., Result], mesh: jax.sharding.AbstractMesh
) -> Callable[..., Result]:
    """The function, for use inside `jit`, with no explicit axis. Every device gets the results."""
    whole = jax.NamedSharding(mesh, jax.P())
    plain = jax.sharding.auto_axes(function, axes=mesh.explicit_axes, out_sharding=whole)

    def on_mesh(leaf: jax.Array) -> jax.Array:
        """Without this product, JAX gives the gradient back with automatic axes."""
        if not jnp.issubdtype(leaf.dtype, jnp.floating):
            return leaf
        return leaf * jnp.ones((), leaf.dtype, out_sharding=whole)

    return lambda *leaves: cast(Result, plain(*map(on_mesh, leaves)))


def unshared(tree: Result) -> Result:
    """The arrays whole on every device of their explicit mesh, so that they can be indexed."""

    def whole(leaf: ArrayLike) -> ArrayLike:
        mesh = _mesh_of(leaf)
        return jax.sharding.reshard(leaf, jax.NamedSharding(mesh, jax.P())) if mesh else leaf

    return jax.tree.map(whole, tree)
