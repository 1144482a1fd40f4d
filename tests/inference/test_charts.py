"""The sampler on a star with known arms, whatever its charts."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import stats

from phjax.inference.sample.nuts import Sampler
from phjax.inference.sample.target import Mode

pytestmark = pytest.mark.bayes
WEIGHTS, SCALES = np.array([0.7, 0.3]), np.array([[3.0, 0.03], [0.02, 1.0]])


class Cross(NamedTuple):
    """Two thin normal arms, and a third coordinate that does not move."""

    scales: np.ndarray
    is_small, width, work = False, 1, 1

    def log_density(self, u):
        each = jax.scipy.stats.norm.logpdf(u[:2], 0.0, self.scales).sum(1)
        return jax.nn.logsumexp(each + jnp.log(WEIGHTS))


class Target:
    density, free, charts = Cross(SCALES), np.array([True, True, False]), 12


@pytest.mark.parametrize("rounds", [0, 3])
@pytest.mark.slow
def test_draws_are_exact_with_bad_charts_and_cheap_with_learnt_ones(rounds):
    start = np.array([0.0, 0.0, 7.0])
    modes = [Mode(start, np.eye(3, 2) * scale, 0.0) for scale in ([2.0, 0.05], [0.05, 2.0])]
    sampler = Sampler(Target, modes, 2, 0)
    for _ in range(rounds):
        sampler.learn(sampler.advance(400, 0.8))
    sampler.tune(0.9, 200)
    rows = sampler.advance(6000).reshape(12_000, -1)
    assert (rows[:, 2] == 7).all()
    for x, scales in zip(rows[::6].T, SCALES.T, strict=False):
        assert stats.kstest(stats.norm.cdf(x[:, None] / scales) @ WEIGHTS, "uniform").pvalue > 0.01
    np.testing.assert_allclose(rows[:50, 3], jax.vmap(Cross(SCALES).log_density)(rows[:50, :3]))
    if rounds:  # under one metric it takes about 100 steps
        assert rows[:, 5].mean() < 12
        assert sampler.divergences(rows) < 12
