"""Does the default's tail index converge? Run as `python -m benchmarks.tail_index LAWS`.

LAWS is `power` (six classical power tails), `other` (power tails that played no part in choosing
the prior) or `light` (no power tail). Results are logged, and a new run goes on from there.
"""

import argparse
import itertools
import zlib
from pathlib import Path

import phjax  # isort: skip  (turns on float64)
import numpy as np
from scipy import stats

from benchmarks.coverage import ENDS
from benchmarks.logs import resumed
from benchmarks.truths import LognormalPareto


def above(law, level):
    """The quantile function of a law, given that it passes its quantile at `level`."""
    return lambda q: law.ppf(level + (1 - level) * q)


# Each law's quantile function and tail index.
LAWS = {
    "power": {
        "Pareto 1.2": (stats.pareto(1.2).ppf, 1.2),
        "Pareto 3": (stats.pareto(3).ppf, 3),
        "Lomax": (stats.lomax(1.8).ppf, 1.8),
        "Fréchet": (stats.invweibull(2).ppf, 2),
        "Burr": (stats.burr12(2, 0.9).ppf, 1.8),
        "loglogistic": (stats.fisk(2.5).ppf, 2.5),
    },
    "other": {
        "half t": (above(stats.t(3), 0.5), 3),
        "inverse gamma": (stats.invgamma(2.5).ppf, 2.5),
        "beta prime": (stats.betaprime(3, 1.5).ppf, 1.5),
        "top of a Lomax": (above(stats.lomax(2.2), 0.8), 2.2),
        "lognormal-Pareto": (LognormalPareto().ppf, LognormalPareto.index),
    },
    "light": {
        "lognormal 1": (stats.lognorm(1).ppf, np.inf),
        "lognormal 2": (stats.lognorm(2).ppf, np.inf),
        "Weibull": (stats.weibull_min(0.6).ppf, np.inf),
    },
}


def trial(kind, name, n, seed):
    rng = np.random.default_rng([seed, n, zlib.crc32(name.encode())])
    losses = LAWS[kind][name][0](rng.random(n))
    analysis = phjax.analyse(losses, seed=seed)
    draws = analysis.posterior._stored("tail_index")
    top = np.log(np.sort(losses)[-(n // 20) - 1 :])
    return {
        "ends": np.quantile(draws, ENDS, method="inverted_cdf").tolist(),
        "hill": 1 / np.mean(top[1:] - top[0]),
        "settled": analysis.to_dict().get("probability_of_settled_tail", 0),
    }


def report(label, rows):
    ends, hill, settled = (
        np.array([row[key] for row in rows]) for key in ("ends", "hill", "settled")
    )
    truth = np.array([LAWS[row["case"][0]][row["case"][1]][1] for row in rows])
    with np.errstate(invalid="ignore"):
        apart = np.nan_to_num(ends[:, 2] / ends[:, 0], nan=np.inf, posinf=np.inf)
    line = f"{label:22}{len(rows):4} settled {np.mean(settled >= 0.9):4.0%}"
    line += f", ends {np.median(apart):.2f} times apart ({np.mean(apart < 1.5):.0%} under 1.5)"
    if np.isfinite(truth).all():
        ours, hills = (
            np.mean(np.log(x / truth).clip(-1, 1) ** 2) ** 0.5 for x in (ends[:, 1], hill)
        )
        covered = np.mean((ends[:, 0] <= truth) & (truth <= ends[:, 2]))
        line += f", error {ours:.1%} (Hill's {hills:.1%}), coverage {covered:.0%}"
    print(line)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("laws", choices=LAWS)
    parser.add_argument("--samples", type=int, default=10, help="of each law and size")
    parser.add_argument("--sizes", type=int, nargs="+", default=(2000, 20_000))
    parser.add_argument("--first-seed", type=int, default=0, help="tuning used 1,000 and up")
    parser.add_argument("--log", type=Path, default=Path(".cache/tail_index.jsonl"))
    parser.add_argument("--report", action="store_true", help="only report what the log holds")
    args = parser.parse_args()
    seeds = range(args.first_seed, args.first_seed + args.samples)
    names = LAWS[args.laws]
    cases = [(args.laws, name, n, i) for i, name, n in itertools.product(seeds, names, args.sizes)]
    done = resumed(args.log, trial, [] if args.report else cases)
    for n in args.sizes:
        rows = [done[case] for case in cases if case in done and case[2] == n]
        groups = {f"  {name}": [row for row in rows if row["case"][1] == name] for name in names}
        for label, group in ({f"{n:,} claims": rows} | groups).items():
            if group:
                report(label, group)


if __name__ == "__main__":
    main()
