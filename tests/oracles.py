"""Independent computations by SciPy and mpmath, which share no code with phjax."""

import mpmath
import numpy as np
from scipy.linalg import expm

ALPHA = np.array([0.5, 0.5, 0.0])
T = np.array([[-4.0, 2.0, 1.0], [0.0, -5.0, 3.0], [0.5, 0.0, -3.0]])


def ph_sf(alpha, T, z):
    return np.asarray(alpha) @ expm(np.multiply.outer(z, T)).sum(-1).T


def ph_pdf(alpha, T, z):
    return np.asarray(alpha) @ (expm(np.multiply.outer(z, T)) @ -np.sum(T, 1)).T


def ph_logs(alpha, T, z):
    """log density, log CDF and log survival, to 60 digits."""
    with mpmath.workdps(60):
        T = mpmath.matrix(np.asarray(T).tolist())
        state = mpmath.matrix([list(alpha)]) * mpmath.expm(T * z)
        ones = mpmath.ones(T.rows, 1)
        sf = (state * ones)[0]
        return [
            float(mpmath.log(x))
            for x in (-(state * T * ones)[0], sum(map(mpmath.mpf, alpha)) - sf, sf)
        ]


def simulate(alpha, T, size, rng):
    """Absorption times, by running the chain."""
    rates = -np.diag(T)
    moves = np.cumsum((T + np.diag(rates)) / rates[:, None], 1)
    state, time = rng.choice(len(alpha), size, p=alpha), np.zeros(size)
    while (alive := np.flatnonzero(state < len(alpha))).size:
        time[alive] += rng.exponential(1 / rates[state[alive]])
        state[alive] = (rng.random(alive.size)[:, None] > moves[state[alive]]).sum(1)
    return time


def panjer(counts, claim, limit, attachment, cells, limits):
    """Amounts up to so many limits, and the chance that a layer's sum is each.

    Both laws are SciPy's, and the counts of the (a, b, 0) class. Each cell's mass is shared between
    its ends so as to keep its mean, by Simpson's rule.
    """
    x = attachment + np.linspace(0, limit, 2 * cells + 1)
    tail = (claim.sf(x[:-2:2]) + 4 * claim.sf(x[1::2]) + claim.sf(x[2::2])) / 6
    f = -np.diff(tail, prepend=1.0, append=0.0)
    first, second = counts.pmf([1, 2]) / counts.pmf([0, 1])
    a, b = 2 * second - first, 2 * (first - second)
    p, n = np.zeros(cells * limits + 1), np.arange(5000)
    p[0] = counts.pmf(n) @ f[0] ** n
    for k in range(1, p.size):
        j = np.arange(1, min(k, cells) + 1)
        p[k] = (a + b * j / k) * f[j] @ p[k - j] / (1 - a * f[0])
    return np.arange(p.size) * limit / cells, p
