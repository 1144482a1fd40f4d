"""Data other than one column of losses: several amounts for each claim, counts, and times."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import NamedTuple, Self

import jax
import numpy as np

from phjax._errors import InputError
from phjax.data.claims import Claims, Observations, as_claims, digest_of, fingerprint
from phjax.data.columns import Column, column_of, numbers_of, refuse, weights_of

MAX_MARGINS = 6
MAX_COUNT = 2**31
_JUST_UNDER = 1 - 1e-14  # puts a loss that equals its deductible inside the open window


class Box(NamedTuple):
    """What is known of each margin, on a last axis: it equals `lower`, or lies in (lower, upper].

    `upper` is None if no margin has an upper bound. Of a missing margin, `lower` is −inf.
    """

    lower: np.ndarray | jax.Array
    upper: np.ndarray | jax.Array | None
    exact: np.ndarray | jax.Array


@dataclass(frozen=True, init=False, repr=False, eq=False)
class JointClaims(Observations):
    """Several amounts for each claim, such as a loss and its expenses.

    Args:
        margins: Two to six columns by name, or a data frame. Each is an array, in which NaN marks
            a missing amount, or `Claims` with censoring or truncation. Amounts may be 0. A claim is
            seen only if every margin passes its own truncation point.
        weights: How many claims each row stands for. By default, the margins' own weights.
        missing: For a margin that is given as `Claims`, by its name: true where the amount is not
            known. The recorded amount is then ignored.
    """

    margins: dict[str, Claims]
    missing: dict[str, np.ndarray]

    def __init__(
        self,
        margins: Mapping[str, Claims | Column],
        weights: Column | None = None,
        *,
        missing: Mapping[str, Column] | None = None,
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
        vars(self).update(margins=weighted, missing=gaps, weights=shared)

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

    def _reweighted(self, weights: np.ndarray) -> Self:
        return type(self)(self.margins, weights, missing=self.missing)

    def _fingerprint(self) -> str:
        texts = np.array([fingerprint(claims) for claims in self.margins.values()])
        return digest_of(
            [("margins", texts), ("missing", np.concatenate([*self.missing.values()]))]
        )

    def _windows(self) -> tuple[np.ndarray, np.ndarray]:
        """Each claim's truncation: the (floor, ceiling] of each margin within which it is seen."""
        floors, ceilings = np.full((2, len(self), len(self.margins)), [[[-np.inf]], [[np.inf]]])
        for j, claims in enumerate(self.margins.values()):
            if (below := claims.truncated_below) is not None:
                floors[:, j] = np.where(below > 0, below * _JUST_UNDER, -np.inf)
            if claims.truncated_above is not None:
                ceilings[:, j] = claims.truncated_above
        return floors, ceilings

    def _bounds(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The fields of each claim's `Box`, with an `upper` of inf where there is no bound."""
        (lower, upper), exact = self._windows(), np.zeros((len(self), len(self.margins)), bool)
        for j, (name, claims) in enumerate(self.margins.items()):
            known, y = ~self.missing[name], claims.losses
            exact[:, j] = known & claims.exact
            from_zero = (y == 0) & ~claims.exact & ~claims.censored
            lower[:, j] = np.where(known & ~from_zero, np.maximum(y, lower[:, j]), lower[:, j])
            if claims.upper is not None:
                upper[:, j] = np.fmin(upper[:, j], np.where(known, claims.upper, np.inf))
        return lower, np.where(exact, np.inf, upper), exact

    def _boxes(self, starts: np.ndarray | float = 0.0) -> tuple[np.ndarray, Box]:
        """Distinct boxes and their weights, for a law whose margins begin at `starts`.

        The window of a truncated claim is a box with a negative weight.
        """
        floors, ceilings = self._windows()
        cut = ((floors > starts) | np.isfinite(ceilings)).any(1)
        windows = np.hstack([floors, ceilings, np.zeros(floors.shape, bool)])  # none is exact
        rows = np.vstack([np.hstack(self._bounds()), windows[cut]])
        weights = np.append(self.weights, -self.weights[cut])
        rows, which = np.unique(
            np.column_stack([rows, weights > 0])[weights != 0], axis=0, return_inverse=True
        )
        lower, upper, exact = np.split(rows[:, :-1], 3, axis=1)
        box = Box(lower, upper if np.isfinite(upper).any() else None, exact > 0)
        return np.bincount(which.ravel(), weights[weights != 0]), box

    def __repr__(self) -> str:
        return f"JointClaims(n={self.n:,}, margins {self.names})"


def _margin(name: str, given: Claims | Column, missing: Column | None) -> tuple[Claims, np.ndarray]:
    try:
        if isinstance(given, Claims):
            claims, gaps = as_claims(given), np.zeros(len(given), bool)
        else:
            amounts = numbers_of("amounts", given)
            gaps = np.isnan(amounts)
            claims = Claims(np.where(gaps, 0.0, amounts))
        if missing is not None:
            gaps = gaps | (column_of("missing", missing, len(claims)) != 0)
    except InputError as error:
        raise InputError(f"In the margin {name!r}: {error}") from None
    if claims.covariates:
        raise InputError(f"The margin {name!r} has covariates, which joint models do not take.")
    if gaps.all():
        raise InputError(f"Every amount of the margin {name!r} is missing. Leave it out.")
    return claims, gaps


def _shared_weights(margins: list[Claims], weights: Column | None) -> np.ndarray:
    uneven = [claims.weights for claims in margins if (claims.weights != 1).any()]
    if weights is None and any(not np.array_equal(uneven[0], other) for other in uneven):
        raise InputError("The margins have different weights. Give one set, as `weights`.")
    return weights_of(uneven[0] if weights is None and uneven else weights, len(margins[0]))


@dataclass(frozen=True, init=False, repr=False, eq=False)
class ClaimCounts(Observations):
    """Numbers of claims: one for each policy, or for each period in order of time.

    Args:
        counts: Whole numbers of 0 or more.
        exposure: The size of each policy, or the length of each period, in any unit. The fitted
            rate is per that unit. By default 1.
        weights: How many policies each row stands for.
    """

    counts: np.ndarray
    exposure: np.ndarray

    def __init__(
        self, counts: Column, exposure: Column | None = None, weights: Column | None = None
    ) -> None:
        numbers = _flat("counts", counts)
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
        vars(self).update(counts=numbers, exposure=sizes, weights=weights_of(weights, numbers.size))

    @property
    def largest(self) -> float:
        return float(self.counts.max(where=self.weights > 0, initial=0.0))

    def _reweighted(self, weights: np.ndarray) -> Self:
        return type(self)(self.counts, self.exposure, weights)

    def _fingerprint(self) -> str:
        return digest_of(list(vars(self).items()))

    def __repr__(self) -> str:
        return f"ClaimCounts(n={self.n:,}, from {self.counts.min():g} to {self.largest:g})"


@dataclass(frozen=True, init=False, repr=False, eq=False)
class ClaimTimes(Observations):
    """The times at which claims arrived, no two at once.

    Args:
        times: Numbers in any unit, such as days. From gaps, give their cumulative sum.
        start: When observation began, in the same unit.
        end: When it ended; by default, with the last claim.
    """

    times: np.ndarray
    start: float
    end: float

    def __init__(self, times: Column, start: float = 0.0, end: float | None = None) -> None:
        moments = np.sort(_flat("times", times))
        first, last = float(start), float(moments[-1] if end is None else end)
        if not (-np.inf < first <= moments[0] and moments[-1] <= last < np.inf):
            raise InputError(
                f"The times run from {moments[0]:g} to {moments[-1]:g}, which is not within "
                f"start = {first:g} and end = {last:g}. Widen those."
            )
        if (tied := np.diff(moments, prepend=first) == 0).any():
            raise InputError(
                f"The time {moments[tied.argmax()]:g} is that of two claims, or of the start. "
                "Times that are rounded, as dates are, must be fitted as ClaimCounts in periods."
            )
        vars(self).update(times=moments, start=first, end=last, weights=np.ones(moments.size))

    @property
    def largest(self) -> float:
        return float(self.times[-1])

    def _reweighted(self, weights: np.ndarray) -> Self:
        raise InputError("Times in a series cannot be resampled. Use method='profile'.")

    def _fingerprint(self) -> str:
        return digest_of([("times", np.append(self.times, [self.start, self.end]))])

    def __repr__(self) -> str:
        return f"ClaimTimes(n={self.n:,}, from {self.start:g} to {self.end:g})"


def _flat(name: str, values: Column) -> np.ndarray:
    numbers = numbers_of(name, values)
    if numbers.ndim != 1 or not numbers.size:
        raise InputError(f"{name} has shape {numbers.shape}. Give one flat column of numbers.")
    refuse(~np.isfinite(numbers), name, numbers, "is missing or infinite. Fill it in or remove it.")
    return numbers
