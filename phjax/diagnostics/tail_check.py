"""Whether a fitted law's tail is the claims' own, or has been given up for the body."""

import contextlib
from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np
from jax.typing import ArrayLike

from phjax._errors import InputError
from phjax._notice import Notice
from phjax._text import number, p_equals, paragraphs, table
from phjax.data.claims import Claims, ClaimsLike
from phjax.data.empirical import as_points, first_gap, survival_curve
from phjax.diagnostics.residuals import one_loss
from phjax.risk.sources import Source
from phjax.tail.peaks import gpd

_LEVEL = 0.005  # of each test but the score's
_SCORE_LEVEL = _LEVEL / 5
# The lowest threshold has the lesser of these above it.
_TOP_SHARE = 0.1
_MOST_CLAIMS = 1000
_MOST_HAZARD = 1e6  # stands for the cumulative hazard of a claim that the law cannot reach
_LEAST_POINTS = 33  # this avoids the separate program that `log_sf` has for 32 points or fewer
_FAR_CLAIMS = 0.1  # the far amount is exceeded by this many claims in a file of the same size
NOT_CHECKED = Notice(
    "tail-not-checked",
    "The tail check could not run, so nothing shows that the model's tail is right. It needs 20 or "
    "more claims, whose largest are distinct amounts with small weights, no bins and no ceiling.",
)


@dataclass(frozen=True)
class TailCheck:
    """The result of `tail_check`: whether a law's tail agrees with the largest claims.

    Attributes:
        thresholds: The high amounts at which they were compared, in the claims' unit.
        observed: The number of claims above each threshold.
        expected: The number that the law expects above each, given the number above the first.
        score: The deviance of the counts between those amounts, which weighs each halving of the
            tail alike. It is about 1 for each threshold if the law is right.
        p_value: The smallest among the counts' and the score's; 1 if nothing could be tested.
        failure: Why the tail failed, or None.
    """

    thresholds: tuple[float, ...]
    observed: tuple[float, ...]
    expected: tuple[float, ...]
    score: float
    p_value: float
    failure: str | None

    @property
    def passed(self) -> bool:
        """Whether the tail passed. It is False too if there were no `thresholds` to test at."""
        return self.failure is None and bool(self.thresholds)

    def __str__(self) -> str:
        if not self.thresholds:
            return paragraphs(NOT_CHECKED)
        verdict = (
            f"The law fails the tail check: {self.failure}."
            if self.failure
            else f"The law passes the tail check (p = {number(self.p_value, 2)})."
        )
        columns = self.thresholds, self.observed, self.expected
        rows = [tuple(map(number, row)) for row in zip(*columns, strict=True)]
        counts = table(("threshold", "claims above", "expected"), rows, left=())
        return f"{paragraphs(verdict)}\n{counts}"


class HasSurvival(Protocol):
    """All that a check of the tail needs of a law."""

    def log_sf(self, y: np.ndarray, /) -> ArrayLike: ...


class TailJudge:
    """The test of `tail_check`, with the claims' side worked out once for any number of laws."""

    def __init__(self, claims: Claims) -> None:
        y, censored = as_points(claims)
        amounts, survival = survival_curve(claims)
        counts = min(_TOP_SHARE * claims.n, _MOST_CLAIMS) / 2.0 ** np.arange(12)
        ranks = np.searchsorted(-survival, -counts[counts >= 2] / claims.n)
        self.thresholds = np.unique(amounts[ranks[ranks < amounts.size - 1]])
        self.n = claims.n
        # From a GPD, if one can be fitted: bounds on the far amount, and the least tail index.
        self.far = None
        self.least_index = 0.0
        top = y > self.thresholds.min(initial=np.inf)
        # Midpoints of intervals are not losses, and a ceiling bends the hazard.
        blurred = claims.upper is not None and not np.isnan(claims.upper[top]).all()
        if blurred or claims.truncated_above is not None:
            self.thresholds = np.zeros(0)
            top = np.zeros(y.size, bool)
        self.y = y[top]
        self.seen = ~censored[top]
        self.weights = claims.weights[top]
        self.entries = 0 * self.y if claims.truncated_below is None else claims.truncated_below[top]
        # Past a gap between deductibles, the chance of the far amount is not known.
        if self.thresholds.size and first_gap(claims) == np.inf:
            with contextlib.suppress(InputError):  # too few exceedances
                peaks = gpd(claims, self.thresholds[0])
                self.far = peaks.interval(1 - _FAR_CLAIMS / claims.n, 1 - 2 * _LEVEL)
                self.least_index = peaks.interval("tail_index", 1 - 2 * _LEVEL)[0]

    @property
    def size(self) -> int:
        """The number of amounts at which a law is read. Other readings may share its program."""
        return max(2 * self.y.size + self.thresholds.size + 2, _LEAST_POINTS)

    def __call__(self, law: HasSurvival) -> TailCheck:
        from scipy.special import chdtrc, gammainc, gammaincc, xlogy

        if not self.thresholds.size:
            return TailCheck((), (), (), 0.0, 1.0, None)
        points = np.concatenate([self.y, self.entries, self.thresholds, self.far or (0, 0)])
        logs = np.asarray(law.log_sf(np.resize(points, self.size)))[: points.size]
        ends, entries, starts, far = np.split(
            -logs, np.cumsum([self.y.size] * 2 + [self.thresholds.size])
        )

        # Under the law, a claim's cumulative hazard past a threshold is its expected count there.
        above = self.y > self.thresholds[:, None]
        with np.errstate(invalid="ignore"):
            time = np.nan_to_num(ends - np.maximum(entries, starts[:, None]), nan=_MOST_HAZARD)
        time = time.clip(0, _MOST_HAZARD)
        observed = (above * self.seen) @ self.weights
        exposure = (above * time) @ self.weights
        in_bands = -np.diff(observed, append=0)
        hazard = np.maximum(-np.diff(exposure, append=0), 1e-9)
        score = float(2 * np.sum(xlogy(in_bands, in_bands / hazard) - in_bands + hazard))
        counts = above @ self.weights
        expected = counts[0] * np.exp(starts[0] - starts)
        p_counts = 2 * np.minimum(gammainc(observed, exposure), gammaincc(observed, exposure))
        worst = int(p_counts.argmin())
        p_score = float(chdtrc(in_bands.size, score))
        failure = None
        if p_counts[worst] < _LEVEL:
            side = "further" if exposure[worst] > observed[worst] else "less far"
            failure = (
                f"the {counts[worst]:,.0f} claims above {number(self.thresholds[worst])} "
                f"reach {side} than its tail does ({p_equals(p_counts[worst])})"
            )
        elif p_score < _SCORE_LEVEL:
            failure = f"the counts of the largest claims do not follow it ({p_equals(p_score)})"
        elif self.far and not far[0] <= np.log(self.n / _FAR_CLAIMS) <= far[1]:
            side, bound = ("below", 0) if far[0] > np.log(self.n / _FAR_CLAIMS) else ("above", 1)
            failure = (
                f"its 1-in-{self.n / _FAR_CLAIMS:,.0f} loss is {side} "
                f"{number(self.far[bound])}, the 99% bound from a GPD on the largest claims"
            )
        elif self.far and far[1] - far[0] < min(self.least_index, 1) * np.log(
            self.far[1] / self.far[0]
        ):
            failure = (
                "it falls so slowly beyond the claims that its mean is infinite, though a GPD on "
                f"the largest puts the tail index above {number(self.least_index, 3)}"
            )
        rows: Any = (tuple(x.tolist()) for x in (self.thresholds, counts, expected))
        p_value = min(float(p_counts[worst]), p_score)
        return TailCheck(*rows, score=score, p_value=p_value, failure=failure)


def tail_check(source: Source, claims: ClaimsLike | None = None) -> TailCheck:
    """Check a law or a fit on the largest tenth of the claims, or the largest 1,000.

    It compares the claims above several thresholds with the law's hazard, scores their counts,
    and holds the law's far quantile, and any infinite mean, against intervals from a GPD.

    Args:
        source: A law or a fit; or a posterior or analysis, for its best single fit.
        claims: `Claims` or losses to compare it with; by default those that were fitted.

    Returns:
        A `TailCheck`. Read its `passed` and `failure`.
    """
    law, claims = one_loss(source, claims)
    return TailJudge(claims)(law)
