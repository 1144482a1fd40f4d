import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import integrate, stats

import phjax
from phjax import distributions as d
from phjax import risk
from tests import oracles
from tests.oracles import ALPHA, T


@given(st.floats(0.3, 6), st.floats(0.5, 0.9999), st.floats(-6, 9))
def test_matrix_pareto_with_one_phase(index, level, log_unit):
    unit = 10**log_unit
    law = phjax.MatrixPareto([1.0], [[-index]], scale=unit)
    var = unit * ((1 - level) ** (-1 / index) - 1)
    assert risk.value_at_risk(law, level) == pytest.approx(var, rel=1e-9)
    tvar = var + (var + unit) / (index - 1) if index > 1 else np.inf
    assert risk.tail_value_at_risk(law, level) == pytest.approx(tvar, rel=1e-7)
    cost = unit * integrate.quad(lambda y: (1 + y) ** -index, 10, 60)[0]
    assert risk.layer_cost(law, 10 * unit, 50 * unit) == pytest.approx(cost, rel=1e-8)


def test_matrix_weibull_against_quadrature():
    law = phjax.MatrixWeibull(ALPHA, T, shape=0.5)

    def area(lower, upper):
        return integrate.quad(lambda y: oracles.ph_sf(ALPHA, T, y**0.5), lower, upper, epsabs=0)[0]

    var = float(risk.value_at_risk(law, 0.99))
    assert risk.tail_value_at_risk(law, 0.99) == pytest.approx(var + area(var, 900) / 0.01)
    found = risk.layer_cost(law, [1.0, 200.0, 1.0], [4.0, 50.0, 1e-9])
    np.testing.assert_allclose(found, [area(1, 5), area(200, 250), area(1, 1 + 1e-9)], 1e-6)


def test_the_other_measures_for_a_lomax_law():
    law, scipys = d.Lomax(3.0, 2.0), stats.lomax(3, scale=2)

    def capped(limit, k=1):
        return scipys.expect(lambda y: np.minimum(y, limit) ** k)

    var = scipys.ppf(0.9)
    assert risk.tail_variance(law, 0.9) == pytest.approx(stats.lomax(3, scale=2 + var).var())
    assert risk.limited_expected_value(law, 4.0) == pytest.approx(capped(4))
    assert risk.increased_limit_factor(law, 9.0, 4.0) == pytest.approx(capped(9) / capped(4))
    assert risk.layer_variance(law, 0.0, 4.0) == pytest.approx(capped(4, 2) - capped(4) ** 2)
    assert risk.mean_excess(law, 5.0) == pytest.approx(3.5)
    assert risk.return_level(law, 100, 20) == pytest.approx(scipys.isf(1 / 2000))
    heavy = risk.tail_variance(d.Lomax(1.5, 2.0), 0.9, full_output=True)
    assert heavy.value == np.inf
    assert "no finite variance" in heavy.reasons[0]


def test_tvar_averages_var_across_an_atom():
    law = d.WithAtoms(d.Weibull(1.0), 1.0, 0.5)
    above = 0.5 * 2 / np.e + (0.5 - 0.5 / np.e)
    assert risk.tail_value_at_risk(law, 0.5) == pytest.approx(above / 0.5)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda law: risk.value_at_risk(law, 99.5), "strictly between"),
        (lambda law: risk.tail_value_at_risk(law, 1.0), "strictly between"),
        (lambda law: risk.layer_cost(law, -1.0, 5.0), "attachment = -1"),
        (lambda law: risk.layer_cost(law, 1.0, -5.0), "limit = -5"),
        (lambda law: risk.value_at_risk([1.0, 2.0], 0.9), "phjax.fit first"),
        (lambda law: risk.aggregate(law, -1), "frequency"),
        (lambda law: risk.aggregate(law, 1e9), "past the limit"),
        (lambda law: risk.ruin_probability(law, -1, 1, 2), "capital"),
        (lambda law: risk.ruin_probability(law, 1, 1, 2, horizon=5), "simulation"),
    ],
)
def test_bad_arguments(call, message):
    with pytest.raises(phjax.InputError, match=message):
        call(d.Lomax(3.0))
