"""Containers, encodings, workbooks, frames and the limits on size."""

import argparse
import bz2
import gzip
import io
import lzma
import subprocess
import sys
import zipfile
from datetime import date, datetime
from decimal import Decimal
from inspect import signature

import numpy as np
import openpyxl
import pandas as pd
import polars as pl
import pytest

import phjax
from phjax.cli import reading
from phjax.data.read import source, table
from phjax.data.read.claims import Options, read_with_account

LOSSES = [1204.5, 87.25, 2500000.0, 310.0]
TEXT = "Région;Loss\nZürich;1204,5 €\nNord;87,25 €\nNord;2500000 €\nSud;310 €\n"


def zipped(**files):
    packed = io.BytesIO()
    with zipfile.ZipFile(packed, "w") as archive:
        for name, content in files.items():
            archive.writestr(name, content)
    return packed.getvalue()


def workbook(hidden=(), **sheets):
    book, saved = openpyxl.Workbook(), io.BytesIO()
    book.remove(book.active)
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        sheet.sheet_state = "hidden" if name in hidden else "visible"
        for row in rows:
            sheet.append(row)
    book.save(saved)
    return saved.getvalue()


def parquet(frame):
    saved = io.BytesIO()
    frame.write_parquet(saved)
    return saved.getvalue()


@pytest.mark.parametrize(
    "encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"]
)
@pytest.mark.parametrize("newline", ["\n", "\r\n", "\r"])
def test_encodings_and_line_ends(read, encoding, newline):
    claims = read(TEXT.replace("\n", newline).encode(encoding), covariates=["REGION"])
    assert claims.losses.tolist() == LOSSES
    assert claims.covariates["Région"][0] == "Zürich"


def test_a_windows_byte_far_into_the_file(read):
    text = "Loss,Town\n" + f"5.5,{'a' * 500}\n" * 3000 + "7,Århus\n"
    assert read(text.encode("cp1252"), covariates="town").covariates["Town"][-1] == "Århus"


def test_a_named_encoding(read, refusal):
    content = "Убыток\n5\n7\n".encode("cp1251")
    assert read(content, "убыток", encoding="cp1251").losses.tolist() == [5, 7]
    assert "--encoding" in refusal(content, encoding="utf-8")
    assert "unknown" in refusal(content, encoding="hex")


@pytest.mark.parametrize(
    "pack", [gzip.compress, bz2.compress, lzma.compress, lambda b: zipped(a=b)]
)
def test_compressed(read, refusal, pack):
    assert read(pack(TEXT.encode())).losses.tolist() == LOSSES
    assert "cut short" in refusal(pack(TEXT.encode())[:-12])


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (b"", "empty"),
        (b" \n,,\n", "no claims"),
        (b"Date,Loss\n", "no claims"),
        (b"%PDF-1.7", "PDF"),
        (b'[{"loss": 5}]', "JSON"),
        (b"<html><table>", "HTML"),
        (bytes(range(256)), "binary"),
        (b"Line,Loss\nFi\0re,12.5\n", "damaged text"),
        (zipped(a="1", b="2"), "'a' and 'b'"),
        (b"\xd0\xcf\x11\xe0 damaged", "workbook cannot be read"),
        (b"PAR1 damaged", "Parquet file cannot be read"),
    ],
    ids=range(11),
)
def test_what_is_not_a_claims_file(refusal, content, cause):
    assert cause in refusal(content)


def test_paths(tmp_path, refusal):
    path = tmp_path / "claims [2024] å.XLS"  # text, whatever the name says
    path.write_bytes(TEXT.encode())
    assert phjax.read_claims(str(path)).losses.tolist() == LOSSES
    assert "Cannot open" in refusal(tmp_path / "absent.csv")
    assert "Cannot open" in refusal(tmp_path)


def test_an_open_file_stays_open(read):
    stream = io.StringIO(TEXT)
    assert read(stream).losses.tolist() == LOSSES
    assert not stream.closed


def test_standard_input_needs_no_heavy_import():
    code = (
        "import sys, phjax.cli.reading\n"
        "assert not {'numpy', 'polars'} & set(sys.modules)\n"
        "print(phjax.read_claims('-').losses.tolist())\n"
        "assert not {'equinox', 'pandas', 'pyarrow', 'scipy'} & set(sys.modules)"
    )
    piped = gzip.compress(TEXT.encode("utf-16"))
    done = subprocess.run([sys.executable, "-c", code], input=piped, capture_output=True)
    assert (done.stdout.decode().strip(), done.stderr) == (str(LOSSES), b"")


def test_the_account_of_a_file_is_returned_and_warnings_point_at_the_caller():
    text = "Id,Loss\na,10\nb,\nc,2500\n"
    with pytest.warns(UserWarning, match="Dropped 1 row") as raised:
        phjax.read_claims(io.StringIO(text), blanks="drop")
    assert raised[0].filename == __file__
    with pytest.warns(UserWarning, match="Dropped 1 row"):
        claims, account = read_with_account(io.StringIO(text), blanks="drop")
    assert claims.losses.tolist() == [account.pop("smallest"), account.pop("largest")]
    assert account == {
        "column": "Loss",
        "rows": 2,
        "left_out": 1,
        "notes": [str(raised[0].message)],
    }
    assert list(Options.__annotations__) == list(signature(phjax.read_claims).parameters)[2:]


def test_every_argument_has_its_flag(tmp_path):
    (tmp_path / "c.csv").write_text("Loss;Cap;A;B\n1,204;2;x;1\n3,500;2;y;2\n0;2;y;2\n")
    parser = argparse.ArgumentParser()
    reading.add_arguments(parser)
    flags = ["--decimal", "comma", "--limit", "cap", "--covariates", "a, b", "--zeros", "keep"]
    args = parser.parse_args([str(tmp_path / "c.csv"), *flags])
    assert set(vars(args)) - {"file"} == set(signature(phjax.read_claims).parameters) - {
        "path",
        "by",
    }
    claims = reading.claims_from(args)
    assert claims.losses.tolist() == [1.204, 2, 0]
    assert list(claims.covariates) == ["A", "B"]


def test_a_workbook_keeps_its_types(read, refusal):
    rows = [["Fire claims"], [], [None, "Date", "Loss"]]
    rows += [
        [None, datetime(2024, 2, k + 1, 9), loss] for k, loss in enumerate([1.204, 2.5, "7,5"])
    ]
    claims = read(workbook(Notes=[["Read me"]], Data=rows), dates=True)
    assert claims.losses.tolist() == [1.204, 2.5, 7.5]
    assert claims.dates.tolist() == [date(2024, 2, day) for day in (1, 2, 3)]
    # A stored number says nothing of the decimal mark in a text cell.
    assert "row 7 ('1,204')" in refusal(workbook(Data=[*rows[:5], [], [None, None, "1,204"]]))


def test_sheets(read, refusal):
    sheets = {"Fire": [["Loss"], [5], [8], [4]], "Motor": [["Loss"], [9], [2], [6]]}
    assert "'Fire' and 'Motor'" in refusal(workbook(**sheets))
    assert "no sheet 'Life'" in refusal(workbook(**sheets), sheet="Life")
    assert "for workbooks" in refusal(TEXT, sheet="Fire")
    for sheet in ("motor", 2, "2"):
        assert read(workbook(**sheets), sheet=sheet).losses.tolist() == [9, 2, 6]
    assert read(workbook(hidden=["Motor"], **sheets)).losses.tolist() == [5, 8, 4]
    small = workbook(Fire=sheets["Fire"], Late=[[7]])
    assert read(small, notes=["not 'Late'"]).n == 3


def test_parquet_and_frames(read):
    days = [datetime(2024, 2, day, 23) for day in (1, 2, 3, 4)]
    columns = {"Date": days, "Loss": [1.204, 2.0, 3.125, 9.0], "Zone": ["1", "2", "1", "1"]}
    polars = pl.DataFrame(columns).with_columns(pl.col("Zone").cast(pl.Categorical), tags=[1, 2])
    pandas = pd.DataFrame(columns).astype({"Zone": "category", "Loss": "Float64"})
    zoned = pandas.assign(Date=pandas["Date"].dt.tz_localize("America/New_York"))
    for data in (polars, polars.lazy(), parquet(polars), pandas, zoned):
        claims = read(data, dates=True, covariates=["zone"])
        assert claims.losses.tolist() == columns["Loss"]
        assert claims.dates.tolist() == [day.date() for day in days]
        assert claims.covariates["Zone"].tolist() == columns["Zone"]


@pytest.mark.parametrize(
    "data",
    [
        pd.Series(["$1,204.50", 87.25]),
        pl.Series(["1.204,50", "87,25"]),
        pl.Series([Decimal("1204.50"), Decimal("87.25")]),
        [Decimal("1204.500"), Decimal("87.250")],
        np.array([1204.5, 87.25], "float32"),
        {"id": [7, 3], "paid": [1204.5, 87.25]},
    ],
)
def test_columns_in_python(read, data):
    assert read(data).losses.tolist() == [1204.5, 87.25]


@pytest.mark.parametrize(
    "data",
    [
        pd.Series([5, None, 7]),
        pd.Series([5, None, 7], dtype="Int64"),
        pl.Series([5, np.nan, 7], strict=False),
        np.ma.array([5, 6, 7], mask=[0, 1, 0]),
    ],
)
def test_a_missing_entry_is_a_blank_and_not_an_empty_row(refusal, data):
    assert "a blank in row 2" in refusal(data)


@pytest.mark.parametrize(
    "data", [None, 5, np.ones((2, 2)), [], {}, {"a": [1], "b": [1, 2]}, [True]]
)
def test_objects_that_hold_no_claims(refusal, data):
    assert refusal(data)


def test_limits(refusal, monkeypatch):
    assert "a line of its own" in refusal("x" * 2**20)
    assert "2,000" in refusal(("1;" * 2001 + "\n") * 2)
    assert "2,000 columns" in refusal(workbook(Data=[[5], *[[]] * 4998, {"XFD": 1}]))
    monkeypatch.setattr(table, "MAX_ROWS", 3)
    for content in (TEXT, pl.Series(LOSSES), parquet(pl.DataFrame({"Loss": LOSSES}))):
        assert "more than 3 rows" in refusal(content)
    monkeypatch.setattr(source, "MAX_BYTES", 1000)
    assert "exceed the limit" in refusal(gzip.compress(b"5\n" * 1000))


@pytest.mark.parametrize(
    ("file", "name"),
    [
        ("danish.csv", "Loss"),
        ("danish2492.csv", "loss"),
        ("soa_medical.csv", "Loss"),
        ("secura.csv", "Loss"),
        ("french_motor.csv", "ClaimAmount"),
        ("aus_bodily_injury.csv", "AggClaim"),
    ],
)
def test_real_files_to_the_last_digit(read, shared, column, file, name):
    np.testing.assert_array_equal(read(shared(f"data/{file}")).losses, column(file, name))


def test_real_limits_agree_with_the_real_flags(read, shared, column):
    path = shared("data/liability_limits.csv")
    assert read(path, notes=["--censored Censored", "--limit Limit"]).n == 1500
    claims = read(path, limit="limit", notes=["no limit"])
    np.testing.assert_array_equal(claims.censored, column("liability_limits.csv", "Censored"))


@pytest.mark.parametrize("amount", [99.99, 100.01, 1_234_567.89])
def test_a_float32_amount_equals_the_number_that_it_shows(read, amount):
    single, double = np.float32([amount / 2, amount]), np.array([amount / 2, amount])
    pl.DataFrame({"loss": single}).write_parquet(file := io.BytesIO())
    for data, limit in (
        (file.getvalue(), amount),
        (pd.DataFrame({"loss": single}), amount),
        ({"loss": double, "cap": single[[1, 1]]}, "cap"),
    ):
        assert read(data, "loss", limit=limit).censored.tolist() == [False, True]
    assert phjax.Claims(single[1:], truncated_below=amount).losses[0] >= amount
    assert not read({"loss": double * (1 - 1e-8)}, limit=amount).censored.any()
