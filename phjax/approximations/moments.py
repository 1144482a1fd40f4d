"""Phase-type laws of the fewest phases that have two or three given moments.

The work is done at a mean of 1, on the cumulants: the variance and the third central moment.
"""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from numpy.polynomial import Polynomial

from phjax._errors import InputError
from phjax.distributions.core import checks
from phjax.distributions.matrix.constructors import MAX_PHASES, erlang, from_rates, hyperexponential
from phjax.distributions.matrix.families import PhaseType

_ROUNDING = 1e-10  # moments that differ by less than this share count as equal
_LAST_BITS = 1e-14
_SPARE_PHASES = 3  # three moments never need so many more phases than their lower bound


class _Stages(NamedTuple):
    """The sum of two Erlang times, of which one is always spent and the other with some chance."""

    sure_phases: int
    sure_scale: float
    optional_phases: int
    optional_scale: float
    chance: float

    def moments(self) -> np.ndarray:
        """E Y² and E Y³."""
        a1, a2, a3 = np.cumprod((self.sure_phases + np.arange(3)) * self.sure_scale)
        optional = (self.optional_phases + np.arange(3)) * self.optional_scale
        b1, b2, b3 = self.chance * np.cumprod(optional)
        return np.array([a2 + 2 * a1 * b1 + b2, a3 + 3 * a2 * b1 + 3 * a1 * b2 + b3])

    def law(self, mean: float) -> PhaseType:
        """The phases in a row, the optional ones first, in a unit in which the mean is `mean`."""
        lengths = self.optional_phases, self.sure_phases
        rates = 1 / (mean * np.repeat([self.optional_scale, self.sure_scale], lengths))
        alpha = np.zeros(rates.size)
        alpha[[0, self.optional_phases]] = self.chance, 1 - self.chance
        return from_rates(alpha, np.diag(rates[:-1], 1), np.append(0 * rates[1:], rates[-1]))


def from_moments(first: float, second: float, third: float | None = None) -> PhaseType:
    """A phase-type law with two or three given moments, and as few phases as can hold them.

    With two moments, no phase-type law of any structure has fewer phases. Let c² be the variance
    over the squared mean. Above 1, the law is a mixture of two exponential laws, each of which
    gives half of the mean. Otherwise it has ⌈1 / c²⌉ phases, which is Aldous and Shepp's bound, and
    mixes the Erlang laws of that order and of one less, at one rate.

    With three, no acyclic law has fewer phases: that is, none whose chain never returns to a phase.
    A chain with cycles is not considered. The law is Bobbio, Horváth and Telek's: an exponential
    time and an Erlang time in a row, of which the first may be skipped.

    The moments are matched to ten digits. Those of an exponential or Erlang law give that law.
    Moments that need more than 1,000 phases are refused.

    Args:
        first: The mean, E Y.
        second: The raw moment E Y², which is the variance plus the squared mean.
        third: The raw moment E Y³, if it is to be matched.

    Example:
        >>> from phjax.approximations import from_moments
        >>> from_moments(1.0, 1.3).alpha.size, from_moments(1.0, 1.3, 9.0).alpha.size
        (4, 5)
    """
    mean = _checked_moment("first", first)
    square = _checked_moment("second", second) / mean / mean
    if not 1 < square < math.inf:
        raise InputError(
            f"No phase-type law has these moments: second / first² is {square:.12g}, and must be "
            "finite and above 1. If `second` is a variance, add the squared mean to it."
        )
    variance = square - 1
    order = max(round(1 / variance), 1)
    is_erlang = math.isclose(square, 1 + 1 / order, rel_tol=_ROUNDING)
    order = order if is_erlang else math.ceil(1 / variance)
    _check_size(order, f"the variance is only {square - 1:.3g} of the squared mean")
    if third is None:
        return erlang(order, order / mean) if is_erlang else _of_variance(mean, variance, order)
    cube = _checked_moment("third", third) / mean / mean / mean
    if is_erlang and math.isclose(cube, square * (1 + 2 / order), rel_tol=_ROUNDING):
        return erlang(order, order / mean)
    if math.isclose(square, 1 + 1 / order, rel_tol=_LAST_BITS):
        variance = 1 / order  # or rounding alone would save a phase, with an absurdly slow one
    return _fewest_stages(variance, square, cube, order).law(mean)


def _checked_moment(name: str, value: float) -> float:
    moment = checks.positive(name, value)
    if moment.ndim or checks.is_traced(moment):
        raise InputError(
            f"{name} is an array or a traced value, but the moments decide the number of phases. "
            "Give one number for each moment, outside jit, vmap and grad."
        )
    return float(moment)


def _check_size(phases: int, cause: str) -> None:
    if phases > MAX_PHASES:
        raise InputError(
            f"These moments need at least {phases:,} phases, past the limit of {MAX_PHASES:,}: "
            f"{cause}. Raise that moment, or use a law that is not phase-type, such as Gamma."
        )


def _of_variance(mean: float, variance: float, order: int) -> PhaseType:
    """A law of this mean, whose variance at a mean of 1 is above 1 / order."""
    if variance > 1:
        rare = 1 / (variance + 1) / (1 + math.sqrt((variance - 1) / (variance + 1)))
        weights = np.array([1 - rare, rare])
        return hyperexponential(weights, 2 * weights / mean)
    skipped = (order * variance - math.sqrt(order * (1 - (order - 1) * variance))) / (1 + variance)
    scale = 1 / (order - skipped)
    return _Stages(order - 1, scale, 1, scale, 1 - skipped).law(mean)


def _fewest_stages(variance: float, square: float, cube: float, order: int) -> _Stages:
    """The stages of the fewest phases, `order` at least, with E Y² = square and E Y³ = cube."""
    biased_variance = cube / square / square - 1
    if not biased_variance > 0:
        raise InputError(
            "No phase-type law has these moments: third × first / second² is "
            f"{biased_variance + 1:.12g}, and must be above 1. Give the raw moment E Y³ as "
            "`third`, and not a central moment or a skewness."
        )
    # Weighting a law by its size adds one phase, and Aldous and Shepp's bound holds there too.
    least = max(order, math.floor(1 / biased_variance) - 1, 2)
    cause = "the third is barely above the least that any law with the first two can have"
    _check_size(least, cause)
    skew = cube - 3 * variance - 1
    with np.errstate(all="ignore"):
        for phases in range(least, least + _SPARE_PHASES + 1):
            _check_size(phases, cause if phases > order + 1 else "the variance is very small")
            errors = {
                stages: np.abs(stages.moments() / [1 + variance, cube] - 1).max()
                for sure in (phases - 1, 1)
                for stages in _candidates(variance, skew, sure, phases - sure)
            }
            if matches := [stages for stages, error in errors.items() if error < _ROUNDING]:
                return min(matches, key=errors.__getitem__)
    raise InputError(
        f"At a mean of 1 these moments are {square:g} and {cube:g}, too extreme to match in "
        "float64. Check them, or leave out the third."
    )


def _candidates(variance: float, skew: float, sure: int, optional: int) -> Iterator[_Stages]:
    """Stages of these lengths and of mean 1. If any has these cumulants, one of these has.

    Let u be the optional stage's share of the mean. Cumulants add, so taking away those of the sure
    stage leaves the optional one's moments as polynomials in u. They are those of an Erlang time
    that may be skipped where a quartic is 0.
    """
    u = Polynomial([0.0, 1.0])
    # The constants are kept together, so that they cancel exactly at an Erlang law's variance.
    variance_left = (variance - 1 / sure) + u * (2 - u) / sure
    skew_left = skew - 2 * (1 - u) ** 3 / sure**2
    square = variance_left + u**2
    cube = skew_left + 3 * u * variance_left + u**3
    is_erlang = (optional + 1) * u * cube - (optional + 2) * square**2
    if sure == 1:
        is_erlang = is_erlang.cutdeg(2)  # the higher powers cancel
    # Rounding may push a root on the edge of what these phases can hold to a chance above 1, or
    # off the real line. So the edge itself is tried, and so are real parts.
    never_skipped = optional * square - (optional + 1) * u**2
    for share in (*_roots(is_erlang), *_roots(never_skipped)):
        if 0 < share < 1 - _ROUNDING and square(share) > 0:
            chance = min((optional + 1) / optional * share * (share / square(share)), 1.0)
            yield _Stages(sure, (1 - share) / sure, optional, share / optional / chance, chance)


def _roots(polynomial: Polynomial) -> np.ndarray:
    """The real parts of the roots: as found, and after Newton's steps, which tiny roots need."""
    if not np.isfinite(polynomial.coef).all():
        return np.zeros(0)
    polished = rough = np.roots(polynomial.coef[::-1]).real
    slope = polynomial.deriv()
    for _ in range(3):
        polished = polished - polynomial(polished) / slope(polished)
    return np.append(rough, polished)
