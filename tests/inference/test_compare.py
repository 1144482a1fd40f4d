"""`compare` as a study: its runs, its scores and its refusals."""

import jax
import jax.numpy as jnp
import numpy as np
import optax
import polars as pl
import pytest
from scipy import stats

import phjax
from phjax.fitters import EM, Gradient
from phjax.workflows.comparison import scores
from phjax.workflows.comparison.race import Race, Run, starting_points
from phjax.workflows.comparison.timing import Times

Y = stats.lomax(1.8).ppf((np.arange(400) + 0.5) / 400)
BEST = stats.lomax(*stats.lomax.fit(Y, floc=0)).logpdf(Y).sum()
LOMAX = phjax.Model("pareto", 1)
COUNTS = np.random.default_rng(0).poisson(3.0, 200)
POISSON = phjax.CountModel("poisson")


def poisson_log_likelihood(rate):
    return stats.poisson(rate).logpmf(COUNTS).sum()


@pytest.fixture(scope="module")
def study():
    models = [LOMAX, phjax.Model("pareto", 2), LOMAX]
    fitters = {"mine": EM(), "again": "plain-em"}
    return phjax.compare(Y, models, fitters=fitters, starts=3, max_steps=200)


def test_there_is_a_row_for_each_model_fitter_and_start(study):
    names = ["matrix-Pareto, 1 phase (1)", "matrix-Pareto, 2 phases", "matrix-Pareto, 1 phase (2)"]
    rows = [(m, f, start) for m in names for f in ("mine", "again") for start in range(3)]
    assert study.runs.select("model", "fitter", "start").rows() == rows
    assert study[names[1]].runs.equals(study.runs[6:12])
    assert study[0].table["best_known"].to_list() == pytest.approx([BEST] * 2)
    assert study[0].runs["log_likelihood"].to_list() == pytest.approx([BEST] * 6)
    assert all(name in study.summary() for name in names)


def test_every_fitter_has_the_same_starts(study):
    mine, again = study.runs.select("fitter", "log_likelihood", "steps").partition_by("fitter")
    assert mine.drop("fitter").equals(again.drop("fitter"))
    assert mine["log_likelihood"][:3].n_unique() == 3


def test_ems_search_over_the_clock_counts_as_evaluations(study):
    assert (study.runs["evaluations"] > 2 * study.runs["steps"]).all()


def test_what_is_of_one_model_says_so(study):
    with pytest.raises(phjax.InputError, match=r"study\[0\]"):
        phjax.plots.convergence(study)
    with pytest.raises(phjax.InputError, match="default fitters"):
        _ = study.nuts
    with pytest.raises(phjax.InputError, match="not in this comparison"):
        study["weibull"]


def test_reaching_is_against_the_search_where_every_run_falls_short():
    short = phjax.compare(Y, LOMAX, fitters=["plain EM"], starts=3, max_steps=2)
    runs = short.runs
    assert runs["shortfall"].to_numpy() == pytest.approx(BEST - runs["log_likelihood"], abs=1e-5)
    assert runs.select("reached", "stop", "steps").rows() == [(False, "step limit", 2)] * 3
    assert runs["steps_to_reach"].dtype == pl.Int64
    assert short.table["expected_steps"][0] == np.inf
    assert "every start missed" in " ".join(short.summary().split())
    assert short.trials[0].reached >= 1  # a trial is set against the other runs alone
    line = phjax.plots.convergence(short, against="evaluations").lines[0]
    assert line.get_ydata()[-1] == pytest.approx(runs["shortfall"].median())


@pytest.fixture(scope="module")
def of_counts():
    fitters = {
        "EM": EM(),
        "Adam": Gradient(optax.adam(5e-5)),
        "wild": Gradient(optax.scale(np.nan)),
        "batches": Gradient(optax.adam(0.01), batch_size=2),
    }
    return phjax.compare(COUNTS, POISSON, fitters=fitters, starts=1, max_steps=700)


def test_a_run_is_that_of_a_loop_by_hand(of_counts):
    """It is longer than one compiled call, so Adam's memory must be carried over."""
    solution = of_counts.fits["Poisson"]._solution
    (start,) = starting_points(solution, 1)
    log_rate = jnp.log(solution.law(start).mean())
    adam = optax.adam(5e-5)

    def step(carry, _):
        log_rate, state = carry
        update, state = adam.update(COUNTS.size * jnp.exp(log_rate) - COUNTS.sum(), state)
        return (log_rate + update, state), jnp.exp(log_rate + update)

    rates = jax.lax.scan(step, (log_rate, adam.init(log_rate)), length=700)[1]
    expected = np.maximum.accumulate([poisson_log_likelihood(rate) for rate in np.asarray(rates)])
    (run,) = of_counts.trials[0].runs
    np.testing.assert_allclose(run.log_likelihood, expected, atol=1e-7)
    assert (run.steps[-1], run.evaluations[-1]) == (700, 701)


def test_starts_differ_where_the_model_offers_only_one(of_counts):
    starts = starting_points(of_counts.fits["Poisson"]._solution, 5)
    assert len({start.theta.tobytes() for start in starts}) == 5


def test_failures_are_reported(of_counts):
    assert of_counts.runs["fitter"].to_list() == ["Adam", "wild", "batches"]
    assert [warning.code for warning in of_counts.warnings] == ["no-em"]
    assert of_counts.runs["stop"][1] == "not finite"
    assert "not finite: 1 of wild" in of_counts.summary()


def test_minibatches_are_judged_on_all_the_claims(of_counts):
    best = poisson_log_likelihood(COUNTS.mean())
    assert of_counts.table["best_known"][0] == pytest.approx(best)
    (run,) = of_counts.trials[2].runs
    assert run.log_likelihood[0] < best - 0.5 < run.log_likelihood[-1] <= best + 1e-9


def scored(*paths, degenerate=()):
    """The row of a fitter whose runs took these values, at two evaluations a step."""
    runs = []
    for i, values in enumerate(paths):
        steps = np.arange(len(values)) + 1
        costs = steps, 0.5 * steps, 2 * steps, 0.25 * steps
        runs.append(Run(np.array(values, float), *costs, "converged", i in degenerate))
    race = Race("model", None, 0.0, 0.0, {"fitter": tuple(runs)}, {"fitter": Times(9.0, 8.0)})
    return scores.fitter_row(race, "fitter")


def test_the_expected_cost_counts_the_runs_that_failed():
    row = scored([-5, -0.005, 0, 0], [-9, -3, -2, -2, -2], [0], [-1, 7], degenerate=[3])
    assert (row["reached"], row["median_shortfall"]) == (2, 1.0)
    assert row["expected_steps"] == (2 + 5 + 1 + 2) / 2
    assert [row[f"expected_{x}"] for x in ("evaluations", "seconds", "cpu_seconds")] == [
        10,
        2.5,
        1.25,
    ]


@pytest.mark.parametrize("reached", [0, 3, 7])
def test_the_interval_of_the_share_is_wilsons(reached):
    row = scored(*[[0]] * reached, *[[-np.inf]] * (7 - reached))
    expected = stats.binomtest(reached, 7).proportion_ci(method="wilson")
    assert (row["share_lower"], row["share_upper"]) == pytest.approx(tuple(expected))


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ({"model": []}, "models is empty"),
        ({"model": [LOMAX, 3]}, "type int"),
        ({"model": {"EM": EM()}}, "list of models"),
        ({"fitters": {}}, "fitters is empty"),
        ({"fitters": [EM()]}, "needs a name"),
        ({"fitters": EM()}, "needs a name"),
        ({"fitters": {"EM": EM}}, "Give a fitter"),
        ({"fitters": {"Adam": optax.adam(0.1)}}, "Gradient"),
        ({"fitters": {1: EM()}}, "cannot name"),
        ({"fitters": ["adam", "Adam"]}, "twice"),
        ({"fitters": "sgd"}, "no fitter named"),
        ({"max_steps": 0}, "max_steps"),
        ({"claims": COUNTS, "model": POISSON, "fitters": {"EM": EM()}}, "no EM"),
    ],
)
def test_refusals(given, message):
    with pytest.raises(phjax.InputError, match=message):
        phjax.compare(**{"claims": Y, "model": LOMAX} | given)
