"""Numbers of claims."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import ClassVar, NamedTuple, Self

import jax
import numpy as np

from phjax._errors import InputError
from phjax.data.base import Data, DataLike, digest_of, picked_covariates
from phjax.data.columns import (
    Column,
    Covariates,
    column_of,
    covariates_of,
    finite_column,
    refuse,
    weights_of,
)
from phjax.data.summary import Atoms, DataSummary, plain_summary
from phjax.data.terms import ROWS, Points, Rows, Terms, distinct

MAX_COUNT = 2**31


class Tallies(NamedTuple):
    """Counts, each with its exposure."""

    counts: np.ndarray | jax.Array
    exposure: np.ndarray | jax.Array


@dataclass(frozen=True, init=False, repr=False, eq=False)
class ClaimCounts(Data):
    """Numbers of claims: one for each policy, or for each period in order of time.

    Args:
        counts: Whole numbers of 0 or more.
        exposure: The size of each policy, or the length of each period, in any unit. The fitted
            rate is per that unit. By default 1.
        weights: How many policies each row stands for.
        covariates: A mapping or data frame of columns, numeric or categorical.
    """

    counts: np.ndarray
    exposure: np.ndarray
    covariates: dict[str, np.ndarray] | None
    _noun: ClassVar[str] = "count"
    _variable: ClassVar[str] = "count"

    def __init__(
        self,
        counts: Column,
        exposure: Column | None = None,
        weights: Column | None = None,
        *,
        covariates: Covariates | None = None,
    ) -> None:
        numbers = finite_column("counts", counts)
        refuse(
            (numbers % 1 != 0) | (numbers < 0),
            "counts",
            numbers,
            "is not a whole number of 0 or more. Give the counts themselves, and any exposure "
            "apart, as ClaimCounts(counts, exposure).",
        )
        refuse(numbers >= MAX_COUNT, "counts", numbers, f"is past the limit of {MAX_COUNT - 1:,}.")
        sizes = column_of("exposure", 1.0 if exposure is None else exposure, numbers.size)
        need = "is not a finite number above 0. Remove rows that have no exposure."
        refuse(~(np.isfinite(sizes) & (sizes > 0)), "exposure", sizes, need)
        vars(self).update(
            counts=numbers,
            exposure=sizes,
            weights=weights_of(weights, numbers.size),
            covariates=covariates_of(covariates, numbers.size),
        )

    @classmethod
    def _of(cls, given: DataLike, taker: str) -> Self:
        return super()._of(given, taker) if isinstance(given, Data) else cls(given)

    @property
    def largest(self) -> float:
        return float(self.counts.max(where=self.weights > 0, initial=0.0))

    def _summary(self, atoms: Atoms, start: float) -> DataSummary:
        """The unit is the rate of claims, and the sketch holds quantiles of the counts."""
        if not self.largest:
            raise InputError("Every count is 0, so there is no rate to fit. Give some claims.")
        rate = self.weights @ self.counts / (self.weights @ self.exposure)
        levels = np.linspace(0, 1, 2001)[1:]
        sketch = np.quantile(self.counts, levels, method="inverted_cdf", weights=self.weights)
        return plain_summary(self.n, float(rate), sketch, atoms)

    def _terms(self, summary: DataSummary | None = None, x: np.ndarray | None = None) -> Terms:
        return {ROWS: distinct(Points(self.weights, Tallies(self.counts, self.exposure), x=x))}

    def _row_terms(self, start: float = 0.0) -> Iterator[tuple[str, Rows, Points]]:
        yield ROWS, slice(None), Points(np.ones(len(self)), Tallies(self.counts, self.exposure))

    def _evidence(self) -> np.ndarray:
        return 4 * self.weights * (self.counts + 0.5)

    def _fingerprint(self) -> str:
        columns = [(name, getattr(self, name)) for name in ("counts", "exposure", "weights")]
        return digest_of([*columns, *sorted((self.covariates or {}).items())])

    def _picked(self, rows: Rows, weights: np.ndarray) -> Self:
        covariates = picked_covariates(self, rows)
        return type(self)(self.counts[rows], self.exposure[rows], weights, covariates=covariates)

    @property
    def _values(self) -> np.ndarray:
        return self.counts

    def _conditions(self) -> np.ndarray:
        return self.exposure

    def _recorded(self, values: np.ndarray, rng: np.random.Generator) -> Self:
        counts = np.minimum(values, MAX_COUNT - 1)
        return type(self)(counts, self.exposure, self.weights, covariates=self.covariates)

    def _statistics(self) -> dict[str, float]:
        return {
            "mean": float(self.counts.mean()),
            "variance": float(self.counts.var()),
            "share with no claim": float(np.mean(self.counts == 0)),
            "largest": self.largest,
        }

    def __repr__(self) -> str:
        return f"ClaimCounts(n={self.n:,}, from {self.counts.min():g} to {self.largest:g})"
