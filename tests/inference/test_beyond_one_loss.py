"""Fits of joint laws, counts and arrivals: to known truths, and to the published references."""

import functools
import json

import jax
import numpy as np
import pytest
from scipy import optimize, stats

import phjax
from phjax import distributions as d
from phjax import fitters, risk

RNG = np.random.default_rng
SCALE = RNG(0).gamma(1.5, size=(3000, 1))
PAIRS = (RNG(1).exponential(size=(3000, 2)) / SCALE) ** [1, 0.8] * [1000, 50]
SHARED = phjax.JointModel(phases=1, shared_scale=True)
COUNTS = RNG(2).negative_binomial(2, 0.4, 500)


@pytest.fixture(scope="module")
def messy():
    """Deductibles of two sizes, a limit, zeros and gaps."""
    loss, expense = PAIRS.T.copy()
    below, rows = np.where(np.arange(3000) % 2, 300.0, 0.0), np.arange(3000)
    expense[rows % 5 == 0], expense[rows % 7 == 0] = 0.0, np.nan
    seen = loss > below
    first = phjax.Claims(np.minimum(loss, 2e4), censored=loss > 2e4)[seen]
    return phjax.JointClaims(
        {"loss": first.replace(truncated_below=below[seen]), "expense": expense[seen]}
    )


@pytest.fixture(scope="module")
def joint(messy):
    return phjax.fit(messy, SHARED)


@pytest.fixture(scope="module")
def reference(shared):
    return json.loads(shared("reference/beyond_one_loss.json").read_text())


@pytest.fixture(scope="module")
def liability(column):
    loss, expense, censored = (
        column("liability_limits.csv", x) for x in ("Loss", "ALAE", "Censored")
    )
    return phjax.JointClaims({"loss": phjax.Claims(loss, censored=censored), "expense": expense})


def test_a_joint_fit_finds_the_truth_through_censoring_truncation_zeros_and_gaps(messy, joint):
    law = joint.distribution
    assert (joint.converged, joint.warnings, joint.parameter_count) == (True, [], 6)
    np.testing.assert_allclose(law.tail_index(), [1.5, 1.875], 0.1)
    assert law.marginal("expense").cdf(0.0) == pytest.approx(0.2, abs=0.02)
    margins = [
        d.ScaleMixture([1.0], [[-(x**-k)]], shape=1.5, power=k) for x, k in ((1e3, 1), (50, 1.25))
    ]
    gain = joint.log_likelihood - phjax.log_likelihood(d.JointPH(margins, [None, [0.2]]), messy)
    assert 0 < 2 * gain < stats.chi2(6).ppf(0.99)
    assert phjax.log_likelihood(law, messy) == pytest.approx(joint.log_likelihood, abs=1e-6)
    assert "tail index of expense" in joint.summary()
    with pytest.raises(phjax.InputError, match="not a law of one loss"):
        risk.value_at_risk(joint, 0.99)


@pytest.mark.slow
def test_a_joint_fit_is_saved_whole(messy, joint, tmp_path):
    phjax.save(joint, tmp_path / "fit")
    loaded = phjax.load(tmp_path / "fit", messy)
    assert loaded.summary() == joint.summary()
    lower, upper = loaded.interval(lambda law: law.tail_index(), method="delta")
    assert (lower < [1.5, 1.875]).all()
    assert (upper > [1.5, 1.875]).all()
    assert phjax.fit(messy, SHARED, start=loaded).log_likelihood == pytest.approx(
        joint.log_likelihood
    )
    with pytest.raises(phjax.InputError, match="fingerprint"):
        phjax.load(
            tmp_path / "fit", phjax.JointClaims({"loss": PAIRS[:, 0], "expense": PAIRS[:, 1]})
        )


@pytest.mark.slow
def test_a_common_threshold_is_where_the_law_begins():
    rows = PAIRS[PAIRS[:, 0] > 500]
    claims = phjax.JointClaims(
        {"a": phjax.Claims(rows[:, 0], truncated_below=500), "b": rows[:, 1]}
    )
    total = phjax.fit(claims, SHARED).distribution.total()
    assert total.cdf(500.0) == 0
    np.testing.assert_allclose(
        total.quantile([0.2, 0.9]), np.quantile(rows.sum(1), [0.2, 0.9]), 0.08
    )


@pytest.mark.slow
def test_each_em_step_gains_and_the_fitters_agree(messy):
    """EM's step is monotone only if the E-step is right, zeros and unseen claims included."""
    model = phjax.JointModel(phases=2, shared_scale=True)
    problem = phjax.prepare(messy, model)
    theta, has_m_step = problem.init(jax.random.key(0)), problem.objective.has_m_step
    evaluate = jax.jit(problem.objective.evaluate)
    for _ in range(15):
        before = evaluate(theta)
        ratio = np.where(has_m_step & (before.exposure > 0), before.gradient / before.exposure, 0)
        assert ratio.min() >= -1 - 1e-9  # no count is negative
        theta += np.log1p(ratio.clip(-1 + 1e-12))
        assert evaluate(theta).value > before.value
    values = [
        phjax.fit(messy, SHARED, method).log_likelihood for method in ("auto", "em", "gradient")
    ]
    assert np.ptp(values) < 0.01


@pytest.mark.slow
@pytest.mark.bayes
def test_a_joint_posterior_agrees_with_the_normal_interval(tmp_path):
    first = phjax.Claims(PAIRS[:600, 0] + 1, truncated_below=np.arange(600) % 2)
    claims = phjax.JointClaims({"loss": first, "expense": PAIRS[:600, 1]})
    joint = phjax.fit(claims, SHARED)
    post = phjax.posterior(claims, joint, draws=400, chains=2)  # with fewer, it does not retry
    assert post.converged
    ends = post.interval(lambda law: law.tail_index())
    np.testing.assert_allclose(
        ends, joint.interval(lambda law: law.tail_index(), method="delta"), 0.06
    )
    pointwise = post.to_arviz(log_likelihood=True).log_likelihood["claim"].to_numpy()
    np.testing.assert_allclose(pointwise.sum(-1), post._stored("total_log_likelihood"), 1e-8)
    phjax.save(post, tmp_path / "post")
    assert phjax.load(tmp_path / "post").summary() == post.summary()


def test_counts_with_exposure_have_scipys_maximum():
    exposure = RNG(3).uniform(0.2, 3, 400)
    y = RNG(4).poisson(exposure * RNG(5).gamma(2, 0.5, 400))
    ranking = phjax.select(phjax.ClaimCounts(y, exposure))

    def loss(logs):
        size = np.exp(-logs[1])
        return -stats.nbinom.logpmf(y, size, size / (size + np.exp(logs[0]) * exposure)).sum()

    best, (wide, narrow) = optimize.minimize(loss, [0.0, 0.0]), ranking.candidates
    assert wide.fit.log_likelihood == pytest.approx(-best.fun, abs=1e-6)
    assert narrow.fit.distribution.mean() == pytest.approx(y.sum() / exposure.sum())
    assert narrow.set_aside == "the counts contradict its variance"


def test_a_fitted_count_is_a_frequency(tmp_path):
    fit, sizes = phjax.fit(COUNTS, phjax.CountModel("ph", 3), "em"), d.Pareto(2.5, 1.0)
    assert fit.distribution.mean() == pytest.approx(COUNTS.mean(), rel=1e-4)  # as EM's always does
    assert risk.aggregate(sizes, fit).mean() == pytest.approx(COUNTS.mean() * 2.5 / 1.5, rel=1e-4)
    phjax.save(fit, tmp_path / "fit")
    assert phjax.load(tmp_path / "fit", COUNTS).summary() == fit.summary()


@pytest.mark.slow
@pytest.mark.bayes
@pytest.mark.parametrize(
    "model", [phjax.CountModel("negative-binomial"), phjax.CountModel("ph", 2)]
)
def test_a_posterior_of_counts_carries_its_doubt_to_a_price(model):
    counts = phjax.posterior(COUNTS[:40], model, "laplace", draws=100, chains=2)
    sizes = phjax.posterior(
        1 + RNG(6).pareto(2.5, 50_000), phjax.MixtureModel("pareto", 1), "laplace", 100, 2
    )
    means, cost = counts.map(lambda law: law.mean()), risk.layer_cost(sizes, 2, 5).mean()
    price = risk.price(sizes, counts, risk.Layer(limit=5, attachment=2))
    np.testing.assert_allclose(price.interval(), cost * np.quantile(means, [0.025, 0.975]), 0.05)
    mixed = risk.aggregate(d.Gamma(1.0, 1.0), counts)
    assert mixed.mean() == pytest.approx(means.mean(), rel=1e-6)


@pytest.mark.slow
def test_arrivals_are_found_from_times_and_from_counts_and_a_trend_is_told_apart(tmp_path):
    truth = d.MarkovArrivals([[-0.52, 0.02], [0.06, -4.06]], np.diag([0.5, 4.0]))
    times = np.cumsum(truth.sample(jax.random.key(0), 3000))
    counts = phjax.ClaimCounts(np.histogram(times, np.arange(0, times[-1], 4))[0], 4.0)
    for data in (phjax.ClaimTimes(times), counts):
        fit = phjax.fit(data, phjax.ArrivalModel("mmpp", 2))
        assert fit.warnings == []
        np.testing.assert_allclose(np.sort(fit.distribution.D1.diagonal()), [0.5, 4], 0.1)
        assert 0 < fit.log_likelihood - phjax.log_likelihood(truth, data) < 9
    phjax.save(fit, tmp_path / "fit")
    assert (
        phjax.load(tmp_path / "fit", counts).interval(d.MarkovArrivals.rate, method="delta")[0]
        < truth.rate()
    )
    rising = phjax.ClaimTimes(np.log1p(np.cumsum(RNG(0).exponential(size=3000)) / 1000))
    assert "trend" in [w.code for w in phjax.fit(rising, phjax.ArrivalModel("mmpp", 2)).warnings]


@pytest.mark.slow
@pytest.mark.bayes
def test_the_new_laws_work_in_numpyro(messy):
    import numpyro
    from numpyro.infer.util import log_density

    def model():
        law = SHARED.sample_law("joint", messy)
        numpyro.sample("pair", law.to_numpyro(), obs=PAIRS[:5])
        counts = phjax.CountModel("ph", 2).sample_law("count", COUNTS)
        numpyro.sample("n", counts.to_numpyro(), obs=COUNTS[:5])
        times = phjax.ClaimTimes(np.arange(1.0, 9.0))
        arrivals = phjax.ArrivalModel().sample_law("arrivals", times)
        phjax.observe("times", arrivals, times)

    trace = numpyro.handlers.trace(numpyro.handlers.seed(model, 0)).get_trace()
    values = {name: site["value"] for name, site in trace.items() if "." in name}
    assert trace["pair"]["fn"].event_shape == (2,)
    assert trace["pair"]["fn"].law.shape == pytest.approx(float(values["joint.shape"]))
    density = jax.jit(jax.value_and_grad(lambda values: log_density(model, (), {}, values)[0]))
    value, slopes = density(values)
    for name in ("joint.rates", "count.step_weights", "arrivals.claim_rates"):
        moved = density(values | {name: values[name] * (1 + 1e-6)})[0]
        assert (moved - value) / 1e-6 == pytest.approx(
            float(slopes[name] @ values[name]), rel=1e-3, abs=1e-4
        )


@pytest.mark.slow
def test_liability_claims_contradict_a_shared_start_and_not_a_shared_scale(liability, reference):
    """The larger reference fits are in benchmarks/beyond.py."""
    models = {"miph_pareto": phjax.JointModel(), "shared_scale": phjax.JointModel(None, 2, True)}
    ranking = phjax.select(liability, list(models.values()))
    for candidate, key in zip(ranking.candidates, reversed(models), strict=True):
        best = reference["loss_alae"][f"best_known_{key}_by_phases"]["2"]
        assert candidate.fit.log_likelihood > best["log_likelihood_dollars"] - 0.05
        assert candidate.fit.parameter_count == best["parameters"]
        chance = candidate.fit.distribution.tail_dependence(0.99)
        assert chance == pytest.approx(best["joint_exceedance_ratio"]["0.01"], rel=0.01)
    assert [c.set_aside for c in ranking.candidates] == [
        None,
        "the claims contradict its joint tail",
    ]


@pytest.mark.slow
def test_the_fit_loop_of_each_new_model_exports_for_cuda(messy):
    times, months = phjax.ClaimTimes(np.arange(1.0, 9.0)), phjax.ClaimCounts(COUNTS[:24])
    rated = phjax.Claims(PAIRS[:99, 0], covariates={"x": PAIRS[:99, 1]})
    for data, model in [
        (messy, SHARED),
        (COUNTS, phjax.CountModel("ph", 2)),
        (times, phjax.ArrivalModel()),
        (months, phjax.ArrivalModel()),
        (rated, phjax.Model("pareto", 2, regression="start")),
        (PAIRS[:99, 0], phjax.Model("scale-mixture", 2)),
    ]:
        problem = phjax.prepare(data, model)
        run = jax.jit(functools.partial(fitters.maximise, fitters.QuasiNewton(), problem))
        module = jax.export.export(run, platforms=["cuda"])(np.zeros(problem.size)).mlir_module()
        assert "stablehlo.while" in module
        assert "callback" not in module


@pytest.mark.slow
def test_the_reference_counts_are_reached(column, reference):
    counts = phjax.ClaimCounts(
        column("mine_injuries.csv", "injuries"), weights=column("mine_injuries.csv", "mines")
    )
    for phases in (2, 3, 4, 5):
        best = reference["discrete_ph"][f"{phases}_phases"]["log_likelihood"]
        assert phjax.fit(counts, phjax.CountModel("ph", phases)).log_likelihood > best - 0.05
