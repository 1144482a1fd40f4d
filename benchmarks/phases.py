"""Do phases on the piecewise Pareto clock sharpen the default? `python -m benchmarks.phases`.

Each sample of a real file gets 90% intervals for its VaR from the default, from the clock with 1, 2
and 3 phases, and from the default with a third of its weight given to each of those. Results are
added to a log as they are found, and a new run goes on from there.
"""

import argparse
import itertools
from pathlib import Path

import phjax  # isort: skip  (turns on float64)
import numpy as np

from benchmarks.coverage import ENDS, covers, log_ratios, scores
from benchmarks.logs import resumed
from benchmarks.populations import FILES, LEVELS, population

PHASES = (1, 2, 3)
SHARE = 1 / 3


def var(law):
    return law.quantile(np.array(LEVELS))


def trial(name, n, terms, seed, bayes):
    known = population(name)
    analysis = phjax.analyse(known.sample(n, seed, terms), bayes=bayes, seed=seed)

    def draws(post):
        return log_ratios(post._over(var).reshape(-1, len(LEVELS)), known.truth[: len(LEVELS)])

    def ends(*parts):
        weights = np.concatenate([np.full(len(x), share / len(x)) for x, share in parts])
        values = np.vstack([x for x, _ in parts])
        return np.quantile(values, ENDS, 0, weights=weights, method="inverted_cdf").tolist()

    default = draws(analysis.posterior)
    found = {"default": ends((default, 1))}
    converged = []
    for phases in PHASES:
        model = phjax.Model("piecewise-pareto", phases)
        method = "nuts" if bayes else "laplace"
        post = phjax.posterior(analysis.fit.claims, model, method, 500, 2, seed, atoms="auto")
        own = draws(post)
        found[f"clock, {phases}"] = ends((own, 1))
        found[f"default and clock, {phases}"] = ends((default, 1 - SHARE), (own, SHARE))
        converged.append(post.converged)
    return {"ends": found, "converged": converged}


def report(title, rows):
    print(f"{title}: {len(rows)} samples")
    default = np.array([row["ends"]["default"] for row in rows])
    base = scores(default).mean(1)
    for label in sorted(rows[0]["ends"], key=lambda label: (label != "default", label)):
        ends = np.array([row["ends"][label] for row in rows])
        ours = scores(ends).mean(1)
        ratio = ours.mean() / base.mean()
        error = (ours - ratio * base).std() / base.mean() / len(rows) ** 0.5
        width = np.mean(ends[:, 2] - ends[:, 0]) / np.mean(default[:, 2] - default[:, 0])
        print(f"  {label:22}{covers(ends).mean():5.0%}{width:6.2f}{ratio:6.2f} ± {error:.2f}")


def summarise(rows):
    print("Over the 99% and 99.5% VaR: coverage; mean width and score, over the default's.")
    report("All", rows)
    for i, phases in enumerate(PHASES):
        if sound := [row for row in rows if row["converged"][i]]:
            report(f"Where the draws of {phases} passed their diagnostics", sound)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--samples", type=int, default=6, help="of each file and size")
    parser.add_argument("--sizes", type=int, nargs="+", default=(1000, 5000))
    parser.add_argument("--bayes", action="store_true", help="draw by NUTS")
    parser.add_argument("--log", type=Path, default=Path(".cache/phases.jsonl"))
    args = parser.parse_args()
    # Every second sample has deductibles and limits.
    grid = itertools.product(range(args.samples), FILES, args.sizes)
    cases = [(name, n, i % 2 == 1, i // 2, args.bayes) for i, name, n in grid]
    done = resumed(args.log, trial, cases)
    summarise([done[case] for case in cases])


if __name__ == "__main__":
    main()
