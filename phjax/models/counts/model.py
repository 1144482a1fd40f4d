"""Models of the number of claims."""

from collections.abc import Collection, Iterator, Sequence
from typing import Any, cast

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jax import Array

from phjax._checks import checked_choice, checked_size
from phjax._errors import InputError
from phjax._notice import Notice
from phjax._text import number, plural
from phjax.data.base import Data, DataLike
from phjax.data.counts import ClaimCounts
from phjax.data.summary import DataSummary
from phjax.distributions.core.law import Law
from phjax.distributions.core.ranges import assemble
from phjax.distributions.counts.discrete import (
    CountLaw,
    DiscretePH,
    MixedPoisson,
    check_no_exposure,
)
from phjax.models.core.abstract import Priors, Start
from phjax.models.core.priors import Link, Site
from phjax.models.core.space import (
    ALMOST_ZERO,
    LOGIT_BOUNDS,
    Entries,
    LawBuilder,
    ParameterBlock,
    Position,
    Vector,
    free_block,
    simplex,
    simplex_block,
)
from phjax.models.regression.model import ElementaryModel
from phjax.numerics.chain import Chain

FAMILIES = ("poisson", "negative-binomial", "ph")
_LIMITS = {"coxian": 30, "general": 10}
_SIZES = (3, 6, 10, 20, 30)  # programs are compiled for these numbers of phases
_LEAST_CONTAGION = -14.0  # its log; with less, the mass function loses its digits
_TOO_WIDE = 1.5  # times the counts' own variance
_LOG_RATE = -25.0, 25.0  # bounds
_CONTAGION = _LEAST_CONTAGION, 14.0  # the bounds of its logarithm
_SIGNIFICANT = 0.001  # the chance at which the counts' dispersion is remarked on


class PoissonBuilder(LawBuilder):
    """The entries are the logs of the rate, in multiples of `unit`, and of any contagion."""

    unit: Vector
    typical: Vector  # about the mean count of a row, at a rate of `unit`

    def law(self, entries: Entries) -> MixedPoisson:
        contagion = jnp.exp(entries["contagion"][0]) if "contagion" in entries else None
        return assemble(
            MixedPoisson, rate=self.unit * jnp.exp(entries["rate"][0]), contagion=contagion
        )

    def exposures(self, entries: Entries, gradient: Entries, n: Array) -> Entries:
        """The information in the log rate, which grows with the size of the counts."""
        mean = self.typical * jnp.exp(entries["rate"])
        return {"rate": n * mean / (1 + mean * jnp.exp(entries.get("contagion", -jnp.inf)))}


class StepsBuilder(LawBuilder):
    """Each row of "steps" holds the logits of a step to each phase, and then of the exit."""

    phases: int | None = eqx.field(static=True)  # None keeps the spare phases, which only exit

    def law(self, entries: Entries) -> DiscretePH:
        rows = simplex(entries["steps"])[: self.phases]
        alpha = simplex(entries["alpha"][: self.phases])
        steps = rows[:, : alpha.size]
        eye = np.eye(alpha.size)
        chain = Chain(alpha, steps * (1 - eye), rows[:, -1])
        return assemble(DiscretePH, chain=chain, stays=jnp.sum(steps * eye, 1))

    def exposures(self, entries: Entries, gradient: Entries, n: Array) -> Entries:
        """A step's count is its gradient plus visits × probability, and each visit follows one."""
        chain = self.law(entries).chain
        inflow = n * chain.alpha + gradient["alpha"] + gradient["steps"][:, :-1].sum(0)
        visits = jnp.maximum(inflow @ chain.solve(jnp.eye(chain.phases)), 0.0)
        return {"alpha": n * chain.alpha, "steps": visits[:, None] * simplex(entries["steps"])}


class CountModel(ElementaryModel):
    """A law of counts to fit, to whole numbers from 0 or to `ClaimCounts`.

    The fit, or its posterior, can be the frequency of `risk.aggregate` and `risk.price`.

    Args:
        family: "poisson" or "negative-binomial", which take exposures; or "ph", the discrete
            phase-type law, which suits small counts such as those of single policies.
        phases: For "ph": up to 30, or 10 for a general structure.
        structure: For "ph": "coxian", which holds every law with no cycles, or "general".
        priors: NumPyro distributions that replace the default priors, by name.

    Example:
        >>> import phjax
        >>> counts = phjax.ClaimCounts([3, 0, 5, 4], exposure=[1.0, 0.5, 1.5, 1.0])
        >>> fit = phjax.fit(counts, phjax.CountModel("poisson"))
        >>> round(float(fit.distribution.rate), 2)
        3.0
    """

    takes = ClaimCounts
    has_power_tail = False
    phases: Any  # None but for the family "ph"

    def __init__(
        self,
        family: str = "ph",
        phases: int | None = None,
        structure: str = "coxian",
        *,
        priors: Priors | None = None,
    ) -> None:
        self.family = checked_choice("family", family, FAMILIES)
        self.priors = dict(priors or {})
        self.structure = checked_choice("structure", structure, _LIMITS)
        self.has_em = self.family == "ph"
        self.effects = {"ph": ("odds",), "poisson": ("rate",)}.get(
            self.family, ("rate", "contagion")
        )
        self.phases = None
        if self.has_em:
            self.phases = checked_size(
                "phases", 3 if phases is None else phases, _LIMITS[self.structure]
            )
        elif phases is not None:
            raise InputError(
                f"The {self.family} family has no phases. Leave them out, or use 'ph'."
            )

    @property
    def name(self) -> str:
        if not self.phases:
            return "Poisson" if self.family == "poisson" else "negative binomial"
        general = ", general" if self.structure == "general" else ""
        return f"discrete phase-type, {plural(self.phases, 'phase')}{general}"

    @property
    def padded_phases(self) -> int:
        return next(size for size in _SIZES if size >= self.phases) if self.phases else 0

    def arguments(self) -> dict[str, object]:
        return {name: getattr(self, name) for name in ("family", "phases", "structure", "priors")}

    def nested(self) -> "CountModel | None":
        if not self.phases or self.phases == 1:
            return None
        return self.replace(
            **{"structure": "coxian"}
            if self.structure == "general"
            else {"phases": self.phases - 1}
        )

    def data(self, given: DataLike) -> ClaimCounts:
        counts = ClaimCounts._of(given, type(self).__name__)
        if self.phases:
            check_no_exposure(counts, "discrete phase-type")
        return counts

    def broadcasts(self, effects: Collection[str]) -> bool:
        return not self.phases

    def builder(self, summary: DataSummary, for_fitters: bool) -> PoissonBuilder | StepsBuilder:
        if not self.phases:
            return PoissonBuilder(np.asarray(summary.unit), np.asarray(summary.sketch.mean()))
        return StepsBuilder(None if for_fitters else self.phases)

    def _start(self, alpha: np.ndarray, rows: np.ndarray) -> Start:
        """A start from each phase's probabilities of a step to each phase, and of the exit."""
        p = self.phases
        size = self.padded_phases
        is_general = self.structure == "general"
        mask = np.ones((p, p + 1)) if is_general else np.eye(p, p + 1) + np.eye(p, p + 1, 1)
        logits = np.full((size, size + 1), -np.inf)
        columns = [*range(p), size]
        logits[:p, columns] = np.where(mask, np.log(np.maximum(rows, ALMOST_ZERO)), -np.inf)
        labels = np.where(
            np.isfinite(logits), np.isfinite(logits).cumsum().reshape(logits.shape) - 1, -1
        )
        logits[p:, -1] = 0.0
        room = size * (size + 1) if is_general else 2 * size
        steps = ParameterBlock(logits, labels, room, LOGIT_BOUNDS, True)
        return {
            "alpha": simplex_block(np.maximum(alpha / alpha.sum(), ALMOST_ZERO), size),
            "steps": steps,
        }

    def _series(self, alpha: np.ndarray, odds: np.ndarray, blur: float = 0.0) -> Start:
        """Each phase leads to the next, after it has stayed `odds` times on average."""
        p = alpha.size
        rows = np.eye(p, p + 1) * odds[:, None] + np.eye(p, p + 1, 1) + blur
        return self._start(alpha, rows / rows.sum(1, keepdims=True))

    def _grown(self, entries: Entries) -> Iterator[Start]:
        """Starts that extend a smaller fit. The first is the same law as that fit."""
        p = self.phases - (self.structure == "coxian")
        alpha = simplex(entries["alpha"][:p])
        rows = simplex(entries["steps"])[:p]
        odds = rows.diagonal() / (rows * (1 - np.eye(*rows.shape))).sum(1)
        if self.structure == "general":
            yield from (self._series(alpha + blur, odds, blur) for blur in (0.0, 0.01, 0.1))
            return
        yield self._series(np.append(0.0, alpha), np.append(odds[0] / 2, odds))
        yield self._series(
            np.append(0.2 * alpha[0] + 1e-4, alpha), np.append(2 * odds[0] + 0.5, odds)
        )
        for i in np.unique(np.linspace(0, p - 1, 4).astype(int)):
            split = np.insert(odds, i + 1, odds[i] / 3 + 1e-3)
            yield self._series(np.insert(alpha + 1e-4, i + 1, 0.3 * alpha[i] + 1e-3), split)

    def starts(
        self, summary: DataSummary, smaller: Sequence[Position], rng: np.random.Generator
    ) -> list[Start]:
        if not self.phases:
            rate = {"rate": free_block([0.0], _LOG_RATE)}
            if self.family == "poisson":
                return [rate]
            return [rate | {"contagion": free_block([x], _CONTAGION)} for x in (-3.0, 1.0)]
        p = self.phases
        mean = summary.unit
        most = summary.sketch[-1]
        blur = 0.02 * (self.structure == "general")
        starts = [start for point in smaller[:1] for start in self._grown(point.entries)]
        steady = max((mean + 1) / p - 1, 0.05) * np.linspace(1.1, 0.9, p)
        starts.append(self._series(np.append(1.0, np.full(p - 1, 0.02)), steady, blur / 20))
        for _ in range(0 if p == 1 else 2 if p < 7 else 1):
            odds = np.sort(0.05 * (10 * most) ** rng.random(p))[::-1]
            starts.append(self._series(rng.dirichlet(np.ones(p)) / (1 + odds), odds, blur))
        return starts

    def start_at(self, law: Law, summary: DataSummary) -> Start:
        if isinstance(law, DiscretePH) and law.chain.phases == self.phases:
            return self._start(np.asarray(law.alpha), np.column_stack([law.P, law.chain.exits]))
        if (
            self.phases
            or not isinstance(law, MixedPoisson)
            or (law.contagion is None) != (self.family == "poisson")
        ):
            raise self.refusal("it is another kind of law")
        start = {"rate": free_block([np.log(law.rate / summary.unit)], _LOG_RATE)}
        if law.contagion is not None:
            start["contagion"] = free_block([np.log(law.contagion)], _CONTAGION)
        return start

    def parameter_count(self, point: Position) -> int:
        if not self.phases:
            return super().parameter_count(point)
        own = np.append(point.indices("alpha"), point.indices("steps"))
        return 2 * self.phases - 1 + int(np.delete(point.space.active, own).sum())

    def sites(self, point: Position, summary: DataSummary, link: Link) -> list[Site]:
        if self.phases:
            return [Site("step_weights", point.indices("steps"), 0.0, 2.0)]
        sites = [Site("rate", point.indices("rate"), 0.0, 3.0, unit=summary.unit)]
        if "contagion" in point.entries:
            sites.append(Site("contagion", point.indices("contagion"), -2.0, 3.0))
        return sites

    def checks(self, law: Law, data: Data, bic: float) -> list[Notice]:
        """Counts that vary far more, or far less, than the law has them do."""
        from scipy.special import chdtrc

        law = cast(CountLaw, law)
        data = cast(ClaimCounts, data)
        mean, variance = np.asarray([law.mean(), law.variance()])
        means = mean * data.exposure
        spread = means + (variance - mean) * data.exposure**2
        ratio = data.weights @ ((data.counts - means) ** 2 / spread) / max(data.n - 1, 1)
        above = chdtrc(data.n - 1, ratio * (data.n - 1))
        if self.family == "poisson" and above < _SIGNIFICANT:
            remedy = "Use CountModel('negative-binomial')."
        elif ratio < 1 / _TOO_WIDE and above > 1 - _SIGNIFICANT:
            remedy = "This law is too wide for them: " + (
                "a discrete phase-type law of few phases cannot be narrow. Use Poisson counts."
                if self.phases
                else "try risk.Binomial."
            )
        else:
            return []
        text = f"The counts' variance is {number(ratio, 2)} times the fitted law's. {remedy}"
        return [Notice("dispersion-contradicted", text)]
