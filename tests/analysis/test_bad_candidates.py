"""One bad candidate cannot spoil the default answer, and rounded claims are ordinary claims."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import phjax
from phjax import distributions as d
from phjax.data.ties import unrounded
from phjax.inference.sample.target import Target
from phjax.workflows.selection import choice
from phjax.workflows.selection.spikes import SPIKE, SpikeJudge
from tests.analysis.test_analyse import LAW, MODELS, Y, quickly

LOMAX = 1000 * np.random.default_rng(1).pareto(1.8, 800)
NO_ATOMS = np.zeros(0)


def test_a_spike_is_told_from_a_step_and_from_a_smooth_law():
    judge = SpikeJudge(phjax.Claims(np.ceil(LOMAX / 500) * 500), NO_ATOMS, 40)
    smooth = d.Lomax(1.8, 1000.0)
    assert not judge(smooth)
    assert not judge(d.Pareto(1.8, 500.0))
    assert judge(d.Mixture([0.8, 0.2], [smooth, d.Lognormal(np.log(1500), 0.01)]))


@given(st.sampled_from([200, 1000, 3000]), st.integers(0, 99))
def test_spreading_ties_keeps_each_claim_in_its_cell(step, seed):
    rng = np.random.default_rng(seed)
    y = np.ceil(1000 * rng.pareto(1.8, 500) / step) * step
    low = np.where(rng.random(500) < 0.2, y, 0)
    claims = phjax.Claims(y, rng.integers(1, 4, 500), truncated_below=low, covariates={"y": y})
    spread = unrounded(claims, np.array([step]))
    was = spread.covariates["y"]
    assert len(spread) > len(claims)
    assert spread.n == pytest.approx(claims.n)
    assert (spread.losses[was == step] == step).all()
    for amount in np.unique(y):
        reach = np.abs(y[y != amount] - amount).min() / 2
        assert np.abs(spread.losses[was == amount] - amount).max() < reach
    free = spread[spread.truncated_below == 0]
    assert free.weights @ free.losses == pytest.approx(free.weights @ free.covariates["y"])


def test_fine_ties_are_left_alone():
    claims = phjax.Claims(np.round(LOMAX) + 1000)
    assert unrounded(claims, NO_ATOMS) is claims


@pytest.mark.parametrize("step", [500, 2000])
def test_rounded_claims_keep_their_tail(step):
    """Rounding up adds half a step on average. The larger step leaves under 20 amounts."""
    record = quickly(np.ceil(Y / step) * step).to_dict()
    assert "wrong tail" in record["allows_for"]
    for row in record["risk"]:
        truth = LAW.ppf(row["level"]) + step / 2
        assert row["var"]["lower"] < truth < row["var"]["upper"]
        assert row["var"]["estimate"] == pytest.approx(truth, 0.12)


@pytest.mark.slow
@pytest.mark.parametrize("y", [np.round(LOMAX, -2).clip(100), np.ceil(LOMAX / 1000) * 1000])
def test_rounded_claims_get_the_default_answer(y):
    analysis = phjax.analyse(y)
    low, high = analysis.interval(lambda law: law.quantile(0.99))
    assert low < stats.lomax(1.8, scale=1000).ppf(0.99) < high < 3 * low
    assert analysis.converged
    assert analysis.by_draws
    flaws = [candidate.set_aside for candidate in analysis.ranking.candidates]
    assert SPIKE in flaws[1:]
    assert flaws[0] is None


def without_modes(monkeypatch, families):
    modes = Target.modes
    monkeypatch.setattr(
        Target, "modes", lambda self: [] if self.solution.model.family in families else modes(self)
    )


def test_a_law_with_no_posterior_is_dropped_with_a_note(monkeypatch):
    without_modes(monkeypatch, {"pareto"})
    record = quickly(Y).to_dict()
    assert record["warning_codes"] == ["model-dropped"]
    assert "matrix-Pareto, 1 phase" in record["warnings"][0]
    assert {part["kind"] for part in record["rests_on"]} == {"flexible tail"}
    assert record["converged"]
    with pytest.raises(phjax.InputError, match="name no model") as caught:
        phjax.posterior(Y, MODELS[0], "laplace")
    assert "prior" not in str(caught.value)


def test_so_is_one_in_an_average_with_no_flexible_tail(monkeypatch):
    without_modes(monkeypatch, {"pareto"})
    post = phjax.posterior(Y[50::100], phjax.select(Y[50::100], MODELS), "laplace")
    assert [(part.name, part.weight) for part in post.parts] == [("lognormal", 1)]
    assert "model-dropped" in [warning.code for warning in post.warnings]


def test_a_family_that_cannot_be_fitted_is_dropped_unless_it_was_named(monkeypatch):
    solutions = choice.solutions

    def failing(claims, prepared, top, *rest):
        if top.family == "weibull":
            raise phjax.InputError("No matrix-Weibull gives these claims a finite likelihood.")
        return solutions(claims, prepared, top, *rest)

    monkeypatch.setattr(choice, "solutions", failing)
    ranking = phjax.select(Y, families=["weibull", "pareto"], phases=1)
    assert ranking.best.model.family == "pareto"
    assert "dropped: No matrix-Weibull" in ranking.reason
    for named in ({"families": "weibull"}, {"models": [MODELS[0], phjax.Model("weibull", 1)]}):
        with pytest.raises(phjax.InputError, match="No matrix-Weibull"):
            phjax.select(Y, **named)


@pytest.mark.parametrize("unit", [1014.0, 0.37])
def test_lognormal_claims_have_a_finite_tvar(unit):
    y = unit * np.random.default_rng(1).lognormal(0, 1, 5000)
    truth = unit * np.exp(0.5) * stats.norm.sf(stats.norm.ppf(0.995) - 1) / 0.005
    assert quickly(y).to_dict()["risk"][1]["tvar"]["estimate"] == pytest.approx(truth, 0.15)


@pytest.mark.slow
def test_advice_on_a_conflict_can_be_followed():
    rated = phjax.Claims(Y, covariates={"line": np.resize(["a", "b"], Y.size)})
    for claims in (Y, rated):
        conflict = phjax.analyse(claims, phjax.Model("ph", 1)).warnings[0]
        assert conflict.code == "conflicts-with-claims"
        assert "Leave out the family" in conflict
        assert "conflicts-with-claims" not in quickly(claims).to_dict()["warning_codes"]
