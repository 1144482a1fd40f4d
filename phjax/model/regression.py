"""Models with covariates."""

import dataclasses
import itertools
from collections.abc import Sequence
from typing import Any

import numpy as np

from phjax._errors import InputError
from phjax._notice import Notice
from phjax.data.claims import Claims
from phjax.distributions.base import Distribution
from phjax.model import gate_starts
from phjax.model.design import GATES, Design, design_of
from phjax.model.matrix import Model
from phjax.model.mixture import MixtureModel
from phjax.model.outline import Outline
from phjax.model.space import Entries, Form, Position, free_block
from phjax.model.specification import Specification, Start


class Regression(Specification):
    """A model in which the logs of some parameters, or of some odds, are linear in covariates."""

    has_em = True

    def __init__(self, base: Model | MixtureModel, design: Design) -> None:
        size = base.components or base.phases
        self.base, self.priors = base, base.priors
        self.design = design._replace(choices=size if design.effect in GATES else 0)
        self.family, self.phases, self.components = base.family, base.phases, base.components
        self.has_power_tail = base.has_power_tail

    @property
    def name(self) -> str:
        return (
            f"{self.base.name}, with covariates on the {self.design.effect.replace('+', ' and ')}"
        )

    @property
    def padded_phases(self) -> int:
        return self.base.padded_phases

    def arguments(self) -> dict[str, Any]:
        return {"base": self.base, "design": self.design}

    def nested(self) -> "Regression | None":
        base = self.base.nested()
        return None if base is None else Regression(base, self.design)

    def support_start(self, claims: Claims) -> float:
        return self.base.support_start(claims)

    def form(self, outline: Outline, for_fitters: bool) -> Form:
        form = self.base.form(outline, for_fitters)
        if self.design.choices or not isinstance(self.base, Model):
            return form
        place = next((slot.place for slot in self.base.clocks.slots if slot.name == "shape"), 0)
        return dataclasses.replace(form, targets=tuple(self.design.targets), shape_place=place)

    def _with_effects(self, start: Start, beta: np.ndarray | None = None) -> Start:
        """`beta` has a row for each target; for gates, one for the first choice as well."""
        design = self.design
        if design.choices:
            return gate_starts.with_gates(
                start, np.zeros((design.choices, len(design.names))) if beta is None else beta
            )
        beta = np.zeros(len(design.coefficient_names)) if beta is None else beta
        return start | {"beta": free_block(beta, (-20.0, 20.0))}

    def starts(
        self, outline: Outline, smaller: Sequence[Position], rng: np.random.Generator
    ) -> list[Start]:
        if not (self.design.choices and smaller):
            beta = smaller[0].entries["beta"] if smaller else None
            return [
                self._with_effects(x, beta) for x in self.base.starts(outline, smaller[:1], rng)
            ]
        # A start from the smaller fit must keep each choice with its gate.
        grown = gate_starts.grown(self.base, smaller[0].entries, len(self.design.names))
        fresh = self.base.starts(outline, smaller[:1], rng)[1:]
        chosen = rng.permutation(len(fresh))[: self.design.choices]
        return [
            *itertools.starmap(self._with_effects, grown),
            *(self._with_effects(fresh[i]) for i in chosen),
        ]

    def slower_starts(self, smaller: Position, outline: Outline) -> list[Start]:
        starts = [] if self.design.choices else self.base.slower_starts(smaller, outline)
        return [self._with_effects(start, smaller.entries["beta"]) for start in starts]

    def start_at(self, law: Distribution, outline: Outline) -> Start:
        """The law is that of the reference risk, and the covariates start with no effect."""
        return self._with_effects(self.base.start_at(law, outline))

    def parameter_count(self, point: Position) -> int:
        if self.design.choices:  # gates tell the phases apart, so every rate counts
            return super().parameter_count(point)
        return self.base.parameter_count(point)

    def is_degenerate(self, entries: Entries, outline: Outline) -> bool:
        """A component's weight for the reference risk says nothing of the claims that it holds."""
        if isinstance(self.base, MixtureModel):
            return self.base.is_degenerate(entries | {"weights": 0 * entries["tally"]}, outline)
        return False

    def remarks(self, entries: Entries, outline: Outline) -> list[Notice]:
        if not self.design.choices:
            return self.base.remarks(entries, outline)
        even = dict.fromkeys(entries.keys() & {"alpha", "weights"}, 0 * entries["tally"])
        return self.base.remarks(entries | even, outline) + gate_starts.remarks(entries)


def checked_model(model: Specification | str) -> Specification:
    """A model as it is, and a family's name as a `Model`."""
    model = Model(model) if isinstance(model, str) else model
    if not isinstance(model, Specification):
        raise InputError(
            f"model is of type {type(model).__name__}. Give one such as phjax.Model('pareto', 3)."
        )
    return model


def specified(model: Specification | str, claims: Claims) -> Specification:
    """The model to search: with covariates, a regression."""
    model = checked_model(model)
    if not claims.covariates:
        return model
    if isinstance(model, MixtureModel) and model.components > 1:
        return Regression(model, design_of(claims, "weights"))
    if not isinstance(model, Model):
        raise InputError(
            "Only a Model, or a MixtureModel of two components or more, takes covariates. Use one, "
            "or give claims without them."
        )
    return Regression(model, design_of(claims, model.regression))
