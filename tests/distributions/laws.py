"""One law of every kind, as a function of a unit and of one parameter to differentiate in."""

import jax.numpy as jnp
import numpy as np

import phjax
from phjax import distributions as d
from tests.oracles import ALPHA, T

OSCILLATING = (
    [101.0, 0, 0],
    np.array([[0, 1, 0], [0, 0, 1], [-101, -103, -3.0]]),
    np.array([0, 0, 1.0]),
)


def _own_clock(y, scale):
    return jnp.log1p(y / scale) + jnp.log1p(jnp.sqrt(y / scale))


def _bilateral(s, x):
    return d.BilateralPH(0.7, d.erlang(2, 3 * x / s), d.erlang(1, 2 / s))


def _oscillating(s, x):
    return d.MatrixExponential(OSCILLATING[0], OSCILLATING[1] * x / s, OSCILLATING[2] * x / s)


FAMILIES = {
    "ph": lambda s, x: phjax.PhaseType(ALPHA, T * x / s),
    "logph": lambda s, x: phjax.LogPH(ALPHA, T * x, scale=s),
    "pareto": lambda s, x: phjax.MatrixPareto(ALPHA, T / 2, scale=s * x),
    "weibull": lambda s, x: phjax.MatrixWeibull(ALPHA, T, shape=0.6 * x, scale=s),
    "lognormal": lambda s, x: phjax.MatrixLognormal(ALPHA, T, shape=1.8 * x, scale=s),
    "loglogistic": lambda s, x: phjax.MatrixLoglogistic(ALPHA, T, shape=2 * x, scale=s),
    "gompertz": lambda s, x: phjax.MatrixGompertz(ALPHA, T / s, rate=x / s),
    "gev": lambda s, x: phjax.MatrixGEV(ALPHA, T, shape=0.3 * x, loc=s, scale=s),
}
LAWS = FAMILIES | {
    "own clock": lambda s, x: phjax.IPH(ALPHA, T, phjax.CustomClock(_own_clock, {"scale": s * x})),
    "scale mixture": lambda s, x: d.ScaleMixture(ALPHA, T / s**1.2, shape=1.3 * x, power=1.2),
    "classical Pareto": lambda s, x: d.Pareto(1.5 * x, s),
    "GPD": lambda s, x: d.GPD(0.3 * x, s, loc=s),
    "classical GEV": lambda s, x: d.GEV(-0.2 * x, s, s),
    "classical lognormal": lambda s, x: d.Lognormal(np.log(s), x),
    "classical Weibull": lambda s, x: d.Weibull(0.7 * x, s),
    "gamma": lambda s, x: d.Gamma(2.5 * x, s),
    "inverse Gaussian": lambda s, x: d.InverseGaussian(s, 2 * s * x),
    "Burr": lambda s, x: d.Burr(0.8, 3 * x, s),
    "inverse Burr": lambda s, x: d.InverseBurr(2 * x, 2.6, s),
    "inverse Weibull": lambda s, x: d.InverseWeibull(0.9 * x, s),
    "mixture": lambda s, x: d.Mixture([0.3, 0.7], [d.Weibull(2 * x, s), d.Lomax(3, s)]),
    "composite": lambda s, x: d.smooth_splice("weibull", 3.0, d.Lomax(2.5 * x, s), 0.4 * s),
    "truncated": lambda s, x: d.Truncated(d.Lomax(0.5 * x, s), s, 50 * s),
    "shifted": lambda s, x: d.Shifted(d.Lomax(3 * x, s), 2 * s),
    "excess": lambda s, x: d.Burr(1.0, 2.5 * x, s).excess(2 * s),
    "equilibrium": lambda s, x: d.equilibrium(d.Lomax(4 * x, s)),
    "oscillating": _oscillating,
    "bilateral": _bilateral,
    "log-bilateral": lambda s, x: d.Exponentiated(_bilateral(1.0, x), s),
    "partly clocked": lambda s, x: d.partly_clocked(
        ALPHA, T / s, phjax.CustomClock(_stretched, {"scale": s, "power": 1.5 * x}), [0], scale=s
    ),
}


def _stretched(y, scale, power):
    return scale * ((1 + y / scale) ** power - 1)
