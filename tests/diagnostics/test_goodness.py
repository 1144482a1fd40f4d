import numpy as np
import pytest
from scipy import stats

import phjax
from phjax import diagnostics
from phjax import distributions as d
from phjax.data.empirical import sample_risk, survival_curve

Y = stats.lomax(2.0).rvs(600, random_state=0)
BELOW = np.resize([0.0, 0.3], 600)
CLAIMS = phjax.Claims(Y.clip(0, 3), censored=Y > 3)[Y >= BELOW].replace(
    truncated_below=BELOW[Y >= BELOW]
)


def test_statistics_are_scipys():
    found, cdf = diagnostics.goodness_of_fit(d.Lomax(2.0), Y, resamples=400), stats.lomax(2).cdf
    for ours, theirs in (
        (found.ks, stats.kstest(Y, cdf)),
        (found.cramer_von_mises, stats.cramervonmises(Y, cdf)),
    ):
        assert ours.statistic == pytest.approx(theirs.statistic)
        assert ours.p_value == pytest.approx(theirs.pvalue, abs=0.07)


@pytest.mark.slow
def test_p_values_allow_for_fitted_parameters():
    y = stats.gamma(1.15).rvs(100, random_state=5)
    found = diagnostics.goodness_of_fit(phjax.fit(y, phjax.Model("ph", 1)), resamples=300)
    expected = stats.goodness_of_fit(stats.expon, y, known_params={"loc": 0}, statistic="ad", rng=0)
    assert found.anderson_darling.p_value == pytest.approx(expected.pvalue, abs=0.08)


def test_censored_and_truncated_claims():
    assert stats.kstest(diagnostics.residuals(d.Lomax(2.0), CLAIMS), "norm").pvalue > 0.01
    assert diagnostics.goodness_of_fit(d.Lomax(2.0), CLAIMS).ks.p_value > 0.01
    assert diagnostics.goodness_of_fit(d.Lomax(3.0), CLAIMS).ks.p_value <= 0.01
    np.testing.assert_allclose(*diagnostics.pp(d.Lomax(2.0), CLAIMS), atol=0.07)
    model, seen = diagnostics.qq(d.Lomax(2.0), CLAIMS)
    np.testing.assert_allclose(model[50:], seen[50:], 0.35)


def test_the_samples_own_figures():
    expected = stats.ecdf(stats.CensoredData.right_censored(Y, np.arange(600) % 3 == 0)).sf
    curve = survival_curve(phjax.Claims(Y, censored=np.arange(600) % 3 == 0))
    np.testing.assert_allclose(curve.survival, expected.evaluate(curve.amounts))
    assert sample_risk(phjax.Claims(np.arange(1.0, 101)), [0.95, 0.999]) == [
        pytest.approx((95, 98)),
        (None, None),
    ]
    assert sample_risk(CLAIMS, [0.5])[0][1] is None


def test_the_tail_check_passes_the_truth_and_fails_other_tails():
    y = stats.lomax(2.0).rvs(5000, random_state=1)
    assert diagnostics.tail_check(d.Lomax(2.0), y).passed
    assert "further" in diagnostics.tail_check(d.Lomax(5.0, 3.0), y).failure
    assert "less far" in diagnostics.tail_check(d.Lomax(1.0, 0.4), y).failure


def test_a_tail_check_prints_its_verdict_and_counts():
    check = diagnostics.tail_check(d.Lomax(2.0), Y)
    verdict, header, *rows = str(check).splitlines()
    assert verdict.startswith("The law passes")
    assert header == "threshold  claims above  expected"
    columns = check.thresholds, check.observed, check.expected
    np.testing.assert_allclose(np.loadtxt(rows).T, columns, rtol=1e-3)
    assert str(diagnostics.tail_check(d.Lomax(9.0), Y)).startswith("The law fails")
    assert "could not run" in str(diagnostics.tail_check(d.Lomax(2.0), Y[:10]))
