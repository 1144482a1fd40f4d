"""The segments of a portfolio: each level, or each quarter, of each covariate."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from phjax._text import amount_in_full
from phjax.data.claims import Claims

_FEW = 6  # values of a numeric covariate, up to which each is a segment
_MOST = 12  # segments of one covariate; the largest are kept


class Segment(NamedTuple):
    covariate: str
    level: str
    claims: np.ndarray  # a mask


def segments_of(claims: Claims) -> Iterator[Segment]:
    """The segments, in the order of the covariates and then of their levels."""
    for name, values in (claims.covariates or {}).items():
        used = claims.weights > 0
        levels = np.unique(values[claims.weights > 0])
        if values.dtype.kind == "f" and levels.size > _FEW:
            cuts = np.quantile(
                values, [0.25, 0.5, 0.75], weights=claims.weights, method="inverted_cdf"
            )
            codes = np.searchsorted(cuts, values)
        else:
            codes = np.searchsorted(levels, values)
        largest = np.argsort(-np.bincount(codes, claims.weights), kind="stable")[:_MOST]
        for mask in filter(np.any, (used & (codes == code) for code in np.sort(largest))):
            distinct = np.unique(values[mask])
            ends = distinct[[0, -1]].tolist() if distinct.size > 1 else distinct.tolist()
            label = " to ".join(x if isinstance(x, str) else amount_in_full(x) for x in ends)
            yield Segment(name, label, mask)
