from types import SimpleNamespace

import numpy as np
import pytest
from scipy import stats

import phjax
from phjax import approximations
from phjax import distributions as d
from phjax.data.threshold import reporting_threshold
from phjax.inference.sample import sampling
from phjax.inference.sample.diagnostics import SamplerDiagnostics
from phjax.inference.sample.draws import ModelDraws
from phjax.workflows.selection import averaging
from tests import oracles

Y = stats.burr12(2, 0.9).rvs(500, random_state=0)


@pytest.mark.slow
def test_danish2492_and_the_stolen_tail(column):
    ranking = phjax.select(column("danish2492.csv", "loss"))
    assert ranking.best.bic <= 7628.6
    assert 1.2 < ranking.best.distribution.tail_index() < 2.1
    assert ranking.best.source.start == 0
    assert all(c.set_aside for c in ranking.candidates if c.fit.model.family == "pareto")


@pytest.mark.slow
def test_a_change_of_currency_changes_nothing():
    small, large = (phjax.select(Y * unit).best for unit in (1, 1e6))
    assert small.model == large.model
    assert small.distribution.tail_index() == pytest.approx(
        float(large.distribution.tail_index()), rel=1e-4
    )
    assert small.log_likelihood - large.log_likelihood == pytest.approx(500 * np.log(1e6))


def test_all_candidates_share_atoms_and_truncation():
    y = np.append(Y[Y > 1], [1.0] + [2.5] * 40)
    ranking = phjax.select(y, families=["pareto", "logph"], phases=1, criterion="aicc")
    assert {(c.fit.source.start, c.fit.source.atoms) for c in ranking.candidates} == {(1, (1, 2.5))}
    assert "reporting threshold" in ranking.best.summary()
    with pytest.raises(phjax.InputError, match="do not compare"):
        phjax.select(Y, families=["pareto", "logph"])


@pytest.mark.parametrize(
    "law", [stats.lognorm(1), stats.expon(), stats.invweibull(2), stats.gamma(5)]
)
def test_whole_samples_are_not_taken_as_truncated(law):
    found = [
        reporting_threshold(phjax.Claims(law.rvs(300, random_state=seed))) for seed in range(40)
    ]
    assert sum(threshold is not None for threshold in found) <= 1


def test_cross_validation_is_near_aic():
    ranking = phjax.select(Y, [phjax.Model("ph", 1), phjax.Model("loglogistic", 1)], criterion="cv")
    assert ranking.best.model.family == "loglogistic"
    assert ranking.candidates[0].score == pytest.approx(ranking.best.aic, abs=8)


@pytest.mark.slow
def test_likelihood_ratio_by_bootstrap():
    def p_value(y):
        return phjax.likelihood_ratio(
            *(phjax.fit(y, phjax.Model("ph", p)) for p in (1, 2)), 19
        ).p_value

    assert p_value(stats.gamma(2).rvs(150, random_state=0)) == 0.05
    assert p_value(stats.expon.ppf((np.arange(150) + 0.5) / 150)) > 0.3


@pytest.mark.bayes
@pytest.mark.slow
def test_the_default_posterior_averages_over_models():
    post = phjax.posterior(Y, method="laplace", draws=400)
    weights = [part.weight for part in post.parts]
    assert len(weights) > 1
    assert sum(weights) == pytest.approx(1)
    np.testing.assert_allclose(np.bincount(post._choice.ravel()) / 1600, weights, atol=0.003)
    var = phjax.risk.value_at_risk(post, 0.995, full_output=True)
    np.testing.assert_allclose(var.draws, post.to_arviz().posterior["VaR"][..., 1], 1e-9)
    assert var.lower < stats.burr12(2, 0.9).ppf(0.995) < var.upper


def test_nested_models_share_one_weight():
    def weights(*pairs):
        return averaging.weights_of([SimpleNamespace(model=m, aic=aic) for m, aic in pairs])

    small, large = phjax.Model("pareto", 2), phjax.Model("loglogistic", 3)
    mixture = phjax.MixtureModel("burr", 2)
    np.testing.assert_allclose(weights((small, 9), (large, 9), (mixture, 9)), [0.25, 0.25, 0.5])
    found = weights((small, 0), (large, 8 * np.log(3)), (mixture, 32 * np.log(2)))
    np.testing.assert_allclose(found, [1 / 2, 1 / 6, 1 / 3])
    np.testing.assert_array_equal(weights((small, 1e6), (large, 0), (mixture, 1e6)), [0, 1, 0])


@pytest.mark.parametrize(("shape", "kept"), [((4, 1000), 1), ((2, 100), 2)])
def test_a_failed_sampler_loses_its_weight_only_in_a_long_run(monkeypatch, shape, kept):
    def part_of(solution, *_):
        health = SamplerDiagnostics(r_hat=1.0 if solution.model.phases == 1 else 1.5)
        return ModelDraws(solution.model, None, {}, {}, health)

    monkeypatch.setattr(sampling, "part_of", part_of)
    fits = [phjax.fit(Y, phjax.Model("loglogistic", phases)) for phases in (1, 2)]
    parts, _, warnings = averaging.averaged(fits, "nuts", shape, 0)
    assert len(parts) == kept
    assert sum(part.weight for part in parts) == pytest.approx(1)
    assert any("sampler failed" in warning for warning in warnings) == (kept == 1)


def test_phase_type_laws_from_moments_and_densities():
    for moments in ((1, 3, 20), (1, 1.2, 1.7), (2, 6, 24)):
        law = approximations.from_moments(*moments)
        inverse = np.linalg.inv(-np.asarray(law.T))
        found = [
            f * law.alpha @ np.linalg.matrix_power(inverse, k).sum(1)
            for k, f in ((1, 1), (2, 2), (3, 6))
        ]
        np.testing.assert_allclose(found, moments)
    law = approximations.from_density(stats.gamma(2).pdf, phjax.Model("ph", 2), (0, 40))
    np.testing.assert_allclose(np.diag(law.T), -1, 0.01)
    x = np.geomspace(0.1, 1e4, 9)
    law = approximations.feldmann_whitt(d.Lomax(1.5), 8, 0.1, 1e4)
    np.testing.assert_allclose(
        oracles.ph_sf(law.alpha, np.asarray(law.T), x), (1 + x) ** -1.5, 0.15
    )


@pytest.mark.slow
def test_fits_piece_by_piece_keep_the_mean():
    small = phjax.Model("ph", 2)
    for law in (
        approximations.divide_and_conquer(Y, 2),
        approximations.split_at_power_law(Y, small, small),
    ):
        assert law.alpha @ np.linalg.inv(-np.asarray(law.T)).sum(1) == pytest.approx(
            Y.mean(), rel=1e-4
        )


@pytest.mark.slow
def test_french_motor_gets_atoms_and_a_sane_tail(column):
    y = column("french_motor.csv", "ClaimAmount")
    models = [phjax.MixtureModel("burr", 3), phjax.Model("loglogistic", 4)]
    ranking = phjax.select(y, models)
    assert ranking.best.source.atoms == (1128.12, 1172, 1204)
    assert "mean is infinite" in ranking.reason
    low, high = phjax.tail.gpd(y, 5000).interval("tail_index")
    assert low < ranking.best.distribution.tail_index() < high


@pytest.mark.slow
def test_a_fit_names_the_method_that_made_it():
    models = [phjax.Model("pareto", 1), phjax.CompositeModel("weibull", "lomax")]
    ranking = phjax.select(Y, models, method="em")
    assert {c.fit.model.family: c.fit.method for c in ranking.candidates} == {
        "pareto": "em",
        models[1].family: "auto",
    }


def test_a_ranking_prints_its_winners_warnings():
    ranking = phjax.select(np.minimum(Y, 3.0), phjax.Model("pareto", 1), atoms=None)
    piled = f"Warning: {np.sum(Y >= 3)} claims equal the largest amount, 3."
    assert piled in str(ranking)
