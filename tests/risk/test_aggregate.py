import mpmath
import numpy as np
import pytest
from scipy import optimize, stats

import phjax
from phjax import distributions as d
from phjax import risk

EXPONENTIAL = d.Weibull(1.0)


def compound_gamma_sf(counts, x, shape=1):
    n = np.arange(max(counts.ppf(1e-14), 1), counts.isf(1e-14) + 1)
    return counts.pmf(n) @ stats.gamma(shape * n).sf(x)


@pytest.mark.parametrize(
    ("frequency", "counts"),
    [
        *((mean, stats.poisson(mean)) for mean in (0.1, 30, 100_000)),
        (risk.NegativeBinomial(20, 80), stats.nbinom(20 / 3, 0.25)),
        (risk.Binomial(10, 0.7), stats.binom(10, 0.7)),
    ],
)
def test_exponential_claims(frequency, counts):
    total = risk.aggregate(EXPONENTIAL, frequency)
    var = optimize.brentq(lambda x: compound_gamma_sf(counts, x) - 0.005, 0, 1e6)
    found = total.quantile(0.995, full_output=True)
    assert found.value == pytest.approx(var, rel=1e-4)
    assert found.lower - 1e-6 * var <= var <= found.upper + 1e-6 * var
    assert total.sf(var) == pytest.approx(0.005, rel=2e-3)
    assert total.cdf(0.0) == pytest.approx(counts.pmf(0), abs=1e-12)
    assert total.mean() == pytest.approx(counts.mean())
    assert total.variance() == pytest.approx(counts.mean() + counts.var())
    n = np.arange(max(counts.ppf(1e-14), 1), counts.isf(1e-14) + 1)
    tvar = (counts.pmf(n) * n) @ stats.gamma(n + 1).sf(var) / 0.005
    assert total.tail_value_at_risk(0.995) == pytest.approx(tvar, rel=2e-4)


def lomax_total_sf(index, mean, x):
    """By inverting the Laplace transform in high precision."""

    def transform(s):
        gap = s**index * mpmath.exp(s) * mpmath.gammainc(1 - index, s)
        return -mpmath.expm1(-mean * gap) / s

    with mpmath.workdps(30):
        return float(mpmath.invertlaplace(transform, x, method="dehoog"))


@pytest.mark.parametrize(
    ("index", "mean"), [(0.8, 0.1), (0.8, 100_000), (1.5, 2000), (1.2, 100_000)]
)
def test_heavy_tails_do_not_wrap_round(index, mean):
    total = risk.aggregate(d.Lomax(index), mean)
    var = float(total.quantile(0.995))
    assert (
        lomax_total_sf(index, mean, var * 1.001) < 0.005 < lomax_total_sf(index, mean, var * 0.999)
    )
    assert (total.mean() == np.inf) == (total.tail_value_at_risk(0.995) == np.inf) == (index < 1)


def test_a_layer_against_simulation():
    rng = np.random.default_rng(0)
    counts = rng.poisson(3, 400_000)
    paid = np.clip(stats.lomax(0.9).rvs(counts.sum(), random_state=rng) - 5, 0, 10)
    years = np.bincount(np.repeat(np.arange(counts.size), counts), paid, counts.size)
    total = risk.aggregate(d.Lomax(0.9), 3, attachment=5, limit=10)
    np.testing.assert_allclose(
        total.sf([0, 9.99, 10, 15]), [np.mean(years > x) for x in (0, 9.99, 10, 15)], atol=2e-3
    )
    np.testing.assert_allclose(
        total.quantile([0.5, 0.8, 0.99]), np.quantile(years, [0.5, 0.8, 0.99]), 0.01
    )


def test_approximations_say_when_they_are_out_of_range():
    law = d.Lomax(1.5)
    exact = risk.aggregate(law, 2).quantile(0.99999)
    for method in ("asymptotic", "discard"):
        found = risk.aggregate(law, 2, method=method).quantile(0.99999, full_output=True)
        assert found.value == pytest.approx(exact, rel=0.015)
        assert not found.reasons
        with pytest.warns(UserWarning, match="Out of range"):
            risk.aggregate(law, 2000, method=method).quantile(0.9)
    simulated = risk.aggregate(law, 2, method="simulation").quantile(0.99, full_output=True)
    assert simulated.lower < risk.aggregate(law, 2).quantile(0.99) < simulated.upper


class TwoDraws:
    """The least that counts as a posterior."""

    def map(self, function):
        import jax

        return jax.tree.map(
            lambda *x: np.array([x]), *(function(d.Weibull(1.0, s)) for s in (1.0, 2.0))
        )


def test_the_predictive_law_draws_parameters_once_a_year():
    total, counts = risk.aggregate(TwoDraws(), 50), stats.poisson(50)
    expected = np.array([compound_gamma_sf(counts, 80 / scale) for scale in (1, 2)])
    np.testing.assert_allclose(total.sf(80.0), [expected], 3e-3)
    assert total.predictive.sf(80.0) == pytest.approx(expected.mean(), rel=1e-3)
    assert total.predictive.variance() == pytest.approx(250 + 625)


def test_frequency_of_the_danish_claims(shared):
    claims = phjax.read_claims(shared("data/danish.csv"), dates=True)
    daily = risk.claim_frequency(claims, "day")
    assert daily.rate == pytest.approx(0.539323, abs=1e-6)
    counts = stats.poisson(2167 / 4018)
    expected = 4018 * np.append(counts.pmf(range(4)), counts.sf(3))
    test = stats.chisquare([2373, 1219, 343, 72, 11], expected, ddof=1)
    assert (daily.chi_square, daily.p_value) == pytest.approx(tuple(test))
    assert daily.chi_square == pytest.approx(4.19326, abs=0.002)  # as printed in the thesis
    days = np.repeat(range(6), [2373, 1219, 343, 72, 9, 2])
    assert daily.dispersion == pytest.approx(days.var(ddof=1) / days.mean())
    assert risk.claim_frequency(claims).rate == 197


def test_clustered_dates_are_not_poisson():
    days = np.repeat(np.random.default_rng(0).integers(3650, size=300), 5)
    found = risk.claim_frequency(np.datetime64("2010-01-01") + days, "month")
    assert found.dispersion == pytest.approx(5, rel=0.3)
    assert isinstance(found.law, risk.NegativeBinomial)


def test_the_total_of_erlang_claims_is_that_of_the_same_gamma_claims():
    """Far out it needs the kernel's slow path, from inside a call that tries the quick one."""
    laws = d.erlang(2, 50.0), d.Gamma(2.0, 1 / 50)
    erlang, gamma = (risk.aggregate(law, 0.5).quantile(0.99) for law in laws)
    assert erlang == pytest.approx(gamma, rel=1e-5)
