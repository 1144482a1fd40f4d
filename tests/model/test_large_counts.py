"""Counts far larger than usual."""

import jax
import numpy as np
import pytest
from scipy import stats
from scipy.integrate import solve_ivp

import phjax
from phjax import distributions as d
from phjax.numerics import convolution


@pytest.mark.parametrize("size", [5, 50, 3000])
def test_a_poisson_fit_of_huge_counts_has_converged(size):
    for seed in range(4):
        counts = np.random.default_rng(seed).poisson(1e9, size)
        fit = phjax.fit(counts, phjax.CountModel("poisson"))
        assert fit.converged
        assert fit.distribution.rate == pytest.approx(counts.mean(), rel=1e-9)


def test_the_quick_square_has_the_gradient_of_the_plain_product():
    a, weights = np.random.default_rng(0).random((2, 2, 2, 1, 24))
    a[..., 16:] = 0
    square = sum(np.convolve(a[0, j, 0], a[j, 1, 0]) for j in range(2))[:24]
    np.testing.assert_allclose(convolution.quick_square(a, 16)[0, 1, 0], square)
    quick = jax.grad(lambda a: (weights * convolution.quick_square(a, 16)).sum())(a)
    plain = jax.grad(lambda a: (weights * convolution.product(a, a, 24)).sum())(a)
    np.testing.assert_allclose(quick, plain)


def test_a_burst_of_claims_has_the_chance_that_the_forward_equations_give():
    D1 = np.array([[5.0, 0.5], [1.0, 240.0]])
    D0 = np.array([[0, 0.1], [2.0, 0]])
    D0 -= np.diag((D0 + D1).sum(1))

    def slope(_, flat):
        table = flat.reshape(251, 2, 2)
        return (table @ D0 + np.pad(table[:-1], [(1, 0), (0, 0), (0, 0)]) @ D1).ravel()

    start = np.pad(np.eye(2)[None], [(0, 250), (0, 0), (0, 0)]).ravel()
    table = solve_ivp(slope, (0, 1), start, "DOP853", rtol=1e-10, atol=1e-16).y[:, -1]
    counts, steady = [4, 250, 90, 0], np.array([3.0, 0.6]) / 3.6
    expected = steady @ np.linalg.multi_dot(table.reshape(251, 2, 2)[counts]).sum(1)
    value = phjax.log_likelihood(d.MarkovArrivals(D0, D1), phjax.ClaimCounts(counts))
    assert value == pytest.approx(np.log(expected), abs=1e-7)


def test_a_burst_that_a_poisson_process_all_but_rules_out_keeps_its_digits():
    counts = [4, 150, 6]
    value = phjax.log_likelihood(d.MarkovArrivals([[-5.0]], [[5.0]]), phjax.ClaimCounts(counts))
    assert value == pytest.approx(stats.poisson(5).logpmf(counts).sum(), abs=1e-8)
