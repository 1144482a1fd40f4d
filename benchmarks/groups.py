"""Groups of unequal size: the cost of their likelihood, and whether pooled intervals hold.

Run as `python -m benchmarks.groups speed` or `python -m benchmarks.groups coverage [PORTFOLIOS]`.
"""

import functools
import sys

import phjax  # isort: skip  (turns on float64)
import jax
import numpy as np

from benchmarks.timing import seconds, verdict
from phjax.distributions.core.batching import members


def gradient_seconds(count, grouped):
    """The first call and a later one, for 2-phase matrix-Pareto laws on about 200 claims each."""
    rng = np.random.default_rng(0)
    labels = np.repeat(np.arange(count), rng.integers(100, 301, count))
    claims = phjax.Claims(rng.pareto(2, labels.size))
    data = phjax.compress(claims, 64, by=labels) if grouped else claims

    def value(theta):
        laws = phjax.Model("pareto", 2).sample_law(
            "s", claims, tail_index=theta[0], scale=theta[1], gaps=theta[2:].T, alpha=np.ones(2) / 2
        )
        return phjax.log_likelihood(laws if grouped else members(laws, labels), data)

    call = functools.partial(jax.jit(jax.grad(value)), rng.uniform(1, 2, (3, count)))
    return seconds(call), seconds(call, 30)


def speed():
    gradient_seconds(2, True)  # so that no case pays for the imports
    (_, each), (first, few), (first_many, many) = map(gradient_seconds, (5, 5, 200), (0, 1, 1))
    verdict(f"5 groups ({1e3 * few:.2f} ms) against a law for each claim", each / few, 10)
    verdict("200 groups over 5", many / few, 40, at_most=True)
    verdict(f"Their compiling, over {first:.1f} s", first_many / first, 1.5, at_most=True)


def coverage(portfolios):
    """Twelve Lomax groups of 10 to 500 claims. Spreads vary, and are not drawn from the prior."""
    model, rows, converged = phjax.Model("pareto", 1), [], 0
    for seed in range(portfolios):
        rng = np.random.default_rng([15, seed])
        index = rng.uniform(1.3, 2.5) * rng.lognormal(0, rng.choice([0.1, 0.25, 0.5]), 12)
        scales, sizes = rng.lognormal(8, rng.choice([0.3, 1.0]), 12), np.geomspace(10, 500, 12)
        groups = [
            phjax.Claims(s * rng.pareto(a, round(n)))
            for a, s, n in zip(index, scales, sizes, strict=True)
        ]
        labels = np.repeat(np.arange(12), list(map(len, groups)))
        claims = phjax.Claims(np.hstack([x.losses for x in groups]), covariates={"group": labels})
        post = phjax.posterior(claims, phjax.Pooled(model, "group"), chains=2, seed=seed)
        draws = [post.map(phjax.Distribution.tail_index, at={"group": i}) for i in range(12)]
        lower, middle, upper = np.quantile(draws, [0.05, 0.5, 0.95], (1, 2))
        alone = [
            phjax.posterior(own, model, "laplace", 250)._stored("tail_index") for own in groups
        ]
        errors = np.log([middle, np.median(alone, (1, 2))] / index) ** 2
        rows.append([np.mean((lower < index) & (index < upper)), *errors.mean(1)])
        converged += post.converged
        covered, pooled, separate = np.mean(rows, 0)
        print(
            f"{seed + 1} portfolios, {converged} converged: 90% intervals cover {covered:.1%} ± "
            f"{np.std(rows, 0)[0] / len(rows) ** 0.5:.1%}; RMS error of the log index "
            f"{pooled**0.5:.3f}, against {separate**0.5:.3f} alone",
            flush=True,
        )


if __name__ == "__main__":
    speed() if sys.argv[1] == "speed" else coverage(int(sys.argv[2]) if sys.argv[2:] else 30)
