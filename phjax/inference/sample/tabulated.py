"""Quick draws of a whole-range model, each copied onto a piecewise Pareto law.

Every kind of matrix law or mixture needs its own program for each risk measure, which takes longer
to compile than a fit takes to run. The copies have closed forms, and share one program with the
flexible tails. Their far quantiles are within half a percent of the originals'.
"""

import numpy as np

from phjax.distributions.classical.piecewise import PiecewisePareto
from phjax.distributions.combinators.mixture import WithAtoms
from phjax.distributions.core.base import Distribution
from phjax.distributions.core.ranges import assemble
from phjax.inference import headline
from phjax.inference.optimise.solution import Solution
from phjax.inference.optimise.survival import smooth_log_sf
from phjax.inference.sample.diagnostics import SamplerDiagnostics
from phjax.inference.sample.digits import shortened_laws
from phjax.inference.sample.draws import ModelDraws
from phjax.inference.sample.target import Target
from phjax.inference.stacked import taken
from phjax.models.core.space import simplex
from phjax.models.flexible_tail.pieces import PIECES
from phjax.numerics.logspace import TINY

# The knots lie at these values of −log P(Y > y) under the best fit.
_BODY = np.append(np.geomspace(1e-6, 0.05, 8), np.linspace(0.1, 0.6, 8))
_TAIL = np.append(np.geomspace(0.7, 12.0, PIECES - _BODY.size - 5), [14.0, 17.0, 22.0, 30.0, 40.0])
_UNDERFLOW = 700.0  # a depth past which a probability is 0 in a float


def _knots(solution: Solution) -> np.ndarray:
    start = solution.summary.start
    gaps = solution.summary.unit * np.logspace(-12, 60, 1024)
    # Atoms are left out, as their jumps would gather many knots at one amount.
    depths = -solution.survival.smooth_log_sf(start + gaps)
    logs = np.log(np.maximum.accumulate(depths).clip(TINY, _UNDERFLOW))
    knots = start + np.exp(np.interp(np.log(np.append(_BODY, _TAIL)), logs, np.log(gaps)))
    knots[0] = start or knots[0]
    return knots * (1 + 1e-9) ** np.arange(PIECES)


def tabulated(solution: Solution, thetas: np.ndarray) -> Distribution:
    """The laws at rows of θ, stacked."""
    space = solution.best.point.space
    knots = _knots(solution)
    count = len(thetas)
    depths = -smooth_log_sf(space, thetas, solution.summary.standard(knots[1:]))
    # The quick kernel gives NaN where a probability underflows: at the very start, or far out.
    depths = np.where(np.isnan(depths), _UNDERFLOW * (np.arange(1, PIECES) >= _BODY.size), depths)
    steps = np.diff(np.maximum.accumulate(depths.clip(0, _UNDERFLOW), 1), prepend=0.0)
    indices = np.where(depths < _UNDERFLOW, steps.clip(TINY), _UNDERFLOW) / np.diff(np.log(knots))
    limit = indices[:, -1] if solution.model.has_power_tail else np.full(count, np.inf)
    law = assemble(
        PiecewisePareto, knots=np.tile(knots, (count, 1)), indices=np.column_stack([indices, limit])
    )
    if not (atoms := solution.summary.atoms).size:
        return law
    masses = simplex(space.entries(thetas)["atoms"])[:, 1:]
    return assemble(WithAtoms, law=law, points=np.tile(atoms, (count, 1)), masses=masses)


def tabulated_part(target: Target, u: np.ndarray, health: SamplerDiagnostics) -> ModelDraws:
    """As `target.part`, for resampled draws, of which many are the same."""
    thetas, log_prior, _ = target.thetas(u)
    distinct, which = np.unique(thetas.reshape(-1, u.shape[-1]), axis=0, return_inverse=True)
    laws = shortened_laws(tabulated(target.solution, distinct))
    values = headline.of_laws(laws, target.solution.claims.largest)
    laws, values = taken((laws, values), which.reshape(u.shape[:2]))
    return ModelDraws(target.solution.model, laws, values, {"log_prior": log_prior}, health)
