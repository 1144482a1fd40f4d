"""Laws that are fitted to claims piece by piece, and then mixed."""

import math
from collections.abc import Sequence

import numpy as np

from phjax._errors import InputError
from phjax.data.claims import ClaimsLike
from phjax.distributions.core import checks
from phjax.distributions.core.base import Distribution
from phjax.distributions.matrix.closure import mix
from phjax.models.core.abstract import AbstractModel
from phjax.models.matrix.model import Model
from phjax.tail.powerlaw import power_law
from phjax.tail.sample import descending
from phjax.workflows import fitting as api

_FEWEST_CLAIMS = 20  # to cut into pieces
# Claims in the Erlang piece, and in each later one.
_SHORTEST_HEAD = 5
_SHORTEST_RUN = 10
# The most phases for each kind of piece.
_HEAD_ORDER = 30
_LIGHT_ORDER = 60
_HEAVY_PHASES = 7


def _merged(pieces: list[np.ndarray], models: Sequence[AbstractModel]) -> Distribution:
    laws = []
    for piece, model in zip(pieces, models, strict=True):
        fit = api.fit(piece, model, "em")
        if not fit.converged:
            raise InputError(
                f"The fit of {model.name} to one piece did not converge. Try fewer phases."
            )
        laws.append(fit.distribution)
    sizes = np.array([piece.size for piece in pieces])
    return mix(sizes / sizes.sum(), laws)


def _best_erlang(losses: np.ndarray, most: int) -> Model:
    """The Erlang order of greatest likelihood, which is in closed form."""
    k = np.arange(1, most + 1)
    spread = np.log(losses.mean()) - np.log(losses).mean()
    likelihoods = k * (np.log(k) - 1 - spread) - [math.lgamma(x) for x in k]
    return Model("ph", int(k[likelihoods.argmax()]), "erlang")


def divide_and_conquer(y: ClaimsLike, phases: int = 3, variation: float = 1.2) -> Distribution:
    """Riska, Diev and Smirni's method: cut the claims into runs, fit each, and mix the fits.

    Claims up to the histogram's mode get an Erlang law, if that mode is not at the start. Each
    later run grows until its coefficient of variation passes `variation`, and gets a
    hyperexponential law of `phases` phases.

    Args:
        y: An array of losses, or `Claims` that are exact and have at most one truncation point.

    Returns:
        The mixture, as one phase-type law.
    """
    rest = descending(y, "Divide and conquer", _FEWEST_CLAIMS)[::-1]
    pieces = []
    models = []
    checks.positive("variation", variation)
    counts, edges = np.histogram(rest, int(np.sqrt(rest.size)), (0, np.quantile(rest, 0.9)))
    head = int(np.searchsorted(rest, edges[counts.argmax() + 1])) if counts.argmax() else 0
    if _SHORTEST_HEAD <= head <= rest.size - _SHORTEST_RUN and rest[0] < rest[head - 1]:
        pieces = [rest[:head]]
        models = [_best_erlang(rest[:head], _HEAD_ORDER)]
        rest = rest[head:]
    while rest.size:
        k = np.arange(1, rest.size + 1)
        wide = np.cumsum(rest**2) * k / np.cumsum(rest) ** 2 - 1 > variation**2
        wide &= k <= rest.size - _SHORTEST_RUN
        end = int(k[wide][0]) if wide.any() else rest.size
        pieces = [*pieces, rest[:end]]
        rest = rest[end:]
        models.append(Model("ph", phases, "hyperexponential"))
    return _merged(pieces, models)


def split_at_power_law(
    y: ClaimsLike,
    light: AbstractModel | None = None,
    heavy: AbstractModel | None = None,
    threshold: float | None = None,
) -> Distribution:
    """Sergidou's method: fit one model below the start of the power law and one above, and mix.

    Args:
        y: An array of losses, or `Claims` that are exact and have at most one truncation point.
        light: The model of the smaller losses; by default the best Erlang law of up to 60 phases.
        heavy: The model of the larger losses; by default a Coxian law of 7 phases.
            `MixtureModel("pareto", 1)` gives her Erlang and Pareto model.
        threshold: Where to split, in the claims' unit; by default where `tail.power_law` finds.

    Returns:
        The mixture of the two fitted laws, weighted by their numbers of claims.
    """
    losses = descending(y, "The split", _FEWEST_CLAIMS)
    threshold = power_law(losses).xmin if threshold is None else threshold
    pieces = [losses[losses < threshold], losses[losses >= threshold]]
    if min(np.unique(piece).size for piece in pieces) < 3:
        raise InputError(
            f"The threshold {threshold:g} leaves too few claims on one side. Give another."
        )
    light = light or _best_erlang(pieces[0], _LIGHT_ORDER)
    return _merged(pieces, [light, heavy or Model("ph", _HEAVY_PHASES)])
