"""What R itself asks of a layout, and what its jsonlite makes of one."""

import math

import jax
import numpy as np
import pytest

import phjax
from phjax import distributions as d
from phjax.io import from_actuar, from_matrixdist, from_r, to_r

T = np.array([[-3.0, 1, 1], [0.5, -2, 1], [0.25, 0.5, -4]])


def transform(alpha, S, R, s):
    """E[exp(−s·Y)], by Kulkarni's formula."""
    S = np.array(S)
    return alpha @ np.linalg.solve(np.diag(np.array(R) @ s) - S, -S.sum(1))


@pytest.mark.parametrize(
    "rewards",
    [
        [[2.0, 0, 0], [1, 3, 0], [0.1, 0.2, 0.4]],
        [[2.0, 0.3, 0], [0, 0, 0], [1e-3, 7, 11]],
        *np.random.default_rng(0).exponential(size=(8, 3, 3)),
    ],
)
def test_rewards_sum_to_one_and_make_the_same_law(rewards):
    alpha = np.array([0.6, 0.0, 0.4])
    layout = to_r(d.RewardPH(alpha, T, rewards))
    assert all(sum(row) == math.fsum(row) == 1 for row in layout["R"])
    for s in np.array([[1.0, 0, 0], [0.3, 2, 5]]):
        value = transform(np.array(layout["alpha"]), layout["S"], layout["R"], s)
        assert value == pytest.approx(transform(alpha, T, rewards, s), rel=1e-13)


def test_a_law_that_may_earn_nothing_is_refused():
    with pytest.raises(phjax.InputError, match="0 in every margin"):
        to_r(d.RewardPH([0.5, 0.5, 0], T, [[1.0, 0], [0, 0], [0, 1]]))


def assert_same(one, other):
    assert jax.tree.structure(one) == jax.tree.structure(other)
    for a, b in zip(jax.tree.leaves(one), jax.tree.leaves(other), strict=True):
        np.testing.assert_array_equal(a, b, strict=True)


PAIR = {"alpha": [1.0], "S11": [[-2.0]], "S12": [[2.0]], "S22": [[-3.0]]}
MARGINS = {"alpha": [1.0], "S": [[[-2.0]], [[-3.0]]]}
CLOCKS = {"gfun": ["pareto", "weibull"], "gfun_pars": [2.0, 1.5]}
BOXED_CLOCKS = {"gfun": [["pareto"], ["weibull"]], "gfun_pars": [[2.0], [1.5]]}


@pytest.mark.parametrize(
    ("kind", "plain", "written"),
    [
        ("dph", {"alpha": [1.0], "S": [[0.5]]}, {"alpha": 1, "S": 0.5}),
        ("mph", MARGINS, {"alpha": 1, "S": [-2, -3], "scale": [1]}),
        ("miph", MARGINS | CLOCKS, BOXED_CLOCKS),
        ("bivph", PAIR, {"alpha": 1, "S11": -2, "S12": [2], "S22": [-3]}),
        ("biviph", PAIR | CLOCKS, BOXED_CLOCKS),
        ("MPHstar", {"alpha": [1.0], "S": [[-2.0]], "R": [[0.5, 0.5]]}, {"alpha": 1, "S": [-2]}),
        ("map", {"D0": [[-2.0]], "D1": [[2.0]]}, {"D0": -2, "D1": [2]}),
    ],
)
def test_boxes_change_no_object(kind, plain, written):
    assert_same(from_r(plain | written | {"class": [kind]}), from_r(plain | {"class": kind}))


def test_boxes_change_no_law_of_one_loss():
    boxed = from_matrixdist(1, [-2], ["pareto"], [[3]], scale=[2], shift=[5])
    assert_same(boxed, d.Shifted(phjax.MatrixPareto([1.0], [[-2.0]], scale=6.0), 5.0))
    for plain in (from_matrixdist([1], [[-2]], {}, {}, shift=[0]), from_actuar(1, -2)):
        assert_same(plain, phjax.PhaseType([1.0], [[-2.0]]))


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"class": ["miph", "mph"]}, "class is"),
        ({"class": {"name": "miph"}}, "class is"),
        ({"S": -2}, "a matrix for each margin"),
        ({"gfun_pars": 2}, "an entry for each"),
        ({"gfun_pars": {}}, "an entry for each"),
        ({"gfun": [["pareto", "gev"], "weibull"]}, "is not known"),
    ],
)
def test_other_lists_are_refused(changes, message):
    with pytest.raises(phjax.InputError, match=message):
        from_r({"class": "miph"} | MARGINS | CLOCKS | changes)
