"""A user's function may read a constant that is edited later. No program may outlive that edit."""

import copy
import gc
import pickle
import weakref

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import optax
import pytest
from scipy import stats

import phjax
from phjax import distributions as d
from phjax import fitters
from phjax.runtime import programs as _programs

LOSSES = 1000 * np.random.default_rng(1).pareto(1.8, 200)
POWER = np.array([1.0])


@pytest.fixture(autouse=True)
def _unedited():
    POWER[0] = 1.0


@pytest.fixture
def compiled():
    """A list that grows with each program that is compiled or fetched from JAX's cache."""
    events = []

    def listener(event, *_, **__):
        if event.endswith("backend_compile_duration"):
            events.append(event)

    jax.monitoring.register_event_duration_secs_listener(listener)
    yield events
    jax.monitoring.unregister_event_duration_listener(listener)


def power(y):
    return y ** POWER[0]


def power_of_an_array(y):
    return jnp.sum(y[..., None] ** POWER, -1)


def hazard(y):
    return -jnp.full((1, 1), POWER[0] * y ** (POWER[0] - 1))


class Power(phjax.Clock):
    def __call__(self, y):
        return power(y)


class PowerModule(eqx.Module):
    def __call__(self, y):
        return power(y)


def on(clock):
    return phjax.IPH([1.0], [[-1.0]], clock)


WEIBULLS = {
    "function": lambda: on(phjax.CustomClock(power)),
    "array": lambda: on(phjax.CustomClock(power_of_an_array)),
    "module": lambda: on(phjax.CustomClock(PowerModule())),
    "class": lambda: on(Power()),
    "intensity": lambda: d.GeneralIPH([1.0], hazard),
}


@pytest.mark.parametrize("kind", WEIBULLS)
def test_a_new_law_has_the_edited_constant(kind):
    for POWER[0] in (1.0, 2.0, 1.0):
        assert WEIBULLS[kind]().log_sf(3.0) == pytest.approx(-(3.0 ** POWER[0]))


@pytest.mark.parametrize("kind", ["function", "class"])
def test_a_new_law_has_the_edited_constant_under_a_transformation(kind):
    for POWER[0] in (1.0, 2.0):
        slope = jax.jit(jax.grad(WEIBULLS[kind]().log_sf))(3.0)
        assert slope == pytest.approx(-POWER[0] * 3.0 ** (POWER[0] - 1))


def test_a_users_own_jit_tells_the_clocks_apart():
    reading = jax.jit(lambda clock: clock(3.0))
    assert [float(reading(phjax.CustomClock(power))) for POWER[0] in (1.0, 2.0)] == [3, 9]


def test_an_old_clock_keeps_its_constant_in_every_function():
    def build():
        slope, inverse = lambda y: POWER[0] * power(y) / y, lambda z: z ** (1 / POWER[0])
        return phjax.CustomClock(power_of_an_array, derivative=slope, inverse=inverse)

    clocks = {float(POWER[0]): build() for POWER[0] in (2.0, 3.0, 1.0)}
    for k, clock in clocks.items():
        y = jnp.array([[2.0, 5.0]])
        np.testing.assert_allclose(clock(y), y**k)
        np.testing.assert_allclose(clock.log_rate(y), np.log(k * y ** (k - 1)))
        np.testing.assert_allclose(clock.inverse(y), y ** (1 / k))


def scaled(y, scale):
    return jax.nn.relu(jnp.logaddexp(0.0, jnp.log(y / scale)))


def test_clocks_of_one_function_stack_and_share_their_programs(compiled):
    laws = [on(phjax.CustomClock(scaled, {"scale": s})) for s in (1.0, 3.0)]
    laws[0].sf(3.0)
    compiled.clear()
    assert laws[1].sf(3.0) == pytest.approx(0.5)
    assert not compiled
    both = jax.tree.map(lambda *leaves: jnp.stack(leaves), *laws)
    np.testing.assert_allclose(both.sf(3.0), [0.25, 0.5])
    np.testing.assert_allclose(both.clock(jnp.array([[3.0], [9.0]])), np.log([[4, 2], [10, 4]]))
    for twin in (pickle.loads(pickle.dumps(laws[1])), copy.deepcopy(laws[1])):
        assert twin.sf(3.0) == pytest.approx(0.5)


def test_a_clock_may_close_over_a_traced_value():
    def log_sf(scale, y):
        return on(phjax.CustomClock(lambda y: y / scale)).log_sf(y)

    assert jax.jit(log_sf)(2.0, 3.0) == pytest.approx(-1.5)


def lomax(scale):
    return d.Lomax(POWER[0], scale)


def test_each_model_has_its_own_constant_and_compiles_once(compiled):
    models = {float(POWER[0]): phjax.CustomModel(lomax, {"scale": 1e3}) for POWER[0] in (1.5, 3.0)}
    for _ in range(2):
        compiled.clear()
        for shape, model in models.items():
            best = stats.lomax(*stats.lomax.fit(LOSSES, fc=shape, floc=0))
            fit = phjax.fit(LOSSES, model)
            assert fit.log_likelihood == pytest.approx(best.logpdf(LOSSES).sum(), abs=1e-4)
            assert fit.distribution.tail_index() == pytest.approx(shape)
    assert not compiled


@pytest.mark.parametrize("family", [power, Power])
def test_a_new_model_on_a_clock_has_the_edited_constant(family):
    y = LOSSES / 1000
    for POWER[0] in (1.0, 0.5):
        problem = phjax.prepare(y, phjax.Model(family, 1), exact=True)
        theta = np.zeros(problem.size)
        scale = float(-problem.law(theta).T[0, 0]) ** (-1 / POWER[0])
        expected = stats.weibull_min(POWER[0], scale=scale).logpdf(y).sum()
        assert problem.log_likelihood(theta) == pytest.approx(expected)


@pytest.mark.slow
def test_a_model_that_makes_a_new_function_each_time_has_intervals():
    def build(scale):
        return on(phjax.CustomClock(lambda y, scale: y / scale, {"scale": scale}))

    fit = phjax.fit(LOSSES, phjax.CustomModel(build, {"scale": 1e3}))
    bounds = fit.interval(lambda law: law.quantile(1 - np.exp(-1)), method="delta")
    np.testing.assert_allclose(
        bounds, LOSSES.mean() * np.exp(np.array([-1.96, 1.96]) / 200**0.5), 1e-3
    )


def test_a_new_fitter_has_the_edited_rate():
    problem = phjax.prepare(LOSSES, phjax.Model("ph", 1))
    optimiser, theta = optax.sgd(lambda _: 1e-4 * POWER[0]), np.zeros(problem.size)
    slope = jax.grad(problem.log_likelihood)(theta)
    for POWER[0] in (1.0, 2.0):
        end = fitters.maximise(fitters.Gradient(optimiser), problem, theta, 1)
        np.testing.assert_allclose(end.theta, 1e-4 * POWER[0] * slope, atol=1e-12)


@pytest.mark.bayes
def test_a_new_prior_has_the_edited_constant():
    from numpyro.distributions import Exponential

    class Edited(Exponential):
        def log_prob(self, value):
            return jnp.log(POWER[0]) - POWER[0] * value

    for POWER[0] in (1.0, 2.0):
        model = phjax.Model("logph", 1, fixed={"scale": 1.0}, priors={"tail_index": Edited(1.0)})
        value = phjax.prepare([2.0, 3.0, 7.0], model).log_prior(np.zeros(2))
        assert value == pytest.approx(stats.norm.logpdf(0) + np.log(POWER[0]) - POWER[0])


def test_only_the_last_programs_are_kept(monkeypatch):
    monkeypatch.setattr(_programs._USERS, "room", 2)
    watched = []
    for k in range(1, 6):
        assert on(phjax.CustomClock(lambda y, k=k: k * y)).log_sf(1.0) == pytest.approx(-k)
        watched.append(weakref.ref(next(reversed(_programs._USERS._slots.values())).run))
    gc.collect()
    assert [run() is not None for run in watched] == [False] * 3 + [True] * 2
