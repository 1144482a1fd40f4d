"""Each claim's place in the law: residuals, and the points of PP and QQ plots."""

from typing import Any

import numpy as np

from phjax._errors import InputError
from phjax._numerics.logspace import TINY
from phjax.data.claims import Claims, ClaimsLike, as_claims, one_row_each
from phjax.data.empirical import survival_curve
from phjax.distributions.base import Distribution
from phjax.results.fit import Fit
from phjax.risk.sources import Source, as_law, contents


def subject(source: Any, claims: Any = None) -> tuple[Any, Claims]:
    """A law or a fit, and the claims to judge it by: those given, or the fit's own."""
    held = contents(source)
    source, claims = held.best or source, held.claims if claims is None else claims
    if claims is None:
        raise InputError("There are no claims to compare the law with. Give them as well.")
    return source, as_claims(claims)


def is_regression(source: object) -> bool:
    """Whether each of the source's claims has its own law."""
    best = contents(source).best
    return isinstance(best, Fit) and bool(best.coefficients)


def law_for(source: Any, claims: Claims) -> Distribution:
    """The law of these claims: in a regression, one for each."""
    if isinstance(source, Fit) and source.coefficients:
        return source.predict(claims.covariates or {})
    return as_law(source)


def window(law: Distribution, claims: Claims) -> tuple[Any, Any]:
    """P(Y ≥ the lower truncation point) and P(Y > the upper one), for each claim."""
    below, above = claims.truncated_below, claims.truncated_above
    top = 1.0 if below is None else np.asarray(law.sf(_just_under(below)))
    return top, 0.0 if above is None else np.asarray(law.sf(above))


def _just_under(y: np.ndarray) -> np.ndarray:
    return np.where(y > 0, y * (1 - 1e-14), -TINY)


def upper_tails(law: Distribution, claims: Claims, rng: np.random.Generator) -> np.ndarray:
    """P(Y > y) within each claim's window, which is uniform if the law is right.

    A claim that is censored, or on an atom, could be anywhere in a range: it gets a random place.
    """
    y, (top, bottom) = claims.losses, window(law, claims)
    after = np.asarray(law.sf(y))
    before = np.asarray(law.sf(_just_under(y))) if law._atoms()[0].size else after
    before = np.where(claims.exact, before, np.where((y == 0) & ~claims.censored, 1.0, after))
    if not claims.exact.all():
        upper = (
            np.full(y.size, np.inf)
            if claims.upper is None
            else np.nan_to_num(claims.upper, nan=np.inf)
        )
        after = np.where(claims.exact, after, law.sf(upper))
    before, after = np.minimum(before, top), np.maximum(after, bottom)
    place = after + rng.random(y.size) * (before - after)
    return np.clip((place - bottom) / np.maximum(top - bottom, TINY), TINY, 1 - 1e-16)


def residuals(source: Source, claims: ClaimsLike | None = None, seed: int = 0) -> np.ndarray:
    """Quantile residuals, one for each claim: standard normal if the law is right.

    Args:
        source: A law or a fit; or a posterior or analysis, for its best single fit.
        claims: `Claims` or losses to compare it with; by default those that were fitted.
        seed: Fixes the random place given to a claim that is censored or on an atom.
    """
    from scipy.special import ndtri

    source, claims = subject(source, claims)
    claims = one_row_each(claims)
    return -ndtri(upper_tails(law_for(source, claims), claims, np.random.default_rng(seed)))


def pp(
    source: Source, claims: ClaimsLike | None = None, seed: int = 0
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
    source, claims = subject(source, claims)
    if is_regression(source):
        raise InputError("In a regression each claim has its own law. Use residuals or pp.")
    law, curve = as_law(source), survival_curve(claims)
    top, bottom = window(law, claims)
    levels = 1 - np.min(bottom) - curve.middles * (np.max(top) - np.min(bottom))
    return np.asarray(law.quantile(levels)), curve.amounts
