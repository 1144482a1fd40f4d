"""Averaging posteriors over the models that the claims support."""

import numpy as np

from phjax._runtime import progress
from phjax.data.claims import Claims
from phjax.inference import pointwise, sampling
from phjax.inference.fit import Fit
from phjax.inference.health import truncated_weights
from phjax.inference.posterior import Part
from phjax.selection.ranking import Ranking

_MODELS = 3
_WINDOW = 14.0  # in BIC or the like: a model further behind is not sampled
_NEGLIGIBLE = 0.03
_ROWS, _TOP = 2048, 256


def supported(ranking: Ranking) -> list[Fit]:
    """The winner, and the best size of each other family that is close behind it."""
    best, found = ranking.candidates[0], {}
    for candidate in ranking.candidates:
        if candidate is best or (
            not candidate.set_aside and candidate.score < best.score + _WINDOW
        ):
            fit = candidate.fit
            twin = any(
                abs(fit.log_likelihood - f.log_likelihood) < 1e-3
                and fit.parameter_count == f.parameter_count
                for f in found.values()
            )
            if not twin:  # one phase of matrix-loglogistic is a Burr law
                found.setdefault((type(fit.model), fit.model.family), fit)
    return list(found.values())[:_MODELS]


def _representatives(claims: Claims) -> Claims:
    """The largest claims, and evenly spaced others that carry the weight of those between."""
    if len(claims) <= _ROWS:
        return claims
    order = np.argsort(claims.losses, kind="stable")
    edges = np.linspace(0, len(claims) - _TOP, _ROWS - _TOP + 1).astype(int)
    edges = np.append(edges, np.arange(edges[-1], len(claims)) + 1)
    weights = np.add.reduceat(claims.weights[order], edges[:-1])
    return claims[order[(edges[:-1] + edges[1:]) // 2]].replace(weights=weights)


def _left_out(parts: list[Part], fit: Fit, claims: Claims) -> np.ndarray:
    """Each claim's log predictive density when it is left out, by importance sampling."""
    densities = []
    for part in parts:
        shape = part.figures["tail_index"].shape
        index = np.unravel_index(np.linspace(0, shape[0] * shape[1] - 1, 400).astype(int), shape)
        logs = pointwise.of_part(part, index, claims, fit._design).clip(-1e4)
        mixed = (truncated_weights(-logs) * np.exp(logs - logs.max(0))).sum(0)
        densities.append(np.log(part.weight * mixed + 1e-300) + logs.max(0))
    return np.logaddexp.reduce(densities)


def averaged(
    fits: list[Fit], method: str, shape: tuple[int, int], seed: int
) -> tuple[list[Part], Fit]:
    """Every model's draws with pseudo-BMA+ weights, and the fit with the most weight.

    A weight is exp(leave-one-out log score), averaged over a Bayesian bootstrap of the claims. So
    a model keeps some as long as another sample could have preferred it.
    """
    groups = [sampling.parts_of(fit._solved(), method, shape, seed) for fit in fits]
    weights = np.ones(1)
    if len(fits) > 1:
        progress("Weighing the models")
        solution = fits[0]._solved()
        rows = pointwise.unconditioned(_representatives(solution.claims), solution.frame.start)
        scores = np.array(
            [_left_out(parts, fit, rows) for parts, fit in zip(groups, fits, strict=True)]
        )
        counts = np.random.default_rng(seed).gamma(rows.weights, size=(1000, len(rows)))
        totals = counts @ (scores - scores[0]).T
        shares = np.exp(totals - totals.max(1, keepdims=True))
        weights = (shares / shares.sum(1, keepdims=True)).mean(0)
        weights = np.where(weights < _NEGLIGIBLE, 0.0, weights)
    for parts, weight in zip(groups, weights / weights.sum(), strict=True):
        for part in parts:
            part.weight *= float(weight)
    kept = [part for parts in groups for part in parts if part.weight > 0]
    return sorted(kept, key=lambda part: -part.weight), fits[int(weights.argmax())]
