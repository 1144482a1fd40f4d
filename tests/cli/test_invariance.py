"""Every figure of `fit`, `price` and `risk` scales with the currency and ignores row order."""

import contextlib
import io
import json
import re

import numpy as np
import polars as pl
import pytest
from hypothesis import Phase, given, settings
from hypothesis import strategies as st

from phjax.cli.main import main

N = 400
# Keys of amounts of money. Any other number must not change, but for log-likelihoods, which shift.
MONEY = re.compile(
    r"\.((sample_|predictive_)?t?var(_interval)?|limit|basic_limit|attachment|(burning_)?cost|mean|at"
    r"|amount|atoms|smallest|largest|truncated_below|threshold(_as_if)?|expected_loss|premium"
    r"|technical_premium|premium_rate|standard_deviation|payments|aggregate_deductible|capital"
    r"|required_capital)"
    r"(\.estimate|\.lower|\.upper)?$"
)
SHIFTS = {"log_likelihood": -1, "aic": 2, "bic": 2, "score": 2}  # in log units, for each claim
WORDS = re.compile(
    r"\.(law|law_in_words|name|notes|warnings|reason|set_aside|assumptions|annual_terms)$"
)
RISK = "risk SAVED --layer LAYER --increased-limits {0},{1} --claim-rate 20"
RUIN = " --premium-rate {2} --capital {2} --ruin-target 0.05"


def listing(kind, seed):
    rng = np.random.default_rng(seed)
    losses = rng.lognormal(6.5, 1, N) if kind == "lognormal" else 1000 * rng.pareto(1.8, N)
    deductibles = rng.choice([0, 100.0, 300], N) * (kind == "policies")
    losses = np.ceil(losses / 200) * 200 if kind == "rounded" else losses + deductibles
    dates, lines = np.datetime64("2015-01-01") + rng.integers(0, 2922, N), rng.choice(["a", "b"], N)
    return pl.DataFrame({"Loss": losses, "Low": deductibles, "Date": dates, "Line": lines})


def leaves(node, path=()):
    if not isinstance(node, dict | list):
        yield path, node
        return
    for key, child in node.items() if isinstance(node, dict) else enumerate(node):
        yield from leaves(child, (*path, key))


def printed(commands, table, unit, folder):
    """What the commands print, by its place in their JSON."""
    table.with_columns(pl.col("Loss", "Low") * unit).write_csv(folder / "claims.csv")
    terms = f" --truncated-below Low --limit {9000 * unit}" * bool(table["Low"].max())
    names = {"FILE": f"{folder}/claims.csv{terms}", "SAVED": f"{folder}/saved"}
    names["LAYER"], records = f"{5000 * unit}xs{3000 * unit}", []
    for command in commands:
        words = re.sub("|".join(names), lambda match: names[match[0]], command)
        words = words.format(1000 * unit, 9000 * unit, 60_000 * unit)
        with contextlib.redirect_stdout(io.StringIO()) as out:
            assert main([*words.split(), "--json"]) == 0
        records.append(json.loads(out.getvalue()))
    return dict(leaves(records))


def differences(plain, other, unit):
    """The figures that are not what the plain ones become in this unit."""
    assert plain.keys() == other.keys()
    for path, value in plain.items():
        key = "." + ".".join(step for step in path if isinstance(step, str))
        if WORDS.search(key):
            continue
        if not isinstance(value, float):
            expected = value
        elif path[-1] in SHIFTS:
            # Only the claims that have a density move it, so it is a whole number of log units.
            moved = round((other[path] - value) / (SHIFTS[path[-1]] * np.log(unit)))
            expected = pytest.approx(value + moved * SHIFTS[path[-1]] * np.log(unit), abs=0.01)
        else:
            # The whole year is simulated, and rounding can change which of its years become knots.
            tolerance = 1e-3 if {"annual", "quantiles"} <= set(path) else 1e-4
            expected = pytest.approx(
                value * unit ** bool(MONEY.search(key)), tolerance, 1e-9 * unit
            )
        if other[path] != expected:
            yield path, other[path], expected


def test_a_figure_that_does_not_scale_is_seen():
    plain = {("var", "lower"): 2.0, ("tail_index",): 1.5, ("tvar",): "inf", ("aic",): 9.0}
    right = plain | {("var", "lower"): 6.0, ("aic",): 9 + 10 * np.log(3)}
    assert not list(differences(plain, right, 3.0))
    for path, wrong in zip(plain, (2.0, 4.5, 7.0, 9.5), strict=True):
        assert len(list(differences(plain, right | {path: wrong}, 3.0))) == 1


def slow(*values):
    return pytest.param(*values, marks=pytest.mark.slow)


@pytest.mark.parametrize(
    ("kind", "commands"),
    [
        ("lognormal", ["fit FILE --phases 1 --layer LAYER"]),
        ("policies", ["fit FILE --family pareto --phases 1 --save SAVED", RISK + RUIN]),
        slow("lognormal", ["fit FILE --layer LAYER --save SAVED", RISK]),
        slow("rounded", ["fit FILE --phases 1 --layer LAYER"]),
        slow("power", ["fit FILE --family pareto --phases 1 --covariates Line --layer LAYER"]),
        slow("power", ["fit FILE --phases 1 --covariates Line --layer LAYER"]),
        slow("rounded", ["price FILE --phases 1 --inflation 3% --layer LAYER"]),
        slow("policies", ["price FILE --phases 1 --layer LAYER --reinstatements 100%"]),
    ],
    ids=lambda value: value if isinstance(value, str) else "+".join(x.split()[0] for x in value),
)
@settings(max_examples=2, phases=[Phase.generate])
@given(seed=st.integers(1, 999), log_unit=st.floats(0.3, 15), is_smaller=st.booleans())
def test_currency_and_order_of_rows(tmp_path_factory, kind, commands, seed, log_unit, is_smaller):
    table, folder = listing(kind, seed), tmp_path_factory.mktemp("claims")
    unit = float(np.exp(-log_unit if is_smaller else log_unit))
    plain = printed(commands, table, 1.0, folder)
    other = printed(commands, table[np.random.default_rng(seed).permutation(N)], unit, folder)
    assert list(differences(plain, other, unit)) == []
