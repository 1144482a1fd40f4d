"""Laws of counts and arrivals, against direct sums, SciPy's matrix functions and simulation."""

import jax
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import linalg, stats

import phjax
from phjax import distributions as d
from phjax import risk

ALPHA, P = np.array([0.6, 0.4]), np.array([[0.5, 0.2], [0.1, 0.3]])
D0, D1 = np.array([[-3, 1], [0.5, -1]]), np.array([[1.5, 0.5], [0.1, 0.4]])
STEADY, K = np.array([2, 5]) / 7, np.arange(200)


def by_count(length, size):
    """P(k claims and the end state | the first), from one large matrix exponential."""
    big = np.kron(np.eye(size), D0) + np.kron(np.eye(size, k=1), D1)
    return linalg.expm(big * length)[:2].reshape(2, size, 2).swapaxes(0, 1)


@given(st.lists(st.floats(0.01, 1), min_size=12, max_size=12))
def test_a_discrete_law_is_its_matrix_powers(numbers):
    rows = np.reshape(numbers, (3, 4)) / np.reshape(numbers, (3, 4)).sum(1, keepdims=True)
    alpha, steps, n = np.array([0.5, 0.5, 0.0]), rows[:, :3], [0, 1, 2, 7, 100]
    law, after = d.DiscretePH(alpha, steps), [alpha @ np.linalg.matrix_power(steps, k) for k in n]
    np.testing.assert_allclose(law.pmf(n), after @ rows[:, 3], 1e-10)
    np.testing.assert_allclose(law.sf(n), after @ steps.sum(1), 1e-10)


def test_a_discrete_law_keeps_its_digits_far_out_and_knows_its_support():
    unreached = d.DiscretePH([0.0, 1.0], [[0.999, 0], [0, 0.5]])
    assert unreached.log_prob(1e6) == pytest.approx((1e6 + 1) * np.log(0.5), rel=1e-12)
    law = d.DiscretePH(ALPHA, P)
    np.testing.assert_array_equal(law.pmf([-1, 0.5]), 0)
    assert law.cdf(-1) == 0
    assert law.cdf(1.5) == pytest.approx(0.666)  # matrixdist 1.1.9's, which counts from 1


@pytest.mark.parametrize(
    ("law", "masses"),
    [
        (
            d.DiscretePH(ALPHA, P),
            [ALPHA @ np.linalg.matrix_power(P, k) @ (1 - P.sum(1)) for k in K],
        ),
        (d.MixedPoisson(1.5).for_exposure(2), stats.poisson.pmf(K, 3)),
        (d.MixedPoisson(3.0, 0.5), stats.nbinom.pmf(K, 2, 0.4)),
        (d.MarkovArrivals(D0, D1).counts(7.0), STEADY @ by_count(7.0, K.size).sum(2).T),
    ],
    ids=["discrete", "poisson", "negative binomial", "arrivals"],
)
def test_a_law_of_counts_agrees_with_its_masses(law, masses):
    np.testing.assert_allclose(law.pmf(K), masses, 1e-9, 2e-14)
    np.testing.assert_allclose(law.cdf(K), np.cumsum(masses), 1e-9)
    assert law.mean() == pytest.approx(mean := K @ masses)
    assert law.variance() == pytest.approx((K - mean) ** 2 @ masses)
    drawn = np.asarray(law.sample(jax.random.key(0), 20_000))
    assert abs((drawn[:, None] <= K).mean(0) - np.cumsum(masses)).max() < 0.012
    # With exponential claims, the total of k is a gamma law.
    above = np.asarray(masses)[1:] @ stats.gamma.sf(9.0, K[1:])
    assert risk.aggregate(d.Gamma(1.0, 1.0), law).sf(9.0) == pytest.approx(above, rel=1e-3)


def test_thinning_keeps_each_claim_with_its_chance():
    law = d.DiscretePH(ALPHA, P)
    expected = stats.binom.pmf(K[:8, None], K, 0.3) @ law.pmf(K)
    np.testing.assert_allclose(law.thinned(0.3).pmf(K[:8]), expected, 1e-10)


def test_arrivals_have_the_likelihood_of_their_matrices():
    law, gaps = d.MarkovArrivals(D0, D1), [0.5, 2, 0.1]
    assert law.log_prob(gaps) == pytest.approx(-2.63804323102052, rel=1e-12)  # by R's Matrix::expm
    product = np.linalg.multi_dot([linalg.expm(D0 * x) @ D1 for x in gaps]) @ linalg.expm(D0 * 1.4)
    times = phjax.ClaimTimes(1 + np.cumsum(gaps), start=1, end=5)
    assert phjax.log_likelihood(law, times) == pytest.approx(np.log(STEADY @ product.sum(1)))
    counts, lengths = [3, 0, 90, 41, 1], [2, 2, 0.5, 30, 30]
    matrices = [by_count(x, 91)[k] for k, x in zip(counts, lengths, strict=True)]
    # SciPy's exponential has no relative accuracy in so small an entry, but a series has.
    generator = np.kron(np.eye(91), D0 + 3 * np.eye(2)) + np.kron(np.eye(91, k=1), D1)
    term = total = np.eye(2, 182)
    for j in range(1, 200):
        total = total + (term := term @ generator * 0.5 / j)
    matrices[2] = np.exp(-1.5) * total[:, -2:]
    expected = np.log(STEADY @ np.linalg.multi_dot(matrices).sum(1))
    assert phjax.log_likelihood(law, phjax.ClaimCounts(counts, lengths)) == pytest.approx(
        expected, rel=1e-8
    )


def test_arrivals_have_their_autocorrelations():
    law = d.MarkovArrivals(D0, D1)
    # mapfit 1.0.0's map.acf and map.mmoment
    np.testing.assert_allclose(law.autocorrelation(2), [0.024171974522293, 0.0053178343949045])
    assert law.gap().moment(2) == pytest.approx(2.64615384615385)
    gaps = np.asarray(law.sample(jax.random.key(0), (200, 1000)))
    assert np.corrcoef(gaps[:, :-1].ravel(), gaps[:, 1:].ravel())[0, 1] == pytest.approx(
        0.024, abs=0.008
    )
    claims, between = np.tensordot(K[:60], by_count(0.7, 60), 1), linalg.expm((D0 + D1) * 0.7)
    mean, variance = law.counts(0.7).mean(), law.counts(0.7).variance()
    products = np.array([STEADY @ claims @ x @ claims.sum(1) for x in (np.eye(2), between)])
    np.testing.assert_allclose(law.autocorrelation(2, period=0.7), (products - mean**2) / variance)


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda: phjax.fit([1, 2.5], phjax.CountModel()), r"counts\[1\] = 2.5 is not a whole"),
        (lambda: phjax.fit([0, 0], phjax.CountModel("poisson")), "Every count is 0"),
        (lambda: phjax.fit(phjax.ClaimCounts([1, 2], [1, 3]), phjax.CountModel()), "no exposure"),
        (lambda: phjax.ClaimCounts([1, 2], [1, 0]), r"exposure\[1\]"),
        (lambda: phjax.CountModel("ph", 31), "limit of 30"),
        (lambda: phjax.CountModel("poisson", 2), "no phases"),
        (lambda: phjax.ClaimTimes([1, 2, 2]), "fitted as ClaimCounts"),
        (lambda: phjax.ClaimTimes([1, 5], end=4), "not within"),
        (lambda: phjax.fit([1, 2], phjax.ArrivalModel()), "cannot tell"),
        (lambda: phjax.fit(phjax.ClaimCounts([1, 400]), phjax.ArrivalModel()), "limit of 300"),
        (lambda: d.DiscretePH(ALPHA, 2 * P), "row sum"),
        (lambda: d.MarkovArrivals(D0, 0.9 * D1), "not 0"),
        (lambda: d.MarkovArrivals(-np.eye(2), np.eye(2)), "cannot be reached"),
        (lambda: d.MarkovArrivals(D0, D1).counts(1e5), "limit is 2,000"),
        (lambda: risk.aggregate(d.Gamma(1.0, 1.0), d.MarkovArrivals(D0, D1)), "need a period"),
    ],
)
def test_bad_input_is_refused(call, words):
    with pytest.raises(phjax.InputError, match=words):
        call()
