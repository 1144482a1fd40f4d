"""EM against gradient on three real files. Run as `python -m benchmarks.fitters [LOG]`.

It needs ../shared. A run that is stopped resumes from its log.
"""

import sys
import time
from pathlib import Path

import phjax
from benchmarks.logs import resumed
from benchmarks.optima import SHARED

FILES = {
    "Danish fire": ("danish2492.csv", "loss"),
    "Belgian fire": ("belgian_fire.csv", "ClaimCost"),
    "US injury": ("us_injury.csv", "LOSS"),
}
PHASES = 2, 3, 5, 10
FITTERS = "plain EM", "accelerated EM", "quasi-Newton", "L-BFGS", "Adam"
STARTS = 20
MAX_STEPS = 2000


def trial(name, phases):
    file, column = FILES[name]
    claims = phjax.read_claims(SHARED / "data" / file, column)
    model = phjax.Model("pareto", phases)
    began = time.process_time()
    study = phjax.compare(claims, model, fitters=FITTERS, starts=STARTS, max_steps=MAX_STEPS)
    print(f"{name}\n{study}\n", file=sys.stderr, flush=True)
    return {
        "search": study.fits[model.name].log_likelihood,
        "table": study.table.to_dicts(),
        "runs": study.runs.to_dicts(),
        "cpu_seconds": time.process_time() - began,
    }


def show(title, results, cell):
    """A table in Markdown, with a row for each file and size, and a column for each fitter."""
    print(f"\n{title}\n\n| Claims | Phases | {' | '.join(FITTERS)} |")
    print("|---" * (2 + len(FITTERS)) + "|")
    for (name, phases), result in results.items():
        print(f"| {name} | {phases} | {' | '.join(map(cell, result['table']))} |")


def reached_and_cost(row):
    if not row["reached"]:
        return f"0 ({row['median_shortfall']:.2f} short)"
    return f"{row['reached']}: {1000 * row['expected_cpu_seconds']:,.0f} ms"


def totals(results):
    print("\nOver all runs: reached; at the step limit; not finite; evaluations a step;")
    print("CPU and wall microseconds an evaluation; CPU and wall seconds of compiling")
    for fitter in FITTERS:
        runs, table = (
            [row for result in results.values() for row in result[part] if row["fitter"] == fitter]
            for part in ("runs", "table")
        )
        steps, evaluations, cpu, wall = (
            sum(run[cost] for run in runs)
            for cost in ("steps", "evaluations", "cpu_seconds", "seconds")
        )
        stops = [run["stop"] for run in runs]
        print(
            f"{fitter:15} {sum(run['reached'] for run in runs)} of {len(runs)};",
            f"{stops.count('step limit')}; {stops.count('not finite')}; {evaluations / steps:.1f};",
            f"{1e6 * cpu / evaluations:.0f}, {1e6 * wall / evaluations:.0f};",
            f"{sum(row['compile_cpu_seconds'] for row in table):.0f},",
            f"{sum(row['compile_seconds'] for row in table):.0f}",
        )
    for (name, phases), result in results.items():
        best = result["table"][0]["best_known"]
        print(
            f"{name}, {phases}: best known {best:.3f}; search {best - result['search']:.3f} short"
        )
    print(f"In all {sum(result['cpu_seconds'] for result in results.values()):.0f} CPU seconds")


if __name__ == "__main__":
    log = Path(sys.argv[1] if len(sys.argv) > 1 else ".cache/fitters.jsonl")
    results = resumed(log, trial, [(name, phases) for name in FILES for phases in PHASES])
    show("Starts that reached, and the expected CPU time to reach", results, reached_and_cost)
    show("Expected evaluations", results, lambda row: f"{row['expected_evaluations']:,.0f}")
    show("Median shortfall", results, lambda row: f"{row['median_shortfall']:.2f}")
    totals(results)
