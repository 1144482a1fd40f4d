"""For each row of the data under each draw: its log-likelihood, and a new value like it."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import TYPE_CHECKING

import jax
import numpy as np
from jax import Array

from phjax._errors import InputError
from phjax.data.base import Data
from phjax.data.terms import Points, pick
from phjax.distributions.core.batching import row_by_row
from phjax.inference.sample.draws import Index, ModelDraws
from phjax.inference.stacked import DRAWS_AT_ONCE, over_laws, taken
from phjax.models.core import effects
from phjax.models.core.design import columns_of
from phjax.models.flexible_tail.predictor import TailPredictor

if TYPE_CHECKING:
    from phjax.results.posterior import Posterior

Predictor = effects.Predictor | TailPredictor
_WIDTH = 512  # rows in one compiled call


@dataclass(frozen=True)
class _OfRows:
    """The terms of one kind; or with no kind, new values. Equal ones share a compiled program."""

    kind: str | None

    def __call__(self, draw: tuple[Predictor, Array], points: Points) -> Array:
        predictor, seeds = draw

        def values(x: Array | None, rows: tuple[Points, Array]) -> Array:
            law = predictor.at(x)
            if self.kind is None:
                return law._draw(jax.random.key(rows[1][0], impl="threefry2x32"), rows[0].y)
            return law._log_terms(self.kind, rows[0])

        if points.x is None:
            return values(None, (points, seeds))
        return row_by_row(values, points.x, (points, seeds))


def _over_rows(
    kind: str | None, predictors: Predictor, points: Points, width: int, rng: np.random.Generator
) -> np.ndarray:
    """An array (draws, rows, ...), worked out `width` rows at a time."""
    size = points.weight.size
    count = len(jax.tree.leaves(predictors)[0])
    chunks = []
    for first in range(0, size, width):
        seeds = rng.integers(2**63, size=(count, width))
        chunk = pick(points, np.arange(first, first + width) % size)
        chunks.append(over_laws(_OfRows(kind), (predictors, seeds), chunk, size=DRAWS_AT_ONCE))
    return np.concatenate(chunks, 1)[:, :size]


def _by_draw(
    posterior: "Posterior", function: Callable[[Predictor], np.ndarray], draws: int
) -> np.ndarray:
    def of_part(part: ModelDraws, index: Index) -> np.ndarray:
        return function(taken(posterior._predictor(part), index))

    if posterior._is_predicted:
        raise InputError("These draws are of one risk. Ask the posterior that they came from.")
    return posterior._gathered(of_part, draws)


def log_likelihoods(posterior: "Posterior", data: Data, draws: int) -> np.ndarray:
    """An array (chains, draws, rows). A series is one row."""
    x = columns_of(posterior.fit._design, data)
    rng = np.random.default_rng(0)
    size, width = (1, 1) if data._is_series else (len(data), _WIDTH)

    def of_draws(predictors: Predictor) -> np.ndarray:
        logs = np.zeros((len(jax.tree.leaves(predictors)[0]), size))
        for kind, rows, points in data._row_terms(posterior.source.start):
            points = points if x is None else points._replace(x=x[rows])
            logs[:, rows] += points.weight * _over_rows(kind, predictors, points, width, rng)
        return logs

    return _by_draw(posterior, of_draws, draws)


def true_values(
    posterior: "Posterior", data: Data, draws: int, rng: np.random.Generator
) -> np.ndarray:
    """An array (chains, draws, rows, ...) of new values, before any limits or bins."""
    points = Points(data.weights, data._conditions(), x=columns_of(posterior.fit._design, data))
    width = len(data) if data._is_series else _WIDTH
    return _by_draw(posterior, lambda each: _over_rows(None, each, points, width, rng), draws)


def replicates(posterior: "Posterior", data: Data, draws: int) -> np.ndarray:
    """As `true_values`, but recorded as the data were. A claim in a bin has the bin's lower end."""
    rng = np.random.default_rng(posterior.seed)
    values = true_values(posterior, data, draws, rng)
    for index in np.ndindex(values.shape[:2]):
        values[index] = data._recorded(values[index], rng)._values
    return values
