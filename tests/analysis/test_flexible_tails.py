"""The parts of the default average, against simulation and exact likelihoods."""

import jax
import numpy as np
import pytest
from scipy import stats

import phjax
from phjax.inference.optimise.prepared import prepared_data
from phjax.inference.sample import sampling
from phjax.inference.sample.diagnostics import pareto_k
from phjax.inference.sample.tabulated import tabulated
from phjax.inference.stacked import stacked, taken
from phjax.models.core import likelihood
from phjax.models.flexible_tail.pieces import Layout, pieces_of
from phjax.models.flexible_tail.prior import LUMPY_TAILS
from phjax.workflows.selection.averaging import flexible_tails

LAW = stats.lomax(1.5)


def pieces(claims):
    prepared = prepared_data(claims, phjax.Model("pareto", 1), "auto")
    return pieces_of(claims, prepared.summary, prepared.terms), prepared


def recorded(kind, n=4000):
    """Claims from LAW, as they would be recorded under each kind of terms."""
    rng = np.random.default_rng(1)
    y = LAW.rvs(n, rng)
    if kind == "deductibles and limits":
        low, high = rng.choice([0, 1, 5.0], n), rng.choice([8, 1e9], n)
        seen = y >= low
        return phjax.Claims(
            np.minimum(y, high)[seen], censored=(y > high)[seen], truncated_below=low[seen]
        )
    if kind == "ceilings":
        high = rng.choice([2, 10, np.inf], n)
        return phjax.Claims(y[y < high], truncated_above=high[y < high])
    if kind == "bins":
        edges = np.append(0, np.geomspace(0.01, 1e4, 50))
        return phjax.Claims(edges[:-1], np.histogram(y, edges)[0], upper=edges[1:])
    return phjax.Claims(np.where(y < 0.3, 0.3, y) if kind == "atom" else y)


KINDS = ["plain", "deductibles and limits", "ceilings", "bins", "atom"]


@pytest.mark.parametrize("kind", KINDS)
def test_one_point_for_each_piece_keeps_the_likelihood(kind):
    claims = recorded(kind)
    cut, prepared = pieces(claims)
    u = cut.rough + 0.3 * np.random.default_rng(0).normal(size=cut.rough.size)
    law, standard = (jax.jit(Layout.law)(x, u) for x in (cut.layout, cut.standard_layout))
    exact = phjax.log_likelihood(law, claims)
    assert np.isfinite(exact)
    assert likelihood.total(standard, cut.terms) + prepared.jacobian == pytest.approx(
        float(exact), abs=1e-6
    )


@pytest.mark.parametrize("kind", KINDS)
def test_the_law_is_recovered_under_any_terms(kind):
    claims = recorded(kind)
    targets, weights = flexible_tails(*pieces(claims))
    part = sampling.tail_part(targets[weights.argmax()], "laplace", (2, 500), 0)
    assert part.health.ok
    logs = np.log(part.figures["VaR"] / LAW.ppf([0.99, 0.995]))
    assert (np.abs(logs.mean((0, 1))) < 2.5 * logs.std((0, 1))).all()
    assert (logs.std((0, 1)) < 0.3).all()
    median = np.median([taken(part.laws, (0, i)).quantile(0.5) for i in range(20)])
    assert median == pytest.approx(LAW.median(), rel=0.12)


@pytest.mark.parametrize(
    ("law", "view"),
    [
        (stats.weibull_min(0.7), "thinning"),
        (stats.pareto(0.9), "heavy"),
        (stats.beta(1, 2), "ending"),
    ],
)
def test_the_claims_choose_among_the_views(law, view):
    claims = phjax.Claims(law.rvs(3000, np.random.default_rng(0)))
    targets, weights = flexible_tails(*pieces(claims), LUMPY_TAILS)
    assert view in targets[weights.argmax()].name


@pytest.mark.bayes
def test_nuts_agrees_with_importance_sampling():
    claims = recorded("plain", 400)
    target = flexible_tails(*pieces(claims))[0][1]
    quick, slow = (sampling.tail_part(target, m, (4, 1000), 0) for m in ("laplace", "nuts"))
    assert slow.health.ok
    assert slow.health.r_hat < 1.01
    ends = [np.quantile(p.figures["VaR"], [0.05, 0.5, 0.95], (0, 1)) for p in (quick, slow)]
    np.testing.assert_allclose(*ends, 0.06)
    exact = phjax.log_likelihood(taken(slow.laws, (0, 0)), claims)
    assert slow.statistics["total_log_likelihood"][0, 0] == pytest.approx(float(exact))


@pytest.mark.parametrize(
    ("model", "kind"),
    [
        (phjax.Model("pareto", 2), "plain"),
        (phjax.Model("weibull", 2), "atom"),
        (phjax.MixtureModel("lognormal", 2), "plain"),
    ],
)
@pytest.mark.slow
def test_tabulated_laws_follow_their_originals(model, kind):
    solution = phjax.fit(recorded(kind), model, atoms="auto")._solution
    point = solution.best.point
    thetas = (point.theta + 0.03 * point.space.active)[None]
    copy = taken(tabulated(solution, thetas), 0)
    original = taken(stacked(solution.model, point.space, thetas, solution.summary), 0)
    assert copy.quantile(0.5) == pytest.approx(float(original.quantile(0.5)), rel=0.01)
    levels = np.array([0.9, 0.99, 0.995, 0.999, 0.9999])
    np.testing.assert_allclose(copy.quantile(levels), original.quantile(levels), 0.005)
    assert copy.tail_index() == pytest.approx(float(original.tail_index()), rel=0.005)
    assert copy.mean() == pytest.approx(float(original.mean()), rel=0.01)


@pytest.mark.parametrize("shape", [0.1, 0.5, 1.0])
def test_pareto_k_finds_the_shape_of_the_weights(shape):
    weights = stats.genpareto(shape).ppf((np.arange(4000) + 0.5) / 4000)
    assert pareto_k(np.log(weights)) == pytest.approx(shape, abs=0.03)
