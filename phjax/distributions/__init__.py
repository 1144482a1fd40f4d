"""Laws with numbers in them, and ways to build one from others."""

from phjax.distributions.classical.laws import (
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
from phjax.distributions.classical.mbbefd import MBBEFD
from phjax.distributions.classical.splice import Splice, smooth_splice
from phjax.distributions.combinators.mixture import Mixture, WithAtoms
from phjax.distributions.combinators.transformed import Scaled, Shifted, Truncated
from phjax.distributions.core.base import Distribution
from phjax.distributions.counts.arrivals import MarkovArrivals
from phjax.distributions.counts.discrete import CountLaw, DiscretePH, MixedPoisson
from phjax.distributions.joint.one_chain import RewardPH, feed_forward
from phjax.distributions.joint.shared_start import JointPH
from phjax.distributions.matrix.bilateral import BilateralPH, Exponentiated
from phjax.distributions.matrix.closure import (
    Equilibrium,
    convolve,
    equilibrium,
    maximum,
    minimum,
    mix,
    scale,
)
from phjax.distributions.matrix.constructors import (
    coxian,
    erlang,
    erlang_mixture,
    from_rates,
    hyperexponential,
)
from phjax.distributions.matrix.custom_clock import CustomClock
from phjax.distributions.matrix.families import (
    LogPH,
    MatrixGEV,
    MatrixGompertz,
    MatrixLoglogistic,
    MatrixLognormal,
    MatrixPareto,
    MatrixWeibull,
    PhaseType,
)
from phjax.distributions.matrix.formulas import (
    closed_form_moment,
    laplace_transform,
    lower_partial_moment,
    matrix_log,
    matrix_power,
    mgf,
    scalar_power,
    tail_moment,
)
from phjax.distributions.matrix.general_iph import GeneralIPH, partly_clocked, piecewise_iph
from phjax.distributions.matrix.iph import IPH
from phjax.distributions.matrix.matrix_exponential import MatrixExponential
from phjax.distributions.matrix.scale_mixture import ScaleMixture

__all__ = [
    "GEV",
    "GPD",
    "IPH",
    "MBBEFD",
    "BilateralPH",
    "Burr",
    "CountLaw",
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
