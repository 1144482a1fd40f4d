"""Figures with no more digits than their intervals support."""

import math

from phjax._text import number

_STEPS = 3  # an estimate's last digit is at most a third of the way to the nearer end
_LEAST_STEPS = 20  # and at most a twentieth of itself, so rounding moves it by 2.5% or less
_LEAST_DIGITS = 2
_MOST_DIGITS = 6
_USUAL_DIGITS = 3  # of a modelled figure that has no interval
_PLAIN = 1e-4, 1e13  # outside this range a number has an exponent


def _magnitude(value: float) -> int:
    return math.floor(math.log10(abs(value)))


def _has_digits(value: float | None) -> bool:
    return value is not None and value != 0 and math.isfinite(value)


def _at(value: float, place: int) -> str:
    """The value, rounded to a multiple of 10 ** place."""
    value = round(value, -place) + 0.0  # the sum turns −0 into 0
    if value and not _PLAIN[0] <= abs(value) < _PLAIN[1]:
        return f"{value:.{_MOST_DIGITS}g}"
    return f"{value:,.{max(-place, 0)}f}"


def significant(value: float | None, digits: int = _USUAL_DIGITS) -> str:
    """A number with so many significant digits, or three if it begins with 1; and then zeros."""
    if value is None or not _has_digits(value):
        return number(value)
    return _at(value, min(_magnitude(value) - digits + 1, _magnitude(value / _LEAST_STEPS)))


def _last_place(estimate: float, lower: float | None, upper: float | None) -> int | None:
    """The power of ten of the last digit worth showing; None if the interval does not say."""
    arms = [abs(end - estimate) for end in (lower, upper) if end is not None]
    arms = [arm for arm in arms if _has_digits(arm)]
    if not arms:
        return None
    place = _magnitude(min(arms) / _STEPS)
    if lower is not None and lower >= 0 < estimate:
        place = min(place, _magnitude(estimate / _LEAST_STEPS))
    return max(place, _magnitude(estimate) - _MOST_DIGITS + 1) if estimate else place


def digits_of(estimate: float, lower: float | None, upper: float | None) -> int:
    """The significant digits that an interval supports, for figures made from its estimate."""
    place = _last_place(estimate, lower, upper) if _has_digits(estimate) else None
    return _USUAL_DIGITS if place is None else max(_magnitude(estimate) - place + 1, _LEAST_DIGITS)


def rounded(estimate: float | None, lower: float | None, upper: float | None) -> list[str]:
    """An estimate and the ends of its interval, to the digits that the interval supports.

    Example:
        >>> rounded(101_672, 80_758, 172_166)
        ['102,000', '81,000', '172,000']
    """
    place = None if estimate is None else _last_place(estimate, lower, upper)
    if estimate is None or place is None:
        is_exact = lower is None or lower == upper
        show = number if is_exact else significant
        return [show(value) for value in (estimate, lower, upper)]

    def shown(value: float | None) -> str:
        if value is None or not _has_digits(value):
            return number(value)
        own = place
        if value != estimate:  # an end that is far away is known less well
            own = max(place, _magnitude((value - estimate) / (10 * _STEPS)))
        if lower is not None and lower >= 0:
            if _magnitude(value) < place - 3:
                return "0"
            own = min(own, _magnitude(value) - _LEAST_DIGITS + 1)
        return _at(value, own)

    return [shown(value) for value in (estimate, lower, upper)]
