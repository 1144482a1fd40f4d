"""Which component of a mixture, or which starting phase, each claim came from."""

import dataclasses

import numpy as np

from phjax._errors import InputError
from phjax.data.claims import Claims
from phjax.distributions.combinators.mixture import Mixture, WithAtoms
from phjax.distributions.combinators.transformed import Truncated
from phjax.distributions.core.base import Distribution
from phjax.distributions.core.ranges import assemble
from phjax.distributions.matrix.iph import IPH
from phjax.distributions.matrix.scale_mixture import ScaleMixture
from phjax.models.core.likelihood import pointwise


def memberships(law: Distribution, claims: Claims) -> np.ndarray:
    """`Fit.memberships`, for one law or for one for each claim."""
    on_atom = np.zeros(len(claims), bool)
    if isinstance(law, WithAtoms):
        law, on_atom = law.law, claims.exact & np.isin(claims.losses, law.points)
    law = law.law if isinstance(law, Truncated) else law
    if isinstance(law, Mixture):
        weights = law.weights
        parts = law.components
    elif isinstance(law, IPH | ScaleMixture):
        chains = (dataclasses.replace(law.chain, alpha=row) for row in np.eye(law.chain.phases))
        weights = law.alpha
        parts = [assemble(type(law), **vars(law) | {"chain": x}) for x in chains]
    else:
        raise InputError("This law has no components or phases. Fit a MixtureModel or a Model.")
    # A claim's window is the same whichever it came from, so only its ends matter.
    upper = claims.upper
    if (above := claims.truncated_above) is not None:
        upper = np.where(claims.exact, np.nan, np.fmin(np.nan if upper is None else upper, above))
    lower = (
        claims.losses
        if claims.truncated_below is None
        else np.maximum(claims.losses, claims.truncated_below)
    )
    bare = Claims(lower, censored=claims.censored & (above is None), upper=upper)
    with np.errstate(divide="ignore", invalid="ignore"):
        logs = np.log(weights) + np.column_stack([pointwise(part, bare) for part in parts])
        odds = np.exp(logs - logs.max(1, keepdims=True))
    if (lost := ~np.isfinite(odds).all(1) & ~on_atom).any():
        raise InputError(f"The law gives claim {lost.argmax()} no probability. Leave it out.")
    return np.where(on_atom[:, None], 0.0, odds / odds.sum(1, keepdims=True))
