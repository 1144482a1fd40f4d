"""Scores that need refits: cross-validation, and the bootstrap likelihood-ratio test."""

import numpy as np

from phjax._checks import MAX_DRAWS, checked_size
from phjax._errors import InputError
from phjax.diagnostics.goodness import Test
from phjax.inference.intervals import key_of
from phjax.inference.optimise.em import QuasiNewton
from phjax.inference.optimise.prepared import FINEST
from phjax.inference.optimise.search import nested_searches
from phjax.inference.optimise.solution import Solution
from phjax.results.fit import Fit
from phjax.runtime.threads import in_parallel, progress

_FOLDS = 5


def cross_validated(solution: Solution) -> float:
    """−2 × the log-likelihood of each fifth of the claims, under a fit to the others."""
    claims = solution.claims
    rng = np.random.default_rng(solution.seed)
    whole = np.floor(claims.weights)
    shares = rng.multinomial(whole.astype(int), np.full(_FOLDS, 1 / _FOLDS)).astype(float)
    shares[np.arange(len(claims)), rng.integers(_FOLDS, size=len(claims))] += claims.weights - whole

    def score(held: np.ndarray) -> float:
        # A lone claim on an atom would otherwise be impossible under the fit to the rest.
        if solution.summary.atoms.size:
            held = np.where(np.isin(claims._values, solution.summary.atoms), 0.0, held)
        point = solution.refit(claims._reweighted(claims.weights - held)).point
        return solution.log_likelihood(point, claims._reweighted(held)) if held.any() else 0.0

    return -2 * sum(in_parallel(score, shares.T[shares.any(0)]))


def likelihood_ratio(smaller: Fit, larger: Fit, resamples: int = 99, seed: int = 0) -> Test:
    """Test a fit against a larger one, on samples simulated from the smaller.

    The χ² law does not hold here, since the smaller model lies on the larger one's boundary. Each
    sample gets the same full search as the claims did.

    Args:
        smaller: The fit with fewer parameters.
        larger: A fit to the same data with more parameters, and perhaps more covariates.
        resamples: The number of simulated samples.
        seed: Fixes the samples and their searches.

    Returns:
        The `statistic`, twice the gain in log-likelihood, and its `p_value`. A small p-value
        favours the larger model.
    """
    resamples = checked_size("resamples", resamples, MAX_DRAWS)
    data = larger._data
    kept = (smaller._data.covariates or {}).keys()
    covariates = {name: x for name, x in (data.covariates or {}).items() if name in kept}
    is_same = smaller.source.is_of(data._with_covariates(covariates))
    if not is_same or len({(fit.source.start, fit.source.atoms) for fit in (smaller, larger)}) > 1:
        raise InputError(
            "The fits differ in their claims, truncation or atoms. Give both the same."
        )
    if smaller.parameter_count >= larger.parameter_count:
        raise InputError("The first fit must have fewer parameters than the second. Swap them.")
    small = smaller._solution
    large = larger._solution
    data = data._one_row_each()
    law = smaller._laws_of(data)

    def simulated(i: int) -> float:
        progress(f"Likelihood-ratio bootstrap {i + 1} of {resamples}")
        sample = law.replicate(key_of(seed, i), data)
        values = {}
        names = [(solution.model, solution.model.design) for solution in (large, small)]
        for solution, name in zip((large, small), names, strict=True):
            if name not in values:  # the larger model's search may have passed through the smaller
                prepared = solution.prepared.of(sample)
                for result in nested_searches(solution.model, prepared, QuasiNewton(), seed):
                    searched = Solution(sample, prepared, result, seed)
                    at = searched.at(searched.best.point, prepared.blocks(FINEST))
                    values[result.model, result.model.design] = float(at.log_likelihood)
        return 2 * (values[names[0]] - values[names[1]])

    statistic = 2 * (larger.log_likelihood - smaller.log_likelihood)
    as_large = np.sum(np.array(in_parallel(simulated, range(resamples))) >= statistic - 1e-6)
    return Test(statistic, float((1 + as_large) / (1 + resamples)))
