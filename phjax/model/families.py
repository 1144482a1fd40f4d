"""How each family's clock is fitted: its free parameters, their starts and their unit."""

import abc
import itertools
from collections.abc import Iterator, Mapping
from typing import Any, ClassVar

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from phjax._errors import InputError
from phjax.distributions import checks, clocks
from phjax.distributions.clocks import Clock
from phjax.model.frame import Frame
from phjax.model.nesting import NestingClock
from phjax.model.space import Block, free_block

MAX_SHAPE = 100.0  # sharper clocks only chase single claims


class Maker(eqx.Module):
    """The compiled side of a family: its entries to a clock, in standard units."""

    has_users_code: ClassVar[bool] = False

    @abc.abstractmethod
    def __call__(self, entries: Array) -> Clock: ...


class _Nesting(Maker):
    link: Any

    def __call__(self, entries: Array) -> Clock:
        return NestingClock(entries, self.link)


class _Gompertz(Maker):
    def __call__(self, entries: Array) -> Clock:
        return clocks.GompertzClock(jnp.exp(entries[0]))


class _GEV(Maker):
    def __call__(self, entries: Array) -> Clock:
        return clocks.GEVClock(entries[0], entries[1], jnp.exp(entries[2]))


class _Own(Maker):
    clock: Clock
    unit: Any
    has_users_code: ClassVar[bool] = True

    def __call__(self, entries: Array) -> Clock:
        one = jnp.ones(())
        return clocks.AdjustedClock(
            _filled(self.clock, entries, jnp), 0 * one, one / self.unit, one
        )


class Family:
    """A named clock. Each parameter has a place among the entries and a power of the unit."""

    def __init__(
        self,
        title: str,
        kind: Any,
        maker: Maker,
        places: Mapping[str, int],
        starts: Mapping[str, tuple[Any, ...]],
        power_tail: bool = False,
    ) -> None:
        self.title, self.kind, self.places, self.power_tail = title, kind, places, power_tail
        self._maker, self._starts = maker, starts

    def maker(self, frame: Frame) -> Maker:
        return self._maker

    def is_real(self, name: str) -> bool:
        """Whether the parameter may be negative; the entries of the others are logs."""
        return self.kind is clocks.GEVClock and name != "scale"

    def unit_of(self, name: str, frame: Frame) -> float:
        return frame.unit ** {"scale": 1, "loc": 1, "rate": -1}.get(name, 0)

    def check(self, fixed: Mapping[str, Any]) -> dict[str, float]:
        for name in fixed.keys() - self.places.keys():
            known = ", ".join([*self.places, "shift"])
            raise InputError(f"{self.title} has no parameter {name!r} to fix. It has: {known}.")
        check = {True: checks.finite, False: checks.positive}
        return {k: float(check[self.is_real(k)](k, v)) for k, v in fixed.items()}

    def entry(self, name: str, value: Any) -> Any:
        return value if self.is_real(name) else np.log(value)

    def fixed_entries(self, fixed: Mapping[str, float], frame: Frame) -> dict[int, float]:
        if self.kind is clocks.LogClock:
            return {1: float(np.log(frame.standard(frame.start)))}
        # A parameter that only rescales T is left at the unit, and put right on export.
        given = {k: v for k, v in fixed.items() if k in self._starts}
        return {self.places[k]: self.entry(k, v / self.unit_of(k, frame)) for k, v in given.items()}

    def starts(self, fixed: Mapping[str, float], frame: Frame) -> list[np.ndarray]:
        """Entries to start from. A start given as text is that quantile of the claims."""
        found = []
        for values in itertools.product(*self._starts.values()):
            entries = np.zeros(3)
            for name, value in zip(self._starts, values, strict=True):
                value = np.quantile(frame.sketch, float(value)) if isinstance(value, str) else value
                entries[self.places[name]] = self.entry(name, value)
            if self.kind is clocks.GompertzClock:
                entries[0] -= np.log(frame.sketch[-1])
            if self.kind is clocks.GEVClock:  # the support must hold every claim
                spread = np.subtract(*np.quantile(frame.sketch, [0.75, 0.25])) + 1e-3
                spread = max(spread, 1.1 * entries[0] * (1 - frame.sketch[0]))
                entries[1:] = 1.0, np.log(spread)
            for place, value in self.fixed_entries(fixed, frame).items():
                entries[place] = value
            found.append(entries)
        return list(np.unique(found, axis=0))

    def sharper(
        self, entries: np.ndarray, fixed: Mapping[str, float], frame: Frame
    ) -> Iterator[np.ndarray]:
        """The entries with a larger shape; and then with the scale among the claims as well."""
        free = self._starts.keys() - fixed.keys()
        if "shape" not in free or self.kind is clocks.GEVClock:
            return
        places = np.arange(entries.size)
        entries = entries + 0.4 * (places == self.places["shape"])
        yield entries
        if "scale" in free:
            scale = np.log(np.quantile(frame.sketch, 0.75))
            yield np.where(places == self.places["scale"], scale, entries)

    def block(self, entries: np.ndarray, fixed: Mapping[str, float]) -> Block:
        free = np.zeros(3, bool)
        free[[self.places[name] for name in self._starts if name not in fixed]] = True
        if self.kind is clocks.GEVClock:
            # Moving along h itself only rescales T, so one of loc and scale is left alone.
            free[1] &= "scale" in fixed
            return free_block(entries, ([-1.0, -1e6, -25.0], [10.0, 1e6, 25.0]), free)
        top = 25.0 if self.kind is clocks.GompertzClock else np.log(MAX_SHAPE)
        return free_block(entries, ([-20.0, -18.0, -4.0], [top, 18.0, np.log(MAX_SHAPE)]), free)

    def export(
        self, entries: np.ndarray, fixed: Mapping[str, float], frame: Frame
    ) -> tuple[Clock, Any]:
        """The clock in the claims' own unit, and what the rates are multiplied by."""
        values = {}
        for name, place in self.places.items():
            value = entries[..., place] if self.is_real(name) else np.exp(entries[..., place])
            values[name] = np.asarray(fixed.get(name, value * self.unit_of(name, frame)))
        factor: Any = 1.0
        if self.kind is clocks.LogClock:
            values["scale"] = np.asarray(frame.start)
        elif self.kind is clocks.WeibullClock:
            factor = (values["scale"] / frame.unit) ** values["shape"]
        elif self.kind in (clocks.IdentityClock, clocks.GompertzClock):
            factor = 1 / frame.unit
        return self.kind(**values), factor


class OwnFamily(Family):
    """A user's clock. Its arrays are fitted, and those that start above 0 stay above it."""

    def __init__(self, clock: Clock) -> None:
        paths = jax.tree.leaves_with_path(clock)
        names = [jax.tree_util.keystr(path[-1:], simple=True) for path, _ in paths]
        self.names = np.repeat(names, [np.size(leaf) for _, leaf in paths])
        places = {name: i for i, name in enumerate(self.names.tolist())}
        clock = jax.tree.map(lambda leaf: np.asarray(leaf, float), clock)
        super().__init__("IPH on your clock", type(clock), _Own(clock, None), places, {})
        self.clock = clock
        self.values = np.concatenate([[], *map(np.ravel, jax.tree.leaves(clock))])

    def maker(self, frame: Frame) -> Maker:
        return _Own(self.clock, np.asarray(frame.unit))

    def is_real(self, name: str) -> bool:
        return bool((self.values[self.names == name] <= 0).any())

    def unit_of(self, name: str, frame: Frame) -> float:
        return 1.0

    def starts(self, fixed: Mapping[str, float], frame: Frame) -> list[np.ndarray]:
        given = zip(self.names.tolist(), self.values, strict=True)
        return [
            np.array([self.entry(name, fixed.get(name, value)) for name, value in given], float)
        ]

    def block(self, entries: np.ndarray, fixed: Mapping[str, float]) -> Block:
        reach = np.array([1e12 if self.is_real(name) else 60.0 for name in self.names])
        return free_block(entries, (-reach, reach), ~np.isin(self.names, list(fixed)))

    def export(
        self, entries: np.ndarray, fixed: Mapping[str, float], frame: Frame
    ) -> tuple[Clock, Any]:
        return _filled(self.clock, entries, np), 1.0


def _filled(clock: Clock, entries: Any, xp: Any) -> Clock:
    """The clock with its arrays taken from the entries."""
    leaves, structure = jax.tree.flatten(clock)
    ends = np.cumsum([0, *(leaf.size for leaf in leaves)])
    filled = []
    for leaf, first, last in zip(leaves, ends[:-1], ends[1:], strict=True):
        own = entries[..., first:last].reshape((*entries.shape[:-1], *leaf.shape))
        positive = (leaf > 0).all()
        filled.append(xp.where(positive, xp.exp(xp.where(positive, own, 0.0)), own))
    return structure.unflatten(filled)


_EXP, _SOFT, _PLAIN = (_Nesting(np.asarray(link)) for link in (0.0, 1.0, 2.0))
_SHAPE_SCALE = {"shape": 0, "scale": 1}
FAMILIES = {
    "ph": Family("phase-type", clocks.IdentityClock, _EXP, {}, {}),
    "logph": Family("LogPH", clocks.LogClock, _PLAIN, {"scale": 1}, {}, True),
    "pareto": Family(
        "matrix-Pareto", clocks.ParetoClock, _SOFT, {"scale": 1}, {"scale": (0.1, 1.0, 10.0)}, True
    ),
    "weibull": Family(
        "matrix-Weibull", clocks.WeibullClock, _EXP, _SHAPE_SCALE, {"shape": (0.5, 1.2, 2.5)}
    ),
    "lognormal": Family(
        "matrix-lognormal",
        clocks.LognormalClock,
        _SOFT,
        {"shape": 2, "scale": 1},
        {"shape": (1.2, 3.0), "scale": (0.05, 1.0)},
    ),
    "loglogistic": Family(
        "matrix-loglogistic",
        clocks.LoglogisticClock,
        _SOFT,
        _SHAPE_SCALE,
        {"shape": (1.5, 10.0), "scale": ("0.04", "0.5")},
        True,
    ),
    "gompertz": Family(
        "matrix-Gompertz", clocks.GompertzClock, _Gompertz(), {"rate": 0}, {"rate": (0.1, 3.0)}
    ),
    "gev": Family(
        "matrix-GEV",
        clocks.GEVClock,
        _GEV(),
        {"shape": 0, "loc": 1, "scale": 2},
        {"shape": (0.1, 0.5, 1.5), "loc": (1.0,), "scale": (1.0,)},
    ),
}
