"""What each covariate does to the size of a claim, and what it does to the tail."""

from collections.abc import Iterator, Sequence

import numpy as np
from jax import Array

from phjax._text import amount_in_full
from phjax.data.claims import Claims, as_claims
from phjax.distributions.core.base import Distribution
from phjax.models.core.design import Design
from phjax.models.regression.portfolio import Mix
from phjax.present.wording import Record
from phjax.results.posterior import Posterior
from phjax.risk.results import listed, summarise

_DRAWS = 500
_LEVELS = 0.5, 0.9, 0.995
_MOST = 12  # levels of one factor; the commonest are kept


def _quantiles(law: Distribution) -> Array:
    return law.quantile(np.array(_LEVELS))


def _contrasts(design: Design, claims: Claims) -> Iterator[tuple[str, Sequence[str], list[Mix]]]:
    """A covariate, some values in words, and the reference risk with each. The base is first."""
    plain = {one.name: one.levels[0] if one.levels else one.centre for one in design.factors}
    for factor in design.factors:
        if factor.levels:
            values = labels = factor.levels[:_MOST]
        else:
            x = (claims.covariates or {})[factor.name]
            values = np.quantile(x, [0.25, 0.75], weights=claims.weights, method="inverted_cdf")
            values = values if np.ptp(values) else np.array([x.min(), x.max()])
            labels = [amount_in_full(value) for value in values]
        mixes = [Mix(design.matrix(plain | {factor.name: x}, False)) for x in values]
        yield factor.name, labels, mixes


def effects_of(post: Posterior) -> list[Record]:
    """Ratios between two risks that differ in one covariate: of medians, and of tail indices.

    That index is the mean slope from the 90% to the 99.5% quantile, where claims can show it.
    """
    design = post.fit._design
    if design is None or design.groups:
        return []

    def figures(mix: Mix) -> np.ndarray:
        median, high, top = np.moveaxis(post._over(_quantiles, mix=mix, draws=_DRAWS), -1, 0)
        return np.stack([median, 1 / np.log(top / high)], -1)

    rows = []
    for name, (against, *levels), mixes in _contrasts(design, as_claims(post.fit._data)):
        with np.errstate(divide="ignore", invalid="ignore"):
            base, *others = map(figures, mixes)
            # Both may be 0 or inf, on atoms.
            ratios = [np.where(ours == base, 1.0, ours / base) for ours in others]
        for level, drawn in zip(levels, ratios, strict=True):
            size, tail = listed(summarise(drawn))
            rows.append(
                {"covariate": name, "level": level, "against": against, "size": size, "tail": tail}
            )
    return rows
