"""Covariates on a matrix model: on its intensities, and so its tail index, or on its scale."""

import dataclasses
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from phjax._errors import InputError
from phjax._numerics.chain import Chain
from phjax.data.claims import Claims, covariate
from phjax.distributions.base import Distribution, assemble
from phjax.distributions.checks import is_traced
from phjax.distributions.clocks import AdjustedClock, RestartedClock
from phjax.distributions.iph import IPH
from phjax.model.frame import Frame
from phjax.model.matrix import Model
from phjax.model.space import Entries, Point, free_block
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

    def matrix(self, covariates: Any) -> np.ndarray:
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
    factors = []
    for name, values in (claims.covariates or {}).items():
        if (values == values[0]).all():
            raise InputError(f"The covariate {name!r} is the same for every claim. Leave it out.")
        if values.dtype.kind == "f":
            centre = float(np.average(values, weights=claims.weights))
            factors.append(Factor(name, centre, float(values.std()), None))
        else:
            levels, counts = np.unique(values, return_counts=True)
            factors.append(Factor(name, 0.0, 1.0, tuple(levels[np.argsort(-counts)].tolist())))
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
        self._power_tail = base._power_tail

    @property
    def name(self) -> str:
        return f"{self.base.name}, with covariates on the {self.design.effect}"

    def _arguments(self) -> dict[str, Any]:
        return {"base": self.base, "design": self.design}

    def _nested(self) -> "Regression | None":
        base = self.base._nested()
        return None if base is None else Regression(base, self.design)

    def _support_start(self, claims: Claims) -> float:
        return self.base._support_start(claims)

    def _with_effects(self, starts: list[Start], like: Point | None) -> list[Start]:
        beta = like.entries["beta"] if like else np.zeros(len(self.design.names))
        own = {"beta": free_block(beta, (-20.0, 20.0))}
        effect = self.design.effect
        return [(dataclasses.replace(form, effect=effect), blocks | own) for form, blocks in starts]

    def _starts(
        self, frame: Frame, smaller: Sequence[Point], rng: np.random.Generator
    ) -> list[Start]:
        starts = self.base._starts(frame, smaller[:1], rng)
        return self._with_effects(starts, smaller[0] if smaller else None)

    def _slower(self, smaller: Point, frame: Frame) -> list[Start]:
        return self._with_effects(self.base._slower(smaller, frame), smaller)

    def _law(self, entries: Entries, frame: Frame) -> Distribution:
        return self.base._law(entries, frame)

    def _count(self, point: Point) -> int:
        return self.base._count(point)

    def _remarks(self, entries: Entries, frame: Frame) -> list[str]:
        return self.base._remarks(entries, frame)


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
