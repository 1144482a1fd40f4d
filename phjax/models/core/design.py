"""How covariates become columns, and what their coefficients act on."""

from collections.abc import Mapping
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from phjax._errors import InputError
from phjax.data.base import Data
from phjax.data.columns import Column, Covariates, covariate
from phjax.models.core.effects import GATES, Effects
from phjax.models.core.space import Entries, Vector
from phjax.numerics.tracing import Leaf, is_traced, namespace

MAX_COLUMNS = 100
_SIZES = "scale", "rate", "odds", "mu"  # the effects in which groups may differ widely
_SIZE_SPREAD = 1.5
_SHAPE_SPREAD = 0.4
_SINGULAR = 1e-11  # an eigenvalue of the standardised columns' covariance that is as good as 0
_INVOLVED = 0.01  # a column's weight in its eigenvector


class Factor(NamedTuple):
    """One covariate: its mean and deviation, or its levels with the commonest first."""

    name: str
    centre: Leaf
    spread: Leaf
    levels: tuple[str, ...] | None

    def coded(self, given: Column) -> np.ndarray:
        """Numbers as they are, and levels as their positions."""
        column = [given] if np.ndim(given) == 0 else given
        values = covariate(self.name, column, np.size(given), may_trace=self.levels is None)
        if self.levels is None:
            if values.dtype.kind != "f":
                raise InputError(
                    f"The covariate {self.name!r} was numeric in the fit. Give numbers."
                )
            return values
        seen, which = np.unique(as_levels(values), return_inverse=True)
        positions = {level: i for i, level in enumerate(self.levels)}
        for new in sorted(set(seen.tolist()) - positions.keys()):
            raise InputError(
                f"No fitted claim had {self.name} = {new!r}. Give one of: {', '.join(self.levels)}."
            )
        return np.array([positions[level] for level in seen.tolist()])[which]


class Design(NamedTuple):
    """How a regression's covariates, and its pooled groups, shift a model's parameters.

    The reference risk has every column at 0, and belongs to no group.

    Attributes:
        factors: The covariates, without the one that names the groups.
        effect: What they act on; several are joined by "+".
        choices: For a gate, how many it chooses among.
        margins: Of joint claims, each of which has its own coefficients.
        groups, varying, sizes: The groups, what differs between them, and their numbers of claims.
    """

    factors: tuple[Factor, ...]
    effect: str
    choices: int = 0
    margins: tuple[str, ...] = ()
    groups: Factor | None = None
    varying: tuple[str, ...] = ()
    sizes: tuple[float, ...] = ()

    @property
    def fixed(self) -> tuple[str, ...]:
        """What the covariates act on."""
        return tuple(self.effect.split("+")) if self.factors else ()

    @property
    def effects(self) -> Effects:
        """All that a law needs to know of the design."""
        suffixes = [f":{j}" for j in range(len(self.margins))] or [""]
        fixed, varying = (
            tuple(name + suffix for name in names for suffix in suffixes)
            for names in (self.fixed, self.varying)
        )
        return Effects(fixed, varying, len(self.sizes))

    def labels(self, names: tuple[str, ...]) -> list[str]:
        """The words for each row of coefficients, given what they act on."""
        if names and names[0] in GATES:
            return [f"{GATES[self.effect]} {i}" for i in range(2, self.choices + 1)]
        suffixes = [f" of {margin}" for margin in self.margins] or [""]
        return [name + suffix for name in names for suffix in suffixes]

    @property
    def coefficient_names(self) -> list[str]:
        """Those of the covariates' coefficients, and then of the groups' offsets."""
        labels = self.labels(self.fixed)
        names = self.names
        if labels != [self.effect]:
            names = [f"{label}: {name}" for label in labels for name in names]
        if self.groups is None:
            return names
        levels = [f"{self.groups.name}={level}" for level in self.groups.levels or ()]
        return names + [f"{label}: {x}" for label in self.labels(self.varying) for x in levels]

    @property
    def coefficient_spreads(self) -> np.ndarray:
        """The divisors that turn standardised coefficients into those of the covariates."""
        spreads = self.spreads
        return namespace(spreads).tile(spreads, len(self.labels(self.fixed)))

    @property
    def errors(self) -> np.ndarray:
        """Roughly how well each group's own claims fix each of its offsets."""
        return np.tile(2 / np.sqrt(self.sizes), (len(self.effects.varying), 1))

    @property
    def spread_scales(self) -> np.ndarray:
        """The scale of the half-normal prior on each spread between groups."""
        names = (name.partition(":")[0] for name in self.effects.varying)
        return np.array([_SIZE_SPREAD if name in _SIZES else _SHAPE_SPREAD for name in names])

    def coefficients(self, entries: Entries) -> Vector:
        """The covariates' coefficients in their own units, and then the groups' offsets."""
        spreads = self.coefficient_spreads
        parts = [entries["beta"][..., : spreads.size] / spreads] if self.factors else []
        if self.groups:
            parts.append(entries["offsets"].reshape(*entries["offsets"].shape[:-2], -1))
        return namespace(parts[0]).concatenate(parts, -1)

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
        spreads = [factor.spread for factor in self.factors]
        xp = namespace(*spreads)
        return xp.repeat(xp.array(spreads), np.array(counts, int))

    def matrix(self, covariates: Covariates | None, standardised: bool = True) -> np.ndarray:
        """The columns, and then any group's position; one vector if each covariate is one value."""
        is_mapping = isinstance(covariates, Mapping)
        known = covariates if is_mapping else getattr(covariates, "columns", ())
        factors = [*self.factors, *filter(None, [self.groups])]
        columns = []
        single = True
        for factor in factors:
            if covariates is None or factor.name not in known:  # pyright: ignore[reportOperatorIssue]
                wanted = ", ".join(factor.name for factor in factors)
                raise InputError(
                    f"The covariate {factor.name!r} is missing. Give each of: {wanted}."
                )
            single &= np.ndim(covariates[factor.name]) == 0
            values = factor.coded(covariates[factor.name])
            if factor is self.groups:
                columns.append(values)
            elif factor.levels:
                columns += [values == code for code in range(1, len(factor.levels))]
            else:
                columns.append((values - factor.centre) / (factor.spread if standardised else 1.0))
        xp = namespace(*columns)
        matrix = xp.stack(xp.broadcast_arrays(*columns), -1, dtype=float)
        return matrix[0] if single else matrix


def columns_of(design: Design | None, data: Data) -> np.ndarray | None:
    """Each row's columns, in the covariates' own units; None if there is no design."""
    return design and design.matrix(data.covariates, standardised=False)


def columns_at(design: Design | None, covariates: Covariates) -> np.ndarray:
    """As `columns_of`, for risks that a user describes."""
    if design is None:
        raise InputError("This model has no covariates. Use its distribution as it is.")
    return design.matrix(covariates, standardised=False)


def factor_of(name: str, values: np.ndarray, weights: np.ndarray) -> Factor:
    """The factor of a covariate, from the rows that have weight; if weights are traced, all rows.

    Traced weights cannot put the levels in order, so the commonest is then that of the most rows.
    """
    if not is_traced(values) and (values == values[0]).all():
        raise InputError(f"The covariate {name!r} is the same for every claim. Leave it out.")
    if values.dtype.kind == "f":
        xp = jnp if is_traced(values, weights) else np
        numbers = xp.where(weights > 0, values, 0.0)
        centre = xp.average(numbers, weights=weights)
        spread = xp.sqrt(xp.average((numbers - centre) ** 2, weights=weights))
        if xp is np:
            return Factor(name, float(centre), float(spread), None)
        return Factor(name, centre, spread, None)
    levels, which = np.unique(values, return_inverse=True)
    order = np.argsort(-np.bincount(which, None if is_traced(weights) else weights), kind="stable")
    return Factor(name, 0.0, 1.0, tuple(levels[order].tolist()))


def as_levels(values: np.ndarray) -> np.ndarray:
    """A covariate as text."""
    if values.dtype.kind != "f":
        return values
    numbers, which = np.unique(values, return_inverse=True)
    return np.array([f"{number:.15g}" for number in numbers])[which]


def checked_columns(design: Design, covariates: Covariates, weights: np.ndarray) -> Design:
    """The design, refused if it has too many columns, or columns that repeat each other.

    Traced ones cannot be refused for that, and get spreads of NaN.
    """
    if len(design.names) > MAX_COLUMNS:
        raise InputError(
            f"The covariates make {len(design.names):,} columns, past the limit of {MAX_COLUMNS}. "
            "Group rare levels, leave out identifiers, or pool the levels with phjax.Pooled."
        )
    matrix = design._replace(groups=None).matrix(covariates)
    if is_traced(matrix, weights):
        is_claim = weights > 0
        rows = jnp.where(is_claim[:, None], jax.lax.stop_gradient(matrix), 0.0)
        covariance = jnp.atleast_2d(jnp.cov(rows.T, bias=True, aweights=1.0 * is_claim))
        one = jnp.where(jnp.linalg.eigvalsh(covariance)[0] >= _SINGULAR, 1.0, np.nan)
        return design._replace(
            factors=tuple(x._replace(spread=x.spread * one) for x in design.factors)
        )
    mean = matrix.mean(0)
    values, vectors = np.linalg.eigh(matrix.T @ matrix / len(matrix) - np.outer(mean, mean))
    if values[0] < _SINGULAR:
        names = np.array(design.names)[np.abs(vectors[:, 0]) > _INVOLVED]
        raise InputError(f"The covariates {', '.join(names)} repeat each other. Leave one out.")
    return design
