"""Every model's default priors. They are stated in multiples of the median claim."""

import numpy as np

from phjax.distributions.classical import Lognormal
from phjax.model import structures
from phjax.model.components import COMPONENTS
from phjax.model.composite import CompositeModel, SplicedModel
from phjax.model.custom import PREFIX, CustomModel
from phjax.model.families import around
from phjax.model.matrix import Model
from phjax.model.mixture import MixtureModel
from phjax.model.observed import ObservationModel
from phjax.model.outline import Outline
from phjax.model.priors import RATES, TAIL_INDEX, Belief, Link, Site, declared_site, plain_link
from phjax.model.regression import Regression
from phjax.model.space import Position
from phjax.model.specification import Specification

# Each prior is normal in the parameter's logarithm, with this mean and standard deviation.
_SLOWEST_RATE, _GAPS = (-1.0, 2.0), (0.0, 2.0)
_SHIFT_GAP = -2.0, 2.0
_BODY_SHAPE, _THRESHOLD, _TAIL = (0.5, 2.0), (0.0, 2.0), (0.0, 1.5)  # of a composite law
# The standard deviation of a coefficient's normal prior, for a standardised covariate.
_EFFECT_SPREAD, _GATE_SPREAD = 1.0, 2.5


def _matrix_part(model: Specification) -> Model | None:
    model = model.base if isinstance(model, Regression) else model
    model = model.body if isinstance(model, SplicedModel) else model
    return model if isinstance(model, Model) else None


def _has_gates(model: Specification) -> bool:
    """Whether covariates choose the phase. Phases then keep their own order."""
    return isinstance(model, Regression) and model.design.choices > 0


def identified(model: Specification, point: Position) -> Position:
    """The same law with its phases in order of rate, which is the form that is sampled."""
    part = _matrix_part(model)
    if part is None or part.kind not in ("coxian", "hyperexponential") or _has_gates(model):
        return point
    chain, theta = structures.rates_of(point.entries, part.phases), point.theta.copy()
    chain = structures.ordered(chain) if part.kind == "coxian" else chain
    order = np.argsort(chain.totals, kind="stable")
    theta[point.indices("alpha")[: part.phases]] = np.log(chain.alpha[order])
    theta[point.indices("moves")[: part.phases]] = np.log(chain.totals[order])
    return Position(point.space, theta)


def belief_of(model: Specification, point: Position, outline: Outline) -> Belief:
    """The model's prior, with the user's replacements."""
    link = plain_link(point.theta.size)
    sites = [
        Site(name, point.indices(name), 2.0 if name == "weights" else 1.0, kind="simplex")
        for name in point.space.simplexes
    ]
    if part := _matrix_part(model):
        is_ordered, has_tail = not _has_gates(model), not isinstance(model, SplicedModel)
        sites += _matrix_sites(part, point, link, outline, is_ordered, has_tail)
    base = model.base if isinstance(model, Regression) else model
    if isinstance(base, MixtureModel | SplicedModel):
        sites += _component_sites(base, point, link, outline)
    if isinstance(model, CompositeModel):
        sites += [
            Site("shape", point.indices("body"), *_BODY_SHAPE),
            Site("threshold", point.indices("threshold"), *_THRESHOLD, unit=outline.unit),
            Site("tail", point.indices("parameters"), *_TAIL),
        ]
    if isinstance(model, Regression):
        places, spreads = point.indices("beta"), model.design.coefficient_spreads
        width = _GATE_SPREAD if _has_gates(model) else _EFFECT_SPREAD
        sites += [
            Site("coefficients", places[i : i + 1], 0.0, width, "real", 1 / spread)
            for i, spread in enumerate(spreads)
        ]
    if isinstance(model, ObservationModel):
        sites += model.sites(point, outline)
    if isinstance(model, CustomModel):
        for name, value in model.parameters.items():
            for place, start in zip(point.indices(PREFIX + name), value.ravel(), strict=True):
                spec = around(start, name in model.real)
                sites.append(declared_site(name, place[None], spec, outline.unit))
    return Belief(point, sites, link, model.priors)


def _matrix_sites(
    model: Model, point: Position, link: Link, outline: Outline, is_ordered: bool, has_tail: bool
) -> list[Site]:
    """The slowest rate, which sets the tail; the gaps from each log rate to the next; the clock."""
    moves, clock, family = point.indices("moves"), point.indices("clock"), model.clocks
    sites = [
        declared_site(slot.name, clock[[slot.place]], slot.spec, outline.unit)
        for slot in family.slots
    ]
    if "mixing" in point.entries:
        sites.append(Site("tail_index", point.indices("mixing"), *TAIL_INDEX))
    if "shift" in point.entries:
        sites.append(Site("shift_gap", point.indices("shift"), *_SHIFT_GAP, unit=outline.unit))
    if model.kind not in ("coxian", "hyperexponential", "erlang") or not is_ordered:
        return [Site("rates", moves, *RATES), *sites]
    moves = moves[point.space.active[moves]]
    link.matrix[np.ix_(moves, moves)] = np.tri(moves.size)
    sites.insert(0, Site("gaps", moves[1:], *_GAPS, "gaps"))
    fixed, free = point.space.split(point.space.offset)["clock"], point.space.active[clock]
    if has_tail and (log_index := family.log_index(model.fixed, outline)):
        constant, powers = log_index
        link.matrix[np.ix_(moves, clock)] = -powers * free
        link.offset[moves] = -constant - powers @ fixed
        return [Site("tail_index", moves[:1], *TAIL_INDEX), *sites]
    for slot in family.slots:
        if slot.name == family.exponent:  # the prior is on rate^(1 / exponent)
            link.lead[moves[0]], link.boost[clock[slot.place]] = True, free[slot.place]
            link.boost0[()] = fixed[slot.place]
    return [Site("slowest_rate", moves[:1], *_SLOWEST_RATE), *sites]


def _component_sites(
    model: MixtureModel | SplicedModel, point: Position, link: Link, outline: Outline
) -> list[Site]:
    spliced = isinstance(model, SplicedModel)
    part, sites = COMPONENTS[model.tail if spliced else model.family], []
    rows = point.indices("parameters").reshape(-1, len(part.parameters))
    columns = dict(zip(part.parameters, rows[point.space.active[rows[:, 0]]].T, strict=True))
    for factor in part.tail[1:]:
        link.matrix[columns[part.tail[0]], columns[factor]] = -1.0
    for name, spec in part.parameters.items():
        if name in part.tail[:1]:
            sites.append(Site("tail_index", columns[name], *TAIL_INDEX))
        elif (part.kind, name) == (Lognormal, "mu"):  # exp(mu) is the median, which has a unit
            sites.append(Site("median", columns[name], *spec.prior, "log", outline.unit))
        else:
            label = f"tail_{name}" if spliced else name
            sites.append(declared_site(label, columns[name], spec, outline.unit))
    return sites
