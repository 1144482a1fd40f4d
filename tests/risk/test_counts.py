"""Any law of counts, and any fit or posterior of one, as the frequency of a total."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax.scipy.stats import poisson
from scipy import stats

import phjax
from phjax import distributions as d
from phjax import risk

EXPONENTIAL, N = d.Weibull(1.0), np.arange(200)
LAYER = risk.Layer(aggregate_deductible=4, aggregate_limit=3)


class ZeroInflated(d.CountLaw):
    rate: jax.Array = phjax.parameter(unit=1)
    odds: jax.Array = phjax.parameter()

    def log_mass(self, n):
        return jnp.log(self.odds * (n == 0) + poisson.pmf(n, self.rate)) - jnp.log1p(self.odds)


def check_totals(frequency, masses, tolerance=1e-4):
    """Given their number, exponential claims have a gamma total."""
    n, p = N[1:], masses[1:]
    above = [p @ (n * stats.gamma(n + 1).sf(x) - x * stats.gamma(n).sf(x)) for x in (4, 7)]
    found = risk.price(EXPONENTIAL, frequency, LAYER).expected_loss
    assert found == pytest.approx(above[0] - above[1], rel=tolerance)
    total = risk.aggregate(EXPONENTIAL, frequency)
    assert total.sf(5.0) == pytest.approx(p @ stats.gamma(n).sf(5.0), rel=tolerance)
    assert total.mean() == pytest.approx(p @ n, rel=tolerance)


def inflated(rate, odds):
    return (odds * (N == 0) + stats.poisson(rate).pmf(N)) / (1 + odds)


def test_a_users_law_and_its_fit():
    check_totals(ZeroInflated(jnp.array(4.0), jnp.array(0.5)), inflated(4, 0.5))
    counts = phjax.ClaimCounts(np.repeat(N, np.round(600 * inflated(4, 0.5)).astype(int)))
    fit = phjax.fit(counts, phjax.CustomModel(ZeroInflated))
    check_totals(fit, inflated(float(fit.distribution.rate), float(fit.distribution.odds)))
    check_totals(phjax.posterior(counts, fit, "laplace"), inflated(4, 0.5), 0.02)


def test_a_regression_counts_its_reference_risk():
    x = np.arange(2000) % 2
    numbers = np.random.default_rng(0).poisson(3 * 2.0**x)
    counts = phjax.ClaimCounts(numbers, covariates={"kind": np.array(["a", "b"])[x]})
    fit = phjax.fit(counts, phjax.Regression(phjax.CountModel("poisson")))
    masses = stats.poisson(numbers[x == 0].mean()).pmf(N)
    check_totals(fit, masses, 1e-3)
    check_totals(phjax.posterior(counts, fit, "laplace"), masses, 0.02)


def test_a_subclass_with_other_masses_is_not_taken_for_its_parent():
    class Thinned(d.MixedPoisson):
        def log_mass(self, n):
            return poisson.logpmf(n, self.rate / 2)

    check_totals(Thinned(6.0), stats.poisson(3).pmf(N))


def test_a_price_has_a_gradient_in_a_mixed_poisson_law():
    def cost(rate, kind=d.MixedPoisson):
        return risk.price(EXPONENTIAL, kind(rate, 0.5), LAYER).expected_loss

    assert jax.grad(cost)(3.0) == pytest.approx((cost(3.01) - cost(2.99)) / 0.02, rel=1e-4)
    with pytest.raises(phjax.InputError, match="cannot be traced"):
        jax.grad(cost)(3.0, ZeroInflated)


def test_a_law_of_amounts_is_no_frequency():
    with pytest.raises(phjax.InputError, match="not a frequency"):
        risk.aggregate(EXPONENTIAL, EXPONENTIAL)
