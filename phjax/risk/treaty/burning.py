"""What layers would have paid on past claims, and whether the model could have given that."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from phjax._errors import InputError
from phjax._text import number, plural
from phjax.data.claims import Claims
from phjax.data.empirical import as_points, risk_table, survival_curve
from phjax.data.experience import Experience
from phjax.numerics.logspace import TINY
from phjax.risk.capping import check_maximum_loss
from phjax.risk.frequency.counts import DrawnCounts
from phjax.risk.layer import Layer, check_known, checked_layers
from phjax.risk.sources import Source
from phjax.risk.totals.severity import Severity
from phjax.risk.totals.simulation import Simulator

DOUBTFUL = 0.01  # a p-value under which the model and the burning cost disagree
_REPLICATES = 4000  # simulated burning costs behind a p-value
_DRAWS = 500  # of a posterior, for the p-values by claim
_SLACK = 0.01  # the relative error of the simulation, and of quick draws' tabulated laws


class BurningCost(NamedTuple):
    """What a layer would have paid on past claims, in the money of the year to price.

    Attributes:
        cost: The average payment for a year at the exposure of the year to price; None if no year
            is complete.
        payments: The payment in each past year, at its own exposure, after the annual terms.
        complete: Whether each year counts. One whose threshold is above the attachment does not.
        is_minimum: Whether a censored claim that counts may have cost the layer more.
    """

    cost: float | None
    payments: np.ndarray
    complete: np.ndarray
    is_minimum: bool

    def __str__(self) -> str:
        if self.cost is None:
            return "No burning cost: every year's threshold is above the attachment."
        cost = f"at least {number(self.cost)}" if self.is_minimum else number(self.cost)
        years = f"{self.complete.sum()} of {plural(self.complete.size, 'year')}"
        return f"Burning cost: {cost} a year, from {years}."


def burning_cost(
    experience: Experience, layer: Layer, *, maximum_loss: float | None = None
) -> BurningCost:
    """The average that a layer would have paid, with no model.

    Args:
        experience: The past claims, and their years' thresholds and exposures.
        layer: Its terms are applied to each year, in the money of the year to price.
        maximum_loss: A larger claim costs just this, in that money too.

    Returns:
        A `BurningCost`, whose `cost` is the average for a year.
    """
    if not isinstance(experience, Experience):
        raise InputError("A burning cost needs years. Give phjax.Experience(claims).")
    check_known(checked_layers([layer]), experience.threshold)
    check_maximum_loss(maximum_loss, experience.threshold)
    claims = experience.claims._capped(maximum_loss)
    rows = experience.rows
    losses, censored = as_points(claims)
    totals = np.bincount(rows, claims.weights * layer.on_claims(losses), experience.years.size)
    is_whole = (layer.attachment, layer.limit) == (0, np.inf)  # then it is of the recorded losses
    floor = experience.threshold if is_whole else layer.attachment
    payments = layer.on_year(totals)
    complete = experience.thresholds <= floor * (1 + 1e-9)
    cost = (
        payments[complete].sum() / experience.exposures[complete].sum() if complete.any() else None
    )
    is_minimum = (censored & complete[rows] & (losses < layer._top)).any()
    return BurningCost(cost and float(cost), payments, complete, bool(is_minimum))


def _p_value(replicates: np.ndarray, observed: float, is_minimum: bool = False) -> float:
    """A two-sided p-value. If `observed` is only a minimum, larger replicates agree with it."""
    slack = _SLACK * observed
    higher = (replicates >= observed - slack).sum()
    lower = (replicates <= observed + slack).sum()
    rarer = higher if is_minimum else min(higher, lower)
    return float(min(2 * (rarer + 1) / (replicates.size + 1), 1.0))


def annual_p_values(
    simulator: Simulator,
    counts: DrawnCounts,
    experience: Experience,
    costs: Sequence[BurningCost],
    seed: int,
) -> list[float | None]:
    """For each layer, how often the model's past years would give so extreme a burning cost."""
    rng = np.random.default_rng(seed)
    draws = np.resize(rng.permutation(simulator.severity.count), _REPLICATES)
    paid = np.zeros((len(costs), _REPLICATES))
    for year, exposure in enumerate(experience.exposures):
        of_year = DrawnCounts(counts.rates * exposure, counts.contagion)
        numbers = of_year._at(draws)._sample(rng, (draws.size, 1))
        totals = simulator.totals(draws, numbers[:, 0], rng.random(draws.size), rng)
        for i, total in enumerate(simulator.in_layers(totals)):
            paid[i] += costs[i].complete[year] * simulator.layers[i].on_year(total)
    return [
        None
        if one.cost is None
        else _p_value(payments, float(one.payments @ one.complete), one.is_minimum)
        for one, payments in zip(costs, paid, strict=True)
    ]


def p_values_by_claim(
    source: Source,
    claims: Claims,
    layers: Sequence[Layer],
    costs: Sequence[float | None],
    seed: int,
) -> list[float | None]:
    """As `annual_p_values`, for each layer's burning cost per claim.

    Deductibles and limits hide some claims from a layer. So each cost is taken as a mean over fewer
    claims: the least effective sample size within its layer. That errs towards agreement.
    """
    rng = np.random.default_rng(seed)
    simulator = Simulator(Severity(source, Layer(), _DRAWS), layers)
    amounts, _, at_risk = risk_table(claims)
    survival = survival_curve(claims).survival
    effective_sizes = at_risk / np.append(1.0, survival[:-1]).clip(TINY)
    p_values = []
    for i, (layer, cost) in enumerate(zip(layers, costs, strict=True)):
        if cost is None or claims.upper is not None:  # bins give only a rough burning cost
            p_values.append(None)
            continue
        ends = np.searchsorted(amounts, [layer.attachment, layer._top])
        first, last = ends.clip(0, amounts.size - 1)
        count = max(round(effective_sizes[first : last + 1].min()), 1)
        draws = np.resize(np.arange(simulator.severity.count), _REPLICATES)
        totals = simulator.totals(draws, np.full(draws.size, count), rng.random(draws.size), rng)
        p_values.append(_p_value(simulator.in_layers(totals)[i], count * cost))
    return p_values
