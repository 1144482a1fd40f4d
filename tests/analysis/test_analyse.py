import json
import re

import jax
import numpy as np
import pytest
from matplotlib.figure import Figure
from scipy import stats

import phjax
from phjax.cli.main import main
from phjax.cli.output import as_json

LAW = stats.lomax(2.5, scale=1000)
Y = LAW.ppf((np.arange(1500) + 0.5) / 1500).round(4)
MODELS = [phjax.Model("pareto", 1), phjax.MixtureModel("lognormal", 1)]


def quickly(claims, **options):
    """The default analysis, but with two small models in place of the whole search."""
    return phjax.analyse(claims, phjax.select(claims, MODELS), **options)


def var(law):
    return law.quantile(0.995)


@pytest.fixture(scope="module")
def analysis():
    return quickly(Y)


def test_the_answer_holds_the_truth_and_says_what_it_rests_on(analysis):
    record = analysis.to_dict(layers=[(5000, 5000)])
    truths = LAW.ppf(0.995), LAW.expect(lambda y: min(y - 5000, 5000), lb=5000), 2.5
    figures = record["risk"][1]["var"], record["layers"][0]["cost"], record["tail_index"]
    for figure, truth in zip(figures, truths, strict=True):
        assert figure["lower"] < truth < figure["upper"]
    assert [one["estimate"] for one in figures[:2]] == pytest.approx(truths[:2], rel=0.2)
    # The index lies beyond the claims. It is held to the standard error of a GPD over the top 10%.
    assert 1 / figures[2]["estimate"] == pytest.approx(0.4, abs=1.4 / np.sqrt(150))
    assert analysis.interval(var) == pytest.approx((figures[0]["lower"], figures[0]["upper"]))
    assert record["allows_for"] == ["parameters", "choice of model", "wrong tail"]
    assert {part["kind"] for part in record["rests_on"]} == {"flexible tail", "whole range"}
    assert sum(part["weight"] for part in record["rests_on"]) == pytest.approx(1)
    own = [part["risk"][1]["var"]["estimate"] for part in record["rests_on"]]
    assert min(own) < figures[0]["estimate"] < max(own)
    assert record["layers"][0]["burning_cost"] == pytest.approx((Y - 5000).clip(0, 5000).mean())
    assert (analysis.warnings, analysis.converged) == ([], True)
    assert analysis.fit is analysis.ranking.best
    assert "local tail index" in analysis.summary()


def test_the_body_has_the_uncertainty_of_a_sample_median(analysis):
    lower, upper = analysis.interval(lambda law: law.quantile(0.5))
    error = 0.5 / np.sqrt(Y.size) / LAW.pdf(LAW.median())
    assert lower < LAW.median() < upper
    assert upper - lower == pytest.approx(2 * 1.96 * error, rel=0.2)


def test_totals_and_ruin_work_from_the_draws(analysis):
    draws = phjax.risk.value_at_risk(analysis, 0.995)
    np.testing.assert_array_equal(draws, analysis.map(var))
    rng = np.random.default_rng(0)
    counts = rng.poisson(20, 40_000)
    totals = np.bincount(np.repeat(np.arange(counts.size), counts), LAW.rvs(counts.sum(), rng))
    total = phjax.risk.aggregate(analysis, 20).quantile(0.9, full_output=True)
    assert total.value == pytest.approx(np.quantile(totals, 0.9), rel=0.04)
    ruin = phjax.risk.ruin_probability(analysis, 0.0, 1.0, 2000.0)
    np.testing.assert_allclose(ruin, np.minimum(analysis.map(lambda law: law.mean()) / 2000, 1))
    assert np.median(ruin) == pytest.approx(LAW.mean() / 2000, rel=0.04)


def test_plots_and_checks_take_an_analysis(analysis):
    x, y = phjax.plots.survival(analysis, ax=Figure().subplots()).lines[-1].get_data()
    np.testing.assert_allclose(y[x < 5000], LAW.sf(x[x < 5000]), 0.1)
    median = phjax.plots.posterior(analysis, 0.995, ax=Figure().subplots()).lines[0].get_xdata()[0]
    assert median == analysis.to_dict()["risk"][1]["var"]["estimate"]
    assert phjax.diagnostics.tail_check(analysis).passed
    assert 0.1 < phjax.diagnostics.predictive_check(analysis, 30).p_values[1] < 0.9


@pytest.mark.slow
def test_weights_are_rows_and_a_currency_changes_nothing():
    counts = np.arange(Y.size) % 3
    plain, weighted, rescaled = (
        quickly(claims).to_dict()["risk"][1]["var"]
        for claims in (
            np.repeat(Y, counts),
            phjax.Claims(np.append(Y, 1e9), np.append(counts, 0)),
            np.repeat(1e200 * Y, counts),
        )
    )
    assert weighted == pytest.approx(plain, rel=1e-3)
    assert {k: v / 1e200 for k, v in rescaled.items()} == pytest.approx(plain, rel=0.02)


@pytest.mark.slow
def test_a_tail_that_no_model_has_is_still_followed():
    """Above its 97% quantile the law falls three times as fast, which neither model can do."""
    bend = LAW.ppf(0.97)
    y = np.where(bend < Y, bend * (Y / bend) ** (1 / 3), Y)
    truth = bend * (LAW.ppf(0.995) / bend) ** (1 / 3)
    lower, upper = quickly(y).interval(var)
    assert lower < truth < upper
    named = phjax.analyse(y, MODELS[0])
    assert named.interval(var)[0] > truth
    assert named.summary().startswith("Warning: VaR 99.5% of")
    assert "conflicts with the sample's own" in named.warnings[0]


def test_claims_that_near_a_ceiling():
    law = stats.beta(1, 1.5)
    record = quickly(law.ppf((np.arange(400) + 0.5) / 400)).to_dict()
    var = record["risk"][1]["var"]
    assert 0.9 < var["lower"] < law.ppf(0.995) < var["upper"] < 1.1


@pytest.mark.slow
def test_a_named_model_gets_its_own_interval():
    named = phjax.analyse(Y, MODELS[0])
    assert named.ranking is None
    assert named.interval(var) == phjax.fit(Y, MODELS[0]).interval(var)
    assert "only if this model is right" in named.summary()
    np.testing.assert_allclose(
        np.quantile(named.map(var), [0.025, 0.975]), named.interval(var), 0.05
    )
    local = named.to_dict()["local_tail_index"]
    assert local["estimate"] == pytest.approx(
        Y.max() * LAW.pdf(Y.max()) / LAW.sf(Y.max()), rel=0.03
    )


EDGES = np.array([0, 100, 300, 1000, 3000, 10_000, 30_000])
FINE = np.append(0, np.geomspace(5, 30_000, 40))


@pytest.mark.parametrize(
    ("claims", "message", "flexible"),
    [
        (phjax.Claims(Y[50::100]), "too few claims for a tail of their own", False),
        (phjax.Claims(Y[15::30]), "50 claims are too few for a tail of their own", True),
        (phjax.Claims(EDGES[:-1], np.histogram(Y, EDGES)[0], upper=EDGES[1:]), "few bins", False),
        (phjax.Claims(FINE[:-1], np.histogram(Y, FINE)[0], upper=FINE[1:]), "only in bins", True),
    ],
)
def test_the_answer_says_what_it_could_not_allow_for(claims, message, flexible):
    record = quickly(claims).to_dict()
    assert any(message in w and "could not allow for" in w for w in record["warnings"])
    assert ("wrong tail" in record["allows_for"]) == flexible
    assert record["risk"][0]["var"]["lower"] < LAW.ppf(0.99) < record["risk"][0]["var"]["upper"]


@pytest.mark.slow
def test_a_level_that_limits_hide_is_flagged():
    record = quickly(phjax.Claims(np.minimum(Y, 3000), censored=Y > 3000)).to_dict()
    assert "99% level is beyond the claims" in record["warnings"][-1]
    assert record["risk"][1]["var"]["lower"] < LAW.ppf(0.995) < record["risk"][1]["var"]["upper"]


def test_a_limit_that_was_not_declared_is_noticed():
    (warning,) = (w for w in quickly(np.minimum(Y, 4000)).warnings if "--limit" in w)
    assert f"{np.sum(Y >= 4000)} claims equal the largest amount, 4,000" in warning


def test_a_gap_between_deductibles_is_noticed():
    claims = phjax.Claims([5, *(3000 + Y)], truncated_below=[0] + [3000] * Y.size)
    assert any("between 5 and 3,000" in warning for warning in quickly(claims).warnings)


def test_an_infinite_mean_is_a_probability():
    heavy = stats.lomax(0.4).ppf((np.arange(1500) + 0.5) / 1500)
    text = " ".join(quickly(heavy).summary().split())
    assert re.search(r"probability that the mean and TVaR are infinite is (over )?9\d", text)
    assert "inf to inf" not in text
    assert "100.0%" not in text
    assert "inf to inf" not in phjax.analyse(heavy, MODELS[0]).summary()


def test_a_lone_smallest_claim_needs_no_remark():
    y = stats.pareto(1.5).ppf((np.arange(300) + 0.5) / 300)
    lone, tied = (phjax.select(x, MODELS).best for x in (y, np.append(y, [y[0]] * 5)))
    assert lone.source.atoms == tied.source.atoms == (y[0],)
    assert ("Atoms:" in lone.summary(), "Atoms:" in tied.summary()) == (False, True)


@pytest.mark.parametrize("named", [False, True])
def test_a_saved_analysis_opens_whole(analysis, named, tmp_path):
    original = phjax.analyse(Y, MODELS[0]) if named else analysis
    phjax.save(original, tmp_path / "saved")
    loaded = phjax.load(tmp_path / "saved")
    assert (loaded.summary(), loaded.to_dict()) == (original.summary(), original.to_dict())
    np.testing.assert_array_equal(loaded.map(var, 40), original.map(var, 40))
    again = phjax.load(tmp_path / "saved", claims=Y)
    # The optimum is found again from its law, which rounds its last bits.
    figures = (jax.tree.leaves(x.to_dict([0.9])["risk"]) for x in (again, original))
    np.testing.assert_allclose(*figures, rtol=1e-7)
    with pytest.raises(phjax.InputError, match="fingerprint"):
        phjax.load(tmp_path / "saved", claims=Y[1:])


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda a: a.to_dict([99.5]), "between 0 and 1"),
        (lambda a: a.to_dict([]), "empty"),
        (lambda a: a.to_dict(layers=(50, 10)), "pairs"),
        (lambda a: a.to_dict(layers=[(50, -10)]), "attachment"),
        (lambda a: a.interval(var, 95), "between 0 and 1"),
        (lambda a: a.interval(lambda law: law.tail_index() * np.nan), "NaN in 100.0%"),
        (lambda a: phjax.analyse(Y[1:], a.ranking), "fingerprint"),
        (lambda a: phjax.analyse(Y, 3), "Give one such as"),
    ],
)
def test_bad_arguments(analysis, call, message):
    with pytest.raises(phjax.InputError, match=message):
        call(analysis)


@pytest.mark.bayes
@pytest.mark.slow
def test_nuts_gets_the_same_protection(analysis):
    slow = quickly(Y, bayes=True)
    assert slow.converged
    assert {p.name for p in slow.posterior.parts} == {p.name for p in analysis.posterior.parts}
    assert all(part["r_hat"] < 1.01 for part in slow.to_dict()["sampler"])
    np.testing.assert_allclose(slow.interval(var), analysis.interval(var), 0.04)
    data = slow.posterior.to_arviz(log_likelihood=True)
    totals = data.log_likelihood["loss"].values.sum(-1)
    np.testing.assert_allclose(totals, data.sample_stats["total_log_likelihood"], atol=0.1)


@pytest.mark.slow
def test_the_command_line_prints_and_saves_the_analysis(tmp_path, capsys):
    def run(*arguments):
        assert main([*map(str, arguments), "--json"]) == 0
        return json.loads(capsys.readouterr().out)

    file, saved, y = tmp_path / "claims.csv", tmp_path / "saved", Y[::3]
    np.savetxt(file, y, header="Loss", comments="")
    printed, analysis = run("fit", file, "--save", saved), phjax.analyse(y)
    assert printed.pop("read")["rows"] == y.size
    assert printed["notes"].pop(0).startswith(f"Read {y.size} rows of column 'Loss'")
    assert printed == json.loads(as_json(analysis.to_dict()))
    assert run("risk", saved)["risk"][1]["var"] == pytest.approx(printed["risk"][1]["var"])

    # A program that takes the file for a Fit goes on working.
    loaded = phjax.load(saved, claims=y)
    assert isinstance(loaded, phjax.Fit)
    assert loaded.log_likelihood == printed["log_likelihood"]
    assert phjax.risk.value_at_risk(loaded, 0.995) == analysis.fit.distribution.quantile(0.995)
    assert loaded.interval(var, method="delta") == analysis.fit.interval(var, method="delta")
    assert loaded.analysis.interval(var) == loaded.interval(var) == analysis.interval(var)


@pytest.mark.slow
def test_belgian_fire(column):
    record = phjax.analyse(column("belgian_fire.csv", "ClaimCost")).to_dict(layers=[(5e4, 5e4)])
    top, cost = record["risk"][1], record["layers"][0]["cost"]
    assert top["var"]["lower"] < 9552 < top["var"]["upper"] < 30_000
    assert cost["lower"] < 27 < cost["upper"]
    assert 0.05 < record["probability_of_infinite_mean"] < 0.8


@pytest.mark.slow
def test_us_injury(column):
    index = phjax.analyse(column("us_injury.csv", "LOSS")).to_dict()["tail_index"]
    assert 1 < index["estimate"] < 1.6 < index["upper"]
