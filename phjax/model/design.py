"""How covariates become columns, and what their coefficients act on."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from phjax._errors import InputError
from phjax.data.claims import Claims
from phjax.data.columns import Covariates, covariate

GATES = {"start": "phase", "weights": "component"}  # the effects that choose, and what they choose
MAX_COLUMNS = 100
_SINGULAR = 1e-11  # an eigenvalue of the standardised columns' covariance that is as good as 0
_INVOLVED = 0.01  # a column's weight in its eigenvector


class Factor(NamedTuple):
    """One covariate: its mean and deviation, or its levels with the commonest first."""

    name: str
    centre: float
    spread: float
    levels: tuple[str, ...] | None


class Design(NamedTuple):
    """The reference risk has every column at 0. Gates choose among so many `choices`."""

    factors: tuple[Factor, ...]
    effect: str
    choices: int = 0

    @property
    def targets(self) -> list[str]:
        """What the covariates act on. Each target has a coefficient for each column."""
        if self.effect in GATES:
            return [f"{GATES[self.effect]} {i}" for i in range(2, self.choices + 1)]
        return self.effect.split("+")

    @property
    def coefficient_names(self) -> list[str]:
        if self.targets == [self.effect]:
            return self.names
        return [f"{target}: {name}" for target in self.targets for name in self.names]

    @property
    def coefficient_spreads(self) -> np.ndarray:
        """The divisors that turn standardised coefficients into those of the covariates."""
        return np.tile(self.spreads, len(self.targets))

    def coefficients(self, standardised: np.ndarray) -> np.ndarray:
        """The covariates' coefficients, from standardised ones on a last axis with spare places."""
        return standardised[..., : self.coefficient_spreads.size] / self.coefficient_spreads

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
    if values[0] < _SINGULAR:
        names = np.array(design.names)[np.abs(vectors[:, 0]) > _INVOLVED]
        raise InputError(f"The covariates {', '.join(names)} repeat each other. Leave one out.")
