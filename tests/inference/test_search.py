"""The search as a pure function."""

import jax
import jax.numpy as jnp
import numpy as np
import optax
import pytest
from scipy import stats

import phjax
from phjax.fitters import Gradient, search
from phjax.inference.optimise.race import Race, never_worse
from phjax.inference.optimise.runs import Runs

KEY = jax.random.key(0)


def runs_of(values):
    values = np.array(values, float)
    return Runs.at(values[:, None])._replace(value=values)


@pytest.mark.parametrize("wrap", [lambda function: function, jax.jit], ids=["host", "traced"])
def test_ranking_drops_repeats_and_failures_and_puts_artefacts_last(wrap):
    race = Race(phjax.fitters.QuasiNewton(), [], lambda theta: theta[:, 0] > 8)
    ranked = wrap(race.ranked)(runs_of([1, -np.inf, 9, 3, np.nan, 3 + 1e-6, 2]))
    assert ranked.value[ranked.is_alive].tolist() == [3 + 1e-6, 2, 1, 9]
    assert ranked.is_alive[:4].all()
    for smaller, best in [(2.5, 3 + 1e-6), (4, 4)]:
        assert wrap(never_worse)(ranked, runs_of([smaller])).value[0] == best
    artefact = wrap(race.ranked)(runs_of([9]))
    assert wrap(never_worse)(artefact, runs_of([2])).value[0] == 2


def test_bad_arguments_are_refused():
    problem = phjax.prepare([1.0, 2.0, 5.0], phjax.Model("pareto", 1))
    with pytest.raises(phjax.InputError, match="a problem, a key and then a fitter"):
        search(phjax.fitters.EM(), problem, KEY)
    with pytest.raises(phjax.InputError, match=r"jax\.random\.key"):
        search(problem, 0)
    with pytest.raises(phjax.InputError, match="starts"):
        search(problem, KEY, starts=-1)
    counts = phjax.prepare(phjax.ClaimCounts([1, 2, 5]), phjax.CountModel("poisson"))
    with pytest.raises(phjax.InputError, match="no EM"):
        search(counts, KEY, phjax.fitters.EM())


@pytest.mark.slow
def test_a_batch_of_traced_claims_gets_the_fits_of_the_host_and_their_derivatives():
    rng = np.random.default_rng(0)
    losses = np.where(rng.random((4, 250)) < 0.5, 0.1, 4.0) * rng.pareto(2.5, (4, 250))
    losses[3, 7] = -1.0
    model = phjax.Model("pareto", 2)

    def var(weights, losses):
        problem = phjax.prepare(phjax.Claims(losses, weights), model)
        best = search(problem, KEY, starts=4)
        return problem.law(best.theta).quantile(0.99), best

    weights = np.ones(250)
    slopes, best = jax.jit(jax.vmap(jax.grad(var, has_aux=True), (None, 0)))(weights, losses)
    assert best.converged.tolist() == [True, True, True, False]
    assert jnp.isnan(best.theta[3]).all()
    for y, slope, value in zip(losses[:3], slopes, best.log_likelihood, strict=False):
        assert value == pytest.approx(phjax.fit(y, model).log_likelihood, abs=1e-5)
        step = 0.01 * (y == y.max())
        fits = (phjax.fit(phjax.Claims(y, weights + x), model) for x in (step, -step))
        more, less = (float(fit.distribution.quantile(0.99)) for fit in fits)
        assert slope[y.argmax()] == pytest.approx((more - less) / 0.02, rel=5e-3)


@pytest.mark.slow
def test_a_model_whose_starts_cannot_be_traced_is_searched_with_any_fitter():
    counts = np.random.default_rng(0).poisson(3.5, 60)
    problem = phjax.prepare(phjax.ClaimCounts(counts), phjax.CountModel("poisson"))
    best = search(problem, KEY, Gradient(optax.adam(0.05)), starts=0)
    assert best.converged
    expected = stats.poisson(counts.mean()).logpmf(counts).sum()
    assert best.log_likelihood == pytest.approx(expected, abs=1e-5)
    assert problem.law(best.theta).mean() == pytest.approx(counts.mean(), rel=1e-3)
