"""Averaging posteriors over the models that the claims support.

Real tails bend in ways that no law of the whole range follows, and such laws err together. So the
average holds flexible tails, which take their slope from the large claims alone. The ranking's laws
divide their share by tempered Akaike weights: untempered, one would take nearly all.
benchmarks/coverage.py tests the result on real and simulated claims.
"""

import collections
import functools
import operator
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from phjax._notice import Notice
from phjax.inference import intervals
from phjax.inference.optimise.prepared import PreparedData
from phjax.inference.sample import sampling
from phjax.inference.sample.diagnostics import FEWEST_DRAWS
from phjax.inference.sample.draws import ModelDraws
from phjax.inference.sample.risk_draws import risk_draws
from phjax.inference.sample.risk_tails import RiskTails
from phjax.inference.sample.tail_target import TailTarget
from phjax.models.classical.mixture import MixtureModel
from phjax.models.flexible_tail.pieces import Pieces
from phjax.models.flexible_tail.views import TAILS, TailView, settled_share, view_weights
from phjax.models.matrix.model import Model
from phjax.results.fit import Fit
from phjax.runtime.threads import in_parallel, progress
from phjax.workflows.selection.contests import FAMILIES, MIXTURES
from phjax.workflows.selection.ranking import Candidate, Ranking

_MODELS = 4
_QUICK_MODELS = 2
_FEWEST = 2000  # draws of a part, with which most pass their diagnostics at the first attempt
_STEPS = 250  # leapfrog steps that a draw is worth, where flexible tails can stand in for its law
_WINDOW = 25.0  # in BIC: a model further behind the winner is not sampled
_SPARE = 3  # phases: models larger than both this and the winner take minutes, and add little
# The gaps in AIC that divide a weight by e, in a kind and across.
_WITHIN = 8.0
_BETWEEN = 32.0
# Weights too small to be worth sampling.
_NEGLIGIBLE = 0.05
_NEGLIGIBLE_TAIL = 0.02
# The odds of the whole-range laws against the flexible tails, by the number of claims: to pass the
# tail check on more claims is to show more. A law whose p-value is under _SOUND loses its share.
_CLAIMS = (300, 1000, 5000)
_ODDS = (0.1, 0.17, 1.5)
_SOUND = 0.08
# Once the views that settle to a power hold this share of the tails' weight, the laws begin to lose
# theirs: they take their index from their form, and the large claims now give it.
_SETTLED = 0.6
_SAME_BIC = 2e-3  # fits so close are one law under two names


class Average(NamedTuple):
    """Draws with their weights, heaviest first; the leading single law; and any warnings."""

    parts: list[ModelDraws]
    fit: Fit
    warnings: list[Notice]


def _size(fit: Fit) -> int:
    """Phases; a component of a mixture has the parameters of about one and a half."""
    return fit.model.phases or 3 * (fit.model.components or 1) // 2


def supported(ranking: Ranking) -> list[Candidate]:
    """The winner, and the next models in good standing."""
    kept = [ranking.candidates[0]]
    if not ranking.best.model.is_one_loss:
        return kept  # the weights of an average have been tested on single losses alone
    for candidate in ranking.candidates[1:]:
        fit = candidate.fit
        # One phase of matrix-loglogistic is a Burr law, and must not count twice.
        twin = any(abs(fit.bic - other.fit.bic) < _SAME_BIC for other in kept)
        close = fit.bic < ranking.best.bic + _WINDOW
        small = _size(fit) <= max(_size(ranking.best), _SPARE)
        if close and small and not (candidate.set_aside or twin):
            kept.append(candidate)
    return kept[:_MODELS]


def weights_of(fits: list[Fit]) -> np.ndarray:
    """A weight for each kind of model, by its best member, which the members then divide.

    Matrix models nest in each other, so they are one kind, and each family of mixtures another.
    """
    gaps = np.array([fit.aic for fit in fits]) - min(fit.aic for fit in fits)
    kinds = np.array([str(fit.model.lineage) for fit in fits])
    weights = np.zeros(len(fits))
    for of_kind in (kinds == kind for kind in set(kinds)):
        shares = np.exp((gaps[of_kind].min() - gaps[of_kind]) / _WITHIN)
        weights[of_kind] = np.exp(-gaps[of_kind].min() / _BETWEEN) * shares / shares.sum()
    weights[weights < _NEGLIGIBLE * weights.sum()] = 0
    return weights / weights.sum()


def averaged(fits: list[Fit], method: str, shape: tuple[int, int], seed: int) -> Average:
    """The average of some whole-range models."""
    weights = weights_of(fits)
    groups: dict[int, ModelDraws] = {}
    for i in np.flatnonzero(weights).tolist():
        try:
            groups[i] = sampling.part_of(fits[i]._solution, method, shape, seed + i)
        except sampling.NoModeError:
            if not groups and not weights[i + 1 :].any():
                raise
    warnings = _drop_failures(fits, groups, weights, shape, 0.5)
    return Average(_weighted(groups, weights), fits[int(weights.argmax())], warnings)


def flexible_tails(
    pieces: Pieces, prepared: PreparedData, views: Sequence[TailView] = TAILS
) -> tuple[list[TailTarget], np.ndarray]:
    """The posterior of each view of the tail, and its weight among them."""
    progress("Fitting flexible tails")
    targets = [TailTarget(view, pieces, prepared) for view in views]
    masses = np.array([target.mode.log_mass for target in targets])
    return targets, view_weights(views, masses, pieces.summary.n)


def _odds(candidates: list[Candidate], most: int) -> np.ndarray:
    """Each whole-range law's weight, where the flexible tails have 1 together."""
    trust = [
        0.0 if c.set_aside else min(c.tail.p_value / _SOUND, 1.0) ** 2 if c.tail else 1.0
        for c in candidates
    ]
    odds = weights_of([c.fit for c in candidates]) * trust
    # Bins, ties and upper truncation can leave the check nothing to test.
    checked = candidates[0].fit.n if candidates[0].tail and candidates[0].tail.thresholds else 0
    total = odds.sum() * np.interp(checked, _CLAIMS, _ODDS)
    # The laws that are not worth sampling pass their share to those that are.
    ranks = np.argsort(np.argsort(-odds, kind="stable"))
    odds[(ranks >= most) | ((ranks > 0) & (odds * total < _NEGLIGIBLE * odds.sum()))] = 0
    if total < _NEGLIGIBLE:
        return 0 * odds
    return total * odds / odds.sum()


def _has_power_tail(fit: Fit) -> bool:
    """In the default families, the model alone decides that. The law's index needs a program."""
    model = fit.model
    usual = {Model: FAMILIES, MixtureModel: MIXTURES}.get(type(model), ())
    if model.family in usual:
        return model.has_power_tail
    return 0 < float(fit.distribution.tail_index()) < np.inf


def _say(fits: list[Fit], settled: float) -> np.ndarray:
    """The share of its weight that each law keeps, where the tail has `settled` to a power so far.

    A law whose index is inf or 0 can mimic a power at the edge of its family. It keeps nothing if
    a law with a power tail fits as well: a simpler one, or any if the tail more likely settles.
    """
    power = np.array(list(map(_has_power_tail, fits)), bool)
    scores = np.array([fit.bic for fit in fits])
    counts = np.array([fit.parameter_count for fit in fits])
    rivals = power & (scores <= scores[:, None]) & ((counts < counts[:, None]) | (settled > 0.5))
    mimics = ~power & rivals.any(1)
    return np.where(mimics, 0.0, min((1 - settled) / (1 - _SETTLED), 1.0))


def with_flexible_tails(
    ranking: Ranking, pieces: Pieces, method: str, shape: tuple[int, int], seed: int
) -> Average:
    """The average of the flexible tails and the ranking's leading models."""
    candidates = supported(ranking)
    odds = _odds(candidates, _MODELS if method == "nuts" else _QUICK_MODELS)
    weights = np.append(odds, np.zeros(len(TAILS)))

    def by_weight(draw: Callable[[tuple[int, int]], ModelDraws], i: int) -> ModelDraws:
        """A minor part supplies few of the average's draws, so NUTS makes it fewer."""
        needed = max(round(2 * shape[1] * weights[i] / (1 + odds.sum())), _FEWEST // shape[0], 100)
        part = draw((shape[0], min(needed, shape[1])) if method == "nuts" else shape)
        return part.stretched(shape[1])

    def of_law(i: int) -> dict[int, ModelDraws]:
        solution = candidates[i].fit._solution

        def draw(size: tuple[int, int]) -> ModelDraws:
            if method != "nuts":
                return sampling.quick_part(solution, method, size, seed + i)
            return sampling.part_of(solution, method, size, seed + i, _STEPS)

        try:
            return {i: by_weight(draw, i)}
        except sampling.NoModeError:
            return {}

    def of_tail(i: int, target: TailTarget) -> ModelDraws:
        return by_weight(lambda size: sampling.tail_part(target, method, size, seed + i), i)

    def of_tails() -> dict[int, ModelDraws]:
        targets, shares = flexible_tails(pieces, ranking.best._solution.prepared)
        weights[odds.size :] = np.where(shares < _NEGLIGIBLE_TAIL, 0.0, shares)
        return {i: of_tail(i, one) for i, one in enumerate(targets, odds.size) if weights[i]}

    # Laws and tails have different programs, so one compiles while the other does.
    jobs = of_tails, *(functools.partial(of_law, i) for i in np.flatnonzero(odds).tolist())
    groups = dict(sorted(collections.ChainMap(*in_parallel(operator.call, jobs)).items()))
    fits = [candidate.fit for candidate in candidates]
    odds *= _say(fits, settled_share(zip(TAILS, weights[odds.size :], strict=True)) or 0.0)
    weights[: odds.size] = odds if odds.sum() >= _NEGLIGIBLE else 0
    groups = {i: part for i, part in groups.items() if weights[i]}
    # A normal approximation often fails for a law of several phases, and little is lost with it.
    warnings = _drop_failures(fits, groups, weights, shape, 1.0, quietly=method != "nuts")
    return Average(_weighted(groups, weights), ranking.best, warnings)


def of_risks(
    fit: Fit, tails: list[RiskTails], method: str, shape: tuple[int, int], seed: int
) -> Average:
    """A flexible tail for each risk of a regression.

    The best law has no weight, since it gives all risks tails of one shape. Its coefficients are
    drawn beside them, from the normal law at its optimum.
    """
    assert fit._design is not None
    parts = [risk_draws(one, method, shape, seed, fit.source.largest) for one in tails]
    space, theta = fit._solution.best.point
    spread = intervals.covariance(fit._solution)
    thetas = np.random.default_rng(seed).multivariate_normal(theta, spread, shape, "ignore")
    coefficients = np.asarray(fit._design.coefficients(space.entries(thetas)))
    more = {"coefficients": coefficients}
    return Average([replace(part, figures=part.figures | more) for part in parts], fit, [])


def _drop_failures(
    fits: list[Fit],
    groups: dict[int, ModelDraws],
    weights: np.ndarray,
    shape: tuple[int, int],
    most: float,
    quietly: bool = False,
) -> list[Notice]:
    """Set to 0 the weights of the fits that have no draws, and of those whose draws failed.

    The latter stay if their share reaches `most`, and otherwise may go `quietly`.
    """
    lost = [i for i in range(len(fits)) if weights[i] and i not in groups]
    failed = [i for i in range(len(fits)) if i in groups and not groups[i].health.ok]
    left = weights.sum() - weights[lost].sum()
    # With very few draws, which models fail is luck. If one stays, the result says that it failed.
    if shape[0] * shape[1] < FEWEST_DRAWS or weights[failed].sum() >= most * left:
        failed = []
    warnings = [
        Notice(
            "model-dropped",
            f"The sampler failed for {fits[i].model.name}, which would have had "
            f"{weights[i] / weights.sum():.0%} of the weight. Without it, intervals may be too "
            "narrow.",
        )
        for i in lost + ([] if quietly else failed)
    ]
    weights[lost + failed] = 0
    return warnings


def _weighted(groups: dict[int, ModelDraws], weights: np.ndarray) -> list[ModelDraws]:
    """The parts that have weight, heaviest first."""
    kept = [
        replace(part, weight=float(weights[i] / weights.sum()))
        for i, part in groups.items()
        if weights[i] > 0
    ]
    return sorted(kept, key=lambda part: -part.weight)
