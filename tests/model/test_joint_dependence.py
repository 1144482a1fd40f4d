"""The check of a joint law's dependence, on claims drawn with NumPy."""

import numpy as np
import pytest
from scipy import stats

import phjax
from phjax import distributions as d
from phjax.models.joint.dependence import dependence_notices, dependence_of

RATES = np.array([[1.0, 12.0], [12.0, 1.0]])  # by start, and then by margin
LAW = d.JointPH([phjax.PhaseType([0.5, 0.5], -np.diag(rates)) for rates in RATES.T])


def drawn(rng, n):
    return rng.exponential(1 / RATES[rng.integers(0, 2, n)]).T


def as_they_are(a, b, rng):
    return {"a": a, "b": b}


def limited(a, b, rng):
    limits = rng.choice([0.1, 0.5, 2.0], a.size)
    first = phjax.Claims(np.minimum(a, limits), censored=a > limits)
    return {"a": first, "b": phjax.Claims(np.minimum(b, 0.4), censored=b > 0.4)}


def truncated(a, b, rng):
    floors = rng.choice([0.0, 0.3], a.size)  # one for both, which makes them rise together
    seen = (a > floors) & (b > floors / 4)
    return {
        "a": phjax.Claims(a[seen], truncated_below=floors[seen]),
        "b": phjax.Claims(b[seen], truncated_below=floors[seen] / 4),
    }


def rounded_and_missing(a, b, rng):
    return {"a": np.ceil(20 * a) / 20, "b": np.where(rng.random(b.size) < 0.3, np.nan, b)}


@pytest.mark.parametrize("recorded", [as_they_are, limited, truncated, rounded_and_missing])
def test_the_right_law_passes_and_a_wrong_one_fails(recorded):
    rng = np.random.default_rng(0)

    def warns(n):
        return bool(dependence_notices(LAW, phjax.JointClaims(recorded(*drawn(rng, n), rng))))

    assert sum(map(warns, [60, 400] * 20)) <= 2  # it is a test at 1%
    assert not warns(20_000)
    a, b = drawn(rng, 1500)
    (notice,) = dependence_notices(LAW, phjax.JointClaims(recorded(a, rng.permutation(b), rng)))
    assert notice.code == "dependence-contradicted"


def test_the_sample_figure_is_kendalls_tau_of_the_classes():
    a, b = drawn(np.random.default_rng(1), 1100)
    test = dependence_of(LAW, phjax.JointClaims({"a": a, "b": b}), [0, 1])
    classes = [x.argsort().argsort() // 100 for x in (a, b)]
    assert test.observed == pytest.approx(stats.kendalltau(*classes).statistic)


def test_claims_with_no_order_are_not_tested():
    claims = phjax.JointClaims({"a": np.ones(50), "b": np.arange(1.0, 51)})
    assert dependence_of(LAW, claims, [0, 1]) is None


@pytest.mark.slow
def test_a_fit_that_is_too_weakly_dependent_says_so():
    normal = np.random.default_rng(0).multivariate_normal([0, 0], [[1, -0.66], [-0.66, 1]], 1000)
    a, b = stats.lomax(2).ppf(stats.norm.cdf(normal)).T
    fit = phjax.fit(phjax.JointClaims({"a": a, "b": b}), phjax.JointModel("pareto", 3))
    assert fit.distribution.kendall_tau() > stats.kendalltau(a, b).statistic + 0.08
    assert "dependence-contradicted" in [warning.code for warning in fit.warnings]
