"""Do 90% intervals for joint claims hold? Run as `python -m benchmarks.joint_totals POPULATIONS`.

POPULATIONS is `real`, `simulated`, or both. Results are logged, and a new run goes on from there.
The figures of the margins and the total do not turn on which joint law wins, so two small ones
stand in for the default's search.
"""

import argparse
import functools
import itertools
import zlib
from pathlib import Path

import phjax  # isort: skip  (turns on float64)
import numpy as np
import polars as pl
from scipy import stats

from benchmarks.coverage import ENDS, covers, figures, log_ratios
from benchmarks.logs import resumed
from benchmarks.populations import DEDUCTIBLES, FIGURES, LEVELS, LIMITS
from benchmarks.timing import DATA

SIZES = (500, 5000)  # of samples from simulated laws; those from a file are a fifth of it
ROWS = 2_000_000  # draws that stand for a simulated law
MODELS = phjax.JointModel("pareto", 1), phjax.JointModel(phases=1, shared_scale=True)


def columns(name, *names):
    return pl.read_csv(DATA / f"{name}.csv", infer_schema_length=None).select(names).to_numpy()


def moves_of_currencies():
    rates = columns("exchange_rates", "AUD", "GBP", "JPY")
    return np.abs(np.diff(np.log(rates), axis=0))


def normals(rng, count, correlation):
    own, shared = rng.normal(size=(ROWS, count)), rng.normal(size=(ROWS, 1))
    return np.sqrt(1 - correlation) * own + np.sqrt(correlation) * shared


def with_margins(levels, *laws):
    return np.column_stack([law.ppf(q) for law, q in zip(laws, levels.T, strict=True)])


def gumbel(rng):
    """Gumbel's copula of parameter 2, whose frailty has Lévy's law."""
    frailty = 0.5 / rng.normal(size=(ROWS, 1)) ** 2
    levels = np.exp(-np.sqrt(rng.exponential(size=(ROWS, 2)) / frailty))
    return with_margins(levels, stats.burr12(2, 0.9), stats.lognorm(1.2, scale=0.4))


def gaussian_with_zeros(rng):
    amounts = np.exp(normals(rng, 3, 0.5) * [1.2, 1.5, 1.0])
    return amounts * (rng.random((ROWS, 3)) < [1, 0.7, 0.3])


def student(rng):
    levels = stats.t(4).cdf(normals(rng, 2, 0.6) / np.sqrt(rng.chisquare(4, (ROWS, 1)) / 4))
    return with_margins(levels, stats.weibull_min(0.6), stats.lomax(2.5))


def hidden_heavy_part(rng):
    """Independent parts. The smaller has the heavier tail, which takes over near the 99% level."""
    return with_margins(rng.random((ROWS, 2)), stats.lognorm(0.8), stats.invweibull(1.3, scale=0.2))


REAL = {
    "Danish fire parts": lambda: columns("danish_parts", "Building", "Contents", "Profits"),
    "liability and ALAE": lambda: columns("liability_limits", "Loss", "ALAE"),
    "currency moves": moves_of_currencies,
}
SIMULATED = {
    law.__name__.replace("_", " "): law
    for law in (gumbel, gaussian_with_zeros, student, hidden_heavy_part)
}


@functools.cache
def population(name):
    """Its rows; and for each margin and the total, the ends of a layer and the true figures."""
    rows = REAL[name]() if name in REAL else SIMULATED[name](np.random.default_rng(0))
    known = []
    for amounts in (*rows.T, rows.sum(1)):
        *var, low, high = np.quantile(amounts, [*LEVELS, 0.99, 0.999], method="inverted_cdf")
        known.append(
            (np.array([low, high]), np.append(var, np.mean(amounts.clip(low, high) - low)))
        )
    return rows, known


def sample(name, n, terms, seed):
    """n claims. With `terms`, the first margin has deductibles and limits, as in `populations`."""
    rng = np.random.default_rng([seed, n, terms, zlib.crc32(name.encode())])
    rows = population(name)[0]
    drawn = rows[rng.integers(len(rows), size=3 * n)]
    if not terms:
        return phjax.JointClaims({str(j): x for j, x in enumerate(drawn[:n].T)})

    def amounts_at(shares, at_the_end):
        levels = np.array(list(shares))
        amounts = np.where(levels % 1, np.quantile(rows[:, 0], levels), at_the_end)
        return rng.choice(amounts, 3 * n, p=list(shares.values()))

    low, high = amounts_at(DEDUCTIBLES, 0.0), amounts_at(LIMITS, np.inf)
    seen = np.flatnonzero(drawn[:, 0] >= low)[:n]
    loss, *others = drawn[seen].T
    first = phjax.Claims(
        np.minimum(loss, high[seen]), censored=loss > high[seen], truncated_below=low[seen]
    )
    return phjax.JointClaims({str(j): x for j, x in enumerate([first, *others])})


def trial(name, n, terms, seed):
    claims = sample(name, n, terms, seed)
    analysis = phjax.analyse(claims, phjax.select(claims, MODELS, seed=seed), seed=seed)
    ends = [
        log_ratios(np.quantile(draws._over(figures, layer), ENDS, (0, 1)), truth).tolist()
        for draws, (layer, truth) in zip(
            [*map(analysis.marginal, claims.names), analysis.total()],
            population(name)[1],
            strict=True,
        )
    ]
    return {"margins": ends[:-1], "total": ends[-1]}


def report(label, rows):
    totals = np.array([row["total"] for row in rows])
    margins = np.array([ends for row in rows for ends in row["margins"]])
    apart = np.exp(np.median(totals[:, 2] - totals[:, 0], 0))
    cells = (
        " ".join(f"{100 * x:4.0f}" for x in covers(ends).mean(0)) for ends in (totals, margins)
    )
    print(f"{label:28}{len(rows):4}", *cells, " ".join(f"{x:5.2f}" for x in apart), sep=" |")


def summarise(rows):
    print(f"Each for {', '.join(FIGURES)}. Columns: samples; coverage in % for the total, and for")
    print("the margins; and the median ratio of the ends of the total's interval.")
    for labelled in (
        lambda name, n, terms: "all",
        lambda name, n, terms: "real" if name in REAL else f"simulated, {n:,} claims",
        lambda name, n, terms: "deductibles and limits" if terms else "ground-up",
        lambda name, n, terms: f"  {name}",
    ):
        groups = {}
        for row in rows:
            groups.setdefault(labelled(*row["case"][:3]), []).append(row)
        for label, group in groups.items():
            report(label, group)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("populations", nargs="+", choices=("real", "simulated"))
    parser.add_argument("--samples", type=int, default=30, help="of each population and size")
    parser.add_argument("--first-seed", type=int, default=0)
    parser.add_argument("--log", type=Path, default=Path(".cache/joint_totals.jsonl"))
    parser.add_argument("--report", action="store_true", help="only report what the log holds")
    args = parser.parse_args()
    cells = list(itertools.product(SIMULATED, SIZES)) if "simulated" in args.populations else []
    if "real" in args.populations:
        cells = [(name, len(population(name)[0]) // 5) for name in REAL] + cells
    # Every second sample has deductibles and limits.
    draws = [(i % 2 == 1, args.first_seed + i // 2) for i in range(args.samples)]
    cases = [(*cell, *draw) for draw in draws for cell in cells]
    done = resumed(args.log, trial, [] if args.report else cases)
    summarise([done[case] for case in cases if case in done])


if __name__ == "__main__":
    main()
