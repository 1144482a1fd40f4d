"""Averaging posteriors over the models that the claims support.

Weights that are best for predicting a typical claim go almost wholly to one model, and its
interval for a far quantile is too narrow. So the weights are Akaike's, tempered. Matrix models nest
in each other and err together, so they share one weight against each kind of mixture. The constants
were chosen on simulated claims for the coverage of VaR; benchmarks/calibration.py tests them on
others.
"""

import numpy as np

from phjax.inference import sampling
from phjax.inference.fit import Fit
from phjax.inference.health import FEWEST_DRAWS
from phjax.inference.posterior import Part
from phjax.model.matrix import Model
from phjax.selection.ranking import Ranking

_MODELS = 4
_WINDOW = 25.0  # in BIC: a model further behind the winner is not sampled
_SPARE = 3  # phases: models larger than both this and the winner take minutes, and add little
_WITHIN, _BETWEEN = 8.0, 32.0  # the gaps in AIC that divide a weight by e, in a kind and across
_NEGLIGIBLE = 0.05


def _size(fit: Fit) -> int:
    """Phases; a component of a mixture has the parameters of about one and a half."""
    return fit.model.phases or 3 * getattr(fit.model, "components", 1) // 2


def supported(ranking: Ranking) -> list[Fit]:
    """The winner, and the next models in good standing that have a power tail."""
    found = [ranking.best]
    for candidate in ranking.candidates[1:]:
        fit = candidate.fit
        # One phase of matrix-loglogistic is a Burr law, and must not count twice.
        twin = any(abs(fit.bic - other.bic) < 2e-3 for other in found)
        close = fit.bic < ranking.best.bic + _WINDOW
        small = _size(fit) <= max(_size(ranking.best), _SPARE)
        if close and small and fit.model._power_tail and not (candidate.set_aside or twin):
            found.append(fit)
    return found[:_MODELS]


def weights_of(fits: list[Fit]) -> np.ndarray:
    """A weight for each kind of model, by its best member, which the members then divide."""
    gaps = np.array([fit.aic for fit in fits]) - min(fit.aic for fit in fits)
    kinds = np.array(["matrix" if isinstance(f.model, Model) else f.model.family for f in fits])
    weights = np.zeros(len(fits))
    for own in (kinds == kind for kind in set(kinds)):
        shares = np.exp((gaps[own].min() - gaps[own]) / _WITHIN)
        weights[own] = np.exp(-gaps[own].min() / _BETWEEN) * shares / shares.sum()
    weights[weights < _NEGLIGIBLE * weights.sum()] = 0
    return weights / weights.sum()


def averaged(
    fits: list[Fit], method: str, shape: tuple[int, int], seed: int
) -> tuple[list[Part], Fit, list[str]]:
    """Each model's draws with their weights, the fit with the most weight, and any warnings."""
    weights = weights_of(fits)
    groups = {
        i: sampling.parts_of(fits[i]._solved(), method, shape, seed + int(i))
        for i in np.flatnonzero(weights)
    }
    failed = [i for i, parts in groups.items() if not all(part.health.ok for part in parts)]
    warnings = []
    # With very few draws, which models fail is luck. If one stays, the result says that it failed.
    if shape[0] * shape[1] >= FEWEST_DRAWS and weights[failed].sum() < 0.5 * weights.sum():
        warnings = [
            f"The sampler failed for {fits[i].model.name}, which would have had "
            f"{weights[i] / weights.sum():.0%} of the weight. Without it, intervals may "
            "be too narrow."
            for i in failed
        ]
        weights[failed] = 0
    for i, parts in groups.items():
        for part in parts:
            part.weight *= float(weights[i] / weights.sum())
    kept = [part for parts in groups.values() for part in parts if part.weight > 0]
    return sorted(kept, key=lambda part: -part.weight), fits[int(weights.argmax())], warnings
