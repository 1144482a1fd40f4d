"""The paper's formulas for IPH laws, on the left, against phjax's general methods."""

import math

from published import beside, heading

import phjax
from phjax import distributions as d

heading("Albrecher and Bladt (2019)")
oscillating = d.MatrixExponential([101, 0, 0], [[0, 1, 0], [0, 0, 1], [-101, -103, -3]], [0, 0, 1])
beside(
    "Matrix-exponential density at 1",
    1.01 / math.e * (1 - math.cos(10)),
    oscillating.pdf(1.0),
    1e-9,
)

erlang = d.erlang(3, 2.0)
pareto = phjax.MatrixPareto(erlang.alpha, erlang.T, scale=1.0)
# The paper prints λ^(n − 1) here, which would integrate to 1 / λ.
beside(
    "Matrix-Pareto of Erlang(3, 2): density at 4",
    2**3 / 2 * math.log(5) ** 2 / 5**3,
    pareto.pdf(4.0),
    1e-9,
)
weibull = phjax.MatrixWeibull(erlang.alpha, erlang.T, shape=0.7)
beside(
    "Matrix-Weibull mean, by (−T)^(−1/β)",
    float(d.closed_form_moment(weibull)),
    weibull.mean(),
    1e-8,
)
for shape, name in ((0.0, "Gumbel mean, by log(−T)"), (0.4, "GEV mean, by (−T)^ξ")):
    law = phjax.MatrixGEV(erlang.alpha, erlang.T, shape=shape, loc=1.0, scale=2.0)
    beside(f"Matrix-{name}", float(d.closed_form_moment(law)), law.mean(), 1e-8)
