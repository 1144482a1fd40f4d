"""Files that could be misread without a word: the right claims, or a refusal with its cause."""

import io
import multiprocessing

import numpy as np
import openpyxl
import pytest

import phjax
from benchmarks import listings

LOSSES = [1200.5, 300.2, 9000.0, 41.0]


def beside(header, cells):
    return f"{header}\n" + "".join(f"{a},{b}\n" for a, b in zip(cells, LOSSES, strict=True))


def test_a_listing_gives_its_true_claims_or_is_refused():
    plain, doubtful = listings.tally(150, seed=0)
    assert plain["WRONG"] == doubtful["WRONG"] == 0
    assert plain["refused"] <= 0.02 * plain["right"]


@pytest.mark.parametrize(
    ("header", "cells"),
    [
        ("Claim,Total", [880123, 880177, 880345, 880902]),
        ("LOSS_DT,GROSS", [20200103, 20200511, 20210101, 20190101]),
        ("Loss period,Gross", [2019, 2019, 2021, 2020]),
        ("Claims,x", [20200103, 20200511, 20210101, 20190101]),
        ("Loss limit,Insured loss", [1e4, 1e5, 1e4, 1e6]),
        ("Driver,Fire loss", [23, 71, 45, 38]),
    ],
)
def test_numbers_that_cannot_be_losses(read, header, cells):
    assert read(beside(header, cells), notes=None).losses.tolist() == LOSSES


@pytest.mark.parametrize(
    "header",
    [
        "Building value,Gross",
        "Value,x",
        "Paid,x",
        "Insured loss,Economic loss",
        "Loss & ALAE,Reserve",
    ],
)
def test_two_columns_that_could_be(refusal, header):
    names = " and ".join(map(repr, header.split(",")))
    assert names in refusal(beside(header, [194165.5, 8491, 221062, 70]))


@pytest.mark.parametrize("name", ["Loss", "x"])
def test_abbreviated_losses_are_not_passed_over(refusal, name):
    assert repr(name) in refusal(beside(f"{name},Reserve", ["$1.2m", "$12k", "$4k", "$1m"]))


@pytest.mark.parametrize(
    "amounts",
    [
        "100 250 15 365* 70 30 900 1000*",
        "365* 100 250 15 1000* 70 30 900 1365*",
        "1365* 100 250 15 365* 70 30 900 1000*",
        "100 100 15 215* 70 70* 285* 30 900 930* 8 5 13* 943* 1228*",
        "1234.56 7890.12 345.67 9470.35* 555.55 71.13",
        "96 72 168 73 409* 10 25 35* 7 8 15*",
        "100 200 300 50 75 900 20",
        "1 1 2 1 3 4 1 1 1 2 5 1",
    ],
)
def test_subtotals_are_known_by_their_arithmetic(read, refusal, amounts):
    text = "Name,Loss\n" + "".join(f"a,{x.strip('*')}\n" for x in amounts.split())
    claims = [float(x) for x in amounts.split() if "*" not in x]
    assert read(text, totals="drop", notes=None).losses.tolist() == claims
    if "*" in amounts:
        assert "--totals" in refusal(text)


@pytest.mark.parametrize(
    "row", [",,2023", ",,1000 EUR", ",,EUR 000", ",,£'000", "1,2,3", "No,,2023"]
)
def test_a_second_header_row(read, row):
    text = beside(f"Claim,Date,Loss\n{row}", [f"A{k},2020-01-0{k}" for k in (1, 2, 3, 4)])
    assert read(text, notes=["row of units"]).losses.tolist() == LOSSES


@pytest.mark.parametrize("first", [2023, 1000])
def test_a_first_claim_that_looks_like_a_year_or_a_unit(read, first):
    assert read(f"Claim,Loss\nA1,{first}\nA2,70\nA3,900\n").losses.tolist() == [first, 70, 900]


def test_currencies(read, refusal):
    mixed = beside("Ccy,Loss", ["EUR", "EUR", "JPY", "EUR"])
    assert "row 4 ('JPY')" in refusal(mixed)
    assert read(mixed, by="ccy").n == read(mixed.replace("Loss", "Loss EUR")).n == 4
    assert "row 5" in refusal("Loss\n100\n250\n900\nJPY 7000000\n40\n")
    assert read("Loss\n$100\n250\n900\n7\n40\n").n == 5
    assert "row 4" in refusal("Loss\n$5\nUSD 7\nCAD 9\n")
    pairs = ("₹", "Rs."), ("₦", "NGN"), ("R", "ZAR"), ("RM", "MYR"), ("Rp", "IDR"), ("KSh", "KES")
    for sign, code in pairs:
        assert read(f"Id;Loss\na;{sign}50\nb;{code} 7\n").losses.tolist() == [50, 7]
    regions = beside("Region,Loss", ["R11", "R24", "R11", "R82"])
    assert read(regions, covariates=["region"]).covariates["Region"][0] == "R11"


def sheet(change):
    book, saved = openpyxl.Workbook(), io.BytesIO()
    for row in [("Loss", "Limit"), *((loss, 10_000) for loss in LOSSES)]:
        book.active.append(row)
    change(book.active)
    book.save(saved)
    return saved.getvalue()


def test_what_only_a_workbook_holds(read, refusal):
    def formatted(*formats):
        def change(cells):
            cells["A2"].number_format, cells["A3"].number_format = formats

        return sheet(change)

    def coloured(cells):
        cells["XFD1048576"].fill = openpyxl.styles.PatternFill("solid", "FFFF00")

    assert "row 3" in refusal(formatted("[$€-407] #,##0.00", '"¥"#,##0'))
    assert read(formatted("[$€-407] #,##0.00", '0 "EUR"'), limit="limit").losses.tolist() == LOSSES
    for error in ("#N/A", "#DIV/0!"):
        broken = sheet(lambda cells, error=error: cells.cell(3, 2, error))
        assert error in refusal(broken, limit="limit")
        assert error in refusal(broken, truncated_below="limit")
    assert read(sheet(coloured), limit="limit").losses.tolist() == LOSSES


def test_limits_in_another_unit(read, refusal):
    assert "thousands or millions" in refusal(beside("Limit,Loss", [1, 5, 2, 1]), limit="limit")
    assert read(beside("Limit,Loss", [500, 100, 1000, 100]), limit="limit", notes=["Most"]).n == 4


def test_what_is_ordinary(read):
    status = read(beside("Status,Loss", ["Open", "closed", "Reopened", "Settled"]), censored=1)
    assert status.censored.tolist() == [True, False, True, False]
    edges = [np.nextafter(1200.5, 2000), 300.2001, 10, 41]
    claims = read(beside("Thr,Loss", edges), truncated_below="thr", notes=["Raised"])
    assert claims.losses.tolist() == [*edges[:2], 9000, 41]
    years = read(beside("Year,Loss", [2019, 2019, 2020, 2022]), dates=True, notes=["years"])
    frequency = phjax.risk.claim_frequency(years)
    assert (frequency.rate, frequency.counts.tolist()) == (1, [2, 1, 0, 1])
    with pytest.raises(phjax.InputError, match="years alone"):
        phjax.risk.claim_frequency(years, "month")


def read_again(path):
    try:
        phjax.read_claims(path)
    except phjax.InputError as error:
        return str(error)


@pytest.mark.skipif("fork" not in multiprocessing.get_all_start_methods(), reason="no fork here")
@pytest.mark.filterwarnings("ignore:.*fork")
def test_a_forked_child_is_told_to_spawn(tmp_path):
    (path := tmp_path / "c.csv").write_text("5\n7\n")
    phjax.read_claims(path)
    with multiprocessing.get_context("fork").Pool(1) as pool:
        assert "spawn" in pool.apply_async(read_again, [path]).get(30)
