"""The technical premium, against closed forms."""

import numpy as np
import pytest
from scipy import stats

import phjax
from phjax import distributions as d
from phjax import risk

LAW = d.Pareto(1.5, 100.0)  # every claim takes the whole of a layer below 100


@pytest.mark.parametrize("reinstatements", [None, [1.0, 0.5, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0]])
def test_a_layer_of_total_losses_is_loaded_as_its_poisson_count(reinstatements):
    layer = risk.Layer(limit=10, attachment=0, reinstatements=reinstatements)
    price = risk.price(LAW, 2.0, layer)
    counts = stats.poisson(2.0)
    n = np.arange(60)
    paid = np.minimum(10.0 * n, layer.cover)
    mean = paid @ counts.pmf(n)
    var = 10 * counts.ppf(0.995)
    capital = var + np.maximum(paid - var, 0) @ counts.pmf(n) / 0.005 - mean
    income = 1 + (counts.sf(0) + 0.5 * counts.sf(1) if reinstatements else 0)
    loaded = price.technical_premium(expenses=0.1, brokerage=0.15, cost_of_capital=0.06)
    assert loaded == pytest.approx((mean + 0.06 * capital) / income / 0.75, rel=1e-5)
    assert price.technical_premium(expenses=0.2) == pytest.approx(price.premium / 0.8)
    assert price.technical_premium() == price.premium


@pytest.mark.parametrize(
    ("loadings", "cause"),
    [
        ({"expenses": 10}, "Write 10% as 0.1"),
        ({"cost_of_capital": -0.1}, "--cost-of-capital"),
        ({"brokerage": np.nan}, "--brokerage"),
        ({"expenses": 0.5, "brokerage": 0.5}, "none of the premium"),
    ],
)
def test_what_is_refused(loadings, cause):
    with pytest.raises(phjax.InputError, match=cause):
        risk.price(LAW, 2.0, risk.Layer(limit=10)).technical_premium(**loadings)
