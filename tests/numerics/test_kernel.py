import jax
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import linalg, stats

import phjax
from phjax.distributions import erlang, matrix_log, matrix_power, scalar_power
from phjax.numerics import compression
from phjax.numerics.kernel.products import small_product
from tests import oracles


@given(st.integers(0, 10_000), st.floats(-8, 4))
def test_random_stiff_chains_match_mpmath(seed, log_z):
    rng = np.random.default_rng(seed)
    moves = 2.0 ** rng.integers(-12, 13, (3, 3))  # so that the rows sum exactly
    T = moves * (1 - np.eye(3)) - np.diag(moves.sum(1))
    law, z = phjax.PhaseType([0.25, 0.75, 0], T), 10**log_z
    found = [law.log_prob(z), law.log_cdf(z), law.log_sf(z)]
    np.testing.assert_allclose(found, oracles.ph_logs([0.25, 0.75, 0], T, z), 1e-10, 1e-10)


def test_long_erlang_chain_where_the_density_underflows():
    z = np.array([1e-12, 1e-3, 20.0, 1e5])
    np.testing.assert_allclose(
        erlang(40, 2.0).log_prob(z), stats.gamma(40, scale=0.5).logpdf(z), 1e-11
    )


def test_many_points_with_a_few_extreme_ones():
    z = np.append(np.linspace(0.01, 5, 5000), [1e-200, 1e4, 1e12])
    found = jax.jit(lambda law: law.log_prob(z))(erlang(3, 2.0))
    np.testing.assert_allclose(found, stats.gamma(3, scale=0.5).logpdf(z), 1e-11, 1e-11)


@pytest.mark.parametrize("columns", [3, 128])
def test_written_out_products_and_their_derivatives(columns):
    rng = np.random.default_rng(0)
    a, b, weights = (rng.normal(size=shape) for shape in ((4, 5), (5, columns), (4, columns)))
    product, pull_back = jax.vjp(small_product, a, b)
    expected = a @ b, weights @ b.T, a.T @ weights
    for ours, theirs in zip((product, *pull_back(weights)), expected, strict=True):
        np.testing.assert_allclose(ours, theirs, atol=1e-12)


@pytest.mark.slow
def test_second_derivatives_of_density_and_tail_index():
    def both(rate):
        law = phjax.LogPH([1.0, 0.0], rate * np.array([[-1.0, 1.0], [0.0, -3.0]]))
        return law.log_prob(np.e) + law.tail_index() ** 3

    # f(z) = 1.5·r·(exp(−r) − exp(−3r)) at z = 1, and the tail index is r.
    expected = -1 / 4 - 4 * np.exp(4) / np.expm1(4) ** 2 + 12
    assert jax.jit(jax.hessian(both))(2.0) == pytest.approx(expected, rel=1e-9)


@pytest.mark.parametrize(
    "T", [oracles.T, 2 * (np.eye(3, k=1) - np.eye(3)), np.diag([-1e-5, -1.0, -1e5])]
)
def test_matrix_functions_match_scipy_also_when_defective(T):
    np.testing.assert_allclose(matrix_log(T), linalg.logm(-T), atol=1e-10)
    np.testing.assert_allclose(
        matrix_power(T, -0.3), linalg.fractional_matrix_power(-T, -0.3), 1e-10, 1e-11
    )
    np.testing.assert_allclose(scalar_power(3.0, T), linalg.expm(T * np.log(3)), atol=1e-10)


def test_matrix_power_has_the_right_derivative():
    slope = jax.jit(jax.grad(lambda a: matrix_power(oracles.T, a).sum()))(0.5)
    assert slope == pytest.approx((linalg.logm(-oracles.T) @ linalg.sqrtm(-oracles.T)).sum().real)


@given(st.integers(0, 10_000), st.sampled_from([0, 1, 9]))
def test_compression_keeps_smooth_sums_and_breaks(seed, decimals):
    y = np.round(np.random.default_rng(seed).lognormal(4, 1.5, 3000), decimals) + 1
    points, weights = compression.merge(y, np.ones(y.size))
    nodes, masses = compression.compress(points, weights, 128, 0.0, np.array([100.0]))
    assert nodes.size <= 128
    assert (masses > 0).all()
    assert masses @ np.log1p(nodes / 7) == pytest.approx(np.log1p(y / 7).sum(), rel=1e-10)
    assert masses[nodes > 100].sum() == pytest.approx((y > 100).sum(), rel=1e-12)
