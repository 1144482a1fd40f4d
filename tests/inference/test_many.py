"""Many fits in one call, and the batched way that a GPU takes."""

import threading

import jax
import numpy as np
import pytest
from scipy import optimize, stats

import phjax
from benchmarks import gpu
from phjax.runtime.fusing import Loop
from phjax.runtime.mapping import Call, map_batched, run_all

RNG = np.random.default_rng
MODEL = phjax.Model("pareto", 1)
WAYS = [False, pytest.param(True, marks=pytest.mark.slow)]


def lomax_maximum(claims):
    unit = np.median(claims.losses)

    def loss(logs):
        law = stats.lomax(np.exp(logs[0]), scale=unit * np.exp(logs[1]))
        seen = np.where(claims.censored, law.logsf(claims.losses), law.logpdf(claims.losses))
        below = 0.0 if claims.truncated_below is None else claims.truncated_below
        return -(seen - law.logsf(below)).sum()

    return -optimize.minimize(loss, [0.5, 0.0], method="Nelder-Mead", tol=1e-9).fun


@pytest.mark.parametrize("batched", WAYS)
def test_each_data_set_gets_its_own_maximum_and_a_bad_one_its_cause(batched):
    y = RNG(0).pareto(1.7, 2000)
    good = [
        phjax.Claims(y[:90]),
        phjax.Claims(1e7 * y),
        phjax.Claims(y[y > 0.5], truncated_below=0.5),
        phjax.Claims(np.minimum(y[:700], 4), censored=y[:700] > 4),
    ]
    with phjax.batched(batched):
        *fits, negative, empty = phjax.fit_many([*good, [1.0, -2.0], []], MODEL)
    assert all(fit.converged and fit.device == "CPU" for fit in fits)
    np.testing.assert_allclose(
        [fit.log_likelihood for fit in fits], list(map(lomax_maximum, good)), 0, 1e-4
    )
    for failed in (negative, empty):
        assert (failed.converged, failed.warnings[0].code) == (False, "failed")
        assert repr(failed).startswith("FAILED")
    for use in (
        lambda: negative.distribution,
        lambda: negative.aic,
        lambda: phjax.risk.value_at_risk(negative, 0.99),
        lambda: negative.interval(phjax.Distribution.tail_index),
    ):
        with pytest.raises(phjax.InputError, match="negative"):
            use()


@pytest.mark.parametrize("given", [np.ones(5), phjax.Claims([1.0, 2.0]), {"a": [1.0]}, 3])
def test_one_data_set_is_not_taken_for_many(given):
    with pytest.raises(phjax.InputError, match="list of data sets"):
        phjax.fit_many(given, MODEL)


@Loop
def _halvings(x):
    return jax.lax.while_loop(lambda c: c[0] > 1, lambda c: (c[0] / 2, c[1] + 1), (x, 0))[1]


def halvings(x):
    return int(run_all([Call(_halvings, (np.asarray(x, float),), False, 1)])[0])


def test_routines_of_different_lengths_share_their_trips():
    def routine(count):
        return [halvings(2 ** (count + i)) for i in range(count)]

    with phjax.batched(), gpu.counting() as counts:
        found = map_batched(routine, [3, 0, 1, 2] * 20)
    assert found == [[3, 4, 5], [], [1], [2, 3]] * 20
    assert counts["round trips"] == 3


def test_a_fault_in_one_routine_ends_them_all():
    before = set(threading.enumerate())
    with phjax.batched(), pytest.raises(ZeroDivisionError):
        map_batched(lambda x: halvings(1 / halvings(x)), [8, 1, 4])
    for thread in set(threading.enumerate()) - before:
        thread.join(10)
        assert not thread.is_alive()


@pytest.mark.slow
def test_trips_do_not_grow_with_the_batch():
    sets = gpu.data_sets(3)
    few, many = (gpu.trips(sets * copies, phjax.Model("pareto", 2)) for copies in (1, 4))
    assert many["round trips"] == few["round trips"] > 0
    assert many["loop trips"] == pytest.approx(few["loop trips"], rel=0.05)


@pytest.mark.slow
@pytest.mark.bayes
@pytest.mark.parametrize("check", gpu.CHECKS, ids=lambda check: check.__name__)
def test_the_batched_way_gives_the_same_answers(check):
    with gpu.counting() as counts:
        assert gpu.disagreement(check, phjax.batched) < 1
    assert counts["round trips"] > 0
    assert gpu.export_for_cuda(counts["programs"]) > 0
