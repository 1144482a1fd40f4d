"""Draws of the law: from one model, and mixed from several."""

import dataclasses
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import jax
import numpy as np

from phjax.inference.bayes.health import Health
from phjax.inference.draws import over_laws, taken
from phjax.model.flexible_tail import FlexibleTail
from phjax.model.specification import Specification


@dataclass(frozen=True, eq=False)
class Part:
    """Draws from one model. Every array begins with (chains, draws).

    Attributes:
        model: The model that was sampled.
        laws: The drawn laws, stacked.
        figures: Draws of the tail index, VaR, TVaR and the parameters, by name.
        statistics: The sampler's record of each draw, by name.
        health: Whether the draws can be trusted.
        weight: The model's probability in an average.
    """

    model: Specification | FlexibleTail
    laws: Any = dataclasses.field(repr=False)
    figures: dict[str, np.ndarray] = dataclasses.field(repr=False)
    statistics: dict[str, np.ndarray] = dataclasses.field(repr=False)
    health: Health
    weight: float = 1.0
    mode: int = 0  # in files of version 1, a model's modes may be parts of their own

    @property
    def name(self) -> str:
        return self.model.name + (f", mode {self.mode}" if self.mode else "")

    @property
    def shape(self) -> tuple[int, ...]:
        """The chains, and the draws in each."""
        return next(iter(self.figures.values())).shape[:2]

    def stretched(self, draws: int) -> "Part":
        """With so many draws in each chain, by repeating its own evenly."""
        index = np.s_[:, np.arange(draws) * self.shape[1] // draws]
        laws, figures, statistics = taken((self.laws, self.figures, self.statistics), index)
        return dataclasses.replace(self, laws=laws, figures=figures, statistics=statistics)


@dataclass(frozen=True, repr=False, eq=False)
class MixedDraws:
    """Parts, and an array (chains, draws) that says which part each draw is taken from."""

    parts: list[Part]
    _choice: np.ndarray

    def _gathered(self, get: Callable[[Part, tuple], Any], draws: int | None = None) -> Any:
        """`get(part, index)` over the draws that each part supplies, as (chains, draws, ...)."""
        chains, total = self._choice.shape
        count = total if draws is None else int(np.clip(-(-draws // chains), 1, total))
        columns = np.arange(count) * total // count
        places = [np.nonzero(self._choice[:, columns] == i) for i in range(len(self.parts))]
        used = [(part, at) for part, at in zip(self.parts, places, strict=True) if at[0].size]
        by_part = [get(part, (rows, columns[at])) for part, (rows, at) in used]
        order = np.argsort(np.concatenate([rows * count + at for _, (rows, at) in used]))
        return jax.tree.map(
            lambda *x: np.concatenate(x)[order].reshape(chains, count, *x[0].shape[1:]), *by_part
        )

    def _stored(self, name: str) -> np.ndarray:
        return self._gathered(lambda part, index: (part.figures | part.statistics)[name][index])

    def _over(self, function: Callable[..., Any], *arguments: Any, draws: int | None = None) -> Any:
        return self._gathered(
            lambda part, index: over_laws(function, taken(part.laws, index), *arguments), draws
        )
