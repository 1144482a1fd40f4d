"""Optimisers whose steps gain nothing for a time, or for ever."""

import numpy as np
import optax
import pytest

import phjax
from phjax.inference.optimise.gradient import Gradient
from phjax.inference.optimise.maximum import maximise

LOSSES = np.random.default_rng(0).exponential(1000.0, 100)
BEST = -LOSSES.size * (1 + np.log(LOSSES.mean()))
MODEL = phjax.Model("ph", 1)
ADAM = optax.adam(0.05)
LATE = optax.join_schedules([optax.constant_schedule(0.0), optax.constant_schedule(0.05)], [50])
PATIENT = {
    "gathered": optax.MultiSteps(ADAM, 8),
    "every fifth": optax.chain(optax.apply_every(5), optax.sgd(1e-3)),
    "from zero": optax.apply_if_finite(optax.adam(LATE), 3),
    "from almost zero": optax.adam(optax.exponential_decay(1e-20, 1, 1.5, end_value=0.05)),
}


@pytest.fixture(scope="module")
def problem():
    return phjax.prepare(LOSSES, MODEL)


@pytest.mark.parametrize("name", PATIENT)
def test_idle_steps_are_not_the_end(problem, name):
    end = maximise(Gradient(PATIENT[name]), problem, np.full(problem.size, 1.5))
    assert end.converged
    assert end.log_likelihood == pytest.approx(BEST, abs=1e-3)


def test_an_optimiser_that_stops_short_has_not_converged(problem):
    fitter = Gradient(optax.adam(optax.linear_schedule(0.05, 0.0, 5)))
    end = maximise(fitter, problem, np.full(problem.size, 1.5), 100)
    assert end.log_likelihood < BEST - 1
    assert not end.converged


@pytest.mark.slow
def test_a_fit_says_whether_its_optimiser_arrived():
    start = phjax.PhaseType([1.0], [[-0.01]])
    fit = phjax.fit(LOSSES, MODEL, Gradient(PATIENT["gathered"]), start=start)
    assert fit.converged
    assert fit.log_likelihood == pytest.approx(BEST, abs=1e-3)
    assert not phjax.fit(LOSSES, MODEL, Gradient(optax.set_to_zero()), start=start).converged
