"""Do the intervals hold? Run as `python -m benchmarks.calibration STUDY [DATA SETS]`.

sbc        ranks of parameters drawn from the prior, among draws from the posterior
family     coverage when the truth is of the fitted family and size
redundant  the same, with one phase too many

Simulations use two chains of 300 draws for each model, a sixth of the default, to save time.
benchmarks.coverage tests the default answer, where no model is right.
"""

import sys

import phjax  # isort: skip  (turns on float64)
import numpy as np
from numpyro import distributions as dist
from scipy import optimize, stats
from scipy.linalg import expm

SHORT = {"chains": 2, "draws": 300}


def series(family, start, rates, scale, n, rng):
    """Claims from two phases in a row, by simulation; and the true tail index and 99.5% VaR."""
    z = rng.exponential(1 / rates[0], n) * (rng.random(n) < start) + rng.exponential(
        1 / rates[1], n
    )
    T = np.array([[-rates[0], rates[0]], [0, -rates[1]]])
    far = optimize.brentq(lambda z: [start, 1 - start] @ expm(T * z).sum(1) - 0.005, 0, 500)
    loss = np.exp if family == "logph" else lambda z: scale * np.expm1(z)
    return loss(z), np.array([rates[0], loss(far)])


def model(family, phases, **options):
    return phjax.Model(
        family, phases, fixed={"scale": 1.0} if family == "logph" else None, **options
    )


def draws_of(post):
    """Columns of the tail index and the 99.5% VaR."""
    return np.column_stack(
        [post._stored("tail_index").ravel(), post._stored("VaR")[..., 1].ravel()]
    )


def sbc(count):
    # The default prior on the scale follows the median claim, so here it is stated outright.
    priors = {"logph": {}, "pareto": {"scale": dist.LogNormal(0.0, 1.0)}}
    for family, own in priors.items():
        ranks = []
        for seed in range(count):
            rng = np.random.default_rng([1, seed])
            rates = rng.lognormal(np.log(2), 0.75) * np.exp([0, abs(rng.normal(0, 2))])
            y, truth = series(family, rng.random(), rates, rng.lognormal(), 200, rng)
            post = phjax.posterior(y, model(family, 2, priors=own), seed=seed, **SHORT)
            ranks.append((draws_of(post)[::6][:99] < truth).sum(0))
        p_values = [
            stats.chisquare(np.bincount(r // 10, minlength=10)).pvalue for r in np.transpose(ranks)
        ]
        print(
            f"{family}: {count} sets; χ² p-values of the ranks of tail index and VaR "
            f"{np.round(p_values, 2)}",
            flush=True,
        )


def both(law):
    """It goes to what `fit.interval` calls, so that it is traced only once."""
    return law.tail_index(), law.quantile(0.995)


def within_family(count, phases=2):
    for family in ("logph", "pareto"):
        held = []
        for seed in range(count):
            y, truth = series(family, 0.4, (1.5, 8.0), 1.0, 3000, np.random.default_rng([2, seed]))
            fit = phjax.fit(y, model(family, phases), seed=seed)
            post = phjax.posterior(y, fit, seed=seed, **SHORT)
            ends = np.array([fit.interval(both, 0.9), np.quantile(draws_of(post), [0.05, 0.95], 0)])
            held.append((ends[:, 0] <= truth) & (truth <= ends[:, 1]))
        profile, posterior = 100 * np.mean(held, 0)
        print(
            f"{family}, {phases} phases, {count} sets (±{30 / count**0.5:.1f}); tail index "
            f"and VaR: profile {profile}, posterior {posterior}",
            flush=True,
        )


STUDIES = {
    "sbc": sbc,
    "family": within_family,
    "redundant": lambda count: within_family(count, 3),
}

if __name__ == "__main__":
    STUDIES[sys.argv[1]](*map(int, sys.argv[2:] or [200]))
