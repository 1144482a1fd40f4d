"""Whole commands against the time to import their libraries, and fits of many claims.

Run as `python -m benchmarks.processes`. It needs ../shared/data, and Linux for the memory.
"""

import os
import subprocess
import sys
import tempfile
import time
from statistics import median

import numpy as np

import phjax
from benchmarks.portfolios import TUNED_ON
from benchmarks.timing import DATA, data_sets, seconds, verdict
from phjax.distributions.core.figures import LEVELS

ANALYSED = ("danish", "secura", "us_motor", "soa_medical")
SAVED = dict.fromkeys((*ANALYSED, "norwegian_fire"), "Loss") | {
    "french_motor": "ClaimAmount",
    "italian_motor": "UltimateCost",
    "aus_catastrophes": "Cost",
    "french_guarantees": "Payment",
}
WITH_COVARIATES = "french_guarantees", "us_motor_factors", "belgian_motor_factors"
LARGE = """
import numpy as np, phjax
rng = np.random.default_rng(0)
n, x = {n}, None
if {regression}:
    x = {{"age": rng.normal(size=n), "line": rng.choice(["a", "b", "c"], n)}}
y = rng.pareto(2, n) * (np.exp(0.3 * x["age"]) if x else 1)
model = phjax.Model("pareto", 2, regression="scale")
assert phjax.fit(phjax.Claims(y, covariates=x), model).converged
"""


def process(*arguments, cache=""):
    """Seconds, peak megabytes, and CPU seconds."""
    began, settings = (
        time.perf_counter(),
        os.environ | ({"PHJAX_CACHE_DIR": cache} if cache else {}),
    )
    child = subprocess.Popen(
        [sys.executable, *arguments],
        env=settings,
        stdout=subprocess.DEVNULL,
        stderr=subprocess.DEVNULL,
    )
    _, status, usage = os.wait4(child.pid, 0)
    if status:
        sys.exit(f"Failed: {arguments}")
    return time.perf_counter() - began, usage.ru_maxrss / 1e3, usage.ru_utime + usage.ru_stime


def commands():
    """Whole commands over importing their libraries, in CPU time."""
    fit = "fit", str(DATA / "danish.csv")
    price = "price", str(DATA / "secura.csv"), "--truncated-below", "1.2e6", "--layer", "5e6xs5e6"
    for label, command, targets in (
        ("fit danish.csv", fit, (3, 2)),
        ("price secura.csv", price, (4, 3)),
        ("fit danish.csv --bayes", (*fit, "--bayes"), (15, 6)),
    ):
        imports, times = [], []
        with tempfile.TemporaryDirectory() as cache:
            for _ in range(3):  # in turns, so that both meet the same machine
                imports.append(process("-c", "import jax, numpyro, arviz")[2])
                times.append(process("-m", "phjax", *command, cache=cache)[2])
        baseline, (cold, *warm) = median(imports), times
        for state, spent, target in zip(
            ("empty", "warm"), (cold, median(warm)), targets, strict=True
        ):
            text = f"phjax {label}, {state} cache, {spent:.1f} s over {baseline:.1f}"
            verdict(text, spent / baseline, target, True)


def saved():
    """The size of the default answer's file, and the CPU time to price another layer from one."""
    with tempfile.TemporaryDirectory() as folder:
        path = os.path.join(folder, "saved.phjax")
        for name, column in SAVED.items():
            phjax.save(phjax.analyse(phjax.read_claims(DATA / f"{name}.csv", column=column)), path)
            size = os.path.getsize(path) / 1e3
            verdict(f"{name} saved, {size:.0f} KB over 500", size / 500, 1, True)
        price = "-m", "phjax", "price", str(DATA / "secura.csv"), "--truncated-below", "1.2e6"
        process(*price, "--layer", "5e6xs5e6", "--save", path)
        imports, times = [], []
        for limit in range(1, 6):
            imports.append(process("-c", "import jax, numpyro, arviz")[2])
            times.append(process(*price, "--layer", f"{limit}e6xs3e6", "--fit", path)[2])
    spent, baseline = median(times), median(imports)
    verdict(f"phjax price --fit, {spent:.1f} s over {baseline:.1f}", spent / baseline, 2, True)


def covariates():
    """The default command with covariates over the same without, in CPU time."""
    for name in WITH_COVARIATES:
        amount, *covariates = TUNED_ON[name].split()
        command = "-m", "phjax", "fit", str(DATA / f"{name}.csv"), "--column", amount
        times = []
        for flags in ((), ("--covariates", ",".join(covariates))):
            with tempfile.TemporaryDirectory() as cache:
                times.append([process(*command, *flags, cache=cache)[2] for _ in range(2)])
        for label, plain, ours in zip(("empty", "warm"), *times, strict=True):
            verdict(f"{name}, {label} cache, {ours:.0f} s over {plain:.0f}", ours / plain, 3, True)


def default():
    """The default answer, over the search with one model's profile intervals. Both are compiled."""
    for name in ANALYSED:
        claims = phjax.read_claims(DATA / f"{name}.csv", column="Loss")

        def one_model(claims=claims):
            best = phjax.select(claims).best
            return best._estimate(phjax.Distribution._measures, np.array(LEVELS))

        baseline, ours = (
            seconds(one_model, 3),
            seconds(lambda c=claims: phjax.analyse(c).summary(), 3),
        )
        verdict(f"analyse on {name} ({ours:.1f} s) over one model's", ours / baseline, 2, True)


def many():
    """`fit_many` against a loop of `fit`, in turns so that both meet the same machine."""
    sets, model, times, gaps = data_sets(1000), phjax.Model("pareto", 3), np.zeros(2), []
    phjax.fit_many(sets[:8], model)
    for first in range(0, len(sets), 250):
        began, part = time.perf_counter(), sets[first : first + 250]
        looped = [phjax.fit(claims, model).log_likelihood for claims in part]
        middle = time.perf_counter()
        together = [fit.log_likelihood for fit in phjax.fit_many(part, model)]
        times += middle - began, time.perf_counter() - middle
        gaps += np.abs(np.subtract(looped, together)).tolist()
    verdict(f"fit_many ({times[1]:.0f} s) against a loop", times[0] / times[1], 2)
    print(f"The same optimum within 0.05: {np.mean(np.less(gaps, 0.05)):.1%} (target 98%)")


def sizes():
    times = []
    for n in (10_000, 1_000_000):
        y = np.random.default_rng(0).pareto(2, n)
        times.append(seconds(lambda y=y: phjax.fit(y, phjax.Model("pareto", 3)).n, 4))
    verdict(
        f"1,000,000 claims ({times[1]:.2f} s) over 10,000, compiled", times[1] / times[0], 4, True
    )
    for n, regression in ((10_000_000, False), (1_000_000, True)):
        elapsed, megabytes, _ = process("-c", LARGE.format(n=n, regression=regression))
        print(
            f"{n:,} claims{', regression' * regression}: {elapsed:.0f} s, {megabytes:,.0f} "
            "MB (target 2,000)"
        )


if __name__ == "__main__":
    for job in (commands, saved, covariates, default, many, sizes):
        if job.__name__ in sys.argv or len(sys.argv) == 1:
            job()
