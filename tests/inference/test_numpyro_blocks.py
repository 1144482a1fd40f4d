"""phjax inside a user's NumPyro model, and in ArviZ."""

import warnings

import jax
import jax.numpy as jnp
import numpy as np
import numpyro
import pytest
from numpyro import distributions as dist
from numpyro import handlers
from scipy import stats

import phjax
from phjax import distributions as d
from phjax.inference.sample.diagnostics import pareto_k

pytestmark = pytest.mark.bayes
RNG = np.random.default_rng
Y = 1000 * RNG(0).pareto(1.8, 300)
MODEL = phjax.Model("pareto", 1)


def traced(function):
    with handlers.trace() as sites, handlers.seed(rng_seed=0):
        return function(), sites


def test_a_block_has_the_documented_priors_in_the_claims_unit():
    law, sites = traced(lambda: phjax.Model("pareto", 3).sample_law("s", Y))
    value = {name.removeprefix("s."): site["value"] for name, site in sites.items()}
    assert value.keys() == {"alpha", "tail_index", "gaps", "scale"}
    rates = value["tail_index"] * np.exp(np.append(0, np.cumsum(value["gaps"])))
    T = np.diag(-rates) + np.diag(rates[:-1], 1)
    twin = phjax.MatrixPareto(value["alpha"], T, scale=value["scale"])
    np.testing.assert_allclose(law.log_sf(Y), twin.log_sf(Y), 1e-9)
    assert sites["s.tail_index"]["fn"].log_prob(3.0) == pytest.approx(
        stats.lognorm(0.75, 0, 2).logpdf(3)
    )
    assert np.exp(sites["s.scale"]["fn"].loc) == pytest.approx(np.median(Y), rel=0.02)


@pytest.mark.parametrize(
    "model",
    [
        phjax.Model("loglogistic", 2),
        phjax.Model("weibull", 2, "general"),
        phjax.MixtureModel("burr", 2),
    ],
    ids=lambda model: model.name,
)
def test_in_a_plate_each_member_gets_a_law(model):
    def block():
        with numpyro.plate("line", 3):
            return model.sample_law("s", Y)

    laws, sites = traced(block)
    assert all(len(site["value"]) == 3 for site in sites.values())
    one = {name[2:]: site["value"][1] for name, site in sites.items() if name != "line"}
    assert laws.sf(700.0)[1] == pytest.approx(model.sample_law("s", Y, **one).sf(700.0))


def test_parameters_can_be_shared_or_given_other_priors():
    index = jnp.array([1.5, 2.5])
    laws, sites = traced(
        lambda: MODEL.sample_law("s", Y, tail_index=index, scale=dist.Uniform(5, 6))
    )
    (scale,) = (site["value"] for site in sites.values())
    np.testing.assert_allclose(laws.sf(9.0), stats.lomax(index, 0, scale).sf(9.0))
    with pytest.raises(phjax.InputError, match="It has: tail_index, scale"):
        MODEL.sample_law("s", Y, index=2.0)


@pytest.mark.parametrize(
    ("given", "cause"),
    [
        ({"tail_index": dist.Normal(2.0, 1.0)}, "allows negative values"),
        ({"scale": dist.Poisson(2.0)}, "not a continuous"),
        ({"alpha": dist.Dirichlet(np.ones(3))}, "on 2 probabilities"),
        ({"tail_index": np.array([2.0, -1.0])}, "above 0"),
        ({"alpha": np.array([0.5, 0.7])}, "sums to 1.2"),
    ],
)
def test_a_block_refuses_parameters_out_of_range_under_jit_too(given, cause):
    block = handlers.seed(lambda: phjax.Model("pareto", 2).sample_law("s", Y, **given), 0)
    for run in (block, jax.jit(block)):
        with pytest.raises(phjax.InputError, match=cause):
            run()


def test_a_prior_may_depend_on_other_sites():
    def index(low):
        prior = dist.Uniform(low + jnp.arange(2), low + 2)
        return traced(lambda: MODEL.sample_law("s", Y, tail_index=prior))[0].tail_index()

    assert (jax.jit(index)(4.0) > np.array([4, 5])).all()


@pytest.mark.parametrize("spread", [0.5, 1.5, 3.0])
def test_pareto_k_is_that_of_arviz(spread):
    import arviz as az

    logs = spread * RNG(3).normal(size=4000)
    if hasattr(az, "psislw"):
        theirs = az.psislw(logs)[1]
    else:
        from arviz_stats.base import array_stats

        theirs = array_stats.psislw(-logs)[1]
    count = 3 * np.sqrt(logs.size)  # ArviZ adds ten weights' worth of prior at 0.5
    assert (count * pareto_k(logs) + 5) / (count + 10) == pytest.approx(float(theirs), abs=0.02)


def test_a_block_with_covariates_gives_a_law_for_each_claim():
    x = RNG(1).normal(size=Y.size)
    claims, model = phjax.Claims(Y, covariates={"x": x}), MODEL.replace(regression="scale")
    laws = model.sample_law("s", claims, tail_index=2.0, scale=900.0, coefficients=np.array([0.5]))
    np.testing.assert_allclose(
        laws.sf(Y), stats.lomax(2, 0, 900 * np.exp(0.5 * (x - x.mean()))).sf(Y)
    )


def test_ragged_groups_each_get_their_own_law():
    labels, index = np.repeat(["c", "a", "b"], [3, 40, 2000]), np.array([1.2, 2.0, 3.0])
    y, own = 1 + RNG(2).pareto(2, labels.size), np.repeat([3.0, 1.2, 2.0], [3, 40, 2000])
    below, censored = 1.0 * (labels == "a"), (y > 4) & (labels == "b")
    claims = phjax.Claims(y, censored=censored, truncated_below=below)
    groups = phjax.compress(claims, 64, by=labels)
    law = stats.lomax(own)
    truth = np.sum(np.where(censored, law.logsf(y), law.logpdf(y)) - law.logsf(below))
    assert groups.groups == ("a", "b", "c")
    for function in (phjax.log_likelihood, jax.jit(phjax.log_likelihood)):
        assert function(d.Lomax(index), groups) == pytest.approx(truth, abs=1e-6)


@pytest.mark.parametrize("wrap", [lambda function: function, jax.jit])
@pytest.mark.parametrize("claims", [Y, phjax.Claims(Y), phjax.compress(Y)], ids=type)
def test_a_batch_that_matches_no_claims_is_refused_under_jit_too(wrap, claims):
    with pytest.raises(phjax.InputError, match="does not match"):
        wrap(phjax.log_likelihood)(d.Lomax(np.array([[1.0], [2.0]])), claims)


@pytest.mark.parametrize(
    "law",
    [
        d.Truncated(d.Lomax(2.0), 1.0, 3.0),
        d.GPD(-0.5, 1.0),
        d.Scaled(d.Truncated(d.Lomax(2.0), None, 1.0), 3.0),
    ],
    ids=type,
)
def test_a_latent_stays_under_its_upper_bound(law):
    def far(law):
        return dist.biject_to(law.to_numpyro().support)(jnp.array(30.0))

    assert not law.to_numpyro().support(10.0)
    assert far(law) == pytest.approx(law.support()[1])
    if not isinstance(law, d.GPD):  # whose end depends on a sign that tracing hides
        assert jax.jit(far)(law) == pytest.approx(law.support()[1])


def test_inside_numpyros_mixtures():
    weights, index = dist.Categorical(np.array([0.3, 0.7])), np.array([1.5, 4.0])
    truth = stats.lomax(index).pdf(Y[:5, None] / 1000) @ weights.probs
    for mixture in (
        dist.MixtureSameFamily(weights, d.Lomax(index).to_numpyro()),
        dist.MixtureGeneral(weights, [d.Lomax(a).to_numpyro() for a in index]),
    ):
        np.testing.assert_allclose(np.exp(mixture.log_prob(Y[:5] / 1000)), truth)
        draws = mixture.sample(jax.random.key(0), (2000,))
        assert (
            stats.kstest(draws, lambda y: stats.lomax(index).cdf(y[:, None]) @ weights.probs).pvalue
            > 0.001
        )


@pytest.fixture(scope="module")
def post():
    below = np.where(np.arange(Y.size) % 2, 200.0, 0.0)
    return phjax.posterior(
        phjax.Claims(Y, truncated_below=np.minimum(below, Y))[below < Y], MODEL, "laplace", 200
    )


def test_each_draw_gets_its_own_key(post):
    levels = post.map(lambda law, key: law.cdf(law.sample(key)), key=jax.random.key(0))
    assert np.unique(levels).size == levels.size
    assert stats.kstest(levels.ravel(), "uniform").pvalue > 0.001


@pytest.mark.slow
def test_arviz_takes_every_group(post):
    with warnings.catch_warnings(action="ignore"):
        import arviz as az

    found = post.to_arviz(True, posterior_predictive=True, prior=True)
    new, index, scale = (
        found.posterior_predictive["loss"].values,
        *(found.posterior[name].values[..., None] for name in ("tail_index", "scale")),
    )
    law = stats.lomax(index, 0, scale)
    assert (
        stats.kstest((law.sf(new) / law.sf(post.claims.truncated_below)).ravel(), "uniform").pvalue
        > 0.001
    )
    assert np.log(found.prior["tail_index"].values).std() == pytest.approx(0.75, rel=0.1)
    assert found.log_prior["parameters"].shape == (4, 200)
    other = phjax.posterior(post.claims, phjax.Model("ph", 1), "laplace", 200).to_arviz(True)
    assert az.compare({"light": other, "heavy": found}).index[0] == "heavy"
    if az.__version__.startswith("0."):
        az.plot_ppc(found, num_pp_samples=5)
        levels, effective = az.loo_pit(found, y="loss"), az.loo(found).p_loo
    else:
        az.plot_ppc_dist(found, num_samples=5)
        levels, effective = az.loo_pit(found)["loss"].values, az.loo(found).p
        assert az.psense_summary(found, var_names=["tail_index"])["likelihood"].iloc[0] > 0.05
    assert stats.kstest(levels, "uniform").pvalue > 0.01
    assert 1 < effective < 3


@pytest.mark.slow
def test_a_sampler_out_of_time_returns_its_draws_marked(tmp_path):
    post = phjax.posterior(Y, MODEL, max_seconds=1e-3)
    phjax.save(post, tmp_path / "post")
    for one in (post, phjax.load(tmp_path / "post")):
        assert not one.converged
        assert "out of time" in one.warnings[0]
        assert "max_seconds" in one.summary()
    assert 1 < np.median(post.map(phjax.Distribution.tail_index)) < 3
