"""A model from any function of parameters to a law."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any, ClassVar

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jax import Array
from numpy.typing import ArrayLike

from phjax._errors import InputError
from phjax.distributions import checks
from phjax.distributions.base import Distribution, assemble, checked_law
from phjax.distributions.transformed import Scaled
from phjax.model.components import from_start
from phjax.model.outline import Outline
from phjax.model.space import Entries, Form, Position, free_block
from phjax.model.specification import Priors, Specification, Start

PREFIX = "own:"  # keeps a user's names apart from those that mean something to the search


class _CustomForm(Form):
    start: Any
    factor: Any  # what turns the claims' unit into the law's, if they differ
    build: Callable[..., Distribution] = eqx.field(static=True)
    real: tuple[str, ...] = eqx.field(static=True)
    builds_on_host: ClassVar[bool] = False

    @property
    def has_users_code(self) -> bool:
        return True

    def law(self, entries: Entries, x: Array | None = None) -> Distribution:
        named = {k.removeprefix(PREFIX): e for k, e in entries.items() if k.startswith(PREFIX)}
        values = {name: e if name in self.real else jnp.exp(e) for name, e in named.items()}
        law = from_start(self.build(**values), self.start)
        return law if self.factor is None else assemble(Scaled, law=law, factor=self.factor)


class CustomModel(Specification):
    """Any law, fitted by gradient: `build(**parameters)`, in the claims' own unit.

    Args:
        build: A function that JAX can trace, which returns a phjax distribution.
        parameters: Starting values. Positive entries stay positive, and zeros stay zero.
        real: The names of parameters that may take any sign.
        priors: NumPyro distributions that replace the default priors, by name.
    """

    family = "custom"

    def __init__(
        self,
        build: Callable[..., Distribution],
        parameters: Mapping[str, ArrayLike],
        *,
        real: Sequence[str] = (),
        priors: Priors | None = None,
    ) -> None:
        if isinstance(real, str) and real in parameters:  # one name, not a sequence of letters
            real = [real]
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

    def arguments(self) -> dict[str, Any]:
        return {name: getattr(self, name) for name in ("build", "parameters", "real", "priors")}

    def form(self, outline: Outline, for_fitters: bool) -> _CustomForm:
        start = np.asarray(outline.start) if outline.start > 0 else None
        factor = np.asarray(1 / outline.unit) if for_fitters else None
        return _CustomForm(start, factor, self.build, self.real)

    def starts(
        self, outline: Outline, smaller: Sequence[Position], rng: np.random.Generator
    ) -> list[Start]:
        def block(name: str, noise: float) -> Any:
            value = self.parameters[name]
            with np.errstate(divide="ignore"):
                entry = value if name in self.real else np.log(value)
            reach = 1e6 * (1 + abs(entry)) if name in self.real else 60.0
            return free_block(entry + noise * rng.normal(size=value.shape), (-reach, reach))

        return [
            {PREFIX + name: block(name, noise) for name in self.parameters}
            for noise in (0.0, 0.5, 0.5, 1.0)
        ]

    def start_at(self, law: Distribution, outline: Outline) -> Start:
        raise InputError(
            "A CustomModel's `build` cannot be undone, so it cannot start from a law. Give the "
            "starting values as its `parameters`."
        )
