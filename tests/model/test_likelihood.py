import jax
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import phjax
from phjax import distributions as d

TRUTH = stats.lomax(1.5, scale=3)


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
