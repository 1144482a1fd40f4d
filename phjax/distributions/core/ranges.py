"""What laws and clocks share: parameters that can be set, shifted and checked."""

import functools
import operator
from typing import Self, TypeVar

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from phjax.distributions.core.parameters import declared
from phjax.numerics.chain import Chain
from phjax.numerics.logspace import TINY
from phjax.numerics.short_axes import every
from phjax.numerics.tracing import is_traced

Kind = TypeVar("Kind")
SLACK = 2e-5  # in a sum of probabilities: enough for a finite difference, and for nothing else


def are_probabilities(values: Array) -> Array:
    """Whether they are 0 or more, and sum to 1 along the last axis."""
    return jnp.all(values >= 0) & jnp.all(jnp.abs(values.sum(-1) - 1) < SLACK)


def assemble(kind: type[Kind], **fields: object) -> Kind:
    """A law from fields that need no checking; NumPy arrays stay on the host."""
    law = object.__new__(kind)
    for name, value in fields.items():
        object.__setattr__(law, name, value)
    return law


class Ranged(eqx.Module):
    """A law or a clock whose leaves `in_range` can check."""

    def _in_range(self) -> Array | bool:
        """Whether its leaves are allowed, apart from its chains and declared parameters."""
        return True

    def _shares_work(self) -> bool:
        """Whether a batch should take its densities and tails in one call, as with a single T."""
        return False

    def _replaced(self, **changes: object) -> Self:
        return assemble(type(self), **vars(self) | changes)

    def _shifted(self, name: str, shift: Array) -> "Ranged":
        """The same, with `shift` added to the log of a parameter; to a real one, to itself.

        This is how covariates and groups act. A batch of shifts makes a batch.
        """
        spec = declared(type(self)).get(name)
        value = getattr(self, name)
        return self._replaced(
            **{name: value + shift if spec and spec.real else grown(value, shift)}
        )


def grown(value: Array | float, shift: Array) -> Array:
    """value × exp(shift). It stays on the host unless it is traced."""
    xp = jnp if is_traced(value, shift) else np
    return xp.asarray(xp.asarray(value) * xp.exp(shift))  # pyright: ignore[reportReturnType]


def with_odds_shifted(chances: Array, shifts: Array) -> Array:
    """Probabilities on a last axis, with `shifts` added to their log odds against the first."""
    shifts = (jnp if is_traced(shifts) else np).insert(shifts, 0, 0.0, -1)  # pyright: ignore[reportAssignmentType]
    odds = grown(chances, shifts - shifts.max(-1, keepdims=True)) + TINY
    return odds / odds.sum(-1, keepdims=True)


def in_range(node: object) -> Array:
    """Whether every parameter of a law, and of all that it is built from, is allowed."""
    checks: list[Array | bool] = [True]
    if isinstance(node, Chain):
        moving = jnp.where(jnp.eye(node.phases, dtype=bool), node.jumps == 0, node.jumps >= 0)
        return are_probabilities(node.alpha) & jnp.all(every(every(moving) & (node.exits >= 0)))
    if isinstance(node, Ranged):
        checks += [node._in_range()] + [
            jnp.all(getattr(node, name) > (-np.inf if spec.real else 0))
            for name, spec in declared(type(node)).items()
        ]
    parts = jax.tree.leaves(node, lambda x: x is not node and isinstance(x, Chain | Ranged))
    checks += [in_range(part) for part in parts if isinstance(part, Chain | Ranged)]
    return jnp.asarray(functools.reduce(operator.and_, checks))


def one_or_nan(law: object) -> Array:
    """A factor that spoils a result, and its gradient, if the law is out of range."""
    return jnp.where(in_range(jax.lax.stop_gradient(law)), 1.0, jnp.nan)
