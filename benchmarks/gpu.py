"""The batched way: first its answers against the CPU's, and then its speed on a GPU.

Run as `python -m benchmarks.gpu`. It needs no claims file and no ArviZ. With no GPU, it forces the
batched way on the CPU, and counts trips in place of seconds.
"""

import contextlib
import json
import os
import subprocess
import sys
import time
from unittest import mock

import phjax  # isort: skip  (turns on float64)
import jax
import numpy as np

from benchmarks import accuracy
from benchmarks.timing import data_sets, seconds, verdict
from phjax.inference.optimise import loop
from phjax.runtime import mapping
from phjax.runtime.devices import device_name, on_cpu, using

MODEL, SMALL = phjax.Model("pareto", 3), phjax.Model("pareto", 2)
SETS, CLAIMS, CHAINS = 4096, 1_000_000, 512
ACCURACY_SECONDS = 60


def rated(n):
    """Claims whose scale depends on two covariates."""
    rng = np.random.default_rng(0)
    x = {"age": rng.normal(size=n), "line": rng.choice(["a", "b", "c"], n)}
    y = rng.pareto(2, n) * rng.gamma(4, size=n) * np.exp(0.3 * x["age"])
    return phjax.Claims(y, covariates=x), SMALL.replace(regression="scale")


# Each check gives some figures, and how far another device may move them.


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


@contextlib.contextmanager
def counting():
    """Count the batches sent to the device, and the passes of the fit loop in them."""
    counts, program = {"round trips": 0, "loop trips": 0, "programs": {}}, mapping.in_batch

    def counted(*arguments):
        results = program(*arguments)
        counts["round trips"] += 1
        counts["programs"][arguments[:2]] = arguments
        if arguments[0] is loop._window:  # it passes as often as its slowest member does
            counts["loop trips"] += int(np.asarray(results[0])[:, 2].max())
        return results

    with mock.patch.object(mapping, "in_batch", counted):
        yield counts


def trips(sets, model):
    """With a GPU's limits on the size of a batch, but no filling of small ones."""
    widths = mock.patch.object(mapping, "_CPU_WIDTHS", (1 << 12, mapping._GPU_WIDTHS[1]))
    with phjax.batched(), widths, counting() as counts:
        phjax.fit_many(sets, model)
    return counts


def export_for_cuda(programs):
    """Lower each for CUDA, where it must hold its loop and never call the host."""
    export = jax.export.export(
        jax.jit(mapping.in_batch.function, static_argnums=(0, 1, 2)), platforms=["cuda"]
    )
    for arguments in programs.values():
        module = export(*arguments).mlir_module()
        assert "stablehlo.while" in module
        assert "callback" not in module
    return len(programs)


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

    phjax.fit_many(sets[: mapping.WAVE if full else 8], MODEL)
    effective = draws().parts[0].health.ess
    return {
        f"{SETS:,} data sets": len(sets) / seconds(lambda: len(phjax.fit_many(sets, MODEL))),
        f"A regression on {CLAIMS:,} claims": 1 / seconds(lambda: phjax.fit(*problem).n, 2),
        f"Effective draws, {CHAINS} chains": effective / seconds(lambda: draws().seconds),
    }


def one_small_fit():
    claims = data_sets(1)[0]
    return seconds(lambda: phjax.fit(claims, MODEL).n, 6)


def time_against_one_core(baseline):
    ours, theirs = rates(full=True), json.loads(baseline.communicate()[0])
    for (label, rate), target in zip(ours.items(), (50, 50, 20), strict=True):
        verdict(f"{label}, {device_name()} over one core", rate / theirs[label], target)
    with using("cpu"):
        alone = one_small_fit()
    verdict("One small fit, over --device cpu", one_small_fit() / alone, 1.1, at_most=True)


def count_trips(programs):
    print(f"{export_for_cuda(programs)} batched programs export for CUDA")
    for count in (4, 16, 64):
        counts = trips(data_sets(count), SMALL)
        print(
            f"{count} data sets:", *(f"{counts[k]:,} {k};" for k in ("round trips", "loop trips"))
        )
    print("There is no GPU, so nothing was timed.")


def main():
    if "--one-core" in sys.argv:
        return print(json.dumps(rates(full=False)))
    baseline, began = None, time.perf_counter()
    if not on_cpu():  # it runs meanwhile, on a core of its own
        *cores, last = sorted(os.sched_getaffinity(0))
        command = "taskset", "-c", str(last), sys.executable, "-m", "benchmarks.gpu", "--one-core"
        settings = os.environ | {"JAX_PLATFORMS": "cpu"}
        baseline = subprocess.Popen(command, env=settings, stdout=subprocess.PIPE)
        os.sched_setaffinity(0, cores or [last])
    try:
        print(f"{device_name()}, JAX {jax.__version__}")
        check_accuracy()
        with counting() as counts:
            for check in CHECKS:
                report(f"Batched {check.__name__}", disagreement(check, phjax.batched))
        time_against_one_core(baseline) if baseline else count_trips(counts["programs"])
    finally:
        if baseline:
            baseline.kill()
    print(f"Done in {time.perf_counter() - began:.0f} s")


if __name__ == "__main__":
    main()
