import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from phjax import Claims
from phjax.data.empirical import burning_cost, quantile_interval


@given(st.integers(200, 3000), st.sampled_from([0.5, 0.9, 0.99, 0.995]))
def test_the_interval_of_plain_claims_lies_between_order_statistics(n, level):
    y = np.random.default_rng(n).pareto(1.5, n)
    exact = stats.quantile_test(y, p=level).confidence_interval(0.95)
    expected = exact.low, np.inf if np.isnan(exact.high) else exact.high
    assert quantile_interval(Claims(y), level) == expected


def test_weights_count_as_rows():
    y, weights = np.arange(1.0, 301), np.arange(300) % 3
    rows = Claims(np.repeat(y, weights))
    assert quantile_interval(Claims(y, weights), 0.9) == quantile_interval(rows, 0.9)


def test_the_interval_holds_under_deductibles_and_limits():
    held, law = [], stats.lomax(1.5)
    for seed in range(300):
        rng = np.random.default_rng(seed)
        y, low, high = law.rvs(2000, rng), rng.choice([0, 1.0], 2000), rng.choice([4, 1e9], 2000)
        claims = Claims(np.minimum(y, high), censored=y > high, truncated_below=np.minimum(low, y))
        lower, upper = quantile_interval(claims[y >= low], 0.98)
        held.append(lower <= law.ppf(0.98) <= upper)
    assert 0.93 < np.mean(held) < 0.995


def test_bins_have_no_interval():
    assert quantile_interval(Claims([0, 1, 2], [50, 30, 20], upper=[1, 2, 3]), 0.9) is None


@given(st.floats(0, 30), st.sampled_from([0.5, 10, np.inf]))
def test_burning_cost_is_the_mean_payment(attachment, limit):
    y = 1 + np.random.default_rng(0).pareto(1.5, 200)
    paid = np.clip(y - attachment, 0, limit).mean()
    assert burning_cost(Claims(y), attachment, limit) == pytest.approx(paid, abs=1e-12)


def test_a_limit_hides_the_burning_cost_above_it():
    claims = Claims([1, 2, 5, 5], censored=[0, 0, 1, 1])
    assert burning_cost(claims, 3, 2) == 1
    assert burning_cost(claims, 3, 3) is None
