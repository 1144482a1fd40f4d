"""Saved files, and parameters in the layouts of R's packages."""

from phjax.io.files import load, save
from phjax.io.r_layouts import from_actuar, from_matrixdist, to_actuar, to_matrixdist
from phjax.io.r_objects import from_r, to_r

__all__ = [
    "from_actuar",
    "from_matrixdist",
    "from_r",
    "load",
    "save",
    "to_actuar",
    "to_matrixdist",
    "to_r",
]
