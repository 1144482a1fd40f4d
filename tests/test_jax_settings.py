"""phjax among a user's own settings of JAX: float64, and a mesh of devices."""

import os
import subprocess
import sys

import jax
import numpy as np
import pytest

import phjax
from phjax import risk

LOSSES = np.random.default_rng(0).pareto(1.8, 100)
MODEL = phjax.Model("pareto", 1)


def printed(script):
    settings = {name: value for name, value in os.environ.items() if name != "JAX_ENABLE_X64"}
    return subprocess.check_output([sys.executable, "-c", script], env=settings, text=True).split()


@pytest.mark.parametrize("imports", ["phjax, jax", "jax, phjax"])
def test_float64_is_on_in_this_process_and_not_in_its_children(imports):
    script = f"""
import importlib.resources, subprocess, sys, {imports}
has_its_files = (importlib.resources.files(jax) / "version.py").is_file()
print(jax.numpy.ones(1).dtype, has_its_files, flush=True)
subprocess.run([sys.executable, "-c", "import jax; print(jax.config.jax_enable_x64)"])
"""
    assert printed(script) == ["float64", "True", "False"]


@pytest.mark.parametrize(
    "call",
    [
        lambda law: law.quantile(0.995),
        lambda law: law.mean(),
        lambda _: phjax.PhaseType([1.0], [[-0.1]]),
        lambda law: law.sample(jax.random.key(0), 3),
        lambda law: jax.jit(jax.grad(law.log_prob))(1.0),
        lambda law: phjax.log_likelihood(law, LOSSES),
        lambda law: risk.tail_value_at_risk(law, 0.99),
        lambda law: risk.aggregate(law, risk.Poisson(3.0)).quantile(0.9),
        lambda law: risk.ruin_probability(law, 5.0, 1.0, 1.0),
        lambda _: phjax.fit(LOSSES, MODEL),
        lambda _: phjax.fit([0, 1, 3], phjax.CountModel("poisson")),
        lambda _: phjax.fit_many([LOSSES], MODEL),
        lambda _: phjax.prepare(LOSSES, MODEL),
        lambda _: phjax.select(LOSSES),
        lambda _: phjax.posterior(LOSSES, MODEL),
        lambda _: phjax.analyse(LOSSES),
    ],
)
def test_nothing_is_worked_out_in_float32(call):
    law = phjax.MatrixPareto([0.5, 0.5], [[-4.0, 1], [0, -3]], scale=1.0)
    with jax.enable_x64(False), pytest.raises(phjax.InputError, match="needs float64"):
        call(law)


UNDER_A_MESH = """
import jax, numpy as np, phjax
from numpy.testing import assert_allclose
from scipy import stats
jax.config.update("jax_num_cpu_devices", 2)
mesh, y = jax.make_mesh((2,), ("claims",)), np.random.default_rng(0).pareto(1.8, 200)
model, best = phjax.Model("pareto", 1), stats.lomax(*stats.lomax.fit(y, floc=0))
lomax = lambda scale: phjax.MatrixPareto([1.0], [[-2.0]], scale=scale)
jax.set_mesh(mesh)
shared = jax.device_put(y, jax.P("claims"))
"""


def test_fits_and_laws_work_under_an_explicit_mesh():
    printed(f"""{UNDER_A_MESH}
assert_allclose(phjax.fit(y, model).log_likelihood, best.logpdf(y).sum())
assert_allclose(jax.jit(lambda y: lomax(1.0).log_prob(y))(shared), stats.lomax(2).logpdf(y))
assert jax.sharding.get_mesh() == mesh
""")


@pytest.mark.slow
def test_the_other_verbs_work_under_an_explicit_mesh():
    printed(f"""{UNDER_A_MESH}
def maximum(problem, key):
    fitter = phjax.fitters.QuasiNewton()
    return phjax.fitters.maximise(fitter, problem, problem.init(key)).log_likelihood

fit, problem, key = phjax.fit(y, model, mesh=mesh), phjax.prepare(y, model), jax.random.key(0)
values = fit.log_likelihood, maximum(problem, key), jax.jit(maximum)(problem, key)
assert_allclose([float(x) for x in values], best.logpdf(y).sum())
for result in (fit, phjax.posterior(y, fit, "laplace")):
    lower, upper = result.interval(lambda law: law.quantile(0.9))
    assert lower < best.ppf(0.9) < upper
slope = jax.grad(lambda scale: phjax.log_likelihood(lomax(scale), y))(1.0)
assert_allclose(slope, np.sum(2 - 3 / (1 + y)))
claims, own = phjax.Claims(y, censored=y > 2), stats.lomax(2, scale=y)
value = jax.jit(lambda scales: phjax.log_likelihood(lomax(scales), claims))(shared)
assert_allclose(value, np.where(y > 2, own.logsf(y), own.logpdf(y)).sum())
assert lomax(1.0).sample(key, 3).shape == (3,)
""")
