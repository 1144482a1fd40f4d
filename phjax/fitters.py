"""The fitters that `phjax.fit` uses, as pure functions of a problem from `phjax.prepare`."""

from phjax.inference.optimise.em import EM, AcceleratedEM, QuasiNewton
from phjax.inference.optimise.gradient import LBFGS, Gradient
from phjax.inference.optimise.loop import Fitter, State
from phjax.inference.optimise.maximum import Maximum, maximise
from phjax.inference.optimise.traced_search import search

__all__ = [
    "EM",
    "LBFGS",
    "AcceleratedEM",
    "Fitter",
    "Gradient",
    "Maximum",
    "QuasiNewton",
    "State",
    "maximise",
    "search",
]
