"""What JAX, NumPyro, SciPy and the operating system expect of a law."""

from pathlib import Path

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import stats

import phjax
from phjax import distributions as d
from phjax import risk
from tests.distributions.batches import CLASSES, VARIANTS
from tests.distributions.laws import LAWS

KEY = jax.random.key(0)
slow = pytest.mark.slow


def lomax(index, scale):
    return phjax.MatrixPareto([1.0], -index * jnp.ones((1, 1)), scale=scale)


def index_and_scale(law):
    return jnp.stack([law.exits[..., 0], law.scale])


def test_minimum_of_traced_laws():
    def smaller(first, second):
        return d.minimum(lomax(2.0, first), lomax(3.0, second))

    fixed = jax.jit(lambda: smaller(4.0, 4.0))()
    for law in (fixed, jax.jit(smaller)(4.0, 4.0), jax.jit(lambda s: smaller(s, s))(4.0)):
        assert type(law) is phjax.MatrixPareto
        np.testing.assert_allclose(index_and_scale(law), [5, 4])
    laws = jax.jit(smaller)(4.0, np.array([4.0, 5.0]))
    np.testing.assert_array_equal(laws.exits[:, 0], [5, np.nan])
    with pytest.raises(phjax.InputError):
        laws.mean()
    with pytest.raises(phjax.InputError, match="same clock"):
        jax.jit(lambda: smaller(4.0, 5.0))()


def test_gradient_of_a_minimum_needs_both_scales_to_move():
    def mean(first, second):
        law = d.minimum(lomax(2.0, first), lomax(3.0, second))
        return law.scale / (law.exits[0] - 1)

    assert jax.grad(lambda s: mean(s, s))(4.0) == pytest.approx(0.25)
    assert jax.grad(lambda s: mean(2 * s, s + s))(2.0) == pytest.approx(0.5)
    assert np.isnan(jax.grad(mean)(4.0, 4.0))
    assert np.isnan(jax.jit(jax.grad(mean, 1))(4.0, 4.0))


def test_excess_of_a_fixed_law_inside_jit():
    law = phjax.MatrixPareto([1.0], [[-2.0]], scale=4.0)
    excess = jax.jit(lambda: law.excess(1.0))()
    np.testing.assert_allclose(index_and_scale(excess), [2, 5])


def test_mix_on_one_scale_is_one_matrix_law():
    def mixed(scale, other=None):
        return d.mix([0.3, 0.7], [lomax(2.0, scale), lomax(3.0, scale if other is None else other)])

    for law in (
        mixed(4.0),
        jax.jit(mixed)(4.0),
        jax.jit(mixed)(4),
        jax.jit(lambda: mixed(4.0))(),
        jax.jvp(mixed, (4.0,), (1.0,))[0],
    ):
        assert type(law) is phjax.MatrixPareto
        np.testing.assert_allclose([law.alpha, law.exits], [[0.3, 0.7], [2, 3]])
    # Two variables may differ, and then only a mixture is right.
    assert jax.jit(mixed)(4.0, 1.0).sf(4.0) == pytest.approx(0.3 / 2**2 + 0.7 / 5**3)
    law = jax.jit(lambda a, b: d.minimum(mixed(a, b), lomax(1.0, a)))(4.0, 4.0)
    np.testing.assert_allclose([law.alpha, law.exits], [[0.3, 0.7], [3, 4]])


@pytest.mark.bayes
def test_rsample_is_offered_only_where_draws_carry_the_gradient():
    jumping = {"Mixture", "Splice", "WithAtoms"}
    for name, build in (CLASSES | VARIANTS).items():
        if name != "MarkovArrivals":
            law = build(1.0, 1.0)
            is_smooth = isinstance(law, d.Distribution) and name not in jumping
            assert law.to_numpyro().has_rsample == is_smooth, name
    assert not d.Scaled(CLASSES["Mixture"](1.0, 1.0).excess(1.0), 2.0).to_numpyro().has_rsample


@slow
@pytest.mark.bayes
def test_draws_carry_the_gradient_in_the_start_and_through_a_total_loss():
    def mean(w, g):
        laws = d.hyperexponential(jnp.stack([w, 1 - w]), [1.0, 0.25]), d.MBBEFD(1.0, g)
        return sum(law.to_numpyro().rsample(KEY, (4000,)).mean() for law in laws)

    slopes = jax.jit(jax.grad(mean, (0, 1)))(0.5, 2.0)
    np.testing.assert_allclose(slopes, [1 - 4, 0.5 - np.log(2)], 0.06)


@pytest.mark.bayes
def test_counts_in_a_plate():
    import numpyro

    exposure, counts = np.array([0.5, 1.0, 2.0]), np.array([0, 2, 5])
    exact = stats.nbinom(5, 5 / (5 + 2 * exposure))

    def model(rate, seen):
        law = d.MixedPoisson(rate, 0.2).for_exposure(exposure).to_numpyro()
        with numpyro.plate("years", 4, dim=-2), numpyro.plate("policies", 3):
            return numpyro.sample("n", law, obs=seen)

    value = jax.jit(lambda rate: numpyro.infer.util.log_density(model, (rate, counts), {}, {})[0])
    assert value(2.0) == pytest.approx(4 * exact.logpmf(counts).sum())
    assert numpyro.handlers.seed(model, 0)(2.0, None).shape == (4, 3)
    law = d.MixedPoisson(2.0, 0.2).for_exposure(exposure).to_numpyro()
    np.testing.assert_allclose([law.mean, law.variance], exact.stats())
    np.testing.assert_allclose(law.cdf(counts), exact.cdf(counts))


@slow
@pytest.mark.bayes
def test_moments_of_joint_laws_in_numpyro():
    rates = np.array([[1.0, 2.0], [4.0, 5.0], [0.5, 3.0]])
    joint = d.JointPH([d.erlang(1, column) for column in rates.T])
    rewards = d.RewardPH([1.0], [[-1.0]], 1 / rates[:, None])
    for law in (joint.to_numpyro(), rewards.to_numpyro()):
        assert (law.batch_shape, law.event_shape) == ((3,), (2,))
        np.testing.assert_allclose([law.mean, law.variance], [1 / rates, rates**-2])
    y = np.array([0.3, 0.8])
    expected = stats.expon(scale=1 / rates).logpdf(y).sum(1)
    np.testing.assert_allclose(joint.to_numpyro().log_prob(y), expected)


@pytest.mark.parametrize(
    ("law", "exact"),
    [
        (d.Lognormal(0.0, 1.0), stats.lognorm(1)),
        (d.Lomax(2.5), stats.lomax(2.5)),
        (d.Weibull(0.7), stats.weibull_min(0.7)),
    ],
)
def test_scipy_in_the_far_tails(law, exact):
    frozen, p = law.to_scipy(), np.array([1e-200, 1e-20, 1e-9, 0.3, 1 - 1e-9])
    np.testing.assert_allclose(frozen.isf([0, *p, 1, 2]), exact.isf([0, *p, 1, 2]), 1e-6)
    np.testing.assert_allclose(frozen.ppf(p), exact.ppf(p), 1e-9)
    y = np.append(exact.isf(p[:-1]), exact.ppf(p[:-1]))
    for name in ("sf", "cdf", "logsf", "logcdf", "logpdf"):
        np.testing.assert_allclose(getattr(frozen, name)(y), getattr(exact, name)(y), 1e-9)


@slow
@pytest.mark.parametrize("name", LAWS)
def test_isf_inverts_the_far_survival(name):
    frozen, p = LAWS[name](1.0, 1.0).to_scipy(), np.array([1e-250, 1e-100, 1e-20])
    y = frozen.isf(p)
    assert (frozen.sf(y * (1 + 1e-7)) <= p).all()
    assert (frozen.sf(y * (1 - 1e-7)) >= p).all()


def test_quantiles_of_a_window_whose_probability_underflows():
    p, frozen = np.array([1e-30, 1e-3, 0.5]), d.Truncated(d.Lognormal(0.0, 0.1), 100.0).to_scipy()
    logs = stats.norm.logsf(10 * np.log(frozen.isf(p))) - stats.norm.logsf(10 * np.log(100))
    np.testing.assert_allclose(logs, np.log(p), 1e-7)


def test_scipy_sees_an_atom_at_the_lower_end():
    frozen = d.WithAtoms(d.Weibull(1.0), [0.0], [0.25]).to_scipy()
    np.testing.assert_allclose([frozen.cdf([-1, 0]), frozen.sf([-1, 0])], [[0, 0.25], [1, 0.75]])


def _arrivals():
    return d.MarkovArrivals([[-2.0]], [[2.0]])


def _joint():
    return d.JointPH([d.erlang(1, 1.0)] * 2)


def _ramp(n):
    return np.linspace(0.1, 0.9, n)


OF_ANY_LENGTH = {
    "draws": lambda n: d.Weibull(2.0).sample(KEY, n),
    "draws of a batch": lambda n: d.Weibull([1.0, 2.0]).sample(KEY, (n, 1)),
    "draws of counts": lambda n: d.MixedPoisson(2.0).sample(KEY, n),
    "survival": lambda n: d.Weibull(2.0).sf(_ramp(n)),
    "a batch": lambda n: d.Weibull(_ramp(n)).pdf(_ramp(n)),
    "policies": lambda n: d.MixedPoisson(2.0).for_exposure(_ramp(n)).pmf(np.ones(n)),
    "a measure": lambda n: risk.return_level(d.Weibull(2.0), 1 / _ramp(n), 2.0),
    "a transform": lambda n: d.laplace_transform(d.Gamma(2.0), _ramp(n)),
    "joint amounts": lambda n: _joint().sf(np.ones((n, 2))),
    "gaps": lambda n: _arrivals().log_prob(_arrivals().sample(KEY, n)),
}


@pytest.mark.skipif(not Path("/proc/self/maps").exists(), reason="counts Linux's memory maps")
@pytest.mark.parametrize("name", OF_ANY_LENGTH)
def test_a_new_length_keeps_no_new_program(name):
    counts = []
    for n in range(130, 250, 5):
        OF_ANY_LENGTH[name](n)
        counts.append(Path("/proc/self/maps").read_text().count("\n"))
    assert counts[-1] - counts[1] < 20


@pytest.mark.parametrize(
    "name",
    [
        "Weibull",
        "MixedPoisson",
        *(
            pytest.param(name, marks=slow)
            for name in ("Mixture", "DiscretePH", "MarkovArrivals", "RewardPH")
        ),
    ],
)
def test_padding_changes_no_draw(name):
    for x in (1.0, np.array([0.9, 1.0, 1.1])):
        law = CLASSES[name](x, 1.0)
        traced = jax.jit(lambda law, key: law.sample(key, (3, 5)))(law, KEY)
        np.testing.assert_allclose(law.sample(KEY, (3, 5)), traced, 1e-9)


def test_a_traced_location_of_nan_is_not_a_density_of_zero():
    def log_density(loc):
        return phjax.MatrixGEV([1.0], [[-1.0]], shape=0.2, loc=loc, scale=1.0).log_prob(2.0)

    found = jax.jit(jax.vmap(log_density))(np.array([0.0, np.nan]))
    np.testing.assert_allclose(found, [stats.genextreme(-0.2).logpdf(2.0), np.nan])
