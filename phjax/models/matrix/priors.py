"""The default priors of a matrix model. They are stated in multiples of the median claim."""

from typing import TYPE_CHECKING

import numpy as np

from phjax.data.summary import DataSummary
from phjax.models.core.priors import RATES, TAIL_INDEX, Link, Site
from phjax.models.core.space import Position
from phjax.models.matrix import structures

if TYPE_CHECKING:
    from phjax.models.matrix.model import Model

# Each prior is normal in the parameter's logarithm, with this mean and standard deviation.
_SLOWEST_RATE = (-1.0, 2.0)
_GAPS = (0.0, 2.0)
_SHIFT_GAP = -2.0, 2.0


def identified(point: Position, kind: str, phases: int) -> Position:
    """The same law with its phases in order of rate. Behind gates, they keep their own order."""
    if kind not in ("coxian", "hyperexponential") or "tally" in point.entries:
        return point
    chain = structures.rates_of(point.entries, phases)
    theta = point.theta.copy()
    chain = structures.ordered(chain) if kind == "coxian" else chain
    order = np.argsort(chain.totals, kind="stable")
    theta[point.indices("alpha")[:phases]] = np.log(chain.alpha[order])
    theta[point.indices("moves")[:phases]] = np.log(chain.totals[order])
    return Position(point.space, theta)


def sites(
    model: "Model", point: Position, summary: DataSummary, link: Link, has_tail: bool
) -> list[Site]:
    """The slowest rate, which sets the tail; the gaps from each log rate to the next; the clock."""
    moves = point.indices("moves")
    clock = point.indices("clock")
    family = model.clocks
    sites = family.sites(point, summary, link)
    if "mixing" in point.entries:
        sites.append(Site("tail_index", point.indices("mixing"), *TAIL_INDEX))
    if "shift" in point.entries:
        sites.append(Site("shift_gap", point.indices("shift"), *_SHIFT_GAP, unit=summary.unit))
    if model.kind not in ("coxian", "hyperexponential", "erlang") or "tally" in point.entries:
        return [Site("rates", moves, *RATES), *sites]
    moves = moves[point.space.active[moves]]
    link.matrix[np.ix_(moves, moves)] = np.tri(moves.size)
    sites.insert(0, Site("gaps", moves[1:], *_GAPS, "gaps"))
    fixed = point.space.split(point.space.offset)["clock"]
    free = point.space.active[clock]
    if has_tail and (log_index := family.log_index(model.fixed, summary)):
        constant, powers = log_index
        link.matrix[np.ix_(moves, clock)] = -(powers * free) @ link.matrix[np.ix_(clock, clock)]
        link.offset[moves] = -constant - powers @ np.where(powers, fixed, 0.0)  # spares are −inf
        return [Site("tail_index", moves[:1], *TAIL_INDEX), *sites]
    for slot in family.slots:
        if slot.name == family.exponent:  # the prior is on rate^(1 / exponent)
            link.lead[moves[0]] = True
            link.boost[clock[slot.place]] = free[slot.place]
            link.boost0[()] = fixed[slot.place]
    return [Site("slowest_rate", moves[:1], *_SLOWEST_RATE), *sites]
