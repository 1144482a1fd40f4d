"""Exposure curves and prices from profiles, against Bernegger's formulas and quadrature."""

import jax
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import integrate, stats

import phjax
from phjax import distributions as d
from phjax import risk

SHARES = np.array([0.0, 0.01, 0.3, 0.9, 1.0])


def bernegger(b, g, x):
    return np.log(((g - 1) * b + (1 - g * b) * b**x) / (1 - b)) / np.log(g * b)


@given(st.floats(0.5, 8))
def test_the_swiss_re_curves(c):
    b, g, law = (
        np.exp(3.1 - 0.15 * c * (1 + c)),
        np.exp((0.78 + 0.12 * c) * c),
        d.MBBEFD.swiss_re(c),
    )
    np.testing.assert_allclose(
        risk.exposure_curve(law, SHARES), bernegger(b, g, SHARES), 1e-7, 1e-12
    )
    x = SHARES[1:-1]
    np.testing.assert_allclose(law.sf(x), (1 - b) / ((g - 1) * b ** (1 - x) + 1 - g * b), 1e-7)
    np.testing.assert_allclose(law.quantile(law.cdf(x)), x, 1e-7)
    np.testing.assert_allclose(law.pdf(x), (law.sf(x - 1e-7) - law.sf(x + 1e-7)) / 2e-7, 1e-5)
    assert (law.pdf(1.0), law.quantile(1 - 0.5 / g)) == (pytest.approx(1 / g), 1)


@pytest.mark.parametrize(
    ("b", "g", "curve"),
    [
        (1.0, 5.0, np.log1p(4 * SHARES) / np.log(5)),
        (0.2, 5.0, (1 - 0.2**SHARES) / 0.8),
        (3.0, 1.0, SHARES),
    ],
)
def test_the_limiting_curves(b, g, curve, tmp_path):
    phjax.save(d.MBBEFD(b, g), tmp_path / "law")
    law = phjax.load(tmp_path / "law")
    np.testing.assert_allclose(risk.exposure_curve(law, SHARES), curve, 1e-12)
    second = integrate.quad(lambda x: 2 * x * float(law.sf(x)), 0, 1)[0]
    assert law.moment(2) == pytest.approx(second, rel=1e-5)
    assert np.mean(law.sample(jax.random.key(0), 10_000) == 1) == pytest.approx(1 / g, abs=0.015)


def test_a_property_profile():
    sums, losses = np.array([150.0, 400.0, 1000.0]), np.array([70.0, 100.0, 50.0])
    lower, upper = (bernegger(2.0, 30.0, np.minimum(x / sums, 1)) for x in (200, 700))
    for most in (None, 1e5):
        layer = risk.Layer(limit=500, attachment=200, aggregate_limit=most)
        price = risk.exposure_price(d.MBBEFD(2.0, 30.0), losses, layer, sums_insured=sums)
        assert price.expected_loss == pytest.approx(losses @ (upper - lower), rel=1e-5)
    assert price.gross.mean() == pytest.approx(220, rel=0.01)


class TwoDraws:
    def map(self, function):
        return jax.tree.map(
            lambda *x: np.array([x]), *(function(d.Lomax(a, 10.0)) for a in (0.8, 2))
        )


def test_a_liability_profile_under_draws():
    def price(index):
        def limited(x):
            return integrate.quad(stats.lomax(index, scale=10).sf, 0, x)[0]

        return sum(
            e * (limited(min(m, 150)) - limited(50)) / limited(m) for e, m in ((30, 100), (9, 500))
        )

    layer = risk.Layer(limit=100, attachment=50, aggregate_limit=1e4)
    priced = risk.exposure_price(TwoDraws(), [30, 9], layer, limits=[100, 500])
    np.testing.assert_allclose(priced.draws, [price(0.8), price(2)], 1e-4)


@pytest.mark.parametrize(
    ("losses", "profile", "cause"),
    [
        ([1], {}, "either limits"),
        ([1, 2], {"limits": [5]}, "one of each"),
        ([-1], {"limits": [5]}, "loss ratio"),
        ([1], {"sums_insured": [5]}, "no law of damage ratios"),
    ],
)
def test_bad_profiles_are_refused(losses, profile, cause):
    with pytest.raises(phjax.InputError, match=cause):
        risk.exposure_price(d.Lomax(2.0, 100.0), losses, risk.Layer(limit=1), **profile)
