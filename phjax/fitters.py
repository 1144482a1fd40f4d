"""The fitters that `phjax.fit` uses, as pure functions of a problem from `phjax.prepare`."""

from phjax.inference.em import EM, AcceleratedEM, QuasiNewton
from phjax.inference.gradient import LBFGS, Gradient
from phjax.inference.loop import Fitter, Maximum, State, maximise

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
]
