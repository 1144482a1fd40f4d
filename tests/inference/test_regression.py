import numpy as np
import pytest
from scipy import stats

import phjax

N = 9000  # more than the search samples, and than short blocks hold
RNG = np.random.default_rng(0)
AGE, LINE = RNG.normal(40, 10, N), RNG.choice(["fire", "motor"], N, p=[0.6, 0.4])
EFFECT = np.exp(0.02 * (AGE - 40) - 0.4 * (LINE == "motor"))


def test_tail_index_regression_is_an_exponential_glm():
    z = RNG.exponential(1 / (2 * EFFECT))
    claims = phjax.Claims(np.exp(z), covariates={"age": AGE, "line": LINE}, truncated_below=1)
    fit = phjax.fit(claims, phjax.Model("logph", 1))
    X, beta = np.column_stack([np.ones(N), AGE, LINE == "motor"]), np.zeros(3)
    for _ in range(30):  # Newton's method
        hazards = z * np.exp(X @ beta)
        information = X.T * hazards @ X
        beta += np.linalg.solve(information, X.T @ (1 - hazards))
    assert list(fit.coefficients) == ["age", "line=motor"]
    np.testing.assert_allclose(list(fit.coefficients.values()), beta[1:], 1e-4)
    np.testing.assert_allclose(
        list(fit.standard_errors.values()), np.linalg.inv(information).diagonal()[1:] ** 0.5, 1e-3
    )
    assert fit.predict({"age": 50, "line": "motor"}).tail_index() == pytest.approx(
        np.exp(beta @ [1, 50, 1]), 1e-4
    )
    with pytest.raises(phjax.InputError, match="No fitted claim had line = 'marine'"):
        fit.predict({"age": 50, "line": "marine"})


@pytest.mark.slow
def test_scale_regression_with_censoring():
    y = stats.lomax(2, scale=EFFECT).rvs(random_state=1)
    claims = phjax.Claims(y.clip(0, 5), censored=y > 5, covariates={"age": AGE, "line": LINE})
    fit = phjax.fit(claims, phjax.Model("pareto", 1, regression="scale"))
    for name, truth in (("age", 0.02), ("line=motor", -0.4)):
        assert abs(fit.coefficients[name] - truth) < 3 * fit.standard_errors[name]
    assert phjax.log_likelihood(fit.predict(claims.covariates), claims) == pytest.approx(
        fit.log_likelihood
    )
    law = fit.predict({"age": 60, "line": "motor"})
    assert law.sf(2.0) == pytest.approx(stats.lomax(law.tail_index(), scale=law.scale).sf(2.0))


def test_covariates_that_repeat_each_other_are_refused():
    with pytest.raises(phjax.InputError, match="age, months repeat"):
        phjax.fit(phjax.Claims(EFFECT, covariates={"age": AGE, "months": 12 * AGE}), "pareto")


@pytest.mark.bayes
@pytest.mark.slow
def test_a_regressions_posterior():
    y = np.exp(np.random.default_rng(1).exponential(1 / (2 * EFFECT[:300])))
    claims = phjax.Claims(y, covariates={"age": AGE[:300]}, truncated_below=1)
    post = phjax.posterior(claims, phjax.Model("logph", 1), "laplace", draws=125, chains=2)
    data = post.to_arviz(log_likelihood=True)
    beta, index = (data.posterior[name].values for name in ("coefficients", "tail_index"))
    assert beta.std() == pytest.approx(post.fit.standard_errors["age"], rel=0.2)
    indices = index[..., None] * np.exp(beta * (AGE[:300] - AGE[:300].mean()))
    np.testing.assert_allclose(data.log_likelihood["loss"].values, stats.pareto(indices).logpdf(y))
    first = post.predict({"age": AGE[0]}).map(lambda law: law.tail_index())
    np.testing.assert_allclose(first, indices[..., 0])


def test_weights_are_repeated_rows():
    rng = np.random.default_rng(0)
    y, age = rng.pareto(np.repeat([1.5, 3.0], [60, 40])), rng.normal(size=100)
    columns = {"line": np.repeat(["fire", "motor"], [60, 40]), "age": age}
    counts = np.repeat([1, 5], [60, 40])
    repeated = {name: column.repeat(counts) for name, column in columns.items()}
    both = (
        phjax.Claims(y, counts, covariates=columns),
        phjax.Claims(y.repeat(counts), covariates=repeated),
    )
    weighted, plain = (phjax.fit(claims, phjax.Model("pareto", 1)) for claims in both)
    assert list(weighted.coefficients) == ["line=fire", "age"]
    assert weighted.coefficients == pytest.approx(plain.coefficients, rel=1e-4)
    assert weighted.standard_errors == pytest.approx(plain.standard_errors, rel=1e-3)
    assert weighted.distribution.sf(3.0) == pytest.approx(float(plain.distribution.sf(3.0)), 1e-4)


@pytest.mark.slow
def test_select_with_covariates_keeps_its_criterion_and_method():
    rng = np.random.default_rng(3)
    line = rng.choice(["fire", "motor"], 600, p=[0.6, 0.4])
    claims = phjax.Claims(rng.pareto(np.where(line == "fire", 1.5, 3.0)), covariates={"line": line})
    ranking = phjax.select(
        claims, families=["pareto", "weibull"], phases=1, criterion="aic", method="em"
    )
    best = ranking.best
    assert (best.model.family, best.method, ranking.criterion) == ("pareto", "em", "aic")
    assert abs(best.coefficients["line=motor"] - np.log(2)) < 3 * best.standard_errors["line=motor"]
