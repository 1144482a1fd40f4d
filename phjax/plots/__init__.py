"""Pictures, with matplotlib. Each takes `ax=`, and returns the axes that it drew on."""

from phjax.plots.fits import density, mean_excess, qq, residuals, survival
from phjax.plots.joint import dependence, joint_claims
from phjax.plots.models import convergence, phase_diagram, ranking
from phjax.plots.risks import aggregate, posterior, return_levels, return_periods, ruin
from phjax.plots.tails import hill, tail_panel

__all__ = [
    "aggregate",
    "convergence",
    "density",
    "dependence",
    "hill",
    "joint_claims",
    "mean_excess",
    "phase_diagram",
    "posterior",
    "qq",
    "ranking",
    "residuals",
    "return_levels",
    "return_periods",
    "ruin",
    "survival",
    "tail_panel",
]
