"""The figures that `phjax price` and `phjax risk` both give, under the same keys."""

import contextlib
import math
import warnings
from collections.abc import Iterator, Sequence

import numpy as np

from phjax import risk
from phjax._notice import Notice
from phjax._text import amount_in_full
from phjax.distributions.core.base import Distribution
from phjax.distributions.core.checks import checked_level
from phjax.present.wording import Record
from phjax.risk.frequency.rates import FrequencyLike
from phjax.risk.results import listed
from phjax.risk.sources import Source, contents
from phjax.risk.totals.tabulating import quantiles_of
from phjax.risk.treaty.pricing import Tower, median_of

_USUAL_LEVELS = (0.5, 0.9)  # of a year's quantiles, given beside those that are asked for


@contextlib.contextmanager
def noticing() -> Iterator[list[Notice]]:
    """A list that, once the block ends, holds the warnings that were raised in it."""
    notices = []
    with warnings.catch_warnings(record=True, action="always") as raised:
        yield notices
    notices += [Notice("pricing", str(x.message)) for x in raised if x.category is UserWarning]


def predictive_quantiles(law: Distribution, levels: Sequence[float]) -> list[Record]:
    """The amounts that a year stays within, at these levels and the usual ones."""
    levels = sorted({*_USUAL_LEVELS, *levels})
    amounts = np.asarray(quantiles_of(law, np.asarray(checked_level(levels)))).tolist()
    return [{"level": q, "amount": x} for q, x in zip(levels, amounts, strict=True)]


def annual(tower: Tower, levels: Sequence[float]) -> Record:
    """The gross year, and with layers the ceded and the net.

    Quantiles are predictive. No limit bounds the gross mean or the TVaRs, so they are medians.
    """

    def year(mean: float, law: Distribution, tvar: risk.Estimate | None = None) -> Record:
        record: Record = {"mean": mean, "quantiles": predictive_quantiles(law, levels)}
        if tvar:
            record["tvar"] = [{"level": q} | x for q, x in zip(levels, listed(tvar), strict=True)]
        return record

    means = tower._gross_means
    gross = year(median_of(means), tower.gross, tower.gross_tail_value_at_risk(levels))
    gross["probability_of_infinite_mean"] = float(np.isinf(means).mean())
    if not len(tower):
        return {"gross": gross}
    ceded = tower.expected_loss
    net = gross["mean"] - ceded if math.isfinite(ceded) else float(tower.net.mean())
    return {
        "gross": gross,
        "ceded": year(ceded, tower.ceded),
        "net": year(net, tower.net, tower.net_tail_value_at_risk(levels)),
    }


def return_periods(
    source: Source, frequency: FrequencyLike, years: Sequence[float], seed: int
) -> list[Record]:
    """A row for each return period. Any doubt about the figures is raised as a warning."""
    periods = risk.return_periods(source, frequency, years, seed=seed)
    for reason in periods.aggregate.reasons:
        warnings.warn(reason, stacklevel=2)
    return periods._rows()


def increased_limits(source: Source, limits: Sequence[float]) -> list[Record]:
    """The factor of each limit over the first. Any doubt about them is raised as a warning."""
    factors = risk.increased_limit_factor(source, np.array(limits), limits[0], full_output=True)
    for reason in factors.reasons:
        warnings.warn(reason.naming("increased-limit factor"), stacklevel=2)
    if start := contents(source).start:
        warnings.warn(
            f"The factors leave out every loss under {amount_in_full(start)}, so for a whole "
            "portfolio they are too high.",
            stacklevel=2,
        )
    return [{"limit": x, "factor": f} for x, f in zip(limits, listed(factors), strict=True)]
