"""Models of the times at which claims arrive."""

import dataclasses
import math
from collections.abc import Iterator, Sequence
from typing import Any, cast

import jax.numpy as jnp
import numpy as np
from jax import Array

from phjax._checks import checked_choice, checked_size
from phjax._notice import Notice
from phjax._text import number, plural
from phjax.data.base import Data
from phjax.data.series import Series
from phjax.data.summary import DataSummary
from phjax.distributions.core.law import Law
from phjax.distributions.core.ranges import assemble
from phjax.distributions.counts.arrivals import MarkovArrivals, chain_until_a_claim
from phjax.models.core.abstract import Priors, Start
from phjax.models.core.priors import Link, Site
from phjax.models.core.space import Entries, LawBuilder, Position, Vector, free_block
from phjax.models.regression.model import ElementaryModel

MAX_STATES = 6
_BOUNDS = -30.0, 12.0  # of log rates, in claims' mean gaps
Moves = tuple[np.ndarray, np.ndarray]  # the rates with no claim, and with one


class ArrivalBuilder(LawBuilder):
    """The entries are log rates, for a unit of time in which there is one claim on average."""

    pace: Vector  # turns them into the law's rates

    def law(self, entries: Entries) -> MarkovArrivals:
        silent, claiming = (jnp.exp(entries[name]) * self.pace for name in ("silent", "claiming"))
        chain = chain_until_a_claim(silent, claiming)
        chain = dataclasses.replace(chain, exits=chain.exits + entries["leak"])
        return assemble(MarkovArrivals, chain=chain, D1=claiming)

    def exposures(self, entries: Entries, gradient: Entries, n: Array) -> Entries:
        """The gradient in "leak", a rate of 0 out of each state, is minus the time spent there."""
        times = jnp.maximum(-gradient["leak"], 0.0)[:, None]
        return {name: times * jnp.exp(entries[name]) for name in ("silent", "claiming")}


class ArrivalModel(ElementaryModel):
    """A Markovian arrival process to fit, to `ClaimTimes` or to `ClaimCounts` in order of time.

    For counts, `exposure` is the length of each period. One state is a Poisson process.

    Args:
        family: "map", in which a claim may change the state, or "mmpp", in which it does not.
        states: The number of hidden states, up to 6.
        priors: NumPyro distributions that replace the default priors, by name.
    """

    family: str
    takes = Series
    has_em = True
    has_power_tail = False
    effects = ()

    def __init__(
        self, family: str = "map", states: int = 2, *, priors: Priors | None = None
    ) -> None:
        self.family = checked_choice("family", family, ("map", "mmpp"))
        self.states = checked_size("states", states, MAX_STATES)
        self.priors = dict(priors or {})

    @property
    def name(self) -> str:
        return (
            "Poisson process"
            if self.states == 1
            else f"{self.family.upper()}, {plural(self.states, 'state')}"
        )

    @property
    def padded_phases(self) -> int:
        return self.states

    def arguments(self) -> dict[str, object]:
        return {"family": self.family, "states": self.states, "priors": self.priors}

    def nested(self) -> "ArrivalModel | None":
        return self.replace(states=self.states - 1) if self.states > 1 else None

    def builder(self, summary: DataSummary, for_fitters: bool) -> ArrivalBuilder:
        return ArrivalBuilder(np.asarray(1.0 if for_fitters else 1 / summary.unit))

    def _start(self, silent: np.ndarray, claiming: np.ndarray) -> Start:
        eye = np.eye(self.states, dtype=bool)
        allowed = {"silent": (silent, ~eye), "claiming": (claiming, eye | (self.family == "map"))}
        return {
            name: free_block(
                np.where(mask, np.log(np.maximum(rates, 1e-13)), -np.inf), _BOUNDS, has_m_step=True
            )
            for name, (rates, mask) in allowed.items()
        } | {"leak": free_block(np.zeros(self.states), (0.0, 0.0), False)}

    def starts(
        self, summary: DataSummary, smaller: Sequence[Position], rng: np.random.Generator
    ) -> list[Start]:
        p = self.states
        guesses = []
        for entries in (point.entries for point in smaller[:1]):
            guesses += _split(np.exp(entries["silent"]), np.exp(entries["claiming"]))
        for _ in range(1 if p == 1 else p):
            rates = np.exp((p > 1) * rng.normal(size=p))
            moves = 10 ** rng.uniform(-2.5, 0) * rng.exponential(size=(2, p, p)) * rates[:, None]
            guesses.append((moves[0], np.diag(rates) + (p > 1) * moves[1]))
        return [self._start(*moves) for moves in guesses]

    def start_at(self, law: Law, summary: DataSummary) -> Start:
        if not isinstance(law, MarkovArrivals) or law.chain.phases != self.states:
            raise self.refusal(f"it is not an arrival process of {plural(self.states, 'state')}")
        return self._start(*(summary.unit * np.asarray(x) for x in (law.chain.jumps, law.D1)))

    def parameter_count(self, point: Position) -> int:
        """Of a MAP's 2p² − p rates, only p² can be told from the claims."""
        return self.states**2

    def sites(self, point: Position, summary: DataSummary, link: Link) -> list[Site]:
        return [
            Site("silent_rates", point.indices("silent"), -2.5, 2.0, unit=1 / summary.unit),
            Site("claim_rates", point.indices("claiming"), -1.0, 2.0, unit=1 / summary.unit),
        ]

    def checks(self, law: Law, data: Data, bic: float) -> list[Notice]:
        """A trend passes for clustering."""
        growth, with_trend, without = _trend(cast(Series, data))
        trend_bic = 2 * math.log(data.n) - 2 * with_trend
        if trend_bic > min(bic, math.log(data.n) - 2 * without):
            return []
        text = (
            f"A trend explains these claims at least as well: a Poisson process whose rate "
            f"ends {number(math.exp(growth), 3)} times as high as it began has a BIC of "
            f"{trend_bic:.1f}, against this fit's {bic:.1f}. A trend passes for clustering, and "
            "does not return to its mean. Remove it first, by measuring time in expected claims."
        )
        return [Notice("trend", text)]


def _split(silent: np.ndarray, claiming: np.ndarray) -> Iterator[Moves]:
    """Processes in which one state has become two. The first is the same process."""
    p = len(silent)
    for state, spread, swaps in [
        (0, 1.0, 0.1),
        *((i, 1.8, x) for i in range(p) for x in (0.02, 0.3)),
    ]:
        rows = [*range(p), state]
        twins = [state, p]
        quiet, loud = (moves[np.ix_(rows, rows)] for moves in (silent, claiming))
        quiet[:, twins] /= 2
        loud[:, twins] /= 2
        loud[np.ix_(twins, twins)] = claiming[state, state] * np.diag([spread, 1 / spread])
        quiet[twins, twins[::-1]] = swaps * claiming[state].sum()
        blur = (spread > 1) * 0.1 * swaps * loud.sum(1, keepdims=True)
        yield quiet + blur, loud + blur


def _trend(data: Series) -> tuple[float, float, float]:
    """The best log growth of a Poisson rate over the whole span; its log-likelihood; that of 0."""
    from scipy.optimize import minimize_scalar
    from scipy.special import exprel

    claims, span = data._totals()

    def log_likelihood(growth: float) -> float:
        log_rate = math.log(claims / span / exprel(growth))
        return data._poisson_log_likelihood(log_rate, growth) - claims

    best: Any = minimize_scalar(lambda x: -log_likelihood(x), bounds=(-30, 30), method="bounded")
    return best.x, -best.fun, log_likelihood(0.0)
