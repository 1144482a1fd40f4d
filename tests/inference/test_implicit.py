"""Derivatives of an optimum, against closed forms and differences of refits by SciPy."""

import functools

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import optimize, special, stats

import phjax
from phjax import Claims, InputError, MixtureModel, Model, prepare
from phjax.fitters import Maximum, QuasiNewton, maximise
from phjax.inference.optimise.implicit import with_derivatives

SIZE = 300
RNG = np.random.default_rng(0)
LOSSES = 100 + 900 * RNG.pareto(2.0, SIZE)
WEIGHTS = RNG.integers(0, 3, SIZE).astype(float)
CENSORED = RNG.random(SIZE) < 0.2
ONES = np.ones(SIZE)
KEY = jax.random.key(0)


def _fitted(claims, model, max_steps=3000):
    problem = prepare(claims, model)
    best = maximise(QuasiNewton(), problem, problem.init(KEY), max_steps)
    return problem.law(best.theta), best.log_likelihood


def _pareto_figures(losses, weights, start, max_steps=3000):
    claims = Claims(losses, weights, truncated_below=start)
    law, value = _fitted(claims, MixtureModel("pareto", 1), max_steps)
    return jnp.stack([law.log_sf(5000.0), value])


def test_hills_estimator_has_its_own_derivatives_and_none_short_of_convergence():
    def closed(losses, weights, start):
        logs = jnp.log(losses / start)
        index = weights.sum() / (weights @ logs)
        value = weights @ (jnp.log(index / losses) - index * logs)
        return jnp.stack([-index * jnp.log(5000.0 / start), value])

    slopes = functools.partial(jax.jacrev(_pareto_figures, (0, 1, 2)), LOSSES)
    found = jax.jit(jax.vmap(slopes, (None, None, 0)))(WEIGHTS, 90.0, np.array([3000, 1]))
    expected = jax.jit(jax.jacrev(closed, (0, 1, 2)))(LOSSES, WEIGHTS, 90.0)
    for (converged, stopped), slope in zip(found, expected, strict=True):
        np.testing.assert_allclose(converged, slope, 1e-5, 1e-9)
        assert np.isnan(stopped[slope != 0]).all()


def test_claims_at_the_start_keep_their_atom_when_only_their_weights_are_traced():
    losses = np.append([90.0] * 6, LOSSES[6:])
    weights = np.append([0, 1, 1, 2, 1, 1], WEIGHTS[6:])

    def closed(weights):
        above = weights[6:].sum()
        index = above / (weights @ jnp.log(losses / 90))
        mass = 1 - above / weights.sum()
        value = weights[6:] @ jnp.log((1 - mass) * index / losses[6:]) - above
        tail = jnp.log1p(-mass) - index * jnp.log(5000.0 / 90)
        return (jnp.stack([tail, value + weights[:6].sum() * jnp.log(mass)]),) * 2

    def fitted(weights):
        return (_pareto_figures(losses, weights, 90.0),) * 2

    found, expected = (jax.jit(jax.jacrev(f, has_aux=True))(weights) for f in (fitted, closed))
    for ours, theirs in zip(found, expected, strict=True):
        np.testing.assert_allclose(ours, theirs, 1e-5, 1e-9)


def test_second_derivatives_are_refused():
    with pytest.raises(InputError, match="first derivatives only"):
        jax.eval_shape(jax.hessian(lambda x: _pareto_figures(LOSSES, ONES, x)), 90.0)


@pytest.mark.slow
def test_a_lomax_quantile_in_its_fixed_scale():
    def fitted(scale):
        claims = Claims(LOSSES, WEIGHTS, CENSORED)
        return _fitted(claims, Model("pareto", 1, fixed={"scale": scale}))[0].quantile(0.99)

    def closed(scale):
        index = WEIGHTS @ ~CENSORED / (WEIGHTS @ jnp.log1p(LOSSES / scale))
        return scale * (100 ** (1 / index) - 1)

    np.testing.assert_allclose(jax.grad(fitted)(800.0), jax.grad(closed)(800.0), 1e-5)


@pytest.mark.slow
def test_a_regression_in_its_covariates_and_weights():
    ages = np.random.default_rng(1).normal(40, 10, SIZE)
    model = phjax.Regression(MixtureModel("lognormal", 1), "scale")

    def fitted(ages, weights):
        problem = prepare(Claims(LOSSES, weights, covariates={"age": ages}), model)
        best = maximise(QuasiNewton(), problem, problem.init(KEY))
        return jnp.log(problem.law(best.theta, {"age": 65.0}).quantile(0.5))

    def least_squares(ages, weights):
        x = jnp.stack([ONES, ages])
        return jnp.array([1, 65.0]) @ jnp.linalg.solve(
            x * weights @ x.T, x * weights @ np.log(LOSSES)
        )

    found, expected = (jax.jit(jax.grad(f, (0, 1)))(ages, WEIGHTS) for f in (fitted, least_squares))
    np.testing.assert_allclose(found, expected, 1e-4, 1e-9)


@pytest.mark.slow
def test_intervals_and_windows_in_forward_mode():
    binned = np.arange(SIZE) % 3 == 0
    lower = np.where(binned & (np.arange(SIZE) < 30), 0.0, LOSSES)
    below = np.where(np.arange(SIZE) % 2, 80.0, 0.0)
    above = np.where(LOSSES < 900, 2000.0, 1e9)
    columns = np.array([lower, 1.5 * LOSSES, below, above])

    def fitted(factors):
        lower, upper, below, above = factors[:, None] * columns
        claims = Claims(lower, None, None, jnp.where(binned, upper, np.nan), below, above)
        return _fitted(claims, MixtureModel("lognormal", 1))[0].log_sf(5000.0)

    def refitted(factors):
        lower, upper, below, above = factors[:, None] * columns

        def minus(x):
            law = stats.lognorm(x[1], scale=np.exp(x[0]))
            bins = law.cdf(upper) - law.cdf(np.maximum(lower, below))
            return -np.log(
                np.where(binned, bins, law.pdf(lower)) / (law.cdf(above) - law.cdf(below))
            ).sum()

        mu, sigma = optimize.minimize(minus, [6.0, 1.0], jac="3-point", tol=1e-7).x
        return stats.lognorm(sigma, scale=np.exp(mu)).logsf(5000.0)

    expected = [(refitted(1 + h) - refitted(1 - h)) / 2e-3 for h in 1e-3 * np.eye(4)]
    np.testing.assert_allclose(jax.jit(jax.jacfwd(fitted))(np.ones(4)), expected, 1e-3)


def _overlap(first, second, z):
    """The convolution of two exponential decays, which may be equal."""
    return z * special.exprel(-abs(first - second) * z) * np.exp(-min(first, second) * z)


def _two_phase_fit(losses, weights, start):
    """The nearest best matrix-Pareto law of two phases: α₁, and logs of rates and scale."""

    def minus(x):
        first, second, scale = np.exp(x[1:])
        z = np.log1p(losses / scale)
        density = x[0] * first * _overlap(first, second, z) + (1 - x[0]) * np.exp(-second * z)
        return -weights @ np.log(second * density / (scale + losses) + 1e-300)

    bounds = [(0, 1), (-3, 9), (-3, 9), (0, 12)]
    options = {"bounds": bounds, "jac": "3-point", "options": {"ftol": 1e-16, "gtol": 1e-9}}
    return optimize.minimize(minus, start, **options)


def _two_phase_log_sf(x, amount=1000.0):
    first, second, scale = np.exp(x[1:])
    z = np.log1p(amount / scale)
    return np.log(x[0] * second * _overlap(first, second, z) + np.exp(-second * z))


@functools.cache
def _programs(model):
    """The best of some climbs, and the gradient of a tail probability at a given maximum."""

    def best(losses):
        problem = prepare(losses, model)
        starts = jax.vmap(problem.init)(jax.random.split(KEY, 8))
        climbs = jax.lax.map(lambda theta: maximise(QuasiNewton(), problem, theta), starts)
        return jax.tree.map(lambda x: x[climbs.log_likelihood.argmax()], climbs)

    def log_sf(losses, weights, maximum):
        problem = prepare(Claims(losses, weights), model)
        return problem.law(with_derivatives(problem, lambda _: maximum).theta).log_sf(1000.0)

    return jax.jit(best), jax.jit(jax.grad(log_sf, (0, 1)))


SAMPLES = {
    "inside": 900 * np.random.default_rng(0).pareto(2.0, SIZE),
    "a start at 0": np.random.default_rng(2).lognormal(5, 1.2, SIZE),
    "equal rates": 900 * np.random.default_rng(15).pareto(2.0, SIZE),
}


@pytest.mark.slow
@pytest.mark.parametrize(
    ("structure", "case"),
    [("coxian", case) for case in SAMPLES] + [("general", "inside"), ("general", "a start at 0")],
)
def test_two_phases_on_and_off_their_boundaries(structure, case):
    losses = SAMPLES[case]
    model = Model("pareto", 2, structure)
    fit, slopes = _programs(model)
    problem = prepare(losses, model, exact=True)
    best = fit(losses)
    if case == "equal rates":  # a local maximum
        best = maximise(QuasiNewton(), problem, np.array([-1.3, 0.9, 1.2, 1.3, 1.4]))

    # The same law as a series: its density at 0 tells how many claims start in the last phase.
    law = problem.law(best.theta)
    rates = np.sort(-np.linalg.eigvals(law.T).real)
    share = 1 + law.alpha @ law.T.sum(1) / rates[1]
    nearest = _two_phase_fit(losses, ONES, [share, *np.log(rates), np.log(law.clock.scale)])
    np.testing.assert_allclose(best.log_likelihood, -nearest.fun, atol=1e-4)
    assert (share > 1 - 1e-6) == (case == "a start at 0")
    assert (rates[1] < 1.01 * rates[0]) == (case == "equal rates")

    row = np.argsort(losses)[-2]

    def difference(loss, weight):
        steps = np.outer([1, -1], np.arange(SIZE) == row)
        ends = [_two_phase_fit(losses + loss * x, 1 + weight * x, nearest.x) for x in steps]
        return np.subtract(*(_two_phase_log_sf(end.x) for end in ends)) / (2 * (loss + weight))

    expected = difference(0.02 * losses[row], 0), difference(0, 0.02)
    np.testing.assert_allclose([x[row] for x in slopes(losses, ONES, best)], expected, 5e-3)


@pytest.mark.slow
def test_a_scale_at_its_bound_gives_the_derivative_of_the_limiting_erlang_law():
    losses = np.random.default_rng(21).gamma(3.0, 100, SIZE)
    fit, slopes = _programs(Model("pareto", 2))

    def erlang(losses, weights):
        z = 1000.0 * 2 * weights.sum() / (weights @ losses)
        return jnp.log1p(z) - z

    expected = jax.grad(erlang, (0, 1))(losses, ONES)
    np.testing.assert_allclose(slopes(losses, ONES, fit(losses)), expected, 1e-3, 1e-7)


@pytest.mark.slow
def test_a_point_that_is_no_maximum_has_no_derivative():
    losses = SAMPLES["inside"]
    model = Model("pareto", 2)
    fit, slopes = _programs(model)
    best = fit(losses)
    theta = best.theta.at[-1].add(0.5)
    value = prepare(losses, model, exact=True).log_likelihood(theta)
    assert np.isnan(slopes(losses, ONES, Maximum(theta, value, *best[2:]))).all()


@pytest.mark.slow
def test_an_unused_phase_changes_nothing_or_gives_nan():
    losses = SAMPLES["a start at 0"]
    fit, slopes = _programs(Model("pareto", 2))
    smaller = fit(losses)
    expected = slopes(losses, ONES, smaller)[1]
    _, slopes = _programs(Model("pareto", 3))
    for log_rate in (-1.0, 5.0, 12.0, 17.0, 25.0):
        theta = np.concatenate([[-45.0], smaller.theta[:2], [log_rate], smaller.theta[2:]])
        found = slopes(losses, ONES, smaller._replace(theta=theta))[1]
        if log_rate < 10 or not np.isnan(found).all():
            np.testing.assert_allclose(found, expected, 5e-3, 1e-5)
