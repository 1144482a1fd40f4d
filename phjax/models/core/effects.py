"""The law of any risk, from that of the reference risk and a regression's coefficients."""

from collections.abc import Iterator
from typing import NamedTuple, cast

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np

from phjax.distributions.core.law import Law
from phjax.models.core.space import Vector
from phjax.numerics.tracing import is_traced

GATES = {"start": "phase", "weights": "component"}  # the effects that choose, and what they choose


class Effects(NamedTuple):
    """What the covariates act on, and what differs between so many groups."""

    fixed: tuple[str, ...]
    varying: tuple[str, ...]
    groups: int

    @property
    def is_gate(self) -> bool:
        return bool(self.fixed) and self.fixed[0] in GATES

    def shifts(self, beta: Vector, offsets: Vector, x: Vector) -> Iterator[tuple[str, Vector]]:
        """Each effect with its shift, from flat coefficients. Leading axes broadcast."""
        xp = jnp if is_traced(beta, offsets, x) else np

        def products(coefficients: Vector, columns: Vector) -> Vector:
            rows = xp.reshape(coefficients, (*coefficients.shape[:-1], -1, columns.shape[-1]))
            return xp.einsum("...tm,...m->...t", rows, columns)

        if self.fixed:
            logs = products(beta, x[..., :-1] if self.groups else x)
            yield from (
                (k, logs if self.is_gate else logs[..., i]) for i, k in enumerate(self.fixed)
            )
        if self.groups:
            # Indexing would scatter in the gradient, which a fused loop cannot do.
            logs = products(offsets, 1.0 * (x[..., -1:] == np.arange(self.groups)))
            yield from ((name, logs[..., i]) for i, name in enumerate(self.varying))


class Predictor(eqx.Module):
    """The law of any risk. With no covariates, every risk has the `reference` law."""

    reference: Law
    coefficients: Vector | None = None
    effects: Effects | None = eqx.field(static=True, default=None)

    def at(self, columns: Vector | None) -> Law:
        """The law for these columns. Their rows, or leading axes of draws, make a batch."""
        law = self.reference
        effects = self.effects
        if columns is None or effects is None or self.coefficients is None:
            return law
        law = law if is_traced(self, columns) else jax.device_get(law)
        count = self.coefficients.shape[-1] - effects.groups * len(effects.varying)
        beta = self.coefficients[..., :count]
        offsets = self.coefficients[..., count:]
        for name, shift in effects.shifts(beta, offsets, columns):
            law = cast(Law, law._shifted(name, shift))  # pyright: ignore[reportArgumentType]
        return law
