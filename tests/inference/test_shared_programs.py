"""Work that borrows another's program gets the answers of its own."""

import jax
import numpy as np
import pytest

import phjax
from phjax import distributions as d
from phjax.distributions.classical.piecewise import PiecewisePareto
from phjax.distributions.core.figures import LEVELS
from phjax.distributions.core.ranges import assemble
from phjax.inference import headline
from phjax.inference.sample.target import Target

Y = 1000 * np.random.default_rng(0).pareto(1.8, 300)
WITH_ATOM = np.append(Y, np.full(40, 500.0))


def test_a_shared_survival_is_that_of_the_fitted_law():
    fit = phjax.fit(WITH_ATOM, phjax.Model("pareto", 1), atoms=[500.0])
    law = fit.distribution
    y = np.append(np.geomspace(1e-3, 1e40, 70), [0.0, 500.0])
    index, scale, mass = law.law.chain.exits[0], law.law.clock.scale, law.masses[0]
    expected = np.log((1 - mass) * (1 + y / scale) ** -index + mass * (y < 500))
    np.testing.assert_allclose(fit._solution.survival.log_sf(y), expected, 1e-9, 1e-14)


def test_the_search_gives_the_densities_of_many_draws():
    target = Target(phjax.fit(Y, phjax.MixtureModel("lognormal", 2))._solution)
    centre = target.modes()[0].centre
    u = centre + 2 * target.free * np.random.default_rng(0).normal(size=(70, centre.size))
    expected = jax.jit(jax.vmap(target.density.log_density))(u)
    np.testing.assert_allclose(target.log_densities(u), expected, 1e-9)


@pytest.mark.parametrize("atom", [2.0, 1e4])
def test_figures_with_an_atom_below_or_above_the_levels(atom):
    index = np.array([[1.5], [2.5]])
    mass = np.array([[0.2], [0.001]]) / (1 if atom < 10 else 100)
    smooth = assemble(
        PiecewisePareto, knots=np.tile([1.0, 3.0], (2, 1)), indices=index.repeat(2, 1)
    )
    laws = assemble(d.WithAtoms, law=smooth, points=np.full((2, 1), atom), masses=mass)
    figures = headline.of_laws(laws, 2e4)
    beyond = 1 - np.array(LEVELS)
    above = mass * (atom > 10)
    var = ((beyond - above) / (1 - mass)) ** (-1 / index)
    tvar = ((beyond - above) * var * index / (index - 1) + above * atom) / beyond
    np.testing.assert_allclose(figures["VaR"], var, 1e-10)
    np.testing.assert_allclose(figures["TVaR"], tvar, 1e-10)
    np.testing.assert_allclose(figures["local_tail_index"], index[:, 0], 1e-8)
