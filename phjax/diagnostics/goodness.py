"""Tests of fit, with bootstrap p-values that allow for fitted parameters."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from phjax._checks import check_resamples
from phjax._text import number
from phjax.data.base import Data, DataLike
from phjax.diagnostics.residuals import Source, law_for, subject, upper_tails
from phjax.distributions.core.law import Law
from phjax.inference.intervals import key_of
from phjax.models.core.design import columns_of
from phjax.present.document import Table
from phjax.present.summary import Summarised
from phjax.results.fit import Fit
from phjax.runtime.threads import in_parallel, progress


class Test(NamedTuple):
    """The result of one statistical test.

    Attributes:
        statistic: The observed statistic.
        p_value: The chance of a larger one if the model is right; None if it was not simulated.
    """

    statistic: float
    p_value: float | None


@dataclass(frozen=True, repr=False)
class GoodnessOfFit(Summarised):
    """The result of `goodness_of_fit`: three tests, each with a `statistic` and a `p_value`.

    Attributes:
        ks: The Kolmogorov–Smirnov test.
        anderson_darling: The Anderson–Darling test, which gives the tails more weight.
        cramer_von_mises: The Cramér–von Mises test.
    """

    ks: Test
    anderson_darling: Test
    cramer_von_mises: Test

    def _lines(self) -> list[Table]:
        rows = [
            (name, number(test.statistic), number(test.p_value, 2))
            for name, test in vars(self).items()
        ]
        return [Table(("test", "statistic", "p-value"), rows)]


def _statistics(law: Law, claims: Data, rng: np.random.Generator) -> np.ndarray:
    """The Kolmogorov–Smirnov, Anderson–Darling and Cramér–von Mises statistics."""
    tails = np.sort(upper_tails(law, claims, rng))
    n = tails.size
    middle = (np.arange(n) + 0.5) / n
    darling = -n - 2 * middle @ (np.log(tails) + np.log1p(-tails[::-1]))
    gaps = tails - middle
    return np.array([np.abs(gaps).max() + 0.5 / n, darling, gaps @ gaps + 1 / (12 * n)])


def goodness_of_fit(
    source: Source, claims: DataLike | None = None, *, resamples: int = 199, seed: int = 0
) -> GoodnessOfFit:
    """Test a law, or a fit, against data of any kind, which may be censored and truncated.

    A fit that is tested on its own claims is fitted again to each simulated sample.

    Args:
        source: A law or a fit; or a posterior or analysis, for its best single fit.
        claims: `Claims` or losses to compare it with; by default those that were fitted.
        resamples: The number of simulated samples behind the p-values; 0 for no p-values.
        seed: Fixes the samples.

    Returns:
        A `GoodnessOfFit`, with the Kolmogorov–Smirnov, Anderson–Darling and Cramér–von Mises tests.
    """
    check_resamples(resamples)
    best, given = subject(source, claims)
    solution = None
    if isinstance(best, Fit) and resamples > 0 and _was_fitted_to(best, given):
        solution = best._given(given)._solution
    claims = given._one_row_each()
    law = law_for(best, claims)

    def simulated(i: int) -> np.ndarray:
        progress(f"Goodness of fit, sample {i + 1} of {resamples}" if i % 20 == 0 else None)
        sample = law.replicate(key_of(seed, i), claims)
        fitted = law
        if solution is not None:
            predictor = solution.predictor(solution.refit(sample).point)
            fitted = predictor.at(columns_of(solution.model.design, sample))
        return _statistics(fitted, sample, np.random.default_rng([seed, i + 1]))

    observed = _statistics(law, claims, np.random.default_rng([seed, 0]))
    larger = (np.reshape(in_parallel(simulated, range(resamples)), (-1, 3)) >= observed).sum(0)
    p_values = ((1 + larger) / (1 + resamples)).tolist() if resamples else [None] * 3
    return GoodnessOfFit(*map(Test, observed.tolist(), p_values))


def _was_fitted_to(fit: Fit, claims: Data) -> bool:
    return claims is fit.claims or fit.source.is_of(claims)
