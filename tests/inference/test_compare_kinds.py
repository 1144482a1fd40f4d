"""`compare` on data other than one column of losses."""

import numpy as np
import pytest
from scipy import stats

import phjax

COUNTS = np.random.default_rng(0).geometric(0.3, 400) - 1


@pytest.mark.slow
@pytest.mark.bayes
def test_counts_are_compared():
    result = phjax.compare(COUNTS, phjax.CountModel("ph", 1), level=0.9, draws=100, starts=2)
    best = stats.geom(1 / (1 + COUNTS.mean()), loc=-1)
    assert result.best_log_likelihood == pytest.approx(best.logpmf(COUNTS).sum())
    assert [(row.tail_index, row.var) for row in result.rows] == [(np.inf, best.ppf(0.9))] * 3
    assert "fitted to 400 counts" in result.summary()


def test_a_model_of_another_kind_is_refused():
    with pytest.raises(phjax.InputError, match="one column of losses"):
        phjax.compare(phjax.ClaimCounts(COUNTS), phjax.Model("pareto"))
