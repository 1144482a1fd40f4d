"""A modelling threshold, a window of years, treaty years and a trend, each against hand figures."""

import numpy as np
import pytest

import phjax
from phjax import distributions as d
from phjax import risk
from phjax.data.threshold import doubts_about

YEARLY = phjax.Claims(
    [10, 30, 12, 70, 25, 40], truncated_below=10, dates=[2018, 2018, 2020, 2020, 2021, 2022]
)
DAYS = np.arange("2018-07-01", "2021-07-01", dtype="M8[D]")
DAILY = phjax.Claims(np.full(DAYS.size, 5.0), truncated_below=1, dates=DAYS)


def test_a_threshold_keeps_its_own_amount_and_higher_deductibles():
    claims = phjax.Claims([5, 10, 30, 8], censored=[0, 0, 1, 1], truncated_below=[0, 2, 20, 0])
    kept = claims.above(10)
    assert (kept.losses.tolist(), kept.truncated_below.tolist()) == ([10, 30], [10, 20])
    assert kept.censored.tolist() == [False, True]
    assert YEARLY.in_years(2020, 2021).losses.tolist() == [12, 70, 25]
    assert YEARLY.in_years(to_year=2019).losses.tolist() == [10, 30]


def test_a_threshold_far_under_a_listings_own_is_doubted():
    claims = phjax.Claims(100 * ((np.arange(200) + 0.5) / 200) ** -0.5)
    assert [len(doubts_about(claims, amount)) for amount in (50, 100, 150)] == [1, 0, 0]
    dated = claims.replace(dates=2020 + np.arange(200) % 3)
    near, far = (phjax.Experience(dated, above=amount) for amount in (100, 90))
    assert (near.threshold, near.warnings) == (100, [])
    assert (far.threshold, far.warnings[0].code) == (claims.losses.min(), "assumed-threshold")


def test_the_threshold_of_a_price_is_in_the_money_of_the_year_priced():
    table = {"Year": range(2018, 2024), "Index": [25, 50, 50, 100, 100, 100]}
    experience = phjax.Experience(YEARLY, table, above=30)
    assert experience.claims.losses.tolist() == [40, 120, 140, 40]
    assert experience.thresholds.tolist() == [40, 30, 30, 30, 30]
    assert (experience.counts.tolist(), experience.threshold) == ([2, 0, 1, 0, 1], 30)
    rate = risk.claim_frequency(experience, source=d.Pareto(1.0, 30.0)).rate
    assert rate == pytest.approx(4 / (30 / 40 + 4))


def test_years_still_count_when_the_threshold_empties_them():
    experience = phjax.Experience(YEARLY.replace(censored=[0, 1, 0, 0, 0, 0]), above=50)
    assert (experience.years.tolist(), experience.target) == (list(range(2018, 2023)), 2023)
    assert risk.claim_frequency(experience).rate == pytest.approx(1 / 5)
    assert [one.code for one in experience.warnings] == ["censored-below-threshold"]


@pytest.mark.parametrize("table", [None, {"Year": [2019, 2020, 2021, 2023]}])
def test_a_window_keeps_its_empty_years_and_the_year_to_price(table):
    experience = phjax.Experience(YEARLY, table, inflation=0.1, from_year=2019, to_year=2021)
    assert (experience.years.tolist(), experience.target) == ([2019, 2020, 2021], 2023)
    assert (experience.counts.tolist(), experience.warnings) == ([0, 2, 1], [])
    np.testing.assert_allclose(experience.claims.losses, [12 * 1.331, 70 * 1.331, 25 * 1.21])


def test_a_window_adds_no_years_that_the_listing_lacks():
    experience = phjax.Experience(YEARLY, from_year=2000, to_year=2030)
    assert (experience.years.tolist(), experience.target) == (list(range(2018, 2023)), 2023)
    assert [one.code for one in experience.warnings] == ["window-of-years"]


def test_treaty_years():
    by_calendar = phjax.Experience(DAILY)
    np.testing.assert_allclose(by_calendar.exposures, [184 / 365, 1, 1, 181 / 365])
    experience = phjax.Experience(DAILY, year_starts="07-01")
    assert (experience.years.tolist(), experience.target) == ([2018, 2019, 2020], 2021)
    assert (experience.counts.tolist(), experience.exposures.tolist()) == ([365, 366, 365], [1] * 3)
    late = phjax.Experience(DAILY, year_starts="10-15", to_year=2019)
    assert late.counts.tolist() == [106, 365, 366]
    np.testing.assert_allclose(late.exposures, [106 / 365, 1, 1])
    quarters = phjax.Claims([1, 2, 3, 4], dates=["2019Q2", "2019Q3", "2020Q1", "2020Q2"])
    assert phjax.Experience(quarters, year_starts="04-01").counts.tolist() == [3, 1]


def test_a_trend_is_carried_to_the_year_priced():
    years = np.repeat([2018, 2019, 2020], [16, 24, 36])
    claims = phjax.Claims(np.full(years.size, 5.0), truncated_below=1, dates=years)
    experience = phjax.Experience(claims, {"Year": [2018, 2019, 2020, 2022]}, trend=0.5)
    frequency = risk.claim_frequency(experience)
    assert (frequency.rate, frequency.trend) == pytest.approx((81, 0), abs=1e-4)
    layer = risk.Layer(limit=2, attachment=1)
    assert risk.burning_cost(experience, layer).cost == pytest.approx(2 * 81)


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"above": 100}, "leaves no claim: the largest is 70"),
        ({"above": np.nan}, "must be finite"),
        ({"from_year": 2021, "to_year": 2020}, "no claim from 2021 to 2020"),
        ({"to_year": 21}, "not a year"),
        ({"year_starts": "31-07"}, "month and then the day"),
        ({"year_starts": "02-29"}, "every year has"),
        ({"year_starts": "07-01"}, "years alone"),
        ({"trend": 3}, "Write 4% as 0.04"),
        ({"years": {"Year": [2020, 2021, 2022, 2023]}, "from_year": 2019}, "no row for 2019"),
    ],
)
def test_what_is_refused(options, cause):
    with pytest.raises(phjax.InputError, match=cause):
        phjax.Experience(YEARLY, **options)


def test_a_threshold_cannot_cut_a_bin():
    with pytest.raises(phjax.InputError, match="inside a claim's interval"):
        phjax.Claims([0, 10], upper=[10, 20]).above(5)


def test_a_segment_has_every_year_of_the_listing():
    lines = {"Line": ["fire", "fire", "motor", "motor", "fire", "fire"]}
    whole = phjax.Experience(YEARLY.replace(covariates=lines), inflation=0.1)
    motor = whole.segment("Line", "motor")
    np.testing.assert_array_equal(whole.segment("LINE", "motor").counts, motor.counts)
    assert (motor.counts.tolist(), motor.target) == ([0, 0, 2, 0, 0], 2023)
    np.testing.assert_allclose(motor.claims.losses, [12 * 1.331, 70 * 1.331])
    assert (motor.claims.covariates, whole.counts.sum()) == (None, 6)
    with pytest.raises(phjax.InputError, match="has Line 'marine'"):
        whole.segment("Line", "marine")


def test_a_small_segment_has_the_threshold_that_the_listing_shows():
    losses = 100 * ((np.arange(200) + 0.5) / 200) ** -0.5
    lines = {"Line": np.where(np.arange(200) % 20, "fire", "motor")}
    claims = phjax.Claims(losses, covariates=lines, dates=2020 + np.arange(200) % 3)
    assert phjax.Experience(claims).segment("Line", "motor").threshold == losses.min()
