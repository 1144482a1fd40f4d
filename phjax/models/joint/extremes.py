"""Whether margins are large, alone and together, as often as a joint law says."""

import itertools
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from phjax._notice import Notice
from phjax._text import number, p_equals, percent
from phjax.data.joint import Box, JointClaims
from phjax.distributions.core.compiled import quick_first
from phjax.distributions.joint.boxes import log_box
from phjax.distributions.joint.shared_start import JointPH
from phjax.numerics.logspace import TINY
from phjax.runtime.programs import brief_jit

LEVELS = (0.9, 0.95, 0.99)
BOXES_AT_ONCE = 64  # boxes come in two rows of a multiple of this, so that programs are few
_FEWEST = 8  # large claims, to test a level with
_SIGNIFICANT = 0.05  # over all the tests of one kind together
_MATERIAL = 1.2  # a count within this factor of its mean is no fault, however many the claims


class Extremes(NamedTuple):
    """A count of the claims whose `second` margin is above its sample quantile at `level`.

    It is taken `among` those whose `first` margin is above its own, or among all if that is None.
    """

    first: str | None
    second: str
    level: float
    among: float
    observed: float
    expected: float
    p_value: float


_log_boxes = brief_jit(log_box)


def log_chances(law: JointPH, bottoms: np.ndarray, ceilings: np.ndarray) -> np.ndarray:
    """The log probability of each box (bottoms, ceilings], whose margins lie on the last axis."""
    tops = np.broadcast_to(ceilings, bottoms.shape) if np.isfinite(ceilings).any() else None
    return np.asarray(quick_first(_log_boxes, law, Box(bottoms, tops, bottoms > np.inf)))


def _tested(
    law: JointPH, claims: JointClaims, first: int | None, second: int, level: float
) -> Extremes | None:
    """A binomial test, in which a censored amount counts in the law's favour."""
    from scipy.special import betainc

    lower, upper, exact = claims._bounds()
    names = claims.names
    condition, event = np.full((2, len(names)), -np.inf)
    for j, ends in [(second, event)] + ([] if first is None else [(first, condition)]):
        known = claims.known(names[j])
        ends[j] = np.quantile(known.losses, level, method="inverted_cdf", weights=known.weights)
    rows = ~claims.missing[names[second]] & (claims.weights > 0)
    rows &= True if first is None else lower[:, first] > condition[first]
    weights = claims.weights[rows]
    if (among := weights.sum()) * (1 - level if first is None else 1) < _FEWEST:
        return None
    windows, which = np.unique(np.hstack(claims._windows())[rows], axis=0, return_inverse=True)
    room = -(-len(windows) // BOXES_AT_ONCE) * BOXES_AT_ONCE
    windows = np.resize(windows, (room, windows.shape[1]))
    floors, ceilings = np.split(windows, 2, -1)
    bottoms = np.maximum(floors, np.array([condition, np.maximum(condition, event)])[:, None])
    given, both = log_chances(law, bottoms, ceilings)
    chance = min(weights @ np.exp(both - given)[which.ravel()] / among, 1.0)
    highest = np.where(exact, lower, upper)
    fewest, most = (weights @ (bound[rows, second] > event[second]) for bound in (lower, highest))
    too_many = betainc(fewest, among - fewest + 1, chance) if fewest else 1.0
    too_few = betainc(among - most, most + 1, 1 - chance) if most < among else 1.0
    figures = among, fewest, chance * among, min(2 * min(too_many, too_few), 1.0)
    return Extremes(
        None if first is None else names[first], names[second], level, *map(float, figures)
    )


def joint_extremes(
    law: JointPH, claims: JointClaims, levels: tuple[float, ...] = LEVELS
) -> Iterator[Extremes]:
    """The count for each pair of margins, at each level that has claims enough."""
    pairs = itertools.combinations(range(len(claims.names)), 2)
    return filter(None, (_tested(law, claims, *pair, q) for pair in pairs for q in levels))


def _failure(tests: list[Extremes]) -> Extremes | None:
    material = [
        t for t in tests if not 1 / _MATERIAL < t.observed / (t.expected or TINY) < _MATERIAL
    ]
    worst = min(material, key=lambda test: test.p_value, default=None)
    return worst if worst and worst.p_value * len(tests) < _SIGNIFICANT else None


def tail_notices(law: JointPH, claims: JointClaims) -> list[Notice]:
    """Warnings if the claims contradict a margin's tail or the joint tail, or cannot test them."""
    notices = []
    pairs = list(joint_extremes(law, claims))
    singles = (_tested(law, claims, None, j, q) for j in range(len(law.chains)) for q in LEVELS)
    if not pairs:
        text = "The claims are too few to check how often the margins are large together."
        notices.append(Notice("joint-tail-not-checked", text))
    if worst := _failure(pairs):
        remedy = "Try more phases."
        if (worst.observed > worst.expected) == (law.shape is None):
            remedy = f"Try a model with{'' if law.shape is None else 'out'} a shared scale."
        text = (
            f"The claims contradict the joint tail. Of the {worst.among:,.10g} whose {worst.first} "
            f"is above its {percent(worst.level)} quantile, {worst.observed:,.10g} have "
            f"{worst.second} above its own too, {_against(worst)}. {remedy}"
        )
        notices.append(Notice("joint-tail-contradicted", text))
    if worst := _failure(list(filter(None, singles))):
        text = (
            f"The claims contradict the tail of {worst.second}: {worst.observed:,.10g} are above "
            f"its sample {percent(worst.level)} quantile, {_against(worst)}. Try more phases, or "
            "another family."
        )
        notices.append(Notice("margin-tail-contradicted", text))
    return notices


def _against(test: Extremes) -> str:
    return f"where the fit expects {number(test.expected, 2)} ({p_equals(test.p_value)})"
