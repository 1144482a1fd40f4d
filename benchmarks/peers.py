"""Whole processes against R's mapfit: the same log claims, and the same number of phases.

Run as `python -m benchmarks.peers [5 10 20]`. It needs ../shared/data, and mapfit installed in R.
"""

import os
import shutil
import subprocess
import sys
import tempfile
from statistics import median

import numpy as np

from benchmarks.timing import losses, verdict

TARGETS = {5: 2, 10: 4, 20: 4}  # by phases, with a warm cache
MAPFIT = """suppressMessages(library(mapfit)); z <- scan("{file}", quiet = TRUE)
printed <- capture.output(found <- phfit.point(cf1({phases}), z)); cat(found$llf)"""
PHJAX = """import numpy, phjax
fit = phjax.fit(numpy.loadtxt("{file}"), phjax.Model("ph", {phases}))
print(1e3 * fit.seconds / fit.steps, fit.log_likelihood)"""


def timed(*command, cache=""):
    """Seconds on the clock, CPU seconds, and then the numbers that the command prints."""
    before = os.times()
    printed = subprocess.check_output(command, env=os.environ | {"PHJAX_CACHE_DIR": cache})
    *_, user, system, elapsed = np.subtract(os.times(), before)
    return elapsed, user + system, *map(float, printed.split())


def main(sizes):
    if not shutil.which("Rscript") or subprocess.call(["Rscript", "-e", "library(mapfit)"]):
        return print("Skipped: R's mapfit is not installed")
    y = losses("danish.csv")
    for phases in sizes:
        with tempfile.TemporaryDirectory() as folder:
            names = {"file": f"{folder}/z.txt", "phases": phases}
            np.savetxt(names["file"], np.log(y[y > y.min()] / y.min()))
            theirs, their_cpu, their_value = timed("Rscript", "-e", MAPFIT.format(**names))
            command = sys.executable, "-c", PHJAX.format(**names)
            (cold, cold_cpu, _, value), *warm = (timed(*command, cache=folder) for _ in range(4))
        warm, warm_cpu, step, _ = map(median, zip(*warm, strict=True))
        print(
            f"{phases} phases: mapfit {their_value:.2f} in {theirs:.1f} s; phjax {value:.2f}, with "
            f"{step:.2f} ms for each step of its search"
        )
        reached = value >= their_value
        verdict(f"  warm cache, {warm:.1f} s", reached * theirs / warm, TARGETS[phases])
        verdict(f"  empty cache, {cold:.1f} s", reached * theirs / cold, 1)
        for state, spent in (("warm", warm_cpu), ("empty", cold_cpu)):
            label = f"  {state} cache, {spent:.1f} CPU s against {their_cpu:.1f}"
            verdict(label, reached * their_cpu / spent, 1)


if __name__ == "__main__":
    main(list(map(int, sys.argv[1:])) or TARGETS)
