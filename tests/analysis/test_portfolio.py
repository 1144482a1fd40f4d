"""With covariates, the answer is for the mix of risks that the claims have."""

import numpy as np
import pytest

import phjax
from phjax import risk

RNG = np.random.default_rng(0)
LINE, SIZE = RNG.choice(["fire", "motor"], 1500), RNG.normal(size=1500)
MODEL = phjax.Model("pareto", 1)


def lomax_cost(index, scale, attachment, limit):
    ends = 1 + np.array([[attachment], [attachment + limit]]) / scale
    return scale * np.subtract(*ends ** (1 - index)) / (index - 1)


def own_laws(fit, claims):
    """Each claim's Lomax index, and their scale."""
    return np.asarray(fit.predict(claims.covariates).tail_index()), float(fit.distribution.scale)


@pytest.fixture(scope="module")
def claims():
    index = np.where(LINE == "fire", 1.5, 4.0) * np.exp(0.3 * SIZE)
    return phjax.Claims(RNG.pareto(index), covariates={"line": LINE, "size": SIZE})


@pytest.mark.slow
def test_the_portfolio_is_the_mixture_of_every_claims_own_law(claims):
    fit = phjax.fit(claims, MODEL)
    index, scale = own_laws(fit, claims)
    y = np.array([0.5, 30.0, 3000.0])
    exact = np.mean((1 + y[:, None] / scale) ** -index, 1)
    np.testing.assert_allclose(fit.portfolio.sf(y), exact, 1e-3)
    assert fit.portfolio.tail_index() == pytest.approx(index.min())
    price = risk.price(fit, 10, risk.Layer(limit=50, attachment=50))
    assert price.expected_loss == pytest.approx(
        10 * lomax_cost(index, scale, 50, 50).mean(), rel=1e-3
    )


@pytest.mark.slow
@pytest.mark.bayes
@pytest.mark.parametrize("bayes", [False, True])
def test_the_answer_leads_with_the_portfolio_and_keeps_the_reference_risk(claims, bayes):
    claims = claims.replace(covariates={"line": LINE}) if bayes else claims
    analysis = phjax.analyse(claims, MODEL, bayes=bayes)
    record, tolerance = analysis.to_dict(layers=[(50, 50)]), 0.15 if bayes else 1e-3
    costs = lomax_cost(*own_laws(analysis.fit, claims), 50, 50)
    whole, fire = (one["layers"][0]["cost"] for one in (record["portfolio"], record["segments"][0]))
    assert whole["lower"] < whole["estimate"] == pytest.approx(costs.mean(), rel=tolerance)
    assert (
        fire["upper"]
        > fire["estimate"]
        == pytest.approx(costs[LINE == "fire"].mean(), rel=tolerance)
    )
    assert [one["covariate"] for one in record["segments"]] == ["line"] * 2 + ["size"] * 4 * (
        not bayes
    )
    reference = float(risk.layer_cost(analysis.fit.distribution, 50, 50))
    assert record["layers"][0]["cost"]["estimate"] == pytest.approx(reference, rel=tolerance)
    assert record["figures_for"] == "reference risk"
    text = analysis.summary(details=True)
    assert text.index("The portfolio") < text.index("line fire") < text.index("The reference risk")
    if bayes:
        price = risk.price(analysis, 1, risk.Layer(limit=50, attachment=50), draws=500)
        assert price.expected_loss == pytest.approx(costs.mean(), rel=0.2)


@pytest.mark.slow
def test_claims_above_high_deductibles_stand_for_those_below():
    y, below = RNG.pareto(np.where(LINE == "fire", 1.5, 3.0)), 1.0 * (LINE == "fire")
    claims = phjax.Claims(y, covariates={"line": LINE})[y > below].replace(
        truncated_below=below[y > below]
    )
    assert np.mean(claims.covariates["line"] == "fire") < 0.3
    assert phjax.fit(claims, MODEL).portfolio.sf(1.0) == pytest.approx(np.mean(y > 1), rel=0.15)
