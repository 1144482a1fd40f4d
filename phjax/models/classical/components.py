"""The classical laws as parts of a model: their parameters, and values that suit a sample."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from phjax.distributions.classical import laws as classical
from phjax.distributions.core.base import Distribution
from phjax.distributions.core.parameters import Parameter, declared
from phjax.distributions.core.ranges import assemble
from phjax.models.core.priors import TAIL_INDEX, Link, Site, declared_site
from phjax.models.core.space import Position, Vector
from phjax.numerics.tracing import Leaf, namespace


class Component(NamedTuple):
    """A family of classical laws, whose parameters its class declares.

    `guess(m, s)` gives entries for a sample whose logs have mean m and deviation s, and
    `width(entries)` is about that deviation. `tail` holds the parameters whose product is the tail
    index. `anchor` is a parameter that is not fitted, but set to the start of the support.
    """

    title: str
    kind: type[Distribution]
    guess: Callable[[Leaf, Leaf], tuple[Leaf, ...]]
    width: Callable[[Vector], Vector]
    tail: tuple[str, ...] = ()
    anchor: str | None = None

    @property
    def parameters(self) -> dict[str, Parameter]:
        return {name: spec for name, spec in declared(self.kind).items() if name != self.anchor}

    def law(self, entries: Vector, start: Vector | float, unit: Vector | float) -> Distribution:
        """The law, where the median claim is `unit`."""
        xp = namespace(entries)
        values = {self.anchor: start} if self.anchor else {}
        for i, (name, spec) in enumerate(self.parameters.items()):
            entry = entries[..., i]
            values[name] = (entry if spec.real else xp.exp(entry)) * unit**spec.unit
        if self.kind is classical.Lognormal:  # exp(mu) is what has the unit
            values["mu"] += xp.log(unit)
        return assemble(self.kind, **{name: xp.asarray(x) for name, x in values.items()})

    def entries_of(self, law: Distribution, unit: float) -> np.ndarray:
        """The inverse of `law`."""
        specs = self.parameters.items()
        entries = np.array([spec.entry(getattr(law, k) / unit**spec.unit) for k, spec in specs])
        return entries - [np.log(unit), 0] if self.kind is classical.Lognormal else entries

    @property
    def effects(self) -> tuple[str, ...]:
        """What covariates may act on. A Pareto law's scale is the start of its support."""
        names = ["scale"] * (self.anchor != "scale")
        names += ["tail_index"] * bool(self.tail or self.kind in (classical.GPD, classical.GEV))
        names += [name for name, spec in self.parameters.items() if not (spec.real and spec.unit)]
        return tuple(dict.fromkeys(names))

    def sites(self, point: Position, unit: float, link: Link, prefix: str = "") -> list[Site]:
        """The default priors of the block "parameters", which has a row for each component."""
        rows = point.indices("parameters").reshape(-1, len(self.parameters))
        sites = []
        columns = dict(zip(self.parameters, rows[point.space.active[rows[:, 0]]].T, strict=True))
        for factor in self.tail[1:]:
            link.matrix[columns[self.tail[0]], columns[factor]] = -1.0
        for name, spec in self.parameters.items():
            if name in self.tail[:1]:
                sites.append(Site("tail_index", columns[name], *TAIL_INDEX))
            elif (self.kind, name) == (classical.Lognormal, "mu"):  # exp(mu) has the unit
                sites.append(Site("median", columns[name], *spec.prior, "log", unit))
            else:
                sites.append(declared_site(prefix + name, columns[name], spec, unit))
        return sites

    def bounds(self) -> tuple[np.ndarray, np.ndarray]:
        lower, upper = np.transpose([spec.entry(spec.bounds) for spec in self.parameters.values()])
        return lower, upper


def _exp(x: Vector) -> Vector:
    return namespace(x).exp(x)


def _log(x: Vector) -> Vector:
    return namespace(x).log(x)


def _inverse_shape(entries: Vector) -> Vector:
    return _exp(-entries[..., 0])


def _burr(title: str, kind: type[Distribution], tail: tuple[str, ...]) -> Component:
    return Component(
        title,
        kind,
        lambda m, s: (0.0, _log(1.8 / s), m),
        lambda e: _exp(-e[..., 1]) * (1 + _exp(-e[..., 0])),
        tail,
    )


COMPONENTS = {
    "burr": _burr("Burr", classical.Burr, ("shape1", "shape2")),
    "inverse-burr": _burr("inverse Burr", classical.InverseBurr, ("shape2",)),
    "gamma": Component(
        "gamma",
        classical.Gamma,
        lambda m, s: (-2 * _log(s), m + s * s / 2 + 2 * _log(s)),
        lambda e: _exp(-e[..., 0] / 2),
    ),
    "inverse-gaussian": Component(
        "inverse Gaussian",
        classical.InverseGaussian,
        lambda m, s: (m + s * s / 2, m - 2 * _log(s)),
        lambda e: _exp((e[..., 0] - e[..., 1]) / 2),
    ),
    "lognormal": Component(
        "lognormal",
        classical.Lognormal,
        lambda m, s: (m, _log(s)),
        lambda e: _exp(e[..., 1]),
    ),
    "weibull": Component(
        "Weibull",
        classical.Weibull,
        lambda m, s: (_log(1 / s), m + 0.45 * s),
        _inverse_shape,
    ),
    "inverse-weibull": Component(
        "inverse Weibull",
        classical.InverseWeibull,
        lambda m, s: (_log(1 / s), m - 0.45 * s),
        _inverse_shape,
        tail=("shape",),
    ),
    "pareto": Component(
        "Pareto",
        classical.Pareto,
        lambda m, s: (-_log(s),),
        _inverse_shape,
        tail=("shape",),
        anchor="scale",
    ),
    "gpd": Component(
        "GPD",
        classical.GPD,
        lambda m, s: (0.3, m),
        lambda e: 1 + 0 * e[..., 0],
        anchor="loc",
    ),
    "gev": Component(
        "GEV",
        classical.GEV,
        lambda m, s: (0.3, _exp(m), m + _log(namespace(s).maximum(s, 0.35))),
        lambda e: _exp(e[..., 2]) / abs(e[..., 1]),
    ),
}


def log_moments(sample: Vector, where: Vector | np.bool_ = np.True_) -> tuple[Leaf, Leaf]:
    """The mean and the deviation of the logs, or of some; the second is kept away from 0."""
    xp = namespace(sample, where)
    logs = xp.log(sample)
    return xp.mean(logs, where=where), xp.std(logs, where=where).clip(0.02)
