"""How a family's clock is fitted. All that differs between families is declared on their clocks."""

import itertools
import math
from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from phjax._errors import InputError
from phjax._notice import Notice
from phjax.data.base import Data
from phjax.data.summary import DataSummary
from phjax.distributions import clocks
from phjax.distributions.clocks import Clock
from phjax.distributions.core import checks
from phjax.distributions.core.parameters import Parameter, declared
from phjax.distributions.core.ranges import assemble
from phjax.distributions.matrix.custom_clock import check_clock
from phjax.models.core.design import Design
from phjax.models.core.priors import Link, Site, declared_site
from phjax.models.core.space import ParameterBlock, Position, Vector, free_block
from phjax.models.matrix.nesting import LINKS, NestingBuilder
from phjax.models.matrix.slopes import SlopesBuilder
from phjax.numerics.chain import Chain
from phjax.numerics.order import quantiles
from phjax.numerics.tracing import Leaf, is_traced, namespace
from phjax.runtime.programs import cached_jit

Fixed = Mapping[str, float]


class Slot(NamedTuple):
    """One number of a clock, and its place among the clock's entries."""

    name: str
    spec: Parameter
    place: int

    @property
    def is_fitted(self) -> bool:
        return callable(self.spec.starts) or len(self.spec.starts) > 0


class ClockBuilder(eqx.Module):
    """Entries to a clock in the claims' own unit, and what the chain's rates are multiplied by."""

    template: Clock
    units: Vector
    fixed: Vector  # NaN where a value is not fixed
    median: Vector
    places: tuple[int, ...] = eqx.field(static=True)
    real: tuple[bool, ...] = eqx.field(static=True)

    def __call__(self, entries: Vector) -> tuple[Clock, Any]:
        xp = namespace(entries)
        real = np.array(self.real, bool)
        # Indexing would scatter in the gradient, which a fused loop cannot do.
        entries = entries @ np.eye(entries.shape[-1])[:, list(self.places)]
        values = self.units * xp.where(real, entries, xp.exp(xp.where(real, 0.0, entries)))
        values = xp.where(xp.isnan(self.fixed), values, self.fixed)
        leaves, structure = jax.tree.flatten(self.template)
        ends = itertools.pairwise(np.cumsum([0, *(leaf.size for leaf in leaves)]))
        clock = structure.unflatten(
            values[..., first:last].reshape((*values.shape[:-1], *leaf.shape))
            for leaf, (first, last) in zip(leaves, ends, strict=True)
        )
        return clock, clock.typical_rate(self.median)


Clocks = ClockBuilder | SlopesBuilder


class Family:
    """A class of clocks to fit.

    Args:
        template: A member, whose arrays give the shapes.
        link, places: How `NestingClock` holds it, if it does: its link, and each parameter's place.
        index_powers: If the tail index is the decay rate times powers of parameters, those powers.
        exponent: The parameter that h has as its exponent, if any.
    """

    anchored = False  # whether its scale is the start of its support
    is_users = False
    has_knots = False
    traces = True  # whether its starts can be built from a traced summary
    is_mixed = False  # whether the chain's time is divided by a gamma variable

    def __init__(
        self,
        template: Clock | type[Clock],
        title: str,
        link: str | None = None,
        places: Mapping[str, int] | None = None,
        index_powers: Mapping[str, float] | None = None,
        exponent: str | None = None,
    ) -> None:
        if isinstance(template, type):
            template = assemble(template, **dict.fromkeys(declared(template), np.ones(())))
        self.template = template
        self.title = title
        self.link = link
        self.index_powers = index_powers
        self.exponent = exponent
        self.has_power_tail = index_powers is not None
        self.slots = [
            Slot(name, spec, (places or {}).get(name, i))
            for i, (name, spec) in enumerate(self._specs())
        ]
        self.size = 3 if link else len(self.slots)

    def _specs(self) -> Iterator[tuple[str, Parameter]]:
        yield from declared(type(self.template)).items()

    def checked(self, fixed: Fixed) -> dict[str, float]:
        real = {slot.name: slot.spec.real for slot in self.slots} | {"shift": True}
        for name in fixed.keys() - real.keys():
            known = ", ".join(real)
            raise InputError(f"{self.title} has no parameter {name!r} to fix. It has: {known}.")
        return {name: _checked_value(name, value, real[name]) for name, value in fixed.items()}

    def summary(self, summary: DataSummary, data: Data, design: Design | None) -> DataSummary:
        """The summary of the claims, with all else that they settle before a fit."""
        return summary

    def breaks(self, summary: DataSummary) -> list[float]:
        """Amounts at which the density may change too fast to be compressed."""
        return []

    def remarks(self, summary: DataSummary) -> list[Notice]:
        """Warnings on how the family suits the claims."""
        return []

    def sites(self, point: Position, summary: DataSummary, link: Link) -> list[Site]:
        """The default priors of the clock. They may fill in its own part of the `link`."""
        clock = point.indices("clock")
        return [declared_site(s.name, clock[[s.place]], s.spec, summary.unit) for s in self.slots]

    def builder(self, fixed: Fixed, summary: DataSummary) -> Clocks:
        xp = namespace(summary.unit, *fixed.values())
        return ClockBuilder(
            self.template,
            xp.array([summary.unit**slot.spec.unit for slot in self.slots], float),
            xp.array([fixed.get(slot.name, np.nan) for slot in self.slots], float),
            xp.asarray(summary.unit),
            tuple(slot.place for slot in self.slots),
            tuple(slot.spec.real for slot in self.slots),
        )

    def padded_builder(self, fixed: Fixed, summary: DataSummary) -> Clocks:
        """The same clocks for fitters, with spare parts if their size turns on the claims."""
        return self.builder(fixed, summary)

    def nesting_builder(self) -> NestingBuilder | None:
        """The same clocks in standard units, in the one form that six families share."""
        if self.link is None:
            return None
        place = next((slot.place for slot in self.slots if slot.name == "shape"), 0)
        return NestingBuilder(np.asarray(LINKS.index(self.link), float), np.eye(self.size)[place])

    def _entries(self, standard: list[float], fixed: Fixed, summary: DataSummary) -> np.ndarray:
        """Entries for values in standard units. One that is not fitted stays at the median."""
        entries: list[np.ndarray | float] = [0.0] * self.size
        for slot, value in zip(self.slots, standard, strict=True):
            if slot.name in fixed:
                value = fixed[slot.name] / summary.unit**slot.spec.unit
            entries[slot.place] = slot.spec.entry(value) if slot.is_fitted else 0.0
        return namespace(*entries).array(entries, float)

    def _standard(self, clock: Clock, summary: DataSummary) -> list[float]:
        values = np.concatenate([[], *map(np.ravel, jax.tree.leaves(clock))])
        return [x / summary.unit**s.spec.unit for s, x in zip(self.slots, values, strict=True)]

    def entries_of(self, clock: Clock, fixed: Fixed, summary: DataSummary) -> np.ndarray:
        """The entries of a clock that differs from this one by a constant factor at most."""
        return self._entries(self._standard(clock, summary), fixed, summary)

    def _start_values(self, summary: DataSummary) -> list[list[float]]:
        starts = (slot.spec.starts if slot.is_fitted else (1.0,) for slot in self.slots)
        choices = (values(summary.sketch) if callable(values) else values for values in starts)
        return list(map(list, itertools.product(*choices)))

    def starts(self, fixed: Fixed, summary: DataSummary) -> list[np.ndarray]:
        """Entries to start from."""
        rows = [self._entries(values, fixed, summary) for values in self._start_values(summary)]
        return rows if is_traced(rows) else list(np.unique(rows, axis=0))

    def _free(self, fixed: Fixed) -> dict[int, str]:
        return {s.place: s.name for s in self.slots if s.is_fitted and s.name not in fixed}

    def sharper(
        self, entries: np.ndarray, fixed: Fixed, summary: DataSummary
    ) -> Iterator[np.ndarray]:
        """For the power clocks: a larger shape; and then the scale among the claims as well."""
        free = {name: np.arange(self.size) == place for place, name in self._free(fixed).items()}
        if self.link and "shape" in free:
            entries = entries + 0.4 * free["shape"]
            yield entries
            if "scale" in free:
                xp = namespace(entries, summary.sketch)
                yield xp.where(free["scale"], xp.log(quantiles(summary.sketch, 0.75)), entries)

    def block(self, entries: np.ndarray, fixed: Fixed) -> ParameterBlock:
        bounds = np.zeros((2, self.size))
        for slot in self.slots:
            bounds[:, slot.place] = slot.spec.entry(slot.spec.bounds)
        free = np.isin(np.arange(self.size), list(self._free(fixed)))
        return free_block(entries, (bounds[0], bounds[1]), free)

    def log_index(self, fixed: Fixed, summary: DataSummary) -> tuple[float, np.ndarray] | None:
        """(c, p) if log(tail index) = log(decay rate) + c + p·entries."""
        if self.index_powers is None:
            return None
        powers = np.zeros(self.size)
        for slot in self.slots:
            powers[slot.place] = self.index_powers.get(slot.name, 0.0)
        return 0.0, powers


def _checked_value(name: str, value: float, is_real: bool) -> Leaf:
    """A fixed parameter. One that is traced cannot be refused, and is NaN if it is not allowed."""
    array = (checks.finite if is_real else checks.positive)(name, value)
    if array.size != 1:
        raise InputError(f"The fixed {name} has shape {array.shape}. Give one number.")
    if not is_traced(array):
        return float(array.item())
    is_allowed = jnp.isfinite(array) & (is_real | (array > 0))
    return (array * jnp.where(is_allowed, 1.0, np.nan)).reshape(())


class _LogFamily(Family):
    anchored = True

    def builder(self, fixed: Fixed, summary: DataSummary) -> Clocks:
        return super().builder({"scale": summary.start}, summary)

    def _entries(self, standard: list[float], fixed: Fixed, summary: DataSummary) -> np.ndarray:
        scale = summary.start / summary.unit
        return np.array([0.0, 1.0, 0.0]) * namespace(scale).log(scale)


class _MixedFamily(Family):
    is_mixed = True

    def __init__(self) -> None:
        super().__init__(clocks.IdentityClock, "scale mixture")
        self.has_power_tail = True


class _GEVFamily(Family):
    """Moving loc and scale along h itself only rescales T, so loc stays at the median."""

    def __init__(self) -> None:
        super().__init__(clocks.GEVClock, "matrix-GEV")
        self.has_power_tail = True

    def _free(self, fixed: Fixed) -> dict[int, str]:
        return super()._free(fixed if "scale" in fixed else {**fixed, "loc": 0.0})

    def _start_values(self, summary: DataSummary) -> list[list[float]]:
        """The support must hold every claim."""
        xp = namespace(summary.sketch)
        spread = xp.subtract(*quantiles(summary.sketch, [0.75, 0.25])) + 1e-3
        return [
            [shape, loc, xp.maximum(spread, 1.1 * shape * (1 - summary.sketch[0]))]
            for shape, loc, _ in super()._start_values(summary)
        ]

    def entries_of(self, clock: Clock, fixed: Fixed, summary: DataSummary) -> np.ndarray:
        shape, loc, scale = self._standard(clock, summary)
        held = loc if "scale" in fixed else fixed.get("loc", summary.unit) / summary.unit
        return self._entries([shape, held, abs(scale + shape * (held - loc))], fixed, summary)


class UsersFamily(Family):
    """A user's class of clocks; or one clock, which is then also a start.

    An array that is not declared is taken to have no unit, and stays above 0 if it starts there.
    """

    is_users = True

    def __init__(self, given: Clock | type[Clock]) -> None:
        self._is_class = isinstance(given, type)
        clock = _first_member(given) if isinstance(given, type) else given
        super().__init__(jax.tree.map(lambda x: np.asarray(x, float), clock), "IPH on your clock")
        self.traces = not any(callable(slot.spec.starts) for slot in self.slots)
        self.has_power_tail = True

    def _specs(self) -> Iterator[tuple[str, Parameter]]:
        known = declared(type(self.template))
        for path, leaf in jax.tree.leaves_with_path(self.template):
            name = jax.tree_util.keystr(path[-1:], simple=True)
            real = bool((leaf <= 0).any())
            for value in leaf.ravel():
                yield name, known[name] if len(path) == 1 and name in known else around(value, real)

    def _start_values(self, summary: DataSummary) -> list[list[float]]:
        given = [] if self._is_class else [self._standard(self.template, summary)]
        return given + super()._start_values(summary)

    def log_index(self, fixed: Fixed, summary: DataSummary) -> tuple[float, np.ndarray] | None:
        """Found by trial, for a class that declares its parameters."""
        if not (self._is_class or declared(type(self.template))) or not self.template.increasing:
            return None
        start = self.starts(fixed, summary)[0]
        moves = np.vstack([np.zeros(self.size), np.full(self.size, 0.7), 0.1 * np.eye(self.size)])
        with np.errstate(all="ignore"):
            logs = np.log(_indices(self.builder(fixed, summary), start + moves))
            powers = (logs[2:] - logs[0]) / 0.1
            linear = abs(logs[1] - logs[0] - 0.7 * powers.sum()) < 1e-6
        return (float(logs[0] - powers @ start), powers) if linear else None


@cached_jit
def _indices(builder: Clocks, rows: Array) -> Array:
    """The tail index of one phase of typical rate, at each row of entries."""

    def index(entries: Array) -> Array:
        clock, rate = builder(entries)
        return clock.tail_index(Chain(jnp.ones(1), jnp.zeros((1, 1)), jnp.ones(1) * rate))

    return jax.vmap(index)(rows)


def around(value: float, real: bool) -> Parameter:
    """The declaration of a parameter of which only a starting value is known."""
    if real:
        reach = 1e6 * (1 + abs(value))
        return Parameter(0, True, (-reach, reach), (value,), (value, 2 * (1 + abs(value))))
    bounds = math.exp(-60), math.exp(60)
    return Parameter(0, False, bounds, (value,), (math.log(value or 1.0), 2.0))


def _first_member(kind: type[Clock]) -> Clock:
    """The clock at its first starts, checked."""
    if not issubclass(kind, Clock):
        raise InputError(f"{kind.__name__} is not a family. Make it a subclass of phjax.Clock.")
    typical = -np.log1p(-np.linspace(0.001, 0.999, 2000)) / np.log(2)
    starts = {name: spec.starts for name, spec in declared(kind).items()}
    values = {
        k: jnp.asarray([*(x(typical) if callable(x) else x), 1.0][0], float)
        for k, x in starts.items()
    }
    try:
        clock = kind(**values)
    except TypeError as error:
        raise InputError(
            f"{kind.__name__} could not be built ({error}). Give it a __call__, and declare each "
            "field with phjax.parameter; or give one clock of that class, to start from."
        ) from None
    check_clock(clock)
    return clock


FAMILIES = {
    "ph": Family(clocks.IdentityClock, "phase-type", "exp"),
    "logph": _LogFamily(clocks.LogClock, "LogPH", "identity", {"scale": 1}, index_powers={}),
    "pareto": Family(
        clocks.ParetoClock, "matrix-Pareto", "softplus", {"scale": 1}, index_powers={}
    ),
    "weibull": Family(clocks.WeibullClock, "matrix-Weibull", "exp", exponent="shape"),
    "lognormal": Family(
        clocks.LognormalClock, "matrix-lognormal", "softplus", {"shape": 2}, exponent="shape"
    ),
    "loglogistic": Family(
        clocks.LoglogisticClock, "matrix-loglogistic", "softplus", index_powers={"shape": 1}
    ),
    "gompertz": Family(clocks.GompertzClock, "matrix-Gompertz"),
    "gev": _GEVFamily(),
    "scale-mixture": _MixedFamily(),
}
