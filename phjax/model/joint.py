"""Models of several losses with a shared start, and perhaps a shared scale."""

import itertools
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any, ClassVar

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jax import Array

from phjax._checks import checked_choice, checked_size
from phjax._errors import InputError
from phjax._notice import Notice
from phjax._numerics.gamma_rule import MAX_SHAPE
from phjax._text import percent, plural
from phjax.data.observations import Box, JointClaims
from phjax.distributions.base import Distribution, assemble
from phjax.distributions.families import law_of
from phjax.distributions.joint import JointPH
from phjax.distributions.joint_boxes import MAX_TERMS, term_count
from phjax.distributions.law import of_kind
from phjax.model import joint_starts, structures
from phjax.model.chain_form import ChainForm
from phjax.model.joint_check import tail_notices
from phjax.model.matrix import Model
from phjax.model.observed import ObservationModel, plain_outline
from phjax.model.outline import Outline, outline_of
from phjax.model.priors import RATES, TAIL_INDEX, Site, declared_site
from phjax.model.space import (
    ALMOST_ZERO,
    LOGIT_BOUNDS,
    Entries,
    Form,
    Position,
    free_block,
    simplex,
)
from phjax.model.specification import Priors, Start
from phjax.model.structures import Rates
from phjax.model.terms import Points, terms_of

FAMILIES = ("ph", "logph", "pareto", "weibull", "lognormal", "loglogistic", "gompertz")
STRUCTURES = ("triangular", "coxian")
MAX_PHASES = 8
LEVEL = 0.99  # of the figures in a summary


class JointForm(Form):
    """Each margin has its own form, and the blocks "moves0", "clock0" and perhaps "zeros0"."""

    margins: tuple[ChainForm, ...]
    names: tuple[str, ...] = eqx.field(static=True)
    builds_on_host: ClassVar[bool] = False

    def law(self, entries: Entries, x: Array | None = None) -> JointPH:
        chains, clocks, zeros = [], [], []
        for j, form in enumerate(self.margins):
            margin = margin_entries(entries, j)
            clock, rate = form.clock(margin)
            chains.append(form.chain(margin, rate))
            clocks.append(clock)
            zeros.append(simplex(margin["zeros"])[: form.phases, 0] if "zeros" in margin else None)
        shape = jnp.exp(entries["shape"][0]) if "shape" in entries else None
        parts = {"chains": tuple(chains), "clocks": tuple(clocks), "zeros": tuple(zeros)}
        return assemble(JointPH, **parts, shape=shape, names=self.names)

    def exposures(self, entries: Entries, gradient: Entries, n: Array) -> Entries:
        """Each margin's chain is run by the claims of each start that are not 0 in it."""
        known = {"alpha": n * simplex(entries["alpha"])}
        starts = known["alpha"] + gradient["alpha"]
        for j, form in enumerate(self.margins):
            margin, slope = margin_entries(entries, j), margin_entries(gradient, j)
            if "zeros" in margin:
                known[f"zeros{j}"] = starts[:, None] * simplex(margin["zeros"])
                slope["alpha"] = slope["alpha"] - (known[f"zeros{j}"] + slope["zeros"])[:, 0]
            known[f"moves{j}"] = form.exposures(margin, slope, n)["moves"]
        return known


def margin_entries(entries: Entries, j: int) -> Entries:
    """The parameters of margin j, under the names that a single law's have."""
    blocks = {name: entries.get(f"{name}{j}") for name in ("moves", "clock", "zeros")}
    return {"alpha": entries["alpha"]} | {k: x for k, x in blocks.items() if x is not None}


def chances_of_joint_extremes(law: JointPH, amounts: Array) -> Array:
    """For each pair of margins, the chance that the second exceeds its amount if the first does."""
    pairs = np.array(list(itertools.combinations(range(amounts.size), 2)))
    chosen = np.eye(amounts.size, dtype=bool)[pairs]
    both, first = law.log_sf(jnp.where(np.stack([chosen.any(1), chosen[:, 0]]), amounts, -jnp.inf))
    return jnp.exp(both - first)


class _Margin(Model):
    """One margin's model, padded to the number of phases that the joint model compiles for."""

    room: int

    @property
    def padded_phases(self) -> int:
        return self.room


class JointModel(ObservationModel[JointClaims, JointPH]):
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

    noun, watched, has_em = "claim", ("tail_index", "joint_extremes"), True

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
        self.shared_scale, self.priors = bool(shared_scale), dict(priors or {})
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

    @property
    def name(self) -> str:
        kind = "shared scale" if self.shared_scale else f"joint {self._margin.clocks.title}"
        series = ", coxian" if self.structure == "coxian" and self.phases > 1 else ""
        return f"{kind}, {plural(self.phases, 'phase')}{series}"

    @property
    def padded_phases(self) -> int:
        return self._margin.room

    def arguments(self) -> dict[str, Any]:
        names = "family", "phases", "shared_scale", "structure", "priors"
        return {name: getattr(self, name) for name in names}

    def nested(self) -> "JointModel | None":
        return self.replace(phases=self.phases - 1) if self.phases > 1 else None

    def observations(self, given: object) -> JointClaims:
        return of_kind(given, JointClaims, self)

    def outline(self, data: JointClaims) -> Outline:
        margins = []
        for name in data.names:
            try:
                start, known = self._margin.support_start(data.margins[name]), data.known(name)
                margins.append(outline_of(known, terms_of(known, start or -np.inf), start))
            except InputError as error:
                raise InputError(f"In the margin {name!r}: {error}") from None
        has_ends = bool(np.isfinite(data._bounds()[1]).any())
        atoms = [bool(margin.atoms.size) for margin in margins]
        if self.shared_scale and term_count(self.padded_phases, atoms, has_ends) > MAX_TERMS:
            raise InputError(
                f"A shared scale for {len(margins)} margins of {plural(self.phases, 'phase')} is "
                f"past the limit of {MAX_TERMS:,} terms in each claim's likelihood. Use fewer "
                "phases."
            )
        plain = plain_outline(data.n, 1.0, np.zeros(0))
        return replace(plain, margins=tuple(margins), names=tuple(data.names))

    def points(self, data: JointClaims, outline: Outline) -> tuple[Points, float]:
        units, starts = np.array([(margin.unit, margin.start) for margin in outline.margins]).T
        weights, (lower, upper, exact) = data._boxes(starts)
        jacobian = -weights @ (exact & (lower > starts)) @ np.log(units)
        return Points(
            weights, Box(lower / units, None if upper is None else upper / units, exact)
        ), float(jacobian)

    def form(self, outline: Outline, for_fitters: bool) -> JointForm:
        forms = tuple(self._margin.form(margin, for_fitters) for margin in outline.margins)
        return JointForm(forms, () if for_fitters else outline.names)

    def _start(self, guess: joint_starts.Guess, outline: Outline) -> Start:
        blocks: Start = {}
        for j, margin in enumerate(outline.margins):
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
                blocks[f"zeros{j}"] = free_block(logits, LOGIT_BOUNDS, is_real, counted=True)
        if self.shared_scale:
            blocks["shape"] = free_block([np.log(guess.shape)], (-3.0, np.log(MAX_SHAPE) - 0.1))
        return blocks

    def _guess(self, entries: Entries, phases: int, outline: Outline) -> joint_starts.Guess:
        margins = [margin_entries(entries, j) for j in range(len(outline.margins))]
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
        self, outline: Outline, smaller: Sequence[Position], rng: np.random.Generator
    ) -> Iterator[joint_starts.Guess]:
        is_series, model = self.structure == "coxian", self._margin
        fitted = [self._guess(point.entries, self.phases - 1, outline) for point in smaller]
        for guess in fitted:
            yield from joint_starts.grown(guess, is_series, rng)
        plain = zip(*(model.clocks.starts({}, margin) for margin in outline.margins), strict=False)
        clocks = [(guess.clocks, guess.shape) for guess in fitted[:1]] + [(x, 1.5) for x in plain]
        shares = np.array([margin.shares.sum() for margin in outline.margins])
        for i, (clock_entries, shape) in enumerate(clocks):
            times = [
                model._times({"clock": x}, m)
                for x, m in zip(clock_entries, outline.margins, strict=True)
            ]
            setting = joint_starts.Setting(times, list(clock_entries), shares, shape, is_series)
            count = 1 if self.phases == 1 else 2 if i else 7 * self.phases
            yield from joint_starts.at_random(self.phases, setting, self.shared_scale, count, rng)

    def starts(
        self, outline: Outline, smaller: Sequence[Position], rng: np.random.Generator
    ) -> list[Start]:
        return [self._start(guess, outline) for guess in self._guesses(outline, smaller, rng)]

    def start_at(self, law: Distribution | JointPH, outline: Outline) -> Start:
        shape = self.phases, len(outline.margins), self.shared_scale
        if (
            not isinstance(law, JointPH)
            or (law.phases, len(law.chains), law.shape is not None) != shape
        ):
            raise self.refusal("it is not a joint law of that size and kind")
        starts = [
            self._margin.start_at(law_of(chain, clock), margin)
            for chain, clock, margin in zip(law.chains, law.clocks, outline.margins, strict=True)
        ]
        entries = [{name: block.value for name, block in start.items()} for start in starts]
        zeros = [
            np.full(self.phases, margin.shares.sum()) if given is None else given
            for given, margin in zip(law.zeros, outline.margins, strict=True)
        ]
        guess = joint_starts.Guess(
            np.asarray(law.alpha),
            np.array([structures.rates_of(of_margin, self.phases).moves for of_margin in entries]),
            [of_margin["clock"] for of_margin in entries],
            np.array(zeros),
            1.0 if law.shape is None else float(law.shape),
        )
        return self._start(guess, outline)

    def parameter_count(self, point: Position) -> int:
        """Each chance of 0 has two logits. Two triangular chains have p² + 2p − 1 in all."""
        return super().parameter_count(point) - self.phases * sum(
            k.startswith("zeros") for k in point.entries
        )

    def sites(self, point: Position, outline: Outline) -> list[Site]:
        def places(name: str) -> np.ndarray:
            by_margin = [point.indices(key) for key in point.entries if key[:-1] == name]
            return np.concatenate([np.zeros(0, int), *by_margin])

        sites = [
            Site("rates", places("moves"), *RATES),
            Site("zero_weights", places("zeros"), 0.0, 1.5),
        ]
        for slot, (j, margin) in itertools.product(
            self._margin.clocks.slots, enumerate(outline.margins)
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

    @staticmethod
    def figures(law: JointPH) -> dict[str, Array]:
        margins = map(law.marginal, range(len(law.chains)))
        var = jnp.stack([margin._quantile(jnp.array(LEVEL)) for margin in margins])
        extremes = chances_of_joint_extremes(law, var)
        return {"tail_index": law.tail_index(), "VaR": var, "joint_extremes": extremes}

    def labels(self, law: JointPH) -> dict[str, list[str]]:
        names, level = law.names, percent(LEVEL)
        return {
            "tail_index": [f"tail index of {name}" for name in names],
            "VaR": [f"VaR {level} of {name}" for name in names],
            "joint_extremes": [
                f"chance that {second} is above its VaR, if {first} is"
                for first, second in itertools.combinations(names, 2)
            ],
        }

    def contradictions(self, law: JointPH, data: JointClaims, bic: float) -> list[Notice]:
        return tail_notices(law, data)
