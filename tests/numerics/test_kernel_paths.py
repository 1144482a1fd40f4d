"""Each of the kernel's methods against mpmath, on the chains that are hard for one or another."""

from functools import cache, partial

import jax
import jax.numpy as jnp
import mpmath
import numpy as np
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st
from scipy import special, stats

import phjax
from phjax.numerics import kernel
from phjax.numerics.chain import Chain
from phjax.numerics.kernel.careful import careful
from phjax.numerics.kernel.series import with_absorbed
from phjax.numerics.kernel.squaring import squaring


def by_digits(*arguments):
    values, good = kernel.digits(*arguments)
    return jnp.where(good[:, None], values, jnp.nan)


KINDS = "stiff", "equal", "nearly equal", "sparse", "hidden slow phase"
METHODS = {
    "one phase": (1, kernel.log_readout),
    "two phases": (2, kernel.log_readout),
    "squaring": (3, squaring),
    "logarithms": (3, partial(squaring, floats=False)),
    "careful": (3, lambda chain, z, *read: careful(chain, z, with_absorbed(*read))),
    "digits": (3, by_digits),
}


def hard_case(kind, p, seed, log_z):
    """α, the rates with the exits last, and z, in one vector."""
    rng = np.random.default_rng(seed)
    series = np.eye(p, p + 1, 1)
    alpha = np.eye(p)[0]
    if kind == "stiff":
        alpha, rates = rng.dirichlet(np.ones(p)), 10 ** rng.uniform(-5, 5, (p, p + 1))
    elif kind == "equal":
        rates = 3 * series
    elif kind == "nearly equal":
        rates = series * (1 + 10 ** rng.uniform(-12, 0) * rng.random((p, 1)))
    elif kind == "sparse":
        rates = (series + (rng.random((p, p + 1)) < 0.3)) * 10 ** rng.uniform(-2, 2, (p, p + 1))
    else:
        alpha, rates = np.eye(p)[-1], series * np.geomspace(0.01, 5, p)[:, None]
    return np.concatenate([alpha, np.ravel(rates * (1 - np.eye(p, p + 1))), [10**log_z]])


def logs_by(method, p, x):
    rates = x[p:-1].reshape(p, p + 1)
    chain = Chain(x[:p], rates[:, :-1], rates[:, -1])
    return method(chain, x[-1:], jnp.column_stack([chain.exits, jnp.ones(p)]), True)[0]


@cache
def program(name):
    p, method = METHODS[name]
    logs = partial(logs_by, method, p)
    return jax.jit(lambda x: (logs(x), jax.jacrev(logs)(x)))


def exact_logs(p, x):
    """The log density, survival and CDF."""
    Q = mpmath.zeros(p + 1)
    for i, j in np.ndindex(p, p + 1):
        Q[i, j] += x[p + i * (p + 1) + j]
        Q[i, i] -= x[p + i * (p + 1) + j]
    state = mpmath.matrix([[*x[:p], 0]]) * mpmath.expm(Q * x[-1])
    density = sum(state[i] * Q[i, p] for i in range(p))
    return np.array([mpmath.log(v) for v in (density, sum(state[i] for i in range(p)), state[p])])


def exact_logs_and_slopes(p, x):
    with mpmath.workdps(100 + max(0, -p * int(np.log10(x[-1])))):
        x = np.array([mpmath.mpf(v) for v in x])
        logs = exact_logs(p, x)
        steps = mpmath.mpf(10) ** -45 * np.where(x > 0, x, 1)
        slopes = [(exact_logs(p, x + step) - logs) / step.sum() for step in np.diag(steps)]
    return logs.astype(float), np.array(slopes, float).T


@pytest.mark.parametrize("name", METHODS)
@settings(max_examples=12)
@given(st.sampled_from(KINDS), st.integers(0, 10_000), st.floats(-9, 6))
@example("equal", 0, 0.0)
@example("equal", 0, 12.0)
@example("equal", 0, -140.0)
@example("sparse", 1, 5.0)
@example("stiff", 0, 8.0)
@example("hidden slow phase", 0, 12.0)
def test_values_and_gradients_match_mpmath(name, kind, seed, log_z):
    p = METHODS[name][0]
    x = hard_case(kind, p, seed, log_z)
    logs, slopes = map(np.asarray, program(name)(x))
    exact, exact_slopes = exact_logs_and_slopes(p, x)
    if name == "digits" and np.isnan(logs).all():  # which may pass on a value near underflow
        assert exact.min() < -300
        return
    np.testing.assert_allclose(logs, exact, 1e-12, 1e-12)
    assert np.isfinite(slopes).all()

    # Only the smaller tail is ever used. Slopes are in the log of each input that is not 0.
    used = [0, 1 + exact[1:].argmin()]
    units = np.where(x > 0, x, 1 / max(x[-1], 1))
    found, expected = slopes[used] * units, exact_slopes[used] * units
    if name == "careful":  # whose slopes in rates of 0 are approximate in the far tail
        found, expected = found[:, x > 0], expected[:, x > 0]
    tame = np.abs(expected) < 1e15
    rounding = 2e-15 * x[p:-1].max() * x[-1]  # what a few ulps in the fastest rate can do
    np.testing.assert_allclose(found[tame], expected[tame], 1e-10 + rounding, 1e-11 + rounding)
    assert (found[~tame] > 1e14).all()


def test_digits_reach_as_far_as_the_ladder_with_a_start_for_each_point():
    rng = np.random.default_rng(0)
    rates, alpha = np.array([1e-6, 1.0, 1e5]), rng.dirichlet(np.ones(3), 200)
    z = np.append(np.geomspace(1e-9, 2.8e9, 199), 2.9e9)  # q·z passes 2^48 at the last
    chain = Chain(alpha, np.zeros((3, 3)), rates, quick=True)
    found = jax.jit(lambda chain: by_digits(chain, z, rates[:, None], False))(chain)[:, 0]
    expected = special.logsumexp(-rates * z[:, None], 1, alpha * rates)
    np.testing.assert_allclose(found, np.append(expected[:-1], np.nan), 1e-13, 1e-13)


def test_digits_take_out_a_scale_where_equal_rates_would_underflow():
    z = np.geomspace(1e-3, 1e6, 100)
    chain = Chain(np.eye(3)[0], np.eye(3, k=1), np.eye(3)[-1], quick=True)
    found = jax.jit(lambda chain: by_digits(chain, z, chain.exits[:, None], False))(chain)
    np.testing.assert_allclose(found[:, 0], stats.gamma(3).logpdf(z), 1e-13, 1e-13)


@pytest.mark.parametrize("p", [2, 3])
def test_a_law_for_each_point_with_a_few_beyond_floats(p):
    rng = np.random.default_rng(0)
    rates, z = rng.lognormal(size=300), np.append(rng.exponential(3, 297), [1e-200, 1e9, 1e200])

    def logs(rates):
        T = rates[:, None, None] * (np.eye(p, k=1) - np.eye(p))
        return phjax.PhaseType(np.eye(p)[0], T).log_prob(z)

    found, slopes = jax.jit(lambda rates: jax.jvp(logs, (rates,), (rates,)))(rates)
    np.testing.assert_allclose(found, stats.gamma(p, scale=1 / rates).logpdf(z), 1e-12, 1e-12)
    np.testing.assert_allclose(slopes, p - rates * z, 1e-11, 1e-11)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("p", "points", "twice"),
    [(2, 3, jax.hessian), (3, 3, jax.hessian), (3, 12, lambda f: jax.grad(jax.grad(f)))],
)
def test_second_derivatives_at_equal_rates_and_far_out(p, points, twice):
    z = np.append(np.linspace(0.5, 3, points - 2), [1e-140, 1e3])

    def total(rate):
        chain = Chain(np.eye(p)[0], rate * np.eye(p, k=1), rate * np.eye(p)[-1])
        return kernel.log_density(chain, jnp.asarray(z)).sum()

    assert jax.jit(twice(total))(2.0) == pytest.approx(-p * points / 4, rel=1e-7)


def test_one_chain_with_a_scale_for_each_claim():
    rng = np.random.default_rng(0)
    scale, y, censored = rng.lognormal(size=40), rng.lognormal(size=40), rng.random(40) < 0.3
    claims = phjax.Claims(y, censored=censored)

    @jax.jit
    def logs(scale):
        laws = phjax.MatrixPareto(np.eye(3)[0], 2 * (np.eye(3, k=1) - np.eye(3)), scale=scale)
        return phjax.log_likelihood(laws, claims, pointwise=True), laws.log_cdf(y[:2, None])

    time = stats.gamma(3, scale=0.5)
    z = np.log1p(y / scale)
    expected = np.where(censored, time.logsf(z), time.logpdf(z) - np.log(scale + y))
    scale[7] = -1.0  # which spoils its own claim, and no other
    with np.errstate(invalid="ignore"):
        below = time.logcdf(np.log1p(y[:2, None] / scale))
    expected[7] = below[:, 7] = np.nan
    jax.tree.map(partial(np.testing.assert_allclose, rtol=1e-11), logs(scale), (expected, below))
