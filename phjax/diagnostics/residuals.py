"""Each claim's place in the law: residuals, and the points of PP and QQ plots."""

import numpy as np

from phjax._errors import InputError
from phjax.data.base import Data, DataLike
from phjax.data.claims import Claims, ClaimsLike, as_claims
from phjax.data.empirical import survival_curve
from phjax.distributions.core.base import Distribution
from phjax.distributions.core.law import Law
from phjax.numerics.logspace import TINY
from phjax.results.fit import Fit
from phjax.results.uncertain import UncertainLaw
from phjax.risk import sources
from phjax.risk.sources import as_law

Source = sources.Source | Law


def subject(source: Source, claims: DataLike | None = None) -> tuple[Fit | Law, Data]:
    """A law or a fit, and the data to judge it by: those given, or the fit's own."""
    if isinstance(source, UncertainLaw):
        best = source._best
        law = source._best.distribution
        claims = best.claims if claims is None else claims
    else:
        best = law = source if isinstance(source, Law) else as_law(source)
    if claims is None:
        raise InputError("There are no claims to compare the law with. Give them as well.")
    return best, law._checked(claims)


def one_loss(source: Source, claims: DataLike | None = None) -> tuple[Distribution, Claims]:
    """As `subject`, for a check that needs one law of one loss for all the claims."""
    best, data = subject(source, claims)
    if is_regression(best):
        raise InputError(
            "In a regression each claim has its own law. Use goodness_of_fit, residuals or pp."
        )
    return as_law(best), as_claims(data)


def is_regression(source: object) -> bool:
    """Whether each of the source's claims has its own law."""
    return isinstance(source, UncertainLaw) and bool(source._best.coefficients)


def law_for(source: Fit | Law, data: Data) -> Law:
    """The law of these data: in a regression, one for each row."""
    return source._laws_of(data) if isinstance(source, Fit) else source


def upper_tails(law: Law, data: Data, rng: np.random.Generator) -> np.ndarray:
    """The chance of a larger value than each, which is uniform if the law is right.

    A count, or a claim that is censored or on an atom, stands for a range: it gets a random place.
    """
    before, after = map(np.ravel, law._tail_range(data))
    return np.clip(after + rng.random(after.size) * (before - after), TINY, 1 - 1e-16)


def residuals(source: Source, claims: DataLike | None = None, seed: int = 0) -> np.ndarray:
    """Quantile residuals, one for each claim: standard normal if the law is right.

    Joint claims have one for each margin, given those before it, and arrivals one for each gap or
    period, given the past.

    Args:
        source: A law or a fit; or a posterior or analysis, for its best single fit.
        claims: `Claims` or losses to compare it with; by default those that were fitted.
        seed: Fixes the random place given to a claim that is censored or on an atom.
    """
    from scipy.special import ndtri

    best, data = subject(source, claims)
    data = data._one_row_each()
    return -ndtri(upper_tails(law_for(best, data), data, np.random.default_rng(seed)))


def pp(
    source: Source, claims: DataLike | None = None, seed: int = 0
) -> tuple[np.ndarray, np.ndarray]:
    """The points of a PP plot, which lie near the diagonal if the law is right.

    Args:
        source: A law or a fit; or a posterior or analysis, for its best single fit.
        claims: `Claims` or losses to compare it with; by default those that were fitted.
        seed: Fixes the random place given to a claim that is censored or on an atom.

    Returns:
        Two arrays, of evenly spaced probabilities and of the claims' sorted probabilities under the
        law.
    """
    from scipy.special import ndtr

    probabilities = np.sort(ndtr(residuals(source, claims, seed)))
    return (np.arange(probabilities.size) + 0.5) / probabilities.size, probabilities


def qq(source: Source, claims: ClaimsLike | None = None) -> tuple[np.ndarray, np.ndarray]:
    """The points of a QQ plot, which lie near the diagonal if the law is right.

    Args:
        source: A law or a fit; or a posterior or analysis, for its best single fit.
        claims: `Claims` or losses to compare it with; by default those that were fitted.

    Returns:
        Two arrays in the claims' unit, of the law's quantiles and of the sorted distinct claims.
    """
    law, claims = one_loss(source, claims)
    curve = survival_curve(claims)
    top, bottom = law._window_tails(claims)
    levels = 1 - np.min(bottom) - curve.middles * (np.max(top) - np.min(bottom))
    return np.asarray(law.quantile(levels)), curve.amounts
