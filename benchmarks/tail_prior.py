"""How much do the flexible tails owe to the files that they were tuned on?

Run as `python -m benchmarks.tail_prior [SAMPLES]`. The prior's level and thinning are moved over a
grid. For each file in turn, the best setting on the other five is scored on that one. It uses the
six lumpy views alone, by their normal approximation, so it needs no search and takes minutes.
"""

import dataclasses
import itertools
import sys

import phjax  # noqa: F401  # isort: skip  (turns on float64)
import jax
import numpy as np

from benchmarks.coverage import ENDS, covers, figures, log_ratios, rival_ends, scores
from benchmarks.populations import FILES, population
from phjax.inference.optimise.prepared import prepared_data
from phjax.models.flexible_tail.pieces import pieces_of
from phjax.models.flexible_tail.prior import LUMPY_TAILS
from phjax.models.matrix.model import Model
from phjax.workflows.selection.averaging import flexible_tails

SIZES, DRAWS, FIRST_SEED = (300, 1000, 5000), 1000, 2000
SHIFTS = list(itertools.product((-0.3, 0.0, 0.3), repeat=2))  # of the level and the thinning


def shifted(view, level, thinning):
    return dataclasses.replace(
        view,
        level=(view.level[0] + level, view.level[1]),
        thinning=(view.thinning[0] + thinning, view.thinning[1]),
    )


@jax.jit
def figures_at(layout, u, layer):
    return jax.vmap(lambda row: figures(layout.law(row), layer))(u)


def trial(name, n, i):
    """The interval's ends under each setting, and then the rival's."""
    known, seed = population(name), FIRST_SEED + i // 2
    claims = known.sample(n, seed, i % 2 == 1)
    prepared = prepared_data(claims, Model("pareto", 1), "auto")
    pieces, ends = pieces_of(claims, prepared.summary, prepared.terms), []
    for shift in SHIFTS:
        rng = np.random.default_rng(seed)
        views = [shifted(view, *shift) for view in LUMPY_TAILS]
        targets, weights = flexible_tails(pieces, prepared, views)
        u = [
            target.mode.centre + rng.normal(size=(count, target.free.sum())) @ target.mode.root.T
            for target, count in zip(targets, rng.multinomial(DRAWS, weights), strict=True)
        ]
        draws = figures_at(pieces.layout, np.vstack(u), known.layer)
        ends.append(log_ratios(np.quantile(draws, ENDS, 0), known.truth))
    return [*ends, rival_ends(name, claims, seed)]


def main(samples=30):
    # Axes: file, size, sample, setting, end, figure.
    ends = np.array([[[trial(f, n, i) for i in range(samples)] for n in SIZES] for f in FILES])
    mean_scores, coverage = scores(ends).mean(2), covers(ends).mean(2)
    merit = (mean_scores[:, :, :-1] / mean_scores[:, :, -1:]).mean((1, 3))
    files = np.arange(len(FILES))
    picks = [int(np.delete(merit, held_out, 0).mean(0).argmin()) for held_out in files]
    for name, pick in zip(FILES, picks, strict=True):
        print(f"Without {name}, the best shift of the level and thinning is {SHIFTS[pick]}")
    print("Coverage, and mean score over the pooled GPDs', in %: VaR 99%, VaR 99.5%, layer")
    for label, settings in (("held out", picks), ("as shipped", SHIFTS.index((0.0, 0.0)))):
        held = 100 * coverage[files, :, settings].mean(0)
        ratios = 100 * mean_scores[files, :, settings].mean(0) / mean_scores[:, :, -1].mean(0)
        for n, one, other in zip(SIZES, held, ratios, strict=True):
            print(f"{label:11}{n:6,}", one.round(1), other.round())


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
