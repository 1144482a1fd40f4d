"""Rounding, warnings that are said once, wide tables, and laws in words."""

import math
import re

import numpy as np
import pytest

from phjax import distributions as d
from phjax.present.cautions import said_once
from phjax.present.document import Document, Table
from phjax.present.rounding import rounded
from phjax.present.summary import lines_as_html
from phjax.present.text import as_text


@pytest.mark.parametrize(
    ("figure", "shown"),
    [
        ((101_672, 80_758, 172_166), "102,000 81,000 172,000"),
        ((1.4321, 1.334, 1.551), "1.43 1.33 1.55"),
        ((1.00612, 1.0021, 1.0149), "1.006 1.002 1.015"),
        ((187.2, 31.93, 957.9), "187 32 960"),
        ((5.123, 2.01, math.inf), "5.1 2.0 inf"),
        ((math.inf, 2.5451, math.inf), "inf 2.55 inf"),
        ((-0.0003, -0.2363, 0.2029), "0.00 -0.24 0.20"),
        ((0.06025, 8.6e-12, 33.16), "0.060 0 33"),
        ((2.179e-11, 1.1e-11, 5.26e-11), "2.2e-11 1.1e-11 5.3e-11"),
        ((0.0, 0.0, 1234.5), "0 0 1,200"),
        ((5e6, 5e6, 5e6), "5,000,000 5,000,000 5,000,000"),
        ((68_239.4, None, None), "68,239 - -"),
        ((math.nan, 1.0, 2.0), "nan 1.00 2.00"),
    ],
)
def test_a_figure_has_the_digits_that_its_interval_supports(figure, shown):
    assert " ".join(rounded(*figure)) == shown


def test_rounding_keeps_the_order_and_is_small_beside_the_interval():
    rng = np.random.default_rng(0)
    for estimate, *arms in 10 ** rng.uniform([-6, -4, -4], [12, 0.3, 0.3], (2000, 3)):
        figure = np.array([estimate, estimate / 10 ** arms[0], estimate * 10 ** arms[1]])
        shown = np.array([float(x.replace(",", "")) for x in rounded(*figure.tolist())])
        distances = abs(figure[1:] - estimate)
        assert shown[1] < shown[0] < shown[2]
        assert (abs(shown - figure) <= np.array([distances.min(), *distances]) / 6).all()
        np.testing.assert_allclose(shown, figure, 0.05)
        assert shown[0] == pytest.approx(estimate, rel=0.025)


def test_warnings_about_several_layers_are_said_once():
    ending = "lies above the largest loss, 40. That much of its price rests on the tail."
    names = ["50 xs 30", "150 xs 300", "9 xs 450"]
    warnings = [f"{a} of {b} {ending}" for a, b in zip(["Part", "All", "All"], names, strict=True)]
    others = ["For 50 xs 30 it is 7.", "For 9 xs 450 it is 8.", "Few. Look.", "Odd. Look."]
    assert said_once([*warnings, *others, others[-1]], names) == [
        "Part of 50 xs 30 lies above the largest loss, 40. All of each of 150 xs 300 and 9 xs 450 "
        "lies above the largest loss, 40. That much of each price rests on the tail.",
        *others,
    ]
    assert said_once(warnings[:1], names) == warnings[:1]


@pytest.mark.parametrize("columns", [5, 7, 20])
def test_a_wide_table_keeps_every_cell_beside_its_label(columns):
    rows = [[name, *(f"{name}{i:010}" for i in range(columns))] for name in "ab"]
    document = Document("")
    document.figures.append(Table(["", *["a rather long title"] * columns], rows))
    lines = as_text(document).splitlines()
    assert max(map(len, lines)) <= 100
    for name, *cells in rows:
        assert [x for line in lines if line[:2] == f"{name} " for x in line.split()[1:]] == cells


def test_a_notebook_gets_a_table_in_which_a_users_text_stays_text():
    page = lines_as_html(["<b>", Table(['"><i>'], [["<script>"]])])
    assert re.search("<td[^>]*>&lt;script&gt;</td>", page)
    assert not re.search("<script|<[bi]>", page)


def test_a_law_prints_in_words_and_its_repr_is_code():
    chain = d.LogPH([8.4e-27, 1.0], [[-2.0, 0.5], [0.0, -5.0]], scale=3.0)
    law = d.WithAtoms(chain, [3.0], [0.005])
    assert str(law).splitlines() == [
        "Exactly 3 with probability 0.5%",
        "Otherwise: LogPH law of 2 phases, with scale 3",
        "  phase 1: starting chance under 0.001%; moves at rate 2 to phase 2 (25%) "
        "or the exit (75%)",
        "  phase 2: starting chance 100%; moves at rate 5 to the exit",
    ]
    assert repr(law).startswith("WithAtoms(law=LogPH(alpha=[")
    assert "Exactly 3" in law._repr_html_()
    assert str(d.Splice(d.Weibull(2.0, 3.0), d.Lognormal(0.0, 1.0), 4.0, 0.9)).splitlines() == [
        "Splice of 2 laws",
        "  90%: Weibull, with shape 2 and scale 3, given a loss that is at most 4",
        "  10%: Lognormal, with mu 0 and sigma 1, given a loss that is above 4",
    ]
    batch = d.Weibull(np.array([1.0, 2.0]))
    assert str(batch) == repr(batch)
