"""`phjax.observe` in NumPyro and ArviZ, against likelihoods that are written by hand."""

import warnings
from contextlib import nullcontext

import jax
import numpy as np
import numpyro
import optax
import pytest
from numpyro import distributions as dist
from numpyro import handlers, infer
from numpyro.infer.autoguide import AutoDelta
from numpyro.infer.util import log_density
from scipy import stats

import phjax
from phjax import distributions as d

pytestmark = [pytest.mark.bayes, pytest.mark.filterwarnings("error:The site")]
KEY = jax.random.key(0)
RNG = np.random.default_rng(0)
N = 24
KIND = np.arange(N) % 3  # exact, censored, in a bin
BELOW = np.where(np.arange(N) % 2, 0.5, 0.0)
Y = BELOW + 3 * RNG.random(N)
WEIGHTS = RNG.integers(4, size=N)
SCALES = np.exp(RNG.normal(size=N))
CLAIMS = phjax.Claims(Y, None, KIND == 1, np.where(KIND == 2, Y + 1, np.nan), BELOW)
DRAWS = {"index": np.array([1.5, 2.5])}


def by_hand(index, scale=SCALES):
    law = stats.lomax(index, 0, scale)
    each = np.choose(KIND, [law.pdf(Y), law.sf(Y), law.sf(Y) - law.sf(Y + 1)])
    return np.log(each / law.sf(BELOW))


def model(claims, scale=SCALES):
    index = numpyro.sample("index", dist.ImproperUniform(dist.constraints.positive, (), ()))
    return phjax.observe("claims", d.Lomax(index, scale), claims)


def joint_density(model, *arguments):
    return jax.jit(lambda index: log_density(model, arguments, {}, {"index": index})[0])(1.5)


@pytest.mark.parametrize("scale", [2.0, SCALES], ids=["one law", "a law for each row"])
@pytest.mark.parametrize("weights", [np.ones(N, int), WEIGHTS], ids=["plain", "weighted"])
def test_each_claim_has_its_log_probability(scale, weights):
    claims = CLAIMS.replace(weights=weights)
    expected = by_hand(DRAWS["index"][:, None], scale)
    logs = infer.log_likelihood(model, DRAWS, claims, scale)["claims"]
    np.testing.assert_allclose(logs, expected.repeat(weights, 1), 1e-11)
    assert joint_density(model, claims, scale) == pytest.approx(expected[0] @ weights, 1e-11)


def test_plates_masks_and_scales_go_by_row():
    claims, keep = CLAIMS.replace(weights=WEIGHTS), np.arange(N) % 5 > 0

    def plated():
        with numpyro.plate("row", N), handlers.mask(mask=keep), handlers.scale(scale=SCALES):
            law = d.Lomax(numpyro.param("index", 1.5), SCALES)
            phjax.observe("claims", law, claims)

    expected = keep * by_hand(1.5)
    assert joint_density(plated) == pytest.approx((SCALES * expected) @ WEIGHTS)
    logs = infer.log_likelihood(plated, DRAWS)["claims"][0]
    np.testing.assert_allclose(logs, expected.repeat(WEIGHTS), 1e-11)
    scaled = handlers.scale(model, scale=SCALES)
    assert joint_density(scaled, claims) == pytest.approx((SCALES * by_hand(1.5)) @ WEIGHTS)
    assert joint_density(handlers.mask(model, mask=False), claims) == 0


@pytest.mark.parametrize(
    ("claims", "dim"), [(CLAIMS, -2), (phjax.compress(Y), -1), (CLAIMS[:1], -1)]
)
def test_a_plate_that_would_repeat_the_claims_is_refused(claims, dim):
    with pytest.raises(phjax.InputError, match="more than once"), numpyro.plate("line", 3, dim=dim):
        phjax.observe("claims", d.Lomax(2.0), claims)


def test_numpyro_can_draw_the_graph():
    assert infer.inspect.get_model_relations(model, (CLAIMS,))["sample_sample"]["claims"] == [
        "index"
    ]


def test_other_mistakes_are_refused():
    with pytest.raises(phjax.InputError, match="other than its claims"):
        joint_density(handlers.condition(model, {"claims": 2 * Y}), CLAIMS)
    with pytest.raises(phjax.InputError, match="does not match 24 claims"):
        phjax.observe("claims", d.Lomax(np.ones(3)), CLAIMS)
    with pytest.raises(phjax.InputError, match="Give a phjax distribution"):
        phjax.observe("claims", dist.Exponential(), CLAIMS)
    with pytest.raises(phjax.InputError, match="Name the site first"):
        phjax.observe(d.Lomax(2.0), CLAIMS, "claims")


@pytest.mark.parametrize(
    ("claims", "weight", "cause"),
    [
        (phjax.compress(CLAIMS), 1, "Compressed"),
        (CLAIMS.replace(weights=np.full(N, 0.5)), 0.5, "not whole"),
        (CLAIMS.replace(weights=np.full(N, 1e6)), 1e6, "past the limit"),
    ],
)
def test_a_sum_does_not_pass_for_each_claims_part(claims, weight, cause):
    total = weight * by_hand(1.5, 2.0).sum()
    assert joint_density(model, claims, 2.0) == pytest.approx(total)  # with no warning
    with pytest.warns(UserWarning, match=f"LOO and WAIC from it would be wrong.*{cause}"):
        logs = infer.log_likelihood(model, DRAWS, claims, 2.0)["claims"]
    assert logs.shape == (2,)
    assert logs[0] == pytest.approx(total)


def test_predictive_draws_claims_as_they_would_have_been_recorded():
    """Two policies of 200 claims each, with their own laws and deductibles, and one limit."""
    below, scale = np.array([1.0, 3.0, 3.0]), np.array([1.0, 5.0, 5.0])
    claims = phjax.Claims([2.0, 4.0, 9.0], [200, 150, 50], [0, 0, 1], truncated_below=below)
    draws = {"index": np.full(10, 1.5)}
    new = np.asarray(infer.Predictive(model, draws)(KEY, claims, scale)["claims"])
    assert new.shape == (10, 400)
    assert new.max() == 9
    for row, y in enumerate([new[:, :200], new[:, 200:]]):
        law = stats.lomax(1.5, 0, scale[row])
        limited = law.sf(9) / law.sf(below[row])
        assert stats.binomtest((y == 9).sum(), y.size, limited).pvalue > 0.001
        levels = (law.sf(y[y < 9]) / law.sf(below[row]) - limited) / (1 - limited)
        assert stats.kstest(levels, "uniform").pvalue > 0.001
    unseen = infer.Predictive(model, draws)(KEY, None, np.ones(200))["claims"]
    assert stats.kstest(unseen.ravel(), stats.lomax(1.5).cdf).pvalue > 0.001
    assert infer.Predictive(model, draws)(KEY, phjax.compress(Y), 1.0)["claims"].shape == (10, 0)


def test_minibatches_reach_the_estimate_in_closed_form():
    y = 1 + np.random.default_rng(1).pareto(1.5, 2000)
    claims = phjax.Claims(np.minimum(y, 5), censored=y > 5, truncated_below=1.0)

    def subsampled(size):
        index = numpyro.sample("index", dist.LogNormal(0.0, 10.0))
        with numpyro.plate("claim", y.size, subsample_size=size) as rows:
            phjax.observe("claims", d.Pareto(index, 0.5), claims[rows])

    guide = AutoDelta(subsampled, init_loc_fn=infer.init_to_feasible)
    optimiser = optax.adam(optax.cosine_decay_schedule(0.05, 400))
    svi = infer.SVI(subsampled, guide, optimiser, infer.Trace_ELBO())
    result = svi.run(KEY, 400, 200, progress_bar=False)
    best = (y <= 5).sum() / np.log(claims.losses).sum()
    assert guide.median(result.params)["index"] == pytest.approx(best, 0.02)
    assert result.losses[-100:].mean() == pytest.approx(
        -stats.pareto(best).logpdf(y[y <= 5]).sum() + best * np.log(5) * (y > 5).sum(), 0.05
    )
    new = infer.Predictive(subsampled, {"index": np.full(2, 1.5)})(KEY, None)["claims"]
    assert (new.min(), new.max()) == pytest.approx((1, 5), 0.01)
    assert (new == 5).mean() == pytest.approx(5**-1.5, abs=0.015)


def test_traced_weights_count_but_cannot_be_spread():
    claims = CLAIMS.replace(weights=WEIGHTS)
    each = jax.jit(lambda claims: infer.log_likelihood(model, DRAWS, claims)["claims"])
    with pytest.warns(UserWarning, match="weights are traced"):
        logs, _ = np.asarray(each(claims)), jax.effects_barrier()
    np.testing.assert_allclose(logs[0], WEIGHTS * by_hand(1.5), 1e-11)


COUNTS = phjax.ClaimCounts([0, 3, 1], exposure=[0.5, 2.0, 1.0], weights=[2, 1, 1])
PAIRS = np.array([[0.5, 2.0], [1.5, np.nan], [0.2, 0.1]])
TIMES = phjax.ClaimTimes([0.5, 1.0, 2.5])


def pair(rate):
    return d.JointPH([d.erlang(1, rate), d.erlang(1, 1.0)])


@pytest.mark.parametrize(
    ("law", "data", "expected"),
    [
        (d.MixedPoisson, COUNTS, stats.poisson([0.75, 0.75, 3, 1.5]).logpmf([0, 0, 3, 1])),
        (
            pair,
            phjax.JointClaims({"a": PAIRS[:, 0], "b": PAIRS[:, 1]}),
            np.nansum(stats.expon(0, [1 / 1.5, 1]).logpdf(PAIRS), 1),
        ),
        (
            lambda rate: d.MarkovArrivals(-rate.reshape(1, 1), rate.reshape(1, 1)),
            TIMES,
            stats.expon(0, 1 / 1.5).logpdf([0.5, 0.5, 1.5]).sum(),
        ),
    ],
    ids=["counts", "joint", "arrivals"],
)
def test_other_kinds_of_data(law, data, expected):
    def other():
        phjax.observe("data", law(numpyro.sample("index", dist.LogNormal())), data)

    with pytest.warns(UserWarning, match="Arrivals") if data is TIMES else nullcontext():
        logs = infer.log_likelihood(other, DRAWS)["data"][0]
    assert logs.shape == expected.shape
    np.testing.assert_allclose(logs, expected, 1e-10)
    new = infer.Predictive(other, {"index": np.full(300, 1.5)})(KEY)["data"]
    means = [0.75, 0.75, 3, 1.5] if data is COUNTS else np.full(3, 1 / 1.5)
    means = means if new.ndim == 2 else np.array([1 / 1.5, 1]) + 0 * PAIRS
    np.testing.assert_allclose(new.mean(0), means, 0.2)


def test_loo_is_that_of_a_conjugate_model():
    """Under a gamma prior on a Pareto index, each claim's chance given the others is closed."""
    with warnings.catch_warnings(action="ignore"):
        import arviz as az

    weights, floor = 1 + WEIGHTS, 1 + BELOW
    claims = phjax.Claims(1 + Y, weights, KIND == 1, truncated_below=floor)

    def conjugate():
        index = numpyro.sample("index", dist.Gamma(2.0, 1.0))
        phjax.observe("claims", d.Pareto(index, 1.0), claims)

    mcmc = infer.MCMC(infer.NUTS(conjugate), num_warmup=200, num_samples=2000, progress_bar=False)
    mcmc.run(KEY)
    found = az.from_numpyro(mcmc, log_likelihood=True)
    times, seen = np.log(claims.losses / floor), KIND != 1
    shape, rate = 2 + weights @ seen - seen, 1 + weights @ times - times
    others = stats.lomax(shape, 0, rate)
    exact = np.where(seen, others.logpdf(times) - np.log(claims.losses), others.logsf(times))
    loo = az.loo(found, pointwise=True)
    each = loo.loo_i if az.__version__.startswith("0.") else loo.elpd_i
    np.testing.assert_allclose(each, exact.repeat(weights), atol=0.02)
    np.testing.assert_array_equal(found.observed_data["claims"], claims.losses.repeat(weights))
