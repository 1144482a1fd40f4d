"""Every public name of `phjax.distributions`, as a function of two numbers or arrays near 1.

The two enter different parameters, so that one may be a batch while the other is single.
"""

import jax
import jax.numpy as jnp
import numpy as np

from phjax import distributions as d
from phjax.distributions.clocks import ParetoClock
from tests.distributions.laws import OSCILLATING
from tests.oracles import ALPHA, T

PHASES = len(ALPHA)
FORWARD = 2 * np.triu(T)
REWARDS = np.array([[1.0, 0.0, 0.5], [0.5, 2.0, 0.0], [0.0, 1.0, 1.0]])
CLAIMING = np.array([[3.0, 0.5, 0.0], [0.0, 1.0, 0.2], [0.1, 0.0, 0.4]])
SILENT = np.array([[-4.5, 1.0, 0.0], [0.3, -2.0, 0.5], [0.5, 0.0, -1.0]])


def vector(x, entries):
    return jnp.asarray(x)[..., None] * np.asarray(entries)


def matrix(x, entries=T):
    return jnp.asarray(x)[..., None, None] * np.asarray(entries)


def chances(x):
    weights = vector(x, [1.0, 0.0, 0.2]) + np.array([0.0, 0.6, 0.1])
    return weights / weights.sum(-1, keepdims=True)


def ph(x, z=1.0):
    return d.PhaseType(chances(z), matrix(x))


def pareto(x, z=1.0):
    return d.MatrixPareto(ALPHA, matrix(2 * x), scale=z)


def bilateral(x, z):
    return d.BilateralPH(z / 2, ph(2 * x), d.erlang(2, 3.0))


def joint(x, z):
    margins = [
        d.MatrixPareto(ALPHA, matrix(x, FORWARD), scale=1.0),
        d.LogPH(ALPHA, FORWARD, scale=z),
    ]
    return d.JointPH(margins, zeros=[vector(z, [0.1, 0.2, 0.0]), None])


def shared_scale(x, z):
    laws = [d.ScaleMixture(ALPHA, matrix(rate, FORWARD), shape=3 * z) for rate in (x, 1.0)]
    return d.JointPH(laws)


def arrivals(x, z):
    extra = matrix(z, np.diag([1.0, 0.5, 0.0]))
    return d.MarkovArrivals(matrix(x, SILENT) - extra, matrix(x, CLAIMING) + extra)


def mapped(build):
    """A user's own parameters may have any shape, so their batches are made by `vmap`."""

    def batch(x, z):
        x, z = jnp.broadcast_arrays(x, z)
        function = build
        for _ in x.shape:
            function = jax.vmap(function)
        return function(x, z)

    return batch


def _own_clock(y, scale):
    return jnp.log1p(y / scale)


def _intensity(y, rate):
    return rate * T * (1 + y)


def _two_numbers(kind):
    return lambda x, z: kind(3 * x, z)


def _matrix_law(kind, **fixed):
    name = "rate" if kind is d.MatrixGompertz else "scale"
    return lambda x, z: kind(ALPHA, matrix(2 * x), **fixed, **{name: z})


# One of each class.
CLASSES = {
    "PhaseType": ph,
    "MatrixPareto": pareto,
    "LogPH": _matrix_law(d.LogPH),
    "MatrixWeibull": _matrix_law(d.MatrixWeibull, shape=0.8),
    "MatrixLognormal": _matrix_law(d.MatrixLognormal, shape=1.8),
    "MatrixLoglogistic": _matrix_law(d.MatrixLoglogistic, shape=2.0),
    "MatrixGompertz": _matrix_law(d.MatrixGompertz),
    "MatrixGEV": _matrix_law(d.MatrixGEV, shape=0.2, loc=1.0),
    "IPH": lambda x, z: d.IPH(chances(z), matrix(2 * x), jnp.log1p),
    "GeneralIPH": mapped(lambda x, z: d.GeneralIPH(chances(z), _intensity, {"rate": x})),
    "ScaleMixture": lambda x, z: d.ScaleMixture(ALPHA, matrix(x), shape=4 * z),
    "MatrixExponential": lambda x, z: d.MatrixExponential(
        vector(z, OSCILLATING[0]), matrix(x, OSCILLATING[1]), vector(x / z, OSCILLATING[2])
    ),
    "BilateralPH": bilateral,
    "Exponentiated": lambda x, z: d.Exponentiated(bilateral(x, 1.0), z),
    **{
        name: _two_numbers(getattr(d, name))
        for name in ("Pareto", "Weibull", "InverseWeibull", "Gamma", "InverseGaussian")
    },
    "Lognormal": d.Lognormal,
    "Burr": lambda x, z: d.Burr(2 * x, 2.0, z),
    "InverseBurr": lambda x, z: d.InverseBurr(x, 4.0, z),
    "GEV": lambda x, z: d.GEV(x - 1, z),
    "GPD": lambda x, z: d.GPD(x - 1, loc=z),
    "MBBEFD": lambda x, z: d.MBBEFD(x, 5 * z),
    "Mixture": lambda x, z: d.Mixture(chances(z), [d.Pareto(3 * s, s) for s in (x, 1.0, 2.0)]),
    "WithAtoms": lambda x, z: d.WithAtoms(
        d.Weibull(x), vector(x, [0.0, 1.0, 2.5]), vector(z, [0.1, 0.2, 0.05])
    ),
    "Splice": lambda x, z: d.Splice(d.Weibull(2 * x), d.Lomax(4.0), z),
    "Truncated": lambda x, z: d.Truncated(ph(x), z / 4, 9.0),
    "Shifted": lambda x, z: d.Shifted(d.MBBEFD(x, 5.0), z),
    "Scaled": lambda x, z: d.Scaled(d.Weibull(x), z),
    "Equilibrium": lambda x, z: d.Equilibrium(d.Gamma(x, z)),
    "MixedPoisson": lambda x, z: d.MixedPoisson(4 * x, z / 5),
    "DiscretePH": lambda x, z: d.DiscretePH(chances(z), np.eye(PHASES) + matrix(x / 8)),
    "MarkovArrivals": arrivals,
    "JointPH": joint,
    "RewardPH": lambda x, z: d.RewardPH(ALPHA, matrix(x), matrix(z, REWARDS)),
}
# Laws with code of their own, that have no public class of their own.
VARIANTS = {
    "Poisson counts": lambda x, z: d.MixedPoisson(12 * x).for_exposure(z),
    "counts of arrivals": lambda x, z: arrivals(x, 1.0).counts(z),
    "a shared scale": shared_scale,
}
# Functions that return a law of one of those classes.
BUILDERS = {
    **{
        name: _two_numbers(getattr(d, name))
        for name in ("Lomax", "Loglogistic", "Paralogistic", "InversePareto", "InverseParalogistic")
    },
    "CustomClock": mapped(
        lambda x, z: d.IPH(ALPHA, x * T, d.CustomClock(_own_clock, {"scale": z}))
    ),
    "erlang": lambda x, z: d.erlang(PHASES, x * z),
    "erlang_mixture": lambda x, z: d.erlang_mixture(chances(z), [1, 3, 2], vector(x, [1, 2, 3])),
    "hyperexponential": lambda x, z: d.hyperexponential(chances(z), vector(x, [1, 2, 3])),
    "coxian": lambda x, z: d.coxian(vector(x, [1, 2, 3]), vector(z, [0.5, 0.2])),
    "from_rates": lambda x, z: d.from_rates(ALPHA, matrix(x, T.clip(0)), vector(z, [1, 2, 3])),
    "piecewise_iph": mapped(lambda x, z: d.piecewise_iph(ALPHA, jnp.stack([T, x * T]), z[None])),
    "partly_clocked": mapped(lambda x, z: d.partly_clocked(ALPHA, x * T, ParetoClock(z), [0])),
    "smooth_splice": lambda x, z: d.smooth_splice("weibull", 3.0, pareto(x), z),
    "feed_forward": lambda x, z: d.feed_forward(
        chances(z), matrix(x), matrix(x, np.outer(-T.sum(1), [0.3, 0.7])), -np.diag([1.0, 2.0])
    ),
    "convolve": lambda x, z: d.convolve(ph(x), ph(1.0, z)),
    "minimum": lambda x, z: d.minimum(pareto(x, z), pareto(1.0, z)),
    "maximum": lambda x, z: d.maximum(ph(x), d.erlang(2, z)),
    "mix": lambda x, z: d.mix(chances(z), [pareto(1.0, x), pareto(x, x), pareto(2.0, x)]),
    "scale": lambda x, z: d.scale(ph(x), z),
    "equilibrium": lambda x, z: d.equilibrium(ph(x, z)),
}
# Functions that return numbers.
FORMULAS = {
    "matrix_power": lambda x, z: d.matrix_power(matrix(x), z),
    "matrix_log": lambda x, z: d.matrix_log(matrix(x * z)),
    "scalar_power": lambda x, z: d.scalar_power(z, matrix(x)),
    "closed_form_moment": lambda x, z: (
        d.closed_form_moment(ph(x), z),
        d.closed_form_moment(CLASSES["LogPH"](x, z), z),
        d.closed_form_moment(CLASSES["MatrixGEV"](x, z)),
    ),
    "mgf": lambda x, z: (d.mgf(ph(x), z / 2), d.mgf(d.Gamma(2.0, x), z / 2)),
    "laplace_transform": lambda x, z: d.laplace_transform(d.Weibull(x), z),
    "tail_moment": lambda x, z: d.tail_moment(d.Gamma(x), 2, z),
    "lower_partial_moment": lambda x, z: d.lower_partial_moment(d.Gamma(x), 2, z),
}
