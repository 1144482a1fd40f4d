"""Quick draws keep only the digits that mean something."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from phjax.distributions import WithAtoms
from phjax.distributions.classical.piecewise import PiecewisePareto
from phjax.distributions.core.ranges import assemble
from phjax.inference.sample.digits import shortened, shortened_laws


@given(st.floats(-9, 1), st.floats(-200, 200), st.integers(0, 99))
def test_rounding_is_lost_in_the_spread_of_the_draws(log_spread, centre, seed):
    spread = 10**log_spread
    draws = np.exp(np.random.default_rng(seed).normal(centre, spread, (4, 1000, 1)))
    errors = np.log(shortened(draws) / draws) / spread
    assert errors.var() < 1e-3
    assert abs(errors.mean()) < 3e-3
    assert np.unique(shortened(draws)).size < 1000 or spread > 1


def test_no_index_crosses_a_whole_number_so_no_moment_changes_kind():
    draws = np.random.default_rng(0).lognormal(0.5, 0.6, (20_000, 1))
    np.testing.assert_array_equal(np.ceil(shortened(draws)), np.ceil(draws))


def test_constants_zeros_and_infinities_stay():
    varied = np.random.default_rng(0).lognormal(size=100)
    varied[:2] = 0, np.inf
    draws = np.column_stack([np.full(100, np.pi), np.full(100, np.inf), np.zeros(100), varied])
    rounded = shortened(draws)
    np.testing.assert_array_equal(rounded[:, :3], draws[:, :3])
    np.testing.assert_array_equal(rounded[:2], draws[:2])
    assert (rounded[2:, 3] != draws[2:, 3]).all()


def test_laws_stay_laws_where_knots_nearly_meet_and_atoms_leave_little():
    rng = np.random.default_rng(0)
    widths = rng.lognormal(-6, 4, (2000, 3)).clip(max=50)
    knots = np.pi * np.exp(np.column_stack([np.zeros(2000), widths]).cumsum(1))
    masses = rng.dirichlet([30, 30, 0.4], 2000)[:, :2]
    smooth = assemble(PiecewisePareto, knots=knots, indices=rng.lognormal(size=(2000, 4)))
    points = np.tile([1.0, 2.0], (2000, 1))
    laws = shortened_laws(assemble(WithAtoms, law=smooth, points=points, masses=masses))
    assert (np.diff(laws.law.knots) >= 0).all()
    np.testing.assert_array_equal(laws.law.knots[:, 0], np.pi)
    assert 1 - laws.masses.sum(1) == pytest.approx(1 - masses.sum(1), rel=0.07, abs=0)
