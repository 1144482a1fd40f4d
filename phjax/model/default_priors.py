"""Every model's default priors. They are stated in multiples of the median claim."""

import numpy as np

from phjax.model import structures
from phjax.model.components import COMPONENTS
from phjax.model.composite import CompositeModel, SplicedModel
from phjax.model.custom import PREFIX, CustomModel
from phjax.model.frame import Frame
from phjax.model.matrix import Model
from phjax.model.mixture import MixtureModel
from phjax.model.priors import Belief, Link, Site, plain_link
from phjax.model.regression import Regression
from phjax.model.space import Point
from phjax.model.specification import Specification

_TAIL_INDEX = np.log(2.0), 0.75  # 95% of it between 0.46 and 8.7
_SHAPE, _SCALE = (0.5, 1.25), (0.0, 2.0)


def _matrix_part(model: Specification) -> Model | None:
    part = getattr(model, "base", None) or getattr(model, "body", model)
    return part if isinstance(part, Model) else None


def _is_ordered(model: Model) -> bool:
    return model._kind in ("coxian", "hyperexponential", "erlang")


def identified(model: Specification, point: Point) -> Point:
    """The same law with its phases in order of rate, which is the form that is sampled."""
    part = _matrix_part(model)
    if part is None or part._kind not in ("coxian", "hyperexponential"):
        return point
    chain, theta = structures.rates_of(point.entries, part.phases), point.theta.copy()
    chain = structures.ordered(chain) if part._kind == "coxian" else chain
    order = np.argsort(chain.totals, kind="stable")
    theta[point.indices("alpha")[: part.phases]] = np.log(chain.alpha[order])
    theta[point.indices("moves")[: part.phases]] = np.log(chain.totals[order])
    return Point(point.space, theta)


def belief_of(model: Specification, point: Point, frame: Frame) -> Belief:
    """The model's prior, with the user's replacements."""
    link, entries = plain_link(point.theta.size), point.entries
    sites = [
        Site(name, point.indices(name), 2.0 if name == "weights" else 1.0, kind="simplex")
        for name in ("alpha", "weights", "atoms")
        if name in entries
    ]
    if part := _matrix_part(model):
        sites += _chain_sites(part, point, link, not isinstance(model, SplicedModel))
        sites += _clock_sites(part, point, frame)
    if isinstance(model, MixtureModel | SplicedModel):
        sites += _component_sites(model, point, link, frame)
    if isinstance(model, CompositeModel):
        sites += [
            Site("shape", point.indices("body"), 0.5, 2.0),
            Site("threshold", point.indices("threshold"), *_SCALE, unit=frame.unit),
            Site("tail", point.indices("parameters"), 0.0, 1.5),
        ]
    if isinstance(model, Regression):
        places, spreads = point.indices("beta"), model.design.spreads
        sites += [
            Site("coefficients", places[i : i + 1], 0.0, 1.0, "real", 1 / spread)
            for i, spread in enumerate(spreads)
        ]
    if isinstance(model, CustomModel):
        for name, value in model.parameters.items():
            for place, start in zip(point.indices(PREFIX + name), value.ravel(), strict=True):
                sites.append(_around(name, place, start, name in model.real))
    return Belief(point, sites, link, model.priors)


def _around(name: str, place: int, start: float, real: bool) -> Site:
    """A wide prior around a user's starting value."""
    if real:
        return Site(name, np.array([place]), start, 2 * (1 + abs(start)), "real")
    return Site(name, np.array([place]), np.log(start or 1.0), 2.0)


def _chain_sites(model: Model, point: Point, link: Link, has_tail: bool) -> list[Site]:
    """The slowest rate, which sets the tail, and the gaps from each log rate to the next."""
    moves, clock = point.indices("moves"), point.indices("clock")
    if not _is_ordered(model):
        return [Site("rates", moves, 0.5, 1.5)]
    moves = moves[point.space.active[moves]]
    link.matrix[np.ix_(moves, moves)] = np.tri(moves.size)
    gaps = Site("gaps", moves[1:], 0.0, 2.0, "gaps")
    fixed = point.space.split(point.space.offset)["clock"]
    free = point.space.active[clock]
    if model._family.power_tail and has_tail:  # tail index = shape × slowest rate
        link.matrix[moves, clock[0]], link.offset[moves] = -1.0 * free[0], -fixed[0]
        return [Site("tail_index", moves[:1], *_TAIL_INDEX), gaps]
    if model.family in ("weibull", "lognormal"):  # the prior is on rate^(1 / shape)
        link.lead[moves[0]], link.boost[clock[[0, 2]]] = True, free[[0, 2]]
        link.boost0[()] = fixed[0] + fixed[2]
    return [Site("slowest_rate", moves[:1], -1.0, 2.0), gaps]


def _clock_sites(model: Model, point: Point, frame: Frame) -> list[Site]:
    family, clock, sites = model._family, point.indices("clock"), []
    if callable(model.family):
        own = zip(family.names.tolist(), clock, family.values, strict=True)  # pyright: ignore[reportAttributeAccessIssue]
        sites = [_around(name, place, start, family.is_real(name)) for name, place, start in own]
    else:
        for name, place in family.places.items():
            real = family.is_real(name)
            default = {
                "shape": (0.4, 0.5) if real else _SHAPE,
                "loc": (1.0, 2.0),
                "rate": (-3.0, 2.0),
            }
            kind, unit = "real" if real else "log", family.unit_of(name, frame)
            sites.append(Site(name, clock[[place]], *default.get(name, _SCALE), kind, unit))
    if "shift" in point.entries:
        sites.append(Site("shift_gap", point.indices("shift"), -2.0, 2.0, unit=frame.unit))
    return sites


def _component_sites(
    model: MixtureModel | SplicedModel, point: Point, link: Link, frame: Frame
) -> list[Site]:
    spliced = isinstance(model, SplicedModel)
    family = model.tail if spliced else model.family
    part, sites = COMPONENTS[family], []
    columns = point.indices("parameters").reshape(-1, len(part.names)).T
    tail = {
        "burr": "shape1",
        "inverse-burr": "shape2",
        "pareto": "shape",
        "inverse-weibull": "shape",
    }
    if family == "burr":  # tail index = shape1 × shape2
        used = point.space.active[columns[0]]
        link.matrix[columns[0][used], columns[1][used]] = -1.0
    for name, places in zip(part.names, columns, strict=True):
        label, unit = f"tail_{name}" if spliced else name, frame.unit if name in part.sized else 1.0
        if name == tail.get(family):
            sites.append(Site("tail_index", places, *_TAIL_INDEX))
        elif family == "lognormal":  # exp(mu) is the median, which has a unit
            default = ("median", places, *_SCALE, "log", frame.unit)
            sites.append(Site(*default) if name == "mu" else Site(name, places, -0.3, 1.0))
        elif name in part.real:
            default = (0.4, 0.5) if name == "shape" else (1.0, 2.0)
            sites.append(Site(label, places, *default, "real", unit))
        else:
            sites.append(
                Site(label, places, *(_SCALE if name in part.sized else _SHAPE), unit=unit)
            )
    return sites
