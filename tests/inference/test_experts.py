"""Covariates on the start, on a mixture's weights and on the clock; and the scale mixture."""

import jax
import numpy as np
import pytest
from scipy import optimize, special, stats

import phjax
from phjax import distributions as d

RNG = np.random.default_rng
X = RNG(0).normal(size=1200)
IS_SECOND = RNG(1).random(1200) < special.expit(-0.5 + 1.5 * X)


def test_covariates_on_a_mixtures_weights_have_scipys_maximum(tmp_path):
    y = np.exp(np.where(IS_SECOND, 2.5, 0.0) + RNG(2).normal(size=1200) * 0.7)
    claims = phjax.Claims(y, covariates={"x": X})
    fit = phjax.fit(claims, phjax.MixtureModel("lognormal", 2), "em")

    def joint(p):
        second = special.expit(p[0] + p[1] * X)
        parts = [stats.lognorm.pdf(y, np.exp(p[4 + i]), scale=np.exp(p[2 + i])) for i in (0, 1)]
        return np.column_stack([1 - second, second]) * np.transpose(parts)

    best = optimize.minimize(lambda p: -np.log(joint(p).sum(1)).sum(), [0, 1, 0, 2, 0, 0])
    assert fit.log_likelihood == pytest.approx(-best.fun, abs=1e-5)
    assert fit.parameter_count == 6
    assert abs(fit.coefficients["component 2: x"]) == pytest.approx(best.x[1], rel=1e-3)
    expected = joint(best.x) / joint(best.x).sum(1, keepdims=True)
    np.testing.assert_allclose(np.sort(fit.memberships(), 1), np.sort(expected, 1), atol=1e-3)
    each = fit.predict({"x": X})
    assert fit.portfolio.sf(9.0) == pytest.approx(float(each.sf(9.0).mean()))
    phjax.save(fit, tmp_path / "fit")
    assert phjax.load(tmp_path / "fit", claims).portfolio.sf(9.0) == fit.portfolio.sf(9.0)


@pytest.mark.slow
def test_experts_find_the_truth_under_censoring():
    z = RNG(2).exponential(size=1200) / 20 + ~IS_SECOND * RNG(3).exponential(size=1200) / 2
    y = 10 * np.expm1(z)
    claims = phjax.Claims(np.minimum(y, 40), censored=y > 40, covariates={"x": X})
    model = phjax.Model("pareto", 2, regression="start")
    fit = phjax.fit(claims, model)
    assert fit.converged
    assert abs(fit.coefficients["phase 2: x"] - 1.5) < 3 * fit.standard_errors["phase 2: x"] < 0.6
    each = fit.predict({"x": X})
    assert phjax.log_likelihood(each, claims) == pytest.approx(fit.log_likelihood, abs=1e-6)
    assert np.mean(fit.memberships().argmax(1) == IS_SECOND) > 0.85
    problem = phjax.prepare(claims, model)
    theta = problem.init(jax.random.key(0))  # the full kernel, and the fitters' quick one
    quick = jax.jit(problem.objective.evaluate)(theta).log_likelihood
    assert problem.log_likelihood(theta) == pytest.approx(float(quick), rel=1e-10)
    post = phjax.posterior(claims, fit, "laplace", draws=100, chains=1)
    assert np.median(post.predict({"x": 2.0}).map(lambda law: law.alpha[1])) == pytest.approx(
        special.expit(2.5), abs=0.05
    )
    assert np.median(post.portfolio.map(lambda law: law.sf(5.0))) == pytest.approx(
        np.mean(y > 5), abs=0.03
    )


@pytest.mark.slow
def test_covariates_on_the_shape_and_scale_have_scipys_maximum():
    other = RNG(3).normal(size=1200)
    y = stats.weibull_min.rvs(
        np.exp(0.2 + 0.3 * X), scale=50 * np.exp(0.5 * other), random_state=RNG(4)
    )
    columns, claims = np.stack([X**0, X, other]), phjax.Claims(y, covariates={"x": X, "z": other})
    fit = phjax.fit(claims, phjax.Model("weibull", 1, regression="scale+shape"))
    assert abs(fit.coefficients["shape: x"] - 0.3) < 3 * fit.standard_errors["shape: x"]
    unit, centred = fit.distribution.scale, columns[1:] - columns[1:].mean(1, keepdims=True)

    def loss(p):
        """The rate is shared, so it is the standard time that all risks have in common."""
        shape, scale = np.exp(p[:3] @ columns), unit * np.exp(p[4:] @ centred)
        return -stats.weibull_min.logpdf(y, shape, scale=scale * np.exp(p[3] / shape)).sum()

    assert fit.log_likelihood == pytest.approx(-optimize.minimize(loss, np.zeros(6)).fun, abs=1e-4)
    each = fit.predict(claims.covariates)
    assert phjax.log_likelihood(each, claims) == pytest.approx(fit.log_likelihood, abs=1e-6)
    for amount in (20.0, 300.0, 1000.0):
        assert fit.portfolio.sf(amount) == pytest.approx(float(each.sf(amount).mean()), rel=0.003)


@pytest.mark.slow
def test_the_scale_mixture_finds_its_tail_index_apart_from_its_body(tmp_path):
    y = 100 * RNG(0).gamma(2.0, size=6000) / RNG(1).gamma(1.6, size=6000)
    fit = phjax.fit(y, phjax.Model("scale-mixture", 2))
    assert (fit.converged, fit.parameter_count) == (True, 4)
    assert 0 < fit.log_likelihood - stats.betaprime.logpdf(y, 2, 1.6, scale=100).sum() < 8
    phjax.save(fit, tmp_path / "fit")
    lower, upper = phjax.load(tmp_path / "fit", y).interval(d.Distribution.tail_index)
    assert 1.4 < lower < 1.6 < upper < 1.8
    high = phjax.fit(phjax.Claims(y[y > 50], truncated_below=50), fit.model).distribution
    assert high.sf(1000.0) == pytest.approx(np.mean(y[y > 50] > 1000), rel=0.1)
    assert np.isfinite(jax.grad(lambda law: law.quantile(0.99))(high).shape)


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (("pareto", 2, "coxian", "shape"), "weibull, lognormal and loglogistic"),
        (("weibull", 2, "coxian", "intensity+scale"), "one effect"),
        (("pareto", 2, "coxian", "start+scale"), "joined"),
        (("pareto", 2, "erlang", "start"), "Erlang"),
    ],
)
def test_effects_that_mean_nothing_are_refused(arguments, words):
    with pytest.raises(phjax.InputError, match=words):
        phjax.Model(*arguments[:3], regression=arguments[3])
