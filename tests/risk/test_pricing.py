"""Treaty prices against Panjer's recursion, plain simulation and closed forms."""

import jax
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import phjax
from phjax import distributions as d
from phjax import risk
from phjax.risk import Layer
from tests.oracles import panjer

LAW, LOMAX = d.Lomax(1.5, 10.0), stats.lomax(1.5, scale=10)
WORKED = Layer(limit=50, attachment=30, aggregate_deductible=20, reinstatements=[1.0, 1.0])
TOWER = [
    Layer(limit=20, attachment=10, aggregate_deductible=35, aggregate_limit=70),
    WORKED,
    Layer(limit=120, attachment=80, reinstatements=[]),
]


class TwoDraws:
    def map(self, function):
        return jax.tree.map(
            lambda *x: np.array([x]), *(function(d.Lomax(a, 10.0)) for a in (1.5, 3))
        )


def simulated_years(counts, years=400_000):
    """Each year's gross, and its payments under each layer of the tower."""
    rng = np.random.default_rng(0)
    year = np.repeat(np.arange(years), counts.rvs(years, random_state=rng))
    y = LOMAX.rvs(year.size, random_state=rng)
    sums = [
        np.bincount(year, np.clip(y - a, 0, m), years) for m, a in ((20, 10), (50, 30), (120, 80))
    ]
    paid = [np.clip(sums[0] - 35, 0, 70), np.clip(sums[1] - 20, 0, 150), np.minimum(sums[2], 120)]
    return np.bincount(year, y, years), np.array(paid)


def test_the_worked_layer():
    price = risk.price(LAW, 20, WORKED)
    figures = price.expected_loss, price.standard_deviation, price.premium
    assert figures == pytest.approx((48.398, 44.422, 25.726), abs=5e-4)
    assert price.rate_on_line == pytest.approx(25.726 / 50, rel=1e-4)
    assert "48.4" in repr(price)


@pytest.mark.parametrize(
    ("counts", "twin"),
    [
        (risk.Poisson(20), stats.poisson(20)),
        (risk.NegativeBinomial(20, 60), stats.nbinom(10, 1 / 3)),
        (risk.Binomial(30, 0.5), stats.binom(30, 0.5)),
        (risk.TabulatedCounts(stats.binom(30, 0.5).pmf(range(31))), stats.binom(30, 0.5)),
    ],
)
@pytest.mark.parametrize(
    ("kept", "most", "rates"),
    [
        (0, None, []),
        (17.3, None, [1.0, 0.5, 0.0]),
        (60, 85, None),
        (10, 100, [1.0, 0.5]),
        (45, None, None),
    ],
)
def test_annual_terms_against_panjer(counts, twin, kept, most, rates):
    layer = Layer(
        limit=40,
        attachment=25,
        aggregate_deductible=kept,
        aggregate_limit=most,
        reinstatements=rates,
    )
    x, p = panjer(twin, LOMAX, 40, 25, cells=400, limits=16)
    cover = min(most or np.inf, np.inf if rates is None else 40 * (len(rates) + 1))
    paid = np.clip(x - kept, 0, cover)
    restored = [
        np.clip(np.minimum(paid, cover - 40) - 40 * k, 0, 40) @ p for k in range(len(rates or ()))
    ]
    price, mean = risk.price(LAW, counts, layer), paid @ p
    assert price.expected_loss == pytest.approx(mean, rel=2e-5)
    assert price.standard_deviation == pytest.approx(np.sqrt(paid**2 @ p - mean**2), rel=2e-5)
    assert price.premium == pytest.approx(mean / (1 + np.dot(rates or [], restored) / 40), rel=2e-5)
    assert price.probability_of_attaching == pytest.approx(p[paid > 1e-9].sum(), abs=1e-3)
    assert price.probability_of_exhausting == pytest.approx(p[paid > cover - 1e-9].sum(), abs=1e-3)
    levels = np.array([0.3, 0.6, 0.9, 0.995])
    np.testing.assert_allclose(
        price.quantile(levels), paid[p.cumsum().searchsorted(levels)], atol=0.11
    )
    assert price.ceded.mean() == pytest.approx(mean, rel=2e-5)


@pytest.mark.parametrize("zero", [0.0, 0.6])
def test_zero_modified_counts_are_their_table(zero):
    table = stats.poisson(2).pmf(range(40))
    table = np.append(zero, (1 - zero) * table[1:] / table[1:].sum())
    counts, twin = risk.ZeroModified(risk.Poisson(2), zero), risk.TabulatedCounts(table)
    assert (counts.mean, counts.variance) == pytest.approx((twin.mean, twin.variance))
    exact = table[1:] @ stats.gamma(np.arange(1, 40)).sf(3.0)
    for law in (counts, twin):
        assert risk.aggregate(d.Weibull(1.0), law).sf(3.0) == pytest.approx(exact, rel=1e-4)
        drawn = law._sample(np.random.default_rng(0), (400, 100))
        np.testing.assert_allclose(np.bincount(drawn.ravel())[:5] / 40_000, table[:5], atol=0.008)


@pytest.mark.parametrize(
    ("counts", "twin", "years"),
    [
        (risk.NegativeBinomial(20, 60), stats.nbinom(10, 1 / 3), 400_000),
        (200, stats.poisson(200), 50_000),
    ],
)
def test_the_gross_ceded_and_net_year_against_simulation(counts, twin, years):
    tower, (gross, paid) = risk.price(LAW, counts, TOWER), simulated_years(twin, years)
    np.testing.assert_allclose([one.expected_loss for one in tower], paid.mean(1), 0.01)
    assert tower.standard_deviation == pytest.approx(paid.sum(0).std(), rel=0.04)
    laws = zip(
        (tower.gross, tower.ceded, tower.net),
        (gross, paid.sum(0), gross - paid.sum(0)),
        strict=True,
    )
    for law, sample in laws:
        amounts = np.quantile(sample, [0.02, 0.1, 0.5, 0.9, 0.99]) + 1e-3
        np.testing.assert_allclose(law.sf(amounts), (sample[:, None] > amounts).mean(0), 0.06, 1e-4)
    assert tower.gross.mean() == pytest.approx(20 * twin.mean(), rel=0.004)
    assert tower.net.mean() + tower.expected_loss == pytest.approx(20 * twin.mean(), rel=0.004)
    assert tower.gross.variance() == tower.net.variance() == np.inf


def test_a_stop_loss_on_exponential_claims():
    n = np.arange(1, 400)

    def above(x):
        return stats.poisson(100).pmf(n) @ (n * stats.gamma(n + 1).sf(x) - x * stats.gamma(n).sf(x))

    for most in (30, None, 1e12):
        price = risk.price(
            d.Weibull(1.0), 100, Layer(aggregate_deductible=120, aggregate_limit=most)
        )
        assert price.expected_loss == pytest.approx(
            above(120) - above(120 + (most or 1e9)), rel=2e-5
        )
    assert risk.layer_cost(risk.aggregate(d.Weibull(1.0), 100), 120, 30) == pytest.approx(
        above(120) - above(150), rel=1e-4
    )


def test_a_years_total_is_a_law():
    total = risk.aggregate(LAW, 20)
    levels = np.array([0.01, 0.5, 0.995, 1 - 1e-6])
    np.testing.assert_allclose(risk.value_at_risk(total, levels), total.quantile(levels), 3e-4)
    assert total.distribution.mean() == pytest.approx(400, rel=1e-5)
    assert total.distribution.sf(1e15) == pytest.approx(20 * LOMAX.sf(1e15), rel=1e-3)
    assert risk.tail_variance(total, 0.9) == np.inf
    assert risk.tail_value_at_risk(risk.aggregate(d.Lomax(0.9), 3), 0.9) == np.inf
    sample = np.asarray(
        risk.aggregate(LAW, 20, attachment=30, limit=50).sample(jax.random.key(0), 16_000)
    )
    hits, full = 20 * LOMAX.sf([30, 80])
    shares = [np.mean(sample == x) for x in (0, 50)]
    np.testing.assert_allclose(shares, np.exp(-hits) * np.array([1, full]), atol=0.007)


def test_draws_give_the_mean_an_interval_and_the_predictive_law():
    both, each = (
        risk.price(TwoDraws(), 20, WORKED),
        [risk.price(d.Lomax(a, 10.0), 20, WORKED) for a in (1.5, 3)],
    )
    means = np.array([one.expected_loss for one in each])
    assert both.expected_loss == pytest.approx(means.mean(), rel=2e-4)
    assert both.interval(0.9) == pytest.approx(sorted(means), rel=1e-3)
    within = np.mean([one.standard_deviation**2 for one in each])
    assert both.standard_deviation**2 == pytest.approx(within + means.var(), rel=1e-3)
    x = np.array([0.0, 29.0, 31.0, 149.0])
    np.testing.assert_allclose(
        both.ceded.sf(x), np.mean([one.ceded.sf(x) for one in each], 0), 3e-3
    )
    with pytest.raises(phjax.InputError, match="no interval"):
        each[0].interval()


def test_draws_with_no_annual_limit():
    for limit in (50, 1e6, np.inf):
        layer = Layer(limit=limit, attachment=30)
        both = risk.price(TwoDraws(), 20, layer)
        each = [risk.price(d.Lomax(a, 10.0), 20, layer) for a in (1.5, 3)]
        np.testing.assert_allclose(both.draws, [one.expected_loss for one in each], 1e-5)
        variance = np.mean([one.standard_deviation**2 for one in each]) + both.draws.var()
        assert both.standard_deviation**2 == pytest.approx(variance, rel=1e-4)


@pytest.mark.parametrize("layer", [WORKED, Layer(attachment=30, aggregate_deductible=20)])
def test_prices_have_gradients(layer):
    def premium(x):
        return risk.price(d.Lomax(x[0], 10.0), risk.NegativeBinomial(x[1], 60), layer).premium

    x = np.array([1.5, 20.0])
    value, slope = jax.jit(jax.value_and_grad(premium))(x)
    assert value == pytest.approx(premium(x), rel=1e-6)
    differences = [(premium(x + h) - premium(x - h)) / 2e-3 for h in 1e-3 * np.eye(2)]
    np.testing.assert_allclose(slope, differences, 1e-4)


def test_the_standard_deviation_under_jit_is_infinite_where_a_moment_is():
    deviation = jax.jit(lambda index: risk.price(d.Lomax(index), 3, Layer()).standard_deviation)
    assert deviation(0.8) == deviation(1.5) == np.inf
    assert deviation(4.0) == pytest.approx((3 * stats.lomax(4.0).moment(2)) ** 0.5)


def test_an_infinite_mean_and_a_layer_out_of_reach():
    with pytest.warns(UserWarning, match="infinite"):
        assert risk.price(d.Lomax(0.9), 3, Layer(attachment=5)).premium == np.inf
    for layer in (Layer(limit=5, attachment=2, reinstatements=[1]), Layer(attachment=2)):
        never = risk.price(d.Truncated(LAW, None, 1.0), 3, layer)
        assert (never.expected_loss, never.quantile(0.999), never.probability_of_attaching) == (
            0,
            0,
            0,
        )
    remote = risk.price(LAW, 20, Layer(limit=1e9, attachment=1e9, reinstatements=[]))
    assert remote.expected_loss == pytest.approx(
        20 * float(risk.layer_cost(LAW, 1e9, 1e9)), rel=1e-5
    )


@given(
    st.floats(0.7, 4),
    st.floats(0.1, 300),
    st.floats(0, 80),
    st.floats(1, 500),
    st.floats(0.1, 5),
    st.integers(-6, 9),
)
def test_the_parts_of_a_year_add_up_in_any_unit(index, rate, attachment, limit, limits, power):
    unit = 10.0**power
    law, terms = d.Lomax(index, 10 * unit), {"limit": limit * unit, "attachment": attachment * unit}
    cut = limits * limit * unit
    below = risk.price(law, rate, Layer(**terms, aggregate_limit=cut))
    above = risk.price(
        law, rate, Layer(**terms, aggregate_deductible=cut, aggregate_limit=1e4 * cut)
    )
    whole = rate * unit * float(risk.layer_cost(d.Lomax(index, 10.0), attachment, limit))
    assert below.expected_loss + above.expected_loss == pytest.approx(whole, rel=1e-4)
    assert below.ceded.mean() == pytest.approx(below.expected_loss, rel=1e-4)
    assert (
        0 <= below.probability_of_exhausting <= below.probability_of_attaching + 1e-12 <= 1 + 1e-9
    )


@pytest.mark.parametrize(
    ("terms", "cause"),
    [
        ({"limit": 0}, "above 0"),
        ({"limit": 5, "attachment": -1}, "0 or more"),
        ({"limit": 5, "aggregate_deductible": np.nan}, "0 or more"),
        ({"limit": [5, 6]}, "one fixed number"),
        ({"reinstatements": [1.0]}, "nothing to reinstate"),
        ({"limit": 5, "reinstatements": 2}, "a list"),
        ({"limit": 5, "reinstatements": [100]}, "0.5 for 50%"),
        ({"limit": 5, "reinstatements": [1.0], "aggregate_limit": 11}, "pays 10 at most"),
        ({"limit": 5, "reinstatements": [1.0], "aggregate_limit": 5}, "used up"),
    ],
)
def test_bad_terms_are_refused(terms, cause):
    with pytest.raises(phjax.InputError, match=cause):
        Layer(**terms)


def test_layers_that_overlap_have_prices_but_no_year():
    tower = risk.price(LAW, 20, [WORKED, Layer(limit=10, attachment=75)])
    assert tower[0].expected_loss == pytest.approx(48.398, abs=1e-3)
    with pytest.raises(phjax.InputError, match="overlap"):
        _ = tower.net


def test_an_unlimited_layer_costs_its_median_draw_whatever_the_seed():
    losses = stats.lomax(1.4).ppf((np.arange(200) + 0.5) / 200)
    fit = phjax.fit(losses, phjax.Model("pareto", 1))
    costs = []
    for seed in (0, 1):
        post = phjax.posterior(losses, fit, "laplace", seed=seed)
        tower = risk.price(post, 3, [Layer(limit=2, attachment=3), Layer(attachment=5)])
        low, top = tower
        with pytest.warns(UserWarning, match="infinite in .* of the draws.*median"):
            costs.append(top.expected_loss)
        indices = post.map(lambda law: law.tail_index())
        scales = post.map(lambda law: law.clock.scale)
        # A Lomax law's cost above 5, in closed form.
        each = 3 * (scales + 5) * (1 + 5 / scales) ** -indices / (indices - 1)
        assert top.expected_loss == pytest.approx(
            np.median(np.where(indices > 1, each, np.inf)), rel=0.01
        )
        assert top.probability_of_infinite_mean == np.mean(indices <= 1) > 0
        assert low.expected_loss == pytest.approx(low.draws.mean())
        assert tower.expected_loss == low.expected_loss + top.expected_loss
    assert costs[0] == pytest.approx(costs[1], rel=0.1)
