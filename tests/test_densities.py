"""`from_density` finds all of the mass and the true divergence, or says that it has not."""

import math

import numpy as np
import pytest
from scipy import integrate, linalg, optimize, special, stats

import phjax
from phjax import distributions as d
from phjax.approximations import from_density

# The nearest exponential law has the same mean.
EXPONENTIAL = phjax.Model("ph", 1)


@pytest.mark.filterwarnings("error:The density integrates")
@pytest.mark.parametrize(
    "peak",
    [
        stats.norm(50, 0.1),
        stats.norm(777.7, 3e-4),
        stats.uniform(30.01, 0.05),
        stats.gamma(0.4),
        stats.beta(2, 0.6, scale=1000),
    ],
)
def test_narrow_peaks_steps_and_poles_keep_their_mass(peak):
    law = from_density(lambda y: (np.exp(-y) + peak.pdf(y)) / 2, EXPONENTIAL, (0, 1000))
    assert 1 / law.exits[0] == pytest.approx((1 + peak.mean()) / 2, rel=1e-4)


def test_a_laws_distant_mode_keeps_its_mass():
    modes = d.Mixture([0.93, 0.07], [d.Weibull(1.0), d.Lognormal(np.log(500), 1e-3)])
    assert 1 / from_density(modes, EXPONENTIAL).exits[0] == pytest.approx(35.93, rel=1e-4)


def test_missing_mass_is_reported():
    needle = stats.norm(50.123, 1e-9)
    with pytest.warns(UserWarning, match=r"integrates to 0\.5 on"):
        from_density(lambda y: (np.exp(-y) + needle.pdf(y)) / 2, EXPONENTIAL, (0, 1000))
    with pytest.raises(phjax.InputError, match="integrates to 0 on"):
        from_density(needle.pdf, EXPONENTIAL, (0, 1000))


def from_exponential(law):
    """The divergence from a SciPy law to the exponential law of its mean."""
    return 1 + np.log(law.mean()) - law.entropy()


@pytest.mark.filterwarnings("error::UserWarning")
@pytest.mark.parametrize("as_function", [False, True])
@pytest.mark.parametrize(
    "given",
    [
        stats.gamma(0.05),  # a pole, with a third of the mass below 1e-10
        stats.lomax(1.1),  # a tenth of the mean comes from past the 1 − 1e-12 quantile
        stats.pareto(2.5, scale=1e9),
        stats.beta(0.5, 0.5),
        stats.norm(50, 0.1),
        stats.Uniform(a=2.0, b=5.0),
    ],
)
def test_the_divergence_has_its_closed_form(given, as_function):
    lower, upper = given.support()
    density, support = (given.pdf, (max(lower, 0), upper)) if as_function else (given, None)
    law, divergence = from_density(density, EXPONENTIAL, support, full_output=True)
    assert 1 / law.exits[0] == pytest.approx(given.mean(), rel=1e-5)
    assert divergence == pytest.approx(from_exponential(given), abs=1e-6)


def test_a_formula_may_overflow_where_it_has_no_mass():
    found = from_density(lambda y: y**2 * np.exp(-y) / 2, EXPONENTIAL, full_output=True)
    assert found.divergence == pytest.approx(from_exponential(stats.gamma(3)), abs=1e-8)


def test_a_support_conditions_a_law():
    with pytest.warns(UserWarning, match=r"integrates to 0\.5 on \(0, inf\)"):
        found = from_density(stats.Normal(), EXPONENTIAL, (0, np.inf), full_output=True)
    assert found.divergence == pytest.approx(from_exponential(stats.halfnorm()), abs=1e-8)


def test_the_divergence_of_two_phases_agrees_with_quad():
    given = stats.weibull_min(0.6)
    law, divergence = from_density(given, phjax.Model("ph", 2), full_output=True)
    alpha, T, exits = map(np.asarray, (law.alpha, law.T, law.exits))

    def term(x):
        y = np.exp(x)
        return y * given.pdf(y) * (given.logpdf(y) - np.log(alpha @ linalg.expm(T * y) @ exits))

    assert divergence == pytest.approx(integrate.quad(term, -50, 6, limit=200)[0], abs=1e-7)
    assert divergence < from_exponential(given) / 4


def test_the_fit_widens_to_the_tail_that_decides_it():
    index = 0.5

    def divergence_at(shape):
        """From the Lomax law to the best Weibull law of this shape."""
        moment = special.gamma(1 + shape) * special.gamma(index - shape) / special.gamma(index)
        mean_log = special.digamma(1) - special.digamma(index)
        return 1 + np.log(moment / shape) - (shape - 1) * mean_log - stats.lomax(index).entropy()

    best = optimize.minimize_scalar(divergence_at, bounds=(0.01, 0.49))
    law, divergence = from_density(stats.lomax(index), phjax.Model("weibull", 1), full_output=True)
    assert divergence == pytest.approx(best.fun, abs=1e-6)
    assert law.shape == pytest.approx(best.x, abs=1e-3)


def test_logph_begins_where_the_density_does():
    model = phjax.Model("logph", 1)
    law, divergence = from_density(stats.pareto(0.8, scale=3), model, full_output=True)
    assert (law.scale, law.exits[0], divergence) == pytest.approx((3, 0.8, 0), abs=1e-6)
    with pytest.raises(phjax.InputError, match="begins at 0"):
        from_density(stats.lomax(0.8), model)


def test_an_atom_that_the_law_lacks_makes_the_divergence_infinite():
    given = d.WithAtoms(d.Weibull(1.0), [2.0], [0.2])
    law, divergence = from_density(given, EXPONENTIAL, full_output=True)
    assert (1 / law.exits[0], divergence) == pytest.approx((1.2, np.inf))


def test_a_pole_that_float64_cannot_resolve_is_reported():
    with pytest.warns(UserWarning, match="nearer to 1 than float64"):
        from_density(stats.gamma(0.3, loc=1).pdf, EXPONENTIAL, (1, np.inf))


@pytest.mark.parametrize(
    ("density", "support", "message"),
    [
        (stats.lomax(1.0), None, "no mean"),
        (lambda y: 2 / np.pi / (1 + y**2), None, "no mean"),
        (stats.norm(), None, "negative with probability 0.5"),
        (stats.Normal(), None, "negative with probability 0.5"),
        (stats.norm().pdf, (-1, 1), "never negative"),
        (stats.uniform(), (2, 3), "outside the support"),
        (stats.poisson(3), None, "discrete"),
        (d.DiscretePH([1.0], [[0.5]]), None, "discrete"),
        (stats.gamma, None, "Give it its parameters"),
        (stats.gamma(-1), None, "in their ranges"),
        (stats.gamma([1, 2]), None, "batch"),
        ([0.5, 0.5], None, "of type list"),
        (lambda y: math.exp(-y), None, "array of amounts"),
        (lambda y: 1 / y, (0, 1), "no finite integral"),
        (lambda y: 1 / (1 + y), None, "no finite integral"),
        (lambda y: np.sqrt(1 - y), None, "is nan at 1"),
        (np.sin, (0, 6), "is -"),
    ],
)
def test_refusals(density, support, message):
    with pytest.raises(phjax.InputError, match=message):
        from_density(density, EXPONENTIAL, support)


@pytest.mark.skipif(not hasattr(stats, "Binomial"), reason="SciPy has no such laws before 1.16")
def test_scipys_newer_discrete_laws_are_refused():
    with pytest.raises(phjax.InputError, match="discrete"):
        from_density(stats.Binomial(n=5, p=0.3), EXPONENTIAL)


@pytest.mark.slow
def test_a_clock_that_is_too_light_is_refused():
    with pytest.raises(phjax.InputError, match="is infinite"):
        from_density(stats.lomax(3), phjax.Model("gompertz", 1))
