"""Axes in plain amounts, whose labels neither meet nor leave the picture."""

import itertools
import math

import pytest

from phjax.plots import canvas
from phjax.report import charts


def labels_of(ax):
    """The labels of the x-axis, once they are seen to stand clear of each other."""
    ax.figure.draw_without_rendering()
    low, high = ax.get_xlim()
    labels = [x for x in ax.get_xticklabels(which="both") if low <= x.get_position()[0] <= high]
    boxes = [label.get_window_extent() for label in labels if label.get_text()]
    assert len(boxes) >= 2
    assert not any(a.overlaps(b) for a, b in itertools.combinations(boxes, 2))
    whole, drawn = ax.figure.bbox_inches.padded(0.01), ax.figure.get_tightbbox()
    assert whole.count_contains(drawn.corners()) == 4
    return [label.get_text() for label in labels if label.get_text()]


@pytest.mark.parametrize(
    ("span", "label"),
    [
        ((1.2e6, 3e7), "20 million"),
        ((1.2e6, 1.9e6), "1.6 million"),
        ((1.1e6, 1.05e7), "3 million"),
        ((1.1e6, 5e7), "10 million"),
        ((2.7e7, 3.5e7), "30 million"),
        ((2.0, 2e4), "1,000"),
        ((1e-3, 1e12), "1"),
    ],
)
def test_a_log_axis_has_plain_amounts_and_the_unit(span, label):
    ax = canvas.axes(
        canvas.figure((4.8, 3.1)).subplots(), "loss", "chance", "xy", amounts="x", chances="y"
    )
    ax.set(xlim=span, ylim=(1e-4, 1))
    canvas.name_unit(ax, "$ of $_")
    assert label in labels_of(ax)
    assert (ax.get_xlabel(), ax.get_ylabel()) == (r"loss (\$ of \$_)", "chance")
    assert "1 in 1,000" in [x.get_text() for x in ax.get_yticklabels()]


def test_a_chart_of_rows_draws_each_figure_and_marks_an_endless_interval():
    rows = [
        charts.Row(
            "$^$ and a name that is far too long for an axis to hold",
            {"estimate": 3e5, "lower": 1e5, "upper": math.inf},
            None,
        ),
        charts.Row("b", {"estimate": 2e5, "lower": 1.5e5, "upper": 4e5}, 0.0),
    ]
    ax = canvas.figure((4.8, 2.2)).subplots()
    charts.draw_rows(rows, "loss", "model", "sample", ax)
    assert labels_of(ax)[0] == "0"
    first, arrow, second, estimates, samples = (list(line.get_xdata()) for line in ax.lines)
    end = ax.get_xlim()[1]
    assert (first, arrow, second) == ([1e5, end], [end], [1.5e5, 4e5])
    assert (estimates, samples[1]) == ([3e5, 2e5], 0)


@pytest.mark.parametrize(
    ("key", "title", "drawn"),
    [
        ("layers", "Expected loss of 5 xs 5", (1, 7)),
        ("return_periods", "one year in 200", (3, None)),
        ("increased_limits", "factor at 9,000", (3, None)),
    ],
)
def test_segments_are_charted_by_what_was_asked_for(key, title, drawn, monkeypatch):
    figures = {
        "layers": [{"name": "5 xs 5", "expected_loss": 1, "burning_cost": 7}],
        "return_periods": [{"years": 200, "aggregate": 3}, {"years": 10, "aggregate": 2}],
        "increased_limits": [{"limit": 100, "factor": 2}, {"limit": 9000, "factor": 3}],
    }
    groups = [{"group": "a", "error": "Few."}, {"group": "b", "layers": [], key: figures[key]}]
    seen = []
    monkeypatch.setattr(charts, "draw_rows", lambda rows, *_: seen.extend(rows))
    assert title in charts.segments_chart({"groups": groups, "unit": None}).caption
    assert seen == [("b", *drawn)]
