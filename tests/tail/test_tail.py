import numpy as np
import pytest
from scipy import stats

import phjax
from phjax import tail

PARETO = stats.pareto(1.5).rvs(2000, random_state=0)


@pytest.mark.parametrize(
    ("u", "expected"), [(10, (109, 0.497, 6.975, -374.89)), (18, (47, 0.735, 7.350, -175.30))]
)
def test_danish_gpd(danish, u, expected):
    fit = tail.gpd(danish, u)
    np.testing.assert_allclose(
        [fit.exceedances, fit.shape, fit.scale, fit.log_likelihood], expected, atol=5e-3
    )


@pytest.mark.parametrize("shape", [-0.3, 0.0, 1.2])
def test_gpd_and_its_profile_against_scipy(shape):
    y = stats.genpareto(shape).rvs(200, random_state=1)
    fit = tail.gpd(y + 5, 5)
    assert fit.shape == pytest.approx(stats.genpareto.fit(y, floc=0)[0], abs=1e-3)
    for bound in fit.interval("shape"):
        value = stats.genpareto(*stats.genpareto.fit(y, fc=bound, floc=0, scale=2)).logpdf(y).sum()
        assert fit.log_likelihood - value == pytest.approx(1.9207, abs=0.01)


def test_hill_and_gpd_under_deductibles_and_limits():
    rng = np.random.default_rng(0)
    below = rng.choice([1.0, 4.0], 5000)
    y = below * stats.pareto(1.5).rvs(5000, random_state=rng)
    claims = phjax.Claims(y.clip(0, 30), censored=y > 30, truncated_below=below)
    path = tail.hill(claims)
    u, top = path.thresholds[path.at(4000)], np.argsort(-y)[:4000]
    expected = np.sum(y[top] <= 30) / np.log(y[top].clip(0, 30) / np.maximum(below[top], u)).sum()
    assert path.tail_index[path.at(4000)] == pytest.approx(expected)
    low, high = tail.gpd(claims, 2.0).interval("tail_index", 0.99)
    assert low < 1.5 < high


@pytest.mark.parametrize(
    ("currency", "published"),
    [("AUD", (2.80, 2.71, 2.85, 2.88)), ("JPY", (3.39, 3.72, 3.09, 3.54))],
)
def test_exchange_rates(column, currency, published):
    returns = np.abs(np.diff(np.log(column("exchange_rates.csv", currency))))
    paths = tail.rank_size(returns), tail.hill(returns)
    found = [
        path.tail_index[path.at(share * returns.size)] for path in paths for share in (0.1, 0.05)
    ]
    np.testing.assert_allclose(found, published, atol=0.06)


def test_power_laws(danish, shared):
    blackouts = tail.power_law(np.loadtxt(shared("data/blackouts.txt")), 100)
    assert (blackouts.xmin, blackouts.exceedances) == (230_000, 59)
    assert blackouts.exponent == pytest.approx(2.2726, abs=1e-4)
    assert blackouts.p_value > 0.1
    found = tail.power_law(danish, convention="sergidou")
    np.testing.assert_allclose(
        [found.xmin, found.exponent, found.ks, found.share],
        [1.37622, 2.40006, 0.014717, 0.718966],
        1e-5,
    )


def test_classical_estimators(danish):
    assert tail.pareto(danish).shape + 1 == pytest.approx(2.27073, abs=1e-5)
    assert tail.pareto(danish, "nonlinear").shape + 1 == pytest.approx(2.28267, abs=1e-3)
    lognormal, weibull = tail.lognormal(danish), tail.weibull(danish)
    np.testing.assert_allclose([lognormal.mu, lognormal.sigma**2], [0.78695, 0.51369], 5e-4)
    np.testing.assert_allclose([weibull.shape, weibull.scale], [0.95852, 3.29075], 1e-5)
    found = phjax.diagnostics.goodness_of_fit(lognormal, danish, resamples=0)
    assert (found.anderson_darling.statistic, found.cramer_von_mises.statistic) == pytest.approx(
        (87.193, 14.791), abs=2e-3
    )


def test_mean_excess():
    found = tail.mean_excess([1, 2, 2, 4, 9])
    np.testing.assert_allclose([found.thresholds, found.mean_excess], [[4, 2, 1], [5, 4.5, 3.25]])


def test_danish_eigenvalue_plot(danish):
    path = tail.eigenvalue_path(danish)
    np.testing.assert_allclose(
        1 / path.tail_index[np.isin(path.deleted, [2040, 2145])], [0.68, 0.53], atol=0.01
    )
    assert path.tail_index[-1] == pytest.approx(1.432, abs=1e-3)
    for i in (30, 400, 1500):
        u = np.sort(danish)[::-1][path.exceedances[i]]
        y = danish[danish > u] / u
        fit = phjax.fit(y, phjax.Model("logph", 2, fixed={"scale": 1.0}))
        assert path.log_likelihood[i] == pytest.approx(
            fit.log_likelihood + np.log(y).sum(), abs=5e-3
        )
        assert path.ks[i] == pytest.approx(
            stats.kstest(y, fit.distribution.cdf).statistic * y.size**0.5, abs=0.06
        )


def test_the_shift_finds_the_index_of_a_gpd_with_a_location():
    y = stats.genpareto(1.0, 5, 0.2).rvs(2000, random_state=0)
    assert tail.eigenvalue_path(y, shift=True).estimate == pytest.approx(1.0, abs=0.2)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: tail.gpd(PARETO, 1e6), "Lower the threshold"),
        (lambda: tail.hill([2.0, 2.0, 2.0]), "not all equal"),
        (lambda: tail.eigenvalue_path([1.0, 2.0]), "5 or more"),
        (lambda: tail.power_law(phjax.Claims(PARETO, censored=PARETO > 9)), "needs exact losses"),
    ],
)
def test_refusals(call, message):
    with pytest.raises(phjax.InputError, match=message):
        call()
