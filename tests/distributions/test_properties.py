"""What every law must do."""

import jax
import numpy as np
import pytest
from scipy import stats

from tests.distributions.laws import LAWS

LEVELS = np.array([1e-6, 0.01, 0.3, 0.5, 0.9, 0.999, 1 - 1e-7])
NODES, WEIGHTS = np.polynomial.legendre.leggauss(8)
QUICK = {"pareto", "GPD", "mixture"}  # each law takes seconds to compile


def panels(edges):
    half = np.diff(edges)[:, None] / 2
    return edges[:-1, None] + half * (NODES + 1), half * WEIGHTS


@pytest.mark.parametrize(
    "name", [pytest.param(n, marks=() if n in QUICK else pytest.mark.slow) for n in LAWS]
)
def test_law(name):
    build = LAWS[name]
    law = build(1.0, 1.0)
    y = np.asarray(law.quantile(LEVELS))
    np.testing.assert_allclose(law.cdf(y), LEVELS, 1e-7, err_msg="the quantile inverts the CDF")
    np.testing.assert_allclose(law.sf(y), 1 - LEVELS, 1e-7)

    # Thirty-two points at a time share the programs that were compiled above.
    def each(method, x):
        return np.concatenate([method(row) for row in np.reshape(x, (-1, 32))]).reshape(np.shape(x))

    knots = each(law.quantile, 1 / (1 + np.exp(-np.linspace(-14, 24, 256))))
    kinks = [0.0, 0.4, 1.0, *np.linspace(0.1, 12, 126)]
    edges = np.sort(np.append(knots, np.clip(kinks, knots[0], knots[-1])))
    x, w = panels(edges)
    mass = w * each(law.pdf, x)
    cdf = each(law.cdf, edges[1:]) - float(law.cdf(edges[0]))
    np.testing.assert_allclose(mass.sum(1).cumsum(), cdf, atol=1e-7, err_msg="f integrates to F")

    index = float(law.tail_index())
    for k, moment in ((1, law.mean()), (2, law.moment(2))):
        if k >= index:
            assert moment == np.inf
        else:
            # The quadrature stops at odds of e^24, and a power tail holds about this much more.
            beyond = edges[-1] ** k * np.exp(-24) / (1 - k / index)
            expected = (mass * x**k).sum() + beyond + edges[0] ** k * np.exp(-14)
            assert moment == pytest.approx(expected, rel=3e-5, abs=0.1 * beyond)

    draws = np.asarray(law.sample(jax.random.key(0), (320,)))
    assert stats.kstest(each(law.cdf, draws), "uniform").pvalue > 1e-3

    lower, upper = map(float, law.support())
    outside = np.array([lower - 1, -np.inf, upper + 1, np.inf])
    np.testing.assert_array_equal(law.pdf(outside), 0)
    np.testing.assert_array_equal(law.cdf(outside), [0, 0, 1, 1])
    np.testing.assert_array_equal(law.sf(outside), [1, 1, 0, 0])

    for unit in (1e-6, 1e9):
        other = build(unit, 1.0)
        np.testing.assert_allclose(other.quantile(LEVELS) / unit, y, 1e-7)
        np.testing.assert_allclose(other.pdf(y[1:] * unit) * unit, law.pdf(y[1:]), 1e-6)
        assert other.mean() / unit == pytest.approx(float(law.mean()), rel=1e-7)
        assert other.tail_index() == pytest.approx(index, rel=1e-7)

    def score(law):
        return law.log_prob(y[2:5]).sum() + law.log_sf(y[4])

    if name in ("equilibrium", "own clock") or hasattr(law, "chain"):
        slope = jax.jit(lambda: jax.jvp(lambda x: score(build(1.0, x)), (1.0,), (1.0,))[1])()
    else:
        slope = jax.jit(jax.grad(lambda x: score(build(1.0, x))))(1.0)
    difference = (score(build(1.0, 1 + 1e-5)) - score(build(1.0, 1 - 1e-5))) / 2e-5
    assert slope == pytest.approx(float(difference), rel=1e-4, abs=1e-6)
    leaves = jax.tree.leaves(jax.jit(jax.grad(score))(law))
    assert all(np.isfinite(leaf).all() for leaf in leaves)
    assert any(leaf.any() for leaf in leaves)
