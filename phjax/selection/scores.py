"""Scores that need refits: cross-validation, and the bootstrap likelihood-ratio test."""

import numpy as np

from phjax._checks import MAX_DRAWS, checked_size
from phjax._errors import InputError
from phjax._numerics.mapping import together
from phjax._runtime import progress
from phjax.data.claims import one_row_each
from phjax.diagnostics.goodness import Test
from phjax.diagnostics.residuals import law_for
from phjax.diagnostics.simulation import replicate
from phjax.inference.em import QuasiNewton
from phjax.inference.search import rungs
from phjax.inference.solution import Solution
from phjax.results.fit import Fit

_FOLDS = 5


def cross_validated(solution: Solution) -> float:
    """−2 × the log-likelihood of each fifth of the claims, under a fit to the others."""
    claims, rng = solution.claims, np.random.default_rng(solution.seed)
    whole = np.floor(claims.weights)
    shares = rng.multinomial(whole.astype(int), np.full(_FOLDS, 1 / _FOLDS)).astype(float)
    shares[np.arange(len(claims)), rng.integers(_FOLDS, size=len(claims))] += claims.weights - whole

    def score(held: np.ndarray) -> float:
        # A lone claim on an atom would otherwise be impossible under the fit to the rest.
        held = np.where(np.isin(claims.losses, solution.outline.atoms), 0.0, held)
        point = solution.refit(claims.replace(weights=claims.weights - held)).point
        return solution.log_likelihood(point, claims.replace(weights=held)) if held.any() else 0.0

    return -2 * sum(together(score, shares.T[shares.any(0)]))


def likelihood_ratio(smaller: Fit, larger: Fit, resamples: int = 99, seed: int = 0) -> Test:
    """Test a fit against a larger one, on samples simulated from the smaller.

    The χ² law does not hold here, since the smaller model lies on the larger one's boundary. Each
    sample gets the same full search as the claims did.

    Args:
        smaller: The fit with fewer parameters.
        larger: A fit to the same claims with more parameters.
        resamples: The number of simulated samples.
        seed: Fixes the samples and their searches.

    Returns:
        The `statistic`, twice the gain in log-likelihood, and its `p_value`. A small p-value
        favours the larger model.
    """
    resamples = checked_size("resamples", resamples, MAX_DRAWS)
    same = [
        (fit.source.fingerprint, fit.source.start, fit.source.atoms) for fit in (smaller, larger)
    ]
    if same[0] != same[1]:
        raise InputError(
            "The fits differ in their claims, truncation or atoms. Give both the same."
        )
    if smaller.parameter_count >= larger.parameter_count:
        raise InputError("The first fit must have fewer parameters than the second. Swap them.")
    small, large = smaller._solution, larger._solution
    claims = one_row_each(small.claims)
    law = law_for(smaller, claims)

    def simulated(i: int) -> float:
        progress(f"Likelihood-ratio bootstrap {i + 1} of {resamples}")
        sample = replicate(law, claims, np.random.default_rng([seed, i]))
        values = {}
        for solution in (large, small):
            if solution.model not in values:
                ladder = rungs(solution.model, solution.prepared.of(sample), QuasiNewton(), seed)
                values |= {rung.model: rung.optima[0].value for rung in ladder}
        return 2 * (values[large.model] - values[small.model])

    statistic = 2 * (larger.log_likelihood - smaller.log_likelihood)
    as_large = np.sum(np.array(together(simulated, range(resamples))) >= statistic - 1e-6)
    return Test(statistic, float((1 + as_large) / (1 + resamples)))
