"""Models of the times at which claims arrive."""

import math
from collections.abc import Iterator, Sequence
from typing import Any, ClassVar

import jax.numpy as jnp
import numpy as np
from jax import Array

from phjax._checks import checked_choice, checked_size
from phjax._errors import InputError
from phjax._notice import Notice
from phjax._text import number, plural
from phjax.data.observations import ClaimCounts, ClaimTimes
from phjax.distributions.arrival_series import series_of
from phjax.distributions.arrivals import MarkovArrivals, chain_until_a_claim
from phjax.distributions.base import Distribution, assemble
from phjax.model.observed import ObservationModel, plain_outline
from phjax.model.outline import Outline
from phjax.model.priors import Site
from phjax.model.space import Entries, Form, Position, Vector, free_block
from phjax.model.specification import Priors, Start
from phjax.model.terms import Points

MAX_STATES = 6
_BOUNDS = -30.0, 12.0  # of log rates, in claims' mean gaps
Series = ClaimCounts | ClaimTimes
Moves = tuple[np.ndarray, np.ndarray]  # the rates with no claim, and with one


class ArrivalForm(Form):
    """The entries are log rates, for a unit of time in which there is one claim on average."""

    pace: Vector  # turns them into the law's rates
    span: Vector  # of the series, in that unit
    builds_on_host: ClassVar[bool] = False

    def law(self, entries: Entries, x: Array | None = None) -> MarkovArrivals:
        silent, claiming = (jnp.exp(entries[name]) * self.pace for name in ("silent", "claiming"))
        return assemble(MarkovArrivals, chain=chain_until_a_claim(silent, claiming), D1=claiming)

    def exposures(self, entries: Entries, gradient: Entries, n: Array) -> Entries:
        """The times in each state that the law expects, not knowing the claims."""
        times = self.span * self.law(entries).steady_state[:, None]
        return {name: times * jnp.exp(rates) for name, rates in entries.items()}


class ArrivalModel(ObservationModel[Series, MarkovArrivals]):
    """A Markovian arrival process to fit, to `ClaimTimes` or to `ClaimCounts` in order of time.

    For counts, `exposure` is the length of each period. One state is a Poisson process.

    Args:
        family: "map", in which a claim may change the state, or "mmpp", in which it does not.
        states: The number of hidden states, up to 6.
        priors: NumPyro distributions that replace the default priors, by name.
    """

    noun, watched = "observation", ("rate", "gap_variation")

    def __init__(
        self, family: str = "map", states: int = 2, *, priors: Priors | None = None
    ) -> None:
        self.family = checked_choice("family", family, ("map", "mmpp"))
        self.states, self.priors = checked_size("states", states, MAX_STATES), dict(priors or {})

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

    def arguments(self) -> dict[str, Any]:
        return {"family": self.family, "states": self.states, "priors": self.priors}

    def nested(self) -> "ArrivalModel | None":
        return self.replace(states=self.states - 1) if self.states > 1 else None

    def observations(self, given: object) -> Series:
        if not isinstance(given, ClaimCounts | ClaimTimes):
            raise InputError(
                "An ArrivalModel cannot tell what these numbers are. Give phjax.ClaimTimes(times), "
                "or phjax.ClaimCounts(counts, exposure=lengths)."
            )
        return given

    def outline(self, data: Series) -> Outline:
        claims, span = _totals(data)
        if claims < 2:
            raise InputError("There are fewer than two claims, so no arrivals can be fitted.")
        return plain_outline(data.n, span / claims, np.array([claims]))

    def points(self, data: Series, outline: Outline) -> tuple[Points, float]:
        jacobian = -data.n * math.log(outline.unit) if isinstance(data, ClaimTimes) else 0.0
        return Points(*series_of(data, self, outline.unit)), jacobian

    def form(self, outline: Outline, for_fitters: bool) -> ArrivalForm:
        return ArrivalForm(np.asarray(1.0 if for_fitters else 1 / outline.unit), outline.sketch[0])

    def _start(self, silent: np.ndarray, claiming: np.ndarray) -> Start:
        eye = np.eye(self.states, dtype=bool)
        allowed = {"silent": (silent, ~eye), "claiming": (claiming, eye | (self.family == "map"))}
        return {
            name: free_block(
                np.where(mask, np.log(np.maximum(rates, 1e-13)), -np.inf), _BOUNDS, counted=True
            )
            for name, (rates, mask) in allowed.items()
        }

    def starts(
        self, outline: Outline, smaller: Sequence[Position], rng: np.random.Generator
    ) -> list[Start]:
        p, guesses = self.states, []
        for entries in (point.entries for point in smaller[:1]):
            guesses += _split(np.exp(entries["silent"]), np.exp(entries["claiming"]))
        for _ in range(1 if p == 1 else p):
            rates = np.exp((p > 1) * rng.normal(size=p))
            moves = 10 ** rng.uniform(-2.5, 0) * rng.exponential(size=(2, p, p)) * rates[:, None]
            guesses.append((moves[0], np.diag(rates) + (p > 1) * moves[1]))
        return [self._start(*moves) for moves in guesses]

    def start_at(self, law: Distribution | MarkovArrivals, outline: Outline) -> Start:
        if not isinstance(law, MarkovArrivals) or law.chain.phases != self.states:
            raise self.refusal(f"it is not an arrival process of {plural(self.states, 'state')}")
        return self._start(*(outline.unit * np.asarray(x) for x in (law.chain.jumps, law.D1)))

    def parameter_count(self, point: Position) -> int:
        """Of a MAP's 2p² − p rates, only p² can be told from the claims."""
        return self.states**2

    def sites(self, point: Position, outline: Outline) -> list[Site]:
        return [
            Site("silent_rates", point.indices("silent"), -2.5, 2.0, unit=1 / outline.unit),
            Site("claim_rates", point.indices("claiming"), -1.0, 2.0, unit=1 / outline.unit),
        ]

    @staticmethod
    def figures(law: MarkovArrivals) -> dict[str, Array]:
        waits = law.chain.solve(jnp.ones(law.chain.phases))
        variation = jnp.sqrt(2 * law.rate() * law.steady_state @ waits - 1)
        return {
            "rate": law.rate(),
            "gap_variation": variation,
            "autocorrelation": law.autocorrelation(1)[0],
        }

    def labels(self, law: MarkovArrivals) -> dict[str, list[str]]:
        return {
            "rate": ["claims in a unit of time"],
            "gap_variation": ["a gap's deviation over its mean"],
            "autocorrelation": ["correlation of a gap with the next"],
        }

    def contradictions(self, law: MarkovArrivals, data: Series, bic: float) -> list[Notice]:
        """A trend passes for clustering."""
        growth, with_trend, without = _trend(data)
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


def _totals(data: Series) -> tuple[float, float]:
    """The claims, and the time over which they were counted."""
    if isinstance(data, ClaimTimes):
        return data.n, data.end - data.start
    return float(data.counts.sum()), float(data.exposure.sum())


def _split(silent: np.ndarray, claiming: np.ndarray) -> Iterator[Moves]:
    """Processes in which one state has become two. The first is the same process."""
    p = len(silent)
    for state, spread, swaps in [
        (0, 1.0, 0.1),
        *((i, 1.8, x) for i in range(p) for x in (0.02, 0.3)),
    ]:
        rows, twins = [*range(p), state], [state, p]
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
    from scipy.special import exprel, gammaln

    claims, span = _totals(data)

    def log_likelihood(growth: float) -> float:
        level = math.log(claims / span / exprel(growth))
        if isinstance(data, ClaimTimes):
            return np.sum(level + growth * (data.times - data.start) / span) - claims
        shares = data.exposure / span
        logs = (
            level
            + growth * (shares.cumsum() - shares)
            + np.log(data.exposure * exprel(growth * shares))
        )
        return data.counts @ logs - claims - gammaln(data.counts + 1).sum()

    best: Any = minimize_scalar(lambda x: -log_likelihood(x), bounds=(-30, 30), method="bounded")
    return best.x, -best.fun, log_likelihood(0.0)
