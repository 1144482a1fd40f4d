import functools

import jax
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import phjax
from phjax import distributions as d

TRUTH = stats.lomax(1.5, scale=3)
PARETO = stats.pareto
BY_ROW = functools.partial(phjax.log_likelihood, pointwise=True)
JITTED_BY_ROW = jax.jit(BY_ROW)


@given(st.integers(0, 10_000))
def test_every_kind_of_claim_against_scipy(seed):
    rng = np.random.default_rng(seed)
    below, above = rng.choice([0, 0.5, 2], 40), rng.choice([30, np.inf], 40)
    y, weights, kind = below + 20 * rng.random(40), rng.integers(4, size=40), np.arange(40) % 4
    y, upper = np.where(kind == 3, 0, y), np.where(kind >= 2, y + 15, np.nan)
    claims = phjax.Claims(y, weights, kind == 1, upper, below, above)
    chance = TRUTH.sf(np.maximum(y, below)) - TRUTH.sf(np.fmin(upper, above))
    each = np.where(kind == 0, TRUTH.pdf(y), chance) / (TRUTH.sf(below) - TRUTH.sf(above))
    law = phjax.MatrixPareto([1.0], [[-1.5]], scale=3)
    assert phjax.log_likelihood(law, claims) == pytest.approx(weights @ np.log(each), rel=1e-11)
    for laws in (d.Lomax(1.5, 3.0), d.Lomax(np.full(40, 1.5), 3.0)):
        for function in (BY_ROW, JITTED_BY_ROW):
            np.testing.assert_allclose(function(laws, claims), weights * np.log(each), 1e-10)
        assert phjax.log_likelihood(laws, claims) == pytest.approx(weights @ np.log(each), 1e-11)


@pytest.mark.parametrize("below", [[1.0, 1.0, 2.0], [0.5, 1.0, 2.0]])
def test_a_truncated_law_is_conditioned_on_the_higher_truncation_point(below):
    y, law = np.array([1.0, 4.0, 3.0]), d.Truncated(d.Lomax(1.5, 3.0), 1.0)
    claims = phjax.Claims(y, censored=y > 3, truncated_below=below)
    each = np.where(y > 3, TRUTH.logsf(y), TRUTH.logpdf(y)) - TRUTH.logsf([1, 1, 2])
    np.testing.assert_allclose(BY_ROW(law, claims), each, 1e-12)
    assert phjax.log_likelihood(law, claims) == pytest.approx(each.sum(), 1e-12)


def test_a_minibatch_is_picked_by_traced_rows():
    y, index = np.array([2.0, 5.0, 3.0, 1.5]), np.array([1.5, 2.0, 2.5, 3.0])
    covariates = {"x": index, "line": list("abab")}
    claims = phjax.Claims(y, [1, 2, 1, 0], y > 4, truncated_below=1.0, covariates=covariates)

    @jax.jit
    @jax.value_and_grad
    def batch(factor, rows):
        some = claims[rows]
        return phjax.log_likelihood(d.Pareto(factor * some.covariates["x"], 0.5), some)

    slopes = claims.weights * ((y < 4) - index * np.log(y))
    logs = claims.weights * np.where(y > 4, *(f(y, index) for f in (PARETO.logsf, PARETO.logpdf)))
    for rows in ([1, 2, 3], [0, 0, -2]):  # the second has no censored claim
        assert batch(1.0, np.array(rows)) == pytest.approx((logs[rows].sum(), slopes[rows].sum()))
    one_law = jax.jit(lambda rows: phjax.log_likelihood(d.Pareto(2.0, 0.5), claims[rows]))
    assert np.isnan([batch(1.0, np.array([0, 1, 4]))[0], one_law(np.array([0, 4]))]).all()


def test_what_has_no_rows_refuses_to_be_pointwise():
    with pytest.raises(phjax.InputError, match="Give the claims themselves"):
        BY_ROW(d.Lomax(2.0), phjax.compress([1.0, 2.0]))
    with pytest.raises(phjax.InputError, match="depends on those before"):
        BY_ROW(d.MarkovArrivals([[-1.0]], [[1.0]]), phjax.ClaimTimes([1.0, 2.0]))


def test_an_atom_at_the_truncation_point_counts_as_seen():
    law = d.WithAtoms(d.Lomax(1.5, 3), 2.0, 0.2)
    window = 0.2 + 0.8 * TRUTH.sf(2)
    expected = np.log(0.2 * 0.8 * TRUTH.pdf(5) * 0.8 * TRUTH.sf(2) / window**3)
    claims = phjax.Claims([2, 5, 2], censored=[0, 0, 1], truncated_below=2)
    assert phjax.log_likelihood(law, claims) == pytest.approx(expected)


def test_impossible_claims_give_minus_infinity():
    assert phjax.log_likelihood(d.Pareto(2.0, 5.0), [1.0, 6.0]) == -np.inf
    assert phjax.log_likelihood(d.GPD(-0.5, 1.0), phjax.Claims([4.0], truncated_below=3)) == -np.inf


def test_an_impossible_claim_gives_minus_infinity_with_a_law_for_each_claim():
    claims = phjax.Claims([4.0, 1.0], truncated_below=[3.0, 0.5])
    assert phjax.log_likelihood(d.GPD(np.array([-0.5, -0.5]), 1.0), claims) == -np.inf
    wider = stats.genpareto([-0.2, -0.5])
    expected = np.sum(wider.logpdf([4.0, 1.0]) - wider.logsf([3.0, 0.5]))
    laws = d.GPD(np.array([-0.2, -0.5]), 1.0)
    assert phjax.log_likelihood(laws, claims) == pytest.approx(expected)


def test_gradient_in_chunks_and_compressed():
    y = TRUTH.rvs(200_000, random_state=0)
    gradient = jax.jit(jax.grad(lambda a, claims: phjax.log_likelihood(d.Lomax(a, 3.0), claims)))
    for claims in (phjax.Claims(y), phjax.compress(y), y):
        assert gradient(1.4, claims) == pytest.approx(
            y.size / 1.4 - np.log1p(y / 3).sum(), rel=1e-9
        )
