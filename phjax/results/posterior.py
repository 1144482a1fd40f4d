"""The result of Bayesian inference: draws of the law, from one model or several."""

import dataclasses
import functools
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Protocol

import jax
import numpy as np
from jax import Array
from jax.typing import ArrayLike

from phjax._errors import InputError
from phjax._notice import Notice
from phjax._numerics.logspace import HUGE, TINY
from phjax._text import chance, number, percent, plural, table
from phjax.data.claims import Claims, ClaimsLike, Observations
from phjax.data.columns import Covariates
from phjax.distributions.base import Distribution
from phjax.inference import headline
from phjax.inference.bayes.health import truncated_weights
from phjax.inference.bayes.parts import MixedDraws, Part
from phjax.inference.draws import over_laws, taken
from phjax.model.design import Design
from phjax.model.effects import predicted
from phjax.model.portfolio import Mix
from phjax.model.specification import Specification
from phjax.results.arviz_adapter import to_arviz
from phjax.results.fit import Fit, Interval, Summarised, coefficient_table
from phjax.results.provenance import Provenance
from phjax.risk.measures import checked_level
from phjax.risk.results import summarise
from phjax.risk.sources import Contents

# The search for a predictive quantile.
_FIRST_BRACKET, _WIDENING, _MOST_GRIDS = (0.02, 0.98), 4, 40
_MIXED_DRAWS = 1000
_CLOSED = 1e-9  # the relative width of a bracket that has closed
_FINE_ENOUGH = 0.3  # a grid's step in log survival, across which to interpolate


@dataclass(frozen=True, repr=False, eq=False)
class DrawnLaws(MixedDraws):
    """Posterior draws of a derived law, such as that of a claim from any risk of a regression.

    Attributes:
        start: Each law is that of a loss given that it reaches this amount.
        parts: The draws from each model that has weight.
    """

    start: float

    def map(self, function: Callable[[Distribution], Any], draws: int | None = None) -> Any:
        """A `function` of the law under all or some `draws`: see `Posterior.map`."""
        return self._over(lambda law: function(law), draws=draws)

    def _contents(self) -> Contents:
        return Contents(None, map=self.map, over=self._over, start=self.start)


@dataclass(frozen=True, repr=False, eq=False)
class Posterior(Summarised, MixedDraws):
    """The result of `posterior`: draws of the law, from one model or a weighted set of them.

    Attributes:
        method: How the draws were made: "nuts", "svi", "laplace" or "prior".
        seed: The seed of the search and the draws.
        fit: The maximum-likelihood fit of the best single model.
        warnings: What to know before using the draws, as texts that each have a `code`.
        seconds: The time taken.
        claims: The claims as they were fitted; None for a posterior that was loaded without them.
        parts: Each model that has weight, with its `name`, `weight` and `health`.
    """

    method: str
    seed: int
    fit: Fit
    warnings: list[Notice]
    seconds: float
    claims: Claims | None = None

    def __post_init__(self) -> None:
        if self.claims is None:
            object.__setattr__(self, "claims", self.fit.claims)

    @property
    def model(self) -> Specification:
        """The model of `fit`."""
        return self.fit.model

    @property
    def source(self) -> Provenance:
        """What is remembered of the claims: their number, truncation point and atoms."""
        return self.fit.source

    @property
    def _design(self) -> Design | None:
        return self.fit._design

    @property
    def converged(self) -> bool:
        """Whether every part passed its diagnostics."""
        return all(part.health.ok for part in self.parts)

    @property
    def probability_of_infinite_mean(self) -> float:
        """The share of the draws whose tail index is 1 or less, so that their mean is infinite."""
        return float(np.mean(self._stored("tail_index") <= 1))

    def _contents(self) -> Contents:
        portfolio = self._design and (lambda: self.portfolio)
        return self.fit._contents()._replace(
            claims=self.claims, map=self.map, over=self._over, portfolio=portfolio
        )

    @property
    def portfolio(self) -> "Posterior | DrawnLaws":
        """Draws of the law of a claim from any risk of a regression, for the risk measures."""
        return self._of_mix(self.fit._risks.mix()) if self._design else self

    def _of_mix(self, mix: Mix) -> "DrawnLaws":
        parts = [
            dataclasses.replace(part, laws=mix.law(part.laws, part.figures["coefficients"]))
            for part in self.parts
        ]
        return DrawnLaws(parts, self._choice, self.source.start)

    def _given(self, claims: ClaimsLike | Observations) -> "Posterior":
        """This posterior with its claims attached. Other claims than were fitted are refused."""
        return dataclasses.replace(self, fit=self.fit._given(claims), claims=None)

    def map(
        self, function: Callable[..., Any], draws: int | None = None, *, key: Array | None = None
    ) -> Any:
        """Evaluate a function of the law under each draw.

        Args:
            function: A function of one law, such as `lambda law: law.quantile(0.995)`.
            draws: Use only about this many draws in all, evenly spaced.
            key: A `jax.random.key`. The function is then called as `function(law, key)`, and each
                draw gets an independent key.

        Returns:
            The function's values, of shape (chains, draws, ...).
        """
        if key is None:
            return self._over(lambda law: function(law), draws=draws)
        keys = np.asarray(jax.random.key_data(jax.random.split(key, self._choice.shape)))

        def keyed(pair: tuple[Distribution, Array]) -> Any:
            return function(pair[0], jax.random.wrap_key_data(pair[1]))

        return self._gathered(
            lambda part, at: over_laws(keyed, taken((part.laws, keys), at)), draws
        )

    def interval(
        self, function: Callable[[Distribution], ArrayLike], level: float = 0.95
    ) -> Interval:
        """The central credible interval of any function of the law.

        Args:
            function: A function of one law, such as `lambda law: law.quantile(0.995)`.
            level: The share of the draws that the interval holds, between 0 and 1.

        Returns:
            (lower, upper), each of the function's shape.
        """
        level = float(checked_level(level))
        ends = np.round([(1 - level) / 2, (1 + level) / 2], 14)  # so that 0.95 gives just 0.025
        draws = np.asarray(self.map(function), float)
        if np.isnan(draws).any():
            raise InputError(
                f"The function is NaN in {np.isnan(draws).mean():.1%} of the draws. Some draws "
                "have infinite moments: see `map` for its values, and handle those."
            )
        lower, upper = np.quantile(draws, ends, (0, 1), method="inverted_cdf")
        return (float(lower), float(upper)) if lower.ndim == 0 else (lower, upper)

    def _risk(self, levels: Any) -> dict[str, np.ndarray]:
        """Draws of the tail index, and of VaR and TVaR at the levels."""
        if tuple(levels) == headline.LEVELS:
            return {name: self._stored(name) for name in ("tail_index", "VaR", "TVaR")}
        figures = self._over(headline.figures, np.asarray(levels, float), headline.around(1.0))
        return {name: figures[name] for name in ("tail_index", "VaR", "TVaR")}

    def predictive_quantile(self, level: ArrayLike) -> np.ndarray:
        """The quantile of the next claim, with the uncertainty about the law mixed in.

        Args:
            level: A probability strictly between 0 and 1, or an array of them.

        Returns:
            An amount in the claims' unit for each level.
        """
        levels = np.asarray(checked_level(level))
        var = self._risk(levels.ravel())["VaR"]
        quantiles = [self._mixed_quantile(one, var[..., i]) for i, one in enumerate(levels.ravel())]
        return np.reshape(quantiles, levels.shape)[()]

    def _mixed_quantile(self, level: float, of_draws: np.ndarray) -> float:
        """Narrow a bracket, which starts among the draws' own quantiles, on ever finer grids."""
        from scipy.interpolate import PchipInterpolator

        ends = np.quantile(of_draws, _FIRST_BRACKET, method="inverted_cdf")
        for _ in range(_MOST_GRIDS):
            if ends[1] <= ends[0] * (1 + _CLOSED):
                break
            grid = np.geomspace(max(ends[0], TINY), min(ends[1], HUGE), headline.GRID)
            logs = self._over(headline.figures, np.array(headline.LEVELS), grid, draws=_MIXED_DRAWS)
            gap = np.log1p(-level) - np.log(np.exp(logs["log_sf"]).mean((0, 1)) + TINY)
            above = int(np.searchsorted(gap, 0.0))
            is_smooth = not self.source.atoms[1:] and (np.diff(gap) > 0).all()
            if above == 0:
                ends = ends[0] * np.array([1 / _WIDENING, 1])
            elif above == grid.size:
                ends = ends[1] * np.array([1, _WIDENING])
            elif is_smooth and gap[above] - gap[above - 1] < _FINE_ENOUGH:
                return np.exp(PchipInterpolator(gap, np.log(grid))(0.0))
            else:
                ends = grid[above - 1 : above + 1]
        return ends[1]

    def prior_sensitivity(self) -> dict[str, dict[str, float]]:
        """Medians of the tail index and the 99.5% VaR if the prior were half or twice as strong.

        The prior is raised to the power ½ or 2, by importance weights within each part.

        Returns:
            For each of "tail_index" and "VaR", the medians "weaker", "as_given" and "stronger".
        """
        log_prior, medians = self._stored("log_prior").ravel(), {}
        for name, x in (
            ("tail_index", self._stored("tail_index")),
            ("VaR", self._stored("VaR")[..., -1]),
        ):
            order, medians[name] = np.argsort(x.ravel()), {}
            for label, power in (("weaker", 0.5), ("as_given", 1.0), ("stronger", 2.0)):
                weights = np.zeros(x.size)
                for in_part in (self._choice.ravel() == i for i in np.unique(self._choice)):
                    weights[in_part] = in_part.mean() * truncated_weights(
                        (power - 1) * log_prior[in_part]
                    )
                middle = np.searchsorted(np.cumsum(weights[order]), 0.5)
                medians[name][label] = float(x.ravel()[order[middle]])
        return medians

    def predict(self, covariates: Covariates) -> "Posterior":
        """The `Posterior` of the law of one risk, in a regression.

        Args:
            covariates: A mapping with one value for each covariate.
        """
        if self._design is not None and self._design.matrix(covariates).ndim > 1:
            raise InputError("A posterior predicts one risk at a time. Give single values.")
        parts = []
        for part in self.parts:
            laws = predicted(part.laws, self._design, part.figures.get("coefficients"), covariates)
            figures = part.figures | headline.of_draws(laws, self.source.largest)
            parts.append(dataclasses.replace(part, laws=laws, figures=figures))
        return dataclasses.replace(self, parts=parts)

    def to_arviz(
        self,
        log_likelihood: bool = False,
        *,
        posterior_predictive: bool = False,
        prior: bool = False,
    ) -> Any:
        """The draws in ArviZ's container: tail_index, VaR, TVaR and one model's parameters.

        Args:
            log_likelihood: Add each claim's log-likelihood, for `loo`, `compare` and
                `psense_summary`.
            posterior_predictive: Add new claims under each draw, recorded as the real ones were.
            prior: Add draws from the prior, which an average of several models does not have.
        """
        return to_arviz(self, self.fit, self.seed, log_likelihood, posterior_predictive, prior)

    def _heading(self, data: str) -> list[str]:
        chains, count = self._choice.shape
        return [
            *(f"Warning: {warning}" for warning in self.warnings),
            f"{chains} × {count:,} draws by {self.method}, for {data}",
            *(f"{p.weight:4.0%} {p.name}: {p.health}" for p in self.parts),
        ]

    def summary(self) -> str:
        """Medians and 95% intervals as text, warnings first."""
        risk = self._risk(headline.LEVELS)
        draws = {"tail index": risk["tail_index"]}
        draws[f"local tail index at {number(self.source.largest)}"] = self._stored(
            "local_tail_index"
        )
        for name in ("VaR", "TVaR"):
            draws |= {
                f"{name} {percent(q)}": risk[name][..., i] for i, q in enumerate(headline.LEVELS)
            }
        estimates = {name: summarise(x) for name, x in draws.items()}
        rows = [(k, *map(number, (x.value, x.lower, x.upper))) for k, x in estimates.items()]
        lines = self._heading(plural(self.source.n, "claim"))
        lines += [*self.source.remarks(), table(("", "median", "2.5%", "97.5%"), rows)]
        lines += [
            f"Probability that the mean is infinite: {chance(self.probability_of_infinite_mean)}"
        ]
        if self._design:
            beta = self._stored("coefficients")
            columns = np.median(beta, (0, 1)), beta.std((0, 1))
            lines += coefficient_table(
                *(dict(zip(self._design.coefficient_names, x, strict=True)) for x in columns)
            )
        return "\n".join(lines)


class HoldsPosterior(Protocol):
    """An analysis."""

    @functools.cached_property
    def posterior(self) -> Posterior: ...


def as_posterior(source: Posterior | HoldsPosterior) -> Posterior:
    """A posterior as it is, or an analysis's."""
    return source if isinstance(source, Posterior) else source.posterior


def posterior_of(
    parts: list[Part],
    fit: Fit,
    method: str,
    seed: int,
    seconds: float,
    warnings: list[Notice],
    kind: type[Posterior] = Posterior,
) -> Posterior:
    """The parts mixed by their weights: each chain takes its share of draws from each."""
    chains, draws = parts[0].shape
    edges = np.cumsum([part.weight for part in parts])
    row = np.searchsorted(edges / edges[-1], (np.arange(draws) + 0.5) / draws)
    choice = np.random.default_rng(seed).permuted(np.tile(row, (chains, 1)), axis=1)
    remedy = "Use more draws or a smaller model." if method == "nuts" else "Use method='nuts'."
    if any(part.health.out_of_time for part in parts):
        remedy = "Allow longer, with max_seconds (--max-seconds), or use a smaller model."
    failures = [
        Notice(
            "diagnostics-failed",
            f"The diagnostics failed for {part.name} ({part.health}), so do not rely on these "
            f"intervals. {remedy}",
        )
        for part in parts
        if not part.health.ok
    ]
    return kind(parts, choice, method, seed, fit, failures + warnings, seconds)
