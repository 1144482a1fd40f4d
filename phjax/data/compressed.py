"""Claims as a few weighted points, for a user's own likelihood."""

from collections.abc import Hashable

import equinox as eqx
import numpy as np
from numpy.typing import ArrayLike

from phjax._errors import InputError
from phjax.data.claims import ClaimsLike, as_claims
from phjax.data.terms import Terms, compressed, in_rows, terms_of

_FEWEST_NODES = 24


class CompressedClaims(eqx.Module):
    """A few weighted nodes that stand for all the claims in `log_likelihood`.

    Attributes:
        terms: The nodes and their weights, for each kind of term in the likelihood.
        groups: The sorted labels, if there are groups. Each has a row of the terms.
    """

    terms: Terms
    groups: tuple[Hashable, ...] = eqx.field(static=True, default=())


def compress(
    claims: ClaimsLike, nodes: int = 256, *, breaks: ArrayLike = (), by: ArrayLike | None = None
) -> CompressedClaims:
    """Replace claims by a few weighted points, so that `log_likelihood` costs the same for any n.

    The result is accurate for laws whose density is smooth above the lowest truncation point. Check
    it against the claims themselves at a few typical laws, and raise `nodes` if the two differ.

    Args:
        claims: `Claims`, or an array of losses.
        nodes: About how many points to keep; 24 or more.
        breaks: Amounts at which the law has an atom, a jump or a kink.
        by: A group label for each claim. Each group gets its own points, and `log_likelihood` then
            takes a law for each of the result's `groups`, in that order.

    Returns:
        `CompressedClaims`, to give to `log_likelihood` in place of the claims.
    """
    claims = as_claims(claims)
    if not _FEWEST_NODES <= nodes < np.inf:
        raise InputError(
            f"nodes = {nodes} cannot hold a file of claims. Give {_FEWEST_NODES} or more."
        )
    if by is not None:
        groups = claims._split(by)
        rows = [compress(group, nodes, breaks=breaks).terms for group in groups.values()]
        return CompressedClaims(in_rows(rows), tuple(groups))
    origin = 0.0 if claims.truncated_below is None else float(claims.truncated_below.min())
    terms = compressed(terms_of(claims), int(nodes), origin, np.asarray(breaks, float).ravel())
    return CompressedClaims(terms)
