"""Models of matrix laws: a family, a structure and a size."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import jax
import numpy as np

from phjax._errors import InputError
from phjax._numerics.chain import Chain
from phjax._text import number, plural
from phjax.data.claims import Claims
from phjax.distributions import checks
from phjax.distributions.base import Distribution
from phjax.distributions.clocks import AdjustedClock, RestartedClock
from phjax.distributions.custom_clock import as_clock
from phjax.distributions.families import law_of
from phjax.distributions.parameters import chain_from_rates
from phjax.model import structures
from phjax.model.chain_form import ChainForm
from phjax.model.components import from_start
from phjax.model.families import FAMILIES, OwnFamily
from phjax.model.frame import Frame, lowest_truncation, positive_start
from phjax.model.space import Entries, Point, free_block
from phjax.model.specification import Specification, Start, checked_choice, checked_size
from phjax.model.structures import STRUCTURES, Rates

_LIMITS = {"general": 20, "erlang": 100}
_SIZES = (3, 6, 10, 15, 20, 30)  # programs are compiled for these numbers of phases


class Model(Specification):
    """A matrix law to fit.

    Args:
        family: ph, logph, pareto, weibull, lognormal, loglogistic, gompertz or gev; or a clock.
        phases: Up to 30; 20 for a general structure or a mask, and 100 for an Erlang law.
        structure: coxian (it holds every acyclic law), general, hyperexponential, erlang,
            hyper-erlang, or a mask: a phases × phases matrix that is true where a jump is allowed
            and, on its diagonal, where a phase may exit.
        fixed: Parameters of the clock, or "shift", held at given values in the claims' unit.
        shift: Whether to fit a location below the smallest claim.
        regression: What covariates act on: "intensity", and so the tail index, or "scale".
        priors: NumPyro distributions that replace the default priors, by name.
    """

    has_em = True

    def __init__(
        self,
        family: Any,
        phases: int = 3,
        structure: Any = "coxian",
        fixed: Mapping[str, float] | None = None,
        *,
        shift: bool = False,
        regression: str = "intensity",
        priors: Mapping[str, Any] | None = None,
    ) -> None:
        if callable(family):
            self.family, self._family = family, OwnFamily(as_clock(family))
        else:
            self.family = checked_choice("family", family, FAMILIES)
            self._family = FAMILIES[self.family]
        self._power_tail = self._family.power_tail or self.family == "gev" or callable(family)
        named = isinstance(structure, str)
        self.structure = checked_choice("structure", structure, STRUCTURES) if named else structure
        self._kind = self.structure if named else "mask"
        self.phases = checked_size("phases", phases, _LIMITS.get(self._kind, 30 if named else 20))
        if not named:
            self.structure = _checked_mask(structure, self.phases)
        self.fixed = self._family.check({k: v for k, v in (fixed or {}).items() if k != "shift"})
        if fixed and "shift" in fixed:
            self.fixed["shift"] = float(checks.finite("shift", fixed["shift"]))
        self.shift, self.priors = bool(shift), dict(priors or {})
        self.regression = checked_choice("regression", regression, ("intensity", "scale"))
        if self.family == "logph" and (self._shifted or self.regression == "scale"):
            raise InputError(
                "LogPH's scale is the start of its support, so it takes no shift and no regression "
                "on the scale. Use the pareto family, which is LogPH with a shift."
            )

    @property
    def name(self) -> str:
        structure = "" if self._kind == "coxian" else f", {self._kind}"
        shifted = "shifted " if self._shifted else ""
        return f"{shifted}{self._family.title}, {plural(self.phases, 'phase')}{structure}"

    @property
    def _shifted(self) -> bool:
        return self.shift or "shift" in self.fixed

    def _arguments(self) -> dict[str, Any]:
        names = "family", "phases", "structure", "fixed", "shift", "regression", "priors"
        return {name: getattr(self, name) for name in names}

    def _nested(self) -> "Model | None":
        if self.phases == 1 or self._kind in ("erlang", "mask"):
            return None
        if self._kind == "general":
            return self._replace(structure="coxian")
        return self._replace(phases=self.phases - 1)

    def _support_start(self, claims: Claims) -> float:
        start = max(lowest_truncation(claims), self.fixed.get("shift", 0.0))
        if self.family == "logph":
            start = max(start, self.fixed.get("scale", 0.0))
        reach = claims.losses if claims.upper is None else np.fmax(claims.losses, claims.upper)
        smallest = float(reach.min(where=claims.weights > 0, initial=np.inf))
        if smallest < start:
            raise InputError(
                f"The loss {number(smallest, 8)} is below {number(start, 8)}, where the fixed "
                "scale or shift makes the law begin. Lower that value, or remove such claims."
            )
        return positive_start(claims, start, "LogPH") if self.family == "logph" else start

    def _restarts(self, frame: Frame) -> bool:
        """Whether the law must be conditioned on reaching the frame's start."""
        return self.family != "logph" and frame.start > self.fixed.get("shift", 0.0)

    def _form(self, frame: Frame) -> ChainForm:
        # Restarting at 0 changes nothing, and lets truncated and whole claims share a program.
        shared = not self._shifted and not callable(self.family) and self.family != "gev"
        start = frame.standard(frame.start) if shared or self._restarts(frame) else None
        return ChainForm(self._family.maker(frame), start, self._ceiling(frame))

    def _ceiling(self, frame: Frame) -> np.ndarray:
        """What a shift stays below."""
        if "shift" in self.fixed:
            return frame.standard(self.fixed["shift"])
        return frame.standard(frame.start) if frame.start > 0 else np.asarray(frame.sketch[0])

    def _start(self, frame: Frame, chain: Rates, others: Entries) -> Start:
        """A start from a chain and the entries of its clock."""
        size = next((size for size in _SIZES if size >= self.phases), int(self.phases))
        blocks = structures.blocks_of(chain, size, self._kind in ("general", "mask"))
        blocks["clock"] = self._family.block(others["clock"], self.fixed)
        if self._shifted:
            blocks["shift"] = free_block(others["shift"], (-9.0, 6.0))
        return self._form(frame), blocks

    def _clock_starts(self, frame: Frame) -> Iterator[tuple[Entries, np.ndarray]]:
        """Entries of the clock, each with its readings at the claims."""
        gaps = [-np.inf] if "shift" in self.fixed else np.log([0.02, 0.5]) if self.shift else [None]
        for clock in self._family.starts(self.fixed, frame):
            for gap in gaps:
                entries = {"clock": clock} | ({} if gap is None else {"shift": np.array([gap])})
                yield entries, self._times(entries, frame)

    def _times(self, entries: Entries, frame: Frame) -> np.ndarray:
        """The clock's readings at the sketch of the claims, in order."""
        clock = {name: entries[name] for name in ("clock", "shift") if name in entries}
        times = np.asarray(_readings(self._form(frame), clock, frame.sketch))
        return np.sort(np.nan_to_num(times, nan=1.0).clip(1e-100, 1e100))

    def _starts(
        self, frame: Frame, smaller: Sequence[Point], rng: np.random.Generator
    ) -> list[Start]:
        p, kind, starts = self.phases, self._kind, []
        for rank, entries in enumerate(point.entries for point in smaller):
            chain = structures.rates_of(entries, p - (kind != "general"))
            if kind == "general":
                chains = (structures.filled(chain, share) for share in (1e-12, 0.01, 0.1))
            elif kind == "coxian" and rank:
                chains = structures.split_series(chain)
            elif kind == "coxian":
                chains = structures.grown_series(chain, self._times(entries, frame))
            else:
                chains = structures.grown_erlangs(chain, kind == "hyper-erlang")
            starts += [self._start(frame, chain, entries) for chain in chains]
        if smaller and kind == "coxian":
            starts += self._on_fitted_clock(smaller[0].entries, frame, rng)
        for entries, times in self._clock_starts(frame):
            starts += [self._start(frame, chain, entries) for chain in self._fresh(times, rng)]
        return starts

    def _on_fitted_clock(
        self, entries: Entries, frame: Frame, rng: np.random.Generator
    ) -> Iterator[Start]:
        """New chains on a smaller fit's clock, and on sharper ones.

        A sharp clock with rates far apart acts as a mixture, with a bump for each phase. It is
        often the best optimum, and adding a phase to a smoother fit does not lead there.
        """
        for clock in (entries["clock"], *self._family.sharper(entries["clock"], self.fixed, frame)):
            own = entries | {"clock": clock}
            times = self._times(own, frame)
            for chains in (structures.stepped_series, structures.geometric_series):
                yield from (self._start(frame, chain, own) for chain in chains(self.phases, times))
        if self.phases > 4:  # from here on, optima are too many to aim at
            times = self._times(entries, frame)
            for _ in range(6):
                chain = structures.scattered_series(self.phases, times, rng)
                yield self._start(frame, chain, entries)

    def _fresh(self, times: np.ndarray, rng: np.random.Generator) -> Iterator[Rates]:
        """Chains that owe nothing to a smaller fit."""
        p, kind = self.phases, self._kind
        if kind == "coxian":
            yield structures.even_series(p, times)
            if p > 1:
                yield structures.tapered_series(p, times)
                yield from structures.stepped_series(p, times)
                rates = np.sort(p * np.exp(rng.normal(size=p)) / np.quantile(times, rng.random(p)))
                yield structures.series(rng.dirichlet(np.ones(p)), rates)
        elif kind in ("general", "mask"):
            allowed = np.ones((p, p), bool) if kind == "general" else np.array(self.structure)
            mask = np.column_stack([allowed & ~np.eye(p, dtype=bool), allowed.diagonal()])
            for _ in range(3 if kind == "general" else 16):
                yield structures.random_chain(mask, times, rng)
        else:
            fixed = {"erlang": [np.array([p])], "hyperexponential": [np.ones(p, int)]}
            for lengths in fixed.get(kind) or structures.partitions(p):
                yield structures.spread_erlangs(lengths, times)

    def _slower(self, smaller: Point, frame: Frame) -> list[Start]:
        if self._kind not in ("coxian", "general") or self.phases == 1:
            return []
        chain = structures.ordered(structures.rates_of(smaller.entries, self.phases - 1))
        pairs = (1e-3, 1e3), (0.3, 3.0)
        chains = [structures.with_slow_phase(chain, w / frame.n, slowing) for w, slowing in pairs]
        chains = map(structures.filled, chains) if self._kind == "general" else chains
        return [self._start(frame, chain, smaller.entries) for chain in chains]

    def _law(self, entries: Entries, frame: Frame) -> Distribution:
        alpha, moves, _ = structures.rates_of(entries, self.phases)
        clock, factor = self._family.export(entries["clock"], self.fixed, frame)
        moves = moves * np.asarray(factor)[..., None, None]
        chain, start = Chain(alpha, moves[..., :-1], moves[..., -1]), np.asarray(frame.start)
        if self._shifted:
            shift = frame.unit * (self._ceiling(frame) - np.exp(entries["shift"][..., 0]))
            shift = np.asarray(self.fixed.get("shift", shift))
            clock = AdjustedClock(clock, shift, np.ones(()), np.ones(()))
        if not self._restarts(frame):
            return law_of(chain, clock)
        if clock.increasing:
            return law_of(chain, RestartedClock(clock, start))
        return from_start(law_of(chain, clock), start)

    def _count(self, point: Point) -> int:
        moves = int(point.space.active[point.space.places("moves")].sum())
        identified = self.phases if self._kind in ("general", "mask") else moves
        return super()._count(point) - moves + min(moves, identified)

    def _remarks(self, entries: Entries, frame: Frame) -> list[str]:
        chain, remarks = structures.rates_of(entries, self.phases), []
        times = self._times(entries, frame)
        if self.phases > 1 and chain.totals.max() * times[times.size // 50] > 30 * self.phases:
            remarks.append(
                "One phase is far faster than the rest: it is a spike on a few claims next to the "
                "start of the support, or it does nothing. Try fewer phases."
            )
        chain = structures.ordered(chain) if self._kind == "coxian" else chain
        unused = np.isfinite(entries["alpha"][: self.phases]) & (chain.alpha * frame.n < 1e-3)
        if unused.any() and self._kind not in ("general", "mask"):
            remarks.append(
                f"The fit sits on a boundary: no claim starts in {unused.sum()} of its "
                f"{self.phases} phases. Profile intervals allow for that; standard errors do not."
            )
        return remarks


@jax.jit
def _readings(form: ChainForm, entries: Entries, y: Any) -> jax.Array:
    return form.clock(entries)(y)


def _checked_mask(mask: Any, phases: int) -> list[list[bool]]:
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
