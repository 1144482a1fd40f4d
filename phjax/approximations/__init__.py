"""Other routes to a phase-type law: from a density, from moments, or from claims piece by piece."""

from phjax.approximations.density import Approximation, from_density
from phjax.approximations.moments import from_moments
from phjax.approximations.pieces import divide_and_conquer, split_at_power_law
from phjax.approximations.survival import feldmann_whitt

__all__ = [
    "Approximation",
    "divide_and_conquer",
    "feldmann_whitt",
    "from_density",
    "from_moments",
    "split_at_power_law",
]
