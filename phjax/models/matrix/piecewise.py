"""The piecewise Pareto family: slopes are fitted between knots that stay where they are.

Its corners are always rounded. With sharp ones the likelihood would jump whenever an effect on the
scale moved a claim past a knot, and a new claim below the first knot would be impossible.
"""

import jax
import numpy as np

from phjax._errors import InputError
from phjax._notice import Notice
from phjax._text import amount_in_full
from phjax.data.base import Data
from phjax.data.claims import as_claims
from phjax.data.summary import DataSummary
from phjax.distributions.clocks import Clock
from phjax.distributions.core import checks
from phjax.distributions.core.batching import check_single
from phjax.distributions.core.ranges import assemble
from phjax.distributions.piecewise_clock import PiecewiseParetoClock
from phjax.models.core.design import Design
from phjax.models.core.priors import Link, Site
from phjax.models.core.space import ParameterBlock, Position, free_block
from phjax.models.matrix.families import Family, Fixed
from phjax.models.matrix.knots import MOST_PIECES, Knots, KnottedSummary, with_knots
from phjax.models.matrix.slopes import SlopesBuilder

_BOUNDS = -12.0, 12.0  # of a log slope
# From piece to piece, the log slope moves by a thinning times the step in log depth, and by a lump.
# A Pareto tail has a thinning of 0, a lognormal one of about 0.6, and a Weibull one of 1.
_THINNING = 0.4, 0.4  # its mean and deviation
_LUMP = 0.2  # its deviation


class PiecewiseFamily(Family):
    """Clocks with knots that the claims settle, or with those of a `given` clock.

    Only the ratios of the slopes count, since the chain's rates are free. The slope of the piece
    with most claims is held at 1.
    """

    has_knots = True
    traces = False

    def __init__(self, given: PiecewiseParetoClock | None = None) -> None:
        check_single(given, "a Model")
        if given is not None and given.rounding is None:
            raise InputError(
                "A clock with sharp corners has no smooth likelihood to fit. Give it a rounding, "
                "such as 0.01 for corners that are nearly sharp."
            )
        self._given = jax.device_get(given)
        template = assemble(PiecewiseParetoClock, knots=1.0, slopes=1.0, rounding=1.0)
        super().__init__(template, "piecewise Pareto", index_powers={})
        if self._given is not None:
            self.title += " on your knots"

    def checked(self, fixed: Fixed) -> dict[str, float]:
        for name in fixed.keys() - {"rounding", "shift"}:
            raise InputError(
                f"{self.title} can have only its 'rounding' fixed, not {name!r}. For your own "
                "knots, give Model(PiecewiseParetoClock(knots, slopes, rounding), phases)."
            )
        return {name: float(checks.positive(name, value)) for name, value in fixed.items()}

    def summary(self, summary: DataSummary, data: Data, design: Design | None) -> DataSummary:
        return with_knots(summary, as_claims(data), design) if self._given is None else summary

    def _knots(self, summary: DataSummary) -> Knots:
        if (clock := self._given) is None:
            assert isinstance(summary, KnottedSummary)
            assert summary.knots is not None
            return summary.knots
        amounts = np.asarray(clock.knots)
        pieces = np.searchsorted(summary.standard(amounts[1:]), summary.sketch)
        shares = np.bincount(pieces, minlength=amounts.size) / pieces.size
        rounding = np.asarray(clock.rounding).item()
        return Knots(amounts, rounding, np.asarray(clock.slopes), shares.clip(0.5 / summary.n))

    def breaks(self, summary: DataSummary) -> list[float]:
        """Another family's summary has no knots. NaN equals no break, so it is never shared."""
        is_known = self._given is not None or isinstance(summary, KnottedSummary)
        return self._knots(summary).amounts.tolist() if is_known else [np.nan]

    def remarks(self, summary: DataSummary) -> list[Notice]:
        last = self._knots(summary).amounts[-1]
        if self._given is None or summary.standard(last) < summary.sketch[-1]:
            return []
        text = (
            f"No claim lies above the last knot, {amount_in_full(last)}, so the likelihood says "
            "little or nothing of the tail index. Lower that knot, or use a posterior."
        )
        return [Notice("empty-piece", text)]

    def _fitted(self, summary: DataSummary) -> tuple[np.ndarray, int, int]:
        """The pieces whose slopes are fitted, the one that is held, and the room for entries."""
        shares = self._knots(summary).shares
        held = int(shares.round(9).argmax())
        return np.delete(np.arange(shares.size), held), held, max(shares.size, MOST_PIECES) - 1

    def _builder(self, fixed: Fixed, summary: DataSummary, is_padded: bool) -> SlopesBuilder:
        """Spare pieces repeat the last one's knot and slope."""
        knots = self._knots(summary)
        fitted, _, room = self._fitted(summary)
        spare = room - fitted.size
        pieces = np.pad(np.arange(knots.amounts.size), (0, spare * is_padded), "edge")
        return SlopesBuilder(
            knots.amounts[pieces],
            np.asarray(fixed.get("rounding", knots.rounding)),
            np.pad(1.0 * (fitted[:, None] == pieces), [(0, spare), (0, 0)]),
            np.pad(knots.shares[fitted], (0, spare)),
        )

    def builder(self, fixed: Fixed, summary: DataSummary) -> SlopesBuilder:
        return self._builder(fixed, summary, is_padded=False)

    def padded_builder(self, fixed: Fixed, summary: DataSummary) -> SlopesBuilder:
        return self._builder(fixed, summary, is_padded=True)

    def _entries_at(self, slopes: np.ndarray, summary: DataSummary) -> np.ndarray:
        fitted, held, room = self._fitted(summary)
        return np.append(np.log(slopes[fitted] / slopes[held]), [-np.inf] * (room - fitted.size))

    def starts(self, fixed: Fixed, summary: DataSummary) -> list[np.ndarray]:
        return [self._entries_at(self._knots(summary).slopes, summary)]

    def entries_of(self, clock: Clock, fixed: Fixed, summary: DataSummary) -> np.ndarray:
        assert isinstance(clock, PiecewiseParetoClock)
        amounts = self._knots(summary).amounts
        if clock.knots.shape != amounts.shape or not np.allclose(clock.knots, amounts, 1e-9, 0):
            raise InputError(
                "That law has other knots than this model has for these claims. To keep its knots, "
                "give Model(PiecewiseParetoClock(law.knots, law.slopes, law.rounding), phases)."
            )
        return self._entries_at(np.asarray(clock.slopes), summary)

    def block(self, entries: np.ndarray, fixed: Fixed) -> ParameterBlock:
        return free_block(entries, _BOUNDS)

    def log_index(self, fixed: Fixed, summary: DataSummary) -> tuple[float, np.ndarray]:
        return 0.0, np.asarray(self.builder(fixed, summary).pieces[:, -1])

    def sites(self, point: Position, summary: DataSummary, link: Link) -> list[Site]:
        """A random walk in the log slopes. Each "bend" is a slope over the one before it."""
        shares = self._knots(summary).shares
        fitted, held, _ = self._fitted(summary)
        places = point.indices("clock")[: fitted.size]
        sums = np.tri(shares.size, fitted.size, -1)
        link.matrix[np.ix_(places, places)] = sums[fitted] - sums[held]
        above_middles = (np.cumsum(shares[::-1])[::-1] - shares / 2) / shares.sum()
        steps = np.diff(np.log(-np.log(above_middles)))
        return [Site("bends", places, _THINNING[0] * steps, np.hypot(_THINNING[1] * steps, _LUMP))]
