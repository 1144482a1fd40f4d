"""Do the default's 90% intervals hold? Run as `python -m benchmarks.coverage POPULATIONS`.

POPULATIONS is `real` (the six large files of ../shared/data), `simulated`, or paths of other claims
files. Each sample's result is added to a log as it is found, and a new run goes on from there.
Several runs may share a log, each with its own `--part`. Delete the log after changing phjax.
"""

import argparse
import itertools
from pathlib import Path

import phjax  # isort: skip  (turns on float64)
import jax
import numpy as np

from benchmarks import pooled_gpds, truths
from benchmarks.logs import resumed
from benchmarks.populations import FIGURES, FILES, LEVELS, population
from phjax.workflows.selection import contests

ENDS = (0.05, 0.5, 0.95)
CAP = np.log(100)


def figures(law, layer):
    cost = phjax.risk.layer_cost(law, layer[0], layer[1] - layer[0])
    return jax.numpy.append(law.quantile(np.array(LEVELS)), cost)


def log_ratios(values, truth):
    return np.log(np.clip(values / truth, 1e-9, 1e9)).clip(-CAP, CAP)


def scores(ends):
    """The interval score of log ratios to the truth, whose second last axis is lower to upper."""
    lower, upper = ends[..., 0, :], ends[..., -1, :]
    return upper - lower + 20 * (lower.clip(0) - upper.clip(None, 0))


def covers(ends):
    return (ends[..., 0, :] <= 1e-12) & (ends[..., -1, :] >= -1e-12)


def rival_ends(name, claims, seed):
    """Pooled GPDs; on a simulated law, one over the top 10%, whose VaR is by profile likelihood."""
    known, rng = population(name), np.random.default_rng(seed)
    shares = (0.1,) if name in truths.TRUTHS else pooled_gpds.SHARES
    ends = np.quantile(pooled_gpds.pooled_draws(claims, LEVELS, known.layer, rng, shares), ENDS, 0)
    if name in truths.TRUTHS:
        peaks = phjax.tail.gpd(claims, np.quantile(claims.losses, 0.9))
        for i, level in enumerate(LEVELS):
            ends[[0, 2], i], ends[1, i] = peaks.interval(level, 0.9), peaks.value_at_risk(level)
    return log_ratios(ends, known.truth)


def trial(name, n, terms, seed, bayes):
    known = population(name)
    claims = known.sample(n, seed, terms)
    post = phjax.analyse(claims, bayes=bayes, seed=seed).posterior
    ends = np.quantile(post._over(figures, known.layer), ENDS, (0, 1))
    return {
        "phjax": log_ratios(ends, known.truth).tolist(),
        "rival": rival_ends(name, claims, seed).tolist(),
        "converged": post.converged,
        "by NUTS": any(part.health.r_hat is not None for part in post.parts),
        "whole range": sum(p.weight for p in post.parts if not p.name.startswith("flexible")),
    }


def report(label, rows):
    ours, rival = (np.array([row[key] for row in rows]) for key in ("phjax", "rival"))
    ratio = scores(ours).mean(0) / scores(rival).mean(0)
    error = (scores(ours) - ratio * scores(rival)).std(0) / scores(rival).mean(0) / len(rows) ** 0.5

    def columns(values):
        return " ".join(f"{100 * value:4.0f}" for value in values)

    def coverage(ends):
        return " ".join(f"{100 * value:5.1f}" for value in covers(ends).mean(0))

    widths = np.median(ours[:, 2] - ours[:, 0], 0) / np.median(rival[:, 2] - rival[:, 0], 0)
    errors = (np.mean(ours[:, 1] ** 2, 0) / np.mean(rival[:, 1] ** 2, 0)) ** 0.5
    cells = coverage(ours), coverage(rival), *map(columns, (ratio, error, widths, errors))
    weight = np.mean([row["whole range"] for row in rows])
    print(f"{label:26}{len(rows):4}", *cells, f"{weight:4.0%}", sep=" |")


def summarise(rows, names, sizes):
    print(f"In %, each for {', '.join(FIGURES)}. Columns: samples; coverage; the rival's coverage;")
    print("our mean score over the rival's, and its standard error; likewise median width and RMS")
    print("error; and the mean weight of whole-range laws.")
    for n in sizes:
        own = {case: row for case, row in rows.items() if case[1] == n}
        groups = {f"{n:,} claims": list(own.values())}
        if len({case[2] for case in own}) > 1:
            for label, terms in (("  ground-up", False), ("  deductibles and limits", True)):
                groups[label] = [row for case, row in own.items() if case[2] == terms]
        for name in names:
            groups[f"  {Path(name).stem}"] = [row for case, row in own.items() if case[0] == name]
        for label, group in groups.items():
            if group:
                report(label, group)
    converged, by_nuts = (
        sum(row[key] for row in rows.values()) for key in ("converged", "by NUTS")
    )
    print(f"Of {len(rows)} analyses, {converged} converged, and {by_nuts} used NUTS.")


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("populations", nargs="+")
    parser.add_argument("--samples", type=int, default=50, help="of each population and size")
    parser.add_argument("--sizes", type=int, nargs="+")
    parser.add_argument("--first-seed", type=int, default=0, help="tuning used 1,000 and up")
    parser.add_argument("--bayes", action="store_true")
    parser.add_argument("--part", default="1/1", help="as 1/2 and 2/2, for two runs at once")
    parser.add_argument("--log", type=Path, default=Path(".cache/coverage.jsonl"))
    parser.add_argument("--report", action="store_true", help="only report what the log holds")
    parser.add_argument("--also", metavar="FAMILY", help="try it among the default candidates")
    args = parser.parse_args()
    contests.FAMILIES += (args.also,) if args.also else ()

    groups = {"real": FILES, "simulated": truths.TRUTHS}
    names = [name for given in args.populations for name in groups.get(given, [given])]
    sizes = args.sizes or ((500, 5000) if "simulated" in args.populations else (300, 1000, 5000))
    cases = []
    for i, name, n in itertools.product(range(args.samples), names, sizes):
        # Every second sample of a real file has deductibles and limits.
        terms, seed = (False, i) if name in truths.TRUTHS else (i % 2 == 1, i // 2)
        cases.append((name, n, terms, args.first_seed + seed, args.bayes))

    part, parts = map(int, args.part.split("/"))
    done = resumed(args.log, trial, [] if args.report else cases[part - 1 :: parts])
    summarise({case: done[case] for case in cases if case in done}, names, sizes)


if __name__ == "__main__":
    main()
