"""Weighted amounts that stand for a density in integrals, as far out as float64 reaches.

Integrals are taken over a position x: log(y − lower), less log(1 − (y − lower) / width) if the
support has a finite width. A pole at an end and a power tail both fall off exponentially in x.
"""

import warnings
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from phjax._errors import InputError
from phjax.approximations.targets import LEVELS, Target
from phjax.numerics.panels import fitted_rule

_REACH = 600.0  # the largest position, and minus the smallest
_PANELS = 8 * np.sinh(np.arange(-90, 91) / 16)  # their edges: half a unit apart at the centre
_EVEN_SHARES = np.arange(1, 64) / 64  # of a finite support, at which there are more edges
_LEAST_MASS = 1e-280
_LEAST_DROP = 1e-60  # a mass from which the density cannot fall to 0 by underflow alone
_MASS_SOUGHT = 1e-6  # a finer scan is made if the mass is off by more than this share
# The mass in the last unit of position: as a share of all, above which it is warned of; and as a
# share of the most in any unit, above which it is refused.
_END_WARNED = 1e-6
_END_REFUSED = 0.05


class _Effort(NamedTuple):
    """How closely a density is searched for its mass."""

    step: float  # between the positions of a first survey
    pieces: tuple[int, int]  # of each panel, in a first scan and in a finer one
    tolerance: float  # a mass that is further than this from 1 is warned of


_BLIND = _Effort(1 / 64, (64, 2048), 1e-3)
_GUIDED = _Effort(1.0, (2, 256), 1e-5)  # where quantiles show the way


class Nodes(NamedTuple):
    """Rising amounts `y`, with masses that sum to 1.

    Attributes:
        log_density: That of the law with this total; at an atom, the log of its mass.
        has_tail: Whether the law goes on past the last amount.
    """

    y: np.ndarray
    mass: np.ndarray
    log_density: np.ndarray
    has_tail: bool


def nodes_of(target: Target) -> Nodes:
    """Nodes for the target. If they miss some of its mass, there is a warning."""
    effort = _GUIDED if target.landmarks.size else _BLIND
    survey, heights = _surveyed(target, effort.step)
    edges = _edges(target, survey, heights)
    x, mass = _scanned(target, edges, effort.pieces, 1 - target.atom_masses.sum())
    if not target.landmarks.size and mass.any():
        # A few nodes may integrate a narrow peak, but a sharp model would fit those few.
        marks = np.interp(LEVELS * mass.sum(), np.cumsum(mass) - mass / 2, x)
        x, mass = _scanned(target, np.union1d(edges, marks), (2, *effort.pieces), mass.sum())
    y = _amounts(target, x)
    total = mass.sum() + target.atom_masses.sum()
    integral = f"The density integrates to {total:.6g} on ({target.lower:g}, {target.upper:g})"
    if not 0 < mass.sum() < np.inf:
        raise InputError(f"{integral}. Give a support that closely holds its mass.")
    _check_ends(target, survey, heights, total)
    if abs(total - 1) > effort.tolerance:
        warnings.warn(
            f"{integral}, and was rescaled to 1. If it is meant to integrate to 1, the support "
            "cuts off some mass, or a peak is too narrow to find: give another support.",
            stacklevel=3,
        )
    held = mass / total > _LEAST_MASS
    has_tail = target.upper == np.inf and (held[-1] or mass[held][-1] / total < _LEAST_DROP)
    density = np.append(target.values(y[held]), target.atom_masses)
    y, mass = np.append(y[held], target.atoms), np.append(mass[held], target.atom_masses)
    order = np.argsort(y)
    return Nodes(y[order], mass[order] / total, np.log(density[order]) - np.log(total), has_tail)


def _scanned(
    target: Target, edges: np.ndarray, pieces: Sequence[int], sought: float
) -> tuple[np.ndarray, np.ndarray]:
    """Rising positions and their masses, from the first scan that finds the mass `sought`."""
    x, weights = fitted_rule(lambda x: _checked_heights(target, x), edges, pieces[0])
    mass = weights * _checked_heights(target, x)
    if len(pieces) == 1 or abs(mass.sum() - sought) <= _MASS_SOUGHT * sought:
        return x, mass
    return _scanned(target, edges, pieces[1:], sought)


def _amounts(target: Target, x: np.ndarray) -> np.ndarray:
    if target.upper == np.inf:
        return target.lower + np.exp(x)
    width = target.upper - target.lower
    odds = x - np.log(width)
    gap = width * np.exp(-np.logaddexp(0, np.abs(odds)))  # to the nearer end, which keeps digits
    return np.where(odds < 0, target.lower + gap, target.upper - gap)


def _positions(target: Target, y: np.ndarray) -> np.ndarray:
    return np.log(y - target.lower) - np.log(_share_above(target, y))


def _share_above(target: Target, y: np.ndarray) -> np.ndarray | float:
    return 1.0 if target.upper == np.inf else (target.upper - y) / (target.upper - target.lower)


def _heights(target: Target, x: np.ndarray) -> np.ndarray:
    """The density of the position."""
    y = _amounts(target, x)
    with np.errstate(all="ignore"):
        return target.values(y) * (y - target.lower) * _share_above(target, y)


def _checked_heights(target: Target, x: np.ndarray) -> np.ndarray:
    heights = _heights(target, x)
    if (is_bad := ~(np.isfinite(heights) & (heights >= 0))).any():
        raise _bad_value(target, float(x[is_bad][0]))
    return heights


def _bad_value(target: Target, x: float) -> InputError:
    y = _amounts(target, np.array([x]))
    return InputError(
        f"The density is {target.values(y)[0]:g} at {y[0]:g}. Give one whose values are finite, "
        "and 0 or more; or a `support` on which they are."
    )


def _surveyed(target: Target, step: float) -> tuple[np.ndarray, np.ndarray]:
    """Evenly spaced positions and their heights, from the peak to where the formula gives out."""
    x = np.arange(-_REACH, _REACH, step) + step / np.pi  # off the round numbers, where poles lie
    y = _amounts(target, x)
    x = x[(y > target.lower * (1 + 1e-15)) & (y < target.upper * (1 - 1e-15))]
    if x.size < 2:
        raise InputError("The support is too narrow for float64. Give a wider one.")
    heights = _heights(target, x)
    is_good = np.isfinite(heights) & (heights >= 0)
    peak = int(np.where(is_good, heights, -1.0).argmax())
    if target.landmarks.size:
        middle = _positions(target, target.landmarks)[target.landmarks.size // 2]
        peak = int(np.abs(x - middle).argmin())
    bad = np.flatnonzero(~is_good)
    first = bad[bad < peak].max(initial=-1) + 1
    last = bad[bad > peak].min(initial=x.size) - 1
    # A bad value is passed over only where the density has already died away.
    sizes = np.where(np.isfinite(heights), np.abs(heights), 0.0)
    nearby = np.maximum.reduce([sizes, np.append(sizes[1:], 0), np.append(0, sizes[:-1])])
    matters = nearby[bad] >= _END_WARNED * sizes[first : last + 1].max()
    if matters.any():
        raise _bad_value(target, float(x[bad[nearby[bad].argmax()]]))
    return x[first : last + 1], heights[first : last + 1]


def _edges(target: Target, survey: np.ndarray, heights: np.ndarray) -> np.ndarray:
    marks = _positions(target, target.landmarks)
    centre = survey[heights.argmax()] if heights.any() else 0.0
    centre = marks[marks.size // 2] if marks.size else centre
    if target.upper < np.inf and not marks.size:
        marks = _positions(target, target.lower + (target.upper - target.lower) * _EVEN_SHARES)
    edges = np.concatenate([centre + _PANELS, marks, survey[[0, -1]]])
    return np.unique(np.clip(edges, survey[0], survey[-1]))


def _check_ends(target: Target, survey: np.ndarray, heights: np.ndarray, total: float) -> None:
    """Refuse or warn of mass that lies nearer to an end of the support than float64 can tell."""
    for place, end in ((0, target.lower), (-1, target.upper)):
        where = f"nearer to {end:g} than float64 can tell"
        remedy = "Give a support that stops short of it."
        if end == np.inf:
            where = f"beyond {_amounts(target, survey[-1:])[0]:.0e}"
            remedy = "Give a finite support."
        if heights[place] > max(_END_REFUSED * heights.max(), _END_WARNED * total):
            raise InputError(
                f"The density has no finite integral, or much of its mass lies {where}. {remedy}"
            )
        if heights[place] > _END_WARNED * total:
            warnings.warn(
                f"Some of the density's mass lies {where}, and was left out. The law and its "
                f"divergence are those of the rest. {remedy}",
                stacklevel=4,
            )
