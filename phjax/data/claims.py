"""Claims: losses, with what is known of how each came to be recorded."""

import abc
import hashlib
from collections.abc import Hashable, Iterable, Sequence
from dataclasses import dataclass
from datetime import date
from typing import Any, Self, cast

import jax
import jax.core
import numpy as np
from numpy.typing import ArrayLike

from phjax._errors import InputError
from phjax.data.columns import (
    Column,
    Covariates,
    covariates_of,
    dates_of,
    flags_of,
    losses_of,
    optional_column,
    refuse,
    weights_of,
)

MAX_CLAIMS = 50_000_000


@dataclass(frozen=True, init=False, repr=False, eq=False)
class Claims:
    """Ground-up losses with their weights, censoring, truncation and covariates.

    The attributes are read-only arrays with one entry a claim, or None where nothing was given;
    `weights` and `censored` are always there. It is an immutable pytree of its numeric columns, so
    it can be an argument of a jitted function that calls `log_likelihood`.

    Args:
        losses: One amount for each claim, 0 or more, in any one unit. Results are in that unit.
        weights: How many claims each row stands for; by default 1. `n` is their sum.
        censored: True where the true loss is above the recorded one.
        upper: The true loss lies in (loss, upper]; NaN for an exact claim. A loss of 0 with an
            `upper` is left-censored, and bins are intervals with weights.
        truncated_below: Smaller losses could not have been seen. One value, or one a claim.
        truncated_above: Larger losses could not have been seen. One value, or one a claim.
        covariates: A mapping or data frame of columns, numeric or categorical.
        dates: When each claim occurred, for the claim frequency.

    Example:
        >>> import phjax
        >>> claims = phjax.Claims([1200, 3400, 50000], censored=[0, 0, 1], truncated_below=1000)
        >>> claims
        Claims(n=3, from 1200 to 50000, 1 censored, truncated)
    """

    losses: np.ndarray
    weights: np.ndarray
    censored: np.ndarray
    upper: np.ndarray | None
    truncated_below: np.ndarray | None
    truncated_above: np.ndarray | None
    covariates: dict[str, np.ndarray] | None
    dates: np.ndarray | None

    def __init__(
        self,
        losses: Column,
        weights: Column | None = None,
        censored: Column | None = None,
        upper: Column | None = None,
        truncated_below: Column | None = None,
        truncated_above: Column | None = None,
        covariates: Covariates | None = None,
        *,
        dates: Column | Sequence[date] | None = None,
    ) -> None:
        amounts = losses_of(losses)
        size = amounts.size
        vars(self).update(
            losses=amounts,
            weights=weights_of(weights, size),
            censored=flags_of(censored, size),
            upper=optional_column("upper", upper, size),
            truncated_below=optional_column("truncated_below", truncated_below, size),
            truncated_above=optional_column("truncated_above", truncated_above, size),
            covariates=covariates_of(covariates, size),
            dates=dates_of(dates, size),
        )
        self._check_intervals()
        self._check_truncation()

    @property
    def n(self) -> float:
        """The number of claims: the sum of the weights."""
        total = self.weights.sum()
        if isinstance(total, jax.core.Tracer):
            return cast(float, total)
        return int(total) if float(total).is_integer() else float(total)

    @property
    def largest(self) -> float:
        """The largest recorded loss. A row of weight 0 is no claim."""
        return float(self.losses.max(where=self.weights > 0, initial=0.0))

    @property
    def exact(self) -> np.ndarray:
        """True where the loss itself was seen, not a bound on it."""
        if self.upper is None:
            return ~self.censored
        return ~self.censored & (self.upper != self.upper)  # is NaN, for traced arrays too

    def replace(self, **changes: Any) -> "Claims":
        """A copy with some of the constructor's arguments changed.

        Args:
            **changes: New values by name, such as `truncated_below=1000`.
        """
        return Claims(**{**vars(self), **changes})

    def _reweighted(self, weights: np.ndarray) -> "Claims":
        return self.replace(weights=weights)

    def __getitem__(self, rows: Any) -> "Claims":
        """The claims picked by a mask, a slice or indices."""

        def pick(value: Any) -> Any:
            if isinstance(value, dict):
                return {name: pick(column) for name, column in value.items()}
            return None if value is None else np.atleast_1d(value[rows])

        return Claims(**pick(vars(self)))

    def _split(self, labels: ArrayLike) -> dict[Hashable, "Claims"]:
        """The claims of each label that has any weight, in sorted order."""
        if np.shape(labels) != (len(self),):
            raise InputError(f"Give one label for each of the {len(self):,} claims.")
        levels, codes = np.unique(np.asarray(labels), return_inverse=True)
        rows = np.split(np.argsort(codes, kind="stable"), np.bincount(codes).cumsum()[:-1])
        pairs = zip(levels.tolist(), rows, strict=True)
        return {level: self[members] for level, members in pairs if self.weights[members].any()}

    def __len__(self) -> int:
        return self.losses.size

    def __repr__(self) -> str:
        parts = [f"n={self.n:,}", f"from {self.losses.min():g} to {self.losses.max():g}"]
        if not self.exact.all():
            parts.append(f"{self.weights[~self.exact].sum():g} censored")
        if self.truncated_below is not None or self.truncated_above is not None:
            parts.append("truncated")
        if self.covariates:
            parts.append(f"covariates {list(self.covariates)}")
        return f"Claims({', '.join(parts)})"

    def _check_intervals(self) -> None:
        if self.upper is None:
            return
        refuse(
            self.upper <= self.losses,
            "upper",
            self.upper,
            "is not above its loss, so the interval (loss, upper] is empty. Use NaN for an exact "
            "claim.",
        )
        refuse(
            self.censored & np.isfinite(self.upper),
            "upper",
            self.upper,
            "belongs to a claim that is also marked as censored. Give one or the other.",
        )

    def _check_truncation(self) -> None:
        below, above = self.truncated_below, self.truncated_above
        if below is not None:
            refuse(
                ~np.isfinite(below) | (below < 0),
                "truncated_below",
                below,
                "is not a finite amount of 0 or more. Use 0 for a claim with no deductible.",
            )
            # An interval need only reach into the window.
            low = self.losses < below
            if self.upper is not None:
                low &= ~(self.upper > below)
            refuse(
                low,
                "losses",
                self.losses,
                f"is below its truncation point {below[low.argmax()]:g}, so it could not have "
                "been reported. If these are net payments, add the deductible back; otherwise "
                "lower the truncation point or remove those claims.",
            )
        if above is not None:
            refuse(
                np.isnan(above) | (above <= (0 if below is None else below)),
                "truncated_above",
                above,
                "leaves no room for a claim. It must exceed the lower truncation point; use inf "
                "for none.",
            )
            high = np.where(self.exact, self.losses > above, self.losses >= above)
            refuse(
                high,
                "losses",
                self.losses,
                f"is beyond its upper truncation point {above[high.argmax()]:g}, so it could not "
                "have been reported. A policy limit censors a claim: use `censored` for that.",
            )


ClaimsLike = Claims | Column


class Observations(abc.ABC):
    """The base of `JointClaims`, `ClaimCounts` and `ClaimTimes`: what a fit needs of any data."""

    weights: np.ndarray
    covariates = None

    @property
    def n(self) -> float:
        """The number of observations: the sum of the weights."""
        total = float(self.weights.sum())
        return int(total) if total.is_integer() else total

    @property
    @abc.abstractmethod
    def largest(self) -> float:
        """The largest recorded value."""

    @abc.abstractmethod
    def _reweighted(self, weights: np.ndarray) -> Self:
        """The same rows with other weights, as a bootstrap draws them."""

    @abc.abstractmethod
    def _fingerprint(self) -> str: ...

    def __len__(self) -> int:
        return self.weights.size


@dataclass(frozen=True, eq=False)
class _Labels:
    """The columns of text and dates, which JAX cannot trace. Equal ones share a program."""

    names: tuple[str, ...]  # of all the covariates, in order
    columns: dict[str | None, np.ndarray]  # the dates are under None

    def __hash__(self) -> int:
        return hash(self.names)

    def __eq__(self, other: object) -> bool:
        return (
            isinstance(other, _Labels)
            and (self.names, self.columns.keys()) == (other.names, other.columns.keys())
            and all(
                x is other.columns[k] or np.array_equal(x, other.columns[k])
                for k, x in self.columns.items()
            )
        )


_NUMERIC = "losses", "weights", "censored", "upper", "truncated_below", "truncated_above"


def _flattened(claims: Claims) -> tuple[list[object], _Labels]:
    covariates = claims.covariates or {}
    text: dict[str | None, np.ndarray] = {
        name: x
        for name, x in covariates.items()
        if isinstance(x, np.ndarray) and x.dtype.kind == "U"
    }
    numbers = {name: x for name, x in covariates.items() if name not in text}
    dates = {} if claims.dates is None else {None: claims.dates}
    leaves = [*(getattr(claims, name) for name in _NUMERIC), numbers]
    return leaves, _Labels(tuple(covariates), {**text, **dates})


def _unflattened(labels: _Labels, leaves: Iterable[Any]) -> Claims:
    claims, (*columns, numbers) = object.__new__(Claims), leaves
    covariates = {name: (numbers | labels.columns)[name] for name in labels.names}
    vars(claims).update(zip(_NUMERIC, columns, strict=True))
    vars(claims).update(covariates=covariates or None, dates=labels.columns.get(None))
    return claims


jax.tree_util.register_pytree_node(Claims, _flattened, _unflattened)


def as_claims(claims: ClaimsLike | Observations) -> Claims:
    """Claims as they are, or an array of exact losses as Claims."""
    if isinstance(claims, Observations):
        raise InputError(
            f"This takes one column of losses, not {type(claims).__name__}. Those go to phjax.fit, "
            "select or posterior, with no model or with a JointModel, CountModel or ArrivalModel."
        )
    if not isinstance(claims, Claims):
        return Claims(claims)
    if isinstance(claims.losses, jax.core.Tracer):
        raise InputError(
            "These claims are an argument of jit or vmap, where only log_likelihood takes them. "
            "Call compress or prepare outside, and pass in what it returns."
        )
    # Claims that have been through JAX hold its arrays, and have not been checked since.
    return claims if isinstance(claims.losses, np.ndarray) else claims.replace()


def one_row_each(claims: Claims) -> Claims:
    """The claims with a row of weight k as k rows."""
    if (claims.weights == 1).all():
        return claims
    if (claims.weights % 1).any() or claims.n > MAX_CLAIMS:
        raise InputError(
            f"This works claim by claim, so weights must be whole and sum to {MAX_CLAIMS:,} at "
            "most. Round them, or leave them out."
        )
    rows = np.repeat(np.arange(len(claims)), claims.weights.astype(int))
    return claims[rows].replace(weights=None)


def fingerprint(claims: Claims | Observations) -> str:
    """A SHA-256 digest of all that a fit depends on. Saved files hold it, so it must not change."""
    if isinstance(claims, Observations):
        return claims._fingerprint()
    columns = [(name, getattr(claims, name)) for name in _NUMERIC]
    return digest_of([*columns, *sorted((claims.covariates or {}).items())])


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
