"""EM against R's mapfit and matrixdist, on log claims. Each is skipped if it is not installed.

Run as `python -m benchmarks.peers`. It needs ../shared/data.
"""

import os
import shutil
import subprocess
import sys
import tempfile

import numpy as np

import phjax
from benchmarks.kernel import em_step_seconds
from benchmarks.timing import losses, seconds, verdict

# Each defines run(general, steps), which returns a log-likelihood. steps = 0 means its default.
PEERS = {
    "mapfit": """
run <- function(general, steps) {
  start <- if (general) ph(p) else cf1(p)
  if (steps == 0) return(phfit.point(start, z)$llf)
  phfit.point(start, z, maxiter = steps, abstol = 0, reltol = 0, initialize = TRUE)$llf
}""",
    "matrixdist": """
run <- function(general, steps) {
  start <- ph(structure = if (general) "general" else "gcoxian", dimension = p)
  found <- if (steps == 0) fit(start, z) else fit(start, z, stepsEM = steps, every = steps)
  sum(log(dens(found, z)))
}""",
}


def in_r(package, z, p, general, steps):
    """(seconds, log-likelihood), timed inside R."""
    with tempfile.NamedTemporaryFile("w") as data:
        np.savetxt(data.name, z)
        code = f"""suppressMessages(library({package})); set.seed(1)
        z <- scan("{data.name}"); p <- {p}
        {PEERS[package]}
        job <- function() suppressWarnings(run({str(general).upper()}, {steps}))
        time <- system.time(capture.output(value <- job()))
        cat(time[["elapsed"]], sprintf("%.6f", value))"""
        done = subprocess.run(["Rscript", "-e", code], capture_output=True, text=True, check=True)
    return tuple(map(float, done.stdout.split()[-2:]))


def installed(package):
    found = (
        shutil.which("Rscript")
        and not subprocess.run(
            ["Rscript", "-e", f"library({package})"], capture_output=True
        ).returncode
    )
    if not found:
        print(f"Skipped: R's {package} is not installed")
    return found


def step_seconds(package, z, p, steps):
    """A difference of two runs, so that set-up does not count against the peer."""
    return (in_r(package, z, p, True, 2 + steps)[0] - in_r(package, z, p, True, 2)[0]) / steps


def first_fit_seconds(z, p):
    """A whole process with no cache: imports, compiling and the fit."""
    with tempfile.NamedTemporaryFile(suffix=".npy") as data:
        np.save(data.name, z)
        code = f"import numpy, phjax; phjax.fit(numpy.load('{data.name}'), phjax.Model('ph', {p}))"
        settings = os.environ | {"PHJAX_NO_CACHE": "1"}
        return seconds(lambda: subprocess.check_call([sys.executable, "-c", code], env=settings))


def main():
    peers = list(filter(installed, PEERS))
    danish, medical = (
        np.log(y[y > y.min()] / y.min()) for y in map(losses, ("danish.csv", "soa_medical.csv"))
    )
    cases = [("Danish", danish, p, 20, 300 // p) for p in (5, 10, 20)] + [
        ("medical", medical, 5, 500, 8)
    ]
    for name, z, p, target, steps in cases if peers else ():
        theirs, (ours, _) = (
            {peer: step_seconds(peer, z, p, steps) for peer in peers},
            em_step_seconds(z, p),
        )
        print(
            f"{name}, {p} phases: {1e3 * ours:.3f} ms;",
            *(f"{k} {1e3 * v:.1f} ms" for k, v in theirs.items()),
        )
        verdict("  EM step", min(theirs.values()) / ours, target)
    for name, z, p, *_ in cases if peers else ():
        if "--all" not in sys.argv and (p > 10 or name == "medical"):
            continue  # the peers take many minutes on these
        theirs = {peer: in_r(peer, z, p, False, 0) for peer in peers}
        for peer, (time, value) in theirs.items():
            # The search grows the model, so it may pass their likelihood at a smaller size.
            size = next(
                (
                    k
                    for k in range(1, p)
                    if phjax.fit(z, phjax.Model("ph", k)).log_likelihood >= value
                ),
                p,
            )
            fit = phjax.fit(z, phjax.Model("ph", size))
            again = seconds(lambda z=z, size=size: phjax.fit(z, phjax.Model("ph", size)).n, 3)
            print(
                f"{name}, {p} phases: {peer} {value:.2f} in {time:.1f} s; phjax "
                f"{fit.log_likelihood:.2f} with {size} in {again:.2f} s"
            )
            print(f"  with compiling, {first_fit_seconds(z, size):.1f} s")
            verdict("  to their likelihood", (fit.log_likelihood >= value) * time / again, 20)


if __name__ == "__main__":
    main()
