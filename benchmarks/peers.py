"""Whole processes against R's mapfit: the same log claims, and the same number of phases.

Run as `python -m benchmarks.peers`. It needs ../shared/data, and mapfit installed in R.
"""

import os
import shutil
import subprocess
import sys
import tempfile
import time
from statistics import median

import numpy as np

from benchmarks.timing import losses, verdict

MAPFIT = """suppressMessages(library(mapfit)); z <- scan("{file}", quiet = TRUE)
printed <- capture.output(found <- phfit.point(cf1({phases}), z)); cat(found$llf)"""
PHJAX = """import numpy, phjax
fit = phjax.fit(numpy.loadtxt("{file}"), phjax.Model("ph", {phases}))
print(1e3 * fit.seconds / fit.steps, fit.log_likelihood)"""


def timed(*command, cache=""):
    """Seconds, and then the numbers that the command prints."""
    began = time.perf_counter()
    printed = subprocess.check_output(command, env=os.environ | {"PHJAX_CACHE_DIR": cache})
    return time.perf_counter() - began, *map(float, printed.split())


def main():
    if not shutil.which("Rscript") or subprocess.call(["Rscript", "-e", "library(mapfit)"]):
        return print("Skipped: R's mapfit is not installed")
    y = losses("danish.csv")
    for phases, target in ((5, 2), (10, 4), (20, 4)):
        with tempfile.TemporaryDirectory() as folder:
            names = {"file": f"{folder}/z.txt", "phases": phases}
            np.savetxt(names["file"], np.log(y[y > y.min()] / y.min()))
            theirs, their_value = timed("Rscript", "-e", MAPFIT.format(**names))
            command = sys.executable, "-c", PHJAX.format(**names)
            (cold, _, value), *warm = (timed(*command, cache=folder) for _ in range(4))
        warm, step, _ = map(median, zip(*warm, strict=True))
        print(
            f"{phases} phases: mapfit {their_value:.2f} in {theirs:.1f} s; phjax {value:.2f}, with "
            f"{step:.2f} ms for each step of its search"
        )
        reached = value >= their_value
        verdict(f"  warm cache, {warm:.1f} s", reached * theirs / warm, target)
        verdict(f"  empty cache, {cold:.1f} s", reached * theirs / cold, 1)


if __name__ == "__main__":
    main()
