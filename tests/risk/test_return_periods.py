"""Return periods, a year's TVaR and a maximum loss, against closed forms and simulation."""

import jax
import numpy as np
import pytest
from scipy import integrate, optimize, stats

import phjax
from phjax import distributions as d
from phjax import risk
from phjax.risk import Layer

YEARS = np.array([2.0, 10.0, 200.0])
PARETO = d.Pareto(1.5, 10.0)
EXPONENTIAL = d.Weibull(1.0, 10.0)


class Draws:
    """Pareto laws above 10, as a posterior's draws."""

    indices = np.array([0.8, 1.5, 2.0, 2.5, 4.0])

    def map(self, function):
        return jax.tree.map(lambda x: x[None], _stacked(function, self.indices))


def _stacked(function, indices):
    return jax.jit(jax.vmap(lambda index: function(d.Pareto(index, 10.0))))(indices)


def exponential_total_sf(x, rate):
    """A Poisson sum of exponential claims of mean 10 is a mixture of gamma laws."""
    n = np.arange(1, 40 + 3 * rate)
    return stats.poisson(rate).pmf(n) @ stats.gamma(n, scale=10.0).sf(x)


def exponential_total_quantile(chance, rate):
    return optimize.brentq(lambda x: exponential_total_sf(x, rate) - chance, 0, 1e5)


def worst_mean(amounts, level):
    return np.sort(amounts)[round(level * amounts.size) :].mean()


@pytest.mark.parametrize(
    ("counts", "passing"),
    [
        (3.0, -np.log(1 - 1 / YEARS) / 3),
        (risk.NegativeBinomial(3.0, 6.0), (1 - 1 / YEARS) ** (-1 / 3) - 1),
        (risk.Binomial(4, 0.5), 2 * (1 - (1 - 1 / YEARS) ** (1 / 4))),
    ],
)
def test_the_largest_claim(counts, passing):
    periods = risk.return_periods(PARETO, counts, YEARS)
    np.testing.assert_allclose(periods.occurrence.value, 10 * passing ** (-1 / 1.5), 1e-5)
    assert (periods.aggregate.value > periods.occurrence.value).all()
    assert periods.aggregate.lower is periods.occurrence.lower is None


def test_the_total_and_years_with_no_claim():
    periods = risk.return_periods(EXPONENTIAL, 0.5, YEARS)
    totals = [0.0, *(exponential_total_quantile(1 / years, 0.5) for years in YEARS[1:])]
    np.testing.assert_allclose(periods.aggregate.value, totals, 2e-4)
    largest = (10 * np.log(0.5 / -np.log(1 - 1 / YEARS))).clip(0)
    np.testing.assert_allclose(periods.occurrence.value, largest, 2e-4)
    assert repr(periods).splitlines()[1].split() == ["2", "years", "0", "0"]
    assert ">2 years</td>" in periods._repr_html_()


def test_draws_give_the_median_and_the_range():
    periods = risk.return_periods(Draws(), 3.0, [200])
    each = 10 * (3 / -np.log(0.995)) ** (1 / Draws.indices)
    found = periods.occurrence
    np.testing.assert_allclose([found.lower, found.value, found.upper], each[[[4], [2], [0]]], 1e-4)
    assert (periods.aggregate.draws > found.draws).all()


@pytest.mark.parametrize("years", [1, 0.005, np.inf, [10, np.nan]])
def test_a_period_must_be_over_a_year(years):
    with pytest.raises(phjax.InputError, match="years above 1"):
        risk.return_periods(PARETO, 3.0, years)


@pytest.mark.parametrize("rate", [0.5, 400])
def test_the_gross_tvar(rate):
    var = exponential_total_quantile(0.005, rate)
    excess = integrate.quad(exponential_total_sf, var, 2 * var + 400, (rate,))[0]
    found = risk.price(EXPONENTIAL, rate, Layer(limit=5)).gross_tail_value_at_risk(0.995)
    assert found.value == pytest.approx(var + excess / 0.005, rel=1e-3)


@pytest.mark.parametrize(
    "layer",
    [
        Layer(limit=20, attachment=10, aggregate_deductible=5, reinstatements=[1.0]),
        Layer(attachment=15, aggregate_deductible=10),
        Layer(aggregate_deductible=60),
    ],
)
def test_the_net_tvar(layer):
    rng = np.random.default_rng(0)
    years = np.arange(400_000).repeat(rng.poisson(4, 400_000))
    losses = rng.exponential(10, years.size)
    put_in = np.bincount(years, np.clip(losses - layer.attachment, 0, layer.limit))
    net = np.bincount(years, losses) - np.clip(put_in - layer.aggregate_deductible, 0, layer.cover)
    found = risk.price(EXPONENTIAL, 4, layer).net_tail_value_at_risk([0.9, 0.99])
    np.testing.assert_allclose(found.value, [worst_mean(net, q) for q in (0.9, 0.99)], 0.01)


def test_a_draw_with_no_mean_leaves_the_median_tvar_finite():
    price = risk.price(Draws(), 3.0, Layer(limit=20, attachment=20))
    gross, net = price.gross_tail_value_at_risk(0.99), price.net_tail_value_at_risk(0.99)
    assert gross.upper == net.upper == np.inf
    middle = risk.aggregate(d.Pareto(2.0, 10.0), 3.0).tail_value_at_risk(0.99)
    assert gross.value == pytest.approx(middle, rel=2e-3)
    assert 20 < gross.value - net.value < 40


def test_a_maximum_loss_caps_each_claim():
    law = risk.capped(d.Pareto(0.5, 1.0), 100)
    assert (law.mean(), law.sf(100.0), law.sf(25.0)) == pytest.approx((19, 0, 0.2))
    np.testing.assert_allclose(risk.value_at_risk(law, [0.8, 0.95]), [25, 100])
    np.testing.assert_allclose(risk.tail_value_at_risk(law, [0.8, 0.95]), [75, 100])
    costs = risk.layer_cost(risk.capped(Draws(), 100), 20, np.inf)
    powers = 1 - Draws.indices
    np.testing.assert_allclose(costs[0], 10 * (10**powers - 2**powers) / powers)
    with pytest.raises(phjax.InputError, match="must be finite, and above 0"):
        risk.capped(PARETO, -1)


def test_a_maximum_loss_in_a_price():
    law = risk.capped(PARETO, 50)
    price = risk.price(law, 3.0, Layer(attachment=20))
    limited = risk.price(PARETO, 3.0, Layer(limit=30, attachment=20))
    assert price.expected_loss == pytest.approx(60 * (2**-0.5 - 5**-0.5))
    assert price.technical_premium(cost_of_capital=0.1) == pytest.approx(
        limited.technical_premium(cost_of_capital=0.1), rel=1e-3
    )
    largest = risk.return_periods(law, 3.0, YEARS).occurrence.value
    np.testing.assert_allclose(largest, [10 * (3 / np.log(2)) ** (2 / 3), 50, 50], 1e-5)
    claims = phjax.Claims([30, 60, 90], censored=[0, 1, 0], dates=[2020, 2020, 2021])
    burnt = risk.burning_cost(phjax.Experience(claims), Layer(attachment=20), maximum_loss=50)
    assert (burnt.payments.tolist(), burnt.is_minimum) == ([40, 30], False)
