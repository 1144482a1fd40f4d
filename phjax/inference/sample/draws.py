"""Draws of the law: from one model, and mixed from several."""

import dataclasses
from collections.abc import Callable
from dataclasses import dataclass
from typing import Self

import jax
import numpy as np

from phjax.distributions.core.law import Law
from phjax.inference.sample.diagnostics import SamplerDiagnostics
from phjax.inference.stacked import over_laws, taken
from phjax.models.core.abstract import AbstractModel
from phjax.models.flexible_tail.regression import RiskEffects, TailRegression
from phjax.models.flexible_tail.views import TailView
from phjax.numerics.tracing import PyTree

Index = tuple[np.ndarray, np.ndarray]  # some draws, by their chains and their places in those


@dataclass(frozen=True, eq=False)
class ModelDraws:
    """Draws from one model. Every array begins with (chains, draws).

    Attributes:
        model: The model that was sampled.
        laws: The drawn laws, stacked.
        figures: Draws of the tail index, VaR, TVaR and the parameters, by name.
        statistics: The sampler's record of each draw, by name.
        health: Whether the draws can be trusted.
        weight: The model's probability in an average.
    """

    model: AbstractModel | TailView | TailRegression
    laws: Law = dataclasses.field(repr=False)
    figures: dict[str, np.ndarray] = dataclasses.field(repr=False)
    statistics: dict[str, np.ndarray] = dataclasses.field(repr=False)
    health: SamplerDiagnostics
    weight: float = 1.0
    mode: int = 0  # in files of version 1, a model's modes may be parts of their own

    @property
    def name(self) -> str:
        return self.model.name + (f", mode {self.mode}" if self.mode else "")

    @property
    def shape(self) -> tuple[int, ...]:
        """The chains, and the draws in each."""
        return next(iter(self.figures.values())).shape[:2]

    def stretched(self, draws: int) -> "ModelDraws":
        """With so many draws in each chain, by repeating its own evenly."""
        return self.picked(np.s_[:, np.arange(draws) * self.shape[1] // draws])

    def picked(self, index: tuple[slice | np.ndarray, np.ndarray]) -> Self:
        """The draws at an index into the chains and the draws."""
        laws, figures, statistics = taken((self.laws, self.figures, self.statistics), index)
        return dataclasses.replace(self, laws=laws, figures=figures, statistics=statistics)


@dataclass(frozen=True, eq=False, kw_only=True)
class RiskDraws(ModelDraws):
    """Draws of flexible tails, whose `effects` give any risk's law. `laws` are the reference's."""

    effects: RiskEffects = dataclasses.field(repr=False)

    def picked(self, index: tuple[slice | np.ndarray, np.ndarray]) -> Self:
        return dataclasses.replace(super().picked(index), effects=taken(self.effects, index))


@dataclass(frozen=True, repr=False, eq=False)
class MixedDraws:
    """Parts, and an array (chains, draws) that says which part each draw is taken from."""

    parts: list[ModelDraws]
    _choice: np.ndarray

    @property
    def _supplied(self) -> list[ModelDraws]:
        """Each part with only the draws that it supplies, as one chain. A file holds no more."""
        if len(self.parts) == 1:
            return self.parts
        places = (np.flatnonzero(self._choice == i) for i in range(len(self.parts)))
        rows = (np.divmod(at[None] if at.size else [[0]], self._choice.shape[1]) for at in places)
        return [part.picked(index) for part, index in zip(self.parts, rows, strict=True)]

    def _gathered(
        self, get: Callable[[ModelDraws, Index], PyTree], draws: int | None = None
    ) -> PyTree:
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

    def _over(
        self, function: Callable[..., PyTree], *arguments: object, draws: int | None = None
    ) -> PyTree:
        return self._gathered(
            lambda part, index: over_laws(function, taken(part.laws, index), *arguments), draws
        )


def in_place(parts: list[ModelDraws], choice: np.ndarray) -> list[ModelDraws]:
    """The inverse of `_supplied`. A part's draws are repeated in the places that others fill."""

    def spread(part: ModelDraws, is_own: np.ndarray) -> ModelDraws:
        ranks = np.where(is_own, is_own.cumsum(), (~is_own).cumsum()).reshape(choice.shape) - 1
        return part.picked((np.zeros_like(ranks), ranks % part.shape[1]))

    return [
        part if part.shape == choice.shape else spread(part, choice.ravel() == i)
        for i, part in enumerate(parts)
    ]
