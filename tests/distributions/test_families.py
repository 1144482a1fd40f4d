import json

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import stats

import phjax
from benchmarks import accuracy
from phjax import distributions as d
from tests import oracles
from tests.distributions.laws import FAMILIES
from tests.oracles import ALPHA, T

ONE = [1.0], [[-1.7]]
CLASSICAL = [
    (lambda: phjax.PhaseType(*ONE), stats.expon(scale=1 / 1.7)),
    (lambda: phjax.LogPH(*ONE, scale=2), stats.pareto(1.7, scale=2)),
    (lambda: phjax.MatrixPareto(*ONE, scale=2), stats.lomax(1.7, scale=2)),
    (lambda: phjax.MatrixWeibull(*ONE, shape=2), stats.weibull_min(2, scale=1.7**-0.5)),
    (lambda: phjax.MatrixLoglogistic(*ONE, shape=3, scale=2), stats.burr12(3, 1.7, scale=2)),
    (lambda: phjax.MatrixGompertz(*ONE, rate=0.5), stats.gompertz(3.4, scale=2)),
    (lambda: phjax.MatrixGEV([1], [[-1]], shape=0.3, loc=1, scale=2), stats.genextreme(-0.3, 1, 2)),
    (lambda: phjax.MatrixGEV([1], [[-1]], shape=0, loc=1, scale=2), stats.gumbel_r(1, 2)),
    (lambda: d.GPD(-0.3, 2), stats.genpareto(-0.3, scale=2)),
    (lambda: d.GEV(0.3, 1, 2), stats.genextreme(-0.3, 1, 2)),
    (lambda: d.Lognormal(1, 2), stats.lognorm(2, scale=np.e)),
    (lambda: d.Gamma(0.4, 2), stats.gamma(0.4, scale=2)),
    (lambda: d.Gamma(5000, 2), stats.gamma(5000, scale=2)),
    (lambda: d.InverseGaussian(2, 3), stats.invgauss(2 / 3, scale=3)),
    (lambda: d.InverseBurr(2, 3, 4), stats.burr(3, 2, scale=4)),
    (lambda: d.InverseWeibull(3, 2), stats.invweibull(3, scale=2)),
    (lambda: d.Loglogistic(3, 2), stats.fisk(3, scale=2)),
    (lambda: d.Paralogistic(3, 2), stats.burr12(3, 3, scale=2)),
    (lambda: d.InverseParalogistic(3, 2), stats.burr(3, 3, scale=2)),
    (lambda: d.InversePareto(3, 2), stats.burr(1, 3, scale=2)),
]


@pytest.mark.parametrize(("build", "expected"), CLASSICAL)
def test_one_phase_and_classical_laws_are_scipys(build, expected):
    law, y = build(), expected.ppf([1e-7, 0.2, 0.7, 1 - 1e-6])
    np.testing.assert_allclose(law.log_prob(y), expected.logpdf(y), 1e-9, 1e-9)
    np.testing.assert_allclose(law.log_sf(y), expected.logsf(y), 1e-9, 1e-9)
    np.testing.assert_allclose(law.log_cdf(y), expected.logcdf(y), 1e-8, 1e-9)


@pytest.mark.parametrize("kind", ["stiff_dense", "unreachable_slow", "near_erlang"])
def test_reference_values(shared, kind):
    cases = json.loads(shared("reference/distributions.json").read_text())["cases"]
    case = min((c for c in cases if c["kind"] == kind), key=lambda c: len(c["alpha"]))
    assert max(accuracy.errors(case).values()) <= 1


def test_gradient_in_a_zero_entry_matches_scipy():
    y, bump = np.array([0.3, 2.0]), np.zeros((3, 3))
    bump[1, 0] = 1e-6
    by_T = jax.jit(jax.grad(lambda a, T: phjax.PhaseType(a, T).log_prob(y).sum(), (0, 1)))
    alpha, matrix = by_T(ALPHA, T)
    logs = [np.log(oracles.ph_pdf(ALPHA, T + side * bump, y)).sum() for side in (1, -1)]
    assert matrix[1, 0] == pytest.approx((logs[0] - logs[1]) / 2e-6, rel=1e-6)
    assert alpha[2] == pytest.approx(
        (oracles.ph_pdf([0, 0, 1], T, y) / oracles.ph_pdf(ALPHA, T, y)).sum()
    )


def test_quantiles_and_risk_are_differentiable():
    def var(rate):
        return phjax.risk.value_at_risk(phjax.LogPH([1.0], -rate * jnp.ones((1, 1))), 0.99)

    assert jax.jit(jax.grad(var))(2.0) == pytest.approx(-10 * np.log(100) / 4, rel=1e-9)


@pytest.mark.parametrize("gap", [0.3, 1e-3, 1e-6])
def test_moments_just_below_the_tail_index(gap):
    expected = stats.burr12(2, (1 + gap) / 2).mean()
    assert d.Burr((1 + gap) / 2, 2).mean() == pytest.approx(expected, rel=1e-7)
    law = phjax.MatrixLoglogistic([1.0], [[-(1 + gap) / 2]], shape=2, scale=1)
    assert law.mean() == pytest.approx(expected, rel=1e-7)
    assert law.moment(2) == d.Burr(0.5, 2).mean() == np.inf


def test_fractional_and_negative_moments():
    assert d.Shifted(d.Lomax(3.0), 1.0).moment(1.5) == pytest.approx(2.0, rel=1e-8)
    assert d.Weibull(2.0).moment(-1.5) == pytest.approx(3.6256099082219083, rel=1e-7)  # Γ(1/4)
    assert d.Weibull(2.0).moment(-2.0) == np.inf
    with pytest.raises(phjax.InputError, match="could not be computed"):
        d.GEV(0.0).moment(0.5)


@pytest.mark.parametrize("name", FAMILIES)
def test_value_and_gradient_export_for_cuda(name):
    function = jax.jit(jax.value_and_grad(lambda law, y: law.log_prob(y).sum()))
    exported = jax.export.export(function, platforms=["cuda"])(FAMILIES[name](1.0, 1.0), np.ones(8))
    assert "callback" not in exported.mlir_module()


def test_a_plain_function_serves_as_a_clock():
    y, named = np.array([0.1, 3.0, 1e6]), phjax.MatrixPareto(ALPHA, T, scale=1)
    own = phjax.IPH(ALPHA, T, jnp.log1p)
    np.testing.assert_allclose(own.log_prob(y), named.log_prob(y), 1e-12)
    assert own.tail_index() == pytest.approx(-np.linalg.eigvals(T).real.max())
    falling = phjax.IPH([1.0], [[-1.0]], lambda y: y**-2.0)
    np.testing.assert_allclose(falling.cdf(y), stats.invweibull(2).cdf(y), 1e-12)
    assert falling.tail_index() == pytest.approx(2.0)


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: phjax.PhaseType([0.5, 0.2], -np.eye(2)), "sums to 0.7"),
        (lambda: phjax.PhaseType([1.0], [[1.0]]), "Make it negative"),
        (lambda: phjax.PhaseType([1, 0], [[-1, 2], [0, -1]]), "exit rate would be negative"),
        (lambda: phjax.PhaseType([1, 0], [[-1, 1], [1, -1]]), "never absorbed"),
        (lambda: phjax.PhaseType([1, 0], [[-1]]), "2 by 2"),
        (lambda: phjax.MatrixPareto(*ONE, scale=np.nan), "scale = nan"),
        (lambda: phjax.IPH(*ONE, jnp.sin), "not monotone"),
        (lambda: phjax.IPH(*ONE, jnp.exp), "starts at 1"),
        (lambda: phjax.IPH(*ONE, jnp.tanh), "stops at 1"),
        (lambda: d.MatrixExponential([2, -1], [[-1, 0], [0, -0.5]]), "negative at"),
        (lambda: d.Truncated(d.Pareto(1, 5), 1, 2), "no probability"),
        (lambda: d.equilibrium(d.Pareto(0.5)), "a law with a mean"),
        (lambda: d.Weibull(1).quantile(99), "from 0 to 1"),
    ],
)
def test_what_makes_no_law_is_refused(build, message):
    with pytest.raises(phjax.InputError, match=message):
        build()
