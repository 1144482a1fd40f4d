"""R's joint, discrete and arrival objects. The expected values are what R printed for them."""

import json

import numpy as np
import pytest

import phjax
from phjax import distributions as d
from phjax.io import from_r, to_r

ALPHA, A, B = [0.6, 0.4], [[-3, 1], [0.5, -2]], [[1, 0.75, 0.25], [0.2, 0.3, 1]]
C = [[-1, 0.25, 0.5], [2, -4, 1], [0, 0.5, -2]]
START = {"alpha": ALPHA, "S": [A, [[-1, 0.25], [2, -4]]]}
PAIR = {"alpha": ALPHA, "S11": A, "S12": B, "S22": C}
CLOCKS = {"gfun": ["pareto", "weibull"], "gfun_pars": [2, 1.5]}
CASES = {
    "dph": ({"alpha": ALPHA, "S": [[0.5, 0.2], [0.1, 0.3]]}, 10 - 1, 0.00290698134),
    "mph": (START, [0.5, 1], 0.231623761015537),
    "miph": (START | CLOCKS, [0.5, 1], 0.232642409057449),
    "bivph": (PAIR, [0.5, 1], 0.235239783097906),
    "biviph": (PAIR | CLOCKS, [0.5, 1], 0.235193451107931),
    "map": (
        {"D0": [[-3, 1], [0.5, -1]], "D1": [[1.5, 0.5], [0.1, 0.4]]},
        [0.5, 2, 0.1],
        np.exp(-2.63804323102052),
    ),
}


@pytest.mark.parametrize("kind", CASES)
@pytest.mark.slow
def test_a_layout_goes_both_ways_and_into_a_file(kind, tmp_path):
    layout, point, density = CASES[kind]
    law = from_r({"class": kind, **layout})
    phjax.save(law, tmp_path / "law")
    for same in (law, from_r(json.loads(json.dumps(to_r(law)))), phjax.load(tmp_path / "law")):
        assert np.exp(same.log_prob(point)) == pytest.approx(density, rel=1e-10)


def test_rewards_go_both_ways(tmp_path):
    layout = {
        "class": "MPHstar",
        "alpha": [0.5, 0.3, 0.2],
        "S": C,
        "R": [[1, 0], [0.25, 0.75], [0.5, 0.5]],
    }
    phjax.save(from_r(layout), tmp_path / "law")
    assert to_r(phjax.load(tmp_path / "law")) == layout


def test_seven_digits_will_do():
    thirds = [0.3333333, 0.6666668]
    assert from_r({"class": "dph", "alpha": thirds, "S": [thirds, [0, 0.5]]}).chain.exits[0] == 0
    quiet = {"class": "map", "D0": [[-1.333333, 1.3333334], [1, -3]], "D1": [[0, 0], [0, 2]]}
    assert from_r(quiet).rate() == pytest.approx(8 / 7, rel=1e-6)


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda: from_r({"class": "ph"}), "one of dph"),
        (lambda: from_r({"class": "miph", **START}), "lacks gfun, gfun_pars"),
        (lambda: from_r({"class": "mph", **START, "alpha": [0.5, 0.4]}), "less than 1"),
        (lambda: to_r(d.JointPH([d.ScaleMixture(ALPHA, A, shape=2)] * 2)), "no shared scale"),
        (lambda: to_r(d.MixedPoisson(2.0)), "no object"),
    ],
)
def test_what_has_no_layout_is_refused(call, words):
    with pytest.raises(phjax.InputError, match=words):
        call()
