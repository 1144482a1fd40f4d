"""Telling values that JAX holds or traces from those on the host."""

from types import ModuleType
from typing import Any

import jax
import jax.core
import jax.numpy as jnp
import numpy as np
from jax import Array

Values = Array | np.ndarray
# A field that is NumPy's while a law is built on the host, and JAX's wherever it is computed with.
Leaf = Any
# Arrays in any nesting of tuples, dicts and modules, which a user's function may take or return.
PyTree = Any


def is_traced(*values: object) -> bool:
    """Whether any of the values, or any leaf of them, is being traced."""
    return any(isinstance(leaf, jax.core.Tracer) for leaf in jax.tree.leaves(values))


def as_jax(tree: PyTree) -> PyTree:
    """Each leaf as an array of JAX's. `jax.device_put` of many fails under `vmap` of `grad`."""
    return jax.tree.map(jnp.asarray, tree)


def namespace(*values: object) -> ModuleType:
    """NumPy, with which nothing need be compiled; or jax.numpy, if any value is JAX's."""
    return jnp if any(isinstance(value, Array) for value in values) else np
