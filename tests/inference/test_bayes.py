import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpyro import distributions as dist
from scipy import special, stats

import phjax
from phjax.inference.sample.diagnostics import mixing
from phjax.inference.sample.target import Target

pytestmark = pytest.mark.bayes
Y = stats.pareto(1.3).rvs(60, random_state=3)
CONJUGATE = phjax.Model(
    "logph", 1, fixed={"scale": 1.0}, priors={"tail_index": dist.Gamma(3.0, 2.0)}
)
EXACT = stats.gamma(63, scale=1 / (2 + np.log(Y).sum()))


@pytest.fixture(scope="module")
def post():
    return phjax.posterior(Y, CONJUGATE)


def test_nuts_gives_the_conjugate_posterior(post):
    index = post.map(lambda law: law.tail_index())
    assert index.shape == (4, 1000)
    assert post.converged
    assert stats.kstest(index[:, ::5].ravel(), EXACT.cdf).pvalue > 0.01
    assert post.probability_of_infinite_mean == pytest.approx(EXACT.cdf(1), abs=0.02)
    np.testing.assert_allclose(phjax.risk.value_at_risk(post, 0.99), 100 ** (1 / index), 1e-9)
    predictive = np.exp((2 + np.log(Y).sum()) * (200 ** (1 / 63) - 1))
    assert post.predictive_quantile(0.995) == pytest.approx(predictive, rel=0.08)
    stronger = stats.gamma(66, scale=1 / (4 + np.log(Y).sum())).median()
    assert post.prior_sensitivity()["tail_index"]["stronger"] == pytest.approx(stronger, rel=0.02)


@pytest.mark.parametrize("method", ["laplace", "svi"])
@pytest.mark.slow
def test_quick_methods(method):
    quick = phjax.posterior(Y, CONJUGATE, method)
    assert quick.parts[0].health.pareto_k < 0.7
    found = np.quantile(quick.to_arviz().posterior["tail_index"], [0.05, 0.5, 0.95])
    np.testing.assert_allclose(found, EXACT.ppf([0.05, 0.5, 0.95]), 0.02)


@pytest.mark.filterwarnings("ignore")
def test_arviz(post):
    import arviz
    from matplotlib import pyplot

    data = post.to_arviz(log_likelihood=True)
    index = data.posterior["tail_index"].values
    assert data.posterior["TVaR"].dims == ("chain", "draw", "level")
    np.testing.assert_allclose(
        data.log_likelihood["loss"].values, stats.pareto(index[..., None]).logpdf(Y), 1e-9
    )
    r_hat, ess = mixing(index)
    assert r_hat == pytest.approx(
        float(arviz.rhat(data, var_names="tail_index")["tail_index"]), abs=1e-3
    )
    assert ess == pytest.approx(
        float(arviz.ess(data, var_names="tail_index")["tail_index"]), rel=0.1
    )
    assert "tail_index" in arviz.summary(data, var_names=["tail_index", "VaR"]).index
    rest, loo = 2 + np.log(Y).sum(), arviz.loo(data)
    exact = np.sum(np.log(62 / Y) + 62 * np.log(rest - np.log(Y)) - 63 * np.log(rest))
    assert (loo.elpd if hasattr(loo, "elpd") else loo.elpd_loo) == pytest.approx(exact, abs=0.2)
    assert len(arviz.compare({"a": data, "b": data})) == 2
    arviz.plot_trace(data, var_names=["tail_index"])
    drawn = [line.get_ydata() for ax in pyplot.gcf().axes for line in ax.lines]
    assert all(any(np.array_equal(chain, y) for y in drawn) for chain in index)


def test_danish_logph(danish):
    post = phjax.posterior(danish, phjax.Model("logph", 2))
    health = post.parts[0].health
    assert np.median(post.to_arviz().posterior["tail_index"]) == pytest.approx(1.46, abs=0.03)
    assert health.r_hat <= 1.01
    assert health.ess >= 1000
    assert health.divergences == 0


def test_too_few_draws_fail_first():
    short = phjax.posterior(Y, CONJUGATE, draws=20)
    assert not short.converged
    assert short.summary().startswith("Warning: The diagnostics failed")


@pytest.mark.slow
def test_default_priors_are_as_documented_and_free_of_the_unit():
    model = phjax.Model("loglogistic", 3)
    draws = [phjax.prior(Y * unit, model, 500).parts[0].figures for unit in (1, 1e6)]
    assert (
        stats.kstest(draws[0]["tail_index"].ravel(), stats.lognorm(0.75, scale=2).cdf).pvalue > 0.01
    )
    np.testing.assert_allclose(draws[1]["VaR"], 1e6 * draws[0]["VaR"], 1e-7)


def test_predictive_check_sees_a_missing_tail(post):
    assert 0.01 < phjax.diagnostics.predictive_check(post, 100).p_values[-1] < 0.99
    light = phjax.posterior(Y**2, phjax.Model("ph", 1), "laplace", draws=100)
    assert phjax.diagnostics.predictive_check(light, 100).p_values[-1] < 0.02


@pytest.mark.parametrize(
    ("priors", "message"),
    [
        ({"shape": dist.HalfNormal()}, "no prior named 'shape'"),
        ({"tail_index": dist.Normal()}, "allows negative"),
        ({"tail_index": 2.0}, "not a continuous NumPyro"),
    ],
)
def test_bad_priors(priors, message):
    with pytest.raises(phjax.InputError, match=message):
        phjax.posterior(Y, phjax.Model("pareto", 1, priors=priors))


@pytest.mark.slow
def test_a_row_of_no_weight_is_no_row():
    claims = phjax.Claims(np.append(Y, 1e6), np.append(np.ones(60), 0))
    plain, padded = (
        phjax.posterior(c, phjax.Model("weibull", 1), "laplace", 100) for c in (Y, claims)
    )
    np.testing.assert_allclose(
        *(p.parts[0].figures["local_tail_index"] for p in (plain, padded)), 1e-5
    )


@pytest.mark.slow
def test_atoms_apply_to_a_fit_that_had_none():
    y = np.append(np.tile(Y, 2), [2.0] * 120)
    post = phjax.posterior(y, phjax.fit(y, CONJUGATE), "laplace", 200, atoms="auto")
    assert post.fit.source.atoms == (2.0,)
    assert np.mean(post.map(lambda law: law.pdf(2.0))) == pytest.approx(0.5, abs=0.02)


def _folded(x):
    return phjax.distributions.Lognormal(jnp.maximum(x, -2 * x), jnp.where(x > 0, 1.0, 1.1))


@pytest.mark.slow
def test_chains_jump_between_modes_in_proportion_to_their_mass():
    """The data fit x = 3 and x = −1.5 almost alike, with a deep gulf between."""
    logs = 3 + stats.norm.ppf((np.arange(60) + 0.5) / 60)
    priors = {"x": dist.Normal(0.0, 10.0)}
    model = phjax.CustomModel(_folded, {"x": 0.01}, real=["x"], priors=priors)
    post = phjax.posterior(np.exp(logs), model, draws=10_000)
    x = np.linspace(-5, 5, 4001)[:, None]
    each = stats.norm(np.maximum(x, -2 * x), np.where(x > 0, 1.0, 1.1)).logpdf(logs)
    exact = special.softmax(each.sum(1) + stats.norm(0, 10).logpdf(x[:, 0]))
    assert post.converged
    assert np.mean(post.map(lambda law: law.sigma) == 1) == pytest.approx(
        exact[2001:].sum(), abs=0.01
    )


def test_a_mixtures_component_cannot_collapse_onto_tied_amounts():
    logs = stats.norm.ppf((np.arange(200) + 0.5) / 200)
    y = np.exp(np.concatenate([logs, 5 + logs, np.full(12, 2.5)]))
    target = Target(phjax.fit(y, phjax.MixtureModel("lognormal", 2))._solution)
    places = target.prior_builder.named_sites
    u = np.tile(target.modes()[0].centre, (3, 1))
    u[:, places["sigma"].places] = [[1.0, -2.5], [1.0, -6.0], [1.0, -12.0]]
    u[:, places["median"].places] = np.log(np.exp(2.5) / target.solution.summary.unit)
    held = jax.vmap(target.density.log_density)(u)
    free = jax.vmap(target.density._replace(narrowest=None).log_density)(u)
    assert held[0] == pytest.approx(free[0])
    assert free[1] > free[0]
    assert held[2] < held[1] < held[0] - 1000


def test_a_fit_at_the_limit_of_its_family_still_has_a_posterior():
    """On claims heavier than Pareto's, a truncated Weibull's shape runs to 0."""
    claims = phjax.Claims(
        np.exp(stats.lomax(8, scale=5).ppf((np.arange(300) + 0.5) / 300)), truncated_below=1
    )
    fit = phjax.fit(claims, phjax.Model("weibull", 1))
    target = Target(fit._solution)
    assert (
        np.abs(target.prior_builder.coordinates(fit._solution.best.point.theta, 0.01)).max() > 1e4
    )
    (mode,) = target.modes()
    value, slope = target(mode.centre)
    assert np.abs(slope @ mode.root).max() < 0.05
    assert value > fit._solution.best.value - 30
