"""With covariates and no family named, each risk has a flexible tail of its own."""

import dataclasses

import jax
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import optimize, stats

import phjax
from phjax.inference.sample import shrinkage
from phjax.inference.sample.risk_draws import risk_draws
from phjax.inference.sample.shrinkage import Shrinkage, Table, nearest_normal
from phjax.models.flexible_tail.predictor import TailPredictor
from phjax.models.flexible_tail.prior import learning_rate
from phjax.models.regression.portfolio import Mix
from phjax.workflows.analysis import pooling
from phjax.workflows.selection.protection import tails_by_risk

TWO_FAMILIES = [phjax.Model("pareto", 1), phjax.Model("weibull", 1)]
# The larger claims have the lighter tail, which no effect on the intensity alone can follow.
LAWS = {"fire": stats.weibull_min(1.5, scale=5000), "liability": stats.lomax(1.5, scale=1000)}


def two_lines(n=3000, seed=1):
    rng = np.random.default_rng(seed)
    lines = rng.choice(list(LAWS), n, p=[0.3, 0.7])
    losses = np.where(lines == "fire", *(law.rvs(n, rng) for law in LAWS.values()))
    return phjax.Claims(losses, covariates={"line": lines})


def with_terms(n=4000, seed=1):
    """Lomax losses that grow with the sum insured, under deductibles and limits, with an atom."""
    rng = np.random.default_rng(seed)
    insured = rng.lognormal(12, 1, n)
    use = rng.choice(["private", "trade"], n)
    losses = stats.lomax(2.0, scale=10 * insured**0.5).rvs(n, rng)
    losses[rng.random(n) < np.where(use == "trade", 0.05, 0.25)] = 1500.0
    below = rng.choice([200.0, 1000.0, 2000.0], n)
    claims = phjax.Claims(
        losses.clip(below, 40_000),
        censored=losses > 40_000,
        truncated_below=below,
        covariates={"use": use, "insured": insured},
    )
    return claims[losses >= below]


def analysed(claims, **options):
    return phjax.analyse(claims, phjax.select(claims, TWO_FAMILIES), **options)


@pytest.fixture(scope="module")
def lines():
    return analysed(two_lines())


@pytest.fixture(scope="module")
def terms():
    return analysed(with_terms())


def quantiles(law):
    return law.quantile(np.array([0.5, 0.9, 0.995]))


def test_size_and_tail_are_told_apart(lines):
    record = lines.to_dict()
    assert record["allows_for"] == ["parameters", "choice of model", "wrong tail"]
    assert not {"unprotected-regression", "conflicts-with-claims"} & set(record["warning_codes"])
    for line, law in LAWS.items():
        lower, upper = lines.interval(quantiles, 0.99, at={"line": line})
        truth = law.ppf([0.5, 0.9, 0.995])
        assert np.all([lower < truth, truth < upper, upper < 2.5 * lower])
    (effect,) = record["effects"]
    assert (effect["level"], effect["against"]) == ("fire", "liability")
    fire, liability = (law.ppf([0.5, 0.9, 0.995]) for law in LAWS.values())
    assert effect["size"]["estimate"] == pytest.approx(fire[0] / liability[0], rel=0.1)
    slopes = np.log(liability[2] / liability[1]) / np.log(fire[2] / fire[1])
    assert 2 < effect["tail"]["lower"] < slopes < effect["tail"]["upper"]


def test_the_portfolio_keeps_a_mean_where_every_risk_has_one(terms):
    portfolio = terms.to_dict()["portfolio"]
    assert portfolio["tail_index"]["lower"] < 2 < portfolio["tail_index"]["upper"]
    assert portfolio["probability_of_infinite_mean"] < 0.25


@pytest.mark.parametrize(("use", "share"), [("private", 0.25), ("trade", 0.05)])
@pytest.mark.parametrize("insured", [4e4, 6e5])
def test_a_risk_under_deductibles_and_limits_with_an_atom(terms, use, share, insured):
    smooth = stats.lomax(2.0, scale=10 * insured**0.5)
    amounts = np.array([1000.0, 5000.0, 20_000.0])
    seen = share + (1 - share) * smooth.sf(200.0)
    truth = ((1 - share) * smooth.sf(amounts) + share * (amounts < 1500)) / seen
    risk = {"use": use, "insured": insured}
    lower, upper = terms.interval(lambda law: law.sf(amounts), 0.99, at=risk)
    assert np.all([lower < truth, truth < upper])
    assert upper[1] < 3 * lower[1]


@pytest.mark.parametrize("placing", [0, 1])
def test_the_table_holds_the_likelihood_of_the_laws(placing):
    rng = np.random.default_rng(2)
    claims = two_lines(600)
    below = np.minimum(rng.choice([50.0, 400.0], 600), claims.losses)
    claims = claims.replace(
        losses=claims.losses.clip(50, 9000),
        censored=claims.losses > 9000,
        truncated_below=below.clip(50),
        weights=rng.integers(1, 4, 600),
    )[claims.losses > 50]
    ranking = phjax.select(claims, TWO_FAMILIES, atoms=None)
    tails = tails_by_risk(ranking)[placing]
    columns = ranking.best._design.matrix(claims.covariates, standardised=False)
    table = Table(tails.cells.features, tails.model.loadings, tails.cells.reach, None)

    def both(theta):
        effects = tails.effects(theta, rng)._replace(size=tails.sizes.mean)
        laws = tails.model.law(effects, columns)
        each = np.where(claims.exact, laws.log_prob(claims.losses), laws.log_sf(claims.losses))
        direct = claims.weights @ (each - laws.log_sf(claims.truncated_below))
        tabled = tails.cells.likelihood(shrinkage.predictor(table, theta), 0.0)[0]
        jacobian = (claims.weights * claims.exact) @ np.log(claims.losses)
        return float(direct), (tabled + tails.cells.offset) / learning_rate(claims.n) - jacobian

    for direct, tabled in map(both, tails.fits[1].normal.drawn(rng, (2,))):
        assert tabled == pytest.approx(direct, abs=1e-6)


@given(st.integers(0, 10**6))
def test_the_nearest_normal_law_of_a_normal_posterior_is_that(seed):
    rng = np.random.default_rng(seed)
    features, loadings, y = (
        rng.normal(size=(7, 2)),
        rng.normal(size=(4, 3)),
        rng.normal(size=(7, 4)),
    )

    def likelihood(eta, variances):
        return -np.sum((y - eta) ** 2 + variances) / 2, y - eta, np.ones_like(y)

    deviations = rng.uniform(0.2, 2, 2)
    found = nearest_normal(
        Table(features, loadings, np.full(4, 7), likelihood),
        (np.zeros(4), np.eye(4)),
        Shrinkage(np.arange(2), deviations, deviations),
        np.zeros(4),
        learn=False,
    )
    matrix = np.hstack([np.tile(np.eye(4), (7, 1)), np.kron(features, loadings)])
    prior = np.diag(np.append(np.ones(4), np.repeat(deviations**2, 3)))
    covariance = np.linalg.inv(np.linalg.inv(prior) + matrix.T @ matrix)
    evidence = stats.multivariate_normal(cov=matrix @ prior @ matrix.T + np.eye(28)).logpdf(
        y.ravel()
    )
    assert found.converged
    np.testing.assert_allclose(found.covariance, covariance, atol=1e-10)
    np.testing.assert_allclose(found.mean, covariance @ matrix.T @ y.ravel(), atol=1e-8)
    assert found.log_evidence == pytest.approx(evidence + 14 * np.log(2 * np.pi), abs=1e-8)


def test_a_few_risks_on_one_law_stand_for_the_whole_portfolio(terms):
    post = terms.posterior
    risks = post._risks
    part = post.parts[0]
    copied = post._predictor(part).of_mix(risks.mix())
    shares = np.bincount(risks.of_claims, risks.weights) / risks.weights.sum()
    for draw in range(4):
        pick = lambda tree, draw=draw: jax.tree.map(lambda x: x[0, draw], tree)  # noqa: E731
        laws = TailPredictor(part.model, pick(part.effects)).at(risks.columns)
        for level in (0.7, 0.99, 0.995):
            log = optimize.brentq(
                lambda x, laws=laws, level=level: shares @ laws.cdf(np.exp(x)) - level, 5, 20
            )
            assert pick(copied).quantile(level) == pytest.approx(np.exp(log), rel=0.05)


def test_a_risk_above_its_own_threshold_is_its_law_conditioned(terms):
    predictor = terms.posterior._predictor(terms.posterior.parts[0]).median()
    columns = predictor.model.features.reference
    whole = predictor.at(columns)
    y = np.array([2500.0, 1e4, 1e6])
    for start in (1000.0, 2000.0):
        above = predictor.of_mix(Mix(columns, start=start))
        np.testing.assert_allclose(above.sf(y), whole.sf(y) / whole.sf(start), rtol=1e-9)


def test_a_saved_analysis_gives_any_risk(terms, tmp_path):
    phjax.save(terms, tmp_path / "analysis")
    loaded = phjax.load(tmp_path / "analysis")
    risk = {"use": "trade", "insured": 3e5}
    assert loaded.summary() == terms.summary()
    np.testing.assert_array_equal(
        loaded.interval(quantiles, at=risk), terms.interval(quantiles, at=risk)
    )
    again = phjax.load(tmp_path / "analysis", with_terms())
    assert again.to_dict([0.9])["portfolio"] == terms.to_dict([0.9])["portfolio"]


def test_layers_and_increased_limits_of_one_risk(lines):
    risk = lines.posterior.predict({"line": "liability"})
    limited = [2000 * (1 - (1 + x / 1000) ** -0.5) for x in (5e3, 5e4)]
    cost = phjax.risk.layer_cost(risk, 5e3, 4.5e4, full_output=True)
    assert cost.lower < limited[1] - limited[0] < cost.upper
    factor = phjax.risk.increased_limit_factor(risk, 5e4, 5e3, full_output=True)
    assert factor.lower < limited[1] / limited[0] < factor.upper


def test_there_is_no_law_from_the_ground_up(terms):
    with pytest.raises(phjax.InputError, match="name a model"):
        terms.posterior.predict({"use": "trade", "insured": 1e5}, ground_up=True)


def test_each_claim_has_the_likelihood_of_its_own_risk(lines):
    post = lines.posterior._picked((np.zeros(30, int), np.arange(30)))
    logs = post.to_arviz(log_likelihood=True).log_likelihood["loss"].values
    claims = lines.claims
    for row in (0, 1, int(np.argmax(claims.covariates["line"] == "fire"))):
        risk = {"line": claims.covariates["line"][row]}
        own = post.map(lambda law, row=row: law.log_prob(claims.losses[row]), at=risk)
        np.testing.assert_allclose(logs[..., row], own, rtol=1e-9)


def test_a_named_family_that_ranks_segments_backwards_says_so_first():
    analysis = phjax.analyse(two_lines(), phjax.Model("pareto", 1))
    assert analysis.warnings[0].code == "conflicts-with-claims"
    assert "For line fire, VaR" in analysis.warnings[0]


def test_bins_leave_a_regression_unprotected_and_it_says_why():
    claims = two_lines(500)
    small = claims.losses < 100
    binned = phjax.Claims(
        np.where(small, 0.0, claims.losses),
        upper=np.where(small, 100.0, np.nan),
        covariates=claims.covariates,
    )
    (warning,) = (w for w in analysed(binned).warnings if w.code == "unprotected-regression")
    assert warning.startswith("Some claims are in bins")


@pytest.mark.slow
@pytest.mark.parametrize("method", ["nuts", "laplace"])
def test_nuts_agrees_with_the_normal_laws_and_stands_in_if_they_do_not_settle(lines, method):
    tails = tails_by_risk(lines.ranking)[0]

    def drawn(method, converged):
        part = risk_draws(tails._replace(converged=converged), method, (4, 500), 0, 1e5)
        return dataclasses.replace(lines.posterior, parts=[part], _choice=np.zeros((4, 500), int))

    exact, quick = drawn(method, method == "nuts"), drawn("laplace", True)
    assert exact.converged
    assert exact.parts[0].health.r_hat is not None
    for line in LAWS:
        ends = (x.interval(quantiles, 0.9, at={"line": line}) for x in (exact, quick))
        np.testing.assert_allclose(*ends, rtol=0.08)


@pytest.mark.slow
def test_pooled_groups_have_flexible_tails():
    claims = two_lines(1500)
    post = pooling.pooled_posterior(claims, pooling.candidates(phases=1), 0, 600)
    groups = claims._split(claims.covariates["line"])
    for line, record in pooling.pooled_records(post, groups, [0.99], []).items():
        var = record["risk"][0]["var"]
        assert record["converged"]
        assert "wrong tail" in record["allows_for"]
        assert var["lower"] < LAWS[line].ppf(0.99) < var["upper"] < 2.5 * var["lower"]


def test_a_limit_at_a_fixed_amount_is_seen_in_a_small_segment_of_large_risks():
    """Scaled knots alone would put that segment's claims far past a cap that all risks share."""
    rng = np.random.default_rng(3)
    large = rng.random(3000) < 0.04
    losses = rng.lognormal(7 + 1.2 * large, 1.0)
    losses = np.where(losses > 8000, 8000 * (losses / 8000) ** 0.1, losses)
    analysis = analysed(
        phjax.Claims(losses, covariates={"size": np.where(large, "large", "small")})
    )
    assert analysis.posterior.parts[0].name == "flexible tails, at fixed amounts"
    truth = 8000 * (stats.lognorm(1.0, scale=np.exp(8.2)).ppf(0.99) / 8000) ** 0.1
    lower, upper = analysis.interval(lambda law: law.quantile(0.99), 0.8, at={"size": "large"})
    assert lower < truth < upper < 1.5 * lower


def test_a_segment_holds_its_truth_where_covariates_act_together():
    rng = np.random.default_rng(4)
    a, b = rng.random((2, 4000)) < [[0.5], [0.15]]
    sizes = np.where(b, np.where(a, 0.1, 10.0), 1.0)  # b raises one half and lowers the other
    covariates = {"a": np.where(a, "yes", "no"), "b": np.where(b, "yes", "no")}
    analysis = analysed(phjax.Claims(sizes * rng.weibull(2, 4000), covariates=covariates))
    segments = analysis.to_dict([0.99])["segments"]
    for segment, size in zip(segments[:2], (10.0, 0.1), strict=True):
        truth = optimize.brentq(
            lambda y, size=size: np.exp(-((y / np.array([1, size])) ** 2)) @ [0.85, 0.15] - 0.01,
            1,
            100,
        )
        var = segment["risk"][0]["var"]
        assert var["lower"] < truth < var["upper"]


def test_french_guarantees_are_ranked_as_their_claims_rank_them(shared):
    path = shared("data/french_guarantees.csv")
    record = analysed(phjax.read_claims(path, column="Payment", covariates=["Guarantee"])).to_dict()
    segments = {one["level"]: one["risk"][-1] for one in record["segments"]}
    assert segments["Fire"]["var"]["estimate"] < 35_000
    assert segments["Fire"]["var"]["lower"] < 15_000
    for row in (row for row in segments.values() if row["sample_var"]):
        assert row["var"]["lower"] < row["sample_var"] < row["var"]["upper"]
    assert np.isfinite(record["portfolio"]["risk"][-1]["tvar"]["estimate"])
