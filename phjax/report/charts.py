"""Plots as a report's pictures, and the charts that are drawn from a record alone."""

import math
import textwrap
from collections.abc import Callable, Mapping, Sequence
from operator import itemgetter
from typing import NamedTuple

import numpy as np
from matplotlib.axes import Axes

from phjax._errors import InputError
from phjax._text import money, percent
from phjax.plots import canvas, return_periods
from phjax.present.document import Block, Picture, Text
from phjax.present.fit import highest
from phjax.present.wording import Record, of_portfolio
from phjax.risk.results import Estimate
from phjax.risk.totals.return_periods import ReturnPeriods
from phjax.runtime.threads import progress

Plot = Callable[..., object]  # it draws on its `ax`
_WIDTH, _HEIGHT = 4.8, 3.1  # inches, at which the type can still be read on a phone
_ROW, _LINE = 0.14, 0.14  # inches: between two rows, and for each line of a row's name
_LOSSES = "loss in a year", "expected loss", "burning cost"  # an axis, and what lies on it
_MOST_ROWS = 20
_NAME = 20  # characters on each of a name's two lines
_REACH = 6  # an interval is drawn up to so many times the largest figure


def picture(title: str, plot: Plot, unit: str | None, height: float = _HEIGHT) -> Picture:
    """What a plot draws, with the unit on its axes of amounts."""
    progress(f"Drawing: {title}")
    figure = canvas.figure((_WIDTH, height), dpi=170)
    plot(ax=(ax := figure.subplots()))
    canvas.name_unit(ax, unit)
    return Picture(title, canvas.image(figure))


def pictures(plots_by_title: Mapping[str, Plot], unit: str | None) -> list[Block]:
    """A picture of each plot. One that these claims do not allow says why instead."""
    drawn: list[Block] = []
    excuses: list[Block] = []
    for title, plot in plots_by_title.items():
        try:
            drawn.append(picture(title, plot, unit))
        except InputError as error:
            excuses.append(Text(f"{title} is left out. {error}", "note"))
    return drawn + excuses


class Row(NamedTuple):
    """A line of a chart.

    Attributes:
        name: Of the layer or the group.
        figure: The modelled figure, with its interval.
        sample: The claims' own figure, if they have one.
    """

    name: str
    figure: Record
    sample: float | None


def layers_chart(record: Record) -> Picture | None:
    """Each layer's expected loss, beside its burning cost."""
    rows = [Row(x["name"], x["expected_loss"], x["burning_cost"]) for x in record["layers"]]
    title = "Expected loss of each layer, and its burning cost"
    return _chart(title, rows, _LOSSES, record["unit"])


def periods_chart(record: Record) -> Picture:
    """The return periods of a price."""
    rows = record["return_periods"]

    def figures(key: str) -> Estimate:
        parts = ("estimate", "lower", "upper")
        value, lower, upper = (np.array([row[key][part] for row in rows]) for part in parts)
        return Estimate(value, lower, upper)

    periods = ReturnPeriods(
        np.array([row["years"] for row in rows]), figures("occurrence"), figures("aggregate")
    )
    return picture("Return periods", lambda ax: return_periods(periods, ax=ax), record["unit"])


def groups_chart(records: Mapping[str, Record], unit: str | None) -> Picture | None:
    """Each group's VaR at the highest level, beside its sample's."""
    tops = {name: highest(of_portfolio(x)) for name, x in records.items() if "error" not in x}
    rows = [Row(name, top["var"], top["sample_var"]) for name, top in tops.items()]
    var = f"VaR {percent(next(iter(tops.values()))['level'])}"
    return _chart(f"{var} of each group", rows, (var, "estimate", "sample"), unit)


def segments_chart(record: Record) -> Picture | None:
    """Each segment's first layer; or else its longest return period, or its highest limit."""
    priced = {x["group"]: x for x in record["groups"] if "error" not in x}
    first = next(iter(priced.values()))
    if first["layers"]:
        layers = {name: x["layers"][0] for name, x in priced.items()}
        rows = [Row(name, x["expected_loss"], x["burning_cost"]) for name, x in layers.items()]
        title = f"Expected loss of {first['layers'][0]['name']}, and its burning cost"
        return _chart(title, rows, _LOSSES, record["unit"])
    if "return_periods" in first:
        tops = {k: max(x["return_periods"], key=itemgetter("years")) for k, x in priced.items()}
        rows = [Row(name, x["aggregate"], x.get("sample_aggregate")) for name, x in tops.items()]
        title = f"The total of one year in {money(next(iter(tops.values()))['years'])}"
        return _chart(title, rows, ("year's total", "median", "sample"), record["unit"])
    tops = {k: max(x["increased_limits"], key=itemgetter("limit")) for k, x in priced.items()}
    rows = [Row(name, x["factor"], None) for name, x in tops.items()]
    title = f"Increased-limit factor at {money(next(iter(tops.values()))['limit'])}"
    return _chart(title, rows, ("factor", "median", ""), None, start=1.0)


def _chart(
    title: str,
    rows: Sequence[Row],
    labels: tuple[str, str, str],
    unit: str | None,
    start: float = 0.0,
) -> Picture | None:
    if len(rows) > _MOST_ROWS:
        return None
    lines = max(len(_label(row).splitlines()) for row in rows)
    height = 1.3 + (_ROW + _LINE * lines) * len(rows)
    return picture(title, lambda ax: draw_rows(rows, *labels, ax, start), unit, height)


def _label(row: Row) -> str:
    return canvas.escaped(textwrap.fill(row.name.replace(" xs ", " xs\xa0"), _NAME, max_lines=2))


def draw_rows(
    rows: Sequence[Row], axis: str, modelled: str, observed: str, ax: Axes, start: float = 0.0
) -> None:
    """A line for each row, from `start`. An interval that runs off the axis ends in an arrow."""

    def finite(values: Sequence[float | None]) -> list[float]:
        return [x if x is not None and math.isfinite(x) else math.nan for x in values]

    def largest(values: Sequence[float]) -> float:
        return max((x for x in values if x > 0), default=0.0)

    canvas.axes(ax, axis, "", amounts="x")
    places = range(len(rows))
    estimates = finite([row.figure["estimate"] for row in rows])
    samples = finite([row.sample for row in rows])
    top = largest([*estimates, *samples])
    uppers = finite([row.figure["upper"] for row in rows])
    end = 1.05 * max(top, min(largest(uppers), _REACH * top)) or 1.0
    ranges = [(i, x.figure["lower"], x.figure["upper"]) for i, x in enumerate(rows)]
    label = "95% interval"
    for i, lower, upper in (x for x in ranges if x[1] is not None and x[1] < end):
        style = {"color": canvas.MODEL, "alpha": 0.3, "lw": 7, "solid_capstyle": "butt"}
        ax.plot([lower, min(upper, end)], [i, i], label=label, **style)
        label = None
        if upper > end:
            ax.plot(end, i, ">", color=canvas.MODEL, clip_on=False)
    ax.plot(estimates, places, "o", color=canvas.MODEL, label=modelled, clip_on=False)
    style = {"color": canvas.ACCENT, "ms": 15, "mew": 2.5, "clip_on": False, "zorder": 3}
    ax.plot(samples, places, "|", label=None if np.isnan(samples).all() else observed, **style)
    ax.set_yticks(places, list(map(_label, rows)), fontsize=9)
    ax.tick_params("y", pad=6)  # room for a dot on the axis
    ax.set(xlim=(start, end), ylim=(len(rows) - 0.5, -0.5))
    ax.figure.legend(loc="outside upper center", ncols=3, frameon=False, fontsize=9)
