"""Values at the edges, where the textbook formulas cancel, against mpmath and SciPy."""

import jax
import jax.numpy as jnp
import mpmath
import numpy as np
import pytest
from scipy import stats

import phjax
from phjax import distributions as d
from phjax import risk
from phjax.risk.frequency.counts import DrawnCounts
from tests.oracles import ALPHA, T

KEY = jax.random.key(0)
slow = pytest.mark.slow


@pytest.fixture(autouse=True)
def _many_digits():
    with mpmath.workdps(80):
        yield


def chain_hazard(alpha, matrix, z):
    matrix = mpmath.matrix(np.asarray(matrix).tolist())
    state, ones = mpmath.matrix([list(alpha)]) * mpmath.expm(matrix * z), mpmath.ones(len(alpha), 1)
    return -(state * matrix * ones)[0] / (state * ones)[0]


@pytest.mark.parametrize(
    ("alpha", "matrix"),
    [
        (ALPHA, T),
        ([1.0, 0, 0], [[-2.0, 2, 0], [0, -2, 2], [0, 0, -2]]),  # the limit is neared as 1 / z
        ([0.5, 0.5, 0], [[-1.0, 0, 0], [0, -1 - 2**-20, 0], [0, 0, -1e-3]]),  # one is never reached
        ([1.0, 0, 0], [[-(2.0**30), 2.0**30, 0], [0, -1, 0.5], [0, 0, -3]]),
    ],
)
def test_far_hazard_of_a_chain(alpha, matrix):
    y = np.array([0.5, 7.0, 9.3, 14.0, 25.0, 40.0, 70.0])
    expected = [float(mpmath.exp(x) * chain_hazard(alpha, matrix, mpmath.expm1(x))) for x in y]
    law = phjax.MatrixGompertz(alpha, matrix, rate=1.0)
    np.testing.assert_allclose(law.hazard(y), expected, 1e-10)


def _normal_hazard(z):
    return mpmath.npdf(z) / mpmath.ncdf(-z)


def _inverse_gaussian_hazard(y):
    a, b = (y - 1) / mpmath.sqrt(y), (y + 1) / mpmath.sqrt(y)
    return mpmath.npdf(a) / y**1.5 / (mpmath.ncdf(-a) - mpmath.e**2 * mpmath.ncdf(-b))


def _weibulls():
    return d.Mixture([0.3, 0.7], [d.Weibull(2.0), d.Weibull(2.0, 2.0)])


FAR_HAZARDS = {
    "Weibull": (lambda: d.Weibull(2.0), lambda y: 2 * y),
    "gamma": (lambda: d.Gamma(3.0), lambda y: y**2 / (y**2 + 2 * y + 2)),
    "lognormal": (
        lambda: d.Lognormal(0.0, 1e-4),
        lambda y: _normal_hazard(1e4 * mpmath.log(y)) * 1e4 / y,
    ),
    "inverse Gaussian": (lambda: d.InverseGaussian(1.0, 1.0), _inverse_gaussian_hazard),
    "GPD": (lambda: d.GPD(0.0, 2.0), lambda y: 0.5),
    "Gumbel": (lambda: d.GEV(0.0, 0.0, 2.0), lambda y: 0.5),
    "mixture": (_weibulls, lambda y: y / 2),
    "atoms": (lambda: d.WithAtoms(d.Weibull(2.0), [1.0], [0.5]), lambda y: 2 * y),
    "excess": (lambda: d.Weibull(2.0).excess(1e9), lambda y: 2 * (y + 1e9)),
    "truncated": (lambda: d.Truncated(d.Weibull(2.0), 1.0, 1e30), lambda y: 2 * y),
}
DEAR_HAZARDS = {
    "matrix-Weibull": (
        lambda: phjax.MatrixWeibull(ALPHA, T, shape=1.5),
        lambda y: 1.5 * y**0.5 * chain_hazard(ALPHA, T, y**1.5),
    ),
    "matrix-Gumbel": (
        lambda: phjax.MatrixGEV([1, 0], [[-1, 1], [0, -2]], shape=0.0, loc=0.0, scale=4.0),
        lambda y: 0.5,
    ),
    "bilateral": (
        lambda: d.BilateralPH(0.5, d.erlang(2, 1.0), d.erlang(1, 1.0)),
        lambda y: y / (1 + y),
    ),
    "matrix-exponential": (
        lambda: d.MatrixExponential(ALPHA, T),
        lambda y: chain_hazard(ALPHA, T, y),
    ),
    "splice": (lambda: d.Splice(d.Lomax(2.0), d.Weibull(2.0), 1.0, 0.5), lambda y: 2 * y),
}


@pytest.mark.parametrize(
    "name", [*FAR_HAZARDS, *(pytest.param(n, marks=slow) for n in DEAR_HAZARDS)]
)
def test_far_hazard(name):
    build, exact = (FAR_HAZARDS | DEAR_HAZARDS)[name]
    y = [1e3, 1e5, 1e9, 1e14, 1e20]
    np.testing.assert_allclose(build().hazard(y), [float(exact(mpmath.mpf(x))) for x in y], 1e-9)


def test_hazard_where_the_log_survival_overflows():
    assert d.Weibull(2.0).hazard(1e200) == pytest.approx(2e200)
    assert _weibulls().hazard(1e200) == pytest.approx(5e199)


def test_hazard_in_and_around_a_window():
    law = d.Truncated(d.Weibull(1.0), 1.0, 3.0)
    inside = 1 / -np.expm1(np.array([1.0, 2.0]) - 3)
    np.testing.assert_allclose(law.hazard([0.5, 1, 2, 3, 4]), [0, *inside, np.inf, np.inf])
    atom = d.Truncated(d.WithAtoms(d.Weibull(1.0), [3.0], [0.5]), 1.0, 3.0)
    assert atom.hazard(3.0) == pytest.approx(1.0)


@slow
def test_far_hazard_has_a_gradient():
    def hazards(rate):
        return phjax.MatrixGompertz([1.0], -rate * jnp.ones((1, 1)), rate=1.0).hazard(y)

    y = np.array([1.0, 40.0])
    np.testing.assert_allclose(jax.jit(jax.jacrev(hazards))(2.0), np.exp(y), 1e-9)


def log_mass(n, mean, contagion):
    n, mean = mpmath.mpf(n), mpmath.mpf(mean)
    if contagion is None:
        return n * mpmath.log(mean) - mean - mpmath.loggamma(n + 1)
    size, odds = 1 / mpmath.mpf(contagion), contagion * mean
    ways = mpmath.loggamma(n + size) - mpmath.loggamma(size) - mpmath.loggamma(n + 1)
    return ways + n * mpmath.log(odds) - (n + size) * mpmath.log1p(odds)


CONTAGIONS = [None, 1e-40, 1e-16, 1e-10, 1e-5, 0.2, 1.0, 300.0]


@pytest.mark.parametrize("contagion", CONTAGIONS)
def test_probabilities_of_counts(contagion):
    for mean in (1e-9, 4.0, 1e3, 1e9):
        n = np.floor([0, 1, 3, 20, mean, mean + 3 * mean**0.5, 1.1 * mean, 2 * mean])
        expected = [float(log_mass(k, mean, contagion)) for k in n]
        np.testing.assert_allclose(d.MixedPoisson(mean, contagion).log_prob(n), expected, 1e-12)


@pytest.mark.parametrize("contagion", CONTAGIONS)
def test_both_tails_of_counts(contagion):
    for mean in (0.01, 4.0, 150.0):
        law, n = d.MixedPoisson(mean, contagion), np.array([0, 1, 3, 20, 149, 150, 170, 300])
        below = np.cumsum([mpmath.exp(log_mass(k, mean, contagion)) for k in range(301)])[n]
        np.testing.assert_allclose(law.cdf(n), below.astype(float), 1e-10)
        np.testing.assert_allclose(law.sf(n), (1 - below).astype(float), 1e-10, 1e-35)


@pytest.mark.parametrize(("mean", "size"), [(1e9, 2.0**30), (1e6, 1e4), (1e8, 0.01)])
def test_tails_of_large_counts(mean, size):
    exact = stats.nbinom(size, size / (size + mean))
    n = np.floor(mean + exact.std() * np.array([-3, -0.5, -1e-3, 0, 1e-3, 0.5, 1.5])).clip(0)
    law = d.MixedPoisson(mean, 1 / size)
    np.testing.assert_allclose([law.cdf(n), law.sf(n)], [exact.cdf(n), exact.sf(n)], 1e-9)


def test_tails_of_large_counts_of_a_small_size():
    """With a whole size, N > n if under that many of n + size trials fail. SciPy is off by 1e-8."""
    p, n = 4 / (4 + mpmath.mpf(10) ** 9), [10**7, 10**9, 10**9 + 5, 2 * 10**9]
    terms = [
        [mpmath.binomial(k + 4, j) * p**j * (1 - p) ** (k + 4 - j) for j in range(4)] for k in n
    ]
    expected = [float(sum(row)) for row in terms]
    np.testing.assert_allclose(d.MixedPoisson(1e9, 0.25).sf(n), expected, 1e-12)


@slow
def test_far_tail_of_an_equilibrium_law():
    law, y = d.equilibrium(d.Lomax(1.05)), np.array([1e3, 1e110, 1e140, 1e280])
    np.testing.assert_allclose(law.sf(y), (1 + y) ** -0.05, 1e-7)
    np.testing.assert_allclose(law.quantile(1 - 1e-7), 1e140, 1e-6)


def test_gradient_of_a_counts_tail():
    def exact(mean, contagion):
        return 1 - sum(mpmath.exp(log_mass(k, mean, contagion)) for k in range(10))

    slopes = jax.grad(lambda x: d.MixedPoisson(*x).sf(9))(jnp.array([4.0, 0.25]))
    expected = [float(mpmath.diff(exact, (4, 0.25), order)) for order in ((1, 0), (0, 1))]
    np.testing.assert_allclose(slopes, expected, 1e-9)


@pytest.mark.parametrize(
    ("mean", "contagion"),
    [*((mean, None) for mean in (0.02, 3.0, 9.99, 10.0, 47.3, 1e7, 1e13)), (1e7, 1e-30)],
)
def test_poisson_draws(mean, contagion):
    draws = np.asarray(d.MixedPoisson(mean, contagion).sample(KEY, 200_000))
    exact = stats.poisson(mean) if mean < 1e9 else stats.norm(mean, mean**0.5)
    cuts = np.unique(np.floor(exact.ppf([0.001, 0.01, *np.arange(0.05, 1, 0.05), 0.99, 0.999])))
    expected = draws.size * np.diff(exact.cdf(cuts), prepend=0, append=1)
    assert stats.chisquare(np.bincount(np.searchsorted(cuts, draws)), expected).pvalue > 1e-4
    assert mean < 1e3 or (draws % 2).mean() == pytest.approx(0.5, abs=0.01)


def test_draws_too_large_for_an_integer_are_refused():
    with pytest.raises(phjax.InputError, match="smaller mean"):
        d.MixedPoisson(1e25).sample(KEY, 200_000)


@pytest.mark.parametrize("contagion", [1e-18, 1e-16, 3e-16])
def test_a_totals_counts_near_the_poisson_law(contagion):
    counts = DrawnCounts(np.array([3.0]), contagion)._at(0)
    assert counts._log_pgf(0.5).real == pytest.approx(-1.5, rel=1e-12)
    assert counts._sample(np.random.default_rng(0), 100_000).mean() == pytest.approx(3, abs=0.03)


@pytest.mark.parametrize("shape", [1e-8, 0.5, 20.0, 1e13])
def test_gamma_density_of_any_shape(shape):
    y = np.array([0.3 * shape, shape, shape + 2 * shape**0.5])
    a = mpmath.mpf(shape)
    expected = [float((a - 1) * mpmath.log(x) - x - mpmath.loggamma(a)) for x in y]
    np.testing.assert_allclose(d.Gamma(shape).log_prob(y), expected, 1e-12, 1e-13)


@pytest.mark.parametrize("b", [1e-160, 1e-16, 1e-9, 0.02 + 1e-13, 1 - 1e-12, 3.0, 1e12])
def test_exposure_curves(b):
    shares = [1e-12, 0.01, 0.5, 0.99, 1.0]
    for g in (1 + 1e-9, 50.0, 1e150):
        B, G = mpmath.mpf(b), mpmath.mpf(g)
        with mpmath.workdps(400):
            logs = [mpmath.log(((G - 1) * B + (1 - G * B) * B**x) / (1 - B)) for x in shares]
            expected = [float(x / mpmath.log(G * B)) for x in logs]
        np.testing.assert_allclose(risk.exposure_curve(d.MBBEFD(b, g), shares), expected, 1e-10)
