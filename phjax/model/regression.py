"""Covariates on a matrix model: on its intensities, and so its tail index, or on its scale."""

import dataclasses
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from phjax._errors import InputError
from phjax._notice import Notice
from phjax._numerics.chain import Chain
from phjax.data.claims import Claims, Covariates, covariate
from phjax.distributions.base import Distribution, assemble
from phjax.distributions.checks import is_traced
from phjax.distributions.clocks import AdjustedClock, RestartedClock
from phjax.distributions.iph import IPH
from phjax.model.chain_form import ChainForm
from phjax.model.matrix import Model
from phjax.model.outline import Outline
from phjax.model.space import Entries, Position, free_block
from phjax.model.specification import Specification, Start

MAX_COLUMNS = 100


class Factor(NamedTuple):
    """One covariate: its mean and deviation, or its levels with the commonest first."""

    name: str
    centre: float
    spread: float
    levels: tuple[str, ...] | None


class Design(NamedTuple):
    """How covariates become columns. The reference risk has every column at 0."""

    factors: tuple[Factor, ...]
    effect: str

    @property
    def names(self) -> list[str]:
        """The name of each column."""
        return [
            factor.name if level is None else f"{factor.name}={level}"
            for factor in self.factors
            for level in (factor.levels[1:] if factor.levels else [None])
        ]

    @property
    def spreads(self) -> np.ndarray:
        counts = [len(factor.levels) - 1 if factor.levels else 1 for factor in self.factors]
        return np.repeat([factor.spread for factor in self.factors], counts)

    def matrix(self, covariates: Covariates) -> np.ndarray:
        """Standardised columns; one vector if every covariate is a single value."""
        known = (
            covariates if isinstance(covariates, Mapping) else getattr(covariates, "columns", ())
        )
        columns, single = [], True
        for name, centre, spread, levels in self.factors:
            if name not in known:
                wanted = ", ".join(factor.name for factor in self.factors)
                raise InputError(f"The covariate {name!r} is missing. Give each of: {wanted}.")
            given = covariates[name]
            single &= np.ndim(given) == 0
            values = covariate(name, [given] if np.ndim(given) == 0 else given, np.size(given))
            if levels is None and values.dtype.kind != "f":
                raise InputError(f"The covariate {name!r} was numeric in the fit. Give numbers.")
            if levels is not None and values.dtype.kind == "f":
                values = np.array([f"{value:g}" for value in values])
            if levels is not None and (new := np.setdiff1d(values, levels)).size:
                raise InputError(
                    f"No fitted claim had {name} = {str(new[0])!r}. Give one of: "
                    f"{', '.join(levels)}."
                )
            columns += [values == x for x in levels[1:]] if levels else [(values - centre) / spread]
        matrix = np.stack(np.broadcast_arrays(*columns), -1, dtype=float)
        return matrix[0] if single else matrix


def design_of(claims: Claims, effect: str) -> Design:
    """The design of the claims' covariates."""
    factors, claims = [], claims[claims.weights > 0]
    for name, values in (claims.covariates or {}).items():
        if (values == values[0]).all():
            raise InputError(f"The covariate {name!r} is the same for every claim. Leave it out.")
        if values.dtype.kind == "f":
            centre = float(np.average(values, weights=claims.weights))
            variance = np.average((values - centre) ** 2, weights=claims.weights)
            factors.append(Factor(name, centre, float(np.sqrt(variance)), None))
        else:
            levels, which = np.unique(values, return_inverse=True)
            order = np.argsort(-np.bincount(which, claims.weights), kind="stable")
            factors.append(Factor(name, 0.0, 1.0, tuple(levels[order].tolist())))
    design = Design(tuple(factors), effect)
    if len(design.names) > MAX_COLUMNS:
        raise InputError(
            f"The covariates make {len(design.names):,} columns, past the limit of {MAX_COLUMNS}. "
            "Group rare levels, and leave out identifiers."
        )
    return design


def check_rank(design: Design, matrix: np.ndarray) -> None:
    """Refuse columns that repeat each other."""
    mean = matrix.mean(0)
    values, vectors = np.linalg.eigh(matrix.T @ matrix / len(matrix) - np.outer(mean, mean))
    if values[0] < 1e-11:
        names = [name for name, v in zip(design.names, vectors[:, 0], strict=True) if abs(v) > 0.01]
        raise InputError(f"The covariates {', '.join(names)} repeat each other. Leave one out.")


class Regression(Specification):
    """A matrix model whose clock runs exp(x·β) times as fast, or its scale that much larger."""

    has_em = True

    def __init__(self, base: Model, design: Design) -> None:
        self.base, self.design, self.priors = base, design, base.priors
        self.family, self.phases = base.family, base.phases
        self.has_power_tail = base.has_power_tail

    @property
    def name(self) -> str:
        return f"{self.base.name}, with covariates on the {self.design.effect}"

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

    def form(self, outline: Outline, for_fitters: bool) -> ChainForm:
        return dataclasses.replace(self.base.form(outline, for_fitters), effect=self.design.effect)

    def _with_effects(self, starts: list[Start], like: Position | None) -> list[Start]:
        beta = like.entries["beta"] if like else np.zeros(len(self.design.names))
        return [start | {"beta": free_block(beta, (-20.0, 20.0))} for start in starts]

    def starts(
        self, outline: Outline, smaller: Sequence[Position], rng: np.random.Generator
    ) -> list[Start]:
        starts = self.base.starts(outline, smaller[:1], rng)
        return self._with_effects(starts, smaller[0] if smaller else None)

    def slower_starts(self, smaller: Position, outline: Outline) -> list[Start]:
        return self._with_effects(self.base.slower_starts(smaller, outline), smaller)

    def start_at(self, law: Distribution, outline: Outline) -> Start:
        """The law is that of the reference risk, and the covariates start with no effect."""
        return self._with_effects([self.base.start_at(law, outline)], None)[0]

    def parameter_count(self, point: Position) -> int:
        return self.base.parameter_count(point)

    def remarks(self, entries: Entries, outline: Outline) -> list[Notice]:
        return self.base.remarks(entries, outline)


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
    if not isinstance(model, Model):
        raise InputError("Only a Model takes covariates. Use one, or give claims without them.")
    return Regression(model, design_of(claims, model.regression))


def predicted(
    law: Distribution, design: Design | None, coefficients: Any, covariates: Covariates
) -> Distribution:
    """The law of risks with these covariates, from that of the reference risk."""
    if design is None:
        raise InputError("This model has no covariates. Use its distribution as it is.")
    columns = design.matrix(covariates) * design.spreads
    return with_effect(law, design.effect, coefficients @ columns.T)


def with_effect(law: Distribution, effect: str, log_factor: Any) -> Distribution:
    """The law of a risk, from that of the reference risk. An array of factors makes a batch."""
    xp = jnp if is_traced(log_factor) else np
    factor = xp.exp(xp.asarray(log_factor))

    def adjusted(node: Any) -> Any:
        if not isinstance(node, IPH):
            return node
        chain, clock = node.chain, node.clock
        if effect == "intensity":
            rates = chain.jumps * factor[..., None, None], chain.exits * factor[..., None]
            return assemble(type(node), chain=Chain(chain.alpha, *rates), clock=clock)
        inner: Any = clock.clock if isinstance(clock, RestartedClock) else clock
        if not isinstance(inner, AdjustedClock):
            inner = AdjustedClock(inner, 0 * factor, factor, xp.ones_like(factor))
        inner = AdjustedClock(inner.clock, inner.shift, factor, inner.speed)
        clock = RestartedClock(inner, clock.start) if isinstance(clock, RestartedClock) else inner
        return assemble(IPH, chain=chain, clock=clock)

    return jax.tree.map(adjusted, law, is_leaf=lambda node: isinstance(node, IPH))
