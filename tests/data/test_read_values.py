"""Numbers, dates, limits, flags and covariates."""

from datetime import date

import pytest


def table(name, *cells):
    """A file with the cells in a column of their own, beside a column of losses."""
    if name == "Loss":
        return "Name\tLoss\n" + "".join(f"a\t{cell}\n" for cell in cells)
    return f"Loss\t{name}\n" + "".join(f"{10 + k * k}\t{cell}\n" for k, cell in enumerate(cells))


@pytest.mark.parametrize(
    "cell",
    [
        *["1234567.5", "1234567,5", "1,234,567.50", "1.234.567,50", "12,34,567.50"],
        *[
            "1 234 567,5",
            "1\xa0234\u202f567.5",
            "1'234'567.50",
            "1’234’567.50",
            "１２３４５６７．５",
        ],
        *["$1,234,567.50", "US$ 1234567.5", "1.234.567,50 €", "kr. 1.234.567,50", "1234567.5DKK"],
        *["+1234567.5", "1.2345675E+06", "1,2345675e6", "'1234567.5", '="1234567.5"'],
    ],
)
def test_spellings_of_an_amount(read, cell):
    assert read(table("Loss", cell, 7)).losses.tolist() == [1234567.5, 7]


@pytest.mark.parametrize("cell", ["-5", "−5", "(5)", "($5.00)", "$-5", "-€5", "5-", "5,00- €"])
def test_spellings_of_a_negative_amount(read, cell):
    assert read(table("Loss", cell), negatives="flip").losses.tolist() == [5]


@pytest.mark.parametrize(
    "cell", ["12k", "5%", "1,23,4", "1 2", "5-7", "2024-01-05", "1.2.2024", "inf", "1e999", "0x1F"]
)
def test_what_is_not_an_amount(refusal, cell):
    assert f"row 3 ({cell!r})" in refusal(table("Loss", 5, cell, 7))


@pytest.mark.parametrize(
    ("cells", "values"),
    [
        (["2.000", "1.683748"], [2, 1.683748]),
        (["2.000", "0.825"], [2, 0.825]),
        (["2.000", "1234.567"], [2, 1234.567]),
        (["2.000", "1.250.000"], [2000, 1250000]),
        (["2.000", "1.250,-"], [2000, 1250]),
        (["1,204", "87.25"], [1204, 87.25]),
        (["1,204", "87,25"], [1.204, 87.25]),
        (["1,204"] * 99 + ["1,250,000"], [1204] * 99 + [1250000]),
    ],
)
def test_other_cells_settle_the_decimal_mark(read, cells, values):
    assert read(table("Loss", *cells)).losses.tolist() == values


def test_a_number_that_reads_two_ways(read, refusal):
    text = table("Loss", 950, "1,204")
    assert "row 3 ('1,204')" in refusal(text)
    assert "--decimal comma (decimal='comma')" in refusal(text)
    assert read(text, decimal="point").losses.tolist() == [950, 1204]
    assert read(text, decimal=",").losses.tolist() == [950, 1.204]
    assert "--decimal" in refusal(table("Loss", *["1,204"] * 99, "12,50"))
    assert "row 2 ('1.5')" in refusal(table("Loss", 1.5), decimal="comma")
    assert "one way" in refusal(table("Loss", 1.5, "2,5"))


def test_currencies_do_not_mix(read, refusal):
    assert "row 3 ('£7')" in refusal(table("Loss", "$5", "£7"))
    assert read(table("Loss", "€5", "7 EUR", 9)).n == 3


@pytest.mark.parametrize(
    "cell",
    [
        *["2024-03-25", "2024/3/25", "20240325", "2024-03-25T23:30:00-05:00", "2024年3月25日"],
        *["25/03/2024", "3/25/2024 1:05 PM", "25.03.2024", "25032024", "25-Mar-24", "25MAR2024"],
        *["March 25th, 2024", "Monday, 25 March 2024", "25. März 2024", "25 de marzo de 2024"],
        *["25 mars 2024", "Mar 25, 2024", "3/25/24"],
    ],
)
def test_spellings_of_a_date(read, cell):
    assert read(table("Date", cell, cell), dates=True).dates[0] == date(2024, 3, 25)


def test_the_order_of_a_date(read, refusal):
    text = table("Date", "01/02/2024", "03/03/2024")
    assert read(text).dates is None
    assert "row 2 ('01/02/2024')" in refusal(text, dates=True)
    assert "--date-order mdy (date_order='mdy')" in refusal(text, dates=True)
    assert read(text, dates="date", date_order="mdy").dates[0] == date(2024, 1, 2)
    assert read(table("Date", "01/02/80", "13/02/80"), dates=True).dates[0] == date(1980, 2, 1)
    assert "one way" in refusal(table("Date", "13/02/2024", "02/13/2024"), dates=True)
    assert "'2023-02-29'" in refusal(table("Date", "2023-02-28", "2023-02-29"), dates=True)
    assert "no full date" in refusal(table("Date", 1990, "1991-05-05"), dates="date")
    assert "'A' and 'B'" in refusal("Loss,A,B\n5,2024-01-01,2024-01-02\n", dates=True)


def test_excel_day_numbers(read):
    claims = read(table("Date", 45376, 25569.75), dates=True, notes=["Excel"])
    assert claims.dates.tolist() == [date(2024, 3, 25), date(1970, 1, 1)]


@pytest.mark.parametrize("limit", [1000, "1000", "1e3", "1,000.00", "$1 000", "cap"])
def test_a_loss_at_or_above_its_limit_is_censored_there(read, limit):
    claims = read("Loss,Cap\n999,1000\n1000,1000\n1500,1000\n", limit=limit)
    assert claims.losses.tolist() == [999, 1000, 1000]
    assert claims.censored.tolist() == [False, True, True]


def test_limits_flags_and_deductibles_together(read):
    text = "Loss,Limit,Open,Ded,N\n50,,no,10,2\n60,unlimited,YES,,1\n70,65,no,20,3\n"
    claims = read(
        text,
        limit="limit",
        censored="open",
        truncated_below="ded",
        weights="n",
        notes=["no limit in row 2", "no truncation in row 3"],
    )
    assert claims.losses.tolist() == [50, 60, 65]
    assert claims.censored.tolist() == [False, True, True]
    assert claims.truncated_below.tolist() == [10, 0, 20]
    assert claims.n == 6


@pytest.mark.parametrize(
    ("cells", "options", "cause"),
    [
        ([1, 2], {"limit": "25,000"}, "Write 25000 or 25.0000"),
        ([1, 2], {"limit": -1}, "above 0"),
        ([1, 2], {"limit": [5, 6]}, "a number or a column"),
        ([1, 2], {"truncated_below": "10.5"}, "row 2 ('10')"),
        ([1, 2], {"truncated_below": 8, "limit": 5}, "not above the truncation"),
        ([50, 0], {"limit": "x"}, "row 3 ('0')"),
        ([1, -2], {"weights": "x"}, "row 3 ('-2')"),
        ([1, ""], {"weights": "x"}, "a blank in row 3"),
        ([1, 2], {"censored": "x"}, "row 3 ('2')"),
        ([0, ""], {"censored": "x"}, "a blank in row 3"),
        (["a", ""], {"covariates": ["x"]}, "a blank in row 3"),
        ([1.5] * 20 + ["#REF!"], {"covariates": ["x"]}, "row 22 ('#REF!')"),
    ],
)
def test_faults_in_other_columns(refusal, cells, options, cause):
    assert cause in refusal(table("x", *cells), **options)


def test_ticks_as_flags(read):
    assert read(table("c", "", "x", ""), censored="c").censored.tolist() == [False, True, False]


@pytest.mark.parametrize(
    ("name", "flag"),
    [
        ("IsCensored", "--censored"),
        ("Policy limit", "--limit"),
        ("Deductible", "--truncated-below"),
    ],
)
def test_an_unused_column_that_changes_the_answer(read, name, flag):
    assert read(table(name, 1, 1), notes=[flag]).n == 2


@pytest.mark.parametrize(
    ("cells", "values", "notes"),
    [
        (["1,5", "-2", "0"], [1.5, -2, 0], []),
        (["01", "02", "10"], ["01", "02", "10"], []),
        (["1", "2", "3+"], ["1", "2", "3+"], ["categories"]),
        (["Yes", "yes", "Yes", "None"], ["Yes", "Yes", "Yes", "None"], ["'yes' as 'Yes'"]),
    ],
)
def test_covariates(read, cells, values, notes):
    assert (
        read(table("x", *cells), covariates=["X"], notes=notes).covariates["x"].tolist() == values
    )
