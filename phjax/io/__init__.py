"""Saved files, and parameters in the layouts of R's packages."""

from phjax.io.files import load, save
from phjax.io.r_layouts import from_actuar, from_matrixdist, to_actuar, to_matrixdist

__all__ = ["from_actuar", "from_matrixdist", "load", "save", "to_actuar", "to_matrixdist"]
