"""Delimiters, headers, the choice of column, and rows that are not claims."""

import pytest

from phjax.data.read import layout

LOSSES = [1204.5, 87.25, 25000.0]


@pytest.mark.parametrize(
    "text",
    [
        "1204.5\n87.25\n25000",
        "1204,5\n87,25\n25000\n",
        "1204.5, 87.25, 25000",
        "1204.5 87.25 25000\n",
        "Loss\n1,204.5\n87.25\n25,000\n",
        "Loss amount\n1 204,5\n87,25\n25 000\n",
        "Loss\n1204,50\n87,25\n25000,00\n",
        '"1,204.50"\n"87.25"\n"25,000.00"\n',
        "Loss\nEUR 1204.5\nEUR 87.25\nEUR 25000\n",
        "Fire claims\nx\n1204.5\n87.25\n25000\n",
        "# loss\n1.2045e+03\n8.725e+01\n2.5e+04\n",
        "Fire claims, 2024\n\nYear,LOSS\n2021,1204.5\n,\n2022,87.25\n\n2024,25000\n,\n",
        "Exported:,2024-05-01\nRows:,3\n\nName,Loss\na,1204.5\nb,87.25\nc,25000\n",
        "Year,2024\nRows,3\n\nName,Loss\na,1204.5\nb,87.25\nc,25000\n",
        ";Money;\nName;Loss, DKK;Note\na;1204,5;x, y\nb;87,25\nc;25000;\n",
        "sep=|\nName|Loss\na, b|1204,5\nc|87,25\nd|25000\n",
        "Name\tLoss\t\na b\t1204.5\t\nc\t87.25\t\nd\t25000\t\n",
        "Year    Loss\n2021  1204,5\n2022   87,25\n2024   25000\n",
        '"Year" "Loss"\n"1" 2021 1204.5\n"2" 2022 87.25\n"3" 2024 25000\n',
        ",x\n0,1204.5\n1,87.25\n2,25000\n",
        "2024-01-05,1204.5\n2024-01-06,87.25\n2024-01-09,25000\n",
        "Fire claims\nAnn,1204.5\nBo,87.25\nCy,25000\n",
        'Note,Loss\n"two\nlines",1204.5\n5" pipe,87.25\n"a ""b""" ,25000\n',
        "Tags,Loss\na;b,1204.5\nc;d,87.25\ne;f,25000\n",
        "Claim,ClaimNb,Loss Year,Loss type,CLAIMAMOUNT\n1,1,2020,a,1204.5\n2,1,2020,b,87.25\n"
        "3,2,2021,a,25000\n",
        "Kind,Loss\nTotal loss,1204.5\nPartial,87.25\nTotal loss,25000\n",
    ],
)
def test_layouts(read, text):
    assert read(text, notes=None).losses.tolist() == LOSSES


@pytest.mark.parametrize(
    ("text", "rows"),
    [
        ("Name,Loss\n,EUR\na,1204.5\nb,87.25\nc,25000\n", "row 2"),
        ("Name,Loss\na,1204.5\nName,Loss\nb,87.25\nc,25000\n", "row 3"),
        ("Name,Loss\na,1204.5\n# checked, twice, 2024\nb,87.25\nc,25000\n", "row 3"),
        ("Name,Loss\na,1204.5\nb,87.25\nc,25000\n\nSource: ledger, 2024\nEnd of list\n", "6 and 7"),
        ("```csv\nName,Loss\na,1204.5\nb,87.25\nc,25000\n```\n", "row 6"),
        ("Loss\n1204.5\n\n87.25\n25000\n\n", "empty row 3"),
        ("about 5700\n1204.5\n87.25\n25000\n", "'about 5700'"),
        ("Year\n1204.5\n87.25\n25000\n", "'Year'"),
    ],
)
def test_what_is_skipped_is_reported(read, text, rows):
    assert read(text, notes=[rows]).losses.tolist() == LOSSES


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("Name,Loss\na,1,204.5\nb,87.25\n", "Row 2"),
        ("Name,Loss\na,1204,5\nb,87,25\n", "Row 2"),
        ("Loss,Note\n87,\n95,\n1,204,\n", "Row 4"),
        ("Year Loss Fee\n2021 500 20\n2022 30\n2023 700 10\n", "Row 3"),
        ('Loss,Note\n5,"open\n7,x\n9,y\n', "line 2"),
        ('Loss,Note\n4,x\n5,"\n7,"\n9,y\n', "line 3"),
        ("Loss\npending\n5\n7\n", "row 2 ('pending')"),
        ("Loss\n5\n7\npending\n", "row 4 ('pending')"),
        ("12O4\n5\n7\n", "row 1 ('12O4')"),
        ("#DIV/0!\n5\n7\n", "row 1 ('#DIV/0!')"),
        ("Paid,Incurred\n5,6\n7,9\n", "'Paid' and 'Incurred'"),
        ("Paid,Loss net of deductible\n5,6\n7,9\n", "could be in"),
        ("a,b\n5,6\n7,9\n", "'a' and 'b'"),
        ("Year,Age\n2020,40\n2021,33\n", "No column looks like losses"),
        ("Height,Loss\n5,12k\n7,9k\n", "'12k'"),
        ("Height,Loss\n5,\n7,\n", "a blank"),
        ("1990;5.5\n1993;7.5\n", "'column 1' (starting '1990')"),
    ],
)
def test_refusals_name_the_cause(refusal, text, cause):
    assert cause in refusal(text)


@pytest.mark.parametrize(
    ("text", "delimiter", "whole", "second"),
    [
        ("12,50\n7,25\n", ",", [12.5, 7.25], [50, 25]),
        ("Loss, DKK\n12,50\n7,25\n", ",", [12.5, 7.25], [50, 25]),
        ("12 500\n7 250\n", "space", [12500, 7250], [500, 250]),
    ],
)
def test_one_number_or_two_columns(read, refusal, text, delimiter, whole, second):
    assert "--delimiter none" in refusal(text)
    assert read(text, delimiter="none").losses.tolist() == whole
    assert read(text, 2, delimiter=delimiter).losses.tolist() == second


def test_naming_columns(read, refusal):
    text = "x,X,Gross Loss,y,y\n1,2,3,4,5\n"
    for name, value in [("x", 1), ("X", 2), ("gross_loss", 3), (4, 4), ("column 5", 5)]:
        assert read(text, name).losses.tolist() == [value]
    assert "Columns 4 and 5" in refusal(text, "y")
    assert "'Gross Loss'" in refusal(text, "net")
    assert "own column" in refusal(text, "x", weights="x")


def test_a_given_header(read, refusal):
    assert read("2023,2024\n5,6\n7,9\n", "2024", header=1).losses.tolist() == [6, 9]
    assert read("junk\n" * 300 + "a;b\n5;6\n", "b", header=301).losses.tolist() == [6]
    assert "row 1 ('Loss')" in refusal("Loss\n5\n", header=0)
    assert "empty row" in refusal("Loss\n5\n", header=9)


BODY = "a,100.10\nb,250.20\nc,75.30\n"


@pytest.mark.parametrize(
    ("text", "rows"),
    [
        (BODY + "Total,425.60\n", "row 5 ('425.60')"),
        (BODY + "GRAND TOTAL:,999\n", "row 5"),
        (BODY + "Total,\n", "row 5"),
        (BODY + ",425.60\n", "row 5"),
        (BODY + "all,425.61\n", "row 5"),
        (BODY + "Total loss,425.60\n", "row 5"),
        (BODY + "Summe,425.60\nAverage,141.87\n", "rows 5 ('425.60') and 6"),
        ("all,425.60\n" + BODY, "row 2"),
        (BODY + "2023 Total,425.60\n" + BODY + "2024 Total,425.60\n,851.20\n", "rows 5"),
        ((BODY + ",425.60\n") * 3 + ",1276.80\n", "rows 5"),
        ((BODY + "Subtotal,425.60\n") * 3, "rows 5"),
    ],
)
def test_totals(read, refusal, text, rows):
    text = "Name,Loss\n" + text
    message = refusal(text)
    assert rows in message
    assert "--totals drop (totals='drop')" in message
    claims = read(text, totals="drop", notes=[rows])
    assert claims.losses.tolist() == [100.1, 250.2, 75.3] * text.count(BODY)


def test_a_claim_that_looks_like_a_total(read):
    assert read("10\n20\n40\n70\n", totals="keep").n == 4
    kinds = "Total,900\nPartial,20\nTotal,700\nPartial,45\nTotal,850\n"
    assert read("Kind,Loss\n" + kinds).n == 5


def test_the_total_of_a_table_of_counts(read):
    text = "Loss,Count\n100,5\n250,2\nTotal,7\n"
    assert read(text, weights="count", totals="drop", notes=["row 4"]).n == 7


def test_blank_zero_and_negative_amounts_are_named_together(read, refusal):
    text = "Name,Loss\na,5\nb,\nc,0\nd,(20)\ne,n/a\nf,7\n"
    blank, negative, zero = refusal(text).split("\n")
    assert "rows 3 and 6 ('n/a')" in blank
    assert "--blanks drop" in blank
    assert "row 5 ('(20)')" in negative
    assert "--zeros keep" in zero
    drop = {"blanks": "drop", "negatives": "drop"}
    assert read(text, **drop, zeros="keep", notes=["2 rows", "row 5"]).losses.tolist() == [5, 0, 7]
    assert read(text, **drop, zeros="drop", notes=["2 rows", "row 5", "row 4"]).n == 2
    assert "No claims are left" in refusal("Loss\n0\n", zeros="drop")
    assert "not one of" in refusal(text, blanks="keep")


def test_a_ledger_of_negative_payments(read, refusal):
    assert read("-5\n-7.5\n", negatives="flip").losses.tolist() == [5, 7.5]
    assert "row 2 ('7.5')" in refusal("-5\n7.5\n", negatives="flip")


def test_rows_keep_their_numbers_across_chunks(read, monkeypatch):
    monkeypatch.setattr(layout, "_BATCH_ROWS", 50)
    rows = [f"a,{k * k + 0.5}\n" if k != 260 else "a,\n" for k in range(299)]
    text = "Name,Loss\n" + "".join(rows) + "End of list\nSource: ledger\n"
    claims = read(text, blanks="drop", notes=["rows 301 and 302", "row 262"])
    assert claims.losses.tolist() == [k * k + 0.5 for k in range(299) if k != 260]
