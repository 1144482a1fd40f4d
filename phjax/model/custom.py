"""A model from any function of parameters to a law."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jax import Array

from phjax._errors import InputError
from phjax.distributions import checks
from phjax.distributions.base import Distribution, assemble, checked_law
from phjax.distributions.transformed import Scaled
from phjax.model.components import from_start, on_host
from phjax.model.frame import Frame
from phjax.model.space import Entries, Form, Point, free_block
from phjax.model.specification import Specification, Start

PREFIX = "own:"  # keeps a user's names apart from those that mean something to the search


class _CustomForm(Form):
    start: Any
    unit: Any
    build: Callable[..., Distribution] = eqx.field(static=True)
    real: tuple[str, ...] = eqx.field(static=True)

    @property
    def has_users_code(self) -> bool:
        return True

    def law(self, entries: Entries, x: Array | None = None) -> Distribution:
        return assemble(Scaled, law=_unscaled(entries, self), factor=1 / self.unit)


def _unscaled(entries: Entries, form: _CustomForm) -> Distribution:
    own = {k.removeprefix(PREFIX): e for k, e in entries.items() if k.startswith(PREFIX)}
    values = {name: e if name in form.real else jnp.exp(e) for name, e in own.items()}
    return from_start(form.build(**values), form.start)


class CustomModel(Specification):
    """Any law, fitted by gradient: `build(**parameters)`, in the claims' own unit.

    Args:
        build: A function that JAX can trace, which returns a phjax distribution.
        parameters: Starting values. Positive entries stay positive, and zeros stay zero.
        real: The names of parameters that may take any sign.
    """

    family = "custom"

    def __init__(
        self,
        build: Callable[..., Distribution],
        parameters: Mapping[str, Any],
        *,
        real: Sequence[str] = (),
        priors: Mapping[str, Any] | None = None,
    ) -> None:
        self.build, self.real, self.priors = build, tuple(real), dict(priors or {})
        self.parameters = {k: np.asarray(checks.finite(k, v)) for k, v in parameters.items()}
        if not self.parameters:
            raise InputError("There is nothing to fit. Give `parameters`, with starting values.")
        for name in self.parameters.keys() - set(self.real):
            checks.checked(name, self.parameters[name], lambda x: x >= 0, "0 or more, or `real`")
        checked_law("What `build` returns", build(**self.parameters))

    @property
    def name(self) -> str:
        return "your own model"

    def _arguments(self) -> dict[str, Any]:
        return {name: getattr(self, name) for name in ("build", "parameters", "real", "priors")}

    def _form(self, frame: Frame) -> _CustomForm:
        start = np.asarray(frame.start) if frame.start > 0 else None
        return _CustomForm(start, np.asarray(frame.unit), self.build, self.real)

    def _starts(
        self, frame: Frame, smaller: Sequence[Point], rng: np.random.Generator
    ) -> list[Start]:
        def block(name: str, noise: float) -> Any:
            value = self.parameters[name]
            with np.errstate(divide="ignore"):
                entry = value if name in self.real else np.log(value)
            reach = 1e6 * (1 + abs(entry)) if name in self.real else 60.0
            return free_block(entry + noise * rng.normal(size=value.shape), (-reach, reach))

        return [
            (self._form(frame), {PREFIX + name: block(name, noise) for name in self.parameters})
            for noise in (0.0, 0.5, 0.5, 1.0)
        ]

    def _law(self, entries: Entries, frame: Frame) -> Distribution:
        name, value = next(iter(self.parameters.items()))
        shape = entries[PREFIX + name].shape
        return on_host(_unscaled, entries, shape[: len(shape) - value.ndim], self._form(frame))
