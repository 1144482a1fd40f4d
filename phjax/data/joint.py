"""Several amounts for each claim."""

import itertools
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import jax
import numpy as np

from phjax._errors import InputError
from phjax._notice import Notice
from phjax.data.base import Data, correlation, digest_of, picked_covariates
from phjax.data.claims import Claims, as_claims
from phjax.data.columns import Column, Covariates, column_of, covariates_of, numbers_of, weights_of
from phjax.data.summary import Atoms, DataSummary, plain_summary
from phjax.data.terms import ROWS, Points, Rows, Terms, distinct, joined, pick

MAX_MARGINS = 6


class Box(NamedTuple):
    """What is known of each margin, on a last axis: it equals `lower`, or lies in (lower, upper].

    `upper` is None if no margin has an upper bound. Of a missing margin, `lower` is −inf.
    """

    lower: np.ndarray | jax.Array
    upper: np.ndarray | jax.Array | None
    exact: np.ndarray | jax.Array


@dataclass(frozen=True, init=False, repr=False, eq=False)
class JointClaims(Data):
    """Several amounts for each claim, such as a loss and its expenses.

    Args:
        margins: Two to six columns by name, or a data frame. Each is an array, in which NaN marks
            a missing amount, or `Claims` with censoring or truncation. Amounts may be 0. A claim is
            seen only if every margin passes its own truncation point.
        weights: How many claims each row stands for. By default, the margins' own weights.
        missing: For a margin that is given as `Claims`, by its name: true where the amount is not
            known. The recorded amount is then ignored.
        covariates: A mapping or data frame of columns, numeric or categorical.
    """

    margins: dict[str, Claims]
    missing: dict[str, np.ndarray]
    covariates: dict[str, np.ndarray] | None

    def __init__(
        self,
        margins: Mapping[str, Claims | Column],
        weights: Column | None = None,
        *,
        missing: Mapping[str, Column] | None = None,
        covariates: Covariates | None = None,
    ) -> None:
        names = list(margins if isinstance(margins, Mapping) else getattr(margins, "columns", ()))
        if not 2 <= len(names) <= MAX_MARGINS:
            raise InputError(
                f"JointClaims takes 2 to {MAX_MARGINS} named columns, as "
                f"{{'loss': ..., 'expense': ...}}; it was given {len(names)}."
            )
        for name in (missing or {}).keys() - set(names):
            raise InputError(f"missing names {name!r}, which is not a margin. Give one of {names}.")
        read = {str(k): _margin(k, margins[k], (missing or {}).get(k)) for k in names}
        if len({len(claims) for claims, _ in read.values()}) > 1:
            sizes = ", ".join(f"{name} has {len(claims):,}" for name, (claims, _) in read.items())
            raise InputError(
                f"The margins differ in length: {sizes}. Give each one entry for each claim, with "
                "NaN where an amount is missing."
            )
        gaps = {name: gap for name, (_, gap) in read.items()}
        if (blank := np.all(list(gaps.values()), 0)).any():
            raise InputError(f"Every amount of claim {blank.argmax()} is missing. Remove that row.")
        shared = _shared_weights([claims for claims, _ in read.values()], weights)
        weighted = {name: claims.replace(weights=shared) for name, (claims, _) in read.items()}
        vars(self).update(
            margins=weighted,
            missing=gaps,
            weights=shared,
            covariates=covariates_of(covariates, shared.size),
        )

    @property
    def names(self) -> list[str]:
        """The margins' names, in the order of a law's last axis."""
        return list(self.margins)

    @property
    def largest(self) -> float:
        return max(self.known(name).largest for name in self.names)

    def known(self, name: str) -> Claims:
        """The margin of this `name`, without the claims in which it is missing."""
        return self.margins[name][~self.missing[name]]

    @property
    def _margin_names(self) -> tuple[str, ...]:
        return tuple(self.margins)

    def _summary(self, atoms: Atoms, start: float) -> DataSummary:
        """Each margin keeps its own unit, unless the model settles another."""
        plain = plain_summary(self.n, 1.0, np.zeros(0), atoms)
        return replace(plain, margins=(plain,) * len(self.margins), names=self._margin_names)

    def _terms(self, summary: DataSummary | None = None, x: np.ndarray | None = None) -> Terms:
        """The window of a truncated claim is a box with a negative weight."""
        units, starts = _units_and_starts(summary) if summary else (1.0, 0.0)
        terms = [
            points._replace(
                weight=points.weight * self.weights[rows], x=None if x is None else x[rows]
            )
            for _, rows, points in self._row_terms(starts)
        ]
        points = distinct(joined(terms))
        lower, upper, exact = points.y
        box = Box(lower / units, upper / units if np.isfinite(upper).any() else None, exact)
        return {ROWS: points._replace(y=box)}

    def _row_terms(self, start: np.ndarray | float = 0.0) -> Iterator[tuple[str, Rows, Points]]:
        """Windows are left out where they hold all of a law whose margins begin at `start`."""
        yield ROWS, slice(None), Points(np.ones(len(self)), Box(*self._bounds()))
        floors, ceilings = self._windows()
        if (cut := np.flatnonzero(((floors > start) | np.isfinite(ceilings)).any(1))).size:
            windows = Box(floors, ceilings, np.zeros(floors.shape, bool))
            yield ROWS, cut, pick(Points(-np.ones(len(self)), windows), cut)

    def _jacobian(self, terms: Terms, summary: DataSummary) -> float:
        units, starts = _units_and_starts(summary)
        lower, _, exact = terms[ROWS].y
        return float(-terms[ROWS].weight @ (exact & (lower > starts / units)) @ np.log(units))

    def _warnings(self) -> list[Notice]:
        by_margin = ((name, self.known(name)._warnings()) for name in self.names)
        return [Notice(x.code, f"In {name}: {x}") for name, notices in by_margin for x in notices]

    def _fingerprint(self) -> str:
        margins = np.array([claims._fingerprint() for claims in self.margins.values()])
        columns = [("margins", margins), ("missing", np.concatenate([*self.missing.values()]))]
        return digest_of([*columns, *sorted((self.covariates or {}).items())])

    def _picked(self, rows: Rows, weights: np.ndarray) -> Self:
        margins = {name: claims._picked(rows, weights) for name, claims in self.margins.items()}
        missing = {name: gaps[rows] for name, gaps in self.missing.items()}
        return type(self)(margins, missing=missing, covariates=picked_covariates(self, rows))

    @property
    def _values(self) -> np.ndarray:
        margins = self.margins.items()
        return np.column_stack([np.where(self.missing[k], np.nan, x.losses) for k, x in margins])

    def _conditions(self) -> np.ndarray:
        return np.stack([claims._conditions() for claims in self.margins.values()], -1)

    def _recorded(self, values: np.ndarray, rng: np.random.Generator) -> Self:
        pairs = zip(self.margins.items(), values.T, strict=True)
        margins = {name: claims._recorded(y, rng) for (name, claims), y in pairs}
        return type(self)(margins, missing=self.missing, covariates=self.covariates)

    def _statistics(self) -> dict[str, float]:
        from scipy.stats import rankdata

        statistics = {
            f"{label} of {name}": value
            for name in self.names
            for label, value in self.known(name)._statistics().items()
        }
        for pair in itertools.combinations(self.names, 2):
            both = ~self.missing[pair[0]] & ~self.missing[pair[1]]
            ranks = (rankdata(self.margins[name].losses[both]) for name in pair)
            statistics[f"rank correlation of {' and '.join(pair)}"] = correlation(*ranks)
        return statistics

    def _windows(self) -> tuple[np.ndarray, np.ndarray]:
        """Each claim's truncation: the floors and the ceilings of its margins."""
        windows = self._conditions()
        return windows[:, 0], windows[:, 1]

    def _bounds(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The fields of each claim's `Box`, with an `upper` of inf where there is no bound."""
        lower, upper = self._windows()
        exact = np.zeros((len(self), len(self.margins)), bool)
        for j, (name, claims) in enumerate(self.margins.items()):
            known = ~self.missing[name]
            y = claims.losses
            exact[:, j] = known & claims.exact
            from_zero = (y == 0) & ~claims.exact & ~claims.censored
            lower[:, j] = np.where(known & ~from_zero, np.maximum(y, lower[:, j]), lower[:, j])
            if claims.upper is not None:
                upper[:, j] = np.fmin(upper[:, j], np.where(known, claims.upper, np.inf))
        return lower, np.where(exact, np.inf, upper), exact

    def __repr__(self) -> str:
        return f"JointClaims(n={self.n:,}, margins {self.names})"


def _units_and_starts(summary: DataSummary) -> np.ndarray:
    return np.array([(margin.unit, margin.start) for margin in summary.margins]).T


def _margin(name: str, given: Claims | Column, missing: Column | None) -> tuple[Claims, np.ndarray]:
    try:
        if isinstance(given, Claims):
            claims = as_claims(given)
            gaps = np.zeros(len(given), bool)
        else:
            amounts = numbers_of("amounts", given)
            gaps = np.isnan(amounts)
            claims = Claims(np.where(gaps, 0.0, amounts))
        if missing is not None:
            gaps = gaps | (column_of("missing", missing, len(claims)) != 0)
    except InputError as error:
        raise InputError(f"In the margin {name!r}: {error}") from None
    if claims.covariates:
        raise InputError(f"The margin {name!r} has covariates. Give them to JointClaims itself.")
    if gaps.all():
        raise InputError(f"Every amount of the margin {name!r} is missing. Leave it out.")
    return claims, gaps


def _shared_weights(margins: list[Claims], weights: Column | None) -> np.ndarray:
    uneven = [claims.weights for claims in margins if (claims.weights != 1).any()]
    if weights is None and any(not np.array_equal(uneven[0], other) for other in uneven):
        raise InputError("The margins have different weights. Give one set, as `weights`.")
    return weights_of(uneven[0] if weights is None and uneven else weights, len(margins[0]))
