"""`Regression` and `Pooled` against least squares, GLMs, plain likelihoods and simulation."""

import jax
import jax.numpy as jnp
import numpy as np
import numpyro
import pytest
from scipy import linalg, optimize, special, stats

import phjax
from phjax import distributions as d

slow = pytest.mark.slow
RNG = np.random.default_rng(5)
N = 800
AGE, LINE = RNG.normal(40, 10, N), RNG.choice(["fire", "motor"], N, p=[0.6, 0.4])
COVARIATES = {"age": AGE, "line": LINE}
X = np.column_stack([np.ones(N), AGE, LINE == "motor"])
LOGNORMAL = phjax.MixtureModel("lognormal", 1)


def values(mapping):
    return np.array(list(mapping.values()))


def test_a_lognormal_regression_is_least_squares_on_the_logs():
    logs = X @ [7.0, 0.02, -0.5] + RNG.normal(0, 1.2, N)
    claims = phjax.Claims(np.exp(logs), covariates=COVARIATES)
    fit = phjax.fit(claims, phjax.Regression(LOGNORMAL, on="scale"))
    beta, (squares,), *_ = np.linalg.lstsq(X, logs)
    covariance = squares / N * np.linalg.inv(X.T @ X)
    np.testing.assert_allclose(values(fit.coefficients), beta[1:], 1e-5)
    np.testing.assert_allclose(values(fit.standard_errors), covariance.diagonal()[1:] ** 0.5, 1e-4)
    assert fit.distribution.sigma == pytest.approx((squares / N) ** 0.5, 1e-5)

    at, row = {"age": 55, "line": "motor"}, np.array([1, 55, 1])
    ends = row @ beta + stats.norm.ppf([0.05, 0.95]) * (row @ covariance @ row) ** 0.5
    np.testing.assert_allclose(
        fit.interval(lambda law: jnp.exp(law.mu), 0.9, "delta", at=at), np.exp(ends), 1e-4
    )
    assert fit.map(lambda law: law.mu, at=at) == pytest.approx(row @ beta, 1e-6)
    with pytest.raises(phjax.InputError, match="one risk at a time"):
        fit.interval(lambda law: law.mu, at=COVARIATES)


@pytest.mark.parametrize("size", [0.3, 1e5])
def test_a_poisson_regression_is_a_glm(size):
    rng = np.random.default_rng(1)
    exposure = rng.uniform(0.2, 2, N)
    counts = rng.poisson(size * exposure * np.exp(X @ [0, 0.02, -0.5]))
    data = phjax.ClaimCounts(counts, exposure, covariates=COVARIATES)
    fit = phjax.fit(data, phjax.Regression(phjax.CountModel("poisson"), on="rate"))
    beta = np.array([np.log(counts.mean()), 0, 0])
    for _ in range(30):  # Newton's method
        means = exposure * np.exp(X @ beta)
        information = X.T * means @ X
        beta += np.linalg.solve(information, X.T @ (counts - means))
    assert fit.converged
    assert not fit.warnings
    np.testing.assert_allclose(values(fit.coefficients), beta[1:], 1e-4)
    errors = np.linalg.inv(information).diagonal()[1:] ** 0.5
    np.testing.assert_allclose(values(fit.standard_errors), errors, 1e-3)
    assert fit.log_likelihood == pytest.approx(stats.poisson.logpmf(counts, means).sum(), abs=1e-4)


def chain_times(rng, x, slow_share=0.3):
    return rng.exponential(np.where(rng.random(x.size) < slow_share, 5.0, 1 / 3))


def pair_of_lognormals(rng, x, share=0.4):
    return rng.lognormal(2.0 * (rng.random(x.size) < share), 0.6)


def lomax(shape, scale):
    return d.Lomax(shape, scale)


def weibull(effect, phases=2):
    return phjax.Regression(phjax.Model("weibull", phases), on=effect)


# Each has a model, a threshold, and ground-up losses with a coefficient of `b` on a flag x.
TRUTHS = {
    "intensity": (
        weibull("intensity"),
        0.5,
        lambda r, x, b: (chain_times(r, x) / np.exp(b * x)) ** (2 / 3),
    ),
    "scale": (weibull("scale"), 0.7, lambda r, x, b: chain_times(r, x) ** (2 / 3) * np.exp(b * x)),
    "shape": (
        phjax.Regression(phjax.Model("loglogistic", 2), on="shape"),
        0.6,
        lambda r, x, b: np.expm1(chain_times(r, x) / 4) ** (1 / (2 * np.exp(b * x))),
    ),
    "start": (
        phjax.Regression(phjax.Model("ph", 2), on="start"),
        0.5,
        lambda r, x, b: (
            r.exponential(1 / 3, x.size)
            + r.exponential(5, x.size) * (r.random(x.size) < special.expit(b * x - 1))
        ),
    ),
    "tail_index": (
        phjax.Regression(phjax.Model("pareto", 2), on="tail_index"),
        0.1,
        lambda r, x, b: np.expm1(chain_times(r, x) / (8 * np.exp(b * x))),
    ),
    "weights": (
        phjax.MixtureModel("lognormal", 2),
        1.0,
        lambda r, x, b: pair_of_lognormals(r, x, special.expit(b * x - 1)),
    ),
    "a mixture's scale": (
        phjax.Regression(phjax.MixtureModel("lognormal", 2), on="scale"),
        1.2,
        lambda r, x, b: pair_of_lognormals(r, x) * np.exp(b * x),
    ),
    "sigma": (
        phjax.Regression(LOGNORMAL, on="sigma"),
        0.8,
        lambda r, x, b: r.lognormal(0, 0.5 * np.exp(b * x)),
    ),
    "a scale mixture's scale": (
        phjax.Regression(phjax.Model("scale-mixture", 1), on="scale"),
        0.3,
        lambda r, x, b: r.pareto(3.0, x.size) * np.exp(b * x),
    ),
    "a splice's tail index": (
        phjax.Regression(phjax.SplicedModel(phjax.Model("ph", 1), "pareto", 2.0), on="tail_index"),
        0.5,
        lambda r, x, b: np.where(
            (y := r.exponential(1.5, x.size)) < 2, y, 2 + 2 * r.pareto(2 * np.exp(b * x))
        ),
    ),
    "a composite's scale": (
        phjax.CompositeModel("weibull", "lomax"),
        0.1,
        lambda r, x, b: r.pareto(2.5, x.size) * np.exp(b * x),
    ),
    "your own parameter": (
        phjax.Regression(phjax.CustomModel(lomax, {"shape": 2.0, "scale": 1.0}), on="shape"),
        0.2,
        lambda r, x, b: r.pareto(2 * np.exp(b * x)),
    ),
}


@pytest.mark.parametrize(
    "name", [x if x in ("sigma",) else pytest.param(x, marks=slow) for x in TRUTHS]
)
def test_truths_are_recovered_under_truncation(name):
    model, threshold, simulate = TRUTHS[name]
    rng = np.random.default_rng(0)
    x = rng.integers(0, 2, 12_000).astype(float)
    y = simulate(rng, x, 1.0)
    seen = y > threshold
    claims = phjax.Claims(y[seen], truncated_below=threshold, covariates={"x": x[seen]})
    fit = phjax.fit(claims, model)
    (coefficient,), (error,) = values(fit.coefficients), values(fit.standard_errors)
    is_gate = name in ("start", "weights")  # whose sign turns on the order of the choices
    assert fit.converged
    assert abs((abs(coefficient) if is_gate else coefficient) - 1.0) < 3 * error < 0.6
    laws = fit.predict(claims.covariates)
    assert phjax.log_likelihood(laws, claims) == pytest.approx(fit.log_likelihood, abs=1e-6)

    amount = np.median(y[seen])
    assert fit.portfolio.sf(amount) == pytest.approx(0.5, abs=0.02)
    with pytest.warns(UserWarning, match="say nothing of losses below"):
        whole = fit.predict({"x": np.array([0.0, 1.0])}, ground_up=True)
    conditioned = fit.predict({"x": np.array([0.0, 1.0])})
    np.testing.assert_allclose(whole.sf(amount) / whole.sf(threshold), conditioned.sf(amount), 1e-8)


def test_each_risk_meets_its_own_deductible_in_its_own_state():
    """The likelihood by SciPy's expm, with deductibles that differ and a limit."""
    rng = np.random.default_rng(2)
    x = rng.normal(size=900)
    y = (chain_times(rng, x) / np.exp(0.8 * x)) ** (2 / 3)
    below = rng.choice([0.3, 0.9], 900)
    seen = y > below
    y, x, below = y[seen].clip(0, 6), x[seen], below[seen]
    claims = phjax.Claims(y, censored=y == 6, truncated_below=below, covariates={"x": x})
    fit = phjax.fit(claims, phjax.Model("weibull", 2))
    law, beta = fit.distribution, fit.coefficients["x"]

    def state(amounts):
        speeds = np.exp(beta * (x - x.mean())) * (amounts / law.scale) ** law.shape
        return np.asarray(law.alpha) @ linalg.expm(np.multiply.outer(speeds, law.T)), speeds

    (ended, times), entered = state(y), state(below)[0].sum(1)
    terms = np.where(y == 6, ended.sum(1), ended @ law.exits * law.shape * times / y)
    assert fit.log_likelihood == pytest.approx(np.log(terms / entered).sum(), abs=1e-6)
    assert abs(beta - 0.8) < 3 * fit.standard_errors["x"]
    assert "ground-up-unfixed" not in [warning.code for warning in fit.warnings]


def test_claims_that_cannot_fix_the_ground_up_law_say_so():
    rng = np.random.default_rng(3)
    x = rng.integers(0, 2, 500)
    y = 1000 * (1 + rng.pareto(1.5 * np.exp(0.4 * x)))  # a pure power, which has no scale
    claims = phjax.Claims(y, truncated_below=1000, covariates={"x": x})
    fit = phjax.fit(claims, phjax.Model("pareto", 1))
    assert "ground-up-unfixed" in [warning.code for warning in fit.warnings]
    assert abs(fit.coefficients["x"] - 0.4) < 3 * fit.standard_errors["x"]
    with pytest.warns(UserWarning, match="cannot fix the law from the ground up"):
        fit.predict({"x": 1}, ground_up=True)


@pytest.mark.bayes
@pytest.mark.parametrize(
    ("model", "given"),
    [
        (phjax.Model("loglogistic", 2), {"shape": 2.0, "alpha": [0.1, 0.9], "gaps": [2.0]}),
        (phjax.MixtureModel("burr", 1), {"shape2": 2.0}),
    ],
)
def test_in_numpyro_a_doubled_scale_is_a_doubled_loss(model, given):
    claims = phjax.Claims(1 + RNG.pareto(2, 200), truncated_below=1)
    sample = numpyro.handlers.seed(model.sample_law, 0)
    laws = sample("s", claims, scale=np.array([1.0, 2.0]), tail_index=2.0, **given)
    far, near = np.asarray(laws.sf(np.array([[3.0, 6.0], [1.0, 2.0]])))
    assert far[0] / near[0] == pytest.approx(far[1] / near[1], 1e-10)
    np.testing.assert_allclose(laws.sf(1.0), 1)


@slow
def test_a_joint_regression_under_truncation():
    rng = np.random.default_rng(4)
    x = rng.integers(0, 2, 4000)
    means = rng.choice([0.5, 4.0], 4000)
    u, v = rng.exponential(means * np.exp([[0.7], [-0.4]] * x))
    seen = u > 0.8
    margins = {"u": phjax.Claims(u[seen], truncated_below=0.8), "v": v[seen]}
    claims = phjax.JointClaims(margins, covariates={"x": x[seen]})
    fit = phjax.fit(claims, phjax.Regression(phjax.JointModel("ph", 2), on="scale"))
    assert list(fit.coefficients) == ["scale of u: x", "scale of v: x"]
    assert (abs(values(fit.coefficients) - [0.7, -0.4]) < 3 * values(fit.standard_errors)).all()
    laws = fit.predict(claims.covariates)
    assert phjax.log_likelihood(laws, claims) == pytest.approx(fit.log_likelihood, abs=1e-5)
    new = laws.replicate(jax.random.key(0), claims)
    assert new.margins["u"].losses.min() >= 0.8
    assert stats.ks_2samp(new.margins["v"].losses, v[seen]).pvalue > 0.01


def test_one_phase_of_discrete_counts_is_a_geometric_regression():
    rng = np.random.default_rng(6)
    x = rng.integers(0, 2, 500)
    counts = rng.geometric(1 / (1 + 2 * np.exp(0.6 * x))) - 1
    fit = phjax.fit(phjax.ClaimCounts(counts, covariates={"x": x}), phjax.CountModel("ph", 1))
    ratio = counts[x == 1].mean() / counts[x == 0].mean()
    assert fit.coefficients["x"] == pytest.approx(np.log(ratio), 1e-4)
    assert fit.parameter_count == 2


SIZES = np.array([4, 8, 15, 30, 60, 120, 200, 300])
GROUP = np.repeat(np.arange(SIZES.size), SIZES)
LOGS = np.random.default_rng(7).normal(np.array([6.0, 7, 8, 6.5, 7.5, 7, 6, 8])[GROUP], 1.3)
GROUPED = phjax.Claims(np.exp(LOGS), covariates={"group": GROUP})
MEANS = np.bincount(GROUP, LOGS) / SIZES


def test_pooled_lognormals_are_buhlmann_credibility():
    fit = phjax.fit(GROUPED, phjax.Pooled(LOGNORMAL, by="group", varying="scale"))
    spread, sigma = fit.spreads["scale"], fit.distribution.sigma
    credibility = SIZES / (SIZES + sigma**2 / spread**2)
    centre = np.average(MEANS, weights=credibility)
    fitted = fit.predict({"group": np.arange(SIZES.size)}).mu
    np.testing.assert_allclose(fitted, centre + credibility * (MEANS - centre), 1e-5)

    def restricted(log_spread):
        variances = np.exp(2 * log_spread) + sigma**2 / SIZES
        middle = np.average(MEANS, weights=1 / variances)
        value = (
            stats.norm.logpdf(MEANS, middle, variances**0.5).sum()
            - np.log(np.sum(1 / variances)) / 2
        )
        return -value - stats.norm.logpdf(np.exp(log_spread), 0, 1.5) - log_spread

    assert spread == pytest.approx(np.exp(optimize.minimize_scalar(restricted).x), 0.02)
    assert fit.parameter_count == 2 + round(credibility.mean() * 7)


@slow
@pytest.mark.bayes
def test_a_pooled_posterior_is_that_of_the_normal_hierarchy():
    """Against the exact posterior on a grid of spreads, with sigma at its fitted value."""
    post = phjax.posterior(GROUPED, phjax.Pooled(LOGNORMAL, by="group", varying="scale"))
    assert post.converged
    spreads = np.linspace(0.01, 5, 1000)[:, None]
    errors = float(post.fit.distribution.sigma) ** 2 / SIZES
    variances, prior_centre = spreads**2 + errors, np.median(LOGS)
    precision = np.sum(1 / variances, 1, keepdims=True) + 1 / 4
    centre = (np.sum(MEANS / variances, 1, keepdims=True) + prior_centre / 4) / precision
    logs = stats.norm.logpdf(MEANS, centre, variances**0.5).sum(1, keepdims=True)
    logs += stats.norm.logpdf(centre, prior_centre, 2) - np.log(precision) / 2
    weights = special.softmax(logs + stats.norm.logpdf(spreads, 0, 1.5))
    smallest = centre + spreads**2 / variances[:, :1] * (MEANS[0] - centre)

    drawn = np.asarray(post.to_arviz()["posterior"]["scale_spread"])
    assert drawn.mean() == pytest.approx(np.sum(weights * spreads), 0.04)
    mu = post.map(lambda law: law.mu, at={"group": 0})
    assert mu.mean() == pytest.approx(np.sum(weights * smallest), abs=0.04)
    np.testing.assert_allclose(post.predict({"group": 0}).map(lambda law: law.mu), mu)


@pytest.mark.bayes
def test_the_prior_of_pooled_groups():
    model = phjax.Pooled(LOGNORMAL, by="group", varying="scale")
    figures = phjax.prior(GROUPED, model, 2000).parts[0].figures
    spreads, offsets = figures["scale_spread"][0], figures["coefficients"][0]
    assert stats.kstest(spreads, stats.halfnorm(scale=1.5).cdf).pvalue > 0.01
    assert stats.kstest((offsets / spreads[:, None]).ravel(), "norm").pvalue > 0.01

    problem = phjax.prepare(GROUPED, model)
    theta = np.asarray(problem.init(jax.random.key(0))).copy()
    other = theta + np.append(np.zeros(theta.size - 9), np.linspace(-1, 0.5, 9))

    def by_hand(theta):
        offsets, spread = theta[-9:-1], np.exp(theta[-1])
        return (
            stats.norm.logpdf(offsets, 0, spread).sum()
            + stats.halfnorm.logpdf(spread, 0, 1.5)
            + theta[-1]
        )

    change = problem.log_prior(other) - problem.log_prior(theta)
    assert change == pytest.approx(by_hand(other) - by_hand(theta))


@pytest.mark.parametrize(
    ("make", "words"),
    [
        (lambda: phjax.Regression("pareto"), "cannot wrap"),
        (lambda: phjax.Regression(phjax.Regression(LOGNORMAL)), "name them all at once"),
        (lambda: phjax.Regression(LOGNORMAL, on="rate"), "has only 'scale', 'mu', 'sigma'"),
        (lambda: phjax.Regression(LOGNORMAL, on=("scale", "mu")), "cannot be told apart"),
        (lambda: phjax.Regression(phjax.Model("logph"), on="scale"), "start of its support"),
        (lambda: phjax.fit(np.exp(LOGS), phjax.Regression(LOGNORMAL)), "needs covariates"),
        (lambda: phjax.fit(GROUPED, phjax.Pooled(LOGNORMAL, "line")), "not among the data's"),
        (lambda: phjax.Pooled(LOGNORMAL, GROUP), "name of a covariate"),
        (lambda: phjax.fit(np.exp(LOGS), LOGNORMAL).map(abs, at={"x": 1}), "has no covariates"),
    ],
)
def test_refusals(make, words):
    with pytest.raises(phjax.InputError, match=words):
        make()
