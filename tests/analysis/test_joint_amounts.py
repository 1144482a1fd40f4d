"""The default answer for joint claims: each margin and the total have flexible tails."""

import numpy as np
import pytest
from scipy import stats

import phjax
from phjax import risk
from phjax.data.amounts import amounts_of, obstacle
from phjax.data.empirical import sample_risk, survival_curve
from phjax.workflows.analysis.joint_tails import flexible_amounts

RNG = np.random.default_rng
NAN = np.nan
# Mardia's law, whose margins are Lomax and whose total is beta prime.
PAIRS = 100 * RNG(0).exponential(size=(60_000, 2)) / RNG(1).gamma(2.5, size=(60_000, 1))
MARGIN, TOTAL = stats.lomax(2.5, scale=100), stats.betaprime(2, 2.5, scale=100)
# Neither of these has a power tail.
LIGHT = phjax.JointModel("ph", 1), phjax.JointModel("weibull", 1)


def joint(first, second, **more):
    return phjax.JointClaims({"a": first, "b": second}, **more)


def test_a_total_is_known_as_far_as_its_parts_are():
    first = phjax.Claims(
        [1, 50, 10, 0, 7], censored=[0, 1, 0, 0, 0], upper=[NAN, NAN, 20, NAN, NAN]
    )
    _, second, total = amounts_of(joint(first, [2, 3, 4, 0, NAN], weights=[1, 2, 3, 4, 5]))
    assert second.losses.tolist() == [2, 3, 4, 0]
    assert total.losses.tolist() == [3, 53, 14, 0]
    assert total.weights.tolist() == [1, 2, 3, 4]
    assert total.censored.tolist() == [False, True, False, False]
    np.testing.assert_array_equal(total.upper, [NAN, NAN, 24, NAN])
    assert amounts_of(joint([1, NAN], [NAN, 2]))[-1] is None


def test_deductibles_in_one_margin_do_not_inflate_the_others():
    deductibles = RNG(2).choice([0.0, 50.0, 200.0], len(PAIRS))
    first, second = PAIRS[seen := PAIRS[:, 0] >= deductibles].T
    claims = joint(phjax.Claims(first, truncated_below=deductibles[seen]), second)
    assert np.quantile(first + second, 0.9) > 1.3 * TOTAL.ppf(0.9)
    for amount, truth in zip(amounts_of(claims), (MARGIN, MARGIN, TOTAL), strict=True):
        quantiles = [var for var, _ in sample_risk(amount, [0.5, 0.9, 0.99])]
        np.testing.assert_allclose(quantiles, truth.ppf([0.5, 0.9, 0.99]), 0.06)


def test_limits_in_one_margin_do_not_inflate_the_total():
    first, second = PAIRS.T
    limits = RNG(3).choice([100.0, 400.0, np.inf], first.size)
    capped = phjax.Claims(np.minimum(first, limits), censored=first > limits)
    total = amounts_of(joint(capped, second))[-1]
    plain = capped.replace(losses=capped.losses + second)
    levels = [0.5, 0.9, 0.99]
    ours, theirs = ([var for var, _ in sample_risk(x, levels)] for x in (total, plain))
    np.testing.assert_allclose(ours, np.quantile(first + second, levels), 0.03)
    assert theirs[-1] > 1.2 * ours[-1]
    # Only about a third of the largest totals were seen, and they count for no more than that.
    seen = np.sum(capped.exact & (first + second > 2000))
    assert total.weights[total.losses > 2000].sum() == pytest.approx(seen, rel=0.15)


def test_a_censored_claim_passes_its_weight_to_those_of_a_larger_loss():
    first = phjax.Claims([1, 2, 2, 3, 4], censored=[0, 0, 1, 0, 0])
    amounts, survival = survival_curve(amounts_of(joint(first, [9, 1, 5, 1, 1]))[-1])
    # The totals 3 and 10 have a fifth each, and 4 and 5 share the rest.
    assert dict(zip(amounts, survival, strict=True)) == pytest.approx(
        {3: 0.8, 4: 0.5, 5: 0.2, 10: 0}
    )


def test_claims_that_cannot_be_reweighted_are_left_to_the_joint_law(analysis):
    first, second = PAIRS[:200].T
    varying = [
        phjax.Claims(x, truncated_below=x * (np.arange(200) % 2) / 2) for x in (first, second)
    ]
    cases = {
        "covariates": joint(first, second, covariates={"x": np.arange(200)}),
        "from above": joint(phjax.Claims(first, truncated_above=1e9), second),
        "several columns": joint(*varying),
    }
    for words, claims in cases.items():
        assert words in obstacle(claims)
        assert flexible_amounts(claims, analysis.fit, "laplace", 0) == [None] * 3
    assert obstacle(joint(varying[0], second)) is None


@pytest.mark.parametrize(
    ("claims", "expenses", "words"),
    [(PAIRS[:, 0], "b", "Only joint claims"), (joint(*PAIRS.T), ["a"], "loss as the first column")],
)
def test_expenses_are_checked_before_any_search(claims, expenses, words):
    with pytest.raises(phjax.InputError, match=words):
        phjax.analyse(claims, expenses=expenses)


@pytest.fixture(scope="module")
def analysis():
    claims = joint(*PAIRS[:2000].T)
    return phjax.analyse(claims, phjax.select(claims, LIGHT))


def test_intervals_hold_though_the_joint_law_is_wrong(analysis):
    assert analysis.fit.distribution.total().quantile(0.999) < 0.6 * TOTAL.ppf(0.999)
    for draws, truth in ((analysis.total(), TOTAL), (analysis.marginal("b"), MARGIN)):
        lower, upper = draws.interval(lambda law: law.quantile(0.999))
        assert lower < truth.ppf(0.999) < upper < 3 * lower
    cost = risk.layer_cost(analysis.total(), 1000, 2000, full_output=True)
    assert cost.lower < TOTAL.expect(lambda y: min(y - 1000, 2000), lb=1000) < cost.upper


def test_a_saved_fit_keeps_the_draws(analysis, tmp_path):
    phjax.save(analysis.fit, tmp_path / "fit")
    loaded = phjax.load(tmp_path / "fit")
    assert isinstance(loaded, phjax.Fit)
    costs = (risk.layer_cost(x.total(), 1000, 2000) for x in (loaded, analysis))
    np.testing.assert_array_equal(*costs)


def test_a_named_model_gets_its_own_answer(analysis):
    with pytest.raises(phjax.InputError, match="no flexible tails"):
        phjax.analyse(analysis.claims, analysis.fit).total()


@pytest.mark.slow
def test_the_record_is_that_of_the_draws_and_only_told_expenses_are_called_so(analysis):
    layers = [(2000, 1000)]
    record = analysis.to_dict([0.995], layers)
    (row,), (layer,) = record["total"]["risk"], record["layers"]
    assert (
        row["var"]["estimate"]
        == risk.value_at_risk(analysis.total(), 0.995, full_output=True).value
    )
    assert row["sample_var"] == np.sort(PAIRS[:2000].sum(1))[1989]
    assert layer["included"]["cost"] == record["total"]["layers"][0]["cost"]
    assert layer["pro_rata"]["cost"]["estimate"] > layer["loss_only"]["cost"]["estimate"]
    assert "expense" not in analysis.summary([0.995], layers)
    told = phjax.analyse(analysis.claims, analysis.ranking, expenses="b")
    assert "expenses pro rata" in told.summary([0.995], layers)


@pytest.mark.slow
def test_a_margin_of_few_amounts_is_left_to_the_joint_law():
    claims = joint(PAIRS[:2000, 0], 50 * np.ceil(PAIRS[:2000, 1] / 50).clip(1, 9))
    record = phjax.analyse(claims, phjax.select(claims, LIGHT)).to_dict()
    assert ["wrong tail" in x["allows_for"] for x in record["margins"]] == [True, False]
    assert "In b" in record["warnings"][record["warning_codes"].index("no-flexible-tail")]


@pytest.mark.slow
def test_a_conflict_with_the_totals_is_the_first_warning(analysis):
    fit = analysis.fit
    inflated = flexible_amounts(joint(*3 * PAIRS[:2000].T), fit, "laplace", 0)
    wrong = type(fit).of(fit, [*fit._amounts[:2], inflated[2]], ())
    first = phjax.Analysis(wrong, analysis.ranking, False, False, 0).warnings[0]
    assert (first.code, first[:12]) == ("conflicts-with-claims", "In the total")
    assert "conflicts-with-claims" not in [x.code for x in analysis.warnings]
