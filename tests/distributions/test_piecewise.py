import jax
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import integrate, stats

import phjax
from phjax.distributions.classical.piecewise import PiecewisePareto

KNOTS = np.array([2.0, 2.0, 5.0, 40.0])


def survival(y, indices):
    """By products of Pareto survivals, one for each piece."""
    tops = [*KNOTS[1:], np.inf]
    return np.prod([(np.clip(y, a, b) / a) ** -i for a, b, i in zip(KNOTS, tops, indices)], 0)  # noqa: B905


@given(st.lists(st.sampled_from([0.2, 1.0, 1.0 + 1e-7, 2.0, 3.5, 30.0]), min_size=4, max_size=4))
def test_against_products_and_quadrature(indices):
    law, y = PiecewisePareto(KNOTS, np.array(indices)), np.array([1, 2, 3, 5, 39, 40, 1e6])
    np.testing.assert_allclose(law.sf(y), survival(y, indices), 1e-12)
    levels = np.array([1e-9, 0.3, 0.999])
    np.testing.assert_allclose(
        survival(np.asarray(law.quantile(levels)), indices), 1 - levels, 1e-9
    )
    layer = integrate.quad(survival, 3, 100, (indices,), points=[5, 40], epsabs=0)[0]
    assert phjax.risk.layer_cost(law, 3, 97) == pytest.approx(layer, rel=1e-7)
    body = 2 + integrate.quad(survival, 2, 40, (indices,), points=[5], epsabs=0)[0]
    beyond = 40 * survival(40, indices) / (indices[-1] - 1) if indices[-1] > 1 else np.inf
    assert law.mean() == pytest.approx(body + beyond, rel=1e-7)
    assert np.isinf(law.variance()) == (indices[-1] <= 2)


def test_equal_indices_are_a_pareto_law_with_its_gradient():
    def law(index):
        return PiecewisePareto(KNOTS, index * np.ones(4))

    y = np.array([2.5, 5, 1e3])
    np.testing.assert_allclose(law(1.5).log_prob(y), stats.pareto(1.5, scale=2).logpdf(y))
    assert jax.grad(lambda a: law(a).mean())(1.5) == pytest.approx(-2 / 0.5**2)
    assert jax.grad(lambda a: law(a).quantile(0.99))(2.0) == pytest.approx(-5 * np.log(100))


def test_an_infinite_last_index_ends_the_law():
    law = PiecewisePareto(KNOTS, np.array([2.0, 2.0, 2.0, np.inf]))
    assert (law.tail_index(), law.sf(41.0), law.quantile(0.9999)) == (np.inf, 0, 40)
    assert law.mean() == pytest.approx(4 - 4 / 40)
    assert law.moment(3) == pytest.approx(8 + 12 * 38)


@given(st.floats(-20, 20))
def test_a_law_that_ends_has_one_tvar_in_every_unit(log_unit):
    unit = np.exp(log_unit)
    law = PiecewisePareto(unit * np.array([2.0, 3.1, 5.3, 40.7]), np.array([2, 2, 2, np.inf]))
    # A Pareto law of index 2, capped at 40.7. Its VaR at 99% is 20.
    tvar = 20 + (4 / 20 - 4 / 40.7) / 0.01
    assert phjax.risk.tail_value_at_risk(law, 0.99) == pytest.approx(unit * tvar, 1e-9)
    assert phjax.risk.layer_cost(law, 41 * unit, np.inf) == 0
