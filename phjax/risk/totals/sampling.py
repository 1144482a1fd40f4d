"""Claims drawn on the host, by inverting a survival function that has been read on knots."""

import numpy as np

from phjax._errors import InputError
from phjax.numerics.logspace import TINY
from phjax.risk.totals.lattice import Integral

MAX_SIMULATED = 2_000_000_000  # claims
DEPTHS = np.linspace(0, 7, 1024) ** 2  # values of −log P(Y > y) at which amounts are tabulated
_TOLERANCE = 0.01  # the table's greatest error, as a share of the amounts that its cell spans
_APART = 1000.0  # more than any depth: this much is added for each draw, so that one axis has all


def check_work(claims: float) -> None:
    """Refuse a simulation of too many claims."""
    if claims > MAX_SIMULATED:
        raise InputError(f"That is over {MAX_SIMULATED:,} claims to simulate. Use fewer samples.")


class Quantiles:
    """The inverse of a survival function, or of one for each draw, up to the last knot.

    Most amounts come from a `table`, which needs no search. Its cells that would blur something,
    such as an atom or a gap in the support, are passed over for the knots themselves.
    """

    def __init__(self, survival: Integral) -> None:
        knots, values = np.atleast_2d(survival.knots, survival.values)
        draws = np.arange(len(knots))[:, None]
        depths = np.maximum.accumulate(-np.log(values.clip(TINY, 1)), 1)
        padded = np.pad(depths, [(0, 0), (1, 1)], constant_values=(-1, _APART - 2))
        self._depths = (padded + _APART * draws).ravel()
        # Amounts are interpolated by arcsinh: as they are near 0, and in logs beyond.
        self._unit = knots[knots > 0].min(initial=1.0)
        self._scaled = np.arcsinh(np.pad(knots, [(0, 0), (1, 1)], "edge") / self._unit).ravel()
        self.table = self.on_knots(draws, DEPTHS)
        self._rises = np.diff(self.table, append=0.0).ravel()
        cells, amounts = self._on_table(draws, depths)
        is_wrong = (abs(amounts - knots) > _TOLERANCE * self._rises[cells]) & (depths < DEPTHS[-1])
        self._is_blurred = np.bincount(cells[is_wrong], minlength=self.table.size) > 0

    def on_knots(self, draws: np.ndarray | int, depths: np.ndarray) -> np.ndarray:
        """The amounts at these values of −log P(Y > y), with no table between."""
        return self._unit * np.sinh(np.interp(depths + _APART * draws, self._depths, self._scaled))

    def _on_table(self, draws: np.ndarray | int, depths: np.ndarray) -> tuple[np.ndarray, ...]:
        """The cell of each depth, and the amount that it gives."""
        places = np.minimum(np.sqrt(depths / DEPTHS[1]), DEPTHS.size - 1.001)
        columns = places.astype(int)
        cells = draws * DEPTHS.size + columns
        return cells, self.table.take(cells) + (places - columns) * self._rises.take(cells)

    def __call__(self, levels: np.ndarray, draws: np.ndarray | int = 0) -> np.ndarray:
        """The amounts that are exceeded with these probabilities, under these draws."""
        depths = -np.log(levels)
        cells, amounts = self._on_table(draws, depths)
        again = np.flatnonzero(self._is_blurred.take(cells))
        amounts[again] = self.on_knots(cells[again] // DEPTHS.size, depths[again])
        return amounts
