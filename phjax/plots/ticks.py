"""Ticks in plain numbers, and few enough that their labels never meet."""

import math
from collections.abc import Iterator, Sequence
from itertools import pairwise

from matplotlib.axis import Axis
from matplotlib.ticker import Formatter, Locator, LogLocator, MaxNLocator, NullFormatter

_NAMES = {1e12: "trillion", 1e9: "billion", 1e6: "million"}
_PLAIN = 1e-4, 1e15  # outside this range a number has an exponent
# In widths of the font: what matplotlib allows a label on each axis; a digit, a letter and a gap.
_ALLOWED = 3.0
_ALLOWED_UPRIGHT = 2.0
_DIGIT = 0.64
_LETTER = 0.45
_GAP = 0.8
_ENOUGH_TICKS = 3
_MOST_TICKS = 8


def plain(value: float) -> str:
    """A number as it is said: 0.05, 20,000 or 1.5 million."""
    if value and not _PLAIN[0] <= abs(value) < _PLAIN[1]:
        return f"{value:.6g}"
    for size, name in _NAMES.items():
        if abs(value) >= size:
            return f"{value / size:.8g} {name}"
    return f"{value:,.8g}"


class Plain(Formatter):
    """Labels in plain numbers."""

    def __call__(self, x: float, pos: int | None = None) -> str:
        return plain(x)


class Amounts(Plain):
    """Labels of amounts, which have a unit."""


class Chances(Formatter):
    """Labels such as "1 in 200"."""

    def __call__(self, x: float, pos: int | None = None) -> str:
        return f"1 in {plain(float(f'{1 / x:.3g}'))}" if 0 < x <= 1 else ""


class Roomy(Locator):
    """The finest round ticks whose labels fit side by side, on a log or a linear axis."""

    def nonsingular(self, v0: float, v1: float) -> tuple[float, float]:
        if not isinstance(self.axis, Axis) or self.axis.get_scale() != "log":
            return super().nonsingular(v0, v1)
        usual = LogLocator()
        usual.set_axis(self.axis)
        return usual.nonsingular(v0, v1)

    def __call__(self) -> Sequence[float]:
        axis = self.axis
        assert isinstance(axis, Axis)
        best: list[float] = []
        for candidates in _candidates(axis, *sorted(axis.get_view_interval())):
            spans = _spans(axis, candidates)
            is_clear = all(a[1] + _GAP <= b[0] for a, b in pairwise(spans.values()))
            if is_clear and len(best) < len(spans) <= _MOST_TICKS:
                best = list(spans)
            if len(best) >= _ENOUGH_TICKS:
                break
        return best


def _candidates(axis: Axis, low: float, high: float) -> Iterator[Sequence[float]]:
    """Sets of round ticks: the usual ones from fine to coarse, and then some less usual."""
    is_log = axis.get_scale() == "log"
    if not is_log or high < 10 * low:
        for steps in (1, 2, 5, 10), (1, 3, 4, 10):
            for count in range(_MOST_TICKS - 1, 0, -1):
                yield MaxNLocator(count, steps=steps).tick_values(low, high)
    if not is_log:
        return
    powers = range(math.floor(math.log10(low)), min(math.ceil(math.log10(high)), 307) + 1)
    is_inverted = isinstance(axis.get_major_formatter(), Chances)  # 1 / 0.3 is not round
    for multiples in [(1, 2, 5)] if is_inverted else [(1, 2, 5), (1, 3)]:
        yield [m * 10.0**k for k in powers for m in multiples]
    for stride in range(1, len(powers) + 1):
        yield [10.0**k for k in powers if k % stride == 0]
    for multiples in (1, 2), (1, 5), (2, 5):
        yield [m * 10.0**k for k in powers for m in multiples]


def _spans(axis: Axis, ticks: Sequence[float]) -> dict[float, tuple[float, float]]:
    """Where each label would lie, in widths of the font. Those past the axis's end are left out."""
    low, high = sorted(axis.get_view_interval())
    ticks = [tick for tick in ticks if low <= tick <= high]
    start, *places, end = axis.get_transform().transform([low, *ticks, high])
    is_across = axis is axis.axes.xaxis
    length = axis.get_tick_space() * (_ALLOWED if is_across else _ALLOWED_UPRIGHT)
    spans = {}
    for tick, place in zip(ticks, places, strict=True):
        middle = length * (place - start) / (end - start)
        label = axis.get_major_formatter()(tick)
        half = sum(_DIGIT if x.isdigit() else _LETTER for x in label) / 2 if is_across else _DIGIT
        if not is_across or middle + half <= length + _DIGIT / 2:
            spans[tick] = middle - half, middle + half
    return spans


def label_plainly(axis: Axis, formatter: Formatter) -> None:
    """Give an axis round ticks with these labels, and leave its minor ticks bare."""
    axis.set_major_formatter(formatter)
    axis.set_minor_formatter(NullFormatter())
    axis.set_major_locator(Roomy())
