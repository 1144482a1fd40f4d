"""Models of several losses with a shared start, and perhaps a shared scale."""

import itertools
import re
from collections.abc import Collection, Iterator, Sequence
from dataclasses import replace
from typing import cast

import equinox as eqx
import numpy as np
from jax import Array

from phjax._checks import checked_choice, checked_size
from phjax._errors import InputError
from phjax._notice import Notice
from phjax._text import plural
from phjax.data.base import Data
from phjax.data.joint import JointClaims
from phjax.data.summary import Atoms, DataSummary
from phjax.distributions.core.batching import batch_shape
from phjax.distributions.core.law import Law
from phjax.distributions.core.ranges import assemble
from phjax.distributions.joint.boxes import MAX_TERMS, term_count
from phjax.distributions.joint.shared_start import JointPH
from phjax.distributions.matrix.families import law_of
from phjax.models.core.abstract import Priors, Start
from phjax.models.core.priors import RATES, TAIL_INDEX, Link, Site, declared_site
from phjax.models.core.space import (
    ALMOST_ZERO,
    LOGIT_BOUNDS,
    Entries,
    LawBuilder,
    Position,
    free_block,
    simplex,
)
from phjax.models.joint import starts as joint_starts
from phjax.models.joint.dependence import dependence_notices
from phjax.models.joint.extremes import tail_notices
from phjax.models.matrix import structures
from phjax.models.matrix.builder import ChainBuilder
from phjax.models.matrix.model import Model
from phjax.models.matrix.structures import Rates
from phjax.models.regression.model import ElementaryModel
from phjax.numerics.gamma_rule import MAX_SHAPE
from phjax.numerics.tracing import namespace

FAMILIES = ("ph", "logph", "pareto", "weibull", "lognormal", "loglogistic", "gompertz")
STRUCTURES = ("triangular", "coxian")
MAX_PHASES = 8


class JointBuilder(LawBuilder):
    """Each margin has its own form, and the blocks "moves0", "clock0" and perhaps "zeros0"."""

    margins: tuple[ChainBuilder, ...]
    names: tuple[str, ...] = eqx.field(static=True)

    @property
    def builds_on_host(self) -> bool:
        return all(margin.builds_on_host for margin in self.margins)

    def shifted(self, law: Law, name: str, shift: Array) -> Law:
        """Rates are multiplied through the clock's speed, so that all claims share one T."""
        return super().shifted(law, re.sub("^(intensity|tail_index)", "speed", name), shift)

    def law(self, entries: Entries) -> JointPH:
        chains = []
        clocks = []
        zeros = []
        for j, builder in enumerate(self.margins):
            margin = margin_entries(entries, j)
            clock, rate = builder.clock(margin)
            chains.append(builder.chain(margin, rate))
            clocks.append(clock)
            zeros.append(
                simplex(margin["zeros"])[..., : builder.phases, 0] if "zeros" in margin else None
            )
        xp = namespace(entries["alpha"])
        shape = xp.exp(entries["shape"])[..., 0] if "shape" in entries else None
        parts = {"chains": tuple(chains), "clocks": tuple(clocks), "zeros": tuple(zeros)}
        return assemble(JointPH, **parts, shape=shape, names=self.names)

    def exposures(self, entries: Entries, gradient: Entries, n: Array) -> Entries:
        """Each margin's chain is run by the claims of each start that are not 0 in it."""
        known = {"alpha": n * simplex(entries["alpha"])}
        starts = known["alpha"] + gradient["alpha"]
        for j, builder in enumerate(self.margins):
            margin = margin_entries(entries, j)
            slope = margin_entries(gradient, j)
            if "zeros" in margin:
                known[f"zeros{j}"] = starts[:, None] * simplex(margin["zeros"])
                slope["alpha"] = slope["alpha"] - (known[f"zeros{j}"] + slope["zeros"])[:, 0]
            known[f"moves{j}"] = builder.exposures(margin, slope, n)["moves"]
        return known


def margin_entries(entries: Entries, j: int) -> Entries:
    """The parameters of margin j, under the names that a single law's have."""
    blocks = {name: entries.get(f"{name}{j}") for name in ("moves", "clock", "zeros")}
    return {"alpha": entries["alpha"]} | {k: x for k, x in blocks.items() if x is not None}


class _Margin(Model):
    """One margin's model, padded to the number of phases that the joint model compiles for."""

    room: int

    @property
    def padded_phases(self) -> int:
        return self.room


class JointModel(ElementaryModel):
    """A joint law to fit to `JointClaims`. A margin that holds zeros gets an atom at 0.

    Args:
        family: The family of every margin: pareto (the default), ph, logph, weibull, lognormal,
            loglogistic or gompertz. It is not given with `shared_scale`.
        phases: The number of phases of each margin's chain, up to 8.
        shared_scale: Whether a power of each margin is divided by one gamma variable. Only this
            makes extremes come together however far out they are.
        structure: "triangular", in which a phase leads to any later one or to the exit, or
            "coxian", in which it leads only to the next.
        priors: NumPyro distributions that replace the default priors, by name.

    Example:
        >>> import phjax
        >>> phjax.JointModel("pareto", 2).name
        'joint matrix-Pareto, 2 phases'
    """

    takes = JointClaims
    has_em = True
    phases: int

    def __init__(
        self,
        family: str | None = None,
        phases: int = 2,
        shared_scale: bool = False,
        *,
        structure: str = "triangular",
        priors: Priors | None = None,
    ) -> None:
        if shared_scale and family is not None:
            raise InputError("With a shared scale the margins are scale mixtures. Give no family.")
        self.shared_scale = bool(shared_scale)
        self.priors = dict(priors or {})
        self.family = (
            None if shared_scale else checked_choice("family", family or "pareto", FAMILIES)
        )
        self.phases = p = checked_size("phases", phases, MAX_PHASES)
        self.structure = checked_choice("structure", structure, STRUCTURES)
        # As `Model` reads a mask, its diagonal marks the phases that may exit.
        mask = np.tri(p).T if self.structure == "triangular" else np.eye(p, k=1)
        mask[-1, -1] = 1
        self._margin = _Margin(self.family or "weibull", p, mask)
        self._margin.room = max(p, 2) if shared_scale else 4 if p <= 4 else MAX_PHASES
        self.has_power_tail = self.shared_scale or self._margin.has_power_tail
        names = ("scale",) if shared_scale else ("scale", "tail_index", "intensity", "shape")
        self.effects = tuple(name for name in names if name in self._margin.effects)

    @property
    def name(self) -> str:
        kind = "shared scale" if self.shared_scale else f"joint {self._margin.clocks.title}"
        series = ", coxian" if self.structure == "coxian" and self.phases > 1 else ""
        return f"{kind}, {plural(self.phases, 'phase')}{series}"

    @property
    def padded_phases(self) -> int:
        return self._margin.room

    def arguments(self) -> dict[str, object]:
        names = "family", "phases", "shared_scale", "structure", "priors"
        return {name: getattr(self, name) for name in names}

    def nested(self) -> "JointModel | None":
        return self.replace(phases=self.phases - 1) if self.phases > 1 else None

    def summary(self, data: Data, atoms: Atoms = None) -> DataSummary:
        data = cast(JointClaims, data)
        margins = []
        for name in data.names:
            try:
                start = self._margin.support_start(data.margins[name])
                margins.append(data.known(name)._summary(None, start))
            except InputError as error:
                raise InputError(f"In the margin {name!r}: {error}") from None
        has_ends = bool(np.isfinite(data._bounds()[1]).any())
        zeros = [bool(margin.atoms.size) for margin in margins]
        if self.shared_scale and term_count(self.padded_phases, zeros, has_ends) > MAX_TERMS:
            raise InputError(
                f"A shared scale for {len(margins)} margins of {plural(self.phases, 'phase')} is "
                f"past the limit of {MAX_TERMS:,} terms in each claim's likelihood. Use fewer "
                "phases."
            )
        return replace(data._summary(atoms, 0.0), margins=tuple(margins))

    def ground_up(self, summary: DataSummary, effects: Collection[str]) -> DataSummary:
        """Truncation is left to the claims' own windows, so only zeros keep their atom."""

        def from_zero(margin: DataSummary) -> DataSummary:
            inner = self._margin.ground_up(margin, effects)
            is_zero = margin.atoms == 0
            if inner is margin:
                return margin
            return replace(inner, atoms=margin.atoms[is_zero], shares=margin.shares[is_zero])

        return replace(summary, margins=tuple(map(from_zero, summary.margins)))

    def conflict(self, effects: Collection[str]) -> str | None:
        return self._margin.conflict(effects)

    def broadcasts(self, effects: Collection[str]) -> bool:
        return True

    def builder(self, summary: DataSummary, for_fitters: bool) -> JointBuilder:
        builders = tuple(self._margin.builder(margin, for_fitters) for margin in summary.margins)
        return JointBuilder(builders, () if for_fitters else summary.names)

    def _start(self, guess: joint_starts.Guess, summary: DataSummary) -> Start:
        blocks: Start = {}
        for j, margin in enumerate(summary.margins):
            chain = structures.on_mask(Rates(guess.alpha, guess.moves[j]), self._margin._mask)
            of_margin = self._margin._start(chain, {"clock": guess.clocks[j]})
            blocks |= {
                "alpha": of_margin["alpha"],
                f"moves{j}": of_margin["moves"],
                f"clock{j}": of_margin["clock"],
            }
            if margin.atoms.size:
                chances = np.resize(guess.zeros[j], self.padded_phases).clip(ALMOST_ZERO, 1 - 1e-15)
                is_real = (np.arange(self.padded_phases) < self.phases)[:, None]
                logits = np.log(np.column_stack([chances, 1 - chances]))
                blocks[f"zeros{j}"] = free_block(logits, LOGIT_BOUNDS, is_real, has_m_step=True)
        if self.shared_scale:
            blocks["shape"] = free_block([np.log(guess.shape)], (-3.0, np.log(MAX_SHAPE) - 0.1))
        return blocks

    def _guess(self, entries: Entries, phases: int, summary: DataSummary) -> joint_starts.Guess:
        margins = [margin_entries(entries, j) for j in range(len(summary.margins))]
        chains = [structures.rates_of(margin, phases) for margin in margins]
        return joint_starts.Guess(
            chains[0].alpha,
            np.array([chain.moves for chain in chains]),
            [margin["clock"] for margin in margins],
            np.array(
                [
                    simplex(margin["zeros"])[:phases, 0] if "zeros" in margin else np.zeros(phases)
                    for margin in margins
                ]
            ),
            float(np.exp(entries["shape"][0])) if self.shared_scale else 1.5,
        )

    def _guesses(
        self, summary: DataSummary, smaller: Sequence[Position], rng: np.random.Generator
    ) -> Iterator[joint_starts.Guess]:
        is_series = self.structure == "coxian"
        model = self._margin
        fitted = [self._guess(point.entries, self.phases - 1, summary) for point in smaller]
        for guess in fitted:
            yield from joint_starts.grown(guess, is_series, rng)
        plain = zip(*(model.clocks.starts({}, margin) for margin in summary.margins), strict=False)
        clocks = [(guess.clocks, guess.shape) for guess in fitted[:1]] + [(x, 1.5) for x in plain]
        shares = np.array([margin.shares.sum() for margin in summary.margins])
        for i, (clock_entries, shape) in enumerate(clocks):
            times = [
                model._times({"clock": x}, m)
                for x, m in zip(clock_entries, summary.margins, strict=True)
            ]
            setting = joint_starts.Setting(times, list(clock_entries), shares, shape, is_series)
            count = 1 if self.phases == 1 else 2 if i else 7 * self.phases
            yield from joint_starts.at_random(self.phases, setting, self.shared_scale, count, rng)

    def starts(
        self, summary: DataSummary, smaller: Sequence[Position], rng: np.random.Generator
    ) -> list[Start]:
        return [self._start(guess, summary) for guess in self._guesses(summary, smaller, rng)]

    def start_at(self, law: Law, summary: DataSummary) -> Start:
        shape = self.phases, len(summary.margins), self.shared_scale
        if (
            not isinstance(law, JointPH)
            or (law.phases, len(law.chains), law.shape is not None) != shape
        ):
            raise self.refusal("it is not a joint law of that size and kind")
        starts = [
            self._margin.start_at(law_of(chain, clock), margin)
            for chain, clock, margin in zip(law.chains, law.clocks, summary.margins, strict=True)
        ]
        entries = [{name: block.value for name, block in start.items()} for start in starts]
        zeros = [
            np.full(self.phases, margin.shares.sum()) if given is None else given
            for given, margin in zip(law.zeros, summary.margins, strict=True)
        ]
        guess = joint_starts.Guess(
            np.asarray(law.alpha),
            np.array([structures.rates_of(of_margin, self.phases).moves for of_margin in entries]),
            [of_margin["clock"] for of_margin in entries],
            np.array(zeros),
            1.0 if law.shape is None else float(law.shape),
        )
        return self._start(guess, summary)

    def parameter_count(self, point: Position) -> int:
        """Each chance of 0 has two logits. Two triangular chains have p² + 2p − 1 in all."""
        return super().parameter_count(point) - self.phases * sum(
            k.startswith("zeros") for k in point.entries
        )

    def sites(self, point: Position, summary: DataSummary, link: Link) -> list[Site]:
        def places(name: str) -> np.ndarray:
            by_margin = [point.indices(key) for key in point.entries if key[:-1] == name]
            return np.concatenate([np.zeros(0, int), *by_margin])

        sites = [
            Site("rates", places("moves"), *RATES),
            Site("zero_weights", places("zeros"), 0.0, 1.5),
        ]
        for slot, (j, margin) in itertools.product(
            self._margin.clocks.slots, enumerate(summary.margins)
        ):
            name = "power" if self.shared_scale and slot.name == "shape" else slot.name
            sites.append(
                declared_site(
                    name, point.indices(f"clock{j}")[[slot.place]], slot.spec, margin.unit
                )
            )
        return sites + (
            [Site("shape", point.indices("shape"), *TAIL_INDEX)] if self.shared_scale else []
        )

    def checks(self, law: Law, data: Data, bic: float) -> list[Notice]:
        if batch_shape(law):
            text = "With covariates, how often the margins are large together was not checked."
            return [Notice("joint-tail-not-checked", text)]
        both = cast(JointPH, law), cast(JointClaims, data)
        return tail_notices(*both) + dependence_notices(*both)
