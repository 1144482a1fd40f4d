"""A model that `traces` builds the same starts from a traced summary as on the host."""

import jax
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import phjax
from phjax import MixtureModel, Model
from phjax.numerics.order import quantiles

RNG = np.random.default_rng(0)
LOSSES = 100 * (1 + RNG.pareto(1.5, 300))
CLAIMS = phjax.Claims(np.append(LOSSES, [250] * 20), truncated_below=100)
RATED = CLAIMS.replace(covariates={"age": RNG.normal(size=len(CLAIMS))})
MODELS = [
    (Model("loglogistic", 3), CLAIMS),
    (Model("gev", 2, "hyperexponential"), CLAIMS),
    (Model("gompertz", 2, "general"), CLAIMS),
    (Model("logph", 3, "erlang"), CLAIMS),
    (Model("pareto", 2, fixed={"shift": 50, "scale": 80}), CLAIMS),
    (MixtureModel("burr", 2), CLAIMS),
    (Model("weibull", 2, regression="scale"), RATED),
]


@pytest.mark.parametrize(("model", "claims"), MODELS, ids=[model.name for model, _ in MODELS])
def test_traced_starts_are_those_of_the_host(model, claims):
    model, claims = model.for_data(claims)
    assert model.traces
    summary = model.summary(claims, [250])

    def points(model, summary, smaller):
        starts = model.starts(summary, smaller, np.random.default_rng(1))
        return model.positions(starts, summary, *smaller)

    smaller = points(model.nested(), summary, [])[-1:] if model.nested() else []
    expected = points(model, summary, smaller)
    traced = jax.jit(lambda *given: points(model, *given))(summary, smaller)
    for point in expected:
        assert any(np.allclose(one.theta, point.theta, 1e-9, 1e-9) for one in traced)
    for one in traced:
        np.testing.assert_array_equal(one.space.ties, expected[0].space.ties)
        np.testing.assert_allclose(one.space.offset, expected[0].space.offset, 1e-12)


@given(st.lists(st.floats(0, 1e9), min_size=2), st.floats(0, 1))
def test_quantiles_of_ordered_values_are_numpys(values, level):
    assert quantiles(np.sort(values), level) == pytest.approx(np.quantile(values, level), 1e-12)
