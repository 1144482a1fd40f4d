import re
from datetime import date

import numpy as np
import pandas as pd
import polars as pl
import pytest
from hypothesis import given
from hypothesis import strategies as st

from phjax import Claims, InputError
from phjax.data.claims import as_claims

FULL = {
    "losses": [5.0, 0.0, 9.0],
    "weights": [1, 2, 4],
    "censored": [False, False, True],
    "upper": [np.nan, 3.0, np.nan],
    "truncated_below": 0.0,
    "truncated_above": [10, 20, np.inf],
    "covariates": {"age": [30, 40, 50], "zone": ["a", "b", "a"]},
    "dates": ["2024-01-01", "2024-02-01", "2024-03-01"],
}


def test_defaults():
    claims = as_claims([5, 7])
    assert (claims.n, len(claims)) == (2, 2)
    assert claims.exact.all()
    assert claims.upper is claims.truncated_below is claims.covariates is claims.dates is None
    assert as_claims(claims) is claims


def test_counts_and_exact_claims():
    claims = Claims(**FULL)
    assert (claims.n, len(claims)) == (7, 3)
    assert claims.exact.tolist() == [True, False, False]
    assert "n=7, from 0 to 9, 6 censored, truncated" in repr(claims)
    assert claims.replace(weights=0.5).n == 1.5


def test_claims_are_a_read_only_copy():
    losses = np.array([5.0, 0.0, 9.0])
    claims = Claims(**{**FULL, "losses": losses})
    losses[0] = 6
    assert claims.losses[0] == 5
    arrays = [
        *(v for k, v in vars(claims).items() if k != "covariates"),
        *claims.covariates.values(),
    ]
    assert not any(array.flags.writeable for array in arrays)


@given(st.lists(st.integers(0, 2), min_size=1))
def test_picking_rows_keeps_every_field_in_step(rows):
    whole = Claims(**FULL)
    part = whole[rows]
    for name in FULL.keys() - {"covariates"}:
        np.testing.assert_array_equal(getattr(part, name), getattr(whole, name)[rows])
    assert part.covariates["zone"].tolist() == ["aba"[row] for row in rows]


@pytest.mark.parametrize("frame", [pd.DataFrame, pl.DataFrame])
def test_columns_of_frames(frame):
    data = frame({"y": [5, 7], "zone": ["a", "b"], "day": [date(2024, 1, 1)] * 2})
    claims = Claims(data["y"], covariates=data[["y", "zone"]], dates=data["day"])
    assert claims.covariates["y"].dtype == float
    assert claims.covariates["zone"].tolist() == ["a", "b"]
    assert claims.dates[0] == date(2024, 1, 1)


def test_categories_with_numbers_for_levels_stay_categories():
    zone = pd.Series([1, 2], dtype="category")
    assert Claims([5, 7], covariates={"zone": zone}).covariates["zone"].tolist() == ["1", "2"]


def test_an_interval_need_only_reach_above_the_truncation_point():
    assert Claims([0, 5], upper=[3, np.nan], truncated_below=2).n == 2


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"losses": []}, "empty"),
        ({"losses": [[1, 2], [3, 4]]}, "shape (2, 2)"),
        ({"losses": ["a", "b"]}, "real numbers"),
        ({"losses": [1j, 2]}, "complex"),
        ({"losses": [5, np.nan]}, "losses[1] = nan is missing"),
        ({"losses": np.ma.array([5, 7], mask=[0, 1])}, "losses[1] = nan is missing"),
        ({"losses": [np.inf, 7]}, "infinite"),
        ({"losses": [-1, -2]}, "2 claims have this fault"),
        ({"weights": [1]}, "shape (1,)"),
        ({"weights": [1, -1]}, "weights[1] = -1"),
        ({"weights": 0}, "All weights are 0"),
        ({"censored": [0, 2]}, "censored[1] = 2"),
        ({"upper": [5, 9]}, "upper[0] = 5"),
        ({"upper": [6, 9], "censored": [0, 1]}, "one or the other"),
        ({"truncated_below": 6}, "below its truncation point 6"),
        ({"truncated_below": np.nan}, "truncated_below[0]"),
        ({"truncated_above": 6}, "losses[1] = 7"),
        ({"truncated_above": 7, "censored": [0, 1]}, "losses[1] = 7"),
        ({"truncated_below": 4, "truncated_above": 4}, "no room"),
        ({"covariates": [1, 2]}, "named columns"),
        ({"covariates": {"x": [1, np.nan]}}, "covariates['x'][1]"),
        ({"covariates": {"x": ["a", None]}}, "covariates['x'][1]"),
        ({"dates": ["2024-01-01", "soon"]}, "2024-12-31"),
        ({"dates": ["2024-01-01", None]}, "dates[1]"),
        ({"dates": [19, 20]}, "no full date"),
    ],
)
def test_refusals(arguments, message):
    with pytest.raises(InputError, match=re.escape(message)):
        Claims(**{"losses": [5, 7], **arguments})
