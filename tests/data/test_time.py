"""Dates and periods, their grain, and the span that they cover."""

import warnings
from datetime import date, datetime
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd
import polars as pl
import pytest
from hypothesis import given
from hypothesis import strategies as st

import phjax
from phjax import Claims, ClaimTimes, Experience, InputError, risk
from phjax.data.span import doubtful_dates

RNG = np.random.default_rng
DAY = np.datetime64
DECADE = DAY("2015-01-01") + RNG(1).integers(0, 3653, 300)


def dated(dates, **options):
    return Claims(RNG(0).lognormal(size=len(dates)), dates=dates, **options)


def as_file(cells):
    return "Loss;Date\n" + "".join(f"{k + 0.5};{cell}\n" for k, cell in enumerate(cells))


def rates(dates):
    """The yearly rate by both ways to it."""
    with warnings.catch_warnings(action="ignore"):
        return [risk.claim_frequency(x).rate for x in (dated(dates), Experience(dated(dates)))]


@pytest.mark.parametrize(
    ("cells", "days"),
    [
        *(
            (cells.split("|"), "2019-03-01 2020-11-01")
            for cells in (
                "2019-03|2020-11", "201903|202011", "Mar-19|Nov-20", "March 2019|nov. 2020",
                "3/2019|11/2020", "2019M03|2020M11", "2019年3月|2020年11月", "2019-Mar|2020-Nov",
            )
        ),
        *(
            (cells.split("|"), "2019-01-01 2020-07-01")
            for cells in (
                "2019Q1|2020Q3", "Q1 2019|Q3 2020", "2019-q1|2020-q3", "1Q19|3Q20", "2019H1|2020H2"
            )
        ),
        *(
            (cells.split("|"), "2010-01-01 2011-01-01")
            for cells in ("2010|2011", "2010/11|2011/12", "2010-2011|2011-2012", "FY2010|FY2011")
        ),
        (["1999/00", "2019/20"], "1999-01-01 2019-01-01"),
        (["2011-12", "2011-12"], "2011-12-01 2011-12-01"),
        (["20190314", "20200725"], "2019-03-14 2020-07-25"),
        ([20190314, 20200725], "2019-03-14 2020-07-25"),
        ([2019.0, 2020.0], "2019-01-01 2020-01-01"),
        (["14.03.2019", "01.02.2020"], "2019-03-14 2020-02-01"),
        (["09-Sep-65", "29-Aug-05"], "1965-09-09 2005-08-29"),
        (["2021-01-01T00:30+01:00", "2021-06-15T10"], "2021-01-01 2021-06-15"),
    ],
)  # fmt: skip
def test_claims_and_files_read_dates_alike(read, cells, days):
    assert " ".join(map(str, dated(cells).dates)) == days
    assert " ".join(map(str, read(as_file(cells), dates=True, notes=None).dates)) == days


@pytest.mark.parametrize(
    ("cells", "cause"),
    [
        (["2019-03", "2019-13", "2019-05"], "Most dates are months.*2019-13"),
        (["2019Q1", "2019Q5", "2019Q2"], "Most dates are quarters.*2019Q5"),
        (["2019/20", "2020/22", "2021/22"], "Most dates are years.*2020/22"),
        (["2019-03-01", "2019-04", "2019-05-06"], "no full date.*2019-04"),
        (["19-Mar", "20-Mar"], "no full date"),  # a spreadsheet's day and month, with no year
        (["2019.1", "2019.25"], "no full date"),
        (["2019-03-01", "0001-01-01"], "no full date.*0001"),
        (["01/02/2024", "03/04/2024"], "in doubt"),
    ],
)
def test_claims_and_files_refuse_dates_alike(read, cells, cause):
    for call in (lambda: dated(cells), lambda: read(as_file(cells), dates=True)):
        with pytest.raises(InputError, match=cause):
            call()


def test_a_column_of_periods_is_found(read):
    for name, cells in {"When": ["2019Q1", "2019Q3"], "Month": [201901, 201907]}.items():
        claims = read(as_file(cells).replace("Date", name), dates=True, notes=["first days"])
        assert claims.dates.tolist() == [date(2019, 1, 1), date(2019, 7, 1)]


@pytest.mark.parametrize("zone", ["Europe/Zurich", "America/New_York"])
def test_a_date_is_that_of_its_own_zone(zone):
    moments = [datetime(2021, 1, 1, 0, 30), datetime(2021, 12, 31, 23, 30)]
    for dates in (
        pl.Series(moments).dt.replace_time_zone(zone),
        pd.Series(moments).dt.tz_localize(zone),
        [moment.replace(tzinfo=ZoneInfo(zone)) for moment in moments],
    ):
        assert dated(dates).dates.tolist() == [moment.date() for moment in moments]


def coarsened(dates, months, place):
    """Each date moved to the start, middle or end of its calendar period of so many months."""
    first = dates.astype("M8[M]") - dates.astype("M8[M]").astype(int) % months
    if place == "middle":
        return (first + months // 2).astype("M8[D]") + 14
    return first.astype("M8[D]") if place == "start" else (first + months).astype("M8[D]") - 1


@given(
    months=st.sampled_from([1, 3, 6, 12]),
    offset=st.integers(0, 11),
    length=st.integers(24, 130),
    seed=st.integers(0, 99),
)
def test_a_rate_does_not_depend_on_the_grain_of_its_dates(months, offset, length, seed):
    first = DAY("2010-01") + offset // months * months
    start, after = first.astype("M8[D]"), (first + length // months * months).astype("M8[D]")
    days = (after - start).astype(int)
    dates = start + RNG(seed).integers(0, days, 6 * days)
    daily = rates(dates)[0]
    assert daily == pytest.approx(6 * 365.25, rel=0.005)
    for place in ("start", "middle", "end"):
        assert rates(coarsened(dates, months, place)) == pytest.approx([daily] * 2, rel=0.003)


@pytest.mark.parametrize("day", ["2024-01-01", "2024-12-31", "2024", 2024])
def test_a_listing_of_one_year(day):
    assert rates([day] * 200) == [200, 200]
    assert [one.code for one in Experience(dated([day] * 200)).warnings] == ["lone-date"]


def test_any_other_lone_date_needs_its_span():
    claims = dated(["2024-06"] * 200)
    for call in (Experience, risk.claim_frequency):
        with pytest.raises(InputError, match="does not show what time"):
            call(claims)
    assert risk.claim_frequency(claims, "month", "2024-06", "2024-06").rate == 200
    assert risk.claim_frequency(Experience(claims, {"Year": [2023, 2024, 2025]})).rate == 100


def test_one_full_date_does_not_change_the_grain_by_much():
    by_month = (DAY("2020-07") + np.arange(4800) % 48).astype("M8[D]")
    by_year = np.repeat(np.arange("2021", "2024", dtype="M8[Y]"), 1200).astype("M8[D]")
    for dates in (by_month, by_year):
        assert rates(np.append(dates, DAY("2021-03-14"))) == pytest.approx([1200] * 2, rel=0.025)


def test_a_season_with_no_claims_is_part_of_the_year():
    summers = DAY("2015-05-01") + 365 * (np.arange(1000) % 5) + RNG(0).integers(0, 150, 1000)
    assert rates(summers) == [200, 200]


def test_a_stated_span_may_be_periods_or_cut_through_one():
    claims = dated(np.repeat([2020, 2021, 2022], 100))
    assert risk.claim_frequency(claims, start=2019, end="2022").rate == 75
    part = risk.claim_frequency(claims, start="2020Q3")
    assert (part.rate, part.counts.tolist()) == (pytest.approx(120, rel=0.002), [100, 100])
    with pytest.raises(InputError, match="outside the span"):
        risk.claim_frequency(claims, start=2021)
    with pytest.raises(InputError, match="start = 'soon'"):
        risk.claim_frequency(claims, start="soon")


def test_counts_are_not_finer_than_their_dates():
    claims = dated(coarsened(DECADE, 1, "start"))
    assert risk.claim_frequency(claims, "quarter").rate == 7.5
    with pytest.raises(InputError, match="months alone"):
        risk.claim_frequency(claims, "day")


@pytest.mark.parametrize("months", [0, 1, 12])
@pytest.mark.parametrize(
    "strays",
    [
        ["1900-01-01"],
        ["1899-12-30"] * 120,
        ["9999-12-31"],
        ["1970-01-01", "1900-01-01", "2099-01-01"],
    ],
    ids=["one", "many", "late", "several"],
)
def test_placeholders_are_refused_by_their_row(months, strays):
    dates = coarsened(DECADE, months, "end") if months else DECADE.copy()
    dates[100 : 100 + len(strays)] = strays
    assert np.flatnonzero(*doubtful_dates(dates).values()).size == len(strays)
    claims = dated(dates, weights=np.arange(300) > 0)
    for call in (Experience, risk.claim_frequency):
        with pytest.raises(InputError, match=rf"{strays[0]} \(dates\[100\]\) is far"):
            call(claims)


@pytest.mark.parametrize(
    ("dates", "stray"),
    [(DECADE, "2011-05-05"), (DAY("2024-01-01") + np.arange(366), "2023-05-05")],
)
def test_a_nearer_stray_is_warned_of(read, dates, stray):
    dates = np.insert(dates, 7, stray)
    assert "dates[7]" in Experience(dated(dates)).warnings[0]
    with pytest.warns(UserWarning, match=r"dates\[7\]"):
        risk.claim_frequency(dates)
    read(as_file(dates), dates=True, notes=[f"far from all the others in row 9 ('{stray}')"])


def test_a_far_date_stands_if_the_span_is_stated():
    dates = np.append(DECADE, DAY("1925-06-01"))
    with pytest.warns(UserWarning, match="far from"):
        assert risk.claim_frequency(dates, start=1925).rate == 3.01


def test_a_date_in_the_future_is_warned_of(read):
    dates = DAY("today") - np.arange(0, 900, 3)
    assert not doubtful_dates(dates)
    assert not doubtful_dates(coarsened(dates, 12, "end"))
    dates[4] += 20
    assert "(dates[4]) is in the future" in Experience(dated(dates)).warnings[0]
    read(as_file(dates), dates=True, notes=["in the future in row 6"])


@pytest.mark.parametrize("events", [3, 10, 40, 400])
def test_chance_and_storms_make_no_strays(events):
    for seed in range(100):
        days = DAY("1960-01-01") + RNG(seed).integers(0, 20_000, events)
        storms = np.repeat(days, RNG(seed).geometric(0.01, events))
        assert not any(map(doubtful_dates, (days, storms, coarsened(days, 12, "start")))), seed


@pytest.mark.parametrize("file", ["aus_catastrophes", "danish", "secura", "norwegian_fire"])
def test_real_listings_have_no_strays(shared, read, file):
    assert not doubtful_dates(read(shared(f"data/{file}.csv"), dates=True, notes=None).dates)


def test_times_far_from_their_start_are_warned_of():
    times = 42_005 + RNG(0).exponential(9.0, 400).cumsum()
    with pytest.warns(UserWarning, match="far from start = 0"):
        far = ClaimTimes(times)
    assert phjax.fit(far, phjax.ArrivalModel("mmpp", 1)).warnings[0].code == "doubtful-date"
    with pytest.warns(UserWarning, match="far from end"):
        ClaimTimes(times, 42_005, 50_000)
    with warnings.catch_warnings(action="error"):
        ClaimTimes(times, start=42_005)


def test_arrivals_take_dates():
    days = np.unique(DECADE)
    for dates in (days, days.astype(str), days.tolist(), days + np.timedelta64(12, "h")):
        times = ClaimTimes(dates)
        assert (times.start, times.end) == (0, 3653)
        assert times.times.tolist() == ((days - DAY("2015-01-01")).astype(int) + 0.5).tolist()
    assert ClaimTimes(days, end="2025-01").end == 3653 + 31
    with pytest.raises(InputError, match="months alone"):
        ClaimTimes(["2019-01", "2019-02", "2019-04"])
