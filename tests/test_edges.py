"""Figures and warnings at the edges of their range."""

import jax
import mpmath
import numpy as np
import pytest
from scipy import stats

import phjax
from phjax import diagnostics, risk, tail
from phjax import distributions as d
from phjax.data.empirical import burning_cost, sample_risk

PARETO = 1000 * ((np.arange(600) + 0.5) / 600) ** (-1 / 1.5)


def codes(result):
    return [warning.code for warning in result.warnings]


@pytest.mark.parametrize("shape", [900.0, 1100.0, 4e4, 2e6, 1e9])
def test_a_gamma_law_of_large_shape(shape):
    spread = shape + np.sqrt(shape) * np.array([-8, -1, 0, 1e-3, 0.5, 3, 9])
    x = np.append(spread, shape * np.array([0.849, 0.851, 1.149, 1.151])[: 4 * (shape < 1e5)])

    def smaller_tail(x):
        """The density's integral outwards, in units of its deviation."""
        with mpmath.workdps(30):
            a, x, way = mpmath.mpf(shape), mpmath.mpf(x), np.sign(x - shape + 0.5) * shape**0.5
            ratio = mpmath.quad(
                lambda t: mpmath.exp((a - 1) * mpmath.log1p(way * t / x) - way * t), [0, 0.3, 2, 14]
            )
            return float(
                mpmath.log(abs(way) * ratio) + (a - 1) * mpmath.log(x) - x - mpmath.loggamma(a)
            )

    law = d.Gamma(shape, 1.0)
    found = np.where(x >= shape, law.log_sf(x), law.log_cdf(x))
    np.testing.assert_allclose(found, list(map(smaller_tail, x)), 1e-9, 1e-9)


def test_the_slope_of_a_gamma_survival_is_its_density():
    law, x = d.Gamma(5e3, 1.0), np.array([4900.0, 5000.0, 5001.0, 5200.0])
    np.testing.assert_allclose(-jax.vmap(jax.grad(law.sf))(x), stats.gamma(5e3).pdf(x), 1e-8)


@pytest.mark.parametrize(
    ("law", "threshold", "truth"),
    [
        (d.Weibull(1.0), [399.0, 401.0, 800.0, 1e6], 1.0),
        (d.Weibull(2.0), 100.0, np.sqrt(np.pi) / 2 * float(mpmath.erfc(100) * mpmath.exp(1e4))),
        (d.Lomax(100.0), 1e6, (1 + 1e6) / 99),
        (d.erlang(2, 1.0), 900.0, 902 / 901),
        (d.GPD(-0.5, 1.0), 3.0, 0.0),
    ],
)
def test_the_mean_excess_where_the_survival_underflows(law, threshold, truth):
    np.testing.assert_allclose(risk.mean_excess(law, np.array(threshold)), truth, 1e-7)


@pytest.mark.parametrize(
    ("losses", "deductibles"), [([400], [250]), ([5, 40, 400], [1, 10, 250]), ([9e6], [5e6])]
)
def test_a_gap_between_deductibles(losses, deductibles):
    below = np.append(np.full(600, 1000), deductibles)
    claims = phjax.Claims(np.append(PARETO, losses), truncated_below=below)
    assert diagnostics.tail_check(d.Weibull(1.0, PARETO.mean() - 1000), claims).failure
    assert diagnostics.tail_check(d.Pareto(1.5, 1.0), claims).passed
    assert tail.gpd(claims, 2000.0).exceeded == pytest.approx(2**-1.5, abs=0.002)
    var = pytest.approx(1000 * 0.1 ** (-1 / 1.5), rel=0.01) if losses[0] > 1000 else None
    assert sample_risk(claims, [0.9]) == [(var, None)]
    assert burning_cost(claims, 2000, 1e6) is None


def test_a_gap_between_a_limit_and_the_next_deductible():
    losses = np.append(np.minimum(PARETO, 2000), 8 * PARETO)
    claims = phjax.Claims(
        losses, censored=losses == 2000, truncated_below=np.repeat([1e3, 8e3], 600)
    )
    median = pytest.approx(1000 * 2 ** (1 / 1.5), rel=0.01)
    assert sample_risk(claims, [0.5, 0.9]) == [(median, None), (None, None)]
    assert burning_cost(claims, 10_000, 10_000) is None
    assert diagnostics.tail_check(d.Pareto(1.5, 1.0), claims).passed


def test_a_tail_check_that_cannot_run_has_not_passed():
    claims = phjax.Claims(PARETO[::2], np.full(300, 1e6), truncated_below=1000)
    check = diagnostics.tail_check(d.Weibull(1.0), claims)
    assert (check.passed, check.failure) == (False, None)
    ranking = phjax.select(claims, families=["pareto"], phases=1)
    assert "that could run" in ranking.reason
    assert codes(ranking.best).count("tail-not-checked") == 1


def test_a_pile_at_the_top_is_named_in_a_fit():
    model = phjax.Model("pareto", 1)
    (warning,) = (w for w in phjax.fit(PARETO.clip(0, 1e4) - 1000, model).warnings if "limit" in w)
    assert "--limit" in warning
    assert "hidden-limit" not in codes(phjax.fit(PARETO - 1000, model))


def test_a_far_optimum_is_no_boundary_but_a_ridge_is():
    claims = phjax.Claims([2, 3, 5, 8, 9, 10], weights=[1] * 5 + [1e6], censored=[0] * 5 + [1])
    fit = phjax.fit(claims, phjax.MixtureModel("weibull", 1))
    assert fit.log_likelihood == pytest.approx(-77.38198, abs=1e-4)  # SciPy's
    assert "at-bound" not in codes(fit)
    assert "at-bound" in codes(phjax.fit(np.linspace(1, 9, 200), phjax.Model("pareto", 1)))


def test_the_power_law_of_counts():
    samples = [stats.zipf(3).rvs(5000, random_state=seed) for seed in range(6)]
    found = [tail.power_law(counts, 19, seed) for seed, counts in enumerate(samples)]
    assert all(one.discrete and abs(one.tail_index - 2) < 0.2 for one in found)
    assert np.mean([one.p_value for one in found]) > 0.2
    assert not tail.power_law(PARETO.round()).discrete
    assert tail.power_law(stats.poisson(2).rvs(50_000, random_state=0) + 1).tail_index > 5
    with pytest.raises(phjax.InputError, match="whole numbers"):
        tail.power_law(PARETO, discrete=True)
