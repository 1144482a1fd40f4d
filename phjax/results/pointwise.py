"""Each claim's log-likelihood under each draw."""

from dataclasses import dataclass
from typing import Any

import jax
import numpy as np

from phjax.data.claims import Claims
from phjax.distributions.base import Distribution
from phjax.inference.bayes.parts import MixedDraws, Part
from phjax.inference.draws import DRAWS_AT_ONCE, over_laws, taken
from phjax.model.effects import with_effects
from phjax.model.likelihood import log_terms
from phjax.model.terms import Points, padded, pick, terms_by_kind
from phjax.results.fit import Fit

_WIDTH = 512  # claims in one compiled call


@dataclass(frozen=True)
class _Terms:
    """The log terms of one kind, as a callable. Equal ones share a compiled program."""

    kind: str
    effect: str | None

    def __call__(self, draw: tuple[Distribution, Any], points: Points) -> Any:
        law, coefficients = draw
        if self.effect is None:
            return log_terms(law, self.kind, points)

        def one(point: Points) -> Any:
            risk = with_effects(law, str(self.effect), coefficients, point.x)
            return log_terms(risk, self.kind, jax.tree.map(lambda c: c[None], point))[0]

        return jax.vmap(one)(points)


def of_part(part: Part, index: Any, claims: Claims, design: Any) -> np.ndarray:
    """An array (draws, claims), for one claim of each row."""
    draws = taken((part.laws, part.figures.get("coefficients")), index)
    result = np.zeros((len(index[0]), len(claims)))
    columns = None if design is None else design.matrix(claims.covariates) * design.spreads
    for kind, rows, points in terms_by_kind(claims, weighted=False):
        rows = np.arange(len(claims))[rows]
        points = points if columns is None else points._replace(x=columns[rows])
        for first in range(0, rows.size, _WIDTH):
            chunk = slice(first, first + _WIDTH)
            function = _Terms(kind, design and design.effect)
            logs = over_laws(
                function, draws, padded(pick(points, chunk), _WIDTH), size=DRAWS_AT_ONCE
            )
            result[:, rows[chunk]] += points.weight[chunk] * logs[:, : rows[chunk].size]
    return result


def pointwise_draws(posterior: MixedDraws, fit: Fit, claims: Claims, draws: int) -> np.ndarray:
    """An array (chains, draws, claims), filled a few thousand claims at a time."""
    claims, result = unconditioned(claims, fit.source.start), None
    for first in range(0, len(claims), 8 * _WIDTH):
        chunk = claims[first : first + 8 * _WIDTH]
        logs = posterior._gathered(
            lambda p, i, chunk=chunk: of_part(p, i, chunk, fit._design), draws
        )
        result = np.empty((*logs.shape[:2], len(claims))) if result is None else result
        result[..., first : first + len(chunk)] = logs
    assert result is not None
    return result


def unconditioned(claims: Claims, start: float) -> Claims:
    """The claims without a truncation that the law already holds."""
    below = claims.truncated_below
    return (
        claims.replace(truncated_below=None)
        if below is not None and below.max() <= start
        else claims
    )
