"""A year's total loss: three ways to its survival function on an even grid, and a simulation."""

from collections.abc import Callable
from typing import Any

import numpy as np

from phjax._errors import InputError
from phjax._runtime import progress
from phjax.risk import lattice
from phjax.risk.counts import Counts
from phjax.risk.severity import Severity

MAX_SIMULATED = 2_000_000_000  # claims
_CLAIMS_AT_ONCE = 2e6


def check_work(claims: float) -> None:
    """Refuse a simulation of too many claims."""
    if claims > MAX_SIMULATED:
        raise InputError(f"That is over {MAX_SIMULATED:,} claims to simulate. Use fewer samples.")


def exact(
    severity: Severity, draw: int, counts: Counts, step: float, size: int, skipped: int = 0
) -> np.ndarray:
    """P(total > 0), and then P(total > (skipped + k + ½)·step) for k below `size`.

    The total must have no mass in the cells that are skipped.
    """
    _, (claim,) = severity.parts(draw, step * size)

    def combine(gap: Any) -> Any:
        shift = skipped * lattice.log_frequencies(lattice.PADDING * size) if skipped else 0.0
        return -np.expm1(counts._log_pgf(gap) - shift)

    return np.append(
        -np.expm1(counts._log_pgf(claim.values[0])).real,
        lattice.compound_tail(combine, [claim.averages(step, size)], lattice.PADDING),
    )


def asymptotic(severity: Severity, draw: int, counts: Counts, step: float, size: int) -> np.ndarray:
    """The total is taken to be its one largest claim: E N × P(Y > x)."""
    _, (claim,) = severity.parts(draw, step * size)
    return counts.mean * np.append(claim.values[0], claim.averages(step, size))


def discard(severity: Severity, draw: int, counts: Counts, step: float, size: int) -> np.ndarray:
    """The light claims, and one heavy claim in the years that have any."""
    share, parts = severity.parts(draw, step * size)
    chance = -np.expm1(-counts.mean * share)

    def combine(light: Any, heavy: Any) -> Any:
        rest = -np.expm1(-counts.mean * (1 - share) * light)
        return rest + (1 - rest) * chance * heavy

    tail = lattice.compound_tail(
        combine, [part.averages(step, size) for part in parts], lattice.PADDING
    )
    return np.append(combine(*(part.values[0] for part in parts)), tail)


ON_A_GRID: dict[str, Callable[..., np.ndarray]] = {
    "exact": exact,
    "asymptotic": asymptotic,
    "discard": discard,
}


def simulated(
    severity: Severity, draw: int, counts: Counts, years: int, rng: np.random.Generator, top: float
) -> np.ndarray:
    """Sorted totals of so many years. A claim above `top` counts as `top`."""
    check_work(years * counts.mean)
    _, (claim,) = severity.parts(draw, top)
    batch, totals = int(max(_CLAIMS_AT_ONCE // max(counts.mean, 1), 1)), []
    for done in range(0, years, batch):
        progress("Simulating years")
        numbers = counts._sample(rng, min(batch, years - done))
        amounts = lattice.inverse_survival(claim, 1 - rng.random(numbers.sum()))
        totals.append(
            np.bincount(np.repeat(np.arange(numbers.size), numbers), amounts, numbers.size)
        )
    return np.sort(np.concatenate(totals))
