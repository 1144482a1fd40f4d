"""Many fits in one call, and the batched way that a GPU takes."""

import pickle
from unittest import mock

import jax
import numpy as np
import pytest
from scipy import optimize, stats

import phjax
from benchmarks import gpu
from phjax.inference.optimise import prepared
from phjax.results import from_search
from phjax.runtime import mapping
from phjax.runtime.devices import side_by_side
from phjax.runtime.fusing import Loop
from phjax.runtime.mapping import Call, run_all
from phjax.workflows import many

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


def test_extras_are_worked_out_when_read_and_are_those_of_fit(tmp_path):
    y = RNG(1).pareto(1.7, 8)
    expected = phjax.fit(y, MODEL)
    with mock.patch.object(from_search, "_warnings", wraps=from_search._warnings) as warnings:
        read, saved, copied = phjax.fit_many([y] * 3, MODEL)
        assert jax.jit(lambda: read.log_likelihood)() == expected.log_likelihood
        assert warnings.call_count == 0
        assert read.warnings == read.warnings == expected.warnings != []
        assert warnings.call_count == 1
    phjax.save(saved, tmp_path / "fit.json")
    for fit in (read, phjax.load(tmp_path / "fit.json"), pickle.loads(pickle.dumps(copied))):
        assert fit.summary() == expected.summary()
    with pytest.raises(AttributeError, match="loglik"):
        _ = read.loglik


@Loop
def _halvings(x):
    return jax.lax.while_loop(lambda c: c[0] > 1, lambda c: (c[0] / 2, c[1] + 1), (x, 0))[1]


def test_calls_of_one_shape_share_a_trip():
    calls = [Call(_halvings, (np.asarray(2.0**k),), False, 1) for k in range(40)]
    with phjax.batched(), trips() as counted:
        assert run_all(calls) == list(range(40))
    assert counted.call_count == 1


def trips():
    return mock.patch.object(mapping, "in_batch", wraps=mapping.in_batch)


@pytest.mark.slow
def test_a_batch_is_searched_in_two_trips_and_leaves_a_rough_compression_to_the_host():
    rng = RNG(0)
    smooth = [rng.lognormal(0, 1, 1500) * rng.choice([1, 9], 1500) for _ in range(3)]
    model = phjax.MixtureModel("lognormal", 2)
    expected = [phjax.fit(y, model) for y in smooth]
    with phjax.batched(), trips() as counted:
        fits = phjax.fit_many(smooth, model)
    assert counted.call_count == 2
    for fit, alone in zip(fits, expected, strict=True):
        assert fit.converged
        assert fit.log_likelihood == pytest.approx(alone.log_likelihood, abs=1e-4)
        below = (one._solution.result.below.optima[0].value for one in (fit, alone))
        assert next(below) == pytest.approx(next(below), abs=1e-4)

    def thinned(terms, *_):
        return jax.tree.map(lambda column: column[::12], terms)

    with (
        phjax.batched(),
        mock.patch.object(prepared, "compressed", thinned),
        mock.patch.object(many, "each_or_error", return_value=["alone"] * 3),
    ):
        assert phjax.fit_many(smooth, model) == ["alone"] * 3


@pytest.mark.slow
@pytest.mark.bayes
@pytest.mark.parametrize("check", gpu.CHECKS, ids=lambda check: check.__name__)
def test_the_batched_way_gives_the_same_answers_by_programs_that_need_no_host(check):
    program = jax.jit(mapping.in_batch.function, static_argnums=(0, 1, 2))
    # On a CPU, long runs of the GPU's own likelihood take minutes. `benchmarks.gpu` makes those.
    way = side_by_side if check in (gpu.chains, gpu.regression) else phjax.batched
    with trips() as counted:
        assert gpu.disagreement(check, way) < 1
    programs = {call.args[0]: call.args for call in counted.call_args_list}
    assert programs
    for arguments in programs.values():
        module = jax.export.export(program, platforms=["cuda"])(*arguments).mlir_module()
        assert "stablehlo.while" in module
        assert "callback" not in module
