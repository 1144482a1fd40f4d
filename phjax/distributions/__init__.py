"""Laws with numbers in them, and ways to build one from others."""

from phjax.distributions.arrivals import MarkovArrivals
from phjax.distributions.base import Distribution
from phjax.distributions.bilateral import BilateralPH, Exponentiated
from phjax.distributions.classical import (
    GEV,
    GPD,
    Burr,
    Gamma,
    InverseBurr,
    InverseGaussian,
    InverseParalogistic,
    InversePareto,
    InverseWeibull,
    Loglogistic,
    Lognormal,
    Lomax,
    Paralogistic,
    Pareto,
    Weibull,
)
from phjax.distributions.closure import (
    Equilibrium,
    convolve,
    equilibrium,
    maximum,
    minimum,
    mix,
    scale,
)
from phjax.distributions.constructors import (
    coxian,
    erlang,
    erlang_mixture,
    from_rates,
    hyperexponential,
)
from phjax.distributions.custom_clock import CustomClock
from phjax.distributions.discrete import DiscretePH, MixedPoisson
from phjax.distributions.families import (
    LogPH,
    MatrixGEV,
    MatrixGompertz,
    MatrixLoglogistic,
    MatrixLognormal,
    MatrixPareto,
    MatrixWeibull,
    PhaseType,
)
from phjax.distributions.formulas import (
    closed_form_moment,
    laplace_transform,
    lower_partial_moment,
    matrix_log,
    matrix_power,
    mgf,
    scalar_power,
    tail_moment,
)
from phjax.distributions.general_iph import GeneralIPH, partly_clocked, piecewise_iph
from phjax.distributions.iph import IPH
from phjax.distributions.joint import JointPH
from phjax.distributions.matrix_exponential import MatrixExponential
from phjax.distributions.mbbefd import MBBEFD
from phjax.distributions.mixture import Mixture, WithAtoms
from phjax.distributions.one_chain import RewardPH, feed_forward
from phjax.distributions.scale_mixture import ScaleMixture
from phjax.distributions.splice import Splice, smooth_splice
from phjax.distributions.transformed import Scaled, Shifted, Truncated

__all__ = [
    "GEV",
    "GPD",
    "IPH",
    "MBBEFD",
    "BilateralPH",
    "Burr",
    "CustomClock",
    "DiscretePH",
    "Distribution",
    "Equilibrium",
    "Exponentiated",
    "Gamma",
    "GeneralIPH",
    "InverseBurr",
    "InverseGaussian",
    "InverseParalogistic",
    "InversePareto",
    "InverseWeibull",
    "JointPH",
    "LogPH",
    "Loglogistic",
    "Lognormal",
    "Lomax",
    "MarkovArrivals",
    "MatrixExponential",
    "MatrixGEV",
    "MatrixGompertz",
    "MatrixLoglogistic",
    "MatrixLognormal",
    "MatrixPareto",
    "MatrixWeibull",
    "MixedPoisson",
    "Mixture",
    "Paralogistic",
    "Pareto",
    "PhaseType",
    "RewardPH",
    "ScaleMixture",
    "Scaled",
    "Shifted",
    "Splice",
    "Truncated",
    "Weibull",
    "WithAtoms",
    "closed_form_moment",
    "convolve",
    "coxian",
    "equilibrium",
    "erlang",
    "erlang_mixture",
    "feed_forward",
    "from_rates",
    "hyperexponential",
    "laplace_transform",
    "lower_partial_moment",
    "matrix_log",
    "matrix_power",
    "maximum",
    "mgf",
    "minimum",
    "mix",
    "partly_clocked",
    "piecewise_iph",
    "scalar_power",
    "scale",
    "smooth_splice",
    "tail_moment",
]
