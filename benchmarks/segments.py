"""Do the default's intervals hold with covariates? Run as `python -m benchmarks.segments GROUPS`.

GROUPS is any of `held-out`, `tuned-on` and `simulated`, or names from benchmarks/portfolios.py.
A sample of a real file gives a 95% interval for the 99% VaR of each segment, to be held against the
whole file's. A simulated portfolio gives 90% intervals for the figures of single risks. Results are
added to a log as they are found, and a new run goes on from there. Delete it after changing phjax.
"""

import argparse
import itertools
from pathlib import Path

import phjax  # isort: skip  (turns on float64)
import jax.numpy as jnp
import numpy as np

from benchmarks import pooled_gpds
from benchmarks.coverage import covers, log_ratios
from benchmarks.logs import resumed
from benchmarks.portfolios import HELD_OUT, PORTFOLIOS, TUNED_ON, generator, real_file
from phjax.workflows.analysis.segment_tails import segment_draws
from phjax.workflows.analysis.segments import segments_of

SIZES = 1000, 3000  # in turn; and never over a fifth of a file
FEWEST = 40  # claims of a segment in the sample, which the rival needs
RISKS = 20
LEVELS = 0.5, 0.9, 0.99, 0.995


def default_posterior(claims, seed):
    """The best single law has no weight in it, so a short search stands for the default one."""
    ranking = phjax.select(claims, [phjax.Model("pareto", 1), phjax.Model("weibull", 1)])
    return phjax.posterior(claims, ranking, "laplace", draws=250, seed=seed)


def figures(law):
    return jnp.append(law.quantile(np.array(LEVELS)), law.tail_index())


def of_real_file(name, seed):
    everything = real_file(name)
    n = min(SIZES[seed % 2], len(everything) // 5)
    rng = generator(name, n, seed)
    rows = rng.choice(len(everything), n, replace=False)
    claims = everything[rows]
    post = default_posterior(claims, seed)
    ours, rival = [], []
    segments = [one for one in segments_of(everything) if one.claims[rows].any()]
    sampled = [one._replace(claims=one.claims[rows]) for one in segments]
    for segment, own in zip(segments, segment_draws(post, sampled), strict=True):
        if (mask := segment.claims[rows]).sum() < FEWEST:
            continue
        truth = np.quantile(everything.losses[segment.claims], 0.99)
        drawn = own._over(figures)[..., LEVELS.index(0.99)]
        pooled = pooled_gpds.pooled_draws(claims[mask], (0.99,), np.array([1.0, 2.0]), rng)[:, 0]
        for ends, values in ((ours, drawn), (rival, pooled)):
            ends.append(log_ratios(np.quantile(values, [[0.025], [0.5], [0.975]]), truth).tolist())
    return {"phjax": ours, "rival": rival, "by NUTS": post.parts[0].health.r_hat is not None}


def of_portfolio(name, seed):
    portfolio = PORTFOLIOS[name]
    claims = portfolio.sample(SIZES[seed % 2], seed)
    post = default_posterior(claims, seed)
    risks = portfolio.risks(RISKS, generator(name, RISKS, seed))
    law = portfolio.truth(seed)(risks)
    unseen = law.cdf(post.source.start)
    far = law.isf(np.array([[1e-12], [1e-14]]))
    index = np.log(100) / np.log(far[1] / far[0])
    truths = np.vstack([law.ppf(unseen + np.outer(LEVELS, 1 - unseen)), index]).T
    ends = []
    for i, truth in enumerate(truths):
        drawn = post._over(figures, mix=post._mix_at({key: x[i] for key, x in risks.items()}))
        ends.append(log_ratios(np.quantile(drawn, [0.05, 0.5, 0.95], (0, 1)), truth).tolist())
    whole = post._over(figures, mix=post._risks.mix(), draws=200)[..., -1]
    return {"phjax": ends, "portfolio index": [np.median(whole), index.min()]}


def trial(name, seed):
    return (of_portfolio if name in PORTFOLIOS else of_real_file)(name, seed)


def score(ends):
    """The interval score at 95%, of log ratios to the truth."""
    lower, upper = ends[:, 0], ends[:, -1]
    return np.mean(upper - lower + 40 * (lower.clip(0) - upper.clip(None, 0)))


def report_real(label, rows):
    ours, rival = (np.concatenate([row[key] for row in rows]) for key in ("phjax", "rival"))
    print(
        f"{label:30}{len(ours):5} intervals; cover {covers(ours).mean():.1%}, the rival "
        f"{covers(rival).mean():.1%}; score {score(ours):.2f} against {score(rival):.2f}, or "
        f"{score(ours) / score(rival):.2f}; by NUTS {sum(row['by NUTS'] for row in rows)}"
    )


def report_simulated(label, rows):
    ends = np.concatenate([row["phjax"] for row in rows])
    cover = " ".join(f"{100 * x:5.1f}" for x in covers(ends).mean(0))
    widths = " ".join(f"{x:5.2f}" for x in np.exp(np.median(ends[:, 2] - ends[:, 0], 0)))
    ours, least = np.median([row["portfolio index"] for row in rows], 0)
    print(f"{label:20}{len(ends):5} | {cover} | {widths} | {ours:5.2f} {least:5.2f}")


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("groups", nargs="+")
    parser.add_argument("--samples", type=int, default=10)
    parser.add_argument(
        "--first-seed", type=int, default=0, help="seeds from 1000 on are for tuning"
    )
    parser.add_argument("--log", type=Path, default=Path(".cache/segments.jsonl"))
    args = parser.parse_args()
    groups = {"held-out": HELD_OUT, "tuned-on": TUNED_ON, "simulated": PORTFOLIOS}
    names = [name for given in args.groups for name in groups.get(given, [given])]
    seeds = range(args.first_seed, args.first_seed + args.samples)
    done = resumed(args.log, trial, itertools.product(names, seeds))
    real = [name for name in names if name not in PORTFOLIOS]
    simulated = [name for name in names if name in PORTFOLIOS]
    for own, report in ((real, report_real), (simulated, report_simulated)):
        if own and own is simulated:
            print(f"Risks; cover in % of VaR at {LEVELS} and of the tail index, which light laws")
            print("lack; the ratio of the ends; the portfolio's index, and the risks' least.")
        for label, chosen in [*((name, [name]) for name in own), *[("all", own)] * bool(own)]:
            report(label, [done[case] for case in itertools.product(chosen, seeds)])


if __name__ == "__main__":
    main()
