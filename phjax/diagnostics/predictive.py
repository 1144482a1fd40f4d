"""Prior and posterior predictive checks."""

from dataclasses import dataclass

import numpy as np

from phjax._checks import MAX_DRAWS, checked_size
from phjax._text import number, table
from phjax.data.claims import one_row_each
from phjax.diagnostics.residuals import subject
from phjax.diagnostics.simulation import replicate
from phjax.inference.draws import taken
from phjax.model.effects import predicted
from phjax.results.fit import Summarised
from phjax.results.posterior import HoldsPosterior, Posterior, as_posterior

_LEVELS = {
    "10% quantile": 0.1,
    "median": 0.5,
    "90% quantile": 0.9,
    "99% quantile": 0.99,
    "largest": 1.0,
}


@dataclass(frozen=True, repr=False)
class PredictiveCheck(Summarised):
    """Quantiles of the recorded losses, beside those of data sets simulated from the draws.

    Attributes:
        names: The name of each statistic.
        observed: Each statistic of the recorded losses, in the claims' unit.
        replicated: The same statistics, with a row for each simulated data set.
    """

    names: tuple[str, ...]
    observed: np.ndarray
    replicated: np.ndarray

    @property
    def p_values(self) -> np.ndarray:
        """The chance of a larger value than the observed. Near 0 or 1, the model misses it."""
        return np.mean((np.sign(self.replicated - self.observed) + 1) / 2, 0)

    def summary(self) -> str:
        """The observed statistics and the range of the simulated ones, as a table of text."""
        columns = (
            self.observed,
            *np.quantile(self.replicated, [0.025, 0.5, 0.975], 0),
            self.p_values,
        )
        rows = [(name, *map(number, row)) for name, *row in zip(self.names, *columns, strict=True)]
        return table(("", "observed", "2.5%", "median", "97.5%", "P(larger)"), rows)


def predictive_check(
    posterior: Posterior | HoldsPosterior, replicates: int = 200, seed: int = 0
) -> PredictiveCheck:
    """Compare the claims with data sets like them, simulated under draws of the law.

    Args:
        posterior: A posterior, an analysis, or what `prior` returns.
        replicates: The number of data sets to simulate.
        seed: Fixes the simulation.

    Returns:
        A `PredictiveCheck` of four quantiles and the largest loss.
    """
    posterior = as_posterior(posterior)
    claims = one_row_each(subject(posterior, posterior.claims)[1])
    rng, levels, replicated = np.random.default_rng(seed), list(_LEVELS.values()), []
    for _ in range(checked_size("replicates", replicates, MAX_DRAWS)):
        draw = tuple(rng.integers(posterior._choice.shape))
        part = posterior.parts[posterior._choice[draw]]
        law = taken(part.laws, draw)
        if posterior._design:
            law = predicted(
                law, posterior._design, part.figures["coefficients"][draw], claims.covariates or {}
            )
        replicated.append(np.quantile(replicate(law, claims, rng).losses, levels))
    return PredictiveCheck(tuple(_LEVELS), np.quantile(claims.losses, levels), np.array(replicated))
