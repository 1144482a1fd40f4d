"""Other routes to a phase-type law: from a density, from moments, or from claims piece by piece."""

import math
import warnings
from collections.abc import Callable, Sequence

import numpy as np

from phjax._checks import checked_size
from phjax._errors import InputError
from phjax.data.claims import Claims, ClaimsLike
from phjax.distributions.core import checks
from phjax.distributions.core.base import Distribution, checked_law
from phjax.distributions.core.batching import check_single
from phjax.distributions.core.checks import Numbers
from phjax.distributions.matrix.closure import mix
from phjax.distributions.matrix.constructors import erlang_mixture, hyperexponential
from phjax.models.core.abstract import AbstractModel
from phjax.models.matrix.model import Model
from phjax.numerics.logspace import TINY
from phjax.numerics.panels import fitted_rule
from phjax.tail.powerlaw import power_law
from phjax.tail.sample import descending
from phjax.workflows import fitting as api

__all__ = [
    "divide_and_conquer",
    "feldmann_whitt",
    "from_density",
    "from_moments",
    "split_at_power_law",
]

_STEPS = np.union1d(np.linspace(0, 1, 65), np.geomspace(1e-9, 1, 64))  # a density's first panels
# The pieces of each, in which a peak is sought.
_FIRST_SCAN = 64
_LAST_SCAN = 2048
# The last scan is made if the mass is further from 1 than the first, and the second is warned of.
_MASS_SOUGHT = 1e-6
_MASS_TOLERANCE = 1e-3
_LOG_ODDS = np.linspace(-20, 24, 89)  # the edges of a law's panels, as levels of its quantiles
_PSEUDO_CLAIMS = 1e4  # so many make the fitter's tolerances fine, and small-sample warnings moot
_ROUNDING = 1e-9  # in ratios of moments
_MOST_PHASES = 500  # of a law that matches three moments
_FEWEST_CLAIMS = 20  # to cut into pieces
# Claims in the Erlang piece, and in each later one.
_SHORTEST_HEAD = 5
_SHORTEST_RUN = 10
# The most phases for each kind of piece.
_HEAD_ORDER = 30
_LIGHT_ORDER = 60
_HEAVY_PHASES = 7


def from_density(
    density: Distribution | Callable[[np.ndarray], Numbers],
    model: Model,
    support: tuple[float, float] | None = None,
) -> Distribution:
    """Approximate a law by the nearest one in a model, in Kullback–Leibler divergence.

    Args:
        density: A phjax law, or a function that gives the density at an array of amounts.
        model: The model to choose from, such as `Model("ph", 5)`.
        support: For a function, the finite range (lower, upper) on which the density lies. If
            its integral there is not 1, it is rescaled, with a warning.

    Returns:
        The model's nearest law.
    """
    if isinstance(density, Distribution):
        y, mass = _points_of_law(density)
    elif callable(density) and support is not None and 0 <= support[0] < support[1] < np.inf:
        y, mass = _points_of_function(density, *support)
    else:
        raise InputError("Give a phjax law, or a function with a finite support=(lower, upper).")
    fit = api.fit(Claims(y, weights=_PSEUDO_CLAIMS * mass / mass.sum()), model)
    if not fit.converged:
        raise InputError(f"The fit of {model.name} did not converge. Try fewer phases.")
    return fit.distribution


def _points_of_law(law: Distribution) -> tuple[np.ndarray, np.ndarray]:
    """Amounts and masses that stand for a law. They crowd where its quantile jumps."""
    check_single(law, "from_density")

    def amounts(odds: np.ndarray) -> np.ndarray:
        return np.asarray(law.quantile(1 / (1 + np.exp(-odds))))

    def log_moment(odds: np.ndarray) -> np.ndarray:
        return np.log(np.maximum(amounts(odds), TINY) / typical) / (2 + 2 * np.cosh(odds))

    typical = max(float(law.quantile(0.5)), TINY)
    odds, weights = fitted_rule(log_moment, _LOG_ODDS, 1)
    return amounts(odds), weights / (2 + 2 * np.cosh(odds))


def _points_of_function(
    density: Callable[[np.ndarray], Numbers], lower: float, upper: float
) -> tuple[np.ndarray, np.ndarray]:
    """Amounts and masses that stand for a density. If mass is missing, it is sought more finely."""

    def values(y: np.ndarray) -> np.ndarray:
        need = "a function whose values are finite, and 0 or more"
        f = checks.checked("density", density(y), lambda f: np.isfinite(f) & (f >= 0), need)
        return np.broadcast_to(f, y.shape)

    def scanned(pieces: int) -> tuple[np.ndarray, np.ndarray]:
        y, weights = fitted_rule(values, lower + (upper - lower) * _STEPS, pieces)
        return y, weights * values(y)

    y, mass = scanned(_FIRST_SCAN)
    if abs(mass.sum() - 1) > _MASS_SOUGHT:
        y, mass = scanned(_LAST_SCAN)
    found = f"The density integrates to {mass.sum():.4g} on ({lower:g}, {upper:g})"
    if not mass.sum() > 0:
        raise InputError(f"{found}. Give a support that closely holds its mass.")
    if abs(mass.sum() - 1) > _MASS_TOLERANCE:
        warnings.warn(
            f"{found}, and was rescaled to 1. If it is meant to integrate to 1, the support cuts "
            "off some mass, or a peak is too narrow to find: give another support, or a phjax law.",
            stacklevel=3,
        )
    return y, mass


def from_moments(first: float, second: float, third: float) -> Distribution:
    """A phase-type law with three given moments: Johnson and Taaffe's mixture of two Erlang laws.

    Args:
        first: The mean, E Y.
        second: The raw moment E Y².
        third: The raw moment E Y³.
    """
    m1, m2, m3 = np.asarray(checks.positive("moments", [first, second, third]))
    a = m2 / m1**2
    b = m3 / (m1 * m2)
    if not 1 < a < b:
        raise InputError(
            "No law with a density on the positive numbers has these moments. They need "
            "second > first² and third × first > second²."
        )
    # An Erlang mixture of order n is a two-point mixture of scales, with moments m_k / (n)_k.
    order = 1 / (a - 1)
    if abs(order - round(order)) < _ROUNDING and abs(b - 2 * a + 1) < _ROUNDING:
        return erlang_mixture([1.0], [round(order)], round(order) / m1)
    n = math.floor(max(order, (2 * a - b) / (b - a)) + _ROUNDING) + 1
    if 2 * n > _MOST_PHASES:
        raise InputError(
            f"These moments need {2 * n:,} phases, past the limit of {_MOST_PHASES}: the law is "
            "nearly constant."
        )
    s1, s2, s3 = np.array([1, a, a * b]) / np.cumprod(n + np.arange(3.0))
    scales = np.roots([s2 - s1**2, s1 * s2 - s3, s1 * s3 - s2**2]).real
    weight = (s1 - scales[1]) / (scales[0] - scales[1])
    return erlang_mixture([weight, 1 - weight], [n, n], 1 / (m1 * scales))


def feldmann_whitt(d: Distribution, phases: int, lower: float, upper: float) -> Distribution:
    """Approximate a law by a hyperexponential `PhaseType`, with Feldmann and Whitt's recursion.

    From the tail inwards, each phase matches what is left of the survival function at two points.

    Args:
        d: A law whose density is completely monotone, such as a Lomax law.
        phases: The number of exponential components, up to 100.
        lower: The smallest amount at which the two must be close; above 0.
        upper: The largest such amount.
    """
    law = checked_law("d", d)
    phases = checked_size("phases", phases, 100)
    check_single(law, "feldmann_whitt")
    if not 0 < lower < upper < np.inf:
        raise InputError(
            "Give amounts with 0 < lower < upper, between which the law must be close."
        )
    points = np.geomspace(upper, lower, phases)
    ratio = min(2.0, (upper / lower) ** (0.5 / phases))
    pairs = points[:, None] * np.array([1, ratio])
    left = np.array(law.sf(pairs))
    weights = np.zeros(phases)
    rates = np.zeros(phases)
    with np.errstate(all="ignore"):
        for i in range(phases):
            if i < phases - 1:
                rates[i] = np.log(left[i, 0] / left[i, 1]) / (pairs[i, 1] - pairs[i, 0])
                weights[i] = left[i, 0] * np.exp(rates[i] * points[i])
            else:
                weights[i] = 1 - weights.sum()
                rates[i] = np.log(weights[i] / left[i, 0]) / points[i]
            left -= weights[i] * np.exp(-rates[i] * pairs)
    if not ((weights > 0) & (rates > 0)).all():
        raise InputError(
            "The recursion broke down. The density must be completely monotone, as a "
            "Lomax's is; if it is, use fewer phases or a wider range."
        )
    return hyperexponential(weights, rates)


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
