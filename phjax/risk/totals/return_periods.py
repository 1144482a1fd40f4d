"""What a year's largest claim, and a year's total, pass once in so many years."""

from typing import NamedTuple

import numpy as np

from phjax._checks import checked_seed, checked_size
from phjax.data.experience import Experience
from phjax.distributions.core import checks
from phjax.distributions.core.checks import Numbers
from phjax.numerics.logspace import TINY
from phjax.present.shared_figures import periods_table
from phjax.present.summary import lines_as_html, lines_as_text
from phjax.present.wording import Record
from phjax.risk.frequency.rates import Frequency, FrequencyLike, of_all_risks
from phjax.risk.results import Estimate, listed, summarise
from phjax.risk.sources import Source, is_posterior
from phjax.risk.totals.aggregation import DRAWS, aggregate
from phjax.risk.totals.sampling import Quantiles
from phjax.risk.totals.total import Total, compound

_LONGEST = 1e6  # years
_HALVINGS = 50  # of a bracket on the log of a probability


class ReturnPeriods(NamedTuple):
    """The result of `return_periods`. Each figure is the median draw's, with its 95% interval.

    One law or fit gives figures with no interval.

    Attributes:
        years: The return periods.
        occurrence: For each, the amount that a year's largest claim passes once in so many years.
        aggregate: Likewise for a year's total.
    """

    years: np.ndarray
    occurrence: Estimate
    aggregate: Estimate

    def _rows(self) -> list[Record]:
        """A record for each period, as a price's JSON has them."""
        rows = zip(
            self.years.tolist(), listed(self.occurrence), listed(self.aggregate), strict=True
        )
        return [dict(zip(self._fields, row, strict=True)) for row in rows]

    def __repr__(self) -> str:
        return lines_as_text([periods_table(self._rows())])

    def _repr_html_(self) -> str:
        return lines_as_html([periods_table(self._rows())])


def checked_periods(years: Numbers) -> np.ndarray:
    """Return periods as a flat array."""
    need = f"a number of years above 1, and at most {_LONGEST:,.0f}"
    return np.ravel(checks.checked("years", years, lambda x: (x > 1) & (x <= _LONGEST), need))


def _largest_claims(total: Total, chances: np.ndarray) -> np.ndarray:
    """What a year's largest claim passes with these chances, with a row for each draw.

    It passes x with the chance 1 − pgf(1 − S(x)), which is solved for S(x). A year with no claim
    has a largest claim of 0.
    """
    counts = total.counts._at(total.draws)
    high = np.zeros((total.draws.size, chances.size))
    low = high + np.log(TINY)
    is_reached = np.real(compound(counts, np.exp(high))) > chances
    for _ in range(_HALVINGS):
        middle = (low + high) / 2
        is_above = np.real(compound(counts, np.exp(middle))) > chances
        low, high = np.where(is_above, low, middle), np.where(is_above, middle, high)
    amounts = Quantiles(total.severity.whole).on_knots(total.draws[:, None], -high)
    return np.where(is_reached, amounts, 0.0)


def return_periods(
    source: Source, frequency: FrequencyLike, years: Numbers, *, draws: int = DRAWS, seed: int = 0
) -> ReturnPeriods:
    """The amounts that a year's largest claim, and its total, pass once in so many years.

    A return period of T years is the quantile of one year at 1 − 1/T.

    Args:
        source: The size of a claim: a law, fit, posterior or analysis.
        frequency: The claims in a year, as `price` takes them. With an `Experience`, the intervals
            allow for the doubt about their rate, and a regression stands for its portfolio.
        years: The return periods, each above 1.
        draws: How many of a posterior's draws to use.
        seed: Fixes the draws of an estimated claim rate.

    Returns:
        `ReturnPeriods`, which prints as a table. Amounts are in the claims' unit.

    Example:
        >>> import phjax
        >>> law = phjax.distributions.Pareto(2.0, scale=1000.0)
        >>> periods = phjax.risk.return_periods(law, 10, [200])
        >>> round(float(periods.occurrence.value[0]), -1)
        44670.0
    """
    periods = checked_periods(years)
    if isinstance(frequency, Experience | Frequency):
        source = of_all_risks(source)
    draws = checked_size("draws", draws, 10**9)
    year = aggregate(source, frequency, draws=draws, seed=checked_seed(seed))
    totals = year.quantile(1 - 1 / periods, full_output=True)
    largest = _largest_claims(year._total, 1 / periods)
    if not is_posterior(source):
        bare = Estimate(totals.value, reasons=totals.reasons)
        return ReturnPeriods(periods, Estimate(largest[0]), bare)
    return ReturnPeriods(periods, summarise(largest.reshape(totals.draws.shape)), totals)
