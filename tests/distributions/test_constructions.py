import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import integrate, linalg, special, stats

import phjax
from phjax import distributions as d
from tests import oracles
from tests.distributions.laws import LAWS, OSCILLATING
from tests.oracles import ALPHA, T

Y = np.array([0.05, 0.7, 3.0])
OTHER = np.array([[-1.0, 0.0, 1.0], [2.0, -3.0, 0.0], [0.0, 0.5, -0.7]])


def sf(law):
    """The survival of a phase-type law, by SciPy from its α and T."""
    return oracles.ph_sf(law.alpha, np.asarray(law.T), Y)


def test_constructors():
    np.testing.assert_allclose(sf(d.erlang(4, 2.0)), stats.gamma(4, scale=0.5).sf(Y))
    np.testing.assert_allclose(
        sf(d.hyperexponential([0.3, 0.7], [1, 5])), 0.3 * np.exp(-Y) + 0.7 * np.exp(-5 * Y)
    )
    np.testing.assert_allclose(sf(d.coxian([1.0, 1.0], [0.4])), np.exp(-Y) * (1 + 0.4 * Y))
    mixed = 0.2 * stats.gamma(3, scale=0.5).sf(Y) + 0.8 * np.exp(-Y)
    np.testing.assert_allclose(sf(d.erlang_mixture([0.2, 0.8], [3, 1], [2, 1])), mixed)


def test_closure():
    a, b = phjax.PhaseType(ALPHA, T), d.erlang(2, 3.0)
    np.testing.assert_allclose(
        sf(d.convolve(b, d.erlang(3, 3.0))), stats.gamma(5, scale=1 / 3).sf(Y)
    )
    np.testing.assert_allclose(sf(d.minimum(a, b)), sf(a) * sf(b))
    np.testing.assert_allclose(1 - sf(d.maximum(a, b)), (1 - sf(a)) * (1 - sf(b)))
    np.testing.assert_allclose(sf(d.mix([0.3, 0.7], [a, b])), 0.3 * sf(a) + 0.7 * sf(b))
    np.testing.assert_allclose(sf(d.scale(a, 2.0)), oracles.ph_sf(ALPHA, T, Y / 2))
    np.testing.assert_allclose(
        sf(a.excess(2.0)), oracles.ph_sf(ALPHA, T, Y + 2) / oracles.ph_sf(ALPHA, T, 2.0)
    )
    np.testing.assert_allclose(sf(d.equilibrium(b)), np.exp(-3 * Y) * (1 + 1.5 * Y))
    with pytest.raises(phjax.InputError, match="same clock"):
        d.minimum(a, phjax.LogPH(ALPHA, T))


def test_closure_of_any_number_of_laws():
    waits = [d.erlang(shape, 3.0) for shape in (1, 2, 2)]
    np.testing.assert_allclose(sf(d.convolve(*waits)), stats.gamma(5, scale=1 / 3).sf(Y))
    np.testing.assert_allclose(sf(d.minimum(*waits)), np.prod([sf(w) for w in waits], 0))
    np.testing.assert_allclose(1 - sf(d.maximum(*waits)), np.prod([1 - sf(w) for w in waits], 0))
    totals = d.convolve(waits[0], waits[1], d.erlang(2, [3.0, 0.5]))
    means = np.linalg.inv(-np.asarray(totals.T)).sum(-1)[:, 0]
    np.testing.assert_allclose(means, [5 / 3, 5.0])
    for combine in (d.convolve, d.minimum, d.maximum):
        np.testing.assert_array_equal(combine(waits[1]).T, waits[1].T)
        named = combine(first=waits[0], second=waits[1])
        np.testing.assert_array_equal(named.T, combine(*waits[:2]).T)
        with pytest.raises(phjax.InputError, match=r"writing \*laws"):
            combine(waits)
    with pytest.raises(phjax.InputError, match="Only PhaseType"):
        d.convolve(*waits, d.Weibull(1.0))
    with pytest.raises(phjax.InputError, match="59,048 phases"):
        d.maximum(*[waits[1]] * 10)


def test_the_excess_of_logph_is_matrix_pareto():
    law = phjax.LogPH(ALPHA, T, scale=2.0)
    excess = law.excess(5.0)
    assert isinstance(excess, phjax.MatrixPareto)
    tails = oracles.ph_sf(ALPHA, T, np.log((5 + np.append(Y, 0)) / 2))
    np.testing.assert_allclose(excess.sf(Y), tails[:-1] / tails[-1])


def test_atoms():
    law = d.WithAtoms(d.Weibull(1.0), [0.0, 2.0], [0.1, 0.3])
    np.testing.assert_allclose(law.pdf([0, 1, 2]), [0.1, 0.6 / np.e, 0.3])
    np.testing.assert_allclose(law.quantile([0.05, 0.4, 0.7]), [0, np.log(2), 2])
    assert law.mean() == pytest.approx(1.2)
    assert np.mean(law.sample(jax.random.key(0), 4000) == 2) == pytest.approx(0.3, abs=0.03)


def test_the_oscillating_example():
    law, y = d.MatrixExponential(*OSCILLATING), np.array([1e-5, 0.3, 2.0, 900.0])
    expected = np.log(2.02 * np.sin(5 * y) ** 2) - y
    np.testing.assert_allclose(law.log_prob(y), expected, 1e-9)
    half = 1.01 * (2 - 0.5 / 100.25)  # ∫ exp(x / 2)·f(x) dx
    assert d.Exponentiated(law).moment(0.5) == pytest.approx(half)
    assert d.Exponentiated(law).moment(1.0) == np.inf
    assert d.Exponentiated(law).tail_index() == pytest.approx(1.0, rel=1e-7)


def test_closed_forms_match_quadrature_by_scipy():
    def expected(function):
        return integrate.quad(
            lambda z: function(z) * oracles.ph_pdf(ALPHA, T, z), 0, 60, limit=200
        )[0]

    moment, weibull = d.closed_form_moment, phjax.MatrixWeibull(ALPHA, T, shape=0.8, scale=2)
    assert moment(phjax.PhaseType(ALPHA, T), 0.5) == pytest.approx(expected(np.sqrt))
    assert moment(weibull, 2) == pytest.approx(expected(lambda z: 4 * z**2.5))
    assert moment(phjax.LogPH(ALPHA, T), 1.5) == pytest.approx(expected(lambda z: np.exp(1.5 * z)))
    assert moment(phjax.LogPH(ALPHA, T), 5) == np.inf
    gev = [phjax.MatrixGEV(ALPHA, T, shape=shape, loc=1, scale=2) for shape in (0, 0.3)]
    assert moment(gev[0]) == pytest.approx(expected(lambda z: 1 - 2 * np.log(z)))
    assert moment(gev[1]) == pytest.approx(expected(lambda z: 1 + 2 * (z**-0.3 - 1) / 0.3))
    np.testing.assert_allclose(
        d.mgf(phjax.PhaseType(ALPHA, T), [1.0, 9.0]), [expected(np.exp), np.inf]
    )
    pareto = phjax.MatrixPareto(ALPHA, T, scale=1)
    assert d.laplace_transform(pareto, 2.0) == pytest.approx(
        expected(lambda z: np.exp(-2 * np.expm1(z)))
    )
    assert d.mgf(pareto, 1e-9) == np.inf


def test_transforms_and_partial_moments_of_classical_laws():
    assert d.laplace_transform(d.GEV(0.0), 1.5) == pytest.approx(special.gamma(2.5))
    np.testing.assert_allclose(d.mgf(d.Weibull(1.0), [0.5, 0.999, 1.0]), [2, 1000, np.inf], 1e-6)
    assert d.mgf(d.Weibull(0.9), 1e-3) == np.inf
    pareto = phjax.LogPH([1.0], [[-3.0]])
    assert d.tail_moment(pareto, 2, 5.0) == pytest.approx(75.0)
    assert d.lower_partial_moment(pareto, 1, 2.0) == pytest.approx(1 - 3 / 8)


@pytest.mark.parametrize("law", [d.Weibull(0.99), d.Lognormal(0.0, 0.02), d.Pareto(1e5)])
def test_a_barely_heavy_tail_has_no_mgf(law):
    np.testing.assert_allclose(d.mgf(law, [0.0, 0.5]), [1, np.inf])


def test_a_numpy_integer_is_a_number_of_draws():
    for law in (d.Weibull(1.0), d.MixedPoisson(1.0)):
        assert law.sample(jax.random.key(0), np.int64(3)).shape == (3,)


def test_piecewise_law_is_a_product_of_exponentials():
    law = d.piecewise_iph(ALPHA, [T, OTHER], [0.5])
    states = [
        ALPHA @ linalg.expm(T * min(y, 0.5)) @ linalg.expm(OTHER * max(y - 0.5, 0)) for y in Y
    ]
    np.testing.assert_allclose(law.sf(Y), np.sum(states, 1), 1e-9)


def _blend(y, speed):
    return (T + speed * y * OTHER) / (1 + y) ** 2


def test_general_law_matches_an_ode_solver():
    law, y = d.GeneralIPH(ALPHA, _blend, {"speed": 2.0}), np.array([1e-3, 0.7, 30.0, 1e4])
    found = integrate.solve_ivp(
        lambda t, v: v @ _blend(t, 2.0), (0, 1e4), ALPHA, "DOP853", y, rtol=1e-13, atol=1e-18
    )
    np.testing.assert_allclose(law.log_sf(y), np.log(found.y.sum(0)), 1e-8, 1e-9)
    assert law.tail_index() == pytest.approx(-2 * np.linalg.eigvals(OTHER).real.max())


def test_batches_broadcast():
    law = phjax.MatrixPareto([1.0], -np.array([2.0, 3.0])[:, None, None], scale=2.0)
    expected = stats.lomax([2.0, 3.0], scale=2)
    np.testing.assert_allclose(law.sf(Y[:, None]), expected.sf(Y[:, None]))
    np.testing.assert_allclose(law.mean(), expected.mean())
    np.testing.assert_allclose(phjax.risk.value_at_risk(law, 0.9), expected.ppf(0.9))
    assert phjax.log_likelihood(law, [1.0, 2.0]) == pytest.approx(expected.logpdf([1, 2]).sum())


def test_as_a_scipy_distribution():
    law, expected = d.Lomax(3.0, 2.0).to_scipy(), stats.lomax(3, scale=2)
    np.testing.assert_allclose(law.interval(0.9), expected.interval(0.9))
    assert law.mean() == pytest.approx(1.0)
    assert stats.kstest(law.rvs(500, random_state=0), expected.cdf).pvalue > 0.01


@pytest.mark.bayes
@pytest.mark.parametrize("name", ["own clock", "composite", "gev", "log-bilateral"])
@pytest.mark.slow
def test_numpyro_takes_batches_made_by_vmap(name):
    laws = jax.vmap(lambda x: LAWS[name](1.0, x).to_numpyro())(jnp.array([1.0, 1.2]))
    assert laws.batch_shape == (2,)
    assert jax.eval_shape(lambda key: laws.sample(key, (5,)), jax.random.key(0)).shape == (5, 2)
    expected = [LAWS[name](1.0, x).log_prob(Y) for x in (1.0, 1.2)]
    np.testing.assert_allclose(laws.log_prob(Y[:, None]).T, expected)


@pytest.mark.bayes
def test_numpyro_plates_nuts_and_predictive():
    import numpyro
    from numpyro import distributions as dist
    from numpyro.infer import MCMC, NUTS, Predictive

    y = stats.pareto([1.0, 3.0]).rvs((200, 2), random_state=0)

    def model(y=None):
        with numpyro.plate("line", 2):
            index = numpyro.sample("index", dist.Gamma(2, 1))
            with numpyro.plate("claim", 200):
                numpyro.sample("y", d.Pareto(index).to_numpyro(), obs=y)

    mcmc = MCMC(NUTS(model), num_warmup=200, num_samples=400, progress_bar=False)
    mcmc.run(jax.random.key(0), y)
    np.testing.assert_allclose(
        mcmc.get_samples()["index"].mean(0), 202 / (1 + np.log(y).sum(0)), 0.02
    )
    drawn = Predictive(model, mcmc.get_samples())(jax.random.key(1))["y"]
    np.testing.assert_allclose(np.log(drawn).mean((0, 1)), np.log(y).mean(0), 0.03)

    laws = jax.vmap(lambda rate: phjax.LogPH([1.0], -rate * jnp.ones((1, 1))).to_numpyro())(
        jnp.array([2.0, 3.0])
    )
    assert laws.batch_shape == (2,)
    np.testing.assert_allclose(
        jax.jit(lambda law: law.log_prob(jnp.array([2.0, 0.5])))(laws), [np.log(0.25), -np.inf]
    )


def test_from_rates_keeps_an_exit_rate_that_the_diagonal_would_lose():
    """The chain spends half its time in the phase that exits, so it is nearly exponential."""
    law = d.from_rates([1.0, 0.0], [[0.0, 1e9], [1e9, 0.0]], [0.0, 2e-9])
    np.testing.assert_allclose(law.sf(1e9 * Y), np.exp(-Y), 1e-9)


def test_hazard_is_density_over_survival_even_where_both_underflow():
    np.testing.assert_allclose(
        phjax.PhaseType(ALPHA, T).hazard(Y),
        oracles.ph_pdf(ALPHA, T, Y) / oracles.ph_sf(ALPHA, T, Y),
    )
    assert phjax.PhaseType(ALPHA, T).hazard(1e4) == pytest.approx(-linalg.eigvals(T).real.max())
    assert d.Weibull(2.0).hazard(100.0) == pytest.approx(200)
