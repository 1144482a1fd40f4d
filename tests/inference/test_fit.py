import itertools
import json

import jax.numpy as jnp
import numpy as np
import pytest
from scipy import optimize, stats

import phjax
from benchmarks import optima
from phjax import distributions as d
from tests import oracles

RNG = np.random.default_rng
LOMAX = stats.lomax(1.8, scale=3).rvs(1500, random_state=0)


@pytest.mark.parametrize("method", ["auto", "em", "gradient"])
@pytest.mark.slow
def test_danish_logph(danish, method):
    y = danish[danish > 1]
    fit = phjax.fit(y, phjax.Model("logph", 2, fixed={"scale": 1.0}), method)
    assert fit.converged
    assert fit.log_likelihood == pytest.approx(-3331.051, abs=1e-3)
    assert fit.log_likelihood + np.log(y).sum() == pytest.approx(-1625.7306, abs=1e-4)
    assert fit.distribution.tail_index() == pytest.approx(1.432, abs=1e-3)
    assert (np.diff(fit.history) >= 0).all()
    assert fit.aic == pytest.approx(6 + 2 * 3331.051, abs=0.01)


@pytest.mark.parametrize("entry", [2, 6, 9, 13, 15, 17])
@pytest.mark.slow
def test_best_fits_known(shared, entry):
    known = json.loads(shared("reference/best_fits.json").read_text())[entry]
    fit = phjax.fit(*optima.problem(known))
    assert fit.log_likelihood > known["log_likelihood"] - 0.05


def test_an_optimum_far_from_the_smaller_fits_is_found(column):
    """The law was found by random starts. Adding a phase to the best with two ends 68 lower."""
    y = column("aus_bodily_injury.csv", "AggClaim")
    shape, scale, rates = 1.621, 28_700, np.array([0.92, 7.35, 1580])
    T = np.diag(rates[:2], 1) - np.diag(rates)
    z = np.log1p((y / scale) ** shape)
    values, vectors = np.linalg.eig(T)
    terms = np.array([0.494, 0.478, 0.028]) @ vectors * np.linalg.solve(vectors, -T.sum(1))
    known = np.log(np.exp(np.outer(z, values)) @ terms * -np.expm1(-z) * shape / y).sum()
    assert phjax.fit(y, phjax.Model("loglogistic", 3)).log_likelihood >= known


def test_six_phases_on_the_log_danish_claims(danish):
    """The value is the best of 150 random starts."""
    assert phjax.fit(np.log(danish[danish > 1]), phjax.Model("ph", 6)).log_likelihood > -1619.41


@pytest.mark.parametrize("method", ["em", "gradient"])
def test_the_clock_is_fitted_too(method):
    shape, _, scale = stats.lomax.fit(LOMAX, floc=0)
    fit = phjax.fit(LOMAX, phjax.Model("pareto", 1), method)
    np.testing.assert_allclose(
        [-fit.distribution.T[0, 0], fit.distribution.scale], [shape, scale], 1e-3
    )


def _own(y, scale):
    return jnp.log1p(y / scale)


@pytest.mark.parametrize(
    "model",
    [
        phjax.Model("logph", 2),
        phjax.Model("weibull", 2, fixed={"scale": 1.0, "shape": 0.9}),
        phjax.Model(phjax.CustomClock(_own, {"scale": 1e3}), 2),
    ],
    ids=lambda model: model.name,
)
def test_the_reported_likelihood_is_that_of_the_reported_law(model):
    claims = phjax.Claims(np.append(1000 * LOMAX[LOMAX > 0.5][:300], 500), truncated_below=500)
    fit = phjax.fit(claims, model)
    assert fit.source.atoms == (500,)
    assert fit.distribution.support()[0] == 500
    assert phjax.log_likelihood(fit.distribution, claims) == pytest.approx(
        fit.log_likelihood, abs=1e-6
    )


def test_larger_models_are_never_worse_and_structures_hold():
    y = oracles.simulate(oracles.ALPHA, oracles.T, 400, RNG(0))

    def fitted(phases, structure="coxian"):
        return phjax.fit(y, phjax.Model("ph", phases, structure))

    chain = [fitted(1), fitted(2), fitted(3), fitted(3, "general")]
    assert all(b.log_likelihood > a.log_likelihood - 1e-7 for a, b in itertools.pairwise(chain))
    assert [fit.parameter_count for fit in chain] == [1, 3, 5, 5]
    erlang, hyper, blocks = (fitted(3, s) for s in ("erlang", "hyperexponential", "hyper-erlang"))
    assert -erlang.distribution.T[0, 0] == pytest.approx(3 / y.mean())
    assert not np.asarray(hyper.distribution.chain.jumps).any()
    assert blocks.log_likelihood > max(erlang.log_likelihood, hyper.log_likelihood) - 1e-6
    masked = fitted(3, oracles.T != 0)
    np.testing.assert_array_equal(np.asarray(masked.distribution.T)[oracles.T == 0], 0)
    assert masked.log_likelihood > np.log(oracles.ph_pdf(oracles.ALPHA, oracles.T, y)).sum()


def test_deductibles_and_limits_for_each_policy():
    rng, T = RNG(2), np.array([[-1.6, 1.6], [0, -6.0]])
    y = 1000 * np.expm1(oracles.simulate([0.7, 0.3], T, 30_000, rng))
    below, limit = rng.choice([200.0, 500, 2000], y.size), rng.choice([5e3, 5e4], y.size)
    y, below, limit = (x[y >= below] for x in (y, below, limit))
    claims = phjax.Claims(np.minimum(y, limit), censored=y > limit, truncated_below=below)
    fit, x = phjax.fit(claims, phjax.Model("pareto", 2)), np.array([200, 1e3, 1e4, 4e4])
    truth = oracles.ph_sf([0.7, 0.3], T, np.log1p(x / 1000))
    errors = np.sqrt(truth / truth[0] / np.sum((below == 200) & (limit > 1e4)))
    assert (np.abs(fit.distribution.sf(x) - truth / truth[0]) < 2 * errors).all()

    law, scale = fit.distribution, float(fit.distribution.scale)
    own = np.asarray(law.alpha), np.asarray(law.T)
    z, entry = (np.log((scale + x) / (scale + 200)) for x in (claims.losses, below))
    each = np.where(claims.censored, oracles.ph_sf(*own, z), oracles.ph_pdf(*own, z) / (scale + y))
    assert fit.log_likelihood == pytest.approx(
        np.log(each / oracles.ph_sf(*own, entry)).sum(), abs=1e-6
    )
    with pytest.warns(UserWarning, match="extrapolation"):
        whole = fit.ground_up
    np.testing.assert_allclose(whole.sf(x) / whole.sf(200.0), law.sf(x), 1e-8)


@pytest.mark.parametrize("method", ["em", "gradient"])
def test_bins_with_upper_truncation_match_a_direct_maximisation(method):
    edges = np.array([0, 1, 2, 5, 10, 40.0])
    counts = np.histogram(LOMAX, edges)[0]

    def loss(x):
        cdf = stats.lomax(np.exp(x[0]), scale=np.exp(x[1])).cdf(edges)
        return -counts @ np.log(np.diff(cdf) / cdf[-1])

    claims = phjax.Claims(edges[:-1], counts, upper=edges[1:], truncated_above=40)
    fit = phjax.fit(claims, phjax.Model("pareto", 1), method)
    assert fit.log_likelihood == pytest.approx(-optimize.minimize(loss, [0, 0]).fun, abs=1e-5)


def test_weights_are_counts_and_heavy_ties_are_named():
    y = np.append(LOMAX[:300], 2.0)
    weights = np.append(np.ones(300), 100)
    model = phjax.Model("pareto", 1)
    weighted, plain = (
        phjax.fit(c, model) for c in (phjax.Claims(y, weights), np.repeat(y, weights.astype(int)))
    )
    assert weighted.bic == pytest.approx(plain.bic)
    assert "share the amount 2" in weighted.warnings[0]
    assert phjax.fit(phjax.Claims(y, weights), model, atoms="auto").distribution.pdf(
        2.0
    ) == pytest.approx(0.25)


def test_tail_weight_moves_a_wrong_model_towards_the_tail():
    model, top = phjax.Model("weibull", 1), np.quantile(LOMAX, 0.995)
    plain, weighted = phjax.fit(LOMAX, model), phjax.fit(LOMAX, model, tail_weight=20)
    assert plain.distribution.sf(top) < weighted.distribution.sf(top) < 0.01
    assert weighted.log_likelihood == pytest.approx(
        phjax.log_likelihood(weighted.distribution, LOMAX)
    )


def test_a_million_claims():
    y = stats.pareto(1.7, scale=10).rvs(1_000_000, random_state=0)
    fit = phjax.fit(y, phjax.Model("logph", 1, fixed={"scale": 10}))
    index = 1 / np.log(y / 10).mean()
    assert fit.log_likelihood == pytest.approx(
        stats.pareto(index, scale=10).logpdf(y).sum(), abs=1e-4
    )


def test_two_burrs_and_the_composites(column):
    y = column("danish2492.csv", "loss")
    two, three = (phjax.fit(y, phjax.MixtureModel("burr", k), "em") for k in (2, 3))
    assert (two.log_likelihood, two.bic) == pytest.approx((-3786.473, 7627.693), abs=2e-3)
    assert phjax.risk.tail_value_at_risk(two, 0.99) == pytest.approx(119.8, abs=0.1)
    assert min(three.distribution.weights) > 0.01
    assert phjax.fit(y, phjax.CompositeModel("weibull", "burr")).bic == pytest.approx(
        7674.244, abs=2e-3
    )


@pytest.mark.parametrize(
    ("family", "parts"),
    [
        ("gamma", [stats.gamma(3), stats.gamma(20)]),
        ("weibull", [stats.weibull_min(2), stats.weibull_min(3, scale=6)]),
        ("inverse-gaussian", [stats.invgauss(0.2), stats.invgauss(0.1, scale=20)]),
        ("inverse-burr", [stats.burr(4, 2), stats.burr(5, 1, scale=9)]),
    ],
)
def test_mixtures_beat_the_truth_by_a_little(family, parts):
    y = np.concatenate(
        [law.rvs(n, random_state=1) for law, n in zip(parts, (600, 400), strict=True)]
    )
    fit = phjax.fit(y, phjax.MixtureModel(family, 2), "em")
    assert 0 < fit.log_likelihood - np.log(0.6 * parts[0].pdf(y) + 0.4 * parts[1].pdf(y)).sum() < 12
    assert fit.converged


@pytest.mark.slow
def test_any_law_by_gradient():
    def build(early, late):
        return d.piecewise_iph([1.0], -jnp.stack([early, late])[:, None, None], [1.0])

    y = LOMAX[:100]
    fit = phjax.fit(y, phjax.CustomModel(build, {"early": 1.0, "late": 1.0}), "gradient")
    expected = np.sum(y <= 1) / y.clip(0, 1).sum(), np.sum(y > 1) / (y - 1).clip(0).sum()
    np.testing.assert_allclose(-fit.distribution.parameters["matrices"].ravel(), expected, 1e-4)


def test_a_users_function_may_sort_and_call_lapack():
    def build(means):
        return d.Lomax(jnp.linalg.inv(jnp.diag(jnp.sort(means))).trace())

    fit = phjax.fit(LOMAX, phjax.CustomModel(build, {"means": [2.0, 1.0]}), "gradient")
    assert fit.distribution.tail_index() == pytest.approx(1 / np.log1p(LOMAX).mean(), rel=1e-5)


def test_doubtful_fits_say_so():
    stopped = phjax.fit(LOMAX, phjax.Model("pareto", 3), max_steps=3)
    assert not stopped.converged
    assert "did not converge" in stopped.summary().splitlines()[0]
    assert any("too few" in w for w in phjax.fit(LOMAX[:12], phjax.Model("pareto", 2)).warnings)
    assert any(
        "boundary" in w for w in phjax.fit(RNG(0).random(300), phjax.Model("pareto", 1)).warnings
    )


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: phjax.fit([3.0] * 20, "pareto"), "All 20 losses equal 3"),
        (lambda: phjax.fit([3.0] * 300), "All 300 losses equal 3"),
        (lambda: phjax.fit([3.0], "logph"), "only one loss"),
        (lambda: phjax.fit(phjax.Claims([1, 2], censored=[1, 1]), "ph"), "Every claim is censored"),
        (lambda: phjax.fit([0.0, 1, 2], "logph"), "smallest loss is 0"),
        (lambda: phjax.fit([1, 2, 3], phjax.Model("logph", fixed={"scale": 2})), "below 2"),
        (lambda: phjax.fit(LOMAX, "ph", atoms=[7.0]), "No claim equals"),
        (lambda: phjax.fit(LOMAX, "ph", "newton"), "auto, em, gradient"),
        (lambda: phjax.fit(LOMAX, phjax.CompositeModel("gamma", "lomax"), "em"), "no EM"),
        (lambda: phjax.Model("burr"), "Give one of ph"),
        (lambda: phjax.Model("ph", 1000), "past the limit of 30"),
        (lambda: phjax.Model("ph", 2.5), "whole number"),
        (lambda: phjax.Model("pareto", fixed={"shape": 1}), "no parameter 'shape'"),
    ],
)
def test_refusals(call, message):
    with pytest.raises(phjax.InputError, match=message):
        call()
