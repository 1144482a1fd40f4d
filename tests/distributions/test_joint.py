"""Joint laws and scale mixtures, against SciPy's matrix functions, quadrature and simulation."""

import itertools

import jax
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import integrate, linalg, special, stats

import phjax
from phjax import distributions as d
from phjax import risk
from tests.paths import absorption_times

ALPHA = np.array([0.6, 0.4])
GENERAL = np.array([[[-3, 1], [0.5, -2]], [[-1, 0.25], [2, -4]]])
TRIANGULAR = np.array([[[-3, 1], [0, -2]], [[-1, 0.75], [0, -4]]])
TIED = np.array([[[-2, 2], [0, -2]], [[-1, 0.75], [0, -4]]])  # no sum of exponentials
CHAINS = {"general": GENERAL, "triangular": TRIANGULAR, "tied": TIED}
POWERS, SHAPE, ZEROS = (0.8, 1.3), 2.7, [[0.3, 0.0], [0.1, 0.5]]
Y = np.array([[0.5, 1], [2, 0.25], [3, 4], [1e-3, 40.0]])
N = 400_000


def clocked(T, zeros=None):
    margins = d.MatrixPareto(ALPHA, T[0], scale=2.0), d.MatrixWeibull(ALPHA, T[1], shape=1.5)
    return d.JointPH(margins, zeros)


def scaled(T, zeros=None, shape=SHAPE):
    margins = [
        d.ScaleMixture(ALPHA, t, shape=shape, power=k) for t, k in zip(T, POWERS, strict=True)
    ]
    return d.JointPH(margins, zeros)


def simulated(kind, T, zeros=None):
    """By running the chains, with nothing from phjax."""
    rng = np.random.default_rng(0)
    start = rng.choice(2, N, p=ALPHA)
    z = np.column_stack([absorption_times(t, start, rng) for t in T])
    if kind is scaled:
        y = (z / rng.gamma(SHAPE, size=(N, 1))) ** (1 / np.array(POWERS))
    else:
        y = np.column_stack([2 * np.expm1(z[:, 0]), z[:, 1] ** (1 / 1.5)])
    return y if zeros is None else y * (rng.random((N, 2)) >= np.array(zeros).T[start])


def kronecker_survival(T, y, shape=SHAPE):
    z, eye = y ** np.array(POWERS), np.eye(2)
    inner = np.eye(4) - z[0] * np.kron(T[0], eye) - z[1] * np.kron(eye, T[1])
    return np.diag(ALPHA).ravel() @ linalg.fractional_matrix_power(inner, -shape).real.sum(1)


def test_a_shared_start_gives_what_matrixdist_does():
    """The values are those of matrixdist 1.1.9's dens and cdf."""
    law = clocked(GENERAL)
    densities = [0.232642409057449, 0.0938274418978957, 0.000178717187272996]
    np.testing.assert_allclose(np.exp(law.log_prob(Y[:3])), densities, 1e-11)
    np.testing.assert_allclose(
        law.cdf(Y[:3]), [0.200296067075198, 0.0943514611811278, 0.79247112420948], 1e-11
    )
    claims = phjax.JointClaims(
        {
            "a": phjax.Claims(Y[:3, 0], censored=[1, 0, 1]),
            "b": phjax.Claims(Y[:3, 1], censored=[0, 1, 1]),
        }
    )
    censored = np.log([0.326661473733121, 0.108989896208214, 0.000210218689190842]).sum()
    assert phjax.log_likelihood(law, claims) == pytest.approx(censored, rel=1e-11)


@given(st.lists(st.floats(-2, 2), min_size=6, max_size=6), st.floats(0.3, 20))
def test_the_shared_scale_has_the_kronecker_survival(logs, shape):
    rates = np.exp(logs).reshape(2, 3)
    T = np.array([[[-a - b, b], [0, -c]] for a, b, c in rates])
    expected = [kronecker_survival(T, y, shape) for y in Y]
    np.testing.assert_allclose(scaled(T, shape=shape).sf(Y), expected, 2e-6)


@pytest.mark.parametrize("name", CHAINS)
def test_the_shared_scale_has_the_density_of_its_mixture(name):
    T, powers = CHAINS[name], np.array(POWERS)

    def density(y):
        def given_scale(g):
            columns = [
                linalg.expm(t * g * z) @ -t.sum(1) * g for t, z in zip(T, y**powers, strict=True)
            ]
            return ALPHA @ (columns[0] * columns[1]) * stats.gamma.pdf(g, SHAPE)

        slope = np.prod(powers * y ** (powers - 1))
        return slope * integrate.quad(given_scale, 0, 60, points=[0.01, 0.1, 1], epsabs=0)[0]

    np.testing.assert_allclose(np.exp(scaled(T).log_prob(Y)), list(map(density, Y)), 1e-7)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("kind", "name"), [(clocked, "triangular"), (scaled, "triangular"), (scaled, "general")]
)
def test_every_kind_of_observation_has_its_simulated_probability(kind, name):
    law, y = kind(CHAINS[name], ZEROS), simulated(kind, CHAINS[name], ZEROS)
    a, b = y.T
    first = {
        "zero": (phjax.Claims([0.0]), a == 0),
        "above": (phjax.Claims([0.4], censored=[1]), a > 0.4),
        "below": (phjax.Claims([0.0], upper=[0.3]), a <= 0.3),
        "between": (phjax.Claims([0.1], upper=[0.9]), (a > 0.1) & (a <= 0.9)),
    }
    for claims, rows in first.values():
        second = phjax.Claims([0.5], upper=[1.5], truncated_below=0.2, truncated_above=2.0)
        chance = np.exp(phjax.log_likelihood(law, phjax.JointClaims({"a": claims, "b": second})))
        window = (b >= 0.2) & (b <= 2)
        assert chance == pytest.approx(np.mean((rows & (b > 0.5) & (b <= 1.5))[window]), abs=3e-3)
    partly = phjax.JointClaims({"a": [0.7, np.nan], "b": [np.nan, 0.0]})
    alone = law.marginal(0).log_prob(0.7) + np.log(ALPHA @ ZEROS[1])
    assert phjax.log_likelihood(law, partly) == pytest.approx(float(alone), rel=1e-8)


@pytest.mark.parametrize("zeros", [None, pytest.param(ZEROS, marks=pytest.mark.slow)])
@pytest.mark.parametrize("kind", [pytest.param(clocked, marks=pytest.mark.slow), scaled])
def test_dependence_totals_and_layers_are_those_of_simulated_chains(kind, zeros):
    law, y = kind(TRIANGULAR, zeros), simulated(kind, TRIANGULAR, zeros)
    assert law.kendall_tau() == pytest.approx(stats.kendalltau(*y.T)[0], abs=3e-3)
    assert law.spearman_rho() == pytest.approx(stats.spearmanr(*y.T)[0], abs=4e-3)
    assert law.moment([0.5, 0.3]) == pytest.approx(
        np.mean(y[:, 0] ** 0.5 * y[:, 1] ** 0.3), rel=6e-3
    )
    amounts = np.quantile(total := y.sum(1), levels := np.array([0.3, 0.9, 0.99]))
    assert (abs(law.total().cdf(amounts) - levels) < 4 * np.sqrt(levels * (1 - levels) / N)).all()
    paid = np.clip(y[:, 0] - 1, 0, 3)
    pro_rata = np.mean(paid * total / np.maximum(y[:, 0], 1e-9))
    assert risk.layer_cost_with_expenses(law, 1, 3, "pro-rata") == pytest.approx(
        pro_rata, rel=0.015
    )


@pytest.mark.slow
@pytest.mark.parametrize("kind", [clocked, scaled])
def test_draws_conditionals_and_shares_are_those_of_simulated_chains(kind):
    law, y = (
        kind(GENERAL if kind is clocked else TRIANGULAR, ZEROS),
        simulated(kind, GENERAL if kind is clocked else TRIANGULAR, ZEROS),
    )
    drawn = np.asarray(law.sample(jax.random.key(0), 20_000))
    for statistic in (np.sum, np.ptp, np.min):
        assert stats.ks_2samp(statistic(drawn, 1), statistic(y, 1)).pvalue > 0.001
    near = y[abs(y[:, 0] - 0.8) < 0.04, 1]
    for given_one, sample in [
        ({"above": {0: 2.0}}, y[y[:, 0] > 2, 1]),
        ({"equal": {0: 0.8}}, near),
    ]:
        found = law.conditional(1, **given_one).cdf([0.0, 0.5, 1.5])
        np.testing.assert_allclose(found, (sample[:, None] <= [0, 0.5, 1.5]).mean(0), atol=0.015)
    parts, total = law.tvar_contributions(0.95), y.sum(1)
    assert parts[1] == pytest.approx(y[total > np.quantile(total, 0.95), 1].mean(), rel=0.02)
    assert parts.sum() == pytest.approx(float(risk.tail_value_at_risk(law.total(), 0.95)), rel=2e-3)
    extreme = y > np.quantile(y, 0.95, 0)
    assert law.tail_dependence(0.95) == pytest.approx(extreme[extreme[:, 0], 1].mean(), abs=0.012)


@pytest.mark.slow
def test_closed_forms():
    plain = d.JointPH([d.PhaseType(ALPHA, t) for t in GENERAL])
    assert plain.moment([2, 1]) == pytest.approx(0.729634002361275, rel=1e-12)  # matrixdist's
    Q = [linalg.solve_sylvester(t, t.T, np.outer(np.ones(2), t.sum(1))) for t in GENERAL]
    assert plain.kendall_tau() == pytest.approx(4 * ALPHA @ (Q[0] * Q[1]) @ ALPHA - 1, abs=1e-9)
    assert plain.spearman_rho() == pytest.approx(
        12 * ALPHA @ (Q[0] @ ALPHA * (Q[1] @ ALPHA)) - 3, abs=1e-9
    )
    assert plain.tail_dependence() == 0
    eye, exits = np.eye(2), -GENERAL[0].sum(1, keepdims=True)
    T = np.block([[np.kron(eye, GENERAL[0]), np.kron(eye, exits)], [np.zeros((2, 4)), GENERAL[1]]])
    exact, x = d.PhaseType(np.append(np.diag(ALPHA), [0, 0]), T), [0.1, 1.0, 4.0, 8.0]
    np.testing.assert_allclose(plain.total().sf(x), exact.sf(x), 3e-3)

    # With one phase it is Mardia's Pareto law, whose copula is the survival Clayton.
    a = 1.4
    one = d.ScaleMixture([1.0], [[-1.0]], shape=a)
    mardia, x = d.JointPH([one] * 3), np.geomspace(0.1, 1e12, 14)
    np.testing.assert_allclose(mardia.total().sf(x), stats.betaprime.sf(x, 3, a), 2e-3)
    assert mardia.total().mean() == pytest.approx(3 / (a - 1), rel=2e-3)
    assert mardia.kendall_tau() == pytest.approx(1 / (2 * a + 1), abs=3e-4)
    assert mardia.tail_dependence() == pytest.approx(2**-a, rel=5e-4)
    expected = special.gamma(1.5) * special.gamma(1.8) * special.gamma(a - 1.3) / special.gamma(a)
    assert mardia.moment([0.5, 0.8, 0]) == pytest.approx(expected, rel=1e-7)
    assert mardia.moment([1, 0.5, 0]) == np.inf
    lomax = mardia.conditional(2, equal={0: 2.0}, above={1: 1.0})
    assert lomax.tail_index() == pytest.approx(a + 1)
    assert lomax.mean() == pytest.approx(4 / a, rel=1e-6)
    both = risk.layer_cost_with_expenses(mardia, 0.0, np.inf, "pro-rata")
    assert both == pytest.approx(3 / (a - 1), rel=2e-3)
    assert scaled(GENERAL).tail_dependence() == pytest.approx(
        float(scaled(GENERAL).tail_dependence(1 - 1e-10)), rel=2e-3
    )


@pytest.mark.slow
def test_an_infinite_mean_is_never_finite():
    law = scaled(TRIANGULAR, shape=1.1)  # the tail indices are 0.88 and 1.43
    assert np.isinf([law.mean()[0], law.total().mean(), law.tvar_contributions(0.99)[0]]).all()
    assert np.isfinite([law.mean()[1], law.tvar_contributions(0.99)[1]]).all()


@pytest.mark.parametrize("shape", [0.2, 1.6, 45.0])
def test_a_scale_mixture_is_a_matrix_power(shape):
    T, y = GENERAL[0], np.geomspace(1e-12, 1e6, 19)
    law = d.ScaleMixture(ALPHA, T, shape=shape, power=0.8)
    values, vectors = np.linalg.eig(T)
    weights, z = ALPHA @ vectors * np.linalg.solve(vectors, np.ones(2)), y[:, None] ** 0.8
    logs = -shape * np.log1p(-z * values)
    np.testing.assert_allclose(law.sf(y), np.exp(logs) @ weights, 1e-6)
    np.testing.assert_allclose(law.cdf(y), -np.expm1(logs) @ weights, 1e-6)
    density = np.exp(logs) * shape * 0.8 * -z * values / (1 - z * values) @ weights / y
    np.testing.assert_allclose(law.pdf(y), density, 1e-6)
    q = np.array([1e-9, 0.3, 0.999])
    np.testing.assert_allclose(law.cdf(law.quantile(q)), q, 1e-7)
    k = 0.7 * shape * 0.8 if shape < 10 else 2.5
    ratio = special.gamma(1 + k / 0.8) * special.gamma(shape - k / 0.8) / special.gamma(shape)
    assert law.moment(k) == pytest.approx(ratio * (-values) ** (-k / 0.8) @ weights, rel=1e-6)
    assert law.moment(0.8 * shape + 0.01) == np.inf


def test_a_feed_forward_pair_gives_what_matrixdist_does():
    """The values are those of matrixdist 1.1.9's bivph and biviph."""
    B, C = [[1, 0.75, 0.25], [0.2, 0.3, 1]], [[-1, 0.25, 0.5], [2, -4, 1], [0, 0.5, -2]]
    law = d.feed_forward(ALPHA, GENERAL[0], B, C, clocked(GENERAL).clocks)
    expected = [0.235193451107931, 0.0795434992811575, 0.000428182253726597]
    np.testing.assert_allclose(np.exp(law.log_prob(Y[:3])), expected, 1e-11)
    plain = d.feed_forward(ALPHA, GENERAL[0], B, C)
    assert plain.moment([2, 1]) == pytest.approx(0.842774855997997, rel=1e-12)


def test_rewards_give_matrixdists_moments_and_their_own_combinations():
    alpha, T = [0.5, 0.3, 0.2], np.array([[-1, 0.25, 0.5], [2, -4, 1], [0, 0.5, -2]])
    law = d.RewardPH(alpha, T, [[1, 0], [0.25, 0.75], [0.5, 0.5]])
    np.testing.assert_allclose(law.mean(), [1.10520833333333, 0.336458333333333], 1e-12)
    assert law.moment([1, 1]) - law.mean().prod() == pytest.approx(0.179792751736111, rel=1e-11)
    drawn = np.asarray(law.sample(jax.random.key(1), 100_000))
    assert law.laplace_transform([0.5, 1]) == pytest.approx(
        np.exp(-drawn @ [0.5, 1]).mean(), abs=3e-3
    )
    for weights, x in itertools.product(([0, 1], [2, 3]), (0.0, 0.4, 2.0)):
        assert law.combination(weights).cdf(x) == pytest.approx(
            np.mean(drawn @ weights <= x), abs=6e-3
        )


def test_a_start_that_always_gives_zero_does_not_set_the_tail():
    margin = d.MatrixPareto([0.5, 0.5], [[-3.0, 0], [0, -0.5]], scale=1.0)
    law = d.JointPH([margin, margin], [[0.0, 1.0], [1.0, 1.0]])
    np.testing.assert_allclose(law.tail_index(), [3, np.inf])
    np.testing.assert_allclose(law.mean(), [0.5 * stats.lomax(3).mean(), 0])


def test_the_density_at_zero_is_its_limit():
    assert scaled(TRIANGULAR).log_prob([[0.0, 1.0], [1.0, 0.0]]).tolist() == [np.inf, -np.inf]


ONE = d.ScaleMixture([1.0], [[-1.0]], shape=2.0)


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda: phjax.JointClaims({"a": [1, 2, 3], "b": [1, 2]}), "a has 3, b has 2"),
        (lambda: phjax.JointClaims({"a": [1, 2]}), "2 to 6"),
        (lambda: phjax.JointClaims({"a": [1, -2], "b": [1, 2]}), "margin 'a'.*negative"),
        (lambda: phjax.JointClaims({"a": [1, np.nan], "b": [1, np.nan]}), "claim 1 is missing"),
        (lambda: phjax.JointModel("pareto", shared_scale=True), "no family"),
        (lambda: phjax.JointModel(phases=9), "limit of 8"),
        (lambda: phjax.fit([1.0, 2.0], phjax.JointModel()), "takes JointClaims"),
        (lambda: phjax.fit(phjax.JointClaims({"a": [1, 2], "b": [1, 2]}), "pareto"), "one column"),
        (
            lambda: phjax.fit(
                phjax.JointClaims(dict.fromkeys("abcdef", (1, 2))), phjax.JointModel(None, 5, True)
            ),
            "4,096",
        ),
        (
            lambda: d.JointPH([d.PhaseType(ALPHA, TIED[0]), d.PhaseType([1, 0], TIED[0])]),
            "differ in alpha",
        ),
        (lambda: d.JointPH([ONE, d.PhaseType([1.0], [[-1.0]])]), "all be ScaleMixture"),
        (lambda: d.JointPH([ONE, ONE]).marginal("loss"), "no margin 'loss'"),
        (lambda: d.JointPH([ONE, ONE]).sf([1.0, 2.0, 3.0]), "last axis"),
        (lambda: d.JointPH([ONE, ONE]).kendall_tau((1, 1)), "two different"),
        (lambda: risk.value_at_risk(d.JointPH([ONE, ONE]), 0.9), "not a law of claim sizes"),
        (lambda: d.feed_forward([1.0], [[-2.0]], [[1.0]], [[-1.0]]), "sum to 0"),
        (lambda: d.ScaleMixture([1.0], [[-1.0]], shape=80), "limit of 50"),
    ],
)
def test_bad_input_is_refused(call, words):
    with pytest.raises(phjax.InputError, match=words):
        call()
