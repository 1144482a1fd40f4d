"""Whether two margins are large together as often as a joint law says."""

import itertools
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from phjax._notice import Notice
from phjax._text import number, percent
from phjax.data.observations import Box, JointClaims
from phjax.distributions.joint import JointPH
from phjax.distributions.joint_boxes import log_box
from phjax.distributions.law import computed

LEVELS = (0.9, 0.95, 0.99)
_FEWEST = 8  # large claims, to test a level with
_SIGNIFICANT = 0.05  # over all the levels and pairs together


class JointExtremes(NamedTuple):
    """Of the `large` claims whose `first` margin is above its sample quantile at `level`, so many
    were `observed` to have the `second` above its own, where the law `expected` so many."""

    first: str
    second: str
    level: float
    large: float
    observed: float
    expected: float
    p_value: float


def joint_extremes(
    law: JointPH, claims: JointClaims, levels: tuple[float, ...] = LEVELS
) -> Iterator[JointExtremes]:
    """A binomial test for each pair and level. A censored amount counts in the law's favour."""
    from scipy.special import betainc

    (lower, upper, exact), (floors, ceilings) = claims._bounds(), claims._windows()
    highest, names = np.where(exact, lower, np.asarray(upper)), claims.names
    known = [claims.known(name) for name in names]
    for (i, j), level in itertools.product(itertools.combinations(range(len(names)), 2), levels):
        ends = [
            np.quantile(known[k].losses, level, method="inverted_cdf", weights=known[k].weights)
            for k in (i, j)
        ]
        rows = (lower[:, i] > ends[0]) & ~claims.missing[names[j]] & (claims.weights > 0)
        weights = claims.weights[rows]
        if (large := weights.sum()) < _FEWEST:
            continue
        windows, which = np.unique(np.hstack([floors, ceilings])[rows], axis=0, return_inverse=True)
        # One size of array, so one program.
        windows = np.resize(windows, (-(-len(windows) // 64) * 64, windows.shape[1]))
        bottoms, tops = np.split(np.stack([windows, windows]), 2, -1)
        bottoms[:, :, i] = np.maximum(bottoms[:, :, i], ends[0])
        bottoms[1, :, j] = np.maximum(bottoms[1, :, j], ends[1])
        box = Box(bottoms, tops if np.isfinite(tops).any() else None, np.zeros(tops.shape, bool))
        first, both = np.asarray(computed(log_box, law, box))
        chance = weights @ np.exp(both - first)[which.ravel()] / large
        fewest, most = (weights @ (bound[rows, j] > ends[1]) for bound in (lower, highest))
        too_many = betainc(fewest, large - fewest + 1, chance) if fewest else 1.0
        too_few = betainc(large - most, most + 1, 1 - chance) if most < large else 1.0
        figures = large, fewest, chance * large, min(2 * min(too_many, too_few), 1.0)
        yield JointExtremes(names[i], names[j], level, *map(float, figures))


def joint_tail_notices(law: JointPH, claims: JointClaims) -> list[Notice]:
    """A warning if the claims contradict the law's joint tail, or are too few to test it."""
    if not (tests := list(joint_extremes(law, claims))):
        text = "The claims are too few to check how often the margins are large together."
        return [Notice("joint-tail-not-checked", text)]
    worst = min(tests, key=lambda test: test.p_value)
    if worst.p_value * len(tests) >= _SIGNIFICANT:
        return []
    remedy = "Try more phases."
    if (worst.observed > worst.expected) == (law.shape is None):
        remedy = f"Try a model with{'' if law.shape is None else 'out'} a shared scale."
    text = (
        f"The claims contradict the joint tail. Of the {worst.large:,.10g} whose {worst.first} is "
        f"above its {percent(worst.level)} quantile, {worst.observed:,.10g} have {worst.second} above "
        f"its own too, where the fit expects {number(worst.expected, 2)} (p = "
        f"{number(worst.p_value, 1)}). {remedy}"
    )
    return [Notice("joint-tail-contradicted", text)]
