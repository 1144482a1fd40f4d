"""A model in which covariates and groups shift another's parameters."""

import copy
import dataclasses
from collections.abc import Collection, Mapping, Sequence
from typing import Self

import numpy as np

from phjax._errors import InputError
from phjax._notice import Notice
from phjax.data.base import Data, DataLike
from phjax.data.summary import Atoms, DataSummary
from phjax.distributions.core.law import Law
from phjax.models.core import gates
from phjax.models.core.abstract import AbstractModel, Start
from phjax.models.core.conditioning import unconditioned
from phjax.models.core.design import Design, as_levels, checked_columns, factor_of
from phjax.models.core.effects import GATES
from phjax.models.core.priors import Link, Site
from phjax.models.core.space import Entries, ParameterBlock, Position, free_block, spreads_at
from phjax.models.regression.builder import RegressionBuilder
from phjax.models.regression.shiftable import Shiftable
from phjax.numerics.tracing import Leaf, is_traced, namespace

# The deviation of a coefficient's normal prior, for a standardised covariate.
_EFFECT_SPREAD = 1.0
_GATE_SPREAD = 2.5
_SCALES = "centre", "spread"  # the numbers of a covariate that the claims decide
_LOG_SPREAD_BOUNDS = -20.0, 5.0


class WrappingModel(AbstractModel):
    """The base of `Regression` and `Pooled`. With a `design`, it is the model to search."""

    def __init__(self, model: AbstractModel) -> None:
        self.on: tuple[str, ...] | None = None
        self.by: str | None = None
        self.varying: tuple[str, ...] = ()
        self._given: AbstractModel | None = None
        if isinstance(model, WrappingModel) and type(model) is not type(self):
            self.on = model.on
            self.by = model.by
            self.varying = model.varying
        self._wrap(model)

    def _wrap(self, model: AbstractModel) -> None:
        self.model = model
        if isinstance(model, WrappingModel) and type(model) is not type(self):
            model = model.model
        if not isinstance(model, Shiftable):
            raise InputError(
                f"A {type(self).__name__} cannot wrap {model!r}. Give a model such as "
                "phjax.Model('pareto', 2). For several effects, name them all at once."
            )
        if not model.effects:
            raise InputError(
                f"{model.name} is one series, so it has no separate risks for covariates or groups "
                "to tell apart. Measure time in expected claims, or fit a CountModel."
            )
        self.base = model
        for name in (
            "family",
            "phases",
            "components",
            "priors",
            "takes",
            "has_em",
            "has_power_tail",
        ):
            setattr(self, name, getattr(model, name))

    @property
    def name(self) -> str:
        words = self.base.name
        if self.on:
            words += f", with covariates on the {' and '.join(self.on).replace('_', ' ')}"
        return words + (f", pooled by {self.by}" if self.by else "")

    @property
    def given(self) -> AbstractModel:
        return self._given or self

    @property
    def lineage(self) -> object:
        return self.base.lineage

    @property
    def padded_phases(self) -> int:
        return self.base.padded_phases

    def nested(self) -> AbstractModel | None:
        if self._given:
            smaller = self._given.nested()
            return smaller and smaller.with_design(self.design)
        smaller = self.model.nested()
        return smaller and self._around(smaller)

    def _around(self, smaller: AbstractModel) -> "WrappingModel":
        """The same wrapper around a smaller model, which may have only one choice for a gate."""
        wrapper = copy.copy(self)
        wrapper._wrap(smaller)
        return wrapper

    def data(self, given: DataLike) -> Data:
        return self.base.data(given)

    def design_for(self, data: Data) -> Design:
        if self.by is not None and is_traced(data):
            raise self.tracing_refusal()
        used = slice(None) if is_traced(data.weights) else data.weights > 0
        covariates = {name: x[used] for name, x in (data.covariates or {}).items()}
        if self.by is not None and self.by not in covariates:
            raise InputError(
                f"by = {self.by!r} is not among the data's covariates, {list(covariates)}. Give "
                f"the groups as covariates={{{self.by!r}: labels}}."
            )
        others = {name: x for name, x in covariates.items() if name != self.by}
        if self.on and not others:
            raise InputError("A Regression needs covariates. Give the data `covariates={...}`.")
        factors = tuple(factor_of(name, x, data.weights[used]) for name, x in others.items())
        on = self.on or self.base.default_effects
        design = Design(factors, "+".join(on) if factors else "", margins=data._margin_names)
        if factors:
            design = checked_columns(design, others, data.weights[used])
        if self.by is None:
            return design
        if design.effects.is_gate or GATES.keys() & set(self.varying):
            raise InputError(
                "Groups cannot be pooled where a gate chooses the phase or the component. Name "
                "other effects, as in Pooled(Regression(model, on='scale'), by, 'scale')."
            )
        labels = as_levels(covariates[self.by])
        groups = factor_of(self.by, labels, data.weights[used])
        groups = groups._replace(levels=tuple(sorted(groups.levels or ())))
        sizes = tuple(np.bincount(groups.coded(labels), data._evidence()[used]).tolist())
        return design._replace(groups=groups, varying=self.varying, sizes=sizes)

    def with_design(self, design: Design | None) -> AbstractModel:
        assert design is not None
        return self._bound(design, self.given)

    def _bound(self, design: Design, given: AbstractModel) -> "WrappingModel":
        bound = copy.copy(self)
        size = self.components or self.phases or 0
        bound.design = design._replace(choices=size if design.effects.is_gate else 0)
        bound._given = given
        bound.on = design.fixed or None
        bound.base = self.base.under(bound._named)
        return bound

    @property
    def _design(self) -> Design:
        assert self.design is not None
        return self.design

    @property
    def _named(self) -> tuple[str, ...]:
        return self._design.fixed + self._design.varying

    @property
    def traces(self) -> bool:
        return self.base.traces and not (self._design.choices or self._design.groups)

    @property
    def traced_values(self) -> dict[str, Leaf]:
        factors = self.design.factors if self.design else ()
        scales = {
            f"{part} of {factor.name}": value
            for factor in factors
            for part in _SCALES
            if is_traced(value := getattr(factor, part))
        }
        return self.base.traced_values | scales

    def with_values(self, values: Mapping[str, Leaf]) -> Self:
        model = copy.copy(self)
        model.model = self.model.with_values(values)
        model.base = self.base.with_values(values)
        model._given = self._given and self._given.with_values(values)
        if self.design:
            factors = (
                x._replace(**{p: values.get(f"{p} of {x.name}", getattr(x, p)) for p in _SCALES})
                for x in self.design.factors
            )
            model.design = self.design._replace(factors=tuple(factors))
        return model

    def held_entries(self, summary: DataSummary) -> Entries:
        return self.base.held_entries(self._inner(summary))

    def _inner(self, summary: DataSummary) -> DataSummary:
        return self.base.ground_up(summary, self._named)

    def ground_up(self, summary: DataSummary, effects: Collection[str]) -> DataSummary:
        return summary  # its builder sees to that

    def support_start(self, claims: Data) -> float:
        return self.base.support_start(claims)

    def summary(self, data: Data, atoms: Atoms = None) -> DataSummary:
        summary = self.base.summary_under(self._design, data, atoms)
        return dataclasses.replace(self._inner(summary), start=summary.start)

    def breaks(self, summary: DataSummary) -> list[float]:
        return self.base.breaks(summary)

    def builder(self, summary: DataSummary, for_fitters: bool) -> RegressionBuilder:
        inner = self._inner(summary)
        design = self._design
        start = summary.start / summary.unit if for_fitters else summary.start
        is_conditioned = inner is not summary and (is_traced(start) or inner.start < summary.start)
        return RegressionBuilder(
            self.base.builder(inner, for_fitters),
            namespace(start).asarray(start) if is_conditioned else None,
            np.array(design.sizes) if design.groups else None,
            design.effects,
            self.base.broadcasts(self._named),
        )

    def _with_effects(self, start: Start, like: Position | None = None) -> Start:
        """The start with the coefficients, offsets and spreads of `like`; by default with none."""
        design = self._design
        entries = like.entries if like else {}
        if design.choices:
            return self._with_gates(start, np.zeros((design.choices, len(design.names))))
        bounds = (-gates.BOUND, gates.BOUND)
        blocks = {}
        if design.factors:
            beta = entries.get("beta", np.zeros(design.coefficient_spreads.shape))
            blocks["beta"] = free_block(beta, bounds)
        if design.groups:
            spreads = spreads_at(like) if like else design.spread_scales
            offsets = free_block(entries.get("offsets", 0 * design.errors), bounds)
            blocks["offsets"] = _held(offsets, spreads[:, None])
            # These are the spreads' places in a posterior. A fit holds them at 0.
            blocks["spreads"] = _held(free_block(0 * spreads, _LOG_SPREAD_BOUNDS), 1.0)
        return start | blocks

    def _with_gates(self, start: Start, rows: np.ndarray) -> Start:
        size = start["alpha" if "alpha" in start else "weights"].value.size
        return start | gates.gate_blocks(size, rows)

    def starts(
        self, summary: DataSummary, smaller: Sequence[Position], rng: np.random.Generator
    ) -> list[Start]:
        starts = self.base.starts(self._inner(summary), smaller[:1], rng)
        design = self._design
        if not (design.choices and smaller):
            return [self._with_effects(start, next(iter(smaller), None)) for start in starts]
        # A start from the smaller fit must keep each choice with its gate.
        entries = smaller[0].entries
        rows = np.pad(entries["beta"].reshape(-1, len(design.names)), [(1, 0), (0, 0)])
        grown = [self._with_gates(x, rows[like]) for x, like in self.base.grown_choices(entries)]
        chosen = rng.permutation(len(starts) - 1)[: design.choices]
        return grown + [self._with_effects(starts[i + 1]) for i in chosen]

    def slower_starts(self, smaller: Position, summary: DataSummary) -> list[Start]:
        starts = [] if self._design.choices else self.base.slower_starts(smaller, summary)
        return [self._with_effects(start, smaller) for start in starts]

    def start_at(self, law: Law, summary: DataSummary) -> Start:
        """The law is that of the reference risk, and the covariates start with no effect."""
        inner = self._inner(summary)
        law = unconditioned(law) if inner.start < summary.start else law
        return self._with_effects(self.base.start_at(law, inner))

    def parameter_count(self, point: Position) -> int:
        """Without the groups' offsets, which count only as far as the data decide them."""
        design = self._design
        if design.choices:  # gates tell the phases apart, so every rate counts
            return super().parameter_count(point)
        return self.base.parameter_count(point) - len(design.effects.varying) * (
            len(design.sizes) + 1
        )

    def _with_even_choices(self, entries: Entries) -> Entries:
        """A choice's chance for the reference risk says nothing of the claims that make it."""
        if not self._design.choices:
            return entries
        return entries | dict.fromkeys(entries.keys() & {"alpha", "weights"}, 0 * entries["tally"])

    def is_degenerate(self, entries: Entries, summary: DataSummary) -> Leaf:
        return self.base.is_degenerate(self._with_even_choices(entries), self._inner(summary))

    def remarks(self, entries: Entries, summary: DataSummary) -> list[Notice]:
        notices = self.base.remarks(self._with_even_choices(entries), self._inner(summary))
        return notices + (gates.gate_remarks(entries) if self._design.choices else [])

    def checks(self, law: Law, data: Data, bic: float) -> list[Notice]:
        return self.base.checks(law, data, bic)

    def least_width(self, point: Position, summary: DataSummary) -> float | None:
        return self.base.least_width(point, summary)

    def identified(self, point: Position) -> Position:
        space, theta = self.base.identified(point)
        if self._design.groups:
            theta = theta.copy()
            theta[point.indices("spreads")] = np.log(spreads_at(point))
        return Position(space, theta)

    def sites(self, point: Position, summary: DataSummary, link: Link) -> list[Site]:
        design = self._design
        sites = self.base.sites(point, self._inner(summary), link)
        width = _GATE_SPREAD if design.choices else _EFFECT_SPREAD
        for i, spread in enumerate(design.coefficient_spreads):
            places = point.indices("beta")[i : i + 1]
            sites.append(Site("coefficients", places, 0.0, width, "real", 1 / spread))
        if link.pooling:
            labels = (label.replace(" ", "_") for label in design.labels(design.varying))
            rows = zip(labels, *link.pooling[:2], design.spread_scales, strict=True)
            for label, scores, place, scale in rows:
                sites.append(Site(f"{label}_spread", place[None], 0.0, scale, "spread"))
                sites.append(Site(f"{label}_scores", scores, 0.0, 1.0, "real"))
        return sites


def _held(block: ParameterBlock, spread: np.ndarray | float) -> ParameterBlock:
    """The block, drawn towards 0 by a normal law of this deviation."""
    return dataclasses.replace(block, precision=np.ones_like(block.value) / spread**2)
