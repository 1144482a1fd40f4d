"""The work of a step on an H100, counted with no card; or with one, its answers and its speed.

Run as `python -m benchmarks.gpu`. It needs no claims file and no ArviZ. With no card it needs JAX's
CUDA plugin, and says how to install that.
"""

import contextlib
import functools
import json
import os
import subprocess
import sys
import time
from unittest import mock

import phjax  # isort: skip  (turns on float64)
import jax
import numpy as np
from numpyro.infer import hmc_util

from benchmarks import accuracy, h100
from benchmarks.timing import data_sets, seconds, simulated, verdict
from phjax.fitters import QuasiNewton
from phjax.inference.optimise.loop import iterate
from phjax.runtime import mapping
from phjax.runtime.devices import device_name, on_cpu, side_by_side, using

MODEL, SMALL = phjax.Model("pareto", 3), phjax.Model("pareto", 2)
SETS, CLAIMS, CHAINS = 4096, 1_000_000, 512
LANES, MOST_LAUNCHES, MOST_SYNCS = 1024, 220, 1
ACCURACY_SECONDS, MOST_HOST_MS = 30, 5
SEARCH_DEPTH = 5  # the fit loop lies inside those over sizes, stages, restarts and runs


def rated(n):
    """Claims whose scale depends on two covariates."""
    rng = np.random.default_rng(0)
    x = {"age": rng.normal(size=n), "line": rng.choice(["a", "b", "c"], n)}
    y = rng.pareto(2, n) * rng.gamma(4, size=n) * np.exp(0.3 * x["age"])
    return phjax.Claims(y, covariates=x), SMALL.replace(regression="scale")


# Each check gives some figures, and how far another device may move them.


def likelihoods():
    """With their gradients, at 3 phases, as one rate grows by 9 powers of ten."""
    problem = phjax.prepare(data_sets(1)[0], MODEL)
    thetas = np.tile(problem.init(jax.random.key(0)), (12, 1))
    stiffness = np.geomspace(1, 1e9, 12)[:, None]
    thetas[:, problem.objective.space.places("moves")][:, :1] += np.log(stiffness)
    at = jax.jit(jax.vmap(problem.objective.evaluate))(thetas)
    rounding = 1e-11 * stiffness * (np.arange(1 + problem.size) > 0)  # of a gradient, on any device
    return np.column_stack([at.value, at.gradient]), 1e-8 + rounding


def fits():
    return [fit.log_likelihood for fit in phjax.fit_many(data_sets(6), SMALL)], 0.05


def regression():
    fit = phjax.fit(*rated(9000))
    return [fit.log_likelihood, *fit.coefficients.values()], [0.05, 1e-3, 1e-3, 1e-3]


def intervals():
    fit = phjax.fit(data_sets(1)[0], SMALL)
    options = ({}, {"method": "bootstrap", "resamples": 40})
    return np.log([fit.interval(lambda law: law.quantile(0.99), **x) for x in options]), 0.01


def chains():
    """The Monte Carlo error of a median is about 0.045 deviations."""
    post = phjax.posterior(data_sets(1)[0], SMALL, draws=250, chains=4)
    logs = np.log(post.map(lambda law: law.quantile(0.99)))
    return np.median(logs), 0.2 * logs.std()


CHECKS = fits, regression, intervals, chains


def disagreement(check, way):
    """The largest difference from the CPU's threads, over its tolerance."""
    with using("cpu"):
        expected, tolerance = check()
    with way():
        return np.max(np.abs(np.subtract(check()[0], expected)) / tolerance)


def check_accuracy():
    """As many reference cases as there is time for, in a fixed random order."""
    if not accuracy.REFERENCE.exists():
        return print(f"Accuracy: skipped, for want of {accuracy.REFERENCE}")
    cases, worst = json.loads(accuracy.REFERENCE.read_text())["cases"], []
    began = time.perf_counter()
    for i in np.random.default_rng(0).permutation(len(cases)):
        if time.perf_counter() < began + ACCURACY_SECONDS:
            worst.append(max(accuracy.errors(cases[i]).values()))
    report(f"Accuracy in {len(worst)} of {len(cases)} cases", max(worst))


def report(label, share):
    print(f"{label}: the worst error is {share:.2g} of its tolerance", flush=True)
    if not share <= 1:
        sys.exit("FAILED. Timings of wrong answers would mean nothing.")


def rates(full):
    """Work done in a second, once compiled. One core does a part, since its rate is steady."""
    sets, problem = data_sets(SETS if full else SETS // 64), rated(CLAIMS)
    fit, count = phjax.fit(sets[0], SMALL), CHAINS if full else 4

    def draws():
        return phjax.posterior(sets[0], fit, draws=250 if full else 1000, chains=count)

    effective = draws().parts[0].health.ess
    return {
        f"{SETS:,} data sets": len(sets) / seconds(lambda: len(phjax.fit_many(sets, MODEL)), 2),
        f"A regression on {CLAIMS:,} claims": 1 / seconds(lambda: phjax.fit(*problem).n, 2),
        f"Effective draws, {CHAINS} chains": effective / seconds(lambda: draws().seconds),
    }


def one_small_fit():
    claims = data_sets(1)[0]
    return seconds(lambda: phjax.fit(claims, MODEL).n, 6)


def time_against_one_core(baseline):
    ours, theirs = rates(full=True), json.loads(baseline.communicate()[0])
    for (label, rate), target in zip(ours.items(), (25, 50, 20), strict=True):
        verdict(f"{label}, {device_name()} over one core", rate / theirs[label], target)
    with using("cpu"):
        alone = one_small_fit()
    verdict("One small fit, over --device cpu", one_small_fit() / alone, 1.1, at_most=True)


def fit_loop(objective, theta):
    fitter = QuasiNewton()
    return iterate(fitter, objective, fitter.before(objective, theta))[0]


def leapfrog(problem, theta, steps):
    """As in NUTS, the number of steps is not known beforehand."""

    def potential(theta):
        return -problem.objective.value(theta) - problem.log_prior(theta)

    start, step = hmc_util.velocity_verlet(potential, hmc_util.euclidean_kinetic_energy)
    state = start(theta, theta, theta[0], theta)
    return jax.lax.fori_loop(0, steps, lambda _, x: step(0.1, np.ones(theta.size), x), state)


def count(label, members, function, *arguments, most_bytes=None, depth=1):
    """Report one pass of the function's loop. Given `most_bytes`, say if it meets the targets."""
    began = time.process_time()
    compiled = h100.compiled(function, *arguments)
    work = h100.Program(compiled.as_text()).one_pass(depth)
    memory = compiled.memory_analysis().temp_size_in_bytes
    print(f"{label}:")
    for name, value, target in (
        ("launches", work.launches, MOST_LAUNCHES),
        ("syncs", work.syncs, MOST_SYNCS),
        ("bytes moved for each", work.bytes // members, most_bytes),
    ):
        outcome = most_bytes and f" (target ≤ {target:,}: {'met' if value <= target else 'MISSED'})"
        print(f"  counted {name}: {value:,}{outcome or ''}")
    print(f"  counted working memory: {memory / 1e6:,.0f} MB")
    print(f"  estimated time: {1e3 * work.seconds:.1f} ms")
    print(f"  measured CPU time to compile: {time.process_time() - began:.0f} s", flush=True)


def count_steps():
    """At 3 phases. Each fit has a data set of its own, and the chains share one."""

    def stacked(tree):
        return jax.tree.map(lambda x: np.broadcast_to(x, (LANES, *np.shape(x))), tree)

    y = np.random.default_rng(0).pareto(2, 2000)
    with phjax.batched():
        plain = phjax.prepare(y, MODEL)
        limited = phjax.prepare(phjax.Claims(np.minimum(y, 5), censored=y > 5), MODEL)
        rating = phjax.prepare(rated(CLAIMS)[0], MODEL.replace(regression="scale"))
    theta, fit_each = np.zeros(plain.size), jax.vmap(fit_loop)
    arguments = stacked((plain.objective, theta))
    count(f"A step of {LANES:,} fits", LANES, fit_each, *arguments, most_bytes=1_400_000)
    label, arguments = f"A step on {CLAIMS:,} claims", (rating.objective, np.zeros(rating.size))
    count(f"{label} with covariates", CLAIMS, fit_loop, *arguments, most_bytes=3000)
    arguments = plain, *stacked((theta, 1))
    count(
        f"A leapfrog step of {LANES:,} chains", LANES, jax.vmap(leapfrog, (None, 0, 0)), *arguments
    )
    arguments = stacked((limited.objective, theta))
    count(f"A step of {LANES:,} fits with censored claims", LANES, fit_each, *arguments)


def many_data_sets(count):
    return [simulated(rng) for rng in np.random.default_rng(0).spawn(count)]


def count_search():
    """The fit loop as it lies in the program that `fit_many` sends to a card."""
    with (
        phjax.batched(),
        mock.patch.object(mapping, "_batch_size", return_value=LANES),
        mock.patch.object(mapping, "in_batch", side_effect=InterruptedError) as trip,
        contextlib.suppress(InterruptedError),
    ):
        phjax.fit_many(many_data_sets(LANES), MODEL)
    program = functools.partial(mapping.in_batch.function, *trip.call_args.args[:3])
    label, arguments = f"A step of fit_many's search of {LANES:,}", trip.call_args.args[3:]
    count(label, LANES, program, *arguments, most_bytes=1_400_000, depth=SEARCH_DEPTH)


def time_host(count=16):
    """All of `fit_many` but its batches, whose results are worked out once and then replayed."""
    sets, results, program = many_data_sets(count), [], mapping.in_batch

    def recorded(*arguments):
        results.append(program(*arguments))
        return results[-1]

    def replayed(read):
        with side_by_side(), mock.patch.object(mapping, "in_batch", side_effect=results):
            began = time.process_time()
            fits = phjax.fit_many(sets, MODEL)
        assert all(fit.converged for fit in fits)
        list(map(read, fits))
        return 1e3 * (time.process_time() - began) / count

    with side_by_side(), mock.patch.object(mapping, "in_batch", recorded):
        phjax.fit_many(sets, MODEL)
    bare, whole = (min(replayed(read) for _ in range(7)) for read in (id, phjax.Fit.summary))
    outcome = "met" if bare <= MOST_HOST_MS else "MISSED"
    print(f"Measured CPU time of fit_many's host, for each 2,000 claims: {bare:.1f} ms")
    print(f"  (target ≤ {MOST_HOST_MS}: {outcome}); with each fit's summary, {whole:.1f} ms")


def check_and_time():
    """The rates of one core are taken meanwhile, on a core of their own."""
    began = time.perf_counter()
    *cores, last = sorted(os.sched_getaffinity(0))
    command = "taskset", "-c", str(last), sys.executable, "-m", "benchmarks.gpu", "--one-core"
    settings = os.environ | {"JAX_PLATFORMS": "cpu"}
    baseline = subprocess.Popen(command, env=settings, stdout=subprocess.PIPE)
    os.sched_setaffinity(0, cores or [last])
    try:
        print(f"{device_name()}, JAX {jax.__version__}")
        check_accuracy()
        for check in (likelihoods, *CHECKS):
            report(f"Batched {check.__name__}", disagreement(check, phjax.batched))
        time_against_one_core(baseline)
    finally:
        baseline.kill()
    print(f"Done in {time.perf_counter() - began:.0f} s (target: under 480)")


def main():
    if "--one-core" in sys.argv:
        print(json.dumps(rates(full=False)))
    elif not on_cpu():
        check_and_time()
    elif h100.has_compiler():
        print(f"There is no GPU, so nothing is run. Compiling for an H100, JAX {jax.__version__}.")
        count_steps()
        count_search()
        time_host()
    else:
        sys.exit(f"There is no GPU, so steps can only be counted.\n{h100.HOW_TO_INSTALL}")


if __name__ == "__main__":
    main()
