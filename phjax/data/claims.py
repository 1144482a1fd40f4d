"""Claims: losses, with what is known of how each came to be recorded."""

import functools
import operator
from collections.abc import Hashable, Iterable, Iterator
from dataclasses import dataclass
from typing import Any, ClassVar

import jax
import numpy as np
from numpy.typing import ArrayLike

from phjax._errors import InputError
from phjax._notice import Notice
from phjax._text import amount_in_full, option, plural
from phjax.data.base import Data, DataLike, digest_of
from phjax.data.calendar import Calendar, in_window
from phjax.data.columns import (
    SINGLE_PRECISION,
    Column,
    Covariates,
    Dates,
    Fault,
    covariates_of,
    dates_of,
    flags_of,
    loss_faults,
    losses_of,
    optional_column,
    refuse_known,
    weight_faults,
    weights_of,
)
from phjax.data.empirical import drawn_limits
from phjax.data.indexing import positions_of, taken
from phjax.data.summary import Atoms, DataSummary, summary_of, traced_summary
from phjax.data.terms import Points, Rows, Terms, terms_by_kind, terms_of, traced_terms
from phjax.numerics.logspace import HUGE, TINY
from phjax.numerics.tracing import Leaf, is_traced, namespace

_PILE = 5  # times as many claims as the average amount has
_LEVELS = {"10% quantile": 0.1, "median": 0.5, "90% quantile": 0.9, "99% quantile": 0.99}


@dataclass(frozen=True, init=False, repr=False, eq=False)
class Claims(Data):
    """Ground-up losses with their weights, censoring, truncation and covariates.

    The attributes are read-only arrays with one entry a claim, or None where nothing was given;
    `weights` and `censored` are always there. It is an immutable pytree of its numeric columns, and
    those may be traced by `jit`, `vmap` or `grad`, for `log_likelihood` and `prepare`. A traced
    value cannot be refused, so one that is not allowed makes their results NaN, unless its row has
    a weight of 0.

    Args:
        losses: One amount for each claim, 0 or more, in any one unit. Results are in that unit.
        weights: How many claims each row stands for; by default 1. `n` is their sum.
        censored: True where the true loss is above the recorded one.
        upper: The true loss lies in (loss, upper]; NaN for an exact claim. A loss of 0 with an
            `upper` is left-censored, and bins are intervals with weights.
        truncated_below: Smaller losses could not have been seen. One value, or one a claim.
        truncated_above: Larger losses could not have been seen. One value, or one a claim.
        covariates: A mapping or data frame of columns, numeric or categorical.
        dates: When each claim occurred, for the claim frequency: dates, or periods such as 2019,
            "2019-03" or "2019Q1". They are read as a file's are, and a period as its first day.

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

    _variable: ClassVar[str] = "loss"
    _can_compress: ClassVar[bool] = True
    _sample_size: ClassVar[int] = 1536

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
        dates: Dates | None = None,
    ) -> None:
        amounts = losses_of(losses, may_trace=True)
        size = amounts.size
        column = functools.partial(optional_column, size=size, may_trace=True)
        below = column("truncated_below", truncated_below)
        if below is not None and namespace(amounts).asarray(losses).dtype == np.float32:
            is_rounded = (amounts < below) & (amounts >= below * (1 - SINGLE_PRECISION))
            raised = namespace(is_rounded).where(is_rounded, below, amounts)
            amounts = losses_of(raised, may_trace=True)
        flags, counts = flags_of(censored, weights_of(weights, size, may_trace=True))
        vars(self).update(
            losses=amounts,
            weights=counts,
            censored=flags,
            upper=column("upper", upper),
            truncated_below=below,
            truncated_above=column("truncated_above", truncated_above),
            covariates=covariates_of(covariates, size, may_trace=True),
            dates=dates_of(dates, size),
        )
        refuse_known(self._interval_faults())
        refuse_known(self._truncation_faults())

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

    def replace(self, **changes: object) -> "Claims":
        """A copy with some of the constructor's arguments changed.

        Args:
            **changes: New values by name, such as `truncated_below=1000`.
        """
        return Claims(**{**vars(self), **changes})

    def above(self, amount: float) -> "Claims":
        """The claims of at least some amount, truncated there. A higher truncation point stays.

        A claim that is censored below the amount is left out too, which does not bias a fit.

        Args:
            amount: The modelling threshold, in the claims' unit.
        """
        given = option("above", amount)
        if not 0 <= amount < np.inf:
            raise InputError(f"{given} must be finite, and 0 or more.")
        kept = self.losses >= amount
        if self.upper is not None and (~kept & (self.upper > amount) & (self.weights > 0)).any():
            raise InputError(f"{given} lies inside a claim's interval. Give the edge of one.")
        if not self.weights[kept].any():
            raise InputError(
                f"{given} leaves no claim: the largest is {amount_in_full(self.largest)}. Lower it."
            )
        claims = self[kept]
        below = 0.0 if claims.truncated_below is None else claims.truncated_below
        return claims.replace(truncated_below=np.maximum(below, amount))

    def in_years(self, from_year: int | None = None, to_year: int | None = None) -> "Claims":
        """The claims whose dates lie in some calendar years.

        Args:
            from_year: The first year that counts; by default the first that there is.
            to_year: The last year that counts; by default the last that there is.
        """
        if self.dates is None:
            raise InputError("These claims have no dates. Read them with dates=True, or --dates.")
        return self[in_window(Calendar().years_of(self.dates), from_year, to_year)]

    def __getitem__(self, rows: Any) -> "Claims":
        """The claims picked by a mask, a slice or indices.

        Indices may be traced, as a minibatch's are. Dates and covariates of text are then left out,
        and an index that is out of range gives a claim whose log-likelihood is NaN.
        """
        if is_traced(self, rows):
            positions = positions_of(rows, (len(self),), f"{len(self):,} claims").ravel()
            leaves, _ = _flattened(self)
            picked = jax.tree.map(lambda column: taken(column, positions), leaves)
            return _unflattened(_Labels(tuple(picked[-1]), {}), picked)

        def pick(value: Any) -> Any:
            if isinstance(value, dict):
                return {name: pick(column) for name, column in value.items()}
            return None if value is None else np.atleast_1d(value[rows])

        return Claims(**pick(vars(self)))

    def _capped(self, top: float | None) -> "Claims":
        """The claims if none costs more than `top`. One that is known to reach it is then exact."""
        if top is None:
            return self
        is_below = self.losses < top
        upper = None if self.upper is None else np.where(is_below, self.upper.clip(max=top), np.nan)
        below = None if self.truncated_below is None else self.truncated_below.clip(max=top)
        losses = self.losses.clip(max=top)
        return self.replace(
            losses=losses, censored=self.censored & is_below, upper=upper, truncated_below=below
        )

    def _split(self, labels: ArrayLike) -> dict[Hashable, "Claims"]:
        """The claims of each label that has any weight, in sorted order."""
        if np.shape(labels) != (len(self),):
            raise InputError(f"Give one label for each of the {len(self):,} claims.")
        levels, codes = np.unique(np.asarray(labels), return_inverse=True)
        rows = np.split(np.argsort(codes, kind="stable"), np.bincount(codes).cumsum()[:-1])
        pairs = zip(levels.tolist(), rows, strict=True)
        return {level: self[members] for level, members in pairs if self.weights[members].any()}

    def __repr__(self) -> str:
        if is_traced(self):
            return f"Claims({plural(len(self), 'row')}, traced)"
        parts = [f"n={self.n:,}", f"from {self.losses.min():g} to {self.losses.max():g}"]
        if not self.exact.all():
            parts.append(f"{self.weights[~self.exact].sum():g} censored")
        if self.truncated_below is not None or self.truncated_above is not None:
            parts.append("truncated")
        if self.covariates:
            parts.append(f"covariates {list(self.covariates)}")
        return f"Claims({', '.join(parts)})"

    @classmethod
    def _of(cls, given: DataLike, taker: str) -> "Claims":
        return as_claims(given)

    @property
    def _start(self) -> float:
        """The lowest truncation point."""
        return 0.0 if self.truncated_below is None else self._least(self.truncated_below)

    @property
    def _reach(self) -> Leaf:
        """Each loss, or the top of its interval."""
        if self.upper is None:
            return self.losses
        return namespace(self.losses, self.upper).fmax(self.losses, self.upper)

    def _least(self, column: Leaf) -> Leaf:
        """The least value among the rows that have weight: a float, wherever it can be known."""
        if is_traced(self.weights) and not is_traced(column) and np.ptp(column) == 0:
            return float(column[0])
        xp = namespace(column, self.weights)
        least = xp.min(column, where=self.weights > 0, initial=np.inf)
        return least if is_traced(least) else float(least)

    def _summary(self, atoms: Atoms, start: float) -> DataSummary:
        if is_traced(self, start):
            return traced_summary(self, start, atoms)
        return summary_of(self, terms_of(self, start or -np.inf), start, atoms)

    def _terms(self, summary: DataSummary | None = None, x: np.ndarray | None = None) -> Terms:
        if summary is None:
            return terms_of(self, merge=False)
        if is_traced(self, summary):
            return traced_terms(self, summary.start, summary.unit, x, summary.atoms.size > 0)
        return summary.standard_terms(terms_of(self, summary.start or -np.inf, x))

    def _row_terms(self, start: float = 0.0) -> Iterator[tuple[str, Rows, Points]]:
        return terms_by_kind(self, start or -np.inf, weighted=False)

    def _jacobian(self, terms: Terms, summary: DataSummary) -> float:
        if (exact := terms.get("exact")) is None:
            return 0.0 * summary.unit  # NaN, if the claims are not allowed
        on_atoms = sum(exact.weight @ (exact.y == x) for x in summary.atoms / summary.unit)
        jacobian = (on_atoms - exact.weight.sum()) * namespace(summary.unit).log(summary.unit)
        return jacobian if is_traced(jacobian) else float(jacobian)

    def _sample(self) -> "Claims":
        """Claims that are evenly spread in order of size."""
        claims = self[self.weights > 0]
        rows = np.linspace(0, len(claims) - 1, self._sample_size).astype(int)
        return claims[np.argsort(claims.losses, kind="stable")[rows]]

    def _tail_weighted(self, summary: DataSummary, weight: float) -> "Claims":
        """The claims, and `weight` more copies in which the lowest 90% count only as being low.

        Weights that merely grew with the loss would bias the fit. This is a censored likelihood, so
        it still finds the true law if the model holds it.
        """
        threshold = summary.top_tenth
        size = len(self)
        both = self[np.tile(np.arange(size), 2)]
        extra = np.arange(2 * size) >= size
        low = extra & both.exact & (both.losses < threshold)
        upper = np.full(2 * size, np.nan) if both.upper is None else both.upper
        return both.replace(
            losses=np.where(low, 0.0, both.losses),
            upper=np.where(low, np.nextafter(threshold, 0), upper),
            weights=both.weights * np.where(extra, weight, 1.0),
        )

    def _warnings(self) -> list[Notice]:
        """A pile of claims at the top makes the tail look as if it ended there."""
        piled = self.weights[self.exact & (self.losses == self.largest)].sum()
        if piled < _PILE * self.n / len(self):  # a quick test first
            return []
        if piled < _PILE * self.n / np.unique(self.losses[self.weights > 0]).size:
            return []
        text = (
            f"{plural(piled, 'claim')} equal the largest amount, {self.largest:,.10g}. If that is "
            "a policy limit, the tail is understated: give it with --limit, or as `censored`."
        )
        return [Notice("hidden-limit", text)]

    def _fingerprint(self) -> str:
        columns = [(name, getattr(self, name)) for name in _NUMERIC]
        return digest_of([*columns, *sorted((self.covariates or {}).items())])

    def _picked(self, rows: Rows, weights: np.ndarray) -> "Claims":
        return self[rows].replace(weights=weights)

    @property
    def _values(self) -> np.ndarray:
        return self.losses

    def _conditions(self) -> np.ndarray:
        """The (floor, ceiling] within which each claim is seen."""
        below = self.truncated_below
        above = self.truncated_above
        floor = -np.inf if below is None else np.where(below > 0, just_under(below), -np.inf)
        ceiling = np.inf if above is None else above
        return np.column_stack(np.broadcast_arrays(floor, ceiling, self.losses)[:2])

    def _recorded(self, values: np.ndarray, rng: np.random.Generator) -> "Claims":
        below = self.truncated_below
        above = self.truncated_above
        y = np.clip(values, 0 if below is None else below, HUGE if above is None else above)
        limits = drawn_limits(self, rng)
        censored = y > limits
        y = np.minimum(y, limits)
        upper = None
        if self.upper is not None:
            binned = ~np.isnan(self.upper)
            edges = np.unique([0.0, *self.losses[binned], *self.upper[binned], np.inf])
            binned &= ~censored
            cell = np.searchsorted(edges, y).clip(1)
            y = np.where(binned, edges[cell - 1], y)
            upper = np.where(binned, edges[cell], np.nan)
        return self.replace(losses=y, censored=censored, upper=upper)

    def _statistics(self) -> dict[str, float]:
        quantiles = np.quantile(self.losses, list(_LEVELS.values())).tolist()
        return dict(zip(_LEVELS, quantiles, strict=True)) | {"largest": self.largest}

    @property
    def _is_faulty(self) -> Leaf:
        """The rows that would have been refused, had they not been traced."""
        faults = (
            *loss_faults(self.losses),
            *weight_faults(self.weights),
            *self._interval_faults(),
            *self._truncation_faults(),
        )
        return functools.reduce(operator.or_, (fault.rows for fault in faults))

    def _interval_faults(self) -> Iterator[Fault]:
        if self.upper is None:
            return
        yield Fault(
            self.upper <= self.losses,
            "upper",
            self.upper,
            "is not above its loss, so the interval (loss, upper] is empty. Use NaN for an exact "
            "claim.",
        )
        yield Fault(
            self.censored & namespace(self.upper).isfinite(self.upper),
            "upper",
            self.upper,
            "belongs to a claim that is also marked as censored. Give one or the other.",
        )

    def _truncation_faults(self) -> Iterator[Fault]:
        below = self.truncated_below
        above = self.truncated_above
        if below is not None:
            yield Fault(
                ~namespace(below).isfinite(below) | (below < 0),
                "truncated_below",
                below,
                "is not a finite amount of 0 or more. Use 0 for a claim with no deductible.",
            )
            # An interval need only reach into the window.
            low = self.losses < below
            if self.upper is not None:
                low = low & ~(self.upper > below)
            yield Fault(
                low,
                "losses",
                self.losses,
                "is below its truncation point {:g}, so it could not have been reported. If these "
                "are net payments, add the deductible back; otherwise lower the truncation point "
                "or remove those claims.",
                below,
            )
        if above is not None:
            yield Fault(
                ~(above > (0 if below is None else below)),
                "truncated_above",
                above,
                "leaves no room for a claim. It must exceed the lower truncation point; use inf "
                "for none.",
            )
            yield Fault(
                (self.losses > above) | ~self.exact & (self.losses == above),
                "losses",
                self.losses,
                "is beyond its upper truncation point {:g}, so it could not have been reported. A "
                "policy limit censors a claim: use `censored` for that.",
                above,
            )


ClaimsLike = Claims | Column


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
    claims = object.__new__(Claims)
    *columns, numbers = leaves
    covariates = {name: (numbers | labels.columns)[name] for name in labels.names}
    vars(claims).update(zip(_NUMERIC, columns, strict=True))
    vars(claims).update(covariates=covariates or None, dates=labels.columns.get(None))
    return claims


jax.tree_util.register_pytree_node(Claims, _flattened, _unflattened)


def as_claims(claims: DataLike) -> Claims:
    """Claims as they are, or an array of exact losses as Claims. Traced ones are refused."""
    if not isinstance(claims, Data):
        claims = Claims(claims)
    if not isinstance(claims, Claims):
        raise InputError(
            f"This takes one column of losses, not {type(claims).__name__}. Those go to phjax.fit, "
            "select or posterior, with no model or with a JointModel, CountModel or ArrivalModel."
        )
    if is_traced(claims):
        raise InputError(
            "These claims are traced by jit, vmap or grad, and this needs their values. Call it "
            "outside. To fit inside, use phjax.prepare and phjax.fitters.search, which take traced "
            "claims, as log_likelihood does."
        )
    # Claims that have been through JAX hold its arrays, and have not been checked since.
    return claims if isinstance(claims.losses, np.ndarray) else claims.replace()


def as_data(given: DataLike) -> Data:
    """Data of any kind as they are, or an array of exact losses as Claims."""
    return given._of(given, "") if isinstance(given, Data) else as_claims(given)


def just_under(y: np.ndarray) -> np.ndarray:
    """Amounts so little below these that a window which begins there holds just them as well."""
    return np.where(y > 0, y * (1 - 1e-14), -TINY)
