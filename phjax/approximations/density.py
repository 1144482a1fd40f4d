"""The law of a model that is nearest to a given density."""

from typing import Literal, NamedTuple, overload

import numpy as np

from phjax._errors import InputError
from phjax.approximations.nodes import Nodes, nodes_of
from phjax.approximations.targets import Density, as_target
from phjax.data.claims import Claims
from phjax.distributions.core.base import Distribution
from phjax.models.by_name import checked_model
from phjax.models.core.abstract import AbstractModel
from phjax.models.matrix.model import Model
from phjax.results.fit import Fit
from phjax.workflows import fitting as api

_PSEUDO_CLAIMS = 1e4  # so many make the fitter's tolerances fine, and small-sample warnings moot
_LEFT_OUT = 1e-10  # the share of an integral, at each end, that a fit does not see
_TOLERANCE = 1e-6  # the most of the divergence that may come from amounts that the fit did not see
_LEAST_TOLERANCE = 1e-3  # and the most, where they lie past the fitter's reach
_ROUNDS = 6  # of fitting, each on a wider range of amounts
_LOWEST = -1e12  # the lowest log density that the fitter is sure to reach
_FOLD = 1e7  # in means: past here, only the mean's part matters to a phase-type law
# An integral has not converged if so many last nodes add to it, so far past the 99% quantile.
_LAST_NODES = 16
_FAR = 1e10
_HEAVIER = "Use a family with a heavier tail, such as Model('pareto', 3), or give a finite support."


class Approximation(NamedTuple):
    """A law that stands for another, and how far from it it is.

    Attributes:
        distribution: The approximating law, with density g.
        divergence: The Kullback–Leibler divergence ∫ f·log(f / g) from the given density f, in
            nats: the log-likelihood that is lost, on average, for each claim. It is 0 only for the
            same law, and does not depend on the currency.
    """

    distribution: Distribution
    divergence: float


@overload
def from_density(
    density: Density,
    model: AbstractModel,
    support: tuple[float, float] | None = None,
    *,
    full_output: Literal[False] = False,
) -> Distribution: ...


@overload
def from_density(
    density: Density,
    model: AbstractModel,
    support: tuple[float, float] | None = None,
    *,
    full_output: Literal[True],
) -> Approximation: ...


def from_density(
    density: Density,
    model: AbstractModel,
    support: tuple[float, float] | None = None,
    *,
    full_output: bool = False,
) -> Distribution | Approximation:
    """Approximate a law by the nearest one in a model, in Kullback–Leibler divergence.

    This is the fit to infinitely many claims from that law, by the same search as in `fit`. The
    density may have a heavy tail, and poles. If the divergence is infinite, as it is from a law
    with no mean to every plain phase-type law, the model is refused. A phjax law with an atom
    above 0 is still fitted, but its divergence is inf.

    Args:
        density: A phjax law; a continuous SciPy law, such as `scipy.stats.lognorm(0.5)` or one from
            `scipy.stats.make_distribution`; or a function that gives the density at an array of
            amounts.
        model: The model to choose from, such as `Model("ph", 5)`. Its laws begin at 0 wherever the
            density does, unless it has a shift or is LogPH.
        support: The range (lower, upper) of amounts to keep; upper may be inf. By default it is a
            law's own, and (0, inf) for a function. If the density's integral there is not 1, it is
            rescaled, with a warning.
        full_output: Return an `Approximation`, which also holds the divergence.

    Returns:
        The model's nearest law.

    Example:
        >>> import phjax
        >>> from scipy import stats
        >>> law, divergence = phjax.approximations.from_density(
        ...     stats.gamma(2), phjax.Model("ph", 1), full_output=True
        ... )
        >>> round(float(law.mean()), 4), round(divergence, 4)
        (2.0, 0.1159)
    """
    model = checked_model(model)
    target = as_target(density, support)
    nodes = nodes_of(target)
    law, terms = _nearest(nodes, model, target.lower)
    if not full_output:
        return law
    has_atoms = np.isin(target.atoms, law._atoms()[0]).all()
    return Approximation(law, max(float(terms.sum()), 0.0) if has_atoms else np.inf)


def _nearest(nodes: Nodes, model: AbstractModel, lower: float) -> tuple[Distribution, np.ndarray]:
    """The nearest law, and each node's part of its divergence.

    The nodes span hundreds of orders of magnitude, and a fit sees only those that matter. Which do
    depends on the law, so the range is widened until the rest add nothing to the divergence.
    """
    y, mass = nodes.y, nodes.mass
    if isinstance(model, Model) and model.family == "ph":
        y, mass = _folded(nodes)
        seen = _bulk(mass) | _bulk(mass * y / (mass @ y))
    else:
        seen = _bulk(mass)
    fit = None
    for _ in range(_ROUNDS):
        fit = _fitted(_claims(y[seen], mass[seen], model, lower), model, fit)
        log_density = np.asarray(fit.distribution.log_prob(nodes.y))
        terms = nodes.mass * (nodes.log_density - log_density)
        sizes = np.where(np.isnan(terms), np.inf, np.abs(terms))
        # Where a law has no density at all, a new search may find one that has.
        is_bounded = np.isneginf(log_density[~seen & (nodes.mass > _LEFT_OUT**2)]).any()
        wider = seen | (_bulk(sizes) & ((log_density > _LOWEST) | is_bounded))
        unseen = sizes[~seen].sum()
        if unseen <= _TOLERANCE or (wider == seen).all():
            break
        seen = wider
        fit = None if is_bounded else fit
    if unseen > _LEAST_TOLERANCE or np.isinf(sizes).any() or _is_unsettled(nodes, sizes):
        raise InputError(
            f"The divergence from the model ({model.name}) is infinite, or past computing: the "
            f"density has mass far out, where the model's laws have next to none. {_HEAVIER}"
        )
    if fit is None or not fit.converged:
        raise InputError(f"The fit of {model.name} did not converge. Try fewer phases.")
    return fit.distribution, terms


def _folded(nodes: Nodes) -> tuple[np.ndarray, np.ndarray]:
    """Amounts and masses with the same mean and no far tail, which a phase-type law fits alike.

    Far out its log density falls in proportion to the amount, so mass can stand in for distance.
    """
    mean = nodes.mass @ nodes.y
    if _is_unsettled(nodes, nodes.mass * nodes.y / mean):
        raise InputError(
            "The law has no mean, or a tail too near to having none, so its divergence from every "
            f"phase-type law is infinite or past computing. {_HEAVIER}"
        )
    farthest = _FOLD * mean
    return np.minimum(nodes.y, farthest), nodes.mass * np.maximum(nodes.y / farthest, 1)


def _bulk(sizes: np.ndarray) -> np.ndarray:
    """Whether each node is inside the range that holds all but a trifle of the `sizes`."""
    return (np.cumsum(sizes) > _LEFT_OUT) & (np.cumsum(sizes[::-1])[::-1] > _LEFT_OUT)


def _is_unsettled(nodes: Nodes, sizes: np.ndarray) -> bool:
    """Whether the sum of the `sizes` is still growing where the nodes end."""
    is_far = nodes.y / _FAR > nodes.y[np.searchsorted(np.cumsum(nodes.mass), 0.99)]
    return bool(nodes.has_tail and sizes[is_far][-_LAST_NODES:].sum() > _TOLERANCE)


def _claims(y: np.ndarray, mass: np.ndarray, model: AbstractModel, lower: float) -> Claims:
    """Weighted claims. A model that would begin at the smallest of them begins at `lower`."""
    claims = Claims(y, weights=_PSEUDO_CLAIMS * mass)
    if model.support_start(claims) <= lower:
        return claims
    claims = Claims(y, weights=_PSEUDO_CLAIMS * mass, truncated_below=lower or None)
    if model.support_start(claims) > lower:
        raise InputError(
            f"The density begins at {lower:g}, but the laws of the model ({model.name}) begin "
            "higher, so the divergence is infinite. Use a family that begins at 0, such as "
            "Model('pareto', 3), or give a support that begins higher."
        )
    return claims


def _fitted(claims: Claims, model: AbstractModel, start: Fit | None) -> Fit:
    try:
        return api.fit(claims, model, start=start)
    except InputError as error:
        raise InputError(
            f"The density could not be fitted between {claims.losses[0]:.3g} and "
            f"{claims.losses[-1]:.3g}, where its mass lies. A narrower `support` may help. {error}"
        ) from None
