"""Checks of a law or a fit against the claims."""

from phjax.diagnostics.goodness import goodness_of_fit
from phjax.diagnostics.predictive import predictive_check
from phjax.diagnostics.residuals import pp, qq, residuals
from phjax.diagnostics.tail_check import tail_check

__all__ = ["goodness_of_fit", "pp", "predictive_check", "qq", "residuals", "tail_check"]
