"""`phjax.fitters.EM` is the EM of the papers."""

import json
import shutil
import subprocess

import numpy as np
import pytest
from scipy import optimize
from scipy.linalg import expm

import phjax
from phjax.inference.optimise.em import EM
from tests import oracles

ALPHA = np.array([0.3, 0.5, 0.2])
T = np.array([[-1.5, 0.7, 0.3], [0.4, -2.4, 0.6], [0.2, 0.9, -1.2]])
Y = np.random.default_rng(0).gamma(2, size=60).round(6)


def textbook_step(alpha, T, times):
    """Asmussen, Nerman and Olsson's step, by the exponential of a block matrix."""
    p, exits = len(alpha), -T.sum(1)
    starts, ends, paths = np.zeros(p), np.zeros(p), np.zeros((p, p))
    for z in times:
        whole = expm(z * np.block([[T, np.outer(exits, alpha)], [0 * T, T]]))
        likelihood = alpha @ whole[:p, :p] @ exits
        starts += alpha * (whole[:p, :p] @ exits) / likelihood
        paths += whole[:p, p:].T / likelihood
        ends += alpha @ whole[:p, :p] * exits / likelihood
    jumps = T * (1 - np.eye(p)) * paths / paths.diagonal()[:, None]
    return starts / len(times), jumps - np.diag(jumps.sum(1) + ends / paths.diagonal())


def steps(claims, family, start, count):
    """The law and the log-likelihood after each of so many steps."""
    problem = phjax.prepare(claims, phjax.Model(family, 3, "general"), exact=True)
    state = EM().init(problem, problem.unconstrain(start))
    for _ in range(count):
        state = EM().step(problem, state)
        yield problem.law(state.theta), float(state.log_likelihood)


def test_each_step_is_the_textbook_step():
    alpha, rates = ALPHA, T / 1000
    for law, value in steps(1000 * Y, "ph", phjax.PhaseType(alpha, rates), 5):
        alpha, rates = textbook_step(alpha, rates, 1000 * Y)
        np.testing.assert_allclose(law.alpha, alpha, 1e-9)
        np.testing.assert_allclose(law.T, rates, 1e-9)
        assert value == pytest.approx(np.log(oracles.ph_pdf(alpha, rates, 1000 * Y)).sum())


def test_the_clock_is_maximised_after_the_chains_step():
    ((law, _),) = steps(Y, "pareto", phjax.MatrixPareto(ALPHA, T, scale=2.0), 1)
    alpha, rates = textbook_step(ALPHA, T, np.log1p(Y / 2))
    best = optimize.minimize_scalar(
        lambda s: -np.log(oracles.ph_pdf(alpha, rates, np.log1p(Y / s)) / (s + Y)).sum(), (1, 3)
    )
    np.testing.assert_allclose(law.T, rates, 1e-9)
    assert law.scale == pytest.approx(best.x, rel=1e-5)


@pytest.mark.slow
def test_it_never_falls_under_censoring_and_truncation():
    below = np.random.default_rng(1).choice([0.0, 1.0, 3.0], Y.size)
    claims = phjax.Claims((below + Y).clip(0, 5), censored=below + Y > 5, truncated_below=below)
    values = [value for _, value in steps(claims, "ph", phjax.PhaseType(ALPHA, T), 60)]
    assert (np.diff(values) > 0).all()


def has_matrixdist():
    command = ["Rscript", "-e", "library(matrixdist)"]
    return shutil.which("Rscript") and not subprocess.run(command, capture_output=True).returncode


@pytest.mark.parametrize(("family", "tolerance"), [("ph", 1e-8), ("pareto", 1e-3)])
def test_it_follows_matrixdist_step_for_step(family, tolerance):
    """That package finds a clock's parameters by Nelder and Mead's method, to a few digits."""
    if not has_matrixdist():
        pytest.skip("R's matrixdist is not installed")

    def vector(x):
        return f"c({', '.join(map(str, np.ravel(x)))})"

    code = f"""library(matrixdist)
    x <- ph({vector(ALPHA)}, matrix({vector(T)}, 3, byrow = TRUE))
    if ("{family}" == "pareto") x <- iph(x, gfun = "pareto", gfun_pars = 2)
    for (i in 1:20) {{
      capture.output(x <- fit(x, {vector(Y)}, stepsEM = 1, methods = c("PADE", "PADE"),
                              reltol = 1e-14))
      cat("[", paste(sprintf("%.15g", c(x@pars$alpha, t(x@pars$S))), collapse = ","), "]\\n")
    }}"""
    printed = subprocess.check_output(["Rscript", "-"], input=code, text=True).splitlines()
    start = phjax.PhaseType(ALPHA, T) if family == "ph" else phjax.MatrixPareto(ALPHA, T, scale=2)
    for (law, _), line in zip(steps(Y, family, start, 20), printed, strict=True):
        np.testing.assert_allclose(np.append(law.alpha, law.T), json.loads(line), tolerance)
