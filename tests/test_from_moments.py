"""`from_moments` matches its moments, with no more phases than any other law that has them."""

import numpy as np
import pytest

import phjax
from phjax.approximations import from_moments


def moments(alpha, T):
    """The first three, as k!·α·(−T)^−k·1."""
    vector = np.ones(len(alpha))
    return [alpha @ (vector := k * np.linalg.solve(-T, vector)) for k in (1, 2, 3)]


def arrays(law):
    jumps, exits = np.asarray(law.chain.jumps), np.asarray(law.exits)
    return np.asarray(law.alpha), jumps - np.diag(jumps.sum(1) + exits)


def phases_for(*wanted):
    alpha, T = arrays(from_moments(*wanted))
    np.testing.assert_allclose(moments(alpha, T)[: len(wanted)], wanted, rtol=2e-10)
    return alpha.size


@pytest.mark.parametrize(
    ("variation", "phases"),
    [(1e12, 2), (1.001, 2), (1, 1), (0.999, 2), (0.5, 2), (0.499, 3), (1 / 7, 7), (0.0101, 100)],
)
def test_two_moments_take_the_order_of_aldous_and_shepp(variation, phases):
    assert phases_for(3e4, 9e8 * (1 + variation)) == phases


@pytest.mark.parametrize("order", [1, 2, 3, 49])
@pytest.mark.parametrize("count", [2, 3])
def test_an_erlang_laws_moments_give_that_law(order, count):
    alpha, T = arrays(from_moments(*np.cumprod((order + np.arange(count)) / 0.7)))
    np.testing.assert_array_equal(alpha, np.eye(order)[0])
    np.testing.assert_allclose(T, 0.7 * (np.eye(order, k=1) - np.eye(order)), rtol=1e-14)


@pytest.mark.parametrize("phases", [2, 3, 4, 7, 20])
def test_no_random_law_has_fewer_phases(phases):
    rng = np.random.default_rng(phases)
    needed = []
    for spread in np.tile([0.02, 0.3, 1.0, 4.0], 15):
        rates = np.sort(np.exp(spread * rng.normal(size=phases)))
        alpha = rng.dirichlet(np.append(1.0, np.full(phases - 1, 0.2 / phases)))
        # Every acyclic law can be written as such a row of phases.
        needed.append(phases_for(*moments(alpha, np.diag(rates[:-1], 1) - np.diag(rates))))
        cyclic = rng.exponential(size=(phases, phases)) ** 4
        T = cyclic - np.diag(cyclic.sum(1) + rng.exponential(size=phases) ** 4)
        assert phases_for(*moments(alpha, T)[:2]) <= phases
    assert max(needed) == phases


@pytest.mark.parametrize("phases", [2, 3, 10])
@pytest.mark.parametrize("rate", [0.01, 0.6, 1.5, 300.0])
def test_an_erlang_time_and_an_exponential_one_need_no_spare_phase(phases, rate):
    rates = np.append(rate, np.ones(phases - 1))
    assert (
        phases_for(*moments(np.eye(phases)[0], np.diag(rates[:-1], 1) - np.diag(rates))) <= phases
    )


@pytest.mark.parametrize(
    ("third", "outwards", "phases"),
    [(16.577458090899107, -1, 3), (17.081405365964276, 1, 3), (16.079377140256387, -1, 4)],
)
def test_the_order_rises_at_the_published_bounds(third, outwards, phases):
    """The bounds are those in the manual of BuTools."""
    assert phases_for(1.9, 5, third) == phases
    assert phases_for(1.9, 5, third + 1e-6 * outwards) == phases + 1


@pytest.mark.parametrize(
    ("wanted", "phases"),
    [
        ((10, 125, 8400), 6),  # as in that manual
        ((1, 3, 13.5), 3),  # two phases would need an atom at 0
        ((0.1, 0.02, 0.06), 3),  # of two phases, only the exponential law has this variance
        ((1, 1e6, 1e20), 2),
        ((1e-100, 3e-200, 2e-299), 2),
    ],
)
def test_open_bounds_and_extreme_moments(wanted, phases):
    assert phases_for(*wanted) == phases


@pytest.mark.parametrize(
    ("wanted", "message"),
    [
        ((2, 3), "If `second` is a variance"),
        ((2, 4), "must be finite and above 1"),
        ((1, 3, 9), "not a central moment"),
        ((1, 1.0001), "at least 10,000 phases"),
        ((1, 3, 9.0001), "barely above the least"),
        ((1, 3, np.inf), "third = inf"),
        ((-1, 3), "first = -1"),
        (([1, 1], [3, 3]), "one number for each moment"),
        ((1, 1e100, 1e250), "too extreme"),
    ],
)
def test_refusals(wanted, message):
    with pytest.raises(phjax.InputError, match=message):
        from_moments(*wanted)
