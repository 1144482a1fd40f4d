"""Prior and posterior predictive checks."""

from dataclasses import dataclass

import numpy as np

from phjax._checks import MAX_DRAWS, checked_size
from phjax._text import number
from phjax.present.document import Table
from phjax.present.summary import Summarised
from phjax.results.by_row import true_values
from phjax.results.posterior import HoldsPosterior, Posterior, as_posterior

_MOST_VALUES = 20_000_000  # that are simulated at once


@dataclass(frozen=True, repr=False)
class PredictiveCheck(Summarised):
    """Statistics of the data, beside those of data sets simulated from the draws.

    Attributes:
        names: The name of each statistic.
        observed: Each statistic of the data, in their own unit.
        replicated: The same statistics, with a row for each simulated data set.
    """

    names: tuple[str, ...]
    observed: np.ndarray
    replicated: np.ndarray

    @property
    def p_values(self) -> np.ndarray:
        """The chance of a larger value than the observed. Near 0 or 1, the model misses it."""
        return np.mean((np.sign(self.replicated - self.observed) + 1) / 2, 0)

    def _lines(self) -> list[Table]:
        """The observed statistics and the range of the simulated ones."""
        columns = (
            self.observed,
            *np.quantile(self.replicated, [0.025, 0.5, 0.975], 0),
            self.p_values,
        )
        rows = [(name, *map(number, row)) for name, *row in zip(self.names, *columns, strict=True)]
        return [Table(("", "observed", "2.5%", "median", "97.5%", "P(larger)"), rows)]


def predictive_check(
    posterior: Posterior | HoldsPosterior, replicates: int = 200, seed: int = 0
) -> PredictiveCheck:
    """Compare the claims with data sets like them, simulated under draws of the law.

    Args:
        posterior: A posterior, an analysis, or what `prior` returns.
        replicates: The number of data sets to simulate.
        seed: Fixes the simulation.

    Returns:
        A `PredictiveCheck` of a few statistics that suit the data: for losses, four quantiles
        and the largest.
    """
    posterior = as_posterior(posterior)
    data = posterior.fit._data._one_row_each()
    rng = np.random.default_rng(seed)
    count = checked_size("replicates", replicates, MAX_DRAWS)
    chosen = rng.integers(posterior._choice.shape, size=(count, 2))
    rows = []
    for batch in np.array_split(chosen, min(count, -(-count * len(data) // _MOST_VALUES))):
        values = true_values(posterior._picked(tuple(batch.T)), data, len(batch), rng)[0]
        rows += [list(data._recorded(one, rng)._statistics().values()) for one in values]
    observed = data._statistics()
    return PredictiveCheck(tuple(observed), np.array([*observed.values()]), np.array(rows))
