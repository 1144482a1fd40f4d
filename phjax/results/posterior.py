"""The result of Bayesian inference: draws of the law, from one model or several."""

import dataclasses
import functools
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Protocol, cast

import jax
import numpy as np
from jax import Array
from jax.typing import ArrayLike

from phjax._errors import InputError
from phjax._notice import Notice
from phjax._text import chance, plural
from phjax.data.base import DataLike
from phjax.data.claims import Claims, as_claims
from phjax.data.columns import Covariates
from phjax.distributions.core.base import Distribution
from phjax.distributions.core.figures import GRID, LEVELS, around
from phjax.distributions.core.law import Law, figures_of
from phjax.inference import headline
from phjax.inference.sample.diagnostics import truncated_weights
from phjax.inference.sample.draws import Index, MixedDraws, ModelDraws, RiskDraws
from phjax.inference.stacked import LAWS_AT_ONCE, over_laws, taken, with_leading_axes
from phjax.models.core.abstract import AbstractModel
from phjax.models.core.design import columns_at
from phjax.models.core.effects import Predictor
from phjax.models.flexible_tail.predictor import TailPredictor, TailRisks
from phjax.models.flexible_tail.regression import TailRegression
from phjax.models.regression.portfolio import Mix, Risks
from phjax.numerics.logspace import HUGE, TINY
from phjax.numerics.tracing import PyTree
from phjax.present.document import Table
from phjax.present.rounding import rounded
from phjax.present.summary import Line, warning_lines
from phjax.results.arviz_adapter import to_arviz
from phjax.results.fit import REFERENCE_RISK, Fit, coefficient_table
from phjax.results.provenance import Provenance
from phjax.results.uncertain import UncertainLaw
from phjax.risk.measures import checked_level
from phjax.risk.results import Estimate, summarise
from phjax.risk.sources import Contents

# The search for a predictive quantile.
_FIRST_BRACKET = (0.02, 0.98)
_WIDENING = 4
_MOST_GRIDS = 40
_MIXED_DRAWS = 1000
_FEW_AT_ONCE = 12  # draws, of a figure that is worth few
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

    def map(self, function: Callable[[Distribution], PyTree], draws: int | None = None) -> PyTree:
        """A `function` of the law under all or some `draws`: see `Posterior.map`."""
        return self._over(lambda law: function(law), draws=draws)

    def _contents(self) -> Contents:
        return Contents(None, map=self.map, over=self._over, start=self.start)


@dataclass(frozen=True, repr=False, eq=False)
class Posterior(UncertainLaw, MixedDraws):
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
    _is_predicted: bool = False  # whether the laws are already those of one risk

    def __post_init__(self) -> None:
        if self.claims is None:
            object.__setattr__(self, "claims", self.fit.claims)

    @property
    def model(self) -> AbstractModel:
        """The model of `fit`."""
        return self.fit.model

    @property
    def source(self) -> Provenance:
        """What is remembered of the claims: their number, truncation point and atoms."""
        return self.fit.source

    @property
    def _best(self) -> Fit:
        return self.fit

    @property
    def _is_regression(self) -> bool:
        return self.fit._design is not None and not self._is_predicted

    @property
    def _has_risk_tails(self) -> bool:
        return isinstance(self.parts[0], RiskDraws)

    @property
    def converged(self) -> bool:
        """Whether every part passed its diagnostics."""
        return all(part.health.ok for part in self.parts)

    @property
    def probability_of_infinite_mean(self) -> float:
        """The share of the draws whose tail index, or some margin's, is 1 or less."""
        if "tail_index" not in self.fit.distribution._watched:
            return 0.0
        return float(np.mean(np.atleast_3d(self._stored("tail_index")).min(-1) <= 1))

    def _contents(self) -> Contents:
        portfolio = (lambda: self.portfolio) if self._is_regression else None
        return self.fit._contents()._replace(
            claims=self.claims, map=self.map, over=self._over, portfolio=portfolio
        )

    def _picked(self, index: Index) -> "Posterior":
        """Some of the draws, as one chain."""
        row = index[0][None], index[1][None]
        parts = [part.picked(row) for part in self.parts]
        return dataclasses.replace(self, parts=parts, _choice=self._choice[row])

    def _frequencies(self, draws: int) -> list[Law]:
        laws = self._gathered(lambda part, index: taken(part.laws, index), draws)
        return [taken(laws, at) for at in np.ndindex(jax.tree.leaves(laws)[0].shape[:2])]

    @functools.cached_property
    def portfolio(self) -> "Posterior | DrawnLaws":
        """Draws of the law of a claim from any risk of a regression, for the risk measures."""
        return self._of_mix(self._risks.mix()) if self._is_regression else self

    @functools.cached_property
    def _risks(self) -> Risks | TailRisks:
        """The distinct risks among the claims, from which a portfolio or a segment is mixed."""
        predictor = self._predictor(self._supplied[0])  # as it is once saved
        if not isinstance(predictor, TailPredictor):
            return self.fit._risks
        claims = as_claims(self.fit._data)
        return TailRisks(claims, columns_at(self.fit._design, claims.covariates or {}), predictor)

    def _predictor(self, part: ModelDraws) -> Predictor | TailPredictor:
        """The law of any risk, under each of a part's draws."""
        if (design := self.fit._design) is None or self._is_predicted:
            return Predictor(part.laws)
        if isinstance(part, RiskDraws):
            return TailPredictor(cast(TailRegression, part.model), part.effects)
        return Predictor(part.laws, part.figures["coefficients"], design.effects)

    def _mix_at(self, at: Covariates | None) -> Mix | None:
        if self._is_predicted and at is not None:
            raise InputError(
                "These draws are already of one risk. Ask the posterior that they came from."
            )
        return super()._mix_at(at)

    def _of_mix(self, mix: Mix) -> DrawnLaws:
        parts = [
            dataclasses.replace(part, laws=_law_of(mix, self._predictor(part)))
            for part in self.parts
        ]
        return DrawnLaws(parts, self._choice, mix.start or self.source.start)

    def _laws(self, mix: Mix, draws: int) -> Law:
        """The law of a claim from some risks under about so many draws, as (chains, draws)."""
        return self._gathered(
            lambda part, index: _law_of(mix, taken(self._predictor(part), index)), draws
        )

    def _given(self, claims: DataLike) -> "Posterior":
        """This posterior with its claims attached. Other claims than were fitted are refused."""
        return dataclasses.replace(self, fit=self.fit._given(claims), claims=None)

    def _over(
        self,
        function: Callable[..., PyTree],
        *arguments: object,
        draws: int | None = None,
        mix: Mix | None = None,
        key: Array | None = None,
        size: int = LAWS_AT_ONCE,
    ) -> PyTree:
        def keyed(pair: tuple[Law, Array], *arguments: object) -> object:
            return function(pair[0], jax.random.wrap_key_data(pair[1]), *arguments)

        def of_part(part: ModelDraws, index: Index) -> object:
            predictor = self._predictor(part) if mix else Predictor(part.laws)
            laws = _law_of(mix, taken(predictor, index))
            if key is None:
                return over_laws(function, laws, *arguments, size=size)
            keys = np.asarray(jax.random.key_data(jax.random.split(key, self._choice.shape)))
            return over_laws(keyed, (laws, keys[index]), *arguments, size=size)

        return self._gathered(of_part, draws)

    def _estimate(
        self,
        function: Callable[..., ArrayLike],
        *arguments: object,
        level: float = 0.95,
        mix: Mix | None = None,
        draws: int | None = None,
    ) -> Estimate:
        size = _FEW_AT_ONCE if draws and draws < LAWS_AT_ONCE else LAWS_AT_ONCE
        values = self._over(function, *arguments, draws=draws, mix=mix, size=size)
        return summarise(np.asarray(values, float), level=level)

    def _risk(self, levels: Sequence[float] | np.ndarray) -> dict[str, np.ndarray]:
        """Draws of the limiting and local tail index, and of VaR and TVaR at the levels."""
        self._contents()  # it refuses all but one loss
        if tuple(levels) == LEVELS:
            return {name: self._stored(name) for name in self.fit.distribution._labels(1.0)}
        figures = self._over(figures_of, np.asarray(levels, float), around(self.source.largest))
        return headline.with_local_index(figures)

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
            grid = np.geomspace(max(ends[0], TINY), min(ends[1], HUGE), GRID)
            logs = self._over(figures_of, np.array(LEVELS), grid, draws=_MIXED_DRAWS)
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
        if not self.model.is_one_loss:
            raise InputError("Use ArviZ's psense_summary, on to_arviz(log_likelihood=True).")
        log_prior = self._stored("log_prior").ravel()
        medians = {}
        for name, x in (
            ("tail_index", self._stored("tail_index")),
            ("VaR", self._stored("VaR")[..., -1]),
        ):
            order = np.argsort(x.ravel())
            medians[name] = {}
            for label, power in (("weaker", 0.5), ("as_given", 1.0), ("stronger", 2.0)):
                weights = np.zeros(x.size)
                for in_part in (self._choice.ravel() == i for i in np.unique(self._choice)):
                    weights[in_part] = in_part.mean() * truncated_weights(
                        (power - 1) * log_prior[in_part]
                    )
                middle = np.searchsorted(np.cumsum(weights[order]), 0.5)
                medians[name][label] = float(x.ravel()[order[middle]])
        return medians

    def predict(self, covariates: Covariates, *, ground_up: bool = False) -> "Posterior":
        """The `Posterior` of the law of one risk, in a regression.

        Args:
            covariates: A mapping with one value for each covariate.
            ground_up: Whether to give the whole law, as in `Fit.predict`.
        """
        if ground_up and self.source.start and self._has_risk_tails:
            raise InputError(
                "Flexible tails say nothing of losses below the truncation point. For a law from "
                "the ground up, name a model."
            )
        mix = self._mix_at(covariates)
        parts = []
        assert mix is not None
        for part in self._of_mix(mix).parts:
            laws = part.laws
            if ground_up:
                laws = self.fit._from_the_ground(cast(Distribution, laws))
                laws = with_leading_axes(laws, part.shape)
            figures = part.figures | headline.of_draws(laws, self.source.largest)
            parts.append(dataclasses.replace(part, laws=laws, figures=figures))
        source = (
            dataclasses.replace(self.source, start=0.0, assumed=False) if ground_up else self.source
        )
        fit = dataclasses.replace(self.fit, source=source)
        return dataclasses.replace(self, parts=parts, fit=fit, _is_predicted=True)

    def to_arviz(
        self,
        log_likelihood: bool = False,
        *,
        posterior_predictive: bool = False,
        prior: bool = False,
    ) -> PyTree:
        """The draws in ArviZ's container: tail_index, VaR, TVaR and one model's parameters.

        Args:
            log_likelihood: Add each claim's log-likelihood, for `loo`, `compare` and
                `psense_summary`.
            posterior_predictive: Add new claims under each draw, recorded as the real ones were.
            prior: Add draws from the prior, which an average of several models does not have.
        """
        return to_arviz(self, log_likelihood, posterior_predictive, prior)

    def _lines(self) -> list[Line]:
        """Medians and 95% intervals, warnings first."""
        chains, count = self._choice.shape
        fit = self.fit
        rows = []
        for name, labels in fit.distribution._labels(self.source.largest).items():
            figure = summarise(np.atleast_3d(self._stored(name)))
            values = np.array([figure.value, figure.lower, figure.upper]).T.tolist()
            rows += [(label, *rounded(*x)) for label, x in zip(labels, values, strict=True)]
        lines: list[Line] = [
            *warning_lines(self.warnings),
            f"{chains} × {count:,} draws by {self.method}, for "
            + plural(self.source.n, self.model.takes._noun),
            *(f"{p.weight:4.0%} {p.name}: {p.health}" for p in self.parts),
            *fit._remarks(),
            *[REFERENCE_RISK] * self._is_regression,
            Table(("", "median", "2.5%", "97.5%"), rows),
        ]
        if "tail_index" in fit.distribution._watched:
            infinite = chance(self.probability_of_infinite_mean)
            lines.append(f"Probability that the mean is infinite: {infinite}")
        if fit._design:
            beta = self._stored("coefficients")
            names = fit._design.coefficient_names
            columns = np.median(beta, (0, 1)), beta.std((0, 1))
            lines += ["In the best single law:"] * self._has_risk_tails
            lines += coefficient_table(*(dict(zip(names, x, strict=True)) for x in columns))
        return lines


def _law_of(mix: Mix | None, predictor: Predictor | TailPredictor) -> Law:
    if mix is None:
        return predictor.reference
    return predictor.of_mix(mix) if isinstance(predictor, TailPredictor) else mix.law(predictor)


class HoldsPosterior(Protocol):
    """An analysis."""

    @functools.cached_property
    def posterior(self) -> Posterior: ...


def as_posterior(source: Posterior | HoldsPosterior) -> Posterior:
    """A posterior as it is, or an analysis's."""
    return source if isinstance(source, Posterior) else source.posterior


def posterior_of(
    parts: list[ModelDraws],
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
