"""Claims and `prepare` under jit and vmap, against the same on the host."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpyro import distributions as dist
from scipy import stats

import phjax
from phjax import Claims, InputError, MixtureModel, Model, prepare
from phjax.distributions import Lognormal
from phjax.fitters import QuasiNewton, maximise

RNG = np.random.default_rng(3)
SIZE = 300
LOSSES = 120 + 900 * RNG.pareto(2.0, SIZE)
WEIGHTS = RNG.integers(0, 4, SIZE).astype(float)
CENSORED = RNG.random(SIZE) < 0.15
AGE = RNG.normal(40, 10, SIZE)
EVERYTHING = {
    "losses": LOSSES,
    "weights": WEIGHTS,
    "censored": CENSORED,
    "upper": np.where(~CENSORED & (RNG.random(SIZE) < 0.2), 1.3 * LOSSES, np.nan),
    "truncated_below": RNG.choice([50.0, 100.0], SIZE),
    "truncated_above": np.where(RNG.random(SIZE) < 0.3, 5 * LOSSES, np.inf),
}
KEY = jax.random.key(0)


def _readings(problem, theta):
    """The likelihood by both of its routes, and a quantile."""
    quick = problem.objective.evaluate(theta).log_likelihood
    return quick, problem.log_likelihood(theta), problem.law(theta).log_sf(2000.0)


@pytest.mark.parametrize(
    ("model", "traced", "known"),
    [
        (MixtureModel("weibull", 1), EVERYTHING, {}),
        (Model("pareto", 2, fixed={"scale": 700.0}), {"losses": LOSSES}, {"weights": WEIGHTS}),
        (
            phjax.Regression(MixtureModel("lognormal", 2), "scale"),
            {"weights": WEIGHTS, "covariates": {"age": AGE}},
            {"losses": LOSSES, "truncated_below": 100.0},
        ),
    ],
)
def test_a_traced_problem_is_the_hosts(model, traced, known):
    host = prepare(Claims(**traced, **known), model, exact=True)
    theta = host.init(KEY)

    @jax.jit
    def read(columns):
        problem = prepare(Claims(**columns, **known), model)
        return problem._summary, _readings(problem, theta), problem.log_prior(theta)

    summary, readings, prior = read(traced)
    for name in ("n", "unit", "start", "sketch"):
        np.testing.assert_allclose(getattr(summary, name), getattr(host._summary, name), 1e-14)
    expected = host.log_likelihood(theta)
    np.testing.assert_allclose(
        readings, [expected, expected, host.law(theta).log_sf(2000.0)], 1e-10
    )
    np.testing.assert_allclose(prior, host.log_prior(theta), 1e-10)


@pytest.mark.parametrize(
    "model",
    [
        lambda x: Model("logph", 2, fixed={"scale": 110 * x}),
        lambda x: Model("weibull", 2, "erlang", fixed={"shape": 0.7 * x, "shift": 60 * x}),
        lambda x: Model("lognormal", 2, "general", shift=True),
        lambda x: Model("gev", 1, fixed={"loc": 300 * x}),
        lambda x: Model("gompertz", 2, "hyperexponential"),
    ],
)
def test_theta_has_the_same_law_as_on_the_host(model):
    host = prepare(Claims(LOSSES, truncated_below=100.0), model(1.0))
    theta = np.linspace(-0.5, 0.5, host.size)

    def numbers(problem):
        space = problem.objective.space
        return jax.tree.leaves((problem.law(theta), space.law(space.entries(theta)), space.lower))

    found = jax.jit(lambda x: numbers(prepare(Claims(LOSSES, truncated_below=100 * x), model(x))))
    for ours, theirs in zip(found(1.0), numbers(host), strict=True):
        np.testing.assert_allclose(ours, theirs, 1e-12)


def _lognormal_fit(claims):
    problem = prepare(claims, MixtureModel("lognormal", 1))
    best = maximise(QuasiNewton(), problem, problem.init(KEY))
    return best.converged, best.log_likelihood, problem.law(best.theta).log_sf(2000.0)


def test_each_of_a_batch_is_fitted_or_is_nan():
    def changed(column, value):
        return np.append(value, column[1:])

    ones = np.ones(SIZE)
    none = np.zeros(SIZE)
    allowed = [(LOSSES, ones, none), (changed(LOSSES, np.nan), changed(ones, 0), none)]
    refused = [(changed(LOSSES, x), ones, none) for x in (-1, np.nan, np.inf, 0)]
    refused += [(LOSSES, changed(ones, x), none) for x in (-1, np.nan)]
    refused += [(7 * ones, ones, none), (LOSSES, none, none), (LOSSES, ones, ones)]
    refused += [(LOSSES, ones, changed(none, 2))]
    fit = jax.jit(jax.vmap(lambda *columns: _lognormal_fit(Claims(*columns))))
    converged, values, tails = fit(*np.stack(allowed + refused, 1))

    for i, losses in enumerate([LOSSES, LOSSES[1:]]):
        law = stats.lognorm(np.log(losses).std(), scale=stats.gmean(losses))
        np.testing.assert_allclose(values[i], law.logpdf(losses).sum(), atol=1e-6)
        np.testing.assert_allclose(tails[i], law.logsf(2000.0), 1e-4)
    assert converged.tolist() == [True] * 2 + [False] * len(refused)
    assert np.isnan([values[2:], tails[2:]]).all()


def test_a_loss_at_or_below_a_traced_truncation_point_is_nan():
    def value(below, weights):
        claims = Claims(LOSSES, weights, truncated_below=below)
        problem = prepare(claims, MixtureModel("lognormal", 1))
        whole = phjax.log_likelihood(Lognormal(6.0, 1.0), claims)
        return problem.log_likelihood(jnp.zeros(problem.size)), whole

    points = np.array([100.0, LOSSES.min(), 200.0, 200.0])
    weights = np.array([LOSSES > 0] * 3 + [LOSSES > 200.0])
    prepared, whole = jax.jit(jax.vmap(value))(points, weights)
    assert np.isnan(prepared).tolist() == [False, True, True, False]
    assert np.isnan(whole).tolist() == [False, False, True, False]
    law = stats.lognorm(1.0, scale=np.exp(6.0))
    np.testing.assert_allclose(whole[3], (law.logpdf(LOSSES[LOSSES > 200]) - law.logsf(200)).sum())


def test_only_the_terms_that_can_occur_take_room():
    def shapes(claims):
        problem = jax.eval_shape(lambda x: prepare(claims(x), Model("pareto", 2)), LOSSES)
        return {kind: x.weight.size for kind, x in problem.objective.blocks.points.items()}

    assert shapes(lambda x: x) == {"exact": SIZE}
    assert shapes(lambda x: Claims(x, x > 150, truncated_below=100.0)) == {"exact": SIZE}
    assert shapes(lambda x: Claims(x, censored=CENSORED))["above"] == CENSORED.sum()


def test_a_problem_holds_no_tracer_once_it_has_left_jit():
    def model(scale):
        return Model("pareto", 2, fixed={"scale": scale})

    with jax.checking_leaks():
        problem = jax.jit(lambda claims, x: prepare(claims, model(x)))(Claims(LOSSES), 700.0)
    host = prepare(LOSSES, model(700.0), exact=True)
    assert problem.model == host.model
    law = host.law(host.init(KEY))
    np.testing.assert_allclose(problem.unconstrain(law), host.unconstrain(law), atol=1e-12)


PARETO = Model("pareto", 2)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda x: phjax.fit(x, PARETO), "phjax.fitters.search"),
        (lambda x: phjax.fit(Claims(LOSSES, x), PARETO), "phjax.fitters.search"),
        (lambda x: phjax.select(x), "phjax.fitters.search"),
        (lambda x: phjax.compress(x), "phjax.prepare"),
        (lambda x: phjax.fit(LOSSES, Model("pareto", 2, fixed={"scale": x[0]})), "fixed scale is"),
        (lambda x: prepare(x, PARETO, atoms="auto"), "cannot have atoms"),
        (lambda x: prepare(x, Model("logph", 2)), "Give a truncation point"),
        (lambda x: prepare(x, Model("piecewise-pareto", 1)), "decide its form"),
        (lambda x: prepare(x, phjax.CountModel("poisson")), "decide its form"),
        (
            lambda x: prepare(Claims(x, covariates={"a": CENSORED}), phjax.Pooled(PARETO, "a")),
            "decide its form",
        ),
        (lambda x: prepare(x, PARETO).unconstrain(Lognormal(0.0, 1.0)), "problem.init"),
        (
            lambda x: prepare(x, PARETO.replace(priors={"scale": dist.Gamma(2.0)})).log_prior(x),
            "no log_prior",
        ),
        (lambda x: phjax.ClaimCounts(x), "must be known"),
        (lambda x: Claims(LOSSES, dates=x), "must be known"),
        (lambda x: Claims(x, x[1:]), "one entry for each"),
        (lambda x: Claims(x, -WEIGHTS), "not a claim count"),
    ],
)
def test_what_cannot_be_traced_is_refused(call, message):
    with pytest.raises(InputError, match=message):
        jax.eval_shape(call, LOSSES)
