"""The likelihood that a GPU takes, forced on a CPU; and the counting of a compiled program."""

import jax
import numpy as np
import pytest

import phjax
from benchmarks import gpu, h100
from phjax.inference.optimise.objective import Objective
from phjax.runtime.devices import side_by_side

MODEL = phjax.Model("pareto", 3)


def loops_of_varying_length(problem):
    """JAX writes a loop of fixed length as a `scan`."""
    traced = jax.jit(Objective.evaluate).trace(problem.objective, np.zeros(problem.size))
    return str(traced.jaxpr).count("while[")


def test_only_the_batched_way_has_no_loop_of_varying_length():
    y = np.random.default_rng(0).pareto(2, 100)
    with phjax.batched():
        batched = phjax.prepare(y, MODEL)
    # Both give the kernel 128 points, so a trace kept from one would fit the other.
    assert loops_of_varying_length(batched) == 0
    assert loops_of_varying_length(phjax.prepare(y, MODEL)) > 1
    with side_by_side():
        assert not phjax.prepare(y, MODEL).objective.blocks.for_gpu


def test_values_and_gradients_agree_with_the_ladder_on_stiff_chains():
    assert gpu.disagreement(gpu.likelihoods, phjax.batched) < 1


@pytest.mark.slow
def test_a_start_for_each_of_censored_and_binned_claims_agrees_with_the_ladder():
    rng = np.random.default_rng(0)
    y, row = rng.pareto(2, 300), np.arange(300) % 3
    upper = np.where(row == 2, 2 * y, np.nan)
    claims = phjax.Claims(y, censored=row == 1, upper=upper, covariates={"x": rng.normal(size=300)})

    def evaluated():
        problem = phjax.prepare(claims, MODEL.replace(regression="start"))
        theta = np.random.default_rng(1).normal(size=problem.size)
        return np.hstack(jax.jit(Objective.evaluate)(problem.objective, theta))

    expected = evaluated()
    assert np.isfinite(expected).all()
    with phjax.batched():
        np.testing.assert_allclose(evaluated(), expected, 1e-10, 1e-10)


PROGRAM = """
%halve (a: f64[100]) -> f64[50] {
  %a = f64[100]{0} parameter(0)
  ROOT %half = f64[50]{0} slice(%a), slice={[0:50]}
}
%test (b: f64[100]) -> pred[] {
  %b = f64[100]{0} parameter(0)
  ROOT %more = pred[] custom-call(%b), custom_call_target="any"
}
%inner (c: f64[100]) -> f64[100] {
  %c = f64[100]{0} parameter(0)
  ROOT %twice = f64[100]{0} add(%c, %c)
}
%outer (d: f64[100]) -> f64[100] {
  %d = f64[100]{0} parameter(0)
  %part = f64[50]{0} fusion(%d), kind=kLoop, calls=%halve
  %e = f64[100]{0} while(%d), condition=%test, body=%inner, c={"known_trip_count":{"n":"5"}}
  ROOT %f = f64[100]{0} while(%e), condition=%test, body=%inner
}
ENTRY %main (g: f64[100]) -> f64[100] {
  %g = f64[100]{0} parameter(0)
  %before = f64[100]{0} copy(%g)
  ROOT %h = f64[100]{0} while(%before), condition=%test, body=%outer
}
"""


def test_a_pass_is_counted_with_the_loops_inside_it():
    # One slice; five additions, then one more between two tests; and the pass's own test.
    work = h100.Program(PROGRAM).one_pass()
    assert work[:3] == (1 + 6 + 3, 3, 800 + 6 * 2400 + 3 * 801)
