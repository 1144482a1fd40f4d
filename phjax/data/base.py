"""The interface that all data share: claims, joint claims, counts and times."""

import abc
import hashlib
from collections.abc import Iterable, Iterator
from typing import ClassVar, Self, cast

import numpy as np

from phjax._errors import InputError
from phjax._notice import Notice
from phjax.data.columns import Column
from phjax.data.summary import Atoms, DataSummary
from phjax.data.terms import Points, Rows, Terms
from phjax.numerics.tracing import is_traced

MAX_CLAIMS = 50_000_000


class Data(abc.ABC):
    """Rows of observations, each with a weight, and what is known of how it came to be recorded.

    The methods whose names start with an underscore are all that the verbs ask of any data.
    """

    weights: np.ndarray
    covariates: dict[str, np.ndarray] | None

    _noun: ClassVar[str] = "claim"  # for one observation
    _variable: ClassVar[str] = "claim"  # its name in ArviZ
    _is_series: ClassVar[bool] = False  # whether each row depends on those before it
    _can_compress: ClassVar[bool] = False  # whether a few nodes can stand for many rows
    _sample_size: ClassVar[int] = 3072  # of the rows on which a search of many more begins

    @classmethod
    def _of(cls, given: "DataLike", taker: str) -> Self:
        """Data of this kind as they are. Others are refused, on behalf of the `taker`."""
        if not isinstance(given, cls):
            raise InputError(
                f"A {taker} takes {cls.__name__}, not {type(given).__name__}. "
                f"Build phjax.{cls.__name__}(...) from your data."
            )
        return given

    @property
    def n(self) -> float:
        """The number of observations: the sum of the weights."""
        total = self.weights.sum()
        if is_traced(total):
            return cast(float, total)
        return int(total) if float(total).is_integer() else float(total)

    @property
    @abc.abstractmethod
    def largest(self) -> float:
        """The largest recorded value. A row of weight 0 is no observation."""

    def __len__(self) -> int:
        return self.weights.size

    @property
    def _margin_names(self) -> tuple[str, ...]:
        """The names of the amounts in a row, if there are several."""
        return ()

    @property
    def _start(self) -> float:
        """The value below which the data say nothing."""
        return 0.0

    def _with_covariates(self, covariates: dict[str, np.ndarray] | None) -> Self:
        like = object.__new__(type(self))
        vars(like).update(vars(self), covariates=covariates or None)
        return like

    # For fitting

    @abc.abstractmethod
    def _summary(self, atoms: Atoms, start: float) -> DataSummary:
        """What stays fixed during a fit of a law that begins at `start`."""

    @abc.abstractmethod
    def _terms(self, summary: DataSummary | None = None, x: np.ndarray | None = None) -> Terms:
        """The likelihood's terms, in any summary's units. `x` holds each row's covariates."""

    @abc.abstractmethod
    def _row_terms(self, start: float = 0.0) -> Iterator[tuple[str, Rows, Points]]:
        """Each kind of term with the rows that it comes from, and weights of 1 or −1.

        Truncation at or below `start` is left out, for a law that is known to lie above it.
        """

    def _jacobian(self, terms: Terms, summary: DataSummary) -> float:
        """What turns the log-likelihood of terms in the summary's units into the data's own."""
        return 0.0

    def _evidence(self) -> np.ndarray:
        """Roughly how much each row says about a parameter, in claims."""
        return self.weights

    def _sample(self) -> Self:
        """Fewer rows that are like these."""
        shares = self.weights / self.weights.sum()
        return self._reweighted(np.random.default_rng(0).multinomial(self._sample_size, shares))

    def _tail_weighted(self, summary: DataSummary, weight: float) -> Self:
        """The data with the largest tenth counted `weight` more times."""
        raise InputError(f"{type(self).__name__} take no atoms or tail_weight. Leave them out.")

    def _warnings(self) -> list[Notice]:
        """What is doubtful about these data, whatever is fitted to them."""
        return []

    @abc.abstractmethod
    def _fingerprint(self) -> str:
        """A digest of all that a fit depends on. Saved files hold it, so it must not change."""

    # For resampling and replicating

    @abc.abstractmethod
    def _picked(self, rows: Rows, weights: np.ndarray) -> Self:
        """Some of the rows, with these weights."""

    def _reweighted(self, weights: np.ndarray) -> Self:
        return self._picked(slice(None), weights)

    def _one_row_each(self) -> Self:
        """The data with a row of weight k as k rows."""
        if (self.weights == 1).all():
            return self
        if (self.weights % 1).any() or self.n > MAX_CLAIMS:
            raise InputError(
                f"This works {self._noun} by {self._noun}, so weights must be whole and sum to "
                f"{MAX_CLAIMS:,} at most. Round them, or leave them out."
            )
        rows = np.repeat(np.arange(len(self)), self.weights.astype(int))
        return self._picked(rows, np.ones(rows.size))

    @property
    @abc.abstractmethod
    def _values(self) -> np.ndarray:
        """What was recorded in each row."""

    @abc.abstractmethod
    def _conditions(self) -> np.ndarray:
        """What each row's value is drawn under: its window of truncation, or its exposure."""

    @abc.abstractmethod
    def _recorded(self, values: np.ndarray, rng: np.random.Generator) -> Self:
        """Data like these, with other true values, which meet the same limits and bins."""

    @abc.abstractmethod
    def _statistics(self) -> dict[str, float]:
        """What a predictive check compares, by name, for rows of weight 1."""


DataLike = Data | Column


def picked_covariates(data: Data, rows: Rows) -> dict[str, np.ndarray] | None:
    """The covariates of some rows."""
    return data.covariates and {name: x[rows] for name, x in data.covariates.items()}


def correlation(first: np.ndarray, second: np.ndarray) -> float:
    """Pearson's correlation; 0 where either is constant."""
    varies = first.size > 1 and np.ptp(first) > 0 and np.ptp(second) > 0
    return float(np.corrcoef(first, second)[0, 1]) if varies else 0.0


def digest_of(columns: Iterable[tuple[str, np.ndarray | None]]) -> str:
    """A SHA-256 digest of named columns."""
    digest = hashlib.sha256()
    for name, column in columns:
        if column is None:
            continue
        digest.update(name.encode())
        if column.dtype.kind == "U":
            digest.update("\0".join(column.tolist()).encode())
        elif column.strides == (0,) or (column == column[0]).all():  # a constant is one number
            digest.update(column[:1].astype("<f8").tobytes())
        else:
            digest.update(np.where(column == column, column, -1.0).astype("<f8", copy=False).data)
    return digest.hexdigest()
