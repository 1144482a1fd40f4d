"""Laws on the piecewise Pareto clock, against mpmath, quadrature and simulation."""

import itertools

import jax
import jax.numpy as jnp
import mpmath
import numpy as np
import pytest
from scipy import integrate, stats

import phjax
from phjax.distributions.classical.piecewise import PiecewisePareto
from tests.oracles import ALPHA, T, ph_logs, ph_sf, simulate

KNOTS = np.array([2.0, 5.0, 5.0, 40.0])  # one piece is empty
SLOPES = np.array([0.2, 7.0, 3.0, 0.9])
DECAY = -np.linalg.eigvals(T).real.max()
CORNERS = pytest.mark.parametrize("rounding", [None, 0.3])


def law_of(rounding, slopes=SLOPES, knots=KNOTS):
    return phjax.IPH(ALPHA, T, phjax.PiecewiseParetoClock(knots, slopes, rounding))


def time_at(y, rounding):
    """The clock as a sum of hinges, one for each change of slope, to mpmath's precision."""
    total = 0
    for knot, (before, after) in zip(KNOTS, itertools.pairwise([0, *SLOPES]), strict=True):
        past = mpmath.log(mpmath.mpf(y) / knot)
        hinge = rounding * mpmath.log1p(mpmath.exp(past / rounding)) if rounding else max(past, 0)
        total += (mpmath.mpf(after) - before) * hinge
    return total


def survival(y, rounding):
    return ph_sf(ALPHA, T, float(time_at(y, rounding)))


@CORNERS
def test_logs_against_mpmath_from_one_end_to_the_other(rounding):
    y = np.array([1e-9, 0.4] * bool(rounding) + [2.001, 4.9, 5.1, 39.0, 1e3, 1e9, 1e200])
    with mpmath.workdps(60):
        times = [time_at(x, rounding) for x in y]
        speeds = [mpmath.diff(lambda u, x=x: time_at(x * (1 + u), rounding), 0) / x for x in y]
        log_pdf, log_cdf, log_sf = np.transpose([ph_logs(ALPHA, T, z) for z in times])
        log_pdf += [float(mpmath.log(speed)) for speed in speeds]
    law = law_of(rounding)
    np.testing.assert_allclose(law.log_prob(y), log_pdf, 1e-10)
    np.testing.assert_allclose(law.log_sf(y), log_sf, 1e-10)
    np.testing.assert_allclose(law.log_cdf(y[:-2]), log_cdf[:-2], 1e-9)
    np.testing.assert_allclose(law.clock.inverse(np.array(times, float)), y, 1e-10)
    assert law.tail_index() == pytest.approx(0.9 * DECAY)
    assert law.sf([-1.0, 0.0, np.inf]).tolist() == [1, 1, 0]
    assert law.quantile([0.0, 1.0]).tolist() == [0 if rounding else 2, np.inf]


def test_one_phase_is_the_piecewise_pareto_law():
    law = phjax.IPH([1.0], [[-2.0]], phjax.PiecewiseParetoClock(KNOTS, SLOPES))
    twin, y = PiecewisePareto(KNOTS, 2 * SLOPES), np.array([1, 2, 3, 5, 39, 40, 1e6])
    np.testing.assert_allclose(law.log_prob(y), twin.log_prob(y), 1e-12)
    np.testing.assert_allclose(law.log_sf(y), twin.log_sf(y), 1e-12)


def test_one_rounded_corner_is_a_burr_law():
    law = phjax.IPH([1.0], [[-1.0]], phjax.PiecewiseParetoClock([3.0], [1.5], 0.25))
    burr, y = stats.burr12(4.0, 1.5 / 4, scale=3.0), np.array([1e-30, 0.5, 3.0, 1e30])
    np.testing.assert_allclose(law.log_prob(y), burr.logpdf(y), 1e-12)


@pytest.mark.parametrize("rounding", [None, 0.3, 0.002])
def test_moments_against_quadrature(rounding):
    def area(lower, upper):
        corners = np.outer(KNOTS, np.exp((rounding or 0) * np.array([-20, 0, 20]))).ravel()
        edges = np.log(np.unique(np.clip([lower, *corners, 1e3, upper], lower, upper)))
        return sum(
            integrate.quad(lambda x: np.exp(x) * survival(np.exp(x), rounding), *ends, epsabs=0)[0]
            for ends in itertools.pairwise(edges)
        )

    law = law_of(rounding)
    assert law.mean() == pytest.approx(area(1e-12, 1e30), rel=1e-7)
    assert phjax.risk.layer_cost(law, 3.0, 97.0) == pytest.approx(area(3, 100), rel=1e-7)
    assert law_of(rounding, SLOPES * 0.999 / (0.9 * DECAY)).mean() == np.inf


@CORNERS
def test_draws_match_a_chain_that_is_run(rounding):
    draws = np.asarray(law_of(rounding).sample(jax.random.key(0), (2000,)))
    times = simulate(ALPHA, T, 20_000, np.random.default_rng(0))
    assert stats.ks_2samp([float(time_at(y, rounding)) for y in draws], times).pvalue > 0.01


@CORNERS
def test_gradients_in_knots_slopes_and_rounding(rounding):
    def figures(v):
        clock = phjax.PiecewiseParetoClock(v[3:6], v[:3], rounding and v[6])
        y, z = jnp.array([0.0, 1e-8, 3.0, 30.0, 1e9]), jnp.array([1e-40, 0.1, 2.0, 99.0])
        return jnp.concatenate([clock(y), clock.log_rate(y[1:]), clock.log_inverse(z)])

    v = np.array([0.2, 3.0, 0.9, 2.0, 5.0, 40.0, 0.3])
    each = jax.jit(jax.vmap(figures))
    differences = (each(v + 1e-6 * np.eye(7)) - each(v - 1e-6 * np.eye(7))).T / 2e-6
    np.testing.assert_allclose(jax.jit(jax.jacrev(figures))(v), differences, 1e-5, 1e-6)


@pytest.mark.slow
@CORNERS
def test_the_gradient_of_a_mean(rounding):
    def mean(slopes):
        return law_of(rounding, slopes).mean()

    differences = [(mean(SLOPES + h) - mean(SLOPES - h)) / 2e-4 for h in 1e-4 * np.eye(4)]
    np.testing.assert_allclose(jax.grad(mean)(SLOPES), differences, 1e-4, 1e-7)


def test_a_batch_equals_its_members():
    roundings, slopes = np.array([[0.1], [0.3]]), SLOPES * np.array([[1.0], [2.0], [3.0]])
    laws = law_of(roundings, slopes)
    expected = [
        [ph_sf(ALPHA, T, k * float(time_at(6.0, w))) for k in (1, 2, 3)] for w in (0.1, 0.3)
    ]
    np.testing.assert_allclose(laws.sf(6.0), expected, 1e-10)
    np.testing.assert_allclose(laws.tail_index(), 0.9 * DECAY * np.tile([1, 2, 3], (2, 1)))


@CORNERS
def test_a_saved_law_comes_back(rounding, tmp_path):
    phjax.save(law_of(rounding), tmp_path / "law")
    law = phjax.load(tmp_path / "law")
    assert (law.knots.tolist(), law.rounding) == (KNOTS.tolist(), rounding)
    assert law.sf(6.0) == pytest.approx(survival(6.0, rounding), rel=1e-10)


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (([2.0, 1.0], [1.0, 1.0]), "knot 1 is below"),
        (([1.0, 2.0], [1.0]), "slope of the piece"),
        (([], []), "slope of the piece"),
        (([0.0, 2.0], [1.0, 1.0]), "knots"),
        (([1.0, 2.0], [1.0, -1.0]), "slopes"),
        (([1.0, 2.0], [1.0, 1.0], 0.0), "rounding"),
    ],
)
def test_refusals(arguments, words):
    with pytest.raises(phjax.InputError, match=words):
        phjax.PiecewiseParetoClock(*arguments)


def test_traced_knots_out_of_order_give_nan():
    assert np.isnan(jax.jit(lambda knots: law_of(0.3, knots=knots).sf(6.0))(KNOTS[::-1]))
