import jax
import mpmath
import numpy as np
import pytest

import phjax
from phjax import distributions as d
from phjax import risk

U = np.array([10.0, 100.0, 1000.0])
PUBLISHED = np.array([0.627127950, 0.164859141, 0.011344337])


@pytest.mark.parametrize("unit", [1.0, 1e7])
def test_pareto_claims(unit):
    law = phjax.MatrixPareto([1.0], [[-2.0]], scale=unit)
    found = risk.ruin_probability(law, U * unit, 1.0, 1.1 * unit, full_output=True)
    np.testing.assert_allclose(found.value, PUBLISHED, 1e-6)
    assert (found.lower < PUBLISHED).all()
    assert (found.upper > PUBLISHED).all()
    assert (found.upper < 1.02 * found.lower).all()


def test_exponential_claims_and_the_gradient():
    u = np.array([0.0, 5.0, 2000.0])
    np.testing.assert_allclose(
        risk.ruin_probability(d.erlang(1, 1.0), u, 1, 1.25), 0.8 * np.exp(-0.2 * u), 1e-10
    )
    slope = jax.grad(lambda c: risk.ruin_probability(d.erlang(1, 1.0), 5.0, 1.0, c))(1.25)
    assert slope == pytest.approx(-0.64 * 5 * np.exp(-1))


def test_erlang_mixture_against_laplace_inversion():
    def transform(s):
        claim = 0.3 * (2 / (2 + s)) ** 3 + 0.7 * (0.5 / (0.5 + s)) ** 2
        return 1 / s - (4 - 3.25) / (4 * s - 1 + claim)

    with mpmath.workdps(30):
        expected = [float(mpmath.invertlaplace(transform, u)) for u in (1, 10, 100)]
    law = d.erlang_mixture([0.3, 0.7], [3, 2], [2.0, 0.5])
    np.testing.assert_allclose(risk.ruin_probability(law, [1, 10, 100], 1, 4), expected, 1e-10)


@pytest.mark.parametrize(
    ("index", "premium", "why"),
    [(2.0, 1.0, "does not exceed"), (2.0, 0.0, "does not exceed"), (0.9, 50.0, "infinite")],
)
def test_certain_ruin(index, premium, why):
    found = risk.ruin_probability(d.Lomax(index), U, 1.0, premium, full_output=True)
    np.testing.assert_array_equal(found.value, 1)
    assert why in found.reasons[0]
    assert risk.required_capital(d.Lomax(index), 0.01, 1.0, premium) == np.inf


def test_capital_inverts_ruin():
    assert risk.required_capital(d.Lomax(2.0), PUBLISHED[2], 1.0, 1.1) == pytest.approx(
        1000, rel=1e-4
    )
    assert risk.required_capital(d.Lomax(2.0), 0.95, 1.0, 1.1) == 0


def test_the_other_methods():
    def ruin(method, u=U, **options):
        return risk.ruin_probability(d.Lomax(2.0), u, 1.0, 1.1, method, full_output=True, **options)

    for method in ("simulation", "phase-type"):
        found = ruin(method, seed=1)
        assert ((found.lower < PUBLISHED) & (found.upper > PUBLISHED)).all()
        np.testing.assert_allclose(found.value, PUBLISHED, 0.06)
    assert ruin("asymptotic", 1e5).value == pytest.approx(10 / (1 + 1e5))
    assert not ruin("asymptotic", 1e5).reasons
    assert "Out of range" in ruin("asymptotic", 10.0).reasons[0]


@pytest.mark.slow
def test_corrected_approximations_have_second_order_errors():
    def errors(share):
        law = d.Mixture([1 - share, share], [d.Weibull(1.0, 1 / 3), d.Lomax(2.5)])
        exact, *others = (
            risk.ruin_probability(law, 2.0, 1.0, 0.7, m) for m in ("exact", "discard", "replace")
        )
        return np.array(others) - exact

    np.testing.assert_allclose(errors(0.02) / errors(0.01), 4, 0.05)
    assert errors(0.01)[0] < 0
    with pytest.warns(UserWarning, match="Out of range"):
        errors(0.3)


def test_a_finite_horizon_against_the_ballot_theorem():
    # With no capital, survival to time t is E max(c·t − total, 0) / (c·t).
    rng = np.random.default_rng(0)
    survival = np.maximum(4.5 - rng.gamma(rng.poisson(5, 1_000_000)), 0).mean() / 4.5
    found = risk.ruin_probability(d.Weibull(1.0), 0.0, 1.0, 0.9, "simulation", horizon=5.0)
    assert found == pytest.approx(1 - survival, abs=0.004)


def test_a_capital_too_large_for_a_float_is_infinite_and_says_why():
    capital = risk.required_capital(d.Pareto(1.005), 0.01, 1.0, 400.0, full_output=True)
    assert capital.value == np.inf
    assert "barely above 1" in capital.reasons[0]
