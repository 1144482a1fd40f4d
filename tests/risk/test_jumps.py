"""Totals with mass at an amount, and of very many claims."""

import functools

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import optimize, special, stats

from phjax import distributions as d
from phjax import risk
from phjax.risk.totals.sampling import Quantiles
from phjax.risk.totals.severity import Severity

COUNTS = {  # with Panjer's a and b, and P(N = 0)
    "poisson": (risk.Poisson(2.5), 0, 2.5, np.exp(-2.5)),
    "binomial": (risk.Binomial(4, 0.2), -0.25, 1.25, 0.8**4),
    "negative binomial": (risk.NegativeBinomial(3, 6), 0.5, 1.0, 0.5**3),
}


def panjer(claim, a, b, nothing, size):
    total = np.append(nothing, np.zeros(size))
    for k in range(1, size + 1):
        j = np.arange(1, min(k, claim.size - 1) + 1)
        total[k] = (a + b * j / k) * claim[j] @ total[k - j]
    return 1 - total.cumsum()


def holds(found, truth):
    return np.all((found.lower - 1e-14 <= truth) & (truth <= found.upper + 1e-14))


@given(
    st.sampled_from(list(COUNTS)),
    st.lists(st.integers(1, 12), min_size=3, max_size=3, unique=True),
    st.sampled_from([0.1, 1.0, 1204.5, 1e6]),
    st.integers(3, 13),
)
def test_a_lattice_total_is_panjers(name, places, unit, limit):
    counts, *recursion = COUNTS[name]
    masses, k = np.array([0.5, 0.25, 0.25]), np.arange(1, 16)
    law = d.WithAtoms(d.Weibull(1.0), unit * np.array(places, float), masses)
    year = risk.aggregate(law, counts, limit=limit * unit)
    tail = panjer(np.bincount(np.minimum(places, limit), masses), *recursion, 400)
    for shift, truth in ((0, tail[k]), (1e-9, tail[k]), (-1e-9, tail[k - 1])):
        found = year.sf(unit * (k + shift), full_output=True)
        np.testing.assert_allclose(found.value, truth, 0, 1e-10)
        assert holds(found, truth)
    assert year.quantile(0.97) == pytest.approx(unit * np.argmax(tail <= 0.03), rel=1e-12)


@pytest.mark.parametrize("x", [5e5, 999_900.0, 1e6 - 1e-3, 1e6, 1e6 + 100, 2e6 - 1, 2e6])
def test_a_layer_at_and_beside_its_limit(x):
    """Two risks with exponential claims of mean 2, under a limit of 1, in millions."""
    u = x / 1e6
    one, two = np.exp(-u / 2) * np.array([1, 1 + u / 2] if u < 1 else [0, (u < 2) * (2 - u / 2)])
    year = risk.aggregate(d.Weibull(1.0, 2e6), risk.Binomial(2, 0.5), limit=1e6)
    found = year.sf(x, full_output=True)
    assert found.value == pytest.approx(one / 2 + two / 4, rel=2e-4, abs=1e-7)
    assert holds(found, one / 2 + two / 4)


def test_amounts_on_no_common_grid_get_bounds_that_hold():
    amounts, n = np.array([1.0, np.pi]), np.arange(40)
    year = risk.aggregate(d.WithAtoms(d.Weibull(1.0), amounts, [0.5, 0.5]), 4.0)
    sums, masses = np.add.outer(n, n * np.pi), np.outer(*[stats.poisson(2).pmf(n)] * 2)
    assert year.sf(7.5) == pytest.approx(masses[sums > 7.5].sum(), abs=1e-9)
    on_a_jump = year.sf(1 + np.pi, full_output=True)
    assert holds(on_a_jump, masses[sums > 1 + np.pi].sum())
    assert "error is large" in on_a_jump.reasons[0]


@pytest.mark.parametrize("rate", [2e4, 5e6])
@pytest.mark.slow
def test_a_total_of_very_many_claims(rate):
    n = np.arange(int(rate - 10 * rate**0.5), rate + 10 * rate**0.5)
    weights, year = stats.poisson(rate).pmf(n), risk.aggregate(d.Weibull(1.0), rate)

    def sf(x, more=0):
        return (weights * n**more) @ special.gammaincc(n + more, x) / weights.sum()

    var = optimize.brentq(lambda x: sf(x) - 0.005, rate, n[-1])
    for figure, truth, tolerance in (
        (functools.partial(year.quantile, 0.995), var, 1e-4),
        (functools.partial(year.tail_value_at_risk, 0.995), sf(var, 1) / 0.005, 1e-4),
        (functools.partial(year.sf, var), 0.005, 1e-3),
        (functools.partial(year.sf, rate / 2), 1, 1e-9),
    ):
        found = figure(full_output=True)
        assert found.value == pytest.approx(truth, rel=tolerance)
        assert holds(found, truth)


def test_very_many_claims_that_are_never_none():
    n, counts = np.arange(18_000, 22_000), risk.ZeroModified(risk.Poisson(2e4), 0.0)
    truth = stats.poisson(2e4).pmf(n) @ special.gammaincc(n, 20_400)
    assert risk.aggregate(d.Weibull(1.0), counts).sf(20_400) == pytest.approx(truth, rel=1e-3)


def test_simulated_years_keep_their_atoms():
    """Both the aggregate that draws every claim, and a price's gross year."""
    counts, *recursion = COUNTS["poisson"]
    law, k = d.WithAtoms(d.Weibull(1.0), [1.0, 3.0, 7.0], [0.6, 0.398, 0.002]), np.arange(12)
    tail = panjer(np.bincount([1, 3, 7], [0.6, 0.398, 0.002]), *recursion, 11)
    year = risk.aggregate(law, counts, method="simulation", samples=400_000)
    np.testing.assert_allclose(year.sf(k), tail, 0, 3e-3)
    np.testing.assert_array_equal(year.sf(k), year.sf(k + 0.999))
    gross = risk.price(law, counts, risk.Layer(limit=2)).gross
    np.testing.assert_allclose(gross.sf(k + 1e-6), tail, 0, 4e-3)
    np.testing.assert_allclose(gross.sf(k + 1e-6), gross.sf(k + 0.999), 0, 1e-12)


@pytest.mark.parametrize("limit", [8.0, np.inf])
def test_drawn_payments_have_the_laws_quantiles(limit):
    payment = Severity(d.Lomax(0.9), risk.Layer(limit=limit, attachment=2), None)
    levels = np.append(np.linspace(1e-3, 1, 5000), np.geomspace(1e-12, 1e-3, 100))
    expected = np.clip(stats.lomax(0.9).isf(levels) - 2, 0, limit)
    found = Quantiles(payment.whole)(levels)
    np.testing.assert_allclose(found, expected, 1e-3, 5e-4)
    np.testing.assert_array_equal(found == 0, expected == 0)
    np.testing.assert_allclose(found[expected == limit], limit, 1e-10)


def test_a_limit_of_nothing_pays_nothing():
    for method in ("exact", "simulation"):
        year = risk.aggregate(d.Lomax(1.5), 3, limit=0, method=method, samples=100)
        assert year.sf(0.0, full_output=True).value == year.quantile(0.9) == year.mean() == 0
