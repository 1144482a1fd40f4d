import numpy as np
import pytest
from scipy import optimize, stats

import phjax

Y = stats.pareto(1.3).rvs(80, random_state=3)


def index(law):
    return law.tail_index()


@pytest.fixture(scope="module")
def fit():
    return phjax.fit(Y, phjax.Model("logph", 1, fixed={"scale": 1.0}))


def exact_profile(level):
    best, drop = 1 / np.log(Y).mean(), stats.chi2(1).ppf(level) / 2 / Y.size
    return [
        best * optimize.brentq(lambda r: r - 1 - np.log(r) - drop, *ends)
        for ends in ((0.1, 1), (1, 9))
    ]


def test_the_three_methods_for_a_pareto_law(fit):
    np.testing.assert_allclose(fit.interval(index, 0.9), exact_profile(0.9), 3e-4)
    best, reach = 1 / np.log(Y).mean(), 1.959964 / np.sqrt(80)
    np.testing.assert_allclose(
        fit.interval(index, method="delta"), best * np.exp([-reach, reach]), 1e-4
    )
    expected = stats.bootstrap([np.log(Y)], lambda z: 1 / z.mean(), method="percentile", rng=0)
    np.testing.assert_allclose(
        fit.interval(index, method="bootstrap"), expected.confidence_interval, 0.05
    )


def test_a_function_that_jax_cannot_trace(fit):
    np.testing.assert_allclose(
        fit.interval(lambda law: float(law.T[0, 0])), -np.flip(exact_profile(0.95)), 3e-4
    )


def test_the_mean_has_no_upper_bound_where_the_index_may_be_below_one(fit):
    low, high = exact_profile(0.999999)
    assert low < 1
    with pytest.warns(UserWarning, match="no upper bound"):
        found = fit.interval(lambda law: law.mean(), 0.999999)
    np.testing.assert_allclose(found, [high / (high - 1), np.inf], 1e-3)


def test_a_spare_phase_leaves_the_tail_index_open_below():
    spare = phjax.fit(Y, phjax.Model("logph", 2, fixed={"scale": 1.0}))
    with pytest.warns(UserWarning, match="no lower bound"):
        assert spare.interval(index)[0] == 0


def test_a_fit_at_its_exponential_limit_keeps_its_lower_bound():
    y = np.random.default_rng(2).pareto(1.5, 15)
    fit = phjax.fit(y, phjax.Model("pareto", 1))
    with pytest.warns(UserWarning, match="no upper bound"):
        lower, upper = fit.interval(index)
    assert upper == np.inf
    at_bound = stats.lomax(*stats.lomax.fit(y, fc=lower, floc=0)).logpdf(y).sum()
    assert fit.log_likelihood - at_bound == pytest.approx(1.9207, abs=0.01)


@pytest.mark.parametrize("method", ["profile", "delta", "bootstrap"])
@pytest.mark.filterwarnings("ignore::RuntimeWarning")
def test_a_function_that_is_nan_gets_no_interval(method):
    fit = phjax.fit(stats.lomax(0.6).rvs(200, random_state=0), phjax.Model("pareto", 1))
    with pytest.raises(phjax.InputError, match="NaN at the fitted law"):
        fit.interval(lambda law: law.tail_index() * np.nan, method=method, resamples=5)


def test_a_function_that_is_nan_in_some_resamples_gets_no_interval():
    fit = phjax.fit(stats.lomax(2.0).rvs(200, random_state=0), phjax.Model("pareto", 1))
    index = float(fit.distribution.tail_index())
    with pytest.raises(phjax.InputError, match="NaN at some of the bootstrap's laws"):
        fit.interval(
            lambda law: (law.tail_index() - index + 0.01) ** 0.5, 0.95, "bootstrap", resamples=20
        )
