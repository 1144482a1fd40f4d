"""The piecewise Pareto family, on claims whose law is known."""

import functools
import json

import jax
import numpy as np
import numpyro
import pytest
from numpyro import distributions as dist
from numpyro.infer import MCMC, NUTS
from scipy import stats

import phjax
from phjax.cli.main import main

slow = pytest.mark.slow
MODEL = phjax.Model("piecewise-pareto", 1)
TRUTH = stats.burr12(2.0, 0.9, scale=1000.0)  # of tail index 1.8
N = 3000
LOSSES = TRUTH.ppf(np.random.default_rng(0).random(N))


def claims_with_terms(losses, covariates=None):
    """Half the policies have a higher deductible, and a third a limit."""
    rows = np.arange(losses.size)
    deductibles, limits = np.where(rows % 2, 300.0, 1000.0), np.where(rows % 3, np.inf, 4000.0)
    return phjax.Claims(
        np.maximum(np.minimum(losses, limits), deductibles),
        censored=losses > limits,
        truncated_below=deductibles,
        covariates=covariates,
    )[losses >= deductibles]


CLAIMS = claims_with_terms(LOSSES)


@functools.cache
def fitted(phases=1):
    return phjax.fit(CLAIMS, MODEL.replace(phases=phases))


def test_nearly_sharp_corners_give_each_piece_its_deaths_over_its_exposure():
    knots = np.array([100.0, 700.0, 2000.0, 6000.0])
    clock = phjax.PiecewiseParetoClock(knots, np.ones(4), 1e-7)
    fit = phjax.fit(CLAIMS, phjax.Model(clock, 1))
    ends = np.append(knots, np.inf)
    deaths = np.histogram(CLAIMS.losses[CLAIMS.exact], ends)[0]
    entry, leaving = (
        x[:, None].clip(ends[:-1], ends[1:]) for x in (CLAIMS.truncated_below, CLAIMS.losses)
    )
    law = fit.distribution
    np.testing.assert_allclose(
        law.slopes * law.exits, deaths / np.log(leaving / entry).sum(0), 1e-3
    )
    assert (fit.converged, fit.parameter_count, fit.warnings) == (True, 4, [])


def test_censored_and_truncated_claims_give_back_their_law():
    fit, y = fitted(), np.array([400.0, 1000.0, 3000.0, 10_000.0])
    errors = fit.distribution.log_sf(y) - (TRUTH.logsf(y) - TRUTH.logsf(300.0))
    assert (np.abs(errors) < [0.02, 0.05, 0.12, 0.4]).all()
    assert fit.distribution.tail_index() == pytest.approx(1.8, rel=0.25)
    assert fit.parameter_count == fit.distribution.knots.size > 4
    whole = phjax.log_likelihood(fit.distribution, CLAIMS)
    assert fit.log_likelihood == pytest.approx(float(whole), abs=1e-6)


def test_knots_follow_the_currency_and_ignore_the_order_of_rows():
    other = CLAIMS[::-1]
    other = other.replace(losses=other.losses / 7, truncated_below=other.truncated_below / 7)
    law, ours = phjax.fit(other, MODEL).distribution, fitted().distribution
    np.testing.assert_allclose(7 * law.knots, ours.knots, 1e-12)
    np.testing.assert_allclose(law.slopes, ours.slopes, 1e-4)


@pytest.mark.parametrize("method", ["em", pytest.param("gradient", marks=slow)])
def test_fitters_agree(method):
    fit = phjax.fit(CLAIMS, MODEL, method)
    assert fit.converged
    assert fit.log_likelihood == pytest.approx(fitted().log_likelihood, abs=1e-3)


def test_phases_find_what_one_piece_cannot_hold():
    """log(y / 100) is Erlang, which is two phases on a clock of one piece."""
    y = 100 * np.exp(np.random.default_rng(1).gamma(2.0, 1 / 1.5, N))
    clock = phjax.PiecewiseParetoClock([50.0], [1.0], 0.01)
    claims = phjax.Claims(y, truncated_below=100.0, censored=y == y.max())
    fit = phjax.fit(claims, phjax.Model(clock, 2))
    assert stats.kstest(y, fit.distribution.cdf).statistic < 0.02
    assert 1.2 < fit.distribution.tail_index() < 1.7
    assert fitted(2).log_likelihood >= fitted().log_likelihood - 1e-6


@pytest.mark.parametrize("order", [1, -1])
def test_it_competes_with_other_families_on_its_own_knots(order):
    models = [phjax.Model("loglogistic", 1), MODEL][::order]
    fits = {c.fit.model: c.fit for c in phjax.select(CLAIMS, models).candidates}
    assert fits[MODEL].log_likelihood == pytest.approx(fitted().log_likelihood, abs=1e-4)


def test_a_saved_fit_has_the_same_intervals(tmp_path):
    phjax.save(fitted(2), tmp_path / "fit")
    loaded = phjax.load(tmp_path / "fit", CLAIMS)
    ends = [x.interval(lambda law: law.sf(5e3), method="delta") for x in (loaded, fitted(2))]
    np.testing.assert_allclose(*ends, 1e-3)


def test_a_saved_model_keeps_your_knots(tmp_path):
    model = phjax.Model(phjax.PiecewiseParetoClock([100.0, 2000.0], [1.0, 2.0], 0.1), 1)
    phjax.save(phjax.fit(CLAIMS, model), tmp_path / "fit")
    assert phjax.load(tmp_path / "fit").model == model


def test_the_prior_is_on_the_tail_index_and_the_ratios_of_slopes():
    model = MODEL.replace(phases=2)
    bends = np.linspace(0.5, 2.0, fitted().distribution.knots.size - 1)
    law = numpyro.handlers.seed(model.sample_law, 0)("law", CLAIMS, tail_index=1.7, bends=bends).law
    np.testing.assert_allclose(law.slopes[1:] / law.slopes[:-1], bends)
    assert law.slopes[-1] * -np.diag(law.T).max() == pytest.approx(1.7)


@slow
@pytest.mark.bayes
def test_your_own_numpyro_model_agrees_with_the_posterior():
    model = MODEL.replace(priors={"bends": dist.LogNormal(0.2, 0.3)})
    short = phjax.compress(LOSSES)

    def own():
        numpyro.factor("claims", phjax.log_likelihood(model.sample_law("law", LOSSES), short))

    sampler = MCMC(NUTS(own, dense_mass=True), num_warmup=300, num_samples=800, progress_bar=False)
    sampler.run(jax.random.key(0))
    post = phjax.posterior(LOSSES, model, draws=400, chains=2)
    ends = post.interval(lambda law: law.tail_index(), 0.8)
    assert post.converged
    np.testing.assert_allclose(
        np.quantile(sampler.get_samples()["law.tail_index"], [0.1, 0.9]), ends, 0.04
    )


def test_effects_on_size_and_on_the_tail_are_told_apart():
    """Sums insured span four orders of magnitude, and one class has a lighter tail."""
    rng = np.random.default_rng(2)
    size, light = rng.normal(0, 1.5, N), rng.integers(2, size=N)
    losses = np.exp(0.8 * size) * TRUTH.isf(rng.random(N) ** np.exp(-0.5 * light))
    claims = claims_with_terms(losses, {"size": size, "light": light})
    fit = phjax.fit(claims, phjax.Regression(MODEL, ("scale", "tail_index")))
    assert fit.converged
    truths = {
        "scale: size": 0.8,
        "scale: light": 0,
        "tail_index: size": 0,
        "tail_index: light": 0.5,
    }
    for name, truth in truths.items():
        assert abs(fit.coefficients[name] - truth) < 3 * fit.standard_errors[name] < 0.5, name
    laws = fit.predict({"size": [0.0, 2.0], "light": [0, 1]})
    np.testing.assert_allclose(laws.tail_index(), 1.8 * np.exp([0, 0.5]), 0.3)


@slow
def test_pooled_groups_keep_their_sizes():
    scales = np.exp(np.linspace(-2, 2, 6))
    groups = np.arange(N) % 6
    labels = np.array(list("abcdef"))
    claims = phjax.Claims(LOSSES * scales[groups], covariates={"group": labels[groups]})
    fit = phjax.fit(claims, phjax.Pooled(MODEL, "group"))
    assert fit.converged
    laws = fit.predict({"group": labels})
    np.testing.assert_allclose(laws.quantile(0.9), TRUTH.ppf(0.9) * scales, 0.15)
    assert fit.spreads["scale"] > 5 * fit.spreads["tail_index"]
    np.testing.assert_allclose(laws.knots[-1] / laws.knots[0], np.exp(4), 0.2)


@slow
def test_the_command_line_names_it(tmp_path, capsys):
    np.savetxt(tmp_path / "claims.csv", LOSSES, header="Loss", comments="")
    main(["fit", str(tmp_path / "claims.csv"), "--family=piecewise-pareto", "--phases=1", "--json"])
    record = json.loads(capsys.readouterr().out)
    assert record["family"] == "piecewise-pareto"
    assert record["log_likelihood"] == pytest.approx(TRUTH.logpdf(LOSSES).sum(), abs=15)


def test_a_last_piece_with_no_claims_is_pointed_out():
    clock = phjax.PiecewiseParetoClock([100.0, 1e9], [1.0, 1.0], 0.1)
    assert "empty-piece" in [w.code for w in phjax.fit(CLAIMS, phjax.Model(clock, 1)).warnings]


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda: phjax.fit(LOSSES[:19], MODEL), "needs 20 distinct amounts"),
        (lambda: phjax.fit(CLAIMS[:900], MODEL, start=fitted()), "other knots"),
        (lambda: phjax.Model(phjax.PiecewiseParetoClock([1.0], [1.0])), "Give it a rounding"),
        (lambda: phjax.Model(phjax.PiecewiseParetoClock([1.0], [1.0], [1.0, 2.0])), "batch"),
        (lambda: MODEL.replace(fixed={"knots": 1.0}), "only its 'rounding'"),
        (lambda: MODEL.replace(shift=True), "takes no shift"),
        (lambda: phjax.SplicedModel(MODEL), "no body for a splice"),
    ],
)
def test_refusals(call, words):
    with pytest.raises(phjax.InputError, match=words):
        call()
