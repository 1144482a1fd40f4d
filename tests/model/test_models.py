"""What must hold of every model, a user's own family included."""

import dataclasses

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpyro import distributions as dist
from numpyro import handlers
from scipy import optimize, stats

import phjax
from phjax import distributions as d
from phjax.models.matrix.families import FAMILIES


class Arcsinh(phjax.Clock):
    width: jax.Array = phjax.parameter(unit=1, starts=(0.3, 3.0))

    def __call__(self, y):
        return jnp.arcsinh(y / self.width)


def _log1p(y, scale):
    return jnp.log1p(y / scale)


Y = np.random.default_rng(0).pareto(1.6, 300)
WHOLE = phjax.Claims(Y)
TRUNCATED = phjax.Claims(np.append(Y[Y > 0.2], 0.2), truncated_below=0.2)
MODELS = [
    *(phjax.Model(family, 2) for family in FAMILIES),
    *(phjax.Model("pareto", 3, s) for s in ("general", "erlang", "hyperexponential")),
    phjax.Model("pareto", 3, "hyper-erlang"),
    phjax.Model("pareto", 2, shift=True),
    phjax.Model(Arcsinh, 2),
    phjax.MixtureModel("gpd", 1),
    phjax.MixtureModel("lognormal", 2),
    phjax.CompositeModel("weibull", "lomax"),
    phjax.SplicedModel(phjax.Model("ph", 2)),
]


def in_unit(claims, unit):
    below = None if claims.truncated_below is None else unit * claims.truncated_below
    return phjax.Claims(unit * claims.losses, truncated_below=below)


@pytest.mark.slow
@pytest.mark.parametrize("model", MODELS, ids=lambda model: model.name)
def test_a_fit_is_its_law_in_any_currency_and_after_saving(model, tmp_path):
    """The fitters' padded, nesting form and the users' plain law must be the same law."""
    values = []
    for unit in (1e-3, 1e6):
        claims = in_unit(TRUNCATED, unit)
        fit = phjax.fit(claims, model)
        assert (fit.source.atoms, fit.distribution.support()[0]) == ((0.2 * unit,), 0.2 * unit)
        own = phjax.log_likelihood(fit.distribution, claims)
        assert fit.log_likelihood == pytest.approx(float(own), abs=1e-6)
        values.append(fit.log_likelihood + (claims.n - 1) * np.log(unit))
    assert values[0] == pytest.approx(values[1], abs=1e-3)

    again = phjax.fit(claims, model, start=fit.distribution)
    assert again.history[0] == pytest.approx(fit.log_likelihood, abs=1e-4)
    if model.family is not Arcsinh:
        phjax.save(fit, tmp_path / "fit")
        solution = phjax.load(tmp_path / "fit", claims)._solution
        saved = [optimum.value for optimum in fit._solution.result.optima]
        np.testing.assert_allclose([one.value for one in solution.result.optima], saved, atol=0.01)


@pytest.mark.parametrize("unit", [1.0, 1000.0])
def test_a_users_family_with_a_width(unit):
    """With one phase the rate has a closed form, which leaves SciPy one parameter."""
    y = unit * Y

    def loss(log_width):
        z = np.arcsinh(y / np.exp(log_width))
        return y.size * (np.log(z.mean()) + 1) + np.log(np.hypot(y, np.exp(log_width))).sum()

    best = optimize.minimize_scalar(loss, (np.log(unit) - 1, np.log(unit)))
    fit = phjax.fit(y, phjax.Model(Arcsinh, 1))
    law = fit.distribution
    assert fit.log_likelihood == pytest.approx(-best.fun, abs=1e-6)
    assert phjax.log_likelihood(law, y) == pytest.approx(-best.fun, abs=1e-6)
    assert law.width == pytest.approx(np.exp(best.x), rel=1e-3)
    assert law.tail_index() == pytest.approx(rate := -float(law.T[0, 0]))
    assert phjax.risk.value_at_risk(fit, 0.99) == pytest.approx(
        law.width * np.sinh(np.log(100) / rate)
    )


@pytest.mark.slow
@pytest.mark.bayes
def test_a_users_family_gets_em_and_the_default_prior():
    model = phjax.Model(Arcsinh, 1)
    fit = phjax.fit(1000 * Y, model, "em")
    assert fit.log_likelihood == pytest.approx(phjax.fit(1000 * Y, model).log_likelihood)
    index = phjax.prior(1000 * Y, model, 500).map(phjax.Distribution.tail_index)
    assert stats.kstest(np.ravel(index), stats.lognorm(0.75, scale=2).cdf).pvalue > 0.01


def _lomax(shape, scale):
    return d.Lomax(shape, scale)


@pytest.mark.slow
@pytest.mark.bayes
@pytest.mark.parametrize(
    "model",
    [
        phjax.Model(Arcsinh, 1),
        phjax.Model(phjax.CustomClock(_log1p, {"scale": 1.0}), 1),
        phjax.MixtureModel("lognormal", 2),
        phjax.CompositeModel("weibull", "lomax"),
        phjax.SplicedModel(phjax.Model("ph", 1)),
        phjax.CustomModel(_lomax, {"shape": 2.0, "scale": 1.0}),
    ],
    ids=["Clock", "CustomClock", "mixture", "composite", "spliced", "custom"],
)
def test_every_kind_of_model_has_a_posterior(model):
    """On 300 claims, any fair model knows the 80% quantile about as well as the sample does."""
    fit = phjax.fit(Y, model)
    post = phjax.posterior(Y, fit, draws=300, chains=2)
    share = np.asarray(post.map(lambda law: law.cdf(np.quantile(Y, 0.8))))
    assert share.mean() == pytest.approx(0.8, abs=0.025)
    assert 0.5 < share.std() / np.sqrt(0.8 * 0.2 / 300) < 1.3
    values = np.asarray(post.map(lambda law: phjax.log_likelihood(law, Y), 50))
    assert fit.log_likelihood - 10 < np.median(values) < fit.log_likelihood


@pytest.mark.bayes
def test_zeros_in_a_custom_model_get_no_prior():
    def build(weights):
        return d.Mixture(weights / weights.sum(), [d.Lomax(2.0, s) for s in (1.0, 2.0, 3.0)])

    model = phjax.CustomModel(build, {"weights": [1.0, 0.0, 3.0]})
    with handlers.seed(rng_seed=0), handlers.trace() as trace:
        law = model.sample_law("own", Y)
    (first, last), prior = trace["own.weights"]["value"], trace["own.weights"]["fn"]
    np.testing.assert_allclose(law.weights, np.array([first, 0, last]) / (first + last))
    expected = stats.lognorm(2.0, scale=[1.0, 3.0]).logpdf([first, last]).sum()
    assert prior.log_prob(np.array([first, last])) == pytest.approx(expected)


def test_one_real_parameter_may_be_named_without_a_list():
    model = phjax.CustomModel(lambda mu: d.Lognormal(mu, 1.0), {"mu": 1.0}, real="mu")
    assert phjax.fit(Y, model).distribution.mu == pytest.approx(np.log(Y).mean(), abs=1e-4)
    assert np.log(Y).mean() < 0


def test_models_are_equal_by_their_arguments():
    def model(mean):
        return phjax.Model("pareto", 2, priors={"tail_index": dist.LogNormal(mean, 1.0)})

    assert model(0.5) == model(0.5)
    assert len({model(0.5), model(0.5), model(0.6), phjax.Model("pareto", 2)}) == 3


class _Falling(phjax.Clock):
    def __call__(self, y):
        return 1 / y


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: phjax.Model(_Falling), "clock"),
        (lambda: phjax.Model(dict), "subclass of phjax.Clock"),
        (lambda: phjax.parameter(bounds=(2, 3)), "hold every start"),
        (lambda: phjax.parameter(prior=(0, 0)), "no spread"),
    ],
)
def test_a_faulty_family_is_refused(call, message):
    with pytest.raises(phjax.InputError, match=message):
        call()


PARETO = phjax.MatrixPareto([0.4, 0.6], [[-2.0, 1.0], [0.0, -3.0]], scale=1.0)
MIXTURE = d.Mixture([0.3, 0.7], [d.Weibull(2.0), d.Lomax(3.0)])


@pytest.mark.parametrize(
    ("law", "leaf", "value"),
    [
        (PARETO, lambda law: law.chain.alpha, [0.9, 0.6]),
        (PARETO, lambda law: law.chain.alpha, [1.1, -0.1]),
        (PARETO, lambda law: law.chain.exits, [-0.1, 3.0]),
        (PARETO, lambda law: law.chain.jumps, [[0.0, -0.1], [0.0, 0.0]]),
        (PARETO, lambda law: law.chain.jumps, [[0.5, 1.0], [0.0, 0.0]]),
        (PARETO, lambda law: law.clock.scale, -1e3),
        (MIXTURE, lambda law: law.weights, [0.6, 0.7]),
        (MIXTURE, lambda law: law.components[0].shape, -2.0),
    ],
)
def test_leaves_out_of_range_give_no_likelihood(law, leaf, value):
    pushed, score = eqx.tree_at(leaf, law, jnp.array(value)), jax.jit(phjax.log_likelihood)
    assert np.isfinite(score(law, WHOLE))
    assert np.isnan(score(pushed, WHOLE))
    with pytest.raises(phjax.InputError, match="prepare"):
        phjax.log_likelihood(pushed, Y)


def test_claims_are_a_frozen_pytree():
    traces = []

    @jax.jit
    def score(claims):
        traces.append(1)
        return phjax.log_likelihood(d.Lomax(1.6), claims)

    for y in (Y, 2 * Y):
        claims, lomax = phjax.Claims(y.clip(0, 5), censored=y > 5), stats.lomax(1.6)
        assert score(claims) == pytest.approx(
            np.where(y > 5, lomax.logsf(5), lomax.logpdf(y)).sum()
        )
    assert len(traces) == 1
    with pytest.raises(dataclasses.FrozenInstanceError):
        claims.losses = Y
    with pytest.raises(ValueError, match="read-only"):
        claims.losses[0] = 1


def every_kind_of_term(covariates=None):
    y, kind = TRUNCATED.losses, np.arange(len(TRUNCATED)) % 4
    return phjax.Claims(
        y,
        censored=kind == 1,
        upper=np.where(kind == 2, 2 * y, np.nan),
        truncated_below=np.where(kind == 3, np.maximum(0.2, y / 2), 0.2),
        covariates=covariates and {covariates: np.sin(np.arange(y.size))},
    )


@pytest.mark.slow
@pytest.mark.parametrize(
    ("model", "covariate"),
    [
        *((phjax.Model(family, 2), None) for family in ("logph", "pareto", "gompertz", "gev")),
        (phjax.Model("loglogistic", 2, shift=True), None),
        (phjax.Model("weibull", 2, regression="scale"), "age"),
    ],
    ids=lambda value: getattr(value, "name", value),
)
def test_a_fused_loop_takes_every_kind_of_term(model, covariate):
    """Fused code lacks some operations, and only compiling shows whether one is left in."""
    claims = every_kind_of_term(covariate)
    problem = phjax.prepare(claims, model)
    start = problem.init(jax.random.key(0))
    end = phjax.fitters.maximise(phjax.fitters.QuasiNewton(), problem, start, 20)
    assert end.log_likelihood == pytest.approx(float(problem.log_likelihood(end.theta)))
    assert end.log_likelihood > problem.log_likelihood(start)
