"""What a fit settles about the claims before it starts: their unit, start and atoms."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING

import jax
import jax.numpy as jnp
import numpy as np
from numpy.typing import ArrayLike

from phjax._errors import InputError
from phjax._text import amount_in_full, number
from phjax.data.terms import Points, Terms
from phjax.numerics.tracing import Leaf, is_traced, namespace

if TYPE_CHECKING:
    from phjax.data.claims import Claims

HEAVY_SHARE = 0.05
_SIZEABLE = 200  # claims; in fewer, a few equal amounts reach that share by chance
Atoms = Sequence[float] | np.ndarray | float | str | bool | None  # amounts, "auto" or none
_SKETCH = 2000
_LEAST_SHARE = 1e-12  # of an atom whose claims have all been given no weight
_OFF_CENTRE = 0.4937  # not a half, so that no rank of the sketch falls just between two claims


@jax.tree_util.register_dataclass
@dataclass(frozen=True, eq=False)
class DataSummary:
    """Fitters work in multiples of `unit`, so that a change of currency changes nothing.

    Attributes:
        start: Where the support begins. The law is conditioned on reaching it.
        atoms, shares: The amounts with a mass of their own, and the share of claims at each.
        heavy: Amounts that very many claims share, whether or not they are atoms.
        sketch: Evenly spread quantiles of the other claims, in multiples of the unit.
        margins, names: For joint claims, the summary and the name of each margin.
    """

    n: float
    unit: float
    start: float
    atoms: np.ndarray
    shares: np.ndarray
    heavy: np.ndarray
    sketch: np.ndarray
    margins: tuple[DataSummary, ...] = ()
    names: tuple[str, ...] = field(default=(), metadata={"static": True})

    @property
    def top_tenth(self) -> float:
        """The amount at which the largest tenth of the claims begins."""
        return self.unit * self.sketch[-_SKETCH // 10]

    def standard(self, y: ArrayLike) -> np.ndarray:
        """Amounts in multiples of the unit."""
        return np.asarray(y, float) / self.unit

    def standard_terms(self, terms: Terms) -> Terms:
        """Terms in multiples of the unit. One just under an atom stays under it."""

        def convert(kind: str, points: Points) -> Points:
            y = self.standard(points.y)
            for atom in self.atoms if kind != "exact" else ():
                y[(points.y < atom) & (y >= atom / self.unit)] = np.nextafter(atom / self.unit, 0)
            upper = None if points.upper is None else self.standard(points.upper)
            return points._replace(y=y, upper=upper)

        return {kind: convert(kind, points) for kind, points in terms.items()}


def plain_summary(n: float, unit: float, values: np.ndarray, atoms: Atoms) -> DataSummary:
    """The summary of data that are not one column of amounts. The `values` are its sketch."""
    none = np.zeros(0)
    if not (isinstance(atoms, str | bool | None) or np.size(atoms) == 0):
        raise InputError(
            "A joint, count or arrival model takes no atoms or tail_weight. Leave them out."
        )
    return DataSummary(float(n), unit, 0.0, none, none, none, values)


def positive_start(claims: Claims, start: float, family: str) -> float:
    """The start of a law that needs one above 0: with none given, the smallest loss."""
    if is_traced(start):
        return namespace(start).where(start > 0, start, np.nan)
    if not start and is_traced(claims):
        raise InputError(
            f"{family} would begin at the smallest loss, with an atom there, which traced claims "
            "cannot have. Give a truncation point below all the losses."
        )
    start = start or claims._least(claims.losses)
    if start == 0:
        raise InputError(
            f"{family} starts at a positive scale, but the smallest loss is 0. Use "
            "Model('pareto'), "
            "or give a truncation point."
        )
    return start


def summary_of(claims: Claims, terms: Terms, start: float, atoms: Atoms = None) -> DataSummary:
    """The summary of claims with these terms. `atoms` is a list of amounts, "auto" or None."""
    exact = terms.get("exact", Points(np.zeros(0), np.zeros(0)))
    n = float(claims.n)
    heavy = exact.y[exact.weight > HEAVY_SHARE * n] if n >= _SIZEABLE else np.zeros(0)
    points = np.union1d(_asked_atoms(atoms, heavy, exact.y), exact.y[:1][exact.y[:1] == start])
    on_atom = np.isin(exact.y, points)

    rest = claims[~claims.exact & (claims.weights > 0)] if _has_bounds(claims) else None
    y, weight = (exact.y[~on_atom], exact.weight[~on_atom]) if points.size else exact[1::-1]
    informative = y.size
    if rest is not None:
        middle, is_bounded = _middles(rest, start)
        informative += np.unique(middle[is_bounded]).size
        y = np.append(y, middle[middle > start])
        weight = np.append(weight, rest.weights[middle > start])
        order = np.argsort(y)
        y = y[order]
        weight = weight[order]
    _refuse_degenerate(claims, informative, y, points)
    sketch = _sketch(y, weight, y[-1])
    unit = float(sketch[_SKETCH // 2])
    return DataSummary(n, unit, start, points, exact.weight[on_atom] / n, heavy, sketch / unit)


def traced_summary(claims: Claims, start: Leaf, atoms: Atoms) -> DataSummary:
    """As `summary_of`, for traced claims. Their one possible atom is at the start.

    Its unit is NaN where those claims would have been refused, or cannot get an atom they need.
    """
    if not (atoms is None or atoms is False or (not is_traced(atoms) and np.size(atoms) == 0)):
        raise InputError(
            "Traced claims cannot have atoms, since the claims decide which there are. Leave "
            "`atoms` out, or call prepare outside jit, vmap and grad."
        )
    middle, is_bounded = _middles(claims, start)
    is_claim = claims.weights != 0
    counts = is_claim & (middle > start)
    y = jnp.where(counts, middle, np.inf)
    order = jnp.argsort(y)
    largest = jnp.max(y, where=counts, initial=0.0)
    sketch = _sketch(y[order], jnp.where(counts, claims.weights, 0.0)[order], largest)
    at_start = claims.exact & (claims.losses == start)
    # In a traced unit, rounding could move the end of an interval across the atom.
    has_intervals = claims.upper is not None or claims.truncated_above is not None
    has_atom = not (is_traced(at_start) or has_intervals) and bool(at_start.any())
    is_too_low = (claims._reach < start) | at_start & (not has_atom)
    is_refused = is_claim & (claims._is_faulty | is_too_low)
    is_informative = counts & (claims.exact | is_bounded)
    can_fit = ~is_refused.any() & is_informative.any() & (sketch[0] < largest)
    unit = sketch[_SKETCH // 2] * jnp.where(can_fit, 1.0, np.nan)
    none = np.zeros(0)
    n = claims.weights.sum()
    points = np.array([start]) if has_atom else none
    shares = (at_start @ claims.weights / n).clip(_LEAST_SHARE)[None] if has_atom else none
    return DataSummary(
        n if is_traced(n) else float(n), unit, start, points, shares, none, sketch / unit
    )


def _middles(claims: Claims, start: Leaf) -> tuple[Leaf, Leaf]:
    """Where each claim counts for starting values, and whether it is a finite interval.

    An interval counts at its middle, and a censored claim at its bound.
    """
    xp = namespace(claims.losses, claims.upper, start)
    upper = np.full(len(claims), np.nan) if claims.upper is None else claims.upper
    lower = xp.maximum(claims.losses, start)
    is_bounded = xp.isfinite(upper)
    return xp.where(is_bounded, (lower + upper) / 2, lower), is_bounded


def _sketch(y: Leaf, weight: Leaf, largest: Leaf) -> Leaf:
    """Evenly spread quantiles of sorted amounts, from the smallest to the `largest`."""
    xp = namespace(y)
    ranks = xp.cumsum(weight)
    levels = ranks[-1] * (np.arange(1, _SKETCH - 1) + _OFF_CENTRE) / _SKETCH
    return xp.hstack([y[0], y[xp.searchsorted(ranks, levels)], largest])


def _has_bounds(claims: Claims) -> bool:
    return bool((~claims.exact & (claims.weights > 0)).any())


def _asked_atoms(atoms: Atoms, heavy: np.ndarray, seen: np.ndarray) -> np.ndarray:
    if atoms is None or atoms is False:
        return np.zeros(0)
    if atoms is True or (isinstance(atoms, str) and atoms == "auto"):
        return heavy
    try:
        asked = np.asarray(atoms, float).ravel()
    except (TypeError, ValueError):
        raise InputError(f"atoms = {atoms!r} is not known. Give amounts, or 'auto'.") from None
    if (missing := np.setdiff1d(asked, seen)).size:
        raise InputError(f"No claim equals the atom {missing[0]:g}. Give amounts that occur.")
    return asked


def _refuse_degenerate(claims: Claims, informative: int, y: np.ndarray, atoms: np.ndarray) -> None:
    seen = claims.losses[claims.weights > 0]
    if informative == 0 and not atoms.size:
        raise InputError(
            "Every claim is censored, so the likelihood has no maximum. Add claims whose loss is "
            "known, or check the limit and the `censored` flags."
        )
    if seen.min() == seen.max() and (y.size == 0 or y[0] == y[-1]):
        what = "There is only one loss," if seen.size == 1 else f"All {seen.size:,} losses equal"
        raise InputError(
            f"{what} {amount_in_full(seen[0])}, so there is no spread to fit. Check that this is "
            "the column of losses, and give claims of several sizes."
        )
    if informative == 0 or y[0] == y[-1]:
        raise InputError(
            f"Apart from the atoms at {', '.join(map(number, atoms))}, the losses take fewer than "
            "two values, so there is no spread to fit. Give claims of more sizes."
        )
