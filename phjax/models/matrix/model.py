"""Models of matrix laws: a family, a structure and a size."""

import copy
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from typing import Self, cast

import jax
import numpy as np
from numpy.typing import ArrayLike

from phjax._checks import checked_choice, checked_size
from phjax._errors import InputError
from phjax._notice import Notice
from phjax._text import amount_in_full, plural
from phjax.data.base import Data
from phjax.data.claims import Claims
from phjax.data.summary import Atoms, DataSummary, positive_start
from phjax.distributions.clocks import AdjustedClock, Clock, RestartedClock, WeibullClock
from phjax.distributions.core import checks
from phjax.distributions.core.law import Law
from phjax.distributions.core.parameters import declared
from phjax.distributions.matrix.chains import chain_from_rates
from phjax.distributions.matrix.custom_clock import as_clock
from phjax.distributions.matrix.iph import IPH
from phjax.distributions.matrix.scale_mixture import ScaleMixture
from phjax.distributions.piecewise_clock import PiecewiseParetoClock
from phjax.models.core.abstract import Priors, Start
from phjax.models.core.conditioning import unconditioned
from phjax.models.core.design import Design
from phjax.models.core.priors import Link, Site
from phjax.models.core.space import Entries, Position, free_block
from phjax.models.matrix import priors as default_priors
from phjax.models.matrix import structures
from phjax.models.matrix.builder import ChainBuilder
from phjax.models.matrix.families import FAMILIES, Family, UsersFamily
from phjax.models.matrix.piecewise import PiecewiseFamily
from phjax.models.matrix.structures import STRUCTURES, Rates
from phjax.models.regression.model import ElementaryModel
from phjax.numerics.gamma_rule import MAX_SHAPE
from phjax.numerics.tracing import Leaf, is_traced, namespace
from phjax.runtime.programs import brief_jit

_NAMED = FAMILIES | {"piecewise-pareto": PiecewiseFamily()}
_LIMITS = {"general": 20, "erlang": 100}
_ANCHORED = (
    "LogPH's scale is the start of its support, so it takes no shift and no regression on the "
    "scale. Use the pareto family, which is LogPH with a shift"
)
_MIXING = -3.0, np.log(MAX_SHAPE) - 0.5  # the bounds of the log shape of a scale mixture
_SIZES = (3, 6, 10, 15, 20, 30)  # programs are compiled for these numbers of phases

_RANDOM_STARTS = {4: 36, 5: 120, 6: 120}  # by phases: here the best optimum is often a rare one
_MANY_PHASES = 10  # past this, a new chain seldom catches up with one grown from the size below
_SHIFT = -9.0, 6.0  # the bounds of the log of the gap below the smallest claim
_SPIKE = 30  # a rate times the time of the earliest 2% of claims, for each phase of the chain
_UNUSED = 1e-3  # the claims that start in a phase


class Model(ElementaryModel):
    """A family of matrix laws to fit: a phase-type law of some size, with its time transformed.

    Args:
        family: ph, logph, pareto, weibull, lognormal, loglogistic, gompertz, gev, scale-mixture or
            piecewise-pareto; or your own subclass of `Clock`; or one clock, whose arrays are fitted
            from their values. Of a `PiecewiseParetoClock`, only the slopes are fitted.
        phases: The number of phases of the Markov chain: up to 30; 20 for a general structure or a
            mask, and 100 for an Erlang law.
        structure: coxian (it holds every acyclic law), general, hyperexponential, erlang,
            hyper-erlang, or a mask: a phases × phases matrix that is true where a jump is allowed
            and, on its diagonal, where a phase may exit.
        fixed: Parameters of the clock, or "shift", held at given values in the claims' unit. For
            `prepare`, they may be traced.
        shift: Whether to fit a location below the smallest claim.
        regression: What covariates act on: "intensity", and so the tail index; "scale"; the clock's
            "shape"; several of those, as "intensity+shape"; or "start", the chance of starting in
            each phase, which makes a mixture of experts.
        priors: NumPyro distributions that replace the default priors, by name.

    Example:
        >>> import phjax
        >>> phjax.Model("pareto", 3).name
        'matrix-Pareto, 3 phases'
    """

    has_em = True
    phases: int

    def __init__(
        self,
        family: str | type[Clock] | Callable[..., jax.Array],
        phases: int = 3,
        structure: str | ArrayLike = "coxian",
        fixed: Mapping[str, float] | None = None,
        *,
        shift: bool = False,
        regression: str = "intensity",
        priors: Priors | None = None,
    ) -> None:
        family = "piecewise-pareto" if family is PiecewiseParetoClock else family
        self.family = family if callable(family) else checked_choice("family", family, _NAMED)
        self.clocks = _family_of(self.family)
        self.has_power_tail = self.clocks.has_power_tail
        named = isinstance(structure, str)
        self.structure = checked_choice("structure", structure, STRUCTURES) if named else structure
        self.kind = str(self.structure) if named else "mask"
        self.phases = checked_size("phases", phases, _LIMITS.get(self.kind, 30 if named else 20))
        if not named:
            self.structure = _checked_mask(structure, self.phases)
        self.fixed = self.clocks.checked(fixed or {})
        self.shift = bool(shift)
        self.priors = dict(priors or {})
        self.effects = self._effects()
        self.regression = "+".join(self.checked_effects("regression", regression))
        if self.clocks.anchored and self._shifted:
            raise InputError(f"{_ANCHORED}.")
        if self.clocks.has_knots and self._shifted:
            raise InputError(
                "A piecewise Pareto law begins near its first knot, so it takes no shift. Leave "
                "that out."
            )

    def _effects(self) -> tuple[str, ...]:
        clocks = self.clocks
        names = ["intensity"]
        names += ["tail_index"] * (clocks.index_powers is not None or clocks.is_mixed)
        names += ["scale"] * (not clocks.anchored)
        if not (clocks.link and self.fixed.keys() - {"shift"}):  # those would move its pivot
            slots = (s for s in clocks.slots if s.name in declared(type(clocks.template)))
            free = (s for s in slots if s.is_fitted and s.name not in {"scale", *self.fixed})
            names += [s.name for s in free if not (s.spec.real and s.spec.unit)]
        names += ["start"] * ("erlang" not in self.kind and not clocks.is_mixed)
        return tuple(dict.fromkeys(names))

    @property
    def default_effects(self) -> tuple[str, ...]:
        return tuple(self.regression.split("+"))

    def conflict(self, effects: Collection[str]) -> str | None:
        clocks = self.clocks
        named = set(effects)
        lacking = named - set(self.effects)
        faults = {
            _ANCHORED: clocks.anchored and "scale" in named,
            "a scale mixture takes covariates on its scale and tail index alone": clocks.is_mixed
            and "start" in named,
            "'start' needs phases that can each be started in, and no Erlang blocks": "start"
            in lacking,
            "'shape' is for the weibull, lognormal and loglogistic families, with no fixed shape "
            "or scale": "shape" in lacking,
            "in this family the intensity and the scale are one effect": {"intensity", "scale"}
            <= named
            and (clocks.link == "exp" or clocks.is_mixed),
            "in this family the intensity and the tail index are one effect": not clocks.is_mixed
            and {"intensity", "tail_index"} <= named,
        }
        return next(filter(faults.get, faults), None)

    def broadcasts(self, effects: Collection[str]) -> bool:
        if self.clocks.is_mixed:
            return "tail_index" not in effects
        return bool(self.clocks.link) or set(effects) <= {"intensity", "scale", "start"}

    def ground_up(self, summary: DataSummary, effects: Collection[str]) -> DataSummary:
        """LogPH begins at its start. With no jumps, a gate's odds there only gain a constant."""
        is_same = self.kind == "hyperexponential" and "start" in effects
        return summary if self.clocks.anchored or is_same else super().ground_up(summary, effects)

    @property
    def lineage(self) -> str:
        return "matrix"  # they nest in each other

    @property
    def name(self) -> str:
        structure = "" if self.kind == "coxian" else f", {self.kind}"
        shifted = "shifted " if self._shifted else ""
        return f"{shifted}{self.clocks.title}, {plural(self.phases, 'phase')}{structure}"

    @property
    def traced_values(self) -> dict[str, Leaf]:
        return {name: value for name, value in self.fixed.items() if is_traced(value)}

    def with_values(self, values: Mapping[str, Leaf]) -> Self:
        model = copy.copy(self)
        model.fixed = {name: values.get(name, value) for name, value in self.fixed.items()}
        return model

    def held_entries(self, summary: DataSummary) -> Entries:
        return {"clock": self.clocks.starts(self.fixed, summary)[0]}

    @property
    def padded_phases(self) -> int:
        return next((size for size in _SIZES if size >= self.phases), int(self.phases))

    @property
    def traces(self) -> bool:
        return self.clocks.traces and self.kind != "hyper-erlang"

    @property
    def _shifted(self) -> bool:
        return self.shift or "shift" in self.fixed

    @property
    def _mask(self) -> np.ndarray:
        """The moves that a dense structure allows: jumps, and then the exit."""
        eye = np.eye(self.phases, dtype=bool)
        allowed = np.ones_like(eye) if self.kind == "general" else np.array(self.structure)
        return np.column_stack([allowed & ~eye, allowed.diagonal()])

    @property
    def _pattern(self) -> Rates:
        """A chain with the zeros that all of this model's have, if it `traces`."""
        ones = np.ones(self.phases)
        if self.kind in ("general", "mask"):
            return Rates(ones, self._mask)
        if self.kind == "coxian":
            return structures.series(ones, ones)
        return structures.spread_erlangs(self._block_lengths[0], np.ones(2))

    @property
    def _block_lengths(self) -> list[np.ndarray]:
        """The ways to cut the phases into Erlang blocks that a search starts from."""
        p = self.phases
        fixed = {"erlang": [np.array([p])], "hyperexponential": [np.ones(p, int)]}
        return fixed.get(self.kind) or list(structures.partitions(p))

    def arguments(self) -> dict[str, object]:
        names = "family", "phases", "structure", "fixed", "shift", "regression", "priors"
        return {name: getattr(self, name) for name in names}

    def nested(self) -> "Model | None":
        if self.phases == 1 or self.kind in ("erlang", "mask"):
            return None
        if self.kind == "general":
            return self.replace(structure="coxian")
        return self.replace(phases=self.phases - 1)

    def support_start(self, claims: Data) -> float:
        claims = cast(Claims, claims)
        start = claims._start
        if (own := self.fixed.get("scale" if self.clocks.anchored else "shift")) is not None:
            start = (
                cast(float, jax.numpy.maximum(start, own))
                if is_traced(start, own)
                else max(start, own)
            )
        if not is_traced(claims, start) and (smallest := claims._least(claims._reach)) < start:
            raise InputError(
                f"The loss {amount_in_full(smallest)} is below {amount_in_full(start)}, where the "
                "fixed scale or shift makes the law begin. Lower that value, or remove such claims."
            )
        return positive_start(claims, start, "LogPH") if self.clocks.anchored else start

    def summary(self, data: Data, atoms: Atoms = None) -> DataSummary:
        return self.summary_under(None, data, atoms)

    def summary_under(self, design: Design | None, data: Data, atoms: Atoms) -> DataSummary:
        return self.clocks.summary(super().summary(data, atoms), data, design)

    def breaks(self, summary: DataSummary) -> list[float]:
        return self.clocks.breaks(summary)

    def builder(self, summary: DataSummary, for_fitters: bool) -> ChainBuilder:
        unit = summary.unit if for_fitters else 1.0
        nesting = self.clocks.nesting_builder() if for_fitters else None
        start = summary.start
        restarts = not self.clocks.anchored and (
            is_traced(start) or start > self.fixed.get("shift", 0.0)
        )
        # Restarting at 0 changes nothing, and lets truncated and whole claims share a program.
        restarts |= nesting is not None and not self._shifted
        xp = namespace(summary.unit, start)
        smallest = xp.where(start > 0, start, summary.sketch[0] * summary.unit)
        ceiling: Leaf = self.fixed.get("shift", smallest)
        own_builder = self.clocks.padded_builder if for_fitters else self.clocks.builder
        return ChainBuilder(
            nesting or own_builder(self.fixed, summary),
            stretch=xp.asarray(1 / unit) if for_fitters and not nesting else None,
            start=xp.asarray(start / unit) if restarts else None,
            ceiling=xp.asarray(ceiling / unit),
            median=xp.asarray(summary.unit / unit),
            phases=None if for_fitters else self.phases,
            is_users=self.clocks.is_users,
        )

    def _start(self, chain: Rates, others: Entries) -> Start:
        """A start from a chain and the entries of its clock."""
        like = self._pattern if is_traced(chain) else chain
        is_dense = self.kind in ("general", "mask")
        blocks = structures.chain_blocks(chain, self.padded_phases, is_dense, like)
        blocks["clock"] = self.clocks.block(others["clock"], self.fixed)
        if self.clocks.is_mixed:
            blocks["mixing"] = free_block(others.get("mixing", [0.5]), _MIXING)
        if self._shifted:
            blocks["shift"] = free_block(others["shift"], _SHIFT, "shift" not in self.fixed)
        return blocks

    def _clock_starts(self, summary: DataSummary) -> Iterator[tuple[Entries, np.ndarray]]:
        """Entries of the clock, each with its readings at the claims."""
        gaps = [-np.inf] if "shift" in self.fixed else np.log([0.02, 0.5]) if self.shift else [None]
        for clock in self.clocks.starts(self.fixed, summary):
            for gap in gaps:
                entries = {"clock": clock} | ({} if gap is None else {"shift": np.array([gap])})
                yield entries, self._times(entries, summary)

    def _times(self, entries: Entries, summary: DataSummary) -> Leaf:
        """The clock's readings at the sketch of the claims, in order."""
        clock = {name: entries[name] for name in ("clock", "shift") if name in entries}
        times = _readings(self.builder(summary, for_fitters=True), clock, summary.sketch)
        return times if is_traced(times) else np.asarray(times)

    def starts(
        self, summary: DataSummary, smaller: Sequence[Position], rng: np.random.Generator
    ) -> list[Start]:
        p = self.phases
        kind = self.kind
        starts = []
        only_grown = bool(smaller) and kind == "coxian" and p > _MANY_PHASES
        for rank, entries in enumerate(point.entries for point in smaller[: 2 - only_grown]):
            chain = structures.rates_of(entries, p - (kind != "general"))
            if kind == "general":
                chains = (structures.filled(chain, share) for share in structures.FILL_SHARES)
            elif kind == "coxian" and rank:
                chains = structures.split_series(chain)
            elif kind == "coxian":
                chains = structures.grown_series(chain, self._times(entries, summary))
            else:
                chains = structures.grown_erlangs(chain, kind == "hyper-erlang")
            starts += [self._start(chain, entries) for chain in chains]
        if only_grown:
            return starts
        if smaller and kind == "coxian":
            starts += self._on_fitted_clock(smaller[0].entries, summary, rng)
        for entries, times in self._clock_starts(summary):
            starts += [self._start(chain, entries) for chain in self._fresh(times, rng)]
        return starts

    def _on_fitted_clock(
        self, entries: Entries, summary: DataSummary, rng: np.random.Generator
    ) -> Iterator[Start]:
        """New chains on a smaller fit's clock, and on sharper ones.

        A sharp clock with rates far apart acts as a mixture, with a bump for each phase. It is
        often the best optimum, and adding a phase to a smoother fit does not lead there.
        """
        for clock in (
            entries["clock"],
            *self.clocks.sharper(entries["clock"], self.fixed, summary),
        ):
            on_clock = entries | {"clock": clock}
            times = self._times(on_clock, summary)
            for chains in (structures.stepped_series, structures.geometric_series):
                yield from (self._start(chain, on_clock) for chain in chains(self.phases, times))
        if self.phases > 4:  # from here on, optima are too many to aim at
            times = self._times(entries, summary)
            for _ in range(6):
                chain = structures.scattered_series(self.phases, times, rng)
                yield self._start(chain, entries)
        yield from self._at_random(entries, summary, rng)

    def _at_random(
        self, fitted: Entries, summary: DataSummary, rng: np.random.Generator
    ) -> Iterator[Start]:
        """Random chains: a third on any clock, and the rest on the fitted one made sharper."""
        centres = [fitted["clock"], *self.clocks.starts(self.fixed, summary)]
        free = self.clocks.block(fitted["clock"], self.fixed).labels >= 0
        sharper = next(self.clocks.sharper(centres[0], self.fixed, summary), centres[0])
        for i in range(_RANDOM_STARTS.get(self.phases, 0) // (1 if free.any() else 6)):
            noise = free * rng.normal(size=free.size)
            clock = (
                sharper + 0.25 * noise if i % 3 else centres[i // 3 % len(centres)] + 0.7 * noise
            )
            chain = structures.sliced_series if i % 3 else structures.random_series
            on_clock = fitted | {"clock": clock}
            yield self._start(chain(self.phases, self._times(on_clock, summary), rng), on_clock)

    def _fresh(self, times: np.ndarray, rng: np.random.Generator) -> Iterator[Rates]:
        """Chains that owe nothing to a smaller fit."""
        p = self.phases
        kind = self.kind
        if kind == "coxian":
            yield structures.even_series(p, times)
            if p > 1:
                yield structures.tapered_series(p, times)
                yield from structures.stepped_series(p, times)
                yield structures.random_series(p, times, rng)
        elif kind in ("general", "mask"):
            for _ in range(3 if kind == "general" else 16):
                yield structures.random_chain(self._mask, times, rng)
        else:
            for lengths in self._block_lengths:
                yield structures.spread_erlangs(lengths, times)

    def slower_starts(self, smaller: Position, summary: DataSummary) -> list[Start]:
        if self.kind not in ("coxian", "general") or self.phases == 1:
            return []
        chain = structures.ordered(structures.rates_of(smaller.entries, self.phases - 1))
        pairs = (1e-3, 1e3), (0.3, 3.0)
        chains = [structures.with_slow_phase(chain, w / summary.n, slowing) for w, slowing in pairs]
        chains = map(structures.filled, chains) if self.kind == "general" else chains
        return [self._start(chain, smaller.entries) for chain in chains]

    def grown_choices(self, entries: Entries) -> Iterator[tuple[Start, np.ndarray]]:
        chain = structures.rates_of(entries, self.phases - (self.kind != "general"))
        for grown, like in structures.grown_behind_gates(chain, self.kind):
            yield self._start(grown, entries), like

    def identified(self, point: Position) -> Position:
        return default_priors.identified(point, self.kind, self.phases)

    def sites(
        self, point: Position, summary: DataSummary, link: Link, has_tail: bool = True
    ) -> list[Site]:
        return default_priors.sites(self, point, summary, link, has_tail)

    def start_at(self, law: Law, summary: DataSummary) -> Start:
        law = unconditioned(law)
        kind = ScaleMixture if self.clocks.is_mixed else IPH
        if not isinstance(law, kind) or law.chain.phases != self.phases:
            raise self.refusal(f"it is not a matrix law of {plural(self.phases, 'phase')}")
        inner = law.clock.clock if isinstance(law.clock, RestartedClock) else law.clock
        shift = 0.0
        if self._shifted and isinstance(inner, AdjustedClock):
            inner, shift = inner.clock, inner.shift
        if isinstance(law, ScaleMixture) and isinstance(inner, WeibullClock):
            inner = self.clocks.template  # any other power than 1 is found out afterwards
        if jax.tree.structure(inner) != jax.tree.structure(self.clocks.template):
            raise self.refusal(f"its clock is a {type(inner).__name__}")
        builder = self.builder(summary, for_fitters=False)
        entries = {"clock": self.clocks.entries_of(inner, self.fixed, summary)}
        if isinstance(law, ScaleMixture):
            entries["mixing"] = np.log([law.shape])
        if self._shifted:
            gap = np.log(max((builder.ceiling - shift) / summary.unit, 1e-12))
            entries["shift"] = np.array([-np.inf if "shift" in self.fixed else gap])
        clock, rate = builder.clock(entries)
        pace, elapsed = jax.device_get(_compared(law.clock, clock, summary.unit, summary.start))
        alpha = np.asarray(law.alpha)
        moves = np.column_stack([law.chain.jumps, law.chain.exits])
        conditioned = builder.start is not None or self.clocks.anchored
        if conditioned and law.clock.increasing and elapsed > 0:  # α is the phase at the start
            from scipy.linalg import expm

            alpha = alpha @ expm((moves[:, :-1] - np.diag(moves.sum(1))) * elapsed)
        chain = Rates(alpha / alpha.sum(), moves * pace / rate)
        if not np.isfinite(chain.moves.sum() + chain.alpha.sum()):
            raise self.refusal("it gives the claims no probability")
        return self._start(self._in_structure(chain), entries)

    def _in_structure(self, chain: Rates) -> Rates:
        if self.kind == "coxian":
            return structures.as_series(chain)
        if self.kind in ("general", "mask"):
            return structures.on_mask(chain, self._mask)
        weights, rates, lengths = structures.erlang_parts(chain)
        count = {"erlang": 1, "hyperexponential": self.phases}.get(self.kind, lengths.size)
        if lengths.size != count:
            raise self.refusal(f"{lengths.size} of its phases can exit")
        return structures.erlangs(weights, rates, lengths)

    def parameter_count(self, point: Position) -> int:
        moves = int(point.space.active[point.space.places("moves")].sum())
        identified = self.phases if self.kind in ("general", "mask") else moves
        return super().parameter_count(point) - moves + min(moves, identified)

    def remarks(self, entries: Entries, summary: DataSummary) -> list[Notice]:
        chain = structures.rates_of(entries, self.phases)
        remarks = self.clocks.remarks(summary)
        times = self._times(entries, summary)
        if self.phases > 1 and chain.totals.max() * times[times.size // 50] > _SPIKE * self.phases:
            text = (
                "One phase is far faster than the rest: it is a spike on a few claims next to the "
                "start of the support, or it does nothing. Try fewer phases."
            )
            remarks.append(Notice("spike", text))
        chain = structures.ordered(chain) if self.kind == "coxian" else chain
        unused = np.isfinite(entries["alpha"][: self.phases]) & (chain.alpha * summary.n < _UNUSED)
        if unused.any() and self.kind not in ("general", "mask"):
            text = (
                f"The fit sits on a boundary: no claim starts in {unused.sum()} of its "
                f"{self.phases} phases. Profile intervals allow for that; standard errors do not."
            )
            remarks.append(Notice("unused-phase", text))
        return remarks


def _family_of(family: str | type[Clock] | Callable[..., jax.Array]) -> Family:
    if isinstance(family, str):
        return _NAMED[family]
    if isinstance(family, PiecewiseParetoClock):
        return PiecewiseFamily(family)
    return UsersFamily(family if isinstance(family, type) else as_clock(family))


@brief_jit
def _readings(builder: ChainBuilder, entries: Entries, y: jax.Array) -> jax.Array:
    clock, rate = builder.clock(entries)
    times = jax.numpy.nan_to_num(clock(y) * rate, nan=1.0).clip(1e-100, 1e100)
    return times if clock.increasing else times[::-1]


@brief_jit
def _compared(given: Clock, ours: Clock, median: float, start: float) -> tuple[jax.Array, ...]:
    """How much faster the given clock runs than ours, and its reading at the start."""
    middle, first = jax.numpy.asarray([median, start])
    return jax.numpy.exp(given.log_rate(middle) - ours.log_rate(middle)), given(first)


def _checked_mask(mask: ArrayLike, phases: int) -> list[list[bool]]:
    allowed = np.asarray(checks.finite("structure", mask)) != 0
    if allowed.shape != (phases, phases):
        raise InputError(
            f"The mask has shape {allowed.shape}. Give a {phases} by {phases} matrix, or the name "
            "of a structure."
        )
    # With no diagonal the mask speaks of jumps alone, and every phase may exit.
    allowed |= np.eye(phases, dtype=bool) & ~allowed.diagonal().any()
    chain_from_rates(
        np.full(phases, 1 / phases), allowed * (1 - np.eye(phases)), allowed.diagonal()
    )
    return allowed.tolist()
