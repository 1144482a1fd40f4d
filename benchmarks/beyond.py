"""Joint laws, experts, counts and arrivals against R's matrixdist and mapfit, in one run.

Run as `python -m benchmarks.beyond [WORDS]`, for the cases whose names have those words. It needs
../shared. With R's packages installed it runs them; without, it checks the references alone.
"""

import json
import shutil
import subprocess
import sys
import time
from typing import NamedTuple

import numpy as np
import polars as pl

import phjax
from benchmarks.timing import DATA, verdict
from phjax.inference.optimise.em import QuasiNewton
from phjax.inference.optimise.loop import climb
from phjax.inference.optimise.prepared import FINEST
from phjax.inference.optimise.problem import random_starts

# Each prints its own CPU seconds and its log-likelihood. Amounts go to R in units of 10,000.
JOINT = """library(matrixdist); d <- read.csv("{data}/liability_limits.csv"); set.seed(1)
x <- miph(mph(structure = c("general", "general"), dimension = {size}),
          gfun = c("pareto", "pareto"), gfun_pars = list(1, 1))
took <- system.time(capture.output(
  x <- fit(x, cbind(d$Loss, d$ALAE) / 1e4, delta = cbind(1 - d$Censored, 1), stepsEM = 20)))
cat(took[[1]], sprintf("%.15g", x@fit$logLik - 2966 * log(1e4)))"""
EXPERTS = """library(matrixdist); d <- read.csv("{data}/aus_bodily_injury.csv")[1:3000, ]
d <- data.frame(y = d$AggClaim / 1e4, op = d$OpTime / 10, inj = d$InjNb, law = d$Legal == "Yes")
set.seed(1); x <- iph(ph(structure = "general", dimension = {size}), gfun = "pareto", gfun_pars = 1)
took <- system.time(said <- capture.output(
  found <- MoE(x, y ~ op + inj + law, d, stepsEM = 179, every = 1)))
value <- as.numeric(sub(".*logLik: ", "", tail(said, 1)))
cat(took[[1]], sprintf("%.15g", value - 3000 * log(1e4)))"""
DISCRETE = """library(matrixdist); d <- read.csv("{data}/mine_injuries.csv"); set.seed(1)
one <- function() {{
  x <- dph(structure = "general", dimension = {size})
  capture.output(x <- fit(x, d$injuries + 1, weight = d$mines, stepsEM = 1000)); x@fit$logLik
}}
took <- system.time(values <- replicate(3, one())); cat(took[[1]], sprintf("%.15g", max(values)))"""
TIMES = """library(mapfit); gaps <- read.csv("{data}/ethernet_gaps.csv")$gap; set.seed(1)
took <- system.time(capture.output(
  found <- mapfit.point(map({size}), intervals = gaps, maxiter = 200)))
cat(took[[1]], sprintf("%.15g", found$llf))"""
PERIODS = """library(mapfit); d <- read.csv("{data}/danish_monthly.csv"); set.seed(1)
took <- system.time(capture.output(
  found <- mapfit.group(map({size}), counts = d$claims, intervals = d$days, maxiter = 200)))
cat(took[[1]], sprintf("%.15g", found$llf))"""


class Case(NamedTuple):
    data: object
    model: object
    reference: float
    peer: str | None = None
    target: int = 1


def table(name):
    return pl.read_csv(DATA / f"{name}.csv", infer_schema_length=None)


def liability():
    rows = table("liability_limits")
    loss = phjax.Claims(rows["Loss"], censored=rows["Censored"])
    return phjax.JointClaims({"loss": loss, "expense": rows["ALAE"]})


def cases():
    known = json.loads((DATA.parent / "reference/beyond_one_loss.json").read_text())
    pairs, found = liability(), {}
    for key, is_shared in (("miph_pareto", False), ("shared_scale", True)):
        for size, best in list(known["loss_alae"][f"best_known_{key}_by_phases"].items())[1:]:
            peer = JOINT.format(data=DATA, size=size) if size == "4" else None
            model = phjax.JointModel(None, int(size), is_shared)
            found[model.name] = Case(pairs, model, best["log_likelihood_dollars"], peer, 20)
    rows = table("aus_bodily_injury")[:3000]
    found["experts, 3 phases"] = Case(
        phjax.Claims(rows["AggClaim"], covariates=rows.drop("AggClaim")),
        phjax.Model("pareto", 3, regression="start"),
        known["mixture_of_experts"]["log_likelihood_dollars"],
        EXPERTS.format(data=DATA, size=3),
        20,
    )
    counts = phjax.ClaimCounts(
        table("mine_injuries")["injuries"], weights=table("mine_injuries")["mines"]
    )
    for family in ("poisson", "negative_binomial"):
        found[family] = Case(
            counts, phjax.CountModel(family), known["discrete_ph"][family]["log_likelihood"]
        )
    for size in (2, 3, 4, 5):
        model, best = phjax.CountModel("ph", size), known["discrete_ph"][f"{size}_phases"]
        found[model.name] = Case(
            counts, model, best["log_likelihood"], DISCRETE.format(data=DATA, size=size)
        )
    series = {
        "bcpaug89_times": (phjax.ClaimTimes(table("ethernet_gaps")["gap"].cum_sum()), TIMES),
        "danish_monthly": (phjax.ClaimCounts(*table("danish_monthly")["claims", "days"]), PERIODS),
    }
    for name, (data, code) in series.items():
        for size in (2, 3):
            best = known["map"][f"{name}_map{size}"]["recomputed_stationary_start"]
            found[f"MAP, {size} states, {name}"] = Case(
                data, phjax.ArrivalModel("map", size), best, code.format(data=DATA, size=size)
            )
    return found


def cpu_seconds(function):
    began = time.process_time()
    return function(), time.process_time() - began


def to_pass(fit, goal, seed):
    """Random starts, one after another, each climbed to its end, until one has passed the goal."""
    solution = fit._solution
    blocks, began = solution.prepared.blocks(FINEST), time.process_time()
    for start in random_starts(solution.model, solution.summary, 50, seed):
        if climb(QuasiNewton(), start, blocks, 500, 1e-4).at.log_likelihood > goal:
            return time.process_time() - began
    return np.inf


def compare(name, case, has_r):
    (_, first), (fit, again) = (
        cpu_seconds(lambda: phjax.fit(case.data, case.model)) for _ in range(2)
    )
    state = "reached" if fit.log_likelihood > case.reference - 0.05 else "NOT REACHED"
    print(
        f"{name}: {fit.log_likelihood:.3f}, so {case.reference:.3f} is {state}. The whole search "
        f"took {again:.2f} CPU s, and {first:.1f} s the first time",
        flush=True,
    )
    if case.peer and has_r:
        printed = subprocess.run(["Rscript", "-e", case.peer], capture_output=True, check=True)
        theirs, value = map(float, printed.stdout.split())
        ours = np.median([to_pass(fit, value - 0.05, seed) for seed in range(5)])
        verdict(f"  R has {value:.3f} in {theirs:.2f} s; whole search", theirs / again, case.target)
        verdict(f"  to pass it from random starts, {ours:.3f} s", theirs / ours, case.target)


def defaults():
    fit, seconds = cpu_seconds(lambda: phjax.fit(liability()))
    chance = fit.distribution.tail_dependence(0.99)
    print(f"Liability, {seconds:.0f} s: {fit.model.name}, BIC {fit.bic:.1f}, extremes {chance:.3f}")
    parts, levels = table("danish_parts"), np.array([0.9, 0.99, 0.995])
    fit, seconds = cpu_seconds(lambda: phjax.fit(phjax.JointClaims(parts)))
    print(f"Danish parts: {fit.model.name}; {seconds:.0f} s; {[w.code for w in fit.warnings]}")
    draws = phjax.analyse(parts.sum_horizontal().to_numpy()).map(lambda law: law.quantile(levels))
    ends = np.quantile(draws, [0.5, 0.025, 0.975], (0, 1)).T
    for level, var, (middle, lower, upper) in zip(
        levels, fit.distribution.total().quantile(levels), ends, strict=True
    ):
        print(f"  VaR {level}: {var:.1f}; fit of totals {middle:.1f} ({lower:.1f} to {upper:.1f})")


def main():
    words = " ".join(sys.argv[1:])
    check = ["Rscript", "-e", "library(matrixdist); library(mapfit)"]
    has_r = (
        bool(shutil.which("Rscript")) and not subprocess.run(check, capture_output=True).returncode
    )
    for name, case in cases().items():
        if words in name:
            compare(name, case, has_r)
    if words in "defaults":
        defaults()


if __name__ == "__main__":
    main()
