"""Past claims as if now: their amounts, their rate and their burning cost."""

import jax
import numpy as np
import pytest
from scipy import stats

import phjax
from phjax import distributions as d
from phjax import risk
from phjax.risk import Layer

RNG = np.random.default_rng
TABLE = {
    "Year": [2020, 2021, 2022, 2024],
    "Index": [50, 80, 100, 100],
    "Exposure": [1, 2, 3, 4],
    "Threshold": [10, 10, 10, None],
}


def dated(losses, years, **options):
    return phjax.Claims(losses, dates=np.array(years).astype(str).astype("M8[Y]"), **options)


CLAIMS = dated([10, 30, 12, 70], [2020, 2020, 2022, 2022])


def listing(means, thresholds, rng):
    """Pareto claims of index 1.5 above 1, of which each year reports those above its threshold."""
    each = [1 + rng.pareto(1.5, rng.poisson(mean)) for mean in means]
    each = [y[y > u] for y, u in zip(each, thresholds, strict=True)]
    sizes = list(map(len, each))
    years = np.repeat(2000 + np.arange(len(each)), sizes)
    return dated(np.concatenate(each), years, truncated_below=np.repeat(thresholds, sizes))


def test_amounts_thresholds_and_exposures_by_hand():
    experience = phjax.Experience(CLAIMS, TABLE)
    assert (experience.target, experience.counts.tolist()) == (2024, [2, 0, 2])
    assert experience.claims.losses.tolist() == [20, 60, 12, 70]
    assert experience.claims.truncated_below.tolist() == [20, 20, 10, 10]
    law = d.Pareto(1.0, 10.0)
    rate = 4 / (1 / 4 * 10 / 20 + 2 / 4 * 10 / 12.5 + 3 / 4)
    assert risk.claim_frequency(experience, source=law).rate == pytest.approx(rate)
    assert risk.aggregate(law, experience, attachment=20, limit=20).mean() == pytest.approx(
        rate * 10 * np.log(2)
    )
    high = risk.burning_cost(experience, Layer(limit=45, attachment=20, aggregate_deductible=5))
    assert (high.payments.tolist(), high.cost) == ([35, 0, 40], pytest.approx(75 / 6 * 4))
    low = risk.burning_cost(experience, Layer(limit=5, attachment=15))
    assert (low.complete.tolist(), low.cost) == ([False, True, True], pytest.approx(5 / 5 * 4))


def test_a_burning_cost_prints_as_a_sentence():
    cost = risk.burning_cost(phjax.Experience(CLAIMS, TABLE), Layer(limit=5, attachment=15))
    assert str(cost) == "Burning cost: 4 a year, from 2 of 3 years."
    assert "at least 4 a year" in str(cost._replace(is_minimum=True))
    assert str(cost._replace(cost=None)).startswith("No burning cost")


def test_development_inflation_and_grossing_up():
    table = {k: TABLE[k] for k in ("Year", "Threshold")}
    table |= {"development": [1, 1, 1.5, None], "count_development": [1, 1, 2, None]}
    experience = phjax.Experience(CLAIMS, table, inflation=0.1, gross_up=True)
    factors = np.repeat([1.1**4, 1.5 * 1.1**2], 2)
    np.testing.assert_allclose(experience.claims.losses, factors * [20, 40, 22, 80])
    np.testing.assert_allclose(experience.claims.truncated_below, 10 * factors)
    assert experience.exposures.tolist() == [1, 1, 0.5]


def test_net_payments_are_grossed_up_as_they_are_read():
    table = {"Loss": [5.0, 90.0], "Deductible": [10, 20], "Limit": [100, 90]}
    with pytest.warns(UserWarning, match="Added the deductible"):
        claims = phjax.read_claims(
            table, truncated_below="Deductible", limit="Limit", gross_up=True
        )
    assert (claims.losses.tolist(), claims.censored.tolist()) == ([15, 110], [False, True])


def test_the_last_row_is_experience_only_if_it_has_claims():
    table = {"Year": [2020, 2021, 2022]}
    assert phjax.Experience(CLAIMS, table).years.tolist() == [2020, 2021, 2022]
    assert phjax.Experience(CLAIMS[:2], table).years.tolist() == [2020, 2021]
    assert phjax.Experience(CLAIMS).target == 2023


def test_half_years_at_the_ends_count_for_half():
    dates = np.datetime64("2020-07-02") + np.arange(0, 730, 2)
    experience = phjax.Experience(phjax.Claims(RNG(0).lognormal(size=365), dates=dates))
    assert risk.claim_frequency(experience).rate == pytest.approx(182.5, rel=0.005)
    assert [one.code for one in experience.warnings] == ["part-of-a-year"] * 2


def test_an_undeclared_threshold_is_found_before_indexing():
    claims = listing([100] * 3, [1.0] * 3, RNG(0)).replace(truncated_below=None)
    experience = phjax.Experience(claims, inflation=0.1)
    np.testing.assert_allclose(experience.thresholds, 1.1 ** np.array([3, 2, 1]), 0.01)
    assert experience.warnings[0].code == "assumed-threshold"


@pytest.mark.parametrize(
    ("changes", "options", "cause"),
    [
        ({"Year": [2019, 2020, 2022, 2024]}, {}, "no row for 2021"),
        ({"Year": [2018, 2019, 2020, 2021]}, {}, "no row for 2022"),
        ({"Year": [2020, 2021, 2021, 2022]}, {}, "do not rise"),
        ({"Year": [20, 21, 22, 24]}, {}, "no year"),
        ({"Index": [50, 0, 100, 100]}, {}, "index is not positive in row 2"),
        ({"Index": [50, 80, 100, None]}, {}, "no Index for 2024"),
        ({"Exposure": [1, 2, -3, 4]}, {}, "exposure is not positive"),
        ({"Exposure": [1, "#REF!", 3, 4]}, {}, "no number"),
        ({"Threshold": [11, 10, 10, 10]}, {}, "below 11 in 2020"),
        ({"exposure ": [1, 1, 1, 1]}, {}, "one name"),
        ({}, {"inflation": 0.03}, "only one"),
    ],
)
def test_bad_tables_are_refused(changes, options, cause):
    with pytest.raises(phjax.InputError, match=cause):
        phjax.Experience(CLAIMS, TABLE | changes, **options)


def test_a_column_that_is_not_read_is_named():
    assert "'Premium'" in phjax.Experience(CLAIMS, TABLE | {"Premium": [1] * 4}).warnings[0]
    with pytest.raises(phjax.InputError, match="'CPI'"):
        phjax.Experience(CLAIMS, {"Year": TABLE["Year"], "CPI": TABLE["Index"]})


def test_a_layer_below_every_threshold_is_refused():
    experience, layer = phjax.Experience(CLAIMS, TABLE), Layer(limit=20, attachment=9)
    for call in (
        lambda: risk.price(d.Pareto(1.0, 10.0), experience, layer),
        lambda: risk.burning_cost(experience, layer),
    ):
        with pytest.raises(phjax.InputError, match="below every threshold"):
            call()


def test_falling_thresholds_are_no_trend_and_hide_no_claims():
    claims = listing([2000] * 10, np.geomspace(2, 1, 10), RNG(0))
    frequency, law = risk.claim_frequency(claims), d.Pareto(1.5, 1.0)
    assert frequency.counts.mean() < 1300
    assert frequency.rate == pytest.approx(2000, rel=0.03)
    assert isinstance(frequency.law, risk.Poisson)
    assert min(frequency.trend_p_value, frequency.dispersion_p_value) > 0.05
    total = risk.aggregate(law, frequency, attachment=10, limit=40)
    assert total.mean() == pytest.approx(4000 * (10**-0.5 - 50**-0.5), rel=0.02)


def test_deductibles_that_differ_within_a_year():
    rng = RNG(1)
    y, below = 1 + rng.pareto(1.5, 20_000), rng.uniform(1, 3, 20_000)
    claims = dated(
        y[y > below], 2000 + np.arange(20_000)[y > below] % 4, truncated_below=below[y > below]
    )
    assert risk.claim_frequency(claims, source=d.Pareto(1.5, 1.0)).rate == pytest.approx(
        5000, rel=0.03
    )


def test_a_trend_is_measured_and_false_alarms_are_rare():
    rising = risk.claim_frequency(listing(500 * 1.05 ** np.arange(10), [1.0] * 10, RNG(0)))
    assert (rising.trend, rising.trend_p_value < 1e-3) == (pytest.approx(0.05, abs=0.01), True)
    rng = RNG(1)
    wide = [listing(rng.gamma(10, 10, 10), [1.0] * 10, rng) for _ in range(200)]
    tested = list(map(risk.claim_frequency, wide))
    assert np.mean([one.trend_p_value < 0.05 for one in tested]) < 0.09
    assert np.mean([one.dispersion for one in tested]) == pytest.approx(11, rel=0.1)
    errors = [(one.rate / 100 - 1) / one.relative_error for one in tested]
    assert 0.84 < np.mean(np.abs(errors) < 1.645) < 0.96


class Certain:
    def map(self, function):
        return jax.tree.map(
            lambda x: np.broadcast_to(x, (1, 400, *np.shape(x))), function(d.Pareto(1.5, 1.0))
        )


def test_the_doubt_about_the_rate_reaches_the_price():
    claims = dated(
        1 + RNG(0).pareto(1.5, 40), np.repeat(2000 + np.arange(4), 10), truncated_below=1
    )
    price = risk.price(Certain(), phjax.Experience(claims), Layer(limit=3, attachment=1))
    assert price.expected_loss == pytest.approx(10)
    assert price.interval(0.9) == pytest.approx(
        stats.gamma(40, scale=0.25).interval(0.9), rel=0.005
    )


def test_the_norwegian_listing(shared):
    with pytest.warns(UserWarning, match="first days"):
        claims = phjax.read_claims(shared("data/norwegian_fire.csv"), dates=True)
    years, index = np.loadtxt(shared("data/norwegian_prices.csv"), delimiter=",", skiprows=12).T
    table = {"Year": [*years, 2012], "Index": [*index, 100], "Threshold": [500] * 11}
    experience = phjax.Experience(claims[claims.dates >= np.datetime64("1983")], table)
    fit, layer = (
        phjax.fit(experience.claims, phjax.Model("pareto", 2)),
        Layer(limit=5e4, attachment=5e4),
    )
    assert experience.thresholds[[0, -1]].round().tolist() == [1193, 741]
    assert risk.burning_cost(experience, layer).cost == pytest.approx(137_980, rel=1e-5)
    assert risk.price(fit, 639.7, layer).expected_loss == pytest.approx(111_300, rel=1e-3)
    # Ten claims of 1992 equal its threshold. They are counted, so P(Y ≥ u) is what thins the rate.
    # With P(Y > u) the price would be 128,700.
    above = np.asarray(fit.distribution.sf(experience.thresholds))
    price = risk.price(fit, experience, layer).expected_loss
    assert price == pytest.approx(111_304 * 10 / (above[:-1].sum() + 1), rel=1e-4)
    assert price * (above[:-1].sum() + 1) / above.sum() == pytest.approx(128_700, rel=1e-3)
