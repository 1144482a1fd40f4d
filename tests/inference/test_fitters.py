"""`prepare` and `phjax.fitters`, as a researcher holds them."""

import jax
import jax.numpy as jnp
import numpy as np
import optax
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import special, stats

import phjax
from phjax import fitters
from phjax.inference.optimise.maximum import _maximum, maximise
from phjax.runtime import fusing

Y = 1000 * stats.lomax(1.8).ppf((np.arange(300) + 0.5) / 300)
LOMAX = stats.lomax(*stats.lomax.fit(Y, 2, floc=0, scale=1000))
BEST = LOMAX.logpdf(Y).sum()
KEY = jax.random.key(0)


def slow(*values):
    return pytest.param(*values, marks=pytest.mark.slow)


@pytest.fixture(scope="module")
def problem():
    return phjax.prepare(Y, phjax.Model("pareto", 1))


@pytest.fixture(scope="module")
def two_phases():
    return phjax.prepare(Y, phjax.Model("pareto", 2))


@pytest.mark.parametrize(
    "fitter",
    [
        fitters.QuasiNewton(),
        fitters.Gradient(optax.adam(0.05)),
        slow(fitters.EM()),
        slow(fitters.AcceleratedEM()),
        slow(fitters.LBFGS()),
        slow(fitters.Gradient(optax.lbfgs())),
    ],
    ids=lambda fitter: fitter.name,
)
def test_every_fitter_finds_scipys_maximum(problem, fitter):
    best = maximise(fitter, problem, problem.init(KEY))
    assert best.converged
    assert best.log_likelihood == pytest.approx(BEST, abs=1e-4)
    assert problem.law(best.theta).scale == pytest.approx(LOMAX.args[2], 0.01)
    assert not maximise(fitter, problem, problem.init(KEY), 2).converged


@pytest.mark.slow
def test_minibatches_end_near_the_maximum_with_the_whole_likelihood(problem):
    adam = optax.adam(optax.cosine_decay_schedule(0.05, 3000))
    best = maximise(fitters.Gradient(adam, batch_size=32), problem, problem.init(KEY))
    assert BEST - 0.1 < best.log_likelihood < BEST
    assert best.log_likelihood == pytest.approx(float(problem.log_likelihood(best.theta)))


@pytest.mark.slow
def test_maximise_is_pure_and_is_its_steps(problem):
    fitter = fitters.AcceleratedEM()
    starts = jax.vmap(problem.init)(jax.random.split(KEY, 3))
    many = jax.jit(jax.vmap(lambda p, x: maximise(fitter, p, x, 5), (None, 0)))(problem, starts)
    for start, theta in zip(starts, many.theta, strict=True):
        state = fitter.init(problem, start)
        for _ in range(5):
            state = fitter.step(problem, state)
        assert state.steps == 5
        np.testing.assert_allclose(state.theta, theta, atol=1e-8)
        np.testing.assert_allclose(maximise(fitter, problem, start, 5).theta, theta, atol=1e-8)


@pytest.mark.slow
@pytest.mark.skipif(jax.__version_info__[:2] != fusing._NEEDED_BY, reason="this JAX fuses nothing")
def test_fusing_the_loop_changes_no_step(problem):
    arguments = fitters.QuasiNewton(), problem.objective, problem.init(KEY), jnp.array(6.0)
    fused, plain = (_maximum.compiled(small) for small in (True, False))
    np.testing.assert_allclose(fused(*arguments).theta, plain(*arguments).theta, 1e-8, 1e-9)


def test_a_fused_loop_may_ignore_an_argument():
    @fusing.Loop
    def doubled(count, ignored):
        two = lambda: jnp.where(jnp.zeros((), bool), ignored, 2.0)  # noqa: E731
        return jax.lax.fori_loop(0, count, lambda _, x: x * two(), jnp.ones(3))

    assert doubled.compiled(True)(np.array(4), np.ones(())).tolist() == [16.0] * 3


@pytest.mark.slow
@pytest.mark.parametrize(
    "fitter", [fitters.EM(), fitters.AcceleratedEM(), fitters.LBFGS()], ids=lambda f: f.name
)
def test_maximise_exports_for_cuda(problem, fitter):
    run = jax.jit(lambda theta: maximise(fitter, problem, theta).theta)
    module = jax.export.export(run, platforms=["cuda"])(problem.init(KEY)).mlir_module()
    assert "stablehlo.while" in module
    assert "callback" not in module


def test_ten_lines_of_optax_on_the_danish_claims(danish):
    problem = phjax.prepare(danish[danish > 1], phjax.Model("logph", 2, fixed={"scale": 1.0}))
    adam, theta = optax.adam(0.05), problem.init(KEY)

    @jax.jit
    def step(theta, state):
        updates, state = adam.update(-jax.grad(problem.log_likelihood)(theta), state)
        return theta + updates, state

    state = adam.init(theta)
    for _ in range(3000):
        theta, state = step(theta, state)
    assert problem.log_likelihood(theta) == pytest.approx(-3331.051, abs=1e-3)


@given(st.lists(st.floats(-1e6, 1e6), min_size=5, max_size=5))
def test_every_finite_theta_is_a_law(two_phases, theta):
    law = two_phases.law(np.array(theta))
    assert law.alpha.sum() == pytest.approx(1)
    assert np.isfinite(law.T).all()
    assert (np.diag(law.T) < 0).all()
    assert 0 < law.scale < np.inf


@pytest.mark.slow
def test_theta_is_the_same_in_every_currency(two_phases):
    theta, in_cents = two_phases.init(KEY), phjax.prepare(100 * Y, phjax.Model("pareto", 2))
    assert in_cents.law(theta).scale == pytest.approx(100 * float(two_phases.law(theta).scale))
    value = float(two_phases.log_likelihood(theta))
    assert in_cents.log_likelihood(theta) == pytest.approx(value - Y.size * np.log(100))
    assert phjax.log_likelihood(two_phases.law(theta), Y) == pytest.approx(value)
    assert in_cents.log_prior(theta) == pytest.approx(float(two_phases.log_prior(theta)))


@pytest.mark.slow
def test_the_prior_is_a_density_with_the_documented_tail_index(two_phases):
    """By importance sampling from a wide normal law."""
    proposal = stats.multivariate_t(np.zeros(two_phases.size), 4, df=5, seed=0)
    thetas = proposal.rvs(200_000)
    logs = np.asarray(jax.vmap(two_phases.log_prior)(thetas)) - proposal.logpdf(thetas)
    assert np.exp(logs).mean() == pytest.approx(1, abs=0.03)
    index = np.log(-np.diagonal(jax.vmap(two_phases.law)(thetas).T, 0, 1, 2).max(1))
    weights = special.softmax(logs)
    assert weights @ index == pytest.approx(np.log(2), abs=0.03)
    assert weights @ (index - np.log(2)) ** 2 == pytest.approx(0.75**2, abs=0.03)


def test_fit_takes_a_start_and_a_fitter():
    model, start = phjax.Model("pareto", 1), phjax.MatrixPareto([1.0], [[-5.0]], scale=300.0)
    fit = phjax.fit(Y, model, fitters.QuasiNewton(), start=start)
    assert fit.history[0] == pytest.approx(stats.lomax(5, scale=300).logpdf(Y).sum())
    assert (fit.log_likelihood, fit.converged) == (pytest.approx(BEST), True)
    stopped = phjax.fit(Y, model, start=start, max_steps=2)
    assert [warning.code for warning in stopped.warnings] == ["not-converged"]


@pytest.mark.slow
@pytest.mark.parametrize("fitter", [fitters.EM(), fitters.Gradient(optax.adam(0.05))])
def test_the_whole_search_runs_on_any_fitter(fitter, tmp_path):
    fit = phjax.fit(Y, phjax.Model("pareto", 1), fitter)
    assert (fit.log_likelihood, fit.method) == (pytest.approx(BEST, abs=1e-3), fitter.name)
    phjax.save(fit, tmp_path / "fit")
    both = fit, phjax.load(tmp_path / "fit", Y)
    np.testing.assert_allclose(*(one.interval(phjax.Distribution.tail_index) for one in both))


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda p: p.law(np.zeros(9)), "Give 3 numbers"),
        (lambda p: p.log_likelihood([0, np.nan, 0]), "theta"),
        (lambda p: p.unconstrain(phjax.PhaseType([1.0], [[-1.0]])), "its clock is"),
        (lambda p: p.unconstrain(phjax.distributions.Lomax(2.0)), "not a matrix law"),
        (lambda p: fitters.Gradient(optax.adam), "no optax optimiser"),
        (lambda p: phjax.fit(Y, start=p.law(np.zeros(3))), "needs its model"),
    ],
)
def test_refusals(problem, call, message):
    with pytest.raises(phjax.InputError, match=message):
        call(problem)
